"""Sample `build_model`'s model with `pm.sample`, and name the draws as any other sampler's.

The algorithm is nutpie's NUTS (Hoffman and Gelman 2014). Its chains are threads, so a script needs
no `__main__` guard, and each starts at its own point, within 1 of the mode on the log scale.
"""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np
import xarray as xr

from .._arrays import Array, stream
from .._compat import group_of, nutpie_options, quiet_import
from .._errors import InputError, log, plural
from .._progress import shows_bars
from .._threads import thread_count
from ..data.limits import require_within
from ..model.graph import make_model
from ..model.hierarchy import Hyperparameters
from ..model.problem import Problem
from ..model.specification import Sampling
from .naming import DIMS, Sampled, name_draws

_TARGET_ACCEPTS = (0.9, 0.99)  # the second is for a rerun after divergences
_LONGEST = 4  # times the draws that are stored: the cap on a run


def named(problem: Problem, free: Mapping[str, Array], seed: int) -> xr.Dataset:
    """A fit's posterior, from draws (chain, draw, ...) of each of the model's free variables."""
    names, regression, prior = problem.specification.names, problem.regression, problem.hierarchy
    shape = *free[f"log_{names[0]}"].shape[:2], len(problem.design)
    logs = np.stack([np.broadcast_to(np.atleast_3d(free[f"log_{n}"]), shape) for n in names], -1)
    if not prior.pooled:
        return name_draws(problem, logs, prior.constants, seed, "pymc")
    coefficients = np.empty((*shape[:2], len(prior.centre)))
    coefficients[..., prior.typical] = np.stack([free[f"log_{n}_typical"] for n in names], -1)
    scales = [free[f"{name}_spread"] for name in names]
    if regression:
        for regressor, at in zip(regression.regressors, prior.effects, strict=True):
            coefficients[..., at] = free[f"log_{regressor.name}"]
        for k, grouping in enumerate(regression.groupings, len(names)):
            scales.append(sd := free[f"{grouping.name}_sd"])
            coefficients[..., prior.scale_of == k] = sd[..., None] * free[f"{grouping.name}_score"]
    hyperparameters = Hyperparameters(coefficients, np.stack(scales, -1))
    return name_draws(problem, logs, hyperparameters, seed, "pymc")


def statistics_of(sample_stats: xr.Dataset, shape: tuple[int, ...]) -> xr.Dataset:
    """The sampler's numbers that are shaped (chain, draw). `diverging` is always among them."""
    kept = {
        "lp" if name == "logp" else name: (DIMS, values.to_numpy())
        for name, values in sample_stats.data_vars.items()
        if values.dims == DIMS and values.dtype.kind in "fiub"
    }
    diverging = np.asarray(sample_stats.get("diverging", np.zeros(shape)), bool)
    kept["diverging"] = DIMS, diverging.reshape(*shape, -1).any(axis=-1)  # of any step method
    return xr.Dataset(kept, dict(zip(DIMS, map(np.arange, shape), strict=True)))


class _Interrupt(BaseException):
    """Ctrl-C, under a name that `pm.sample` does not catch."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """Make Ctrl-C raise KeyboardInterrupt. `pm.sample` would return the draws so far instead."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def handler(*arguments: Any) -> None:
        try:
            previous(*arguments)
        except KeyboardInterrupt:
            raise _Interrupt from None

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    except _Interrupt:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, previous)


def _run(
    model: Any, sampling: Sampling, target_accept: float, thin: int
) -> tuple[dict[str, Array], xr.Dataset]:
    """Every `thin`th draw (chain, draw, ...) of each free variable; and the statistics."""
    names, shape = [rv.name for rv in model.free_RVs], (sampling.chains, sampling.kept * thin)
    bar = shows_bars()
    try:
        with (
            _interruptible(),
            redirect_stdout(sys.stderr if bar else sys.stdout),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # none is used
            trace = quiet_import("pymc").sample(
                shape[1],
                tune=sampling.tune,
                chains=sampling.chains,
                random_seed=int(stream(sampling.seed, "pymc", thin).integers(2**30)),
                target_accept=target_accept,
                model=model,
                var_names=names,
                progressbar=bar,
                quiet=not bar,
                compute_convergence_checks=False,
                **nutpie_options(min(thread_count(), sampling.chains)),
            )
    except RuntimeError as error:
        raise InputError(
            f"pm.sample failed ({str(error).strip().splitlines()[0]}). Loosen any priors that you "
            "set, leave out extreme species with --exclude, or drop --sampler."
        ) from error
    posterior, every = (
        group_of(trace, "posterior"),
        statistics_of(group_of(trace, "sample_stats"), shape),
    )
    statistics = every.isel(draw=slice(None, None, thin)).assign_coords(draw=range(sampling.kept))
    # A divergence counts even if its draw is thinned away.
    diverging = every["diverging"].to_numpy().reshape(sampling.chains, -1, thin)
    statistics["diverging"] = DIMS, diverging.any(axis=-1)
    return {name: posterior[name].to_numpy()[:, ::thin].copy() for name in names}, statistics


def sample(problem: Problem, sampling: Sampling) -> Sampled:
    """Run the chains; and again, in smaller steps or for longer, where the user left that open."""
    model, thin = make_model(problem), 1
    target_accept = sampling.target_accept or _TARGET_ACCEPTS[0]
    while True:
        size = thin * sampling.kept * sampling.chains * problem.start.size
        require_within("draws", size, "The posterior")
        log.info("Compiling the PyMC model, and running its chains.")
        free, statistics = _run(model, sampling, target_accept, thin)
        divergences = int(statistics["diverging"].sum())
        sampled = Sampled(named(problem, free, sampling.seed), statistics)
        too_short = sampling.draws is None and not sampled.converged
        before = target_accept, thin
        if divergences and not sampling.target_accept and target_accept < _TARGET_ACCEPTS[1]:
            log.info(f"{plural(divergences, 'transition')} diverged; taking smaller steps.")
            target_accept = _TARGET_ACCEPTS[1]
        if too_short and thin < _LONGEST:
            log.info(f"The chains have not converged; running them {_LONGEST} times as long.")
            thin = _LONGEST
        if (target_accept, thin) == before:
            break
    statistics.attrs = {"target_accept": target_accept, "warmup": sampling.tune}
    statistics.attrs |= {"iterations": thin * sampling.kept, "capped": int(too_short)}
    return sampled
