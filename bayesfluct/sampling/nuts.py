"""Run nutpie's NUTS on a compiled density."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from .._compat import import_nutpie, nutpie_model, nutpie_trace
from .._errors import InputError, log, plural
from .._progress import TICK, stage
from .._threads import thread_count
from ..kernels.callbacks import Density
from ..model.specification import Sampling

_RATES = (0.8, 0.95, 0.99)  # of acceptance; each is tried while transitions diverge
_STATISTICS = ("diverging", "depth", "n_steps", "step_size", "energy", "mean_tree_accept", "logp")


class Target(NamedTuple):
    density: Density
    """Of coordinates z in which it is near a standard normal."""
    to_model: Callable[[Array], Array]
    """From z to as many variables."""


def _run(density: Density, sampling: Sampling, rate: float) -> Any:
    """Unlike nutpie's blocking call, this never returns the part of a trace that Ctrl-C leaves."""
    density.draws[0] = 0
    sampler = import_nutpie().sample(
        nutpie_model(density),
        draws=sampling.kept,
        tune=sampling.tune,
        chains=sampling.chains,
        cores=min(thread_count(), sampling.chains),
        seed=sampling.seed % 2**64,
        target_accept=rate,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        with stage("Running the chains") as progress:
            while True:
                with suppress(TimeoutError):
                    return sampler.wait(timeout=TICK)
                progress(density.draws[0] / (sampling.chains * (sampling.tune + sampling.kept)))
    except RuntimeError as error:
        raise InputError(
            "The sampler found no point at which the model can be computed. Loosen any priors that "
            "you set, or give --pooling none and leave out extreme species with --exclude."
        ) from error
    except BaseException:
        sampler.cancel()
        raise


def run_chains(target: Target, sampling: Sampling) -> tuple[Array, xr.Dataset]:
    """Draws of the model's variables, shaped (chain, draw, variable); and their statistics."""
    rates = (sampling.target_accept,) if sampling.target_accept else _RATES
    for rate in rates:
        draws, found = nutpie_trace(
            _run(target.density, sampling, rate), sampling.kept, _STATISTICS
        )
        divergences = int(found["diverging"].sum())
        if not divergences or rate == rates[-1]:
            if rate != rates[0]:
                log.info(f"That run had {plural(divergences, 'divergence')}, and is the one kept.")
            break
        log.info(f"{plural(divergences, 'transition')} diverged; sampling again in smaller steps.")
        draws = np.empty(0)  # a large trace should not be held through the next run
    for z in draws.reshape(-1, draws.shape[-1]):
        z[:] = target.to_model(z)
    coords = {"chain": np.arange(sampling.chains), "draw": np.arange(sampling.kept)}
    statistics = {name: (tuple(coords), values) for name, values in found.items()}
    return draws, xr.Dataset(statistics, coords, {"target_accept": rate}).rename(logp="lp")
