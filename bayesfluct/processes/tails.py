"""Probabilities and means under any symmetric fold-change density, by quadrature.

`theta` has a row of log parameters for each draw or group, and results have an entry for each.
"""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._arrays import Array

_STEP = 0.125
_GRID = np.arange(-3.0, 3.5, _STEP)
_DISTANCES = np.exp(1.5 * _GRID - np.exp(-_GRID) + 1)  # double-exponential nodes on (0, ∞)
_WEIGHTS = _DISTANCES * (1.5 + np.exp(-_GRID)) * _STEP


class FoldDensity(Protocol):
    def fold_logpdf(self, theta: Array, lag: float, changes: Array) -> Array:
        """The log density of a row of `changes` for each row of `theta`."""


def quadrature(fold: FoldDensity, theta: Array, lag: float, start: ArrayLike) -> tuple[Array, ...]:
    """Nodes beyond `start`, the log mass at each, and the log density at `start`."""
    starts = np.broadcast_to(start, len(theta))[:, None]
    width = np.exp(-fold.fold_logpdf(theta, lag, np.zeros(1)))
    level, further = fold.fold_logpdf(theta, lag, starts + [0.0, 1.0] * width).T
    scale = width / np.clip(level - further, 0.1, None)[:, None]  # about the tail's decay length
    nodes = starts + scale * _DISTANCES
    return nodes, fold.fold_logpdf(theta, lag, nodes) + np.log(scale * _WEIGHTS), level


def exceedance(fold: FoldDensity, theta: Array, lag: float, start: ArrayLike) -> Array:
    """The probability of a log fold change above `start`, which is at least 0."""
    return np.exp(special.logsumexp(quadrature(fold, theta, lag, start)[1], axis=1))


def tail_mean(
    fold: FoldDensity, theta: Array, lag: float, start: ArrayLike, power: int = 1
) -> Array:
    """The mean of a power of the log fold change, given that it is above `start`."""
    nodes, masses, _ = quadrature(fold, theta, lag, start)
    return (special.softmax(masses, axis=1) * nodes**power).sum(axis=1)


def upper_quantile(fold: FoldDensity, theta: Array, lag: float, share: float) -> Array:
    """The log fold change exceeded with probability `share` < ½, by Newton's method."""
    change = np.zeros(len(theta))
    for _ in range(40):
        _, masses, level = quadrature(fold, theta, lag, change)
        log_tail = special.logsumexp(masses, axis=1)
        change = np.maximum(
            change + (log_tail - np.log(share)) * np.exp(log_tail - level), change / 4
        )
        if np.abs(log_tail - np.log(share)).max() < 1e-3:
            break
    return change


def bin_shares(fold: FoldDensity, theta: Array, lag: float, edges: Array) -> Array:
    """The probability of each bin between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    density = np.exp(fold.fold_logpdf(theta, lag, (edges[:-1, None] + half * (nodes + 1)).ravel()))
    return (density.reshape(len(theta), len(half), -1) * weights * half).sum(axis=-1)
