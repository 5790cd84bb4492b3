"""Tables that say what happens when: events with their windows, and whom each row is about."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote
from ..abundances import Abundances
from ..options import Options
from ..table import Table, fold, lookalikes
from .records import read_moments
from .roles import COMMUNITY

_NAMES = {
    "name": ("name", "event", "perturbation", "treatment"),
    "start": ("start", "from", "begin", "start time", "start date", "start day"),
    "end": ("end", "to", "stop", "until", "end time", "end date", "end day"),
}
_WHO = re.compile(r"(treatment |study )?(arm|group|cohort|cage|sex|condition)")


def has_windows(table: Table) -> bool:
    return all(table.choose(None, _NAMES[role]) is not None for role in ("name", "start"))


def concerned(table: Table, spare: Collection[int], data: Abundances, options: Options) -> Array:
    """Whether each row is about each community: all, or those that its `spare` columns name."""
    traits = {fold(name): texts for name, texts in data.community_traits.items()}
    about, likely = np.ones((len(table), len(data.communities)), bool), table.named(COMMUNITY)
    for j in spare:
        texts, own = table.text(j), traits.get(table.folded[j])
        named = set(texts) - {""}
        if own is None and (j in likely or table.folded[j] == "community"):
            own = data.communities
        if own is None:  # under another name
            own = next((x for x in (data.communities, *traits.values()) if named & set(x)), None)
        column = f"{quote(table.names[j])} of {table.source}"
        unnamed = own is data.communities and list(own) == ["all"] and named - {"all"}
        if unnamed or (own is None and _WHO.fullmatch(table.spelt[j])):
            raise InputError(
                f"{column} holds {listing(sorted(named), 3)}, but the abundances do not say which "
                "of those they are of. Give them such a column, or name it with --community."
            )
        if own is None:
            options.notice(f"{column} was not used, so it limits no row to some communities.")
            continue
        if strangers := sorted(named - set(own)):
            options.notice(f"In {column}, but without abundances: {listing(strangers)}.")
        if named and (blank := int((texts == "").sum())):
            options.notice(f"{column} is empty in {plural(blank, 'row')}, which is taken as all.")
        about &= (texts[:, None] == own) | (texts == "")[:, None]
    return about


def read_windows(table: Table, data: Abundances, options: Options) -> dict[str, Array]:
    """For each event, rows of community, start and end. An empty end is never reached."""
    found = [table.choose(None, names) for names in _NAMES.values()]
    if None in found:
        raise InputError(
            f"{table.source} needs the columns name, start and end, and may have one for the "
            f"community. It has {listing(filter(None, table.names))}."
        )
    name, start, end = (j for j in found if j is not None)
    names, times = table.text(name), read_moments(table, [start, end], data.origin, options)
    if open_ended := int(np.isnan(times[:, 1]).sum()):
        options.notice(f"{plural(open_ended, 'window')} with no end in {table.source} never ends.")
    times[np.isnan(times[:, 1]), 1] = np.inf
    faults = (
        (name, names == "", "the event has no name."),
        (start, np.isnan(times[:, 0]), "the event has no start."),
        (
            end,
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
    spare = [j for j, own in enumerate(table.names) if own and j not in found]
    rows, homes = np.nonzero(concerned(table, spare, data, options))
    windows = np.c_[homes, times[rows]]
    return {event: windows[names[rows] == event] for event in pd.unique(names)}
