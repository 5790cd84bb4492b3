"""The PyMC model's log density, up to a constant, and its gradient, without PyTensor.

The likelihood is the kernels that its ops run, and the priors are few. So a fit compiles no graph,
and does not depend on the user's PyTensor settings. Tests hold the two to each other.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from .._arrays import Array
from ..kernels.callbacks import Pinned, address_of, caller, unpinner
from ..kernels.compiling import INDEX_ROWS
from ..kernels.dual import jitable
from ..kernels.loops import GROUPS_SIGNATURE
from ..model.hierarchy import POWER, SCALE, SHAPE, scale_density, scatter_density
from ..model.problem import Problem
from ..model.specification import Specification

_run_kernel = caller(GROUPS_SIGNATURE)
_unpin_term = unpinner(types.Tuple([INDEX_ROWS, types.Tuple(GROUPS_SIGNATURE.args[1:])]))
"""Where each group's parameters lie in the flat vector, and the kernel's other arguments."""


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


@jitable
def pooled_prior(flat: Array, centre: Array, sd: Array, laws: Array, freedom: Array) -> Any:
    """The log density of a `Hierarchy` with no formula, and its gradient. The spreads are logs."""
    size = len(centre)
    count, total, gradient = len(flat) // size - 2, 0.0, np.empty(len(flat))
    for k in range(size):
        score, spread = (flat[k] - centre[k]) / sd[k], np.exp(flat[size + k])
        height, slope = scale_density(
            flat[size + k], laws[k, SHAPE], laws[k, POWER], laws[k, SCALE]
        )
        total += height - count * flat[size + k] - score**2 / 2
        gradient[k], gradient[size + k] = -score / sd[k], slope - count
        for i in range(2 * size + k * count, 2 * size + (k + 1) * count):
            gap = (flat[i] - flat[k]) / spread
            height, slope = scatter_density(gap, freedom[0])
            total += height
            gradient[i] = slope / spread
            gradient[k] -= slope / spread
            gradient[size + k] -= slope * gap
    return total, gradient


@jitable
def separate_prior(flat: Array, centre: Array, precision: Array) -> Any:
    total, gradient = 0.0, np.empty(len(flat))
    for i in range(len(flat)):
        gradient[i] = (centre[i] - flat[i]) * precision[i]
        total += gradient[i] * (flat[i] - centre[i]) / 2
    return total, gradient


class Calls(NamedTuple):
    """For each term of the likelihood: the address of its kernel, and that of its data."""

    kernels: Array
    data: Array


@jitable
def add_likelihood(flat: Array, calls: Calls, gradient: Array) -> float:
    """Returns the log-likelihood, and adds its slopes to `gradient`."""
    total = 0.0
    for term in range(len(calls.kernels)):
        at, arguments = _unpin_term(calls.data[term])
        theta = np.empty(at.shape)
        for g in range(len(at)):
            for k in range(at.shape[1]):
                theta[g, k] = flat[at[g, k]]
        totals = _run_kernel(calls.kernels[term], (theta, *arguments))
        for g in range(len(at)):
            total += totals[g, 0]
            for k in range(at.shape[1]):
                gradient[at[g, k]] += totals[g, 1 + k]
    return total


def likelihood_calls(problem: Problem) -> tuple[Calls, list[Pinned]]:
    """The calls hold only as long as the pinned data are kept."""
    count, pinned = len(problem.design), []
    where = positions(problem.specification, count)
    for term in problem.terms:
        at = np.column_stack([np.broadcast_to(where[f"log_{n}"], count) for n in term.names])
        pinned.append(Pinned((at.copy(), (*term.arrays().values(), np.empty((0, 0))))))
    kernels = [address_of(term.kernel) for term in problem.terms]
    return Calls(np.array(kernels), np.array([own.address for own in pinned])), pinned
