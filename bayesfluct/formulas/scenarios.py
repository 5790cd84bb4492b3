"""The covariates' future: what the table knows of it, and what a scenario puts in its place."""

import numbers
import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, log, quote, unknown
from ..data.abundances import Abundances, last_times, name_time
from ..data.cells.records import read_column
from ..data.covariates import is_known, is_text
from ..data.forcing import Forcing
from ..data.formats.sources import open_table
from ..data.options import Options
from ..data.sides.events import has_windows, read_windows
from ..data.sides.moments import from_origin, like_table, read_moments, time_columns_like
from ..data.sides.whom import concerned, names_whom
from ..data.table import Table
from .coding import Coding
from .level import make_forcing, sample_times, tracks_for
from .parsing import LEVEL
from .tracks import Track, Tracks, event_tracks, find, require_everywhere, typed

_FAR = 3.0  # a regressor's scales from its mean: six sds


def _constant(name: str, value: Any) -> Track:
    own = typed(np.array([value.strip()], object))[0] if isinstance(value, str) else value
    if not (isinstance(own, str | numbers.Real | np.bool_) and own == own and own != ""):
        raise InputError(f"The future of {quote(name)} is {value!r}. Give a number or a category.")
    return Track.constant(own)


def _covariate_columns(
    table: Table, clocks: list[int], data: Abundances, names: list[str]
) -> dict[str, int]:
    """Beside another covariate, a column such as 'arm' says whose it is, unless another does."""
    columns = {name: j for name in names if (j := table.find(name)) is not None}
    whom = [j for j, name in enumerate(table.names) if names_whom(name) and j not in clocks]
    others = {
        name: j
        for name, j in columns.items()
        if j not in whom or not find(name, data.community_traits)
    }
    return others if others and set(whom) <= set(columns.values()) else columns


def _from_rows(table: Table, data: Abundances, names: list[str], options: Options) -> Tracks:
    clocks = time_columns_like(table, options.like.clock)
    columns = _covariate_columns(table, clocks, data, names)
    if not clocks or not columns:
        raise InputError(
            f"{table.source} is no scenario: it needs the columns name, start and end; or time and "
            f"any of {listing(names)}. It has {listing(filter(None, table.names))}."
        )
    times = from_origin(read_moments(table, clocks, options), data.origin)
    if np.isnan(times).any():
        raise InputError(f"{table.place(int(np.isnan(times).argmax()), clocks[0])}: no time.")
    spare = [j for j in range(len(table.names)) if j not in (*clocks, *columns.values())]
    (about, whom), found = concerned(table, spare, data, options), {}
    when = listing(table.names[j] for j in clocks)
    text = f"{table.source} gives {listing(columns)} at the times in {when}. {whom}"
    options.explain("future", text)
    for name, j in columns.items():
        values, each = read_column(table, j, options), list[Track | None]()
        if gaps := int((~is_known(values)).sum()):
            options.notice(
                f"In {table.source}, {gaps:,} rows lack {quote(name)}, and take its next value."
            )
        for rows in (np.flatnonzero(own & is_known(values)) for own in about.T):
            moments, first, codes = np.unique(times[rows], return_index=True, return_inverse=True)
            if (clash := values[rows] != values[rows][first][codes]).any():
                raise InputError(
                    f"{table.place(rows[clash.argmax()], j)}: another row gives another value for "
                    "that time. If they are of different subjects, name those in a column "
                    "'community'."
                )
            each.append(Track(moments, values[rows][first]) if len(rows) else None)
        found[name] = each
    return found


def _read(future: Any, data: Abundances, names: list[str], accounts: list[str]) -> Tracks:
    """It adds to `accounts` how each table was read."""
    count = len(data.communities)
    if isinstance(future, list | tuple) and not (
        future and all(isinstance(x, Mapping) and "start" in x for x in future)
    ):
        parts = [pair for part in future for pair in _read(part, data, names, accounts).items()]
        if twice := [name for name, n in Counter(name for name, _ in parts).items() if n > 1]:
            raise InputError(f"The future of {listing(twice)} is given twice. Put it in one table.")
        return dict(parts)
    if isinstance(future, str) and "=" in future and not os.path.exists(future):
        future = dict([future.split("=", 1)])
    if isinstance(future, Mapping) and not any(map(np.ndim, future.values())):
        for name in future:
            if not find(name, names):
                raise unknown("covariate of the fit's level called", name, names)
        return {str(find(k, names)): [_constant(k, x)] * count for k, x in future.items()}
    if isinstance(future, Mapping | list | tuple):
        try:
            future = pd.DataFrame(future)
        except ValueError as error:
            raise InputError(f"The future is not a table: {error}.") from None
    options = like_table(data, Options())
    table = open_table(future, options, "future")
    if has_windows(table):
        windows = read_windows(table, data, options)
        found = {n: event_tracks(windows[own], count) for n in names if (own := find(n, windows))}
        if not found:
            raise unknown("covariate of the fit's level called", next(iter(windows), ""), names)
        if spare := [name for name in windows if not find(name, names)]:
            options.notice(f"Not in the fit's formula, so without effect: {listing(spare)}.")
    else:
        found = _from_rows(table, data, names, options)
    accounts += options.notes.account.values()
    for notice in (*options.notes.account.values(), *options.notes.notices):
        log.warning(notice)
    return found


def _require_future(tracks: Tracks, data: Abundances, ends: Array, accounts: list[str]) -> None:
    short = {
        name: (home, track.times[-1], track.values[-1])
        for name, each in tracks.items()
        for home, track in enumerate(each)
        if track and track.times[-1] < ends[home]
    }
    if short:
        name, (home, known, value) = next(iter(short.items()))
        example = quote(f"{name}={value}" if isinstance(value, str) else f"{name}={value:.4g}")
        where = f" in {quote(data.communities[home])}" * (len(data.communities) > 1)
        raise InputError(
            f"This needs the future of {listing(short)}: {quote(name)} is known up to "
            f"{name_time(data, known)}{where}, and needed up to {name_time(data, ends[home])}. "
            f"Give --future a constant such as {example}, a table of events, or a table of times "
            "and values, each of which holds up to its time."
            + "".join(f" {text}" for text in accounts)
        )


def _switches(coding: Coding) -> dict[str, float]:
    """The numbers that were on or off in the fit, each with its value when off."""
    return {
        part.column: part.centre + (own.centre if len(own.parts) == 1 else 0)
        for own in coding.of(LEVEL)[::-1]
        for part in own.parts
        if own.switch
        and part.category is None
        and not (part.function or part.period)
        and part.unit == 1
    }


def _spliced(own: Track | None, scenario: Track, last: float, off: float | None) -> Track:
    """A scenario is about the future, so it does not switch a treatment on in the past."""
    if own is None and (scenario.times[0] <= last or off is None):
        return scenario
    return (own or Track.constant(off)).then(last, scenario)


def _at_rest(track: Track, off: float | None) -> bool:
    """Whether a covariate never changed, or is a treatment that is over."""
    return len(set(track.values)) == 1 or track.values[-1] == off


def _question(name: str, scenario: list[Track | None], lasts: Array, coding: Coding) -> None:
    known = [(track, last) for track, last in zip(scenario, lasts, strict=True) if track]
    ahead = np.concatenate([track.values[track.times > last] for track, last in known] or [[]])
    if is_text(ahead) or not len(ahead):
        return
    if not ahead.any() and any(track.values.any() for track, _ in known):
        log.warning(
            f"{quote(name)} is over by the last sample. Times are the table's, not from now."
        )
    for own in (x for x in coding.of(LEVEL) if [part.column for part in x.parts] == [name]):
        scaled = own.of({name: ahead})
        if (far := np.abs(scaled - 0.5 * own.switch) > (0.501 if own.switch else _FAR)).any():
            log.warning(f"{quote(name)} at {ahead[far][0]:g} is far beyond what was fitted.")


def forcing_ahead(data: Abundances, coding: Coding, future: Any, ahead: Array) -> Forcing | None:
    """Through the table's samples, and on through the times `ahead` (community, step)."""
    if future is not None and not coding.of(LEVEL):
        raise InputError("The fit has no formula for the level, so --future would do nothing.")
    if not coding.moves_level:
        return None
    notices: list[str] = []
    tracks, lasts, ends = tracks_for(data, coding, notices), last_times(data), ahead.max(axis=1)
    accounts: list[str] = []
    given = {} if future is None else _read(future, data, list(tracks), accounts)
    off = _switches(coding)
    for name, each in tracks.items():
        scenarios = given.get(name, [None] * len(each))
        _question(name, scenarios, lasts, coding)
        if any(
            x and not own and x.times[0] > t
            for own, x, t in zip(each, scenarios, lasts, strict=True)
        ):
            past = f"{off[name]:g}" if name in off else "its first value in the future"
            log.warning(
                f"The table lacks {quote(name)}, so up to its last sample that is taken as {past}."
            )
        elif name not in given and find(name, data.covariates.events):
            notices.append(
                f"{quote(name)} has no window beyond those listed; --future adds others."
            )
        held = []
        for home, (track, scenario) in enumerate(zip(each, scenarios, strict=True)):
            if track and not scenario and name in coding.steady:
                scenario = Track.constant(track.values[-1])
            elif track and not scenario and name in given and _at_rest(track, off.get(name)):
                held += [data.communities[home]] * bool(track.times[-1] < ends[home])
                track = Track(np.r_[track.times[:-1], np.inf], track.values)
            if scenario:
                track = _spliced(track, scenario, lasts[home], off.get(name))
            if track and 0 < ends[home] - track.times[-1] < 1e-9 * (ends[home] - lasts[home]):
                track = Track(np.r_[track.times[:-1], ends[home]], track.values)  # rounding error
            each[home] = track
        if held:
            log.warning(
                f"The future gives no {quote(name)} for {listing(held)}, where it stays as it "
                "last was."
            )
    for notice in notices:
        log.info(notice)
    require_everywhere(tracks, data, "Give it in the table, with --events, or with --future.")
    _require_future(tracks, data, ends, accounts)
    moments = [np.union1d(*pair) for pair in zip(sample_times(data), ahead, strict=True)]
    return make_forcing(data, coding, tracks, moments)
