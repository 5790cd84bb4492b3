"""The columns that describe samples: covariates, and the total load."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote, unknown
from ..covariates import Covariates, is_text
from ..options import Options
from ..table import Table, words
from .metadata import find_ids, id_candidates, join
from .numbers import is_missing, parse_numbers
from .times import parse_times

_ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*|"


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


def _require_described(table: Table, name: str, flag: str) -> int:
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
    declared = [_require_described(table, name, "--covariate") for name in options.covariate]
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


def _geometric_mean(table: Table, columns: list[int], options: Options) -> Array:
    """Of the measurements that each row has; NaN where it has none above zero."""
    values = parse_numbers(table, columns, options).abundances(options)
    if len(columns) == 1:
        return np.where(values[:, 0] > 0, values[:, 0], np.nan)
    if zeros := int((values == 0).sum()):
        options.notice(f"Left out {plural(zeros, 'measurement')} of zero from the load.")
    return np.exp(np.log(pd.DataFrame(values).where(values > 0)).mean(axis=1).to_numpy())


def read_load(samples: Table, own: Table | None, options: Options) -> Array:
    """For each sample, from its columns or from a table of its `own`."""
    if own is None:
        columns = [_require_described(samples, name, "--load") for name in options.load]
        if logs := [
            name for name in options.load if re.search(r"\b(log[0-9]*|ln|c[tq])\b", words(name))
        ]:
            options.notice(
                f"The load {listing(logs)} was taken as it is. It must not be a logarithm."
            )
        return _geometric_mean(samples, columns, options)
    plain = replace(options, sample_id=None, notices=[], account={})
    candidates = id_candidates(samples, range(len(samples.names)), own)
    try:
        ids, key = find_ids(own, candidates, samples.names, plain)
    except InputError:
        raise InputError(
            f"No column of {own.source} has the samples' ids, once each. Give it a row for each "
            "sample with its id, or put the load in the table or its metadata."
        ) from None
    columns = [j for j in range(len(own.names)) if j != key]
    stems = {own.folded[j].rstrip("0123456789") for j in columns}
    if len(stems) != 1:
        raise InputError(
            f"{own.source} must hold sample ids and loads alone, with repeat measurements "
            f"numbered, but has {listing(own.names)}. Put the load in --metadata, and name its "
            "column."
        )
    if own.cells[key].duplicated().any():
        row = int(own.cells[key].duplicated().argmax())
        raise InputError(f"{own.place(row, key)}: the sample is listed again. Keep one row for it.")
    rows, joined = join(samples.text(ids), own, key, plain)
    options.explain(
        "load",
        f"The load is the geometric mean of {listing(own.names[j] for j in columns)} in "
        f"{own.source}.",
    )
    loads = np.full(len(samples), np.nan)
    loads[rows] = _geometric_mean(joined, columns, options)
    return loads


def read_moments(table: Table, columns: list[int], origin: str | None, options: Options) -> Array:
    """Times (row, column) on the clock of a table whose dates, if any, count from `origin`."""
    cells = np.concatenate([table.text(j) for j in columns])
    name = " or ".join(table.names[j] for j in columns)
    stacked = replace(
        table,
        names=[name],
        cells=pd.DataFrame({0: cells}, dtype=object),
        places=np.tile(table.places, len(columns)),
    )
    iso = pd.Series(cells).str.fullmatch(_ISO).all()
    pattern = "number" if origin is None else None if iso else options.time_format
    own = replace(options, time_format=pattern, notices=[], account={})
    times = parse_times(stacked, [0], own)
    if times.dated != (origin is not None) and np.isfinite(times.values).any():
        kinds = ("numbers", "dates such as 2024-03-31")
        raise InputError(
            f"{table.source}: the abundances' times are {kinds[not times.dated]}, so those under "
            f"{quote(name)} must be too."
        )
    values = times.values.reshape(len(columns), -1).T
    return values if origin is None else since(values, np.datetime64(origin, "D").astype(float))


def since(days: Array, start: float) -> Array:
    """Days from `start`, to the millisecond."""
    return np.round((days - start) * 864e5) / 864e5
