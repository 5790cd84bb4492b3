"""The log-likelihood of the parameters that the chains update together."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._threads import in_threads, thread_count
from ...kernels.lanes import WIDTH
from ...likelihoods.base import Coordinates
from ...likelihoods.terms import Term

RANGE = 250.0
"""How far from its prior's centre a log parameter can be computed, with no square overflowing."""
_PIECE = 1500, 50_000  # the fewest and the most rows of data that a thread takes at a time


class Unchanged:
    """The `Coordinates` of a likelihood that offers no better ones."""

    def from_theta(self, theta: Array) -> tuple[Array, Array]:
        return theta, np.zeros((len(theta), WIDTH))

    to_theta = from_theta


@dataclass
class Target:
    """A block of parameters. Given the other blocks, its groups are independent of each other."""

    terms: Sequence[Term]
    names: Sequence[str]
    """Of all the parameters that the terms take."""
    centre: Array
    """(parameter,): the centres of their priors."""
    columns: Array
    """Which of those parameters are in this block."""
    shared: bool
    """Whether all groups have the same values, so that the sampler sees one group."""
    others: Array = field(default_factory=lambda: np.empty(0))
    """(group, parameter, lane): all parameters' values, if there are other blocks."""
    coordinates: Coordinates = field(default_factory=Unchanged)
    each: Callable[..., Iterable[Any]] = in_threads
    """The `map` that spreads work over threads."""

    def __post_init__(self) -> None:
        self.rows = np.diff([term.offsets for term in self.terms]).sum(axis=0)
        self.threads = thread_count()
        self._taken = [term.columns(self.names) for term in self.terms]

    def __len__(self) -> int:
        return 1 if self.shared else len(self.rows)

    def take(self, groups: Array) -> "Target":
        """That of some groups alone, which is small enough to send to another machine."""
        if self.shared:
            groups = np.arange(len(self.rows))
        terms = [term.take(groups) for term in self.terms]
        others = self.others[groups] if len(self.others) else self.others
        return replace(self, terms=terms, others=others, each=in_threads)

    def __call__(self, theta: Array, groups: Array) -> Array:
        """Log-likelihoods (block, lane), at `theta` (block, parameter, lane) of `groups` (block,).

        They are −∞ where they cannot be computed.
        """
        blocks = len(theta)
        if self.shared:
            groups = np.tile(np.arange(len(self.rows)), blocks)
            theta = theta.repeat(len(self.rows), axis=0)
        if len(self.others):
            own, theta = theta, self.others[groups]
            theta[:, self.columns] = own
        rows, found = self.rows[groups].cumsum(), np.zeros((len(groups), WIDTH))
        pieces = min(max(rows[-1] // _PIECE[0], 1), self.threads * (1 + rows[-1] // _PIECE[1]))
        cuts = sorted({0, len(groups), *rows.searchsorted(np.arange(pieces) * rows[-1] / pieces)})

        @np.errstate(invalid="ignore")
        def work(piece: slice) -> None:
            centre, given = self.centre[:, None], theta[piece]
            outside = ~(np.abs(given - centre) < RANGE)
            if outside.any():
                given = np.where(outside, centre, given)
                found[piece][outside.any(axis=1)] = -np.inf
            for term, columns in zip(self.terms, self._taken, strict=True):
                found[piece] += term.lane_values(given.take(columns, axis=1), groups[piece])

        list(self.each(work, [*map(slice, cuts, cuts[1:])]))
        found[~np.isfinite(found)] = -np.inf
        return found.reshape(blocks, -1, WIDTH).sum(axis=1) if self.shared else found
