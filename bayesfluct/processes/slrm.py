"""The stochastic linear-response model, dx = (mean − x)/τ dt + √(2σx) dW.

With a = ENR = mean/(στ), δ = Δt/τ and c = 1 − exp(−δ), the log fold change λ over Δt is such that
√(2a/c) sinh(λ/2) follows Student's t with 2a degrees of freedom.
"""

import math
from typing import Any

import numpy as np

from .._arrays import Array
from ..kernels.dual import Real, constant, inlined, jitable, value
from ..kernels.loops import CHANGE, LAG, Elementwise, LogLikelihood, Simulator, record
from . import gamma, slrm_counts, slrm_step, slrm_transition
from .process import Process

_LOG_2 = math.log(2.0)
_LOG_2_ROOT_PI = math.log(2.0 * math.sqrt(math.pi))
_FAR = 100.0  # beyond this half fold change, sinh and cosh are both exp/2


@jitable
def log_peak(a: Real) -> Real:
    """Log density at zero of the log ratio of two independent gammas of shape a."""
    if value(a) < 50.0:
        return math.lgamma(a + 0.5) - math.lgamma(a) - _LOG_2_ROOT_PI
    t = 1.0 / (a * a)
    return 0.5 * math.log(a) - (1 / 8 - t * (1 / 192 - t / 640.0)) / a - _LOG_2_ROOT_PI


@jitable
def sinh(x: Real) -> Real:
    grown = math.expm1(x)
    return 0.5 * (grown + grown / (grown + 1.0))


@jitable
def _logs(change: Real, c: Real) -> tuple[Real, Real]:
    """log cosh(λ/2) and log1p(sinh²(λ/2)/c), without overflow."""
    half = 0.5 * abs(change)
    if value(half) > _FAR:
        return half - _LOG_2, 2.0 * (half - _LOG_2) - math.log(c)
    s = sinh(half)
    return 0.5 * math.log1p(s * s), math.log1p(s * s / c)


@jitable
def _fold_logpdf(change: Real, enr: Real, delta: Real, _: Real) -> Real:
    c = -math.expm1(-delta)
    log_cosh, spread = _logs(change, c)
    return log_peak(enr) - 0.5 * math.log(c) + log_cosh - (enr + 0.5) * spread


@jitable
def _fold_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    """Rows are (lag, λ), best sorted by lag."""
    enr, tau = parameters[0], parameters[1]
    peak = log_peak(enr)
    total = c = level = constant(0.0)
    for i in range(len(rows)):
        if i == 0 or rows[i, LAG] != rows[i - 1, LAG]:
            c = -math.expm1(-rows[i, LAG] / tau)
            level = peak - 0.5 * math.log(c)
        log_cosh, spread = _logs(rows[i, CHANGE], c)
        term = level + log_cosh - (enr + 0.5) * spread
        record(points, i, term)
        total += term
    return total


@jitable
def _beta_fraction(p: Real, q: Real, x: Real) -> Real:
    """The continued fraction in I_x(p, q) = xᵖ(1 − x)^q / (p B(p, q)) × fraction (DLMF 8.17.22)."""
    lower = 1.0 / (1.0 - (p + q) * x / (p + 1.0))
    upper, fraction = constant(1.0), lower
    for n in range(2, 100_000):
        m = float(n // 2)
        top = m * (q - m) if n % 2 == 0 else -(p + m) * (p + q + m)
        d = top * x / ((p + (n - 1.0)) * (p + float(n)))
        lower, upper = 1.0 / (1.0 + d * lower), 1.0 + d / upper
        fraction *= lower * upper
        if n > 8 and n % 2 == 1 and not abs(value(lower * upper) - 1.0) > 1e-15:
            break
    return fraction


@jitable
def _fold_logsf(change: Real, enr: Real, delta: Real, _: Real) -> Real:
    """Log of the probability of a fold change above `change`."""
    if math.isinf(value(change)):
        return constant(-math.inf if value(change) > 0.0 else 0.0)
    c = -math.expm1(-delta)
    spread = _logs(change, c)[1]
    x, rest = math.exp(-spread), -math.expm1(-spread)
    log_front = log_peak(enr) + _LOG_2 - enr * spread
    if value(x) < (value(enr) + 1.0) / (value(enr) + 2.5):
        fraction = _beta_fraction(enr, constant(0.5), x)
        tail = log_front + math.log(0.5 * math.sqrt(rest) * fraction / enr)
        return tail if value(change) > 0.0 else math.log1p(-math.exp(tail))
    root = sinh(0.5 * change) * math.sqrt(x / c)
    return math.log(0.5 - math.exp(log_front) * root * _beta_fraction(constant(0.5), enr, rest))


@jitable
def _fold_quantile(share: Real, enr: Real, delta: Real, _: Real) -> Real:
    """Bisect on log |λ|; one Newton step then supplies the derivatives."""
    sign = 1.0 if value(share) > 0.5 else -1.0
    tail = 1.0 - share if sign > 0.0 else share
    if not value(tail) > 0.0:
        return constant(sign * math.inf)
    low, high = -300.0, 30.0
    for _step in range(48):
        middle = 0.5 * (low + high)
        if value(_fold_logsf(constant(math.exp(middle)), enr, delta, _)) > math.log(value(tail)):
            low = middle
        else:
            high = middle
    change = constant(math.exp(low))
    logsf = _fold_logsf(change, enr, delta, _)
    hazard = math.exp(value(_fold_logpdf(change, enr, delta, _)) - value(logsf))
    return sign * (change + (logsf - math.log(tail)) / hazard)


@inlined
def advance(x: float, enr: float, delta: float, step: float, rng: Any) -> float:
    """An exact draw from the transition, a scaled noncentral chi-square. `step` is not needed."""
    if delta == math.inf:
        return rng.standard_gamma(enr) / enr
    c = 1.0 - math.exp(-delta) if delta > 0.01 else -math.expm1(-delta)  # exp is the faster
    rate = (1.0 - c) * x * enr / c
    if enr > 0.5:
        root = rng.standard_normal() + math.sqrt(2.0 * rate)
        return (0.5 * root * root + rng.standard_gamma(enr - 0.5)) * c / enr
    # Past 1e15 a Poisson count is normal to machine precision, and would soon overflow.
    count = rate + math.sqrt(rate) * rng.standard_normal() if rate > 1e15 else rng.poisson(rate)
    return rng.standard_gamma(enr + count) * c / enr


FOLD_LOGPDF = Elementwise(_fold_logpdf)
FOLD_LOGSF = Elementwise(_fold_logsf)
FOLD_QUANTILE = Elementwise(_fold_quantile)
FOLD_LOGLIK = LogLikelihood(_fold_loglik)
SIMULATOR = Simulator(advance)


@jitable
def fold_draws(rng: Any, enr: Any, delta: Any, size: Any = None) -> Any:
    """Exact, independent fold changes. Worked in logs, since small ENRs underflow a gamma draw."""
    log_gamma = np.log(rng.standard_gamma(enr + 1.0, size)) - rng.standard_exponential(size) / enr
    normal = rng.standard_normal(size)
    log_sinh = np.log(np.abs(normal)) + 0.5 * (np.log(-np.expm1(-delta) / 2) - log_gamma)
    near = np.minimum(log_sinh, _FAR)
    return 2 * np.sign(normal) * (np.arcsinh(np.exp(near)) + (log_sinh - near))


PROCESS = Process(
    "stochastic linear-response model",
    FOLD_LOGLIK,
    simulator=SIMULATOR,
    steady_state=gamma.Gamma(),
    path=slrm_transition.PATH_LOGLIK,
    counts=slrm_counts.FILTER,
    predict=slrm_step.predict,
)
