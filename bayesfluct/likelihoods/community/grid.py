"""A design's series side by side, with a value or a gap for every species at every step."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, offsets_of, runs
from ...data.design import Design
from ...data.limits import require_within
from ...kernels.lanes import WIDTH

_MOST_STEPS = 24  # in one gap. The earlier part of a longer gap is one step without links


class Grid(NamedTuple):
    """A *node* is a moment in one community. Each community's nodes stand together, in order."""

    design: Design
    """Each series has a point at every node of its community, with the value NaN if unsampled.
    Its unit of time is the step on which links and loadings are stated."""
    node: Array
    """(point,), as is the next."""
    column: Array
    """The point's species, among those that have loadings."""
    lags: Array
    """(node,): steps since the node before; infinite at a community's first."""
    spans: Array
    """(node,): how many of those steps the links act for."""
    offsets: Array
    """(community + 1,): where each community's nodes start."""
    homes: Array
    """(community,): its index in the table."""
    times: Array
    """(node,), in the table's unit."""
    groups: Array
    """(community, padded column): the group of each series, or −1 where there is none."""
    species: int
    """The number of columns before padding."""

    @property
    def width(self) -> int:
        """The number of columns, padded to fill the lanes."""
        return self.groups.shape[1]

    @property
    def present(self) -> Array:
        """(node, padded column): whether the species has a series in the node's community."""
        return (self.groups >= 0).repeat(np.diff(self.offsets), axis=0)

    def points_of(self, design: Design) -> Array:
        """The positions of the points of a design with the same series, at some of these times."""
        return self.design.series.positions_of(design.series)


def _subdivided(times: Array, step: float) -> Array:
    """With more moments, so that no two are more than one and a half steps apart."""
    gaps = np.diff(times)
    counts = np.maximum(np.floor(gaps / step + 0.5 - 1e-6), 1)
    added = np.minimum(counts - 1, _MOST_STEPS).astype(np.int64)
    back = runs(np.ones(len(added), np.int64), added) * (gaps / counts).repeat(added)
    return np.sort(np.r_[times, times[1:].repeat(added) - back])


def make_grid(design: Design, columns: Array, count: int, step: float, linked: bool) -> Grid:
    """`columns` gives each species one of `count` columns. Links need short steps."""
    series = design.series
    homes, home = np.unique(series.community, return_inverse=True)
    keys = np.unique(home[series.owner] + 1j * series.time)
    ends = np.searchsorted(keys.real, np.arange(len(homes) + 1))
    moments = [keys.imag[first:end] for first, end in pairwise(ends)]
    if linked:
        moments = [_subdivided(times, step) for times in moments]
    offsets, times = offsets_of([*map(len, moments)]), np.concatenate(moments)
    width = -(count // -WIDTH) * WIDTH
    require_within("dense", 4 * len(times) * width, "The community's grid of times and species")

    sizes = np.diff(offsets)[home]
    node, owner = runs(offsets[home], sizes), np.arange(len(series)).repeat(sizes)
    filled = replace(design, series=series.with_points(owner, times[node]), lag=step)
    lags = filled.scaled(np.diff(times, prepend=0.0))
    lags[offsets[:-1]] = np.inf
    groups = np.full((len(homes), width), -1)
    groups[home, columns[series.species]] = design.group_of_series
    spans = np.where(linked & (lags < 1.501), lags, 0.0)
    column = columns[series.species[owner]]
    return Grid(filled, node, column, lags, spans, offsets, homes, times, groups, count)
