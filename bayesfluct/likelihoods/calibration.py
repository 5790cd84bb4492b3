"""Weights that give the composite likelihood honest intervals.

Fold changes and abundances are marginals of one autocorrelated path, so their plain product counts
the same information many times. The log-likelihood is split into three blocks (fold changes, and
the steady state's shape and mean), and each gets a weight of at most 1 for each group:

1. Series are simulated at a rough estimate, on the real sampling times. H is the variance that a
   block's score would have if points were independent; J is its variance over whole series.
2. Where the data's own scores vary clearly more than the simulated ones, J is raised to match.
3. A block's own weight is dim / trace(H⁻¹J). The two blocks that inform ENR are correlated, so
   theirs are then moved until the posterior variances of log ENR and log τ equal the sandwich ones.
4. A series only a few τ long has not shown its whole range: ENR comes out too high, and responds
   too little to the truth. Terms in one over the number of independent points correct both.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, stream
from .._threads import in_threads
from ..data.design import Design
from ..kernels.compiling import jit
from ..kernels.loops import CHANGE, LAG
from ..processes.process import Process, SteadyState

_ENR, _TAU, _SHAPE, _MEAN = range(4)  # the scores: two of the fold changes, two of the steady state
_FOLD = slice(_ENR, _SHAPE)
_UNITS = 10  # a group is cut into at least this many series or stretches of time
_SURPRISE = 2.5  # standard errors by which the data's scores must exceed the simulated ones
# Independent points that are used up by estimating a series' level and its memory from itself.
_LOST_TO_ENR, _LOST_TO_MEAN = 2.0, 4.0
_MOVES = 2.0 ** np.linspace(-4, 2, 61)


class Marginals(NamedTuple):
    """A process, and which of its marginals are in the likelihood."""

    process: Process
    folds: bool
    steady: bool

    @property
    def steady_state(self) -> SteadyState:
        assert self.process.steady_state
        return self.process.steady_state


class Weights(NamedTuple):
    """The three blocks' weights and the bias of ENR's score: for one group, or an array of each."""

    lfd: Any
    shape: Any
    mean: Any
    bias: Any = 0.0

    @classmethod
    def plain(cls, groups: int) -> "Weights":
        return cls(np.ones(groups), np.ones(groups), np.ones(groups), np.zeros(groups))


class Calibration(NamedTuple):
    joint: Weights
    own: Weights
    """What each block would get if it were fitted alone and the model were true."""


@dataclass(frozen=True)
class _Layout:
    """Some series of one group. A unit is a series, or a stretch of time within one."""

    lags: Array
    values: Array
    point_unit: Array
    earlier: Array
    later: Array
    pair_lags: Array
    stretches: int
    series: int


def _layout(design: Design, group: int, chosen: Array | None = None) -> _Layout:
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
    return _Layout(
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
    marginals: Marginals, layout: _Layout, theta: Array, paths: Array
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
        _sum_by_unit(fold.reshape(rows.shape), layout.point_unit[layout.later], sums, _ENR)
        squares = np.array([[(fold[:, i] * fold[:, j]).sum() for j in range(2)] for i in range(2)])
    if marginals.steady:
        for k, score in enumerate(marginals.steady_state.scores(paths, logs, np.exp(theta[_ENR]))):
            _sum_by_unit(score[..., None], layout.point_unit, sums, _SHAPE + k)
    return sums, squares / replicates


def _energies(sums: Array, fold_metric: Array) -> Array:
    """The squared size of each block's score, for each unit and replicate."""
    fold = np.einsum("uri,ij,urj->ur", sums[..., _FOLD], fold_metric, sums[..., _FOLD])
    return np.stack([fold, sums[..., _SHAPE] ** 2, sums[..., _MEAN] ** 2], axis=-1)


def _metric(information: Array) -> Array:
    """H⁻¹ / dim, over the directions in which the fold changes say anything."""
    scale = np.sqrt(np.diag(information))
    scale = np.outer(*[np.where(scale > 1e-100, scale, np.inf)] * 2)
    inverse = np.linalg.pinv(information / scale, rtol=1e-9, hermitian=True)
    return inverse / scale / max(round(np.trace(inverse @ (information / scale))), 1)


def _matched(
    own: Weights, fold_h: Array, shape_h: float, j: Array, prior: Array
) -> tuple[float, float]:
    """The weights of the first two blocks whose posterior variances equal the sandwich ones."""
    fold = np.minimum(own.lfd * _MOVES, 1)[:, None]
    shape = np.minimum(own.shape * _MOVES, 1)[None, :]
    # The posterior's precision is [[a, b], [b, d]], and its score's variance [[ja, jb], [jb, jd]].
    a = fold * fold_h[_ENR, _ENR] + shape * shape_h + prior[_ENR]
    b, d = fold * fold_h[_ENR, _TAU], fold * fold_h[_TAU, _TAU] + prior[_TAU]
    ja = fold**2 * j[_ENR, _ENR] + 2 * fold * shape * j[_ENR, _SHAPE]
    ja = ja + shape**2 * j[_SHAPE, _SHAPE] + prior[_ENR]
    jb = fold**2 * j[_ENR, _TAU] + fold * shape * j[_TAU, _SHAPE]
    jd = fold**2 * j[_TAU, _TAU] + prior[_TAU]
    determinant = a * d - b * b
    enr_ratio = (d * d * ja - 2 * d * b * jb + b * b * jd) / (d * determinant)
    tau_ratio = (b * b * ja - 2 * a * b * jb + a * a * jd) / (a * determinant)
    # The two conditions can all but coincide. A light pull to the blocks' own weights settles that.
    pull = np.log(fold / own.lfd) ** 2 + np.log(shape / own.shape) ** 2
    # Where both cannot be met, an interval had better be too wide than too narrow.
    misses = np.log([enr_ratio, tau_ratio])
    cost = (np.where(misses > 0, 10, 1) * misses**2).sum(axis=0) + 0.01 * pull
    row, column = np.unravel_index(np.nan_to_num(cost, nan=np.inf).argmin(), cost.shape)
    return fold[row, 0], shape[0, column]


def _observed(marginals: Marginals, whole: _Layout, theta: Array) -> tuple[Array, ...]:
    """The data's scores: their total, each unit's departure from its share of it, and H."""
    level: Any = whole.values.mean()
    if marginals.process.steady_state:
        level = marginals.steady_state.fitted_mean(whole.values, np.exp(theta[_ENR]))
    sums, squares = _scores(marginals, whole, theta, whole.values[:, None] / level)
    units = (whole.point_unit[whole.later],) * 2 + (whole.point_unit,) * 2
    shares = [np.bincount(unit, minlength=len(sums)) / max(len(unit), 1) for unit in units]
    total = sums.sum(axis=(0, 1))
    return total, sums - (np.transpose(shares) * total)[:, None], squares


def _from_data_alone(marginals: Marginals, whole: _Layout, theta: Array) -> Weights:
    """For a baseline, which cannot be simulated: J of its scale from the data's own units."""
    _, sums, squares = _observed(marginals, whole, theta)
    variance = (sums[..., _ENR] ** 2).sum() * len(sums) / (len(sums) - 1)
    independent = squares[_ENR, _ENR]
    return Weights(independent / variance if variance > independent else 1.0, 1.0, 1.0)


@dataclass(frozen=True)
class _Variances:
    """What simulation says about one group's scores."""

    fold_h: Array
    shape_h: float
    j: Array
    own: Weights
    lost: float
    """The mean amount by which measuring spread from a series' own level raises ENR's score."""
    energy_limit: Array
    energy: Array


def _simulate(
    marginals: Marginals,
    whole: _Layout,
    layout: _Layout,
    theta: Array,
    replicates: int,
    rng: np.random.Generator,
) -> _Variances:
    simulator, steady_state = marginals.process.require_simulator(), marginals.steady_state
    enr, size = np.exp(theta[_ENR]), len(whole.values)
    parameters = np.tile([*np.exp(theta), 1.0], (replicates, 1, 1))
    paths = simulator(parameters, [0, len(layout.lags)], layout.lags, rng)
    paths = np.maximum(paths.T, 1e-300, order="C")
    sums, fold_h = _scores(marginals, layout, theta, paths)
    by_series = sums.reshape(layout.series, layout.stretches, replicates, 4).sum(axis=1)
    lost = steady_state.level_gain(steady_state.fitted_mean(paths, enr), enr, size)
    if whole.series == 1 and marginals.steady:
        by_series[0, :, _SHAPE] += lost - lost.mean()

    scale = size / len(layout.values)
    j = np.einsum("sri,srj->ij", by_series, by_series) * scale / replicates
    shape_information, mean_information = steady_state.information(enr)
    fold_h, shape_h = fold_h * scale, size * shape_information
    metric = _metric(fold_h)
    ratios = (
        np.trace(metric @ j[_FOLD, _FOLD]),
        j[_SHAPE, _SHAPE] / shape_h,
        j[_MEAN, _MEAN] / size / mean_information,
    )
    own = Weights(*1 / np.maximum(ratios, 1))
    energies = _energies(sums, metric).reshape(layout.series, -1, replicates, 3).sum(axis=1)
    energy = energies.sum(axis=(0, 1)) * scale / replicates
    limit = energy + _SURPRISE * np.sqrt(energies.var(axis=(0, 1)) * whole.series)
    usual = 0.5 * steady_state.precision_slope(enr) / own.mean
    expected = lost.mean() if whole.series == 1 else usual
    return _Variances(fold_h, shape_h, j, own, expected, limit, energy)


def _weigh(
    marginals: Marginals, whole: _Layout, theta: Array, prior: Array, found: _Variances
) -> Weights:
    total, departures, _ = _observed(marginals, whole, theta)
    fold_h, own = found.fold_h, found.own
    energy = _energies(departures, _metric(fold_h)).sum(axis=(0, 1))
    excess = np.where(energy > found.energy_limit, energy / np.maximum(found.energy, 1e-300), 1)
    inflation = Weights(*excess)
    independent = max(own.mean * len(whole.values), 1.0)
    gain, shape_h = (1 + _LOST_TO_ENR / independent, found.shape_h) if marginals.steady else (1, 0)
    # ENR's score at a fixed width of the fold changes is its own minus `ridge` times τ's.
    ridge = fold_h[_ENR, _TAU] / fold_h[_TAU, _TAU] if fold_h[_TAU, _TAU] > 1e-12 else 0.0
    widen = np.diag([gain, 1.0, gain, 1.0])
    widen[_ENR, _TAU] = ridge * (1 - gain)
    widen *= np.sqrt([inflation.lfd, inflation.lfd, inflation.shape, inflation.mean])[:, None]

    weights = Weights(
        own.lfd / inflation.lfd,
        own.shape / inflation.shape / gain**2,
        own.mean / inflation.mean / (1 + _LOST_TO_MEAN / independent),
    )
    if marginals.folds:
        fold, shape = _matched(weights, fold_h, shape_h, widen @ found.j @ widen.T, prior)
        weights = weights._replace(lfd=fold, shape=shape)
    if not marginals.steady:
        return weights

    along_ridge = fold_h[_ENR, _ENR] - ridge * fold_h[_ENR, _TAU]
    information = weights.shape * shape_h + weights.lfd * along_ridge
    shift = information * found.lost / shape_h
    score = (
        weights.lfd * (total[_ENR] - ridge * total[_TAU]) + weights.shape * total[_SHAPE] - shift
    )
    # A high ENR comes with a short τ and so with high weights, which favours high estimates.
    precision = weights.lfd * fold_h + np.diag(prior + np.r_[weights.shape * shape_h, 0])
    favour = -np.linalg.inv(precision)[_ENR, _TAU] * information * (1 - own.shape)
    # Integrating out the mean removes this much by itself.
    removed = 0.5 * marginals.steady_state.precision_slope(np.exp(theta[_ENR]))
    bias = shift - removed + favour - (gain - 1) * score
    return weights._replace(bias=np.clip(bias, -removed - information / 2, information / 2))


def _group_weights(
    design: Design,
    marginals: Marginals,
    group: int,
    theta: Array,
    prior: Array,
    series: int,
    rng: np.random.Generator,
) -> Calibration:
    whole = layout = _layout(design, group)
    if marginals.process.simulator is None:
        weights = _from_data_alone(marginals, whole, theta)
        return Calibration(weights, weights)
    wanted = max(series, 100 * series * whole.series // max(len(whole.values), 8 * whole.series))
    if whole.series > 2 * wanted:
        size = np.diff(design.offsets)[group]
        layout = _layout(design, group, rng.permutation(size) < wanted * size / whole.series)
    found = _simulate(marginals, whole, layout, theta, -(-wanted // layout.series), rng)
    return Calibration(_weigh(marginals, whole, theta, prior, found), found.own)


def calibrate(
    design: Design, marginals: Marginals, theta: Array, prior: Array, seed: int, series: int
) -> Calibration:
    """Weights from about `series` simulated series a group; more where series are short.

    `theta` holds each group's two log parameters of the fold changes, and `prior` their precision.
    """
    design.pairs, design.positive.lags, design.positive.value  # noqa: B018 (cached before threads)

    def work(group: int) -> Calibration:
        rng = stream(seed, "weights", series, group)
        return _group_weights(design, marginals, group, theta[group], prior, series, rng)

    joint, own = zip(*in_threads(work, range(len(design))), strict=True)
    return Calibration(Weights(*np.array(joint).T), Weights(*np.array(own).T))
