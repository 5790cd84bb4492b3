"""Checks on one-step-ahead residuals, which are independent standard normals if the model is true.

A drifting level can produce almost any series, so free replicates pass most checks. Residuals ask
instead whether each value was foreseen as well as the model claims.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, bands, stream
from .._threads import in_threads
from ..data.panel import Panel
from ..results.posterior import Posterior

_LONG = range(2, 11)  # samples apart
_FEWEST = 10
_AT_ONCE = 400_000


def point_residuals(posterior: Posterior, draws: int, purpose: str) -> Array:
    """(point,), from so many `draws`; 0 where there is none. `purpose` names the random stream."""
    chosen = posterior.draws(posterior.spread_out(draws))

    def work(group: int) -> Any:
        rng = stream(posterior.sampling.seed, purpose, group)
        return posterior.likelihood.residuals(chosen.of_group(group), rng)

    found = in_threads(work, range(len(posterior.design)), "Comparing residuals")
    return np.nan_to_num(np.concatenate([*found]))


def _statistics(scores: Array, pairs: dict[str, tuple[Array, Array]]) -> dict[str, Array]:
    """Of residuals shaped (replicate, point)."""
    mean, sd = scores.mean(axis=1, keepdims=True), scores.std(axis=1, keepdims=True)
    z = (scores - mean) / sd
    squares, sizes = z * z, np.abs(z)
    sizes = (sizes - sizes.mean(axis=1, keepdims=True)) / sizes.std(axis=1, keepdims=True)
    found = {"mean": mean[:, 0], "sd": sd[:, 0]}
    found |= {"skewness": (squares * z).mean(axis=1), "kurtosis": (squares**2).mean(axis=1)}
    for name, (earlier, later) in pairs.items():
        x = sizes if name == "clustering" else z
        if len(earlier):
            found[name] = np.einsum("rp,rp->r", x[:, earlier], x[:, later]) / len(earlier)
    return found


def _pairs(series: Panel) -> dict[str, tuple[Array, Array]]:
    def apart(steps: range) -> tuple[Array, Array]:
        earlier = [np.flatnonzero(series.owner[k:] == series.owner[:-k]) for k in steps]
        later = [own + k for own, k in zip(earlier, steps, strict=True)]
        return np.concatenate(earlier), np.concatenate(later)

    near = apart(range(1, 2))
    return {"autocorrelation_short": near, "autocorrelation_long": apart(_LONG), "clustering": near}


def residual_checks(
    posterior: Posterior, replicates: int, interval: float, seed: int
) -> list[pd.DataFrame]:
    """Rows like those of `check`, for each group; none if the likelihood has no residuals."""
    draws = posterior.draws()

    def work(group: int) -> list[pd.DataFrame]:
        own, rng = draws.of_group(group), stream(seed, "residuals", group)
        scores = posterior.likelihood.residuals(own, rng)
        if scores is None or (known := np.isfinite(scores)).sum() < _FEWEST:
            return []
        pairs, size = _pairs(own.design.series.where(known)), int(known.sum())
        seen, step = _statistics(scores[None, known], pairs), max(1, _AT_ONCE // size)
        parts = (
            _statistics(rng.standard_normal((min(step, replicates - done), size)), pairs)
            for done in range(0, replicates, step)
        )
        expected = np.hstack([list(part.values()) for part in parts]).T
        observed, ends = np.ravel(list(seen.values())), bands(expected, interval)
        fewer = np.minimum((expected >= observed).sum(axis=0), (expected <= observed).sum(axis=0))
        columns: dict[str, Any] = {
            "group": posterior.groups[group],
            "statistic": [f"residual_{n}" for n in seen],
        }
        columns |= {"observed": observed, "lower": ends["lower"], "upper": ends["upper"]}
        return [
            pd.DataFrame(columns | {"p_value": np.minimum(1, 2 * (fewer + 1) / (replicates + 1))})
        ]

    parts = in_threads(work, range(len(draws.design)), "Checking the residuals")
    return [frame for frames in parts for frame in frames]
