"""Communities of interacting species, as stochastic differential equations."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import InputError, plural, require_choice, require_positive
from .._threads import in_threads
from ..kernels.compiling import jit
from ..kernels.dual import jitable
from ..processes.slrm import advance
from .independent import drifted_and_measured, species_parameters
from .plan import Outcome, Plan

SCHEMES = ("langevin", "ricker", "arato")
NOISE_COLOUR_CURVE = (-1.682, 0.749, 1.751)
"""Darkest slope, growth × interval at half that slope, and steepness; see `colour_of_growth`.

Fitted to this module's own simulations by scripts/fit_noise_colour.py.
"""
_BLOWN_UP = 1e12  # times the largest steady state


def colour_of_growth(growth: Array, darkest: float, middle: float, steepness: float) -> Array:
    """The spectral slope of a logistic population, from its growth rate times the interval."""
    return darkest / (1 + (growth / middle) ** steepness)


def _growth_of_colour(plan: Plan, colour: Array) -> Array:
    darkest, middle, steepness = NOISE_COLOUR_CURVE
    share = np.clip(colour / darkest, 0.03, 0.97)
    if outside := int((share != colour / darkest).sum()):
        plan.notices.append(
            f"Moved {plural(outside, 'noise colour')} to between {0.97 * darkest:.2f} and "
            f"{0.03 * darkest:.2f}, outside which colour says nothing about growth."
        )
    return middle * (1 / share - 1) ** (1 / steepness) / plan.interval


@jitable
def _add_effects(total: Array, transposed: Array, x: Array) -> None:
    """total += matrix @ x, four columns at a time so that the loop is bound by the matrix alone."""
    whole = len(transposed) - len(transposed) % 4
    for j in range(0, whole, 4):
        a, b, c, d = transposed[j], transposed[j + 1], transposed[j + 2], transposed[j + 3]
        p, q, r, s = x[j], x[j + 1], x[j + 2], x[j + 3]
        for i in range(len(total)):
            total[i] += (a[i] * p + b[i] * q) + (c[i] * r + d[i] * s)
    for j in range(whole, len(transposed)):
        for i in range(len(total)):
            total[i] += transposed[j, i] * x[j]


@jit
def _step_glv(
    x: Array,
    rates: Array,
    matrices: tuple[Array, Array],
    scheme: int,
    lags: Array,
    dt: float,
    rng: Any,
) -> Array:
    """`rates` has the rows growth, self-interaction, immigration, and the three noise strengths.
    `matrices` are the interactions, transposed, and the linear noise's loadings."""
    transposed, loadings = matrices
    alone, common = np.sqrt(1.0 - (loadings * loadings).sum(axis=1)), np.empty(loadings.shape[1])
    growth, own, immigration, linear, root, additive = rates
    out, per_head, x = np.empty((len(lags), len(x))), np.empty(len(x)), x.copy()
    mixed = root.any() or additive.any()
    for t in range(len(lags)):
        steps = math.ceil(lags[t] / dt - 1e-9)
        h = lags[t] / max(steps, 1)
        sd = math.sqrt(h)
        for _ in range(steps):
            for i in range(len(x)):
                per_head[i] = growth[i] + own[i] * x[i]
            _add_effects(per_head, transposed, x)
            for k in range(len(common)):
                common[k] = rng.standard_normal()
            for i in range(len(x)):
                change, inflow = per_head[i] * h, immigration[i] * h
                if linear[i] > 0.0:
                    shock = alone[i] * rng.standard_normal()
                    for k in range(len(common)):
                        shock += loadings[i, k] * common[k]
                    change += linear[i] * sd * shock
                if mixed:
                    variance = root[i] * root[i] * x[i] + additive[i] * additive[i]
                    inflow += math.sqrt(variance) * sd * rng.standard_normal()
                if scheme == 2:
                    change -= 0.5 * linear[i] * linear[i] * h
                new = x[i] * (1.0 + change if scheme == 0 else math.exp(change)) + inflow
                x[i] = 0.0 if new < 0.0 else new
        out[t] = x
    return out


@jit
def _step_linear(
    x: Array, rates: Array, transposed: Array, lags: Array, dt: float, rng: Any
) -> Array:
    """Exact SLRM steps toward an equilibrium that the other species' deviations shift."""
    enr, tau, mean = rates
    out, push, x = np.empty((len(lags), len(x))), np.empty(len(x)), x.copy()
    for t in range(len(lags)):
        steps = math.ceil(lags[t] / dt - 1e-9)
        for _ in range(steps):
            push[:] = 0.0
            _add_effects(push, transposed, x - mean)
            for i in range(len(x)):
                shift = max(1.0 + tau[i] * push[i] / mean[i], 1e-9)
                level, delta = mean[i] * shift, lags[t] / steps / tau[i]
                x[i] = level * advance(x[i] / level, enr[i] * shift, delta, 1.0, rng)
        out[t] = x
    return out


def _run(
    plan: Plan, step: Callable[[Array, Any], Array], burn_in: float, scale: float, fix: str
) -> Array:
    if not burn_in >= 0:
        raise InputError(f"burn_in must be at least 0, not {burn_in!r}.")
    lags = np.r_[burn_in, np.diff(plan.times)]
    runs = in_threads(lambda c: step(lags, plan.rng("paths", c)), range(plan.communities))
    values = np.array(list(runs))
    wild = ~(values < _BLOWN_UP * scale)
    if wild.any():
        t, _, species = np.argwhere(wild.transpose(1, 0, 2))[0]
        raise InputError(
            f"The simulation blew up: species_{species + 1} grew without bound by time "
            f"{plan.times[t]:g}. {fix}"
        )
    return values


def glv(
    plan: Plan,
    steady_state: Any = 1.0,
    self_interaction: Any = None,
    noise_colour: Any = None,
    interactions: Any = None,
    strength: float = 0.0,
    connectance: float = 1.0,
    growth: Any = None,
    immigration: Any = 0.0,
    linear_noise: Any = None,
    sqrt_noise: Any = 0.0,
    additive_noise: Any = 0.0,
    scheme: str = "langevin",
    dt: float | None = None,
    burn_in: float = 0.0,
    factors: int = 0,
    shared: Any = None,
    noise: Any = None,
    drift: Any = None,
) -> Outcome:
    """dx = (immigration + growth·x + x·Σωx) dt + (linear·x + sqrt·√x + additive) noise."""
    require_choice("scheme", scheme, SCHEMES)
    steady = plan.each("steady_state", steady_state)
    matrix = plan.interactions(interactions, strength, connectance)
    if noise_colour is not None:
        if self_interaction is not None:
            raise InputError("noise_colour sets the self-interaction, so give only one of them.")
        own = -_growth_of_colour(plan, plan.each("noise_colour", noise_colour, -np.inf)) / steady
    elif self_interaction is not None:
        own = plan.each("self_interaction", self_interaction, -np.inf)
    else:
        own = matrix.diagonal().copy() if matrix.diagonal().any() else -1 / steady
    np.fill_diagonal(matrix, 0)
    inflow = plan.each("immigration", immigration, 0)
    if growth is None:
        growth = -own * steady - matrix @ steady - inflow / steady
    noises = {"sqrt_noise": sqrt_noise, "additive_noise": additive_noise}
    if linear_noise is None:
        linear_noise = 0.0 if any(map(np.any, noises.values())) else 0.3
    truth = {"growth": plan.each("growth", growth, -np.inf), "self_interaction": own}
    truth |= {"immigration": inflow, "linear_noise": plan.each("linear_noise", linear_noise, 0)}
    truth |= {name: plan.each(name, given, 0) for name, given in noises.items()}
    rates = np.array(list(truth.values()))
    fastest = max(np.abs(own * steady).max(), np.abs(rates[0]).max(), rates[3].max() ** 2, 1e-300)
    step = min(plan.interval / 20, 0.05 / fastest) if dt is None else dt
    require_positive("dt", step)
    transposed = np.ascontiguousarray(matrix.T if matrix.any() else matrix[:0])
    matrices = transposed, plan.loadings(factors, shared)
    values = _run(
        plan,
        lambda lags, rng: _step_glv(
            steady, rates, matrices, SCHEMES.index(scheme), lags, float(step), rng
        ),
        burn_in,
        steady.max(),
        "Weaken the interactions, make self_interaction more negative, or lower dt.",
    )
    if lost := int((values[:, -1] == 0).any(axis=0).sum()):
        plan.notices.append(f"{lost:,} of {plan.species:,} species were at zero in the end.")
    truth |= drifted_and_measured(values.transpose(0, 2, 1), plan, noise, drift)
    return Outcome(values, {"steady_state": steady, **truth}, matrix)


def linear(
    plan: Plan,
    enr: Any = None,
    tau: Any = None,
    mean: Any = None,
    interactions: Any = None,
    strength: float = 0.05,
    connectance: float = 1.0,
    dt: float | None = None,
) -> Outcome:
    """dx = ((mean − x)/τ + Σ J (x − mean)) dt + √(2σx) dW, with J the interactions.

    A random J is scaled so that `strength` compares relative deviations with a species' own pull.
    """
    truth = species_parameters(plan, enr, tau, mean)
    rates = np.array(list(truth.values()))
    matrix = plan.interactions(interactions, strength, connectance)
    if interactions is None:
        matrix *= np.outer(rates[2] / rates[1], 1 / rates[2])
    slowest = np.linalg.eigvals(np.diag(1 / rates[1]) - matrix).real.min()
    fix = "Weaken the interactions."
    if slowest <= 0:
        raise InputError(f"The simulation would blow up: the equilibrium is unstable. {fix}")
    step = min(plan.interval, rates[1].min() / 20) if dt is None else dt
    require_positive("dt", step)
    transposed = np.ascontiguousarray(matrix.T)

    def run(lags: Array, rng: Any) -> Array:
        start = rng.gamma(rates[0], rates[2] / rates[0])
        return _step_linear(start, rates, transposed, lags, float(step), rng)

    burn_in = min(5 / slowest, 20_000 * step)
    return Outcome(_run(plan, run, burn_in, rates[2].max(), fix), truth, matrix, shares=True)
