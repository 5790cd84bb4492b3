"""How to read a table: the checked form of `read`'s arguments."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._errors import InputError, quote, require_choice, require_positive
from .table import Table

ROLES = ("time", "species", "value", "community")
LOG_BASES = {"e": math.e, "2": 2.0, "10": 10.0}
_CHOICES = {
    "logged": (*LOG_BASES, "no"),
    "orientation": ("samples-in-rows", "species-in-rows"),
    "replicates": ("pool", "sum", "mean", "first", "error"),
    "absent": ("zero", "missing"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}


def _texts(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    many = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(str(item) for item in given) if many else (str(given),)


def _conditions(where: Any) -> dict[str, tuple[str, ...]]:
    if isinstance(where, Mapping):
        return {str(column): _texts(values) for column, values in where.items()}
    conditions: dict[str, tuple[str, ...]] = {}
    for condition in _texts(where):
        column, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, not {quote(condition)}.")
        conditions[column.strip()] = (*conditions.get(column.strip(), ()), value.strip())
    return conditions


@dataclass
class Options:
    """See `bayesfluct.read` for each field."""

    time: Any = ()
    species: str | None = None
    value: str | None = None
    community: str | None = None
    total: str | None = None
    sample_id: str | None = None
    where: Any = ()
    exclude: Any = ()
    absolute: bool = False
    orientation: str | None = None
    sheet: str | None = None
    object: str | None = None
    rank: str | None = None
    replicates: str | None = None
    min_depth: float | None = None
    absent: str | None = None
    na: Any = ()
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    logged: Any = None
    covariate: Any = ()
    load: Any = ()
    hinted: Any = ()
    """What formulas name. Those that are columns of the table are no species."""
    lists: bool = False
    """Whether the columns are separate lists: there may be only one, and they end at any row."""
    notices: list[str] = field(default_factory=list)
    """What was assumed or set aside; every step of reading adds to it."""
    account: dict[str, str] = field(default_factory=dict)
    """How each of `ROLES`, the times and the totals were read, whether stated or guessed."""
    guesses: set[str] = field(default_factory=set)
    """The keys of those that were guessed."""
    unsampled: Table | None = None
    """The metadata's rows that have no sample, once it is joined."""

    def __post_init__(self) -> None:
        self.time, self.exclude, self.na = _texts(self.time), _texts(self.exclude), _texts(self.na)
        self.where = _conditions(self.where)
        self.covariate, self.load = _texts(self.covariate), _texts(self.load)
        self.logged = None if self.logged is None else str(self.logged)
        for name, known in _CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(f"--{name.replace('_', '-')}", getattr(self, name), known)
        self.logged = None if self.logged == "no" else self.logged
        self._stated = {role for role in ROLES if getattr(self, role)}
        if self.time_format not in (None, "number") and "%" not in str(self.time_format):
            raise InputError(
                f"--time-format takes 'number', or a pattern such as %Y%m%d, not "
                f"{quote(self.time_format)}."
            )
        if self.absolute and self.total:
            raise InputError("--total divides by a column and --absolute by nothing. Give one.")
        if self.min_depth:
            require_positive("--min-depth", self.min_depth)

    @property
    def described(self) -> tuple[str, ...]:
        """The columns that are wanted for what they say about the samples."""
        return *self.covariate, *self.load, *self.hinted

    @property
    def sample_columns(self) -> tuple[str | None, ...]:
        """Every column that an option names as a property of the samples."""
        return *self.time, self.community, self.total, *self.where, *self.described

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)

    def explain(self, topic: str, text: str, guessed: bool = True) -> None:
        """The first account of a topic stands."""
        if topic not in self.account:
            self.account[topic] = text
            self.guesses |= {topic} if guessed else set()

    def took(self, role: str, what: str, why: str = "by its name") -> None:
        if role in self._stated:
            self.explain(role, f"The {role} is {what}, as --{role} says.", guessed=False)
        else:
            self.explain(role, f"Took {what} as the {role}, {why}; --{role} changes that.")
