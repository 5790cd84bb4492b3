"""`thinning`: whether ENR and τ are the population's, or the sampling's."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, bands, stream
from .._errors import DETAIL, InputError, hushed, log, require_share, require_whole
from .._progress import showing
from ..data.abundances import Abundances, panel, take_samples
from ..model.specification import settle
from ..results.fit import Fit, posterior_of
from ..results.fitting import run_fit
from ..results.importing import require_unextended
from .checks import WHOLE_TABLE

WHOLE = "whole"
_COLUMNS = ["group", "subset", "versus", "parameter", "median", "lower", "upper"]
_COLUMNS += ["ratio", "agreement"]
_FEWEST_SAMPLES, _FEWEST_CHANGES = 3, 8  # in the median series, and in the median group
_DRAWS = 4000
_BY_HAND = "Build, extend and sample the model on fewer samples yourself."


def _every(data: Abundances, every: int) -> Array:
    """One sample from every so many sampling intervals, counted from each community's first."""
    time, home = data.sample_time, data.sample_community
    start = np.searchsorted(home, home)
    steps = (time - time[start]) / panel(data).typical_lag()
    # The first sample may be off the others' beat, which would leave them all between two slots.
    beat = np.arctan2(*(np.bincount(home, wave(2 * np.pi * steps)) for wave in (np.sin, np.cos)))
    slots = np.round(steps - beat[home] / (2 * np.pi))
    slots -= slots[start]
    first = (np.diff(slots, prepend=-1) != 0) | (np.diff(home, prepend=-1) != 0)
    return first & (slots % every == 0)


def _early(data: Abundances) -> Array:
    time = pd.Series(data.sample_time)
    return (time <= time.groupby(data.sample_community).transform("median")).to_numpy()


def _refit(fit: Fit, data: Abundances, keep: Array, options: dict[str, Any]) -> Fit:
    require_unextended(fit, _BY_HAND)  # the report shows this in place of its refits
    posterior = posterior_of(fit)
    series = posterior.design.series
    sizes = np.diff(series.where(keep[series.sample]).offsets)
    changes = np.bincount(posterior.design.group_of_series, np.maximum(sizes - 1, 0))
    if np.median(sizes) < _FEWEST_SAMPLES or np.median(changes) < _FEWEST_CHANGES:
        raise InputError("Too few samples would be left.")
    plan = settle(None, posterior.specification.settings | vars(posterior.sampling) | options)
    with hushed():
        return run_fit(take_samples(data, keep), *plan)


def _logs(fit: Fit, name: str) -> pd.DataFrame:
    posterior = posterior_of(fit)
    return pd.DataFrame(np.log(posterior[name][posterior.spread_out(_DRAWS)]), columns=fit.groups)


def _compared(one: Fit, other: Fit, interval: float) -> Iterator[pd.DataFrame]:
    for name in (name for name in ("enr", "tau") if name in one.parameters):
        own, others = _logs(one, name).align(_logs(other, name), join="inner", axis=1)
        gaps = bands(own - stream(one.seed, "thinning").permutation(others), interval)
        agree = (gaps["lower"] <= 0) & (gaps["upper"] >= 0)
        ratios, found = (own.median() - others.median()).to_numpy(), bands(own, interval)
        typical = bands(own.median(axis=1), interval)
        yield pd.DataFrame(
            {"group": [WHOLE_TABLE, *own.columns], "parameter": name}
            | {key: np.exp(np.r_[typical[key], found[key]]) for key in found}
            | {"ratio": np.exp(np.r_[np.median(ratios), ratios])}
            | {"agreement": np.r_[agree.mean(), agree]}
        )


def thinned(
    fit: Fit, data: Abundances, every: Sequence[int], halves: bool, interval: float, **options: Any
) -> tuple[pd.DataFrame, list[str]]:
    """`thinning` for `data`, which may lack some of the fit's species; and what was left undone."""
    lag, fits, undone = posterior_of(fit).specification.lag, {WHOLE: fit}, []
    subsets = {f"1 in {k}": (_every(data, k), {"lag": lag and lag * k}) for k in every}
    if halves:
        subsets |= {"first half": (_early(data), {}), "second half": (~_early(data), {})}
    for subset, (keep, own) in subsets.items():
        which = f"{'the ' * ('half' in subset)}{subset}"
        log.info(f"Fitting again, to {which} of the samples.", extra=DETAIL)
        try:
            fits[subset] = _refit(fit, data, keep, options | own)
        except InputError as error:
            undone.append(f"No fit to {which}: {error}")
    rivals = {"first half": "second half", "second half": "first half"}
    frames = []
    for subset, own_fit in fits.items():
        versus = rivals[subset] if rivals.get(subset) in fits else WHOLE
        for frame in _compared(own_fit, fits[versus], interval):
            frames.append(frame.assign(subset=subset, versus=versus)[_COLUMNS])
    table = pd.concat(frames, ignore_index=True)
    table.loc[table["subset"] == WHOLE, "agreement"] = 1.0
    return table, undone


def thinning(
    fit: Fit,
    every: Sequence[int] = (2, 4, 7),
    *,
    halves: bool = True,
    interval: float = 0.9,
    draws: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit again to fewer samples, to see whether ENR and τ depend on the sampling.

    A τ that grows as samples are thinned is a blend of several time scales. A subset that cannot be
    fitted has no rows, and a warning says why.

    Parameters
    ----------
    fit : Fit
    every : sequence of int
        For each k, keep the samples of one sampling interval in k.
    halves : bool
        Also fit the first and the second half of each community's samples.
    interval : float
    draws : int, optional
        In each chain; by default as in the fit.

    Returns
    -------
    DataFrame
        `group, subset, versus, parameter, median, lower, upper, ratio, agreement`. `ratio` is the
        median over that of `versus`: the 'whole' table, or the other half. `agreement` is 1 if the
        interval of their difference holds zero, and else 0. The group '(all)' has the median over
        groups, and the share of them that agree.
    """
    require_share("interval", interval)
    require_unextended(fit, _BY_HAND)
    every = [every] if np.ndim(every) == 0 else list(every)  # type: ignore[list-item]
    for k in every:
        require_whole("every", k, 2)
    if draws is not None:
        require_whole("draws", draws, 10)
    if not {"enr", "tau"} & set(fit.parameters):
        raise InputError(f"A {fit.process} fit has neither ENR nor tau. Fit another --process.")
    with showing(progress):
        table, undone = thinned(
            fit, fit.data, every, halves, interval, **({} if draws is None else {"draws": draws})
        )
    for sentence in undone:
        log.warning(sentence)
    return table
