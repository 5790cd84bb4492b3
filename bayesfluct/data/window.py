"""The ends of a window of time, given in a table's own times or as dates."""

import datetime
import math
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, quote

_PERIOD = re.compile(r"\d{4}(-\d{1,2}(-\d{1,2})?|-?Q[1-4])?", re.IGNORECASE)
_MOMENT = re.compile(r"\d{4}-\d{2}-\d{2}[T ]\d{2}:\d{2}.*")


def _number(given: Any) -> float:
    try:
        return float(given) if isinstance(given, Real | str) else math.nan
    except ValueError:
        return math.nan


def _date(given: Any, last: bool) -> pd.Timestamp:
    """A year, a quarter, a month or a day counts whole."""
    if isinstance(given, datetime.date | np.datetime64):
        given = pd.Timestamp(given).tz_localize(None).isoformat().removesuffix("T00:00:00")
    text = str(given).strip()
    if _PERIOD.fullmatch(text):
        return pd.Period(text).end_time if last else pd.Period(text).start_time
    if _MOMENT.fullmatch(text):
        return pd.Timestamp(text).tz_localize(None)
    raise ValueError(text)


def window_end(given: Any, origin: str | None, last: bool) -> float:
    """The time of the window's first moment, or of its `last`. None leaves that end open.

    `origin` is the day that is time 0, in a table of dates.
    """
    flag = "--to" if last else "--from"
    if given is None:
        return math.inf if last else -math.inf
    if origin is None:
        if math.isnan(time := _number(given)):
            raise InputError(
                f"The table's times are numbers, so {flag} takes one too, and not {quote(given)}."
            )
        return time
    try:
        moment = _date(given, last).floor("ms").as_unit("ms")
    except ValueError:
        raise InputError(
            f"The table's times are dates, so {flag} takes one with the year first, such as "
            f"{origin}, {origin[:7]} or {origin[:4]}, and not {quote(given)}."
        ) from None
    return (moment - pd.Timestamp(origin)) / pd.Timedelta(days=1)
