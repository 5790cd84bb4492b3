"""The population's posterior under formulas for ENR and τ, from each group's weighted draws.

Each group now scatters around a value of its own, which is linear in the *coefficients*: the
typical values, the effects, and a deviation for each species or community. Those can be too many
for importance sampling, so NUTS samples them, with each group summed out over its draws.

A point holds the typical values, the roots of the spreads, the effects, the sd of each grouping,
and last the deviations.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from .._arrays import Array, offsets_of
from ..data.limits import require_within
from ..kernels import lanes
from ..kernels.callbacks import Density
from ..kernels.compiling import jit
from ..kernels.dual import jitable
from ..kernels.lanes import WIDTH
from ..kernels.sparse import Rows, product
from ..model.priors import FREEDOM, GROUPING_SD, SPREAD_SHAPE, effect_prior
from ..model.problem import Problem
from ..model.specification import Sampling
from .alternation import PROBES, Stages
from .nuts import Target, run_chains
from .population import Population

_SCALE_STEP = 0.35  # the sd that is expected of the log of a spread, or of a grouping's sd


@jit
def _slopes(slots: Array, ends: Array, expected: Array, spread: Array) -> Any:
    """The log-likelihood, and its slopes in each group's `expected` values and in the log spreads.

    Group g has the blocks ``ends[g]:ends[g + 1]`` of `slots`, and scatters as Student's t.
    """
    count, size = expected.shape
    inverse, zero = 1 / (np.sqrt(FREEDOM) * spread), lanes.full(0.0)
    sums, each = np.empty((2 * size + 1, WIDTH)), np.empty((2 * size, WIDTH))
    total, in_expected = -count * np.log(spread).sum(), np.empty((count, size))
    in_spread = np.full(size, -1.0 * count)
    for g in range(count):
        sums[:], whole = 0.0, zero
        for b in range(ends[g], ends[g + 1]):
            product = lanes.full(1.0)
            for k in range(size):
                gap = (lanes.load(slots, b * (size + 1) + 1 + k) - expected[g, k]) * inverse[k]
                height = 1.0 / (1.0 + gap * gap)
                lanes.store(each, 2 * k, gap * height)
                lanes.store(each, 2 * k + 1, 1.0 - height)
                product *= height
            weight = lanes.load(slots, b * (size + 1)) * product * product
            whole += weight
            for j in range(2 * size):
                lanes.store(sums, j, lanes.load(sums, j) + weight * lanes.load(each, j))
        lanes.store(sums, 2 * size, whole)
        mass = sums[2 * size].sum()
        total += np.log(mass)
        for k in range(size):
            in_expected[g, k] = (FREEDOM + 1) * inverse[k] * sums[2 * k].sum() / mass
            in_spread[k] += (FREEDOM + 1) * sums[2 * k + 1].sum() / mass
    return total, in_expected, in_spread


class Layout:
    """Where each parameter stands in a point, and how the coefficients reach the groups."""

    def __init__(self, problem: Problem) -> None:
        assert problem.regression
        self.regression = regression = problem.regression
        priors, names, count = problem.priors, problem.specification.names, len(problem.design)
        members = [len(own.members) for own in regression.groupings]
        sizes = [len(names), len(names), len(regression.regressors), len(members), sum(members)]
        every = np.arange(sum(sizes))
        typical, self.roots, self.effects, self.sds, deviations = np.split(
            every, np.cumsum(sizes[:-1])
        )
        self.size, self.shared = len(every), sum(sizes[:-1])
        self.coefficients = np.r_[typical, self.effects, deviations]
        self.deviations = np.split(deviations, np.cumsum(members))[:-1]
        self.grouping = np.repeat(np.arange(len(members)), members)
        require_within("dense", self.size**2, "The covariance of the formulas' terms")

        # For each group and term: the entry of a point, and its weight on the term's parameter.
        own = [at[x.codes] for at, x in zip(self.deviations, regression.groupings, strict=True)]
        self.entries = np.column_stack([np.tile(self.effects, (count, 1)), *own])
        self.weights = np.c_[regression.table, np.ones((count, len(members)))]
        targets = [names.index(x.response) for x in regression.regressors]
        targets += [names.index(x.response) for x in regression.groupings]
        self.targets = np.eye(len(names))[targets]
        rows = np.arange(count)[:, None] * len(names) + np.r_[typical, targets].astype(int)
        columns = np.c_[np.tile(typical, (count, 1)), self.entries]
        weights = np.c_[np.ones((count, len(names))), self.weights]
        whole = sparse.csr_array(
            (weights.ravel(), (rows.ravel(), columns.ravel())),
            (rows[-1, 0] + len(names), self.size),
        )
        self.loadings = whole[:, self.coefficients]
        """(group and parameter, coefficient)"""

        centre, sd = effect_prior(problem.design, problem.specification)
        self.centre = np.r_[
            priors.centre, np.full(len(self.effects), centre), np.zeros(sum(members))
        ]
        self.fixed_sds = np.r_[priors.sd, np.full(len(self.effects), sd)]

    def variables(self, points: Array) -> dict[str, Any]:
        """What the formulas add to the posterior. `points` is (chain, draw, entry)."""
        dims, regression = ("chain", "draw"), self.regression
        found: dict[str, Any] = {
            own.name: (dims, np.exp(points[..., k]))
            for own, k in zip(regression.regressors, self.effects, strict=True)
        }
        for grouping, k, at in zip(regression.groupings, self.sds, self.deviations, strict=True):
            found[f"{grouping.name}_sd"] = dims, points[..., k]
            folds, members = np.exp(points[..., at]), {grouping.by: grouping.members}
            found[grouping.name] = xr.DataArray(folds, members, (*dims, grouping.by))
        return found


class Regressed(Population):
    def __init__(self, stages: "RegressionStages", weights: list[Array]) -> None:
        super().__init__(stages.samples, stages.priors, stages.finest(weights))
        self.layout = stages.layout

    @cached_property
    def joined(self) -> tuple[Array, Array]:
        slots = [own.slots for own in self.packed]
        return np.concatenate(slots), offsets_of([*map(len, slots)])

    def shared(self, points: Array) -> Array:
        return points[..., : self.layout.shared]

    def _expected(self, typical: Array, points: Array, group: int) -> Array:
        layout = self.layout
        return typical + (points[:, layout.entries[group]] * layout.weights[group]) @ layout.targets

    def information(self, points: Array) -> Any:
        """That of the data about the coefficients, averaged over some points."""
        layout, size = self.layout, len(self.finest)
        blocks = np.zeros((len(self.packed), size, size))
        for point in points:
            expected = (layout.loadings @ point[layout.coefficients]).reshape(-1, size)
            spread = np.maximum(point[layout.roots] ** 2, self.finest)
            for k, step in enumerate(np.diag(spread / 2)):
                below, above = (
                    _slopes(*self.joined, expected + way * step, spread)[1] for way in (-1, 1)
                )
                blocks[:, k] += (below - above) / (spread[k] * len(points))
        values, vectors = np.linalg.eigh((blocks + blocks.transpose(0, 2, 1)) / 2)
        blocks = (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
        each = np.arange(len(blocks) + 1)
        diagonal = sparse.bsr_array((blocks, each[:-1], each))
        return (layout.loadings.T @ diagonal @ layout.loadings).toarray()


class _Whitening(NamedTuple):
    """What `_density` needs. The *scales* are the spreads, and then the groupings' sds."""

    centre: Array
    """Of the coefficients, as are the next two."""
    root: Array
    prior_centre: Array
    fixed_sds: Array
    """The priors of the coefficients before the deviations."""
    grouping: Array
    """For each deviation, as are the next two."""
    sharpness: Array
    """The precision that the data give it."""
    conditional: Array
    """That and its prior's, at the usual scales."""
    log_scales: Array
    spread_prior: Array
    finest: Array


@jit
def _forward(z: Array, own: _Whitening) -> Any:
    """The coefficients, the scales, the coefficients' prior precisions, and their stretches."""
    count, fixed = len(own.centre), len(own.fixed_sds)
    coefficients, precision, stretch = np.empty(count), np.empty(count), np.empty(count)
    scales = np.empty(len(own.log_scales))
    for k in range(len(scales)):
        scales[k] = math.exp(min(max(own.log_scales[k] + _SCALE_STEP * z[count + k], -30.0), 30.0))
    moved = own.root @ z[:count]
    for i in range(count):
        if i < fixed:
            precision[i], stretch[i] = own.fixed_sds[i] ** -2, 1.0
        else:
            k = i - fixed
            precision[i] = scales[len(own.finest) + own.grouping[k]] ** -2
            stretch[i] = math.sqrt(own.conditional[k] / (own.sharpness[k] + precision[i]))
        coefficients[i] = (own.centre[i] + moved[i]) * stretch[i]
    return coefficients, scales, precision, stretch


@jitable
def _density(z: Array, data: Any) -> Any:
    own, loadings, transposed, draws = data
    coefficients, scales, precision, stretch = _forward(z, own)
    count, fixed, size = len(coefficients), len(own.fixed_sds), len(own.finest)
    expected = product(loadings, coefficients).reshape((-1, size))
    logp, in_expected, in_spread = _slopes(*draws, expected, np.maximum(scales[:size], own.finest))
    slopes, gradient = product(transposed, in_expected.ravel()), np.empty(len(z))
    for k, scale in enumerate(scales):
        if k < size:
            ratio = scale / own.spread_prior[k]
            logp += SPREAD_SHAPE * (math.log(ratio) - ratio)
            slope = in_spread[k] * (scale > own.finest[k]) + SPREAD_SHAPE * (1 - ratio)
        else:
            logp += math.log(scale) - (scale / GROUPING_SD) ** 2 / 2
            slope = 1 - (scale / GROUPING_SD) ** 2
        gradient[count + k] = _SCALE_STEP * slope
    for i in range(count):
        gap = coefficients[i] - own.prior_centre[i]
        logp += (math.log(precision[i] * stretch[i] ** 2) - precision[i] * gap * gap) / 2
        slopes[i] -= precision[i] * gap
        if i >= fixed:
            # The slope of the log stretch in the log sd
            stretching = precision[i] / (own.sharpness[i - fixed] + precision[i])
            slope = precision[i] * gap * gap - 1 + stretching * (1 + slopes[i] * gap)
            gradient[count + size + own.grouping[i - fixed]] += _SCALE_STEP * slope
        slopes[i] *= stretch[i]
    for i, slope in enumerate(slopes @ own.root):
        gradient[i] = slope
    return logp, gradient


def whitened(population: Regressed, earlier: Array) -> Target:
    """The posterior in coordinates z that make it near a standard normal, given earlier points.

    Deviations are stretched with their conditional sd. That is their grouping's sd where the data
    are weak, and constant where they are strong, so neither case leaves a funnel.
    """
    layout, fixed = population.layout, len(population.layout.fixed_sds)
    at = np.r_[layout.roots, layout.sds]
    powers = np.r_[np.full(len(layout.roots), 2.0), np.ones(len(layout.sds))]
    usual = np.median(earlier, axis=0)
    information = population.information(earlier[:: -(-len(earlier) // 4)])
    precision = np.r_[layout.fixed_sds, usual[layout.sds][layout.grouping]] ** -2.0
    sharpness = np.diag(information)[fixed:]
    lower = np.linalg.cholesky(information + np.diag(precision))
    parts = _Whitening(
        earlier[:, layout.coefficients].mean(axis=0),
        np.linalg.inv(lower).T,
        layout.centre,
        layout.fixed_sds,
        layout.grouping,
        sharpness,
        sharpness + precision[fixed:],
        np.log(usual[at]) * powers,
        population.priors.spread,
        population.finest,
    )
    own = _Whitening(*(part.copy() for part in parts))

    def to_point(z: Array) -> Array:
        point, (coefficients, scales, *_) = np.empty(len(z)), _forward(z, own)
        point[layout.coefficients], point[at] = coefficients, scales ** (1 / powers)
        return point

    data = own, Rows.of(layout.loadings), Rows.of(layout.loadings.T), population.joined
    return Target(Density(_density, data, layout.size), to_point)


class RegressionStages(Stages):
    def __init__(self, problem: Problem, plain: Stages) -> None:
        super().__init__(plain.samples, plain.priors, plain.most, plain.rng, plain.floors)
        self.layout = Layout(problem)

    def population(self, weights: list[Array]) -> Regressed:
        return Regressed(self, weights)

    def start(self, plain: Array) -> Array:
        """From a point of the population without formulas."""
        point = np.zeros((1, self.layout.size))
        point[0, : len(plain)], point[0, self.layout.sds] = plain, GROUPING_SD / 3
        return point

    def chains(
        self, population: Regressed, earlier: Array, sampling: Sampling
    ) -> tuple[Array, xr.Dataset]:
        sampling = replace(sampling, seed=int(self.rng.integers(2**31)))
        return run_chains(whitened(population, earlier), sampling)

    def probe(self, population: Any, start: Any, *rivals: Any) -> tuple[Array, Array]:
        brief = Sampling(draws=PROBES // 4, tune=40, chains=2, seed=0, target_accept=0.7)
        points = self.chains(population, start, brief)[0].reshape(-1, self.layout.size)
        return points, points
