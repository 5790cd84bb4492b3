"""The slope of a group's true log abundance on time, for each draw of its path."""

import numpy as np

from .._arrays import Array, run_sums
from ..data.design import Design
from ..likelihoods.base import Likelihood
from ..likelihoods.draws import Draws

_AT_ONCE = 2_000_000  # draws times points
_UNSEEN = 100.0  # times below the least value that was detected


def floor_of(design: Design) -> float:
    """The log abundance below which a path is held. Zeros cannot say how far it went beyond that,
    and a treatment's effect can be extrapolated to any depth."""
    return float(np.log(design.positive.value.min() / _UNSEEN))


def slopes(likelihood: Likelihood, draws: Draws, rng: np.random.Generator) -> Array:
    """(draw, 2): the least-squares slope, and the share of the path that was held at `floor_of`.

    The group's series share one slope, and each has its own intercept.

    Where values are taken as exact, the path is known at the samples, and the error is that of the
    unseen path between them. A Brownian bridge's average over a step has a twelfth of the variance
    of the step's change.
    """
    used = (draws.design.series.raw > 0) | likelihood.has_latent
    series = draws.design.series.where(used)
    if not len(series.steps):
        return np.full((len(draws), 2), np.nan)
    sizes = np.maximum(np.diff(series.offsets), 1)
    time = series.time - (run_sums(series.time, series.offsets) / sizes)[series.owner]
    weights, size = time / (time @ time), max(1, _AT_ONCE // len(used))
    found, floor = np.empty((len(draws), 2)), floor_of(draws.design)
    for part in (slice(first, first + size) for first in range(0, len(draws), size)):
        logs = likelihood.paths(draws.take(part), rng)[:, used]
        found[part] = np.c_[np.maximum(logs, floor) @ weights, (logs < floor).mean(axis=1)]
    if not likelihood.has_latent:
        later = np.flatnonzero(np.isfinite(series.lags))
        between = (weights[later] + weights[later - 1]) / 2
        step = likelihood.change_variance(draws, series.typical_lag())
        found[:, 0] += rng.normal(0, np.sqrt(between @ between * step / 12))
    return found
