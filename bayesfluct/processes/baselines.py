"""Zero-mean normal and Laplace fold changes: yardsticks with no dynamics behind them.

The standard deviation at a lag is ``scale * lag**exponent``, with the lag in typical sampling
intervals. Evenly spaced data say nothing about the exponent, and it then plays no part.
"""

import math

import numpy as np

from .._arrays import Array
from ..data.design import Design
from ..kernels.dual import Real, constant, jitable
from ..kernels.loops import CHANGE, LAG, LogLikelihood, record
from .parameters import Parameter
from .process import Process


@jitable
def _loglik(parameters: Real, rows: Array, points: Array, laplace: bool) -> Real:
    scale, exponent = parameters[0], parameters[1]
    total = log_sd = inverse = constant(0.0)
    for i in range(len(rows)):
        if i == 0 or rows[i, LAG] != rows[i - 1, LAG]:
            log_sd = math.log(scale) + exponent * math.log(rows[i, LAG])
            inverse = math.exp(-log_sd)
        z = abs(rows[i, CHANGE]) * inverse
        if laplace:
            term = -math.sqrt(2.0) * z - log_sd - 0.5 * math.log(2.0)
        else:
            term = -0.5 * z * z - log_sd - 0.5 * math.log(2.0 * math.pi)
        record(points, i, term)
        total += term
    return total


@jitable
def _normal_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    return _loglik(parameters, rows, points, False)


@jitable
def _laplace_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    return _loglik(parameters, rows, points, True)


def _typical_change(design: Design) -> float:
    changes = design.pairs.change
    return np.sqrt(np.mean(changes**2)) if changes.any() else 1.0


_PARAMETERS = (
    Parameter("scale", _typical_change, 1.5, 1.0, guess=lambda d: np.sqrt(d.pairs.mean_square)),
    Parameter("exponent", lambda design: 0.25, 0.7, 0.5, guess=lambda design: 0.25),
)
NORMAL = Process("normal baseline", LogLikelihood(_normal_loglik), _PARAMETERS)
LAPLACE = Process("Laplace baseline", LogLikelihood(_laplace_loglik), _PARAMETERS)
