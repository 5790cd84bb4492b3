"""Covariates from the rows of the metadata that have no sample, such as a dose on a missed day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, plural
from ..cells.ids import community_names, respelt
from ..cells.records import read_records
from ..covariates import Covariates, is_known, is_text
from ..options import Options
from ..steps import Roles
from ..table import Table, alternatives, as_text
from .moments import from_origin, read_moments


def _records(
    table: Table, roles: Roles, communities: Array, origin: str | None, options: Options
) -> Covariates:
    """Of the rows that meet --where. Raises `InputError` if their times cannot be read."""
    own = replace(options.quietly(), covariate=(), hinted=(), load=())
    names = respelt(community_names(table, roles.community, own), communities)
    homes = pd.Index(communities).get_indexer(names)
    for name, wanted in options.where.items():
        if (j := table.find(name)) is not None:
            homes[~np.isin(table.text(j), alternatives(wanted, table.text(j)))] = -1
    columns = [*map(table.require, roles.time)]
    times = from_origin(read_moments(table, columns, own), origin)
    return read_records(table, columns[0], homes, times, own)


def with_unsampled(
    records: Covariates,
    table: Table,
    roles: Roles,
    communities: Array,
    origin: str | None,
    options: Options,
) -> Covariates:
    """A column that such a row lacks keeps the value that held at its time."""
    try:
        extra = _records(table, roles, communities, origin, options)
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
