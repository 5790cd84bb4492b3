"""When a subject is sampled: at even intervals, in bursts, or at listed times."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, plural, quote
from ..data.cells.times import parse_times
from ..data.formats.sources import open_table
from ..data.months import MONTH
from ..data.options import Options
from ..data.table import Table

LEAST_SAMPLES, MOST_SAMPLES = 3, 100_000  # of one subject
_DAYS = {"minutes": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_DAYS |= {"months": MONTH, "years": 12 * MONTH}
_SHORT = {"min": "minutes", "h": "hours", "d": "days", "w": "weeks", "wk": "weeks"}
_SHORT |= {"mo": "months", "y": "years", "yr": "years"}
_RATES = {f"{unit[:-1]}ly".replace("yly", "ily"): f"1 {unit}" for unit in _DAYS}
_UNIT = rf"({'?|'.join(_DAYS)}?)"
_UNIT_HEADING = re.compile(
    rf"((time|study|sampling) (in )?)?{_UNIT}( (no|nr|number|(of|since|from|after) .*))?"
)
_ROUNDING = 1e-9


def duration(flag: str, given: Any, time_unit: str) -> float:
    """A number of the study's time units; or text such as '12 weeks' or 'daily'."""
    text = str(given).strip().lower()
    found = re.fullmatch(r"(.*?\d\.?)\s*([a-z]*)", _RATES.get(text, text))
    try:
        size = float(found[1] if found else "")
    except ValueError:
        size = np.nan
    if not (found and np.isfinite(size)):
        raise InputError(f"{flag} takes a time, such as 7 or 12weeks, and not {quote(given)}.")
    return size * _factor(flag, found[2], time_unit)


def _factor(place: str, unit: str, time_unit: str) -> float:
    """From `unit` to `time_unit`."""
    own, wanted = (_SHORT.get(x, x.removesuffix("s") + "s") for x in (unit, time_unit))
    if not unit or own == wanted:
        return 1.0
    if own not in _DAYS:
        raise InputError(f"{place}: {quote(unit)} is not among the units {', '.join(_DAYS)}.")
    if wanted not in _DAYS:
        raise InputError(
            f"{place} is in {own}, which cannot be turned into the unit of tau "
            f"({time_unit or 'it has no name'}). Give plain numbers, or name it with --time-unit."
        )
    return _DAYS[own] / _DAYS[wanted]


@dataclass(frozen=True, eq=False)
class Schedule:
    times: Array
    every: float
    """The time between visits; for listed times, their median gap."""
    until: float
    """The span as it was listed. The last sample may come earlier."""
    burst: int = 1
    """The samples in a visit."""
    name: str = ""
    """Only listed times have one."""
    searched: bool = False
    """Whether a search made it up."""

    @property
    def span(self) -> float:
        return float(np.ptp(self.times))


def regular(every: float, span: float, burst: int, gap: float) -> Schedule:
    """Visits at 0, `every`, ... up to `span`. Each has `burst` samples, `gap` apart."""
    visits = np.floor(span / every + _ROUNDING) + 1
    if visits < 2:
        raise InputError(f"--span {span:g} ends before the second visit, at --every {every:g}.")
    if not LEAST_SAMPLES <= visits * burst <= MOST_SAMPLES:
        raise InputError(
            f"--every {every:g} with --span {span:g} gives a subject "
            f"{plural(int(visits * burst), 'sample')}. That must be from {LEAST_SAMPLES} to "
            f"{MOST_SAMPLES:,}. Both are in the same time unit, unless you write 12weeks."
        )
    if (burst - 1) * gap >= every:
        raise InputError(
            f"A burst of {burst} samples, {gap:g} apart, does not end within --every {every:g}. "
            "Shorten --burst or --burst-gap."
        )
    times = np.arange(visits)[:, None] * every + np.arange(burst) * gap
    return Schedule(times.ravel(), every, span, burst)


def _listed(name: str, given: Any, place: str) -> Schedule:
    try:
        times = np.sort(np.asarray(given, float))
    except (TypeError, ValueError):
        times = np.full(1, np.nan)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InputError(f"{place} must be a list of finite numbers.")
    if not LEAST_SAMPLES <= len(times) <= MOST_SAMPLES:
        raise InputError(
            f"{place} has {plural(len(times), 'time')}, but needs from {LEAST_SAMPLES} to "
            f"{MOST_SAMPLES:,}. A file has a column of times for each scheme."
        )
    if len(twice := times[1:][np.diff(times) == 0]):
        raise InputError(
            f"{place} has the time {twice[0]:g} twice. List it once, and give --replicates. "
            "A file has a column of times for each scheme, and no other column."
        )
    return Schedule(times, float(np.median(np.diff(times))), float(np.ptp(times)), name=name)


def _from_table(table: Table, options: Options, time_unit: str) -> list[Schedule]:
    """A column for each scheme. Dates count from a column's first."""
    schedules = []
    for j, name in enumerate(table.names):
        if not name and not table.text(j).any():
            continue
        place = f"{table.source}, column {quote(name) if name else j + 1}"
        if re.fullmatch(r"[-+\d.,/: ]+", name) or (not name and len(table.names) > 1):
            raise InputError(f"{place} needs a heading that names its scheme, such as 'weekly'.")
        # A heading such as 'every 2 weeks' names a scheme, and says nothing of the times' unit.
        is_unit = _UNIT_HEADING.fullmatch(table.spelt[j])
        read = parse_times(replace(table.keep([j]), names=[name if is_unit else ""]), [0], options)
        times = read.values[~np.isnan(read.values)]
        if read.clock.dated and len(times):
            times = times - times.min()
        factor = _factor(place, read.unit, time_unit or read.unit)
        if factor != 1:
            options.notice(f"{place} is taken as {read.unit}, and turned into {time_unit}.")
        elif not read.unit and re.search(_UNIT, table.spelt[j]):
            options.notice(
                f"{place} is taken as {time_unit or 'the time units of tau'}. For another unit, "
                "make that its whole heading, as in 'weeks'."
            )
        schedules.append(_listed(name or "listed times", times * factor, place))
    return schedules


def listed(times: Any, time_unit: str, options: Options) -> list[Schedule]:
    """From a file or a frame, a mapping of names to times, a list of times, or several lists."""
    if isinstance(times, str | os.PathLike | pd.DataFrame):
        schedules = _from_table(open_table(times, options, "times"), options, time_unit)
    elif isinstance(times, Mapping):
        schedules = [_listed(str(k), x, f"times[{quote(k)}]") for k, x in times.items()]
    elif np.iterable(times) and all(map(np.iterable, times := list(times))):
        schedules = [_listed(f"scheme {k + 1}", x, f"times[{k}]") for k, x in enumerate(times)]
    else:
        schedules = [_listed("listed times", times, "times")]
    if not schedules:
        raise InputError("--times lists no times.")
    return schedules
