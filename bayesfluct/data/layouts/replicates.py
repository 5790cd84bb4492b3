"""Repeated samples of a community at one time: its *visits*, such as tows or quadrats.

By default they are *pooled*: counts add up, and so does the effort that they are divided by. Other
values are averaged, which gives the same abundance.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote
from ..cells.ids import combine, constant_within
from ..cells.names import ARM, COMMUNITY, PART, SPECIES_LIKE, VALUE_NAMES, VISIT
from ..cells.times import time_columns
from ..matrix import Matrix, indicator, missing_cells, without_missing
from ..options import Options
from ..steps import Roles
from ..table import Table, fold

_VERBS = {
    "pool": "pooled, so that the amounts and the effort both add up",
    "sum": "summed",
    "mean": "averaged",
    "first": "reduced to the first",
}


def _separating_column(table: Table, codes: Array, roles: Roles, options: Options) -> int | None:
    """A column with few values that tells most repeats apart: probably a forgotten community."""
    repeats = len(codes) - (codes.max() + 1)
    if repeats < len(codes) / 4:
        return None
    harmless = {*table.named(f"{VISIT}|{PART}"), table.choose(None, VALUE_NAMES)}
    harmless |= {table.find(name) for name in (roles.value, options.total, *options.exclude)}
    found, likely = [], table.named(COMMUNITY)
    for j in set(range(len(table.names))) - harmless:
        own, distinct = pd.factorize(table.text(j))
        left = len(codes) - len(pd.unique(codes * len(distinct) + own))
        if left <= repeats / 2 and len(distinct) <= len(codes) / 3:
            found.append((j not in likely, len(distinct), j))
    return min(found)[-1] if found else None


def _species_advice(table: Table, column: int, count: str) -> InputError:
    name = quote(table.names[column])
    return InputError(
        f"{table.source}: {count} repeat a time but differ in {name}. If those are species, give "
        f"--species {name}, and the column of abundances with --value."
    )


def question_repeats(
    table: Table,
    codes: Array,
    noun: str,
    roles: Roles,
    options: Options,
    wide: tuple[str, ...] = (),
) -> str:
    """Stop where rows that share a code may not be repeats. Otherwise, say where they are.

    `wide` names the columns that were taken for species, if any were.
    """
    repeated = pd.Series(codes).duplicated().to_numpy()
    where = table.places[repeated.argmax()]
    place = f"{table.row_word} {quote(where) if isinstance(where, str) else where}"
    if options.replicates == "error":
        raise InputError(
            f"{table.source}, {place} repeats the community and time of an earlier {noun}. "
            "Remove it, or give --replicates pool, sum, mean or first."
        )
    count = plural(int(repeated.sum()), noun)
    for j in table.named(SPECIES_LIKE) if wide and not options.replicates else ():
        if len(combine(codes, table.text(j))[1]) > codes.max() + 1:
            raise _species_advice(table, j, count)
    free = options.replicates is None and not roles.community
    if free and (column := _separating_column(table, codes, roles, options)) is not None:
        name = quote(table.names[column])
        if any(fold(own) in VALUE_NAMES for own in wide) and column not in table.named(COMMUNITY):
            raise _species_advice(table, column, count)
        fix = f"separate communities, give --community {name}"
        if column in time_columns(table):
            fix = f"part of the time, add --time {name}"
        raise InputError(
            f"{table.source}: {count} repeat a time but differ in {name}. If those are {fix}; if "
            "they are repeat visits, --replicates pool; if parts of one count, --replicates sum."
        )
    count = plural(int(repeated.sum()), f"repeated {noun}")
    return f"Found {count} of a community at one time (first at {place})."


def _differing(table: Table, codes: Array, skipped: Collection[int | None]) -> list[int]:
    """The columns in which rows that share a code differ; those that name places or arms first."""
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    others = (j for j, name in enumerate(table.names) if name and j not in skipped)
    found, likely = [j for j in others if not constant_within(table, j, codes, first)], _whom(table)
    return sorted(found, key=lambda j: j not in likely)


def _whom(table: Table) -> list[int]:
    return table.named(f"{COMMUNITY}|{ARM}")


def tell_differences(
    table: Table,
    codes: Array,
    roles: Roles,
    options: Options,
    what: str,
    skipped: Collection[int | None] = (),
) -> None:
    """Name the columns in which `what`, the rows that share a code and become one, differ."""
    skipped = {*skipped, *map(table.find, (*roles.time, *roles.community))}
    if not (columns := _differing(table, codes, skipped)):
        return
    text = f"{what} differ in {listing((table.names[j] for j in columns), 12)}."
    excluded = {*map(table.find, options.exclude)}
    few = [j for j in columns if j in _whom(table) and len(set(table.text(j))) <= len(table) / 3]
    apart = [table.names[j] for j in few if j not in excluded]
    if not apart or options.replicates:
        options.notice(text)
        return
    names = [*apart, *roles.community]
    flags = " ".join(f"--community {quote(name)}" for name in names)
    options.notice(f"{text} If those are separate communities, give {flags}.", community=names)


def whole_share(values: Array, homes: Array, size: int) -> Array:
    """Of each community's positive values."""
    seen = values > 0
    whole = np.bincount(homes[seen], values[seen] % 1 == 0, size)
    return (whole + 1e-9) / (np.bincount(homes[seen], minlength=size) + 1e-9)


def pool_samples(
    matrix: Matrix, codes: Array, homes: Array, roles: Roles, options: Options
) -> tuple[Matrix, Array]:
    """One sample for each code, in the order of the codes; and the visits that each one sums.

    It needs `matrix.totals`. `homes` gives each sample's community.
    """
    first = np.unique(codes, return_index=True)[1]
    rule, once = options.replicates or "pool", np.ones(len(first))
    if len(first) < len(codes):
        wide = tuple(matrix.species) if matrix.listed is None else ()
        found = question_repeats(matrix.samples, codes, "sample", roles, options, wide)
        options.notice(f"{found} Repeats were {_VERBS[rule]}; --replicates chooses how.")
        if wide:  # those of a long table are told by its rows
            tell_differences(matrix.samples, codes, roles, options, "The repeated samples")
    if len(first) == len(codes) or rule == "first":
        return matrix.take_samples(first), once

    adder, sizes, stored = indicator(codes, len(first)), np.bincount(codes), matrix.values.tocoo()
    averaged = np.full(len(first), rule == "mean")
    if rule == "pool":
        averaged = (whole_share(stored.data, homes[stored.row], homes.max() + 1) <= 0.5)[
            homes[first]
        ]
    cells = (adder @ matrix.values).tocoo()
    gaps = (adder @ missing_cells(matrix.values))[cells.row, cells.col]
    sums = (adder @ without_missing(matrix.values))[cells.row, cells.col]
    with np.errstate(invalid="ignore"):
        data = np.where(averaged[cells.row], sums / (sizes[cells.row] - gaps), cells.data)
    pooled = replace(
        matrix.take_samples(first),
        values=sparse.csr_array((data, cells.coords), cells.shape),
        totals=adder @ matrix.totals / np.where(averaged, sizes, 1),
        listed=None if matrix.listed is None else adder @ matrix.listed,
    )
    return pooled, np.where(averaged | (rule == "sum"), once, sizes)
