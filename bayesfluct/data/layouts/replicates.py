"""Repeated samples of a community at one time."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, plural, quote
from ..matrix import Matrix, indicator, missing_cells, whole_numbers, without_missing
from ..options import Options
from ..table import Table

_REPLICATE_NAME = re.compile(r"(.*[ _])?(rep|replicate|run|lane|plate|sample|sample[ _]?id)")
_VERBS = {"sum": "summed", "mean": "averaged", "first": "reduced to the first"}


def _separating_column(table: Table, codes: Array, options: Options) -> str | None:
    """A column with few values that tells most repeats apart: probably a forgotten community."""
    repeats = len(codes) - (codes.max() + 1)
    best: tuple[int, str] | None = None
    for j, name in enumerate(table.names):
        if _REPLICATE_NAME.fullmatch(table.folded[j]) or j in (
            table.find(options.value),
            table.find(options.total),
        ):
            continue
        own, distinct = pd.factorize(table.text(j))
        left = len(codes) - len(pd.unique(codes * len(distinct) + own))
        candidate = len(distinct), name
        if (
            left <= repeats / 2
            and len(distinct) <= len(codes) / 3
            and (not best or candidate < best)
        ):
            best = candidate
    return best[1] if best and repeats >= len(codes) / 4 else None


def pooling_rule(table: Table, codes: Array, values: Array, noun: str, options: Options) -> str:
    """How to pool the rows that share a code, with a notice; or an error where that looks wrong."""
    repeated = pd.Series(codes).duplicated().to_numpy()
    where = table.places[repeated.argmax()]
    place = f"{table.row_word} {quote(where) if isinstance(where, str) else where}"
    if options.replicates == "error":
        raise InputError(
            f"{table.source}, {place} repeats the community and time of an earlier {noun}. "
            "Remove it, or pool with --replicates sum, mean or first."
        )
    if options.replicates is None and options.community is None:
        column = _separating_column(table, codes, options)
        if column:
            raise InputError(
                f"{table.source}: {plural(int(repeated.sum()), noun)} repeat a time but differ in "
                f"{quote(column)}. If those are separate communities, give --community "
                f"{quote(column)}; if they are replicates, --replicates sum or mean."
            )
    rule = options.replicates or ("sum" if whole_numbers(values) else "mean")
    options.notice(
        f"Found {plural(int(repeated.sum()), f'repeated {noun}')} of a community at one time "
        f"(first at {place}). Repeats were {_VERBS[rule]}; --replicates chooses how."
    )
    return rule


def pool_samples(matrix: Matrix, codes: Array, options: Options) -> Matrix:
    """One sample for each code, in the order of the codes. Needs `matrix.totals`."""
    first = np.unique(codes, return_index=True)[1]
    if len(first) == len(codes):
        return matrix.take_samples(first)
    rule = pooling_rule(matrix.samples, codes, matrix.values.data, "sample", options)
    if rule == "first":
        return matrix.take_samples(first)
    adder, sizes = indicator(codes, len(first)), np.bincount(codes)
    values, totals = adder @ matrix.values, adder @ matrix.totals
    if rule == "mean":
        cells = values.tocoo()
        gaps = (adder @ missing_cells(matrix.values))[cells.row, cells.col]
        sums = (adder @ without_missing(matrix.values))[cells.row, cells.col]
        with np.errstate(invalid="ignore"):
            means = sums / (sizes[cells.row] - gaps)
        values, totals = sparse.csr_array((means, cells.coords), cells.shape), totals / sizes
    listed = None if matrix.listed is None else adder @ matrix.listed
    return replace(matrix.take_samples(first), values=values, totals=totals, listed=listed)
