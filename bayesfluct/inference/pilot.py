"""A quick Gaussian approximation of the posterior, for all groups at once.

It only steers: where calibration simulates, which region polynomials cover, and how the sampler's
coordinates are scaled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, run_sums
from ..dynamics.steady_state import shape_mle
from .design import Design
from .priors import Priors
from .specification import Specification
from .terms import Term, columns_of

_FARTHEST = 30.0  # from the prior's centre, in log units; ties can make a likelihood unbounded


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


@dataclass(frozen=True)
class Quadratic:
    """Each group's log-likelihood near `mode`, as ``linear·θ − θ·curvature·θ/2`` + constant."""

    mode: Array
    loglik: Array
    curvature: Array
    linear: Array


def _evaluate(terms: Sequence[Term], names: Sequence[str], theta: Array, groups: Array) -> Array:
    total = np.zeros((len(groups), 1 + len(names)))
    for term in terms:
        columns = columns_of(term, names)
        total[:, np.r_[0, columns + 1]] += term.exact(theta[:, columns], groups)
    total[~np.isfinite(total).all(axis=1)] = np.r_[-np.inf, np.zeros(len(names))]
    return total


def _with_spectrum(matrices: Array, floor: float, mirror: bool) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(np.abs(values) if mirror else values, floor)
    return (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)


def maximise(
    terms: Sequence[Term],
    names: Sequence[str],
    start: Array,
    centre: ArrayLike,
    width: ArrayLike,
    tolerance: float = 1e-2,
) -> Quadratic:
    """Damped Newton steps on likelihood × Normal(centre, width), until each gains `tolerance`."""
    theta, size = start.copy(), len(names)
    centres = np.broadcast_to(centre, theta.shape)
    precision = np.broadcast_to(width, size) ** -2.0
    active = np.arange(len(theta))
    state, curvature = _evaluate(terms, names, theta, active), np.zeros((len(theta), size, size))

    def height(point: Array, values: Array, groups: Array) -> Array:
        return values[:, 0] - 0.5 * (point - centres[groups]) ** 2 @ precision

    for _ in range(100):
        here = theta[active]
        nudged = (here[:, None, :] + 1e-4 * np.eye(size)).reshape(-1, size)
        beside = _evaluate(terms, names, nudged, np.repeat(active, size))
        slopes = np.where(
            np.isfinite(beside[:, :1]), beside[:, 1:], state[active, 1:].repeat(size, axis=0)
        )
        local = (state[active, None, 1:] - slopes.reshape(-1, size, size)) / 1e-4
        curvature[active] = (local + local.transpose(0, 2, 1)) / 2
        slope = state[active, 1:] - (here - centres[active]) * precision
        metric = _with_spectrum(curvature[active] + np.diag(precision), 1e-6, mirror=True)
        step = np.linalg.solve(metric, slope[..., None])[..., 0]
        moving = (step * slope).sum(axis=1) > 2 * tolerance
        active, step = active[moving], step[moving]
        step /= np.maximum(1, np.abs(step).max(axis=1, initial=0, keepdims=True) / 1.5)
        waiting = active
        for _ in range(12):
            if not len(waiting):
                break
            limits = centres[waiting] - _FARTHEST, centres[waiting] + _FARTHEST
            trial = np.clip(theta[waiting] + step, *limits)
            values = _evaluate(terms, names, trial, waiting)
            better = height(trial, values, waiting) > height(
                theta[waiting], state[waiting], waiting
            )
            theta[waiting[better]], state[waiting[better]] = trial[better], values[better]
            waiting, step = waiting[~better], step[~better] / 3
        active = np.setdiff1d(active, waiting)
        if not len(active):
            break
    curvature = _with_spectrum(curvature, 0.0, mirror=False)
    return Quadratic(theta, state[:, 0], curvature, state[:, 1:] + times(curvature, theta))


def first_guess(design: Design, names: Sequence[str]) -> Array:
    """Log parameters by matching moments."""
    pairs = design.pairs
    squares = run_sums(pairs.rows[:, 1] ** 2, pairs.offsets)
    enr = np.clip(shape_mle(np.minimum(design.moments[:, 2], -1e-12)), 0.3, 1e10)
    with np.errstate(divide="ignore", invalid="ignore"):
        square = np.where(squares > 0, squares / np.diff(pairs.offsets), 1.0)
    guesses = {
        "enr": enr,
        "tau": np.maximum(2 / (np.maximum(enr - 0.5, 0.2) * square), 0.7),
        "mean": design.moments[:, 1],
        "overdispersion": 0.05,
        "scale": np.sqrt(square),
        "exponent": 0.25,
    }
    return np.log(np.column_stack([np.broadcast_to(guesses[name], len(design)) for name in names]))


@dataclass(frozen=True)
class Pilot:
    """The groups' likelihoods, and the normal distribution that they seem to come from."""

    groups: Quadratic
    centre: Array
    width: Array
    centre_covariance: Array

    def covariance(self, stretch: float = 1.0) -> Array:
        """Each group's posterior covariance, if the groups were `stretch` times more scattered."""
        precision = np.diag((stretch * self.width) ** -2.0)
        conditional = np.linalg.inv(self.groups.curvature + precision)
        pull = conditional @ precision
        return conditional + pull @ self.centre_covariance @ pull.transpose(0, 2, 1)


def _population(
    groups: Quadratic, priors: Priors, width: Array, learn: Array, pooled: Array
) -> Pilot:
    """Empirical Bayes: the centre by least squares and the widths in `learn` by EM."""
    hyper = np.diag(np.where(pooled, priors.sd**-2.0, 1e10))
    for _ in range(25):
        precision = np.diag(width**-2.0)
        conditional = np.linalg.inv(groups.curvature + precision)
        shrink = precision @ conditional
        covariance = np.linalg.inv((shrink @ groups.curvature).sum(axis=0) + hyper)
        centre = covariance @ (times(shrink, groups.linear).sum(axis=0) + hyper @ priors.centre)
        gaps = times(conditional, groups.linear + precision @ centre) - centre
        squares = (gaps**2 + np.einsum("gii->gi", conditional)).sum(axis=0)
        learnt = np.sqrt((squares + (priors.spread / 2) ** 2) / (len(gaps) + 1))
        width = np.where(learn, learnt, width)
    return Pilot(groups, centre, width, covariance)


def run_pilot(
    terms: Sequence[Term], specification: Specification, priors: Priors, start: Array | Pilot
) -> Pilot:
    """From a first guess, or from an earlier pilot of a likelihood much like this one."""
    names = specification.parameters
    learn = np.full(len(names), specification.pooling == "partial")
    shared = np.array([specification.shares(name) for name in names])
    if isinstance(start, Pilot):
        theta, centre, width = start.groups.mode, start.centre, start.width
    else:
        theta, centre, width = start, priors.centre, priors.width
    for _ in range(6):
        groups = maximise(terms, names, theta, centre, width)
        pilot = _population(groups, priors, np.where(shared, 1e-3, width), learn, learn | shared)
        moved = np.abs(pilot.centre - centre) / pilot.width + np.abs(np.log(pilot.width / width))
        if moved.max() < 0.15:
            break
        theta, centre, width = groups.mode, pilot.centre, pilot.width
    return pilot
