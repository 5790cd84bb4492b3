"""The PyMC model: the one definition of the posterior."""

from typing import Any

import pytensor.tensor as pt

from .._compat import quiet_import
from ..likelihoods.ops import KernelOp
from ..processes.parameters import units
from .priors import FREEDOM, GROUPING_SD, SPREAD_SHAPE, effect_prior
from .problem import Problem

pm = quiet_import("pymc")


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


def _log_parameter(name: str, prior: Any, unit: Any, problem: Problem) -> Any:
    """The parameter's logarithm for each group. `prior` holds centre, sd and spread."""
    specification, centre, sd, spread = problem.specification, prior[0], prior[1], prior[2]
    if specification.pooling == "partial":
        typical = pm.Normal(f"log_{name}_typical", centre, sd)
        pm.Deterministic(f"{name}_typical", unit * pt.exp(typical))
        if problem.priors.heavy_tails:
            scatter = pm.Gamma(f"{name}_spread", SPREAD_SHAPE, SPREAD_SHAPE / spread)
            expected = typical + _deviations(name, problem)
            return pm.StudentT(f"log_{name}", FREEDOM, mu=expected, sigma=scatter, dims="group")
        scatter = pm.HalfNormal(f"{name}_spread", spread)
        return pm.Normal(f"log_{name}", typical, scatter, dims="group")
    width = pt.sqrt(sd**2 + spread**2)
    if specification.shares(name):
        groups = pm.modelcontext(None).dim_lengths["group"]
        return pt.full((groups,), pm.Normal(f"log_{name}", centre, width))
    return pm.Normal(f"log_{name}", centre, width, dims="group")


def make_model(problem: Problem) -> Any:
    names, logs = problem.specification.names, {}
    with pm.Model(coords={"group": list(problem.design.groups)}) as model:
        priors = pm.Data("priors", problem.priors.table)
        scales = pm.Data("units", units(problem.design, problem.specification.parameters))
        for k, name in enumerate(names):
            logs[name] = _log_parameter(name, priors[k], scales[k], problem)
            pm.Deterministic(name, scales[k] * pt.exp(logs[name]), dims="group")
        for term in problem.terms:
            data = [
                pm.Data(f"{term.name}_{key}", array).astype(array.dtype.name)
                for key, array in term.arrays().items()
            ]
            theta = pt.stack([logs[name] for name in term.names], axis=1)
            pm.Potential(term.name, KernelOp(term.kernel)(theta, *data)[0], dims="group")
    # The priors are centred, which plain samplers start well in only near the mode.
    for k, name in enumerate(names):
        mode = (problem.pilot.groups.mode if problem.approximation else problem.start)[:, k]
        model.set_initval(
            model[f"log_{name}"], mode.mean() if problem.specification.shares(name) else mode
        )
    return model
