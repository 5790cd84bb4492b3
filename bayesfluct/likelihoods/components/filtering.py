"""Kalman's filter for one group, whose state is built of the components in use.

The state holds the level's slope, the fluctuation and the level; the shared course at each knot;
the present arm's departure at each knot; and the present series' deviations. Series are taken one
after another, arm by arm, so what they share is learnt as it goes. Counts, zeros and outliers are
matched by their moments, as in `state_space.filtering`.

A covariance is kept as its lower triangle, row after row.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.dual import jitable
from ...kernels.lanes import WIDTH, Lanes, laned
from ...kernels.loops import LogLikelihood
from ..community.filtering import observe
from ..state_space.rows import LAG, NOISE_SHARE, START, START_VARIANCE, STATED_NOISE, WILD_SHARE
from .layout import ARM, ARM_COURSE, COURSE, DRIFT, KNOT, MOMENTUM, NOISE, SD, Layout
from .responses import FIELDS, deviations_of, respond

SLOPE, FLUCTUATION, LEVEL, MOVING = range(4)
"""The parts of the state that change with time come first, and there are `MOVING` of them."""
TERM, MEAN, VARIANCE, OUTLIER = range(4)
"""What is noted of each row: its log-likelihood, its forecast, and its chance of being wrong."""
PREDICTED, FILTERED, TRANSITION, RECORD = 0, 9, 18, 21
"""A row's record: the moving parts' means and covariance before it and after it, and the first
three fields of the `Step` that led to it."""
_ENR, _TAU = 0, 1
_WIDEST = 900.0  # a variance of log abundance. More would be lost to rounding
_TINY = 1e-24
_NOTHING = np.empty((0, 0, 0))


class Step(NamedTuple):
    slope_kept: Lanes
    kept: Lanes
    """Of the fluctuation."""
    glide: Lanes
    """How far a slope of 1 carries the level."""
    slope_variance: Lanes
    variance: Lanes
    level_variance: Lanes
    covariance: Lanes
    """Of the slope's change with the level's."""


class Outputs(NamedTuple):
    """Each is filled if it has room. The first axis is the block, and the last the lane."""

    notes: Array
    """(block, row, TERM/MEAN/VARIANCE/OUTLIER, lane)"""
    records: Array
    """(block, row, RECORD, lane)"""
    ends: Array
    """(block, end, entry, lane): the means and then the covariance of the parts that do not move,
    after each arm; or with deviations, after each series."""


NO_OUTPUTS = Outputs(*[np.empty((0, 0, 0, 0))] * 3)


@laned
def entry(row: int, column: int) -> int:
    return (row * (row + 1) >> 1) + column


@laned
def _variance(theta: Array, slot: int, place: int) -> Lanes:
    if place < 0:
        return lanes.full(0.0)
    return lanes.exp(lanes.clip(2.0 * lanes.load(theta, slot + place), -600.0, math.log(_WIDEST)))


@laned
def _step(layout: Layout, theta: Array, slot: int, lag: float) -> Step:
    """Exact, for the slope's Ornstein–Uhlenbeck process and its integral too."""
    stationary = lanes.log(1.0 + lanes.exp(-lanes.load(theta, slot + _ENR)))
    lost = -lanes.expm1(-lanes.exp(-lanes.load(theta, slot + _TAU)) * min(lag, 1e200))
    shock, zero, place = stationary * lost * (2.0 - lost), lanes.full(0.0), layout.places[MOMENTUM]
    slope = _variance(theta, slot, place)
    if lag == math.inf:
        return Step(zero, zero, zero, slope, shock, zero, zero)
    wander = _variance(theta, slot, layout.places[DRIFT]) * lag
    if place < 0:
        return Step(zero, 1.0 - lost, zero, zero, shock, wander, zero)
    time = lanes.exp(lanes.load(theta, slot + place + 1))
    x = lag / time
    gone = -lanes.expm1(-x)
    series = x * x * x * (2 / 3 - x * (0.5 - x * (7 / 30)))
    wander += slope * time * time * lanes.if_below(x, 0.01, series, 2.0 * (x - gone) - gone * gone)
    new = slope * gone * (2.0 - gone)
    return Step(1.0 - gone, 1.0 - lost, time * gone, new, shock, wander, slope * time * gone * gone)


@laned
def _clear(mean: Array, covariance: Array, first: int, end: int) -> None:
    for j in range(first, end):
        lanes.store(mean, j, lanes.full(0.0))
    for at in range(entry(first, 0), entry(end, 0)):
        lanes.store(covariance, at, lanes.full(0.0))


@laned
def _start_course(
    layout: Layout, theta: Array, slot: int, place: int, first: int, mean: Array, covariance: Array
) -> None:
    """The prior of an Ornstein–Uhlenbeck process at the knots, which stand from `first` on."""
    knots, variance = layout.knots, _variance(theta, slot, place)
    rate = lanes.exp(-lanes.load(theta, slot + place + 1))
    _clear(mean, covariance, first, first + len(knots))
    for j in range(len(knots)):
        kept, row = lanes.exp(rate * (knots[max(j - 1, 0)] - knots[j])), first + j
        for k in range(first, row):
            lanes.store(covariance, entry(row, k), kept * lanes.load(covariance, entry(row - 1, k)))
        lanes.store(covariance, entry(row, row), variance)


@laned
def _predict(step: Step, size: int, mean: Array, covariance: Array) -> None:
    load, store = lanes.load, lanes.store
    slope_kept, kept, glide = step.slope_kept, step.kept, step.glide
    store(mean, LEVEL, load(mean, LEVEL) + glide * load(mean, SLOPE))
    store(mean, SLOPE, slope_kept * load(mean, SLOPE))
    store(mean, FLUCTUATION, kept * load(mean, FLUCTUATION))
    ss, us, uu = load(covariance, 0), load(covariance, 1), load(covariance, 2)
    ls, lu, ll = load(covariance, 3), load(covariance, 4), load(covariance, 5)
    store(covariance, 0, slope_kept * slope_kept * ss + step.slope_variance)
    store(covariance, 1, slope_kept * kept * us)
    store(covariance, 2, kept * kept * uu + step.variance)
    store(covariance, 3, slope_kept * (ls + glide * ss) + step.covariance)
    store(covariance, 4, kept * (lu + glide * us))
    store(covariance, 5, ll + glide * (2.0 * ls + glide * ss) + step.level_variance)
    for j in range(MOVING, size):
        at = entry(j, 0)
        with_slope = load(covariance, at + SLOPE)
        store(covariance, at + SLOPE, slope_kept * with_slope)
        store(covariance, at + FLUCTUATION, kept * load(covariance, at + FLUCTUATION))
        store(covariance, at + LEVEL, load(covariance, at + LEVEL) + glide * with_slope)


@laned
def _find_gain(covariance: Array, size: int, count: int, seen: Any, gain: Array) -> None:
    """The state's covariance with the log abundance. `seen` has the results of `_weigh`."""
    columns, weights = seen
    for j in range(size):
        total = lanes.load(covariance, entry(max(j, FLUCTUATION), min(j, FLUCTUATION)))
        total += lanes.load(covariance, entry(max(j, LEVEL), min(j, LEVEL)))
        for k in range(count):
            at = entry(max(j, columns[k]), min(j, columns[k]))
            total += lanes.load(weights, k) * lanes.load(covariance, at)
        lanes.store(gain, j, total)


@laned
def _update(
    first: Lanes, second: Lanes, size: int, gain: Array, mean: Array, covariance: Array
) -> None:
    """`first` and `second` are the log-likelihood's derivatives in the observation's mean.

    Two rows are taken at a time, which saves loads. So an odd `size` needs room for one more.
    """
    load, store = lanes.load, lanes.store
    store(gain, size, lanes.full(0.0))
    for j in range(0, size, 2):
        upper, lower, at = load(gain, j), load(gain, j + 1), entry(j, 0)
        store(mean, j, load(mean, j) + upper * first)
        store(mean, j + 1, load(mean, j + 1) + lower * first)
        last = at + 2 * j + 2
        store(covariance, last, load(covariance, last) + second * lower * lower)
        upper, lower = upper * second, lower * second
        for k in range(j + 1):
            own, above, below = load(gain, k), at + k, at + k + j + 1
            one, other = load(covariance, above), load(covariance, below)
            store(covariance, above, one + upper * own)
            store(covariance, below, other + lower * own)


@laned
def _record(records: Array, at: int, mean: Array, covariance: Array) -> None:
    for j in range(MOVING):
        lanes.store(records, at + j, lanes.load(mean, j))
    for j in range(entry(MOVING, 0)):
        lanes.store(records, at + MOVING + j, lanes.load(covariance, j))


@laned
def _keep_end(ends: Array, at: int, size: int, mean: Array, covariance: Array) -> None:
    for j in range(MOVING, size):
        lanes.store(ends, at + j - MOVING, lanes.load(mean, j))
        for k in range(MOVING, j + 1):
            place = at + size - MOVING + entry(j - MOVING, k - MOVING)
            lanes.store(ends, place, lanes.load(covariance, entry(j, k)))


@jit
def run_filter(
    layout: Layout, theta: Array, spans: Array, rows: Array, known: Array, outputs: Outputs
) -> Array:
    """The log-likelihoods (block, lane).

    Parameters
    ----------
    theta : (block, parameter, lane)
    spans : (block, first/end)
        The rows of each block's group.
    known : (block, row, lane), or empty
        What else is added to the log level.
    """
    lanes.align_stack()
    notes, records, ends = outputs
    knots, places, zero = len(layout.knots), layout.places, lanes.full(0.0)
    shared = MOVING + knots * (1 + (layout.arms > 0))
    whole, totals = shared + layout.deviations, np.empty((len(theta), WIDTH))
    mean, gain = aligned(whole + 1), aligned(whole + 1)
    covariance, work = aligned(entry(whole + 1, 0)), np.empty((len(layout.terms), FIELDS, WIDTH))
    columns, weights = np.empty(4 + layout.deviations, np.int64), aligned(4 + layout.deviations)
    for block in range(len(theta)):
        slot, first, end = block * theta.shape[1], spans[block, 0], spans[block, 1]
        noise, total, trust = _variance(theta, slot, places[NOISE]) + _TINY, zero, zero
        lag, step, size, ended = math.inf, _step(layout, theta, slot, math.inf), shared, 0
        _clear(mean, covariance, 0, whole + 1)
        if knots:
            _start_course(layout, theta, slot, places[COURSE], MOVING, mean, covariance)
        for arm in range(max(layout.arms, 1)):
            if layout.arms:
                _start_course(
                    layout, theta, slot, places[ARM_COURSE], MOVING + knots, mean, covariance
                )
            for i in range(first, end):
                if layout.arms and rows[i, ARM] != arm:
                    continue
                if rows[i, LAG] != lag:
                    lag = rows[i, LAG]
                    step = _step(layout, theta, slot, lag)
                if lag == math.inf:
                    _start_series(layout, theta, slot, rows, i, shared, mean, covariance)
                    trust, size = lanes.full(1.0), shared
                _predict(step, size, mean, covariance)
                expected, at = (
                    respond(layout, theta, slot, rows, i, work),
                    block * (end - first) + i - first,
                )
                if records.size:
                    _record(records, at * RECORD + PREDICTED, mean, covariance)
                    lanes.store(records, at * RECORD + TRANSITION, step.slope_kept)
                    lanes.store(records, at * RECORD + TRANSITION + 1, step.kept)
                    lanes.store(records, at * RECORD + TRANSITION + 2, step.glide)
                if rows[i, WILD_SHARE] < 1.0:
                    count = _weigh(layout, rows[i, KNOT], work, columns, weights)
                    size = max(size, columns[count - 1] + 1) if count else size
                    _find_gain(covariance, size, count, (columns, weights), gain)
                    expected += lanes.load(mean, FLUCTUATION) + lanes.load(mean, LEVEL)
                    variance = lanes.load(gain, FLUCTUATION) + lanes.load(gain, LEVEL)
                    for k in range(count):
                        expected += lanes.load(weights, k) * lanes.load(mean, columns[k])
                        variance += lanes.load(weights, k) * lanes.load(gain, columns[k])
                    if known.size:
                        expected += lanes.load(known, at)
                    variance = (
                        lanes.maximum(variance, 0.0)
                        + noise * rows[i, NOISE_SHARE]
                        + rows[i, STATED_NOISE]
                    )
                    seen = observe(rows, i, expected, variance, trust)
                    _update(seen.first, seen.second, size, gain, mean, covariance)
                    term, trust = seen.exponent + lanes.log(seen.factor), seen.trust
                    total += term
                    if notes.size:
                        lanes.store(notes, 4 * at + TERM, term)
                        lanes.store(notes, 4 * at + MEAN, expected)
                        lanes.store(notes, 4 * at + VARIANCE, variance)
                        lanes.store(notes, 4 * at + OUTLIER, 1.0 - seen.sound)
                if records.size:
                    _record(records, at * RECORD + FILTERED, mean, covariance)
                if (
                    ends.size
                    and layout.deviations
                    and (i + 1 == end or rows[i + 1, LAG] == math.inf)
                ):
                    _keep_end(
                        ends,
                        (block * ends.shape[1] + ended) * ends.shape[2],
                        whole,
                        mean,
                        covariance,
                    )
                    ended += 1
            if ends.size and not layout.deviations:
                _keep_end(
                    ends, (block * ends.shape[1] + arm) * ends.shape[2], whole, mean, covariance
                )
        lanes.store(totals, block, total)
    return totals


@jitable
def aligned(slots: int) -> Array:
    """Room for lanes that starts at a cache line, so that no load or store straddles two."""
    room = np.empty((slots + 1) * WIDTH)
    skip = np.int64(-np.int64(room.ctypes.data) % 64 // 8)
    return room[skip : skip + slots * WIDTH]


@laned
def _start_series(
    layout: Layout,
    theta: Array,
    slot: int,
    rows: Array,
    i: int,
    shared: int,
    mean: Array,
    covariance: Array,
) -> None:
    """Forget the last series' own state. The deviations stand from `shared` on."""
    _clear(mean, covariance, 0, MOVING)
    for j in range(MOVING, shared):
        for k in range(MOVING):
            lanes.store(covariance, entry(j, k), lanes.full(0.0))
    lanes.store(mean, LEVEL, lanes.full(rows[i, START]))
    lanes.store(covariance, entry(LEVEL, LEVEL), lanes.full(rows[i, START_VARIANCE]))
    _clear(mean, covariance, shared, shared + layout.deviations)
    j = shared
    for k in range(len(layout.terms)):
        for _ in range(deviations_of(layout, k)):
            lanes.store(covariance, entry(j, j), _variance(theta, slot, layout.terms[k, SD]))
            j += 1


@laned
def _weigh(layout: Layout, position: float, work: Array, columns: Array, weights: Array) -> int:
    """List the fixed parts of the state that bear on a row, in order. Returns their number."""
    knots, count, column = len(layout.knots), 0, MOVING
    below, share = int(position), position - int(position)
    for _ in range((knots > 0) + (layout.arms > 0)):
        for side in range(1 + (share > 0.0)):
            columns[count] = column + below + side
            lanes.store(weights, count, lanes.full(share if side else 1.0 - share))
            count += 1
        column += knots
    for k in range(len(layout.terms)):
        for part in range(deviations_of(layout, k)):
            response = lanes.load(work, k * FIELDS + part)
            if lanes.any_above(lanes.absolute(response), 0.0):
                columns[count] = column
                lanes.store(weights, count, response)
                count += 1
            column += 1
    return count


def in_lanes(values: Array) -> Array:
    """From (draw, ...) to (block, ..., lane). The first draws fill any lanes that are left."""
    filled = np.arange(-(len(values) // -WIDTH) * WIDTH).reshape(-1, WIDTH) % len(values)
    return np.ascontiguousarray(np.moveaxis(values[filled], 1, -1), dtype=float)


def from_lanes(values: Array, draws: int) -> Array:
    return np.moveaxis(values, -1, 1).reshape(len(values) * WIDTH, *values.shape[1:-1])[:draws]


@dataclass(frozen=True)
class ComponentFilter(LogLikelihood):
    """`run_filter` as a term's kernel. It has no gradient."""

    layout: Layout = field(compare=False)

    def run(self, theta: Array, rows: Array, known: Array | None = None, **wanted: Any) -> Outputs:
        """For one group, at `theta` (draw, parameter). Each `wanted` output has its inner shape."""
        packed = in_lanes(theta)
        outputs = NO_OUTPUTS._replace(
            **{k: np.zeros((len(packed), *x, WIDTH)) for k, x in wanted.items()}
        )
        spans, known = (
            np.tile([0, len(rows)], (len(packed), 1)),
            _NOTHING if known is None else in_lanes(known),
        )
        run_filter(self.layout, packed, spans, np.require(rows, float, ["C", "W"]), known, outputs)
        return outputs

    def lane_values(self, theta: Array, spans: Array, rows: Array, *_: Array) -> Array:
        return run_filter(self.layout, theta, spans, rows, _NOTHING, NO_OUTPUTS)

    def pointwise(self, theta: ArrayLike, rows: Array, gradient: bool = False) -> Array:
        assert not gradient
        logs = np.atleast_2d(theta)
        return from_lanes(self.run(logs, rows, notes=(len(rows), 4)).notes[:, :, TERM], len(logs))

    def values(self, theta: Array, rows: Array) -> Array:
        return self.pointwise(theta, rows).sum(axis=1)
