"""Weights that give the composite likelihood honest intervals.

Fold changes and abundances are marginals of one autocorrelated path, so their plain product counts
the same information many times. The log-likelihood is split into three blocks (fold changes, and
the steady state's shape and mean), and each gets a weight of at most 1 for each group:

1. Series are simulated at a rough estimate, on the real sampling times, for H and J (see `scores`).
2. Where the data's own scores vary clearly more than the simulated ones, J is raised to match.
3. A series that happens to dip has both a wider steady state and larger fold changes. So that this
   counts once, the fold changes are taken given the shape's estimate of ENR; see `_given_shape`.
4. A block's own weight is dim / trace(H⁻¹J). Those of the two blocks that inform ENR are then moved
   until the posterior's covariance of log ENR and log τ is the sandwich one. It must be so in every
   direction, since pooling takes for the groups' spread whatever their likelihoods do not explain.
5. A series only a few τ long has not shown its whole range: ENR comes out too high, and responds
   too little to the truth. Terms in one over the number of independent points correct both.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array, stream
from .._cluster import spread
from ..data.design import Design
from . import scores
from .scores import ENR, FOLD, SHAPE, TAU, Layout, Marginals, Variances

# Independent points that are used up by estimating a series' level and its memory from itself.
_LOST_TO_ENR, _LOST_TO_MEAN = 2.0, 4.0
_MOVES = 2.0 ** np.linspace(-4, 2, 61)
_WEAK = 0.3  # a precision, for directions in which the data say nothing
_MOST_OVERLAP = 0.9
_SURPRISE = 2.5  # standard errors by which a group's scores must exceed the simulated ones


class Weights(NamedTuple):
    """The three blocks' weights and the bias of ENR's score: for one group, or an array of each."""

    lfd: Any
    shape: Any
    mean: Any
    bias: Any = 0.0
    overlap: Any = 0.0
    """The share of the fold changes' log ENR that is held at the `anchor`."""
    anchor: Any = 0.0
    """The steady state's own estimate of log ENR."""

    @classmethod
    def plain(cls, groups: int) -> "Weights":
        return cls(*np.ones((3, groups)), *np.zeros((3, groups)))

    @property
    def blend(self) -> Array:
        return np.c_[1 - self.overlap, self.overlap * self.anchor]


class Calibration(NamedTuple):
    joint: Weights
    own: Weights
    """What each block would get if it were fitted alone and the model were true."""


def _matched(own: Weights, fold_h: Array, shape_h: float, j: Array) -> tuple[float, float]:
    """The weights of the first two blocks whose posterior variances equal the sandwich ones."""
    fold = np.minimum(own.lfd * _MOVES, 1)[:, None]
    shape = np.minimum(own.shape * _MOVES, 1)[None, :]
    # The posterior's precision is [[a, b], [b, d]], and its score's variance [[ja, jb], [jb, jd]].
    a = fold * fold_h[ENR, ENR] + shape * shape_h + _WEAK
    b, d = fold * fold_h[ENR, TAU], fold * fold_h[TAU, TAU] + _WEAK
    ja = fold**2 * j[ENR, ENR] + 2 * fold * shape * j[ENR, SHAPE]
    ja = ja + shape**2 * j[SHAPE, SHAPE] + _WEAK
    jb = fold**2 * j[ENR, TAU] + fold * shape * j[TAU, SHAPE]
    jd = fold**2 * j[TAU, TAU] + _WEAK
    determinant = a * d - b * b
    enr_ratio = (d * d * ja - 2 * d * b * jb + b * b * jd) / (d * determinant)
    tau_ratio = (b * b * ja - 2 * a * b * jb + a * a * jd) / (a * determinant)
    # The conditions can all but coincide. A light pull to the blocks' own weights settles that.
    pull = np.log(fold / own.lfd) ** 2 + np.log(shape / own.shape) ** 2
    # The third is on τ at a known ENR. Where not all can be met, too wide beats too narrow.
    misses = np.log([enr_ratio, tau_ratio, np.broadcast_to(jd / d, a.shape)])
    cost = (np.where(misses > 0, 3, 1) * misses**2).sum(axis=0) + 0.01 * pull
    row, column = np.unravel_index(np.nan_to_num(cost, nan=np.inf).argmin(), cost.shape)
    return fold[row, 0], shape[0, column]


def _from_data_alone(marginals: Marginals, whole: Layout, theta: Array) -> Weights:
    """For a baseline, which cannot be simulated: J of its scale from the data's own units."""
    _, sums, squares = scores.observed(marginals, whole, theta)
    variance = (sums[..., ENR] ** 2).sum() * len(sums) / (len(sums) - 1)
    independent = squares[ENR, ENR]
    return Weights(independent / variance if variance > independent else 1.0, 1.0, 1.0)


def _given_shape(found: Variances, total: Array, overlap: float) -> tuple[Variances, Array]:
    """The variances and the data's scores, once the fold changes see a blended ENR.

    Their log ENR is the parameter, but for a share `overlap` that is the shape's estimate of it.
    That takes from their scores the regression on the shape's score.
    """
    change, kept = np.eye(len(total)), np.array([1 - overlap, 1.0])
    change[FOLD, SHAPE] = -overlap * found.fold_h[ENR] / found.shape_h
    change[FOLD] *= kept[:, None]
    fold_h, j = found.fold_h * np.outer(kept, kept), change @ found.j @ change.T
    return replace(found, fold_h=fold_h, j=j), change @ total


def _bias(
    found: Variances, weights: Weights, total: Array, gain: float, prior: Array, removed: float
) -> float:
    """What to take off the score in log ENR. Integrating out the mean has `removed` some."""
    fold_h, shape_h, ridge = found.fold_h, found.shape_h, _ridge(found.fold_h)
    along_ridge = fold_h[ENR, ENR] - ridge * fold_h[ENR, TAU]
    information = weights.shape * shape_h + weights.lfd * along_ridge
    shift = information * found.lost / shape_h
    score = weights.lfd * (total[ENR] - ridge * total[TAU]) + weights.shape * total[SHAPE] - shift
    # A high ENR comes with a short τ and so with high weights, which favours high estimates.
    precision = weights.lfd * fold_h + np.diag(prior + np.r_[weights.shape * shape_h, 0])
    plain = Weights(*1 / found.ratios)
    favour = -np.linalg.inv(precision)[ENR, TAU] * information * (1 - plain.shape)
    bias = shift - removed + favour - (gain - 1) * score
    return np.clip(bias, -removed - information / 2, information / 2)


def _ridge(fold_h: Array) -> float:
    """ENR's score at a fixed width of the fold changes is its own minus this times τ's."""
    return fold_h[ENR, TAU] / fold_h[TAU, TAU] if fold_h[TAU, TAU] > 1e-12 else 0.0


class _Measured(NamedTuple):
    """One group's scores."""

    variances: Variances
    total: Array
    """Those of the data."""
    energy: Array
    """The squared size of each block's score in the data, over that in the simulations."""
    points: int
    units: int


def _excesses(groups: Sequence[_Measured]) -> Array:
    """The factors by which J is raised, shaped (group, block).

    One group's data show only a gross excess. A mild one shows where most groups share it.
    """
    energy = np.array([group.energy for group in groups])
    sds = np.array([group.variances.energy_sd for group in groups])
    # Under the model it is about a gamma, less the unit that measuring from the mean takes.
    units = np.array([[group.units] for group in groups])
    relative = energy / ((1 - 1 / units) * (1 - np.minimum(sds, 1.5) ** 2 / 9) ** 3)
    shared = special.bdtrc((relative > 1).sum(axis=0) - 1, len(groups), 0.5) < 0.01
    usual = np.where(shared, np.median(relative, axis=0), 1)
    return np.maximum(np.where(energy > 1 + _SURPRISE * sds, energy, 1), usual)


def _weigh(
    marginals: Marginals, group: _Measured, excess: Array, theta: Array, prior: Array, fitted: float
) -> Weights:
    """`fitted` is the log of the steady state's maximum-likelihood ENR."""
    found, total = group.variances, group.total.copy()
    own, shape_h = Weights(*1 / found.ratios / excess), found.shape_h * marginals.steady
    independent = max(group.points / found.ratios[-1], 1.0)
    gain = 1 + _LOST_TO_ENR / independent * marginals.steady
    weights = own._replace(
        shape=own.shape / gain**2, mean=own.mean / (1 + _LOST_TO_MEAN / independent)
    )
    simulated, scale = found.j, np.sqrt(np.r_[excess[0], excess])
    found = replace(found, j=simulated * np.outer(scale, scale))

    if marginals.folds and marginals.steady:
        slope = found.j[ENR, SHAPE] / found.j[SHAPE, SHAPE] * shape_h / found.fold_h[ENR, ENR]
        overlap = np.clip(slope, 0, _MOST_OVERLAP) / gain**2
        # The estimate is too high by what the level takes, and by half its own variance.
        anchor = fitted - found.lost / shape_h - min(simulated[SHAPE, SHAPE] / shape_h**2, 0.5) / 2
        # Far from `theta`, the anchor is not linear in the shape's score.
        beyond = anchor - theta[ENR] - total[SHAPE] / shape_h
        total[FOLD] -= overlap * found.fold_h[ENR] * beyond
        found, total = _given_shape(found, total, overlap)
        ratio = np.trace(scores.metric(found.fold_h) @ found.j[FOLD, FOLD])
        weights = weights._replace(lfd=1 / max(ratio, 1), overlap=overlap, anchor=anchor)
    if marginals.folds:
        widen = np.diag([gain, 1.0, gain, 1.0])
        widen[ENR, TAU] = _ridge(found.fold_h) * (1 - gain)
        fold, shape = _matched(weights, found.fold_h, shape_h, widen @ found.j @ widen.T)
        weights = weights._replace(lfd=fold, shape=shape)
    if not marginals.steady:
        return weights
    removed = 0.5 * marginals.steady_state.precision_slope(np.exp(theta[ENR]))
    return weights._replace(bias=_bias(found, weights, total, gain, prior, removed))


class _Trial(NamedTuple):
    """All that is needed to measure one group's scores."""

    whole: Layout
    layout: Layout
    """Those of its series that are simulated."""
    theta: Array
    replicates: int
    rng: np.random.Generator


def _trial(design: Design, group: int, theta: Array, series: int, seed: int) -> _Trial:
    whole = layout = scores.lay_out(design, group)
    rng = stream(seed, "weights", series, group)
    wanted = max(series, 100 * series * whole.series // max(len(whole.values), 8 * whole.series))
    if whole.series > 2 * wanted:
        size = design.offsets[group + 1] - design.offsets[group]
        layout = scores.lay_out(design, group, rng.permutation(size) < wanted * size / whole.series)
    return _Trial(whole, layout, theta, -(-wanted // layout.series), rng)


def _measure(marginals: Marginals, trial: _Trial) -> _Measured:
    whole, theta = trial.whole, trial.theta
    found = scores.simulated(marginals, *trial)
    total, departures, _ = scores.observed(marginals, whole, theta)
    energy = scores.energies(departures, scores.metric(found.fold_h)).sum(axis=(0, 1))
    return _Measured(found, total, energy / found.energy, len(whole.values), len(departures))


def calibrate(
    design: Design, marginals: Marginals, theta: Array, prior: Array, seed: int, series: int
) -> Calibration:
    """Weights from about `series` simulated series a group; more where series are short.

    `theta` holds each group's two log parameters of the fold changes, and `prior` their precision.
    """
    groups = range(len(design))
    if marginals.process.simulator is None:
        each = [_from_data_alone(marginals, scores.lay_out(design, g), theta[g]) for g in groups]
        return Calibration(*[Weights(*np.array(each).T)] * 2)
    trials = (_trial(design, g, theta[g], series, seed) for g in groups)
    measured = list(spread(partial(_measure, marginals), trials, "Calibrating", len(groups)))
    excesses, fitted = _excesses(measured), np.log(marginals.steady_state.fitted_enr(design))
    joint = [
        _weigh(marginals, measured[g], excesses[g], theta[g], prior, fitted[g]) for g in groups
    ]
    own = [Weights(*1 / group.variances.ratios) for group in measured]
    return Calibration(Weights(*np.array(joint).T), Weights(*np.array(own).T))
