"""Cells to times: numbers, labels such as 'day 3', durations, dates, or several columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, quote
from ..options import Options
from ..table import Table
from .codes import decode
from .dates import date_order, days_of, in_one_span, parse_date
from .numbers import is_missing, parse_numbers
from .parts import combine, date_parts, part_named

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
_TIME_NAME = re.compile(
    rf"(time|date|datetime|timestamp|timepoint|eventdate|{_WORDS})s?([ _.(\[].*)?"
)
_LABELLED = re.compile(
    rf"(?:time|{_WORDS}|[dthwxy]|wk|yr|tp)[ _.]?(-?[0-9]+\.?[0-9]*)"
    rf"|(-?[0-9]+\.?[0-9]*) ?(?:(?:{_WORDS})s?|[dh])",
    re.IGNORECASE,
)
_SHORT_UNITS = {"d": "days", "h": "hours", "hr": "hours", "hrs": "hours", "min": "minutes"}
_SHORT_UNITS |= {"yr": "years", "wk": "weeks"}
_DURATION = re.compile(
    r"(?:(-?[0-9]+) days?,? \+?)?([0-9]+):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]+)?))?"
)
_SENTINEL = re.compile(r"-?9{3,}|-99|-?8{4,}")
_FAR = 3  # times the span of the other samples
_YEARS = 1500, 2200


@dataclass(frozen=True)
class Times:
    values: Array
    """NaN where the cell is empty. Dates are days since 1970."""
    unit: str = ""
    dated: bool = False


def time_columns(table: Table) -> list[int]:
    """Columns whose names suggest a time."""
    found = [
        j
        for j, name in enumerate(table.folded)
        if _TIME_NAME.fullmatch(name) and not _LABELLED.fullmatch(name)
    ]
    return sorted({*found, *date_parts(table), *table.named("quarter|qtr|doy|yday|yr")})


def likely_time(table: Table) -> list[int]:
    """The best of the `time_columns`. Several may be a date's parts, or rivals."""
    timely = time_columns(table)
    plain = [j for j in timely if table.folded[j] in ("time", "date", "eventdate")]
    parts = date_parts(table)
    return (plain if set(plain) - set(parts) else parts) or timely or table.named("t")


def resolve_time(table: Table, options: Options) -> list[int]:
    """The columns named by --time, or else those whose names suggest one time between them."""
    found = [table.require(name) for name in options.time]
    if not found:
        found = likely_time(table)
        if len(found) != 1 and (not found or found != date_parts(table)):
            names = [table.names[j] for j in found] or filter(None, table.names)
            raise InputError(
                f"{table.source}: which column holds the time? Name it with --time: "
                f"{listing(names)}. If the times are in another file, give it with --metadata."
            )
    options.took("time", listing(table.names[j] for j in found))
    return found


def looks_like_time(text: str) -> bool:
    if re.fullmatch(r"-?[0-9]+([.,][0-9]+)?", text) or _LABELLED.fullmatch(text):
        return True
    if re.fullmatch(
        r"(?i)[0-9]{4}[-_ ]?[qwm][0-9]{1,2}|q[1-4][-_ ]?[0-9]{4}", text
    ) or _DURATION.fullmatch(text):
        return True
    return bool(
        re.search(r"[0-9]{2}", text) and (parse_date(text, "dmy") or parse_date(text, "mdy"))
    )


def _unit(table: Table, column: int) -> str:
    """The first that a column's name mentions: 'hours_from_day0' is in hours."""
    name = table.spelt[column]
    found = [(name.index(word), unit) for word, unit in _UNITS.items() if word in name]
    found += [
        (name.index(word), _SHORT_UNITS[word]) for word in name.split() if word in _SHORT_UNITS
    ]
    return min(found)[1] if found else ""


def _labels(texts: Sequence[str], unit: str, place: str) -> tuple[list[float], str] | None:
    """Such as 'day 3', '36:00' or '2019/20'."""
    if all(labels := [_LABELLED.fullmatch(text) for text in texts]):
        words = {re.sub(r"[^a-z]|s$", "", text.casefold()) for text in texts}
        if len(words) > 1:
            raise InputError(f"{place}: the times mix units ({listing(sorted(words))}).")
        return [float(m[1] or m[2]) for m in labels if m], _UNITS.get(words.pop(), unit)
    if all(spans := [_DURATION.fullmatch(text) for text in texts]):
        hours = np.array([m.groups("0") for m in spans if m], float) @ [24, 1, 1 / 60, 1 / 3600]
        return (
            (list(hours / 24), "days") if any(m and m[1] for m in spans) else (list(hours), "hours")
        )
    seasons = [re.fullmatch(r"([0-9]{4})[-/–]([0-9]{2}){1,2}", text) for text in texts]
    if len(texts) > 1 and all(m and (int(m[1]) + 1) % 100 == int(m[2]) for m in seasons):
        return [float(text[:4]) for text in texts], "years"
    return None


def _patterned(
    texts: Sequence[str], place: Callable[[str], str], options: Options
) -> list[datetime]:
    dates, pattern = [], str(options.time_format)
    for text in texts:
        try:
            dates.append(datetime.strptime(text, pattern).replace(tzinfo=None))
        except (ValueError, re.error):
            raise InputError(
                f"{place(text)}: {quote(text)} does not fit --time-format {quote(pattern)}."
            ) from None
    return in_one_span(dates, options) if "%y" in pattern else dates


def _written(
    texts: Sequence[str], odd: Sequence[str], place: Callable[[str], str], options: Options
) -> list[datetime]:
    """`odd` are the likeliest to be at fault."""
    order = date_order(texts, options, place)
    dates = {text: parse_date(text, order) for text in texts}
    for text in [*odd, *texts]:
        if dates[text] is None:
            raise InputError(
                f"{place(text)}: {quote(text)} is not a time like the others. Use numbers "
                "throughout, or dates such as 2024-03-31, or give --time-format."
            )
    found = [date for date in dates.values() if date]
    if not any(re.search("[0-9]{4}", text) for text in texts):
        found = in_one_span(found, options)
    options.explain(
        "times",
        f"Times are dates, such as {quote(texts[-1])} for {found[-1]:%Y-%m-%d}, and count in days; "
        "--date-order or --time-format changes that.",
    )
    return found


def _one_column(table: Table, column: int, options: Options) -> Times:
    unit, (codes, texts) = _unit(table, column), pd.factorize(table.text(column))
    known = np.array([not is_missing(text, options) for text in texts], bool)
    present, numbers = list(texts[known]), parse_numbers(table, [column], options)

    def place(text: str) -> str:
        return table.place(int((texts[codes] == text).argmax()), column)

    def spread(values: Sequence[float]) -> Array:
        every = np.full(len(texts), np.nan)
        every[known] = values
        return every[codes]

    if not present:
        return Times(numbers.values[:, 0], unit)
    counted = unit in ("minutes", "generations") or "second" in table.spelt[column]
    plain = not numbers.bad.any()
    if options.time_format not in (None, "number"):
        dates = _patterned(present, place, options)
        options.explain("times", "Times are dates, as --time-format says.", guessed=False)
    elif not (plain and (counted or options.time_format)) and (
        coded := decode(present, table.spelt[column], place(present[0]), options)
    ):
        code, dates = coded
        options.explain(
            "times",
            f"Times are dates coded as {code}, such as {quote(present[-1])} for "
            f"{dates[-1]:%Y-%m-%d}, and count in days; --time-format number changes that.",
        )
    elif plain:
        named = f", in {unit} by the column's name" if unit else ""
        options.explain("times", f"Times are numbers{named}; --time-format reads dates.", False)
        return Times(numbers.values[:, 0], unit)
    elif labelled := _labels(present, unit, place(present[0])):
        values, unit = labelled
        example = f"{quote(present[-1])} for {values[-1]:g} {unit}".strip()
        options.explain("times", f"Times are labels, such as {example}; --time-format reads dates.")
        return Times(spread(values), unit)
    else:
        odd = texts[codes[numbers.bad[:, 0]]] if np.isfinite(numbers.values).any() else []
        dates = _written(present, list(odd), place, options)
    return Times(spread([*map(days_of, dates)]), "days", True)


def parse_times(table: Table, columns: Sequence[int], options: Options) -> Times:
    if len(columns) == 1:
        return _one_column(table, columns[0], options)
    whole = [j for j in columns if "date" in table.spelt[j] and not part_named(table.names[j])]
    if len(whole) == 1 and len(columns) == 2:  # a date, and a time of day
        date, clock = (_one_column(table, j, options) for j in (*whole, *set(columns) - set(whole)))
        if date.dated and clock.unit == "hours":
            return Times(date.values + clock.values / 24, "days", True)
    days, dated = combine(table, columns, options)
    return Times(days, "days", dated)


def question_outliers(table: Table, column: int, times: Times, options: Options) -> None:
    """One or two times far from all the others are refused if they look like a mark or a slip."""
    moments = np.unique(times.values[np.isfinite(times.values)])
    for low, high in ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2)):
        rest = moments[low : len(moments) - high]
        far = np.setdiff1d(moments, rest)
        if len(rest) < 3 or np.abs(far[:, None] - rest[[0, -1]]).min() <= _FAR * np.ptp(rest):
            continue
        row = int(np.isin(times.values, far).argmax())
        text, years = table.text(column)[row], np.r_[rest[[0, -1]], times.values[row]]
        years = years / 365.25 + 1970 if times.dated else years
        possible = (years >= _YEARS[0]) & (years <= _YEARS[1])
        blank = times.dated and times.values[row] in (0, -25567, -25569)  # 1970, and Excel's zeros
        problem = f"{table.place(row, column)}: {quote(text)} lies far from all the other times."
        slip = _SENTINEL.fullmatch(text) or blank or (possible[:2].all() and not possible[2])
        if slip and not options.time_format:
            # --na marks values too, so it is no advice for what could be one.
            mark = f", or give --na={text} if it marks an unknown time" * (
                text[0] == "-" or len(text) > 3
            )
            raise InputError(f"{problem} Correct it{mark}. If it is right, give --time-format.")
        if len(rest) > 3 * len(far):
            options.notice(f"{problem} It was kept; check it.")
        return
