"""Values that repeat too exactly to have been measured: filled in, or set to a floor.

Rounded values and counts repeat by chance. That chance follows from a series' *resolution*, the
step of the grid that its values lie on, over its usual change. Only repeats far beyond it count.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from .._arrays import Array
from .._errors import listing, plural
from .abundances import Abundances, panel
from .panel import Panel

_UNLIKELY = 1e-5
_FINER = 10  # times the least gap: the finest grid that is looked for
_STRAIGHT = 0.01  # of the change; a real series can be smooth to within a coarser rounding
_RECURRING = 0.1  # of a series' values; with more, it is rounded more coarsely than its gaps show


class Repeats(NamedTuple):
    """Cells of the table. Those that are not `floored` were filled in."""

    species: Array
    sample: Array
    floored: Array

    @classmethod
    def none(cls) -> "Repeats":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, bool))


class _Values(NamedTuple):
    """Each series' distinct positive values, in order."""

    owner: Array
    value: Array
    times: Array
    of_point: Array

    @classmethod
    def of(cls, series: Panel) -> "_Values":
        order = np.lexsort((series.raw, series.owner))
        owner, raw = series.owner[order], series.raw[order]
        new = (np.diff(owner, prepend=-1) > 0) | (np.diff(raw, prepend=-1) != 0)
        of_point = np.empty(len(order), np.int64)
        of_point[order] = new.cumsum() - 1
        return cls(owner[new], raw[new], np.bincount(of_point), of_point)


def _by_series(values: Array, owner: Array, how: str, size: int) -> Array:
    return pd.Series(values).groupby(owner).agg(how).reindex(range(size)).to_numpy()


def _chances(series: Panel, values: _Values) -> tuple[Array, Array]:
    """For each point, its resolution, and a generous bound on the chance of a tie there."""
    size, raw = len(series), series.raw
    gaps = np.where(np.diff(values.owner, prepend=-1) > 0, np.nan, np.diff(values.value, prepend=0))
    least, finest = (_by_series(x, values.owner, "min", size) for x in (gaps, gaps / values.value))
    steps = np.abs(np.diff(np.log(raw), prepend=0))
    moved = np.isfinite(series.lags) & (steps > 0)
    step = _by_series(np.where(moved, steps, np.nan), series.owner, "median", size)
    resolution = np.maximum(least[series.owner] / raw, finest[series.owner])
    # The least gap may be several steps of the grid that the values lie on, if they lie on any.
    parts = np.full(size, _FINER)
    for count in range(_FINER - 1, 0, -1):
        multiples = np.nan_to_num(gaps * count / least[values.owner])
        parts[np.bincount(values.owner, np.abs(multiples - multiples.round()) > 0.1, size) == 0] = (
            count
        )
    resolution = np.fmin(resolution / parts[series.owner], 1)
    return resolution * raw, np.fmin(resolution / step[series.owner], 1)


def _straight(series: Panel, values: Array, error: Array) -> Array:
    """Whether each point is on the line between its neighbours, but for rounding `error`."""
    before, after = values - np.roll(values, 1), np.roll(values, -1) - values
    earlier, later = series.lags, np.roll(series.lags, -1)
    inner = np.isfinite(earlier + later)
    share = np.divide(earlier, earlier + later, out=np.zeros(len(values)), where=inner)
    error = np.minimum(1.5 * error, _STRAIGHT * np.abs(before + after)) + 1e-9 * np.abs(before)
    return inner & (before * after > 0) & (np.abs(before - share * (before + after)) <= error)


def _piles(values: _Values, precise: Array) -> Array:
    """For each distinct value, whether its series holds it far more often than any other."""
    order = np.lexsort((-values.times, values.owner))
    first = np.flatnonzero(np.diff(values.owner[order], prepend=-1))
    top, beside = order[first], order[np.minimum(first + 1, len(order) - 1)]
    has_rival = (values.owner[beside] == values.owner[top]) & (beside != top)
    most, rival = values.times[top], values.times[beside]
    # Among small counts, a 1 is at most twice as common as a 2.
    beyond = special.bdtrc(most - 1, most + rival, 2 / 3) < _UNLIKELY
    piled = np.zeros(len(values.times), bool)
    piled[top] = has_rival & (beyond | (precise[values.owner[top]] & (most >= 4 * rival)))
    return piled


class Found(NamedTuple):
    """For each point of a panel of positive values."""

    copied: Array
    """It equals the value before it, or lies on the line between its neighbours, beyond chance."""
    piled: Array
    lowest: Array
    highest: Array
    chance: Array


def examine(series: Panel) -> Found:
    values, owner, raw, size = _Values.of(series), series.owner, series.raw, len(series)
    (grid, chance), inner = _chances(series, values), np.isfinite(series.lags)
    tied = inner & (np.diff(raw, prepend=0) == 0)
    returns = np.bincount(values.of_point[~tied]) - 1
    recurring = np.bincount(values.owner, returns > 0, size) - 1  # a pile may be the one
    precise = recurring <= _RECURRING * np.bincount(values.owner, minlength=size)
    precise &= _by_series(chance, owner, "median", size) < 0.05
    lowest, highest = np.diff(values.owner, prepend=-1) > 0, np.diff(values.owner, append=size) > 0
    # A single run between the extremes is a measured value and its copies.
    piled = (_piles(values, precise) & ((returns > 0) | lowest | highest))[values.of_point]
    piled &= (np.bincount(values.owner, minlength=size) >= 8)[owner]  # else it is a slow census

    straight = _straight(series, raw, grid) | _straight(series, np.log(raw), grid / raw)
    copied = (tied | straight) & ~piled
    seen, expected = (np.bincount(owner, x, size) for x in (copied, chance * inner))
    expected += 2 * np.bincount(owner, np.minimum(chance, 2 * _STRAIGHT) * inner, size)
    beyond = precise & (seen > 0) & (special.pdtrc(np.maximum(seen - 1, 0), expected) < _UNLIKELY)
    each = values.of_point
    return Found(copied & beyond[owner], piled, lowest[each], highest[each], chance)


def find_repeats(data: Abundances) -> Repeats:
    every = panel(data)
    seen = every.raw > 0
    if not seen.any():
        return Repeats.none()
    found, filled = examine(every.where(seen)), np.zeros(len(seen), bool)
    filled[seen] = found.copied | (found.piled & ~found.lowest & ~found.highest)
    # A whole sample that repeats the one before shows even where each value alone might.
    changed = np.isinf(every.lags) | (np.diff(every.raw, prepend=0) != 0)
    samples = len(data.sample_time)
    evidence = np.bincount(
        every.sample[seen], np.log(np.where(found.piled, 1, found.chance)), samples
    )
    copies = (np.bincount(every.sample, changed, samples) == 0) & (
        evidence < np.log(_UNLIKELY / samples)
    )
    filled |= copies[every.sample]
    floored = np.zeros(len(seen), bool)
    floored[seen] = found.piled & found.lowest & (not data.counts)  # a count of zero means none
    floored &= ~filled
    cells = np.flatnonzero(filled | floored)
    return Repeats(every.species[every.owner[cells]], every.sample[cells], floored[cells])


def without_repeats(data: Abundances, repeats: Repeats) -> Abundances:
    """Filled cells become missing and floored ones zero. Totals stay as they were."""
    if not len(repeats.sample):
        return data
    dense = data.matrix.toarray()
    dense[repeats.sample, repeats.species] = np.where(repeats.floored, 0, np.nan)
    return replace(data, matrix=sparse.csc_array(dense))


def describe_repeats(data: Abundances, repeats: Repeats) -> list[str]:
    notices = []
    for cells, fate in (
        (
            ~repeats.floored,
            "missing {}: they copy or interpolate others too exactly to have been measured",
        ),
        (
            repeats.floored,
            "zeros {}: they equal their series' least value so often that it must stand for "
            "'below detection'",
        ),
    ):
        if cells.any():
            names = listing(data.labels[np.unique(repeats.species[cells])], 3)
            which = f"{plural(int(cells.sum()), 'value')} in {names}"
            notices.append(
                f"Took as {fate.format(which)}. `fit --keep-repeats` fits them as they are."
            )
    return notices
