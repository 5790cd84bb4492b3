"""The gamma steady state that the SLRM and the SLM share: shape ENR, mean `mean`."""

import math
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Array
from ..data.design import Design
from ..kernels.dual import Real, jitable, value
from ..kernels.loops import Elementwise, LogLikelihood, record


@jitable
def shape_constant(a: Real) -> Real:
    """a log a − a − lgamma(a), free of cancellation at large a."""
    if value(a) < 30.0:
        return a * math.log(a) - a - math.lgamma(a)
    t = 1.0 / (a * a)
    return 0.5 * math.log(a / (2.0 * math.pi)) - (1 / 12 - t * (1 / 360 - t / 1260.0)) / a


@jitable
def logpdf(x: Real, enr: Real, mean: Real, _: Real) -> Real:
    ratio = x / mean
    return shape_constant(enr) + enr * (math.log(ratio) - ratio + 1.0) - math.log(x)


@jitable
def _weighted_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    """Log-likelihood from one row of sufficient statistics, up to a constant.

    The row holds x̄, mean(log x) − log x̄, the effective sample sizes of the shape part and of the
    mean part, and a bias to take off the score in log ENR. With the sizes equal to n and no bias,
    it is the plain gamma log-likelihood.
    """
    average, log_gap, shape_size, mean_size, bias = rows[0]
    enr, ratio = parameters[0], average / parameters[1]
    total = shape_size * (shape_constant(enr) + enr * log_gap)
    total += mean_size * enr * (math.log(ratio) - ratio + 1.0)
    total -= bias * math.log(enr)
    record(points, 0, total)
    return total


LOGPDF = Elementwise(logpdf)


class Gamma:
    """See `process.SteadyState`."""

    loglik = LogLikelihood(_weighted_loglik)

    def log_variance(self, enr: Array) -> Array:
        return special.polygamma(1, enr)

    def statistics(self, design: Design) -> Array:
        return np.c_[design.moments.mean, design.moments.log_gap]

    def cdf(self, value: Any, enr: Array, mean: Array) -> Array:
        return special.gammainc(enr, value * enr / mean)

    def fitted_enr(self, design: Design) -> Array:
        return shape_mle(np.minimum(design.moments.log_gap, -1e-15))

    def fitted_mean(self, values: Array, enr: float) -> Array:
        return values.mean(axis=0)

    def scores(self, x: Array, log_x: Array, enr: float) -> tuple[Array, Array]:
        return enr * (math.log(enr) + 1 - special.digamma(enr) + log_x - x), enr * (x - 1)

    def information(self, enr: float) -> tuple[float, float]:
        return enr * (enr * float(special.polygamma(1, enr)) - 1), enr

    def level_gain(self, level: Array, enr: float, size: int) -> Array:
        return size * enr * (level - 1 - np.log(level))

    def precision_slope(self, enr: float) -> float:
        return 1.0


def shape_mle(log_gap: Array) -> Array:
    """The maximum-likelihood shape, given mean(log x) − log x̄, by Newton's method on 1/shape."""
    s = -np.asarray(log_gap, dtype=float)
    shape = (3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s)
    rough = shape > 1e6  # there the starting value is already better than the iteration's rounding
    a = np.where(rough, 1.0, shape)
    for _ in range(6):
        error = np.where(rough, 0.0, np.log(a) - special.digamma(a) - s)
        a = 1 / (1 / a + error / (a * a * (1 / a - special.polygamma(1, a))))
    return np.where(rough, shape, a)
