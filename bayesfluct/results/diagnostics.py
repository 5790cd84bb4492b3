"""Whether the sampler has converged."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._threads import in_threads
from ..likelihoods.flags import Concern, Flag

MOST_R_HAT, LEAST_ESS = 1.01, 400
NOT_CONVERGED = Concern("not converged", "Rerun with more --draws and --tune.")


class Convergence(NamedTuple):
    ess: Array
    r_hat: Array


def convergence(draws: Array) -> Convergence:
    """Bulk ESS and rank-normalised R-hat of draws shaped (chain, draw, variable)."""
    from arviz_stats.base import array_stats

    def both(part: Array) -> tuple[Array, Array]:
        chains = np.ascontiguousarray(part.transpose(2, 0, 1))
        half = chains.shape[2] // 2  # ArviZ's R-hat needs two chains; a lone one is cut in two
        pair = chains if chains.shape[1] > 1 else chains[..., : 2 * half].reshape(-1, 2, half)
        return array_stats.ess(chains), array_stats.rhat(pair)

    parts = np.split(draws, range(24, draws.shape[2], 24), axis=2)
    ess, r_hat = zip(*in_threads(both, parts), strict=True)
    return Convergence(np.concatenate(ess), np.concatenate(r_hat))


def with_weights(found: Convergence, allowed: Array, chains: int) -> Convergence:
    """Add the error of importance weights that are worth `allowed` independent draws.

    Resampled chains share that error, so it cannot show between them. R-hat becomes what it would
    be, on average, had each half of each chain been resampled from its own share of the weights.
    """
    return Convergence(
        1 / (1 / found.ess + 1 / allowed), np.sqrt(found.r_hat**2 + 2 * chains / allowed)
    )


def unconverged(
    found: Mapping[str, Convergence], hitches: Sequence[str], failed: Array
) -> Iterator[Flag]:
    """For each group, `hitches` gives the sampler's own diagnostic, and `failed` its verdict."""
    for name, (ess, r_hat) in found.items():
        for g in np.flatnonzero((r_hat > MOST_R_HAT) | ~(ess >= LEAST_ESS) | failed):
            detail = f"R-hat {r_hat[g]:.3f}, ESS {ess[g]:.0f}, {hitches[int(g)]}."
            yield Flag(NOT_CONVERGED, int(g), (name,), detail)
