"""`from_pymc`: a `Fit` of draws that the user made with PyMC."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._arrays import Array
from .._compat import group_of
from .._errors import InputError, listing, log
from ..model.origin import FINGERPRINT, Origin, digest, origin_of, roles_in
from ..model.screening import absurdly_slow
from ..model.specification import Sampling
from ..sampling.diagnostics import convergence
from ..sampling.naming import Sampled, name_pymc_draws, statistics_of
from .fit import Fit
from .fitting import finished

_APPROXIMATIONS = ("_spans", "_frames", "_terms", "_basis")
"""The data that hold a term's polynomials, which need not be the same on another machine."""
_FEWEST = 10  # draws or tuning steps that `Sampling` takes
_SAMPLE_AGAIN = "Give the model that was sampled, or sample this one."


def _groups(idata: Any) -> dict[str, xr.Dataset]:
    """The groups of a DataTree or an InferenceData, by name."""
    if isinstance(idata, xr.DataTree):
        names = list(idata.children)
    elif type(idata).__name__ == "InferenceData":
        names = idata.groups()
    else:
        raise InputError(
            "idata must be all that pm.sample returned, a DataTree or an InferenceData, not a "
            f"{type(idata).__name__}. Open a saved one with arviz.from_netcdf."
        )
    groups = {name: group_of(idata, name) for name in names}
    if not {"chain", "draw"} <= set(groups.get("posterior", xr.Dataset()).dims):
        raise InputError(
            "idata has no posterior with chains and draws. Give the result of pm.sample; for "
            "draws from the prior, use bf.prior_predictive."
        )
    if groups["posterior"].sizes["draw"] < _FEWEST:
        raise InputError(f"A fit needs at least {_FEWEST} draws in each chain. Sample more.")
    return groups


def _require_same_likelihood(model: Any, origin: Origin) -> None:
    """Only free variables may be fixed or replaced, since a fit computes all else from them."""
    roles = roles_in(model)
    for name, built_as in origin.roles.items():
        if name not in roles:
            raise InputError(
                f"The model has lost its variable {name!r}, which a fit needs. Keep all that "
                "bf.build_model made; give pm.do prune_vars=False."
            )
        if built_as == "data":
            if roles[name] != "data" or digest(model[name].eval()) != origin.digests[name]:
                raise InputError(
                    f"The model's data {name!r} were changed after it was built, so the draws are "
                    "not of its table and priors. Give bf.build_model the new table or priors=, "
                    "and sample that model."
                )
        elif built_as != "free" and roles[name] != built_as:
            free = [key for key, role in origin.roles.items() if role == "free"]
            raise InputError(
                f"The model's {name!r} was replaced, but only a free variable can be. Give pm.do "
                f"or pm.observe one of {listing(free, 12)}."
            )


def _require_draws_of(model: Any, origin: Origin, groups: dict[str, xr.Dataset]) -> None:
    """Refuse draws whose stored data or variables show that they are of another model."""
    constants, roles = groups.get("constant_data", xr.Dataset()), roles_in(model)
    if FINGERPRINT not in constants:
        raise InputError(
            "idata's constant_data does not show that it was drawn from this model. Give all that "
            "pm.sample returned for it, with every group."
        )
    for name in (FINGERPRINT, *(name for name in origin.roles if roles[name] == "data")):
        if name.endswith(_APPROXIMATIONS) or name not in constants:
            continue
        stored, built = constants[name].to_numpy().ravel(), model[name].eval().ravel()
        if stored.shape != built.shape or not np.allclose(stored, built, 1e-6, 0, equal_nan=True):
            raise InputError(
                f"These draws are of another table or model: their {name!r} differs. "
                f"{_SAMPLE_AGAIN} To build it again, give bf.build_model the same table, "
                "arguments and seed."
            )
    posterior, observed = groups["posterior"], set(groups.get("observed_data", ()))
    differing = observed ^ {name for name, role in roles.items() if role == "observed"}
    differing |= {name for name in posterior if roles.get(str(name)) in ("data", "observed")}
    if differing:
        raise InputError(
            f"The model and these draws disagree on whether {listing(sorted(map(str, differing)))} "
            f"is observed or fixed. {_SAMPLE_AGAIN}"
        )
    computed = {name for name, role in origin.roles.items() if role == "free"}
    missing = [
        name
        for name, role in roles.items()
        if (role == "free" or (role == "deterministic" and name in computed))
        and name not in posterior
    ]
    if missing:
        raise InputError(
            f"The posterior lacks {listing(missing)}. Sample the model as it now stands, and leave "
            "out var_names= or list every free variable in it."
        )


def _draws_of(name: str, model: Any, posterior: xr.Dataset) -> Array:
    """A variable's draws (chain, draw, ...), in the model's order. A fixed value is repeated."""
    variable, shape = model[name], (posterior.sizes["chain"], posterior.sizes["draw"])
    if name not in posterior:
        value = np.asarray(model.rvs_to_values.get(variable, variable).eval(), float)
        return np.tile(value, (*shape, *[1] * value.ndim))
    draws = posterior[name].transpose("chain", "draw", ...)
    for dim in set(draws.dims[2:]) & set(model.coords):
        labels = list(model.coords[dim])
        if sorted(draws[dim].to_numpy().tolist()) != sorted(labels):
            raise InputError(
                f"The draws of {name!r} do not have the model's {dim} labels. Give them all; "
                "select only chains and draws."
            )
        draws = draws.sel({dim: labels})
    if not np.isfinite(draws).all():
        raise InputError(
            f"Some draws of {name!r} are not finite, as after an interrupted run. Sample again."
        )
    return np.array(draws, float)


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """A copy that netCDF can hold: no attributes, and text in place of Python objects."""

    def plain(array: xr.DataArray) -> tuple[Any, Array]:
        values = np.array(array)
        if values.dtype.kind == "O":
            values = np.reshape([str(value) for value in values.flat], values.shape)
        return [*map(escaped, array.dims)], values

    def escaped(name: object) -> str:
        return str(name).replace("/", "%2F")  # HDF5 takes a slash for a path

    variables, coords = (
        {escaped(name): plain(array) for name, array in arrays.items()}
        for arrays in (dataset.data_vars, dataset.coords)
    )
    return xr.Dataset(variables, coords)


def _additions(origin: Origin, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The user's variables in each group of the trace, but for samplers' transformed copies."""
    additions = {}
    for group, dataset in groups.items():
        names = [n for n in map(str, dataset) if n not in origin.roles and not n.endswith("__")]
        if names and "sample_stats" not in group and not group.startswith("warmup"):
            additions[group] = dataset[names]
    return additions


def _notices(changes: list[str], added_free: dict[str, Array], slow: dict[str, Array]) -> list[str]:
    notices = [f"Not to be trusted: {listing(names)}; {why}." for why, names in slow.items()]
    if changes:
        notices.append(
            f"The model was extended in PyMC, where {listing(changes, 12)} were added or replaced. "
            "The estimates include that. The priors and methods described here, and forecasts for "
            "new series, are those of the model as it was built."
        )
    unconverged = [
        name
        for name, draws in added_free.items()
        if not convergence(draws.reshape(*draws.shape[:2], -1).astype(float)).passed.all()
    ]
    if unconverged:
        notices.append(f"The added {listing(unconverged)} did not converge. Sample more draws.")
    return notices


def require_unextended(fit: Fit, advice: str) -> None:
    """Refuse to fit again what only the user's own PyMC model could."""
    if changes := json.loads(fit.idata.attrs.get("extended", "[]")):
        raise InputError(
            f"This fit's model was extended in PyMC with {listing(changes)}, which a refit would "
            f"leave out. {advice}"
        )


def from_pymc(model: Any, idata: Any) -> Fit:
    """Make a `Fit` of your own draws from a model that began as `build_model`'s.

    You may add priors, Potentials, Deterministics, observed variables and dimensions; copy the
    model; and fix or replace its free variables with `pm.do` or `pm.observe`. Its data must stay
    as they were built. Checks, scores and forecasts are of the table alone, given these draws.
    `thinning` and `backtest` refuse an extended fit, since they would refit without your changes.

    Parameters
    ----------
    model : pymc.Model
        As it stood when it was sampled. A Potential leaves no mark in `idata`, so one that was
        added afterwards cannot be detected.
    idata : xarray.DataTree or arviz.InferenceData
        What `pm.sample` returned. It may have been thinned, or saved and opened again.

    Returns
    -------
    Fit
        Its `idata` has the usual groups. Your variables are in `added_posterior`,
        `added_observed_data` and so on, and are saved with the rest.

    Examples
    --------
    >>> with bf.build_model(data, seed=1) as model:
    ...     pm.Normal("assay", model["log_enr"], 0.2, observed=measured, dims="group")
    ...     idata = pm.sample()
    >>> bf.from_pymc(model, idata).summary()
    """
    origin, groups = origin_of(model), _groups(idata)
    _require_same_likelihood(model, origin)
    _require_draws_of(model, origin, groups)
    trace, roles, problem = groups["posterior"], roles_in(model), origin.problem
    shape = trace.sizes["chain"], trace.sizes["draw"]
    free = {n: _draws_of(n, model, trace) for n, role in origin.roles.items() if role == "free"}
    sample_stats = groups.get("sample_stats", xr.Dataset())
    if "draw" in sample_stats.dims:  # the user may have thinned the posterior alone
        sample_stats = sample_stats.sel(chain=trace["chain"], draw=trace["draw"])
    posterior = name_pymc_draws(problem, free, origin.seed)
    sampled = Sampled(posterior, statistics_of(sample_stats, shape))

    # Deterministics and data alone leave the posterior as it was.
    changes = [
        name
        for name, role in roles.items()
        if role != origin.roles.get(name)
        and (name in origin.roles or role not in ("deterministic", "data"))
    ]
    added_free = {
        name: trace[name].transpose("chain", "draw", ...).to_numpy()
        for name in changes
        if roles[name] == "free"
    }
    slow = {}
    if "tau" in sampled.posterior:
        tau = sampled.posterior["tau"].median(("chain", "draw")).to_numpy()
        slow = absurdly_slow(problem.design, tau)
    notices = _notices(changes, added_free, slow)
    for notice in notices:
        log.warning(notice)

    tune = max(int(trace.attrs.get("tuning_steps", Sampling.tune)), _FEWEST)
    sampling = Sampling(shape[1], tune, shape[0], origin.seed, sampler="pymc")
    fit = finished(origin.data, problem, sampling, sampled, notices)
    fit.idata.attrs |= {"command": "bf.from_pymc(model, idata)", "extended": json.dumps(changes)}
    for group, dataset in _additions(origin, groups).items():
        if group == "posterior":
            dataset = dataset.assign_coords(chain=range(shape[0]), draw=range(shape[1]))
        fit.idata[f"added_{group}"] = _storable(dataset)
    return fit
