"""Weights that give the composite likelihood honest intervals.

Fold changes and abundances are marginals of one autocorrelated path, so their plain product counts
the same information many times. The log-likelihood is split into three blocks (fold changes, the
gamma's shape, the gamma's mean), and each gets a weight of at most 1 for each group:

1. Series are simulated at a pilot estimate, on the real sampling times. H is the variance that a
   block's score would have if points were independent; J is its variance over whole series.
2. Where the data's own scores vary clearly more than the simulated ones, J is raised to match.
3. A block's own weight is dim / trace(H⁻¹J). The two blocks that inform ENR are correlated, so
   theirs are then moved until the posterior variances of log ENR and log τ equal the sandwich ones.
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
_MOVES = 2.0 ** np.linspace(-4, 2, 61)


@dataclass(frozen=True)
class Weights:
    """A row for each group: fold changes, the gamma's shape, the gamma's mean."""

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
    stretches = -(-_UNITS // np.count_nonzero(sizes))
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
    specification: Specification, layout: _Layout, theta: Array, paths: Array, centre: bool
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
        fold = fold[0, :, 1:] - fold[0, :, 1:].mean(axis=0) if centre else fold[0, :, 1:]
        _sum_by_unit(fold.reshape(rows.shape), layout.point_unit[layout.later], sums, 0)
        squares = np.array([[(fold[:, i] * fold[:, j]).sum() for j in range(2)] for i in range(2)])
    if "ssd" in specification.likelihood:
        for k, score in enumerate(steady_state.scores(paths, logs, np.exp(theta[0]))):
            score = score - score.mean() if centre else score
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
    cost = np.log(enr_ratio) ** 2 + np.log(tau_ratio) ** 2 + 0.01 * pull
    best = np.unravel_index(np.nan_to_num(cost, nan=np.inf).argmin(), cost.shape)
    return np.array([fold[best[0], 0], shape[0, best[1]]])


def _from_data_alone(specification: Specification, whole: _Layout, theta: Array) -> Array:
    """For a baseline, which cannot be simulated: J of its scale from the data's own units."""
    sums, squares = _scores(specification, whole, theta, whole.values[:, None], centre=True)
    variance = (sums[..., 0] ** 2).sum() * len(sums) / (len(sums) - 1)
    return np.array([squares[0, 0] / variance if variance > squares[0, 0] else 1.0, 1, 1])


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
    simulator = specification.dynamics.simulator
    if simulator is None:
        weights = _from_data_alone(specification, whole, theta)
        return weights, weights
    wanted = max(series, 100 * series * whole.series // max(len(whole.values), 8 * whole.series))
    if whole.series > 2 * wanted:
        size = np.diff(design.offsets)[group]
        layout = _layout(design, group, rng.permutation(size) < wanted * size / whole.series)
    replicates = -(-wanted // layout.series)
    parameters = np.tile([*np.exp(theta[:2]), 1.0], (replicates, 1, 1))
    paths = simulator(parameters, [0, len(layout.lags)], layout.lags, rng)
    paths = np.maximum(paths.T, 1e-300, order="C")
    sums, fold_h = _scores(specification, layout, theta, paths, centre=False)

    scale = len(whole.values) / len(layout.values)
    by_series = sums.reshape(layout.series, layout.stretches, replicates, 4).sum(axis=1)
    j = np.einsum("sri,srj->ij", by_series, by_series) * scale / replicates
    fold_h, enr = fold_h * scale, np.exp(theta[0])
    h = len(whole.values) * np.array([steady_state.shape_information(enr), enr])
    metric = _metric(fold_h)
    own = 1 / np.maximum([np.trace(metric @ j[:2, :2]), j[2, 2] / h[0], j[3, 3] / h[1]], 1)

    simulated = _energies(sums, metric).reshape(layout.series, -1, replicates, 3).sum(axis=1)
    expected = simulated.sum(axis=(0, 1)) * scale / replicates
    error = np.sqrt(simulated.var(axis=(0, 1)) * whole.series)
    values = whole.values[:, None] / whole.values.mean()
    observed = _energies(_scores(specification, whole, theta, values, True)[0], metric).sum((0, 1))
    excess = observed > expected + _SURPRISE * error
    inflation = np.where(excess, observed / np.maximum(expected, 1e-300), 1.0)

    joint = own / inflation
    if "lfd" in specification.likelihood:
        shape_h = h[0] if "ssd" in specification.likelihood else 0.0
        spread = np.sqrt(inflation[[0, 0, 1, 2]])
        joint[:2] = _matched(joint, fold_h, shape_h, j * np.outer(spread, spread), prior)
    return joint, own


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
