"""The flag for a course whose knots are too few for its many subjects."""

from collections.abc import Iterator

import numpy as np

from ...formulas.coding import Coding
from ...formulas.parsing import LEVEL, MOST_KNOTS
from ..draws import Draws
from ..flags import Concern, Flag
from .processes import bridge_sds

_MANY = 8  # series in a group


def few_knots(draws: Draws, coding: Coding) -> Iterator[Flag]:
    """What the subjects share between knots is taken for each one's own change, and so is thought
    to average away. That matters once it outweighs what is left of their own in their mean."""
    design, terms = draws.design, coding.of(LEVEL)
    if not (coding.course and design.forcing and terms):
        return
    knots, times = np.array(coding.course.knots), np.unique(design.series.time)
    middle = {name: np.median(values, axis=0) for name, values in draws.values.items()}
    missed = bridge_sds(
        knots, times + design.forcing.clock, middle["course"], middle["course_time"]
    )
    own = np.log1p(1 / middle["enr"]) * -np.expm1(-2 * design.unit / middle["tau"])
    own, sizes = own + middle.get("noise", 0) ** 2, np.diff(design.offsets)
    concern = Concern(
        "too few knots",
        f"Its intervals are too narrow: write course(knots={min(len(times), MOST_KNOTS)}), which "
        "is slower.",
        spoils_forecasts=False,
        spoils_typical=True,
    )
    for g in np.flatnonzero((sizes >= _MANY) & (np.mean(missed**2, axis=1) > own / sizes)):
        detail = f"its {sizes[g]:,} subjects may share changes that are faster than the course."
        yield Flag(concern, int(g), tuple(term.name for term in terms), detail)
