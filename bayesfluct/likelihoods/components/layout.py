"""Where the kernels find each component among a group's log parameters, and in its rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...data.design import Design
from ...formulas.coding import Coding
from ...formulas.courses import knots_over
from ...formulas.parsing import LEVEL, NOW, PULSE
from ..state_space.rows import FIRST_PIECE

NOISE, DRIFT, MOMENTUM, COURSE, ARM_COURSE = range(5)
"""Among a layout's `places`. The last three are each followed by their time."""
TIMING, EFFECT, SD = range(3)
"""The columns of its `terms`. A pulse's effect is followed by its lasting part, onset and recovery.
Its sd is that of the deviations from the lasting part too."""
LAGGED, IMMEDIATE, PULSED = range(3)
KNOT, ARM = FIRST_PIECE + 3, FIRST_PIECE + 4
"""Further columns of a row: its position among the knots, which need not be whole, and its arm."""


class Layout(NamedTuple):
    """A place is −1 for what the model lacks."""

    places: Array
    terms: Array
    pieces: Array
    """Those of the `Forcing`."""
    knots: Array
    """In typical sampling intervals."""
    arms: int
    deviations: int
    """How many each series has."""

    @property
    def coefficients(self) -> Array:
        """The places of the effects and the lasting parts, in which the log level is linear."""
        effects = self.terms[:, EFFECT]
        return np.r_[effects, effects[self.terms[:, TIMING] == PULSED] + 1]

    def given_courses(self) -> "Layout":
        """For a filter that is told the courses, and so integrates out only the deviations."""
        places = self.places.copy()
        places[[COURSE, ARM_COURSE]] = -1
        return self._replace(places=places, knots=np.empty(0), arms=0)


def sampled_knots(design: Design, coding: Coding) -> Array:
    if not (coding.course and design.forcing):
        return np.empty(0)
    times = design.series.time[~np.isnan(design.series.raw)] + design.forcing.clock
    return knots_over(coding.course, np.r_[times, coding.course.knots])


def layout_of(design: Design, coding: Coding, names: Sequence[str]) -> Layout:
    def place(name: str) -> int:
        return names.index(name) if name in names else -1

    level, timings = coding.of(LEVEL), ("", NOW, PULSE)
    terms = [
        (timings.index(x.timing), place(x.name), place(x.parameter("effect_sd"))) for x in level
    ]
    return Layout(
        np.array([*map(place, ("noise", "drift", "momentum", "course", "arm_course"))]),
        np.array(terms, np.int64).reshape(-1, 3),
        np.require(design.forcing.pieces, float, ["C", "W"])
        if design.forcing
        else np.empty((0, 1)),
        design.scaled((knots := sampled_knots(design, coding)) - knots[:1]),
        len(coding.course.arms) if coding.course else 0,
        sum(own.varies * (1 + (own.timing == PULSE)) for own in level),
    )


def widened(rows: Array, design: Design, coding: Coding) -> Array:
    """Those of `state_space.rows`, with `KNOT` and `ARM`."""
    wide, series = np.zeros((len(rows), ARM + 1)), design.series
    wide[:, : rows.shape[1]] = rows
    if len(knots := sampled_knots(design, coding)) and design.forcing:
        positions = np.interp(series.time + design.forcing.clock, knots, np.arange(len(knots)))
        wide[:, KNOT] = positions.round(6)
        wide[:, ARM] = design.forcing.arms[series.community[series.owner]]
    return wide
