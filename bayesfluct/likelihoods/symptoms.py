"""Statistics that show where a group does not forget at the one rate that the model has.

Each is taken of the logarithms of its points, for the data or for many replicates at once.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, run_sums
from .._errors import number
from ..data.abundances import Abundances, name_time
from ..data.panel import Panel

_SHORT = 8  # times shorter than the usual lag
_FAR = (2, 3, 4, 6, 8)  # samples apart
_TAUS = np.geomspace(1e6, 0.1, 80)  # in usual lags


class Symptom(NamedTuple):
    size: Array
    """For the data, or for each replicate."""
    matters: bool
    detail: str


class _Changes:
    """Some pairs of points."""

    def __init__(self, points: Panel, earlier: Array, later: Array) -> None:
        self.earlier, self.later = earlier, later
        self.lags = points.time[later] - points.time[earlier]

    def __len__(self) -> int:
        return len(self.lags)

    def halves(self, logs: Array) -> Array:
        """Half the squared changes, whose mean tends to the variance at long lags."""
        return (logs.take(self.later, axis=1) - logs.take(self.earlier, axis=1)) ** 2 / 2

    @cached_property
    def usual_lag(self) -> float:
        return float(np.median(self.lags))

    @cached_property
    def _some_lags(self) -> Array:
        return np.sort(self.lags)[((np.arange(50) + 0.5) * len(self) / 50).astype(int)]

    @cached_property
    def _lost_and_tau(self) -> Array:
        taus = self.usual_lag * _TAUS
        return np.log([self.lost(taus), taus])

    def lost(self, tau: Array) -> Array:
        """The mean share of memory that is lost over these lags, for each τ."""
        return -np.expm1(-self._some_lags / tau[:, None]).mean(axis=1)

    def tau(self, lost: Array) -> Array:
        return np.exp(np.interp(np.log(lost), *self._lost_and_tau))


class Symptoms:
    """The symptoms of one group, for the logarithms of its points."""

    def __init__(self, points: Panel, data: Abundances) -> None:
        self.points, self.data, self.unit = points, data, f" {data.time_unit}".rstrip()
        earlier, later = points.pairs()
        short = points.lags[later] < np.quantile(points.lags[later], 0.9) / _SHORT
        self.short = _Changes(points, earlier[short], later[short])
        self.near = _Changes(points, earlier[~short], later[~short])
        position = np.arange(len(points.raw)) - points.offsets[points.owner]
        ends = [np.flatnonzero(position >= k) for k in _FAR]
        starts = [end - k for end, k in zip(ends, _FAR, strict=True)]
        self.far = _Changes(points, np.concatenate(starts), np.concatenate(ends))

    def tau(self, logs: Array) -> Array:
        return self.near.tau(self.near.halves(logs).mean(axis=1) / logs.var(axis=1))

    def _means(self, logs: Array) -> Array:
        offsets = self.points.offsets
        return run_sums(logs.T, offsets).T / np.maximum(np.diff(offsets), 1)

    def levels(self, logs: Array) -> Symptom:
        """The gaps between series' means, against how well each one's own recoveries fix them."""
        sizes, means = np.diff(self.points.offsets), self._means(logs)
        within = ((logs - means[:, self.points.owner]) ** 2).mean(axis=1)
        between = logs.var(axis=1) - within
        size = between * self.near.halves(logs).mean(axis=1) / within**2
        ratio = np.exp(np.ptp(means[0, sizes > 0]))
        detail = (
            f"its series differ up to {number(ratio)}-fold in level, and each keeps to its own."
        )
        return Symptom(size, between[0] > 0.25 * within[0], detail)

    def shift(self, logs: Array) -> Symptom:
        """The gap across a series' clearest step, and how abrupt that is."""
        points = self.points
        sizes, centred = np.diff(points.offsets), logs - self._means(logs)[:, points.owner]
        before = np.arange(1, len(points.raw) + 1) - points.offsets[points.owner]
        after = sizes[points.owner] - before
        weight = np.where(np.minimum(before, after) >= 3, 1 / before + 1 / np.maximum(after, 1), 0)
        sums = centred.cumsum(axis=1)
        gains = sums**2 * weight
        between = np.maximum.reduceat(gains, points.offsets[:-1][sizes > 0], axis=1).sum(axis=1)
        within = (centred**2).sum(axis=1) - between
        cuts, each = gains.argmax(axis=1), np.arange(len(logs))
        cut, jumps = cuts[0], np.diff(logs, append=0)[each, cuts]
        detail = (
            f"it {'falls' if sums[0, cut] > 0 else 'rises'} "
            f"{number(np.exp(abs(sums[0, cut]) * weight[cut]))}-fold after "
            f"{name_time(self.data, points.time[cut])}, and stays there."
        )
        size = between / within * jumps**2 / self.near.halves(logs).mean(axis=1)
        return Symptom(size, between[0] > within[0] / 2, detail)

    def trend(self, logs: Array) -> Symptom:
        """The variance that a straight line through each series explains, against the rest."""
        points = self.points
        time = points.time - self._means(points.time[None])[0, points.owner]
        centred = logs - self._means(logs)[:, points.owner]
        spread = np.maximum(run_sums(time**2, points.offsets), 1e-300)
        slopes = run_sums((centred * time).T, points.offsets).T / spread
        along = slopes**2 @ spread
        rest = np.maximum((centred**2).sum(axis=1) - along, 1e-12 * along)
        steepest = np.argmax(slopes[0] ** 2 * spread)
        change = slopes[0, steepest] * np.ptp(time[points.owner == steepest])
        detail = f"it {'rises' if change > 0 else 'falls'} {number(np.exp(abs(change)))}-fold."
        size = along / rest**2 * self.near.halves(logs).mean(axis=1)
        return Symptom(size, along[0] > rest[0], detail)

    def smoothness(self, logs: Array) -> Symptom:
        """The reverse of `growth`: the changes over long lags are too large for the short ones."""
        growth = self.growth(logs)
        return Symptom(1 / growth.size, growth.size[0] < 0.75, growth.detail)

    def growth(self, logs: Array) -> Symptom:
        """The changes over long lags that those over short ones imply, against the real ones."""
        lost = self.far.halves(logs).mean(axis=1) / logs.var(axis=1)
        near, far = self.tau(logs), self.far.tau(lost)
        lags = self.near.usual_lag, self.far.usual_lag
        detail = (
            f"changes over {lags[0]:.3g}{self.unit} imply a tau of {number(near[0])}, and those "
            f"over {lags[1]:.3g} one of {number(far[0])}."
        )
        return Symptom(self.far.lost(near) / lost, far[0] > 1.4 * near[0], detail)

    def haste(self, logs: Array) -> Symptom:
        """The rate of change over the shortest lags, against that over the others."""
        tau = self.tau(logs)[:, None]
        short, near = (
            (pairs.halves(logs) / -np.expm1(-pairs.lags / tau)).mean(axis=1)
            for pairs in (self.short, self.near)
        )
        rise = (short[0] / near[0] - 1) * len(self.short) / (len(self.short) + len(self.near))
        detail = (
            f"{len(self.short):,} of its samples follow another by about "
            f"{self.short.usual_lag:.2g}{self.unit}, against the usual "
            f"{self.near.usual_lag:.3g}."
        )
        return Symptom(short / near, rise > 0.15, detail)
