"""The likelihood of the scatter among technical replicates, which informs the noise alone.

With s² the variance of the log values of ν + 1 replicates, and c its part from counting,
ν s² / (noise² + c) is chi-square with ν degrees of freedom.
"""

import math

import numpy as np

from ..._arrays import Array, offsets_of
from ...data.design import Design
from ...kernels.dual import Real, constant, jitable
from ...kernels.loops import LogLikelihood, record
from ..terms import Term
from .parameters import NOISE

_FREEDOM, _SCATTER, _COUNTING = range(3)  # a row's columns
_ROUNDING = 1e-8  # a variance. Without it, values that tie would pull the noise to zero


@jitable
def _loglik(parameters: Real, rows: Array, points: Array) -> Real:
    total = constant(0.0)
    for i in range(len(rows)):
        variance = parameters[0] * parameters[0] + rows[i, _COUNTING]
        term = -0.5 * rows[i, _FREEDOM] * (math.log(variance) + rows[i, _SCATTER] / variance)
        record(points, i, term)
        total += term
    return total


def replicated_cells(design: Design) -> tuple[Array, Array]:
    """The cells of the design's `replication` that it fits, in order, and the group of each."""
    replication, series = design.replication, design.series
    if replication is None:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    size = len(replication.visits)
    fitted = np.where(
        np.isin(series.sample, design.suspects),
        -1,
        series.species[series.owner] * size + series.sample,
    )
    keys = replication.species * size + replication.sample
    _, points, cells = np.intersect1d(fitted, keys, return_indices=True)
    order = np.argsort(points)
    return cells[order], design.group_of_point[points[order]]


def replicates_term(design: Design, counted: bool) -> list[Term]:
    """The term, if any of the design's values were measured more than once."""
    cells, groups = replicated_cells(design)
    if design.replication is None or not len(cells):
        return []
    *_, freedom, scatter, counting = design.replication
    rows = np.c_[freedom, scatter, counting * counted + _ROUNDING][cells]
    offsets = offsets_of(np.bincount(groups, minlength=len(design)))
    return [
        Term("replicates", LogLikelihood(_loglik), (NOISE,), rows, offsets, np.ones(len(design)))
    ]
