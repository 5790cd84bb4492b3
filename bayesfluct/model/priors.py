"""Log-normal priors whose defaults scale with the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, significant
from ..data.design import Design
from ..processes.parameters import Parameter, units


@dataclass(frozen=True)
class Priors:
    """One entry for each parameter, on the log scale and in the design's time unit.

    With partial pooling, the typical value is Normal(centre, sd) and groups scatter around it
    with a standard deviation that is HalfNormal(spread). Otherwise each value is Normal(centre,
    `width`), which has the same variance.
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
        {"median": p.median(design), "sd": p.sd, "spread": p.spread} | dict(given.get(p.name, {}))
        for p in parameters
    ]
    median, sd, spread = np.array([list(setting.values()) for setting in settings]).T
    return Priors(np.log(significant(median / units(design, parameters), 24)), sd, spread)
