"""Find each group's posterior without pooling, before any chain starts.

This is population Monte Carlo (Cappé et al. 2008) with tempered weights (Koblents & Míguez 2015).
It gives the chains their first points and proposals, and has no bearing on what they converge to.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, stream
from ..._cluster import spread
from ...kernels.lanes import WIDTH
from ...model.hierarchy import Hierarchy
from . import mixtures
from .mixtures import Mixtures
from .target import Target

_COMPONENTS, _KEPT = 6, 64
_ROUNDS, _MOST_ROUNDS = 3, 20  # without tempering, and in all
_WIDENING = 1.4  # of the prior and of each round's proposal, so that minor peaks are found too
_LEAST_ESS = 0.15  # of a round's points. Weights are tempered until they are worth that
_GUESS_SD = 1.5  # in log units
_PIECE = 4000  # rows of data


class Explored(NamedTuple):
    proposals: Mixtures
    theta: Array
    """(group, draw, parameter): rough draws from each group's posterior without pooling."""


def central(theta: Array) -> Array:
    """For each group, the one of its draws (group, draw, parameter) nearest to their median."""
    gaps = (theta - np.median(theta, axis=1, keepdims=True)) / (
        theta.std(axis=1, keepdims=True) + 1e-12
    )
    return theta[np.arange(len(theta)), (gaps**2).sum(axis=2).argmin(axis=1)]


def _tempered(logs: Array) -> tuple[Array, Array]:
    """Weights (group, point) that sum to 1, and whether each group's needed no tempering."""
    logs = np.maximum(logs, -1e12)
    logs -= logs.max(axis=1, keepdims=True)
    weights, waiting = np.empty_like(logs), np.arange(len(logs))
    for coolings in range(60):
        weights[waiting] = own = np.exp(logs[waiting] * 0.6**coolings)
        waiting = waiting[own.sum(axis=1) ** 2 < _LEAST_ESS * own.shape[1] * (own**2).sum(axis=1)]
        if not coolings:
            untempered = ~np.isin(np.arange(len(logs)), waiting)
        if not len(waiting):
            break
    return weights / weights.sum(axis=1, keepdims=True), untempered


@np.errstate(all="ignore")
def _explore(
    width: Array, heavy_tails: bool, piece: tuple[Target, Array, np.random.Generator]
) -> Explored:
    target, guess, rng = piece
    (count, size), centre = guess.shape, target.centre[target.columns]
    blocks = (8 if heavy_tails else 2) * size  # only heavy tails give far peaks any weight
    variance = 1 / (_GUESS_SD**-2 + width**-2)
    middle = centre + variance * np.clip(guess - centre, -5 * width, 5 * width) / _GUESS_SD**2
    scores = rng.standard_normal((count, blocks, size, WIDTH))
    cloud = middle[:, None, :, None] + np.sqrt(variance)[:, None] * scores
    x = target.coordinates.from_theta(cloud.reshape(-1, size, WIDTH))[0].reshape(cloud.shape)
    found = mixtures.fit(x, None, np.full(count, blocks * WIDTH), rng, _COMPONENTS)
    draws, successes = np.empty((count, _KEPT, size)), np.zeros(count)
    for _ in range(_MOST_ROUNDS):
        if not len(waiting := np.flatnonzero(successes < _ROUNDS)):
            break
        groups, proposals = waiting.repeat(blocks), found.widened(_WIDENING)
        x = mixtures.draw(proposals, groups, rng)
        theta, log_jacobian = target.coordinates.to_theta(x)
        logs = target(theta, groups) + log_jacobian - mixtures.log_density(proposals, groups, x)
        squares = ((theta - centre[:, None]) / (_WIDENING * width[:, None])) ** 2 / 2
        logs -= (1.5 * np.log1p(squares) if heavy_tails else squares).sum(axis=1)  # a t₂, or normal
        weights, untempered = _tempered(np.fmax(logs, -np.inf).reshape(len(waiting), -1))
        successes[waiting] += untempered
        x, ess = x.reshape(len(waiting), blocks, size, WIDTH), 1 / (weights**2).sum(axis=1)
        # Spare components cost little, so the points count for more than they are worth.
        fitted = mixtures.fit(x, weights, _COMPONENTS / 2 * ess, rng, _COMPONENTS)
        for part, new in zip(found, fitted, strict=True):
            part[waiting] = new
        points = theta.transpose(0, 2, 1).reshape(len(waiting), -1, size)
        draws[waiting] = np.take_along_axis(
            points, mixtures.resample(weights, _KEPT, rng)[..., None], 1
        )
    return Explored(found, draws)


def explore(target: Target, prior: Hierarchy, guess: Array, seed: int) -> Explored:
    """From `guess` (group, parameter), under fixed priors somewhat wider than the model's."""
    ends = target.rows[: len(target)].cumsum() // _PIECE
    parts = np.split(np.arange(len(target)), np.flatnonzero(np.diff(ends)) + 1)
    pieces = ((target.take(own), guess[own], stream(seed, "exploring", own[0])) for own in parts)
    work = partial(_explore, prior.width, prior.heavy_tails)
    proposals, theta = zip(*spread(work, pieces, "", len(parts)), strict=True)
    return Explored(mixtures.join(proposals), np.concatenate(theta))
