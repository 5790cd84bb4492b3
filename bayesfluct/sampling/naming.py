"""What a sampler returns: draws with their names, in the table's units."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from ..formulas.traits import Regression
from ..likelihoods.community.parameters import Community
from ..likelihoods.draws import Draws
from ..model.hierarchy import Hierarchy, Hyperparameters
from ..model.problem import Problem
from .diagnostics import judge

DIMS = ("chain", "draw")
SHARED_VARIANCE = "shared_variance"
"""With factors, each group has it beside its parameters."""


class LinkEvidence(NamedTuple):
    rules: Array
    """(target, source): a position in `data.links.RULES`."""
    selectable: Array
    """Whether a link is free, and not one that shares may force."""
    log_odds: Array
    """(target, source): the posterior's, that a free link is present; NaN for the others."""
    decoys: Array
    """The log odds of those decoys that are more likely than not, in rising order."""
    copies: int
    """The number of decoys for each free link."""
    log_odds_again: Array
    """Those of a fit with `more_factors`; NaN if none was made."""
    more_factors: int


class CommunityDraws(NamedTuple):
    draws: Community
    evidence: LinkEvidence | None
    stable: float
    """The share of the chains' draws whose links were stable. The others were dropped."""


class Sampled(NamedTuple):
    posterior: xr.Dataset
    statistics: xr.Dataset
    community: CommunityDraws | None = None

    @property
    def converged(self) -> bool:
        variables = self.posterior.values()
        shared = (x.to_numpy() for x in variables if "group" not in x.dims)
        return judge(shared, (x.to_numpy() for x in variables if "group" in x.dims)).passed


def name_hyperparameters(
    prior: Hierarchy, draws: Hyperparameters, unit: dict[str, float], regression: Regression | None
) -> dict[str, Any]:
    """Variables for a Dataset, from `draws` (chain, draw, entry) and each parameter's `unit`."""
    found: dict[str, Any] = {}
    folds, scales = np.exp(draws.coefficients), draws.scales
    for k, name in enumerate(unit if prior.pooled else ()):
        found[f"{name}_typical"] = DIMS, unit[name] * folds[..., prior.typical[k]]
        found[f"{name}_spread"] = DIMS, scales[..., k]
    if regression:
        for regressor, at in zip(regression.regressors, prior.effects, strict=True):
            found[regressor.name] = DIMS, folds[..., at]
        for k, grouping in enumerate(regression.groupings, prior.size):
            found[f"{grouping.name}_sd"], by = (DIMS, scales[..., k]), grouping.by
            deviations = folds[..., prior.scale_of == k]
            found[grouping.name] = xr.DataArray(deviations, {by: grouping.members}, (*DIMS, by))
    return found


def natural_draws(problem: Problem, theta: Array) -> dict[str, Array]:
    """Each parameter (chain, draw, group) in the table's units, from θ (..., parameter)."""
    natural = {}
    for k, (name, unit) in enumerate(problem.units.items()):
        natural[name] = np.exp(theta[..., k], dtype=float, order="C")
        natural[name] *= unit  # in place, since these arrays are a large fit's peak of memory
    return natural


def name_draws(
    problem: Problem,
    natural: dict[str, Array],
    hyperparameters: Hyperparameters,
    seed: int,
    library: str,
) -> xr.Dataset:
    """A fit's posterior, from the result of `natural_draws` and the hyperparameters' draws."""
    likelihood, design = problem.specification.observation, problem.design
    shape = natural[likelihood.names[0]].shape
    natural = {name: values.reshape(-1, shape[2]) for name, values in natural.items()}
    prior, regression = problem.hierarchy, problem.regression
    shared = name_hyperparameters(prior, hyperparameters, problem.units, regression)
    found: dict[str, Any] = {}
    for name, values in likelihood.reported(Draws(design, natural), seed).items():
        found[name] = (*DIMS, "group"), values.reshape(shape)
        found |= {k: shared[k] for k in (f"{name}_typical", f"{name}_spread") if k in shared}
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), "group": design.groups}
    return xr.Dataset(found | shared, coords, {"inference_library": library})


def name_pymc_draws(problem: Problem, free: Mapping[str, Array], seed: int) -> xr.Dataset:
    """A fit's posterior, from draws (chain, draw, ...) of each of the model's free variables."""
    names, regression, prior = problem.specification.names, problem.regression, problem.hierarchy
    shape = *free[f"log_{names[0]}"].shape[:2], len(problem.design)
    logs = np.stack([np.broadcast_to(np.atleast_3d(free[f"log_{n}"]), shape) for n in names], -1)
    natural = natural_draws(problem, logs)
    if not prior.pooled:
        return name_draws(problem, natural, prior.constants, seed, "pymc")
    coefficients = np.empty((*shape[:2], len(prior.centre)))
    coefficients[..., prior.typical] = np.stack([free[f"log_{n}_typical"] for n in names], -1)
    scales = [free[f"{name}_spread"] for name in names]
    if regression:
        for regressor, at in zip(regression.regressors, prior.effects, strict=True):
            coefficients[..., at] = free[f"log_{regressor.name}"]
        for k, grouping in enumerate(regression.groupings, len(names)):
            scales.append(sd := free[f"{grouping.name}_sd"])
            coefficients[..., prior.scale_of == k] = sd[..., None] * free[f"{grouping.name}_score"]
    hyperparameters = Hyperparameters(coefficients, np.stack(scales, -1))
    return name_draws(problem, natural, hyperparameters, seed, "pymc")


def statistics_of(sample_stats: xr.Dataset, shape: tuple[int, ...]) -> xr.Dataset:
    """The sampler's numbers that are shaped (chain, draw). `diverging` is always among them."""
    kept = {
        "lp" if name == "logp" else name: (DIMS, values.to_numpy())
        for name, values in sample_stats.data_vars.items()
        if values.dims == DIMS and values.dtype.kind in "fiub"
    }
    diverging = np.asarray(sample_stats.get("diverging", np.zeros(shape)), bool)
    kept["diverging"] = DIMS, diverging.reshape(*shape, -1).any(axis=-1)  # of any step method
    return xr.Dataset(kept, dict(zip(DIMS, map(np.arange, shape), strict=True)))
