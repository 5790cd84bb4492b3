"""The stochastic Gompertz model: log abundance is an Ornstein–Uhlenbeck process with the time τ.

Its steady state is log-normal, and the logarithm has the variance v = log(1 + 1/ENR), so that ENR
is the squared mean over the variance here too.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Array, run_sums
from ..data.design import Design
from ..kernels import lanes
from ..kernels.dual import Real, constant, inlined, jitable, value
from ..kernels.lanes import Lanes, laned
from ..kernels.loops import CHANGE, LAG, LogLikelihood, Simulator, record
from . import mixtures
from .process import Process

_LEAST_ENR = 0.001
_ABUNDANCE = 1  # a row's column after its lag


@jitable
def _normal_logpdf(gap: Real, variance: Real) -> Real:
    return -0.5 * (math.log(2.0 * math.pi * variance) + gap * gap / variance)


@jitable
def _fold_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    """Rows are (lag, λ), and λ is normal with the variance 2v(1 − exp(−lag/τ))."""
    v, tau, total = math.log1p(1.0 / parameters[0]), parameters[1], constant(0.0)
    for i in range(len(rows)):
        term = _normal_logpdf(rows[i, CHANGE], -2.0 * v * math.expm1(-rows[i, LAG] / tau))
        record(points, i, term)
        total += term
    return total


def _fold_variance(theta: Array, lag: float) -> Array:
    return -2 * np.logaddexp(0, -theta[:, 0]) * np.expm1(-lag * np.exp(-theta[:, 1]))


@jitable
def _path_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    """Rows are (lag, abundance) in time order; a series starts with an infinite lag."""
    v, tau = math.log1p(1.0 / parameters[0]), parameters[1]
    centre, total, previous = math.log(parameters[2]) - 0.5 * v, constant(0.0), constant(0.0)
    for i in range(len(rows)):
        lost = constant(1.0) if rows[i, LAG] == math.inf else -math.expm1(-rows[i, LAG] / tau)
        logarithm = math.log(rows[i, _ABUNDANCE])
        gap = logarithm - centre
        term = _normal_logpdf(gap - (1.0 - lost) * previous, v * lost * (2.0 - lost)) - logarithm
        record(points, i, term)
        total, previous = total + term, gap
    return total


@inlined
def _advance(x: float, enr: float, delta: float, step: float, rng: Any) -> float:
    """An exact draw from the transition. `step` is not needed."""
    v, lost = math.log1p(1.0 / enr), -math.expm1(-delta)
    kept = 0.0 if lost == 1.0 else (1.0 - lost) * (math.log(max(x, 1e-300)) + 0.5 * v)
    return math.exp(kept - 0.5 * v + math.sqrt(v * lost * (2.0 - lost)) * rng.standard_normal())


@laned
def _predict(belief: Any, enr: Lanes, delta: Lanes, parts: Array) -> int:
    mean, variance, _ = belief
    v, lost = lanes.log(1.0 + 1.0 / enr), -lanes.expm1(-delta)
    kept = 1.0 - lost
    spread = kept * kept * variance + v * lost * (2.0 - lost)
    moved = kept * mean - 0.5 * v * lost
    part = mixtures.Part(lanes.full_like(mean, 1.0), mean, variance, moved, spread, kept * variance)
    mixtures.put(parts, 0, part)
    return 1


@jitable
def _weighted_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    """Up to a constant, from the mean and the variance of the logarithms."""
    centre, scatter, shape_size, mean_size, bias = rows[0]
    v = math.log1p(1.0 / parameters[0])
    gap = centre - math.log(parameters[1]) + 0.5 * v
    total = -0.5 * (shape_size * (math.log(v) + scatter / v) + mean_size * gap * gap / v)
    # The correction is a local one. Without an end, it would outgrow the data as ENR goes to zero.
    total -= bias * math.log(
        parameters[0] if value(parameters[0]) > _LEAST_ENR else constant(_LEAST_ENR)
    )
    record(points, 0, total)
    return total


class LogNormal:
    """See `process.SteadyState`."""

    loglik = LogLikelihood(_weighted_loglik)

    def log_variance(self, enr: Any) -> Any:
        return np.log1p(1 / enr)

    def statistics(self, design: Design) -> Array:
        logs, moments = np.log(design.positive.value), design.moments
        centre = np.log(moments.mean) + moments.log_gap
        squares = (logs - np.repeat(centre, moments.size)) ** 2
        return np.c_[
            centre, run_sums(squares, design.point_offsets(design.positive)) / moments.size
        ]

    def cdf(self, value: Any, enr: Array, mean: Array) -> Array:
        v = self.log_variance(enr)
        return special.ndtr((np.log(value / mean) + v / 2) / np.sqrt(v))

    def fitted_enr(self, design: Design) -> Array:
        return 1 / np.expm1(np.clip(self.statistics(design)[:, 1], 1e-15, 100))

    def fitted_mean(self, values: Array, enr: float) -> Array:
        return np.exp(np.log(values).mean(axis=0) + self.log_variance(enr) / 2)

    def scores(self, x: Array, log_x: Array, enr: float) -> tuple[Array, Array]:
        v = self.log_variance(enr)
        gap = log_x + v / 2
        return self.precision_slope(enr) * (1 - gap**2 / v) / 2, gap / v

    def information(self, enr: float) -> tuple[float, float]:
        return self.precision_slope(enr) ** 2 / 2, 1 / self.log_variance(enr)

    def level_gain(self, level: Array, enr: float, size: int) -> Array:
        return size * self.precision_slope(enr) * np.log(level) ** 2 / (2 * self.log_variance(enr))

    def precision_slope(self, enr: float) -> float:
        return 1 / ((1 + enr) * self.log_variance(enr))


PROCESS = Process(
    "stochastic Gompertz model",
    LogLikelihood(_fold_loglik),
    fold_variance=_fold_variance,
    simulator=Simulator(_advance),
    steady_state=LogNormal(),
    path=LogLikelihood(_path_loglik),
    predict=_predict,
    least_enr=_LEAST_ENR,
)
