"""What a modelled value is: a share, an amount for some effort, or the table's own number."""

import re
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import InputError, printable
from .abundances import Abundances
from .matrix import without_missing
from .table import words

ROUNDING = 2e-3
"""By which shares that were written to a few digits may miss 1."""
FEW_READS = 500
"""A sample with fewer counts is hardly from a sequencer."""
_WHOLE = re.compile(
    r"(grand )?(totals?|sum|all)( (counts?|abundance|individuals|jobs|employment))?"
    r"|((read|seq|sequencing) )?depth|library size|(\w+ )?reads( \w+)?"
)
_EFFORT = re.compile(r"effort|trap|hook|\b(tow|haul|hour|night|day|area|volume|visit)s?\b")


class Scale(NamedTuple):
    name: str
    """For a column of results."""
    label: str
    """For an axis."""
    meaning: str
    ceiling: float = np.inf

    def require_possible(self, name: str, value: float) -> None:
        if value > self.ceiling:
            instead = f"For {value:g}%, give {value / 100:g}. " * (value <= 100)
            raise InputError(
                f"The {name} {value:g} cannot be a share. This fit is of {self.meaning}, whatever "
                f"the table's own units. {instead}For those units, fit with --absolute."
            )


def scale_of(data: Abundances) -> Scale:
    if not data.relative:
        return Scale("absolute", "abundance", "absolute abundance, in the table's own units")
    if data.load:
        return Scale("absolute", "abundance", "absolute abundance, in the units of the load")
    cells = data.matrix
    if not data.effort and not (cells.data > data.sample_total[cells.indices] * (1 + 1e-9)).any():
        meaning = "relative abundance, a share of each sample's total from 0 to 1"
        return Scale("share", "relative abundance", meaning, 1.0)
    per = f"per {printable(data.effort) or 'total'}"
    return Scale(per, f"abundance {per}", f"abundance {per}")


def is_composition(data: Abundances) -> bool:
    """Whether values are shares that never sum to more than their sample's total."""
    sums = without_missing(data.matrix).sum(axis=1)
    return scale_of(data).ceiling == 1 and (sums <= (1 + ROUNDING) * data.sample_total).all()


def are_reads(data: Abundances) -> bool:
    """Whether values look like sequencing reads: counts, as shares of a large total."""
    return data.counts and np.median(data.sample_total) >= FEW_READS and is_composition(data)


def is_effort(column: str, sums: Array, totals: Array) -> bool:
    """Whether a column to divide by is something other than the whole that species are parts of."""
    name = words(column)
    if _EFFORT.search(name) or _WHOLE.fullmatch(name):
        return bool(_EFFORT.search(name))
    return bool((sums > 1.01 * totals).any() or np.median(sums / totals) < 0.9)
