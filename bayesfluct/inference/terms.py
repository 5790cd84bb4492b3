"""A likelihood as a sum of terms, each a kernel applied to every group's rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array
from .._threads import in_threads, thread_count
from ..dynamics import steady_state
from ..dynamics.kernels import LogLikelihood
from .design import Design
from .specification import Specification

_WORTH_A_THREAD = 4000  # rows
PLAIN = (1.0, 1.0, 1.0, 0.0)
"""The weights of the plain product."""


@dataclass(frozen=True)
class Expansion:
    """Polynomials that stand in for the rows near the posterior; see `expansion`."""

    offsets: Array | None = None
    """(group, polynomial + 1)"""
    frames: Array = field(default_factory=lambda: np.empty((0, 0, 0)))
    terms: Array = field(default_factory=lambda: np.empty((0, 0)))
    basis: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))


@dataclass(frozen=True)
class Term:
    name: str
    kernel: LogLikelihood
    parameters: tuple[str, ...]
    rows: Array
    offsets: Array
    weights: Array
    expansion: Expansion = field(default_factory=Expansion)

    def exact(self, theta: Array, groups: Array) -> Array:
        """Weighted log-likelihood and gradient of each listed group, at its row of `theta`."""
        spans = np.c_[self.offsets[groups], self.offsets[groups + 1]]
        pieces = min(len(groups), 2 * thread_count(), int(np.diff(spans).sum()) // _WORTH_A_THREAD)
        if pieces < 2:
            return self.kernel.totals(theta, spans, self.rows) * self.weights[groups, None]
        totals = in_threads(
            lambda part: self.kernel.totals(theta[part], spans[part], self.rows),
            np.array_split(np.arange(len(groups)), pieces),
        )
        return np.concatenate(list(totals)) * self.weights[groups, None]

    def arrays(self) -> dict[str, Array]:
        """The kernel's constant arguments, in its order."""
        expansion = self.expansion
        terms = np.zeros_like(self.offsets[1:]) if expansion.offsets is None else expansion.offsets
        arrays = {
            "spans": np.c_[self.offsets[:-1], self.offsets[1:], terms],
            "rows": self.rows,
            "weights": self.weights,
            "frames": expansion.frames,
            "terms": expansion.terms,
            "basis": expansion.basis,
        }
        return {name: np.ascontiguousarray(array) for name, array in arrays.items()}


def columns_of(term: Term, parameters: Sequence[str]) -> Array:
    return np.array([parameters.index(name) for name in term.parameters])


def make_terms(
    design: Design, specification: Specification, weights: Array | None = None
) -> list[Term]:
    """`weights` has a row for each group: see `calibration.Weights`."""
    process, likelihood, ones = (
        specification.dynamics,
        specification.likelihood,
        np.ones(len(design)),
    )
    if not specification.composite:
        rows, offsets, _ = design.series_rows(likelihood)
        kernel = process.exact[likelihood]
        return [Term(likelihood, kernel, specification.parameters, rows, offsets, ones)]
    weights = np.tile(PLAIN, (len(design), 1)) if weights is None else weights
    terms = []
    if "lfd" in likelihood:
        rows, offsets = design.pairs.rows, design.pairs.offsets
        terms.append(
            Term("lfd", process.fold, process.fold_parameters, rows, offsets, weights[:, 0])
        )
    if "ssd" in likelihood:
        rows = np.c_[design.moments[:, 1:], design.moments[:, :1] * weights[:, 1:3], weights[:, 3]]
        offsets = np.arange(len(design) + 1)
        terms.append(Term("ssd", steady_state.LOGLIK, ("enr", "mean"), rows, offsets, ones))
    return terms
