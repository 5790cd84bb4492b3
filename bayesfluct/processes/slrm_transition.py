"""The SLRM's exact transition density, and the likelihood of a whole path.

In units of c·mean/ENR, with y the new abundance, u the old one times exp(−δ) and ν = ENR − 1,

    p(y | u) = (y/u)^(ν/2) exp(−y − u) I_ν(2√(uy)).

log I_ν comes from its power series while ν² + 4uy < 25², and from Debye's uniform expansion
(DLMF 10.41) beyond. Both are plain arithmetic, so they are differentiated in order and argument.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from .._arrays import Array
from ..kernels.dual import Real, constant, jitable, value
from ..kernels.loops import LAG, Elementwise, LogLikelihood, record
from . import gamma

_ABUNDANCE = 1  # a row's column after its lag
_ORDERS = 9


def _debye_coefficients() -> Array:
    """Row k holds U_k(t)/tᵏ as a polynomial in t²."""
    table = np.zeros((_ORDERS, _ORDERS))
    u = Polynomial([1.0])
    for k in range(_ORDERS):
        table[k, : k + 1] = u.coef[k::2]
        u = Polynomial([0, 0, 0.5, 0, -0.5]) * u.deriv() + (Polynomial([1, 0, -5]) * u).integ() / 8
    return table


_DEBYE = _debye_coefficients()


@jitable
def _unit_logpdf(y: Real, u: Real, enr: Real) -> Real:
    order, product = enr - 1.0, u * y
    square = order * order + 4.0 * product
    if value(square) < 625.0:
        term = total = constant(1.0)
        k = 0.0
        while value(term) > 1e-17 * value(total):
            term *= product / ((k + 1.0) * (enr + k))
            total += term
            k += 1.0
        return order * math.log(y) - y - u - math.lgamma(enr) + math.log(total)

    r = math.sqrt(square)
    t2, inverse = order * order / square, 1.0 / r
    series = constant(0.0)
    for row in range(_ORDERS - 1, -1, -1):
        polynomial = constant(0.0)
        for column in range(row, -1, -1):
            polynomial = polynomial * t2 + _DEBYE[row, column]
        series = series * inverse + polynomial
    exponent = (order * order - (y - u) * (y - u)) / (r + y + u)  # r − y − u, without cancellation
    scale = math.log(series / math.sqrt(2.0 * math.pi * r))
    return exponent + order * math.log(2.0 * y / (order + r)) + scale


@jitable
def _logpdf(x: Real, previous: Real, enr: Real, delta: Real) -> Real:
    """Both abundances are in units of the mean."""
    rate = -enr / math.expm1(-delta)
    return _unit_logpdf(x * rate, previous * math.exp(-delta) * rate, enr) + math.log(rate)


@jitable
def _path_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    """Rows are (lag, abundance) in time order; a series starts with an infinite lag."""
    enr, tau, mean = parameters[0], parameters[1], parameters[2]
    total = rate = memory = log_rate = constant(0.0)
    for i in range(len(rows)):
        if rows[i, LAG] == math.inf:
            term = gamma.logpdf(rows[i, _ABUNDANCE], enr, mean, 0.0)
        else:
            if rows[i, LAG] != rows[i - 1, LAG]:
                delta = rows[i, LAG] / tau
                rate = -enr / (math.expm1(-delta) * mean)
                memory, log_rate = math.exp(-delta) * rate, math.log(rate)
            term = (
                _unit_logpdf(rows[i, _ABUNDANCE] * rate, rows[i - 1, _ABUNDANCE] * memory, enr)
                + log_rate
            )
        record(points, i, term)
        total += term
    return total


LOGPDF = Elementwise(_logpdf)
PATH_LOGLIK = LogLikelihood(_path_loglik)
