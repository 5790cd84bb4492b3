"""Where the chains are, and how their proposals share the filter's lanes."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...kernels.lanes import WIDTH
from ...model.hierarchy import Hyperparameters


@cache
def _owners(chains: int) -> Array:
    return np.minimum(np.arange(WIDTH) // (WIDTH // chains), chains - 1)


class State(NamedTuple):
    """The first axis of each array is the chain. The steps change them in place."""

    theta: Array
    """(chain, group, parameter): the log parameters."""
    loglik: Array
    """(chain, group)"""
    precisions: Array
    """(chain, group, parameter): λ, which makes the t prior Normal(expected, spread²/λ)."""
    coefficients: Array
    """(chain, coefficient); see `model.hierarchy`."""
    scales: Array
    """(chain, scale)"""

    @property
    def tries(self) -> int:
        """How many lanes each chain has. Chain c has those from c × tries on."""
        return WIDTH // len(self.theta)

    @property
    def owners(self) -> Array:
        """(lane,): each lane's chain. Any spare lanes repeat the last chain, and are ignored."""
        return _owners(len(self.theta))

    @property
    def hyperparameters(self) -> Hyperparameters:
        """A copy, with the lanes on the last axis."""
        return Hyperparameters(self.in_lanes(self.coefficients), self.in_lanes(self.scales))

    def in_lanes(self, values: Array) -> Array:
        """From (chain, ...) to (..., lane)."""
        return values.transpose(*range(1, values.ndim), 0).take(self.owners, axis=-1)

    def accept(
        self,
        groups: Array,
        theta: Array,
        loglik: Array,
        log_ratios: Array,
        rng: np.random.Generator,
    ) -> None:
        """Let each of `groups` `choose` among its proposals `theta` (block, parameter, lane).

        `loglik` and `log_ratios` are (block, lane), and the ratios leave the likelihoods out.
        """
        log_ratios = log_ratios + loglik - self.in_lanes(self.loglik[:, groups])
        rows, chains, lanes = choose(self, log_ratios, rng)
        self.theta[chains, groups[rows]] = theta[rows, :, lanes]
        self.loglik[chains, groups[rows]] = loglik[rows, lanes]


def in_blocks(draws: Array) -> Array:
    """From (draw, ...) to (block, ..., lane). The first draws fill any lanes that are left."""
    blocks = draws[np.arange(-(len(draws) // -WIDTH) * WIDTH).reshape(-1, WIDTH) % len(draws)]
    return np.moveaxis(blocks, 1, -1)


def choose(state: State, log_ratios: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Let each chain move to one of its exchangeable proposals, or stay.

    A proposal is picked in proportion to its density, and accepted by Liu's (1996) Metropolised
    Gibbs rule, which stays less often than a draw from among all the points would.

    Parameters
    ----------
    log_ratios : (row, lane)
        The log of each proposal's target density over that of its chain's present point.

    Returns
    -------
    The rows, the chains and the lanes of the accepted proposals.
    """
    chains, tries = len(state.theta), state.tries
    logs = np.fmax(log_ratios[:, : chains * tries], -np.inf).reshape(-1, chains, tries)
    weights = np.exp(np.minimum(logs, 600))
    sums = weights.cumsum(axis=-1)
    total, (pick, accept) = sums[..., -1], rng.random((2, len(logs), chains))
    picked = (sums[..., :-1] < (pick * total)[..., None]).sum(axis=-1)
    others = total - np.take_along_axis(weights, picked[..., None], -1)[..., 0] + 1
    rows, moved = np.nonzero(accept * others < total)
    return rows, moved, moved * tries + picked[rows, moved]


def exchangeable(
    state: State, start: Array, kept: Array | float, sd: Array | float, rng: np.random.Generator
) -> Array:
    """Proposals (..., lane) for `choose`, from each chain's point `start` (..., lane).

    A step takes x to ``kept * x`` plus normal noise of that `sd`. Each chain steps to a centre, and
    from there to each proposal. That makes them exchangeable with its point (Tjelmeland 2004).
    """
    noise = rng.standard_normal((*start.shape[:-1], len(state.theta)))[..., state.owners]
    return kept * (kept * start + sd * noise) + sd * rng.standard_normal(start.shape)
