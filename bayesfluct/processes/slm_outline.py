"""The analytic outline of the SLM's fold-change density, which the emulator corrects.

With a = ENR and θ = Δt/((a + 1)τ), the outline is exact in three limits:

- short lags: normal, of variance 2θ;
- long lags: the log ratio of two gammas, whose tails fall as exp(−a|λ|);
- far tails at any lag: beyond |λ| = aθ, the farthest that growth alone can carry a rare
  population, they turn Gaussian and fall as exp(−λ²/4θ − a|λ|/2).
"""

import math

from ..kernels.dual import Real, constant, jitable, value
from .slrm import log_peak, sinh

# The emulator's table spans these, with evenly spaced knots.
LOG_ENR_RANGE = (math.log(0.05), math.log(1000.0))
AGE_RANGE = (-24 * math.log(2.0), 11 * math.log(2.0))
KNOTS = (31, 71, 33)


@jitable
def clamp(x: Real, low: float, high: float) -> Real:
    if value(x) < low:
        return constant(low)
    return constant(high) if value(x) > high else x


@jitable
def prepare(enr: Real, delta: Real) -> Real:
    """All that does not depend on λ. The first three are log peak, log ENR in range, and age.

    Age is the logarithm of the lag over the time that the fold change needs to reach its final
    width. Measured so, the correction hardly depends on ENR at either end of the table.
    """
    theta = delta / (enr + 1.0)
    reach = enr * theta
    final_peak = log_peak(enr)
    age = math.log(4.0 * math.pi * theta) + 2.0 * final_peak
    peak = final_peak - 0.5 * math.log(-math.expm1(-math.exp(clamp(age, -700.0, 7.0))))
    if value(reach) < 1e-4:
        narrowing = enr * (0.5 - reach * (5 / 12))
    else:
        narrowing = enr * math.exp(-reach) * (-1.0 / math.expm1(-reach) - 1.0 / reach)
    log_enr = clamp(math.log(enr), LOG_ENR_RANGE[0], LOG_ENR_RANGE[1])
    inside = math.exp(log_enr)
    unit = inside / (1.0 + inside)
    log_deepest = math.log1p(100.0 * (1.0 + inside) / (inside + 0.15))
    return (
        peak,
        log_enr,
        age,
        enr,
        theta,
        math.sqrt(4.0 + 2.0 * theta),
        narrowing,
        unit,
        log_deepest,
    )


@jitable
def depth(state: Real, change: Real) -> tuple[Real, Real]:
    """How far the outline's log density lies below its peak, and that on the table's scale.

    The table's scale is logarithmic and reaches 1 at a depth of 25 (small ENR) to 100 (large).
    """
    _, _, _, enr, theta, soft, narrowing, unit, log_deepest = state
    size = abs(change)
    if value(size) < 200.0:
        square = sinh(0.5 * size)
        square *= square
        below = enr * math.log1p(square) + narrowing * square / (1.0 + square)
    else:
        below = enr * (size - 2.0 * math.log(2.0)) + narrowing
    # `excess` is a smoothed max(|λ| − aθ, 0).
    past = (size - enr * theta) / soft
    if value(past) > 30.0:
        excess = soft * past
    else:
        y = -0.5 * math.exp(past) * math.expm1(-2.0 * size / soft)
        excess = soft * math.log1p(y + y * y / (1.0 + math.sqrt(1.0 + y * y)))
    below += excess * excess / (4.0 * theta)
    return below, math.log1p(below / unit) / log_deepest
