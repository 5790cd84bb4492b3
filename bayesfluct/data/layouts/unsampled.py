"""Covariates from the rows of the metadata that have no sample, such as a dose on a missed day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, plural
from ..covariates import Covariates, is_known, is_text
from ..options import Options
from ..table import Table, alternatives, as_text
from .records import read_records, since
from .roles import community_names
from .times import parse_times


def _records(
    table: Table, clocks: list[str], communities: Array, origin: str | None, options: Options
) -> Covariates:
    """Of the rows that meet --where. Raises `InputError` if their times cannot be read."""
    own = replace(options, covariate=(), hinted=(), load=(), notices=[], account={}, guesses=set())
    homes = pd.Index(communities).get_indexer(community_names(table, own))
    for name, wanted in options.where.items():
        if (j := table.find(name)) is not None:
            homes[~np.isin(table.text(j), alternatives(wanted, table.text(j)))] = -1
    columns = [*map(table.require, clocks)]
    times = parse_times(table, columns, own)
    if times.dated != (origin is not None):
        raise InputError("Their times are not of the samples' kind.")
    start = np.datetime64(origin or "1970-01-01", "D").astype(float)
    return read_records(
        table, columns[0], homes, since(times.values, start) if origin else times.values, own
    )


def with_unsampled(
    records: Covariates,
    table: Table,
    clocks: list[str],
    communities: Array,
    origin: str | None,
    options: Options,
) -> Covariates:
    """A column that such a row lacks keeps the value that held at its time."""
    try:
        extra = _records(table, clocks, communities, origin, options)
    except InputError as error:
        if options.hinted or options.covariate:
            options.notice(
                f"The rows of {table.source} without a sample give no covariates. {error}"
            )
        return records
    old, new = (own.community + 1j * own.time for own in (records, extra))
    if not (fresh := ~np.isin(new, old)).any():
        return records
    keys = np.r_[old, new[fresh]]
    order, columns = np.argsort(keys), {}
    following = np.minimum(
        old.searchsorted(new[fresh]), records.community.searchsorted(new[fresh].real, "right") - 1
    )
    for name, values in records.columns.items():
        added, given = values[following], extra.columns.get(name)
        if given is not None and is_text(values) >= is_text(given):
            given = as_text(given[fresh]) if is_text(values) else given[fresh]
            added = np.where(is_known(given), given, added)
        columns[name] = np.concatenate([values, added])[order]
    options.notice(
        f"Covariates are also taken from {plural(int(fresh.sum()), 'row')} without a sample."
    )
    return replace(
        records, community=keys.real[order].astype(np.int64), time=keys.imag[order], columns=columns
    )
