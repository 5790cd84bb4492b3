"""The PyMC model: the prior of `hierarchy`, and an op for each term of the likelihood."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._compat import quiet_import
from ..likelihoods.ops import KernelOp
from ..processes.parameters import units
from .hierarchy import scale_prior
from .observed import observe
from .problem import Problem

pm, pt = quiet_import("pymc"), quiet_import("pytensor.tensor")


def _scale(name: str, shape: float, power: float, scale: Any) -> Any:
    """A row of `Hierarchy.scale_prior`, as the distribution that PyMC knows it by."""
    return pm.Gamma(name, shape, 1 / scale) if power == 1 else pm.HalfNormal(name, scale / 2**0.5)


def _deviations(name: str, problem: Problem) -> Any:
    """What a formula adds to the typical log value, for each group."""
    regression, prior, total = problem.regression, problem.hierarchy, 0.0
    if regression is None:
        return total
    for own, column, at in zip(
        regression.regressors, regression.table.T, prior.effects, strict=True
    ):
        if own.response == name:
            effect = pm.Normal(f"log_{own.name}", prior.centre[at], prior.sd[at])
            pm.Deterministic(own.name, pt.exp(effect))
            total += effect * column
    for grouping, law in zip(regression.groupings, prior.scale_prior[prior.size :], strict=True):
        if grouping.response == name:
            pm.modelcontext(None).add_coord(grouping.by, list(grouping.members))
            sd = _scale(f"{grouping.name}_sd", *law)
            logs = sd * pm.Normal(f"{grouping.name}_score", dims=grouping.by)
            pm.Deterministic(grouping.name, pt.exp(logs), dims=grouping.by)
            total += logs[grouping.codes]
    return total


def _started(name: str, centre: Any, sd: Any, start: Any, freedom: float = np.inf) -> Any:
    """A normal or Student's t whose chains begin at `start`.

    The priors are centred, which samplers start well in only near the mode. An initial value would
    do that too, but PyMC cannot copy or transform a model that has one.
    """

    def dist(centre: Any, sd: Any, size: Any) -> Any:
        if freedom < np.inf:
            return pm.StudentT.dist(freedom, mu=centre, sigma=sd, size=size)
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
        scatter = _scale(f"{name}_spread", *scale_prior(spread, specification.heavy_tails))
        expected = typical + _deviations(name, problem)
        return _started(name, expected, scatter, mode, problem.hierarchy.freedom)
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
