"""Series of any length and spacing, packed end to end."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, offsets_of, run_sums, runs
from . import spacing


def time_weights(offsets: Array, lags: Array) -> Array:
    """Each point's share of its series' time, by the trapezoid rule."""
    steps = np.where(np.isinf(lags), 0, lags)
    spans = steps + np.roll(steps, -1)
    spans += spans == 0  # a lone point
    return spans / run_sums(spans, offsets).repeat(np.diff(offsets))


@dataclass(frozen=True)
class Panel:
    """Series `s` holds the points ``offsets[s]:offsets[s + 1]``, in time order.

    `species` and `community` index the names, one for each series; the other arrays have an entry
    for each point.
    """

    offsets: Array
    species: Array
    community: Array
    sample: Array
    time: Array
    raw: Array
    total: Array

    def __len__(self) -> int:
        return len(self.species)

    @cached_property
    def value(self) -> Array:
        """The abundance that is modelled."""
        return self.raw / self.total

    @cached_property
    def owner(self) -> Array:
        """The series of each point."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @cached_property
    def last(self) -> Array:
        """The last point of each series."""
        return self.offsets[1:] - 1

    @property
    def durations(self) -> Array:
        """The time from each series' first point to its last."""
        return self.time[self.last] - self.time[self.offsets[:-1]]

    @cached_property
    def lags(self) -> Array:
        """The time since the series' previous point; infinite at its first."""
        lags = np.diff(self.time, prepend=0.0)
        lags[np.diff(self.owner, prepend=-1) > 0] = np.inf
        return lags

    def averages(self, values: Array) -> Array:
        """Each series' average over its time."""
        return run_sums(values * time_weights(self.offsets, self.lags), self.offsets)

    def _points(self, points: Array, offsets: Array) -> "Panel":
        return replace(
            self,
            offsets=offsets,
            sample=self.sample[points],
            time=self.time[points],
            raw=self.raw[points],
            total=self.total[points],
        )

    def take(self, series: Array) -> "Panel":
        sizes = self.offsets[series + 1] - self.offsets[series]
        taken = self._points(runs(self.offsets[series], sizes), offsets_of(sizes))
        return replace(taken, species=self.species[series], community=self.community[series])

    def where(self, keep: Array) -> "Panel":
        """Only some points. Every series stays, even if it is left empty."""
        return self._points(keep, offsets_of(keep)[self.offsets])

    def with_points(self, owner: Array, time: Array) -> "Panel":
        """With points in these series at these times too, whose value is NaN if they had none."""
        keys = np.r_[self.owner, owner] + 1j * np.r_[self.time, time]
        keys, origin = np.unique(keys, return_index=True)  # a sampled point precedes its double
        owner, sampled = keys.real.astype(np.int64), origin < len(self.time)
        source = np.where(sampled, origin, np.minimum(self.offsets[owner], len(self.time) - 1))
        return replace(
            self,
            offsets=offsets_of(np.bincount(owner)),
            sample=np.where(sampled, self.sample[source], -1),
            time=keys.imag,
            raw=np.where(sampled, self.raw[source], np.nan),
            total=self.total[source],
        )

    def positions_of(self, part: "Panel") -> Array:
        """Those of the points of a panel with the same series, at some of these times."""
        return np.searchsorted(self.owner + 1j * self.time, part.owner + 1j * part.time)

    @property
    def steps(self) -> Array:
        """The times between consecutive points."""
        return self.lags[np.isfinite(self.lags)]

    def earlier_by(self, lag: float, tolerance: float) -> Array:
        """For each point, that of its series nearest to `lag` before it; −1 if none is in reach."""
        time = (self.time - self.time.min()) / lag
        keys = self.owner * (time.max() + 3) + time
        after = np.searchsorted(keys, keys - 1)
        before = np.maximum(after - 1, 0)
        nearest = np.where(keys[after] - (keys - 1) <= (keys - 1) - keys[before], after, before)
        found = np.abs(self.time - self.time[nearest] - lag) <= tolerance
        return np.where(found & (self.owner[nearest] == self.owner), nearest, -1)

    def pairs(self, lag: float | None = None) -> tuple[Array, Array]:
        """Earlier and later point of each consecutive pair, or of each pair about `lag` apart."""
        later = np.flatnonzero(np.isfinite(self.lags))
        if lag is None or not len(later):
            return later - 1, later
        earlier = self.earlier_by(lag, spacing.tolerance(self.steps, lag))
        later = np.flatnonzero(earlier >= 0)
        miss = np.abs(self.time[later] - self.time[earlier[later]] - lag)
        later = later[np.argsort(miss, kind="stable")]
        earlier, best = np.unique(earlier[later], return_index=True)  # each starts one pair
        return earlier, later[best]

    def typical_lag(self) -> float:
        """The usual time between consecutive points; NaN if no series has two."""
        return spacing.typical(self.steps) if len(self.steps) else np.nan

    def commonest_lag(self) -> float:
        return spacing.commonest(self.steps) if len(self.steps) else np.nan
