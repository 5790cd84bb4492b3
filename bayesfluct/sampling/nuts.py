"""Run nutpie on the compiled model, and name what comes back."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .._arrays import Array
from .._compat import group_of, nutpie_model, quiet_import
from .._errors import InputError, log, plural
from .._threads import thread_count
from ..model.problem import Problem
from ..model.specification import Sampling
from .coordinates import make_coordinates
from .density import log_density, positions
from .naming import Sampled, name_draws

_TARGETS = (0.8, 0.95, 0.99)  # each is tried while transitions diverge
_STATISTICS = ("diverging", "depth", "n_steps", "step_size", "energy", "mean_tree_accept")
_WORTH_THREADS = 3e-4  # seconds a gradient; below, passing the GIL around costs more than it gains


def _cores(density: Any, size: int) -> int:
    """How many chains to run at once. The draws do not depend on it."""
    density(np.zeros(size))  # loads the compiled code here, where Ctrl-C and errors get through
    points, start = np.random.default_rng(0).normal(0, 1.2, (20, size)), time.perf_counter()
    for point in points:
        density(point)
    return thread_count() if time.perf_counter() - start > len(points) * _WORTH_THREADS else 1


def _run(model: Any, sampling: Sampling, target: float, cores: int, progress: bool) -> Any:
    """Unlike nutpie's blocking call, this never returns the part of a trace that Ctrl-C leaves."""
    sampler = quiet_import("nutpie").sample(
        model,
        draws=sampling.draws,
        tune=sampling.tune,
        chains=sampling.chains,
        cores=min(cores, sampling.chains),
        seed=sampling.seed % 2**64,
        target_accept=target,
        save_warmup=False,
        progress_bar=progress,
        blocking=False,
    )
    try:
        return sampler.wait()
    except RuntimeError as error:
        raise InputError(
            "The sampler found no point at which the model can be computed. Loosen any priors that "
            "you set, or give --pooling none and leave out extreme species with --exclude."
        ) from error
    except BaseException:
        sampler.cancel()
        raise


def _posterior(problem: Problem, flat: Array, seed: int) -> xr.Dataset:
    specification, count = problem.specification, len(problem.design)
    where, names = positions(specification, count), specification.names
    logs = flat[..., np.column_stack([np.broadcast_to(where[f"log_{n}"], count) for n in names])]
    typical = spread = None
    if specification.pooling == "partial":
        typical = flat[..., [where[f"log_{name}_typical"][0] for name in names]]
        spread = np.exp(flat[..., [where[f"{name}_spread_log__"][0] for name in names]])
    return name_draws(problem, logs, typical, spread, seed, "nutpie")


def run_chains(
    density: Callable[[Array], tuple[float, Array]],
    to_model: Callable[[Array], Array],
    size: int,
    sampling: Sampling,
    progress: bool,
) -> tuple[Array, xr.Dataset]:
    """Draws (chain, draw, variable) of a density that is near a standard normal; and statistics."""
    cores = _cores(density, size)
    model = nutpie_model(density, to_model, size)
    targets = (sampling.target_accept,) if sampling.target_accept else _TARGETS
    for target in targets:
        trace = _run(model, sampling, target, cores, progress)
        statistics = group_of(trace, "sample_stats")
        divergences = int(statistics["diverging"].sum())
        if not divergences or target == targets[-1]:
            if target != targets[0]:
                log.info(f"That run had {plural(divergences, 'divergence')}, and is the one kept.")
            break
        log.info(f"{plural(divergences, 'transition')} diverged; sampling again in smaller steps.")
        trace = None  # a large one should not be held through the next run
    kept = statistics[[*_STATISTICS, "logp"]].rename(logp="lp")
    kept.attrs = {"target_accept": target}
    return group_of(trace, "posterior")["flat"].to_numpy(), kept


def sample(problem: Problem, sampling: Sampling, progress: bool) -> Sampled:
    coordinates = make_coordinates(problem)
    density = coordinates.pull_back(log_density(problem))
    flat, kept = run_chains(density, coordinates.to_model, coordinates.size, sampling, progress)
    return Sampled(_posterior(problem, flat, sampling.seed), kept)
