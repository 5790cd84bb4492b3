"""The PyMC model's log density, up to a constant, and its gradient, without PyTensor.

The likelihood is the kernels that its ops run, and the priors are few. So a fit compiles no graph,
and does not depend on the user's PyTensor settings. Tests hold the two to each other.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from ..kernels.compiling import jit
from ..model.priors import FREEDOM, SPREAD_SHAPE
from ..model.problem import Problem
from ..model.specification import Specification


def variables(specification: Specification) -> dict[str, bool]:
    """The model's free variables in the order of the flat vector, and which have one per group."""
    names = specification.names
    own = {f"log_{name}": not specification.shares(name) for name in names}
    if specification.pooling != "partial":
        return own
    population = [f"log_{n}_typical" for n in names] + [f"{n}_spread_log__" for n in names]
    return dict.fromkeys(population, False) | own


def positions(specification: Specification, groups: int) -> dict[str, Array]:
    """Where each free variable lies in the flat vector."""
    found, start = {}, 0
    for name, per_group in variables(specification).items():
        found[name] = np.arange(start, start + (groups if per_group else 1))
        start += len(found[name])
    return found


@jit
def _pooled_prior(flat: Array, centre: Array, sd: Array, scale: Array, heavy: bool) -> Any:
    """See `model.priors.Priors`. The spreads are sampled as logarithms."""
    size = len(centre)
    count, total, gradient = len(flat) // size - 2, 0.0, np.empty(len(flat))
    for k in range(size):
        score, spread = (flat[k] - centre[k]) / sd[k], np.exp(flat[size + k])
        ratio, power = spread / scale[k], (SPREAD_SHAPE if heavy else 1) - count
        total += (
            power * flat[size + k]
            - (SPREAD_SHAPE * ratio if heavy else ratio**2 / 2)
            - score**2 / 2
        )
        gradient[k] = -score / sd[k]
        gradient[size + k] = power - (SPREAD_SHAPE * ratio if heavy else ratio**2)
        for i in range(2 * size + k * count, 2 * size + (k + 1) * count):
            gap = (flat[i] - flat[k]) / spread
            total -= (FREEDOM + 1) / 2 * np.log1p(gap**2 / FREEDOM) if heavy else gap**2 / 2
            pull = gap * (FREEDOM + 1) / (FREEDOM + gap**2) if heavy else gap
            gradient[i] = -pull / spread
            gradient[k] += pull / spread
            gradient[size + k] += pull * gap
    return total, gradient


@jit
def _add_term(gradient: Array, at: Array, totals: Array) -> float:
    """`totals` has each group's value, and then its slopes in the variables `at` these places."""
    for g in range(len(at)):
        for k in range(at.shape[1]):
            gradient[at[g, k]] += totals[g, 1 + k]
    return totals[:, 0].sum()


def log_density(problem: Problem) -> Callable[[Array], tuple[float, Array]]:
    """As a function of the flat vector."""
    specification, priors, count = problem.specification, problem.priors, len(problem.design)
    where, no_points, calls = positions(specification, count), np.empty((0, 0)), []
    for term in problem.terms:
        index = np.column_stack([np.broadcast_to(where[f"log_{n}"], count) for n in term.names])
        kernel = term.kernel.compiled
        calls.append((kernel, np.ascontiguousarray(index), (*term.arrays().values(), no_points)))
    sizes = [len(where[f"log_{name}"]) for name in specification.names]
    centre, precision = np.repeat([priors.centre, priors.width**-2.0], sizes, axis=1)
    pooled = *map(np.ascontiguousarray, priors.table.T), priors.heavy_tails

    def evaluate(flat: Array) -> tuple[float, Array]:
        if specification.pooling == "partial":
            total, gradient = _pooled_prior(flat, *pooled)
        else:
            gradient = (centre - flat) * precision
            total = gradient @ (flat - centre) / 2
        for kernel, at, data in calls:
            total += _add_term(gradient, at, kernel(flat[at], *data))
        return total, gradient

    return evaluate
