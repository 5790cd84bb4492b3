"""Wide tables: a column for each species, or a row for each species."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, listing, quote, unknown
from ..matrix import Matrix
from ..options import Options
from ..table import Table, as_text, fold
from .lineages import RANKS
from .numbers import Numbers, parse_numbers
from .roles import OUTING, PLACE, POSITION, SPECIES_LIKE, VALUE_NAMES
from .times import likely_time, time_columns

TOTAL_NAME = re.compile(r"(grand )?totals?([ _].*)?|sum|depth|library[ _]size")
_NOT_SPECIES = re.compile(
    r"|label|numotus|community|subject([ _]?id)?|#?sample([ _]?(id|name))?"
    r"|rep(licate)?|unnamed: \d+"
)
_ABOUT_SPECIES = re.compile(r"taxonomy|taxon|consensus ?lineage|.*tax(onomy)?_?id|confidence")


def trait_columns(table: Table, options: Options, ids: int) -> list[int]:
    """In a table with a row for each species, the columns that describe the species."""
    others = [j for j in range(len(table.names)) if j != ids]
    wordy = parse_numbers(table.take(np.arange(len(table))[-200:]), others, options).wordy
    named = [
        table.folded[j] in RANKS or bool(_ABOUT_SPECIES.fullmatch(table.folded[j])) for j in others
    ]
    return [j for j, word, name in zip(others, wordy, named, strict=True) if word or name]


def transpose(table: Table, ids: int, traits: list[int], header: str, options: Options) -> Table:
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
    """Columns of nothing but 0 and 1 beside measurements that are mostly fractions."""
    values = np.nan_to_num(numbers.values)
    binary = ((values == 0) | (values == 1)).all(axis=0) & values.any(axis=0)
    rest = values[:, ~binary]
    if not binary.any() or (rest % 1 > 0).sum() <= 0.9 * (rest > 0).sum():
        return np.zeros(len(binary), bool)
    # In proportions, 1 is a species that fills a sample alone.
    return binary & ((values == 1) & rest.any(axis=1, keepdims=True)).any(axis=0)


def wide_matrix(
    table: Table, labels: set[int], layout: str, options: Options, traits: dict[str, Array]
) -> Matrix:
    """One row for each sample. `labels` are known not to be species; `traits` go by column."""
    if options.value:
        raise InputError(
            "--value is for long tables. Name the species' column too, with --species."
        )
    for name in options.sample_columns:
        if (column := table.find(name)) is not None:
            labels = labels | {column}
    timely = set(time_columns(table))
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
    guessed = set() if options.time else set(likely_time(table))
    shown = [
        j for j in aside if j not in guessed and table.folded[j] not in {"community", *excluded}
    ]
    if shown:
        totals = any(TOTAL_NAME.fullmatch(table.folded[j]) for j in shown) and not options.total
        options.notice(
            f"Not taken as species: {listing(table.names[j] or 'unnamed' for j in shown)}."
            + (" To divide by a column of totals, name it with --total." if totals else "")
        )
    for name in options.exclude:
        if fold(name) not in table.folded:
            raise unknown("species or column to exclude,", name, table.names)
        options.notice(f"Left out on request: {quote(name)}.")

    species = as_text([table.names[j] for j in numbers.columns])
    if len(species) > 1 and (odd := [name for name in species if fold(name) in VALUE_NAMES]):
        options.notice(
            f"{listing(odd)} was taken as a species. If it holds the values of a long table, name "
            "the species' column with --species."
        )
    if named := [table.names[j] for j in table.named(SPECIES_LIKE) if j in aside]:
        options.notice(f"If {quote(named[0])} holds the species, give --species and --value.")
    values = sparse.csr_array(numbers.unlogged(options).abundances(options))
    own = {name: texts[numbers.columns] for name, texts in traits.items()}
    return Matrix(layout, values, species, table.keep(sorted([*labels, *aside])), own)


def bare_matrix(table: Table, options: Options) -> Matrix:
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
        options.took("time", "the first column", "as it rises in even steps")
    options.explain("time", "The samples are numbered in order, as the table names no times.")
    options.notice(
        f"{table.source} has no header. It was read as {values.shape[1]:,} species {span} "
        f"(--orientation {orientation})."
    )
    name = options.time[0] if options.time else "time"
    samples = Table(
        table.source, [name], pd.DataFrame({0: times}), np.arange(len(times)) + 1, "sample"
    )
    species = as_text([f"species_{k + 1}" for k in range(values.shape[1])])
    return Matrix("bare matrix", sparse.csr_array(values), species, samples)
