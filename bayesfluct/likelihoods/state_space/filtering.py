"""The filter that integrates out the fluctuation y and the log level, for any process.

Its *belief* holds their means and covariances, and the third cumulant of y; given y, the level is
normal around a straight line. The process turns a belief into a mixture of normals one step later
(see `processes.mixtures`), each part is updated by the observation, and the result is reduced to a
belief again. For the Gompertz on measured values that is Kalman's filter.

It runs on `lanes.WIDTH` parameter values at once, or on one with its exact gradient (see
`kernels.tangents`).
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from ..._arrays import Array
from ...kernels import lanes, tangents
from ...kernels.compiling import INDEX_ROWS, MATRIX, Kernel
from ...kernels.dual import inlined
from ...kernels.lanes import WIDTH, Lanes, laned
from ...kernels.loops import LogLikelihood
from ...kernels.tangents import DIRECTIONS
from ...processes import mixtures, relaxation
from ...processes.mixtures import MOST_PARTS, PART_FIELDS
from .measurement import Update, measure
from .rows import (
    CONSTANT,
    END_PIECE,
    FIRST_PIECE,
    LAG,
    LOG_WILD,
    NOISE_SHARE,
    PACE,
    START,
    START_VARIANCE,
    STATED_NOISE,
    WILD_SHARE,
)


class Belief(NamedTuple):
    y: Lanes
    level: Lanes
    y_variance: Lanes
    covariance: Lanes
    level_variance: Lanes
    y_third: Lanes


class Record(NamedTuple):
    """What can be kept of a step: the belief after it, and y's prediction before it."""

    y: Any
    level: Any
    y_variance: Any
    covariance: Any
    level_variance: Any
    y_third: Any
    predicted: Any
    predicted_variance: Any
    lagged_covariance: Any
    """That of y with the y before it."""
    wild: Any
    """The probability that the observation is wild."""
    shift: Any
    """How far covariates have moved the log level since the row before."""


_RECORD_FIELDS, _UPDATE_FIELDS = len(Record._fields), len(Update._fields)
_ENR, _TAU, _NOISE, _DRIFT, _EFFECTS = range(5)
_OFF = -300.0  # the log of a noise or drift that is fixed at zero
_TINY = 1e-24  # a variance


class _Line(NamedTuple):
    """The next level given the earlier y."""

    intercept: Lanes
    slope: Lanes
    variance: Lanes


@laned
def _joint(part: mixtures.Part, line: _Line) -> Belief:
    """A part's normal distribution of the new y and the new level."""
    return Belief(
        part.mean,
        line.intercept + line.slope * part.origin,
        part.variance,
        line.slope * part.covariance,
        line.variance + line.slope * line.slope * part.origin_variance,
        lanes.full_like(part.mean, 0.0),
    )


@laned
def _on_line(sums: Belief, line: _Line, origin: Lanes, level: Lanes) -> Belief:
    """Turn moments of the new y and the old, about `origin`, into those of y and the level."""
    gap, slope = line.intercept + line.slope * origin - level, line.slope
    return Belief(
        sums.y,
        gap + slope * sums.level,
        sums.y_variance,
        gap * sums.y + slope * sums.covariance,
        line.variance
        + gap * (gap + 2.0 * slope * sums.level)
        + slope * slope * sums.level_variance,
        sums.y_third,
    )


@laned
def _updated(prior: Belief, update: Update) -> Belief:
    with_y, with_level = (
        prior.y_variance + prior.covariance,
        prior.level_variance + prior.covariance,
    )
    return Belief(
        prior.y + with_y * update.first,
        prior.level + with_level * update.first,
        prior.y_variance + with_y * with_y * update.second,
        prior.covariance + with_y * with_level * update.second,
        prior.level_variance + with_level * with_level * update.second,
        with_y * with_y * with_y * update.third,
    )


@laned
def _add(sums: Belief, weight: Lanes, own: Belief, y: Lanes, level: Lanes) -> Belief:
    """Add a part's moments about the point (`y`, `level`)."""
    dy, dl = own.y - y, own.level - level
    return Belief(
        sums.y + weight * dy,
        sums.level + weight * dl,
        sums.y_variance + weight * (own.y_variance + dy * dy),
        sums.covariance + weight * (own.covariance + dy * dl),
        sums.level_variance + weight * (own.level_variance + dl * dl),
        sums.y_third + weight * (own.y_third + dy * (3.0 * own.y_variance + dy * dy)),
    )


@laned
def _reduced(one: Belief, a: Lanes, other: Belief, b: Lanes, y: Lanes, level: Lanes) -> Belief:
    """The belief whose moments about (`y`, `level`) are the sums ``a * one + b * other``."""
    dy, dl = a * one.y + b * other.y, a * one.level + b * other.level
    square = a * one.y_variance + b * other.y_variance
    return Belief(
        y + dy,
        level + dl,
        lanes.maximum(square - dy * dy, _TINY),
        a * one.covariance + b * other.covariance - dy * dl,
        lanes.maximum(a * one.level_variance + b * other.level_variance - dl * dl, _TINY),
        a * one.y_third + b * other.y_third - dy * (3.0 * square - 2.0 * dy * dy),
    )


@laned
def _keep(array: Array, k: int, fields: Any) -> None:
    for j in range(len(fields)):
        lanes.store(array, k * len(fields) + j, fields[j])


@laned
def _kept_update(array: Array, k: int) -> Update:
    at, load = k * _UPDATE_FIELDS, lanes.load
    return Update(
        load(array, at),
        load(array, at + 1),
        load(array, at + 2),
        load(array, at + 3),
        load(array, at + 4),
    )


@inlined
def _run(
    predict: Any,
    theta: Array,
    rows: Array,
    pieces: Array,
    points: Array,
    records: Array,
    forecasts: Array,
) -> Array:
    """The log-likelihood for each block of `theta`, which is (block, parameter, lane).

    Any of these that has room is filled too: `points` (block, row, lane) with each row's term,
    `records` (block, row, field, lane), and `forecasts` (row, part, weight/mean/variance, lane)
    with the mixture that predicts each row's log abundance plus noise.

    If `theta` and those three are of `tangents.DTYPE`, there is one lane, and the result (block,
    lane) holds tangents too.
    """
    width = theta.shape[2]
    totals = np.empty((len(theta), width), theta.dtype)
    parts = np.empty(MOST_PARTS * PART_FIELDS * width, theta.dtype)
    updates = np.empty(MOST_PARTS * _UPDATE_FIELDS * width, theta.dtype)
    zero = lanes.full_like(lanes.load(parts, 0), 0.0)  # only the slot's type is used
    nothing = Belief(zero, zero, zero, zero, zero, zero)
    for block in range(len(theta)):
        slot = theta.shape[1] * block
        enr = lanes.exp(lanes.load(theta, slot + _ENR))
        rate = lanes.exp(-lanes.load(theta, slot + _TAU))
        noise = lanes.exp(2.0 * lanes.load(theta, slot + _NOISE)) + _TINY
        drift = lanes.exp(2.0 * lanes.load(theta, slot + _DRIFT))
        total, log_sound, belief, moved, shift = zero, zero, nothing, zero, zero
        for i in range(len(rows)):
            lag, share, at = rows[i, LAG], rows[i, WILD_SHARE], block * len(rows) + i
            delta = rate * lag
            if lag == math.inf:
                level = lanes.full_like(zero, rows[i, START])
                variance = lanes.full_like(zero, rows[i, START_VARIANCE])
                belief = Belief(zero, level, lanes.full_like(zero, _TINY), zero, variance, zero)
                lag, delta, log_sound = 0.0, lanes.full_like(zero, 1e30), zero
                moved = zero
            if theta.shape[1] > _EFFECTS:
                earlier, pace = moved, rate * rows[i, PACE]
                for p in range(int(rows[i, FIRST_PIECE]), int(rows[i, END_PIECE])):
                    moved = relaxation.follow(moved, pieces, p, pace, theta, slot + _EFFECTS)
                shift = moved - earlier
                belief = Belief(belief.y, belief.level + shift, *belief[2:])
            slope = belief.covariance / belief.y_variance
            left = lanes.maximum(belief.level_variance - slope * belief.covariance, 0.0)
            line = _Line(belief.level - slope * belief.y, slope, left + drift * lag)
            skew = belief.y_third / (belief.y_variance * lanes.sqrt(belief.y_variance))
            count = predict((belief.y, belief.y_variance, skew), enr, delta, parts)
            if rows[i, LAG] == math.inf:  # the prior is on the level plus the mean of y
                level = belief.level
                for k in range(count):
                    level -= mixtures.get(parts, k).weight * mixtures.get(parts, k).mean
                line = _Line(level, line.slope, line.variance)

            # Wild cells come singly. A value that stays far off is a real change, and is followed.
            log_wild = lanes.full_like(zero, math.log(share) if share > 0.0 else -1e30)
            if share <= 0.5:
                log_wild += 2.0 * log_sound
            sound = 1.0 - lanes.exp(log_wild)
            log_wild += rows[i, LOG_WILD]

            step, top = nothing, lanes.full_like(zero, -1e300)
            around = line.variance + (noise * rows[i, NOISE_SHARE] + rows[i, STATED_NOISE])
            for k in range(count):
                part = mixtures.get(parts, k)
                # Until `_on_line`, the old y stands in the level's place.
                own = part.mean, part.origin, part.variance, part.covariance, part.origin_variance
                step = _add(step, part.weight, Belief(*own, zero), belief.y, belief.y)
                mean = part.mean + line.intercept + line.slope * part.origin
                shared = 2.0 * part.covariance + line.slope * part.origin_variance
                variance = part.variance + around + line.slope * shared
                update = measure(rows, i, mean, variance)
                top = lanes.maximum(update.exponent, top)
                _keep(updates, k, update)
                if forecasts.size:
                    _keep(forecasts, i * MOST_PARTS + k, (part.weight, mean, variance))

            before, after, mass = _on_line(step, line, belief.y, belief.level), nothing, zero
            for k in range(count):
                part, update = mixtures.get(parts, k), _kept_update(updates, k)
                weight = part.weight * update.factor
                if count > 1:
                    weight *= lanes.exp(update.exponent - top)
                posterior = _updated(_joint(part, line), update)
                after, mass = _add(after, weight, posterior, belief.y, belief.level), mass + weight

            # The next step waits for the belief, so no logarithm stands in its way.
            lesser = lanes.exp(lanes.if_below(top, log_wild, top - log_wild, log_wild - top))
            regular = sound * lanes.if_below(top, log_wild, lesser, 1.0)
            outlying = lanes.if_below(top, log_wild, 1.0, lesser)
            both = regular * mass + outlying
            inverse, predicted = 1.0 / both, belief.y + before.y
            wild = outlying * inverse
            belief = _reduced(after, regular * inverse, before, wild, belief.y, belief.level)
            term = lanes.if_below(top, log_wild, log_wild, top) + lanes.log(both)
            if share < 1.0:  # a moment that was not sampled changes nothing
                log_sound = zero if share > 0.5 else top + lanes.log(sound * mass) - term
            total += term + rows[i, CONSTANT]
            if points.size:
                lanes.store(points, at, term + rows[i, CONSTANT])
            if records.size:
                spread = before.y_variance - before.y * before.y
                _keep(records, at, (*belief[:], predicted, spread, step.covariance, wild, shift))
        lanes.store(totals, block, total)
    return totals


class _Pass(Kernel):
    """`_run` on each of the `spans` of rows, which share the blocks of `theta` equally."""

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        predict = self.function

        def run(
            theta: Array,
            spans: Array,
            rows: Array,
            pieces: Array,
            points: Array,
            records: Array,
            forecasts: Array,
        ) -> Array:
            lanes.align_stack()
            totals, each = np.empty((len(theta), WIDTH)), len(theta) // len(spans)
            for j in range(len(spans)):
                blocks, series = theta[j * each : (j + 1) * each], rows[spans[j, 0] : spans[j, 1]]
                found = _run(predict, blocks, series, pieces, points, records, forecasts)
                for block in range(each):
                    lanes.store(totals, j * each + block, lanes.load(found, block))
            return totals

        outputs = [types.float64[::1]] * 3
        return run, (types.float64[:, :, ::1], INDEX_ROWS, MATRIX, MATRIX, *outputs)


@dataclass(frozen=True)
class Filter(LogLikelihood):
    """The likelihood of `rows.make_rows`, for a process's `predict`.

    `theta` has the logs of ENR and τ, then those of the noise and of the drift where they are free,
    then the effect of each of the terms in `pieces`.
    """

    noise: bool = True
    drift: bool = True
    pieces: Array = field(default_factory=lambda: np.empty((0, 0)), compare=False)
    """Those of a `Forcing`."""

    @property
    def table(self) -> Array:
        return self.pieces

    @property
    def _columns(self) -> tuple[int, ...]:
        return (_ENR, _TAU, *[_NOISE] * self.noise, *[_DRIFT] * self.drift)

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        """For the PyTensor op: each group's weighted log-likelihood, then its exact gradient.

        `theta` is (group, parameter) and the result (group, 1 + parameter). The filter runs on
        tangents, with one block for every `DIRECTIONS` parameters.
        """
        predict, columns = self.function, self._columns

        def with_gradient(
            theta: Array,
            spans: Array,
            rows: Array,
            weights: Array,
            _blends: Array,
            _r: Array,
            pieces: Array,
            _b: Array,
            _p: Array,
        ) -> Array:
            size, none = theta.shape[1], np.empty(0, tangents.DTYPE)
            out, slots = np.empty((len(theta), 1 + size)), _EFFECTS + size - len(columns)
            blocks = np.empty(((size - 1) // DIRECTIONS + 1, slots, 1), tangents.DTYPE)
            for slot in range(blocks.size):
                lanes.store(blocks, slot, tangents.variable(_OFF, -1))
            for g in range(len(theta)):
                for k in range(size):
                    column = columns[k] if k < len(columns) else _EFFECTS + k - len(columns)
                    for block in range(len(blocks)):
                        seeded = tangents.variable(theta[g, k], k - block * DIRECTIONS)
                        lanes.store(blocks, block * slots + column, seeded)
                series = rows[spans[g, 0] : spans[g, 1]]
                totals = _run(predict, blocks, series, pieces, none, none, none)
                out[g, 0] = weights[g] * tangents.value(lanes.load(totals, 0))
                for k in range(size):
                    total = lanes.load(totals, k // DIRECTIONS)
                    out[g, 1 + k] = weights[g] * tangents.slope(total, k % DIRECTIONS)
            return out

        return with_gradient, super().loop()[1]

    def _pass(self, theta: ArrayLike, rows: Array, **wanted: tuple[int, ...]) -> dict[str, Array]:
        """Each `wanted` output is given by its shape for one row and one lane."""
        logs = np.atleast_2d(theta)
        blocks = -(-len(logs) // WIDTH)
        effects = range(_EFFECTS, _EFFECTS + self.pieces.shape[1] // 2)
        padded = np.full((blocks * WIDTH, effects.stop), _OFF)
        padded[:, [*self._columns, *effects]] = logs[np.arange(len(padded)) % len(logs)]
        found = {k: np.zeros((blocks, len(rows), *shape, WIDTH)) for k, shape in wanted.items()}
        outputs = (found.get(k, np.empty(0)).ravel() for k in ("points", "records", "forecasts"))
        packed = np.ascontiguousarray(padded.reshape(blocks, WIDTH, -1).transpose(0, 2, 1))
        found["totals"] = _Pass(self.function).compiled(
            packed, np.array([[0, len(rows)]]), np.ascontiguousarray(rows), self.pieces, *outputs
        )
        return found

    def values(self, theta: Array, rows: Array) -> Array:
        return self._pass(theta, rows)["totals"].ravel()[: len(theta)]

    def lane_values(self, theta: Array, spans: Array, rows: Array, *_: Array) -> Array:
        if not (self.noise and self.drift):
            fixed = [_NOISE] * (not self.noise) + [len(self._columns)] * (not self.drift)
            theta = np.insert(theta, fixed, _OFF, axis=1)
        none = np.empty(0)
        return _Pass(self.function).compiled(theta, spans, rows, self.pieces, none, none, none)

    def pointwise(self, theta: ArrayLike, rows: Array, gradient: bool = False) -> Array:
        assert not gradient
        points = self._pass(theta, rows, points=())["points"]
        return points.transpose(0, 2, 1).reshape(-1, len(rows))[: len(np.atleast_2d(theta))]

    def records(self, theta: Array, rows: Array) -> Array:
        """(block, row, field of `Record`, lane). Draw d is lane d % WIDTH of block d // WIDTH."""
        return self._pass(theta, rows, records=(_RECORD_FIELDS,))["records"]

    def forecasts(self, theta: Array, rows: Array) -> Array:
        """For one value of `theta`: the weights, means and variances, each (row, part)."""
        found = self._pass(theta[None], rows, forecasts=(MOST_PARTS, 3))["forecasts"][0, ..., 0]
        return found[:, found[0, :, 0] > 0].transpose(2, 0, 1)
