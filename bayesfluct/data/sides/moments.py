"""The times of a file beside a table, on that table's clock."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing
from ..abundances import Abundances
from ..cells.parts import date_parts
from ..cells.times import are_serials, likely_time, parse_times, since, unit_in
from ..conventions import Clock, Conventions
from ..options import Options
from ..table import Table, words

_ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*|"
_SERIAL_OF_1970 = 25569
_MINUTES = {"minutes": 1, "hours": 60, "days": 1440, "weeks": 10080}


def time_columns_like(table: Table, clock: Clock) -> list[int]:
    """The columns that are named as the table's times were, or else any that are named as times."""
    same = [j for name in clock.columns if (j := table.find(name)) is not None]
    if same and len(same) == len(clock.columns):
        return same
    likely = likely_time(table)
    return table.named("time")[:1] or (likely if likely == date_parts(table) else likely[:1])


def read_moments(table: Table, columns: Sequence[int], options: Options) -> Array:
    """As `options.like` says that the table's were read. Dates are days since 1970."""
    like, names = options.like.clock, listing(table.names[j] for j in columns)
    iso = pd.Series(table.text(columns[0]), dtype=object).str.fullmatch(_ISO).all()
    pattern = "number" if not like.dated else None if iso else like.pattern or None
    own = replace(options.quietly(), time_format=pattern)
    times = parse_times(table, columns, own)
    for notice in own.notes.notices:
        options.notice(notice)
    if not np.isfinite(times.values).any():
        return times.values
    if like.dated and not times.clock.dated and are_serials(times.values):
        options.notice(f"Took {names} of {table.source} as a spreadsheet's day numbers.")
        return times.values - _SERIAL_OF_1970
    if times.clock.dated != like.dated:
        kinds = ("numbers", "dates such as 2024-03-31")
        raise InputError(
            f"{table.source}: the abundances' times are {kinds[like.dated]}, so those under "
            f"{names} must be too."
        )
    unit = times.clock.unit
    if not unit or not like.unit or unit == like.unit:
        return times.values
    problem = f"The times under {names} in {table.source} are in {unit}"
    if unit not in _MINUTES or like.unit not in _MINUTES:
        raise InputError(f"{problem}, and the abundances' in {like.unit}. Give them in those.")
    options.notice(f"{problem}, and were turned into {like.unit}, counted from the same zero.")
    return times.values * _MINUTES[unit] / _MINUTES[like.unit]


def like_table(data: Abundances, options: Options) -> Options:
    """With the conventions of a table that has been read.

    Simulated tables, and those of fits saved in formats before 7, tell only some of them.
    """
    like = data.conventions or Conventions(
        Clock(
            columns=tuple(data.reading.get("time", filter(None, [data.covariates.clock]))),
            pattern=data.reading.get("time_format", "").replace("number", ""),
            order=data.reading.get("date_order", ""),
        )
    )
    unit = like.clock.unit or unit_in(words(data.time_unit))
    clock = replace(like.clock, dated=data.origin is not None, unit=unit)
    return replace(options, like=replace(like, clock=clock), na=like.na)


def from_origin(moments: Array, origin: str | None) -> Array:
    """From `read_moments` to the times of a table whose dates, if any, count from `origin`."""
    return moments if origin is None else since(moments, np.datetime64(origin, "D").astype(float))
