"""The records that the steps of reading hand on. Each step runs once, and changes none of them.

bytes → Cells → Layout → Observations → Abundances
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._arrays import Array
from .._errors import listing
from .conventions import Conventions
from .matrix import Matrix
from .options import Options
from .table import Table

ROLES = ("time", "species", "value", "community")


class Evidence(NamedTuple):
    """Why a column has its role, as a sentence for the user."""

    text: str
    guessed: bool = True


@dataclass(frozen=True)
class Roles:
    """The names of the columns that have each of the `ROLES`, as far as they are known."""

    time: tuple[str, ...] = ()
    species: str | None = None
    value: str | None = None
    community: tuple[str, ...] = ()
    stated: frozenset[str] = frozenset()
    evidence: Mapping[str, Evidence] = field(default_factory=dict)

    @classmethod
    def stated_in(cls, options: Options) -> "Roles":
        stated = frozenset(role for role in ROLES if getattr(options, role))
        return cls(options.time, options.species, options.value, options.community, stated)

    def explained(self, role: str, text: str, guessed: bool = True) -> "Roles":
        """The first evidence for a role stands."""
        if role in self.evidence:
            return self
        return replace(self, evidence={**self.evidence, role: Evidence(text, guessed)})

    def took(self, role: str, what: str, why: str = "by its name") -> "Roles":
        if role in self.stated:
            return self.explained(role, f"The {role} is {what}, as --{role} says.", guessed=False)
        return self.explained(role, f"Took {what} as the {role}, {why}; --{role} changes that.")

    def given(self, role: str, *names: str, why: str = "by its name", what: str = "") -> "Roles":
        """With these columns in a role. `what` stands for their names in the evidence."""
        columns = names if role in ("time", "community") else names[0]
        return replace(self, **{role: columns}).took(role, what or listing(names), why)  # type: ignore[arg-type]

    def sample_columns(self, options: Options) -> tuple[str, ...]:
        """Every column that is named as a property of the samples."""
        total = filter(None, [options.total])
        return *self.time, *self.community, *total, *options.where, *options.described


@dataclass(frozen=True)
class Cells:
    """What a source holds, whatever its format."""

    content: Table | Matrix
    """A matrix where the format itself tells species from samples, as BIOM does."""
    roles: Roles
    metadata: Table | None = None
    """That which the source itself holds."""

    @property
    def table(self) -> Table:
        """Of a matrix, that about its samples."""
        return self.content if isinstance(self.content, Table) else self.content.samples

    @property
    def source(self) -> str:
        return self.table.source

    def with_table(self, table: Table) -> "Cells":
        whole = table if isinstance(self.content, Table) else replace(self.content, samples=table)
        return replace(self, content=whole)


@dataclass(frozen=True)
class Listing:
    """A row for each species in each sample, or for each individual; and which column is what."""

    table: Table
    species: int
    value: int | None = None
    sample_id: int | None = None
    converted: bool = False
    """Whether the values have been read as numbers already, in another shape."""


@dataclass(frozen=True)
class Layout:
    """The cells in one of two plain shapes, with the metadata joined and every role filled."""

    content: Matrix | Listing
    roles: Roles
    name: str = ""
    """Where the shape's own name would not do."""
    one_species: bool = False
    """Whether the table has a column of values and none of species."""
    unsampled: Table | None = None
    """The metadata's rows that have no sample."""
    keys: tuple[str, ...] = ()
    """The metadata's columns that it was joined on."""

    @property
    def table(self) -> Table:
        """That which holds the times and the communities."""
        return self.content.samples if isinstance(self.content, Matrix) else self.content.table


@dataclass(frozen=True)
class Observations:
    """The abundances as numbers, with each sample's time and community. Repeats are still apart."""

    matrix: Matrix
    times: Array
    """NaN where a sample has none. Dates are days since 1970."""
    time_unit: str
    homes: Array
    """The name of each sample's community; '' where it has none."""
    conventions: Conventions
