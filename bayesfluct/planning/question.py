"""What a study is to estimate, and how well."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Array
from .._errors import InputError, require_choice, require_positive, require_share
from .population import Population
from .schedules import Schedule, duration

AIMS = ("tau", "enr", "swing", "trend", "effect", "arms")
TERMS = {"trend": ("time",), "effect": ("treatment",), "arms": ("treatment", "period")}
"""The level's terms in the fit, for the aims that have any. The first is the one that is tested."""
_AIMS_OF_OPTION = {
    "start": ("effect", "arms"),
    "duration": ("effect", "arms"),
    "effect": ("trend", "effect", "arms"),
    "horizon": ("swing",),
}
_POWER = 0.8
_LARGEST_CHANGE = 1e6  # fold, within a study


@dataclass(frozen=True)
class Question:
    aim: str
    effect: float | None
    """A fold change; for a trend, in one unit of time."""
    start: float | None
    duration: float
    horizon: float
    interval: float
    power: float | None
    precision: float | None

    @property
    def terms(self) -> tuple[str, ...]:
        return TERMS.get(self.aim, ())

    @property
    def has_goal(self) -> bool:
        return bool(self.power or self.precision)

    @property
    def log_effect(self) -> float:
        return float(np.log(self.effect or 1))

    @property
    def score(self) -> float:
        """Half the interval's width, in standard deviations."""
        return float(special.ndtri((1 + self.interval) / 2))

    def window(self, times: Array) -> tuple[float, float]:
        """The treatment's. By default it starts with the middle sample."""
        start = times[(len(times) - 1) // 2] if self.start is None else self.start
        return float(start), float(start + self.duration)

    def response(self, times: Array, tau: Array) -> Array:
        """(..., time): what a log effect of 1 adds to the log level, which follows with `tau`."""

        def followed(since: float) -> Array:
            return -np.expm1(-np.maximum(times - since, 0) / tau[..., None])

        if self.aim == "trend":
            return times - times[0] - tau[..., None] * followed(times[0])
        start, end = self.window(times)
        return followed(start) - followed(end)

    def are_resolved(self, widths: Array, swings: Array, span: float) -> Array:
        """`widths` are log(upper/lower), and `swings` the logarithms of the swings' medians."""
        if self.precision is not None:
            return widths <= self.precision
        if self.aim == "swing":  # the ends of its logarithm are then within a factor of 2
            return widths <= swings / np.sqrt(2)
        return widths * (span if self.aim == "trend" else 1) <= np.log(2 if self.terms else 4)


def obstacle(question: Question, schedule: Schedule) -> str:
    """Why the schedule cannot serve; or ''."""
    times = schedule.times
    if question.aim == "trend":
        if abs(question.log_effect) * schedule.span > np.log(_LARGEST_CHANGE):
            return (
                f"A trend's --effect is the fold change in one unit of time. {question.effect:g} "
                f"over a span of {schedule.span:g} is beyond belief; a rise of 3% is 1.03."
            )
    elif question.terms and not times[0] <= question.window(times)[0] < times[-1]:
        return (
            f"The treatment starts at {question.start:g}, but a design samples from {times[0]:g} "
            f"to {times[-1]:g}. It needs a sample up to --start, and one after."
        )
    return ""


def question_of(
    given: Mapping[str, Any], population: Population, schedules: Sequence[Schedule]
) -> Question:
    effect, power, precision = (given[name] for name in ("effect", "power", "precision"))
    aim = given["aim"] or ("tau" if effect is None else "effect")
    require_choice("aim", aim, AIMS)
    for name, aims in _AIMS_OF_OPTION.items():
        if given[name] is not None and aim not in aims:
            raise InputError(f"--{name} goes with --aim {' or '.join(aims)}, and not with {aim}.")
    times = {
        name: duration(f"--{name}", given[name], population.time_unit)
        for name in ("start", "duration", "horizon")
        if given[name] is not None
    }
    for name, value in (times | {"start": None, "effect": effect, "precision": precision}).items():
        if value is not None:
            require_positive(f"--{name}", value)
    if effect is not None and abs(np.log(effect)) > np.log(_LARGEST_CHANGE):
        raise InputError(f"--effect is a fold change, such as 2 or 0.5, and {effect:g} is too far.")
    require_share("--interval", given["interval"])
    if power is not None:
        require_share("--power", power)
        if effect is None:
            raise InputError(
                "--power needs the --effect to detect, such as 2. Or give --precision."
            )
    elif effect not in (None, 1) and precision is None:
        power = _POWER
    horizon = population.horizon or float(f"{max(x.span for x in schedules) / 10:.1g}")
    return Question(
        aim,
        effect,
        times.get("start"),
        times.get("duration", np.inf),
        times.get("horizon", horizon),
        given["interval"],
        power,
        precision,
    )
