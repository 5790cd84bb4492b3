"""A series as a linear normal model: Kalman's filter, its adjoint, and draws of the path.

A *system* holds the `FIELDS` of each node. It is (node, field) for one species, or (node, field,
lane) for `WIDTH` of them, and the same code serves both. `carry` (node,) is 0 at a community's
first node, and 1 elsewhere.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.dual import jitable
from ...kernels.lanes import WIDTH, Lanes, laned

KEPT, SCALE, OWN, SHOCK, WANDER = range(5)
"""The step: ρ^Δ, s(Δ), the variance of the species' own shock, that part of it which is not within
`LINKED`, and the variance of the level's change."""
LINKED, VALUE, ERROR, HINTED, HINT_ERROR = range(5, 10)
"""The links' push; the site and its variance; the targets' hint and its variance."""
_GAIN, _LEVEL_GAIN, _WEIGHT, _HINT_GAIN, _HINT_LEVEL_GAIN, _HINT_WEIGHT = range(10, 16)
FIELDS = 17
"""One is spare, since a stride that is a power of two would use only part of the cache."""
_LEAST_VARIANCE = 1e-13
_INLINE = {"error_model": "numpy", "forceinline": True, "_nrt": False}


def at(array: Array, node: int, field: int) -> Lanes:
    """A float from (node, field), or lanes from (node, field, lane)."""
    return array[node, field]


def put(array: Array, node: int, field: int, x: Lanes) -> None:
    array[node, field] = x


def _root(x: Lanes) -> Lanes:
    return np.sqrt(np.maximum(x, 0))


@overload(at, jit_options=_INLINE)
def _at(array, node, field):  # type: ignore[no-untyped-def]
    if array.ndim == 2:
        return lambda array, node, field: array[node, field]
    return lambda array, node, field: lanes.load(array, node * array.shape[1] + field)


@overload(put, jit_options=_INLINE)
def _put(array, node, field, x):  # type: ignore[no-untyped-def]
    def one(array, node, field, x):  # type: ignore[no-untyped-def]
        array[node, field] = x

    if array.ndim == 2:
        return one
    return lambda array, node, field, x: lanes.store(array, node * array.shape[1] + field, x)


@overload(_root, jit_options=_INLINE)
def _square_root(x):  # type: ignore[no-untyped-def]
    if isinstance(x, types.Float):
        return lambda x: math.sqrt(max(x, 0.0))
    return lambda x: lanes.sqrt(lanes.maximum(x, 0.0))


@laned
def find_gains(system: Array, carry: Array, hinted: bool) -> None:
    """Fill in Kalman's gains, and the inverse sds of the innovations."""
    uu = ul = ll = 0.0 * at(system, 0, KEPT)
    for t in range(len(carry)):
        kept = at(system, t, KEPT)
        uu, ul = kept * kept * uu + at(system, t, SHOCK), kept * ul
        ll = carry[t] * ll + at(system, t, WANDER)
        with_u, with_level = uu + ul, ul + ll
        precision = 1.0 / (with_u + with_level + at(system, t, ERROR) + _LEAST_VARIANCE)
        gain, level_gain = with_u * precision, with_level * precision
        uu, ul, ll = uu - gain * with_u, ul - gain * with_level, ll - level_gain * with_level
        put(system, t, _GAIN, gain)
        put(system, t, _LEVEL_GAIN, level_gain)
        put(system, t, _WEIGHT, _root(precision))
        if hinted:
            precision = 1.0 / (uu + at(system, t, HINT_ERROR) + _LEAST_VARIANCE)
            gain, level_gain = uu * precision, ul * precision
            uu, ul, ll = uu - gain * uu, ul - gain * ul, ll - level_gain * ul
            put(system, t, _HINT_GAIN, gain)
            put(system, t, _HINT_LEVEL_GAIN, level_gain)
            put(system, t, _HINT_WEIGHT, _root(precision))


@laned
def innovate(
    system: Array, t: int, u: Lanes, level: Lanes, value: Lanes, hint: Lanes, hinted: bool
) -> Any:
    """From the predicted `u` and `level`: the filtered ones, and both standardised innovations."""
    gap = value - u - level
    u, level = u + at(system, t, _GAIN) * gap, level + at(system, t, _LEVEL_GAIN) * gap
    score, hint_score = at(system, t, _WEIGHT) * gap, 0.0 * gap
    if hinted:
        gap = hint - u
        u += at(system, t, _HINT_GAIN) * gap
        level += at(system, t, _HINT_LEVEL_GAIN) * gap
        hint_score = at(system, t, _HINT_WEIGHT) * gap
    return u, level, score, hint_score


@laned
def whiten(system: Array, carry: Array, work: Array, observed: bool, hinted: bool) -> None:
    """Turn `work` (node, 2, ...) from inputs into the standardised innovations that they leave.

    The inputs are a shock, before its `SCALE`, and an error of measurement. Unless `observed`, the
    data count as zero, so that the map is linear.
    """
    zero = u = level = 0.0 * at(work, 0, 0)
    for t in range(len(carry)):
        u = at(system, t, KEPT) * u + at(system, t, SCALE) * at(work, t, 0)
        value, hint = -at(work, t, 1), zero
        if observed:
            u, value = u + at(system, t, LINKED), value + at(system, t, VALUE)
            hint = hint + at(system, t, HINTED)
        u, level, score, hint_score = innovate(system, t, u, carry[t] * level, value, hint, hinted)
        put(work, t, 0, score)
        put(work, t, 1, hint_score)


@laned
def _retrace(system: Array, t: int, work: Array, on_u: Lanes, on_level: Lanes, hinted: bool) -> Any:
    """`innovate` backward: the slopes of −½ Σ score² in its `u`, its `level` and the error."""
    if hinted:
        on_u += at(work, t, 1) * at(system, t, _HINT_WEIGHT) - (
            on_u * at(system, t, _HINT_GAIN) + on_level * at(system, t, _HINT_LEVEL_GAIN)
        )
    on_error = at(work, t, 0) * at(system, t, _WEIGHT) - (
        on_u * at(system, t, _GAIN) + on_level * at(system, t, _LEVEL_GAIN)
    )
    return on_u + on_error, on_level + on_error, on_error


@laned
def slopes(system: Array, carry: Array, work: Array, hinted: bool) -> None:
    """Turn the result of `whiten` into the slopes of the log-likelihood in its inputs."""
    on_u = on_level = 0.0 * at(work, 0, 0)
    for t in range(len(carry) - 1, -1, -1):
        on_u, on_level, on_error = _retrace(system, t, work, on_u, on_level, hinted)
        put(work, t, 0, on_u * at(system, t, SCALE))
        put(work, t, 1, on_error)
        on_u, on_level = on_u * at(system, t, KEPT), on_level * carry[t]


@laned
def draw_path(system: Array, carry: Array, work: Array, normals: Array, hinted: bool) -> None:
    """Turn `work` from the inputs of `whiten` into a draw of u and the level, given the data.

    A path is simulated from the prior with `normals` (node, 4, ...), and then corrected by the
    smoothed difference between the data and its own (Durbin & Koopman 2002). `normals` is spoilt.
    """
    true_u = true_level = u = level = 0.0 * at(work, 0, 0)
    for t in range(len(carry)):
        kept, push = at(system, t, KEPT), at(system, t, SCALE) * at(work, t, 0)
        push += at(system, t, LINKED) + _root(at(system, t, SHOCK)) * at(normals, t, 0)
        wander = _root(at(system, t, WANDER)) * at(normals, t, 1)
        true_u, true_level = kept * true_u + push, carry[t] * true_level + wander
        value = at(system, t, VALUE) - at(work, t, 1) - true_u - true_level
        value += _root(at(system, t, ERROR)) * at(normals, t, 2)
        hint = at(system, t, HINTED) - true_u + _root(at(system, t, HINT_ERROR)) * at(normals, t, 3)
        u, level, a, b = innovate(system, t, kept * u, carry[t] * level, value, hint, hinted)
        put(work, t, 0, a)
        put(work, t, 1, b)
        put(normals, t, 0, push)
        put(normals, t, 1, wander)
    on_u = on_level = 0.0 * u
    for t in range(len(carry) - 1, -1, -1):
        on_u, on_level, _ = _retrace(system, t, work, on_u, on_level, hinted)
        put(work, t, 0, at(normals, t, 0) + at(system, t, SHOCK) * on_u)
        put(work, t, 1, at(normals, t, 1) + at(system, t, WANDER) * on_level)
        on_u, on_level = on_u * at(system, t, KEPT), on_level * carry[t]
    for t in range(len(carry)):
        u, level = at(system, t, KEPT) * u + at(work, t, 0), carry[t] * level + at(work, t, 1)
        put(work, t, 0, u)
        put(work, t, 1, level)


@jitable
def fill_normal(array: Array, rng: Any) -> None:
    flat = array.reshape(array.size)
    for k in range(len(flat)):
        flat[k] = rng.standard_normal()


@jit
def whiten_all(systems: Array, carry: Array, work: Array, observed: bool, hinted: bool) -> None:
    """`whiten` for every block: `systems` is (block, node, field, lane), and `work` likewise."""
    for block in range(len(systems)):
        whiten(systems[block], carry, work[block], observed, hinted)


@jit
def draw_all_paths(systems: Array, carry: Array, work: Array, hinted: bool, rng: Any) -> None:
    normals = np.empty((len(carry), 4, WIDTH))
    for block in range(len(systems)):
        fill_normal(normals, rng)
        draw_path(systems[block], carry, work[block], normals, hinted)


@jitable
def factorise(matrix: Array, size: int) -> None:
    """Cholesky's factor of the leading `size` rows and columns, in place in the lower triangle."""
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(entry, 1e-300)) if i == j else entry / matrix[j, j]


@jitable
def solve_lower(factor: Array, vector: Array, size: int) -> None:
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]


@jitable
def draw_coefficients(factor: Array, vector: Array, size: int, rng: Any) -> None:
    """Turn L⁻¹b into a draw from the normal with the precision LLᵀ and the mean (LLᵀ)⁻¹b."""
    for i in range(size - 1, -1, -1):
        vector[i] += rng.standard_normal()
        for k in range(i + 1, size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]
