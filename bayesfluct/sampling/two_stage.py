"""Sample in two stages, for likelihoods that are costly and far from normal.

First each group's likelihood is explored by importance sampling (`exploration`). Then the few
parameters of the population are sampled from those draws (`population`), and each group's draws are
resampled given them. The stages alternate, so that draws are added where the pooled posterior needs
them. No gradient is taken, so nothing diverges or stalls where a likelihood is flat.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array, stream
from .._errors import log
from .._threads import in_threads, one_blas_thread
from ..model.problem import Problem
from ..model.specification import Sampling
from ..processes.parameters import EFFECT
from .alternation import PROBES, Mode, Stages
from .exploration import Prior, explore
from .importance import (
    ROUND,
    Sample,
    error_of_mean,
    pareto_k,
    resample,
    worth_for_means,
)
from .naming import Sampled, name_draws
from .population import Population
from .regression import RegressionStages

_WORTH = 0.25  # of the draws asked for: the effective size that each group aims at
_SMALL = 2000  # observations. A smaller table is cheap to sample, and gets twice the aim
_BUDGET = 24  # times that aim: the most draws that a group may take
_FEW = 100  # groups. With fewer, the population is cheap to sample, and far from normal
_SERVED = 3  # draws of the groups, for each point that NUTS gives
_FLOOR = 0.4  # standard errors
_IN_VIEW = 25.0  # how far below the highest peak, in log probability, another may yet matter


class _Pooled(NamedTuple):
    population: Population
    points: Array
    """(draw, entry), with the chains end to end."""
    error: Array | float
    """The covariance that the points' own weights add to the error of their mean."""
    pareto_k: float
    variables: dict[str, Any]
    statistics: xr.Dataset | None


def _floors(problem: Problem, samples: list[Sample]) -> Array | None:
    """An effect's spread counts as at least a share of the groups' own standard errors.

    Below that, the few draws that lie within it would set the population's error. A floor can only
    widen intervals.
    """
    if not problem.specification.formulas:
        return None
    [prior, *_], precisions = Prior.leaning(problem) or [Prior.of(problem)], []
    for sample in samples:
        weights = prior.weights(sample)
        precisions.append(1 / (weights @ (sample.points - weights @ sample.points) ** 2 + 1e-12))
    usual = np.mean(np.minimum(precisions, np.quantile(precisions, 0.9, axis=0)), axis=0)
    effects = [own.family == EFFECT.family for own in problem.specification.parameters]
    return _FLOOR * usual**-0.5 * effects


def _peaks(problem: Problem, stages: Stages) -> list[Mode]:
    """The population can have several, so it is climbed from each rival explanation. Best first."""
    priors = Prior.leaning(problem) or [Prior.of(problem)]
    modes = [stages.climb([*map(prior.weights, stages.samples)]) for prior in priors]
    heights = stages.heights(modes)
    return [modes[k] for k in np.argsort(-heights) if heights[k] > heights.max() - _IN_VIEW]


def _pool(problem: Problem, stages: Stages, goal: float, sampling: Sampling) -> _Pooled:
    (best, *others), total = _peaks(problem, stages), sampling.chains * sampling.draws
    if problem.regression:
        regressed = RegressionStages(problem, stages)
        start = regressed.start(best.proposal.weights @ best.proposal.centres)
        earlier, weights = regressed.settle(Mode(start, best.weights), goal)
        own = regressed.quick(regressed.population(weights), weights)
        # The groups' weights are worth less than that many points, so each point serves several.
        length = max(min(sampling.draws, PROBES), sampling.draws // _SERVED)
        brief = replace(
            sampling, draws=length, tune=max(min(sampling.tune, 100), sampling.tune // _SERVED)
        )
        chains, statistics = regressed.chains(own, earlier, brief)
        used = np.arange(sampling.draws) * length // sampling.draws
        chains, statistics = chains[:, used], statistics.isel(draw=used)
        statistics = statistics.assign_coords(draw=np.arange(sampling.draws))
        statistics["diverging"] &= xr.DataArray(np.diff(used, prepend=-1) > 0, dims="draw")
        variables = regressed.layout.variables(chains)
        return _Pooled(own, chains.reshape(total, -1), 0.0, np.nan, variables, statistics)
    rivals = [mode.proposal for mode in others]
    settled = stages.settle(best, goal, *rivals)
    population = stages.quick(stages.population(settled.weights), settled.weights)
    top = stages.locate(population, settled.proposal, *rivals)
    effort = np.clip(_FEW / len(stages.samples), 2, 8)
    top.refine(
        top.weights, effort * goal, int(effort * stages.most), 2 * ROUND, "Sampling the population"
    )
    points = top.points[resample(top.weights(), total, stages.rng)]
    error = error_of_mean(top.points, top.weights())
    return _Pooled(population, points, error, pareto_k(top.weights()), {}, None)


def _errors(
    posterior: xr.Dataset, worth: dict[str, Array], points: Array, covariance: Array
) -> dict[str, xr.Variable]:
    """For each variable, the effective sample size that the weights allow.

    It is limited by the group's own weights, and by the error in the population's parameters,
    which reaches it through its regression on them.
    """
    centred, found = points - points.mean(axis=0), {}
    solver = np.linalg.pinv(centred)
    for name, variable in posterior.data_vars.items():
        if variable.dims[2:] not in ((), ("group",)):
            continue
        logs = np.log(variable.to_numpy()).reshape(len(points), -1)
        if str(name).endswith("_spread"):
            logs = np.exp(logs / 2)
        logs -= logs.mean(axis=0)
        slopes = solver @ logs
        lost = ((covariance @ slopes) * slopes).sum(axis=0) / np.maximum(logs.var(axis=0), 1e-300)
        own = worth.get(str(name), np.min(list(worth.values()), axis=0))
        found[f"ess_{name}"] = (
            xr.Variable("group", 1 / (lost + 1 / own))
            if "group" in variable.dims
            else xr.Variable((), 1 / lost[0])
        )
    return found


@one_blas_thread
def sample(problem: Problem, sampling: Sampling) -> Sampled:
    pooling, count = problem.specification.pooling, len(problem.design)
    shape, rng = (sampling.chains, sampling.draws), stream(sampling.seed, "two stages")
    total = sampling.chains * sampling.draws
    goal = max(_WORTH * total, 80) * (2 if len(problem.design.series.raw) < _SMALL else 1)
    most = int(_BUDGET * max(goal, PROBES))
    if sampling.target_accept and not problem.regression:
        log.warning("This likelihood is sampled by importance, so --target-accept has no effect.")

    samples = list(explore(problem, sampling.seed, 0 if pooling == "partial" else goal, most))

    about, typical, spread, statistics = {}, None, None, None
    variables: dict[str, Any] = {}
    if pooling == "partial":
        stages = Stages(samples, problem.priors, most, rng, _floors(problem, samples))
        population, points, error, k, variables, statistics = _pool(problem, stages, goal, sampling)
        chosen, weights = zip(*population.given(points, rng), strict=True)
        # Resampled points come in random order, and those of chains do not.
        few = points[:: max(total // (2 * PROBES), 1)] if statistics else points[: 2 * PROBES]
        covariance = population.error_covariances(few).sum(axis=0) + error
        typical, spread = population.split(points.reshape(*shape, -1))
        about["population_pareto_k"], points = xr.Variable((), k), population.shared(points)
    else:
        weights = tuple(map(Prior.of(problem).weights, samples))
        chosen = tuple(resample(own, total, rng) for own in weights)
        points, covariance = np.zeros((total, 1)), np.zeros((1, 1))

    def by_group(values: list[Any]) -> Array:
        return np.broadcast_to(np.array(values), (count, *np.shape(values[0])))

    logs = by_group([sample.points[own] for sample, own in zip(samples, chosen, strict=True)])
    logs = logs.transpose(1, 0, 2).reshape(*shape, count, -1)
    posterior = name_draws(problem, logs, typical, spread, sampling.seed, "bayesfluct").assign(
        variables
    )
    judged = in_threads(
        lambda g: (worth_for_means(samples[g].points, weights[g]), pareto_k(weights[g])),
        range(len(samples)),
    )
    worth, tails = (by_group(list(own)) for own in zip(*judged, strict=True))
    allowed = dict(zip(problem.specification.names, worth.T, strict=True))
    about |= _errors(posterior, allowed, points, covariance)
    about["pareto_k"] = xr.Variable("group", tails)
    about["evaluations"] = xr.Variable("group", by_group([*map(len, samples)]))
    if statistics is None:  # with no transitions, none diverges; ArviZ's plots ask for that
        diverging = {"diverging": (("chain", "draw"), np.zeros(shape, bool))}
        statistics = xr.Dataset(diverging, {name: posterior[name] for name in ("chain", "draw")})
    return Sampled(posterior, statistics, xr.Dataset(about, {"group": posterior["group"]}))
