"""Each group's proposal distribution: a mixture of multivariate Student's t, fitted by EM.

Points are shaped (block, parameter, lane), and each block belongs to one group.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.dual import jitable
from ...kernels.lanes import WIDTH, Lanes, laned

FREEDOM = 4.0
"""Of every component. With tails this heavy, a chain that strays far is soon offered a way back."""
_EM_ROUNDS = 12
_MOST_COMPONENTS = 8
_LAYERS = (0.68, 1.0), (0.18, 1.2), (0.07, 1.5)
"""A share and a widening: for the bulk of the points, and for ever rarer ones."""
_FAR = 12.0  # in log units


class Mixtures(NamedTuple):
    weights: Array
    """(group, component). Each group's sum to 1, and some may be 0."""
    centres: Array
    """(group, component, parameter)"""
    factors: Array
    """(group, component, parameter, parameter): the lower Cholesky factors of the scales."""

    def widened(self, factor: float) -> "Mixtures":
        return self._replace(factors=self.factors * factor)


def join(parts: Iterable[Mixtures]) -> Mixtures:
    """Those of several runs of groups, end to end."""
    return Mixtures(*map(np.concatenate, zip(*parts, strict=True)))


def blend(*parts: tuple[float, Mixtures]) -> Mixtures:
    """The mixture of several mixtures, in proportion to their shares."""
    total = sum(share for share, _ in parts)
    shared = [part._replace(weights=share / total * part.weights) for share, part in parts]
    return Mixtures(*(np.concatenate(arrays, axis=1) for arrays in zip(*shared, strict=True)))


@laned
def draw_gamma(shape: float, rng: Any) -> float:
    """A standard gamma draw. For the usual shape, a sum of exponentials is the quicker."""
    if shape != 2.0:
        return rng.standard_gamma(shape)
    return rng.standard_exponential() + rng.standard_exponential()


@jit
def draw(mixtures: Mixtures, groups: Array, rng: Any) -> Array:
    """Independent points (block, parameter, lane) for `groups` (block,)."""
    weights, centres, factors = mixtures
    size = centres.shape[2]
    points, normal = np.empty((len(groups), size, WIDTH)), np.empty(size)
    for b, g in enumerate(groups):
        for lane in range(WIDTH):
            c, left = 0, rng.random() - weights[g, 0]
            while left > 0.0 and c + 1 < weights.shape[1]:
                c += 1
                left -= weights[g, c]
            stretch = math.sqrt(FREEDOM / 2 / draw_gamma(FREEDOM / 2, rng))
            for i in range(size):
                normal[i] = stretch * rng.standard_normal()
                entry = centres[g, c, i]
                for j in range(i + 1):
                    entry += factors[g, c, i, j] * normal[j]
                points[b, i, lane] = entry
    return points


@laned
def _component(points: Array, b: int, centre: Array, factor: Array, solved: Array) -> Any:
    """One component's density at block b, up to a constant, and 1/(1 + distance²/FREEDOM)."""
    size, square, height = len(centre), lanes.full(0.0), 1.0
    for i in range(size):
        entry, inverse = lanes.load(points, b * size + i) - centre[i], 1.0 / factor[i, i]
        for j in range(i):
            entry -= factor[i, j] * lanes.load(solved, j)
        entry *= inverse
        lanes.store(solved, i, entry)
        square, height = square + entry * entry, height * inverse
    nearness: Lanes = 1.0 / (1.0 + square * (1 / FREEDOM))
    density = height * (lanes.sqrt(nearness) if size % 2 else lanes.full(1.0))
    for _ in range((int(FREEDOM) + size) // 2):
        density *= nearness
    return density, nearness


@jit
def log_density(mixtures: Mixtures, groups: Array, points: Array) -> Array:
    """(block, lane), up to a constant that depends on the number of parameters alone."""
    weights, centres, factors = mixtures
    found, solved = np.empty((len(groups), WIDTH)), np.empty(points.shape[1:])
    for b, g in enumerate(groups):
        total = lanes.full(1e-300)
        for c in range(weights.shape[1]):
            if weights[g, c] > 0.0:
                own = _component(points, b, centres[g, c], factors[g, c], solved)[0]
                total += weights[g, c] * own
        lanes.store(found, b, lanes.log(total))
    return found


@jitable
def _cholesky(matrix: Array, factor: Array) -> None:
    """Of the lower triangle. A pivot that rounding has spoilt is kept positive."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            least = 1e-10 * matrix[i, i] + 1e-20
            factor[i, j] = math.sqrt(max(entry, least)) if i == j else entry / factor[j, j]


@jit
def _em(points: Array, weights: Array, mixtures: Mixtures, floors: Array, pull: Array) -> None:
    """Improve `mixtures` in place, by the EM of Peel & McLachlan (2000) on weighted points.

    Each scale matrix is drawn toward its group's `floors`, as by points of the weight `pull`.
    """
    shares, centres, factors = mixtures
    count, size = centres.shape[1:]
    solved, parts = np.empty((size, WIDTH)), np.empty((count, 2, WIDTH))
    gaps, scale = np.ones((size + 1, WIDTH)), np.empty((size, size))
    sums, moments = np.empty((count, size + 2, size + 1, WIDTH)), np.empty((size + 2, size + 1))
    for g in range(len(points)):
        own, own_weights = points[g], weights[g]
        used = np.count_nonzero(shares[g])
        for _ in range(_EM_ROUNDS):
            sums[:] = 0.0
            for b in range(len(own)):
                total = lanes.full(1e-300)
                for c in range(used):
                    density, nearness = _component(own, b, centres[g, c], factors[g, c], solved)
                    lanes.store(parts, 2 * c, shares[g, c] * density)
                    lanes.store(parts, 2 * c + 1, nearness * (1 + size / FREEDOM))
                    total += shares[g, c] * density
                for c in range(used):
                    # The moments of (point − centre, 1), and last the sum of the responsibilities
                    share = lanes.load(parts, 2 * c) * lanes.load(own_weights, b) / total
                    for i in range(size):
                        lanes.store(gaps, i, lanes.load(own, b * size + i) - centres[g, c, i])
                    for i in range(size + 1):
                        row = share * lanes.load(parts, 2 * c + 1) * lanes.load(gaps, i)
                        at = (c * (size + 2) + i) * (size + 1)
                        for j in range(i + 1):
                            entry = lanes.load(sums, at + j) + row * lanes.load(gaps, j)
                            lanes.store(sums, at + j, entry)
                    at = (c * (size + 2) + size + 1) * (size + 1)
                    lanes.store(sums, at, lanes.load(sums, at) + share)
            for c in range(used):
                for i in range(size + 2):
                    for j in range(size + 1):
                        moments[i, j] = sums[c, i, j].sum()
                mass, shares[g, c] = moments[size, size] + 1e-300, moments[size + 1, 0] + 1e-9
                for i in range(size):
                    centres[g, c, i] += moments[size, i] / mass
                    for j in range(i + 1):
                        scatter = moments[i, j] - moments[size, i] * moments[size, j] / mass
                        scale[i, j] = (scatter + pull[g] * floors[g, i, j]) / (mass + pull[g])
                _cholesky(scale, factors[g, c])


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Positions (row, count), drawn systematically from each row of `weights`, which sums to 1."""
    each = np.arange(len(weights))[:, None]
    marks = each + (np.arange(count) + rng.random(each.shape)) / count
    found = np.searchsorted((each + weights.cumsum(axis=1)).ravel(), marks)
    return np.clip(found - each * weights.shape[1], 0, weights.shape[1] - 1)


def fit(
    points: Array,
    weights: Array | None,
    ess: Array,
    rng: np.random.Generator,
    most: int = _MOST_COMPONENTS,
) -> Mixtures:
    """Mixtures of at most `most` components; fewer for a group whose points are worth little.

    Parameters
    ----------
    points : (group, block, parameter, lane)
    weights : (group, block × lane)
        Each group's sum to 1. None makes them equal.
    ess : (group,)
        The number of independent points that they are worth.
    """
    groups, _, size, _ = points.shape
    flat = points.transpose(0, 2, 1, 3).reshape(groups, size, -1)
    if weights is None:
        weights = np.full(flat[:, 0].shape, 1 / flat.shape[2])
    gaps = flat - flat @ weights[..., None]
    floors = (gaps * weights[:, None]) @ gaps.transpose(0, 2, 1)
    floors += np.eye(size) * (1e-6 * floors + 1e-12)
    used = np.clip(ess // (4 * size * (size + 3)), 1, most)[:, None]
    seeds = rng.permuted(resample(weights, most, rng), axis=1)
    found = Mixtures(
        (np.arange(most) < used) / used,
        np.take_along_axis(flat, seeds[:, None], 2).transpose(0, 2, 1).copy(),
        np.linalg.cholesky(floors)[:, None].repeat(most, axis=1),
    )
    _em(points, weights, found, floors / 2, (size + 2) / ess)
    return found._replace(weights=found.weights / found.weights.sum(axis=1, keepdims=True))


def _along_axes(points: Array, ess: Array, rng: np.random.Generator) -> Mixtures:
    """A component for each axis, which is as wide as the points across it and far longer along."""
    groups, _, size, _ = points.shape
    whole = fit(points, None, ess, rng, 1)
    scales = (whole.factors @ whole.factors.swapaxes(2, 3)).repeat(size, axis=1)
    variances = (whole.factors[:, 0] ** 2).sum(axis=2)
    scales[:, *np.diag_indices(size, 3)] += _FAR * np.maximum(_FAR, variances)
    weights = np.full((groups, size), 1 / size)
    return Mixtures(weights, whole.centres.repeat(size, axis=1), np.linalg.cholesky(scales))


def fit_with_tails(
    points: Array, ess: Array, heavy_tails: bool, rng: np.random.Generator
) -> Mixtures:
    """As `fit`, but rare places are proposed more often than the posterior visits them.

    An independence sampler sticks wherever its proposals are too few. So further components are
    fitted to the points that the first explain worst, such as those of a minor peak. Others reach
    far along each axis, if the prior has `heavy_tails` that show where the likelihood is flat.
    """
    groups, _, size, _ = points.shape
    parts = [(_LAYERS[-1][0], _along_axes(points, ess, rng))] if heavy_tails else []
    for share, widening in _LAYERS:
        found, blocks = fit(points, None, ess, rng), points.shape[1]
        parts.append((share, found.widened(widening)))
        logs = log_density(found, np.arange(groups).repeat(blocks), points.reshape(-1, size, WIDTH))
        worst = logs.reshape(groups, 1, -1).argsort()[..., : max(blocks // 6, 1) * WIDTH]
        tail = np.take_along_axis(points.swapaxes(1, 2).reshape(groups, size, -1), worst, 2)
        points, ess = tail.reshape(groups, size, -1, WIDTH).swapaxes(1, 2).copy(), ess / 2
    return blend(*parts)
