"""Log-normal priors whose defaults scale with the data."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, significant
from .design import Design
from .specification import Specification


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


def units(design: Design, parameters: tuple[str, ...]) -> Array:
    """What each parameter is multiplied by to return to the table's units."""
    return np.array([design.unit if name == "tau" else 1.0 for name in parameters])


def make_priors(design: Design, specification: Specification) -> Priors:
    changes = design.pairs.rows[:, 1]
    defaults = {  # median, sd, spread
        "enr": (2.0, 1.5, 1.0),
        # Midway, on the log scale, between the shortest and longest times that the data can see.
        "tau": (np.sqrt(design.unit * max(design.spans.max(), design.unit)), 2.5, 1.5),
        "mean": (np.exp(np.log(design.moments[:, 1]).mean()), 2.0, 2.5),
        "overdispersion": (0.05, 1.5, 1.0),
        "scale": (np.sqrt(np.mean(changes**2)) if changes.any() else 1.0, 1.5, 1.0),
        "exponent": (0.25, 0.7, 0.5),
    }
    names = specification.parameters
    settings = [
        dict(zip(("median", "sd", "spread"), defaults[name], strict=True))
        | dict(specification.priors.get(name, {}))
        for name in names
    ]
    median, sd, spread = np.array([list(setting.values()) for setting in settings]).T
    return Priors(np.log(significant(median / units(design, names), 24)), sd, spread)
