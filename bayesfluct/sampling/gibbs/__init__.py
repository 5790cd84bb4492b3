"""Metropolis-within-Gibbs, for likelihoods with flat sides and for formulas for ENR and τ.

`run` starts the chains and decides when to stop, and `chains` has the steps of one iteration.
docs/methods/sampler.md describes the whole.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..._errors import InputError, listing, log
from ..._memory import return_freed_memory
from ..._progress import LONG_STAGE, stage
from ...likelihoods.community.links import FREE
from ...likelihoods.terms import Term
from ...model.hierarchy import Hierarchy, Hyperparameters
from ...model.problem import Problem
from ...model.specification import KEPT_DRAWS, Sampling, Specification
from ..naming import DIMS, CommunityDraws, LinkEvidence, Sampled, name_draws, natural_draws
from .decoys import log_odds
from .laggards import leaders
from .run import Incomputable, Judged, Run, judged_as_sampled, run_chains
from .target import Target
from .whole import judged_whole, whole_draws

_RERUN = 200  # iterations of warm-up, and after it, in the run with more factors


def _blocks(specification: Specification, prior: Hierarchy, terms: Sequence[Term]) -> list[Target]:
    """The likelihood's blocks, each split into each group's own parameters and the shared ones."""
    names, centre = specification.names, prior.centre[prior.typical]
    shared, sizes = np.array([*map(specification.shares, names)]), specification.observation.blocks
    return [
        Target(terms, names, centre, block[shared[block] == kind], kind)
        for block in np.split(np.arange(len(names)), np.cumsum(sizes)[:-1])
        for kind in sorted(set(shared[block].tolist()))
    ]


def _run(problem: Problem, sampling: Sampling, progress: Callable[..., None]) -> Run:
    prior, likelihood = problem.hierarchy, problem.specification.observation
    blocks = _blocks(problem.specification, prior, problem.terms)
    if len(blocks) == len(likelihood.blocks):
        for block, coordinates in zip(
            blocks, likelihood.coordinates_of(problem.design), strict=True
        ):
            block.coordinates = coordinates or block.coordinates
    guess = problem.pilot.groups.mode if problem.approximation else problem.start
    judged: Judged = judged_as_sampled(prior, np.array([*problem.units.values()]))
    leading = None
    if problem.community:
        judged, leading = partial(judged_whole, problem), partial(leaders, problem)
    try:
        return run_chains(
            prior, blocks, guess, sampling, judged, progress, problem.community, leading
        )
    except Incomputable as error:
        lost = listing([*compress(problem.design.groups, error.args[0])])
        raise InputError(
            f"The model cannot be computed for {lost}, whose values change too much. Check "
            "them for errors, or leave those species out with --exclude."
        ) from None


def _evidence(problem: Problem, sampling: Sampling, run: Run) -> LinkEvidence:
    """If any link is likely, a shorter run with more factors shows whether it stays so."""
    prior, (found, decoys) = problem.community, log_odds(run.communities)
    assert prior
    more, again = prior.with_more_factors(), np.full(found.shape, np.nan)
    if more.shocks > prior.shocks and (found > 0).any():
        short = replace(sampling, draws=min(sampling.kept, _RERUN), tune=min(sampling.tune, _RERUN))
        with stage("Trying more factors") as progress:
            again = log_odds(_run(replace(problem, community=more), short, progress).communities)[0]
    selectable = (prior.rules == FREE) & ~(prior.dominant | prior.dominant[:, None])
    likely = np.sort(decoys[(decoys > 0) & selectable])
    return LinkEvidence(prior.rules, selectable, found, likely, len(decoys), again, more.shocks)


def sample(problem: Problem, sampling: Sampling) -> Sampled:
    """The posterior's draws, `sampling.kept` in each chain, and how long the chains ran."""
    if sampling.target_accept:
        log.warning("This model is not sampled by NUTS, so --target-accept has no effect.")
    return_freed_memory()
    with stage("Running the chains", LONG_STAGE) as progress:
        run = _run(problem, sampling, progress)
    return_freed_memory()
    lengths, shared, community = run.lengths, dict[str, Array](), None
    if problem.community:
        natural, hyperparameters, shared, draws, stable = whole_draws(problem, run.trace)
        evidence = _evidence(problem, sampling, run) if problem.community.linked else None
        community = CommunityDraws(draws, evidence, stable)
    else:
        natural, hyperparameters = (
            natural_draws(problem, run.trace.theta),
            run.trace.hyperparameters,
        )
    del run
    return_freed_memory()
    posterior = name_draws(problem, natural, hyperparameters, sampling.seed, "bayesfluct")
    posterior = posterior.assign({name: (DIMS, values) for name, values in shared.items()})
    # Nothing can diverge here, but ArviZ's plots ask.
    diverging = {"diverging": (DIMS, np.zeros((sampling.chains, sampling.kept), bool))}
    statistics = xr.Dataset(diverging, {k: posterior[k] for k in DIMS}, lengths)
    return Sampled(posterior, statistics, community)


def sample_prior(
    specification: Specification, prior: Hierarchy, factors: list[Term], draws: int, seed: int
) -> tuple[Array, Hyperparameters]:
    """As `hierarchy.draw_prior`, where `factors` in each group's prior leave no direct way."""
    sampling = Sampling(max(draws, KEPT_DRAWS), seed=seed)
    guess = np.tile(prior.centre[prior.typical], (len(prior.entries), 1))
    blocks = _blocks(specification, prior, factors)
    theta, shared, _ = run_chains(prior, blocks, guess, sampling).trace
    chosen = np.divmod(np.arange(draws) * sampling.chains * sampling.kept // draws, sampling.kept)
    return theta[chosen].astype(float), Hyperparameters(*(values[chosen] for values in shared))
