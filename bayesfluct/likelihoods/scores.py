"""The scores of a composite likelihood's blocks, on a group's data and on simulated copies of it.

H is the variance that a block's score would have if points were independent; J is its variance
over whole series.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..data.design import Design
from ..kernels.compiling import jit
from ..kernels.loops import CHANGE, LAG
from ..processes.process import Process, SteadyState

ENR, TAU, SHAPE, MEAN = range(4)
"""The scores: two of the fold changes, and two of the steady state."""
FOLD = slice(ENR, SHAPE)
_UNITS = 10  # a group is cut into at least this many series or stretches of time


class Marginals(NamedTuple):
    """A process, and which of its marginals are in the likelihood."""

    process: Process
    folds: bool
    steady: bool

    @property
    def steady_state(self) -> SteadyState:
        assert self.process.steady_state
        return self.process.steady_state


@dataclass(frozen=True)
class Layout:
    """Some series of one group. A unit is a series, or a stretch of time within one."""

    lags: Array
    values: Array
    point_unit: Array
    earlier: Array
    later: Array
    pair_lags: Array
    stretches: int
    series: int


def lay_out(design: Design, group: int, chosen: Array | None = None) -> Layout:
    """`chosen` marks the group's series to keep; by default all."""
    points, pairs = design.positive, design.pairs
    first, end = design.offsets[group : group + 2]
    own = slice(points.offsets[first], points.offsets[end])
    paired = slice(*pairs.offsets[group : group + 2])
    series = points.owner[own] - first
    sizes = np.bincount(series, minlength=end - first)
    stretches = -(-_UNITS // int(np.count_nonzero(sizes)))
    position = np.arange(own.start, own.stop) - points.offsets[first:end][series]
    keep = np.ones(len(series), bool) if chosen is None else chosen[series]
    kept, number = np.unique(series[keep], return_inverse=True)
    earlier, later = pairs.earlier[paired] - own.start, pairs.later[paired] - own.start
    index, usable = np.cumsum(keep) - 1, keep[earlier]
    return Layout(
        design.scaled(points.lags[own][keep]),
        points.value[own][keep],
        number * stretches + (position * stretches // sizes[series])[keep],
        index[earlier[usable]],
        index[later[usable]],
        pairs.lag[paired][usable],
        stretches,
        len(kept),
    )


@jit
def _sum_by_unit(scores: Array, unit: Array, out: Array, column: int) -> None:
    for i in range(scores.shape[0]):
        for r in range(scores.shape[1]):
            for k in range(scores.shape[2]):
                out[unit[i], r, column + k] += scores[i, r, k]


def _scores(
    marginals: Marginals, layout: Layout, theta: Array, paths: Array
) -> tuple[Array, Array]:
    """Scores summed by (unit, replicate, score), and the fold scores' mean sum of squares.

    `paths` is (point, replicate), in units of the mean. The four scores are those of the fold
    changes' two parameters, of the shape and of the mean.
    """
    logs, replicates = np.log(paths), paths.shape[1]
    sums, squares = np.zeros((layout.series * layout.stretches, replicates, 4)), np.zeros((2, 2))
    if marginals.folds and len(layout.later):
        rows = np.empty((len(layout.later), replicates, 2))
        rows[..., LAG], rows[..., CHANGE] = (
            layout.pair_lags[:, None],
            logs[layout.later] - logs[layout.earlier],
        )
        fold = marginals.process.fold.pointwise(theta, rows.reshape(-1, 2), gradient=True)
        fold = fold[0, :, 1:]
        _sum_by_unit(fold.reshape(rows.shape), layout.point_unit[layout.later], sums, ENR)
        squares = np.array([[(fold[:, i] * fold[:, j]).sum() for j in range(2)] for i in range(2)])
    if marginals.steady:
        for k, score in enumerate(marginals.steady_state.scores(paths, logs, np.exp(theta[ENR]))):
            _sum_by_unit(score[..., None], layout.point_unit, sums, SHAPE + k)
    return sums, squares / replicates


def energies(sums: Array, fold_metric: Array) -> Array:
    """The squared size of each block's score, for each unit and replicate."""
    fold = np.einsum("uri,ij,urj->ur", sums[..., FOLD], fold_metric, sums[..., FOLD])
    return np.stack([fold, sums[..., SHAPE] ** 2, sums[..., MEAN] ** 2], axis=-1)


def metric(information: Array) -> Array:
    """H⁻¹ / dim, over the directions in which the fold changes say anything."""
    scale = np.sqrt(np.diag(information))
    scale = np.outer(*[np.where(scale > 1e-100, scale, np.inf)] * 2)
    inverse = np.linalg.pinv(information / scale, rtol=1e-9, hermitian=True)
    return inverse / scale / max(round(np.trace(inverse @ (information / scale))), 1)


def observed(marginals: Marginals, whole: Layout, theta: Array) -> tuple[Array, ...]:
    """The data's scores: their total, each unit's departure from its share of it, and H."""
    level: Any = whole.values.mean()
    if marginals.process.steady_state:
        level = marginals.steady_state.fitted_mean(whole.values, np.exp(theta[ENR]))
    sums, squares = _scores(marginals, whole, theta, whole.values[:, None] / level)
    units = (whole.point_unit[whole.later],) * 2 + (whole.point_unit,) * 2
    shares = [np.bincount(unit, minlength=len(sums)) / max(len(unit), 1) for unit in units]
    total = sums.sum(axis=(0, 1))
    return total, sums - (np.transpose(shares) * total)[:, None], squares


@dataclass(frozen=True)
class Variances:
    """What simulation says about one group's scores."""

    fold_h: Array
    shape_h: float
    j: Array
    ratios: Array
    """J over H, for the fold changes, the shape and the mean. Each is at least 1."""
    lost: float
    """The mean amount by which measuring spread from a series' own level raises ENR's score."""
    energy: Array
    """The mean squared size of each block's score."""
    energy_sd: Array
    """Its standard deviation, over that mean."""


def simulated(
    marginals: Marginals,
    whole: Layout,
    layout: Layout,
    theta: Array,
    replicates: int,
    rng: np.random.Generator,
) -> Variances:
    simulator, steady_state = marginals.process.require_simulator(), marginals.steady_state
    enr, size = np.exp(theta[ENR]), len(whole.values)
    parameters = np.tile([*np.exp(theta), 1.0], (replicates, 1, 1))
    paths = simulator(parameters, [0, len(layout.lags)], layout.lags, rng)
    paths = np.maximum(paths.T, 1e-300, order="C")
    sums, fold_h = _scores(marginals, layout, theta, paths)
    by_series = sums.reshape(layout.series, layout.stretches, replicates, 4).sum(axis=1)
    lost = steady_state.level_gain(steady_state.fitted_mean(paths, enr), enr, size)
    if whole.series == 1 and marginals.steady:
        by_series[0, :, SHAPE] += lost - lost.mean()

    scale = size / len(layout.values)
    j = np.einsum("sri,srj->ij", by_series, by_series) * scale / replicates
    shape_information, mean_information = steady_state.information(enr)
    fold_h, shape_h = fold_h * scale, size * shape_information
    inverse = metric(fold_h)
    plain = (
        np.trace(inverse @ j[FOLD, FOLD]),
        j[SHAPE, SHAPE] / shape_h,
        j[MEAN, MEAN] / size / mean_information,
    )
    ratios = np.maximum(plain, 1)
    sizes = energies(sums, inverse).reshape(layout.series, -1, replicates, 3).sum(axis=1)
    energy = np.maximum(sizes.sum(axis=(0, 1)) * scale / replicates, 1e-100)
    sd = np.sqrt(sizes.var(axis=(0, 1)) * whole.series) / energy
    usual = 0.5 * steady_state.precision_slope(enr) * ratios[-1]
    expected = lost.mean() if whole.series == 1 else usual
    return Variances(fold_h, shape_h, j, ratios, expected, energy, sd)
