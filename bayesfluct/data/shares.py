"""Keep shares possible. Species are modelled one by one, so nothing else holds their sum to 1."""

import numpy as np

from .._arrays import Array
from .abundances import Abundances
from .design import Design
from .panel import Panel
from .scale import ROUNDING, is_composition, scale_of


def whole_communities(data: Abundances, series: Panel) -> Array:
    """For each community, whether these series hold all of every one of its samples."""
    sums = np.bincount(series.sample, series.value, len(data.sample_time))
    short = (sums < 1 - ROUNDING) & (np.bincount(series.sample, minlength=len(sums)) > 0)
    return np.bincount(data.sample_community, short, len(data.communities)) == 0


def closed(values: Array, sample: Array, whole: Array) -> Array:
    """Simulated shares (draw, point) that sum to at most 1 in a sample, and to 1 in a `whole` one.

    `sample` and `whole` have an entry for each point.
    """
    sums = np.array([np.bincount(sample, row)[sample] for row in values])
    return values / np.where((sums > 1) | (whole & (sums > 0)), sums, 1)


def within_room(values: Array, floor: Array, weights: Array, room: float) -> Array:
    """`values` (draw, entry) with the largest excesses over `floor` cut, so that their weighted sum
    is at most `room`. In a draw, every entry that is cut keeps the same excess."""
    over = np.flatnonzero(values @ weights > room)
    result, chosen = values.copy(), values[over]
    low, high = np.zeros((len(over), 1)), np.full((len(over), 1), room / weights.min())
    for _ in range(40):  # bisection
        excess = (low + high) / 2
        fits = (np.minimum(chosen, floor + excess) @ weights <= room)[:, None]
        low, high = np.where(fits, excess, low), np.where(fits, high, excess)
    result[over] = np.minimum(chosen, floor + low)
    return result


def possible_means(means: Array, data: Abundances, design: Design, jointly: bool) -> Array:
    """Draws (draw, group) of mean abundance: each at most 1 if it is a share, and `jointly` too.

    A species that swings widely gets its mean from a far tail that the data never showed.
    """
    if (ceiling := scale_of(data).ceiling) > 1:
        return means
    means = np.minimum(means, ceiling)
    if not (jointly and is_composition(data)):
        return means
    weights = np.diff(design.offsets) / len(np.unique(design.series.community))
    observed = design.observed_means
    total = float(observed @ weights)
    room = min((1 + total) / 2, 1.0)  # species that were not fitted keep half of their share
    return within_room(means, observed * min(room / total, 1), weights, room)
