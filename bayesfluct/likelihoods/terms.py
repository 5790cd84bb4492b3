"""A likelihood as a sum of terms, each a kernel applied to every group's rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, offsets_of, runs
from .._threads import in_threads, stop_if_abandoned, thread_count
from ..data.panel import Panel
from ..kernels.lanes import WIDTH
from ..kernels.loops import UNBLENDED, LogLikelihood
from ..processes.parameters import Parameter

_WORTH_A_THREAD = 4000  # rows
_CALL = 400_000  # rows that a kernel takes in one call, so that Ctrl-C is soon obeyed
_PIECE = 1000  # rows that are scored at a time


@dataclass(frozen=True)
class Expansion:
    """Polynomials that stand in for the rows near the posterior; see `model.expansion`."""

    offsets: Array | None = None
    """(group, polynomial + 1)"""
    regions: Array = field(default_factory=lambda: np.empty((0, 0, 0)))
    terms: Array = field(default_factory=lambda: np.empty((0, 0)))
    basis: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))


@dataclass(frozen=True)
class Term:
    """Group g has the rows ``offsets[g]:offsets[g + 1]``, and the weight ``weights[g]``."""

    name: str
    kernel: LogLikelihood
    parameters: tuple[Parameter, ...]
    rows: Array
    offsets: Array
    weights: Array
    blend: ArrayLike = UNBLENDED
    """One for each group, or for all; see `LogLikelihood`."""
    expansion: Expansion = field(default_factory=Expansion)

    @property
    def _blends(self) -> Array:
        return np.broadcast_to(self.blend, (len(self.weights), 2))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def columns(self, names: Sequence[str]) -> Array:
        """Where its parameters stand among `names`."""
        return np.array([names.index(name) for name in self.names])

    def take(self, groups: Array) -> "Term":
        """That of these groups alone, with no polynomials."""
        sizes = self.offsets[groups + 1] - self.offsets[groups]
        own = self.rows[runs(self.offsets[groups], sizes)], offsets_of(sizes), self.weights[groups]
        return Term(self.name, self.kernel, self.parameters, *own, self._blends[groups])

    def exact(self, theta: Array, groups: Array) -> Array:
        """Weighted log-likelihood and gradient of each listed group, at its row of `theta`."""
        spans = np.c_[self.offsets[groups], self.offsets[groups + 1]]
        rows, blends = int(np.diff(spans).sum()), self._blends[groups]
        pieces = min(len(groups), 2 * thread_count() + rows // _CALL, rows // _WORTH_A_THREAD)
        if pieces < 2:
            return self.kernel.totals(theta, spans, self.rows, blends) * self.weights[groups, None]
        totals = in_threads(
            lambda part: self.kernel.totals(theta[part], spans[part], self.rows, blends[part]),
            np.array_split(np.arange(len(groups)), pieces),
        )
        return np.concatenate(list(totals)) * self.weights[groups, None]

    def values(self, theta: Array, group: int) -> Array:
        """One group's weighted log-likelihood, at each row of `theta`."""
        (slope, intercept), rows = self._blends[group], slice(*self.offsets[group : group + 2])
        blended, found = theta.copy(), np.empty(len(theta))
        blended[:, 0] = slope * theta[:, 0] + intercept
        size = WIDTH * max(1, _CALL // (WIDTH * max(rows.stop - rows.start, 1)))
        for part in (slice(first, first + size) for first in range(0, len(theta), size)):
            stop_if_abandoned()
            found[part] = self.kernel.values(blended[part], self.rows[rows])
        return self.weights[group] * found

    def lane_values(self, theta: Array, groups: Array) -> Array:
        """Weighted log-likelihoods (block, lane), at `theta` (block, parameter, lane).

        Block b belongs to the group ``groups[b]``. These are the values of the PyMC model's op.
        """
        spans, rows, weights, blends, regions, terms, basis = self._arguments
        if len(regions):
            regions = regions.reshape(len(weights), -1, *regions.shape[1:])[groups]
        own = theta, spans[groups], rows, blends[groups], regions, terms, basis
        return self.kernel.lane_values(*own) * weights[groups, None]

    @cached_property
    def _arguments(self) -> tuple[Array, ...]:
        return tuple(self.arrays().values())

    def arrays(self) -> dict[str, Array]:
        """The kernel's constant arguments, in its order."""
        expansion = self.expansion
        terms = np.zeros_like(self.offsets[1:]) if expansion.offsets is None else expansion.offsets
        arrays = {
            "spans": np.c_[self.offsets[:-1], self.offsets[1:], terms],
            "rows": self.rows,
            "weights": self.weights,
            "blends": self._blends,
            "frames": expansion.regions,  # the name that users' models already know
            "terms": expansion.terms if self.kernel.table is None else self.kernel.table,
            "basis": expansion.basis,
        }
        return {
            name: np.require(array, np.int64 if name in ("spans", "basis") else float, ["C", "W"])
            for name, array in arrays.items()
        }


@dataclass(frozen=True)
class Scored:
    """The observations that models are compared on: the rows of `term`, ending at `points`."""

    kind: str
    """What a row predicts. Only scores of one kind can be compared."""
    term: Term
    series: Panel
    points: Array
    fresh: Array
    """The rows whose scores do not depend on the rows before them."""
    unjudged: Array | bool = False
    """The rows that a comparison leaves out."""

    def pieces(self) -> Iterator[tuple[int, slice]]:
        """Each group's rows, in parts that can be scored apart."""
        for group, (start, end) in enumerate(pairwise(self.term.offsets)):
            cuts = start + np.flatnonzero(self.fresh[start:end])
            cuts = cuts[np.diff((cuts - start) // _PIECE, prepend=-1) > 0]
            yield from ((group, slice(*ends)) for ends in pairwise([*cuts, end]))
