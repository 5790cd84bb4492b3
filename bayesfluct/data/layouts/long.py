"""Long tables: a row for each species in each sample, or a row for each individual."""

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote, unknown
from ..matrix import Matrix
from ..options import Options
from ..table import Table, encode
from .absences import with_absences
from .numbers import parse_numbers
from .records import spread_over_samples
from .roles import (
    PART,
    VALUE_NAMES,
    VISIT,
    combine,
    community_column,
    community_names,
    constant_within,
)
from .times import parse_times, resolve_time
from .visits import Rows, named_visits, with_unnamed_visits, without_parts_of_totals


def _select(table: Table, species: int, options: Options) -> tuple[Table, set[str] | None]:
    """Apply --exclude and --where. A choice of species waits until the totals are known."""
    names = table.text(species)
    keep, wanted = np.ones(len(table), bool), None
    for name in options.exclude:
        if name not in names and table.find(name) is not None:
            continue  # a column, which then tells no communities apart
        if name not in names:
            raise unknown("species to exclude,", name, pd.unique(names))
        keep &= names != name
        options.notice(f"Left out on request: {quote(name)}.")
    for column, values in options.where.items():
        hits = table.matching(column, values)
        if constant_within(table, table.require(column), *combine(names)):
            wanted = set(names[hits]) if wanted is None else wanted & set(names[hits])
        else:
            keep &= hits
    if not keep.any():
        raise InputError(f"{table.source}: no row is left after --where and --exclude.")
    if options.where and not keep.all():
        options.notice(f"Kept {keep.sum():,} of {plural(len(keep), 'row')}, as --where asks.")
    return table.take(np.flatnonzero(keep)), wanted


def _totals(table: Table, sample: Array, cell: Array, rule: str, options: Options) -> Array:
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


def _amounts(table: Table, value: int, options: Options) -> Array:
    options.took("value", quote(table.names[value]))
    amounts = parse_numbers(table, [value], options).unlogged(options).abundances(options)[:, 0]
    for j in table.named("disclosure code"):
        withheld = ~np.isin(table.text(j), ["", "NA"]) & (amounts == 0)
        if withheld.any():
            options.notice(
                f"Missing, and not taken as zero: {plural(int(withheld.sum()), 'cell')} that "
                f"{quote(table.names[j])} marks as withheld."
            )
        amounts = np.where(withheld, np.nan, amounts)
    return amounts


def long_matrix(table: Table, species: int, sample_ids: int | None, options: Options) -> Matrix:
    value = table.choose(options.value, VALUE_NAMES)
    table, wanted = _select(table, species, options)
    times, community = resolve_time(table, options), community_column(table, options)
    home, homes = pd.factorize(community_names(table, options))
    ids = [] if sample_ids is None else [table.text(sample_ids)]
    sample, first = combine(parse_times(table, times, options).values, home, *ids)
    codes, names = encode(table.text(species))
    unused = [j for j in range(len(table.names)) if j not in (species, value, community, *times)]

    rows = Rows(table, unused, home, sample, codes)
    visits = named_visits(rows, value is None, options)
    if value is None:
        if len(combine(sample, codes)[1]) == len(table):
            raise InputError(
                f"{table.source}: which column holds the abundance? Name it with --value: "
                f"{listing(table.names[j] for j in unused)}."
            )
        options.notice("There is no --value column, so each row was counted as one individual.")
        amounts = np.ones(len(table))
    else:
        amounts = without_parts_of_totals(rows, visits, _amounts(table, value, options), options)
        visits = with_unnamed_visits(rows, visits, amounts, options)
    sample, first = combine(sample, visits)
    cell, first_of_cell = combine(sample, codes)
    summed = np.bincount(cell, amounts)

    shape, position = (len(first), len(names)), (sample[first_of_cell], codes[first_of_cell])
    values = sparse.csr_array((summed, position), shape=shape)
    listed = sparse.csr_array((np.ones(len(summed)), position), shape=shape)
    if "" in names and (blank := int(((names[codes] == "") & (amounts != 0)).sum())):
        options.notice(f"Set aside {plural(blank, 'row')} with no {quote(table.names[species])}.")
    named = np.flatnonzero(names != "")
    listed = listed[:, named]
    values = with_absences(values[:, named], listed, home[first], homes, table.source, options)

    table = spread_over_samples(table, sample, options)
    first_of_species = np.unique(codes, return_index=True)[1]
    traits = {
        table.names[j]: table.text(j)[first_of_species]
        for j in [species, *unused]
        if constant_within(table, j, codes, first_of_species)
    }
    about = [j for j in unused if constant_within(table, j, sample, first)]
    columns = sorted({*times, *about, *([] if community is None else [community])})
    # Rows that repeat a species bring their own effort, unless they are parts of one known visit.
    rule = "first" if value is None or ids or rows.texts(VISIT) else "sum"
    kinds = combine(cell, *rows.texts(PART))[0]
    return Matrix(
        "one row per individual" if value is None else "long",
        values,
        names[named],
        table.keep(columns).take(first),
        {name: texts[named] for name, texts in traits.items()},
        listed,
        None if wanted is None else np.array([name in wanted for name in names[named]]),
        _totals(table, sample, kinds, rule, options) if options.total else None,
    )
