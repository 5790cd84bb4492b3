"""Flags for zeros: left out, at the end, or in the long runs of an extinction or an arrival."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, run_sums, runs
from .._errors import plural, quote
from ..data.abundances import Abundances, name_time
from ..data.design import Design
from .flags import CARE, Concern, Flag

_MOST_ZEROS = 0.02
_LONG_ABSENCE = 0.1  # of a series' samples
_LEAST_MISSED = 10  # reads that a run of zeros would have held at its series' usual abundance
_LAST_ZERO = Concern(
    "last value zero",
    "The forecast starts just below detection and recovers; --likelihood state-space weighs zeros.",
)


def zeros_left_out(design: Design, names: tuple[str, ...]) -> Iterator[Flag]:
    cure = "counts or state-space" if design.counts else "state-space"
    concern = Concern(
        "zeros left out", f"To use them, give --likelihood {cure}.", swing=CARE, trend=CARE
    )
    offsets = design.point_offsets(design.series)
    zeros, sizes = run_sums((design.series.raw == 0).astype(float), offsets), np.diff(offsets)
    for g in np.flatnonzero(zeros > _MOST_ZEROS * sizes):
        detail = (
            f"{zeros[g]:,.0f} of {sizes[g]:,} values are zero, and without them it looks steadier "
            "and commoner than it is."
        )
        yield Flag(concern, int(g), names, detail)


class _Spells(NamedTuple):
    """Runs of zeros."""

    series: Array
    first: Array
    length: Array
    leading: Array
    trailing: Array
    odd: Array
    """Those at a series' end that its group's other runs do not make likely."""


def _spells(design: Design) -> _Spells:
    series = design.series
    zero = series.raw == 0
    starts = zero & (np.isinf(series.lags) | ~np.roll(zero, 1))
    first = np.flatnonzero(starts)
    owner, length = (
        series.owner[first],
        np.bincount(starts.cumsum()[zero] - 1, minlength=len(first)),
    )
    group = design.group_of_series[owner]
    leading, trailing = first == series.offsets[owner], first + length == series.offsets[owner + 1]
    inner, longest = ~leading & ~trailing, np.zeros(len(design))
    np.maximum.at(longest, group[inner], length[inner])
    # Short series have few inner runs, so the other series' end runs count as ordinary too.
    count = np.bincount(group, minlength=len(design))
    present = np.diff(design.point_offsets(design.positive)) / np.diff(design.offsets)
    chance = count[group] / (present[group] + 1) * np.minimum((longest[group] + 1) / length, 1) ** 2
    odd = ~inner & (length >= 3) & (chance < 0.035)
    if design.counts:  # zeros are no news where the samples were too shallow to show the species
        reads = run_sums(series.raw, series.offsets)[owner]
        depth = np.r_[0, series.total.cumsum()]
        during = depth[first + length] - depth[first]
        elsewhere = run_sums(series.total, series.offsets)[owner] - during
        odd &= reads * during >= _LEAST_MISSED * elsewhere * ~(leading & trailing)
    return _Spells(owner, first, length, leading, trailing, odd)


def absent_points(design: Design) -> Array:
    """Those after a series died out or before it arrived, if they are a tenth of it or more."""
    spells = _spells(design)
    long = spells.odd & (
        spells.length >= _LONG_ABSENCE * np.diff(design.series.offsets)[spells.series]
    )
    return runs(spells.first[long], spells.length[long])


def last_zeros(design: Design) -> Iterator[Flag]:
    series = design.series
    ends = run_sums((series.raw[series.last] == 0).astype(float), design.offsets)
    for g in np.flatnonzero(ends):
        yield Flag(_LAST_ZERO, int(g), (), f"it ends at zero in {ends[g]:,.0f} series.")


def absences(
    design: Design, data: Abundances, names: tuple[str, ...], advice: str
) -> Iterator[Flag]:
    series, (owner, first, length, leading, trailing, odd) = design.series, _spells(design)
    group, sizes = design.group_of_series[owner], np.diff(series.offsets)
    kinds = {"died out": trailing & ~leading, "arrived late": leading & ~trailing}
    for name, ends in (kinds | {"never present": leading & trailing}).items():
        spells = np.flatnonzero(odd & ends)
        spells = spells[np.argsort(-length[spells], kind="stable")]
        groups, worst, counts = np.unique(group[spells], return_index=True, return_counts=True)
        for g, k, count in zip(groups, spells[worst], counts, strict=True):
            s = owner[k]
            if length[k] == sizes[s]:
                detail = "always zero"
            elif trailing[k]:
                detail = f"zero from {name_time(data, series.time[first[k]])} on"
            else:
                detail = f"zero until {name_time(data, series.time[first[k] + length[k]])}"
            if design.offsets[g + 1] - design.offsets[g] > 1:
                who = f"{data.communities[series.community[s]]} / {data.labels[series.species[s]]}"
                more = f", and {plural(count - 1, 'more series', 'more series')} likewise"
                detail = f"{quote(who)} is {detail}{more * bool(count > 1)}"
            grade = CARE * bool(length[k] >= _LONG_ABSENCE * sizes[s])
            yield Flag(Concern(name, advice, swing=grade, trend=grade), int(g), names, f"{detail}.")
