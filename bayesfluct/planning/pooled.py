"""The intervals of τ, ENR and the swing, where species are partially pooled.

A posterior's precision is about the data's information plus the prior's. Arrays are shaped (draw,
species, ...), where a draw is one of the pilot's posterior.
"""

import numpy as np
from scipy import special, stats

from .._arrays import Array
from ..model.hierarchy import FREEDOM, GAMMA_SHAPE
from .information import DRIFT, TAU, VARIANCE
from .subjects import Figures, Subject

_T_WIDTH = stats.t.ppf(0.95, FREEDOM) / stats.norm.ppf(0.95)
"""The sd of the normal that stands in for Student's t of scale 1: it has the same 90% interval."""
_T_EFFICIENCY = FREEDOM / (FREEDOM + 3)  # its information on the scale, over a normal's
_SPREADS, _ROUNDS = np.geomspace(0.02, 4, 32), 4


def _diagonal(values: Array) -> Array:
    return values[..., None] * np.eye(values.shape[-1])


def _quadratic(vectors: Array, matrices: Array) -> Array:
    return np.einsum("...i,...ij,...j->...", vectors, matrices, vectors)


def _learned_spreads(logs: Array, information: Array, prior_means: Array) -> Array:
    """(draw, parameter): the sd between species that the study's fit would arrive at.

    Weak data leave it nearer to its prior. Each round puts every spread at its posterior root mean
    square, given the others and under the expected log likelihood of the species' estimates.
    """
    gaps = np.abs(logs - np.median(logs, axis=1, keepdims=True))
    true = _T_WIDTH * np.median(gaps, axis=1, keepdims=True) / stats.t.ppf(0.75, FREEDOM)
    spreads, count, grid = np.maximum(true, 0.2), logs.shape[1], _SPREADS[:, None, None]
    log_prior = GAMMA_SHAPE * (np.log(grid) - grid / prior_means)
    for _ in range(_ROUNDS):
        scatter = _diagonal(spreads**-2)
        # The precision of a species' estimates around the typical values.
        precision = scatter - scatter @ np.linalg.inv(information + scatter) @ scatter
        alone = np.maximum(np.einsum("...ii->...i", precision), 1e-9)
        errors = np.maximum(1 / alone - spreads**2, 0)
        excess = (precision / alone[..., None]) ** 2 * (true**2 - spreads**2)[..., None, :]
        totals = (_T_WIDTH * grid[..., None]) ** 2 + errors
        fits = -0.5 * (np.log(totals) + (1 / alone + excess.sum(axis=-1)) / totals)
        fits *= 1 - (1 - _T_EFFICIENCY) * spreads**2 * alone  # errors are normal, and not t
        weights = special.softmax(log_prior + fits.sum(axis=2) * (count - 1) / count, axis=0)
        spreads = _T_WIDTH * np.sqrt((weights * grid**2).sum(axis=0))[:, None]
    return spreads[:, 0]


def _swing(subject: Subject) -> tuple[Array, Array]:
    """Its logarithm, and the gradient of that logarithm's logarithm."""
    population, horizon = subject.population, subject.question.horizon
    v, lags = population.variance, horizon / population.tau
    recovering, wandering = -2 * v * np.expm1(-lags), population.drift**2 * horizon
    gradient = np.zeros((*v.shape, 4))
    gradient[..., VARIANCE] = recovering * subject.variance_slope
    gradient[..., TAU], gradient[..., DRIFT] = -2 * v * lags * np.exp(-lags), 2 * wandering
    total = recovering + wandering
    return np.sqrt(total), gradient / (2 * total[..., None])


def pooled_figures(subject: Subject, subjects: int) -> Figures:
    population, question, free = subject.population, subject.question, subject.free
    information, logs = subjects * subject.information, np.log(subject.natural[..., free])
    own_priors, span = [subject.priors[k] for k in free], subject.candidate.schedule.span
    spreads = _learned_spreads(logs, information, np.array([x.spread for x in own_priors]))
    scatter = _diagonal(spreads**-2)[:, None]
    given_typical = np.linalg.inv(information + scatter)
    borrowed = given_typical @ scatter
    on_typical = (scatter - scatter @ borrowed).sum(axis=1)
    typical = np.linalg.inv(on_typical + np.diag([x.sd**-2.0 for x in own_priors]))
    each = given_typical + borrowed @ typical[:, None] @ borrowed.mT
    swings, gradient = _swing(subject)
    if question.aim == "swing":
        half = question.score * np.sqrt(_quadratic(gradient[..., free], each))
        widths, figures = 2 * swings * np.sinh(half), {}
    else:
        # Species' errors correlate as the square of their shocks do, which a fit leaves out.
        errors = typical @ (borrowed.mT @ information @ borrowed).sum(axis=1) @ typical
        typical = typical + (population.species / population.independent_tests - 1) * errors
        k = TAU if question.aim == "tau" else VARIANCE
        widths = 2 * question.score * np.sqrt(each[..., k, k])
        figures = {"typical_width": 2 * question.score * np.sqrt(typical[:, k, k])}
    resolved = question.are_resolved(widths, swings, span)
    return {"width": np.median(widths, axis=1), "resolved": resolved.mean(axis=1)} | figures
