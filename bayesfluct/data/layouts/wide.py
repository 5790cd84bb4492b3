"""Wide tables: a column for each species, or a row for each species."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, listing, quote, unknown
from ..cells.names import OUTING, PLACE, POSITION, SPECIES_LIKE, VALUE_NAMES
from ..cells.numbers import Numbers, parse_numbers
from ..cells.times import likely_time, time_columns
from ..matrix import Matrix
from ..options import Options
from ..steps import Layout, Roles
from ..table import Table, as_text, fold
from .lineages import RANKS

TOTAL_NAME = re.compile(r"(grand )?totals?([ _].*)?|sum|depth|library[ _]size")
_NOT_SPECIES = re.compile(
    r"|label|numotus|community|subject([ _]?id)?|#?sample([ _]?(id|name))?"
    r"|rep(licate)?|unnamed: \d+"
)
_ABOUT_SPECIES = re.compile(r"taxonomy|taxon|consensus ?lineage|.*tax(onomy)?_?id|confidence")


def _trait_columns(table: Table, options: Options, ids: int) -> list[int]:
    """In a table with a row for each species, the columns that describe the species."""
    others = [j for j in range(len(table.names)) if j != ids]
    wordy = parse_numbers(table.take(np.arange(len(table))[-200:]), others, options).wordy
    named = [
        table.folded[j] in RANKS or bool(_ABOUT_SPECIES.fullmatch(table.folded[j])) for j in others
    ]
    return [j for j, word, name in zip(others, wordy, named, strict=True) if word or name]


def _transpose(table: Table, ids: int, traits: list[int], header: str, options: Options) -> Table:
    """Turn a row for each species into a column for each. The old header becomes column 0."""
    columns = [j for j in range(len(table.names)) if j != ids and j not in traits]
    totals = [
        j for j in columns if TOTAL_NAME.fullmatch(table.folded[j]) or table.names[j] == "All"
    ]
    if totals:
        options.notice(f"Not a sample, so set aside: {listing(table.names[j] for j in totals)}.")
    columns = [j for j in columns if j not in totals]
    heads = np.array([table.names[j] for j in columns], dtype=object)
    cells = np.column_stack([heads, table.cells.iloc[:, columns].to_numpy(dtype=object).T])
    frame = pd.DataFrame(cells, dtype=object)
    places = np.where(heads == "", np.array(columns) + 1, heads)
    names = [header, *table.text(ids)]
    return replace(table, names=names, cells=frame, places=places, row_word="column")


def _indicators(numbers: Numbers) -> Array:
    """Columns of true and false; or of nothing but 0 and 1 beside what are mostly fractions."""
    logical = np.array(
        [x.kind == "b" for x in numbers.table.cells.dtypes.iloc[numbers.columns]], bool
    )
    logical &= not logical.all()
    values = np.nan_to_num(numbers.values)
    binary = ((values == 0) | (values == 1)).all(axis=0) & values.any(axis=0)
    rest = values[:, ~binary]
    if not binary.any() or (rest % 1 > 0).sum() <= 0.9 * (rest > 0).sum():
        return logical
    # In proportions, 1 is a species that fills a sample alone.
    return logical | (binary & ((values == 1) & rest.any(axis=1, keepdims=True)).any(axis=0))


def _tell_aside(table: Table, shown: list[int], values: Array, options: Options) -> None:
    """`shown` are the columns that are no species. One may hold totals that exceed the sums."""
    text = f"Not taken as species: {listing(table.names[j] or 'unnamed' for j in shown)}."
    sums, settled = np.nansum(values, axis=1), options.total or options.absolute or options.load
    for j in (j for j in shown if TOTAL_NAME.fullmatch(table.folded[j]) and not settled):
        totals = parse_numbers(table, [j], options).values[:, 0]
        if not (totals < 0.99 * sums).any() and (totals > 1.01 * sums).any():
            advice = f"To divide by {quote(table.names[j])}, name it with --total."
            options.notice(f"{text} {advice}", total=table.names[j])
            return
    options.notice(text)


def _wide_matrix(
    table: Table,
    labels: set[int],
    layout: str,
    traits: dict[str, Array],
    roles: Roles,
    options: Options,
) -> Matrix:
    """One row for each sample. `labels` are known not to be species; `traits` go by column."""
    if roles.value:
        raise InputError(
            "--value is for long tables. Name the species' column too, with --species."
        )
    for name in roles.sample_columns(options):
        if (column := table.find(name)) is not None:
            labels = labels | {column}
    guessed = set() if roles.time else set(likely_time(table))
    timely = set(time_columns(table)) | guessed
    described = set(table.named(rf"{PLACE}|{POSITION}|{OUTING}|id|effort|depth m|(mouse|host) id"))
    others = [j for j in range(len(table.names)) if j not in labels]
    known = timely | described
    by_name = [
        j
        for j in others
        if j in known or any(p.fullmatch(table.folded[j]) for p in (_NOT_SPECIES, TOTAL_NAME))
    ]
    excluded = {fold(name) for name in options.exclude}
    candidates = sorted(set(others) - set(by_name))
    numbers = parse_numbers(table, candidates, options)
    dropped = np.array([table.folded[j] in excluded for j in candidates], dtype=bool)
    numbers = numbers.subset(~numbers.wordy & ~dropped)
    flags = _indicators(numbers)
    if flags.any():
        options.notice(
            f"Set aside {listing(table.names[j] for j in numbers.columns[flags])}: nothing but 0 "
            "and 1 among measurements marks a treatment, not a species. --covariate keeps it."
        )
    empty = np.isnan(numbers.values).all(axis=0) & ~numbers.bad.any(axis=0)
    if empty.any():
        names = listing((table.names[j] for j in numbers.columns[empty]), 3)
        options.notice(f"Set aside for holding no values: {names}.")
    accounted = set(numbers.columns.tolist())
    numbers = numbers.subset(~flags & ~empty)
    if not len(numbers.columns):
        raise InputError(
            f"{table.source} has no columns of abundances. If it is a long table, name its "
            "columns with --species and --value."
        )
    aside = [j for j in others if j not in accounted]
    shown = [
        j for j in aside if j not in guessed and table.folded[j] not in {"community", *excluded}
    ]
    if shown:
        _tell_aside(table, shown, numbers.values, options)
    for name in options.exclude:
        if fold(name) not in table.folded:
            raise unknown("species or column to exclude,", name, table.names)
        options.notice(f"Left out on request: {quote(name)}.")

    species = as_text([table.names[j] for j in numbers.columns])
    named = [table.names[j] for j in table.named(SPECIES_LIKE) if j in aside]
    odd = [name for name in species if fold(name) in VALUE_NAMES and len(species) > 1]
    advice = {"species": named[0]} if named and odd else {}
    if odd:
        options.notice(
            f"{quote(odd[0])} was taken as a species. If it holds the abundances, give --value "
            f"{quote(odd[0])}, with --species if they are of several.",
            value=odd[0],
        )
    if named:
        options.notice(
            f"If {quote(named[0])} holds the species, give --species and --value.", **advice
        )
    values = sparse.csr_array(numbers.unlogged(options).abundances(options))
    own = {name: texts[numbers.columns] for name, texts in traits.items()}
    samples = table.keep(sorted([*labels, *aside]))
    return Matrix(
        layout, values, species, samples, own, delimiter=table.delimiter, decimal=numbers.decimal
    )


def samples_in_rows(table: Table, labels: set[int], roles: Roles, options: Options) -> Layout:
    """`labels` are the columns that are known not to be species."""
    layout = "wide, samples in rows"
    if table.folded[:3] == ["label", "group", "numotus"]:
        layout, labels = "mothur shared", {0, 1, 2}
    text = "Columns of numbers with no other role are species; --species or --exclude changes that."
    matrix = _wide_matrix(table, labels, layout, {}, roles, options)
    return Layout(matrix, roles.explained("species", text))


def species_in_rows(table: Table, ids: int, header: str, roles: Roles, options: Options) -> Layout:
    """The column `ids` names the species. The header becomes a column of the name `header`."""
    traits = _trait_columns(table, options, ids)
    turned = _transpose(table, ids, traits, header, options)
    stated = [j for name in roles.time if (j := turned.find(name))]
    labels = set(range(max(stated, default=0) + 1))  # rows about the samples come before species
    what = quote(table.names[ids]) if table.names[ids] else "the first column"
    described = {table.names[j]: np.r_[[""], table.text(j)] for j in [ids, *traits]}
    matrix = _wide_matrix(turned, labels, "wide, species in rows", described, roles, options)
    return Layout(matrix, roles.took("species", what, "with a row for each (--orientation)"))


def bare_matrix(table: Table, roles: Roles, options: Options) -> Layout:
    """Numbers alone. Species differ in abundance far more than samples do, which gives the axes."""
    numbers = parse_numbers(table, range(len(table.names)), options)
    values = numbers.unlogged(options).abundances(options)
    steps = np.diff(values[:, 0])
    timed = len(steps) > 3 and steps[0] > 0 and np.allclose(steps, steps[0])
    orientation = options.orientation or ("samples-in-rows" if timed else None)
    if orientation is None:
        ranks = (
            pd.Series(values.ravel()).rank(pct=True).fillna(0.5).to_numpy().reshape(values.shape)
        )
        by_row = ranks.mean(axis=1).var() > ranks.mean(axis=0).var()
        orientation = "species-in-rows" if by_row else "samples-in-rows"
    if orientation == "species-in-rows":
        values = values.T
    times, span = np.arange(len(values)), f"at the times 0 to {len(values) - 1}"
    if timed and orientation == "samples-in-rows":
        times, values, span = values[:, 0], values[:, 1:], "at the times in its first column"
        roles = roles.took("time", "the first column", "as it rises in even steps")
    roles = roles.explained(
        "time", "The samples are numbered in order, as the table names no times."
    )
    options.notice(
        f"{table.source} has no header. It was read as {values.shape[1]:,} species {span} "
        f"(--orientation {orientation})."
    )
    name = (*roles.time, "time")[0]
    samples = Table(
        table.source, [name], pd.DataFrame({0: times}), np.arange(len(times)) + 1, "sample"
    )
    species = as_text([f"species_{k + 1}" for k in range(values.shape[1])])
    return Layout(Matrix("bare matrix", sparse.csr_array(values), species, samples), roles)
