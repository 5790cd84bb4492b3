"""Sample all of a model's variables at once, by NUTS. It suits likelihoods that are near normal."""

import numpy as np

from .._errors import log
from ..model.hierarchy import Hyperparameters
from ..model.problem import Problem
from ..model.specification import Sampling
from .coordinates import whitened
from .density import positions
from .naming import Sampled, name_draws
from .nuts import Target, run_chains

_LENGTHENING, _MOST_THINNING = 4, 16  # each run over the one before, and the last over the first


def _run(problem: Problem, target: Target, sampling: Sampling, thin: int, rate: float) -> Sampled:
    """One run of `run_chains`, with its draws named."""
    flat, statistics = run_chains(target, sampling, thin, rate)
    specification, count = problem.specification, len(problem.design)
    where, names = positions(specification, count), specification.names
    logs = flat[..., np.column_stack([np.broadcast_to(where[f"log_{n}"], count) for n in names])]
    hyperparameters = problem.hierarchy.constants
    if specification.pooling == "partial":
        typical = flat[..., [where[f"log_{name}_typical"][0] for name in names]]
        spread = np.exp(flat[..., [where[f"{name}_spread_log__"][0] for name in names]])
        hyperparameters = Hyperparameters(typical, spread)
    del flat  # it can take a gigabyte
    return Sampled(name_draws(problem, logs, hyperparameters, sampling.seed, "nutpie"), statistics)


def sample(problem: Problem, sampling: Sampling) -> Sampled:
    """The posterior's draws, `sampling.kept` in each chain, and the sampler's statistics.

    Unless `sampling.draws` is given, chains that have not converged are run again for longer, and
    thinned. A divergence ends that, since length does not cure it.
    """
    target, rate, thin = whitened(problem), 0.0, 1
    while True:
        sampled = _run(problem, target, sampling, thin, rate)
        statistics = sampled.statistics
        done = sampling.draws or statistics["diverging"].any() or sampled.converged
        if done or thin >= _MOST_THINNING:
            statistics.attrs["capped"] = int(not done)
            return sampled
        log.info(
            f"The chains have not converged in {thin * sampling.kept:,} iterations; sampling again "
            f"for longer, up to {_MOST_THINNING * sampling.kept:,}."
        )
        rate, thin = statistics.attrs["target_accept"], thin * _LENGTHENING
        del sampled  # a large trace should not be held through the next run
