"""The stochastic logistic model, dx = (x/τ)(1 − x/K) dt + √(S/τ) x dW.

ENR = 2/S − 1 and mean = K(1 − S/2). The fold-change density has no closed form. It is emulated as
an analytic outline (`slm_outline`) plus a tricubic spline, trained on simulated Brownian bridges
by scripts/train_slm_emulator.py.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from ..kernels.dual import Real, chain, constant, inlined, jitable, value
from ..kernels.loops import CHANGE, LAG, Elementwise, LogLikelihood, Simulator, record
from . import gamma, slm_step
from . import slm_outline as outline
from .process import Process

_SPLINE = np.load(Path(__file__).with_name("slm_emulator.npy")).astype(float)
_STEP = 0.15  # the simulator's longest step, in units of τ


@jitable
def _locate(x: Real, low: float, high: float, knots: int) -> Real:
    """The cell of a uniform cubic B-spline, the position, and the four weights and slopes."""
    position = (outline.clamp(x, low, high) - low) * ((knots - 1) / (high - low))
    cell = min(int(value(position)), knots - 2) if value(position) >= 0.0 else 0
    t = value(position) - cell
    u = 1.0 - t
    weights = (u**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t**3 / 6)
    return cell, position, weights, (-u * u / 2, t * (1.5 * t - 2), u * (2 - 1.5 * u), t * t / 2)


@jitable
def _prepare(enr: Real, delta: Real) -> Real:
    state = outline.prepare(enr, delta)
    rows = _locate(state[1], outline.LOG_ENR_RANGE[0], outline.LOG_ENR_RANGE[1], outline.KNOTS[0])
    columns = _locate(state[2], outline.AGE_RANGE[0], outline.AGE_RANGE[1], outline.KNOTS[1])
    # The correction vanishes in both limits of the lag, so it fades out past the table's ends.
    beyond = state[2] - outline.clamp(state[2], outline.AGE_RANGE[0], outline.AGE_RANGE[1])
    return state, rows, columns, math.exp(-beyond * beyond)


@jitable
def _density(prepared: Real, change: Real) -> Real:
    state, (i, row, row_weights, row_slopes), (j, column, weights, slopes), fade = prepared
    below, scaled = outline.depth(state, change)
    k, layer, layer_weights, layer_slopes = _locate(scaled, 0.0, 1.0, outline.KNOTS[2])
    # Deeper than the table, the correction goes on linearly in log depth: the outline dominates.
    overshoot = max(value(scaled) - 1.0, 0.0) * (outline.KNOTS[2] - 1)
    if overshoot > 0.0:
        layer = scaled * (outline.KNOTS[2] - 1.0)

    level = by_row = by_column = by_layer = 0.0
    for p in range(4):
        for q in range(4):
            here = slope = 0.0
            for r in range(4):
                here += _SPLINE[i + p, j + q, k + r] * layer_weights[r]
                slope += _SPLINE[i + p, j + q, k + r] * layer_slopes[r]
            here += slope * overshoot
            level += here * row_weights[p] * weights[q]
            by_row += here * row_slopes[p] * weights[q]
            by_column += here * row_weights[p] * slopes[q]
            by_layer += slope * row_weights[p] * weights[q]
    correction = chain(level, row, by_row, column, by_column) + chain(
        0.0, layer, by_layer, 0.0, 0.0
    )
    return state[0] - below + fade * correction


@jitable
def _fold_logpdf(change: Real, enr: Real, delta: Real, _: Real) -> Real:
    return _density(_prepare(enr, delta), change)


@jitable
def _fold_loglik(parameters: Real, rows: Array, points: Array) -> Real:
    """Rows are (lag, λ), best sorted by lag."""
    total, i = constant(0.0), 0
    while i < len(rows):
        lag = rows[i, LAG]
        prepared = _prepare(parameters[0], lag / parameters[1])
        while i < len(rows) and not (rows[i, LAG] < lag or rows[i, LAG] > lag):
            term = _density(prepared, rows[i, CHANGE])
            record(points, i, term)
            total += term
            i += 1
    return total


@inlined
def _advance(x: float, enr: float, delta: float, step: float, rng: Any) -> float:
    """Step the exact solution x ← xG/(1 + ENR·x∫G), where G is the noisy growth without crowding.

    Only ∫G is approximated, by its mean given both ends of the step, so x stays positive.
    """
    theta = delta / (enr + 1.0)
    slowest_rate = 0.25 * enr * enr if enr < 2.0 else enr - 1.0
    # Less than 1e-5 of the memory is left; or, at an ENR of next to nothing, there is no end to it.
    if theta * slowest_rate > 12.0 or delta > 1e6:
        return rng.standard_gamma(enr) / enr
    steps = math.ceil(delta / (_STEP * step))
    h = theta / max(steps, 1)
    drift, noise, crowding = enr * h, math.sqrt(2.0 * h), enr * h * (1.0 + h / 6.0 + h * h / 60.0)
    for _ in range(steps):
        z = drift + noise * rng.standard_normal()
        growth = math.exp(z)
        mean_growth = (growth - 1.0) / z if abs(z) > 1e-6 else 1.0 + 0.5 * z
        x = x * growth / (1.0 + x * crowding * mean_growth)
    return x


FOLD_LOGPDF = Elementwise(_fold_logpdf)
FOLD_LOGLIK = LogLikelihood(_fold_loglik)
SIMULATOR = Simulator(_advance)


@jitable
def fold_draw(rng: Any, enr: float, delta: float) -> float:
    """One fold change, from a simulated pair of samples."""
    start = max(rng.standard_gamma(enr) / enr, 1e-200)
    return math.log(max(_advance(start, enr, delta, 1.0, rng), 1e-300) / start)


def native_parameters(enr: Array, mean: Array | None) -> dict[str, Array]:
    """Noise strength S and, where the mean is known, carrying capacity K."""
    noise = {"S": 2 / (enr + 1)}
    return noise if mean is None else {"K": mean * (enr + 1) / enr, **noise}


PROCESS = Process(
    "stochastic logistic model",
    FOLD_LOGLIK,
    simulator=SIMULATOR,
    steady_state=gamma.Gamma(),
    predict=slm_step.predict,
    native=native_parameters,
    memory=lambda enr, tau: tau * (enr + 1) / enr,
)
