"""A file of events: each row is a window of time in which a treatment was on."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote
from ..abundances import Abundances, name_time
from ..cells.parts import part_named
from ..cells.times import unit_in
from ..formats.sources import open_table
from ..options import Options
from ..table import Table, fold, lookalikes
from .moments import from_origin, like_table, read_moments
from .whom import concerned

_NAMES = ("name", "event", "perturbation", "treatment")
_ENDS = {"start": "start|from|begin", "end": "end|to|stop|until"}


def _end_columns(table: Table, role: str) -> dict[int, str]:
    """The columns of a window's start or end, each with the rest of its name, such as 'year'."""
    found = {}
    for j in table.named(rf"({_ENDS[role]})( .+)?|.+ ({_ENDS[role]})"):
        rest = re.sub(rf"^({_ENDS[role]})\b|\b({_ENDS[role]})$", "", table.spelt[j]).strip()
        if re.fullmatch("|time|date|date ?time", rest) or part_named(rest):
            found[j] = rest
    parts = {j: rest for j, rest in found.items() if part_named(rest)}
    whole = {j: rest for j, rest in found.items() if j not in parts}
    if sorted(whole.values()) == ["date", "time"]:
        return whole
    return dict([min(whole.items(), key=lambda pair: pair[1])]) if whole else parts


def has_windows(table: Table) -> bool:
    return table.choose(None, _NAMES) is not None and bool(_end_columns(table, "start"))


def _times(table: Table, start: dict[int, str], end: dict[int, str], options: Options) -> Array:
    """(start or end, row). They are read together if they can be: either may prove an order."""
    if (
        len(start) == len(end) == 1
        and len({unit_in(table.spelt[j]) for j in (*start, *end)} - {""}) <= 1
    ):
        both = replace(
            table,
            names=[" or ".join(table.names[j] for j in (*start, *end))],
            cells=pd.DataFrame({0: np.r_[table.text(*start), table.text(*end)]}, dtype=object),
            places=np.tile(table.places, 2),
        )
        return read_moments(both, [0], options).reshape(2, -1)
    each = [
        replace(table.keep([*own]), names=[*own.values()]) if len(own) > 1 else table.keep([*own])
        for own in (start, end)
    ]
    return np.array([read_moments(own, range(len(own.names)), options) for own in each])


def read_windows(table: Table, data: Abundances, options: Options) -> dict[str, Array]:
    """For each event, rows of community, start and end. An empty end is never reached."""
    name, start, end = table.choose(None, _NAMES), *(_end_columns(table, role) for role in _ENDS)
    if name is None or not start or not end:
        raise InputError(
            f"{table.source} needs the columns name, start and end, and may have one for the "
            f"community. It has {listing(filter(None, table.names))}."
        )
    names, times = table.text(name), from_origin(_times(table, start, end, options), data.origin).T
    if open_ended := int(np.isnan(times[:, 1]).sum()):
        options.notice(f"{plural(open_ended, 'window')} with no end in {table.source} never ends.")
    times[np.isnan(times[:, 1]), 1] = np.inf
    faults = (
        (name, names == "", "the event has no name."),
        (min(start), np.isnan(times[:, 0]), "the event has no start."),
        (
            min(end),
            times[:, 1] <= times[:, 0],
            "the end must be later than the start, as a window "
            "runs from one moment to another. An event of one day ends on the next.",
        ),
    )
    for column, wrong, problem in faults:
        if wrong.any():
            raise InputError(f"{table.place(int(wrong.argmax()), column)}: {problem}")
    if alike := lookalikes(pd.unique(names)):
        raise InputError(
            f"{table.source}: the events {listing(alike)} look alike. Spell them the same."
        )
    used = [name, *start, *end]
    spare = [j for j in range(len(table.names)) if j not in used]
    about, whom = concerned(table, spare, data, options)
    for trait, texts in data.community_traits.items():
        if fold(trait) == table.folded[name] and about.all() and set(names) & set(texts):
            options.notice(
                f"{quote(trait)} of {table.source} names the events, so every community gets them. "
                f"To give each only to those with that {quote(trait)}, add a column 'name'."
            )
    columns = listing(table.names[j] for j in used)
    options.explain("windows", f"Events are read from {columns} of {table.source}. {whom}")
    rows, homes = np.nonzero(about)
    windows = np.c_[homes, times[rows]]
    return {event: windows[names[rows] == event] for event in pd.unique(names)}


def _question_untouched(name: str, windows: Array, data: Abundances, options: Options) -> None:
    if not len(windows):
        options.notice(f"The event {quote(name)} is given to no community that has samples.")
        return
    keys, (homes, starts, ends) = data.sample_community + 1j * data.sample_time, windows.T
    last = data.sample_time.max()
    before, within = (
        keys.searchsorted(homes + 1j * np.fmin(x, last), "right") for x in (starts, ends)
    )
    if (empty := before == within).any():
        k, count = int(empty.argmax()), plural(len(windows), "window")
        where = f" in {quote(data.communities[int(homes[k])])}" * (len(data.communities) > 1)
        options.notice(
            f"No sample lies within {'any' if empty.all() else f'{empty.sum():,}'} of the {count} "
            f"of the event {quote(name)}, such as that after {name_time(data, starts[k])}{where}. "
            f"The samples run from {name_time(data, data.sample_time.min())} to "
            f"{name_time(data, last)}."
        )


def _frame_of(events: Any) -> pd.DataFrame:
    try:
        frame = pd.DataFrame(events)
        return frame.rename(columns=dict(enumerate(("name", "start", "end", "community"))))
    except ValueError:
        raise InputError("events takes a table, or rows such as [('drug', 10, 17)].") from None


def with_events(data: Abundances, events: Any, options: Options) -> Abundances:
    if isinstance(events, list | tuple | Mapping):
        events = _frame_of(events)
    options = like_table(data, options)
    windows = read_windows(open_table(events, options, "events"), data, options)
    if both := [name for name in windows if fold(name) in map(fold, data.covariates.columns)]:
        raise InputError(f"{listing(both)} is both a column and an event. Rename one of them.")
    for name, own in windows.items():
        _question_untouched(name, own, data, options)
    return replace(data, covariates=replace(data.covariates, events=windows))
