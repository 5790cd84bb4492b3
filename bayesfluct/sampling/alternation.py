"""Alternate the two stages, so that groups' draws are added where the population needs them."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from .._arrays import Array
from .._cluster import spread
from .._memory import return_freed_memory
from .._progress import stage
from .._threads import in_threads
from ..model.priors import Priors
from .importance import (
    MOST_PARETO_K,
    ROUND,
    Proposal,
    Sample,
    effective_size,
    fit_proposal,
    pareto_k,
    resample,
)
from .population import Population, Scatter

_Population = TypeVar("_Population", bound=Population)
PROBES = 256
"""Points of the population at which a group's weights are judged."""
_RESOLUTION = 0.2  # the least spread that is resolved, in posterior sds of a group
_MOST_SWEEPS, _MOST_PROBED = 12, 5000
_MORE_ROUNDS = 3
_COST = 3  # draws, roughly, that add one to their worth; it only sets the time left
_NEARLY = 0.85  # of an aim, which then counts as met
_POOR = 0.8  # of the goal: final weights that are worth less get more draws
_POPULATION_SHARE = 0.55  # the population's aim, over a group's
_MOST_RAISED = 3.0  # how far a group's aim may be raised, for its Pareto k or for the population
_ROUGH = 60  # the worth of each group's draws when a mode is only being weighed


class Mode(NamedTuple):
    """A peak of the population's posterior."""

    proposal: Any
    """Where `Stages.probe` starts."""
    weights: list[Array]
    """Of each group's draws, as far as they went then."""


class _Growth(NamedTuple):
    """All that a group needs to add draws."""

    sample: Sample
    weights: Array
    aim: float
    scatter: Scatter


def _grown(most: int, growth: _Growth) -> tuple[Sample, Array]:
    """A sweep of the population costs far more than a round, so a group may take several."""
    sample, weights, aim, scatter = growth
    sample.grow(weights, aim)
    for _ in range(_MORE_ROUNDS):
        weights = scatter.weights(sample)
        if sample.worth(weights) >= _NEARLY * aim or len(sample) >= most:
            break
        sample.grow(weights, aim)
    return sample, weights


def mend(goal: float, most: int, sample: Sample, weights: Array) -> bool:
    """The final points are many more than the probes, and may show a tail that those did not."""
    worth = sample.worth(weights)
    if len(sample) >= most or (worth >= _POOR * goal and pareto_k(weights) <= MOST_PARETO_K):
        return False
    sample.grow(weights, goal, max(len(sample) // 6, ROUND))
    return True


class Stages:
    def __init__(
        self,
        samples: list[Sample],
        priors: Priors,
        most: int,
        rng: np.random.Generator,
        floors: Array | None = None,
    ) -> None:
        """`most` is the number of draws after which a group takes no more.

        A model with formulas has `floors` under its spreads. Its groups need more draws, so the
        population is explored on a thinned set of them.
        """
        self.samples, self.priors, self.most, self.rng = samples, priors, most, rng
        self.floors = floors

    def quick(self, population: _Population, weights: list[Array]) -> _Population:
        return population if self.floors is None else population.thinned(weights)

    def _moments(self, weights: list[Array]) -> tuple[Array, Array]:
        """Each group's posterior means and sds."""

        def work(g: int) -> tuple[Array, Array]:
            own, points = weights[g], self.samples[g].points[: len(weights[g])]
            return (mean := own @ points), own @ (points - mean) ** 2

        means, squares = zip(*in_threads(work, range(len(weights))), strict=True)
        return np.array(means), np.sqrt(squares)

    def finest(self, weights: list[Array]) -> Array:
        least = _RESOLUTION * np.median(self._moments(weights)[1], axis=0)
        return least if self.floors is None else np.maximum(least, self.floors)

    def population(self, weights: list[Array]) -> Population:
        return Population(self.samples, self.priors, self.finest(weights))

    def probe(self, population: Any, start: Any, *rivals: Proposal) -> tuple[Array, Any]:
        """Points from the population's posterior, and where to start the next time."""
        top = self.locate(population, start, *rivals)
        proposal = fit_proposal(top.points, top.weights(), self.rng)
        return top.points[resample(top.weights(), PROBES, self.rng)], proposal

    def locate(self, population: Population, *starts: Proposal) -> Sample:
        top = Sample(population.log_density, self.rng)
        for proposal in starts:
            top.extend(proposal, 2 * ROUND)
        top.refine(top.weights, PROBES / 2, _MOST_PROBED, 2 * ROUND)
        return top

    def _first_proposal(self, weights: list[Array]) -> Proposal:
        priors, (means, sds) = self.priors, self._moments(weights)
        scatter = means.var(axis=0) + (sds**2).mean(axis=0)
        own, few = len(means) / (4 * scatter + priors.spread**2 / len(means)), priors.sd**-2.0
        typical = (own * means.mean(axis=0) + few * priors.centre) / (own + few)
        roots = np.sqrt(np.minimum(0.7 * np.sqrt(scatter), priors.spread))
        return Proposal.around(np.r_[typical, roots], np.r_[(own + few) ** -0.5, 0.3 * roots])

    def _aims(
        self, population: Population, points: Array, weights: list[Array], goal: float
    ) -> Array:
        """What each group's draws should be worth, given their tails and the population's error."""
        worth = np.array([*map(effective_size, weights)])
        if goal <= _ROUGH or np.median(worth) < goal / 2:
            return np.full(len(worth), goal)
        # The groups' small errors add up in the population. The fewest draws bring that sum down to
        # its limit if each group's worth is in proportion to the root of what one draw adds.
        errors = np.einsum("gii->gi", population.error_covariances(points))
        shares = errors / population.shared(points).var(axis=0) * _POPULATION_SHARE * goal
        roots = np.sqrt(shares * worth[:, None])[:, _NEARLY * shares.sum(axis=0) > 1]
        needed = (roots * roots.sum(axis=0)).max(axis=1, initial=0)
        heavy = np.array([*in_threads(pareto_k, weights)]) > MOST_PARETO_K
        return np.clip(np.maximum(needed, heavy * 1.3 * worth), goal, _MOST_RAISED * goal)

    def _grow(
        self, scatters: list[Scatter], weights: list[Array], aims: Array, needy: Array
    ) -> Iterator[int]:
        """Yields the number of draws that each of the `needy` groups gains."""
        pieces = (_Growth(self.samples[g], weights[g], aims[g], scatters[g]) for g in needy)
        work = partial(_grown, self.most)
        sizes = [len(self.samples[g]) for g in needy]
        for found, g, size in zip(spread(work, pieces, "", len(needy)), needy, sizes, strict=True):
            self.samples[g], weights[g] = found
            yield len(self.samples[g]) - size

    def _reweigh(
        self, weights: list[Array], goal: float, *starts: Any
    ) -> tuple[Any, Array, list[Scatter]]:
        """Renew `weights` in place, to save memory. Returns the next start, aims and scatters."""
        whole = self.population(weights)
        population = self.quick(whole, weights) if goal > _ROUGH else whole
        points, proposal = self.probe(population, *starts)
        for g, (_, own) in enumerate(whole.given(points, self.rng)):
            weights[g] = own
        scatters = [*map(whole.scatters(points[::4]), range(len(weights)))]
        return proposal, self._aims(population, points, weights, goal), scatters

    def settle(self, mode: Mode, goal: float, *rivals: Proposal) -> Mode:
        """Add draws until every group's are worth `goal`. `rivals` are kept in view."""
        proposal, weights, added = mode.proposal, list(mode.weights), 0
        with stage("Pooling the groups" if goal > _ROUGH else "Finding the population") as progress:
            for _ in range(_MOST_SWEEPS):
                return_freed_memory()
                proposal, aims, scatters = self._reweigh(weights, goal, proposal, *rivals)
                return_freed_memory()
                pairs = zip(self.samples, weights, strict=True)
                worth = np.array([*in_threads(lambda pair: pair[0].worth(pair[1]), pairs)])
                sizes = np.array([*map(len, self.samples)])
                needy = np.flatnonzero((worth < _NEARLY * aims) & (sizes < self.most))
                if not len(needy):
                    break
                expected = (
                    added + np.minimum(_COST * (aims - worth), self.most - sizes)[needy].sum()
                )
                for gained in self._grow(scatters, weights, aims, needy):
                    added += gained
                    progress(min(added / expected, 0.95))
        return Mode(proposal, weights)

    def climb(self, weights: list[Array]) -> Mode:
        """The peak that lies uphill from groups with these weights."""
        return self.settle(Mode(self._first_proposal(weights), weights), _ROUGH)

    def heights(self, modes: list[Mode]) -> Array:
        """The log of each peak's posterior mass, up to a constant."""
        population = self.population(modes[0].weights)
        tops = (self.locate(population, mode.proposal) for mode in modes)
        return np.array([special.logsumexp(top.log_weights) for top in tops])
