"""Find chains that are caught in a poor arrangement of the factors or links.

A shock that a chain has taken for an error of measurement, say, stays one: no step leads out. Such
a place holds next to none of the posterior, and its likelihood shows that. So during warm-up a
chain that is far behind the best starts again from there. Chains that are about level stay apart,
and R-hat then reports them.
"""

import numpy as np

from ..._arrays import Array
from ..._threads import one_blas_thread
from ...likelihoods.community.likelihood import Joint
from ...likelihoods.community.scoring import MOST_SPECIES
from ...likelihoods.draws import Draws
from ...model.problem import Problem
from .run import Trace
from .whole import own_draws

_LOOKS = 4  # draws of each chain
_MARGIN, _ERRORS = 5.0, 2.5  # in log-likelihood; and standard errors on top of that
_LINK_COST = 2.0  # about what a link must add to the mean log-likelihood to earn its place


@one_blas_thread
def leaders(problem: Problem, trace: Trace) -> Array:
    """For each chain, the one that it should go on from, which may be itself."""
    (chains, length), likelihood = trace.theta.shape[:2], problem.specification.observation
    assert isinstance(likelihood, Joint)
    own, community = own_draws(problem, trace)
    if chains == 1 or community.size > MOST_SPECIES:
        return np.arange(chains)
    late = np.linspace(length // 2, length - 1, _LOOKS).astype(int)
    looks = (late + length * np.arange(chains)[:, None]).ravel()
    draws = Draws(problem.design, own, community).take(looks)
    links = 0 * looks if community.links is None else np.diff(community.links.indptr)[looks]
    scores = likelihood.joint_terms(draws).sum(axis=1) - _LINK_COST * links
    scores = np.nan_to_num(scores, nan=-1e100, neginf=-1e100).reshape(chains, -1)
    means, variance = scores.mean(axis=1), np.median(scores.var(axis=1, ddof=1))
    behind = means.max() - means > _MARGIN + _ERRORS * np.sqrt(2 * variance / _LOOKS)
    return np.where(behind, means.argmax(), np.arange(chains))
