"""Each community as a species × sample block of the packed points."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, runs
from ..data.panel import Panel


@dataclass(frozen=True)
class Block:
    community: int
    series: Array
    time: Array
    points: Array
    """(series, sample) positions among the packed points; −1 where a cell is missing."""

    @property
    def complete(self) -> Array:
        """The same, for the samples in which no cell is missing."""
        return self.points[:, (self.points >= 0).all(axis=0)]


def community_blocks(series: Panel) -> list[Block]:
    blocks, sizes = [], np.diff(series.offsets)
    for community in np.unique(series.community):
        own = np.flatnonzero(series.community == community)
        packed = runs(series.offsets[own], sizes[own])
        time, column = np.unique(series.time[packed], return_inverse=True)
        points = np.full((len(own), len(time)), -1)
        points[np.repeat(np.arange(len(own)), sizes[own]), column] = packed
        blocks.append(Block(int(community), own, time, points))
    return blocks
