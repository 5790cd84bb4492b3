"""Sample all of a model's variables at once, by NUTS. It suits likelihoods that are near normal."""

from functools import partial

import numpy as np

from ..model.hierarchy import Hyperparameters
from ..model.problem import Problem
from ..model.specification import Sampling
from .coordinates import whitened
from .density import positions
from .naming import Sampled, name_draws, natural_draws
from .nuts import Target, run_chains
from .reruns import until_converged

_RATES, _MOST_THINNING = (0.8, 0.95, 0.99), 16


def _run(problem: Problem, target: Target, sampling: Sampling, rate: float, thin: int) -> Sampled:
    """One run of `run_chains`, with its draws named."""
    flat, statistics = run_chains(target, sampling, rate, thin)
    specification, count = problem.specification, len(problem.design)
    where, names = positions(specification, count), specification.names
    logs = flat[..., np.column_stack([np.broadcast_to(where[f"log_{n}"], count) for n in names])]
    hyperparameters = problem.hierarchy.constants
    if specification.pooling == "partial":
        typical = flat[..., [where[f"log_{name}_typical"][0] for name in names]]
        spread = np.exp(flat[..., [where[f"{name}_spread_log__"][0] for name in names]])
        hyperparameters = Hyperparameters(typical, spread)
    del flat  # it can take a gigabyte
    natural = natural_draws(problem, logs)
    posterior = name_draws(problem, natural, hyperparameters, sampling.seed, "nutpie")
    return Sampled(posterior, statistics)


def sample(problem: Problem, sampling: Sampling) -> Sampled:
    """The posterior's draws, `sampling.kept` in each chain, and the sampler's statistics."""
    run = partial(_run, problem, whitened(problem), sampling)
    return until_converged(run, sampling, _RATES, _MOST_THINNING)
