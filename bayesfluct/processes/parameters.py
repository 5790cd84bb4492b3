"""What is known about a parameter before any fit: its unit, its prior and a first guess."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from ..data.design import Design
from .gamma import shape_mle


@dataclass(frozen=True)
class Parameter:
    """A positive number for each group, with a log-normal prior."""

    name: str
    median: Callable[[Design], float]
    """The default prior's median, in the table's units."""
    sd: float
    """The default prior's standard deviation of the typical value's logarithm."""
    spread: float
    """The scale of the default prior on the scatter between groups."""
    guess: Callable[[Design], ArrayLike]
    """Where an optimiser starts, with time in typical sampling intervals."""
    time_power: float = 0.0
    """The power of time in its unit."""
    shareable: bool = True
    """Whether complete pooling gives all groups the same value."""
    family: str = ""
    """The name under which users set its prior, if that is not its own."""


def units(design: Design, parameters: Sequence[Parameter]) -> Array:
    """What each parameter is multiplied by to return to the table's units."""
    return np.array([design.unit**parameter.time_power for parameter in parameters])


def first_guess(design: Design, parameters: Sequence[Parameter]) -> Array:
    """Log parameters, shaped (group, parameter)."""
    guesses = [np.broadcast_to(parameter.guess(design), len(design)) for parameter in parameters]
    return np.log(np.column_stack(guesses))


def _guess_enr(design: Design) -> Array:
    """From the positive values, whose steadiness means little where there are zeros too."""
    most = np.where(design.moments.size < np.diff(design.point_offsets(design.series)), 100, 1e10)
    return np.clip(shape_mle(np.minimum(design.moments.log_gap, -1e-12)), 0.3, most)


def _guess_tau(design: Design) -> Array:
    return np.maximum(
        2 / (np.maximum(_guess_enr(design) - 0.5, 0.2) * design.pairs.mean_square), 0.7
    )


def _middle_time(design: Design) -> float:
    """Midway, on the log scale, between the shortest and longest times that the data can see."""
    return np.sqrt(design.unit * max(design.spans.max(), design.unit))


ENR = Parameter("enr", lambda design: 2.0, sd=1.5, spread=1.0, guess=_guess_enr)
TAU = Parameter("tau", _middle_time, sd=2.5, spread=1.5, guess=_guess_tau, time_power=1.0)
EFFECT = Parameter("effect", lambda design: 1.0, 1.5, 1.0, lambda design: 1.0, family="effect")
"""The fold change for one `Regressor.scale` of a covariate."""
MEAN = Parameter(
    "mean",
    lambda design: np.exp(np.log(design.moments.mean).mean()),
    sd=2.0,
    spread=2.5,
    guess=lambda design: design.moments.mean,
    shareable=False,  # differences in level would otherwise be read as noise
)
