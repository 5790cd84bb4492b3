"""Tell a long table's visits apart: the tows, quadrats or repeat counts of one sample.

A column may name them. Otherwise a species' rows are visits if nearly every species of a sample has
as many, and else parts of one count. Each community is judged by its own rows alone.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, plural
from ..cells.ids import combine
from ..cells.names import COMMUNITY, OUTING, PART, POSITION, VISIT
from ..cells.times import time_columns
from ..options import Options
from ..steps import Roles
from ..table import Table, fold
from .replicates import question_repeats, whole_share

_TOTALS = ("total", "totals", "all", "both", "combined", "sum")


class Rows(NamedTuple):
    """A long table, with a code for each row's community, sample and species."""

    table: Table
    roles: Roles
    unused: list[int]
    """The columns that have no role."""
    home: Array
    sample: Array
    species: Array

    def texts(self, pattern: str) -> list[Array]:
        return [self.table.text(j) for j in self.table.named(pattern) if j in self.unused]

    def share(self, marked: Array, among: Array | bool = True) -> Array:
        """For each row, the share of its community's rows that are marked."""
        counted = np.broadcast_to(among, marked.shape)
        hits, size = (np.bincount(self.home, x) for x in (marked & counted, counted))
        return (hits / np.maximum(size, 1))[self.home]


def _repeats(codes: Array) -> Array:
    return pd.Series(codes).duplicated().to_numpy()


def named_visits(rows: Rows, individuals: bool, options: Options) -> Array:
    """A code for the visit that each row's columns name."""
    visit, table = np.zeros(len(rows.home), np.int64), rows.table
    if options.replicates == "sum":
        return visit
    sure = table.named(OUTING if individuals else VISIT)
    maybe = [] if individuals else [*table.named(f"{COMMUNITY}|{POSITION}"), *time_columns(table)]
    for j in {*sure, *maybe} & set(rows.unused):
        own = pd.factorize(table.text(j))[0]
        repeating = rows.share(_repeats(combine(rows.sample, rows.species)[0])) > 0
        shared = rows.share(_repeats(combine(rows.home, own)[0])) > 0
        if j in sure:  # unless it only numbers the rows
            counts = shared | (repeating & (not individuals))
        else:  # unless each species, or each record, has a place or a date of its own
            series, first = combine(rows.home, rows.species)
            shared = rows.share(_repeats(combine(rows.sample, own)[0])) > 0
            counts = shared & repeating & (rows.share(own != own[first][series]) > 0)
        visit = combine(visit, own * counts)[0]
    return visit


def without_parts_of_totals(rows: Rows, visit: Array, amounts: Array, options: Options) -> Array:
    """Where a species has a row for its total, those for its sexes or stages count as nothing."""
    cell = combine(rows.sample, visit, rows.species)[0]
    for texts in rows.texts(PART):
        codes, names = pd.factorize(texts)
        total = np.isin([fold(name) for name in names], _TOTALS)[codes]
        if (nested := ~total & (np.bincount(cell, total) > 0)[cell]).any():
            options.notice(f"Set aside {plural(int(nested.sum()), 'row')} that a total row holds.")
            amounts = np.where(nested, 0.0, amounts)
    return amounts


def with_unnamed_visits(rows: Rows, visit: Array, amounts: Array, options: Options) -> Array:
    """`visit`, split further where a species' rows still repeat and look like visits."""
    cell, rule = combine(rows.sample, rows.species)[0], options.replicates
    if not _repeats(cell).any():
        return visit
    found = question_repeats(rows.table, cell, "row", rows.roles, options)
    named = rows.share(_repeats(rows.sample) & ~_repeats(combine(rows.sample, visit)[0])) > 0
    apart = np.full(len(cell), rule in ("mean", "first")) & ~named
    kind = combine(cell, visit, *([] if rule in ("mean", "first") else rows.texts(PART)))[0]
    turn = pd.Series(kind).groupby(kind).cumcount()
    if rule in (None, "pool") and not options.total:
        own = turn.groupby(kind).transform("max")
        most = own.groupby(rows.sample).transform("max")
        even = rows.share((own == most).to_numpy(), ((turn == 0) & (most > 0)).to_numpy())
        whole = whole_share(amounts, rows.home, rows.home.max() + 1)[rows.home]
        apart = ~named & ((even >= 0.8) | (whole <= 0.5) | (rule == "pool"))
        unclear = ~named & ~apart & (turn > 0).to_numpy() & ((even > 0.6) | (whole < 0.95))
        if options.absolute and unclear.any():  # shares are the same either way
            raise InputError(
                f"{rows.table.source}: {found} If they are parts of one count, give --replicates "
                "sum; if repeat visits, --replicates pool."
            )
    visit = combine(visit, turn.to_numpy() * apart)[0]
    if _repeats(combine(cell, visit)[0]).any():
        options.notice(f"{found} A species' rows were summed; --replicates chooses how.")
    return visit
