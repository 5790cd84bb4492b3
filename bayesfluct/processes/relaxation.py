"""How the log level follows its covariates: it gains e, where de/dt = (β·z(t) − e)/τ.

That is solved exactly over each piece of a `Forcing`.
"""

import math

import numpy as np

from .._arrays import Array
from ..data.design import Design
from ..data.forcing import DURATION, VALUES, Forcing
from ..data.panel import Panel
from ..kernels import lanes
from ..kernels.compiling import jit
from ..kernels.lanes import Lanes, laned

_LONGEST = 1e100  # stands for the infinite duration of a first piece, whose slope would be NaN


@laned
def follow(e: Lanes, pieces: Array, p: int, rate: Lanes, effects: Array, slot: int) -> Lanes:
    """e at the end of piece p. The effects stand in the slots of `effects` from `slot` on."""
    size = pieces.shape[1] // 2
    start = end = lanes.full_like(e, 0.0)
    for k in range(size):
        effect = lanes.load(effects, slot + k)
        start += effect * pieces[p, VALUES + k]
        end += effect * pieces[p, VALUES + size + k]
    delta = rate * min(pieces[p, DURATION], _LONGEST)
    lost = -lanes.expm1(-delta)
    return e + lost * (start - e) + (end - start) * (1.0 - lost / delta)


@jit
def _responses(pieces: Array, spans: Array, groups: Array, rates: Array, effects: Array) -> Array:
    out, size = np.empty((len(rates), len(spans))), effects.shape[2]
    for d in range(len(rates)):
        e, duration, rate, lost = 0.0, 0.0, 0.0, 0.0
        for i in range(len(spans)):
            g = groups[i]
            for p in range(spans[i, 0], spans[i, 1]):
                start = end = 0.0
                for k in range(size):
                    start += effects[d, g, k] * pieces[p, VALUES + k]
                    end += effects[d, g, k] * pieces[p, VALUES + size + k]
                if pieces[p, DURATION] != duration or rates[d, g] != rate:
                    duration, rate = pieces[p, DURATION], rates[d, g]
                    lost = -math.expm1(-rate * duration)
                e += lost * (start - e) + (end - start) * (1.0 - lost / (rate * duration))
            out[d, i] = e
    return out


def responses(forcing: Forcing, series: Panel, groups: Array, tau: Array, effects: Array) -> Array:
    """e, shaped (draw, point), given each point's group.

    `tau` is (draw, group) in the table's unit, and `effects` (draw, group, term) on the log scale.
    """
    own = map(np.ascontiguousarray, (forcing.spans(series), groups, forcing.unit / tau, effects))
    return _responses(forcing.pieces, *own)


def rough_effects(design: Design) -> Array:
    """(group, term): by ridge regression of the log values, for a τ of two sampling intervals."""
    assert design.forcing
    series, size = design.series, len(design.forcing.pieces.T) // 2
    tau, one = np.full((size, 1), 2 * design.unit), np.zeros(len(series.raw), np.int64)
    least = np.minimum.reduceat(
        np.where(series.raw > 0, series.value, np.inf), design.point_offsets(series)[:-1]
    )
    logs = np.log(np.maximum(series.value, least[design.group_of_point] / 2))
    table = np.r_[responses(design.forcing, series, one, tau, np.eye(size)[:, None]), [logs]].T
    means = np.add.reduceat(table, series.offsets[:-1]) / np.diff(series.offsets)[:, None]
    parts = np.split(table - means[series.owner], design.point_offsets(series)[1:-1])
    sums = np.array([own[:, :-1].T @ own for own in parts])
    return np.linalg.solve(sums[..., :-1] + np.eye(size), sums[..., -1:])[..., 0]
