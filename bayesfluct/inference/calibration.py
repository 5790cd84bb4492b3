"""Weights that give the composite likelihood honest intervals.

Fold changes and abundances are marginals of one autocorrelated path, so their plain product counts
the same information many times. The log-likelihood is split into three blocks (fold changes, the
gamma's shape, the gamma's mean), and each gets a weight of at most 1 for each group:

1. Series are simulated at a pilot estimate, on the real sampling times. H is the variance that a
   block's score would have if points were independent; J is its variance over whole series.
2. Where the data's own scores vary clearly more than the simulated ones, J is raised to match.
3. A block's own weight is dim / trace(H⁻¹J). The two blocks that inform ENR are correlated, so
   theirs are then moved until the posterior variances of log ENR and log τ equal the sandwich ones.
4. A series only a few τ long has not shown its whole range: ENR comes out too high, and responds
   too little to the truth. Terms in one over the number of independent points correct both.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, stream
from .._threads import in_threads
from ..dynamics import steady_state
from ..dynamics.kernels import jit
from .design import Design
from .pilot import Pilot
from .specification import Specification

_UNITS = 10  # a group is cut into at least this many series or stretches of time
_SURPRISE = 2.5  # standard errors by which the data's scores must exceed the simulated ones
# Independent points that are used up by estimating a series' level and its memory from itself.
_LOST_TO_ENR, _LOST_TO_MEAN = 2.0, 4.0
_MOVES = 2.0 ** np.linspace(-4, 2, 61)


@dataclass(frozen=True)
class Weights:
    """For each group: three weights (fold changes, shape, mean), and the bias of ENR's score."""

    joint: Array
    own: Array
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
        pairs.rows[paired, 0][usable],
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
    specification: Specification, layout: _Layout, theta: Array, paths: Array
) -> tuple[Array, Array]:
    """Scores summed by (unit, replicate, score), and the fold scores' mean sum of squares.

    `paths` is (point, replicate), in units of the mean. The four scores are those of the fold
    changes' two parameters, of the shape and of the mean.
    """
    logs, replicates = np.log(paths), paths.shape[1]
    sums, squares = np.zeros((layout.series * layout.stretches, replicates, 4)), np.zeros((2, 2))
    if "lfd" in specification.likelihood and len(layout.later):
        rows = np.empty((len(layout.later), replicates, 2))
        rows[..., 0], rows[..., 1] = (
            layout.pair_lags[:, None],
            logs[layout.later] - logs[layout.earlier],
        )
        fold = specification.dynamics.fold.pointwise(theta[:2], rows.reshape(-1, 2), gradient=True)
        fold = fold[0, :, 1:]
        _sum_by_unit(fold.reshape(rows.shape), layout.point_unit[layout.later], sums, 0)
        squares = np.array([[(fold[:, i] * fold[:, j]).sum() for j in range(2)] for i in range(2)])
    if "ssd" in specification.likelihood:
        for k, score in enumerate(steady_state.scores(paths, logs, np.exp(theta[0]))):
            _sum_by_unit(score[..., None], layout.point_unit, sums, 2 + k)
    return sums, squares / replicates


def _energies(sums: Array, fold_metric: Array) -> Array:
    """The squared size of each block's score, for each unit and replicate."""
    fold = np.einsum("uri,ij,urj->ur", sums[..., :2], fold_metric, sums[..., :2])
    return np.stack([fold, sums[..., 2] ** 2, sums[..., 3] ** 2], axis=-1)


def _metric(information: Array) -> Array:
    """H⁻¹ / dim, over the directions in which the fold changes say anything."""
    scale = np.sqrt(np.diag(information))
    scale = np.outer(*[np.where(scale > 1e-100, scale, np.inf)] * 2)
    inverse = np.linalg.pinv(information / scale, rtol=1e-9, hermitian=True)
    return inverse / scale / max(round(np.trace(inverse @ (information / scale))), 1)


def _matched(own: Array, fold_h: Array, shape_h: float, j: Array, prior: Array) -> Array:
    """The weights of the first two blocks whose posterior variances equal the sandwich ones."""
    fold, shape = np.minimum(own[0] * _MOVES, 1)[:, None], np.minimum(own[1] * _MOVES, 1)[None, :]
    a = fold * fold_h[0, 0] + shape * shape_h + prior[0]
    b, d = fold * fold_h[0, 1], fold * fold_h[1, 1] + prior[1]
    ja = fold**2 * j[0, 0] + 2 * fold * shape * j[0, 2] + shape**2 * j[2, 2] + prior[0]
    jb, jd = fold**2 * j[0, 1] + fold * shape * j[1, 2], fold**2 * j[1, 1] + prior[1]
    determinant = a * d - b * b
    enr_ratio = (d * d * ja - 2 * d * b * jb + b * b * jd) / (d * determinant)
    tau_ratio = (b * b * ja - 2 * a * b * jb + a * a * jd) / (a * determinant)
    # The two conditions can all but coincide. A light pull to the blocks' own weights settles that.
    pull = np.log(fold / own[0]) ** 2 + np.log(shape / own[1]) ** 2
    # Where both cannot be met, an interval had better be too wide than too narrow.
    misses = np.log([enr_ratio, tau_ratio])
    cost = (np.where(misses > 0, 10, 1) * misses**2).sum(axis=0) + 0.01 * pull
    best = np.unravel_index(np.nan_to_num(cost, nan=np.inf).argmin(), cost.shape)
    return np.array([fold[best[0], 0], shape[0, best[1]]])


def _observed(specification: Specification, whole: _Layout, theta: Array) -> tuple[Array, ...]:
    """The data's scores: their total, each unit's departure from its share of it, and H."""
    sums, squares = _scores(
        specification, whole, theta, whole.values[:, None] / whole.values.mean()
    )
    units = (whole.point_unit[whole.later],) * 2 + (whole.point_unit,) * 2
    shares = [np.bincount(unit, minlength=len(sums)) / max(len(unit), 1) for unit in units]
    total = sums.sum(axis=(0, 1))
    return total, sums - (np.transpose(shares) * total)[:, None], squares


def _from_data_alone(specification: Specification, whole: _Layout, theta: Array) -> Array:
    """For a baseline, which cannot be simulated: J of its scale from the data's own units."""
    _, sums, squares = _observed(specification, whole, theta)
    variance = (sums[..., 0] ** 2).sum() * len(sums) / (len(sums) - 1)
    return np.array([squares[0, 0] / variance if variance > squares[0, 0] else 1.0, 1, 1, 0])


@dataclass(frozen=True)
class _Variances:
    """What simulation says about one group's scores."""

    fold_h: Array
    shape_h: float
    j: Array
    own: Array
    lost: float
    """The mean amount by which measuring spread from a series' own level raises ENR's score."""
    energy_limit: Array
    energy: Array


def _simulate(
    specification: Specification,
    whole: _Layout,
    layout: _Layout,
    theta: Array,
    replicates: int,
    rng: np.random.Generator,
) -> _Variances:
    simulator, enr, size = specification.dynamics.simulator, np.exp(theta[0]), len(whole.values)
    assert simulator is not None
    parameters = np.tile([*np.exp(theta[:2]), 1.0], (replicates, 1, 1))
    paths = simulator(parameters, [0, len(layout.lags)], layout.lags, rng)
    paths = np.maximum(paths.T, 1e-300, order="C")
    sums, fold_h = _scores(specification, layout, theta, paths)
    by_series = sums.reshape(layout.series, layout.stretches, replicates, 4).sum(axis=1)
    level = paths.mean(axis=0)
    lost = size * enr * (level - 1 - np.log(level))
    if whole.series == 1 and "ssd" in specification.likelihood:
        by_series[0, :, 2] += lost - lost.mean()

    scale = size / len(layout.values)
    j = np.einsum("sri,srj->ij", by_series, by_series) * scale / replicates
    fold_h, shape_h = fold_h * scale, size * steady_state.shape_information(enr)
    metric = _metric(fold_h)
    own = 1 / np.maximum([np.trace(metric @ j[:2, :2]), j[2, 2] / shape_h, j[3, 3] / size / enr], 1)
    energies = _energies(sums, metric).reshape(layout.series, -1, replicates, 3).sum(axis=1)
    energy = energies.sum(axis=(0, 1)) * scale / replicates
    limit = energy + _SURPRISE * np.sqrt(energies.var(axis=(0, 1)) * whole.series)
    expected = lost.mean() if whole.series == 1 else 0.5 / own[2]
    return _Variances(fold_h, shape_h, j, own, expected, limit, energy)


def _weigh(
    specification: Specification, whole: _Layout, theta: Array, prior: Array, found: _Variances
) -> Array:
    total, departures, _ = _observed(specification, whole, theta)
    fold_h, steady = found.fold_h, "ssd" in specification.likelihood
    energy = _energies(departures, _metric(fold_h)).sum(axis=(0, 1))
    inflation = np.where(energy > found.energy_limit, energy / np.maximum(found.energy, 1e-300), 1)
    independent = max(found.own[2] * len(whole.values), 1.0)
    gain, shape_h = (1 + _LOST_TO_ENR / independent, found.shape_h) if steady else (1.0, 0.0)
    # ENR's score at a fixed width of the fold changes is its own minus `ridge` times τ's.
    ridge = fold_h[0, 1] / fold_h[1, 1] if fold_h[1, 1] > 1e-12 else 0.0
    widen = np.diag([gain, 1, gain, 1])
    widen[0, 1] = ridge * (1 - gain)
    widen *= np.sqrt(inflation[[0, 0, 1, 2]])[:, None]

    weights = found.own / inflation / [1, gain**2, 1 + _LOST_TO_MEAN / independent]
    if "lfd" in specification.likelihood:
        weights[:2] = _matched(weights, fold_h, shape_h, widen @ found.j @ widen.T, prior)
    if not steady:
        return np.r_[weights, 0.0]

    information = weights[1] * shape_h + weights[0] * (fold_h[0, 0] - ridge * fold_h[0, 1])
    drift = information * found.lost / shape_h
    score = weights[0] * (total[0] - ridge * total[1]) + weights[1] * total[2] - drift
    # A high ENR comes with a short τ and so with high weights, which favours high estimates.
    precision = weights[0] * fold_h + np.diag(prior + np.r_[weights[1] * shape_h, 0])
    favour = -np.linalg.inv(precision)[0, 1] * information * (1 - found.own[1])
    bias = drift - 0.5 + favour - (gain - 1) * score  # integrating out the mean removes the 0.5
    return np.r_[weights, np.clip(bias, -0.5 - information / 2, information / 2)]


def _group_weights(
    design: Design,
    specification: Specification,
    group: int,
    theta: Array,
    prior: Array,
    series: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    whole = layout = _layout(design, group)
    if specification.dynamics.simulator is None:
        weights = _from_data_alone(specification, whole, theta)
        return weights, weights
    wanted = max(series, 100 * series * whole.series // max(len(whole.values), 8 * whole.series))
    if whole.series > 2 * wanted:
        size = np.diff(design.offsets)[group]
        layout = _layout(design, group, rng.permutation(size) < wanted * size / whole.series)
    found = _simulate(specification, whole, layout, theta, -(-wanted // layout.series), rng)
    return _weigh(specification, whole, theta, prior, found), np.r_[found.own, 0.0]


def calibrate(
    design: Design, specification: Specification, pilot: Pilot, tau: Array, seed: int, series: int
) -> Weights:
    """Weights from about `series` simulated series a group; more where series are short.

    `tau` holds each group's log τ, for a likelihood that does not estimate it.
    """
    theta, prior = pilot.groups.mode, pilot.width[:2] ** -2.0
    if "lfd" not in specification.likelihood:
        theta = np.c_[theta[:, 0], tau]
    if specification.pooling == "complete":
        prior = np.full(2, 0.1 / len(design))
    design.pairs, design.positive.lags, design.positive.value  # noqa: B018 (cached before threads)

    def work(group: int) -> tuple[Array, Array]:
        rng = stream(seed, "weights", series, group)
        return _group_weights(design, specification, group, theta[group], prior, series, rng)

    joint, own = zip(*in_threads(work, range(len(design))), strict=True)
    return Weights(np.array(joint), np.array(own))
