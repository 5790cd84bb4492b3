"""Coordinates in which the posterior is close to a standard normal.

ENR and τ lie on a narrow ridge in each group, and a hierarchy adds a funnel. The sampler therefore
moves in z, and the model's variables are the pilot's conditional mean plus its Cholesky factor
times z. This is an exact change of variables with its Jacobian: a poor pilot costs time, never
correctness.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array
from ..kernels.callbacks import Density
from ..kernels.compiling import jit
from ..kernels.dual import jitable
from ..kernels.sparse import Rows, product
from ..likelihoods.maximum import times
from ..model.problem import Problem
from .density import add_likelihood, likelihood_calls, pooled_prior, positions, separate_prior
from .nuts import Target

_SPREAD_SCALE = 0.3
# 1/spread², the typical value's conditional sd, and the slopes in log spread of that value and of
# the log Jacobian
_PRECISION, _TYPICAL_SD, _TYPICAL_SLOPE, _JACOBIAN_SLOPE = range(4)


@jitable
def _linear_density(z: Array, data: Any) -> Any:
    centre, root, transposed, prior, calls = data
    flat = product(root, z)
    for i in range(len(flat)):
        flat[i] += centre[i]
    total, gradient = separate_prior(flat, *prior)
    total += add_likelihood(flat, calls, gradient)
    return total, product(transposed, gradient)


def _linear(problem: Problem) -> Target:
    """Without a hierarchy the map is linear, and its Jacobian constant."""
    specification, pilot, count = problem.specification, problem.pilot, len(problem.design)
    where, names = positions(specification, count), specification.names
    index = np.column_stack([np.broadcast_to(where[f"log_{name}"], count) for name in names])
    centre = np.zeros(index.max() + 1)
    centre[index] = pilot.groups.mode
    # Shared parameters first, so that their rows of the factor are the same in every group.
    order = np.argsort([not specification.shares(name) for name in names], kind="stable")
    roots = np.linalg.cholesky(pilot.covariance()[:, order][:, :, order])
    rows, columns = np.broadcast_arrays(index[:, order, None], index[:, None, order])
    entries = roots / np.bincount(index.ravel())[rows]
    root = sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())))

    sizes, priors = [len(where[f"log_{name}"]) for name in names], problem.hierarchy
    prior = np.repeat(priors.centre, sizes), np.repeat(priors.sd**-2.0, sizes)
    calls, pinned = likelihood_calls(problem)
    data = centre, Rows.of(root), Rows.of(root.T), prior, calls
    return Target(Density(_linear_density, data, len(centre), pinned), lambda z: centre + root @ z)


class _Tables(NamedTuple):
    """What the map is made of. Those marked `own` integrate a group's other parameters out."""

    curvature: Array
    """(group, parameter, parameter)"""
    linear: Array
    """(group, parameter), as are the next two."""
    own_curvature: Array
    own_linear: Array
    prior_centre: Array
    prior_precision: Array
    log_spread: Array
    parameters: tuple[int, ...]
    """The compiler knows how many there are, and unrolls the loops over them."""


@jitable
def _pooled_density(z: Array, data: Any) -> Any:
    tables, prior, calls = data
    flat, log_jacobian, kept = _forward(z, tables)
    total, gradient = pooled_prior(flat, *prior)
    total += add_likelihood(flat, calls, gradient)
    return total + log_jacobian, _backward(z, gradient, kept, tables)


def _hierarchical(problem: Problem) -> Target:
    """Spreads first; typical values given them; each group given both."""
    pilot, priors = problem.pilot, problem.priors
    groups, precision = pilot.groups, pilot.width**-2.0
    conditional = np.linalg.inv(groups.curvature + np.diag(precision))
    means = times(conditional, groups.linear + precision * pilot.centre)
    # What each group says about one parameter, with the others integrated out.
    sharpness = 1 / np.einsum("gii->gi", conditional)
    arrays = (
        groups.curvature,
        groups.linear,
        np.maximum(sharpness - precision, 0),
        sharpness * means - precision * pilot.centre,
        priors.centre,
        priors.sd**-2.0,
        np.log(pilot.width),
    )
    tables = _Tables._make([*map(np.ascontiguousarray, arrays), tuple(range(len(precision)))])
    own = problem.hierarchy
    prior = own.centre, own.sd, own.scale_prior, np.array([own.freedom])
    (calls, pinned), size = likelihood_calls(problem), groups.mode.size + 2 * len(precision)
    density = Density(_pooled_density, (tables, prior, calls), size, pinned)
    return Target(density, lambda z: _forward(z, tables)[0])


@jit
def _forward(z: Array, tables: _Tables) -> Any:
    """The model's variables, the log Jacobian, and what `_backward` needs.

    For each group, `factors` holds the inverse Cholesky factor W of its conditional precision, and
    `gaps` the typical value minus its conditional mean. `population` has the rows named above.
    """
    count, size = len(tables.linear), len(tables.parameters)
    flat, population = np.empty(len(z)), np.empty((4, size))
    log_jacobian = 0.0
    for k in range(size):
        flat[size + k] = tables.log_spread[k] + _SPREAD_SCALE * z[size + k]
        variance = math.exp(2.0 * flat[size + k])
        weight, d_weight, d_pull = tables.prior_precision[k], 0.0, 0.0
        pull = weight * tables.prior_centre[k]
        for g in range(count):
            damping = 1.0 / (1.0 + variance * tables.own_curvature[g, k])
            slope = -2.0 * variance * tables.own_curvature[g, k] * damping * damping
            weight += tables.own_curvature[g, k] * damping
            pull += tables.own_linear[g, k] * damping
            d_weight += tables.own_curvature[g, k] * slope
            d_pull += tables.own_linear[g, k] * slope
        sd, mean = weight**-0.5, pull / weight
        flat[k] = mean + sd * z[k]
        log_jacobian += math.log(sd)
        population[_PRECISION, k], population[_TYPICAL_SD, k] = 1.0 / variance, sd
        population[_TYPICAL_SLOPE, k] = (d_pull - (mean + 0.5 * sd * z[k]) * d_weight) / weight
        population[_JACOBIAN_SLOPE, k] = -0.5 * d_weight / weight

    factors, gaps = np.empty((count, size, size)), np.empty((count, size))
    lower, half = np.empty((size, size)), np.empty(size)
    for g in range(count):
        determinant = 1.0
        for i in range(size):
            for j in range(i + 1):
                entry = tables.curvature[g, i, j] + (population[_PRECISION, i] if i == j else 0.0)
                for k in range(j):
                    entry -= lower[i, k] * lower[j, k]
                if i == j:
                    factors[g, i, i] = 1.0 / math.sqrt(entry)
                else:
                    lower[i, j] = entry * factors[g, j, j]
            determinant *= factors[g, i, i]
            half[i] = 0.0
            for j in range(i + 1):
                if j < i:
                    entry = 0.0
                    for k in range(j, i):
                        entry -= lower[i, k] * factors[g, k, j]
                    factors[g, i, j] = entry * factors[g, i, i]
                half[i] += factors[g, i, j] * (
                    tables.linear[g, j] + population[_PRECISION, j] * flat[j]
                )
        log_jacobian += math.log(determinant)
        for j in range(size):
            mean = noise = 0.0
            for i in range(j, size):
                mean += factors[g, i, j] * half[i]
                noise += factors[g, i, j] * z[2 * size + i * count + g]
            flat[2 * size + j * count + g] = mean + noise
            gaps[g, j] = flat[j] - mean
    return flat, log_jacobian, (factors, gaps, population)


@jitable
def _backward(z: Array, gradient: Array, kept: Any, tables: _Tables) -> Array:
    """The gradient in z of the log density plus the log Jacobian."""
    factors, gaps, population = kept
    count, size = len(gaps), len(tables.parameters)
    out = gradient.copy()
    for g in range(count):
        first = 2 * size + g
        for i in range(size):
            entry = 0.0
            for j in range(i + 1):
                entry += factors[g, i, j] * gradient[first + j * count]
            out[first + i * count] = entry
        for k in range(size):
            # Slope in the precision 1/spread² of the mean, the Cholesky factor and the Jacobian.
            pulled = slope = 0.0
            for i in range(k, size):
                w = factors[g, i, k]
                own = w * out[first + i * count]
                slope -= w * (z[first + i * count] * (pulled + 0.5 * own) + 0.5 * w)
                pulled += own
            out[k] += population[_PRECISION, k] * pulled
            out[size + k] -= 2.0 * population[_PRECISION, k] * (slope + pulled * gaps[g, k])
    for k in range(size):
        out[size + k] = _SPREAD_SCALE * (
            out[size + k] + out[k] * population[_TYPICAL_SLOPE, k] + population[_JACOBIAN_SLOPE, k]
        )
        out[k] *= population[_TYPICAL_SD, k]
    return out


def whitened(problem: Problem) -> Target:
    """The posterior in z, and the way from z to the flat vector of `density.positions`."""
    return (_hierarchical if problem.specification.pooling == "partial" else _linear)(problem)
