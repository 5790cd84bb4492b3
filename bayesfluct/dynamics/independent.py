"""Communities of species that do not interact: the SLRM and the SLM."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import require_positive
from .._threads import in_threads
from .kernels import Simulator
from .setting import Outcome, Setting


def species_parameters(setting: Setting, enr: Any, tau: Any, mean: Any) -> dict[str, Array]:
    """Where not given: ENR around 2, τ around 8 intervals, and log-normal means that sum to 1."""
    means = setting.scattered("mean", mean, 1.0, 1.0)
    return {
        "enr": setting.scattered("enr", enr, 2.0, 0.4),
        "tau": setting.scattered("tau", tau, 8 * setting.interval, 0.6),
        "mean": means / means.sum() if mean is None else means,
    }


def independent(
    simulator: Simulator,
    setting: Setting,
    enr: Any = None,
    tau: Any = None,
    mean: Any = None,
    step: float = 1.0,
) -> Outcome:
    require_positive("step", step)
    truth = species_parameters(setting, enr, tau, mean)
    parameters = np.column_stack(list(truth.values()))
    lags = np.diff(setting.times, prepend=-np.inf)
    block = max(1, 20_000 // (len(lags) * setting.communities))

    def run(first: int) -> Array:
        own = parameters[first : first + block]
        paths = simulator(
            np.broadcast_to(own, (setting.communities, *own.shape)),
            np.arange(len(own) + 1) * len(lags),
            np.tile(lags, len(own)),
            setting.rng("paths", first),
            step=step,
        )
        return paths.reshape(setting.communities, len(own), len(lags))

    values = np.concatenate(list(in_threads(run, range(0, setting.species, block))), axis=1)
    return Outcome(values.transpose(0, 2, 1), truth, shares=True)
