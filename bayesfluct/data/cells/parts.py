"""A time that is spread over columns. Each part is known by its name, or else by its range."""

import calendar
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, quote
from ..conventions import Clock
from ..options import Options
from ..table import Table, fold, words
from .dates import days_of, first_week, full_years, week_starts
from .numbers import is_missing

_NAMES = {
    "day of year": r"doy|yday|jday|julian( day| date)?|day of (the )?year|dayofyear|ordinal day",
    "year": r"years?|yr|yy|yyyy|y|jahr|jaar|año|anno|ann[eé]e",
    "quarter": r"quarters?|qtr|q|quartal|trimestre",
    "month": r"months?|mon|mo|mm|m|monat|maand|mes|mese|mois",
    "week": r"(iso|epi)?weeks?|wk|woy|w|woche|semana|semaine",
    "day": r"days?|dd|d|dag|d[ií]a|jour|giorno",
    "hour": r"hours?|hr|hh|h",
    "minute": r"minutes?|min",
}
_MONTHS = {name.casefold(): number for number, name in enumerate(calendar.month_abbr) if name}
_QUARTERS = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_DATES = (
    {"year", "month"},
    {"year", "quarter"},
    {"year", "month", "day"},
    {"year", "week"},
    {"year", "day of year"},
)
_IN_DAYS = {"week": 7, "day": 1, "day of year": 1, "hour": 1 / 24, "minute": 1 / 1440}


@lru_cache(maxsize=2**16)
def part_named(name: str, exactly: bool = False) -> str | None:
    """What a column's name says that it holds. 'sample_month' does, but not `exactly`."""
    spelt = words(name)
    for part, pattern in _NAMES.items():
        if re.fullmatch(pattern, spelt):
            return part if len(spelt) > 1 or not exactly else None
    found = (
        []
        if exactly
        else [
            (m.start(), part)
            for part, pattern in _NAMES.items()
            if (m := re.search(rf"\b({pattern})\b", spelt)) and len(m[0]) > 1
        ]
    )
    return min(found, key=lambda hit: hit[0])[1] if found else None


def date_parts(table: Table) -> list[int]:
    """The columns whose names make up a date between them, if any do."""
    parts = {part: j for j, name in enumerate(table.names) if (part := part_named(name, True))}
    for j in table.named("date") if "month" in parts else ():  # some call the day so
        if all(re.fullmatch("[0-3]?[0-9]|", text) for text in pd.unique(table.text(j))):
            parts.setdefault("day", j)
    for wanted in sorted(_DATES, key=len, reverse=True):
        if wanted <= set(parts):
            clock = (
                ("hour", "minute") if "hour" in parts and wanted & {"day", "day of year"} else ()
            )
            return [parts[part] for part in _NAMES if part in parts and part in (*wanted, *clock)]
    return []


def _number(text: str) -> float:
    low = text.casefold()
    if clock := re.fullmatch(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?", text):
        return int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    digits = re.fullmatch(r"(?:q|qtr|w|wk|week|m|d|day) ?([0-9]+)|(-?[0-9]+(?:\.[0-9]*)?)", low)
    return (
        float(digits[1] or digits[2])
        if digits
        else _QUARTERS.get(low, _MONTHS.get(low[:3], np.inf))
    )


def _by_range(values: Array, known: Sequence[str | None], others: int) -> str | None:
    """`others` is the number of columns beside this one."""
    low, high = np.nanmin(values), np.nanmax(values)
    if low >= 1000 and high < 3000:
        return "year"
    if low >= 1 and 53 < high <= 366 and others == 1:
        return "day of year"
    if low >= 1 and 4 < high <= 12 and (others == 1 or "day" in known):
        return "month"
    if low >= 1 and high <= 31 and others > 1 and (high > 12 or "month" in known):
        return "day"
    return "month" if low >= 1 and high <= 12 and "day" in known else None


def _identify(table: Table, columns: Sequence[int], values: Array) -> list[str]:
    found = [part_named(table.names[j]) for j in columns]
    for k, j in enumerate(columns):
        texts = " ".join(pd.unique(table.text(j))[:20])
        found[k] = found[k] or (
            "hour" if ":" in texts else "month" if texts[:3].casefold() in _MONTHS else None
        )
    for _ in range(2):
        found = [
            part or _by_range(values[:, k], found, len(columns) - 1) for k, part in enumerate(found)
        ]
    if (
        "year" in found
        and "month" not in found
        and "day" in found
        and np.nanmax(values[:, found.index("day")]) > 31
    ):
        found[found.index("day")] = "day of year"
    parts = {part for part in found if part}
    # A part that runs past the one above it counts from the start, and already includes that.
    for above, part, most in (("week", "day", 7), ("day", "hour", 24), ("hour", "minute", 60)):
        if {above, part} <= parts and np.nanmax(values[:, found.index(part)]) > most:
            name = quote(table.names[columns[found.index(part)]])
            raise InputError(f"{table.source}: {name} runs past {most}. Give --time {name} alone.")
    dated = parts - {"hour", "minute"} in _DATES or parts == {"year", "quarter", "month"}
    if len(parts) < len(found) or not (dated or parts <= set(_IN_DAYS)):
        raise InputError(
            f"{table.source}: the columns {listing(table.names[j] for j in columns)} do not "
            "clearly make up a time. Name them year with quarter, month, week or doy; year, month "
            "and day; or day and hour."
        )
    return [str(part) for part in found]


def _date(row: Mapping[str, float]) -> datetime:
    whole = {part: int(x) for part, x in row.items() if part not in ("hour", "minute")}
    if any(whole[part] != row[part] for part in whole) or not 0 <= row.get("hour", 0) <= 24:
        raise ValueError
    year, day = whole["year"], whole.get("day of year", 1)
    if not (1 <= day <= 365 + calendar.isleap(year) and 0 <= whole.get("week", 0) <= 53):
        raise ValueError
    month = whole.get("month", 3 * whole.get("quarter", 1) - 2)
    since = timedelta(day - 1, hours=row.get("hour", 0), minutes=row.get("minute", 0))
    return datetime(year, month, whole.get("day", 1)) + since


def from_parts(
    table: Table, columns: Sequence[int], guessed: bool, options: Options
) -> tuple[Array, Clock]:
    """The times in days. Columns that were `guessed` must all be filled wherever the first is."""
    codes, distinct = pd.MultiIndex.from_arrays([table.text(j) for j in columns]).factorize()
    values = np.array(
        [[np.nan if is_missing(x, options) else _number(x) for x in row] for row in distinct]
    )
    days, known = np.full(len(values), np.nan), np.flatnonzero(~np.isnan(values).any(axis=1))

    def refusal(i: int) -> InputError:
        return InputError(
            f"{table.place(int((codes == i).argmax()), columns[-1])}: "
            f"{quote('-'.join(distinct[i]))} is not a date. Correct it, or name fewer parts "
            "with --time."
        )

    if np.isinf(values[known]).any():
        raise refusal(int(known[np.isinf(values[known]).any(axis=1).argmax()]))
    if guessed and (np.isnan(values[:, 1:]).any(axis=1) & ~np.isnan(values[:, 0])).any():
        year, rest = quote(table.names[columns[0]]), listing(table.names[j] for j in columns[1:])
        raise InputError(
            f"{table.source}: some rows have {year} but not all of {rest}. Give --time {year} to "
            "use that alone, or --time for each part to set those rows aside."
        )
    if not len(known):
        return days[codes], Clock(unit="days")
    like = dict(zip(map(fold, options.like.clock.columns), options.like.clock.parts, strict=False))
    parts = [like.get(table.folded[j], "") for j in columns]
    if not all(parts) or len(parts) < len(like):
        parts = _identify(table, columns, values[known])
    named = ", ".join(
        f"{quote(table.names[j])} is the {p}" for j, p in zip(columns, parts, strict=True)
    )
    options.explain(
        "times",
        f"By their names and ranges, {named}. Times count in days; --time changes that.",
    )
    own = dict(zip(parts, values[known].T, strict=True))
    if "year" not in own:
        days[known] = sum(x * _IN_DAYS[part] for part, x in own.items())
        return days[codes], Clock(unit="days", parts=tuple(parts))
    if own["year"].min() >= 0 and own["year"].max() < 100:
        own["year"] = full_years(own["year"].astype(int), options) + own["year"] % 1
    for k, i in enumerate(known):
        try:
            days[i] = days_of(_date({part: float(x[k]) for part, x in own.items()}))
        except (ValueError, OverflowError):
            raise refusal(int(i)) from None
    first = None
    if "week" in own:
        years, weeks = own["year"].astype(int), own["week"].astype(int)
        first = first_week(years, weeks, options)
        days[known] = [*map(days_of, week_starts(years, weeks, first))]
    return days[codes], Clock(True, "days", parts=tuple(parts), first_week=first)
