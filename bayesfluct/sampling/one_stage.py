"""Sample all of a model's variables at once, by NUTS. It suits likelihoods that are near normal."""

import numpy as np
import xarray as xr

from .._errors import log
from ..model.problem import Problem
from ..model.specification import Sampling
from .coordinates import whitened
from .density import positions
from .diagnostics import convergence
from .naming import Sampled, name_draws
from .nuts import Target, run_chains

_LENGTHENING, _MOST_THINNING = 4, 16  # each run over the one before, and the last over the first
_MOST_FAILING = 1 / 200  # of groups: among thousands, some fail by chance


def _run(problem: Problem, target: Target, sampling: Sampling, thin: int, rate: float) -> Sampled:
    """One run of `run_chains`, with its draws named."""
    flat, statistics = run_chains(target, sampling, thin, rate)
    specification, count = problem.specification, len(problem.design)
    where, names = positions(specification, count), specification.names
    logs = flat[..., np.column_stack([np.broadcast_to(where[f"log_{n}"], count) for n in names])]
    typical = spread = None
    if specification.pooling == "partial":
        typical = flat[..., [where[f"log_{name}_typical"][0] for name in names]]
        spread = np.exp(flat[..., [where[f"{name}_spread_log__"][0] for name in names]])
    del flat  # it can take a gigabyte
    return Sampled(name_draws(problem, logs, typical, spread, sampling.seed, "nutpie"), statistics)


def _converged(posterior: xr.Dataset) -> bool:
    """Whether every hyperparameter has converged, and all parameters of nearly every group."""
    failing = np.zeros(posterior.sizes["group"], bool)
    for variable in sorted(posterior.values(), key=lambda variable: variable.size):
        passed = convergence(np.atleast_3d(variable.to_numpy())).passed
        failing |= ~passed  # a hyperparameter counts against every group
        if failing.mean() > _MOST_FAILING:
            return False
    return True


def sample(problem: Problem, sampling: Sampling) -> Sampled:
    """The posterior's draws, `sampling.kept` in each chain, and the sampler's statistics.

    Unless `sampling.draws` is given, chains that have not converged are run again for longer, and
    thinned. A divergence ends that, since length does not cure it.
    """
    target, rate, thin = whitened(problem), 0.0, 1
    while True:
        sampled = _run(problem, target, sampling, thin, rate)
        statistics = sampled.statistics
        done = sampling.draws or statistics["diverging"].any() or _converged(sampled.posterior)
        if done or thin >= _MOST_THINNING:
            statistics.attrs["capped"] = int(not done)
            return sampled
        log.info(
            f"The chains have not converged in {thin * sampling.kept:,} iterations; sampling again "
            f"for longer, up to {_MOST_THINNING * sampling.kept:,}."
        )
        rate, thin = statistics.attrs["target_accept"], thin * _LENGTHENING
        del sampled  # a large trace should not be held through the next run
