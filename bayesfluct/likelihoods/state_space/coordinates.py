"""Coordinates in which a group's posterior is nearly straight.

Plentiful data fix the variance of one step to a percent, and say little about how it divides among
fluctuation, drift and noise. In the log parameters that is a thin, curved sheet. Here the total is
one coordinate, τ another, and the rest are log ratios of the parts.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.lanes import WIDTH, Lanes, laned

_ENR, _TAU = 0, 1


@laned
def _softplus(x: Lanes) -> Lanes:
    """log(1 + eˣ), accurate relative to its value even where that is tiny."""
    small = lanes.exp(-lanes.absolute(x))
    series = small * (1.0 - small * (0.5 - small * (1 / 3)))
    return lanes.maximum(x, 0.0) + lanes.if_below(small, 1e-4, series, lanes.log(1.0 + small))


@laned
def _log_forgotten(log_tau: Lanes) -> Lanes:
    """The log of the fluctuation's variance in one step, over its stationary variance."""
    return lanes.log(-2.0 * lanes.expm1(-lanes.exp(-log_tau)))


@jit
def _from_theta(theta: Array, columns: Array, log_counts: Array) -> Any:
    x, log_jacobian, size = theta.copy(), np.empty((len(theta), WIDTH)), theta.shape[1]
    for b in range(len(theta)):
        log_enr = lanes.load(theta, b * size + _ENR)
        log_variance = lanes.log(_softplus(-log_enr))
        total = log_variance + _log_forgotten(lanes.load(theta, b * size + _TAU))
        for k in range(len(columns)):
            ratio = 2.0 * lanes.load(theta, b * size + columns[k]) + log_counts[k] - total
            lanes.store(x, b * size + columns[k], ratio)
            total += _softplus(ratio)
        lanes.store(x, b * size + _ENR, total)
        lanes.store(log_jacobian, b, log_variance + _softplus(log_enr))
    return x, log_jacobian


@jit
def _to_theta(x: Array, columns: Array, log_counts: Array) -> Any:
    theta, log_jacobian, size = x.copy(), np.empty((len(x), WIDTH)), x.shape[1]
    for b in range(len(x)):
        total = lanes.load(x, b * size + _ENR)
        for k in range(len(columns) - 1, -1, -1):
            ratio = lanes.load(x, b * size + columns[k])
            total -= _softplus(ratio)
            lanes.store(theta, b * size + columns[k], 0.5 * (total + ratio - log_counts[k]))
        log_variance = total - _log_forgotten(lanes.load(x, b * size + _TAU))
        log_enr = -lanes.log(lanes.expm1(lanes.exp(log_variance)))
        lanes.store(theta, b * size + _ENR, log_enr)
        lanes.store(log_jacobian, b, log_variance + _softplus(log_enr))
    return theta, log_jacobian


class StepVariance(NamedTuple):
    """See `base.Coordinates`."""

    columns: Array
    """Where the drift and the noise stand among the parameters, if they are free."""
    log_counts: Array
    """For each of them, the log of how often its variance enters a step."""

    def from_theta(self, theta: Array) -> tuple[Array, Array]:
        return _from_theta(theta, *self)

    def to_theta(self, x: Array) -> tuple[Array, Array]:
        return _to_theta(x, *self)
