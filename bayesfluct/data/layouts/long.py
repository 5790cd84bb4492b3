"""Long tables: a row for each species in each sample, or a row for each individual."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote, unknown
from ..cells.ids import combine, community_names, constant_within
from ..cells.names import ARM, COMMUNITY, PART, VISIT
from ..cells.numbers import Numbers, parse_numbers
from ..cells.records import spread_over_samples
from ..cells.times import Times, read_times
from ..conventions import Conventions
from ..matrix import Matrix
from ..options import Options
from ..steps import Listing, Roles
from ..table import Table, encode
from .absences import with_absences
from .replicates import tell_differences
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


def _amounts(numbers: Numbers, options: Options) -> Array:
    table, amounts = numbers.table, numbers.abundances(options)[:, 0]
    for j in table.named("disclosure code"):
        withheld = ~np.isin(table.text(j), ["", "NA"]) & (amounts == 0)
        if withheld.any():
            options.notice(
                f"Missing, and not taken as zero: {plural(int(withheld.sum()), 'cell')} that "
                f"{quote(table.names[j])} marks as withheld."
            )
        amounts = np.where(withheld, np.nan, amounts)
    return amounts


def _tell_merged(rows: Rows, samples: Array, listed: Listing, options: Options) -> None:
    """Name the columns that tell apart rows which become one value. `samples` codes each time."""
    table, skipped = rows.table, {listed.species, listed.value}
    cells = combine(samples, rows.species)[0]
    if listed.value is None:  # individuals differ in much, and only their places matter
        skipped |= set(range(len(table.names))) - set(table.named(f"{COMMUNITY}|{ARM}"))
    if cells.max() + 1 < len(cells):
        what = "The rows of one species, community and time"
        tell_differences(table, cells, rows.roles, options, what, skipped)


def observe_listing(listed: Listing, roles: Roles, options: Options) -> tuple[Matrix, Times, Array]:
    """With each sample's time, and the name of its community."""
    species, value = listed.species, listed.value
    table, wanted = _select(listed.table, species, options)
    numbers = None if value is None else parse_numbers(table, [value], options)
    numbers = numbers.unlogged(options) if numbers and not listed.converted else numbers
    like = Conventions(delimiter=table.delimiter, decimal=numbers.decimal if numbers else None)
    options = replace(options, like=like)
    times = read_times(table, roles.time, "time" not in roles.stated, options)
    home, homes = pd.factorize(community_names(table, roles.community, options))
    moment = combine(times.values, home)[0]
    ids = [] if listed.sample_id is None else [table.text(listed.sample_id)]
    sample, first = combine(moment, *ids)
    codes, names = encode(table.text(species))
    known = [*map(table.require, (*roles.time, *roles.community))]
    unused = [j for j in range(len(table.names)) if j not in (species, value, *known)]

    rows = Rows(table, roles, unused, home, sample, codes)
    visits = named_visits(rows, value is None, options)
    if numbers is None:
        if len(combine(sample, codes)[1]) == len(table):
            raise InputError(
                f"{table.source}: which column holds the abundance? Name it with --value: "
                f"{listing(table.names[j] for j in unused)}."
            )
        options.notice("There is no --value column, so each row was counted as one individual.")
        amounts = np.ones(len(table))
    else:
        values = numbers.values[:, 0] if listed.converted else _amounts(numbers, options)
        amounts = without_parts_of_totals(rows, visits, values, options)
        visits = with_unnamed_visits(rows, visits, amounts, options)
    _tell_merged(rows, moment, listed, options)
    sample, first = combine(sample, visits)
    cell, first_of_cell = combine(sample, codes)
    summed = np.bincount(cell, amounts)

    shape, position = (len(first), len(names)), (sample[first_of_cell], codes[first_of_cell])
    values = sparse.csr_array((summed, position), shape=shape)
    present = sparse.csr_array((np.ones(len(summed)), position), shape=shape)
    if "" in names and (blank := int(((names[codes] == "") & (amounts != 0)).sum())):
        options.notice(f"Set aside {plural(blank, 'row')} with no {quote(table.names[species])}.")
    named = np.flatnonzero(names != "")
    present = present[:, named]
    values = with_absences(values[:, named], present, home[first], homes, table.source, options)

    table = spread_over_samples(table, sample, options)
    first_of_species = np.unique(codes, return_index=True)[1]
    traits = {
        table.names[j]: table.text(j)[first_of_species]
        for j in [species, *unused]
        if constant_within(table, j, codes, first_of_species)
    }
    about = [j for j in unused if constant_within(table, j, sample, first)]
    columns = sorted({*known, *about})
    # Rows that repeat a species bring their own effort, unless they are parts of one known visit.
    rule = "first" if value is None or ids or rows.texts(VISIT) else "sum"
    kinds = combine(cell, *rows.texts(PART))[0]
    matrix = Matrix(
        "one row per individual" if value is None else "long",
        values,
        names[named],
        table.keep(columns).take(first),
        {name: texts[named] for name, texts in traits.items()},
        present,
        None if wanted is None else np.array([name in wanted for name in names[named]]),
        _totals(table, sample, kinds, rule, options) if options.total else None,
        like.delimiter,
        like.decimal,
    )
    return matrix, replace(times, values=times.values[first]), homes[home[first]]
