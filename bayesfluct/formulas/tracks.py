"""A covariate through time.

A *track* is a step function for one community. Each value holds over the interval that ends at its
time, and the first also over all the time before.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, plural, quote, unknown
from ..data.abundances import Abundances, last_times
from ..data.covariates import COMMUNITY, END, START, is_known, is_text
from ..data.table import fold


class Track(NamedTuple):
    times: Array
    values: Array

    @classmethod
    def constant(cls, value: object) -> "Track":
        return cls(
            np.array([np.inf]), np.array([value], object if isinstance(value, str) else float)
        )

    @classmethod
    def of_windows(cls, windows: Array) -> "Track":
        times = np.unique(np.r_[windows[:, START], windows[:, END], np.inf])
        begun, over = (np.searchsorted(np.sort(windows[:, k]), times) for k in (START, END))
        return cls(times, (begun > over).astype(float))

    def at(self, times: Array) -> Array:
        return self.values[np.searchsorted(self.times, times)]

    def then(self, moment: float, other: "Track") -> "Track":
        """This one up to `moment`, and the `other` after it."""
        early, late = np.r_[self.times[self.times < moment], moment], other.times > moment
        return Track(
            np.r_[early, other.times[late]], np.concatenate([self.at(early), other.values[late]])
        )


Tracks = dict[str, list[Track | None]]
"""For each covariate and community; None where nothing is known."""


def find(name: str, known: Iterable[str]) -> str | None:
    """Exactly, or else in another letter case."""
    alike = [own for own in known if fold(own) == fold(name)]
    return name if name in alike else next(iter(alike), None)


def is_clock(name: str, data: Abundances) -> bool:
    own = data.covariates
    return fold(name) in ("time", fold(own.clock)) and not find(name, [*own.columns, *own.events])


def no_such(name: str, data: Abundances) -> InputError:
    if find(name, data.species):
        return InputError(
            f"{quote(name)} was read as a species. To use it in a formula, read the table with "
            f"--covariate {quote(name)}."
        )
    own = data.covariates
    known = [*own.events, *own.columns, *data.community_traits, *data.species_traits]
    return InputError(
        f"{unknown('covariate, event or trait', name, known)} One in another file needs "
        "--metadata, --events or --taxonomy; in a long table it must be the same throughout a "
        "sample or a species."
    )


def _filled(times: Array, values: Array, smooth: bool, last: float) -> Track | None:
    """Missing values are filled up to the `last` sample, or the last known value if it is later."""
    known = is_known(values)
    if not known.any():
        return None
    wanted = np.union1d(times[times <= max(last, times[known][-1])], [last])
    if smooth:
        return Track(wanted, np.interp(wanted, times[known], values[known]))
    latest = np.searchsorted(times[known], wanted, side="right") - 1
    return Track(wanted, values[known][np.maximum(latest, 0)])


def event_tracks(windows: Array, count: int) -> list[Track | None]:
    windows = windows[np.argsort(windows[:, COMMUNITY], kind="stable")]
    ends = np.searchsorted(windows[:, COMMUNITY], np.arange(count + 1))
    return [Track.of_windows(windows[slice(*own)]) for own in pairwise(ends)]


def tracks_of(
    data: Abundances, name: str, category: bool, notices: list[str]
) -> list[Track | None] | None:
    """None if the table has no such covariate. Numbers may be marked as a `category`."""
    own, count = data.covariates, len(data.communities)
    if event := find(name, own.events):
        return event_tracks(own.events[event], count)
    if not (column := find(name, own.columns)):
        if not (trait := find(name, data.community_traits)):
            return None
        values = typed(data.community_traits[trait])
        return [
            Track.constant(x) if ok else None
            for x, ok in zip(values, is_known(values), strict=True)
        ]
    values, lasts = own.columns[column], last_times(data)
    known = is_known(values)
    smooth = not (category or is_text(values) or len(np.unique(values[known])) <= 2)
    if gaps := int((~known & (own.time <= lasts[own.community])).sum()):
        rule = "interpolated in time" if smooth else "taken as the last known one"
        notices.append(
            f"{quote(column)} lacks {gaps:,} of {plural(len(values), 'value')}. Each was {rule}, "
            "or at a community's ends as the nearest."
        )
    ends = np.searchsorted(own.community, np.arange(count + 1))
    parts = (slice(*pair) for pair in pairwise(ends))
    return [
        _filled(own.time[part], values[part], smooth, last)
        for part, last in zip(parts, lasts, strict=True)
    ]


def typed(texts: Array) -> Array:
    """A trait's texts as numbers, if all that are not missing are numbers."""
    blank = (
        pd.Series(texts, dtype=object)
        .str.casefold()
        .isin(["", "na", "n/a", "nan", "null"])
        .to_numpy()
    )
    numbers = pd.to_numeric(np.where(blank, np.nan, texts), errors="coerce").astype(float)
    return numbers if np.isfinite(numbers[~blank]).all() else np.where(blank, "", texts)


def require_everywhere(tracks: Tracks, data: Abundances, fix: str) -> None:
    for name, own in tracks.items():
        if lacking := [home for home, x in zip(data.communities, own, strict=True) if x is None]:
            raise InputError(f"{quote(name)} has no value in {listing(lacking, 3)}. {fix}")
