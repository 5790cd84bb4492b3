"""Turn densities and transition rules into compiled loops, cached on disk.

Nothing is compiled, or even loaded, until it is first called.
"""

import hashlib
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numpy.typing import ArrayLike

from .._arrays import Array
from .dual import SLOTS, Real, constant, jitable, partial, seed, value

jit = numba.njit(cache=True, nogil=True, error_model="numpy")

_VECTOR = types.Array(types.float64, 1, "C", readonly=True)
_MATRIX = types.Array(types.float64, 2, "C", readonly=True)
_CUBE = types.Array(types.float64, 3, "C", readonly=True)
_INDICES = types.Array(types.int64, 1, "C", readonly=True)
_INDEX_ROWS = types.Array(types.int64, 2, "C", readonly=True)
_GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_COMPILING = threading.Lock()


@cache
def source_hash() -> str:
    """A digest of this subpackage. numba alone would miss a change in a function's callees."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.*[py]")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _compile(kernel: "Kernel") -> Any:
    loop, signature = kernel.loop()
    module = kernel.function.__module__.rpartition(".")[2]
    loop.__qualname__ = f"{module}_{kernel.function.__name__}_{source_hash()}"
    return numba.njit(signature, cache=True, nogil=True, error_model="numpy")(loop)


@dataclass(frozen=True)
class Kernel:
    """A `jitable` module-level function, and the loop that applies it to arrays."""

    function: Callable[..., Any]

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        raise NotImplementedError

    @property
    def compiled(self) -> Any:
        with _COMPILING:
            return _compile(self)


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

        return loop, (_MATRIX,)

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
    polynomials among `terms`. Inside its frame, a polynomial stands in for the rows.
    """

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        function = self.function

        def loop(
            theta: Array,
            spans: Array,
            rows: Array,
            weights: Array,
            frames: Array,
            terms: Array,
            basis: Array,
            points: Array,
        ) -> Array:
            out = np.empty((len(theta), 1 + theta.shape[1]))
            expanded = _expand(theta, spans, frames, terms, basis, out)
            done = 0
            for g in range(len(theta)):
                if not expanded[g]:
                    parameters = (
                        _natural(theta, g, 0),
                        _natural(theta, g, 1),
                        _natural(theta, g, 2),
                        _natural(theta, g, 3),
                    )
                    own = rows[spans[g, 0] : spans[g, 1]]
                    record(out, g, function(parameters, own, points[done : done + len(own)]))
                    done += len(own)
                for k in range(out.shape[1]):
                    out[g, k] *= weights[g]
            return out

        inputs = (_MATRIX, _INDEX_ROWS, _MATRIX, _VECTOR, _CUBE, _MATRIX, _INDEX_ROWS)
        return loop, (*inputs, types.float64[:, ::1])

    def _exact(self, theta: ArrayLike, spans: ArrayLike, rows: Array, points: Array) -> Array:
        logs = np.ascontiguousarray(np.atleast_2d(theta), dtype=float)
        padded = np.zeros((len(logs), 3), np.int64)
        padded[:, :2] = spans
        unused = np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 2), np.int64)
        rows = np.ascontiguousarray(rows, dtype=float)
        return self.compiled(logs, padded, rows, np.ones(len(logs)), *unused, points)

    def totals(self, theta: ArrayLike, spans: ArrayLike, rows: Array) -> Array:
        """Exact log-likelihood and gradient of ``rows[first:end]``, for each row of `theta`."""
        return self._exact(theta, spans, rows, np.empty((0, 0)))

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
    starts a new series from the steady state.
    """

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        function = self.function

        def loop(parameters: Array, offsets: Array, lags: Array, step: float, rng: Any) -> Array:
            out = np.empty((len(parameters), len(lags)))
            for r in range(len(parameters)):
                for g in range(len(offsets) - 1):
                    enr, tau, mean = parameters[r, g, 0], parameters[r, g, 1], parameters[r, g, 2]
                    x = parameters[r, g, 3] / mean
                    for i in range(offsets[g], offsets[g + 1]):
                        if lags[i] == math.inf:
                            x = rng.standard_gamma(enr) / enr
                        else:
                            x = function(x, enr, lags[i] / tau, step, rng)
                        out[r, i] = x * mean
            return out

        return loop, (_CUBE, _INDICES, _VECTOR, types.float64, _GENERATOR)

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
        full[..., :3], full[..., 3] = parameters, start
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


@numba.njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _expand(
    theta: Array, spans: Array, frames: Array, terms: Array, basis: Array, out: Array
) -> Array:
    """Fill `out` for each group that lies in the frame of one of its polynomials, and say which.

    A frame is a centre, then the matrix that maps the frame to the unit ball. Each monomial is an
    earlier one times one coordinate; `basis` says which. Unsigned indices spare a sign check.
    """
    size, count = theta.shape[1], spans.shape[1] - 3
    inside, point, monomials = np.zeros(len(theta), np.bool_), np.empty(size), np.ones(len(basis))
    for g in range(len(theta)):
        for k in range(count):
            first, length = np.uint64(spans[g, 2 + k]), np.uint64(spans[g, 3 + k] - spans[g, 2 + k])
            f, radius = g * count + k, 0.0
            for i in range(size):
                coordinate = 0.0
                for j in range(size):
                    coordinate += frames[f, 1 + i, j] * (theta[g, j] - frames[f, 0, j])
                point[i] = coordinate
                radius += coordinate * coordinate
            if length > 0 and radius <= 1.0:
                for m in range(np.uint64(1), length):
                    monomials[m] = monomials[np.uint64(basis[m, 0])] * point[np.uint64(basis[m, 1])]
                for j in range(size + 1):
                    total = 0.0
                    for m in range(length):
                        total += terms[j, first + m] * monomials[m]
                    out[g, j] = total
                inside[g] = True
                break
    return inside
