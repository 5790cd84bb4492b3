"""Draws of the groups' parameters, together with the series that they describe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..data.design import Design
from ..processes.parameters import Parameter, units
from .community.parameters import Community


class Courses(NamedTuple):
    """Draws of a group's course, and of its series' deviations from its effects."""

    knots: Array
    paths: Array
    """(draw, 1 + arm, knot): the path that all share, and each arm's departure from it."""
    deviations: Array | None
    """(draw, series, deviation), once they are drawn."""
    shift: Array
    """(draw,): what the log level gains at all times."""

    def take(self, chosen: Array | slice) -> "Courses":
        deviations = None if self.deviations is None else self.deviations[chosen]
        return Courses(self.knots, self.paths[chosen], deviations, self.shift[chosen])


@dataclass(frozen=True)
class Draws:
    design: Design
    values: Mapping[str, Array]
    """Each parameter in the table's units, shaped (draw, group)."""
    community: Community | None = None
    """What the groups share, if they were fitted together. A single group's draws lack it."""
    courses: Courses | None = None
    """For a single group; see `Likelihood.completed`."""

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    def take(self, chosen: Array | slice) -> "Draws":
        shared = None if self.community is None else self.community.take(chosen)
        values = {name: x[chosen] for name, x in self.values.items()}
        return Draws(self.design, values, shared, self.courses and self.courses.take(chosen))

    def of_group(self, group: int) -> "Draws":
        own = {name: x[:, [group]] for name, x in self.values.items()}
        return Draws(self.design.take(np.array([group])), own)

    def theta(self, parameters: Sequence[Parameter], group: int) -> Array:
        """As a kernel takes them: logarithms, with time in typical sampling intervals."""
        natural = np.column_stack([self[parameter.name][:, group] for parameter in parameters])
        return np.log(natural / units(self.design, parameters))
