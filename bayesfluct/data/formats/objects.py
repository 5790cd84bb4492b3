"""Choose the table among the named objects of an R or MATLAB file."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import InputError, listing, printable, quote, unknown
from ..limits import require_within
from ..matrix import Matrix
from ..options import Options
from ..steps import Cells, Roles
from .annotated import annotated
from .faults import Unreadable
from .indexes import frame_cells

_TIMELY = re.compile(
    r"(.*[_.$])?(t|times?|days?|dates?|weeks?|months?|years?|hours?)", re.IGNORECASE
)
_NAMING = re.compile(r"(species|taxa|otu|asv)([_.]?(ids?|names?))?|names", re.IGNORECASE)


@dataclass
class Objects:
    """Those of one file, by name."""

    source: str
    found: dict[str, Any] = field(default_factory=dict)
    """Frames, `Matrix`es, and arrays of one or two dimensions."""
    unread: dict[str, str] = field(default_factory=dict)
    """What each of the others is."""
    incidental: set[str] = field(default_factory=set)
    """Those that are taken for the table only if there is no other."""

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        """An object that cannot be converted is noted, and stops no other."""
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            known = isinstance(error, Unreadable | InputError)
            cause = printable(error).rstrip(".")
            self.unread[name] = cause if known else f"an object of an unexpected form: {cause[:80]}"

    def take(self, other: "Objects") -> None:
        self.found |= other.found
        self.unread |= other.unread
        self.incidental |= other.incidental

    def name_unread(self) -> str:
        named = [f"{quote(name)} ({what})" for name, what in self.unread.items()]
        return ", ".join(named[:4]) + f" and {len(named) - 4:,} more" * (len(named) > 4)

    def require_read(self, *names: str | None) -> None:
        for name in (name for name in names if name in self.unread):
            raise InputError(
                f"{self.source}: {quote(name)} is needed, but cannot be read "
                f"({self.unread[name]}). Save it as plain numbers or text, or the table as CSV."
            )


def _is_table(found: Any) -> bool:
    return isinstance(found, Matrix | pd.DataFrame) or (
        np.ndim(found) == 2 and min(found.shape) > 1
    )


def _with_vectors(
    name: str, vectors: Mapping[str, Any], objects: Objects, roles: Roles, options: Options
) -> Cells | None:
    """A matrix without names, whose times and species are other objects of the file."""
    values, source = objects.found[name], objects.source
    why = "by its name and length"
    fitting = [
        key for key in vectors if _TIMELY.fullmatch(key) and len(vectors[key]) in values.shape
    ]
    if not roles.time and len(fitting) == 1:
        roles = roles.given("time", fitting[0], why=why, what=f"the object {quote(fitting[0])}")
    if not roles.time and fitting:
        raise InputError(f"{source}: which of {listing(fitting)} holds the times? Give --time.")
    if not set(roles.time) & set(vectors):
        return None
    names = [key for key in vectors if _NAMING.fullmatch(key) and len(vectors[key]) in values.shape]
    if not roles.species and len(names) == 1:
        roles = roles.given("species", names[0], why=why, what=f"the object {quote(names[0])}")
    wanted = [key for key in (*roles.time, *roles.community, options.total) if key]
    for key in filter(None, (*wanted, roles.species)):
        if key not in vectors:
            raise InputError(f"{source}: {unknown('vector', key, vectors)}")
    count = len(vectors[wanted[0]])
    if values.shape == (count, count) and not options.orientation:
        raise InputError(f"{source}: {quote(name)} is square. Give --orientation.")
    if values.shape[0] != count or options.orientation == "species-in-rows":
        values = values.T
    species = (
        vectors[roles.species]
        if roles.species
        else [f"species_{k + 1}" for k in range(values.shape[1])]
    )
    if {len(vectors[key]) for key in wanted} != {values.shape[0]} or len(species) != values.shape[
        1
    ]:
        named = listing(filter(None, (*wanted, roles.species)))
        raise InputError(f"{source}: the lengths of {named} do not fit {quote(name)}. Name others.")
    about = pd.DataFrame({key: vectors[key] for key in wanted})
    return Cells(
        annotated("matrix", source, values, species, range(1, count + 1), about, {}), roles
    )


def _table_name(objects: Objects, wanted: str | None, options: Options) -> str:
    found, source = objects.found, objects.source
    tables = [name for name in found if _is_table(found[name])]
    if wanted is not None:
        objects.require_read(wanted)
        if wanted not in tables:
            raise InputError(f"{source}: {unknown('table', wanted, tables)}")
        return wanted
    if not tables:
        others = f" Not readable: {objects.name_unread()}." * bool(objects.unread)
        raise InputError(
            f"{source} holds no data frame, matrix or phyloseq object.{others} Save the table as "
            "one of those, or as CSV."
        )
    whole = [name for name in tables if isinstance(found[name], Matrix)]
    tables = [name for name in tables if not any(name.startswith(f"{x}$") for x in whole)]
    likely = [name for name in tables if name not in objects.incidental] or tables
    if len(likely) > 1:
        raise InputError(
            f"{source} holds the tables {listing(likely, 12)}. Pick one with --object."
        )
    if len(tables) > 1:
        others = listing((name for name in tables if name != likely[0]), 3)
        options.notice(f"Read {quote(likely[0])} from {source}, and not {others} (--object).")
    return likely[0]


def choose(
    objects: Objects, wanted: str | None, roles: Roles, has_metadata: bool, options: Options
) -> Cells:
    found, source = objects.found, objects.source
    objects.require_read(*roles.time, roles.species, roles.value, *roles.community, options.total)
    vectors = {k: x for k, x in found.items() if not isinstance(x, Matrix) and np.ndim(x) == 1}
    loose = len(vectors) > 1 and len({*map(len, vectors.values())}) == 1
    if loose and wanted is None and not any(map(_is_table, found.values())):
        name, table = "", pd.DataFrame(vectors)  # each is a column
    else:
        name = _table_name(objects, wanted, options)
        table = found[name]
    cells = Cells(table, roles) if isinstance(table, Matrix) else None
    if not isinstance(table, Matrix | pd.DataFrame):
        cells = _with_vectors(name, vectors, objects, roles, options)
    if cells is None:
        require_within("cells", table.shape[0] * table.shape[1], source)
        frame = pd.DataFrame(table.toarray() if sparse.issparse(table) else table)
        if frame.empty:
            raise InputError(f"{source}: {quote(name)} is empty. It needs at least two samples.")
        if not (roles.time or has_metadata or any(_TIMELY.fullmatch(str(x)) for x in frame)):
            # The times are not to be made up while the file may hold them.
            beside = not name or not isinstance(table, pd.DataFrame)
            timely = (key for key in objects.unread if _TIMELY.fullmatch(key))
            objects.require_read(*(key for key in timely if beside or key.startswith(f"{name}.")))
        cells = frame_cells(frame, source, roles, has_metadata, row_numbers=True)
    if objects.unread:
        options.notice(f"Went on without what cannot be read in {source}: {objects.name_unread()}.")
    return cells
