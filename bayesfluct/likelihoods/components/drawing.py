"""Draws of the state given all the data, backward from the filter (Carter & Kohn 1994)."""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.lanes import WIDTH, laned
from .filtering import (
    FILTERED,
    FLUCTUATION,
    LEVEL,
    MOVING,
    PREDICTED,
    RECORD,
    SLOPE,
    TRANSITION,
    entry,
)


@laned
def _complete(
    mean: Array, covariance: Array, size: int, known: int, x: Array, scores: Array
) -> None:
    """Draw the rest of a normal vector `x`, given its first `known` entries.

    `scores` holds standard normal draws for the rest. The covariance may be singular, and is
    replaced by its Cholesky factor, with the diagonal inverted.
    """
    for i in range(size):
        row, total = entry(i, 0), lanes.load(mean, i)
        pivot = variance = lanes.load(covariance, row + i)
        for j in range(i):
            other, factor = entry(j, 0), lanes.load(covariance, row + j)
            for k in range(j):
                factor -= lanes.load(covariance, row + k) * lanes.load(covariance, other + k)
            factor *= lanes.load(covariance, other + j)
            lanes.store(covariance, row + j, factor)
            pivot, total = pivot - factor * factor, total + factor * lanes.load(scores, j)
        sd = lanes.sqrt(lanes.maximum(pivot, 0.0))
        inverse = lanes.if_below(1e-11 * lanes.absolute(variance) + 1e-24, pivot, 1.0 / sd, 0.0)
        lanes.store(covariance, row + i, inverse)
        if i < known:
            lanes.store(scores, i, (lanes.load(x, i) - total) * inverse)
        else:
            lanes.store(x, i, total + sd * lanes.load(scores, i))


@jit
def draw_fixed(ends: Array, size: int, known: Array, rng: Any) -> Array:
    """(block, end, `size`, lane): the parts that do not move, from the filter's `ends`.

    At each end, the first `known` (end,) of them are those that were drawn at the next.
    """
    lanes.align_stack()
    drawn, x = np.empty((len(ends), len(known), size, WIDTH)), np.empty((size, WIDTH))
    for block in range(len(ends)):
        for end in range(len(known) - 1, -1, -1):
            scores, own = rng.standard_normal((size, WIDTH)), ends[block, end]
            _complete(own[:size], own[size:], size, known[end], x, scores)
            for j in range(size):
                lanes.store(drawn, (block * len(known) + end) * size + j, lanes.load(x, j))
    return drawn


@jit
def draw_moving(records: Array, lags: Array, rng: Any) -> Array:
    """(block, row, `MOVING`, lane): the slope, the fluctuation and the series' own level."""
    lanes.align_stack()
    drawn, both = np.empty((len(records), len(lags), MOVING, WIDTH)), 2 * MOVING
    mean, x, scores = np.empty((both, WIDTH)), np.empty((both, WIDTH)), np.empty((both, WIDTH))
    covariance = np.empty((entry(both, 0), WIDTH))
    for block in range(len(records)):
        for i in range(len(lags) - 1, -1, -1):
            # The vector holds the next row's state, if the series has one, and then this row's.
            at = block * len(lags) + i
            now, then = at * RECORD + FILTERED, (at + 1) * RECORD + PREDICTED
            known = MOVING if i + 1 < len(lags) and lags[i + 1] < math.inf else 0
            for j in range(MOVING):
                lanes.store(mean, known + j, lanes.load(records, now + j))
                for k in range(j + 1):
                    own = lanes.load(records, now + MOVING + entry(j, k))
                    lanes.store(covariance, entry(known + j, known + k), own)
                for lane in range(WIDTH):
                    scores[known + j, lane] = rng.standard_normal()
            for j in range(known):
                lanes.store(x, j, lanes.load(drawn, (at + 1) * MOVING + j))
                lanes.store(mean, j, lanes.load(records, then + j))
                for k in range(j + 1):
                    lanes.store(
                        covariance, entry(j, k), lanes.load(records, then + MOVING + entry(j, k))
                    )
                for k in range(MOVING):
                    own = lanes.load(records, now + MOVING + entry(max(j, k), min(j, k)))
                    step = lanes.load(records, (at + 1) * RECORD + TRANSITION + k)
                    if k == LEVEL:
                        own += step * lanes.load(records, now + MOVING + entry(j, SLOPE))
                    lanes.store(
                        covariance, entry(known + j, k), own if k > FLUCTUATION else step * own
                    )
            _complete(mean, covariance, known + MOVING, known, x, scores)
            for j in range(MOVING):
                lanes.store(drawn, at * MOVING + j, lanes.load(x, known + j))
    return drawn
