"""The expected information in one series of the Gompertz state-space model.

Kalman's filter turns a series into independent innovations e with variances F. For two parameters,

    I = Σ over samples of  F′F″ / (2F²) + E[e′e″] / F

where a prime is the derivative in one of them (Harvey 1989, section 3.4.6). The expectation needs
the covariance of the filter's mean and its derivatives, which has a recursion of its own
(Cavanaugh & Shumway 1996). So the result is exact at any spacing, and costs O(samples).
"""

import math

import numpy as np

from .._arrays import Array
from ..kernels.compiling import jit
from ..kernels.dual import jitable

VARIANCE, TAU, NOISE, DRIFT = range(4)
"""The parameters: the variance of the log fluctuation, τ, and the sds of noise and drift."""
_SIZE = 4
FIRST_LEVEL_VARIANCE = 30.0**2  # as in a fit


@jitable
def _observe_moments(moments: Array, gains: Array, variance: float) -> None:
    """Update the covariance of the mean fluctuation and of the mean state's derivatives.

    Entry 0 is that mean, and entries 1 + 2i and 2 + 2i are the derivatives in parameter i. `gains`
    has the same order, and then the level's gain.
    """
    size = len(moments)
    for i in range(1, size, 2):
        for j in range(size):
            total = moments[i, j] + moments[i + 1, j]
            moments[i, j] -= gains[0] * total
            moments[i + 1, j] -= gains[size] * total
    for j in range(size):
        for i in range(1, size, 2):
            total = moments[j, i] + moments[j, i + 1]
            moments[j, i] += variance * gains[j] * gains[i] - gains[0] * total
            moments[j, i + 1] += variance * gains[j] * gains[i + 1] - gains[size] * total
        moments[j, 0] += variance * gains[j] * gains[0]


@jitable
def _advance_moments(moments: Array, kept: float, kept_slope: float) -> None:
    """`kept` is exp(−lag/τ), and `kept_slope` its derivative in log τ."""
    for j in range(len(moments)):
        for i in range(1, len(moments), 2):
            moments[i, j] *= kept
        moments[1 + 2 * TAU, j] += kept_slope * moments[0, j]
        moments[0, j] *= kept
    for j in range(len(moments)):
        for i in range(1, len(moments), 2):
            moments[j, i] *= kept
        moments[j, 1 + 2 * TAU] += kept_slope * moments[j, 0]
        moments[j, 0] *= kept


@jitable
def _one_series(values: Array, lags: Array, counting: Array, information: Array) -> None:
    """Add to `information`. P is the covariance of the fluctuation u and the level l."""
    v, tau, noise, drift = values[VARIANCE], values[TAU], values[NOISE], values[DRIFT]
    p_uu, p_ul, p_ll = v, 0.0, FIRST_LEVEL_VARIANCE
    dp, df = np.zeros((_SIZE, 3)), np.zeros(_SIZE)
    dp[VARIANCE, 0] = v
    moments, gains = np.zeros((1 + 2 * _SIZE, 1 + 2 * _SIZE)), np.zeros(2 + 2 * _SIZE)
    for t in range(len(counting)):
        f = p_uu + 2 * p_ul + p_ll + noise * noise + counting[t]
        k_u, k_l = (p_uu + p_ul) / f, (p_ul + p_ll) / f
        gains[0], gains[-1] = k_u, k_l
        for i in range(_SIZE):
            df[i] = dp[i, 0] + 2 * dp[i, 1] + dp[i, 2] + (2 * noise * noise if i == NOISE else 0.0)
            dk_u = gains[1 + 2 * i] = (dp[i, 0] + dp[i, 1] - k_u * df[i]) / f
            dk_l = gains[2 + 2 * i] = (dp[i, 1] + dp[i, 2] - k_l * df[i]) / f
            dp[i, 0] -= 2 * dk_u * k_u * f + k_u * k_u * df[i]
            dp[i, 1] -= (dk_u * k_l + k_u * dk_l) * f + k_u * k_l * df[i]
            dp[i, 2] -= 2 * dk_l * k_l * f + k_l * k_l * df[i]
        p_uu, p_ul, p_ll = p_uu - k_u * k_u * f, p_ul - k_u * k_l * f, p_ll - k_l * k_l * f
        for i in range(_SIZE):
            for j in range(_SIZE):
                a, b = 1 + 2 * i, 1 + 2 * j
                shared = moments[a, b] + moments[a + 1, b] + moments[a, b + 1]
                shared += moments[a + 1, b + 1]
                information[i, j] += (0.5 * df[i] * df[j] / f + shared) / f
        _observe_moments(moments, gains, f)
        if t == len(lags):
            break

        kept, forgotten = math.exp(-lags[t] / tau), -math.expm1(-2 * lags[t] / tau)
        kept_slope = kept * lags[t] / tau
        for i in range(_SIZE):
            dp[i, 0] *= kept * kept
            dp[i, 1] *= kept
        dp[VARIANCE, 0] += v * forgotten
        dp[TAU, 0] += 2 * kept * kept_slope * (p_uu - v)
        dp[TAU, 1] += kept_slope * p_ul
        dp[DRIFT, 2] += 2 * drift * drift * lags[t]
        p_uu, p_ul = kept * kept * p_uu + v * forgotten, kept * p_ul
        p_ll += drift * drift * lags[t]
        _advance_moments(moments, kept, kept_slope)


@jit
def _each_series(values: Array, lags: Array, counting: Array) -> Array:
    information = np.zeros((len(values), _SIZE, _SIZE))
    for s in range(len(values)):
        _one_series(values[s], lags, counting[s], information[s])
    return information


def expected_information(values: Array, times: Array, counting: Array) -> Array:
    """(series, parameter, parameter), for the parameters' logarithms.

    The series are sampled at the same times, and each has an unknown first level.

    Parameters
    ----------
    values : (series, parameter)
    times : (time,)
    counting : (series, time)
        The variance that counting adds to each log value.
    """
    return _each_series(
        *(np.array(x, float, order="C") for x in (values, np.diff(times), counting))
    )
