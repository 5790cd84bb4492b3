"""The numbers that users can set in each parameter's prior. Their defaults scale with the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, significant
from ..data.design import Design
from ..processes.parameters import Parameter, units
from .specification import Specification


@dataclass(frozen=True)
class Priors:
    """One entry for each parameter, on the log scale and in the design's time unit.

    `centre` and `sd` are the typical value's, and `spread` is the size of the scatter between
    groups; `hierarchy` says how they enter. Without pooling a group's value has the sd `width`.
    """

    centre: Array
    sd: Array
    spread: Array

    @property
    def width(self) -> Array:
        return np.hypot(self.sd, self.spread)

    @property
    def table(self) -> Array:
        return np.c_[self.centre, self.sd, self.spread]


def make_priors(
    design: Design, parameters: Sequence[Parameter], given: Mapping[str, Mapping[str, float]]
) -> Priors:
    """Each parameter's defaults, overridden by what the user has `given`."""
    settings = [
        {"median": p.median(design), "sd": p.sd, "spread": p.spread}
        | dict(given.get(p.family or p.name, {}))
        for p in parameters
    ]
    median, sd, spread = np.array([list(setting.values()) for setting in settings]).T
    return Priors(np.log(significant(median / units(design, parameters), 24)), sd, spread)


def priors_of(design: Design, specification: Specification) -> Priors:
    return make_priors(design, specification.parameters, specification.priors)
