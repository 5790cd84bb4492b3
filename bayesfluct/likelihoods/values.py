"""Flags that the values alone raise: ties, limits and wild values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, run_sums
from .._errors import number, plural
from ..data.abundances import Abundances, name_time
from ..data.design import Design
from ..data.repeats import examine
from ..data.scale import scale_of
from ..processes.gamma import shape_mle
from .flags import CARE, UNUSABLE, Concern, Flag

_MOST_AT_LIMIT, _MOST_TIES, _TOO_MANY_TIES = 0.02, 0.25, 0.5
_CHANCE_TIES = 0.31  # at most, between Poisson counts of two or more

_TIES = Concern(
    "repeated values",
    "Rounding acts as noise: use --likelihood state-space, with --no-counting for a census.",
    swing=CARE,
)
COARSE = Concern(
    "coarse values", "The stated noise decides how much of the rest is real change.", swing=CARE
)
_LIMIT = Concern(
    "values at a limit",
    "If that is a detection limit, write values at a floor as 0 and those at a ceiling as missing, "
    "and use --likelihood state-space.",
    swing=CARE,
    trend=CARE,
)
_WILD = Concern(
    "wild value",
    "One such value can set ENR and tau: correct it, or use --likelihood state-space, which "
    "discounts it.",
    grade=UNUSABLE,
    swing=UNUSABLE,
    trend=CARE,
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
    """Obstacles: changes that are mostly too small to see say nothing sound about τ."""
    # Without a lag, ties count across zeros too: a whole series bridges them.
    pairs = design.pairs if design.lag else replace(design, series=design.positive).pairs
    share, chance = _counted_ties(design)
    beyond_counting = (share > _TOO_MANY_TIES) & (chance < 0.01)
    tied = beyond_counting if counted else pairs.tied_share > _TOO_MANY_TIES
    reason = "most values repeat the one before"
    return {
        f"{reason}, as small counts do; use --likelihood counts": (
            tied & ~beyond_counting & design.counts
        ),
        f"{reason}; write any floor or pseudocount as 0, and for rounded or slow series use "
        "--likelihood ssd, lfd+ssd with a --lag over which they change, or state-space with the "
        "rounding error as --noise": tied,
    }


def ties(design: Design, names: tuple[str, ...], concern: Concern = _TIES) -> Iterator[Flag]:
    pairs = design.pairs
    for g in np.flatnonzero(
        (pairs.tied_share > _MOST_TIES) & (pairs.tied_share * pairs.sizes >= 3)
    ):
        detail = f"{pairs.tied_share[g]:.0%} of its changes are too small for its values to show."
        yield Flag(concern, int(g), names, detail)


def limits(design: Design, names: tuple[str, ...]) -> Iterator[Flag]:
    """Ceilings, and the floors of whole numbers, which cannot be taken as zeros.

    Counts of one are no floor: they are the least that can be counted.
    """
    points, offsets = design.positive, design.point_offsets(design.positive)
    found = examine(points)
    piled = found.piled & (found.lowest | found.highest) & ~(design.counts & (points.raw == 1))
    counts = run_sums(piled.astype(float), offsets)
    for g in np.flatnonzero(counts > _MOST_AT_LIMIT * np.diff(offsets)):
        value = points.raw[offsets[g] + piled[offsets[g] :].argmax()]
        detail = (
            f"{plural(int(counts[g]), 'value')} lie at the end of the range, such as {value:g}."
        )
        yield Flag(_LIMIT, int(g), names, detail)


def wild_values(design: Design, data: Abundances, names: tuple[str, ...]) -> Iterator[Flag]:
    """Lone values far beyond the steady state of the others.

    That is judged by its heavier tail on each side: a gamma's below, and a log-normal's above.
    """
    points, offsets = design.positive, design.point_offsets(design.positive)
    logs, group = np.log(points.value), design.group_of_series[points.owner]
    before = np.where(np.isinf(points.lags), np.nan, np.diff(logs, prepend=0))
    after = -np.roll(before, -1)
    step = pd.Series(np.abs(before)).groupby(group).transform("median").to_numpy()
    gap = np.fmin(np.abs(before), np.abs(after))
    lone = ~(before * after < 0) & (gap > np.maximum(6 * step, 1))
    for g in np.unique(group[lone]):
        own = np.arange(*offsets[g : g + 2])
        odd, rest = own[lone[own]], points.value[own[~lone[own]]]
        if len(rest) < 8 or len(odd) > len(rest) / 5:
            continue
        centre, sd = np.log(rest).mean(), np.log(rest).std() + 1e-6
        shape = shape_mle(np.array(min(centre - np.log(rest.mean()), -1e-12))) / 2  # to be safe
        low = special.gammainc(shape, shape * points.value[odd] / rest.mean())
        chance = np.minimum(low, special.ndtr((centre - logs[odd]) / sd / 1.3)) * len(own)
        if (count := int((chance < 1e-4).sum())) and logs[own].var() > 1.2 * sd**2:
            k = odd[chance.argmin()]
            more = f", and {plural(count - 1, 'more', 'more')} likewise" * (count > 1)
            detail = f"at {name_time(data, points.time[k])} it is {number(np.exp(gap[k]))}-fold off"
            yield Flag(_WILD, int(g), names, f"{detail} its neighbours{more}.")


def near_ceiling(design: Design, data: Abundances) -> Iterator[Flag]:
    """A share that cannot double. That bears on forecasts alone."""
    if np.isinf(ceiling := scale_of(data).ceiling):
        return
    offsets = design.point_offsets(design.series)
    high = run_sums((design.series.value > 0.7 * ceiling).astype(float), offsets) / np.diff(offsets)
    for g in np.flatnonzero(high > 0.05):
        yield Flag(_CEILING, int(g), (), f"{high[g]:.0%} of its shares are above 0.7.")
