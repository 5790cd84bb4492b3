"""Whether the sampler has converged."""

from collections.abc import Iterator, Mapping

import numpy as np

from .._arrays import Array
from .._errors import plural
from ..likelihoods.flags import Concern, Flag
from ..model.specification import Sampling
from ..sampling.importance import MOST_PARETO_K
from ..sampling.mixing import Convergence

MOST_R_HAT, LEAST_ESS = 1.01, 400
_AMPLE_DRAWS, _AMPLE_TUNING = 2000, 100
NOT_CONVERGED = "not converged"
_FEW_DRAWS = Concern(NOT_CONVERGED, "The run was too short: rerun with more --draws.")
_UNTUNED = Concern(NOT_CONVERGED, "The sampler had not adapted: rerun with more --tune.")
_DIVERGED = Concern(
    NOT_CONVERGED,
    "The steps were too large: raise --target-accept to 0.99, or drop it to have it chosen.",
)
_UNIDENTIFIED = Concern(
    NOT_CONVERGED,
    "The data hardly identify this model, and a longer run is unlikely to help: set narrower "
    "priors, share more with --by or --pooling complete, or fit fewer parameters.",
)


def with_weights(found: Convergence, allowed: Array, chains: int) -> Convergence:
    """Add the error of importance weights that are worth `allowed` independent draws.

    Resampled chains share that error, so it cannot show between them. R-hat becomes what it would
    be, on average, had each half of each chain been resampled from its own share of the weights.
    """
    return Convergence(
        1 / (1 / found.ess + 1 / allowed), np.sqrt(found.r_hat**2 + 2 * chains / allowed)
    )


def _too_few(ess: float, r_hat: float, sampling: Sampling, more: Concern) -> Concern:
    """More draws help, unless many have already gone next to nowhere."""
    total = sampling.kept * sampling.chains
    stuck = total >= _AMPLE_DRAWS and (r_hat > 1.1 or not ess > total / 100)
    return _UNIDENTIFIED if stuck else more


def _each(
    found: Mapping[str, Convergence], failed: Array
) -> Iterator[tuple[str, int, float, float]]:
    for name, (ess, r_hat) in found.items():
        for g in np.flatnonzero((r_hat > MOST_R_HAT) | ~(ess >= LEAST_ESS) | failed):
            yield name, int(g), ess[g], r_hat[g]


def unconverged_chains(
    found: Mapping[str, Convergence], divergences: int, target: float, sampling: Sampling
) -> Iterator[Flag]:
    """`target` is the acceptance rate that the kept run aimed at."""
    for name, g, ess, r_hat in _each(found, np.array(divergences > 0)):
        if target < (0.99 if divergences else 0.6):
            concern = _DIVERGED
        elif sampling.tune < _AMPLE_TUNING:
            concern = _UNTUNED
        else:
            concern = _UNIDENTIFIED if divergences else _too_few(ess, r_hat, sampling, _FEW_DRAWS)
        detail = f"R-hat {r_hat:.3f}, ESS {ess:.0f}, {plural(divergences, 'divergence')}."
        yield Flag(concern, g, (name,), detail)


def unconverged_weights(
    found: Mapping[str, Convergence], pareto_k: Array, sampling: Sampling
) -> Iterator[Flag]:
    for name, g, ess, r_hat in _each(found, pareto_k > MOST_PARETO_K):
        detail = f"R-hat {r_hat:.3f}, ESS {ess:.0f}, Pareto k {pareto_k[g]:.2f}."
        yield Flag(_too_few(ess, r_hat, sampling, _FEW_DRAWS), g, (name,), detail)
