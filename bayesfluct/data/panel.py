"""Series of any length and spacing, packed end to end."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, offsets_of, runs, significant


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

    def pairs(self, lag: float | None = None) -> tuple[Array, Array]:
        """Earlier and later point of each consecutive pair, or of each pair exactly `lag` apart."""
        if lag is None:
            later = np.flatnonzero(np.isfinite(self.lags))
            return later - 1, later
        moments, moment = np.unique(self.time, return_inverse=True)
        target = np.minimum(np.searchsorted(moments, moments + lag * (1 - 1e-6)), len(moments) - 1)
        exists = np.abs(moments[target] - moments - lag) <= 1e-6 * lag
        keys = self.owner * len(moments) + moment
        wanted = keys - moment + target[moment]
        later = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        earlier = np.flatnonzero(exists[moment] & (keys[later] == wanted))
        return earlier, later[earlier]

    def typical_lag(self) -> float:
        """The median time between consecutive points; NaN if no series has two."""
        lags = self.lags[np.isfinite(self.lags)]
        return float(np.quantile(lags, 0.5, method="lower")) if len(lags) else np.nan

    def commonest_lag(self) -> float:
        lags = self.lags[np.isfinite(self.lags)]
        _, first, counts = np.unique(significant(lags, 24), return_index=True, return_counts=True)
        return float(lags[first[counts.argmax()]]) if len(lags) else np.nan
