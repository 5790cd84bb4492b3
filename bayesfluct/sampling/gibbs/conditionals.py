"""One chain's Gibbs sweeps: each group given the hyperparameters, and those given the groups.

Student's t is a normal whose precision λ has a gamma prior. Given λ, the coefficients have the
normal conditional of a weighted regression (Gelman et al. 2013, sections 15.5 and 17.2).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...kernels.compiling import jit
from ...kernels.dual import jitable
from ...kernels.lanes import laned
from ...model.hierarchy import POWER, SCALE, SHAPE, Hierarchy, scale_density, scatter_density
from .mixtures import draw_gamma
from .state import State

_SCALE_STEPS = 4


class Offers(NamedTuple):
    """Independent proposals for the groups, with their likelihoods already computed."""

    offsets: Array
    """(group + 1,): each group's blocks."""
    theta: Array
    """(block, parameter, lane)"""
    loglik: Array
    """(block, lane)"""
    log_proposal: Array
    """(block, lane): the log density with which each was proposed."""
    log_present: Array
    """(group, lane): the same density at the present point of the lane's chain."""


@laned
def _expected(prior: Hierarchy, coefficients: Array, g: int, k: int) -> float:
    total = 0.0
    for j in range(prior.columns[k], prior.columns[k + 1]):
        total += prior.weights[g, j] * coefficients[prior.entries[g, j]]
    return total


@jitable
def _draw_coefficients(
    prior: Hierarchy, k: int, theta: Array, precisions: Array, now: Any, rng: Any
) -> None:
    """All of parameter k's coefficients at once, since an arm's effect and its subjects' trade off.

    Each group has one coefficient of the first column, so their block of the precision matrix is
    diagonal. They are integrated out, the rest are drawn, and then they are drawn given the rest.
    """
    coefficients, scales = now
    first, column, end = prior.offsets[k], prior.columns[k], prior.columns[k + 1]
    count, lead = prior.offsets[k + 1] - first, prior.entries[:, column].max() + 1 - first
    rest = count - lead
    diagonal, linear, matrix = np.empty(count), np.empty(count), np.zeros((count, rest))
    for i in range(count):
        scale = prior.scale_of[first + i]
        diagonal[i] = (prior.sd[first + i] if scale < 0 else scales[scale]) ** -2
        linear[i] = diagonal[i] * prior.centre[first + i]
    for g in range(len(theta)):
        precision = precisions[g, k] / scales[k] ** 2
        for a in range(column, end):
            i, weight = prior.entries[g, a] - first, precision * prior.weights[g, a]
            linear[i] += weight * theta[g, k]
            if a == column:
                diagonal[i] += weight * prior.weights[g, a]
            for b in range(column + 1, end):
                matrix[i, prior.entries[g, b] - first - lead] += weight * prior.weights[g, b]
    lower, drawn = matrix[lead:], np.empty(rest)
    for i in range(rest):
        lower[i, i] += diagonal[lead + i]
        for m in range(lead):
            if matrix[m, i] != 0.0:
                ratio = matrix[m, i] / diagonal[m]
                linear[lead + i] -= ratio * linear[m]
                for j in range(i + 1):
                    lower[i, j] -= ratio * matrix[m, j]
        for j in range(i + 1):  # a row of the Cholesky factor, and of the forward substitution
            for m in range(j):
                lower[i, j] -= lower[i, m] * lower[j, m]
            lower[i, j] = math.sqrt(lower[i, i]) if i == j else lower[i, j] / lower[j, j]
        for j in range(i):
            linear[lead + i] -= lower[i, j] * linear[lead + j]
        linear[lead + i] /= lower[i, i]
    for i in range(rest - 1, -1, -1):
        entry = linear[lead + i] + rng.standard_normal()
        for j in range(i + 1, rest):
            entry -= lower[j, i] * drawn[j]
        coefficients[first + lead + i] = drawn[i] = entry / lower[i, i]
    for m in range(lead):
        entry = linear[m] + math.sqrt(diagonal[m]) * rng.standard_normal()
        for j in range(rest):
            entry -= matrix[m, j] * drawn[j]
        coefficients[first + m] = entry / diagonal[m]


@jitable
def _draw_scale(scale: float, law: Array, count: int, squares: float, rng: Any) -> float:
    """Metropolis steps in the log of the sd of `count` normal values with that sum of squares."""
    now, height, step = math.log(scale), -math.inf, 0.0
    for _ in range(_SCALE_STEPS + 1):
        new = now + step * rng.standard_normal()
        own = scale_density(new, law[SHAPE], law[POWER], law[SCALE])[0]
        own -= count * new + 0.5 * squares * math.exp(-2.0 * new)
        if own - height > -rng.standard_exponential():
            now, height = new, own
        step = 2.4 / math.sqrt(2.0 * count + law[SHAPE])
    return math.exp(now)


@jitable
def _draw_grouping_sd(
    prior: Hierarchy, k: int, column: int, theta: Array, precisions: Array, now: Any, rng: Any
) -> None:
    """Given the deviations, and then given their standard scores (Yu & Meng 2011).

    In the second form the sd is a regression coefficient. Its half-normal prior is a normal one
    whose sign the scores take up.
    """
    coefficients, scales = now
    j = prior.scale_of[prior.entries[0, column]]
    members = coefficients[prior.entries[:, column].min() : prior.entries[:, column].max() + 1]
    squares = 0.0
    for deviation in members:
        squares += deviation * deviation
    sd = _draw_scale(scales[j], prior.scale_prior[j], len(members), squares, rng)
    precision, linear = 2.0 / prior.scale_prior[j, SCALE] ** 2, 0.0
    for g in range(len(theta)):
        deviation = coefficients[prior.entries[g, column]]
        weight = precisions[g, k] / scales[k] ** 2 * deviation / sd
        precision += weight * deviation / sd
        linear += weight * (theta[g, k] - _expected(prior, coefficients, g, k) + deviation)
    signed = linear / precision + rng.standard_normal() / math.sqrt(precision)
    for m in range(len(members)):
        members[m] *= signed / sd
    scales[j] = abs(signed)


@jitable
def _draw_hyperparameters(
    prior: Hierarchy, theta: Array, precisions: Array, now: Any, rng: Any
) -> None:
    coefficients, scales = now
    for k in range(theta.shape[1]):
        if prior.freedom < math.inf:
            for g in range(len(theta)):
                score = (theta[g, k] - _expected(prior, coefficients, g, k)) / scales[k]
                gamma = draw_gamma((prior.freedom + 1) / 2, rng)
                precisions[g, k] = 2.0 * gamma / (prior.freedom + score * score)
        _draw_coefficients(prior, k, theta, precisions, now, rng)
        for column in range(prior.columns[k], prior.columns[k + 1]):
            if prior.scale_of[prior.entries[0, column]] >= 0:
                _draw_grouping_sd(prior, k, column, theta, precisions, now, rng)
        squares = 0.0
        for g in range(len(theta)):
            squares += precisions[g, k] * (theta[g, k] - _expected(prior, coefficients, g, k)) ** 2
        scales[k] = _draw_scale(scales[k], prior.scale_prior[k], len(theta), squares, rng)


@laned
def _log_prior(point: Array, expected: Array, scales: Array, freedom: float) -> float:
    total = 0.0
    for k in range(len(point)):
        total += scatter_density((point[k] - expected[k]) / scales[k], freedom)[0]
    return total


@laned
def _offer(
    prior: Hierarchy, groups: Any, now: Any, offers: Offers, lane: int, expected: Array, rng: Any
) -> None:
    """Independence Metropolis–Hastings steps (Tierney 1994), to the proposals in one lane."""
    (theta, loglik, log_present, waits), (coefficients, scales) = groups, now
    for g in range(len(theta)):
        for k in range(len(expected)):
            expected[k] = _expected(prior, coefficients, g, k)
        present = loglik[g] - log_present[g] + _log_prior(theta[g], expected, scales, prior.freedom)
        for b in range(offers.offsets[g], offers.offsets[g + 1]):
            offered = offers.loglik[b, lane] - offers.log_proposal[b, lane]
            offered += _log_prior(offers.theta[b, :, lane], expected, scales, prior.freedom)
            waits[g, 0] += 1.0
            waits[g, 1] += waits[g, 0]
            if offered - present > -rng.standard_exponential():
                for k in range(len(expected)):
                    theta[g, k] = offers.theta[b, k, lane]
                loglik[g], log_present[g] = offers.loglik[b, lane], offers.log_proposal[b, lane]
                present, waits[g, 0] = offered, 0.0


@jit
def sweep(
    prior: Hierarchy, state: State, chain: int, lanes: Array, offers: Offers, waits: Array, rng: Any
) -> None:
    """For each of the chain's `lanes`: offer each group its proposals, then draw the rest.

    `waits` (group, 2) counts the offers since each group last took one, and sums that count.
    """
    theta, loglik, precisions = state.theta[chain], state.loglik[chain], state.precisions[chain]
    now = state.coefficients[chain], state.scales[chain]
    log_present, expected = offers.log_present[:, lanes[0]].copy(), np.empty(theta.shape[1])
    for lane in lanes:
        _offer(prior, (theta, loglik, log_present, waits), now, offers, lane, expected, rng)
        if prior.pooled:
            _draw_hyperparameters(prior, theta, precisions, now, rng)


@jit
def log_prior(prior: Hierarchy, state: State, owners: Array, groups: Array, theta: Array) -> Array:
    """(block, lane): the prior's log density at `theta` (block, parameter, lane), up to a constant.

    Each lane has the hyperparameters of its chain, ``owners[lane]``.
    """
    found, expected = np.empty((len(groups), len(owners))), np.empty(theta.shape[1])
    for b, g in enumerate(groups):
        for lane, chain in enumerate(owners):
            for k in range(len(expected)):
                expected[k] = _expected(prior, state.coefficients[chain], g, k)
            scales = state.scales[chain]
            found[b, lane] = _log_prior(theta[b, :, lane], expected, scales, prior.freedom)
    return found
