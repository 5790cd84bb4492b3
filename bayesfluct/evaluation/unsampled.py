"""Series with more points, at times when nothing was sampled, for the model to fill in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..data.abundances import Abundances
from ..data.design import Design
from ..data.forcing import Forcing
from ..formulas.level import make_forcing, sample_times, tracks_for
from ..formulas.tracks import Track
from ..likelihoods.draws import Draws
from ..results.posterior import Posterior
from .trends import floor_of

_CROWDED = 3  # times as many moments as the span holds typical intervals
_AT_ONCE = 2_000_000  # draws times points
_MOST_MOMENTS = 200  # on a grid that stands in for them


def common_times(data: Abundances, design: Design) -> Array:
    """Every time at which a community was sampled. Where each keeps its own days, an even grid."""
    times = np.unique(data.sample_time)
    most = max(np.ptp(times) / design.unit + 1, np.bincount(data.sample_community).max())
    if len(times) <= _CROWDED * most:
        return times
    step = design.unit * np.ceil(np.ptp(times) / design.unit / _MOST_MOMENTS)
    return np.arange(times[0], times[-1] + 1e-9 * step, step)


def forcing_with(posterior: Posterior, times: Array) -> Forcing | None:
    """The fit's covariates, cut at these times too. Beyond its last value, each stays there."""
    data, coding = posterior.data, posterior.coding
    if not coding.moves_level:
        return None

    def held(track: Track | None) -> Track | None:
        if track is None or np.isinf(track.times[-1]):
            return track
        return Track(np.r_[track.times, np.inf], np.concatenate([track.values, track.values[-1:]]))

    tracks = {name: [*map(held, each)] for name, each in tracks_for(data, coding, []).items()}
    moments: Sequence[Array] = [np.union1d(own, times) for own in sample_times(data)]
    return make_forcing(data, coding, tracks, moments)


def with_times(design: Design, times: Array, forcing: Forcing | None) -> Design:
    """Each series also has a point at each of the `times`, with the value NaN if it had none."""
    series = design.series
    owner = np.arange(len(series)).repeat(len(times))
    points = series.with_points(owner, np.tile(times, len(series)))
    return replace(design, series=points, forcing=forcing)


def only_series(design: Design, chosen: Array) -> Design:
    """A design of one group, with only some of its series."""
    series = design.series.take(chosen)
    return replace(design, series=series, offsets=np.array([0, len(chosen)]))


def filled_in(
    posterior: Posterior,
    draws: Draws,
    members: Array,
    times: Array,
    forcing: Forcing | None,
    paths: Callable[[Draws], Array],
) -> Iterator[tuple[slice, Array, Array]]:
    """The true abundance of one species' series, which are the `members`, at all these `times`.

    Yields some of the draws, some of the series, and their values (draw, series, time). A group in
    which the species was never seen is left out. `paths` draws a group's log abundances.
    """
    design, ceiling = draws.design, np.log(posterior.scale.ceiling)
    for group in np.unique(design.group_of_series[members]):
        own, series = draws.of_group(group), members[design.group_of_series[members] == group]
        seen = only_series(own.design, series - design.offsets[group])
        if not seen.series.raw.any():
            continue
        filled = with_times(seen, times, forcing)
        at, floor = np.isin(filled.series.time, times), floor_of(filled)
        size = max(1, _AT_ONCE // len(at))
        for part in (slice(first, first + size) for first in range(0, len(draws), size)):
            logs = paths(replace(own.take(part), design=filled))[:, at]
            yield (
                part,
                series,
                np.exp(np.clip(logs, floor, ceiling)).reshape(-1, len(series), len(times)),
            )
