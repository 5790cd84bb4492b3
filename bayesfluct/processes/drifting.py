"""A level that wanders: its logarithm is a Brownian motion, with the sd `drift` × √time."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Array, run_sums
from ..data.panel import time_weights
from .tails import FoldDensity, quadrature

_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(11)


def wander(drift: Array, offsets: Array, lags: Array, rng: np.random.Generator) -> Array:
    """The log level's change since the start of each run, shaped (draw, point).

    `drift` is (draw, point) or (draw, 1). An infinite lag starts a run with no change.
    """
    steps = drift * np.sqrt(np.where(np.isinf(lags), 0, lags))
    sums = np.pad((steps * rng.standard_normal(steps.shape)).cumsum(axis=1), ((0, 0), (1, 0)))
    return sums[:, 1:] - sums[:, offsets[:-1].repeat(np.diff(offsets))]


def unit_levels(
    drift: Array, offsets: Array, lags: Array, rng: np.random.Generator, moved: Array | float = 0.0
) -> Array:
    """Levels of whole series, each with the average 1 over its time. Their logs gain `moved`."""
    logs, sizes = wander(drift, offsets, lags, rng) + moved, np.diff(offsets)
    levels = np.exp(logs - np.maximum.reduceat(logs, offsets[:-1], axis=1).repeat(sizes, axis=1))
    return levels / run_sums((levels * time_weights(offsets, lags)).T, offsets).T.repeat(
        sizes, axis=1
    )


@dataclass(frozen=True)
class DriftingChanges:
    """A process's fold changes plus the level's. The last column of `theta` is log drift."""

    fold: FoldDensity

    def fold_logpdf(self, theta: Array, lag: float, changes: Array) -> Array:
        """The sum over the narrower of the two distributions, of the other's density."""
        own, sd = theta[:, :-1], np.exp(theta[:, -1:]) * np.sqrt(lag)
        changes = np.broadcast_to(changes, (len(theta), np.shape(changes)[-1]))
        narrow = sd[:, 0] < 0.35 * np.exp(-self.fold.fold_logpdf(own, lag, np.zeros(1))[:, 0])
        out = np.empty(changes.shape)
        if narrow.any():
            shifted = changes[narrow, :, None] + sd[narrow, :, None] * _POINTS
            logs = self.fold.fold_logpdf(own[narrow], lag, shifted.reshape(len(shifted), -1))
            out[narrow] = special.logsumexp(
                logs.reshape(shifted.shape), -1, _MASSES / _MASSES.sum()
            )
        if not narrow.all():
            nodes, masses, _ = quadrature(self.fold, own[~narrow], lag, 0.0)
            nodes, masses, scale = np.c_[nodes, -nodes], np.c_[masses, masses], sd[~narrow]
            scores = (changes[~narrow, :, None] - nodes[:, None]) / scale[..., None]
            logs = special.logsumexp(masses[:, None] - scores**2 / 2, axis=-1)
            out[~narrow] = logs - np.log(scale * np.sqrt(2 * np.pi))
        return out
