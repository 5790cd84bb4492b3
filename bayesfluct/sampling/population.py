"""The posterior of the population's typical values and spreads, from each group's weighted draws.

Groups are independent given the population. A group's likelihood of the population's parameters is
then the mean, over its draws, of their weights times their density under those parameters.

A point of the population holds the typical log values, then the square roots of the spreads, in
which the posterior is closer to a normal. Formulas for ENR and τ add to it; see `regression`.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from .._arrays import Array
from .._threads import in_threads, stop_if_abandoned, thread_count
from ..kernels import lanes
from ..kernels.compiling import jit
from ..kernels.lanes import WIDTH
from ..model.priors import FREEDOM, Priors
from .importance import Sample, effective_size

_Result = TypeVar("_Result")
Mender = Callable[[Sample, Array], bool]
"""Adds draws to a sample if these weights are poor, and says whether it did."""
_NEGLIGIBLE = 80.0  # below the best log-likelihood
_HEADROOM = 60.0  # the log of the greatest weight, so that slight ones do not underflow
_THINNED, _LEAST_CHANCE = 3.0, 0.1  # a draw with a third of the usual weight is kept for sure
_AT_ONCE, _SHARES = 16, 6  # the most groups that a thread takes at a time, and its least turns


class Packed(NamedTuple):
    """A group's draws that matter, laid out for `_sweep`."""

    kept: Array
    """Whether each draw is among them."""
    slots: Array
    """(block, weight and then each parameter, lane), in single precision."""

    @classmethod
    def of(cls, sample: Sample, chances: Array | float = 1.0) -> "Packed":
        """Each draw is kept with its chance, and its weight makes up for that."""
        kept = sample.values > sample.values.max() - _NEGLIGIBLE
        if np.ndim(chances):
            kept &= sample.rng.random(len(sample)) < chances
        logs, points = (sample.log_weights - np.log(chances))[kept], sample.points[kept]
        table = np.zeros((-(-len(logs) // WIDTH) * WIDTH, 1 + points.shape[1]), np.float32)
        table[: len(logs), 0] = np.exp(logs - logs.max() + _HEADROOM)
        table[: len(logs), 1:] = points
        return cls(kept, table.reshape(-1, WIDTH, table.shape[1]).transpose(0, 2, 1).copy())

    def unpack(self, summed: Array) -> Array:
        """The weights of all the group's draws, from those that `_sweep` gives."""
        weights = np.zeros(len(self.kept))
        weights[self.kept] = summed[: np.count_nonzero(self.kept)]
        return weights / weights.sum()


@jit
def _sweep(slots: Array, typical: Array, spread: Array, heavy: bool, marks: Array) -> Any:
    """For each point of the population, the sum of the group's weights in each lane.

    Given a uniform mark for each point, also a draw of the group given that point, and the draws'
    normalised weights summed over the points.
    """
    blocks, size = len(slots), typical.shape[1]
    sums, chosen = np.empty((len(typical), WIDTH)), np.zeros(len(marks), np.int64)
    weights, summed = np.empty(blocks * WIDTH), np.zeros(blocks * WIDTH)
    inverse = np.sqrt(1 / FREEDOM if heavy else 0.5) / spread
    centres = typical * inverse
    for j in range(len(typical)):
        total, scale, centre = lanes.full(0.0), inverse[j], centres[j]
        for b in range(blocks):
            at = b * (size + 1)
            if heavy:
                product = lanes.full(1.0)
                for k in range(size):
                    gap = lanes.load(slots, at + 1 + k) * scale[k] - centre[k]
                    product *= 1.0 + gap * gap
                weight = lanes.load(slots, at) / (product * product)  # the power: (FREEDOM + 1)/2
            else:
                exponent = lanes.full(0.0)
                for k in range(size):
                    gap = lanes.load(slots, at + 1 + k) * scale[k] - centre[k]
                    exponent -= gap * gap
                weight = lanes.load(slots, at) * lanes.exp(exponent)
            lanes.store(weights, b, weight)
            total += weight
        lanes.store(sums, j, total)
        if len(marks):
            whole = sums[j].sum()
            share = 1 / whole
            for b in range(blocks):
                lanes.store(summed, b, lanes.load(summed, b) + lanes.load(weights, b) * share)
            # First a lane, then a block within it.
            left, lane, block = marks[j] * whole, 0, 0
            while lane < WIDTH - 1 and left > sums[j, lane]:
                left, lane = left - sums[j, lane], lane + 1
            while block < blocks - 1 and left > weights[block * WIDTH + lane]:
                left, block = left - weights[block * WIDTH + lane], block + 1
            chosen[j] = block * WIDTH + lane
    return sums, chosen, summed


class Scatter(NamedTuple):
    """How one group is expected to scatter, at each of some points of the population."""

    expected: Array
    spread: Array
    heavy: bool

    def weights(self, sample: Sample) -> Array:
        """Those of the group's draws, over all the points."""
        packed = Packed.of(sample)
        return packed.unpack(_sweep(packed.slots, *self, np.zeros(len(self.spread)))[2])


class Population:
    """`finest` is the least spread that the groups' draws resolve; a smaller one counts as that."""

    def __init__(self, samples: Sequence[Sample], priors: Priors, finest: Array) -> None:
        self.samples, self.priors, self.finest = samples, priors, finest
        self.packed = list(self._each(lambda g: Packed.of(samples[g])))

    def thinned(self, weights: list[Array]) -> Self:
        """Without most of the draws that had next to none of these `weights`, to be quicker."""

        def work(g: int) -> Packed:
            own, chances = weights[g], np.ones(len(self.samples[g]))
            chances[: len(own)] = np.clip(own * _THINNED * effective_size(own), _LEAST_CHANCE, 1)
            return Packed.of(self.samples[g], chances)

        thin = copy.copy(self)
        thin.packed = list(self._each(work))
        return thin

    def split(self, points: Array) -> tuple[Array, Array]:
        """The typical log values, and the spreads."""
        size = len(self.finest)
        return np.ascontiguousarray(points[..., :size]), points[..., size : 2 * size] ** 2

    def shared(self, points: Array) -> Array:
        """Those of the points' entries that bear on all groups."""
        return points

    def scatters(self, points: Array) -> Callable[[int], Scatter]:
        """As a function of the group."""
        typical, spread = self.split(points)
        spread, heavy = np.maximum(spread, self.finest), self.priors.heavy_tails
        return lambda g: Scatter(self._expected(typical, points, g), spread, heavy)

    def _sweeper(self, points: Array) -> Callable[[int, Array], Any]:
        scatter = self.scatters(points)
        return lambda g, marks: _sweep(self.packed[g].slots, *scatter(g), marks)

    def _expected(self, typical: Array, points: Array, group: int) -> Array:
        return typical

    def _each(self, work: Callable[[int], _Result], title: str = "") -> Iterator[_Result]:
        groups = range(len(self.samples))
        size = int(np.clip(len(groups) // (_SHARES * thread_count()), 1, _AT_ONCE))

        def some(first: int) -> list[_Result]:
            return list(in_threads(work, groups[first : first + size]))

        for part in in_threads(some, groups[::size], title):
            yield from part

    def log_density(self, points: Array) -> Array:
        roots = np.split(points, 2, axis=1)[1]
        valid = (roots > 0).all(axis=1)
        typical, spread = self.split(points[valid])
        scores = (typical - self.priors.centre) / self.priors.sd
        prior = self.priors.log_spread_density(spread) - scores**2 / 2
        total = (prior + np.log(roots[valid])).sum(axis=1)
        sweep, none = self._sweeper(points[valid]), np.empty(0)
        for logs in self._each(lambda g: np.log(sweep(g, none)[0] @ np.ones(WIDTH))):
            total += logs
        out = np.full(len(points), -np.inf)
        out[valid] = total - len(self.packed) * np.log(np.maximum(spread, self.finest)).sum(axis=1)
        return out

    def given(
        self, points: Array, rng: np.random.Generator, mend: Mender | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """For each group: a draw given each point, and all its draws' weights over the points."""
        scatter, streams = self.scatters(points), rng.spawn(len(self.packed))

        def draw(g: int, packed: Packed) -> tuple[Array, Array]:
            kept = np.flatnonzero(packed.kept)
            _, chosen, summed = _sweep(packed.slots, *scatter(g), streams[g].random(len(points)))
            return kept[np.minimum(chosen, len(kept) - 1)], packed.unpack(summed)

        def work(g: int) -> tuple[Array, Array]:
            chosen, weights = draw(g, self.packed[g])
            while mend and mend(self.samples[g], weights):
                stop_if_abandoned()
                chosen, weights = draw(g, Packed.of(self.samples[g]))
            return chosen, weights

        return self._each(work, "Drawing the groups")

    def error_covariances(self, points: Array) -> Array:
        """What each group's draws, being few, add to that of the `shared` entries' posterior mean.

        It is a jackknife: each lane of each group is left out in turn, and the points reweighted.
        """
        sweep, centred = self._sweeper(points), self.shared(points - points.mean(axis=0))

        def work(g: int) -> Array:
            sums = sweep(g, np.empty(0))[0]
            left = 1 - sums / sums.sum(axis=1, keepdims=True) + 1e-12
            shifts = (left / left.sum(axis=0)).T @ centred
            return shifts.T @ shifts * (WIDTH - 1) / WIDTH

        return np.array([*self._each(work)])
