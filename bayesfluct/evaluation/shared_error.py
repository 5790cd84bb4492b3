"""The error that the groups' effects share, because species share good and bad days.

Without factors, groups are independent, so pooling would average that error away, and find a clear
typical effect in any stretch of time that happened to be unusual. It is measured here from the
one-step-ahead residuals r. An effect's estimate moves with the sum of h·r over all points, where h
is how far the effect moves r. The products of different series' terms are what the model leaves out
of that sum's variance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._arrays import Array, run_sums, stream
from .._threads import in_threads
from ..formulas.parsing import LEVEL
from ..likelihoods.draws import Draws
from ..results.posterior import Posterior

_NUDGE = 0.1


class SharedError(NamedTuple):
    sd: float
    """Of the typical effect's logarithm."""
    borrowed: Array
    """For each group, the share of its estimate that comes from the typical effect."""


def _residuals(posterior: Posterior, own: Draws, group: int) -> Array:
    """For one group: r, and then h for each effect."""

    def scores(name: str = "enr", step: float = 0.0) -> Array:
        draws = replace(own, values={**own.values, name: own[name] * np.exp(step)})
        found = posterior.likelihood.residuals(
            draws, stream(posterior.sampling.seed, "shared", group)
        )
        assert found is not None
        return found

    base = scores()
    slopes = [(base - scores(x.name, _NUDGE)) / _NUDGE for x in posterior.coding.of(LEVEL)]
    return np.nan_to_num([base, *slopes])


def _cross_variance(r: Array, h: Array) -> tuple[float, float]:
    """Of one community's (series, sample): if residuals are alike within samples, or at any lag."""
    sizes = np.sqrt((h * h).sum(axis=1, keepdims=True))
    if len(r) < 2 or not sizes.any():
        return 0.0, 0.0
    shape, length = h.sum(axis=0) / sizes.sum(), 2 * r.shape[1]
    spectra = fft.fft(sizes * r, length)
    cross = (np.abs(spectra.sum(axis=0)) ** 2 - (np.abs(spectra) ** 2).sum(axis=0)) / r.shape[1]
    return cross.mean() * (shape @ shape), np.mean(cross * np.abs(fft.fft(shape, length)) ** 2)


def shared_errors(posterior: Posterior) -> dict[str, SharedError]:
    design, pooling = posterior.design, posterior.specification.pooling
    draws, series = posterior.draws(posterior.spread_out(200)), design.series
    parts = in_threads(
        lambda g: _residuals(posterior, draws.of_group(g), g),
        range(len(design)),
        "Finding the shared error",
    )
    residuals, *slopes = np.hstack(list(parts))
    home = series.community[series.owner]
    order = np.argsort(home, kind="stable")
    found = {}
    for regressor, h in zip(posterior.coding.of(LEVEL), slopes, strict=True):
        information = run_sums(h * h, design.point_offsets(series))
        borrowed = weights = np.ones(len(design))
        if pooling == "partial":
            spread = posterior.tree["posterior"][f"{regressor.name}_spread"].to_numpy()
            borrowed = weights = 1 / (1 + information * np.mean(spread**2))
        elif pooling == "none":
            borrowed, weights = np.zeros(len(design)), 1 / (1 + information)
        pulls, sums = h * weights[design.group_of_point], np.zeros(2)
        for points in np.split(order, np.flatnonzero(np.diff(home[order])) + 1):
            rows, columns = (
                np.unique(x[points], return_inverse=True)[1] for x in (series.owner, series.sample)
            )
            tables = np.zeros((2, rows.max() + 1, columns.max() + 1))
            tables[:, rows, columns] = residuals[points], pulls[points]
            sums += _cross_variance(*tables)
        # The second rests on few degrees of freedom where the covariate is slow.
        sd = np.sqrt(max(*sums, 0.0)) / (weights @ information + 1)
        found[regressor.name] = SharedError(float(sd), borrowed)
    return found
