"""The formula for the level: from covariates, events and seasons to a `Forcing`."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, offsets_of, significant
from .._errors import InputError, listing, plural, quote
from ..data import spacing
from ..data.abundances import Abundances
from ..data.covariates import is_text
from ..data.episodes import unsettled
from ..data.forcing import DURATION, VALUES, Forcing
from ..data.limits import require_within
from .coding import (
    CLOCK,
    Coding,
    Regressor,
    code,
    margins_notice,
    require_distinct,
    with_margins,
    within,
)
from .courses import arms_of, code_course
from .parsing import LEVEL, NOW, PULSE, Formula, Term, columns_named, in_stated_order, name_term
from .tracks import Tracks, find, is_clock, no_such, require_everywhere, tracks_of

_STEPS = 24  # straight lines to a season's shortest period; they lose 0.6% of its amplitude
_EARLIER = 2  # periods that a season has acted before the first sample
EPOCH = np.datetime64("2000-01-01")  # where seasons on dates begin


class _Timeline(NamedTuple):
    """The pieces of a `Forcing`, with the covariates as they were read."""

    community: Array
    end: Array
    duration: Array
    values: dict[str, Array]


def season_offset(data: Abundances) -> float:
    """What turns the table's times into those that seasons count."""
    return 0.0 if data.origin is None else float((np.datetime64(data.origin) - EPOCH).astype(int))


def sample_times(data: Abundances) -> list[Array]:
    return np.split(data.sample_time, offsets_of(np.bincount(data.sample_community))[1:-1])


def _timeline(
    data: Abundances, tracks: Tracks, periods: Collection[float], moments: Sequence[Array]
) -> _Timeline:
    """A piece ends at each of a community's `moments`."""
    ends, offset = [], season_offset(data)
    step, earlier = min(periods, default=np.inf) / _STEPS, _EARLIER * max(periods, default=0)
    count = sum(np.ptp(own) + earlier for own in moments) / step
    require_within("dense", int(min(16 * count, 1e18)), "So short a season over so long a time")
    for home, own in enumerate(moments):
        knots = [own, *(track.times for each in tracks.values() if (track := each[home]))]
        if periods:
            first, last = ((own[[0, -1]] - [earlier, 0] + offset) // step).astype(int)
            knots.append(np.arange(first, last + 1) * step - offset)
        every = np.unique(np.concatenate(knots))
        ends.append(every[every <= own[-1]])
    values = {
        name: np.concatenate([x.at(end) for x, end in zip(each, ends, strict=True) if x])
        for name, each in tracks.items()
    }
    community = np.repeat(np.arange(len(ends)), [*map(len, ends)])
    durations = np.concatenate([np.diff(own, prepend=-np.inf) for own in ends])
    return _Timeline(community, np.concatenate(ends), durations, values)


class _Clocked(dict[str, Array]):
    """The covariates at some times. A name that has no track is the time itself."""

    def __init__(self, values: dict[str, Array], times: Array) -> None:
        super().__init__(values | {CLOCK: times})

    def __missing__(self, name: str) -> Array:
        return self[CLOCK]


def tracks_for(data: Abundances, coding: Coding, notices: list[str]) -> Tracks:
    """As far as this table knows the covariates that the `coding` needs."""
    parts = [part for own in coding.of(LEVEL) for part in own.parts if part.column != CLOCK]
    categories = {part.column for part in parts if part.category is not None}
    return {
        name: tracks_of(data, name, name in categories, notices) or [None] * len(data.communities)
        for name in dict.fromkeys(part.column for part in parts)
        if not is_clock(name, data)
    }


def make_forcing(
    data: Abundances, coding: Coding, tracks: Tracks, moments: Sequence[Array]
) -> Forcing:
    regressors = coding.of(LEVEL)
    periods = {part.period for own in regressors for part in own.parts if part.period}
    line, offset = _timeline(data, tracks, periods, moments), season_offset(data)
    endless = np.isinf(line.duration)
    columns = []
    for times in (np.where(endless, line.end, line.end - line.duration), line.end):
        values = _Clocked(line.values, times + offset)
        for own in regressors:
            seasonal = any(part.period for part in own.parts)
            columns.append(np.where(endless & seasonal, -own.centre / own.scale, own.of(values)))
    steps = np.concatenate([np.diff(own) for own in moments])
    unit = spacing.typical(steps) if len(steps) else 1.0
    pieces = np.column_stack([significant(line.duration / unit, 24), *np.round(columns, 6)])
    return Forcing(line.community, line.end, pieces, unit, arms_of(data, coding.course), offset)


def forcing_of(data: Abundances, coding: Coding) -> Forcing | None:
    """Up to the table's last samples."""
    if not coding.moves_level:
        return None
    return make_forcing(data, coding, tracks_for(data, coding, []), sample_times(data))


def interval_means(forcing: Forcing, community: Array, time: Array) -> Array:
    """Each term's mean since the moment before; for a community's first, its value then."""
    at, size = forcing.ending_at(community, time), len(forcing.pieces.T) // 2
    durations = np.nan_to_num(forcing.pieces[:, [DURATION]], posinf=0.0)
    starts, ends = np.hsplit(forcing.pieces[:, VALUES:], [size])
    sums = np.diff(np.c_[durations, durations * (starts + ends) / 2].cumsum(axis=0)[at], axis=0)
    later = np.flatnonzero(np.diff(community) == 0)
    means = ends[at]
    means[later + 1] = sums[later, 1:] / sums[later, :1]
    return means


def _require_visible(data: Abundances, regressors: Sequence[Regressor]) -> None:
    """Seen once a period or less often, a season is the same in every sample, or looks slow."""
    lags = np.diff(data.sample_time)[np.diff(data.sample_community) == 0]
    for own in regressors:
        for period in (part.period for part in own.parts if part.period and len(lags)):
            if np.quantile(lags, 0.1) >= period / 2:
                unit = "days" if data.origin else data.time_unit or "the table's time unit"
                raise InputError(
                    f"{quote(own.term)} repeats every {period:g}, which samples "
                    f"{np.median(lags):.4g} apart cannot follow. The period is in {unit}; lengthen "
                    "it, or use fewer harmonics."
                )


def _question_first_rows(tracks: Tracks, data: Abundances, notices: list[str]) -> None:
    """A first value also holds for all the time before, which is wrong for a dose given then."""
    for name in (name for name in tracks if not find(name, data.covariates.events)):
        each = [track.values for track in tracks[name] if track and not is_text(track.values)]
        if not each or len(levels := np.unique(np.concatenate(each))) != 2:
            continue
        if begun := [x for x in each if x[0] == levels[1] and np.ptp(x)]:
            cure = "If it began then, give its start and end with --events."
            if not any((x[1:] == levels[1]).any() and np.ptp(x) for x in each):
                raise InputError(
                    f"{quote(name)} is on in first samples alone. A value holds up to its sample, "
                    f"so that would be a treatment that had just ended. {cure}"
                )
            notices.append(
                f"{quote(name)} is on in the first sample of "
                f"{plural(len(begun), 'community', 'communities')}, and is taken to have been on "
                f"for long. {cure}"
            )


def code_level(
    formula: Formula, data: Abundances, notices: list[str], distinct: bool = True
) -> Coding:
    """With `distinct`, terms whose effects the table cannot tell apart are refused."""
    factors = [factor for term in formula.terms for factor in term]
    tracks: Tracks = {}
    for name in columns_named([replace(formula, course=None)]):
        if is_clock(name, data):
            continue
        category = any(own.column == name and own.function == "C" for own in factors)
        if (found := tracks_of(data, name, category, notices)) is None:
            if find(name, data.species_traits) or name == "species":
                raise InputError(
                    f"{quote(name)} describes species, and so cannot move a level over time. Each "
                    "group has its own effects; use it in a formula for enr or tau, or with --by."
                )
            raise no_such(name, data)
        tracks[name] = found
    require_everywhere(tracks, data, "Give it one, or leave that community out with --where.")
    moments = sample_times(data)
    line = _timeline(data, tracks, (), moments)
    steady = tuple(
        name
        for name, values in line.values.items()
        if not find(name, data.covariates.events)
        and ((values == np.roll(values, 1)) | np.isinf(line.duration)).all()
    )
    written, values = formula, _Clocked(line.values, line.end + season_offset(data))
    formula = with_margins(in_stated_order(written, data.covariates.orders), values)
    fixed = [term for term in formula.terms if all(own.column in steady for own in term)]
    absorbed = [
        term for term in fixed if any(set(term) < set(x) for x in set(formula.terms) - set(fixed))
    ]
    notices += margins_notice(x for x in formula.terms if x not in (*written.terms, *absorbed))
    if stated := [term for term in absorbed if term in written.terms]:
        notices.append(
            f"Each series has its own level, which takes up {listing(map(name_term, stated))}. "
            "Only its interactions are estimated."
        )
    regressors = code(formula, values, absorbed)
    times = data.sample_time + season_offset(data)
    course = code_course(formula.course, data, times) if formula.course else None
    coding = Coding(steady=steady, course=course).adding(regressors)
    if not (distinct and regressors):
        return coding
    _require_visible(data, regressors)
    lagged = {part.column for own in regressors if own.timing != NOW for part in own.parts}
    _question_first_rows({name: x for name, x in tracks.items() if name in lagged}, data, notices)
    homes = data.sample_community
    means = interval_means(make_forcing(data, coding, tracks, moments), homes, data.sample_time)
    for immediate in (False, True):  # the lag tells x from now(x)
        alike = [k for k, own in enumerate(regressors) if (own.timing == NOW) == immediate]
        require_distinct(
            [regressors[k] for k in alike],
            within(means[:, alike], homes),
            "never changes while a series is observed, so it is confounded with the series' own "
            "level. Check an event's times. A trait such as an arm belongs in a formula for enr or "
            "tau, or in an interaction such as drug:arm.",
        )
    for own in regressors:
        if own.timing == PULSE and not (own.switch and not any(x.period for x in own.parts)):
            raise InputError(
                f"A pulse is either on or off, but {quote(own.term)} has more than two values. "
                "Give it with --events, or as a plain term."
            )
    return coding


def idle_terms(formula: Formula, data: Abundances) -> list[list[Term]]:
    """For each community, the terms that never change there, though they do in another."""
    coding = code_level(replace(formula, course=None), data, [], distinct=False)
    if not (forcing := forcing_of(data, coding)):
        return [[] for _ in data.communities]
    means = interval_means(forcing, data.sample_community, data.sample_time)
    each = pd.DataFrame(means).groupby(data.sample_community)
    changes = (
        (each.max() - each.min() > 1e-5).T.groupby([x.origin for x in coding.regressors]).any()
    )
    terms = [x for x in formula.terms if name_term(x) in changes.index[changes.any(axis=1)]]
    return [[x for x in terms if not changes.loc[name_term(x), home]] for home in changes]


def explained(data: Abundances, coding: Coding, forcing: Forcing, samples: Array) -> Array:
    """Which of the `samples` are early in a treatment, or follow a switch that is over by the next,
    or a far-out value."""
    homes, regressors = data.sample_community, coding.of(LEVEL)
    upset = unsettled(forcing, coding.treatments.values(), homes, data.sample_time)[samples]
    means = interval_means(forcing, homes, data.sample_time)
    gaps = []
    for side in (-1, 1):
        near = np.clip(samples + side, 0, len(homes) - 1)
        gap = np.abs(means[samples] - means[near])
        gaps.append(
            np.where(((homes[near] == homes[samples]) & (near != samples))[:, None], gap, np.inf)
        )
    return upset | (np.minimum(*gaps) > [1e-6 if own.switch else 1 for own in regressors]).any(
        axis=1
    )
