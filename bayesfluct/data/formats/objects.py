"""Choose the table among the named objects of an R or MATLAB file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import InputError, listing, quote, unknown
from ..limits import require_within
from ..matrix import Matrix
from ..options import Options
from ..table import Table
from .annotated import annotated

_TIMELY = re.compile(
    r"(.*[_.$])?(t|times?|days?|dates?|weeks?|months?|years?|hours?)", re.IGNORECASE
)
_NAMING = re.compile(r"(species|taxa|otu|asv)([_.]?(ids?|names?))?|names", re.IGNORECASE)


def _is_table(found: Any) -> bool:
    return isinstance(found, Matrix | pd.DataFrame) or (
        np.ndim(found) == 2 and min(found.shape) > 1
    )


def _with_vectors(
    values: Any, name: str, vectors: Mapping[str, Any], source: str, options: Options
) -> Matrix | None:
    """A matrix without names, whose times and species are other objects of the file."""
    fitting = [
        key for key in vectors if _TIMELY.fullmatch(key) and len(vectors[key]) in values.shape
    ]
    if not options.time and len(fitting) == 1:
        options.time = (fitting[0],)
        options.took("time", f"the object {quote(fitting[0])}", "by its name and length")
    if not options.time and fitting:
        raise InputError(f"{source}: which of {listing(fitting)} holds the times? Give --time.")
    if not set(options.time) & set(vectors):
        return None
    names = [key for key in vectors if _NAMING.fullmatch(key) and len(vectors[key]) in values.shape]
    if not options.species and len(names) == 1:
        options.species = names[0]
        options.took("species", f"the object {quote(names[0])}", "by its name and length")
    wanted = [key for key in (*options.time, options.community, options.total) if key]
    for key in filter(None, (*wanted, options.species)):
        if key not in vectors:
            raise InputError(f"{source}: {unknown('vector', key, vectors)}")
    count = len(vectors[wanted[0]])
    if values.shape == (count, count) and not options.orientation:
        raise InputError(f"{source}: {quote(name)} is square. Give --orientation.")
    if values.shape[0] != count or options.orientation == "species-in-rows":
        values = values.T
    species = (
        vectors[options.species]
        if options.species
        else [f"species_{k + 1}" for k in range(values.shape[1])]
    )
    if {len(vectors[key]) for key in wanted} != {values.shape[0]} or len(species) != values.shape[
        1
    ]:
        named = listing(filter(None, (*wanted, options.species)))
        raise InputError(f"{source}: the lengths of {named} do not fit {quote(name)}. Name others.")
    about = pd.DataFrame({key: vectors[key] for key in wanted})
    return annotated("matrix", source, values, species, range(1, count + 1), about, {})


def choose(
    objects: Mapping[str, Any], source: str, wanted: str | None, options: Options
) -> Table | Matrix:
    """`objects` holds frames, `Matrix`es, and arrays of one or two dimensions."""
    vectors = {k: x for k, x in objects.items() if not isinstance(x, Matrix) and np.ndim(x) == 1}
    tables = [name for name, found in objects.items() if _is_table(found)]
    if (
        not tables
        and wanted is None
        and len(vectors) > 1
        and len({*map(len, vectors.values())}) == 1
    ):
        return Table.from_frame(pd.DataFrame(vectors), source)  # each is a column
    if wanted is not None and wanted not in tables:
        raise InputError(f"{source}: {unknown('table', wanted, tables)}")
    if not tables:
        raise InputError(
            f"{source} holds no data frame, matrix or phyloseq object. Save the table as one of "
            "those, or as CSV."
        )
    whole = [name for name in tables if isinstance(objects[name], Matrix)]
    if (
        wanted is None
        and len(tables := [n for n in tables if not any(n.startswith(f"{w}$") for w in whole)]) > 1
    ):
        raise InputError(
            f"{source} holds the tables {listing(tables, 12)}. Pick one with --object."
        )
    name = wanted or tables[0]
    found = objects[name]
    if isinstance(found, Matrix):
        return found
    if not isinstance(found, pd.DataFrame):
        matrix = _with_vectors(found, name, vectors, source, options)
        if matrix is not None:
            return matrix
    require_within("cells", found.shape[0] * found.shape[1], source)
    frame = pd.DataFrame(found.toarray() if sparse.issparse(found) else found)
    if frame.empty:
        raise InputError(f"{source}: {quote(name)} is empty. It needs at least two samples.")
    return Table.from_frame(frame, source)
