"""From the filter's records back through time: the fluctuation and the level given a whole series.

Going back, each step is taken as linear and normal, with the moments that the filter found.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Array
from ...kernels.compiling import jit
from ...kernels.dual import inlined
from ...kernels.lanes import WIDTH
from .filtering import Record

_SKEW_STEP = 0.001
_LEAST_VARIANCE = 1e-14


class _Backward(NamedTuple):
    """How this step's (y, level) moves with the next step's, and the covariance that is left."""

    y_on_y: float
    y_on_level: float
    level_on_y: float
    level_on_level: float
    y_variance: float
    covariance: float
    level_variance: float


@inlined
def _record(records: Array, draw: int, i: int) -> Record:
    b, k = draw // WIDTH, draw % WIDTH
    return Record(
        records[b, i, 0, k],
        records[b, i, 1, k],
        records[b, i, 2, k],
        records[b, i, 3, k],
        records[b, i, 4, k],
        records[b, i, 5, k],
        records[b, i, 6, k],
        records[b, i, 7, k],
        records[b, i, 8, k],
        records[b, i, 9, k],
        records[b, i, 10, k],
    )


@inlined
def _backward(now: Record, then: Record, wander: float) -> _Backward:
    """`wander` is the variance of the level's step; it is infinite at the end of a series."""
    if not wander < math.inf:
        return _Backward(0.0, 0.0, 0.0, 0.0, now.y_variance, now.covariance, now.level_variance)
    # At an enormous ENR the moments of y are rounding error, and must be kept consistent.
    predicted, level = max(then.predicted_variance, _LEAST_VARIANCE), now.level_variance + wander
    lagged = then.lagged_covariance if then.predicted_variance > _LEAST_VARIANCE else 0.0
    cross = lagged * now.covariance / now.y_variance  # of the level, now or then, with the next y
    determinant = max(predicted * level - cross * cross, 1e-300)
    yy, yl, ll = level / determinant, -cross / determinant, predicted / determinant
    a, b = lagged * yy + now.covariance * yl, lagged * yl + now.covariance * ll
    c, d = cross * yy + now.level_variance * yl, cross * yl + now.level_variance * ll
    return _Backward(
        a,
        b,
        c,
        d,
        max(now.y_variance - a * lagged - b * now.covariance, 0.0),
        now.covariance - a * cross - b * now.level_variance,
        max(now.level_variance - c * cross - d * now.level_variance, 0.0),
    )


@jit
def smooth(records: Array, lags: Array, drift: Array) -> Any:
    """The means and variances of log abundance and of the log level, each (draw, row)."""
    found = np.empty((4, len(drift), len(lags)))
    for draw in range(len(drift)):
        then = _record(records, draw, len(lags) - 1)
        y = level = yy = yl = ll = 0.0
        for i in range(len(lags) - 1, -1, -1):
            now, lag = _record(records, draw, i), lags[i + 1] if i + 1 < len(lags) else math.inf
            a, b, c, d, left_yy, left_yl, left_ll = _backward(now, then, drift[draw] ** 2 * lag)
            dy, dl = y - then.predicted, level - now.level - then.shift
            y, level = now.y + a * dy + b * dl, now.level + c * dy + d * dl
            yy, yl, ll = (
                left_yy + a * a * yy + 2.0 * a * b * yl + b * b * ll,
                left_yl + a * c * yy + (a * d + b * c) * yl + b * d * ll,
                left_ll + c * c * yy + 2.0 * c * d * yl + d * d * ll,
            )
            found[0, draw, i], found[1, draw, i] = y + level, max(yy + 2.0 * yl + ll, 0.0)
            found[2, draw, i], found[3, draw, i] = level, max(ll, 0.0)
            then = now
    return found[0], found[1], found[2], found[3]


@jit
def average_levels(
    records: Array, lags: Array, drift: Array, draws: Array, weights: Array, rng: Any
) -> Array:
    """For each of `draws`, the weighted sum of the level along a path drawn given all the data.

    Equal draws that stand together share the work on their coefficients.
    """
    totals, y, level = np.zeros(len(draws)), np.zeros(len(draws)), np.zeros(len(draws))
    first = 0
    while first < len(draws):
        draw, end = draws[first], first + 1
        while end < len(draws) and draws[end] == draw:
            end += 1
        then = _record(records, draw, len(lags) - 1)
        for i in range(len(lags) - 1, -1, -1):
            now = _record(records, draw, i)
            lag = lags[i + 1] if i + 1 < len(lags) else math.inf
            a, b, c, d, yy, yl, ll = _backward(now, then, drift[draw] ** 2 * lag)
            slope = yl / yy if yy > 1e-20 else 0.0
            y_sd, level_sd = math.sqrt(yy), math.sqrt(max(ll - slope * yl, 0.0))
            for k in range(first, end):
                dy, dl = y[k] - then.predicted, level[k] - now.level - then.shift
                jolt, rest = y_sd * rng.standard_normal(), level_sd * rng.standard_normal()
                y[k] = now.y + a * dy + b * dl + jolt
                level[k] = now.level + c * dy + d * dl + slope * jolt + rest
                totals[k] += weights[draw, i] * math.exp(min(level[k], 700.0))
            then = now
        first = end
    return totals


@jit
def draw_paths(records: Array, lags: Array, drift: Array, rng: Any) -> Array:
    """One path of log abundance for each draw, given all the data: (draw, row).

    Each step is drawn given the one after it (Carter & Kohn 1994).
    """
    paths = np.empty((len(drift), len(lags)))
    for draw in range(len(drift)):
        then, y, level = _record(records, draw, len(lags) - 1), 0.0, 0.0
        for i in range(len(lags) - 1, -1, -1):
            now, lag = _record(records, draw, i), lags[i + 1] if i + 1 < len(lags) else math.inf
            a, b, c, d, yy, yl, ll = _backward(now, then, drift[draw] ** 2 * lag)
            slope = yl / yy if yy > 1e-20 else 0.0
            dy, dl = y - then.predicted, level - now.level - then.shift
            jolt = math.sqrt(yy) * rng.standard_normal()
            rest = math.sqrt(max(ll - slope * yl, 0.0)) * rng.standard_normal()
            y = now.y + a * dy + b * dl + jolt
            level = now.level + c * dy + d * dl + slope * jolt + rest
            paths[draw, i], then = y + level, now
    return paths


@jit
def filtered_skew(records: Array, draws: int) -> Array:
    """That of log abundance given the rows so far, shaped (draw, row)."""
    skew = np.empty((draws, records.shape[1]))
    for i in range(records.shape[1]):
        for draw in range(draws):
            own = _record(records, draw, i)
            whole = max(own.y_variance + 2.0 * own.covariance + own.level_variance, 1e-12)
            ratio = (1.0 + own.covariance / own.y_variance) / math.sqrt(whole)
            skew[draw, i] = ratio * ratio * ratio * own.y_third
    return skew


def unpacked(records: Array, draws: int) -> Record:
    """Each field shaped (draw, row)."""
    return Record(
        *records.transpose(2, 0, 3, 1).reshape(len(Record._fields), -1, records.shape[1])[:, :draws]
    )


@cache
def _log_gammas() -> Array:
    """For sizes of skewness `_SKEW_STEP` apart: the gamma's shape, and its log's mean and sd."""
    shapes = np.geomspace(1e6, 0.05, 2000)
    skews = -special.polygamma(2, shapes) / special.polygamma(1, shapes) ** 1.5
    shape = np.exp(np.interp(np.arange(0, 2, _SKEW_STEP), skews, np.log(shapes)))
    return np.array([shape, special.digamma(shape), np.sqrt(special.polygamma(1, shape))])


def skewed_normal(skew: Array, rng: np.random.Generator) -> Array:
    """Draws of mean 0 and variance 1 with this skewness: gammas' logarithms, or their negatives."""
    nearest = np.fmin(np.abs(skew) / _SKEW_STEP + 0.5, 2 / _SKEW_STEP).astype(int)
    shape, mean, sd = _log_gammas().take(nearest, axis=1, mode="clip")
    logs = np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape
    return np.where(skew > 0, -1, 1) * (logs - mean) / sd
