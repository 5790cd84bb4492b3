"""The prior of every parameter, stated once. With θ the log of parameter k in group g:

    θ[g, k]     ~ StudentT(freedom, expected[g, k], spread[k])      or normal
    expected    = typical value + traits × their effects + the deviations of the group's members
    coefficient ~ Normal(centre, sd)          for a typical value or a trait's effect
    deviation   ~ Normal(0, the sd of its grouping)
    spread, sd  ~ a gamma or a half-normal

`Hierarchy` holds those numbers. The samplers, the PyMC model and `prior_predictive` all read it.
Without partial pooling its hyperparameters are constants. A likelihood may multiply each group's
prior by its `prior_factors`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, offsets_of
from ..data.design import Design
from ..formulas.traits import Regression
from ..kernels.dual import jitable
from ..processes.parameters import EFFECT
from .priors import make_priors, priors_of
from .specification import Specification

FREEDOM = 3
"""Of the groups' scatter, where it has heavy tails."""
GAMMA_SHAPE = 3
"""Of a spread's prior under heavy tails. It keeps weak data from collapsing a spread to zero."""
GROUPING_SD = 1.0
"""The scale of the half-normal prior on the sd of a term such as (1|community)."""
_FARTHEST = 15.0  # from the prior's centre, in log units
SHAPE, POWER, SCALE = range(3)
"""A scale s has the prior density s^(SHAPE − 1) exp(−(s/SCALE)^POWER): a generalised gamma."""


class Hyperparameters(NamedTuple):
    """Values of a `Hierarchy`'s coefficients and scales."""

    coefficients: Array
    scales: Array


class Hierarchy(NamedTuple):
    """The *coefficients* are the typical values, the traits' effects and the deviations.

    The *scales* are the parameters' spreads, and then the sds of the groupings.
    """

    entries: Array
    """(group, column): a group's expected value sums the coefficients at these positions, ..."""
    weights: Array
    """... each times its weight."""
    columns: Array
    """(parameter + 1,): the offsets of each parameter's columns."""
    offsets: Array
    """(parameter + 1,): the offsets of its coefficients. Its largest grouping comes first."""
    centre: Array
    """(coefficient,), as are the next two."""
    sd: Array
    scale_of: Array
    """For a deviation, the position of the scale that takes the place of `sd`; otherwise −1."""
    scale_prior: Array
    """(scale, SHAPE/POWER/SCALE)"""
    typical: Array
    """(parameter,): the positions of the typical values among the coefficients."""
    effects: Array
    """(regressor,): those of the traits' effects."""
    freedom: float
    """Infinite where groups scatter normally."""
    pooled: bool
    """If not, the coefficients equal their `centre`, and the spreads equal `sd`."""

    @property
    def size(self) -> int:
        return len(self.typical)

    @property
    def heavy_tails(self) -> bool:
        return self.freedom < math.inf

    @property
    def width(self) -> Array:
        """(parameter,): about the sd of one group's θ."""
        if not self.pooled:
            return self.sd
        shape, power, scale = self.scale_prior[: self.size].T
        return np.hypot(self.sd[self.typical], scale * (shape / power) ** (1 / power))

    @property
    def constants(self) -> Hyperparameters:
        """The hyperparameters, where they are not `pooled`."""
        return Hyperparameters(self.centre, self.sd)

    def part(self, parameters: Array) -> tuple["Hierarchy", Array, Array]:
        """That of a run of `parameters` alone; and the positions of its coefficients and scales."""
        first, end = parameters[0], parameters[-1] + 1
        own, columns = slice(*self.offsets[[first, end]]), slice(*self.columns[[first, end]])
        scale_of = self.scale_of[own]
        scales = np.r_[parameters, np.unique(scale_of[scale_of >= 0])]
        part = self._replace(
            entries=np.ascontiguousarray(self.entries[:, columns] - own.start),
            weights=np.ascontiguousarray(self.weights[:, columns]),
            columns=self.columns[first : end + 1] - columns.start,
            offsets=self.offsets[first : end + 1] - own.start,
            centre=self.centre[own].copy(),
            sd=self.sd[own].copy(),
            scale_of=np.where(scale_of < 0, -1, scales.searchsorted(scale_of)),
            scale_prior=self.scale_prior[scales] if self.pooled else self.scale_prior,
            typical=self.typical[first:end] - own.start,
            effects=self.effects[(self.effects >= own.start) & (self.effects < own.stop)]
            - own.start,
        )
        return part, np.arange(own.start, own.stop), scales

    def simulable(self, theta: Array) -> Array:
        """θ (..., parameter) with its rare extremes drawn in, since a simulation would overflow."""
        return np.clip(theta, *(self.centre[self.typical] + way * _FARTHEST for way in (-1, 1)))

    def expected(self, coefficients: Array) -> Array:
        """From (..., coefficient) to (..., group, parameter)."""
        parts = coefficients[..., self.entries] * self.weights
        return np.add.reduceat(parts, self.columns[:-1], axis=-1)


@jitable
def scatter_density(score: float, freedom: float) -> tuple[float, float]:
    """The log density of (θ − expected)/spread up to a constant, and its slope."""
    if freedom == math.inf:
        return -0.5 * score * score, -score
    stretch = 1.0 + score * score / freedom
    return -0.5 * (freedom + 1) * math.log(stretch), -(1 + 1 / freedom) * score / stretch


@jitable
def scale_density(log_scale: Any, shape: Any, power: Any, scale: Any) -> tuple[Any, Any]:
    """The log prior density of a scale's logarithm up to a constant, and its slope."""
    fall = (np.exp(log_scale) / scale) ** power
    return shape * log_scale - fall, shape - power * fall


def scale_prior(size: Any, heavy_tails: bool = False) -> tuple[float, float, Any]:
    """A half-normal with the scale `size`; or under heavy tails a gamma with that mean."""
    return (
        (GAMMA_SHAPE, 1.0, size / GAMMA_SHAPE) if heavy_tails else (1.0, 2.0, math.sqrt(2) * size)
    )


def independent(centre: Array, sd: Array, groups: int) -> Hierarchy:
    """Normal priors with no hyperparameters."""
    each, offsets, none = np.arange(len(centre)), np.arange(len(centre) + 1), np.empty(0, np.int64)
    layout = np.tile(each, (groups, 1)), np.ones((groups, len(each))), offsets, offsets
    priors = np.array(centre), np.array(sd), np.full(len(each), -1), np.empty((0, 3))
    return Hierarchy(*layout, *priors, each, none, math.inf, False)


class _Column(NamedTuple):
    """One term of a parameter's expected value."""

    parameter: int
    members: Array
    """Which of the term's coefficients each group takes."""
    weights: Array
    centre: float
    sd: float
    scale: int = -1


def hierarchy_of(
    design: Design, specification: Specification, regression: Regression | None
) -> Hierarchy:
    priors = priors_of(design, specification)
    if specification.pooling != "partial":
        return independent(priors.centre, priors.width, len(design))
    names, same, ones = specification.names, np.zeros(len(design), np.int64), np.ones(len(design))
    scales = [scale_prior(spread, specification.heavy_tails) for spread in priors.spread]
    terms = [_Column(k, same, ones, priors.centre[k], priors.sd[k]) for k in range(len(names))]
    regressors = regression.regressors if regression else ()
    if regression:
        effect = make_priors(design, [EFFECT], specification.priors)
        for regressor, values in zip(regressors, regression.table.T, strict=True):
            k = names.index(regressor.response)
            terms.append(_Column(k, same, values, effect.centre[0], effect.sd[0]))
        for grouping in regression.groupings:
            k = names.index(grouping.response)
            terms.append(_Column(k, grouping.codes, ones, 0.0, math.nan, len(scales)))
            scales.append(scale_prior(GROUPING_SD))

    order = sorted(range(len(terms)), key=lambda j: (terms[j].parameter, -terms[j].members.max()))
    parameter, members, weights, *prior = map(
        np.array, zip(*(terms[j] for j in order), strict=True)
    )
    sizes, columns = members.max(axis=1) + 1, offsets_of(np.bincount(parameter))
    starts = offsets_of(sizes)
    first = starts[np.argsort(order)]
    centre, sd, scale_of = (np.repeat(values, sizes) for values in prior)
    return Hierarchy(
        np.ascontiguousarray(members.T + starts[:-1]),
        np.ascontiguousarray(weights.T),
        columns,
        starts[columns],
        centre,
        sd,
        scale_of,
        np.array(scales, float),
        first[: len(names)].copy(),
        first[len(names) :][: len(regressors)].copy(),
        float(FREEDOM) if specification.heavy_tails else math.inf,
        True,
    )


def draw_prior(
    prior: Hierarchy, draws: int, rng: np.random.Generator
) -> tuple[Array, Hyperparameters]:
    """Independent draws of θ (draw, group, parameter), and of the hyperparameters behind them."""
    coefficients, scales = np.tile(prior.centre, (draws, 1)), np.tile(prior.sd, (draws, 1))
    if prior.pooled:
        shape, power, scale = prior.scale_prior.T
        scales = scale * rng.gamma(shape / power, size=(draws, len(scale))) ** (1 / power)
        sds = np.where(prior.scale_of < 0, prior.sd, scales[:, prior.scale_of])
        coefficients = rng.normal(coefficients, sds)
    expected = prior.expected(coefficients)
    scores = (
        rng.standard_t(prior.freedom, expected.shape)
        if prior.heavy_tails
        else rng.standard_normal(expected.shape)
    )
    return expected + scales[:, None, : prior.size] * scores, Hyperparameters(coefficients, scales)
