"""The state-space model's parameters, and the prior that keeps τ apart from drift."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Array, run_sums
from ...data.design import Design
from ...kernels.dual import Real, constant, jitable, value
from ...kernels.loops import LogLikelihood, record
from ...processes import parameters
from ...processes.parameters import Parameter
from ..terms import Term

_ODDS = 4.0  # against a τ far beyond the reach


def _changes(design: Design) -> Array:
    """The root mean square of each group's log fold changes."""
    return np.sqrt(design.pairs.mean_square)


def _usual_drift(design: Design) -> float:
    """That which moves the log level by 0.5 over the time observed."""
    return 0.5 / np.sqrt(max(design.spans.max(), design.unit))


def reach(design: Design) -> Array:
    """For each group, the τ beyond which its series hold too few recoveries to rule out drift."""
    return np.maximum(run_sums(design.series.durations, design.offsets) / 15, 3 * design.unit)


def longest(design: Design) -> Array:
    """For each group, the longest τ that can be told from drift."""
    return np.maximum(np.minimum(reach(design), design.spans), design.unit)


TAU = replace(parameters.TAU, sd=1.5, spread=1.0)
TAU_WITH_DRIFT = replace(
    TAU, median=lambda design: np.sqrt(design.unit * longest(design).max()), sd=1.0
)
NOISE = Parameter(
    "noise",
    lambda design: np.median(_changes(design)) / 4,
    sd=1.0,
    spread=1.0,
    guess=lambda design: _changes(design) / 3,
)
DRIFT = Parameter(
    "drift",
    _usual_drift,
    sd=1.5,
    spread=1.0,
    guess=lambda design: _changes(design) / 8,
    time_power=-0.5,
)
MOMENTUM = Parameter(
    "momentum",
    lambda design: np.median(_changes(design)) / 8 / design.unit,
    sd=1.5,
    spread=1.0,
    guess=lambda design: _changes(design) / 8,
    time_power=-1.0,
)
"""The sd of the log level's slope."""


def _time(name: str, intervals: Callable[[Design], float], sd: float, spread: float) -> Parameter:
    """A time whose prior median is so many sampling intervals."""
    return Parameter(name, lambda x: x.unit * intervals(x), sd, spread, intervals, time_power=1.0)


def _span(design: Design) -> float:
    return max(design.spans.max() / design.unit, 4.0)


def _size(name: str, median: float) -> Parameter:
    """An sd of log abundance."""
    return Parameter(name, lambda _: median, 1.0, 0.7, lambda _: median)


MOMENTUM_TIME = _time("momentum_time", lambda _: 4.0, 0.7, 0.5)
ONSET = _time("onset", lambda _: 1.5, 1.0, 0.7)
RECOVERY = _time("recovery", lambda design: math.sqrt(_span(design)) / 2, 1.0, 0.7)
LASTING = Parameter("lasting", lambda _: 1.0, 1.0, 0.7, lambda _: 1.0)
SUBJECT_SD = _size("subject_sd", 0.4)
COURSE, COURSE_TIME = _size("course", 0.5), _time("course_time", lambda x: _span(x) / 3, 1.0, 0.5)
ARM_COURSE = _size("arm_course", 0.3)
ARM_COURSE_TIME = _time("arm_course_time", _span, 1.0, 0.5)
LEVEL_PARAMETERS: tuple[Parameter, ...] = (
    MOMENTUM,
    MOMENTUM_TIME,
    ONSET,
    RECOVERY,
    LASTING,
    SUBJECT_SD,
)
LEVEL_PARAMETERS += COURSE, COURSE_TIME, ARM_COURSE, ARM_COURSE_TIME
"""Those that `likelihoods.components` may add."""


@jitable
def _odds(excess: Real) -> Real:
    """`excess` is how far τ lies beyond the reach, in reaches; 0 for a τ within it."""
    square = 4.0 * excess * excess
    return (1.0 + square / _ODDS) / (1.0 + square)


@jitable
def _log_odds(parameters: Real, rows: Array, points: Array) -> Real:
    excess = parameters[0] / rows[0, 0] - 1.0
    term = math.log(_odds(excess)) if value(excess) > 0.0 else constant(0.0)
    record(points, 0, term)
    return term


class _LogOdds(LogLikelihood):
    def lane_values(self, theta: Array, spans: Array, rows: Array, *_: Array) -> Array:
        """Without the gradient, which would take most of the time."""
        return np.log(_odds(np.maximum(np.exp(theta[:, 0]) / rows[spans[:, 0]] - 1, 0)))


def drift_first(design: Design) -> Term:
    """A factor in each group's prior, which is 1 up to the `reach` and then falls toward 1/4.

    A process that slow is a second random walk. Each group is all but indifferent to which of the
    two carries its slow change, and under pooling the slightest preferences add up, until τ
    describes the drift in every group. So the drift gets such change unless a group's own data
    clearly show recovery.

    The factor's own pull adds up over the groups too. It must therefore be flat within the reach,
    where no flag warns of it.
    """
    rows, each = design.scaled(reach(design))[:, None], np.arange(len(design) + 1)
    return Term("drift_first", _LogOdds(_log_odds), (TAU,), rows, each, np.ones(len(design)))
