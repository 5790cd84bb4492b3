"""Coordinates in which a group's posterior is nearly straight.

Plentiful data fix the variance of one step to a percent, and say little about how it divides among
fluctuation, drift and noise. In the log parameters that is a thin, curved sheet. Here the total is
one coordinate, τ another, and the rest are log ratios of the parts.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array


def _log_forgotten(log_tau: Array) -> Array:
    return np.log(-2 * np.expm1(-np.exp(-np.clip(log_tau, -300, 300))))


class StepVariance(NamedTuple):
    """See `base.Coordinates`."""

    parts: tuple[tuple[int, float], ...]
    """The column of each further sd, and the log of how often its variance enters a step."""

    def from_theta(self, theta: Array) -> Array:
        x = theta.copy()
        total = np.log(np.logaddexp(0, -theta[:, 0])) + _log_forgotten(theta[:, 1])
        for column, factor in self.parts:
            part = 2 * theta[:, column] + factor
            x[:, column], total = part - total, np.logaddexp(total, part)
        x[:, 0] = total
        return x

    def to_theta(self, x: Array) -> tuple[Array, Array]:
        theta, total = x.copy(), x[:, 0]
        for column, factor in self.parts[::-1]:
            total = total - np.logaddexp(0, x[:, column])
            theta[:, column] = (total + x[:, column] - factor) / 2
        log_variance = np.clip(total - _log_forgotten(x[:, 1]), -300, 6)
        theta[:, 0] = -np.log(np.expm1(np.exp(log_variance)))
        return theta, log_variance + np.logaddexp(0, theta[:, 0])
