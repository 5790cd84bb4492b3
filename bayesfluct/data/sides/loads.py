"""The total load of each sample, such as qPCR: from its columns, or from a file of its own."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, plural
from ..cells.names import ARM, COMMUNITY
from ..cells.numbers import parse_numbers
from ..cells.records import require_described
from ..cells.times import looks_like_time
from ..options import Options
from ..steps import Roles
from ..table import Table
from .keys import Keys, find_keys, id_candidates, join, listed_again, name_rows, no_keys

_LOGARITHM = re.compile(r"\b(log(?!g[ei]|o|in)\w*|(ln|lg|c[tq])[0-9]*)\b|log(2|10)")


def _geometric_mean(table: Table, columns: list[int], options: Options) -> Array:
    """Of the measurements that each row has; NaN where it has none above zero."""
    if logs := [table.names[j] for j in columns if _LOGARITHM.search(table.spelt[j])]:
        options.notice(
            f"The load {listing(logs)} was taken as it is. It must not be a logarithm, or a "
            "100-fold fall will look like a small one. If it is one, give the amounts instead."
        )
    values = parse_numbers(table, columns, options).abundances(options)
    if len(columns) == 1:
        return np.where(values[:, 0] > 0, values[:, 0], np.nan)
    if zeros := int((values == 0).sum()):
        options.notice(f"Left out {plural(zeros, 'measurement')} of zero from the load.")
    return np.exp(np.log(pd.DataFrame(values).where(values > 0)).mean(axis=1).to_numpy())


def _load_columns(loads: Table, keys: Keys, roles: Roles, options: Options) -> list[int]:
    """The one column of numbers that has no other role, or its numbered repeats."""
    others = [j for j in range(len(loads.names)) if j not in keys.other]
    about: set[int | None] = {*loads.named(f"|date|time|day|{COMMUNITY}|{ARM}")}
    about |= {*map(loads.find, (*roles.time, *roles.community))}

    def is_remark(j: int) -> bool:
        """Not a load that is written in a way that cannot be read, such as 1.2x10^8."""
        return not any(x[:1].isdigit() and not looks_like_time(x) for x in loads.text(j))

    wordy = parse_numbers(loads, others, options).wordy
    about |= {j for j, text in zip(others, wordy, strict=True) if text and is_remark(j)}
    columns = [j for j in others if j not in about]
    columns = others if len(others) == 1 else columns
    if len({loads.folded[j].rstrip("0123456789") for j in columns}) != 1:
        raise InputError(
            f"{loads.source} must hold sample ids and loads alone, with repeat measurements "
            f"numbered, but has {listing(loads.names)}. Put the load in --metadata, and name its "
            "column."
        )
    if ignored := [loads.names[j] for j in others if j not in columns and loads.names[j]]:
        options.notice(f"Not used from {loads.source}: {listing(ignored)}.")
    return columns


def _from_file(samples: Table, loads: Table, roles: Roles, options: Options) -> Array:
    candidates = id_candidates(samples, range(len(samples.names)), loads)
    stated = options.sample_id
    if len(stated) < 2 or None in [x.find(name) for x in (samples, loads) for name in stated]:
        stated = ()  # they name the metadata's columns
    keys = find_keys(samples, loads, candidates, roles, replace(options, sample_id=stated))
    if keys is None:
        fix = "Give it a row for each sample, or put the load in the table or its metadata."
        raise no_keys(loads, candidates, fix)
    columns, link = (
        _load_columns(loads, keys, roles, options),
        join(samples, loads, keys, roles, options),
    )
    if (again := link.first != np.arange(len(loads))).any():
        raise listed_again(loads, keys, int(again.argmax()), keys.other[0])
    on, rows = listing(keys.names(loads)), np.flatnonzero(link.rows >= 0)
    if len(spare := np.flatnonzero(~link.used)) and not options.where:
        options.notice(
            f"No sample in the table for {plural(len(spare), 'row')} of {loads.source}: "
            f"{listing(name_rows(loads, keys.other, spare), 3)}."
        )
    which = name_rows(samples, map(samples.require, (*roles.community, *roles.time)), rows)
    if (pd.Series(which).groupby(link.rows[rows]).nunique() > 1).any():
        options.notice(
            f"{loads.source} is joined on {on} alone, so samples of different times or communities "
            "share a load."
        )
    loosely = keys.why.partition(".")[2]
    mean = "the geometric mean of " * (len(columns) > 1)
    what = listing(loads.names[j] for j in columns)
    options.explain("load", f"The load is {mean}{what} in {loads.source}, joined on {on}.{loosely}")
    values = np.full(len(samples), np.nan)
    values[rows] = _geometric_mean(loads.take(link.rows[rows]), columns, options)
    return values


def read_load(samples: Table, loads: Table | None, roles: Roles, options: Options) -> Array:
    """For each sample. `loads` is a table of them, if they are not among the samples' columns."""
    if loads is not None:
        return _from_file(samples, loads, roles, options)
    columns = [require_described(samples, name, "--load") for name in options.load]
    return _geometric_mean(samples, columns, options)
