"""What each series did around the spells for which a two-valued term was on. No model is used."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from .._arrays import Array, offsets_of, run_sums, runs
from .design import Design
from .forcing import Forcing

BEFORE = 3  # samples, whose mean is the former abundance
NEAR = 2.0  # the factor within which a series is where it was
UNSETTLED = 10  # samples of a spell, in which any value may be the treatment's doing


class Episodes(NamedTuple):
    """A series' passages through a spell, with samples before its start and after."""

    series: Array
    first: Array
    """Whether the term had never been on before."""
    former: Array
    """The abundance before it."""
    start: Array
    end: Array
    """Its time; infinite if the term is still on at the last sample."""
    during: Array
    """The first point after the start."""
    after: Array
    """The first point at or after the end."""
    stop: Array
    """The first point after the next spell's start, or the end of the series."""


def _spells(forcing: Forcing, term: int) -> tuple[Array, Array, Array]:
    """The community, start and end of each."""
    on, home = forcing.column(term) > 0.5, forcing.community
    opens, closes = np.diff(home, prepend=-1) > 0, np.diff(home, append=np.inf) > 0
    first = np.flatnonzero(on & (opens | ~np.roll(on, 1)))
    last = np.flatnonzero(on & (closes | ~np.roll(on, -1)))
    start = np.where(opens[first], -np.inf, forcing.end[first - 1])
    return home[first], start, np.where(closes[last], np.inf, forcing.end[last])


def unsettled(forcing: Forcing, terms: Iterable[int], community: Array, time: Array) -> Array:
    """Which samples are among the first `UNSETTLED` of a spell, or the first after its end.

    They are given once each, in order of community and time.
    """
    keys, found = community + 1j * time, np.zeros(len(time), bool)
    for term in terms:
        home, start, end = _spells(forcing, term)
        stop = np.searchsorted(community, home, "right")
        first, after = (
            keys.searchsorted(home + 1j * np.clip(x, -1e300, 1e300), "right") for x in (start, end)
        )
        found[runs(first, np.minimum(after - first, UNSETTLED) * np.isfinite(start))] = True
        found[after[(after < stop) & (after > np.searchsorted(community, home))]] = True
    return found


def episodes(design: Design, term: int) -> Episodes:
    """`term` counts back from the level's last, which is −1."""
    assert design.forcing
    series, (home, start, end) = design.series, _spells(design.forcing, term)
    follows = np.diff(home, prepend=-1) == 0
    since = np.where(follows, np.roll(end, 1), -np.inf)
    until = np.where(np.roll(follows, -1), np.roll(start, -1), np.inf)
    low, high = (np.searchsorted(home, series.community, side) for side in ("left", "right"))
    owner, spell = np.repeat(np.arange(len(series)), high - low), runs(low, high - low)
    keys = series.owner + 1j * series.time  # complex numbers sort by their real part first

    def past(times: Array, side: Literal["left", "right"] = "right") -> Array:
        wanted = owner.astype(complex)
        wanted.imag = times[spell]
        return keys.searchsorted(wanted, side)

    during = past(start)
    sizes = np.minimum(during - past(since), BEFORE)
    former = run_sums(series.value[runs(during - sizes, sizes)], offsets_of(sizes))
    former /= np.maximum(sizes, 1)
    found = (
        owner,
        ~follows[spell],
        former,
        start[spell],
        end[spell],
        during,
        past(end, "left"),
        past(until),
    )
    passes = (sizes > 0) & (during < series.offsets[owner + 1])
    return Episodes(*(column[passes] for column in found))


def return_times(design: Design, own: Episodes, fell: Array) -> Array:
    """From each episode's end to the first sample that is back; infinite if none is.

    `fell` says, for each group, from which side. The time is NaN where there is nothing to judge:
    the series was not seen to leave, no sample follows, or an earlier spell may have moved it.
    """
    series, sizes = design.series, own.stop - own.during
    points, episode = runs(own.during, sizes), np.repeat(np.arange(len(sizes)), sizes)
    fell = fell[design.group_of_series[own.series[episode]]]
    value, former, after = series.value[points], own.former[episode], own.after[episode]
    near = np.where(fell, value >= former / NEAR, value <= former * NEAR)
    left = np.bincount(episode, ~near & (points <= after), len(sizes)) > 0
    back, times = near & (points >= after), np.full(len(sizes), np.inf)
    np.minimum.at(times, episode[back], (series.time[points] - own.end[episode])[back])
    return np.where(own.first & left & (own.after < own.stop), times, np.nan)
