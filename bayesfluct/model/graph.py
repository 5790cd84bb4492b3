"""The PyMC model: the one definition of the posterior."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._compat import quiet_import
from ..likelihoods.ops import KernelOp
from ..processes.parameters import units
from .observed import observe
from .priors import FREEDOM, GROUPING_SD, SPREAD_SHAPE, effect_prior
from .problem import Problem

pm, pt = quiet_import("pymc"), quiet_import("pytensor.tensor")


def _deviations(name: str, problem: Problem) -> Any:
    """What a formula adds to the typical log value, for each group."""
    regression, total = problem.regression, 0.0
    if regression is None:
        return total
    for own, column in zip(regression.regressors, regression.table.T, strict=True):
        if own.response == name:
            effect = pm.Normal(
                f"log_{own.name}", *effect_prior(problem.design, problem.specification)
            )
            pm.Deterministic(own.name, pt.exp(effect))
            total += effect * column
    for grouping in (own for own in regression.groupings if own.response == name):
        pm.modelcontext(None).add_coord(grouping.by, list(grouping.members))
        sd = pm.HalfNormal(f"{grouping.name}_sd", GROUPING_SD)
        logs = sd * pm.Normal(f"{grouping.name}_score", dims=grouping.by)
        pm.Deterministic(grouping.name, pt.exp(logs), dims=grouping.by)
        total += logs[grouping.codes]
    return total


def _started(name: str, centre: Any, sd: Any, start: Any, heavy: bool = False) -> Any:
    """A normal or Student's t whose chains begin at `start`.

    The priors are centred, which samplers start well in only near the mode. An initial value would
    do that too, but PyMC cannot copy or transform a model that has one.
    """

    def dist(centre: Any, sd: Any, size: Any) -> Any:
        if heavy:
            return pm.StudentT.dist(FREEDOM, mu=centre, sigma=sd, size=size)
        return pm.Normal.dist(centre, sd, size=size)

    def support_point(rv: Any, size: Any, *_: Any) -> Any:
        return pt.as_tensor(np.asarray(start, rv.dtype))

    dims = {"dims": "group"} if np.ndim(start) else {}
    return pm.CustomDist(f"log_{name}", centre, sd, dist=dist, support_point=support_point, **dims)


def _log_parameter(name: str, prior: Any, unit: Any, mode: Array, problem: Problem) -> Any:
    """The parameter's logarithm for each group. `prior` holds centre, sd and spread."""
    specification, centre, sd, spread = problem.specification, prior[0], prior[1], prior[2]
    if specification.pooling == "partial":
        typical = pm.Normal(f"log_{name}_typical", centre, sd)
        pm.Deterministic(f"{name}_typical", unit * pt.exp(typical))
        if problem.priors.heavy_tails:
            scatter = pm.Gamma(f"{name}_spread", SPREAD_SHAPE, SPREAD_SHAPE / spread)
            expected = typical + _deviations(name, problem)
            return _started(name, expected, scatter, mode, heavy=True)
        scatter = pm.HalfNormal(f"{name}_spread", spread)
        return _started(name, typical, scatter, mode)
    width = pt.sqrt(sd**2 + spread**2)
    if specification.shares(name):
        groups = pm.modelcontext(None).dim_lengths["group"]
        return pt.full((groups,), _started(name, centre, width, mode.mean()))
    return _started(name, centre, width, mode)


def make_model(problem: Problem) -> Any:
    specification, logs = problem.specification, {}
    likelihood = specification.observation
    modes = problem.pilot.groups.mode if problem.approximation else problem.start
    with pm.Model(coords={"group": list(problem.design.groups)}) as model:
        priors = pm.Data("priors", problem.priors.table)
        scales = pm.Data("units", units(problem.design, specification.parameters))
        for k, name in enumerate(specification.names):
            logs[name] = _log_parameter(name, priors[k], scales[k], modes[:, k], problem)
            pm.Deterministic(name, scales[k] * pt.exp(logs[name]), dims="group")
        for term in problem.terms:
            data = [
                pm.Data(f"{term.name}_{key}", array).astype(array.dtype.name)
                for key, array in term.arrays().items()
            ]
            theta = pt.stack([logs[name] for name in term.names], axis=1)
            totals = KernelOp(term.kernel)(theta, *data)[0]
            if likelihood.is_density and term is problem.terms[0]:
                observe(problem, term, theta, data)
                pm.Deterministic(term.name, totals, dims="group")
            else:
                pm.Potential(term.name, totals, dims="group")
    return model
