"""`backtest`: refit on the earlier part of the data, and score forecasts of the rest."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, stream
from .._errors import InputError, require_positive, require_share, require_whole
from .._files import PathLike
from .._progress import showing
from .._threads import in_threads
from ..data.abundances import Abundances, last_times, take_samples
from ..data.design import Design, group_series
from ..data.repeats import without_repeats
from ..data.scale import scale_of
from ..formulas.level import forcing_of
from ..model.arrangement import unexplained
from ..model.specification import read_for, settle
from ..results.fit import Fit, posterior_of
from ..results.fitting import run_fit
from ..statistics.outliers import find_suspects
from .checks import WHOLE_TABLE
from .forecasts import predict, require_dynamics

_DRAWS = 400


def crps(draws: Array, observed: Array) -> Array:
    """The continuous ranked probability score, E|X − y| − E|X − X′|/2, for each column."""
    n = len(draws)
    spread = (2 * np.arange(n) - n + 1) @ np.sort(draws, axis=0) / (n * (n - 1))
    return np.abs(draws - observed).mean(axis=0) - spread


def covered(draws: Array, observed: Array, interval: float) -> Array:
    """How much of each observation's rank among the draws lies in the central interval.

    That is 0 or 1, except where counts tie at an end of the interval.
    """
    low, high = (draws < observed).sum(axis=0), (draws <= observed).sum(axis=0) + 1
    ends = np.array([1 - interval, 1 + interval]) / 2 * (len(draws) + 1)
    return (np.clip(high, *ends) - np.clip(low, *ends)) / (high - low)


def _time_left(data: Abundances) -> Array:
    return last_times(data)[data.sample_community] - data.sample_time


def _horizons_left(data: Abundances, horizon: float) -> Array:
    """Whole horizons from each sample to its community's last."""
    return np.floor(_time_left(data) / horizon + 1e-9)


def _scores(
    fit: Fit, data: Abundances, design: Design, left: Array, key: int, interval: float
) -> list[pd.DataFrame]:
    """Forecast the samples with `key` horizons `left`, from the earlier ones alone."""
    posterior, series, stage = posterior_of(fit), design.series, left[design.series.sample]
    odd = find_suspects(take_samples(data, left > key))
    odd = odd._replace(samples=np.flatnonzero(left > key)[odd.samples])
    suspects = unexplained(odd, data, posterior.coding, design.forcing).samples
    dropped = np.isin(series.sample, suspects) & posterior.specification.drop_suspects
    known = series.where((stage > key) & ~dropped)
    started = np.flatnonzero(np.diff(known.offsets))
    known = known.take(started)
    future = series.where(stage == key).take(started)
    offsets = np.searchsorted(started, design.offsets)
    chosen = posterior.draws(posterior.spread_out(_DRAWS))
    chosen = replace(
        chosen, design=replace(design, series=known, offsets=offsets, suspects=suspects)
    )
    held_out, ceiling = replace(design, series=future, offsets=offsets), scale_of(data).ceiling

    def work(group: int) -> list[pd.DataFrame]:
        own, ahead = chosen.of_group(group), held_out.take(np.array([group]))
        observed, rng = ahead.series.value, stream(fit.seed, "backtest", key, group)
        scale, frames = posterior.design.moments.mean[group], []
        for method in ("model", "persistence", "stationary"):
            if method == "persistence":
                past = own.design.series
                last = past.value[past.last[ahead.series.owner]]
                found = {"coverage": np.nan, "crps": np.abs(last - observed) / scale}
            else:
                draws = predict(posterior.likelihood, own, ahead, ceiling, rng, method == "model")
                found = {
                    "coverage": covered(draws, observed, interval),
                    "crps": crps(draws, observed) / scale,
                }
            frames.append(pd.DataFrame({"group": fit.groups[group], "method": method, **found}))
        return frames

    parts = in_threads(work, range(len(design)), "Scoring the forecasts")
    return [frame for frames in parts for frame in frames]


def backtest(
    data: Any,
    horizon: float,
    *,
    origins: int | None = None,
    interval: float = 0.9,
    model: PathLike | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Hold out the end of each community, fit the rest, and score forecasts of what was held out.

    Parameters
    ----------
    data : Fit, or anything that `fit` takes
        A fit gives both the data and the settings. Otherwise `options` are those of `fit`.
    horizon : float
    origins : int, optional
        The held-out time is this many horizons; by default as many as fit in the last quarter.
        Each is forecast from the samples before it, with the parameters of the one refit.
        Covariates take the values that they turned out to have.
    interval : float

    Returns
    -------
    DataFrame
        `group, method, n, coverage, crps`, first for '(all)'. The methods are the `model`,
        `persistence` of the last value, and the fitted `stationary` distribution. CRPS is in units
        of the group's mean abundance, and lower is better.
    """
    require_positive("horizon", horizon)
    require_share("interval", interval)
    if isinstance(data, Fit):
        earlier_fit = posterior_of(data)
        given = earlier_fit.specification.settings | vars(earlier_fit.sampling) | options
        data, (specification, sampling) = data.data, settle(model, given)
    else:
        specification, sampling = settle(model, options)
        data = read_for(data, model, specification)
    specification.dynamics.require_simulator()
    span = _time_left(data).max()
    origins = max(1, int(span / 4 / horizon)) if origins is None else origins
    require_whole("origins", origins)
    earlier = _horizons_left(data, horizon) >= origins
    if np.bincount(data.sample_community, earlier).max() < 2:
        raise InputError(
            f"Holding out the last {origins * horizon:g} of a span of {span:g} leaves too little "
            "to fit. Shorten --horizon."
        )
    data = take_samples(data, np.isin(data.sample_community, data.sample_community[earlier]))
    left = _horizons_left(data, horizon)
    with showing(progress):
        fit = run_fit(take_samples(data, left >= origins), specification, sampling)
    require_dynamics(fit)
    design = group_series(
        without_repeats(data, specification.repeats_in(data)), posterior_of(fit).specification.by
    ).only(fit.groups)
    design = replace(design, forcing=forcing_of(data, posterior_of(fit).coding))
    frames = [f for k in range(origins) for f in _scores(fit, data, design, left, k, interval)]
    scores = pd.concat(frames)
    both = pd.concat([scores.assign(group=WHOLE_TABLE), scores]).groupby(
        ["group", "method"], sort=False
    )
    return both.agg(
        n=("crps", "size"), coverage=("coverage", "mean"), crps=("crps", "mean")
    ).reset_index()
