"""What a sampler returns: draws with their names, in the table's units."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from ..formulas.traits import Regression
from ..likelihoods.draws import Draws
from ..model.hierarchy import Hierarchy, Hyperparameters
from ..model.problem import Problem
from ..processes.parameters import units
from .diagnostics import converged

DIMS = ("chain", "draw")


class Sampled(NamedTuple):
    posterior: xr.Dataset
    statistics: xr.Dataset

    @property
    def converged(self) -> bool:
        variables = self.posterior.values()
        shared = (x.to_numpy() for x in variables if "group" not in x.dims)
        return converged(shared, (x.to_numpy() for x in variables if "group" in x.dims))[0]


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


def name_draws(
    problem: Problem, theta: Array, hyperparameters: Hyperparameters, seed: int, library: str
) -> xr.Dataset:
    """A fit's posterior, from the log parameters `theta` (chain, draw, group, parameter)."""
    likelihood, design, shape = problem.specification.observation, problem.design, theta.shape[:3]
    unit = dict(zip(likelihood.names, units(design, likelihood.parameters), strict=True))
    natural = {
        name: unit[name] * np.exp(theta[..., k], dtype=float, order="C").reshape(-1, shape[2])
        for k, name in enumerate(unit)
    }
    shared = name_hyperparameters(problem.hierarchy, hyperparameters, unit, problem.regression)
    found: dict[str, Any] = {}
    for name, values in likelihood.reported(Draws(design, natural), seed).items():
        found[name] = (*DIMS, "group"), values.reshape(shape)
        found |= {k: shared[k] for k in (f"{name}_typical", f"{name}_spread") if k in shared}
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), "group": design.groups}
    return xr.Dataset(found | shared, coords, {"inference_library": library})
