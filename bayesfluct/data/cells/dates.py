"""Dates that are written out, in most spellings."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

import numpy as np
from dateutil import parser as date_parser

from ..._arrays import Array
from ..._errors import InputError, quote
from ..options import Options

_SHORT_DATE = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})\b(.*)")
_RANGE = re.compile(r"([0-9]{4}(-[0-9]{2}(-[0-9]{2}[T 0-9:.Z+-]*)?)?)/([0-9][T 0-9:.Z+-]*)")


def range_start(text: str) -> str | None:
    """Of a range in ISO 8601's form, such as 2001-05/2001-06, 2001-05-03/07 or 2001/2002."""
    if not (found := _RANGE.fullmatch(text)) or not (found[2] or re.match("[0-9]{4}", found[4])):
        return None
    return found[1] if found[2] else f"{found[1]}-01"


def parse_date(text: str, order: str) -> datetime | None:
    """A date that states its year and month, with its zone if it states one."""
    text = range_start(text) or text
    year_first = bool(re.match(r"[0-9]{4}", text))
    short = _SHORT_DATE.fullmatch(text)
    if short and int(short[1 if order == "mdy" else 3]) > 12:
        return None  # dateutil would swap day and month rather than fail
    if text.isdecimal() and len(text) != 8:
        return None
    try:
        first, second = (
            date_parser.parse(
                text,
                default=default,
                dayfirst=order == "dmy" and not year_first,
                yearfirst=order == "ymd" or year_first,
                tzinfos=lambda name, offset: offset,  # a zone's name alone says too little
            )
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 1))
        )
        first.utcoffset()  # raises if it is impossible
        return first if first == second else None
    except (ValueError, ArithmeticError):
        return None


def date_order(texts: Sequence[str], stated: str, place: Callable[[str], str]) -> str:
    """The `stated` order, or else that which the dates prove; '' if none of them needs one."""
    short = [match for text in texts if (match := _SHORT_DATE.fullmatch(text))]
    if stated or not short:
        return stated
    day_first = any(int(match[1]) > 12 for match in short) or short[0][2] == "."
    month_first = any(int(match[3]) > 12 for match in short)
    maybe_year_first = all(len(match[4]) == 2 and match[2] == "-" for match in short)
    if day_first != month_first and not (day_first and maybe_year_first):
        return "dmy" if day_first else "mdy"
    example = next((match[0] for match in short if match[1] != match[3]), short[0][0])
    raise InputError(
        f"{place(example)}: the order of day and month in dates such as {quote(example)} is "
        "not clear. State it with --date-order dmy, mdy or ymd."
    )


def days_of(date: datetime) -> float:
    return (date - datetime(1970, 1, 1)) / timedelta(days=1)


def full_years(years: Array, options: Options) -> Array:
    """Two-digit years as one unbroken span: the latest that does not run far into the future.

    Beside a table of dates, each is the nearest to those.
    """
    if middle := options.like.clock.year:
        return middle - 50 + (years - middle + 50) % 100
    short = np.unique(years % 100)
    first = short[np.argmax(np.diff(short, prepend=short[-1] - 100))]
    since = (years - first) % 100
    start = first + (datetime.now().year + 5 - first - since.max()) // 100 * 100
    options.notice(
        f"Years have two digits, and were read as {start} to {start + since.max()}. Write all "
        "four if that is wrong."
    )
    return start + since


def in_one_span(dates: Sequence[datetime], options: Options) -> list[datetime]:
    """Dates that were parsed from two-digit years, each of which guessed its century alone."""
    years = full_years(np.array([date.year for date in dates]), options)
    return [
        date.replace(year=int(year), day=1) + timedelta(days=date.day - 1)
        for date, year in zip(dates, years, strict=True)
    ]


def first_week(years: Array, weeks: Array, options: Options) -> int | None:
    """None if the weeks can be ISO's. Otherwise week 0 or 1 begins on the 1st of January."""
    if options.like.clock.first_week is not None:
        return options.like.clock.first_week
    try:
        week_starts(years, weeks, None)
    except ValueError:
        return min(weeks.min().item(), 1)
    return None


def week_starts(years: Array, weeks: Array, first: int | None) -> list[datetime]:
    """ISO weeks' Mondays; or the days on which weeks begin that count from a `first_week`."""
    pairs = list(zip(years.tolist(), weeks.tolist(), strict=True))
    if first is None:
        return [datetime.fromisocalendar(year, week, 1) for year, week in pairs]
    if weeks.min() < 0 or weeks.max() > 53:
        raise ValueError("a year has up to 53 weeks")
    return [datetime(y, 1, 1) + timedelta(days=min(7 * (week - first), 364)) for y, week in pairs]
