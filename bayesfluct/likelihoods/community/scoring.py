"""The joint likelihood of a community, by Kalman's filter on all of its species at once.

The state holds each species' fluctuation, each one's level, and the sample's shared errors. A
sample's values are taken in turn (Koopman & Durbin 2000), so that a count or an outlier is handled
as it is for one species. A step costs the cube of the number of species, so no sampler uses this.
"""

import math

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.dual import jitable
from ...kernels.lanes import WIDTH
from ..state_space.rows import NOISE_SHARE, START, START_VARIANCE, STATED_NOISE, WILD_SHARE
from .filtering import DRIFT, ENR, NOISE, TAU, observe

MOST_SPECIES = 300


@jitable
def _transform(matrix: Array, kept: Array, links: Array, span: float, scratch: Array) -> None:
    """Multiply the rows of the fluctuations by the step's matrix. Absent species keep NaN."""
    for i in range(len(kept)):
        for k in range(matrix.shape[1]):
            scratch[i, k] = kept[i] * matrix[i, k] if kept[i] >= 0.0 else 0.0
        for j in range(len(links) if span > 0.0 and kept[i] >= 0.0 else 0):
            if links[i, j] != 0.0:
                for k in range(matrix.shape[1]):
                    scratch[i, k] += span * links[i, j] * matrix[j, k]
    for i in range(len(kept)):
        for k in range(matrix.shape[1]):
            matrix[i, k] = scratch[i, k]


@jit
def joint_terms(
    nodes: tuple[Array, Array, Array],
    rows: Array,
    groups: Array,
    moved: Array,
    theta: Array,
    shared: tuple[Array, Array, Array],
) -> Array:
    """(2, row): each value's log density given the earlier samples; and given its own sample's
    earlier species too.

    Parameters
    ----------
    nodes
        Their lags, their spans, and (node, species) each one's row, or −1.
    groups, moved : (row,)
        Its group, and how far covariates have moved its log level.
    theta : (group, parameter)
    shared
        The loadings on shocks and on errors (species, factor), and the links.
    """
    (lags, spans, cells), (shocks, errors, links) = nodes, shared
    count, size = cells.shape[1], 2 * cells.shape[1] + errors.shape[1]
    terms, gain, out = np.zeros((2, len(rows))), np.empty(size), np.empty((4, WIDTH))
    mean, covariance, scratch = np.zeros((size, 1)), np.zeros((size, size)), np.empty((count, size))
    kept, scale, trust, start = np.empty(count), np.empty(count), np.ones(count), np.zeros(count)
    for t in range(len(lags)):
        first = lags[t] == math.inf
        for k in range(0 if first else 2 * count, size):
            mean[k, 0] = 0.0
            for m in range(size):
                covariance[k, m] = covariance[m, k] = 1.0 * (k == m >= 2 * count)
        for i in range(count):
            kept[i], scale[i] = math.nan, 0.0
            if cells[t, i] >= 0:
                rate = math.exp(-theta[groups[cells[t, i]], TAU])
                kept[i] = math.exp(-rate * lags[t])
                scale[i] = math.sqrt(math.expm1(-2.0 * rate * lags[t]) / math.expm1(-2.0 * rate))
        _transform(mean, kept, links, spans[t], scratch)
        _transform(covariance, kept, links, spans[t], scratch)
        covariance = covariance.T.copy()
        _transform(covariance, kept, links, spans[t], scratch)
        for i in range(count):
            row = cells[t, i]
            if row >= 0:
                own = theta[groups[row]]
                covariance[i, i] += math.log1p(math.exp(-own[ENR])) * (1.0 - kept[i] ** 2)
                wander = (
                    rows[row, START_VARIANCE] if first else math.exp(2.0 * own[DRIFT]) * lags[t]
                )
                covariance[count + i, count + i] += wander
                if first:
                    start[i], trust[i] = rows[row, START], 1.0
                for j in range(count):
                    for k in range(shocks.shape[1]):
                        covariance[i, j] += scale[i] * shocks[i, k] * scale[j] * shocks[j, k]
        for turn in range(2 * count):  # each species is scored, and then each is learnt from
            learning, i = turn // count, turn % count
            row = cells[t, i]
            if row < 0 or rows[row, WILD_SHARE] >= 1.0:
                continue
            expected = start[i] + moved[row] + mean[i, 0] + mean[count + i, 0]
            for m in range(size):
                gain[m] = covariance[i, m] + covariance[count + i, m]
            for k in range(errors.shape[1]):
                expected += errors[i, k] * mean[2 * count + k, 0]
                for m in range(size):
                    gain[m] += errors[i, k] * covariance[2 * count + k, m]
            variance = gain[i] + gain[count + i]
            for k in range(errors.shape[1]):
                variance += errors[i, k] * gain[2 * count + k]
            noise = math.exp(2.0 * theta[groups[row], NOISE]) * rows[row, NOISE_SHARE]
            variance = max(variance, 1e-24) + noise + rows[row, STATED_NOISE]
            seen = observe(
                rows, row, lanes.full(expected), lanes.full(variance), lanes.full(trust[i])
            )
            lanes.store(out, 0, seen.exponent + lanes.log(seen.factor))
            lanes.store(out, 1, seen.first)
            lanes.store(out, 2, seen.second)
            lanes.store(out, 3, seen.trust)
            terms[learning, row] = out[0, 0]
            if not learning:
                continue
            trust[i] = out[3, 0]
            for k in range(size):
                mean[k, 0] += gain[k] * out[1, 0]
                weight, line = gain[k] * out[2, 0], covariance[k]
                for m in range(size):
                    line[m] += weight * gain[m]
    return terms
