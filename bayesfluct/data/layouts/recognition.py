"""From `Cells` to a `Layout`: tell how a table is laid out, and bring it to a plain shape."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, quote, unknown
from ..cells.ids import community_names
from ..cells.names import COMMUNITY, SAMPLE_NAMES, VALUE_NAMES
from ..cells.numbers import parse_numbers
from ..cells.times import looks_like_time, time_columns
from ..matrix import Matrix
from ..options import Options
from ..sides.keys import HEADER, Keys, id_candidates, join
from ..sides.metadata import explain_columns, joined, metadata_keys, with_samples
from ..sides.visits import with_visits
from ..steps import Cells, Layout, Listing, Roles
from ..table import Table, as_text, fold
from .dialects import plain
from .roles import community_columns, settled, species_column
from .wide import TOTAL_NAME, bare_matrix, samples_in_rows, species_in_rows


def _header_times(table: Table, labelled: bool) -> list[int]:
    """The columns named after times, if they make up most of the header.

    Where the other columns are known to be `labelled`, two will do.
    """
    middle = table.names[len(table.names) // 2 :][:3]
    if not labelled and not any(map(looks_like_time, [*middle, table.names[-1]])):
        return []
    found = [j for j, name in enumerate(table.names) if looks_like_time(name)]
    return found if len(found) >= max(2, (len(table.names) - 2) / 2 * (not labelled)) else []


def _has_time_column(table: Table, roles: Roles) -> bool:
    if roles.time:
        return all(table.find(name) is not None for name in roles.time)
    return bool(time_columns(table)) or "t" in table.folded


def _runs_like_time(table: Table, roles: Roles, options: Options) -> bool:
    """Whether the first column holds dates, or numbers that run one way in each community."""
    if not all(map(looks_like_time, table.text(0)[:20])):
        return False
    numbers = parse_numbers(table, [0], options)
    if numbers.bad.any() or not table.names[0] or table.named(COMMUNITY)[:1] not in ([], [0]):
        return True
    homes = community_names(table, community_columns(table, roles), options)
    steps = pd.Series(numbers.values[:, 0]).groupby(homes).diff().dropna()
    return bool(max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.9 or steps.empty)


def _occurrences(table: Table, species: int, metadata: Table | None) -> bool:
    """Whether a row is an individual in a sample that the metadata describe."""
    if metadata is None or not table.cells[species].duplicated().any():
        return False
    return len(set(table.names) & set(metadata.cells.astype(str).to_numpy().ravel())) < 2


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


def _long(
    table: Table, species: int | None, roles: Roles, metadata: Table | None, options: Options
) -> Layout:
    """With no column of `species`, there is one, which is named after the column of values."""
    table = _without_total_rows(table, options)
    if lone := species is None:
        name = table.names[table.require(str(roles.value))]
        text = f"There is one species, {quote(name)}; --species names a column of several."
        table = table.with_new_column("", np.full(len(table), name, object))
        roles, species = roles.explained("species", text), len(table.names) - 1
    assert species is not None
    layout = Layout(
        Listing(table, species, None, table.choose(None, SAMPLE_NAMES)), roles, "", lone
    )
    return layout if metadata is None else with_visits(layout, metadata, options)


def _series_in_rows(
    table: Table, species: int, times: list[int], roles: Roles, options: Options
) -> Layout:
    """A row for each series and a column for each time, as a long table."""
    ids = table.without(times)
    numbers = parse_numbers(table, times, options)
    values = numbers.unlogged(options).abundances(options)
    rows = ids.take(np.repeat(np.arange(len(table)), len(times)))
    stamps = np.tile(as_text([table.names[j] for j in times]), len(table))
    name = (*roles.time, "time")[0]
    roles = roles.given("time", name, why="as it holds times", what="the header")
    roles = roles.explained("value", "The cells under the times are the values.", guessed=False)
    added = pd.DataFrame({0: stamps, 1: values.ravel()})
    long = replace(rows, names=[name, "value"], cells=added).beside(rows)
    listed = Listing(long, long.require(table.names[species]), converted=True)
    return Layout(listed, replace(roles, value="value"), "wide, series in rows")


def _with_metadata(layout: Layout, metadata: Table, keys: Keys, options: Options) -> Layout:
    """For a `Matrix`. The `keys` are among its samples' columns."""
    matrix, roles = layout.content, layout.roles
    assert isinstance(matrix, Matrix)
    link = join(matrix.samples, metadata, keys, roles, options)
    rows, about, unsampled = joined(matrix.samples, metadata, keys, link, roles, options)
    matrix = matrix.take_samples(rows)
    matrix = replace(matrix, samples=with_samples(matrix.samples, about, keys, options))
    return replace(layout, content=matrix, unsampled=unsampled, keys=keys.names(metadata))


def _wide_with_metadata(table: Table, roles: Roles, metadata: Table, options: Options) -> Layout:
    """Where the samples' ids are found tells which way round the table is."""
    candidates: dict[int, Array] = {}
    if options.orientation != "samples-in-rows":
        candidates[HEADER] = as_text(table.names[1:])
    if options.orientation != "species-in-rows":
        candidates |= id_candidates(table, range(min(5, len(table.names))), metadata)
    keys = metadata_keys(table, metadata, candidates, roles, options)
    if keys.own == (HEADER,):
        layout = species_in_rows(table, table.find(roles.species) or 0, "", roles, options)
        own: tuple[int, ...] = (0,)
    else:
        layout = samples_in_rows(table, set(keys.own), roles, options)
        own = tuple(layout.table.names.index(table.names[j]) for j in keys.own)
    return _with_metadata(layout, metadata, replace(keys, own=own), options)


def _annotated(matrix: Matrix, roles: Roles, metadata: Table | None, options: Options) -> Layout:
    """The format itself tells the species from the samples, whose ids are its first column."""
    for name in options.exclude:
        if name not in matrix.species and matrix.samples.find(name) is not None:
            continue  # a column, which then tells no communities apart
        if name not in matrix.species:
            raise unknown("species to exclude,", name, matrix.species)
        matrix = matrix.take_species(np.flatnonzero(matrix.species != name))
        options.notice(f"Left out on request: {quote(name)}.")
    samples, ids = matrix.samples, matrix.samples.text(0)
    text = f"The species are those that the {matrix.layout} names."
    roles = roles.explained("species", text, guessed=False)
    if metadata is not None:
        keys = metadata_keys(samples, metadata, {HEADER: ids}, roles, options)
        keys = replace(keys, own=tuple(max(j, 0) for j in keys.own))
        return _with_metadata(Layout(matrix, roles), metadata, keys, options)
    if not _has_time_column(samples, roles) and all(map(looks_like_time, ids)):
        name = (*roles.time, "time")[0]
        roles = roles.took("time", "the samples' ids", "as they look like times")
        matrix = replace(matrix, samples=replace(samples, names=[name, *samples.names[1:]]))
    return Layout(matrix, roles)


def _no_time(table: Table, species: int | None, roles: Roles) -> InputError:
    hint = "If the times are in another file, give it with --metadata."
    for name in (name for name in roles.time if table.find(name) is None):
        labels = [x for x in table.text(0)[:20] if species is None and not looks_like_time(x)]
        known = [*filter(None, table.names), *labels]
        return InputError(f"{table.source}: {unknown('column', name, known)} {hint}")
    return InputError(
        f"{table.source}: which column holds the time? Name it with --time: "
        f"{listing(filter(None, table.names))}. {hint}"
    )


def _wide(table: Table, species: int | None, why: str, roles: Roles, options: Options) -> Layout:
    """The times are in a column, the header or a row. `why` is the evidence for `species`."""
    first = table.text(species or 0)
    series = species is not None and bool(community_columns(table, roles))
    times = _header_times(table, series and bool(roles.species))
    timed = _has_time_column(table, roles) and not (times and series and roles.species)
    in_rows = options.orientation == "species-in-rows"
    if timed and not options.orientation and len(times) == len(table.names) - 1:
        in_rows = sum(map(looks_like_time, first[:20])) <= len(first[:20]) / 2  # 'day' is a corner
    if not in_rows and (timed or options.orientation):
        for name in filter(None, (options.total, *roles.community, *options.where)):
            table.require(name)
        return samples_in_rows(_without_total_rows(table, options), set(), roles, options)
    if roles.time and fold(roles.time[0]) == table.folded[0]:
        return species_in_rows(table, 0, table.names[0], roles, options)
    if {fold(name) for name in roles.time} & {fold(name) for name in first}:
        return species_in_rows(table, species or 0, table.names[species or 0], roles, options)
    if times and community_columns(table, roles):
        if species is None:
            raise InputError(f"{table.source}: name the species' column with --species.")
        roles = roles.took("species", quote(table.names[species]), why)
        return _series_in_rows(table, species, times, roles, options)
    if in_rows or (times and not (roles.time and all(map(looks_like_time, first[:20])))):
        roles = roles.took("time", "the header", "as it holds times")
        return species_in_rows(table, species or 0, (*roles.time, "time")[0], roles, options)
    if not roles.time and species is None and _runs_like_time(table, roles, options):
        name = table.names[0] or "time"
        roles = roles.given("time", name, why="as it looks like one", what="the first column")
        return samples_in_rows(
            replace(table, names=[name, *table.names[1:]]), set(), roles, options
        )
    raise _no_time(table, species, roles)


def _shaped(cells: Cells, metadata: Table | None, options: Options) -> Layout:
    if isinstance(cells.content, Matrix):
        return _annotated(cells.content, cells.roles, metadata, options)
    if not cells.content.has_header:
        return bare_matrix(cells.content, cells.roles, options)
    table, roles = plain(cells.content, cells.roles, metadata is not None, options)
    species, why = species_column(table, roles)
    if species is None and roles.value and not options.orientation:
        return _long(table, None, roles, metadata, options)
    if species is not None and not options.orientation:
        valued = table.choose(roles.value, VALUE_NAMES) is not None
        listed = _has_time_column(table, roles) or _occurrences(table, species, metadata)
        by_series = roles.community and not valued and _header_times(table, labelled=True)
        if valued or (listed and roles.species and not by_series):
            roles = roles.took("species", quote(table.names[species]), why)
            return _long(table, species, roles, metadata, options)
    if metadata is not None:
        return _wide_with_metadata(table, roles, metadata, options)
    return _wide(table, species, why, roles, options)


def recognise(cells: Cells, metadata: Table | None, options: Options) -> Layout:
    layout = settled(_shaped(cells, metadata, options), options)
    if options.empty_visits and (metadata is None or isinstance(layout.content, Matrix)):
        raise InputError(
            "--empty-visits needs a long table, and the list of visits as --metadata. In a wide "
            "table, write such a visit as a row of zeros."
        )
    for role, evidence in layout.roles.evidence.items():
        options.explain(role, *evidence)
    if metadata is not None and (isinstance(cells.content, Matrix) or cells.content.has_header):
        explain_columns(metadata, layout, options)
    elif metadata is not None:
        options.notice(f"{metadata.source} was not used, as {cells.source} names no samples.")
    return layout
