"""Join a file to a table's samples: by their ids, or by several columns such as site and date."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, quote
from ..cells.ids import combine, match_ids, respelt
from ..cells.names import ARM, COMMUNITY, VISIT, stem
from ..cells.numbers import NUMBER_LIKE
from ..cells.times import likely_time, parse_times, time_columns
from ..conventions import Conventions
from ..options import Options
from ..steps import Roles
from ..table import Table
from .moments import read_moments

_ID_NAME = r"|(.* )?(id|sample|run|event|code|group|accession|barcode)( name)?|.*id"
HEADER = -1
"""In place of a column, where the samples' ids are the table's header."""


@dataclass(frozen=True)
class Keys:
    """The table's columns, and those of the other file that they are matched with."""

    own: tuple[int, ...]
    other: tuple[int, ...]
    why: str
    """The evidence, in words that follow the keys' names."""
    guessed: bool = True

    def names(self, other: Table) -> tuple[str, ...]:
        return tuple(other.names[j] for j in self.other)


@dataclass(frozen=True)
class Join:
    rows: Array
    """For each row of the table, the first row of the file that matches it, or −1."""
    first: Array
    """For each row of the file, its first row with the same keys."""

    @property
    def used(self) -> Array:
        """For each row of the file, whether a row of the table has its keys."""
        return np.isin(self.first, self.rows)


def _numeric(texts: Array) -> bool:
    return all(NUMBER_LIKE.fullmatch(text) for text in pd.unique(texts)[:50] if text)


def id_candidates(table: Table, columns: Iterable[int], other: Table) -> dict[int, Array]:
    """Numbers can match by chance, so they count as ids only where the column's name says so."""
    named, found = table.named(_ID_NAME), {}
    for j in set(columns) - set(table.named(r"(otu|asv|feature|tax\w*|ncbi tax) ?(id)?")):
        texts = table.text(j)
        if (
            not _numeric(texts)
            or j in named
            or table.folded[j] in other.folded
            or (j == 0 and len(set(texts)) == len(texts))
        ):
            found[j] = texts
    return dict(sorted(found.items()))


def _times_of(table: Table, roles: Roles) -> list[int]:
    stated = [j for name in roles.time if (j := table.find(name)) is not None]
    return stated if roles.time else likely_time(table)


def _by_ids(
    table: Table, other: Table, candidates: Mapping[int, Array], stated: str | None, roles: Roles
) -> Keys | None:
    """The candidate and the column of `other` that share most ids."""
    timely = {*time_columns(other), *map(other.find, roles.time)}
    columns = [other.require(stated)] if stated else range(len(other.names))
    known = {j: set(other.text(j)) - {""} for j in columns}
    overlaps = {}
    for key, ids in candidates.items():
        own = set(ids)
        for j in columns:
            # Times serve as ids only for a header of times, or for a column of the same name.
            apt = j not in timely or key == HEADER or table.folded[key] == other.folded[j]
            if stated or (apt and len(known[j]) > len(other) / 2):
                overlaps[key, j] = len(match_ids(own, known[j])), len(own & known[j])
    if not overlaps or not max(overlaps.values())[0]:
        return None
    key, j = max(overlaps, key=overlaps.__getitem__)
    matched, exact = overlaps[key, j]
    why = "as --sample-id says." if stated else "which matches most; --sample-id changes that."
    why += f" {matched - exact:,} match but for case, punctuation or a suffix." * (matched > exact)
    return Keys((key,), (j,), why, not stated or matched > exact)


def _by_names(table: Table, other: Table, roles: Roles) -> Keys | None:
    """The columns of both that say where, in whom or when a sample was taken.

    An arm is among them only if it tells rows apart, as where plots are numbered within it.
    """
    named = table.named(f"community|{COMMUNITY}|{VISIT}") + _times_of(table, roles)
    named += [j for name in roles.community if (j := table.find(name)) is not None]
    stems = {stem(name): k for k, name in enumerate(other.names) if stem(name)}
    partners = {
        j: other.require(name) if table.folded[j] in other.folded else stems.get(stem(name))
        for j in sorted({*named, *table.named(ARM)})
        if (name := table.names[j])
    }
    more = {j: k for j, k in partners.items() if k is not None}
    fewer = {j: k for j, k in more.items() if j in named}

    def distinct(pairs: dict[int, int]) -> int:
        return len(combine(*map(other.text, pairs.values()))[1]) if pairs else 0

    pairs = more if distinct(more) > distinct(fewer) else fewer
    why = "which both files have; --sample-id changes that."
    return Keys((*pairs,), (*pairs.values(),), why) if pairs else None


def _suffices(by_ids: Keys, by_names: Keys, table: Table, other: Table, roles: Roles) -> bool:
    """Not a date alone where both name the site too, an id that repeats, or a chance of numbers."""
    (own,), (theirs,) = by_ids.own, by_ids.other
    if theirs in by_names.other and len(by_names.own) > 1:
        return not (own in _times_of(table, roles) or other.cells[theirs].duplicated().any())
    texts, unique = (
        other.text(theirs),
        len(combine(*map(other.text, by_names.other))[1]) == len(other),
    )
    if unique and _numeric(texts) and other.spelt[theirs] in ("", "x", "id", "index", "unnamed 0"):
        return False  # they may only number the rows
    named = table.folded[own] == other.folded[theirs] or theirs in other.named(_ID_NAME)
    return named or not _numeric(texts)


def find_keys(
    table: Table, other: Table, candidates: Mapping[int, Array], roles: Roles, options: Options
) -> Keys | None:
    """`candidates` hold the ids in each column of the table that may name the samples."""
    if len(stated := options.sample_id) > 1:
        own, theirs = (tuple(map(x.require, stated)) for x in (table, other))
        return Keys(own, theirs, "as --sample-id says.", guessed=False)
    by_ids = _by_ids(table, other, candidates, stated[0] if stated else None, roles)
    if stated or (by_ids and by_ids.own == (HEADER,)):
        return by_ids
    by_names = _by_names(table, other, roles)
    if not by_names or (by_ids and _suffices(by_ids, by_names, table, other, roles)):
        return by_ids
    return by_names if (join(table, other, by_names, roles, options).rows >= 0).any() else by_ids


def no_keys(other: Table, candidates: Mapping[int, Array], fix: str) -> InputError:
    example = f", such as {listing(next(iter(candidates.values()))[:3])}" if candidates else ""
    return InputError(
        f"No column of {other.source} holds the table's sample ids{example}, and no columns that "
        f"both have, such as a site and a date, match. {fix}"
    )


def join(table: Table, other: Table, keys: Keys, roles: Roles, options: Options) -> Join:
    """Ids match as `match_ids` says, and times by their value, however they are spelt."""
    pairs, columns = dict(zip(keys.own, keys.other, strict=True)), []
    if (clocks := _times_of(table, roles)) and set(clocks) <= set(pairs):
        quiet = replace(options.quietly(), like=Conventions())
        try:
            times = parse_times(table, clocks, quiet)
            like = replace(quiet, like=replace(options.like, clock=times.clock))
            moments = read_moments(other, [pairs[j] for j in clocks], like)
            columns.append(np.r_[times.values, moments].round(9))
            pairs = {j: k for j, k in pairs.items() if j not in clocks}
        except InputError:  # as text they may match all the same
            if not set(table.text(clocks[0])) & set(other.text(pairs[clocks[0]])):
                raise
    for j, k in pairs.items():
        texts = np.r_[respelt(table.text(j), other.text(k)), other.text(k)]
        columns.append(pd.Series(texts, dtype=object).mask(texts == "").to_numpy())
    codes = combine(*columns)[0]
    own, theirs = codes[: len(table)], codes[len(table) :]
    firsts = np.full(len(codes), -1)
    firsts[theirs[::-1]] = np.arange(len(other))[::-1]
    blank = np.all([pd.isna(column[: len(table)]) for column in columns], axis=0)
    return Join(np.where(blank, -1, firsts[own]), firsts[theirs])


def name_rows(table: Table, columns: Iterable[int], rows: Array) -> Array:
    """By their keys, for messages."""
    cells = zip(*(table.text(j)[rows] for j in columns), strict=True)
    return np.array([", ".join(row) for row in cells], object)


def listed_again(other: Table, keys: Keys, row: int, column: int, how: str = "") -> InputError:
    name = quote(name_rows(other, keys.other, np.array([row]))[0])
    return InputError(
        f"{other.place(row, column)}: sample {name} is listed again{how}. Keep one row for each "
        "sample; or, if several columns tell the samples apart, name them alike in both files."
    )
