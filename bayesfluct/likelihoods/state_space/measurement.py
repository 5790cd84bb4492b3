"""The probability of one observation, when its log abundance plus noise is normal."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.lanes import Lanes, laned
from .rows import BELOW_LIMIT, COUNT, KIND, MEASURED, TARGET

_ROOT_2_PI = math.sqrt(2.0 * math.pi)
_EULER, _GUMBEL_VARIANCE = 0.5772156649015329, math.pi**2 / 6


class Update(NamedTuple):
    """The probability is `factor` × exp(`exponent`). The rest are its logarithm's first, second and
    third derivatives in the normal's mean, which give the cumulants after the observation."""

    exponent: Lanes
    factor: Lanes
    first: Lanes
    second: Lanes
    third: Lanes


@laned
def _measured(gap: Lanes, variance: Lanes) -> Update:
    """`gap` is the normal's mean minus the row's target, here and below."""
    precision = 1.0 / variance
    slope, factor = -gap * precision, lanes.sqrt(precision) * (1.0 / _ROOT_2_PI)
    return Update(0.5 * gap * slope, factor, slope, -precision, lanes.full_like(gap, 0.0))


@laned
def _below(gap: Lanes, variance: Lanes) -> Update:
    inverse = 1.0 / lanes.sqrt(variance)
    t = gap * inverse
    ratio, density = lanes.mills(lanes.absolute(t)), lanes.exp(-0.5 * t * t) * (1.0 / _ROOT_2_PI)
    most = 1.0 - ratio * density
    hazard = lanes.if_below(t, 0.0, density / most, 1.0 / ratio)
    # Far out, hazard − t is lost to rounding.
    excess = lanes.if_below(t, 50.0, hazard - t, (1.0 - 2.0 / (t * t)) / t)
    bend = hazard * excess
    third = lanes.if_below(t, 50.0, hazard - bend * (hazard + excess), 0.0)
    return Update(
        lanes.if_below(t, 0.0, 0.0, -0.5 * t * t),
        lanes.if_below(t, 0.0, most, ratio * (1.0 / _ROOT_2_PI)),
        -hazard * inverse,
        -bend * inverse * inverse,
        third * inverse * inverse * inverse,
    )


def _root_coefficients() -> Array:
    roots = np.linspace(-4.02, 1.51, 200)
    return np.polynomial.polynomial.polyfit(roots + np.exp(roots), roots, 5)


_middle_root = lanes.polynomial(_root_coefficients())
_near_exp = lanes.polynomial([1 / math.factorial(k) for k in range(8)])


@laned
def _rough_root(x: Lanes) -> Lanes:
    """The u for which u + exp(u) = x, to 0.05."""
    high = lanes.rough_log(x - 0.87 * lanes.rough_log(x))
    return lanes.if_below(x, -4.0, x, lanes.if_below(x, 6.0, _middle_root(x), high))


@laned
def _laplace(gap: Lanes, variance: Lanes, count: float) -> Update:
    """A Poisson count, by Laplace's method with its next correction.

    At the mode, w = rate × variance solves w + log w = x. One step of Halley's method and one of
    Newton's follow a rough root, so that only one exponential is taken.
    """
    scale, highest = variance * max(count, 1.0), gap + count * variance
    log_scale = lanes.rough_log(scale)
    mode = lanes.abreast(_rough_root(lanes.maximum(highest + log_scale, -600.0)) - log_scale)
    w = lanes.abreast(scale * lanes.exp(mode))
    slope, bend = highest - w - mode, 1.0 + w
    step = lanes.clip(lanes.abreast(slope * bend / (bend * bend + 0.5 * slope * w)), -0.15, 0.15)
    mode += step
    w = lanes.abreast(w * _near_exp(step))

    precision, kept = 1.0 / variance, 1.0 / (1.0 + w)
    rate, moved = w * precision, mode - gap
    slope = highest - w - mode
    exponent = (
        count * (mode + 1.0) - rate + 0.5 * precision * (slope * slope * kept - moved * moved)
    )
    # The correction's series is in the posterior variance, and is damped where that is large.
    share, spread = w * kept, variance * kept
    damping = 1.0 / (1.0 + 0.04 * spread * spread)
    return Update(
        exponent,
        lanes.sqrt(kept) * (1.0 + damping * spread * share * (share * (5 / 24) - 1 / 8)),
        (moved * rate + count - rate - 0.5 * damping * share) * kept,
        (damping * kept * share * (share - 0.5) - rate) * kept,
        -rate * kept * kept * kept,
    )


@laned
def _zero(gap: Lanes, variance: Lanes) -> Update:
    """No read comes if the log rate plus a Gumbel variable is negative.

    Beside a wide normal the Gumbel is as good as normal, and there Laplace's method fails.
    """
    near = _laplace(gap, variance, 0.0)
    if not lanes.any_above(variance, 1.5):
        return near
    wide = _below(gap + _EULER, variance + _GUMBEL_VARIANCE)
    t = lanes.clip((variance - 1.5) * (1 / 3), 0.0, 1.0)
    t = t * t * (3.0 - 2.0 * t)
    return Update(
        near.exponent + t * (wide.exponent - near.exponent),
        near.factor + t * (wide.factor - near.factor),
        near.first + t * (wide.first - near.first),
        near.second + t * (wide.second - near.second),
        near.third + t * (wide.third - near.third),
    )


@laned
def measure(rows: Array, i: int, mean: Lanes, variance: Lanes) -> Update:
    gap = mean - rows[i, TARGET]
    if rows[i, KIND] == MEASURED:
        return _measured(gap, variance)
    if rows[i, KIND] == BELOW_LIMIT:
        return _below(gap, variance)
    if rows[i, COUNT] > 0.0:
        return _laplace(gap, variance, rows[i, COUNT])
    return _zero(gap, variance)
