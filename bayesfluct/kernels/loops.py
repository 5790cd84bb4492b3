"""The loops that apply densities and transition rules to arrays."""

import functools
import math
from typing import Any

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from .._arrays import Array
from .compiling import CUBE, GENERATOR, INDEX_ROWS, INDICES, MATRIX, VECTOR, Kernel, jit
from .dual import SLOTS, Real, constant, jitable, partial, seed, value

LAG, CHANGE = 0, 1
"""The columns of a row of fold changes. Rows of whole series also start with their lag."""
UNBLENDED = (1.0, 0.0)
_FIRST_ROW, _END_ROW, _POLYNOMIALS = 0, 1, 2  # a span
_SLOPE, _INTERCEPT = 0, 1  # a blend
_CENTRE, _TO_BALL = 0, 1  # a region's rows
_EARLIER, _AXIS = 0, 1  # how a monomial is made
_ENR, _TAU, _MEAN, _START = range(4)  # a simulator's parameters
GROUPS_SIGNATURE = types.float64[:, ::1](
    MATRIX, INDEX_ROWS, MATRIX, VECTOR, MATRIX, CUBE, MATRIX, INDEX_ROWS, types.float64[:, ::1]
)
"""That of every `LogLikelihood`'s loop."""


class Elementwise(Kernel):
    """A function of four dual numbers. The loop returns its value and derivatives, row by row."""

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        function = self.function

        def loop(arguments: Array) -> Array:
            out = np.empty((len(arguments), 1 + SLOTS))
            for i in range(len(arguments)):
                x = arguments[i]
                w, y = seed(x[0], 0, 1.0), seed(x[1], 1, 1.0)
                record(out, i, function(w, y, seed(x[2], 2, 1.0), seed(x[3], 3, 1.0)))
            return out

        return loop, (MATRIX,)

    def __call__(self, *arguments: ArrayLike) -> Array:
        """The value alone, with NumPy's broadcasting."""
        columns = np.broadcast_arrays(*arguments, *[0.0] * (SLOTS - len(arguments)))
        stacked = np.stack(columns, axis=-1).astype(float).reshape(-1, SLOTS)
        return self.compiled(stacked)[:, 0].reshape(columns[0].shape)


class LogLikelihood(Kernel):
    """``function(parameters, rows, points)``: the log-likelihood of one group's rows of data.

    `parameters` are four dual numbers in natural units, seeded so that derivatives are taken in
    their logarithms. The function passes each row's term to `record` and returns the sum.

    The loop takes log parameters and a span for each group, and returns the weighted log-likelihood
    and its gradient. A span is the first and the end row, then the offsets of the group's
    polynomials among `terms`. Inside its region, a polynomial stands in for the rows. A group's
    *blend* is a slope and an intercept, which turn its first log parameter into the function's.
    """

    @property
    def table(self) -> Array | None:
        """Data that rows point into, which a subclass's loop gets in place of the polynomials."""
        return None

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        function = self.function

        def loop(
            theta: Array,
            spans: Array,
            rows: Array,
            weights: Array,
            blends: Array,
            regions: Array,
            terms: Array,
            basis: Array,
            points: Array,
        ) -> Array:
            out = np.empty((len(theta), 1 + theta.shape[1]))
            expanded = _expand(theta, spans, regions, terms, basis, out)
            done = 0
            for g in range(len(theta)):
                if not expanded[g]:
                    first = math.exp(blends[g, _SLOPE] * theta[g, 0] + blends[g, _INTERCEPT])
                    parameters = (
                        seed(first, 0, first * blends[g, _SLOPE]),
                        _natural(theta, g, 1),
                        _natural(theta, g, 2),
                        _natural(theta, g, 3),
                    )
                    own = rows[spans[g, _FIRST_ROW] : spans[g, _END_ROW]]
                    record(out, g, function(parameters, own, points[done : done + len(own)]))
                    done += len(own)
                for k in range(out.shape[1]):
                    out[g, k] *= weights[g]
            return out

        return loop, GROUPS_SIGNATURE.args

    def _exact(
        self,
        theta: ArrayLike,
        spans: ArrayLike,
        rows: Array,
        points: Array,
        blends: ArrayLike = UNBLENDED,
    ) -> Array:
        logs = np.ascontiguousarray(np.atleast_2d(theta), dtype=float)
        padded = np.zeros((len(logs), 3), np.int64)
        padded[:, :_POLYNOMIALS] = spans
        unused = np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 2), np.int64)
        rows = np.ascontiguousarray(rows, dtype=float)
        each = np.ones(len(logs)), np.full((len(logs), 2), blends)
        return self.compiled(logs, padded, rows, *each, *unused, points)

    def totals(
        self, theta: ArrayLike, spans: ArrayLike, rows: Array, blends: ArrayLike = UNBLENDED
    ) -> Array:
        """Exact log-likelihood and gradient of ``rows[first:end]``, for each row of `theta`."""
        return self._exact(theta, spans, rows, np.empty((0, 0)), blends)

    def values(self, theta: Array, rows: Array) -> Array:
        """The log-likelihood of all the `rows`, for each row of `theta`."""
        return self.totals(theta, (0, len(rows)), rows)[:, 0]

    def lane_values(
        self, theta: Array, spans: Array, rows: Array, blends: Array, *polynomials: Array
    ) -> Array:
        """Unweighted log-likelihoods (block, lane), at `theta` (block, parameter, lane).

        Each block has a span and a blend. `polynomials` are the blocks' regions, if there are any,
        and the loop's terms and basis.
        """
        blocks, size, width = theta.shape
        points = np.ascontiguousarray(theta.transpose(0, 2, 1)).reshape(-1, size)
        regions, terms, basis = polynomials
        if len(regions):
            regions = regions.repeat(width, axis=0).reshape(-1, 1 + size, size)
        each = spans.repeat(width, axis=0), rows, np.ones(len(points)), blends.repeat(width, axis=0)
        found = self.compiled(points, *each, regions, terms, basis, np.empty((0, 0)))
        return found[:, 0].reshape(blocks, width)

    def pointwise(self, theta: ArrayLike, rows: Array, gradient: bool = False) -> Array:
        """Each row's term for each row of `theta`; with `gradient`, its scores on a last axis."""
        logs = np.atleast_2d(theta)
        width = 1 + logs.shape[1] if gradient else 1
        points = np.empty((len(logs) * len(rows), width))
        self._exact(logs, (0, len(rows)), rows, points)
        points = points.reshape(len(logs), len(rows), width)
        return points if gradient else points[..., 0]

    def fold_logpdf(self, theta: Array, lag: float, changes: Array) -> Array:
        """For a kernel of fold changes: the log density of a row of `changes` for each `theta`."""
        changes = np.broadcast_to(changes, (len(theta), np.shape(changes)[-1]))
        starts, points = np.arange(len(theta)) * changes.shape[1], np.empty((changes.size, 1))
        rows = np.c_[np.full(changes.size, lag), changes.ravel()]
        self._exact(theta, np.c_[starts, starts + changes.shape[1]], rows, points)
        return points.reshape(changes.shape)


class Simulator(Kernel):
    """``function(x, enr, delta, step, rng)``: x/mean, a time ``delta * tau`` after it was `x`.

    The loop fills packed series, once for each replicate. `parameters` has the shape (replicate,
    run, 4) and holds enr, tau, mean and the state before the run's first lag. An infinite lag
    starts a new series: the function must then ignore `x`, and draw from the steady state.
    """

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        function = self.function

        def loop(parameters: Array, offsets: Array, lags: Array, step: float, rng: Any) -> Array:
            out = np.empty((len(parameters), len(lags)))
            for r in range(len(parameters)):
                for g in range(len(offsets) - 1):
                    own = parameters[r, g]
                    enr, tau, mean = own[_ENR], own[_TAU], own[_MEAN]
                    x = own[_START] / mean
                    for i in range(offsets[g], offsets[g + 1]):
                        x = function(x, enr, lags[i] / tau, step, rng)
                        out[r, i] = x * mean
            return out

        return loop, (CUBE, INDICES, VECTOR, types.float64, GENERATOR)

    def __call__(
        self,
        parameters: ArrayLike,
        offsets: ArrayLike,
        lags: Array,
        rng: np.random.Generator,
        start: ArrayLike = math.nan,
        step: float = 1.0,
    ) -> Array:
        """Paths (replicate, point) from `parameters` (replicate, run, enr/tau/mean).

        `step` multiplies the time step of a process that needs one.
        """
        parameters = np.asarray(parameters, dtype=float)
        full = np.empty((*parameters.shape[:2], 4))
        full[..., :_START], full[..., _START] = parameters, start
        lags = np.ascontiguousarray(lags, dtype=float)
        return self.compiled(full, np.ascontiguousarray(offsets, np.int64), lags, step, rng)


@jitable
def record(points: Array, i: int, term: Real) -> None:
    """Store a term, and as many of its derivatives as `points` has room for."""
    if points.shape[1] > 0:
        points[i, 0] = value(term)
        for k in range(1, points.shape[1]):
            points[i, k] = partial(term, k - 1)


@jitable
def _natural(theta: Array, g: int, slot: int) -> Real:
    if slot >= theta.shape[1]:
        return constant(0.0)
    number = math.exp(theta[g, slot])
    return seed(number, slot, number)


@functools.partial(jit, fastmath={"reassoc", "contract"})
def _expand(
    theta: Array, spans: Array, regions: Array, terms: Array, basis: Array, out: Array
) -> Array:
    """Fill `out` for each group that lies in the region of one of its polynomials, and say which.

    A region is an ellipsoid: its centre, then the matrix that maps it to the unit ball. A monomial
    is an earlier one times a coordinate; `basis` says which. Unsigned indices spare a sign check.
    """
    size, count = theta.shape[1], spans.shape[1] - _POLYNOMIALS - 1
    inside, point, monomials = np.zeros(len(theta), np.bool_), np.empty(size), np.ones(len(basis))
    for g in range(len(theta)):
        for k in range(count):
            start, end = spans[g, _POLYNOMIALS + k], spans[g, _POLYNOMIALS + k + 1]
            first, length = np.uint64(start), np.uint64(end - start)
            f, radius = g * count + k, 0.0
            for i in range(size):
                coordinate = 0.0
                for j in range(size):
                    coordinate += regions[f, _TO_BALL + i, j] * (
                        theta[g, j] - regions[f, _CENTRE, j]
                    )
                point[i] = coordinate
                radius += coordinate * coordinate
            if length > 0 and radius <= 1.0:
                for m in range(np.uint64(1), length):
                    earlier, axis = np.uint64(basis[m, _EARLIER]), np.uint64(basis[m, _AXIS])
                    monomials[m] = monomials[earlier] * point[axis]
                for j in range(size + 1):
                    total = 0.0
                    for m in range(length):
                        total += terms[j, first + m] * monomials[m]
                    out[g, j] = total
                inside[g] = True
                break
    return inside
