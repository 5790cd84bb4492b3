"""Move the hyperparameters, and carry the groups along.

Where each group's data say little, the groups and the hyperparameters hold each other in place, and
Gibbs sweeps crawl. So each group's likelihood is stood in for by a normal one, with precision Λ and
linear term η. With the prior's precision P = diag(λ/spread²), its posterior then has

    precision  Λ + P = L Lᵀ      and mean  m = (Λ + P)⁻¹ (η + P × expected).

A move changes the hyperparameters and keeps z = Lᵀ(θ − m). This is the partially non-centred
parameterisation of Papaspiliopoulos, Roberts & Sköld (2007): a group with a flat likelihood follows
its prior, and one with a sharp likelihood stays. The move is accepted by the exact likelihood and
the Jacobian, so a poor approximation costs time and nothing else.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.lanes import WIDTH, Lanes, laned
from ...model.hierarchy import Hierarchy, Hyperparameters
from .state import State
from .target import Target

_NUDGE = 0.02  # for differences in log parameters


class NormalLikelihoods(NamedTuple):
    precision: Array
    """(group, parameter, parameter): Λ"""
    linear: Array
    """(group, parameter): η"""


@laned
def _factorise(
    prior: Hierarchy, normal: NormalLikelihoods, g: int, given: Hyperparameters, work: Array
) -> Lanes:
    """For group g, given λ in row 0 of `work`. Returns log |P|^½/|L|, less a term in λ alone.

    Fills row 1 with the expected values, 2 with P, 3 with L⁻¹(η + P × expected), and the rest with
    L, whose diagonal is inverted.
    """
    size, ratio = work.shape[1], lanes.full(1.0)
    for i in range(size):
        expected, inverse = lanes.full(0.0), 1.0 / lanes.load(given.scales, i)
        for j in range(prior.columns[i], prior.columns[i + 1]):
            expected += prior.weights[g, j] * lanes.load(given.coefficients, prior.entries[g, j])
        precision, row = lanes.load(work, i) * inverse * inverse, (4 + i) * size
        half = normal.linear[g, i] + precision * expected
        pivot = normal.precision[g, i, i] + precision
        for j in range(i):
            entry, other = lanes.full(normal.precision[g, i, j]), (4 + j) * size
            for k in range(j):
                entry -= lanes.load(work, row + k) * lanes.load(work, other + k)
            entry *= lanes.load(work, other + j)
            lanes.store(work, row + j, entry)
            half, pivot = half - entry * lanes.load(work, 3 * size + j), pivot - entry * entry
        root = 1.0 / lanes.sqrt(lanes.maximum(pivot, precision))
        lanes.store(work, row + i, root)
        lanes.store(work, size + i, expected)
        lanes.store(work, 2 * size + i, precision)
        lanes.store(work, 3 * size + i, half * root)
        ratio *= root * inverse
    return lanes.log(ratio)


@jit
def transform(
    prior: Hierarchy,
    normal: NormalLikelihoods,
    groups: Array,
    precisions: Array,
    given: Hyperparameters,
    points: Array,
    to_z: bool,
) -> Any:
    """From θ to z, or else from z to θ.

    Parameters
    ----------
    groups : (block,)
    precisions, points : (block, parameter, lane)
        λ, and θ or z.
    given
        With the lanes on their last axis.

    Returns
    -------
    The mapped points, and the log prior density of z (block, lane), less a term in λ alone.
    """
    size, mapped = points.shape[1], np.empty(points.shape)
    log_prior = np.empty((len(groups), WIDTH))
    work, theta = np.empty((4 + size, size, WIDTH)), points if to_z else mapped
    for b, g in enumerate(groups):
        for i in range(size):
            lanes.store(work, i, lanes.load(precisions, b * size + i))
        total = _factorise(prior, normal, g, given, work)
        for i in range(size - 1, -1, -1):
            offset, inverse = lanes.load(work, 3 * size + i), lanes.load(work, (4 + i) * size + i)
            for j in range(i + 1, size):
                offset -= lanes.load(work, (4 + j) * size + i) * lanes.load(theta, b * size + j)
            entry = lanes.load(points, b * size + i)
            entry = entry / inverse - offset if to_z else (entry + offset) * inverse
            lanes.store(mapped, b * size + i, entry)
            gap = lanes.load(theta, b * size + i) - lanes.load(work, size + i)
            total -= 0.5 * lanes.load(work, 2 * size + i) * gap * gap
        lanes.store(log_prior, b, total)
    return mapped, log_prior


def slopes_and_curvature(
    function: Callable[[Array, Array], Array], points: Sequence[Array]
) -> tuple[Array, Array]:
    """Those of a `Target`, or of a function like it, by differences: (group, parameter) and (group,
    parameter, parameter). They are means over `points`, each (group, parameter, lane)."""
    theta, (count, size, _) = np.concatenate(points), points[0].shape
    groups = np.tile(np.arange(count), len(points))
    axes, middle = _NUDGE * np.eye(size)[..., None], function(theta, groups)

    def mean(values: Array) -> Array:
        values = np.where(np.isfinite(values), values, 0)
        return values.reshape(len(points), count, WIDTH).mean(axis=(0, 2))

    def slope_and_bend(step: Array) -> tuple[Array, Array]:
        up, down = function(theta + step, groups), function(theta - step, groups)
        return mean(up - down) / (2 * _NUDGE), mean(2 * middle - up - down) / _NUDGE**2

    slopes, bends = np.transpose([*map(slope_and_bend, axes)], (1, 2, 0))
    precision = bends[:, None] * np.eye(size)
    for i, j in combinations(range(size), 2):
        both = slope_and_bend(axes[i] + axes[j])[1]
        precision[:, i, j] = precision[:, j, i] = (both - bends[:, i] - bends[:, j]) / 2
    values, vectors = np.linalg.eigh(precision)
    return slopes, (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)


def approximate(target: Target, states: Sequence[State]) -> NormalLikelihoods:
    """The normal likelihoods with the true ones' mean slope and curvature at these states."""
    points = [own.in_lanes(own.theta) for own in states]
    slopes, precision = slopes_and_curvature(target, points)
    centre = np.where(np.isfinite(points), points, 0).mean(axis=(0, 3))
    return NormalLikelihoods(precision, slopes + (precision @ centre[..., None])[..., 0])
