"""Steady growth and regular cycles, which a fit without a term for them misreads.

A wandering level also rises for long spells, and slow fluctuations also look like waves. So each
group's log values are fitted as noise, a fluctuation that recovers and a random walk (a structural
time series; Harvey 1989), by maximum likelihood over a grid of their proportions. The *gain* of a
line or a wave is twice the rise in log-likelihood when it is added.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, special

from .._arrays import Array
from .._threads import in_threads
from ..data.design import Design
from ..data.panel import Panel
from ..formulas.coding import within
from ..kernels.compiling import jit
from ..processes.relaxation import responses

_GRID = np.array(
    [*product((0.01, 0.1, 0.3, 1, 3), (1, 2, 4, 8, 16, 40), (0, 3e-4, 3e-3, 0.02, 0.1, 0.5, 5))]
)
"""Rows of the noise's variance, τ, and the walk's variance in a step. The fluctuation's variance is
1, and time is in typical sampling intervals."""
_FEWEST = 16  # steps in a group
_TREND_GAIN, _HINT_GAIN, _CYCLE_GAIN = 10.0, 4.0, 32.0
"""Without a pattern, about 1 group in 200 passes the first, and fewer the last."""
_CHANCE_HINTS = 0.15  # the share of random walks that pass `_HINT_GAIN`, at most
_JOINT_SCORE = 4.0  # three times the sd that random walks give it
_MATERIAL = 0.15  # the least share of a group's variance that a pattern must explain
_FEWEST_PERIODS, _SHORTEST_PERIOD = 4, 3.0  # in the time observed; in sampling intervals
_DISTINCT = 0.02  # the least share of time's variance that other terms must leave
_SETTLING = 0.05  # of the time observed
_MOST_BINS = 2**18
_CALENDAR = (365.25, 12.0, 7.0, 24.0, 1.0, 4.0, 52.18)
"""Periods to prefer: a year in days or months, a week, a day in hours, and so on."""


class Patterns(NamedTuple):
    """Each has an entry for each group, which is NaN where there is no such pattern."""

    slope: Array
    """Of log abundance on time, in the table's unit."""
    period: Array


class _Evidence(NamedTuple):
    slope: float = math.nan
    trend_gain: float = 0.0
    frequency: float = math.nan
    cycle_gain: float = 0.0


@jit
def _innovations(lags: Array, table: Array, noise: float, tau: float, walk: float) -> Any:
    """Each column's one-step errors in Kalman's filter over their sd, and Σ log variance.

    `table` is (point, column). A series' first point only sets its level, and has the error 0.
    """
    errors, log_determinant = np.zeros(table.shape), 0.0
    y, level = np.zeros(table.shape[1]), np.zeros(table.shape[1])
    yy = yl = ll = kept = lag = 0.0
    for i in range(len(lags)):
        if lags[i] == math.inf:
            y[:], level[:] = 0.0, table[i]
            yy, yl, ll = 1.0, -1.0, 1.0 + noise
            continue
        if lags[i] != lag:
            lag, kept = lags[i], math.exp(-lags[i] / tau)
        yy, yl, ll = kept * kept * (yy - 1.0) + 1.0, kept * yl, ll + walk * lag
        variance = yy + 2.0 * yl + ll + noise
        on_y, on_level, sd = (yy + yl) / variance, (yl + ll) / variance, math.sqrt(variance)
        for k in range(table.shape[1]):
            error = table[i, k] - kept * y[k] - level[k]
            y[k], level[k] = kept * y[k] + on_y * error, level[k] + on_level * error
            errors[i, k] = error / sd
        yy, yl = yy - on_y * on_y * variance, yl - on_y * on_level * variance
        ll -= on_level * on_level * variance
        log_determinant += math.log(variance)
    return errors, log_determinant


class _Regression(NamedTuple):
    deviance: float
    coefficients: Array
    residuals: Array


def _regressions(lags: Array, logs: Array, terms: Array, sizes: list[int]) -> list[_Regression]:
    """The best over the grid, of `logs` on the first so many columns of `terms`."""
    table, steps = np.ascontiguousarray(np.c_[terms, logs]), np.isfinite(lags).sum()
    products, determinants = np.empty((len(_GRID), *[table.shape[1]] * 2)), np.empty(len(_GRID))
    for k, proportions in enumerate(_GRID):
        errors, determinants[k] = _innovations(lags, table, *proportions)
        products[k] = errors.T @ errors
    best = []
    for size in sizes:
        normal, right = products[:, :size, :size] + 1e-9 * np.eye(size), products[:, :size, -1:]
        coefficients = np.linalg.solve(normal, right)
        left = np.maximum(products[:, -1, -1] - (coefficients * right).sum(axis=(1, 2)), 1e-12)
        deviances = steps * np.log(left) + determinants
        at = deviances.argmin()
        errors, chosen = _innovations(lags, table, *_GRID[at])[0], coefficients[at, :, 0]
        best.append(_Regression(deviances[at], chosen, errors[:, -1] - errors[:, :size] @ chosen))
    return best


def _logs(series: Panel, counts: bool) -> Array:
    """A zero stands as half a read, or less in a shallow sample; or as half the least value."""
    if counts:
        usual = series.raw.sum() / series.total.sum()
        return np.log((series.raw + 0.5) / (series.total + 0.5 / usual))
    return np.log(np.maximum(series.value, series.value[series.value > 0].min() / 2))


def _share(part: Array, logs: Array, series: Panel) -> float:
    """The variance of `part` within series, over that of the logs."""
    squares = (within(np.c_[part, logs], series.owner) ** 2).sum(axis=0)
    return squares[0] / max(squares[1], 1e-12)


def _strongest_frequency(time: Array, residuals: Array, span: float) -> float:
    """The periodogram's highest peak, with all the series on one clock; NaN if it is low."""
    width = max(0.5, np.ptp(time) / _MOST_BINS)
    binned = np.bincount(np.round((time - time.min()) / width).astype(int), residuals)
    length = fft.next_fast_len(16 * len(binned), real=True)
    power, frequencies = np.abs(fft.rfft(binned, length)) ** 2, fft.rfftfreq(length, width)
    power *= (frequencies >= _FEWEST_PERIODS / span) & (frequencies <= 1 / _SHORTEST_PERIOD)
    # About 2 by chance. Half of a wave that passes `_CYCLE_GAIN` may hide in the fitted variance.
    high = 2 * power.max() > _CYCLE_GAIN / 2 * (residuals @ residuals)
    return frequencies[power.argmax()] if high else math.nan


def _is_steady(
    lags: Array, logs: Array, known: Array, time: Array, series: Panel, line: _Regression
) -> bool:
    """Not if the `known` terms hold a line already, nor if a settling down at the start of each
    series, as in a colonisation, fits better."""
    centred = within(np.c_[known, time], series.owner)
    left = centred[:, -1] - centred[:, :-1] @ np.linalg.lstsq(centred[:, :-1], centred[:, -1])[0]
    if left.var() < _DISTINCT * centred[:, -1].var():
        return False
    age = time - time[series.offsets[series.owner]]
    terms = np.c_[known, np.exp(-age / (_SETTLING * age.max()))]
    return line.deviance < _regressions(lags, logs, terms, [terms.shape[1]])[0].deviance


def _trend(
    lags: Array, logs: Array, known: Array, time: Array, series: Panel
) -> tuple[_Regression, float]:
    """A line beside the `known` terms, and its gain; or 0, unless it is steady and material."""
    size = known.shape[1]
    plain, line = _regressions(lags, logs, np.c_[known, time / time.max()], [size, size + 1])
    gain = plain.deviance - line.deviance
    material = _share(line.coefficients[-1] * time / time.max(), logs, series) > _MATERIAL
    if gain > 0 and material and _is_steady(lags, logs, known, time, series, line):
        return line, gain
    return line, 0.0


def _evidence(design: Design, unit: float, lasting: Sequence[int]) -> _Evidence:
    """For a design of one group. Times are in the `unit`."""
    sound = ~np.isin(design.series.sample, design.suspects)
    series = design.series.where(sound)
    if len(series.steps) < _FEWEST or not series.raw.any():
        return _Evidence()
    logs, lags = _logs(series, design.counts), series.lags / unit
    time, known = (series.time - series.time.min()) / unit, np.empty((len(logs), 0))
    if (
        design.forcing and design.forcing.pieces.shape[1] > 1
    ):  # the formula's terms, followed at several speeds since τ is unknown
        count, same = len(design.forcing.pieces.T) // 2, np.zeros(len(sound), np.int64)
        taus = np.repeat([0.5, 3, 15], count)[:, None] * unit
        effects = np.tile(np.eye(count), (3, 1))[:, None]
        known = responses(design.forcing, design.series, same, taus, effects).T[sound]
    size = known.shape[1]
    if len(series.steps) < _FEWEST + 2 * size:
        return _Evidence()
    line, gain = _trend(lags, logs, known, time, series)
    slope, most = line.coefficients[-1] / time.max(), math.inf
    if lasting and gain:
        stays = pd.DataFrame(known[:, [*lasting]]).groupby(series.owner).cummax()
        most = _trend(lags, logs, np.c_[known, stays], time, series)[1]
    found = _Evidence(slope, min(gain, most))
    frequency = _strongest_frequency(time, line.residuals, design.spans[0] / unit)
    if np.isnan(frequency):
        return found
    waves = np.c_[np.sin(2 * np.pi * frequency * time), np.cos(2 * np.pi * frequency * time)]
    terms = np.c_[known, waves, time / time.max()]
    wave, both = _regressions(lags, logs, terms, [size + 2, size + 3])
    if _share(waves @ both.coefficients[-3:-1], logs - slope * time, series) < _MATERIAL:
        return found
    gain = max(gain, wave.deviance - both.deviance) * (gain > 0)
    return _Evidence(slope, min(gain, most), frequency, line.deviance - both.deviance)


def _round_period(period: float, span: float) -> float:
    """The plainest number that keeps within a tenth of a cycle of it over the time observed."""
    candidates = [*_CALENDAR, *(float(f"{period:.{digits}g}") for digits in range(2, 8))]
    return next((x for x in candidates if abs(span / x - span / period) < 0.1), period)


def find_patterns(design: Design, lasting: Sequence[int] = ()) -> Patterns:
    """Those that the design's covariates leave unexplained.

    `lasting` has the positions of the terms that may leave a change behind. A trend must
    show both with such changes and without.
    """
    groups = (design.take(np.array([g])) for g in range(len(design)))
    found = in_threads(
        lambda group: _evidence(group, design.unit, lasting),
        groups,
        "Looking for patterns",
        len(design),
    )
    slope, trend_gain, frequency, cycle_gain = np.array(list(found)).T
    # Where most groups hint at a trend, chance explains none of them.
    hints = int((trend_gain > _HINT_GAIN).sum())
    common = 2 * hints > len(design) and special.bdtrc(hints - 1, len(design), _CHANCE_HINTS) < 1e-3
    trending = trend_gain > (_HINT_GAIN if common else _TREND_GAIN)
    # Fainter hints will do where they point one way.
    scores = np.sign(np.nan_to_num(slope)) * np.sqrt(np.maximum(trend_gain, 0))
    agreeing = scores * np.sign(scores.sum()) > np.sqrt(_HINT_GAIN / 2)
    if abs(scores.sum()) > _JOINT_SCORE * np.sqrt(len(design)) and agreeing.mean() > 0.5:
        trending |= agreeing
    periods, clock = np.full(len(design), np.nan), np.ptp(design.series.time)
    frequency = np.where(cycle_gain > _CYCLE_GAIN, frequency / design.unit, np.nan)
    while np.isfinite(frequency).any():  # groups whose peaks overlap share one period
        middle = np.nanquantile(frequency, 0.5, method="lower")
        alike = np.abs(frequency - middle) * design.spans < 0.3
        periods[alike] = _round_period(1 / np.median(frequency[alike]), clock)
        frequency[alike] = np.nan
    return Patterns(np.where(trending, slope / design.unit, np.nan), periods)
