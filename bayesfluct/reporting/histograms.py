"""Each group's fold changes and abundances as histograms, with the fitted model's band."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, bands, stream
from ..processes.tails import bin_shares
from ..results.fit import Fit, posterior_of

_BINS, _REPLICATES = 21, 60


@dataclass(frozen=True)
class Histogram:
    """Counts in even bins of a natural logarithm. The end bins take what lies beyond them."""

    edges: Array
    observed: Array
    median: Array
    lower: Array
    upper: Array

    @property
    def centres(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) / 2


def _edges(observed: Array, symmetric: bool) -> Array:
    low, high = (observed.min(), observed.max()) if len(observed) else (-1.0, 1.0)
    if symmetric:
        low, high = -max(-low, high), max(-low, high)
    margin = 0.12 * (high - low) + 1e-12
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _count(values: Array, edges: Array) -> Array:
    """A histogram of each row's finite values."""
    finite = np.isfinite(values)
    bins = np.clip((np.where(finite, values, 0) - edges[0]) / (edges[1] - edges[0]), 0, _BINS - 1)
    codes = bins.astype(int) + _BINS * np.arange(len(values))[:, None]
    return np.bincount(codes[finite], minlength=_BINS * len(values)).reshape(-1, _BINS)


def _histogram(values: Array, symmetric: bool, interval: float) -> Histogram:
    """The first row of `values` is observed, and the rest are replicates."""
    edges = _edges(values[0][np.isfinite(values[0])], symmetric)
    counts = _count(values, edges)
    return Histogram(edges, counts[0], **bands(counts[1:], interval))


def _baseline(fit: Fit, group: int, interval: float) -> Histogram:
    """A baseline has no paths, so its counts are drawn from its bin probabilities."""
    posterior = posterior_of(fit)
    pairs, process = posterior.design.pairs, posterior.specification.dynamics
    own = slice(*pairs.offsets[group : group + 2])
    lags, changes = pairs.lag[own], pairs.change[own]
    chosen, edges = posterior.spread_out(_REPLICATES), _edges(changes, True)
    theta = posterior.draws(chosen).theta(process.fold_parameters, group)
    typical = np.quantile(lags, (np.arange(10) + 0.5) / 10)
    shares = np.mean([bin_shares(process.fold, theta, lag, edges) for lag in typical], axis=0)
    shares /= shares.sum(axis=1, keepdims=True)
    counts = stream(fit.seed, "histogram", group).multinomial(len(changes), shares)
    return Histogram(edges, _count(changes[None], edges)[0], **bands(counts, interval))


def histograms(fit: Fit, group: int, interval: float = 0.9) -> dict[str, Histogram]:
    """Those of 'fold_changes' and 'steady_state' that the fit predicts."""
    posterior = posterior_of(fit)
    if posterior.specification.dynamics.simulator is None:
        return {"fold_changes": _baseline(fit, group, interval)}
    draws = posterior.believed.of_group(group).take(posterior.spread_out(_REPLICATES))
    likelihood, design = posterior.likelihood, draws.design
    rng = stream(fit.seed, "histogram", group)
    simulated = likelihood.replicate(draws, likelihood.abundances(draws, rng), rng)
    earlier, later = design.series.pairs(design.lag)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.vstack([design.series.value, simulated]))
        changes = logs[:, later] - logs[:, earlier]
    found = {"fold_changes": _histogram(changes, True, interval)} if likelihood.has_dynamics else {}
    return found | {"steady_state": _histogram(logs, False, interval)}
