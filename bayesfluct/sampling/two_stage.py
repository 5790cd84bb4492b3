"""Sample in two stages, for likelihoods that are costly and far from normal.

First each group's likelihood is explored by importance sampling (`exploration`). Then the few
parameters of the population are sampled from those draws (`population`), and each group's draws are
resampled given them. The stages alternate, so that draws are added where the pooled posterior needs
them. No gradient is taken, so nothing diverges or stalls where a likelihood is flat.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array, stream
from .._errors import log
from .._memory import return_freed_memory
from .._threads import in_threads, one_blas_thread
from ..model.problem import Problem
from ..model.specification import Sampling
from ..processes.parameters import EFFECT
from .alternation import PROBES, Mode, Stages, mend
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
    """Points from the population's posterior, with the chains end to end."""

    points: Array
    typical: Array
    spread: Array
    shared: Array
    covariance: Array
    """That of the Monte Carlo error in the mean of `shared`."""
    pareto_k: float
    variables: dict[str, Any]
    statistics: xr.Dataset | None


def _parts(population: Population, points: Array, few: Array, error: Array | float = 0.0) -> Any:
    """The first fields of `_Pooled`. The groups' errors are judged at a `few` of the points."""
    covariance = population.error_covariances(few).sum(axis=0) + error
    return points, *population.split(points), population.shared(points), covariance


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


def _pool(
    problem: Problem, stages: Stages, goal: float, sampling: Sampling
) -> tuple[Population, _Pooled]:
    (best, *others), total = _peaks(problem, stages), sampling.chains * sampling.kept
    if problem.regression:
        regressed = RegressionStages(problem, stages)
        start = regressed.start(best.proposal.weights @ best.proposal.centres)
        earlier, weights = regressed.settle(Mode(start, best.weights), goal)
        own = regressed.quick(regressed.population(weights), weights)
        # The groups' weights are worth less than that many points, so each point serves several.
        length = max(min(sampling.kept, PROBES), sampling.kept // _SERVED)
        brief = replace(
            sampling, draws=length, tune=max(min(sampling.tune, 100), sampling.tune // _SERVED)
        )
        chains, statistics = regressed.chains(own, earlier, brief)
        used = np.arange(sampling.kept) * length // sampling.kept
        chains, statistics = chains[:, used], statistics.isel(draw=used)
        statistics = statistics.assign_coords(draw=np.arange(sampling.kept))
        statistics["diverging"] &= xr.DataArray(np.diff(used, prepend=-1) > 0, dims="draw")
        variables, points = regressed.layout.variables(chains), chains.reshape(total, -1)
        found = _parts(own, points, points[:: max(total // (2 * PROBES), 1)])
        return own, _Pooled._make([*found, np.nan, variables, statistics])
    rivals = [mode.proposal for mode in others]
    settled = stages.settle(best, goal, *rivals)
    population = stages.quick(stages.population(settled.weights), settled.weights)
    top = stages.locate(population, settled.proposal, *rivals)
    effort = np.clip(_FEW / len(stages.samples), 2, 8)
    top.refine(
        top.weights, effort * goal, int(effort * stages.most), 2 * ROUND, "Sampling the population"
    )
    points = top.points[resample(top.weights(), total, stages.rng)]
    found = _parts(
        population, points, points[: 2 * PROBES], error_of_mean(top.points, top.weights())
    )
    return population, _Pooled._make([*found, pareto_k(top.weights()), {}, None])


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


class _Groups(NamedTuple):
    """What is kept of the groups' samples."""

    logs: Array
    """(group, draw, parameter)"""
    worth: Array
    pareto_k: Array
    evaluations: Array


def _resampled(samples: list[Sample], given: Iterable[tuple[Array, Array]], count: int) -> _Groups:
    """`given` has each sample's chosen draws and weights. One sample may serve `count` groups."""

    def work(piece: tuple[Sample, tuple[Array, Array]]) -> tuple[Any, ...]:
        sample, (chosen, weights) = piece
        logs = (points := sample.points)[chosen].astype(np.float32)
        return logs, worth_for_means(points, weights), pareto_k(weights), len(sample)

    assert len(samples) in (1, count)
    columns: list[Array] = []
    for g, found in enumerate(in_threads(work, zip(samples, given, strict=True))):
        columns = columns or [np.empty((count, *np.shape(x)), np.array(x).dtype) for x in found]
        for column, value in zip(columns, found, strict=True):
            column[g if len(samples) > 1 else ...] = value
    return _Groups(*columns)


def _draw(problem: Problem, sampling: Sampling) -> tuple[_Groups, _Pooled | None]:
    """The samples fill most of the memory, and end with this function."""
    count, total = len(problem.design), sampling.chains * sampling.kept
    rng = stream(sampling.seed, "two stages")
    goal = max(_WORTH * total, 80) * (2 if len(problem.design.series.raw) < _SMALL else 1)
    most, pools = int(_BUDGET * max(goal, PROBES)), problem.specification.pooling == "partial"
    samples = list(explore(problem, sampling.seed, 0 if pools else goal, most))
    if not pools:
        weights = map(Prior.of(problem).weights, samples)
        return _resampled(samples, ((resample(w, total, rng), w) for w in weights), count), None

    stages = Stages(samples, problem.priors, most, rng, _floors(problem, samples))
    population, pooled = _pool(problem, stages, goal, sampling)
    return_freed_memory()
    given = population.given(pooled.points, rng, partial(mend, goal, most))
    return _resampled(samples, given, count), pooled


@one_blas_thread
def sample(problem: Problem, sampling: Sampling) -> Sampled:
    if sampling.target_accept and not problem.regression:
        log.warning("This likelihood is sampled by importance, so --target-accept has no effect.")
    shape, (groups, pooled) = (sampling.chains, sampling.kept), _draw(problem, sampling)
    return_freed_memory()

    about, typical, spread = {}, None, None
    points, covariance = np.zeros((np.prod(shape), 1)), np.zeros((1, 1))
    if pooled:
        about["population_pareto_k"] = xr.Variable((), pooled.pareto_k)
        points, covariance = pooled.shared, pooled.covariance
        typical, spread = (x.reshape(*shape, -1) for x in (pooled.typical, pooled.spread))
    logs = groups.logs.transpose(1, 0, 2).reshape(*shape, len(problem.design), -1)
    posterior = name_draws(problem, logs, typical, spread, sampling.seed, "bayesfluct")
    posterior = posterior.assign(pooled.variables if pooled else {})
    allowed = dict(zip(problem.specification.names, groups.worth.T, strict=True))
    about |= _errors(posterior, allowed, points, covariance)
    about["pareto_k"] = xr.Variable("group", groups.pareto_k)
    about["evaluations"] = xr.Variable("group", groups.evaluations)
    statistics = pooled.statistics if pooled else None
    if statistics is None:  # with no transitions, none diverges; ArviZ's plots ask for that
        diverging = {"diverging": (("chain", "draw"), np.zeros(shape, bool))}
        statistics = xr.Dataset(diverging, {name: posterior[name] for name in ("chain", "draw")})
    return Sampled(posterior, statistics, xr.Dataset(about, {"group": posterior["group"]}))
