"""Whether a level with momentum predicts a table's next values better than one without.

It is a quick stand-in for two fits: Kalman's filter on the logs of the positive values, for a grid
of variance ratios that all series share. Each series has its own scale, at its best value.
"""

from itertools import product

import numpy as np

from .._arrays import Array, run_sums
from ..data.design import Design

_NOISES, _FLUCTUATIONS, _TAUS = (0.01, 0.3, 1.5, 8.0), (0.0, 2.0, 10.0), (1.0, 4.0)
_SLOPES, _SLOPE_TIMES = (0.0, 0.1, 0.5, 3.0, 20.0), (1.5, 6.0)
"""Variances over that of the drift, and times, all for one typical sampling interval."""
_MOST_SERIES, _MOST_POINTS, _FEWEST_POINTS = 150, 120, 8
_LEAST_GAIN, _LEAST_TOTAL = 0.02, 6.0  # in log score: for each value, and in all


def _scores(logs: Array, lags: Array, grid: Array) -> Array:
    """(grid point,), from `logs` and `lags` (time, series), which end in NaN."""
    noise, fluctuation, tau, slope, time = grid.T[..., None]
    shape = len(grid), logs.shape[1]
    level, u, s = np.zeros((3, *shape)) + logs[0] * np.eye(3)[0, :, None, None]
    uu, ss = fluctuation + np.zeros(shape), slope + np.zeros(shape)
    ll, lu, ls, us, squares, log_variances = uu + noise, -uu, *np.zeros((4, *shape))
    for value, lag in zip(logs[1:], np.nan_to_num(lags[1:]), strict=True):
        kept, x = np.exp(-lag / tau), lag / time
        gone, seen = -np.expm1(-x), ~np.isnan(value)
        glide, wander = time * gone, slope * time**2 * (2 * (x - gone) - gone**2)
        level, u, s = level + glide * s, kept * u, (1 - gone) * s
        ll, lu = ll + glide * (2 * ls + glide * ss) + lag + wander, kept * (lu + glide * us)
        ls, us = (1 - gone) * (ls + glide * ss) + slope * time * gone**2, kept * (1 - gone) * us
        uu = fluctuation + kept**2 * (uu - fluctuation)
        ss = slope + (1 - gone) ** 2 * (ss - slope)
        a, b, c, gap = ll + lu, lu + uu, ls + us, np.nan_to_num(value - level - u)
        weight = seen / (a + b + noise)
        level, u, s = level + a * weight * gap, u + b * weight * gap, s + c * weight * gap
        ll, lu, ls = ll - a * a * weight, lu - a * b * weight, ls - a * c * weight
        uu, us, ss = uu - b * b * weight, us - b * c * weight, ss - c * c * weight
        squares += gap**2 * weight
        log_variances += seen * np.log(a + b + noise)
    counts = np.isfinite(logs[1:]).sum(axis=0)
    return -(counts * np.log(squares + 1e-12) + log_variances).sum(axis=1) / 2


def momentum_helps(design: Design, detrended: bool) -> bool:
    """With `detrended`, a steady trend in each series does not count."""
    series = design.positive
    long = np.flatnonzero(np.diff(series.offsets) >= _FEWEST_POINTS)
    if not len(long):
        return False
    series = series.take(long[:: -(-len(long) // _MOST_SERIES)])
    logs, place = np.log(series.value), np.arange(len(series.raw)) - series.offsets[series.owner]
    if detrended:
        since = series.time - series.time[series.offsets[series.owner]]
        rise = run_sums(np.diff(logs, prepend=0) * np.isfinite(series.lags), series.offsets)
        logs = logs - since * (rise / series.durations)[series.owner]
    kept = place < _MOST_POINTS
    table = np.full((2, place[kept].max() + 1, len(series)), np.nan)
    table[:, place[kept], series.owner[kept]] = logs[kept], series.lags[kept] / design.unit
    grid = np.array([*product(_NOISES, _FLUCTUATIONS, _TAUS, _SLOPES, _SLOPE_TIMES)])
    scores, without = _scores(table[0], table[1], grid), grid[:, 3] == 0
    gain = scores[~without].max() - scores[without].max()
    return bool(gain > max(_LEAST_GAIN * kept.sum(), _LEAST_TOTAL))
