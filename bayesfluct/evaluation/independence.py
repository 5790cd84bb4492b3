"""Flags on the effects of a fit without factors, where its species are not independent.

Pooling takes each group as separate evidence of the typical effect. If species share good and bad
days, their errors do not average away, and any unusual week passes for a clear effect.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._arrays import Array
from ..formulas.coding import Regressor
from ..likelihoods.flags import UNUSABLE, Concern, Flag
from ..results.posterior import Posterior
from .residuals import point_residuals

SHARED_SHOCKS = "shared shocks"
_CLEAR = special.ndtri(0.95)  # sds from no effect
_MATERIAL = 1.25  # the factor by which an interval is too narrow
_WITH_FACTORS = "Fit the Gompertz with --factors auto."
_WITHOUT = "Read it as less sure; factors do not go with a course, terms by subject or momentum."


def design_effect(posterior: Posterior) -> float:
    """The variance of a sample's summed one-step residuals, over that if they were independent.

    For n series with the mean correlation r it is 1 + (n − 1) r (Kish 1965).
    """
    series = posterior.design.series
    if np.bincount(series.community).max() < 2:
        return 1.0
    scores = point_residuals(posterior, 200, "residuals")
    return float((np.bincount(series.sample, scores) ** 2).sum() / (scores @ scores + 1e-9))


def _sd(logs: Array) -> Array:
    """Half the central 68%, which long tails do not set."""
    return np.diff(np.quantile(logs, [0.16, 0.84], axis=0), axis=0)[0] / 2 + 1e-12


def overconfident(
    posterior: Posterior, term: Regressor, logs: Array, exposed: Array, inflation: float
) -> Iterator[Flag]:
    """For the typical effect if its interval is too narrow, and for a group's if it is clear only
    for that reason. A flag's `group` is a column of `logs` (draw, 1 + group).

    A group takes a share w of its estimate from the typical effect, which is its variance over the
    squared spread. The error that the groups share then has w × (`inflation` − 1) times the
    variance of the typical effect, where `inflation` is the `design_effect`.
    """
    if inflation <= 1 or not exposed.any():
        return
    specification, sds = posterior.specification, _sd(logs)
    borrowed, usual = exposed * float(specification.shares(term.name)), 1.0
    if posterior.pooled:
        spread = posterior.tree["posterior"][f"{term.name}_spread"].to_numpy()
        borrowed = np.minimum(sds[1:] ** 2 / np.mean(spread**2), 1) * exposed
        usual = float(np.median(borrowed[exposed]))
    shared = usual * (inflation - 1) * sds[0] ** 2
    too_narrow = np.sqrt(1 + np.r_[1, borrowed] * shared / sds**2)
    scores = np.abs(np.median(logs, axis=0)) / sds
    clear = np.prod(np.quantile(logs, [0.05, 0.95], axis=0), axis=0) > 0
    doubtful = clear & (scores < _CLEAR * too_narrow)
    advice = _WITHOUT if specification.one_by_one else _WITH_FACTORS
    for g in np.flatnonzero((too_narrow > _MATERIAL) & (doubtful | (np.arange(len(sds)) == 0))):
        width = f"the interval should be about {too_narrow[g]:.1f} times as wide"
        verdict = ", and the effect is not clear" * bool(doubtful[g])
        detail = f"species rise and fall together, so {width}{verdict}."
        grade = UNUSABLE if doubtful[g] else Concern.grade
        yield Flag(Concern(SHARED_SHOCKS, advice, grade=grade), int(g), (term.name,), detail)
