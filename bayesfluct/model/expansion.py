"""Make a gradient's cost independent of the number of observations.

A group's log-likelihood is a smooth function of two to four parameters, however many rows it sums.
In a *region*, an ellipsoid of a few standard deviations around the pilot estimate, it is replaced
by a polynomial, fitted to the exact kernel's values and gradients. A polynomial is used only if it
is within `TOLERANCE` of the kernel at points that it was not fitted to. Elsewhere the kernel runs.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import combinations_with_replacement

import numpy as np

from .._arrays import Array, offsets_of
from .._cluster import spread
from ..likelihoods.terms import Expansion, Term

TOLERANCE = 0.02
"""In log-likelihood, so a posterior density is off by 2% at the very worst point tested."""

_FEWEST_ROWS = 12
_ROWS, _GROUPS = 1500, 32  # the most that are fitted at a time
# By the number of parameters: (degree, radius in standard deviations), tried in turn
_ATTEMPTS = {
    2: ((7, 6.0), (14, 5.5), (14, 4.0), (14, 2.8)),
    3: ((6, 5.5), (10, 5.0), (10, 3.8), (10, 2.8)),
    4: ((5, 4.5), (10, 3.5), (10, 2.6), (10, 1.9)),
}


@cache
def _monomials(size: int) -> tuple[Array, Array]:
    """Exponents in order of degree, and for each the monomial and the axis that it is made from."""
    degree = max(degree for degree, _ in _ATTEMPTS[size])
    axes = [c for d in range(degree + 1) for c in combinations_with_replacement(range(size), d)]
    index = {combination: i for i, combination in enumerate(axes)}
    basis = np.array([(index[c[:-1]], c[-1]) if c else (0, 0) for c in axes], np.int64)
    return np.array([np.bincount(c, minlength=size) if c else [0] * size for c in axes]), basis


def _ball(size: int, count: int, rng: np.random.Generator) -> Array:
    """Points in the unit ball, denser toward its surface, where polynomials stray."""
    directions = rng.standard_normal((count, size))
    radii = np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** (2 / size)
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None]


@cache
def _scheme(size: int, degree: int) -> tuple[Array, Array, Array, Array]:
    """Points, the solver from values and slopes, derivative maps, and monomials at test points."""
    powers = _monomials(size)[0][: math.comb(degree + size, size)]
    rng = np.random.default_rng(degree)
    fitted, tested = _ball(size, 3 * len(powers) // size, rng), _ball(size, 20 * size, rng)
    lowered = powers[None, :, :] - np.eye(size, dtype=int)[:, None, :]
    derivatives = (powers[None, :, None] == lowered[:, None]).all(axis=-1) * powers.T[:, None, :]

    def monomials(points: Array) -> Array:
        return np.prod(points[:, None, :] ** powers, axis=-1)

    at_fitted = monomials(fitted)
    design = np.concatenate([at_fitted, *(at_fitted @ derivatives / degree)])
    solver = np.linalg.pinv(design) / np.repeat([1, *[degree] * size], len(fitted))
    return np.r_[fitted, tested], solver, derivatives, monomials(tested)


def _fit(degree: int, piece: tuple[Term, Array, Array]) -> tuple[Array, Array]:
    """Polynomials for value and gradient (group, output, term), and each one's largest error."""
    term, centres, axes = piece
    count, size = centres.shape
    points, solver, derivatives, at_tested = _scheme(size, degree)
    theta = centres[:, None, :] + points @ axes.transpose(0, 2, 1)
    exact = term.exact(theta.reshape(-1, size), np.repeat(np.arange(count), len(points)))
    exact = exact.reshape(count, len(points), -1) / term.weights[:, None, None]
    finite = np.isfinite(exact).all(axis=(1, 2))
    exact[~finite] = 0
    level = exact[:, :1, 0].copy()
    fitted, tested = np.split(exact, [len(points) - len(at_tested)], axis=1)
    slopes = (fitted[..., 1:] @ axes).transpose(0, 2, 1).reshape(count, -1)
    values = np.c_[fitted[..., 0] - level, slopes] @ solver.T
    values[:, :1] += level
    error = np.abs(values @ at_tested.T - tested[..., 0]).max(axis=1) * term.weights
    gradients = np.linalg.solve(
        axes.transpose(0, 2, 1), (derivatives @ values.T).transpose(2, 0, 1)
    )
    return np.concatenate([values[:, None], gradients], axis=1), np.where(finite, error, np.inf)


def _accurate(
    term: Term, groups: Array, centres: Array, axes: Array, degree: int
) -> Iterator[tuple[int, Array, Array]]:
    """Group, region and polynomial, for each group whose polynomial passes the test."""
    if not len(groups):
        return
    _scheme(centres.shape[1], degree)  # cached before threads
    size = int(np.clip(_ROWS // np.diff(term.offsets)[groups].mean(), 1, _GROUPS))
    parts = [slice(first, first + size) for first in range(0, len(groups), size)]
    pieces = ((term.take(groups[part]), centres[part], axes[part]) for part in parts)
    fitted = spread(partial(_fit, degree), pieces, "Fitting polynomials", len(parts))
    for (polynomials, errors), part in zip(fitted, parts, strict=True):
        regions = np.concatenate([centres[part, None], np.linalg.inv(axes[part])], axis=1)
        for k in np.flatnonzero(errors <= TOLERANCE / 2):  # a margin, as few points are tested
            yield int(groups[part][k]), regions[k], polynomials[k]


def expand(term: Term, centres: Array, covariances: Array) -> Term:
    """The same term, with polynomials for each group where they are accurate and worth having."""
    count, size = centres.shape
    waiting = np.flatnonzero(np.diff(term.offsets) >= _FEWEST_ROWS)
    if not len(waiting):
        return term
    roots, radii = np.linalg.cholesky(covariances), np.zeros(count)
    regions, polynomials = (
        np.zeros((2 * count, 1 + size, size)),
        [np.empty((1 + size, 0))] * 2 * count,
    )
    for degree, radius in _ATTEMPTS[size]:
        for g, region, found in _accurate(
            term, waiting, centres[waiting], radius * roots[waiting], degree
        ):
            regions[2 * g], polynomials[2 * g], radii[g] = region, found, radius
        waiting = waiting[radii[waiting] == 0]

    if "tau" in term.names:
        # Where τ may be below the sampling interval the likelihood is flat, and the posterior
        # reaches much further down than the pilot says. A second region covers that side.
        t = term.names.index("tau")
        reach = radii[:, None] * np.sqrt(np.einsum("gii->gi", covariances))
        lower = centres - reach * np.eye(size)[t]
        widest = max(radius for _, radius in _ATTEMPTS[size])
        flat = np.flatnonzero((radii > 0) & (radii < widest) & (lower[:, t] < -1))
        axes = reach[flat, :, None] * np.eye(size)
        for g, region, found in _accurate(term, flat, lower[flat], axes, degree):
            regions[2 * g + 1], polynomials[2 * g + 1] = region, found
    ends = offsets_of([polynomial.shape[1] for polynomial in polynomials])
    offsets, terms = np.c_[ends[:-1:2], ends[1::2], ends[2::2]], np.concatenate(polynomials, axis=1)
    return replace(term, expansion=Expansion(offsets, regions, terms, _monomials(size)[1]))
