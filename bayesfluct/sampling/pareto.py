"""Pareto smoothing of importance weights, for tails that ArviZ cannot fit too."""

import numpy as np
from scipy import special

from .._arrays import Array
from .._compat import psislw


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
