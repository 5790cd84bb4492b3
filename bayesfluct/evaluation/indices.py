"""`index`: each species' total over its sites through time, and the species' geometric mean."""

from functools import partial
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
from .unsampled import common_times, filled_in, forcing_with

_VAGUE_BASE = Concern(
    "first time unknown",
    "Every value is a ratio to it; start at a better sampled time with --from.",
    grade=UNUSABLE,
)
_PARTIAL = Concern("sites left out", "The total is of the rest; --by species keeps short series.")
_VAGUE = 100.0  # the ratio of the ends of the first total's 90% interval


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
        `species, time, median, lower, upper, sampled, flags, trend, trend_lower, trend_upper`.
        `trend` is the total's fold change for one unit of time, by least squares on its logarithm.
        `sampled` counts the communities with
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
    forcing = forcing_with(posterior, times)

    def total(species: int) -> _Total:
        members, rng = np.flatnonzero(series.species == species), stream(base, "index", species)
        first, last = series.time[series.offsets[members]], series.time[series.last[members]]
        moments = np.flatnonzero((times >= first.min()) & (times <= last.max()))
        if not len(moments):
            moments = np.abs(times - first.min()).argmin(keepdims=True)
        sums, known = np.zeros((draws, len(moments))), series.take(members).time
        sampled = np.bincount(
            times[moments].searchsorted(known[np.isin(known, times[moments])]),
            minlength=len(moments),
        )
        paths = partial(posterior.likelihood.paths, rng=rng)
        for part, _, values in filled_in(
            posterior, chosen, members, times[moments], forcing, paths
        ):
            sums[part] += values.sum(axis=1)
        return _Total(moments, np.log(sums), sampled)

    def rows(name: str, own: _Total, flags: str = "") -> pd.DataFrame:
        ends = bands(own.logs - own.logs[:, :1], interval)
        columns = {"species": name, "time": timestamps(data, times[own.moments])}
        columns |= {end: np.exp(x) for end, x in ends.items()}
        columns |= {"sampled": own.sampled, "flags": flags}
        since = times[own.moments] - times[own.moments].mean()
        slopes = bands(own.logs @ since / (since @ since or np.nan), interval).values()
        names = "trend", "trend_lower", "trend_upper"
        return pd.DataFrame(
            columns | {k: np.exp(np.minimum(x, 700)) for k, x in zip(names, slopes, strict=True)}
        )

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
