"""The term `course()`: where its knots lie, and which arm each community is in."""

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, quote, unknown
from ..data.abundances import Abundances
from ..data.covariates import is_known
from ..data.table import as_text, fold
from .coding import Course, categories_of
from .parsing import CourseTerm, Factor
from .tracks import no_such, tracks_of

_FEWEST_KNOTS, _MOST_KNOTS, _WORK = 12, 30, 2e6
"""Unless their number is stated. The filter's work is its square times the table's values."""
_MOST_ADDED = 200  # knots on either side of the fitted ones
_SHARED_SPAN = 0.5  # of the whole table's, that the median community must cover


def arm_names(data: Abundances, column: str) -> Array:
    """For each community."""
    if fold(column) == "community":
        return data.communities
    if (tracks := tracks_of(data, column, True, [])) is None:
        raise no_such(column, data)
    values = [np.empty(0) if x is None else x.values[is_known(x.values)] for x in tracks]
    if odd := [home for home, x in zip(data.communities, values, strict=True) if len(set(x)) != 1]:
        raise InputError(
            f"{quote(column)} must give each community one arm, but is missing or changes in "
            f"{listing(odd, 3)}. Correct that, or leave them out with --where."
        )
    return as_text([own[0] for own in values])


def arms_of(data: Abundances, course: Course | None) -> Array:
    """For each community, the position of its arm; 0 where there are none."""
    if not (course and course.arms):
        return np.zeros(len(data.communities), np.int64)
    names = arm_names(data, course.column)
    if strange := set(names) - set(course.arms):
        raise unknown(f"fitted {quote(course.column)} called", min(strange), course.arms)
    return pd.Index(course.arms).get_indexer(names)


def share_a_clock(data: Abundances) -> bool:
    """Whether there are several communities, which were mostly observed over the same time."""
    spans = pd.Series(data.sample_time).groupby(data.sample_community).agg(np.ptp)
    return len(spans) > 1 and spans.median() > _SHARED_SPAN * np.ptp(data.sample_time)


def code_course(term: CourseTerm, data: Abundances, times: Array) -> Course:
    """Equally many of the samples' distinct `times` lie between one knot and the next."""
    if len(data.communities) < 2:
        raise InputError(
            "A course is what several communities share. Name the subjects or sites with "
            "--community, or drop course()."
        )
    distinct, arms = np.unique(times), []
    affordable = np.clip(np.sqrt(_WORK / np.prod(data.matrix.shape)), _FEWEST_KNOTS, _MOST_KNOTS)
    count = min(term.knots or int(affordable), len(distinct))
    knots = distinct[np.linspace(0, len(distinct) - 1, count).round().astype(int)]
    if term.by:
        order = data.covariates.orders.get(fold(term.by), ())
        arms = categories_of(Factor(term.by, "C", order=order), arm_names(data, term.by))
        if len(arms) < 2:
            raise InputError(f"Every community has the same {quote(term.by)}. Write course().")
    return Course(knots.tolist(), term.by, arms)


def knots_over(course: Course, times: Array) -> Array:
    """The fitted knots, and more at their usual spacing if the `times` reach beyond them."""
    knots = np.asarray(course.knots)
    spacing = np.median(np.diff(knots))

    def beyond(excess: float) -> Array:
        step = max(spacing, excess / _MOST_ADDED)
        return step * np.arange(1, np.ceil(max(excess / step - 1e-9, 0)) + 1)

    before, after = beyond(knots[0] - times.min()), beyond(times.max() - knots[-1])
    return np.r_[knots[0] - before[::-1], knots, knots[-1] + after]
