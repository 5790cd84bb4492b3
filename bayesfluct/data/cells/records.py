"""The columns that describe samples, as covariates."""

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, unknown
from ..covariates import Covariates, is_text
from ..options import Options
from ..table import Table
from .numbers import is_missing, parse_numbers


def _is_blank(text: str, options: Options) -> bool:
    """Among treatments, 'none' is one of them."""
    return text in options.na or (is_missing(text, options) and text.casefold() != "none")


def read_column(table: Table, column: int, options: Options) -> Array:
    """As numbers if every cell is one or is missing, and else as text."""
    codes, texts = pd.factorize(table.text(column))
    blank = np.array([_is_blank(text, options) for text in texts], bool)
    numbers = parse_numbers(table, [column], options).values[:, 0]
    if (np.isnan(numbers) == blank[codes]).all():
        return numbers
    blank &= (texts != "-") | ("+" not in texts)  # beside a plus, a minus is a category
    return np.where(blank, "", texts).astype(object)[codes]


def require_described(table: Table, name: str, flag: str) -> int:
    if (column := table.find(name)) is None:
        raise InputError(
            f"{table.source}: {unknown(f'column for {flag},', name, filter(None, table.names))} It "
            "must have one value for each sample."
        )
    return column


def spread_over_samples(table: Table, sample: Array, options: Options) -> Table:
    """In a long table, a covariate need be given on only one of its sample's rows."""
    for j in {table.find(name) for name in options.described} - {None}:
        assert j is not None
        texts = pd.Series(table.text(j))
        known = texts.mask(texts.map({x: _is_blank(x, options) for x in texts.unique()}))
        first = known.groupby(sample).transform("first")
        if known.isna().any() and (known.isna() | (known == first)).all():
            table = table.with_column(j, first.fillna("").to_numpy(object))
    return table


def _pooled(values: Array, codes: Array) -> Array:
    """Repeated records: numbers are averaged, and texts that disagree are unknown."""
    if not is_text(values):
        return pd.Series(values).groupby(codes).mean().to_numpy()
    known = pd.Series(values, dtype=object).mask(values == "").groupby(codes)
    return known.first().where(known.nunique() == 1, "").to_numpy(object)


def read_records(
    table: Table, clock: int | None, community: Array, time: Array, options: Options
) -> Covariates:
    """`community` is −1, or `time` is NaN, for a row that is no record."""
    declared = [require_described(table, name, "--covariate") for name in options.covariate]
    rows = np.flatnonzero((community >= 0) & np.isfinite(time))
    moments, first, codes = np.unique(
        community[rows] + 1j * time[rows], return_index=True, return_inverse=True
    )
    columns = {}
    for j, name in enumerate(table.names):
        if not name or j == clock:
            continue
        try:
            values = read_column(table, j, options)[rows]
        except InputError:  # numbers whose decimal mark is in doubt
            if j in map(table.find, options.described):
                raise
            continue
        columns[name] = values[first] if len(first) == len(rows) else _pooled(values, codes)
    names = tuple(table.names[j] for j in declared if j != clock)
    label = "" if clock is None else table.names[clock]
    return Covariates(moments.real.astype(np.int64), moments.imag, columns, {}, names, label)
