"""Metropolis-within-Gibbs, for likelihoods with flat sides and for formulas for ENR and τ.

`run` starts the chains and decides when to stop, and `chains` has the steps of one iteration.
docs/sampler.md describes the whole.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..._errors import InputError, listing, log
from ..._memory import return_freed_memory
from ..._progress import LONG_STAGE, stage
from ...likelihoods.terms import Term
from ...model.hierarchy import Hierarchy, Hyperparameters
from ...model.problem import Problem
from ...model.specification import KEPT_DRAWS, Sampling, Specification
from ..naming import DIMS, Sampled, name_draws, natural_draws
from .run import Incomputable, run_chains
from .target import Target


def _blocks(specification: Specification, prior: Hierarchy, terms: Sequence[Term]) -> list[Target]:
    """The parameters that all groups share, and those of each group; whichever there are."""
    names, centre = specification.names, prior.centre[prior.typical]
    shared = np.array([*map(specification.shares, names)])
    return [
        Target(terms, names, centre, np.flatnonzero(shared == kind), kind)
        for kind in sorted(set(shared.tolist()))
    ]


def sample(problem: Problem, sampling: Sampling) -> Sampled:
    """The posterior's draws, `sampling.kept` in each chain, and how long the chains ran."""
    if sampling.target_accept:
        log.warning("This model is not sampled by NUTS, so --target-accept has no effect.")
    prior, likelihood = problem.hierarchy, problem.specification.observation
    blocks = _blocks(problem.specification, prior, problem.terms)
    if len(blocks) == 1 and likelihood.coordinates:
        blocks[0].coordinates = likelihood.coordinates
    guess = problem.pilot.groups.mode if problem.approximation else problem.start
    return_freed_memory()
    with stage("Running the chains", LONG_STAGE) as progress:
        units = np.array([*problem.units.values()])
        try:
            (theta, shared), lengths = run_chains(prior, blocks, guess, sampling, units, progress)
        except Incomputable as error:
            lost = listing([*compress(problem.design.groups, error.args[0])])
            raise InputError(
                f"The model cannot be computed for {lost}, whose values change too much. Check "
                "them for errors, or leave those species out with --exclude."
            ) from None
        return_freed_memory()
        natural = natural_draws(problem, theta)
        del theta
        return_freed_memory()
        posterior = name_draws(problem, natural, shared, sampling.seed, "bayesfluct")
    # Nothing can diverge here, but ArviZ's plots ask.
    diverging = {"diverging": (DIMS, np.zeros((sampling.chains, sampling.kept), bool))}
    return Sampled(posterior, xr.Dataset(diverging, {k: posterior[k] for k in DIMS}, lengths))


def sample_prior(
    specification: Specification, prior: Hierarchy, factors: list[Term], draws: int, seed: int
) -> tuple[Array, Hyperparameters]:
    """As `hierarchy.draw_prior`, where `factors` in each group's prior leave no direct way."""
    sampling = Sampling(max(draws, KEPT_DRAWS), seed=seed)
    guess = np.tile(prior.centre[prior.typical], (len(prior.entries), 1))
    (theta, shared), _ = run_chains(prior, _blocks(specification, prior, factors), guess, sampling)
    chosen = np.divmod(np.arange(draws) * sampling.chains * sampling.kept // draws, sampling.kept)
    return theta[chosen].astype(float), Hyperparameters(*(values[chosen] for values in shared))
