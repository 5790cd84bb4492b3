"""Sample in two stages, for likelihoods that are costly and far from normal.

First each group's likelihood is explored by importance sampling (`importance`). Then the few
parameters of the population are sampled from those draws (`population`), and each group's draws are
resampled given them. The stages alternate, so that draws are added where the pooled posterior needs
them. No gradient is taken, so nothing diverges or stalls where a likelihood is flat.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from .._arrays import Array, stream
from .._errors import InputError, log, quote
from .._threads import in_threads
from ..model.problem import Problem
from ..model.specification import Sampling
from .importance import MOST_PARETO_K, Proposal, Sample, effective_size, fit_proposal
from .naming import Sampled, name_draws
from .population import Population

_ROUND, _FOUND = 160, 40  # the least draws in a round; the worth at which a posterior is located
_WORTH = 0.25  # of the draws asked for: the effective size that each group aims at
_BUDGET = 24  # times that aim: the most draws that a group may take
_FARTHEST = 30.0  # from the prior's centre, in log units
_RESOLUTION = 0.2  # the least spread that is resolved, in posterior sds of a group
_PROBES = 256  # points of the population at which a group's weights are judged
_MOST_SWEEPS = 12
_LEAST_SHARE, _MOST_RAISED = (
    0.25,
    3.0,
)  # the population's aim over a group's; how far that raises it


def _loglik(problem: Problem, groups: range, theta: Array) -> Array:
    near = (np.abs(theta - problem.priors.centre) < _FARTHEST).all(axis=1)
    names, out = problem.specification.names, np.full(len(theta), -np.inf)

    def one(g: int) -> Array:
        parts = (
            term.weights[g]
            * term.kernel.values(
                theta[near][:, term.columns(names)], term.rows[slice(*term.offsets[g : g + 2])]
            )
            for term in problem.terms
        )
        return sum(parts, np.zeros(near.sum()))

    out[near] = sum(in_threads(one, groups)) if len(groups) > 1 else one(groups[0])
    return out


def _alone(problem: Problem, sample: Sample) -> Array:
    """A group's weights under the prior that it has without pooling."""
    scores = (sample.points - problem.priors.centre) / problem.priors.width
    return sample.weights(-(scores**2).sum(axis=1) / 2)


def _explore(problem: Problem, groups: range, seed: int, goal: float, most: int) -> Sample:
    sample = Sample(partial(_loglik, problem, groups), stream(seed, "importance", groups[0]))
    priors, guess = problem.priors, problem.start[groups].mean(axis=0)
    variance = 1 / (1.5**-2 + priors.width**-2)
    centre = variance * (guess / 1.5**2 + priors.centre / priors.width**2)
    limits = priors.centre - _FARTHEST / 2, priors.centre + _FARTHEST / 2
    sample.extend(Proposal.around(np.clip(centre, *limits), np.sqrt(variance)), _ROUND)
    if not np.isfinite(sample.values).any():
        raise InputError(
            f"The likelihood of {quote(problem.design.groups[groups[0]])} cannot be computed near "
            "its prior. Leave it out with --exclude, or check any priors that you set."
        )
    sample.refine(partial(_alone, problem, sample), goal, most, _ROUND)
    return sample


def _resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    marks = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(weights.cumsum()[:-1], marks * weights.sum()))


def _moments(samples: list[Sample], weights: list[Array]) -> tuple[Array, Array]:
    """Each group's posterior means and sds."""
    pairs = list(zip(samples, weights, strict=True))
    means = np.array([own @ sample.points for sample, own in pairs])
    squares = [
        own @ (sample.points - m) ** 2 for (sample, own), m in zip(pairs, means, strict=True)
    ]
    return means, np.sqrt(squares)


def _first_proposal(problem: Problem, means: Array, sds: Array) -> Proposal:
    priors, scatter = problem.priors, means.var(axis=0) + (sds**2).mean(axis=0)
    own, few = len(means) / (4 * scatter + priors.spread**2 / len(means)), priors.sd**-2.0
    typical = (own * means.mean(axis=0) + few * priors.centre) / (own + few)
    roots = np.sqrt(np.minimum(np.sqrt(scatter) * 0.7, priors.spread))
    return Proposal.around(np.r_[typical, roots], np.r_[(own + few) ** -0.5, 0.3 * roots])


def _improve(task: tuple[Sample, Array, float]) -> None:
    sample, weights, aim = task
    worth = effective_size(weights)
    sample.grow(weights, int(np.clip(1.3 * (aim - worth), _ROUND, max(_ROUND, 10 * worth))))


def _pooled(
    problem: Problem, samples: list[Sample], goal: float, most: int, rng: np.random.Generator
) -> tuple[Population, Sample]:
    """Alternate the stages until every group's draws are enough, and so the population's error."""
    weights = [_alone(problem, sample) for sample in samples]
    proposal, raised = _first_proposal(problem, *_moments(samples, weights)), 1.0
    for sweep in range(_MOST_SWEEPS + 1):
        finest = _RESOLUTION * np.median(_moments(samples, weights)[1], axis=0)
        population = Population(samples, problem.priors, finest)
        top = Sample(population.log_density, rng)
        top.extend(proposal, 2 * _ROUND)
        top.refine(top.weights, _PROBES / 2, 10_000, 2 * _ROUND)
        proposal = fit_proposal(top.points, top.weights(), rng)
        points = top.points[_resample(top.weights(), _PROBES, rng)]
        if sweep == _MOST_SWEEPS:
            break
        weights = [own for _, own in population.given(points, rng)]
        worth = np.array([effective_size(own) for own in weights])
        aims = np.where(worth < _NEARLY * goal, goal, 0.0)
        if np.median(worth) > goal / 2:
            heavy = np.array([*map(_pareto_k, weights)]) > MOST_PARETO_K
            aims = np.maximum(aims, heavy * np.minimum(1.3 * worth, _MOST_RAISED * goal))
            # The groups' small errors add up in the population, most where each says little.
            allowed = (points.var(axis=0) / np.diag(population.error_covariance(points))).min()
            if allowed < _NEARLY * _POPULATION_SHARE * goal:
                needed = np.median(worth) * _POPULATION_SHARE * goal / allowed
                aims = np.maximum(aims, min(needed, _MOST_RAISED * goal))
        needy = np.flatnonzero((worth < _NEARLY * aims) & [len(s) < most for s in samples])
        if not len(needy):
            break
        list(in_threads(_improve, [(samples[g], weights[g], aims[g]) for g in needy]))
        weights = [np.pad(w, (0, len(s) - len(w))) for s, w in zip(samples, weights, strict=True)]
    top.refine(top.weights, 2 * goal, 2 * most, 2 * _ROUND)
    return population, top


def _pareto_k(weights: Array) -> float:
    """The shape of the weights' upper tail. Above 0.7, their effective size cannot be trusted."""
    from arviz_stats.base import array_stats

    logs = np.log(weights[weights > 1e-12 * weights.max()])
    if len(logs) < _FOUND:
        return np.inf
    return float(array_stats.psislw(-logs)[1])


def _errors(
    posterior: xr.Dataset, worth: Array, points: Array, covariance: Array
) -> dict[str, xr.Variable]:
    """For each variable, the effective sample size that the weights allow.

    It is limited by the group's own weights, and by the error in the population's parameters,
    which reaches it through its regression on them.
    """
    centred, found = points - points.mean(axis=0), {}
    solver = np.linalg.pinv(centred)
    for name, variable in posterior.data_vars.items():
        logs = np.log(variable.to_numpy()).reshape(len(points), -1)
        if str(name).endswith("_spread"):
            logs = np.exp(logs / 2)
        logs -= logs.mean(axis=0)
        slopes = solver @ logs
        lost = ((covariance @ slopes) * slopes).sum(axis=0) / np.maximum(logs.var(axis=0), 1e-300)
        own = "group" in variable.dims
        found[f"ess_{name}"] = (
            xr.Variable("group", 1 / (lost + 1 / worth)) if own else xr.Variable((), 1 / lost[0])
        )
    return found


@threadpool_limits.wrap(limits=1, user_api="blas")
def sample(problem: Problem, sampling: Sampling, progress: bool) -> Sampled:
    pooling, count = problem.specification.pooling, len(problem.design)
    shape, rng = (sampling.chains, sampling.draws), stream(sampling.seed, "two stages")
    total = sampling.chains * sampling.draws
    goal = max(_WORTH * total, 2 * _FOUND)
    most = int(_BUDGET * max(goal, _PROBES))
    if sampling.target_accept:
        log.warning("This likelihood is sampled by importance, so --target-accept has no effect.")

    first = _FOUND if pooling == "partial" else goal
    explore = partial(_explore, problem, seed=sampling.seed, goal=first, most=most)
    if pooling == "complete":
        samples = [explore(range(count))]
    else:
        samples = list(in_threads(explore, (range(g, g + 1) for g in range(count))))

    about, typical, spread = {}, None, None
    if pooling == "partial":
        population, top = _pooled(problem, samples, goal, most, rng)
        points = top.points[_resample(top.weights(), total, rng)]
        chosen, weights = zip(*population.given(points, rng), strict=True)
        covariance = population.error_covariance(points[: 2 * _PROBES])
        covariance += np.cov(points.T) / effective_size(top.weights())
        typical, spread = population.split(points.reshape(*shape, -1))
        about["population_pareto_k"] = xr.Variable((), _pareto_k(top.weights()))
    else:
        weights = tuple(_alone(problem, sample) for sample in samples)
        chosen = tuple(_resample(own, total, rng) for own in weights)
        points, covariance = np.zeros((total, 1)), np.zeros((1, 1))

    def by_group(values: list[Any]) -> Array:
        return np.broadcast_to(np.array(values), (count, *np.shape(values[0])))

    logs = by_group([sample.points[own] for sample, own in zip(samples, chosen, strict=True)])
    logs = logs.transpose(1, 0, 2).reshape(*shape, count, -1)
    posterior = name_draws(problem, logs, typical, spread, sampling.seed, "bayesfluct")
    about |= _errors(posterior, by_group([*map(effective_size, weights)]), points, covariance)
    about["pareto_k"] = xr.Variable("group", by_group([*map(_pareto_k, weights)]))
    about["evaluations"] = xr.Variable("group", by_group([*map(len, samples)]))
    # With no transitions, none diverges. ArviZ's plots ask for that.
    statistics = {"diverging": (("chain", "draw"), np.zeros(shape, bool))}
    return Sampled(
        posterior,
        xr.Dataset(statistics, {name: posterior[name] for name in ("chain", "draw")}),
        xr.Dataset(about, {"group": posterior["group"]}),
    )
