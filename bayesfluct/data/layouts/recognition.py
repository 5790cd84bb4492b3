"""Recognise a table's layout, and reduce it to a `Matrix` with its metadata joined."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import InputError, listing, quote, unknown
from ..matrix import Matrix
from ..options import Options
from ..table import Table, as_text, fold
from .dialects import plain
from .events import with_empty_events
from .long import long_matrix
from .metadata import find_ids, id_candidates, join
from .numbers import parse_numbers
from .roles import (
    COMMUNITY,
    SAMPLE_NAMES,
    VALUE_NAMES,
    community_column,
    community_names,
    species_column,
)
from .times import looks_like_time, time_columns
from .wide import TOTAL_NAME, bare_matrix, trait_columns, transpose, wide_matrix


def _header_times(table: Table, labelled: bool) -> list[int]:
    """The columns named after times, if they make up most of the header.

    Where the other columns are known to be `labelled`, two will do.
    """
    middle = table.names[len(table.names) // 2 :][:3]
    if not labelled and not any(map(looks_like_time, [*middle, table.names[-1]])):
        return []
    found = [j for j, name in enumerate(table.names) if looks_like_time(name)]
    return found if len(found) >= max(2, (len(table.names) - 2) / 2 * (not labelled)) else []


def _has_time_column(table: Table, options: Options) -> bool:
    if options.time:
        return all(table.find(name) is not None for name in options.time)
    return bool(time_columns(table)) or "t" in table.folded


def _melt(table: Table, times: list[int], options: Options) -> Table:
    """A row for each series and a column for each time, as a long table."""
    ids = table.keep([j for j in range(len(table.names)) if j not in times])
    values = parse_numbers(table, times, options).unlogged(options).abundances(options)
    rows = ids.take(np.repeat(np.arange(len(table)), len(times)))
    stamps = np.tile(as_text([table.names[j] for j in times]), len(table))
    options.time, options.value = options.time[:1] or ("time",), "value"
    added = pd.DataFrame({0: stamps, 1: values.ravel()})
    return replace(rows, names=[options.time[0], "value"], cells=added).beside(rows)


def _long(table: Table, species: int, metadata: Table | None, options: Options) -> Matrix:
    ids = table.choose(None, SAMPLE_NAMES)
    if metadata is not None:
        value = table.choose(options.value, VALUE_NAMES)
        others = set(range(len(table.names))) - {species, value}
        ids, key = find_ids(metadata, id_candidates(table, others, metadata), table.names, options)
        if metadata.named("event ?id") and metadata.named("event ?date|year"):
            table, metadata = with_empty_events(table, ids, metadata, key, options)
        rows, joined = join(table.text(ids), metadata, key, options)
        table = table.take(rows).beside(joined)
    return long_matrix(table, species, ids, options)


def _species_in_rows(table: Table, ids: int, header: str, options: Options) -> Matrix:
    traits = trait_columns(table, options, ids)
    turned = transpose(table, ids, traits, header, options)
    labels = {0}
    stated = [j for name in options.time if (j := turned.find(name))]
    if stated:  # rows that describe the samples come before the species
        labels |= set(range(max(stated) + 1))
    what = quote(table.names[ids]) if table.names[ids] else "the first column"
    options.took("species", what, "with a row for each (--orientation)")
    described = {table.names[j]: np.r_[[""], table.text(j)] for j in [ids, *traits]}
    return wide_matrix(turned, labels, "wide, species in rows", options, described)


def _samples_in_rows(table: Table, labels: set[int], options: Options) -> Matrix:
    layout = "wide, samples in rows"
    if table.folded[:3] == ["label", "group", "numotus"]:
        layout, labels = "mothur shared", {0, 1, 2}
    options.explain(
        "species",
        "Columns of numbers with no other role are species; --species or --exclude changes that.",
    )
    return wide_matrix(table, labels, layout, options, {})


def _wide_with_metadata(table: Table, metadata: Table, options: Options) -> Matrix:
    candidates = {}
    if options.orientation != "samples-in-rows":
        candidates[-1] = as_text(table.names[1:])
    if options.orientation != "species-in-rows":
        candidates |= id_candidates(table, range(min(5, len(table.names))), metadata)
    where, key = find_ids(metadata, candidates, table.names, options)
    if where < 0:
        matrix, where = _species_in_rows(table, table.find(options.species) or 0, "", options), 0
    else:
        matrix = _samples_in_rows(table, {where}, options)
        where = matrix.samples.names.index(table.names[where])
    return _with_metadata(matrix, where, metadata, key, options)


def _with_metadata(matrix: Matrix, ids: int, metadata: Table, key: int, options: Options) -> Matrix:
    rows, joined = join(matrix.samples.text(ids), metadata, key, options)
    matrix = matrix.take_samples(rows)
    own = matrix.samples
    samples = replace(joined.beside(own), source=f"{metadata.source} (joined to {own.source})")
    return replace(matrix, samples=samples)


def _without_total_rows(table: Table, options: Options) -> Table:
    last = fold(table.cells.iat[-1, 0])
    if (
        len(table) > 1
        and (TOTAL_NAME.fullmatch(last) or last == "all")
        and last not in map(fold, table.text(0)[:-1])
    ):
        options.notice(f"Set aside the last row of {table.source}: {quote(last)} is not a sample.")
        return table.take(np.arange(len(table) - 1))
    return table


def _from_annotated(matrix: Matrix, metadata: Table | None, options: Options) -> Matrix:
    for name in options.exclude:
        if name not in matrix.species and matrix.samples.find(name) is not None:
            continue  # a column, which then tells no communities apart
        if name not in matrix.species:
            raise unknown("species to exclude,", name, matrix.species)
        matrix = matrix.take_species(np.flatnonzero(matrix.species != name))
        options.notice(f"Left out on request: {quote(name)}.")
    ids = matrix.samples.text(0)
    options.explain(
        "species", f"The species are those that the {matrix.layout} names.", guessed=False
    )
    if metadata is not None:
        return _with_metadata(
            matrix, 0, metadata, find_ids(metadata, {-1: ids}, (), options)[1], options
        )
    if not _has_time_column(matrix.samples, options) and all(map(looks_like_time, ids)):
        options.took("time", "the samples' ids", "as they look like times")
        names = [options.time[0] if options.time else "time", *matrix.samples.names[1:]]
        return replace(matrix, samples=replace(matrix.samples, names=names))
    return matrix


def _runs_like_time(table: Table, options: Options) -> bool:
    """Whether the first column holds dates, or numbers that run one way in each community."""
    if not all(map(looks_like_time, table.text(0)[:20])):
        return False
    numbers = parse_numbers(table, [0], options)
    if numbers.bad.any() or not table.names[0] or table.named(COMMUNITY)[:1] not in ([], [0]):
        return True
    steps = pd.Series(numbers.values[:, 0]).groupby(community_names(table, options)).diff().dropna()
    return bool(max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.9 or steps.empty)


def _occurrences(table: Table, species: int, metadata: Table | None) -> bool:
    """Whether a row is an individual in a sample that the metadata describe."""
    if metadata is None or not table.cells[species].duplicated().any():
        return False
    return len(set(table.names) & set(metadata.cells.astype(str).to_numpy().ravel())) < 2


def to_matrix(table: Table | Matrix, metadata: Table | None, options: Options) -> Matrix:
    if isinstance(table, Matrix):
        return _from_annotated(table, metadata, options)
    if not table.has_header:
        return bare_matrix(table, options)
    table = plain(table, metadata is not None, options)
    species, why = species_column(table, options)
    valued = table.choose(options.value, VALUE_NAMES) is not None
    timed = _has_time_column(table, options)
    listed = species is not None and (timed or _occurrences(table, species, metadata))
    by_series = options.community and not valued and _header_times(table, labelled=True)
    is_long = valued or (listed and options.species and not by_series)
    if species is not None and is_long and not options.orientation:
        options.took("species", quote(table.names[species]), why)
        return _long(_without_total_rows(table, options), species, metadata, options)
    if metadata is not None:
        return _wide_with_metadata(table, metadata, options)

    first = table.text(species or 0)
    series = species is not None and community_column(table, options) is not None
    times = _header_times(table, series and bool(options.species))
    timed &= not (times and series and options.species)
    in_rows = options.orientation == "species-in-rows"
    if timed and not options.orientation and len(times) == len(table.names) - 1:
        in_rows = sum(map(looks_like_time, first[:20])) <= len(first[:20]) / 2  # 'day' is a corner
    if not in_rows and (timed or options.orientation):
        for name in filter(None, (options.total, options.community, *options.where)):
            table.require(name)
        return _samples_in_rows(_without_total_rows(table, options), set(), options)
    if options.time and fold(options.time[0]) == table.folded[0]:
        return _species_in_rows(table, 0, table.names[0], options)
    if {fold(name) for name in options.time} & {fold(name) for name in first}:
        return _species_in_rows(table, species or 0, table.names[species or 0], options)
    if times and community_column(table, options) is not None:
        if species is None:
            raise InputError(f"{table.source}: name the species' column with --species.")
        options.took("species", quote(table.names[species]), why)
        options.took("time", "the header", "as it holds times")
        options.explain("value", "The cells under the times are the values.", guessed=False)
        long = _melt(table, times, options)
        matrix = long_matrix(long, long.require(table.names[species]), None, options)
        return replace(matrix, layout="wide, series in rows")
    if in_rows or (times and not (options.time and all(map(looks_like_time, first[:20])))):
        options.took("time", "the header", "as it holds times")
        return _species_in_rows(table, species or 0, (*options.time, "time")[0], options)
    if not options.time and species is None and _runs_like_time(table, options):
        name = table.names[0] or "time"
        options.took("time", "the first column", "as it looks like one")
        table, options.time = replace(table, names=[name, *table.names[1:]]), (name,)
        return _samples_in_rows(table, set(), options)
    for name in options.time:
        if table.find(name) is None:
            labels = [text for text in first[:20] if species is None and not looks_like_time(text)]
            known = [*filter(None, table.names), *labels]
            hint = "If the times are in another file, give it with --metadata."
            raise InputError(f"{table.source}: {unknown('column', name, known)} {hint}")
    raise InputError(
        f"{table.source}: which column holds the time? Name it with --time: "
        f"{listing(filter(None, table.names))}. If the times are in another file, give it with "
        "--metadata."
    )
