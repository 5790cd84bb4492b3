"""Draws of what a community's species share, and the stationary moments that follow from them.

The sampler's ENR, τ and noise are a species' *own*: those that it would have without factors and
links. A fit reports the *whole* ones, which mean what they do in a fit of species alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..._threads import in_threads
from ...data.design import Design

_AT_ONCE = 400_000  # entries of matrices
_DOUBLINGS = 40  # so a memory of more than 10¹¹ steps counts as unstable
_LEAST_MEMORY = 0.01  # the autocorrelation over one step that stands for none, or a negative one


@dataclass(frozen=True)
class Community:
    columns: Array
    """For each of the table's species, its column here; −1 if it was not fitted."""
    step: float
    """The time that loadings and links are stated for, in the table's unit."""
    shocks: Array
    """(draw, column, factor): the loadings on shared shocks. Their rotation is arbitrary."""
    errors: Array
    """Likewise, on shared errors of measurement."""
    links: sparse.csr_array | None
    """(draw, target × source)"""
    own: Mapping[str, Array] = field(default_factory=dict)
    """For 'enr', 'tau' and any estimated 'noise': own over whole, shaped (draw, group)."""

    def __len__(self) -> int:
        return len(self.shocks)

    @property
    def size(self) -> int:
        return self.shocks.shape[1]

    def take(self, chosen: Array | slice) -> "Community":
        return replace(
            self,
            shocks=self.shocks[chosen],
            errors=self.errors[chosen],
            links=None if self.links is None else self.links[chosen],
            own={name: ratios[chosen] for name, ratios in self.own.items()},
        )

    def link_matrices(self) -> Array:
        """(draw, target, source), or with empty matrices if there are no links."""
        if self.links is None:
            return np.empty((len(self), 0, 0))
        return self.links.toarray().astype(float).reshape(len(self), self.size, self.size)

    def own_values(self, whole: Mapping[str, Array]) -> dict[str, Array]:
        return {name: x * self.own.get(name, 1.0) for name, x in whole.items()}

    def columns_of(self, design: Design) -> Array:
        """(group,)"""
        return self.columns[design.series.species[design.offsets[:-1]]]

    def assemblies(self, design: Design) -> list[Array]:
        """The sets of groups that interact: all of them, or those of each community in turn."""
        if len(np.unique(self.columns_of(design))) == len(design):
            return [np.arange(len(design))]
        homes, group = design.series.community, design.group_of_series
        sets = {tuple(group[homes == home]): None for home in np.unique(homes)}
        return [*map(np.array, sets)]

    def step_matrices(
        self, own: Mapping[str, Array], columns: Array, lag: float
    ) -> tuple[Array, Array]:
        """B and Q (draw, species, species) of u ← B u + Normal(0, Q), for a `lag` near one step.

        `own` has the ENR and τ (draw, species) of each of the `columns`.
        """
        lost, each = -np.expm1(-2 * lag / own["tau"]), np.arange(len(columns))
        scales = np.sqrt(-lost / np.expm1(-2 * self.step / own["tau"]))
        shocks = self.shocks[:, columns] * scales[..., None]
        covariance = shocks @ shocks.transpose(0, 2, 1)
        covariance[:, each, each] += np.log1p(1 / own["enr"]) * lost
        transition = np.zeros(covariance.shape)
        if self.links is not None:
            transition += self.link_matrices()[:, columns[:, None], columns] * (lag / self.step)
        transition[:, each, each] = np.exp(-lag / own["tau"])
        return transition, covariance


def stationary_covariance(transition: Array, covariance: Array) -> Array:
    """The Σ (draw, species, species) for which Σ = B Σ Bᵀ + Q; NaN where B is unstable.

    Each round doubles the number of steps that are summed (Smith 1968).
    """
    total, power, waiting = covariance.copy(), transition, np.arange(len(covariance))
    for _ in range(_DOUBLINGS):
        total[waiting] += power @ total[waiting] @ power.transpose(0, 2, 1)
        power = power @ power
        largest = np.abs(power).max(axis=(1, 2))
        total[waiting[largest > 1e30]] = np.nan
        going = (largest > 1e-5) & (largest <= 1e30)
        if not len(waiting := waiting[going]):
            break
        power = power[going]
    total[waiting] = np.nan
    return total


def in_parts(draws: int, species: int) -> list[slice]:
    """Of the draws, for work that holds a few matrices for each."""
    size = max(1, _AT_ONCE // species**2)
    return [slice(first, first + size) for first in range(0, draws, size)]


def whole_values(
    community: Community, own: Mapping[str, Array], design: Design
) -> dict[str, Array]:
    """The whole ENR, τ and noise (draw, group); NaN in a draw whose links are unstable.

    With links, ENR is that of the species' stationary variance in the community, and τ that of its
    autocorrelation over one step.
    """
    columns, found = community.columns_of(design), {}
    if "noise" in own:
        shared = (community.errors.astype(float) ** 2).sum(axis=2)[:, columns]
        found["noise"] = np.sqrt(own["noise"] ** 2 + shared)
    tau, shared = own["tau"].copy(), (community.shocks.astype(float) ** 2).sum(axis=2)[:, columns]
    variance = np.log1p(1 / own["enr"]) - shared / np.expm1(-2 * community.step / tau)

    def with_links(piece: tuple[Array, slice]) -> None:
        groups, part = piece
        values = {name: own[name][part][:, groups] for name in ("enr", "tau")}
        transition, covariance = community.take(part).step_matrices(
            values, columns[groups], community.step
        )
        stationary = stationary_covariance(transition, covariance)
        variance[part, groups] = diagonal = np.einsum("dii->di", stationary)
        memory = np.einsum("dij,dij->di", transition, stationary) / diagonal
        least = np.minimum(np.exp(-community.step / values["tau"]) + 1e-300, _LEAST_MEMORY)
        tau[part, groups] = -community.step / np.log(np.clip(memory, least, 1 - 1e-15))

    if community.links is not None:
        sets = community.assemblies(design)
        list(in_threads(with_links, [(x, y) for x in sets for y in in_parts(len(tau), len(x))]))
    return found | {"enr": 1 / np.expm1(np.minimum(variance, 600)), "tau": tau}


def shared_variance(community: Community, own: Mapping[str, Array], design: Design) -> Array:
    """(draw, group): the part of the variance of its shocks that the factors carry."""
    shared = (community.shocks.astype(float) ** 2).sum(axis=2)[:, community.columns_of(design)]
    return shared / (shared - np.log1p(1 / own["enr"]) * np.expm1(-2 * community.step / own["tau"]))
