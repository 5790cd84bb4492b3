"""Cells to times: numbers, labels such as 'day 3', dates, or year, month and day columns."""

import calendar
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
from dateutil import parser as date_parser

from ..._arrays import Array
from ..._errors import InputError, listing, quote
from ..options import Options
from ..table import Table, fold
from .numbers import is_missing, parse_numbers

_UNITS = {
    "day": "days",
    "week": "weeks",
    "month": "months",
    "year": "years",
    "hour": "hours",
    "minute": "minutes",
    "generation": "generations",
}
_WORDS = "|".join(_UNITS)
_TIME_NAME = re.compile(rf"(time|date|datetime|timestamp|timepoint|{_WORDS})s?([ _.(\[].*)?")
_LABELLED = re.compile(
    rf"(?:time|{_WORDS}|[dthwxy]|wk|yr|tp)[ _.]?(-?[0-9]+\.?[0-9]*)"
    rf"|(-?[0-9]+\.?[0-9]*) ?(?:(?:{_WORDS})s?|[dh])",
    re.IGNORECASE,
)
_SHORT_DATE = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})\b(.*)")
_MONTHS = {name.casefold(): number for number, name in enumerate(calendar.month_abbr) if name}


@dataclass(frozen=True)
class Times:
    values: Array
    """NaN where the cell is empty. Dates are days since 1970."""
    unit: str = ""
    dated: bool = False


def time_columns(table: Table) -> list[int]:
    """Columns whose names suggest a time."""
    return [
        j
        for j, name in enumerate(table.folded)
        if _TIME_NAME.fullmatch(name) and not _LABELLED.fullmatch(name)
    ]


def resolve_time(table: Table, options: Options) -> list[int]:
    """The columns named by --time, or else the only one whose name suggests a time."""
    if options.time:
        return [table.require(name) for name in options.time]
    found = time_columns(table)
    found = [j for j in found if table.folded[j] in ("time", "date")] or found
    found = found or [j for j, name in enumerate(table.folded) if name == "t"]
    if len(found) == 1:
        return found
    names = [table.names[j] for j in found] or filter(None, table.names)
    raise InputError(
        f"{table.source}: which column holds the time? Name it with --time: {listing(names)}. "
        "If the times are in another file, give it with --metadata."
    )


def _date(text: str, order: str) -> datetime | None:
    """A date that states its year and month. One with a time zone is moved to UTC."""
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
                tzinfos=lambda name, offset: offset or 0,
            )
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 1))
        )
        if first != second:
            return None
        return first.astimezone(UTC).replace(tzinfo=None) if first.tzinfo else first
    except (ValueError, ArithmeticError):
        return None


def _date_order(texts: Sequence[str], options: Options, place: Callable[[str], str]) -> str:
    short = [match for text in texts if (match := _SHORT_DATE.fullmatch(text))]
    if options.date_order or not short:
        return options.date_order or "dmy"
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


def _days(date: datetime) -> float:
    return (date - datetime(1970, 1, 1)) / timedelta(days=1)


def looks_like_time(text: str) -> bool:
    if re.fullmatch(r"-?[0-9]+([.,][0-9]+)?", text) or _LABELLED.fullmatch(text):
        return True
    return bool(re.search(r"[0-9]{2}", text) and (_date(text, "dmy") or _date(text, "mdy")))


def _one_column(table: Table, column: int, options: Options) -> Times:
    name = table.folded[column]
    unit = next((unit for word, unit in _UNITS.items() if word in name), "")
    if re.search(r"\((in )?d\)", name):
        unit = "days"
    codes, texts = pd.factorize(table.text(column))
    present = [text for text in texts if not is_missing(text, options)]

    def place(text: str) -> str:
        return table.place(int((texts[codes] == text).argmax()), column)

    compact = all(re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d", text) for text in present)
    numbers = parse_numbers(table, [column], options)
    if not present or not (numbers.bad.any() or compact):
        return Times(numbers.values[:, 0], unit)

    labels = {text: match for text in present if (match := _LABELLED.fullmatch(text))}
    if len(labels) == len(present):
        words = {re.sub(r"[^a-z]|s$", "", text.casefold()) for text in present}
        if len(words) > 1:
            raise InputError(
                f"{place(present[0])}: the times mix units ({listing(sorted(words))})."
            )
        known = {text: float(match[1] or match[2]) for text, match in labels.items()}
        unit = _UNITS.get(words.pop(), unit)
        return Times(np.array([known.get(text, np.nan) for text in texts])[codes], unit)

    wrong = texts[codes[numbers.bad[:, 0]]] if np.isfinite(numbers.values).any() else []
    order = _date_order(present, options, place)
    dates = {text: _date(text, order) for text in present}
    for text in [*wrong, *present]:
        if dates[text] is None:
            raise InputError(
                f"{place(text)}: {quote(text)} is not a time like the others. Use numbers "
                "throughout, or dates such as 2024-03-31."
            )
    known = {text: _days(date) for text, date in dates.items() if date}
    return Times(np.array([known.get(text, np.nan) for text in texts])[codes], "days", True)


def _calendar(table: Table, columns: Sequence[int], options: Options) -> Times:
    """Year, month and perhaps day, in that order unless their names say otherwise."""
    ranks = {"year": 0, "month": 1, "day": 2}
    if all(table.folded[j] in ranks for j in columns):
        columns = sorted(columns, key=lambda j: ranks[table.folded[j]])
    codes, distinct = pd.MultiIndex.from_arrays([table.text(j) for j in columns]).factorize()
    days = np.full(len(distinct), np.nan)
    for i, parts in enumerate(distinct):
        if any(is_missing(part, options) for part in parts):
            continue
        year, month, day = (*parts, "1")[:3]
        try:
            days[i] = _days(
                datetime(int(year), _MONTHS.get(fold(month)[:3]) or int(month), int(day))
            )
        except (ValueError, OverflowError):
            raise InputError(
                f"{table.place(int((codes == i).argmax()), columns[-1])}: "
                f"{quote('-'.join(parts))} is not a date. Correct it, or check that --time names "
                "the year, the month and the day in that order."
            ) from None
    return Times(days[codes], "days", True)


def parse_times(table: Table, columns: Sequence[int], options: Options) -> Times:
    if len(columns) == 1:
        return _one_column(table, columns[0], options)
    return _calendar(table, columns, options)
