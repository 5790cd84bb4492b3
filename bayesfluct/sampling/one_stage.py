"""Sample all of a model's variables at once, by NUTS. It suits likelihoods that are near normal."""

import numpy as np

from ..model.problem import Problem
from ..model.specification import Sampling
from .coordinates import whitened
from .density import positions
from .naming import Sampled, name_draws
from .nuts import run_chains


def sample(problem: Problem, sampling: Sampling) -> Sampled:
    flat, statistics = run_chains(whitened(problem), sampling)
    specification, count = problem.specification, len(problem.design)
    where, names = positions(specification, count), specification.names
    logs = flat[..., np.column_stack([np.broadcast_to(where[f"log_{n}"], count) for n in names])]
    typical = spread = None
    if specification.pooling == "partial":
        typical = flat[..., [where[f"log_{name}_typical"][0] for name in names]]
        spread = np.exp(flat[..., [where[f"{name}_spread_log__"][0] for name in names]])
    del flat  # it can take a gigabyte
    return Sampled(name_draws(problem, logs, typical, spread, sampling.seed, "nutpie"), statistics)
