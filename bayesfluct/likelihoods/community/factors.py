"""Draw the factors, and then the loadings, with every species' path integrated out.

`factors` is (node, factor) and `loadings` (padded column, factor). The first `shocks` factors are
shocks, and the rest are errors of measurement. `systems` is (block, node, field, lane).
"""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.dual import jitable
from ...kernels.lanes import WIDTH, laned
from .linear import (
    HINTED,
    KEPT,
    LINKED,
    SCALE,
    VALUE,
    at,
    draw_coefficients,
    factorise,
    innovate,
    put,
    slopes,
    solve_lower,
    whiten,
)

_TOLERANCE = 0.03  # the root mean square error of a draw of the factors, in posterior sds
_MOST_STEPS = 400


@jitable
def _in_blocks(loadings: Array) -> Array:
    """(block, factor, lane)"""
    blocks = np.empty((len(loadings) // WIDTH, loadings.shape[1], WIDTH))
    for column in range(len(loadings)):
        for k in range(loadings.shape[1]):
            blocks[column // WIDTH, k, column % WIDTH] = loadings[column, k]
    return blocks


@laned
def _fill_inputs(factors: Array, block: Array, shocks: int, work: Array) -> None:
    for t in range(len(factors)):
        shock = error = lanes.full(0.0)
        for k in range(shocks):
            shock += lanes.load(block, k) * factors[t, k]
        for k in range(shocks, factors.shape[1]):
            error += lanes.load(block, k) * factors[t, k]
        put(work, t, 0, shock)
        put(work, t, 1, error)


@jit
def inputs_of(factors: Array, loadings: Array, shocks: int) -> Array:
    """(block, node, 2, lane): what the factors add to each species; see `linear.whiten`."""
    blocks = _in_blocks(loadings)
    work = np.empty((len(blocks), len(factors), 2, WIDTH))
    for b in range(len(blocks)):
        _fill_inputs(factors, blocks[b], shocks, work[b])
    return work


@jitable
def _pull(model: Any, factors: Array, perturbed: bool, rng: Any, out: Array) -> None:
    """The slope of the log-likelihood in the factors: of `perturbed` data, or else of zeros."""
    systems, carry, blocks, shocks, hinted, work, sums = model
    size = factors.shape[1]
    for b in range(len(blocks)):
        system, block = systems[b], blocks[b]
        _fill_inputs(factors, block, shocks, work)
        whiten(system, carry, work, perturbed, hinted)
        for t in range(len(carry) * perturbed):
            for row in range(1 + hinted):
                for lane in range(WIDTH):
                    work[t, row, lane] += rng.standard_normal()
        slopes(system, carry, work, hinted)
        for t in range(len(carry)):
            on_shock, on_error = at(work, t, 0), at(work, t, 1)
            for k in range(size):
                term = lanes.load(block, k) * (on_shock if k < shocks else on_error)
                put(sums, t, k, term + at(sums, t, k) if b else term)
    for t in range(len(carry)):
        for k in range(size):
            out[t, k] = lanes.total(at(sums, t, k))


@jit
def draw_factors(
    systems: Array,
    carry: Array,
    factors: Array,
    loadings: Array,
    shocks: int,
    hinted: bool,
    rng: Any,
) -> None:
    """Replace all the factors at once.

    The mode of a normal posterior whose data and prior mean are perturbed by their own noise is a
    draw from it (Papandreou & Yuille 2010). Conjugate gradients find that mode, each step with one
    pass of the filter and its adjoint. The precision is at least the prior's, which is 1, so the
    residual bounds the error.
    """
    lanes.align_stack()
    nodes, size = factors.shape
    work, sums = np.empty((nodes, 2, WIDTH)), np.empty((nodes, size, WIDTH))
    model = systems, carry, _in_blocks(loadings), shocks, hinted, work, sums
    direction, pulled = factors.copy(), np.empty(factors.shape)
    x, p, slope = factors.ravel(), direction.ravel(), pulled.ravel()
    residual, square = np.empty(len(x)), 0.0
    for step in range(_MOST_STEPS):
        _pull(model, direction, step == 0, rng, pulled)
        earlier, square, bend = square, 0.0, 0.0
        for j in range(len(x)):
            bend += p[j] * (p[j] - slope[j])
        for j in range(len(x)):
            if step:
                x[j] += earlier / bend * p[j]
                residual[j] -= earlier / bend * (p[j] - slope[j])
            else:
                residual[j] = slope[j] + rng.standard_normal() - x[j]
            square += residual[j] * residual[j]
        if not square > _TOLERANCE**2 * len(x):
            break
        for j in range(len(x)):
            p[j] = residual[j] + (square / earlier * p[j] if step else 0.0)


@jit
def regress_on_factors(
    systems: Array, carry: Array, factors: Array, shocks: int, hinted: bool
) -> Array:
    """(padded column, factor + 1, factor + 1): the products of the whitened factors and data.

    The log-likelihood of loadings λ is −½ vᵀ products v, with v = (λ, 1).
    """
    lanes.align_stack()
    size, zero = factors.shape[1], lanes.full(0.0)
    products = np.empty((len(systems) * WIDTH, size + 1, size + 1))
    for b in range(len(systems)):
        system, sums = systems[b], np.zeros((size + 1, size + 1, WIDTH))
        states, scores = np.zeros((size + 1, 2, WIDTH)), np.empty((size + 1, 2, WIDTH))
        for t in range(len(carry)):
            for k in range(size + 1):
                u, level = at(system, t, KEPT) * at(states, k, 0), carry[t] * at(states, k, 1)
                value = hint = zero
                if k < shocks:
                    u += at(system, t, SCALE) * factors[t, k]
                elif k < size:
                    value = lanes.full(-factors[t, k])
                else:
                    u += at(system, t, LINKED)
                    value, hint = at(system, t, VALUE), at(system, t, HINTED)
                u, level, score, hint_score = innovate(system, t, u, level, value, hint, hinted)
                put(states, k, 0, u)
                put(states, k, 1, level)
                put(scores, k, 0, score)
                put(scores, k, 1, hint_score)
                for j in range(k + 1):
                    term = at(sums, k, j) + score * at(scores, j, 0)
                    put(sums, k, j, term + hint_score * at(scores, j, 1) if hinted else term)
        for lane in range(WIDTH):
            for k in range(size + 1):
                for j in range(k + 1):
                    column = b * WIDTH + lane
                    products[column, k, j] = products[column, j, k] = sums[k, j, lane]
    return products


@jit
def draw_loadings(products: Array, prior_sds: Array, loadings: Array, rng: Any) -> None:
    """`prior_sds` is (column, factor), with no padding."""
    size = loadings.shape[1]
    factor = np.empty((size, size))
    for column in range(len(prior_sds)):
        for k in range(size):
            for j in range(k + 1):
                factor[k, j] = products[column, k, j]
            factor[k, k] += prior_sds[column, k] ** -2
            loadings[column, k] = -products[column, k, size]
        factorise(factor, size)
        solve_lower(factor, loadings[column], size)
        draw_coefficients(factor, loadings[column], size, rng)


@jit
def remix(
    factors: Array, loadings: Array, prior_sds: Array, first: int, end: int, rng: Any
) -> None:
    """Shear and stretch the factors `first` to `end`, and undo that in their loadings.

    The likelihood stays the same, so the priors decide (Liu & Sabatti 2000). Factors and loadings
    would otherwise hold each other in place.
    """
    nodes, species = len(factors), len(prior_sds)
    for k in range(first, end):
        for j in range(first, end):
            ff = fk = ll = lk = 0.0
            for t in range(nodes):
                ff, fk = ff + factors[t, j] ** 2, fk + factors[t, j] * factors[t, k]
            for i in range(species):
                weighted = loadings[i, k] / prior_sds[i, k] ** 2
                ll, lk = ll + weighted * loadings[i, k], lk + weighted * loadings[i, j]
            if j != k:
                shear = (lk - fk) / (ff + ll) + rng.standard_normal() / math.sqrt(ff + ll)
                on_factors, on_loadings = shear, -shear
            else:
                log_stretch = height = 0.0
                for _ in range(6):  # Metropolis steps
                    new = log_stretch + 1.5 * rng.standard_normal() / math.sqrt(nodes + species)
                    own = (nodes - species) * new
                    own -= 0.5 * (ff * math.expm1(2.0 * new) + ll * math.expm1(-2.0 * new))
                    if own - height > -rng.standard_exponential():
                        log_stretch, height = new, own
                on_factors, on_loadings = math.expm1(log_stretch), math.expm1(-log_stretch)
            for t in range(nodes):
                factors[t, k] += on_factors * factors[t, j]
            for i in range(species):
                loadings[i, j] += on_loadings * loadings[i, k]
