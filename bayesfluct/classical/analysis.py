"""Maximum likelihood and its tests: the analysis of George & O'Dwyer (2023), on any table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .._arrays import Array, stream
from .._errors import log, require_choice, require_positive, require_whole
from .._threads import in_threads
from ..data.abundances import Abundances, panel
from ..data.design import Design
from ..data.limits import require_within
from ..data.reading import as_abundances
from ..data.repeats import find_repeats, without_repeats
from ..data.spacing import tolerance
from ..likelihoods.composite import FoldChanges as FoldLikelihood
from ..likelihoods.maximum import maximise
from ..likelihoods.options import Options
from ..likelihoods.selection import select
from ..processes import PROCESSES, slrm
from ..processes.gamma import shape_mle
from ..processes.parameters import first_guess
from ..processes.tails import bin_shares
from . import goodness
from .goodness import FoldChanges, SteadyState

_FOLDS = FoldLikelihood("lfd", slrm.PROCESS, Options())
_SCANNED = ("slrm", "slm")
_FLAT = 1e5  # a prior this wide only keeps the optimiser's steps finite
_SCAN = 30


def _design(data: Abundances, by: str, lag: float | None, quiet: bool = False) -> Design:
    repeats = find_repeats(data)
    series = panel(without_repeats(data, repeats))
    if lag is None and len(series.steps):
        lag = series.commonest_lag()
        log.warning(f"Fold changes are taken {lag:.3g} apart, the commonest spacing (--lag).")
        if others := int((np.abs(series.steps - lag) > tolerance(series.steps, lag)).sum()):
            log.warning(f"Left out {others:,} of {len(series.steps):,} steps, of other lengths.")
    likelihood = replace(_FOLDS, options=Options(by=by, lag=lag))
    design, _, notices = select(data, likelihood, np.empty(0, int), repeats)
    for notice in notices:
        if not (quiet and notice.startswith("Left out")):
            log.warning(notice)
    return design


def _steady_samples(design: Design) -> list[Array]:
    """All of a group's non-zero values; but of many short series, those at one time."""
    points, offsets, samples = design.positive, design.point_offsets(design.positive), []
    for g, count in enumerate(np.diff(design.offsets)):
        own = slice(offsets[g], offsets[g + 1])
        times, sizes = np.unique(points.time[own], return_counts=True)
        values = points.value[own]
        if sizes.max() > max(len(values) / count, 9):
            values = values[points.time[own] == times[len(sizes) - 1 - sizes[::-1].argmax()]]
        samples.append(values)
    return samples


def _gamma_fits(samples: list[Array]) -> tuple[Array, Array]:
    means = np.array([values.mean() for values in samples])
    gaps = np.array([np.log(values).mean() for values in samples]) - np.log(means)
    return shape_mle(np.minimum(gaps, -1e-15)), means


def _fold_fits(design: Design, fixed_enr: Array | None = None) -> tuple[Array, Array, Array]:
    """ENR, τ in lags, and the log-likelihood: the best of several starts along the ridge."""
    terms, names = _FOLDS.terms(design), _FOLDS.names
    guess, fits = first_guess(design, _FOLDS.parameters), []
    for enr in (0.6, 3.0, 20.0) if fixed_enr is None else (fixed_enr,):
        start = np.c_[np.log(enr) + 0 * guess[:, 0], np.maximum(guess.sum(axis=1) - np.log(enr), 0)]
        width = [_FLAT if fixed_enr is None else 1e-7, _FLAT]
        fits.append(maximise(terms, names, start, start, width, tolerance=1e-9))
    best = np.argmax([found.loglik for found in fits], axis=0), np.arange(len(design))
    mode, loglik = (
        np.array([getattr(found, x) for found in fits])[best] for x in ("mode", "loglik")
    )
    if design.pairs.tied.any():
        # The paper takes ties as changes of zero. Its maximum is kept where it lies nearby.
        plain = maximise(
            [replace(terms[0], rows=design.pairs.rows)], names, mode, mode, width, 1e-9
        )
        near = np.abs(plain.mode - mode).max(axis=1) < np.log(2)
        mode[near], loglik[near] = plain.mode[near], plain.loglik[near]
    return np.exp(mode[:, 0]), np.exp(mode[:, 1]), loglik


@dataclass(frozen=True)
class _Group:
    changes: Array
    values: Array
    folds: FoldChanges
    steady: SteadyState
    loglik: float


def _groups(design: Design) -> list[_Group]:
    changes = np.split(design.pairs.change, design.pairs.offsets[1:-1])
    values = _steady_samples(design)
    columns = zip(changes, values, *_fold_fits(design), *_gamma_fits(values), strict=True)
    return [
        _Group(change, value, FoldChanges(enr, 1 / tau), SteadyState(shape, mean), loglik)
        for change, value, enr, tau, loglik, shape, mean in columns
    ]


def _information_criteria(group: _Group) -> dict[str, Any]:
    n, changes = len(group.changes), group.changes
    aic = {
        "slrm": 4 - 2 * group.loglik,
        "normal": 2 + n * (np.log(2 * np.pi * np.mean(changes**2)) + 1),
        "laplace": 2 + 2 * n * (np.log(2 * np.mean(np.abs(changes))) + 1),
    }
    return {"best_by_aic": min(aic, key=aic.__getitem__)} | {f"aic_{k}": v for k, v in aic.items()}


def _scan(group: _Group, taus: Array, lag: float) -> dict[str, Any]:
    """With ENR from the steady state, each process's least distance to the fold changes."""
    counts, edges = goodness.histogram(group.changes)
    theta = np.log(np.c_[np.full(len(taus), group.steady.enr), taus])
    found: dict[str, Any] = {}
    for name in _SCANNED:
        distances = goodness.jensen_shannon(
            counts, bin_shares(PROCESSES[name].fold, theta, lag, edges)
        )
        found |= {f"jsd_{name}": distances.min(), f"jsd_tau_{name}": taus[distances.argmin()]}
    return found | {"best_by_jsd": min(_SCANNED, key=lambda name: found[f"jsd_{name}"])}


def _tests(
    folds: FoldChanges, steady: SteadyState, on: _Group, samples: int, rng: np.random.Generator
) -> dict[str, float]:
    """Fold changes are dearer to simulate, and get a tenth of the samples for their percentile."""
    return {
        "lfd_percentile": goodness.likelihood_percentile(folds, on.changes, samples // 10, rng),
        "lfd_jsd_p": goodness.jensen_shannon_p(folds, on.changes, samples, rng),
        "gamma_percentile": goodness.likelihood_percentile(steady, on.values, samples, rng),
        "gamma_jsd_p": goodness.jensen_shannon_p(steady, on.values, samples, rng),
    }


def mle(
    data: Any,
    *,
    by: str = "species",
    lag: float | None = None,
    samples: int = 1000,
    tau_range: tuple[float, float] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit the SLRM's two marginals apart by maximum likelihood, and test each fit.

    The tests treat observations as independent, as the paper does. The likelihood-percentile test
    has almost no power at a maximum-likelihood fit, so base no verdict on it.

    Parameters
    ----------
    data : Abundances, or anything that `read` takes without options
    by : str
        As for `fit`.
    lag : float, optional
        The time between the samples of a pair; by default the commonest spacing.
    samples : int
        Simulated samples behind each test.
    tau_range : pair of float, optional
        The ends of the 30 values of τ in the Jensen–Shannon scan of SLRM against SLM. By default
        they follow each group's data.
    seed : int

    Returns
    -------
    DataFrame
        A row for each group. docs/methods/statistics.md defines the columns.
    """
    require_whole("samples", samples, 10)
    require_within("draws", 10 * samples, "The tests' simulation")
    require_whole("seed", seed, 0)
    for end in tau_range or ():
        require_positive("tau_range", end)
    design = _design(as_abundances(data), by, lag)
    groups, unit, offsets = _groups(design), design.unit, design.point_offsets(design.series)
    held = _fold_fits(design, np.array([group.steady.enr for group in groups]))[1]

    def row(g: int) -> dict[str, Any]:
        group, rng = groups[g], stream(seed, "tests", g)
        folds, steady = group.folds, group.steady
        criteria = _information_criteria(group)
        swapped = FoldChanges(steady.enr, 1 / held[g]), SteadyState(folds.enr, steady.mean)
        percentiles = (
            goodness.likelihood_percentile(swapped[0], group.changes, samples // 10, rng),
            goodness.likelihood_percentile(swapped[1], group.values, samples, rng),
        )
        uniform = special.gammainc(steady.enr, group.values * steady.enr / steady.mean)
        tails = np.exp(slrm.FOLD_LOGSF(group.changes, folds.enr, folds.delta))
        ends = tau_range or (unit * max(held[g] / 100, 0.08), unit * max(held[g], 1) * 30)
        return {
            "group": design.groups[g],
            "n": len(group.changes),
            "enr": folds.enr,
            "tau": unit / folds.delta,
            "loglik": group.loglik,
            "best_by_aic": criteria["best_by_aic"],
            "gamma_shape": steady.enr,
            "gamma_ks_p": stats.kstest(uniform, "uniform").pvalue,
            "gamma_mean": steady.mean,
            "gamma_n": len(group.values),
            "median_abundance": np.median(design.series.value[offsets[g] : offsets[g + 1]]),
            "lag": unit,
            **criteria,
            "lfd_ks_p": stats.kstest(tails, "uniform").pvalue,
            **_tests(folds, steady, group, samples, rng),
            "lfd_percentile_at_gamma_enr": percentiles[0],
            "gamma_percentile_at_lfd_enr": percentiles[1],
            "enr_consistent": min(percentiles) <= 95,
            **_scan(group, np.geomspace(*ends, _SCAN), unit),
        }

    return pd.DataFrame(in_threads(row, range(len(groups)), "Fitting the groups"))


def tau_across_lags(data: Any, lags: Sequence[float], *, by: str = "species") -> pd.DataFrame:
    """Maximum-likelihood τ at each lag, with ENR held at the steady state's estimate.

    Under the model τ does not depend on the lag. Returns `group, lag, n, enr, tau`.
    """
    data, frames = as_abundances(data), []
    require_whole("The number of lags", len(lags))
    for lag in lags:
        design = _design(data, by, lag, quiet=True)
        enr, tau, _ = _fold_fits(design, _gamma_fits(_steady_samples(design))[0])
        columns = {"group": design.groups, "lag": lag, "n": design.pairs.sizes}
        frames.append(pd.DataFrame(columns | {"enr": enr, "tau": tau * lag}))
    return pd.concat(frames, ignore_index=True)


def cross_test(
    data: Any,
    *,
    groups: Sequence[str] | None = None,
    by: str = "species",
    lag: float | None = None,
    samples: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Test each group's maximum-likelihood parameters on every other group's data.

    Returns a row for each ordered pair of `groups` (by default all): `parameters_of, data_of`, and
    the percentiles and Jensen–Shannon p-values that `mle` has.
    """
    require_whole("samples", samples, 10)
    require_within("draws", 10 * samples, "The tests' simulation")
    require_whole("seed", seed, 0)
    design = _design(as_abundances(data), by, lag)
    fitted, names = _groups(design), list(design.groups)
    for name in groups or ():
        require_choice("group", name, names)

    def row(pair: tuple[int, ...]) -> dict[str, Any]:
        source, target = fitted[pair[0]], fitted[pair[1]]
        found = _tests(source.folds, source.steady, target, samples, stream(seed, "cross", *pair))
        return {"parameters_of": names[pair[0]], "data_of": names[pair[1]], **found}

    pairs = list(permutations(map(names.index, groups or names), 2))
    return pd.DataFrame(in_threads(row, pairs, "Testing the pairs"))
