"""Train the emulator of the SLM's fold-change density on simulated Brownian bridges.

    python scripts/train_slm_emulator.py

With a = ENR, y = log(a x / mean), θ = Δt/((a + 1)τ) and π the steady state of y, two samples have
the joint density √(π(y₀)π(y₁)) × Normal(y₁ − y₀; 2θ) × E[exp(−∫V)], where V(y) = (a − eʸ)²/4 − eʸ/2
and the mean is over Brownian bridges from y₀ to y₁. Each bridge ends where it is asked to, so the
far tails are estimated as well as the centre.

Long bridges have weights too uneven to average. For long lags, short simulated bridges are joined
end to end on a grid of y (the Chapman–Kolmogorov equation), doubling the lag each time.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import interpolate, linalg, optimize, sparse, special

from bayesfluct._arrays import Array
from bayesfluct.kernels.dual import Real, jitable
from bayesfluct.kernels.loops import Elementwise
from bayesfluct.processes import slm_outline as outline

SEED = 2023
BRIDGES, STEPS = 1000, 128
LONGEST_BRIDGE = 0.3  # in units of τ
TARGET = Path(__file__).parents[1] / "bayesfluct" / "processes" / "slm_emulator.npy"


@jitable
def outline_logpdf(change: Real, enr: Real, delta: Real, _: Real) -> Real:
    state = outline.prepare(enr, delta)
    return state[0] - outline.depth(state, change)[0]


@jitable
def table_depth(change: Real, enr: Real, delta: Real, _: Real) -> Real:
    return outline.depth(outline.prepare(enr, delta), change)[1]


OUTLINE, DEPTH = Elementwise(outline_logpdf), Elementwise(table_depth)


def standard_bridges(seed: int) -> Array:
    """Bridges on [0, 1] in mirrored pairs, rescaled so that their sample covariance is exact."""
    steps = np.random.default_rng(seed).standard_normal((BRIDGES // 2, STEPS))
    steps = linalg.qr(steps, mode="economic")[0] * math.sqrt(len(steps) / STEPS)
    walks = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
    bridges = walks - walks[:, -1:] * np.linspace(0, 1, STEPS + 1)
    return np.concatenate([bridges, -bridges])


def log_weights(bridges: Array, enr: float, theta: float, changes: Array, starts: Array) -> Array:
    """log(Normal(λ; 2θ) × E[exp(−∫V)]) for each change λ (rows) and each start eʸ (columns)."""
    trapezoid = np.r_[0.5, np.ones(STEPS - 1), 0.5] * theta / STEPS
    noise = np.exp(math.sqrt(2 * theta) * bridges)
    line = np.exp(np.outer(changes, np.linspace(0, 1, STEPS + 1)))
    once, twice = (line * trapezoid) @ noise.T, (line**2 * trapezoid) @ noise.T**2
    means = [
        special.logsumexp(np.outer(u, (enr + 1) / 2 * a1) - np.outer(u * u / 4, a2), axis=1)
        for u, a1, a2 in zip(starts, once, twice, strict=True)
    ]
    normal = -(changes**2) / (4 * theta) - 0.5 * math.log(4 * math.pi * theta)
    return np.array(means) + (normal - enr**2 * theta / 4 - math.log(len(bridges)))[:, None]


def short_lag(bridges: Array, enr: float, theta: float, changes: Array) -> Array:
    """Log density from single bridges. √(π π) is a gamma in eʸ, integrated by Gauss's rule."""
    k = np.arange(24)
    nodes, vectors = linalg.eigh_tridiagonal(2 * k + enr, np.sqrt(k[1:] * (k[1:] + enr - 1)))
    starts = np.outer(2 / (1 + np.exp(changes)), nodes)
    inner = log_weights(bridges, enr, theta, changes, starts)
    return special.logsumexp(inner, b=vectors[0] ** 2, axis=1) - enr * np.log(np.cosh(changes / 2))


def long_lags(bridges: Array, enr: float, theta: float) -> Iterator[tuple[Array, Array]]:
    """(λ, density) at the lags θ, 2θ, 4θ and so on, by joining bridges of length θ."""
    deepest = 100 * enr / (enr + 0.15) + 12 + 15 * min(enr, 1)

    def margin(y: float) -> float:
        return enr * (y - math.log(enr)) - math.exp(y) + enr + deepest

    h = math.sqrt(2 * theta) / 1.3
    low, high = (optimize.brentq(margin, math.log(enr), end) for end in (-1e4, 10))
    y = np.arange(low, high, h)
    root = np.exp(0.5 * (enr * y - np.exp(y) - special.gammaln(enr)))
    offsets = np.arange(22)
    starts = np.tile(np.exp(y), (len(offsets), 1))
    band = h * np.exp(log_weights(bridges, enr, theta, h * offsets, starts))
    upper = sparse.diags_array([band[k, : len(y) - k] for k in offsets], offsets=offsets).tocsr()
    step = upper + sparse.triu(upper, 1).T
    # Rescale so that the steady state is kept exactly; else sampling error would compound.
    scale = np.ones(len(y))
    for _ in range(80):
        scale *= np.sqrt(root / (scale * (step @ (scale * root))))
    kernel = step.toarray() * np.outer(scale, scale)
    while True:
        kernel[kernel < 1e-140] = 0
        density = [np.diagonal(kernel, k) @ (root[: len(y) - k] * root[k:]) for k in range(len(y))]
        yield h * np.arange(len(y)), np.array(density)
        kernel = kernel @ kernel.T


def changes_at(depths: Array, enr: float, delta: float) -> Array:
    low, high = np.full(len(depths), -40.0), np.full(len(depths), 10.0)
    for _ in range(50):
        middle = (low + high) / 2
        shallow = DEPTH(np.exp(middle), enr, delta) < depths
        low, high = np.where(shallow, middle, low), np.where(shallow, high, middle)
    return np.exp(low)


def corrections(bridges: Array, enr: float) -> Array:
    """Simulated log density minus the outline, at every knot of age and depth."""
    final_peak = special.gammaln(enr + 0.5) - special.gammaln(enr) - math.log(2 * math.pi**0.5)
    thetas = (
        np.exp(np.linspace(*outline.AGE_RANGE, outline.KNOTS[1]) - 2 * final_peak) / 4 / math.pi
    )
    ladders: dict[int, Iterator[tuple[Array, Array]]] = {}
    rows = []
    for j, theta in enumerate(thetas):  # every second knot doubles the lag
        delta = theta * (enr + 1)
        if delta >= 0.04 and j % 2 not in ladders:
            ladders[j % 2] = long_lags(bridges, enr, theta)
        joined = next(ladders[j % 2]) if j % 2 in ladders else None
        changes = changes_at(np.linspace(0, 1, outline.KNOTS[2]), enr, delta)
        if joined is None or delta <= LONGEST_BRIDGE:
            rows.append(short_lag(bridges, enr, theta, changes) - OUTLINE(changes, enr, delta))
            continue
        grid, density = (x[: np.searchsorted(joined[0], changes[-1]) + 3] for x in joined)
        residual = np.log(density) - OUTLINE(grid, enr, delta)
        even = np.r_[-grid[:0:-1], grid], np.r_[residual[:0:-1], residual]
        rows.append(interpolate.make_interp_spline(*even, k=5)(changes))
    return np.array(rows)


def spline_coefficients(values: Array) -> Array:
    """Uniform cubic B-spline through `values`, with not-a-knot ends on every axis."""
    for axis, n in enumerate(values.shape):
        system = np.zeros((n + 2, n + 2))
        for i in range(n):
            system[i, i : i + 3] = 1 / 6, 2 / 3, 1 / 6
        system[n, :5] = system[n + 1, -5:] = 1, -4, 6, -4, 1
        solved = np.tensordot(linalg.inv(system)[:, :n], values, (1, axis))
        values = np.moveaxis(solved, 0, axis)
    return values


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the SLM's emulator.")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--out", type=Path, default=TARGET)
    options = parser.parse_args()
    bridges = standard_bridges(options.seed)
    table = []
    for enr in np.exp(np.linspace(*outline.LOG_ENR_RANGE, outline.KNOTS[0])):
        table.append(corrections(bridges, enr))
        print(f"ENR {enr:8.3f}: corrections {table[-1].min():6.2f} to {table[-1].max():5.2f}")
    np.save(options.out, np.ascontiguousarray(spline_coefficients(np.array(table)), np.float32))


if __name__ == "__main__":
    main()
