"""The covariates that move the level, as a model sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array
from .panel import Panel

DURATION, VALUES = 0, 1
"""A piece's columns: after its duration, each term at its start, and then each at its end."""


@dataclass(frozen=True)
class Forcing:
    """Each community's time, cut into *pieces* over which every term is a straight line.

    A piece ends at each sample. A community's first piece is infinitely long.
    """

    community: Array
    end: Array
    pieces: Array
    unit: float
    """That of the durations, in the table's time unit."""
    arms: Array
    """For each community, the position of its arm in a course."""
    clock: float
    """What turns the table's times into those of a course's knots."""

    @cached_property
    def _keys(self) -> Array:
        return self.community + 1j * self.end  # complex numbers sort by their real part first

    def ending_at(self, community: Array, time: Array) -> Array:
        return np.searchsorted(self._keys, community + 1j * time)

    def column(self, term: int) -> Array:
        """A term's value at the end of each piece. `term` counts back from the last, −1."""
        return self.pieces[:, term]

    def changes_in(self, series: Panel, term: int) -> Array:
        """For each series, whether the term changes while it is observed."""
        ends = self.ending_at(series.community[series.owner], series.time)
        changes = np.r_[0, np.diff(self.column(term)) != 0].cumsum()
        return changes[ends[series.last]] > changes[ends[series.offsets[:-1]]]

    def spans(self, series: Panel) -> Array:
        """For each point, the first and the end piece since its series' previous point."""
        community = series.community[series.owner]
        ends = self.ending_at(community, series.time) + 1
        firsts = np.where(
            np.isinf(series.lags), np.searchsorted(self.community, community), np.roll(ends, 1)
        )
        return np.c_[firsts, ends]
