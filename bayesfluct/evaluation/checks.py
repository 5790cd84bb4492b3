"""Posterior predictive checks: the same statistics on the data and on replicates of it."""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from .._arrays import Array, stream
from .._errors import InputError, quote, require_share, require_whole
from .._threads import one_blas_thread
from ..data.design import Design
from ..likelihoods.draws import Draws
from ..results.fit import Fit, posterior_of
from ..statistics import neutrality
from ..statistics.across import across_species
from ..statistics.blocks import community_blocks
from ..statistics.moments import from_sums, make_links, series_sums
from ..statistics.spectrum import make_spectrum
from .replicates import in_batches
from .residuals import residual_checks

Statistic = Callable[[Array, Array], float]

WHOLE_TABLE = "(all)"
_TIMELESS = ("abundance_cv", "log_abundance_sd", "log_abundance_skewness", "zero_share")
_TIMELESS_ACROSS = ("taylor_exponent", "lognormal_sigma", "power_law_exponent")
_NOT_CHECKED = ("mean", "variance", "mean_increment", "drift", "lognormal_mu")
_KEPT = 1000  # replicates whose statistics are kept for the interval; the rest are only counted
_GROUPINGS, _MOST_SPECIES_FOR_KL = 30, 300


def _mean_of_known(values: Array, starts: Array) -> Array:
    known = np.add.reduceat(np.isfinite(values).astype(float), starts, axis=1)
    total = np.add.reduceat(np.where(np.isfinite(values), values, 0), starts, axis=1)
    return total / np.where(known > 0, known, np.nan)


class _Statistics:
    """Maps values (replicate, point) to arrays (replicate, group), or (replicate, 1) for all."""

    def __init__(self, design: Design, own: Mapping[str, Statistic], seed: int) -> None:
        self.series, self.starts, self.own = design.series, design.offsets[:-1], own
        self.links = make_links(design.series)
        blocks = community_blocks(design.series)
        self.spectra = [s for s in map(make_spectrum, blocks) if not isinstance(s, str)]
        self.for_kl, self.for_covariance = [], []
        for block in blocks:
            points = block.complete
            points = points[design.series.raw[points].any(axis=1)]
            species, samples = points.shape
            if 1 < species < min(samples, _MOST_SPECIES_FOR_KL):
                self.for_kl.append(points)
            signs = neutrality.groupings(species, _GROUPINGS, stream(seed, "groupings"))
            if len(signs) and samples >= neutrality.FEWEST_SAMPLES:
                self.for_covariance.append((points, signs))

    def _by_series(self, values: Array) -> dict[str, Array]:
        series = self.series
        found: dict[str, Array] = {}
        for spectrum in self.spectra:
            for name, slopes in spectrum.colours(values).items():
                found.setdefault(name, np.full((len(values), len(series)), np.nan))
                found[name][:, spectrum.block.series] = slopes
        spans = [slice(*ends) for ends in pairwise(series.offsets)] if self.own else []
        for name, statistic in self.own.items():
            results = [
                [statistic(series.time[s].copy(), x[s].copy()) for s in spans] for x in values
            ]
            if np.ndim(results[0][0]) or isinstance(results[0][0], str | None):
                raise InputError(
                    f"The statistic {quote(name)} must return one number for a series."
                )
            found[name] = np.array(results, dtype=float)
        return found

    def __call__(self, values: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        sums = series_sums(self.series, self.links, values)
        groups = from_sums({k: np.add.reduceat(v, self.starts, axis=1) for k, v in sums.items()})
        groups |= {k: _mean_of_known(v, self.starts) for k, v in self._by_series(values).items()}
        communities = across_species(from_sums(sums), self.series.community)
        distances = [neutrality.kl_neutrality(values.take(at, axis=1)) for at in self.for_kl]
        tests = [
            neutrality.neutral_covariance_p(values.take(at, axis=1), signs)
            for at, signs in self.for_covariance
        ]
        for name, results in (("kl_neutrality", distances), ("neutral_covariance_p", tests)):
            if results:
                communities[name] = np.transpose(results)
        return groups, {k: _mean_of_known(v, np.array([0])) for k, v in communities.items()}


def _quantiles(kept: Array, interval: float) -> Array:
    """Along the first axis, over the finite entries, without NumPy's slow `nanquantile`."""
    kept.sort(axis=0)
    last = np.maximum(np.isfinite(kept).sum(axis=0) - 1, 0)
    positions = np.round(np.outer([(1 - interval) / 2, (1 + interval) / 2], last)).astype(int)
    return np.take_along_axis(kept, positions, axis=0)


@one_blas_thread
def check(
    fit: Fit,
    *,
    replicates: int = 500,
    statistics: Mapping[str, Statistic] | None = None,
    interval: float = 0.9,
    seed: int | None = None,
) -> pd.DataFrame:
    """Find where the fitted model fails to reproduce the data.

    Each replicate is simulated from one posterior draw on the real sampling times, with the real
    missing cells, and reduced to its statistics at once. A state-space fit is checked on the values
    that it did not discount, and also on its one-step-ahead residuals.

    Parameters
    ----------
    fit : Fit
    replicates : int
    statistics : mapping of str to callable, optional
        Your own: ``f(time, abundance) -> float`` for one series, averaged over a group's series.
    interval : float
        The share of replicates between `lower` and `upper`.
    seed : int, optional
        By default the fit's.

    Returns
    -------
    DataFrame
        `group, statistic, observed, lower, upper, p_value`. The p-value is two-sided, so a small
        one is an alarm. The group '(all)' holds community statistics, averaged over communities.
        Statistics that are undefined for these data have no row; `describe` says why.
    """
    require_whole("replicates", replicates, 2)
    require_share("interval", interval)
    if statistics is not None and not (
        isinstance(statistics, Mapping) and all(map(callable, statistics.values()))
    ):
        raise InputError("statistics maps names to functions: {'peak': lambda time, x: x.max()}.")
    posterior = posterior_of(fit)
    likelihood, seed = posterior.likelihood, posterior.seed(seed)
    likelihood.process.require_simulator()
    believed, own = posterior.believed, statistics or {}
    design = believed.design
    measure, series = _Statistics(design, own, seed), design.series
    seen = measure(series.value[None])
    skipped = {*_NOT_CHECKED, *([] if fit.data.counts else ["zero_share"])}
    if not likelihood.has_dynamics:
        skipped |= {*seen[0], *seen[1]} - {*_TIMELESS, *_TIMELESS_ACROSS}
    names = [[name for name in part if name in own or name not in skipped] for part in seen]

    def flatten(parts: tuple[dict[str, Array], dict[str, Array]]) -> Array:
        by_group = np.stack([parts[0][name] for name in names[0]], axis=-1)
        return np.hstack([by_group.reshape(len(by_group), -1), *(parts[1][n] for n in names[1])])

    def work(draws: Draws, rng: np.random.Generator) -> Array:
        abundances = likelihood.abundances(draws, rng)
        parts = measure(likelihood.replicate(draws, abundances, rng))
        if fit.data.counts and not likelihood.uses_zeros and "zero_share" not in own:
            # These replicates borrow the data's zeros, so ask how many reads would have given.
            unseen = rng.standard_exponential(abundances.shape) > abundances * series.total
            offsets = design.point_offsets(series)
            zeros = np.add.reduceat(unseen, offsets[:-1], axis=1, dtype=np.int32)
            parts[0]["zero_share"] = zeros / np.diff(offsets)
        return flatten(parts)

    observed = flatten(seen)[0]
    kept = np.empty((min(replicates, _KEPT), len(observed)))
    above, below, known, done = *np.zeros((3, len(observed))), 0
    for batch in in_batches(believed, posterior.spread_out(replicates), seed, work):
        above += (batch >= observed).sum(axis=0)
        below += (batch <= observed).sum(axis=0)
        known += np.isfinite(batch).sum(axis=0)
        kept[done : done + len(batch)] = batch[: max(0, len(kept) - done)]
        done += len(batch)
    lower, upper = _quantiles(kept, interval)
    table = pd.DataFrame(
        {
            "group": [*np.repeat(design.groups, len(names[0])), *[WHOLE_TABLE] * len(names[1])],
            "statistic": names[0] * len(design) + names[1],
            "observed": observed,
            "lower": lower,
            "upper": upper,
            "p_value": np.minimum(1, 2 * (np.minimum(above, below) + 1) / (known + 1)),
        }
    )
    residuals = residual_checks(posterior, replicates, interval, seed)
    table = pd.concat([table[np.isfinite(observed) & (known > 0)], *residuals])
    order = {name: k for k, name in enumerate([*design.groups, WHOLE_TABLE])}
    return table.sort_values("group", key=lambda x: x.map(order), kind="stable", ignore_index=True)
