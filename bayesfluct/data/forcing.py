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

    @cached_property
    def _keys(self) -> Array:
        return self.community + 1j * self.end  # complex numbers sort by their real part first

    def ending_at(self, community: Array, time: Array) -> Array:
        return np.searchsorted(self._keys, community + 1j * time)

    def spans(self, series: Panel) -> Array:
        """For each point, the first and the end piece since its series' previous point."""
        community = series.community[series.owner]
        ends = self.ending_at(community, series.time) + 1
        firsts = np.where(
            np.isinf(series.lags), np.searchsorted(self.community, community), np.roll(ends, 1)
        )
        return np.c_[firsts, ends]
