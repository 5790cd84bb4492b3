"""Long tables: a row for each species in each sample, or a row for each individual."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote, unknown
from ..limits import require_within
from ..matrix import Matrix, indicator
from ..options import Options
from ..table import Table, encode
from .numbers import parse_numbers
from .replicates import pooling_rule
from .times import parse_times, resolve_time

SPECIES_NAMES = ("species", "taxon", "otu", "asv")
VALUE_NAMES = ("value", "abundance", "count", "counts", "reads")


def _combine(*keys: Array) -> tuple[Array, Array]:
    """A code for each distinct combination of keys, and the first row that has it."""
    codes = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        own, distinct = pd.factorize(key, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes, np.unique(codes, return_index=True)[1]


def _constant_within(table: Table, column: int, codes: Array, first: Array) -> bool:
    own = pd.factorize(table.cells.iloc[:, column])[0]
    return bool((own == own[first][codes]).all())


def _select(table: Table, species: int, options: Options) -> tuple[Table, set[str] | None]:
    """Apply --exclude and --where. A choice of species waits until the totals are known."""
    names = table.text(species)
    keep, wanted = np.ones(len(table), bool), None
    for name in options.exclude:
        if name not in names:
            raise unknown("species to exclude,", name, pd.unique(names))
        keep &= names != name
        options.notice(f"Left out on request: {quote(name)}.")
    for column, values in options.where.items():
        hits = table.matching(column, values)
        if _constant_within(table, table.require(column), *_combine(names)):
            wanted = set(names[hits]) if wanted is None else wanted & set(names[hits])
        else:
            keep &= hits
    if not keep.any():
        raise InputError(f"{table.source}: no row is left after --where and --exclude.")
    if options.where and not keep.all():
        options.notice(f"Kept {keep.sum():,} of {plural(len(keep), 'row')}, as --where asks.")
    return table.take(np.flatnonzero(keep)), wanted


def _totals(
    table: Table, sample: Array, first: Array, cell: Array, rule: str, options: Options
) -> Array:
    column = table.require(str(options.total))
    totals = pd.Series(parse_numbers(table, [column], options).abundances(options)[:, 0])
    if cell.max() + 1 == len(cell):
        stated = totals.groupby(sample).transform("first")
        if (clash := ((totals != stated) & totals.notna()).to_numpy()).any():
            raise InputError(
                f"{table.place(int(clash.argmax()), column)}: another row of the same sample has "
                "another total. If the rows are different communities, give --community."
            )
    return totals.groupby(cell).transform(rule).groupby(sample).max().to_numpy()


def long_matrix(table: Table, species: int, sample_ids: int | None, options: Options) -> Matrix:
    value = table.choose(options.value, VALUE_NAMES)
    table, wanted = _select(table, species, options)
    times = resolve_time(table, options)
    community = table.choose(options.community, ["community"])
    keys = [table.text(j) for j in (community, sample_ids) if j is not None]
    sample, first = _combine(parse_times(table, times, options).values, *keys)
    codes, names = encode(table.text(species))
    cell, first_of_cell = _combine(sample, codes)
    unused = [j for j in range(len(table.names)) if j not in (species, value, community, *times)]

    rule = "sum"
    if value is None:
        if len(first_of_cell) == len(table):
            raise InputError(
                f"{table.source}: which column holds the abundance? Name it with --value: "
                f"{listing(table.names[j] for j in unused)}."
            )
        options.notice("There is no --value column, so each row was counted as one individual.")
        amounts = np.ones(len(table))
    else:
        amounts = parse_numbers(table, [value], options).abundances(options)[:, 0]
        if len(first_of_cell) < len(table):
            rule = pooling_rule(table, cell, amounts, "row", options)
    by_cell = pd.Series(amounts).groupby(cell)
    pooled = by_cell.agg(rule).to_numpy()
    if rule == "sum":
        pooled = np.where(by_cell.count() < by_cell.size(), np.nan, pooled)

    shape, position = (len(first), len(names)), (sample[first_of_cell], codes[first_of_cell])
    values = sparse.csr_array((pooled, position), shape=shape)
    listed = sparse.csr_array((np.ones(len(pooled)), position), shape=shape)
    homes = pd.factorize(table.text(community)[first])[0] if community is not None else 0 * first
    membership = (indicator(homes, homes.max() + 1) @ listed[:, names != ""]) > 0
    absent = int(membership.sum(axis=1)[homes].sum() - listed[:, names != ""].nnz)
    if absent:
        meaning = options.absent or ("missing" if (amounts == 0).any() else "zero")
        if options.absent is None:
            reason = "lists zeros elsewhere" if meaning == "missing" else "lists only presences"
            options.notice(
                f"The table {reason}, so {plural(absent, 'absence')} of a species from a sample "
                f"counted as {meaning}. --absent zero or --absent missing decides this."
            )
        if meaning == "missing":
            require_within("dense", absent, table.source)
            gaps = (indicator(homes, homes.max() + 1) @ listed > 0)[homes].astype(float) - listed
            gaps.eliminate_zeros()
            values = values + gaps * np.nan

    first_of_species = np.unique(codes, return_index=True)[1]
    traits = {
        table.names[j]: table.text(j)[first_of_species]
        for j in [species, *unused]
        if _constant_within(table, j, codes, first_of_species)
    }
    about = [j for j in unused if _constant_within(table, j, sample, first)]
    columns = sorted({*times, *about, *([] if community is None else [community])})
    matrix = Matrix(
        "one row per individual" if value is None else "long",
        values,
        names,
        table.keep(columns).take(first),
        traits,
        listed,
        None if wanted is None else np.array([name in wanted for name in names]),
    )
    if options.total:
        total_rule = "first" if value is None else rule
        matrix = replace(matrix, totals=_totals(table, sample, first, cell, total_rule, options))
    if "" in names:
        blank = int((names[codes] == "").sum())
        options.notice(f"Set aside {plural(blank, 'row')} with no {quote(table.names[species])}.")
        matrix = matrix.take_species(np.flatnonzero(names != ""))
    return matrix
