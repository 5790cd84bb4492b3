"""`index`: each species' total over its sites through time, and the species' geometric mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, bands, stream
from .._errors import number, require_whole
from .._threads import in_threads
from ..data.abundances import timestamps
from ..data.design import group_series
from ..data.limits import require_within
from ..likelihoods.flags import UNUSABLE, Concern, Flag
from ..results.fit import Fit, posterior_of
from .checks import WHOLE_TABLE
from .states import require_latent
from .trends import floor_of
from .unsampled import common_times, forcing_with, only_series, with_times

_VAGUE_BASE = Concern(
    "first time unknown",
    "Every value is a ratio to it; start at a better sampled time with --from.",
    grade=UNUSABLE,
)
_PARTIAL = Concern("sites left out", "The total is of the rest; --by species keeps short series.")
_VAGUE = 100.0  # the ratio of the ends of the first total's 90% interval
_AT_ONCE = 2_000_000  # draws times points


class _Total(NamedTuple):
    moments: Array
    """The positions among the common times that the species' samples span."""
    logs: Array
    """(draw, moment)"""
    sampled: Array
    """(moment,): the number of its communities that have a value then."""


def index(
    fit: Fit, *, draws: int = 200, interval: float = 0.9, seed: int | None = None
) -> pd.DataFrame:
    """Each species' true abundance, summed over its communities, relative to its first time.

    Where a community was not sampled, its own series fills the gap. It needs a counts or
    state-space fit. The times are those at which any community was sampled, or an even grid where
    each keeps its own days.

    Returns
    -------
    DataFrame
        `species, time, median, lower, upper, sampled, flags`. `sampled` counts the communities with
        a value at that time. The species '(all)' comes first, and is the geometric mean of the
        others. Where species span different times, each of its steps is the mean of those that span
        the step, and its `sampled` counts the species.
    """
    posterior = posterior_of(fit)
    require_latent(fit)
    require_whole("draws", draws, 2)
    chosen, base = posterior.draws(posterior.spread_out(draws)), posterior.seed(seed)
    design, data = chosen.design, fit.data
    series, times = design.series, common_times(data, design)
    require_within("draws", 4 * draws * len(times), "The index")
    forcing, ceiling = forcing_with(posterior, times), np.log(posterior.scale.ceiling)

    def total(species: int) -> _Total:
        members, rng = np.flatnonzero(series.species == species), stream(base, "index", species)
        first, last = series.time[series.offsets[members]], series.time[series.last[members]]
        moments = np.flatnonzero((times >= first.min()) & (times <= last.max()))
        if not len(moments):
            moments = np.abs(times - first.min()).argmin(keepdims=True)
        sums, sampled = np.zeros((draws, len(moments))), np.zeros(len(moments), int)
        for group in np.unique(design.group_of_series[members]):
            own = chosen.of_group(group)
            wanted = np.flatnonzero(own.design.series.species == species)
            filled = with_times(only_series(own.design, wanted), times[moments], forcing)
            at, shape = np.isin(filled.series.time, times[moments]), (len(wanted), len(moments))
            sampled += (~np.isnan(filled.series.raw[at])).reshape(shape).sum(axis=0)
            if not own.design.series.raw[np.isin(own.design.series.owner, wanted)].any():
                continue  # it was never seen in this group's communities
            size, floor = max(1, _AT_ONCE // len(at)), floor_of(filled)
            for part in (slice(first, first + size) for first in range(0, draws, size)):
                logs = posterior.likelihood.paths(replace(own.take(part), design=filled), rng)
                sums[part] += (
                    np.exp(np.clip(logs[:, at], floor, ceiling)).reshape(-1, *shape).sum(1)
                )
        return _Total(moments, np.log(sums), sampled)

    def rows(name: str, own: _Total, flags: str = "") -> pd.DataFrame:
        ends = bands(own.logs - own.logs[:, :1], interval)
        columns = {"species": name, "time": timestamps(data, times[own.moments])}
        columns |= {end: np.exp(x) for end, x in ends.items()}
        return pd.DataFrame(columns | {"sampled": own.sampled, "flags": flags})

    every, frames = np.unique(series.species[design.positive.owner]).tolist(), []
    homes = np.bincount(group_series(data, "species").series.species, minlength=len(data.species))
    steps, spanning = np.zeros((draws, len(times))), np.zeros((2, len(times)), int)
    for species, own in zip(every, in_threads(total, every, "Filling in the index"), strict=True):
        steps[:, own.moments[1:]] += np.diff(own.logs, axis=1)
        spanning[0, own.moments[1:]] += 1
        spanning[1, own.moments] += 1
        width = np.exp(np.ptp(np.quantile(own.logs[:, 0], [0.05, 0.95])))
        detail = f"the first total is known only within a factor of {number(width)}."
        flags = [Flag(_VAGUE_BASE, 0, (), detail)] * bool(width > _VAGUE)
        if lacking := homes[species] - np.count_nonzero(series.species == species):
            detail = f"the fit set aside {lacking:,} of its {homes[species]:,} series."
            flags.append(Flag(_PARTIAL, 0, (), detail))
        frames.append(rows(data.species[species], own, " | ".join(map(str, flags))))
    moments = np.flatnonzero(spanning[1])
    logs = (steps / np.maximum(spanning[0], 1)).cumsum(axis=1)[:, moments]
    overall = rows(WHOLE_TABLE, _Total(moments, logs, spanning[1, moments]))
    return pd.concat([overall, *frames], ignore_index=True)
