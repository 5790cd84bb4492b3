"""The first stage: find each group's likelihood, by itself. It needs nothing of the others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, stream
from .._cluster import spread
from .._errors import InputError, quote
from .._threads import in_threads
from ..likelihoods.base import Coordinates
from ..likelihoods.terms import Term
from ..model.priors import Priors
from ..model.problem import Problem
from .importance import ROUND, Proposal, Sample, fit_proposal

_FOUND = 30  # the worth of the draws at which a group's posterior counts as located
_FARTHEST = 30.0  # from the prior's centre, in log units
_GUESS_SD, _LEAN_SD = 1.5, 0.7  # in log units


@dataclass(frozen=True)
class _Loglik:
    """That of all the groups in `terms`, which share their parameters."""

    terms: list[Term]
    names: Sequence[str]
    centre: Array

    def __call__(self, theta: Array) -> Array:
        near = (np.abs(theta - self.centre) < _FARTHEST).all(axis=1)
        out, groups = np.full(len(theta), -np.inf), range(len(self.terms[0].weights))

        def one(g: int) -> Array:
            parts = (own.values(theta[near][:, own.columns(self.names)], g) for own in self.terms)
            return sum(parts, np.zeros(near.sum()))

        out[near] = sum(in_threads(one, groups))
        return out


class Prior(NamedTuple):
    """The normal prior that a group has without pooling, or one that leans one way."""

    centre: Array
    width: Array

    @classmethod
    def of(cls, problem: Problem, lean: Mapping[str, float] | None = None) -> "Prior":
        centre, width = problem.priors.centre.copy(), problem.priors.width
        for name, value in (lean or {}).items():
            k = problem.specification.names.index(name)
            pull = width[k] ** 2 / (width[k] ** 2 + _LEAN_SD**2)
            centre[k] += pull * (np.log(value) - centre[k])
            width[k] = _LEAN_SD * pull**0.5
        return cls(centre, width)

    @classmethod
    def leaning(cls, problem: Problem) -> list["Prior"]:
        """One for each of the likelihood's rival explanations."""
        leans = problem.specification.observation.explanations(problem.design)
        return [cls.of(problem, lean) for lean in leans]

    def weights(self, sample: Sample) -> Array:
        return sample.weights(-(((sample.points - self.centre) / self.width) ** 2).sum(axis=1) / 2)


def _from_guess(
    priors: Priors, guess: Array, coordinates: Coordinates | None, rng: np.random.Generator
) -> Proposal:
    variance = 1 / (_GUESS_SD**-2 + priors.width**-2)
    centre = variance * (guess / _GUESS_SD**2 + priors.centre / priors.width**2)
    limits = priors.centre - _FARTHEST / 2, priors.centre + _FARTHEST / 2
    first = Proposal.around(np.clip(centre, *limits), np.sqrt(variance))
    if coordinates is None:
        return first
    cloud = coordinates.from_theta(np.clip(first.draw(ROUND, rng), *limits))
    return fit_proposal(cloud, np.ones(ROUND), rng)


class _Start(NamedTuple):
    name: str
    sample: Sample
    proposal: Proposal


def _start(problem: Problem, groups: Array, seed: int) -> _Start:
    likelihood, priors, g = problem.specification.observation, problem.priors, int(groups[0])
    loglik = _Loglik([term.take(groups) for term in problem.terms], likelihood.names, priors.centre)
    sample = Sample(loglik, stream(seed, "importance", g), likelihood.coordinates)
    first = _from_guess(priors, problem.start[groups].mean(axis=0), sample.coordinates, sample.rng)
    if problem.approximation and len(groups) == 1:
        own = problem.pilot.groups
        covariance = np.linalg.inv(own.curvature[g] + np.diag(priors.width**-2.0))
        factor = np.linalg.cholesky(covariance)[None]
        first = Proposal(np.ones(1), own.mode[groups], factor).guarded()
    return _Start(problem.design.groups[g], sample, first)


def _explore(leaning: list[Prior], plain: Prior, goal: float, most: int, start: _Start) -> Sample:
    sample = start.sample
    sample.extend(start.proposal, ROUND)
    if not np.isfinite(sample.values).any():
        raise InputError(
            f"The likelihood of {quote(start.name)} cannot be computed near its prior. Leave it "
            "out with --exclude, or check any priors that you set."
        )
    for prior in leaning:
        sample.refine(partial(prior.weights, sample), _FOUND, most // 2)
    sample.refine(partial(plain.weights, sample), goal, most, title="Sampling")
    return sample


def explore(problem: Problem, seed: int, goal: float, most: int) -> Iterator[Sample]:
    """Each group's draws, worth `goal` without pooling; or one set for groups that share it all."""
    groups = np.arange(len(problem.design))
    work = partial(_explore, Prior.leaning(problem), Prior.of(problem), goal, most)
    if problem.specification.pooling == "complete":
        return iter([work(_start(problem, groups, seed))])
    starts = (_start(problem, own, seed) for own in groups[:, None])
    return spread(work, starts, "Exploring the groups", len(groups))
