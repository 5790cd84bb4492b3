"""The Gompertz community that `fit` assumes with factors and interactions."""

import math
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .._threads import in_threads, stop_if_abandoned
from .independent import drifted_and_measured, species_parameters
from .plan import Outcome, Plan

_MOST_BURN_IN = 20_000  # steps


def linked(
    plan: Plan,
    enr: Any = None,
    tau: Any = None,
    mean: Any = None,
    interactions: Any = None,
    strength: float = 0.0,
    connectance: float = 1.0,
    factors: int = 0,
    shared: Any = None,
    noise: Any = None,
    drift: Any = None,
) -> Outcome:
    """u ← exp(−Δ/τ) u + Δ J u + shocks for the log fluctuations, in steps Δ near the interval.

    ENR and τ are those that a species would have without the interactions J.
    """
    truth = species_parameters(plan, enr, tau, mean)
    matrix, rates = plan.interactions(interactions, strength, connectance), 1 / truth["tau"]
    np.fill_diagonal(matrix, 0)
    loadings, variances = plan.loadings(factors, shared), np.log1p(1 / truth["enr"])
    mixing = np.c_[np.diag(np.sqrt(1 - (loadings**2).sum(axis=1))), loadings]

    def transition(step: float) -> Array:
        return np.diag(np.exp(-rates * step)) + step * matrix

    largest = np.abs(np.linalg.eigvals(transition(plan.interval))).max()
    if largest >= 1:
        raise InputError(
            "The simulation would blow up: the equilibrium is unstable. Weaken the interactions."
        )
    burn_in = min(math.ceil(-5 / math.log(largest + 1e-300)), _MOST_BURN_IN) * plan.interval

    def run(community: int) -> Array:
        rng, found = plan.rng("paths", community), []
        u = np.sqrt(variances) * (mixing @ rng.standard_normal(mixing.shape[1]))
        for lag in np.r_[burn_in, np.diff(plan.times)]:
            stop_if_abandoned()
            count = max(round(lag / plan.interval), 1)
            step, sds = (
                transition(lag / count),
                np.sqrt(-variances * np.expm1(-2 * rates * lag / count)),
            )
            for shock in rng.standard_normal((count, mixing.shape[1])) @ mixing.T:
                u = step @ u + sds * shock
            found.append(u)
        return np.transpose(truth["mean"] * np.exp(np.array(found) - variances / 2))

    values = np.array(list(in_threads(run, range(plan.communities))))
    truth |= {"shared_variance": (loadings**2).sum(axis=1)} if factors else {}
    truth |= drifted_and_measured(values, plan, noise, drift)
    return Outcome(values.transpose(0, 2, 1), truth, matrix, shares=True)
