"""Draws of a level's components, in the table's units, from draws of the groups' parameters."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._threads import stop_if_abandoned
from ...data.design import Design
from ...formulas.coding import Coding
from ...formulas.courses import knots_over
from ...formulas.parsing import LEVEL
from ...kernels.lanes import WIDTH
from ...processes.parameters import Parameter, units
from ..draws import Courses, Draws
from ..state_space.rows import FIRST_PIECE, LAG, PACE, without_absent
from . import processes
from .drawing import draw_fixed, draw_moving
from .filtering import RECORD, ComponentFilter, from_lanes, in_lanes, run_filter
from .layout import ARM, PULSED, SD, TIMING, Layout, layout_of, sampled_knots
from .responses import effects_at

HUGE = 200.0
"""A logarithm that cannot overflow."""
_AT_ONCE = 4_000_000  # numbers that the filter keeps


class Paths(NamedTuple):
    """A group's state given all its values. Each field is (draw, point)."""

    slope: Array
    fluctuation: Array
    """Its logarithm, whose mean is zero."""
    level: Array
    """The logarithm, with the course and the effects."""
    moved: Array
    """That part of it."""


def _in_parts(draws: int, numbers: int) -> list[slice]:
    size = max(1, _AT_ONCE // (max(numbers, 1) * WIDTH)) * WIDTH
    return [slice(first, first + size) for first in range(0, draws, size)]


@dataclass(frozen=True)
class Level:
    parameters: tuple[Parameter, ...]
    coding: Coding

    def layout(self, design: Design) -> Layout:
        return layout_of(design, self.coding, [own.name for own in self.parameters])

    def _theta(self, draws: Draws, design: Design) -> Array:
        """(draw, group, parameter), in the `design`'s unit of time."""
        natural = np.stack([draws[own.name] for own in self.parameters], axis=-1)
        return np.log(natural / units(design, self.parameters))

    def scales(self, draws: Draws) -> tuple[Array, Array]:
        """The sds and times (draw, group, 1 + arm) of the courses."""
        arms = len(self.coding.course.arms) if self.coding.course else 0
        names = ["course", *["arm_course"] * arms]
        sds, times = (np.stack([draws[x + end] for x in names], -1) for end in ("", "_time"))
        return np.minimum(sds, 30.0), times

    def effects(self, draws: Draws, at: Design, deviations: Array | None = None) -> Array:
        """(draw, point): what the terms add, with any `deviations` (draw, series, deviation)."""
        if not (at.forcing and self.coding.of(LEVEL)):
            return np.zeros((len(draws), len(at.series.time)))
        rows = np.zeros((len(at.series.time), PACE + 1))
        rows[:, LAG], rows[:, PACE] = at.series.lags, at.forcing.unit / draws.design.unit
        rows[:, FIRST_PIECE:PACE] = at.forcing.spans(at.series)
        given = in_lanes(np.empty((len(draws), 0, 0)) if deviations is None else deviations)
        theta, offsets = in_lanes(self._theta(draws, draws.design)), at.point_offsets(at.series)
        return from_lanes(effects_at(self.layout(at), theta, rows, offsets, given), len(draws))

    def course(self, knots: Array, paths: Array, at: Design) -> Array:
        """(draw, point), from `paths` (draw, group, 1 + arm, knot)."""
        series = at.series
        if not (len(knots) and at.forcing):
            return np.zeros((len(paths), len(series.time)))
        position = np.interp(series.time + at.forcing.clock, knots, np.arange(len(knots)))
        below = np.minimum(position.astype(int), len(knots) - 2)
        each = paths[:, :, :1] + paths[:, :, 1:] if paths.shape[2] > 1 else paths
        group, arm = at.group_of_point, at.forcing.arms[series.community[series.owner]]
        low, high = each[:, group, arm, below], each[:, group, arm, below + 1]
        return low + (position - below) * (high - low)

    def moved(self, draws: Draws, at: Design) -> Array:
        """(draw, point): all that the formula adds; without `courses`, for the typical series."""
        if (own := draws.courses) is None:
            return np.clip(self.effects(draws, at), -HUGE, HUGE)
        total = self.effects(draws, at, own.deviations) + own.shift[:, None]
        return np.clip(total + self.course(own.knots, own.paths[:, None], at), -HUGE, HUGE)

    def fresh(self, draws: Draws, rng: np.random.Generator) -> Array:
        """As `moved`, for all groups, with courses and deviations from their priors."""
        design, layout = draws.design, self.layout(draws.design)
        places = [
            x[SD] for x in layout.terms if x[SD] >= 0 for _ in range(1 + (x[TIMING] == PULSED))
        ]
        sds = np.exp(self._theta(draws, design)[..., places])[:, design.group_of_series]
        total = self.effects(draws, design, rng.normal(0, np.minimum(sds, 30.0)))
        if len(knots := sampled_knots(design, self.coding)):
            sds, times = self.scales(draws)
            paths = processes.continued(
                knots[:0], np.empty((*sds.shape, 0)), knots, sds, times, rng
            )
            total += self.course(knots, paths, design)
        return np.clip(total, -HUGE, HUGE)

    def _draw_fixed(
        self,
        layout: Layout,
        theta: Array,
        rows: Array,
        known: Array | None,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """The courses (draw, 1 + arm, knot) and the deviations (draw, series, deviation)."""
        knots, arm_of = (
            len(layout.knots),
            rows[np.isinf(rows[:, LAG]), ARM].astype(int) * bool(layout.arms),
        )
        order, shared = np.argsort(arm_of, kind="stable"), knots * (1 + bool(layout.arms))
        arms = arm_of[order] if layout.deviations else np.arange(max(layout.arms, 1))
        given = np.r_[np.where(np.diff(arms) == 0, shared, knots), 0]
        size, parts = shared + layout.deviations, []
        shape = len(arms), size + size * (size + 1) // 2
        for part in _in_parts(len(theta), shape[0] * shape[1]) if size else ():
            stop_if_abandoned()
            own = None if known is None else known[part]
            ends = ComponentFilter(run_filter, layout).run(theta[part], rows, own, ends=shape).ends
            parts.append(from_lanes(draw_fixed(ends, size, given, rng), len(theta[part])))
        drawn = np.concatenate(parts) if parts else np.empty((len(theta), len(arms), 0))
        paths = np.full((len(theta), 1 + layout.arms, knots), np.nan)
        paths[:, 0] = drawn[:, 0, :knots]
        if layout.arms:
            paths[:, 1 + arms] = drawn[..., knots:shared]
        if not layout.deviations:
            return paths, np.empty((len(theta), len(arm_of), 0))
        return paths, drawn[:, np.argsort(order), shared:]

    def completed(self, draws: Draws, rows: Array, rng: np.random.Generator) -> Draws:
        """One group's, with its `courses` given the data, as far as its forcing reaches."""
        design, own = draws.design, draws.courses
        layout, theta = self.layout(design), self._theta(draws, design)[:, 0]
        seen = without_absent(rows, design) if design.precedent is None else rows
        if own is None:
            fixed = self._draw_fixed(layout, theta, seen, None, rng)
            own = Courses(sampled_knots(design, self.coding), *fixed, np.zeros(len(draws)))
        if self.coding.course and design.forcing:
            ends = design.forcing.end[np.isfinite(design.forcing.pieces[:, 0])]
            times = np.r_[design.series.time, ends.max(initial=design.series.time[0])]
            wanted = knots_over(self.coding.course, np.r_[times + design.forcing.clock, own.knots])
            sds, spans = (x[:, 0] for x in self.scales(draws))
            paths = processes.continued(own.knots, own.paths, wanted, sds, spans, rng)
            if np.isnan(paths).any():  # an arm in which the species has no series
                fresh = processes.continued(wanted[:0], paths[..., :0], wanted, sds, spans, rng)
                paths = np.where(np.isnan(paths), fresh, paths)
            own = own._replace(knots=wanted, paths=paths)
        if own.deviations is None:
            known = self.course(own.knots, own.paths[:, None], design) + own.shift[:, None]
            deviations = self._draw_fixed(layout.given_courses(), theta, seen, known, rng)[1]
            own = own._replace(deviations=deviations)
        return replace(draws, courses=own)

    def paths(self, draws: Draws, rows: Array, rng: np.random.Generator) -> Paths:
        """For one group's `completed` draws."""
        design, parts = draws.design, []
        layout = self.layout(design).given_courses()
        kernel = ComponentFilter(run_filter, layout._replace(terms=layout.terms[:0], deviations=0))
        theta, moved = self._theta(draws, design)[:, 0], self.moved(draws, design)
        for part in _in_parts(len(draws), len(rows) * RECORD):
            stop_if_abandoned()
            records = kernel.run(
                theta[part], rows, moved[part], records=(len(rows), RECORD)
            ).records
            parts.append(
                from_lanes(draw_moving(records, rows[:, LAG].copy(), rng), len(theta[part]))
            )
        slope, fluctuation, level = np.concatenate(parts).transpose(2, 0, 1)
        return Paths(slope / design.unit, fluctuation, level + moved, moved)
