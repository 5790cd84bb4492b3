"""`simulate`: any of the models, as `Abundances`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._arrays import Array, resolve_seed
from .._errors import InputError, log, require_choice, require_positive, require_whole
from ..data.abundances import Abundances
from ..data.limits import require_within
from ..data.matrix import compressed, whole_numbers
from ..processes import PROCESSES
from ..processes.reads import sample_counts
from . import gompertz, interacting, lattices
from .independent import independent
from .plan import Outcome, Plan
from .treatments import with_covariates


def _models() -> dict[str, Callable[..., Outcome]]:
    return {
        **{name: partial(independent, p.simulator) for name, p in PROCESSES.items() if p.simulator},
        "glv": interacting.glv,
        "slrm-interacting": interacting.linear,
        "gompertz-interacting": gompertz.linked,
        "neutral": lattices.neutral,
        "soi": lattices.soi,
    }


def _times(times: Any) -> Array:
    if np.ndim(times) == 0:
        require_whole("times", times)
        require_within("dense", times, "The simulation")
        return np.arange(times, dtype=float)
    moments = np.asarray(times, dtype=float)
    if moments.ndim > 1 or not (np.isfinite(moments).all() and (np.diff(moments) > 0).all()):
        raise InputError("times must be a count, or finite numbers in increasing order.")
    require_whole("The number of times", len(moments))
    return moments


def _reads(outcome: Outcome, depth: Any, dispersion: float | None, plan: Plan) -> Any:
    values = outcome.values
    try:
        depths = np.broadcast_to(np.asarray(depth, dtype=float), values.shape[:2])
    except ValueError:
        raise InputError("depth must be a number, or one number for each time.") from None
    require_positive("depth", float(depths.min()))
    if dispersion is not None:
        require_positive("overdispersion", dispersion)
    if not outcome.shares:
        values = values / np.maximum(values.sum(axis=-1, keepdims=True), 1e-300)
    return sample_counts(plan.rng("reads"), values * depths[..., None], dispersion), depths


def _empty_table(plan: Plan, process: str) -> Abundances:
    count, samples = plan.communities, plan.communities * len(plan.times)
    names = np.array([f"species_{k + 1}" for k in range(plan.species)], dtype=object)
    homes = [f"community_{k + 1}" for k in range(count)] if count > 1 else ["all"]
    return Abundances(
        matrix=sparse.csc_array((samples, plan.species)),
        species=names,
        communities=np.array(homes, dtype=object),
        sample_community=np.repeat(np.arange(count), len(plan.times)),
        sample_time=np.tile(plan.times, count),
        sample_total=np.ones(samples),
        member=np.ones((count, plan.species), bool),
        labels=names,
        source=f"simulated {process} (seed {plan.seed})",
        layout="simulated",
    )


def simulate(
    process: str = "slrm",
    *,
    species: int | None = None,
    times: Any = 300,
    communities: int = 1,
    depth: Any = None,
    overdispersion: float | None = None,
    rounding: bool = False,
    covariates: Any = None,
    events: Any = None,
    seed: int | None = None,
    **parameters: Any,
) -> Abundances:
    """Simulate communities. The result goes into `fit` or `describe` as it is.

    A seed gives the same data on any number of threads. The parameters used are in `.truth`.

    Parameters
    ----------
    process : str
        'slrm', 'slm' or 'gompertz' for independent species; or 'glv', 'slrm-interacting',
        'gompertz-interacting', 'neutral' or 'soi'.
    species : int, optional
        By default as many as an array among `parameters` has entries, or else 20.
    times : int or array of float
        That many samples at 0, 1, 2, ..., or the times themselves.
    communities : int
        Independent runs with the same parameters.
    depth : float or array, optional
        Read sampling: counts are Poisson, with mean depth × relative abundance.
    overdispersion : float, optional
        With `depth`: counts have the variance μ + overdispersion × μ².
    rounding : bool
        Round abundances to whole numbers.
    covariates : mapping, optional
        Numbers or categories: one for each time, one for each community, or (community, time).
    events : DataFrame, path or rows, optional
        As for `read`, such as ``[('drug', 100, 107)]``.
    seed : int, optional
    **parameters
        For the first three: `enr`, `tau` and `mean`, each a number or one for each species, and
        random where left out; and the state-space model's `noise` and `drift`, by default none.
        `effects` gives fold changes by term, as `bayesfluct.effects` names them: ``{'drug': 0.1,
        'tau': {'arm[b]': 2, '(1|community)': 0.3}}``, in which the last is an sd.
        docs/methods/simulation.md lists those of the other models.

    Examples
    --------
    >>> data = simulate("slrm", enr=[1, 2, 4], tau=10, times=200, seed=1)
    """
    models = _models()
    require_choice("process", process, models)
    for name in parameters:
        known = list(inspect.signature(models[process]).parameters)[1:]
        require_choice(f"parameter of {process} called", name, known)
    if species is None:
        folds = parameters["effects"] if isinstance(parameters.get("effects"), Mapping) else {}
        species = max(
            (len(x) for x in (*parameters.values(), *folds.values()) if np.ndim(x)), default=20
        )
    require_whole("species", species)
    require_whole("communities", communities)
    if overdispersion is not None and depth is None:
        raise InputError("overdispersion describes read sampling, so it needs a depth.")
    plan = Plan(species, _times(times), communities, resolve_seed(seed))
    require_within("dense", species * len(plan.times) * communities, "The simulation")

    table = with_covariates(_empty_table(plan, process), plan, covariates, events)
    outcome = models[process](replace(plan, table=table), **parameters)
    values, totals = outcome.values, np.ones(outcome.values.shape[:2])
    if depth is not None:
        values, totals = _reads(outcome, depth, overdispersion, plan)
    if rounding:
        values = np.round(values)
    truth = {"species": table.species, **outcome.truth}
    if outcome.interactions is not None and outcome.interactions.any():
        named = enumerate(table.species)
        truth |= {f"effect_of_{name}": outcome.interactions[:, k] for k, name in named}
    for notice in plan.notices:
        log.warning(notice)
    return replace(
        table,
        matrix=compressed(values.reshape(-1, species)),
        sample_total=totals.ravel().copy(),
        relative=depth is not None,
        counts=whole_numbers(values),
        notices=tuple(plan.notices),
        truth=pd.DataFrame(truth),
    )
