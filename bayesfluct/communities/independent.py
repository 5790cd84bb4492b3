"""Communities of species that do not interact, each following one of the processes."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import require_positive
from .._threads import in_threads
from ..kernels.loops import Simulator
from ..processes.drifting import unit_levels
from .plan import Outcome, Plan
from .treatments import Treatments


def species_parameters(plan: Plan, enr: Any, tau: Any, mean: Any) -> dict[str, Array]:
    """Where not given: ENR around 2, τ around 8 intervals, and log-normal means that sum to 1."""
    means = plan.scattered("mean", mean, 1.0, 1.0)
    return {
        "enr": plan.scattered("enr", enr, 2.0, 0.4),
        "tau": plan.scattered("tau", tau, 8 * plan.interval, 0.6),
        "mean": means / means.sum() if mean is None else means,
    }


def drifted_and_measured(values: Array, plan: Plan, noise: Any, drift: Any) -> dict[str, Array]:
    """Changes `values` (community, species, time) in place, and returns the sds that it used."""
    truth, lags = {}, np.diff(plan.times, prepend=-np.inf)
    if drift is not None:
        truth["drift"] = plan.each("drift", drift, 0)
        offsets, every = np.arange(plan.species + 1) * len(lags), np.tile(lags, plan.species)
        drifts = np.tile(truth["drift"].repeat(len(lags)), (plan.communities, 1))
        values *= unit_levels(drifts, offsets, every, plan.rng("levels")).reshape(values.shape)
    if noise is not None:
        truth["noise"] = plan.each("noise", noise, 0)
        values *= np.exp(truth["noise"][:, None] * plan.rng("noise").standard_normal(values.shape))
    return truth


def independent(
    simulator: Simulator,
    plan: Plan,
    enr: Any = None,
    tau: Any = None,
    mean: Any = None,
    step: float = 1.0,
    noise: Any = None,
    drift: Any = None,
    effects: Any = None,
) -> Outcome:
    require_positive("step", step)
    truth = species_parameters(plan, enr, tau, mean)
    treatments = Treatments.of(plan, {} if effects is None else effects)
    factors = np.stack(np.broadcast_arrays(*map(treatments.factors, ("enr", "tau")), 1.0), axis=-1)
    parameters = np.column_stack(list(truth.values())) * factors
    lags = np.diff(plan.times, prepend=-np.inf)
    block = max(1, 20_000 // (len(lags) * plan.communities))

    def run(first: int) -> Array:
        own = parameters[:, first : first + block]
        paths = simulator(
            own,
            np.arange(own.shape[1] + 1) * len(lags),
            np.tile(lags, own.shape[1]),
            plan.rng("paths", first),
            step=step,
        )
        return paths.reshape(plan.communities, -1, len(lags))

    values = np.concatenate(list(in_threads(run, range(0, plan.species, block))), axis=1)
    values *= np.exp(treatments.moved(parameters[..., 1]))
    truth |= drifted_and_measured(values, plan, noise, drift)
    return Outcome(values.transpose(0, 2, 1), truth | treatments.truth(), shares=True)
