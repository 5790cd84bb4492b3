"""Cells to times: numbers, labels such as 'day 3', durations, dates, or several columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote
from ..conventions import Clock
from ..options import Options
from ..table import Table
from .codes import decode
from .dates import date_order, in_one_span, parse_date, range_start
from .numbers import is_missing, parse_numbers
from .parts import date_parts, from_parts, part_named
from .zones import on_clock, zone_of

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
_LETTERS = _SHORT_UNITS | {"w": "weeks", "y": "years"}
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
    unit: str
    """That which the table spells out. The clock's may also rest on a letter, as in 'w3'."""
    clock: Clock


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


def are_serials(times: Array) -> bool:
    """Whether numbers could be a spreadsheet's dates, from 1954 to 2064."""
    return not ((times < 20_000) | (times > 60_000)).any()


def unit_in(name: str) -> str:
    """The first that a name's `words` mention: 'hours from day0' is in hours."""
    found = [(name.index(word), unit) for word, unit in _UNITS.items() if word in name]
    found += [
        (name.index(word), _SHORT_UNITS[word]) for word in name.split() if word in _SHORT_UNITS
    ]
    return min(found)[1] if found else ""


def _labels(texts: Sequence[str], place: str, options: Options) -> tuple[list[float], str] | None:
    """Such as 'day 3', '36:00' or '2019/20'; and the word or letter for their unit."""
    if all(labels := [_LABELLED.fullmatch(text) for text in texts]):
        words = {re.sub(r"[^a-z]|s$", "", text.casefold()) for text in texts}
        if len(words) > 1:
            raise InputError(f"{place}: the times mix units ({listing(sorted(words))}).")
        return [float(m[1] or m[2]) for m in labels if m], words.pop()
    if all(spans := [_DURATION.fullmatch(text) for text in texts]):
        hours = np.array([m.groups("0") for m in spans if m], float) @ [24, 1, 1 / 60, 1 / 3600]
        in_days = any(m and m[1] for m in spans)
        return (list(hours / 24), "day") if in_days else (list(hours), "hour")
    seasons = [re.fullmatch(r"([0-9]{4})[-/–]([0-9]{2}){1,2}", text) for text in texts]
    like = options.like.clock
    enough = (len(texts) > 1 and not like.dated) or like.unit == "years"
    if enough and all(m and (int(m[1]) + 1) % 100 == int(m[2]) for m in seasons):
        return [float(text[:4]) for text in texts], "year"
    return None


def _patterned(
    texts: Sequence[str], place: Callable[[str], str], options: Options
) -> list[datetime]:
    dates, pattern = [], str(options.time_format)
    for text in texts:
        try:
            dates.append(datetime.strptime(text, pattern))
        except (ValueError, re.error):
            raise InputError(
                f"{place(text)}: {quote(text)} does not fit --time-format {quote(pattern)}."
            ) from None
    return in_one_span(dates, options) if "%y" in pattern else dates


def _written(
    texts: Sequence[str], odd: Sequence[str], place: Callable[[str], str], options: Options
) -> tuple[list[datetime], str]:
    """With the order of their day and month. `odd` are the likeliest to be at fault."""
    order = date_order(texts, options.date_order or options.like.clock.order, place)
    dates = {text: parse_date(text, order or "dmy") for text in texts}
    for text in [*odd, *texts]:
        if dates[text] is None:
            raise InputError(
                f"{place(text)}: {quote(text)} is not a time like the others. Use numbers "
                "throughout, or dates such as 2024-03-31, or give --time-format."
                + f" The table's dates are in the order {order}."
                * bool(options.like.clock.order)
            )
    found = [date for date in dates.values() if date]
    if not any(re.search("[0-9]{4}", text) for text in texts):
        found = in_one_span(found, options)
    if ranges := [text for text in texts if range_start(text)]:
        options.notice(
            f"Took {plural(len(ranges), 'range')} of dates by the start, such as "
            f"{quote(ranges[0])}."
        )
    options.explain(
        "times",
        f"Times are dates, such as {quote(texts[-1])} for {found[-1]:%Y-%m-%d}, and count in days; "
        "--date-order or --time-format changes that.",
    )
    return found, order


def _one_column(table: Table, column: int, options: Options) -> Times:
    unit, (codes, texts) = unit_in(table.spelt[column]), pd.factorize(table.text(column))
    known = np.array([not is_missing(text, options) for text in texts], bool)
    present, numbers = list(texts[known]), parse_numbers(table, [column], options)

    def place(text: str) -> str:
        return table.place(int((texts[codes] == text).argmax()), column)

    def spread(values: Sequence[float] | Array) -> Array:
        every = np.full(len(texts), np.nan)
        every[known] = values
        return every[codes]

    if not present:
        return Times(numbers.values[:, 0], unit, Clock(unit=unit))
    counted = unit in ("minutes", "generations") or "second" in table.spelt[column]
    plain, clock = not numbers.bad.any(), Clock(True, "days")
    if options.time_format not in (None, "number"):
        dates = _patterned(present, place, options)
        clock = replace(clock, pattern=str(options.time_format))
        options.explain("times", "Times are dates, as --time-format says.", guessed=False)
    elif not (plain and (counted or options.time_format)) and (
        coded := decode(present, table.spelt[column], place(present[0]), options)
    ):
        dates, clock = coded.dates, replace(clock, code=coded.name, first_week=coded.first_week)
        options.explain(
            "times",
            f"Times are dates coded as {coded.name}, such as {quote(present[-1])} for "
            f"{dates[-1]:%Y-%m-%d}, and count in days; --time-format number changes that.",
        )
    elif plain:
        if (
            "date" in table.spelt[column]
            and not options.time_format
            and are_serials(numbers.values)
        ):
            options.notice(
                f"{quote(table.names[column])} in {table.source} looks like a spreadsheet's day "
                "numbers, and was read as numbers. For dates in the results, format it as dates."
            )
        named = f", in {unit} by the column's name" if unit else ""
        options.explain("times", f"Times are numbers{named}; --time-format reads dates.", False)
        return Times(numbers.values[:, 0], unit, Clock(unit=unit))
    elif labelled := _labels(present, place(present[0]), options):
        values, word = labelled
        unit = _UNITS.get(word, unit)
        example = f"{quote(present[-1])} for {values[-1]:g} {unit}".strip()
        options.explain("times", f"Times are labels, such as {example}; --time-format reads dates.")
        return Times(spread(values), unit, Clock(unit=_LETTERS.get(word, unit)))
    else:
        odd = texts[codes[numbers.bad[:, 0]]] if np.isfinite(numbers.values).any() else []
        dates, order = _written(present, list(odd), place, options)
        clock = replace(clock, order=order)
    own, like = zone_of(dates), options.like.clock
    if own.offsets and not like.dated:
        how = "as written" if own.common is None else f"at UTC{24 * own.common:+g} throughout"
        options.explain("zone", f"Times state a zone, and are taken {how}.", guessed=False)
    elif own.offsets and not like.zone.offsets:
        options.notice(
            f"The times of {table.source} state a zone and the table's do not, so they were taken "
            "as written."
        )
    days = on_clock(dates, like.zone if like.dated else own, own=not like.dated)
    return Times(spread(days), "days", replace(clock, zone=own))


def _several_columns(
    table: Table, columns: Sequence[int], guessed: bool, options: Options
) -> Times:
    whole = [j for j in columns if "date" in table.spelt[j] and not part_named(table.names[j])]
    if len(whole) == 1 and len(columns) == 2:  # a date, and a time of day
        date, hour = (_one_column(table, j, options) for j in (*whole, *set(columns) - set(whole)))
        if date.clock.dated and hour.unit == "hours":
            return replace(date, values=date.values + hour.values / 24)
    days, clock = from_parts(table, columns, guessed, options)
    return Times(days, "days", clock)


def parse_times(
    table: Table, columns: Sequence[int], options: Options, guessed: bool = False
) -> Times:
    """`guessed` says that the user did not name the columns."""
    if len(columns) == 1:
        times = _one_column(table, columns[0], options)
    else:
        times = _several_columns(table, columns, guessed, options)
    known = times.values[np.isfinite(times.values)]
    year = int(1970 + (known.min() + known.max()) / 2 / 365.25) if times.clock.dated else 0
    names = tuple(table.names[j] for j in columns)
    return replace(times, clock=replace(times.clock, columns=names, year=year))


def _question_outliers(table: Table, column: int, times: Times, options: Options) -> None:
    """One or two times far from all the others are refused if they look like a mark or a slip."""
    moments = np.unique(times.values[np.isfinite(times.values)])
    for low, high in ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2)):
        rest = moments[low : len(moments) - high]
        far = np.setdiff1d(moments, rest)
        if len(rest) < 3 or np.abs(far[:, None] - rest[[0, -1]]).min() <= _FAR * np.ptp(rest):
            continue
        row = int(np.isin(times.values, far).argmax())
        text, years = table.text(column)[row], np.r_[rest[[0, -1]], times.values[row]]
        years = years / 365.25 + 1970 if times.clock.dated else years
        possible = (years >= _YEARS[0]) & (years <= _YEARS[1])
        blank = times.clock.dated and times.values[row] in (
            0,
            -25567,
            -25569,
        )  # 1970, and Excel's zeros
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


def read_times(table: Table, names: Sequence[str], guessed: bool, options: Options) -> Times:
    """The times of a table of abundances, which are checked for marks and slips."""
    columns = [*map(table.require, names)]
    times = parse_times(table, columns, options, guessed)
    _question_outliers(table, columns[0], times, options)
    return times


def since(days: Array, start: float) -> Array:
    """Days from `start`, to the millisecond."""
    return np.round((days - start) * 864e5) / 864e5
