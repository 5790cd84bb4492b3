"""Dates that are coded as one number or word, such as 202403 or 2024Q1.

Taken as a number, a code jumps at each new year. A code is accepted only if every time fits it.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._errors import InputError, listing
from ..options import Options
from .dates import first_week, in_one_span, week_starts

_Dates = list[datetime]
_YEAR = "(?P<year>1[6-9][0-9]{2}|20[0-9]{2})"


class Coded(NamedTuple):
    name: str
    dates: _Dates
    first_week: int | None = None


def _months(years: Array, months: Array) -> _Dates:
    return [datetime(year, month, 1) for year, month in zip(years, months, strict=True)]


def _quarters(years: Array, quarters: Array) -> _Dates:
    return _months(years, 3 * quarters - 2)


def _days(years: Array, days: Array) -> _Dates:
    return [datetime(y, 1, 1) + timedelta(int(d) - 1) for y, d in zip(years, days, strict=True)]


def _unmarked(years: Array, parts: Array) -> bool:
    """Digits alone are a code only if they pass a new year, and their second part moves."""
    return len(set(years)) > 1 and len(set(parts)) > 1


# The name; the pattern; the dates from years and parts, or None for weeks; and whether digits alone
# could be a number.
_CODES: tuple[tuple[str, str, Callable[[Array, Array], _Dates] | None, bool], ...] = (
    ("years and quarters", rf"{_YEAR}[-_ :./]?q(?:tr)?[ ]?(?P<part>[1-4])", _quarters, False),
    ("quarters and years", rf"q(?P<part>[1-4])[-_ :./]?{_YEAR}", _quarters, False),
    ("years and weeks", rf"{_YEAR}[-_ ]?wk?(?P<part>[0-5]?[0-9])", None, False),
    ("years and months", rf"{_YEAR}[-_ :]?m(?P<part>[01]?[0-9])", _months, False),
    ("YYYYMM", rf"{_YEAR}(?P<part>0[1-9]|1[0-2])", _months, False),
    ("YYYYDDD", rf"{_YEAR}-?(?P<part>(?!000)[0-2][0-9]{{2}}|3[0-5][0-9]|36[0-6])", _days, False),
    ("YYYY.MM", rf"{_YEAR}[.,](?P<part>0[1-9]|1[0-2]?)", _months, True),
    ("YYYY.Q", rf"{_YEAR}[.,]?(?P<part>[1-4])", _quarters, True),
    ("YYYY.M", rf"{_YEAR}[.,](?P<part>[1-9]|1[0-2])", _months, True),
    ("YYYYWW", rf"{_YEAR}(?P<part>0[1-9]|[1-4][0-9]|5[0-3])", None, True),
)
_WHOLE = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SIX = {"ymd": "%y%m%d", "dmy": "%d%m%y", "mdy": "%m%d%y"}


def _six_name(order: str) -> str:
    return "".join(2 * letter for letter in order.upper())


def _could_be_decimal(name: str, texts: Sequence[str], parts: Array, place: str) -> bool:
    """Whether times such as 2024.1 are best read as plain numbers. It stops if that is unclear."""
    if name == "YYYY.Q":
        return len(set(parts)) < 4 or len(texts) < 2 * len({text[:4] for text in texts})
    if not re.search("[.,]", texts[0]):
        return False
    if name == "YYYY.M" and parts.max() < 10:
        return True
    if len(set(parts)) < 6 or (name == "YYYY.M" and 10 not in parts):
        raise InputError(
            f"{place}: times such as {listing(texts, 3)} may be decimal years, or years and "
            "months. Give --time-format number or %Y.%m, in which October must be .10 and not .1."
        )
    return False


def _year_and_part(texts: Sequence[str], column: str, place: str, options: Options) -> Coded | None:
    weekly, known = "week" in column or "ww" in column, options.like.clock.code
    for name, pattern, make, doubtful in sorted(_CODES, key=lambda code: code[0] != known):
        if (weekly and make is _months) or not re.fullmatch(pattern, texts[0], re.IGNORECASE):
            continue
        if not all(found := [re.fullmatch(pattern, text, re.IGNORECASE) for text in texts]):
            continue
        years, parts = np.array([(int(m["year"]), int(m["part"])) for m in found if m]).T
        if name == "YYYY.MM":  # as a number, October has lost its zero
            parts[[m["part"] == "1" for m in found if m]] = 10
        coded = weekly or _unmarked(years, parts) or (name == "YYYY.MM" and len(texts) > 9)
        if name != known and (
            doubtful and (not coded or _could_be_decimal(name, texts, parts, place))
        ):
            continue
        with suppress(ValueError):
            if make:
                return Coded(name, make(years, parts))
            first = first_week(years, parts, options)
            return Coded(name, week_starts(years, parts, first), first)
    return None


def _six_digits(
    texts: Sequence[str], stated: str | None, place: str, options: Options
) -> Coded | None:
    readings = {}
    for order, pattern in _SIX.items():
        with suppress(ValueError):
            dates = [datetime.strptime(text.zfill(6), pattern) for text in texts]
            if stated in (None, order):
                readings[order] = dates
    if len(readings) > 1:
        # In the right order, dates run in the order of the rows, but for a new century or series.
        falls = {
            order: np.sum(np.diff(np.array(d, "M8[D]")).astype(int) < 0)
            for order, d in readings.items()
        }
        readings = {
            order: d for order, d in readings.items() if falls[order] == min(falls.values())
        }
    if len(readings) > 1:
        raise InputError(
            f"{place}: times such as {listing(texts, 3)} are dates in more than one order. Give "
            f"--date-order {' or '.join(readings)}; or, if they are no dates, --time-format number."
        )
    for order, dates in readings.items():
        return Coded(_six_name(order), in_one_span(dates, options))
    return None


def decode(texts: Sequence[str], column: str, place: str, options: Options) -> Coded | None:
    """The code that all the distinct `texts` follow. Beside a table, its code comes first."""
    known = options.like.clock.code
    if column == "yymm" or known == "YYMM":
        with suppress(ValueError):
            dates = [datetime.strptime(text.zfill(4), "%y%m") for text in texts]
            return Coded("YYMM", in_one_span(dates, options))
    lengths = {len(text) if text.isascii() and text.isdecimal() else 0 for text in texts}
    order = next((order for order in _SIX if _six_name(order) == known), None)
    six = (lengths <= {5, 6}) if order else (lengths in ({6}, {5, 6}) and len(texts) > 2)
    order = order or (None if known else options.date_order)
    if not (six and order) and (found := _year_and_part(texts, column, place, options)):
        return found
    if six:
        return _six_digits(texts, order, place, options)
    if len(lengths) == 1 and (pattern := _WHOLE.get(lengths.pop())):
        with suppress(ValueError):
            dates = [datetime.strptime(text, pattern) for text in texts]
            if all(1600 <= date.year < 2100 for date in dates):
                return Coded("YYYYMMDDHHMMSS"[: len(texts[0])], dates)
    return None
