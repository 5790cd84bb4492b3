"""Individual-based communities on a well-mixed lattice of sites."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import InputError, require_positive, require_whole
from .._threads import in_threads
from ..data.limits import require_within
from ..kernels.compiling import jit
from .plan import Outcome, Plan


@jit
def _step_neutral(sites: Array, species: int, immigration: float, events: Array, rng: Any) -> Array:
    out = np.zeros((len(events), species))
    for t in range(len(events)):
        for _ in range(events[t]):
            vacated, draw = int(rng.random() * len(sites)), rng.random()
            if draw < immigration:
                sites[vacated] = int(draw / immigration * species)
            else:
                sites[vacated] = sites[int((draw - immigration) / (1.0 - immigration) * len(sites))]
        for occupant in sites:
            out[t, occupant] += 1.0
    return out


def neutral(
    plan: Plan,
    individuals: int = 5000,
    immigration: float = 0.02,
    replacements: float | None = None,
    burn_in: float | None = None,
) -> Outcome:
    """At each event a random individual is replaced: by an immigrant, or by another's offspring.

    There are `replacements` events in a unit of time; by default one for each individual.
    """
    require_whole("individuals", individuals, 2)
    require_within("sites", individuals, "The lattice")
    if not (np.isscalar(immigration) and 0 <= immigration <= 1):
        raise InputError(f"immigration is one probability, from 0 to 1, not {immigration!r}.")
    rate = individuals if replacements is None else replacements
    require_positive("replacements", rate)
    if burn_in is None:
        burn_in = 3 * individuals / (max(immigration, 1e-3) * rate) if immigration else 0.0
    elapsed = np.round((plan.times - plan.times[0] + burn_in) * rate).astype(np.int64)

    def run(community: int) -> Array:
        sites, rng = np.arange(individuals) % plan.species, plan.rng("paths", community)
        return _step_neutral(
            sites, plan.species, float(immigration), np.diff(elapsed, prepend=0), rng
        )

    truth = {"mean": np.full(plan.species, individuals / plan.species)}
    return Outcome(np.array(list(in_threads(run, range(plan.communities)))), truth)


@jit
def _step_soi(
    sites: Array, arrivals: Array, extinction: Array, effects: Array, lags: Array, rng: Any
) -> Array:
    """Exact in continuous time, by thinning: every site is visited at the fastest possible rate.

    An empty site holds −1. `arrivals` are cumulative immigration rates.
    """
    out = np.zeros((len(lags), len(extinction)))
    ceiling = max(arrivals[-1], extinction.max() + np.abs(effects).max())
    for t in range(len(lags)):
        for _ in range(rng.poisson(ceiling * len(sites) * lags[t])):
            here, draw = int(rng.random() * len(sites)), rng.random() * ceiling
            own = sites[here]
            if own < 0:
                if draw < arrivals[-1]:
                    sites[here] = np.searchsorted(arrivals, draw, side="right")
            elif draw < extinction[own]:
                sites[here] = -1
            else:
                other = sites[int(rng.random() * len(sites))]
                if other >= 0 and draw - extinction[own] < abs(effects[own, other]):
                    if effects[own, other] < 0.0:
                        sites[here] = other
                    else:
                        target = int(rng.random() * len(sites))
                        if sites[target] < 0:
                            sites[target] = own
        for occupant in sites:
            if occupant >= 0:
                out[t, occupant] += 1.0
    return out


def soi(
    plan: Plan,
    individuals: int = 4000,
    immigration: Any = None,
    extinction: Any = None,
    interactions: Any = None,
    strength: float = 0.2,
    connectance: float = 0.02,
    positive_share: float = 0.2,
    burn_in: float = 100.0,
) -> Outcome:
    """Self-organised instability (Solé, Alonso and McKane 2002).

    Species settle empty sites at their `immigration` rate and die at their `extinction` rate. When
    i meets j, and ω are the interactions: if ωᵢⱼ is negative and below ωⱼᵢ, j takes i's site at
    the rate of their difference; if ωᵢⱼ > ωⱼᵢ ≥ 0, i breeds into a random site, if that is empty,
    at the rate of their sum.
    """
    require_whole("individuals", individuals, 2)
    require_within("sites", individuals, "The lattice")
    rng, count = plan.rng("rates"), plan.species
    truth = {
        name: rng.uniform(0, top, count) if given is None else plan.each(name, given, 0)
        for name, given, top in (
            ("immigration", immigration, 0.02),
            ("extinction", extinction, 0.01),
        )
    }
    matrix = plan.interactions(interactions, strength, connectance)
    if interactions is None:
        signs = np.where(rng.random(matrix.shape) < positive_share, 1, -1)
        matrix = (matrix != 0) * signs * rng.uniform(0, strength, matrix.shape)
    harm = np.where((matrix < 0) & (matrix < matrix.T), matrix - matrix.T, 0)
    effects = np.where((matrix > matrix.T) & (matrix.T >= 0), matrix + matrix.T, harm)
    lags, arrivals = np.r_[burn_in, np.diff(plan.times)], truth["immigration"].cumsum()

    def run(community: int) -> Array:
        sites, own = np.full(individuals, -1), plan.rng("paths", community)
        return _step_soi(sites, arrivals, truth["extinction"], effects, lags, own)

    return Outcome(np.array(list(in_threads(run, range(plan.communities)))), truth, matrix)
