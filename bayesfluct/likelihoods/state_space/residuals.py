"""One-step-ahead residuals: each observation's normal score in the filter's forecast of it."""

import numpy as np
from scipy import special

from ..._arrays import Array
from .rows import BELOW_LIMIT, COUNT, COUNTED, KIND, TARGET

_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(9)
_MASSES = _MASSES / _MASSES.sum()


def _fewer_than(count: Array, log_rate: Array, sd: Array) -> Array:
    """P(N < count) for a Poisson N with a normal log rate: P(log rate < log Gamma(count)).

    The narrower of the two is integrated by Gauss–Hermite's rule.
    """
    shape = np.maximum(count, 1)
    log_gamma = np.log(special.gammaincinv(shape[:, None], special.ndtr(_POINTS)))[:, None]
    out = special.ndtr((log_gamma - log_rate[..., None]) / sd[..., None]) @ _MASSES
    narrow = sd**2 < special.polygamma(1, shape)[:, None]
    rates = np.exp(np.minimum(log_rate[narrow, None] + sd[narrow, None] * _POINTS, 700))
    out[narrow] = special.gammaincc(shape[np.nonzero(narrow)[0], None], rates) @ _MASSES
    return out * (count > 0)[:, None]


def normal_scores(rows: Array, forecasts: Array, rng: np.random.Generator) -> Array:
    """A count, or a value below the detection limit, is put at random within its probability."""
    weight, mean, variance = forecasts
    gap, sd, count = mean - rows[:, [TARGET]], np.sqrt(variance), rows[:, COUNT]
    if rows[0, KIND] == COUNTED:
        log_rate = gap + np.log(np.maximum(count, 1))[:, None]
        low, high = (
            (weight * _fewer_than(n, log_rate, sd)).sum(axis=1) for n in (count, count + 1)
        )
    else:
        high = (weight * special.ndtr(-gap / sd)).sum(axis=1)
        low = np.where(rows[:, KIND] == BELOW_LIMIT, 0, high)
    return special.ndtri(np.clip(low + rng.random(len(rows)) * (high - low), 1e-7, 1 - 1e-7))
