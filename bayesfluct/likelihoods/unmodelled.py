"""Flags for steady growth and regular cycles that the formula lacks a term for."""

from collections.abc import Iterator

import numpy as np

from .._errors import number
from ..data.design import Design
from ..statistics.patterns import find_patterns
from .flags import CARE, UNUSABLE, Concern, Flag

TREND, CYCLE = "trend", "cycle"
TREND_TERM = "time"


def season_term(period: float) -> str:
    return f"season({period:g})"


def remedy(term: str, has_level: bool) -> str:
    """`has_level` says whether the likelihood takes a formula for the level."""
    return f'fit {"--likelihood state-space " * (not has_level)}--formula "level ~ {term}"'


def pattern_flags(
    design: Design, names: tuple[str, ...], time_unit: str, has_level: bool, trends: bool
) -> Iterator[Flag]:
    """Without `trends`, only cycles are flagged."""
    slopes, periods = find_patterns(design)
    on = tuple(name for name in names if name in ("enr", "tau", "noise", "drift"))
    others = ", beside its other terms" * bool(design.forcing)
    for g in np.flatnonzero(np.isfinite(slopes) & trends):
        advice = f"That is read as drift: {remedy(TREND_TERM, has_level)}{others}."
        detail = (
            f"it {'grows' if slopes[g] > 0 else 'declines'} steadily, "
            f"{number(np.exp(min(abs(slopes[g]) * design.spans[g], 700)))}-fold in all."
        )
        yield Flag(Concern(TREND, advice, grade=UNUSABLE, swing=CARE), int(g), on, detail)
    for g in np.flatnonzero(np.isfinite(periods)):
        advice = (
            f"That is read as fluctuation: {remedy(season_term(periods[g]), has_level)}{others}."
        )
        detail = f"it rises and falls every {periods[g]:g} {time_unit or 'time units'}."
        yield Flag(Concern(CYCLE, advice, grade=UNUSABLE, swing=CARE), int(g), on, detail)
