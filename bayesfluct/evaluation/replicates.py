"""Simulated copies of the data: the same series, sampling times, missing cells and depths."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from .._arrays import Array, stream
from .._compat import for_arviz
from .._errors import require_whole
from .._files import PathLike
from .._threads import in_threads
from ..data.abundances import Abundances
from ..data.limits import require_within
from ..data.scale import is_composition
from ..data.shares import closed, whole_communities
from ..likelihoods.base import Likelihood
from ..likelihoods.draws import Draws
from ..model.arrangement import arrange
from ..model.hierarchy import Hyperparameters, draw_prior, hierarchy_of
from ..model.specification import read_for, require_alone, settle
from ..processes.parameters import units
from ..results.fit import Fit, posterior_of
from ..results.storage import observation_coordinates
from ..sampling.gibbs import sample_prior
from ..sampling.naming import name_hyperparameters

_Result = TypeVar("_Result")
_BATCH = 400_000  # values simulated at a time


def in_batches(
    draws: Draws, chosen: Array, seed: int, work: Callable[[Draws, np.random.Generator], _Result]
) -> Iterator[_Result]:
    """`work` on a few of the `chosen` draws at a time, so that memory stays bounded."""
    size = min(100, max(1, _BATCH // len(draws.design.group_of_point)))

    def one(first: int) -> _Result:
        return work(draws.take(chosen[first : first + size]), stream(seed, "replicates", first))

    return in_threads(one, range(0, len(chosen), size), "Simulating replicates")


def _replicates(
    data: Abundances, likelihood: Likelihood, draws: Draws, chosen: Array, seed: int
) -> Array:
    series = draws.design.series
    require_within("draws", len(chosen) * len(series.raw), "The array of replicates")

    def work(part: Draws, rng: np.random.Generator) -> Array:
        return likelihood.replicate(part, likelihood.abundances(part, rng), rng)

    values = np.concatenate(list(in_batches(draws, chosen, seed, work)))
    if not is_composition(data):
        return values
    whole = whole_communities(data, series)[series.community[series.owner]]
    return closed(values, series.sample, whole)


def posterior_predictive(fit: Fit, draws: int = 100, seed: int | None = None) -> Any:
    """Add replicates of the data to `fit.idata` as its `posterior_predictive` group.

    `draws` is the number of replicates, shared among the chains; each keeps the `draw` label of the
    parameters that made it. The variable `abundance` matches the one in `observed_data`. Shares
    sum to at most 1 in a sample, and to 1 where the fit holds all of its species.
    Returns `fit.idata`; under ArviZ 0.23, as an InferenceData.
    """
    posterior = posterior_of(fit)
    require_whole("draws", draws)
    chains, length = posterior.shape
    each = min(length, -(-draws // chains))
    within = np.arange(each) * length // each
    chosen = (np.arange(chains)[:, None] * length + within).ravel()
    values = _replicates(
        fit.data, posterior.likelihood, posterior.draws(), chosen, posterior.seed(seed)
    )
    fit.idata["posterior_predictive"] = xr.Dataset(
        {"abundance": (("chain", "draw", "observation"), values.reshape(chains, each, -1))},
        {
            "chain": np.arange(chains),
            "draw": within,
            **observation_coordinates(posterior.design, fit.data),
        },
    )
    return for_arviz(fit.idata)


def prior_predictive(
    data: Any, draws: int = 100, *, model: PathLike | None = None, **options: Any
) -> xr.DataTree:
    """Parameters from the prior, and the data that they would give. Nothing is fitted.

    It takes the model arguments of `fit`, and `seed`. Returns a tree in ArviZ's layout with the
    groups `prior`, `prior_predictive` and `observed_data`. `prior` has the hyperparameters too. A
    draw more than e¹⁵-fold from its prior's median is simulated as if it were that far.
    """
    require_whole("draws", draws)
    specification, sampling = settle(model, options)
    require_alone(specification, "prior_predictive")
    data = read_for(data, model, specification)
    specification, design, regression, *_ = arrange(data, specification)
    likelihood, names = specification.observation, specification.names
    require_within(
        "draws",
        draws * (len(design.series.raw) + 8 * len(design) * len(names)),
        "The array of replicates",
    )
    hierarchy = hierarchy_of(design, specification, regression)
    if factors := likelihood.prior_factors(design):
        logs, shared = sample_prior(specification, hierarchy, factors, draws, sampling.seed)
    else:
        logs, shared = draw_prior(hierarchy, draws, stream(sampling.seed, "prior"))
        logs = np.where([*map(specification.shares, names)], logs[:, :1], logs)
    unit = dict(zip(names, units(design, likelihood.parameters), strict=True))
    drawn = {name: unit[name] * np.exp(logs[..., k]) for k, name in enumerate(names)}
    logs = hierarchy.simulable(logs)
    tamed = {name: unit[name] * np.exp(logs[..., k]) for k, name in enumerate(names)}
    values = _replicates(data, likelihood, Draws(design, tamed), np.arange(draws), sampling.seed)
    coords, points = {"chain": [0], "draw": np.arange(draws)}, observation_coordinates(design, data)
    prior = {name: (("chain", "draw", "group"), x[None]) for name, x in drawn.items()}
    shared = Hyperparameters(*(x[None] for x in shared))
    prior |= name_hyperparameters(hierarchy, shared, unit, regression)
    predictive = {"abundance": (("chain", "draw", "observation"), values[None])}
    return xr.DataTree.from_dict(
        {
            "prior": xr.Dataset(prior, coords | {"group": design.groups}),
            "prior_predictive": xr.Dataset(predictive, coords | points),
            "observed_data": xr.Dataset(
                {"abundance": ("observation", design.series.value)}, points
            ),
        }
    )
