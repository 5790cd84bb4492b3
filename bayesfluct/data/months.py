"""Samples that follow the calendar: monthly, quarterly or yearly, on about the same day."""

import numpy as np
import pandas as pd

from .._arrays import Array
from .abundances import Abundances, timestamps
from .spacing import evened

MONTH = 365.25 / 12
_WOBBLE, _STRAY = 4, 7  # days: of a gap from whole months, and of a sample from its usual day


def _days(dates: pd.DatetimeIndex) -> Array:
    """The day of the month, where the last counts as the 31st."""
    return np.where(dates.is_month_end, 31, dates.day)


def whole_months(days: float) -> int:
    """How many months make up so many days; 0 if no whole number does."""
    months = round(days / MONTH)
    return months if abs(days - months * MONTH) <= _WOBBLE else 0


def follows_calendar(data: Abundances) -> bool:
    if data.origin is None:
        return False
    dates = pd.DatetimeIndex(timestamps(data, data.sample_time))
    within = np.diff(data.sample_community) == 0
    gaps = np.diff(data.sample_time)[within]
    if not len(gaps) or not whole_months(evened(gaps)):
        return False
    moves = np.minimum(np.abs(np.diff(_days(dates))), np.abs(np.diff(dates.day)))[within]
    # Every 28 or 30 days is not monthly: there the day of the month moves, and the gap does not.
    steady = np.mean(np.abs(gaps - np.median(gaps)) < 0.5)
    days = pd.Series(_days(dates))
    strays = (days - days.groupby(data.sample_community).transform("median")).abs()
    anchored = np.mean(np.minimum(strays, 31 - strays) <= _STRAY) >= 0.9
    return bool(anchored and (steady < 0.8 or np.mean(moves == 0) >= steady))


def months_ahead(data: Abundances, months: Array) -> Array:
    """The days (community, step) from each last sample to its usual day, so many months on."""
    dates = pd.DatetimeIndex(timestamps(data, data.sample_time))
    days, last = _days(dates), np.flatnonzero(np.diff(data.sample_community, append=-1))
    usual = pd.Series(days).groupby(data.sample_community).agg(lambda own: own.mode().iloc[0])
    today = dates[last].to_numpy().astype("datetime64[D]")[:, None]
    # A sample that came a few days early or late may lie in the month beside its own.
    home = today + (15 - usual.to_numpy()[:, None]).astype("timedelta64[D]")
    month = home.astype("datetime64[M]") + months.astype("timedelta64[M]")
    first, end = (x.astype("datetime64[D]") for x in (month, month + np.timedelta64(1, "M")))
    wanted = first + (usual.to_numpy()[:, None] - 1).astype("timedelta64[D]")
    return (np.minimum(wanted, end - np.timedelta64(1, "D")) - today).astype(float)
