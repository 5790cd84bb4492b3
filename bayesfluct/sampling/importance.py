"""Adaptive importance sampling of a density in a few dimensions, with no gradient.

Each round draws from a mixture of Student's t that is fitted to the weighted draws so far. Every
draw is kept, and is weighted as if it came from the mixture of all the rounds' proposals.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from .._progress import stage
from ..kernels import lanes
from ..kernels.compiling import jit
from ..kernels.lanes import WIDTH
from ..likelihoods.base import Coordinates
from .pareto import tail_shape

MOST_PARETO_K = 0.7
ROUND = 128
"""The least number of draws in a round."""
_FREEDOM = 6.0
_MOST_COMPONENTS = 5
_LEAST_TO_FIT = 8  # draws a dimension
_MOST_LONE = 6
_EM_ROUNDS = 8
_GUARD = 0.12  # the wide component's share


class Proposal(NamedTuple):
    """A mixture of Student's t, each with the Cholesky factor of its scale."""

    weights: Array
    centres: Array
    factors: Array

    @classmethod
    def around(cls, centre: Array, sd: Array) -> "Proposal":
        return cls(np.ones(1), np.array([centre], float), np.diag(sd)[None])

    def guarded(self) -> "Proposal":
        """With a wide component, which finds the mass that the others miss."""
        centre = self.weights @ self.centres
        gaps, squares = self.centres - centre, self.factors @ self.factors.transpose(0, 2, 1)
        whole = (gaps.T * self.weights) @ gaps + np.einsum("c,cij->ij", self.weights, squares)
        wide = 1.7 * np.linalg.cholesky(whole + 1e-10 * np.diag(np.diag(whole)))
        weights = np.r_[self.weights * (1 - _GUARD), _GUARD]
        return Proposal(weights, np.r_[self.centres, [centre]], np.r_[self.factors, [wide]])

    def visiting(self, points: Array) -> "Proposal":
        """A guarded proposal with small components at `points` too."""
        if not len(points):
            return self
        factors = np.tile(self.factors[-1] / 5, (len(points), 1, 1))
        weights = np.r_[self.weights * (1 - _GUARD), np.full(len(points), _GUARD / len(points))]
        return Proposal(weights, np.r_[self.centres, points], np.r_[self.factors, factors])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        which = rng.choice(len(self.weights), count, p=self.weights)
        normal = rng.standard_normal((count, self.centres.shape[1]))
        scaled = normal / np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return self.centres[which] + np.einsum("nij,nj->ni", self.factors[which], scaled)


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _lone(weights: Array) -> Array:
    """The few draws, if any, that each add more to the weights' variance than all the rest.

    They lie where the proposals do not go, and would keep their weight for ever.
    """
    rest, heaviest = np.split(np.argpartition(weights, -_MOST_LONE), [-_MOST_LONE])
    others = weights[rest] @ weights[rest]
    sound = others > 0 and weights[rest].sum() ** 2 > ROUND * others
    return heaviest[sound & (weights[heaviest] ** 2 > others)]


def error_of_mean(points: Array, weights: Array) -> Array:
    """The covariance of a weighted mean's Monte Carlo error. The weights sum to 1."""
    pulls = (points - weights @ points) * weights[:, None]
    return pulls.T @ pulls


def worth_for_means(points: Array, weights: Array) -> Array:
    """The effective size for each coordinate's mean, which is less where its tails are uneven."""
    variance = weights @ (points - weights @ points) ** 2
    return np.minimum(variance / np.diag(error_of_mean(points, weights)), effective_size(weights))


def pareto_k(weights: Array) -> float:
    """The shape of the weights' upper tail. Above 0.7, their effective size cannot be trusted."""
    weights = weights[weights > 1e-12 * weights.max()]
    return tail_shape(weights) if len(weights) > 40 else np.inf


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematically, and in random order."""
    marks = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(weights.cumsum()[:-1], marks * weights.sum()))


@jit
def _components(points: Array, weights: Array, centres: Array, factors: Array, each: bool) -> Array:
    """The weighted densities, up to a constant: (point, component), or (point, 1) for their sum."""
    count, size = points.shape
    densities = np.zeros((len(weights) if each else 1, -(-count // WIDTH) * WIDTH))
    block, solved = np.zeros((size, WIDTH)), np.empty((size, WIDTH))
    inverses, heights = np.empty((len(weights), size)), weights.copy()
    for c in range(len(weights)):
        for i in range(size):
            inverses[c, i] = 1.0 / factors[c, i, i]
            heights[c] *= inverses[c, i]
    for first in range(0, count, WIDTH):
        for n in range(min(WIDTH, count - first)):
            for i in range(size):
                block[i, n] = points[first + n, i]
        for c in range(len(weights)):
            square = lanes.full(0.0)
            for i in range(size):
                entry = lanes.load(block, i) - centres[c, i]
                for j in range(i):
                    entry -= factors[c, i, j] * lanes.load(solved, j)
                entry *= inverses[c, i]
                lanes.store(solved, i, entry)
                square += entry * entry
            inverse, density = 1.0 / (1.0 + square * (1 / _FREEDOM)), lanes.full(heights[c])
            for _ in range((int(_FREEDOM) + size) // 2):
                density *= inverse
            if (int(_FREEDOM) + size) % 2:
                density *= lanes.sqrt(inverse)
            slot = (each * c * densities.shape[1] + first) // WIDTH
            lanes.store(densities, slot, lanes.load(densities, slot) + density)
    return densities[:, :count].T


@jit
def _maximise(points: Array, shares: Array, floor: Array, prior: float) -> Any:
    """EM's second step. Each covariance is drawn toward `floor`, as by `prior` of the weight."""
    count, size = shares.shape[1], points.shape[1]
    weights, centres = shares.sum(axis=0) + 1e-300, shares.T @ points
    factors = np.zeros((count, size, size))
    for c in range(count):
        centres[c] /= weights[c]
        centred = points - centres[c]
        squares = (centred * shares[:, c : c + 1]).T @ centred
        for i in range(size):
            for j in range(i + 1):
                entry = prior * floor[i, j] + squares[i, j]
                entry /= weights[c] + prior
                for k in range(j):
                    entry -= factors[c, i, k] * factors[c, j, k]
                factors[c, i, j] = (
                    math.sqrt(max(entry, 1e-16)) if i == j else entry / factors[c, j, j]
                )
    return weights, centres, factors


def fit_proposal(
    points: Array, weights: Array, rng: np.random.Generator, last: Proposal | None = None
) -> Proposal:
    """Where a few draws hold all the weight, the best few dozen count alike, and lead the way.

    The proposal is then stretched along its move from the `last` one, so that it keeps going.
    """
    least = min(_LEAST_TO_FIT * points.shape[1], np.count_nonzero(weights))
    searching = effective_size(weights) < least
    if searching:
        weights = np.minimum(weights, np.partition(weights, -least)[-least])
    weights = weights / weights.max()
    points, weights = points[weights > 1e-3], weights[weights > 1e-3]
    worth, weights = effective_size(weights), weights / weights.sum()
    centred = points - weights @ points
    whole = (centred.T * weights) @ centred + 1e-10 * np.eye(points.shape[1])
    if searching and last is not None:
        move = weights @ points - last.weights @ last.centres / last.weights.sum()
        whole += 2 * np.outer(move, move)
    count = 1 if searching else int(np.clip(worth // (1.5 * least), 1, _MOST_COMPONENTS))
    if count == 1:
        return Proposal(np.ones(1), (weights @ points)[None], np.linalg.cholesky(whole)[None])
    starts = points[rng.choice(len(points), count, replace=False, p=weights)]
    found = Proposal(np.ones(count), starts, np.tile(np.linalg.cholesky(whole / 2), (count, 1, 1)))
    for _ in range(_EM_ROUNDS):
        densities = _components(points, *found, True)
        shares = np.asfortranarray(densities * (weights / densities.sum(axis=1))[:, None])
        found = Proposal(*_maximise(points, shares, whole, points.shape[1] / worth))
    # Small components get more than their share, since the tails' weights do the harm.
    even = found.weights**0.7
    return found._replace(weights=even / even.sum())


class Sample:
    """Draws with their values of `function`, a log density that may lack its prior.

    Even and odd draws form two halves, and each half's proposals are fitted to the other. One that
    was fitted to a draw would shrink that draw's weight, most of all in the tails. Under pooling
    that bias would add up over the groups.

    Proposals live in `coordinates`, if there are any; `points` are always the function's own.
    A large table has tens of millions of draws, so points are rounded to single precision.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        rng: np.random.Generator,
        coordinates: Coordinates | None = None,
    ) -> None:
        self.function, self.rng, self.coordinates = function, rng, coordinates
        self._rounds: tuple[list[Proposal], ...] = [], []
        self._points = np.empty(0, np.float32)
        self.values = self._proposed = np.empty(0)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def points(self) -> Array:
        return self._points.astype(float)

    def _drawn(self) -> Array:
        return self.coordinates.from_theta(self.points) if self.coordinates else self.points

    def extend(self, proposal: Proposal, count: int) -> None:
        """`count` is even."""
        old = self._drawn() if len(self) else np.empty((0, proposal.centres.shape[1]))
        self._extend(old, count, proposal, proposal)

    def _extend(self, old: Array, count: int, *halves: Proposal) -> None:
        drawn, proposed = np.empty((count, old.shape[1])), np.empty(count)
        for half, (own, rounds) in enumerate(zip(halves, self._rounds, strict=True)):
            drawn[half::2] = new = own.draw(count // 2, self.rng)
            rounds.append(own._replace(weights=own.weights * count))
            every = map(np.concatenate, zip(*rounds, strict=True))
            proposed[half::2] = _components(new, *every, False)[:, 0]
            self._proposed[half::2] += _components(old[half::2].copy(), *rounds[-1], False)[:, 0]
        points, log_jacobian = self.coordinates.to_theta(drawn) if self.coordinates else (drawn, 0)
        points = points.astype(np.float32)
        values = self.function(points.astype(float)) + log_jacobian
        self._points = np.concatenate([self._points.reshape(old.shape), points])
        self.values = np.concatenate([self.values, np.where(np.isfinite(values), values, -np.inf)])
        self._proposed = np.concatenate([self._proposed, proposed])

    @property
    def log_weights(self) -> Array:
        return self.values - np.log(self._proposed)

    def weights(self, log_prior: Array | float = 0.0) -> Array:
        """They sum to 1, and only a draw that is impossible gets none."""
        logs = self.log_weights + log_prior
        below = logs - logs.max()
        # Order is kept among the hopeless too, since early rounds have nothing else to go by.
        return special.softmax(np.where(below < -500, -500 - np.log1p(np.abs(below + 500)), below))

    def worth(self, weights: Array) -> float:
        """The effective size, marked down where one coordinate's mean is much less certain."""
        whole = effective_size(weights)
        if whole < ROUND:
            return whole
        return min(whole, max(ROUND, 1.4 * float(worth_for_means(self.points, weights).min())))

    def refine(
        self, weigh: Callable[[], Array], aim: float, most: int, least: int = ROUND, title: str = ""
    ) -> None:
        """Add rounds until the draws are worth `aim`, or number `most`."""
        with stage(title) as progress:
            while len(self) < most and (worth := self.worth(weights := weigh())) < aim:
                progress(max(worth / aim, len(self) / most))
                self.grow(weights, aim, least)

    def grow(self, weights: Array, aim: float, least: int = ROUND) -> None:
        """One round toward `aim`; a small one while the weights say little about where to go."""
        worth, lone = self.worth(weights), _lone(weights)
        usual = effective_size(np.delete(weights, lone)) if len(lone) else worth
        count = np.clip(1.5 * (aim - worth), least, max(least, 8 * worth, min(usual, aim)))
        count, drawn = int(-(-count // WIDTH)) * WIDTH, self._drawn()
        if len(lone):  # they are visited instead; else one of them would stall every round
            weights = np.minimum(weights, np.delete(weights, lone).max())
        if usual < _LEAST_TO_FIT * len(drawn.T) / 2 or not (
            weights[::2].any() and weights[1::2].any()
        ):
            even = odd = fit_proposal(drawn, weights, self.rng, self._rounds[0][-1])
        else:
            even, odd = (fit_proposal(drawn[k::2], weights[k::2], self.rng) for k in (1, 0))
            even, odd = (own.guarded().visiting(drawn[lone]) for own in (even, odd))
        self._extend(drawn, count, even, odd)
