"""Maximise every group's likelihood at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .terms import Term

_FARTHEST = 30.0  # from the prior's centre, in log units; a likelihood can rise without end


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


@dataclass(frozen=True)
class Quadratic:
    """Each group's log-likelihood near `mode`, as ``linear·θ − θ·curvature·θ/2`` + constant."""

    mode: Array
    loglik: Array
    curvature: Array
    linear: Array


def evaluate(terms: Sequence[Term], names: Sequence[str], theta: Array, groups: Array) -> Array:
    """The log-likelihood and its gradient; −∞ and zeros where either is not finite."""
    total = np.zeros((len(groups), 1 + len(names)))
    for term in terms:
        columns = term.columns(names)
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
    state, curvature = evaluate(terms, names, theta, active), np.zeros((len(theta), size, size))

    def height(point: Array, values: Array, groups: Array) -> Array:
        return values[:, 0] - 0.5 * (point - centres[groups]) ** 2 @ precision

    for _ in range(100):
        here = theta[active]
        nudged = (here[:, None, :] + 1e-4 * np.eye(size)).reshape(-1, size)
        beside = evaluate(terms, names, nudged, np.repeat(active, size))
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
            values = evaluate(terms, names, trial, waiting)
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
