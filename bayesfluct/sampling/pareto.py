"""Pareto smoothing of importance weights, for tails that ArviZ cannot fit too."""

import numpy as np
from scipy import special

from .._arrays import Array
from .._compat import psislw


def tail_shape(weights: Array) -> float:
    """The k that `smoothed` gives, by Zhang and Stephens's (2009) estimate.

    A fit asks for hundreds, and need not then import ArviZ.
    """
    size = int(min(3 * np.sqrt(len(weights)), len(weights) / 5))
    tail = np.sort(weights)[-size - 1 :]
    excess, count = (tail[1:] - tail[0]) / tail[-1], 30 + int(np.sqrt(size))
    quartile = excess[int(size / 4 + 0.5) - 1]
    if not quartile > 0:
        return np.inf
    grid = 1 / excess[-1] + (1 - np.sqrt(count / (np.arange(count) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    best = grid @ special.softmax(size * (np.log(-grid / shapes) - shapes))
    return float(size * np.log1p(-best * excess).mean() + 5) / (size + 10)  # toward 0.5


def smoothed(log_weights: Array) -> tuple[Array, float]:
    """The normalised log weights, and the shape k of their tail.

    A tail of equal values, as resampled draws can have, or one that underflows, has no shape to
    fit. Such weights stay as they are, and get an infinite k: nothing vouches for them.
    """
    try:
        with np.errstate(all="ignore"):
            found, k = psislw(-log_weights)
        if np.isfinite(k) and not np.isnan(found).any():
            return found, float(k)
    except ValueError:
        pass
    return special.log_softmax(log_weights), np.inf
