"""Make the tables from which the state-space filter takes the SLRM's and the SLM's steps.

    python scripts/tabulate_steps.py

Mixtures of normals are fitted to exact densities by EM, which keeps their mean and variance. The
SLM's moments solve its backward equation. It prints how far the mixtures are from the densities
midway between knots, where interpolation is worst.
"""

from pathlib import Path

import numpy as np
from scipy import linalg, optimize, special

from bayesfluct._arrays import Array
from bayesfluct.processes import slm_step, slrm_step, slrm_transition
from bayesfluct.processes.mixtures import ENR_AXIS, NORMALS, Axis

FOLDER = Path(slm_step.__file__).parent
_GRID = np.linspace(-8.5, 3.2, 500)


def knots(axis: Axis, midway: bool = False) -> Array:
    points = np.linspace(*axis)
    return (points[1:] + points[:-1]) / 2 if midway else points


def enr_at(position: Array) -> Array:
    return (2 / np.maximum(np.expm1(position), 2e-3)) ** 2


def rate_at(position: Array) -> Array:
    return np.maximum((3 / np.maximum(np.expm1(position), 1e-4)) ** 2 - 0.02, 0)


def slrm_density(enr: Array, rate: Array) -> tuple[Array, Array, Array]:
    """Points in the table's units, their masses and their log densities: each (case, point)."""
    enr, rate = (x.reshape(-1, 1) for x in np.broadcast_arrays(enr, rate))
    centre, sd = np.log(enr + rate), np.sqrt(enr + 2 * rate) / (enr + rate)
    # The points crowd around the density's sharp upper edge.
    width = np.minimum(sd, 1.0)
    y = np.maximum(np.log1p(enr + rate - 0.5 * np.minimum(enr + rate, 1)), centre) + 0 * _GRID
    y = np.where(enr + rate > 5, centre, y) + width * np.sinh(_GRID) / 1.5
    inside = np.maximum(y, -690)
    log_density = slrm_transition.LOGPDF(np.exp(inside) / (2 * enr), rate / enr, enr, np.log(2))
    log_density += inside - np.log(2 * enr) + np.log(sd) + enr * (y - inside)
    return (y - centre) / sd, special.softmax(log_density + np.log(np.cosh(_GRID)), 1), log_density


def log_parts(shapes: Array, points: Array) -> Array:
    weight, mean, sd = (x[..., None] for x in np.split(shapes, 3, axis=1))
    return np.log(weight / sd / np.sqrt(2 * np.pi)) - 0.5 * ((points[:, None] - mean) / sd) ** 2


def moments(shares: Array, points: Array) -> Array:
    weight = shares.sum(axis=2)
    mean = (shares * points[:, None]).sum(axis=2) / weight
    variance = (shares * (points[:, None] - mean[..., None]) ** 2).sum(axis=2) / weight
    return np.hstack([weight, mean, np.sqrt(variance)])


def fit_mixtures(points: Array, masses: Array, rounds: int) -> Array:
    """A fixed start and a fixed number of rounds make the result smooth in the density."""
    score = special.ndtri(np.clip(masses.cumsum(axis=1) - masses / 2, 1e-12, 1 - 1e-12))
    centres = np.linspace(-2.0, 1.0, NORMALS)[:, None]
    shares = special.softmax(-(centres**2) / 2 - 1.2 * (score[:, None] - centres) ** 2, axis=1)
    for _ in range(rounds):
        shapes = moments(shares * masses[:, None], points)
        shares = special.softmax(log_parts(shapes, points), axis=1)
    return shapes


def slrm_shapes() -> Array:
    rates = rate_at(knots(slrm_step.RATE_AXIS))
    table = np.array(
        [fit_mixtures(*slrm_density(enr, rates)[:2], 150) for enr in enr_at(knots(ENR_AXIS))]
    )
    between = (table[1:, 1:] + table[:-1, 1:] + table[1:, :-1] + table[:-1, :-1]) / 4
    rates = rate_at(knots(slrm_step.RATE_AXIS, midway=True))
    for enr, shapes in zip(enr_at(knots(ENR_AXIS, midway=True)), between, strict=True):
        points, masses, exact = slrm_density(enr, rates)
        gaps = (masses * (exact - special.logsumexp(log_parts(shapes, points), axis=1))).sum(axis=1)
        print(f"SLRM, ENR {enr:9.3g}: the largest Kullback-Leibler divergence is {gaps.max():.4f}")
    return table


def log_gamma_shapes() -> Array:
    def skew(log_shape: float) -> float:
        shape = np.exp(log_shape)
        return -special.polygamma(2, shape) / special.polygamma(1, shape) ** 1.5

    wanted = np.maximum(knots(slm_step.SKEW_AXIS), 1e-4)
    shapes = np.exp([optimize.brentq(lambda x, s=s: skew(x) - s, -8, 25) for s in wanted])
    points, masses, _ = slrm_density(shapes, np.zeros(1))
    points -= (masses * points).sum(axis=1, keepdims=True)
    points /= np.sqrt((masses * points**2).sum(axis=1, keepdims=True))
    return fit_mixtures(points, masses, 150)


def slm_moments(enr: float) -> Array:
    """(δ, y, moment). In the time θ, y has the generator L = ENR(1 − eʸ)∂ + ∂².

    The mean m, variance v and third cumulant k of the step obey m′ = Lm, v′ = Lv + 2(∂m)² and
    k′ = Lk + 6 ∂m ∂v, which are solved by the Crank–Nicolson rule.
    """
    place = np.linspace(-8.0, 2.8, 2161)
    y = np.log1p(1 / enr) + np.sinh(place) / np.sqrt(1 + enr)
    gaps = np.diff(y)
    cells, push = np.gradient(y), np.diff(enr * (y - np.expm1(y)))
    up = np.r_[1 / special.exprel(-push) / gaps, 0] / cells
    down = np.r_[0, 1 / special.exprel(push) / gaps] / cells
    generator = np.array([np.roll(up, 1), -up - down, np.roll(down, -1)])

    def advance(f: Array, source: Array, h: float) -> Array:
        jumps = np.diff(f)
        change = up * np.r_[jumps, 0] - down * np.r_[0, jumps] + source
        return f + linalg.solve_banded((1, 1), [[0], [1], [0]] - h / 2 * generator, h * change)

    lags, within = np.exp(knots(slm_step.LAG_AXIS)), 24
    ratio = np.log(lags[1] / lags[0]) / within
    steps = np.arange(-12 * within, within * (len(lags) - 1) + 1)
    thetas = lags[0] * np.exp(ratio * steps) / (enr + 1)
    m, v, k, found = y.copy(), 0 * y, 0 * y, []
    for step, theta, h in zip(steps, thetas, np.diff(thetas, prepend=0), strict=True):
        new_m = advance(m, 0 * y, h)
        slope = np.gradient((m + new_m) / 2, y)
        new_v = advance(v, 2 * slope**2, h)
        m, v, k = new_m, new_v, advance(k, 6 * slope * np.gradient((v + new_v) / 2, y), h)
        if step >= 0 and step % within == 0:
            outline = -np.logaddexp(-enr * theta - y, np.log(-np.expm1(-enr * theta)))
            sd = (0.5 / theta + enr**2 / (enr + 1)) ** -0.5
            columns = (m - outline) / sd, np.sqrt(np.abs(v)) / sd, -k / np.abs(v) ** 1.5
            found.append([np.interp(knots(slm_step.START_AXIS), place, x) for x in columns])
    return np.transpose(found, (0, 2, 1))


if __name__ == "__main__":
    tables = {
        "slrm_step": slrm_shapes(),
        "log_gamma_shapes": log_gamma_shapes(),
        "slm_step": np.array([slm_moments(enr) for enr in enr_at(knots(ENR_AXIS))]),
    }
    for name, table in tables.items():
        assert np.isfinite(table).all(), name
        np.save(FOLDER / f"{name}.npy", np.ascontiguousarray(table, np.float32))
