"""Zero-mean normal and Laplace fold changes: yardsticks with no dynamics behind them.

The standard deviation at a lag is ``scale * lag**exponent``, with the lag in typical sampling
intervals. Evenly spaced data say nothing about the exponent, and it then plays no part.
"""

import math

from .._arrays import Array
from .dual import Real, constant, jitable
from .kernels import LogLikelihood, record


@jitable
def _loglik(parameters: Real, rows: Array, points: Array, laplace: bool) -> Real:
    total = log_sd = inverse = constant(0.0)
    for i in range(len(rows)):
        if i == 0 or rows[i, 0] != rows[i - 1, 0]:
            log_sd = math.log(parameters[0]) + parameters[1] * math.log(rows[i, 0])
            inverse = math.exp(-log_sd)
        z = abs(rows[i, 1]) * inverse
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


NORMAL_LOGLIK = LogLikelihood(_normal_loglik)
LAPLACE_LOGLIK = LogLikelihood(_laplace_loglik)
