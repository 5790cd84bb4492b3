"""Draw the links and the paths, one species at a time (Carter & Kohn 1994; Geweke 1996).

Given the other species' paths, a species' links are the coefficients of a regression in which its
own path is integrated out. `links[target, source]` acts on one step.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.dual import jitable
from ...kernels.lanes import WIDTH
from .filtering import UNSEEN
from .linear import (
    FIELDS,
    HINT_ERROR,
    HINTED,
    KEPT,
    LINKED,
    OWN,
    SCALE,
    SHOCK,
    at,
    draw_coefficients,
    draw_path,
    factorise,
    fill_normal,
    find_gains,
    innovate,
    put,
    solve_lower,
    whiten,
)

FORBIDDEN, FREE, REQUIRED = range(3)
CHANCE, FIRST_MOMENT, SECOND_MOMENT = range(3)
"""Sums for a real link: its conditional probability, and that times its conditional moments."""
SCORE, SCORE_SQUARE, INFORMATION = range(3)
"""Sums for a decoy: the slope of the log-likelihood at no effect, its square, and the curvature."""


class LinkPrior(NamedTuple):
    rules: Array
    """(target, source): `FORBIDDEN`, `FREE` or `REQUIRED`."""
    sds: Array
    """(target, source): of a link that is present."""
    log_odds: float
    """That a free link is present."""


class Tally(NamedTuple):
    """What a sweep adds to; see `CHANCE` and `SCORE`."""

    real: Array
    """(target, source, 3)"""
    decoys: Array
    """(copy, target, source, 3)"""
    copies: Array
    """Those that this sweep tries."""
    shifts: Array
    """(copy, community, source): the nodes by which each is rotated."""
    offsets: Array
    """(community + 1,): the communities' nodes."""

    @classmethod
    def none(cls, offsets: Array) -> "Tally":
        """For sweeps in which the links stay."""
        copies, shifts = np.empty(0, np.int64), np.empty((0, 0, 0), np.int64)
        return cls(np.empty((0, 0, 3)), np.empty((0, 0, 0, 3)), copies, shifts, offsets)


@jitable
def _lagged(paths: Array, spans: Array, offsets: Array, shifts: Array) -> Array:
    """(node, block, lane): each source's fluctuation at the start of a step, times the step.

    Within each community the path is first rotated by `shifts` (community, source).
    """
    sources = np.zeros((len(spans), -(len(paths) // -WIDTH), WIDTH))
    for c in range(len(offsets) - 1):
        first, end = offsets[c], offsets[c + 1]
        for j in range(len(paths)):
            for t in range(first + 1, end):
                earlier = t - 1 + shifts[c, j]
                earlier -= (end - first) * (earlier >= end)
                sources[t, j // WIDTH, j % WIDTH] = spans[t] * paths[j, earlier]
    return sources


@jitable
def _whiten_sources(
    system: Array, carry: Array, sources: Array, hinted: bool, data: Array, out: Array
) -> Array:
    """Fill `out` (row, block, lane) with the whitened sources. It has a row for each node, and if
    `hinted` as many again. Returns (2, padded source): their squares, and products with `data`."""
    nodes, blocks, zero = len(carry), sources.shape[1], lanes.full(0.0)
    sums, states = np.zeros((2, blocks, WIDTH)), np.zeros((2, blocks, WIDTH))
    for t in range(nodes):
        here = 1.0 if system[t, SCALE] > 0.0 else 0.0
        for b in range(blocks):
            u = system[t, KEPT] * at(states, 0, b) - here * at(sources, t, b)
            level = carry[t] * at(states, 1, b)
            u, level, score, hint_score = innovate(system, t, u, level, zero, zero, hinted)
            put(states, 0, b, u)
            put(states, 1, b, level)
            put(out, t, b, score)
            if hinted:
                put(out, nodes + t, b, hint_score)
            put(sums, 0, b, at(sums, 0, b) + score * score + hint_score * hint_score)
            put(sums, 1, b, at(sums, 1, b) + score * data[t, 0] + hint_score * data[t, 1])
    return sums.reshape(2, -1)


@jitable
def _products(real: Array, source: int, others: Array, rows: int, out: Array) -> None:
    """Those of one whitened source with all of `others`."""
    for b in range(others.shape[1]):
        total = lanes.full(0.0)
        for t in range(rows):
            total += at(others, t, b) * real[t, source // WIDTH, source % WIDTH]
        lanes.store(out, b, total)


class _Regression(NamedTuple):
    """One target's, with its present links integrated out."""

    present: Array
    """(source,)"""
    sums: Array
    cross: Array
    """(source, padded source): the products of the whitened sources, in the rows of the present."""
    sds: Array
    order: Array
    """The present sources come first."""
    factor: Array
    """Cholesky's, of their posterior precision."""
    solved: Array
    scratch: Array


@jitable
def _refit(fit: _Regression) -> int:
    size = 0
    for j in range(len(fit.present)):
        if fit.present[j]:
            fit.order[size], fit.solved[size] = j, fit.sums[1, j]
            for k in range(size + 1):
                fit.factor[size, k] = fit.cross[j, fit.order[k]]
            fit.factor[size, size] += fit.sds[j] ** -2
            size += 1
    factorise(fit.factor, size)
    solve_lower(fit.factor, fit.solved, size)
    return size


@jitable
def _evidence(fit: _Regression, size: int, sums: Array, cross: Array, j: int) -> Any:
    """For a further source: the slope and the curvature of the log-likelihood in its link, and
    the log Bayes factor for that link."""
    score, information = sums[1, j], sums[0, j]
    for k in range(size):
        entry = cross[fit.order[k], j]
        for m in range(k):
            entry -= fit.factor[k, m] * fit.scratch[m]
        fit.scratch[k] = entry = entry / fit.factor[k, k]
        score, information = score - entry * fit.solved[k], information - entry * entry
    gain = 1.0 + max(information, 0.0) * fit.sds[j] ** 2
    return score, information, 0.5 * ((score * fit.sds[j]) ** 2 / gain - math.log(gain))


@jitable
def _choose_sources(
    fit: _Regression, prior: LinkPrior, i: int, whitened: Array, rows: int, real: Array, rng: Any
) -> int:
    """Turn each free link on or off, and then let one of them change its source."""
    rules, present, count = prior.rules[i], fit.present, len(fit.present)
    for j in range(count):
        if present[j]:
            _products(whitened, j, whitened, rows, fit.cross[j])
    size, leaving, free = _refit(fit), -1, 0
    for j in range(count):
        if rules[j] == FREE:
            was, present[j] = present[j], False
            size = _refit(fit) if was else size
            score, information, log_factor = _evidence(fit, size, fit.sums, fit.cross, j)
            chance = 1.0 / (1.0 + math.exp(-log_factor - prior.log_odds))
            variance = 1.0 / (max(information, 0.0) + fit.sds[j] ** -2)
            real[j, CHANCE] += chance
            real[j, FIRST_MOMENT] += chance * score * variance
            real[j, SECOND_MOMENT] += chance * ((score * variance) ** 2 + variance)
            if rng.random() < chance:
                if not was:
                    _products(whitened, j, whitened, rows, fit.cross[j])
                present[j], free = True, free + 1
                size, leaving = _refit(fit), j if rng.random() * free < 1.0 else leaving
    if leaving >= 0:
        present[leaving], best, chosen = False, -math.inf, leaving
        size = _refit(fit)
        for j in range(count):
            if rules[j] == FREE and not present[j]:
                key = _evidence(fit, size, fit.sums, fit.cross, j)[2]
                key -= math.log(rng.standard_exponential())  # the largest is a draw by weight
                best, chosen = (key, j) if key > best else (best, chosen)
        if chosen != leaving:
            _products(whitened, chosen, whitened, rows, fit.cross[chosen])
        present[chosen] = True
    return _refit(fit)


@jitable
def _try_decoys(fit: _Regression, size: int, sums: Array, cross: Array, tally: Array) -> None:
    """Each as one more source, beside the target's present links."""
    for j in range(len(tally)):
        score, information, _ = _evidence(fit, size, sums, cross, j)
        tally[j, SCORE] += score
        tally[j, SCORE_SQUARE] += score * score
        tally[j, INFORMATION] += information


@jit
def own_shocks(systems: Array, spans: Array, inputs: Array, paths: Array, links: Array) -> Array:
    """(2, species, node): each species' own shock in these paths, and its precision."""
    found = np.zeros((2, len(paths), len(spans)))
    for i in range(len(paths)):
        system, lane = systems[i // WIDTH], i % WIDTH
        for t in range(1, len(spans)):
            if spans[t] > 0.0 and system[t, SCALE, lane] > 0.0:
                shared = system[t, SCALE, lane] * inputs[i // WIDTH, t, 0, lane]
                found[0, i, t] = paths[i, t] - system[t, KEPT, lane] * paths[i, t - 1] - shared
                found[1, i, t] = 1.0 / system[t, OWN, lane]
        for j in range(len(paths)):
            if links[i, j] != 0.0:
                for t in range(1, len(spans)):
                    found[0, i, t] -= links[i, j] * spans[t] * paths[j, t - 1]
    return found


@jitable
def _hear_targets(
    system: Array, spans: Array, path: Array, effects: Array, shocks: Array, precisions: Array
) -> bool:
    """Take a source's `effects` (target,) out of its targets' predictions, and make what is then
    unexplained a hint of its path. Returns whether it has any targets."""
    hinted = False
    for t in range(len(spans)):
        system[t, HINTED] = system[t, HINT_ERROR] = 0.0
    for k in range(len(effects)):
        if effects[k] != 0.0:
            hinted = True
            for t in range(1, len(spans)):
                slope = effects[k] * spans[t]
                shocks[k, t] += slope * path[t - 1]
                system[t - 1, HINTED] += slope * precisions[k, t] * shocks[k, t]
                system[t - 1, HINT_ERROR] += slope * precisions[k, t] * slope
    for t in range(len(spans)):
        system[t, HINT_ERROR] = 1.0 / (system[t, HINT_ERROR] + 1.0 / UNSEEN)
        system[t, HINTED] *= system[t, HINT_ERROR]
    return hinted


@jit
def sweep(
    systems: Array,
    grid: tuple[Array, Array],
    inputs: Array,
    state: tuple[Array, Array, Array, Array],
    prior: LinkPrior,
    tally: Tally,
    rng: Any,
) -> None:
    """Draw each species' links and then its path. With no `prior.rules`, the links stay.

    `grid` has the nodes' `carry` and `spans`. `state` has the fluctuations and the levels (species,
    node), the links, and the result of `own_shocks`, all of which are kept up to date.
    """
    lanes.align_stack()
    (carry, spans), (paths, levels, links, own) = grid, state
    count, nodes, width = len(paths), len(carry), len(systems) * WIDTH
    sources = _lagged(paths, spans, tally.offsets, np.zeros((len(tally.offsets), count), np.int64))
    decoys = [_lagged(paths, spans, tally.offsets, tally.shifts[copy]) for copy in tally.copies]
    whitened = np.empty((2, 2 * nodes, len(systems), WIDTH))
    cross, square = np.empty((2, count, width)), np.empty((count + 2, count))
    system, work, normals = np.empty((nodes, FIELDS)), np.empty((nodes, 2)), np.empty((nodes, 4))
    present, order, data = np.empty(count, np.bool_), np.empty(count, np.int64), work.copy()
    for i in range(count):
        block, lane = i // WIDTH, i % WIDTH
        for t in range(nodes):
            for field in range(HINTED):
                system[t, field] = systems[block, t, field, lane]
            system[t, SHOCK], system[t, LINKED] = system[t, OWN], 0.0
            for k in range(2):
                data[t, k] = work[t, k] = inputs[block, t, k, lane]
        hinted = _hear_targets(system, spans, paths[i], links[:, i], own[0], own[1])
        find_gains(system, carry, hinted)
        if prior.rules.size:
            whiten(system, carry, data, True, hinted)
            rows = nodes * (1 + hinted)
            sums = _whiten_sources(system, carry, sources, hinted, data, whitened[0])
            for j in range(count):
                present[j] = links[i, j] != 0.0 or prior.rules[i, j] == REQUIRED
                links[i, j] = 0.0
            spare = square[2:], square[0], square[1]
            fit = _Regression(present, sums, cross[0], prior.sds[i], order, *spare)
            size = _choose_sources(fit, prior, i, whitened[0], rows, tally.real[i], rng)
            for k in range(len(decoys)):
                sums = _whiten_sources(system, carry, decoys[k], hinted, data, whitened[1])
                for j in range(count):
                    if present[j]:
                        _products(whitened[0], j, whitened[1], rows, cross[1, j])
                _try_decoys(fit, size, sums, cross[1], tally.decoys[tally.copies[k], i])
            draw_coefficients(fit.factor, fit.solved, size, rng)
            for k in range(size):
                links[i, order[k]] = fit.solved[k]
        for j in range(count):
            if links[i, j] != 0.0:
                for t in range(1, nodes):
                    if system[t, SCALE] > 0.0:
                        system[t, LINKED] += links[i, j] * spans[t] * paths[j, t - 1]
        fill_normal(normals, rng)
        draw_path(system, carry, work, normals, hinted)
        for t in range(nodes):
            paths[i, t], levels[i, t] = work[t, 0], work[t, 1]
        for t in range(1, nodes):
            sources[t, block, lane] = spans[t] * paths[i, t - 1]
            own[0, i, t] = paths[i, t] - system[t, KEPT] * paths[i, t - 1] - system[t, LINKED]
            own[0, i, t] -= system[t, SCALE] * inputs[block, t, 0, lane]
        for k in range(count):
            if links[k, i] != 0.0:
                for t in range(1, nodes):
                    own[0, k, t] -= links[k, i] * spans[t] * paths[i, t - 1]
