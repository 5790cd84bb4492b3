"""What a sampler returns: draws with their names, in the table's units."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from ..likelihoods.draws import Draws
from ..model.problem import Problem
from ..processes.parameters import units


class Sampled(NamedTuple):
    posterior: xr.Dataset
    statistics: xr.Dataset


def name_draws(
    problem: Problem,
    logs: Array,
    typical: Array | None,
    spread: Array | None,
    seed: int,
    library: str,
) -> xr.Dataset:
    """`logs` is (chain, draw, group, parameter), and the population's two have no group."""
    likelihood, design = problem.specification.observation, problem.design
    scales, (chains, length) = units(design, likelihood.parameters), logs.shape[:2]
    own = {
        name: scales[k] * np.exp(logs[..., k], dtype=float, order="C").reshape(chains * length, -1)
        for k, name in enumerate(likelihood.names)
    }
    found: dict[str, Any] = {}
    for name, values in likelihood.reported(Draws(design, own), seed).items():
        found[name] = ("chain", "draw", "group"), values.reshape(chains, length, -1)
        if typical is not None and spread is not None and name in own:
            k = likelihood.names.index(name)
            found[f"{name}_typical"] = ("chain", "draw"), scales[k] * np.exp(typical[..., k])
            found[f"{name}_spread"] = ("chain", "draw"), spread[..., k]
    coords = {"chain": np.arange(chains), "draw": np.arange(length), "group": design.groups}
    return xr.Dataset(found, coords, {"inference_library": library})
