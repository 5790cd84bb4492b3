"""Flags that the values alone raise: zeros, absences, ties and limits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Array, run_sums
from .._errors import plural, quote
from ..data.abundances import Abundances, name_time
from ..data.design import Design
from ..data.repeats import examine
from ..data.scale import scale_of
from .flags import Concern, Flag

_MOST_ZEROS, _MOST_TIES, _TOO_MANY_TIES = 0.02, 0.25, 0.5
_CHANCE_TIES = 0.31  # at most, between Poisson counts of two or more

_TIES = Concern(
    "repeated values",
    "Rounding acts as noise: use --likelihood state-space, with --no-counting for a census.",
)
_LIMIT = Concern(
    "values at a limit",
    "Write those at a floor as 0 and those at a ceiling as missing, and use --likelihood "
    "state-space --no-counting.",
)
_CEILING = Concern(
    "share near 1",
    "The model has no ceiling: forecasts are cut off at 1, and the chance of a rise is overstated. "
    "Fit the ratio to the other species, with --total.",
)


def _counted_ties(design: Design) -> tuple[Array, Array]:
    """The share of ties between counts of two or more, and its chance under counting."""
    pairs, counts = design.pairs, design.positive.raw
    judged = counts[pairs.earlier] >= 2
    n, ties = (run_sums(x.astype(float), pairs.offsets) for x in (judged, judged & pairs.tied))
    return ties / np.maximum(n, 1), special.bdtrc(ties - 1, n.astype(int), _CHANCE_TIES)


def mostly_tied(design: Design, counted: bool) -> dict[str, Array]:
    """An obstacle: changes that are mostly too small to see say nothing sound about τ."""
    # Without a lag, ties count across zeros too: a whole series bridges them.
    pairs = design.pairs if design.lag else replace(design, series=design.positive).pairs
    tied = pairs.tied_share > _TOO_MANY_TIES
    advice = "use --likelihood ssd, or a --lag over which they change"
    if counted:
        share, chance = _counted_ties(design)
        tied = (share > _TOO_MANY_TIES) & (chance < 0.01)
    elif design.counts:
        advice += "; for sampled counts, --likelihood state-space"
    return {f"most values repeat the one before, as rounded or small numbers do; {advice}": tied}


def ties(design: Design, names: tuple[str, ...]) -> Iterator[Flag]:
    pairs = design.pairs
    for g in np.flatnonzero(
        (pairs.tied_share > _MOST_TIES) & (pairs.tied_share * pairs.sizes >= 3)
    ):
        detail = f"{pairs.tied_share[g]:.0%} of its changes are too small for its values to show."
        yield Flag(_TIES, int(g), names, detail)


def limits(design: Design, names: tuple[str, ...]) -> Iterator[Flag]:
    """Ceilings, and the floors of whole numbers, which cannot be taken as zeros."""
    points, offsets = design.positive, design.point_offsets(design.positive)
    found = examine(points)
    piled = found.piled & (found.lowest | found.highest)
    counts = run_sums(piled.astype(float), offsets)
    for g in np.flatnonzero(counts > _MOST_ZEROS * np.diff(offsets)):
        value = points.raw[offsets[g] + piled[offsets[g] :].argmax()]
        detail = (
            f"{plural(int(counts[g]), 'value')} lie at the end of the range, such as {value:g}."
        )
        yield Flag(_LIMIT, int(g), names, detail)


def zeros_left_out(design: Design, names: tuple[str, ...]) -> Iterator[Flag]:
    cure = "counts or state-space" if design.counts else "state-space"
    concern = Concern("zeros left out", f"To use them, give --likelihood {cure}.")
    offsets = design.point_offsets(design.series)
    zeros, sizes = run_sums((design.series.raw == 0).astype(float), offsets), np.diff(offsets)
    for g in np.flatnonzero(zeros > _MOST_ZEROS * sizes):
        detail = (
            f"{zeros[g]:,.0f} of {sizes[g]:,} values are zero, and without them it looks steadier "
            "and commoner than it is."
        )
        yield Flag(concern, int(g), names, detail)


def _spells(design: Design) -> tuple[Array, Array, Array]:
    """Each run of zeros: its series, its first point, and its length."""
    series = design.series
    zero = series.raw == 0
    starts = zero & (np.isinf(series.lags) | ~np.roll(zero, 1))
    first = np.flatnonzero(starts)
    return series.owner[first], first, np.bincount(starts.cumsum()[zero] - 1, minlength=len(first))


def absences(
    design: Design, data: Abundances, names: tuple[str, ...], uses_zeros: bool
) -> Iterator[Flag]:
    """Runs of zeros at a series' ends that are far longer than its group's other runs suggest."""
    series, (owner, first, length) = design.series, _spells(design)
    group, sizes = design.group_of_series[owner], np.diff(series.offsets)
    leading, trailing = first == series.offsets[owner], first + length == series.offsets[owner + 1]
    inner, longest = ~leading & ~trailing, np.zeros(len(design))
    np.maximum.at(longest, group[inner], length[inner])
    # Short series have few inner runs, so the other series' end runs count as ordinary too.
    runs = np.bincount(group, minlength=len(design))
    present = np.diff(design.point_offsets(design.positive)) / np.diff(design.offsets)
    chance = runs[group] / (present[group] + 1) * ((longest[group] + 1) / length) ** 2
    odd = ~inner & (length >= 3) & (length > 3 * longest[group]) & (chance < 0.05)

    advice = (
        "The estimates blend that with the rest; write those zeros as missing to leave them out."
        if uses_zeros
        else "The estimates describe only its time present, and forecasts take it to be present; "
        "--likelihood state-space follows it."
    )
    for name, ends in (("died out", trailing), ("arrived late", leading & ~trailing)):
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
            yield Flag(Concern(name, advice), int(g), names, f"{detail}.")


def near_ceiling(design: Design, data: Abundances) -> Iterator[Flag]:
    """A share that cannot double. That bears on forecasts alone."""
    if np.isinf(ceiling := scale_of(data).ceiling):
        return
    offsets = design.point_offsets(design.series)
    high = run_sums((design.series.value > 0.7 * ceiling).astype(float), offsets) / np.diff(offsets)
    for g in np.flatnonzero(high > 0.05):
        yield Flag(_CEILING, int(g), (), f"{high[g]:.0%} of its shares are above 0.7.")
