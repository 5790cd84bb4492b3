"""A latent SLRM seen through counts, with the latent path integrated out by a filter.

A count is Poisson with mean depth × abundance; with overdispersion φ it is negative binomial, of
variance μ + φμ². The filter holds a gamma belief about abundance/mean. Given a latent count k the
SLRM's next state is Gamma(ENR + k), and under a gamma belief k is negative binomial. Summing over
k therefore gives the probability of the next count, and the moments after it, exactly. For Poisson
counts the one approximation is to return to a gamma with those moments.
"""

import math
from typing import Any

import numpy as np

from .._arrays import Array
from ..kernels.compiling import jit
from ..kernels.dual import Real, chain, constant, jitable, value
from ..kernels.loops import LAG, LogLikelihood, record
from .process import CountFilter

_COUNT, _DEPTH = 1, 2  # a row's columns after its lag
_GRID = np.arange(-5.6, 2.5, 0.35)
_NODES, _WEIGHTS = np.sinh(_GRID), 0.35 * np.cosh(_GRID)
_NEGLIGIBLE = 1e-11
_MANY = 500.0  # the place of the largest term, beyond which the sum is taken as an integral
_SHARPEST = 1e11  # a gamma's shape. Beyond, differences of lgamma are rounding error
_MOST_TERMS = 200_000  # reached only when τ is millions of sampling intervals


@jitable
def _last_rise(a: float, b: float, c: float) -> float:
    """The first whole k ≥ 0 past the larger root of ak² + bk + c, for a > 0."""
    discriminant = b * b - 4.0 * a * c
    if not discriminant > 0.0:
        return 0.0
    root = math.sqrt(discriminant)
    return max(0.0, np.ceil(-2.0 * c / (b + root) if b > 0.0 else (root - b) / (2.0 * a)))


@jitable
def _log_weight(k: float, alpha: Real, beta: Real, enr: Real, log_z: Real) -> Real:
    """Up to a term that does not depend on k."""
    rising = math.lgamma(alpha + k) + math.lgamma(beta + k) - math.lgamma(enr + k)
    return rising + k * log_z - math.lgamma(k + 1.0)


@jitable
def _integral(peak: float, alpha: Real, beta: Real, enr: Real, z: Real) -> tuple[Real, Real, Real]:
    """Over many terms the sum is an integral, which the trapezoid rule takes in log k.

    Returns its ratio to the largest term, and the first two moments of k − peak times that.
    """
    a, b, e, log_z = value(alpha), value(beta), value(enr), math.log(z)
    bend = 1.0 / (e + peak) + 1.0 / (peak + 1.0) - 1.0 / (a + peak) - 1.0 / (b + peak)
    step = 0.8 / math.sqrt(max(bend, 0.0) * peak * peak + 3.0)
    top, total = _log_weight(peak, alpha, beta, enr, log_z), constant(step * peak)
    first = second = constant(0.0)
    for direction in (step, -step):
        for n in range(1, 200):
            k = peak * math.exp(n * direction)
            weight = math.exp(_log_weight(k, alpha, beta, enr, log_z) - top) * (step * k)
            total += weight
            first += weight * (k - peak)
            second += weight * ((k - peak) * (k - peak))
            if not value(weight) > 1e-8 * value(total):
                break
    return total, first, second


@jitable
def _plus(sums: Any, weight: float, slopes: Any) -> Any:
    return (
        sums[0] + weight,
        sums[1] + weight * slopes[0],
        sums[2] + weight * slopes[1],
        sums[3] + weight * slopes[2],
        sums[4] + weight * slopes[3],
    )


@jitable
def _as_real(sums: Any, alpha: Real, beta: Real, enr: Real, z: Real) -> Real:
    in_z = sums[4] / value(z) if value(z) > 1e-300 else 0.0
    return chain(sums[0], alpha, sums[1], beta, sums[2]) + chain(0.0, enr, sums[3], z, in_z)


@jitable
def _series(peak: float, alpha: Real, beta: Real, enr: Real, z: Real) -> tuple[Real, Real, Real]:
    """As `_integral`, term by term outward from the peak. The ratio is infinite if it has no end.

    A fit spends most of its time here, so the slopes of each log weight are kept by hand.
    """
    total = (1.0, 0.0, 0.0, 0.0, 0.0)
    first = second = (0.0, 0.0, 0.0, 0.0, 0.0)
    for direction in (1.0, -1.0):
        weight, gap, in_alpha, in_beta, in_enr = 1.0, 0.0, 0.0, 0.0, 0.0
        while peak + gap + direction >= 0.0 and weight > _NEGLIGIBLE * total[0]:
            if gap > _MOST_TERMS:
                return constant(math.inf), constant(0.0), constant(0.0)
            lower = peak + min(gap, gap + direction)
            a, b, e = value(alpha) + lower, value(beta) + lower, value(enr) + lower
            above, below = a * b * value(z), e * (lower + 1.0)
            weight *= above / below if direction > 0.0 else below / above
            gap, inverse = gap + direction, direction / (a * b * e)
            in_alpha += b * e * inverse
            in_beta += a * e * inverse
            in_enr -= a * b * inverse
            slopes = in_alpha, in_beta, in_enr, gap
            total, first = _plus(total, weight, slopes), _plus(first, weight * gap, slopes)
            second = _plus(second, weight * gap * gap, slopes)
    return (
        _as_real(total, alpha, beta, enr, z),
        _as_real(first, alpha, beta, enr, z),
        _as_real(second, alpha, beta, enr, z),
    )


@jitable
def _mixture(alpha: Real, beta: Real, enr: Real, z: Real) -> tuple[Real, Real, Real]:
    """Log sum of the weights (α)ₖ(β)ₖzᵏ/((ENR)ₖ k!), and the mean and variance of k under them.

    The sum runs outward from its largest term.
    """
    a, b, e, zv = value(alpha), value(beta), value(enr), value(z)
    peak = _last_rise(1.0 - zv, e + 1.0 - zv * (a + b), e - zv * a * b)
    log_peak = constant(0.0)
    if peak < 12.0:
        peak = 0.0
    else:
        log_peak = peak * math.log(z) - math.lgamma(peak + 1.0)
        log_peak += math.lgamma(alpha + peak) - math.lgamma(alpha)
        log_peak += math.lgamma(beta + peak) - math.lgamma(beta)
        log_peak += math.lgamma(enr) - math.lgamma(enr + peak)

    if peak > _MANY:
        total, first, second = _integral(peak, alpha, beta, enr, z)
    else:
        total, first, second = _series(peak, alpha, beta, enr, z)
    if value(total) == math.inf:
        return constant(-math.inf), constant(0.0), constant(0.0)
    shift = first / total
    return log_peak + math.log(total), shift + peak, second / total - shift * shift


@jitable
def _absorb(
    shape: Real, carried: Real, fresh: Real, enr: Real, count: Real, depth: Real
) -> tuple[Real, Real, Real]:
    """Predict, then weigh by x^count exp(−depth x): log normaliser, mean and variance.

    `carried` is the old belief's scale times exp(−δ), and `fresh` is (1 − exp(−δ))/ENR.
    """
    damping = 1.0 + fresh * depth
    log_sum, mean_k, variance_k = _mixture(
        shape, enr + count, enr, carried / ((carried + fresh) * damping)
    )
    scale = fresh / damping
    log_mass = log_sum - shape * math.log1p(carried / fresh) - enr * math.log(damping)
    log_mass += count * math.log(scale) + math.lgamma(enr + count) - math.lgamma(enr)
    size = enr + count + mean_k
    return log_mass, size * scale, (size + variance_k) * scale * scale


@jitable
def _temper(alpha: Real, rate: Real, count: float, depth: Real, dispersion: Real) -> Real:
    """Stand a tempered Poisson likelihood in for the negative binomial one.

    Returns the tempering, and what turns its log mass, mean and variance into the right ones if
    the prior is Gamma(alpha, rate). The negative binomial side is integrated numerically in log x.
    """
    size, odds, top = 1.0 / dispersion, depth * dispersion, alpha + count + 1.0
    b = rate + depth - (alpha + 1.0) * odds
    root = math.sqrt(b * b + 4.0 * rate * odds * top)
    mode = 2.0 * top / (b + root) if value(b) > 0.0 else (root - b) / (2.0 * rate * odds)
    trust = 1.0 / (1.0 + odds * mode)
    shape, decay = alpha + count * trust, rate + depth * trust
    width = 1.0 / math.sqrt(shape + 1.0)
    mass = first = second = constant(0.0)
    for k in range(len(_NODES)):
        u = _NODES[k] * width
        rise = math.expm1(u)
        height = (alpha + count) * u - rate * mode * rise
        height -= (count + size) * math.log1p(odds * mode * trust * rise)
        weight = _WEIGHTS[k] * math.exp(height)
        mass, first, second = mass + weight, first + weight * rise, second + weight * rise * rise
    shift = first / mass
    log_mass = math.log(mass * width) + alpha * math.log(mode) - rate * mode
    log_mass += math.lgamma(count + size) - math.lgamma(size) + count * math.log(odds * mode)
    log_mass -= (
        (count + size) * math.log1p(odds * mode) + math.lgamma(shape) - shape * math.log(decay)
    )
    ratio = mode * decay / shape
    return (
        trust,
        log_mass,
        ratio * (1.0 + shift),
        ratio * ratio * shape * (second / mass - shift * shift),
    )


@jitable
def _step(shape: Real, scale: Real, parameters: Real, row: Array) -> tuple[Real, Real, Real]:
    """Log probability of a row's count, and the shape and scale of the belief after it."""
    enr, tau, mean, dispersion = parameters
    count, depth = row[_COUNT], row[_DEPTH] * mean
    carried, fresh = constant(0.0), 1.0 / enr
    if row[LAG] != math.inf:
        decay = math.expm1(-row[LAG] / tau)
        carried, fresh = (1.0 + decay) * scale, -decay / enr
    sharpest = max(value(shape), value(enr), value(carried) / value(fresh))
    if sharpest > _SHARPEST or 0.0 < value(dispersion) < 1 / _SHARPEST:
        return constant(-math.inf), shape, scale

    trust, to_mass, to_mean, to_variance = (
        constant(1.0),
        count * math.log(depth),
        constant(1.0),
        constant(1.0),
    )
    if value(dispersion) > 0.0:
        expected = enr * fresh + shape * carried
        rate = expected / (enr * fresh * fresh + shape * carried * (carried + 2.0 * fresh))
        trust, to_mass, to_mean, to_variance = _temper(
            expected * rate, rate, count, depth, dispersion
        )
    log_mass, m, v = _absorb(shape, carried, fresh, enr, count * trust, depth * trust)
    m, v = m * to_mean, v * to_variance
    return log_mass + to_mass - math.lgamma(count + 1.0), m * m / v, v / m


@jitable
def _counts_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    """Rows are (lag, count, depth) in time order; a series starts with an infinite lag."""
    total, shape, scale = constant(0.0), constant(1.0), constant(1.0)
    for i in range(len(rows)):
        term, shape, scale = _step(shape, scale, parameters, rows[i])
        record(points, i, term)
        total += term
    return total


LOGLIK = LogLikelihood(_counts_loglik)


@jit
def _draw_link(alpha: float, enr: float, z: float, rng: Any) -> float:
    """Draw k with weights (α)ₖzᵏ/((ENR)ₖ k!), by a running weighted choice out from the peak.

    A choice lasts until the total has grown by a factor 1/uniform, so few uniforms are needed.
    """
    peak = _last_rise(1.0, enr + 1.0 - z, enr - z * alpha)
    chosen, total, lasts = peak, 1.0, 1.0 / rng.random()
    for direction in (1.0, -1.0):
        weight, k = 1.0, peak
        while k + direction >= 0.0 and weight > 1e-8 * total:
            lower = min(k, k + direction)
            above, below = (alpha + lower) * z, (enr + lower) * (lower + 1.0)
            weight *= above / below if direction > 0.0 else below / above
            k += direction
            total += weight
            if total > lasts:
                chosen, lasts = k, total / rng.random()
    return chosen


@jit
def latent_paths(draws: Array, rows: Array, rng: Any) -> Array:
    """One latent path given all the counts for each row (enr, tau, mean, φ) of `draws`.

    Filters forward, then samples backward through the latent count that links two states.
    """
    out = np.empty((len(draws), len(rows)))
    shapes, scales = np.empty(len(rows)), np.empty(len(rows))
    for d in range(len(draws)):
        enr, tau, mean, dispersion = draws[d]
        parameters = (constant(enr), constant(tau), constant(mean), constant(dispersion))
        shape, scale = constant(1.0), constant(1.0)
        for i in range(len(rows)):
            _, shape, scale = _step(shape, scale, parameters, rows[i])
            shapes[i], scales[i] = value(shape), value(scale)
        x = 0.0
        for i in range(len(rows) - 1, -1, -1):
            alpha, theta = shapes[i], scales[i]
            if i + 1 < len(rows) and rows[i + 1, LAG] != math.inf:
                fresh = -math.expm1(-rows[i + 1, LAG] / tau) / enr
                carried = (1.0 - fresh * enr) * theta
                alpha += _draw_link(alpha, enr, x / fresh * carried / (carried + fresh), rng)
                theta *= fresh / (carried + fresh)
            x = rng.standard_gamma(alpha) * theta
            out[d, i] = x * mean
    return out


FILTER = CountFilter(LOGLIK, latent_paths, least_enr=0.03)
