"""From the trace of a community's chains to what a fit reports: whole values, in stable draws."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Array, offsets_of
from ..._errors import InputError
from ..._threads import one_blas_thread
from ...likelihoods.community.links import FREE
from ...likelihoods.community.parameters import Community, shared_variance, whole_values
from ...model.hierarchy import Hyperparameters
from ...model.problem import Problem
from ..naming import SHARED_VARIANCE, natural_draws
from .run import Trace

_JUDGED_LINKS = 0.5  # the probability above which a link's draws must converge


class Whole(NamedTuple):
    natural: dict[str, Array]
    """Each parameter (chain, draw, group), in the table's units."""
    hyperparameters: Hyperparameters
    """The typical values have moved as far as the groups' did on average, from own to whole."""
    shared: dict[str, Array]
    """The community's hyperparameters (chain, draw)."""
    community: Community
    stable: float
    """The share of the draws in which the links were."""


def _link_draws(kept: Array, species: int) -> sparse.csr_array:
    places, values = zip(*kept.ravel(), strict=True)
    entries = np.concatenate(values), np.concatenate(places), offsets_of([*map(len, places)])
    return sparse.csr_array(entries, shape=(kept.size, species**2))


def own_draws(problem: Problem, trace: Trace) -> tuple[dict[str, Array], Community]:
    """Each species' own parameters (draw, group), chain after chain; and what they share."""
    prior, (loadings, _, kept) = problem.community, trace.extras
    assert prior
    count, species = kept.size, prior.grid.species
    own = {name: x.reshape(count, -1) for name, x in natural_draws(problem, trace.theta).items()}
    loadings = loadings.reshape(count, species, loadings.shape[-1])
    links = _link_draws(kept, species) if prior.linked else None
    parts = loadings[..., : prior.shocks], loadings[..., prior.shocks :]
    return own, Community(prior.columns, problem.design.unit, *parts, links)


@one_blas_thread
def whole_draws(problem: Problem, trace: Trace) -> Whole:
    """The prior excludes unstable links. The chains ignore that, so their unstable draws are
    dropped here, and the rest are stretched to the same number."""
    prior, design = problem.community, problem.design
    theta, hyperparameters, (_, numbers, _) = trace
    assert prior
    (chains, length), (own, community) = theta.shape[:2], own_draws(problem, trace)
    whole = whole_values(community, own, design)
    stable = np.isfinite(whole["enr"]).all(axis=1).reshape(chains, length)
    if not stable.any(axis=1).all():
        raise InputError(
            "No stable matrix of interactions fits this table: some species grow or decline "
            "without return. Give their trend a formula, keep the drift, or drop --interactions."
        )
    chosen = np.array([np.flatnonzero(x)[np.arange(length) * x.sum() // length] for x in stable])
    chosen = (chosen + length * np.arange(chains)[:, None]).ravel()

    def taken(values: Array) -> Array:
        return values.reshape(chains * length, -1)[chosen].reshape(chains, length, -1)

    ratios = {name: own[name][chosen] / values[chosen] for name, values in whole.items()}
    coefficients, scales = map(taken, hyperparameters)
    for name, values in ratios.items() if problem.hierarchy.pooled else ():
        typical = problem.hierarchy.typical[problem.specification.names.index(name)]
        coefficients[..., typical] -= np.log(values).mean(axis=1).reshape(chains, length)
    if prior.shocks:
        whole[SHARED_VARIANCE] = shared_variance(community, own, design)
    used = prior.shocks, prior.errors, (prior.rules == FREE).any()
    names = zip(("shock_loadings_sd", "error_loadings_sd", "link_share"), used, strict=True)
    return Whole(
        {name: taken(values) for name, values in (own | whole).items()},
        Hyperparameters(coefficients, scales),
        {name: taken(numbers)[..., k] for k, (name, wanted) in enumerate(names) if wanted},
        replace(community.take(chosen), own=ratios),
        float(stable.mean()),
    )


def judged_whole(problem: Problem, trace: Trace) -> tuple[Iterable[Array], Iterable[Array]]:
    """The arguments of `diagnostics.judge`. None of them depends on the factors' rotation."""
    natural, (coefficients, scales), shared, community, _ = whole_draws(problem, trace)
    common = [*shared.values(), *[scales, np.exp(coefficients)] * problem.hierarchy.pooled]
    if (links := community.links) is not None:
        likely = np.bincount(links.indices, minlength=1) > _JUDGED_LINKS * len(community)
        if likely.any():
            values = links[:, np.flatnonzero(likely)].toarray()
            common.append(values.reshape(*trace.theta.shape[:2], -1))
    return common, natural.values()
