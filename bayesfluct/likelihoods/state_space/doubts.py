"""The flags of a state-space fit."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array
from ..draws import Draws
from ..flags import Concern, Findings, Flag, sampling_intervals
from .parameters import longest

LEAST_ENR = 0.3
"""The lower end of the range in which the filter is validated."""

_NOISE_OR_FAST = Concern(
    "noise or fast fluctuation",
    "Sample more often; or set a prior on noise from technical replicates, or give --no-noise.",
)
_DRIFT_OR_SLOW = Concern(
    "drift or slow recovery",
    "Observe for longer; or set a prior on drift, or give --no-drift if the level is steady.",
)
_CENSUS = Concern(
    "steadier than counts", "If these are a census or measurements, give --no-counting."
)
_APPROXIMATE = Concern(
    "filter approximate", "Compare with --process gompertz, or pool species with --rank."
)


def noise_or_fast(draws: Draws, memory: Array, time_unit: str) -> Iterator[Flag]:
    """A fluctuation that is over by the next sample looks like noise."""
    intervals = sampling_intervals(draws.design)
    for g in np.flatnonzero(np.quantile(memory, 0.05, axis=0) < intervals / 2):
        apart = f"{intervals[g]:.3g} {time_unit}".strip()
        detail = f"tau may be too short for samples {apart} apart to tell it from noise."
        yield Flag(_NOISE_OR_FAST, int(g), ("enr", "tau", "noise"), detail)


def drift_or_slow(draws: Draws, memory: Array, time_unit: str) -> Iterator[Flag]:
    """A recovery that takes much of the time observed looks like a wandering level."""
    spans = draws.design.spans
    for g in np.flatnonzero(np.quantile(memory, 0.95, axis=0) > longest(draws.design)):
        span = f"{spans[g]:.3g} {time_unit}".strip()
        detail = f"tau may be too long for a series of {span} to tell it from drift."
        yield Flag(_DRIFT_OR_SLOW, int(g), ("enr", "tau", "drift"), detail)


def census(findings: Findings) -> Iterator[Flag]:
    share = findings["counting_share"]
    for g in np.flatnonzero(share > 2):
        detail = f"counting alone would give {share[g]:.3g} times the variance of its changes."
        yield Flag(_CENSUS, int(g), ("enr", "tau"), detail)


def approximate(draws: Draws) -> Iterator[Flag]:
    for g in np.flatnonzero(np.median(draws["enr"], axis=0) < LEAST_ENR):
        detail = f"the filter is validated only for ENR above {LEAST_ENR}."
        yield Flag(_APPROXIMATE, int(g), ("enr", "tau"), detail)
