"""The flags of a state-space fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Array, run_sums
from ..._errors import number, quote
from ...data.design import Design
from ...data.episodes import BEFORE, episodes
from ...formulas.coding import Coding, Regressor
from ...formulas.parsing import NOW, PULSE
from ...processes.process import Process
from ..draws import Draws
from ..flags import CARE, UNUSABLE, Concern, Flag, sampling_intervals
from .parameters import longest
from .replicates import replicated_cells

_NOISE_OR_FAST = Concern(
    "noise or fast fluctuation",
    "Sample more often, keep technical replicates in the table, or state the error with --noise.",
    spoils_forecasts=False,
)
_DRIFT_OR_SLOW = Concern(
    "drift or slow recovery",
    "Read the swing, which is sound either way; only a longer series tells the two apart.",
    spoils_forecasts=False,
)
_LOST = Concern(
    "level unknown in gaps",
    "Read the abundances in latent.csv instead, or set a prior on drift.",
    grade=UNUSABLE,
)
_UNLIKE_DATA = Concern(
    "mean unlike the data", "Read the abundances in latent.csv instead.", False, grade=UNUSABLE
)
_BLOOMS = Concern(
    "blooms taken for noise",
    "Its swing is understated, and its ENR overstated. State the real error with --noise, or keep "
    "technical replicates in the table.",
    spoils_forecasts=False,
    grade=UNUSABLE,
    swing=UNUSABLE,
)
_ODD_NOISE, _LARGE_NOISE, _ABSURD_NOISE = 3.0, 0.5, 1.0
"""Times the median group's noise, and two sds of the log error. Replicates show 0.1 to 0.3."""
_HIGH_NOISE = Concern(
    "noise high for reads",
    "Change between samples may be taken for error, which understates the swing: state the error "
    "with --noise, such as 0.25.",
    spoils_forecasts=False,
    swing=CARE,
)
_REPLICATES_NOISE = 0.3  # the most in any family of the artificial guts (Silverman et al. 2018)
_HIGH_IN_READS = 1.5 * _REPLICATES_NOISE
_FAR_MEAN = 3.0  # fold
_CENSUS = Concern(
    "steadier than counts",
    "If these are a census or measurements, and not reads or catches, give --no-counting.",
    swing=CARE,
)
_APPROXIMATE = Concern(
    "filter approximate", "Compare with another --process, or pool species with --rank.", swing=CARE
)
_UNEXPOSED = Concern("not exposed", "It has no effect to report.", False, grade=UNUSABLE)
BEYOND_DATA = "effect beyond the data"
_BEYOND = Concern(
    BEYOND_DATA,
    "Its size is extrapolated from the speed of the change; trust its sign.",
    False,
    spoils_typical=True,
)
_ABSENT = Concern(
    "absent beforehand",
    "The effect rests on its absence, not on a fall that was seen.",
    False,
    grade=UNUSABLE,
)
NOT_SEEN_AGAIN = "not seen again"
_GONE = Concern(NOT_SEEN_AGAIN, "It may have been wiped out, and so have no recovery time.")
_NO_RECOVERY = Concern(NOT_SEEN_AGAIN, "Its tau is no recovery time.", grade=UNUSABLE)


def noise_or_fast(draws: Draws, memory: Array, time_unit: str) -> Iterator[Flag]:
    """A fluctuation that is over by the next sample looks like noise.

    The swing's interval allows for some chance of that. It is in doubt only where that is likely.
    """
    intervals = sampling_intervals(draws.design)
    likely = np.median(memory, axis=0) < intervals / 2
    for g in np.flatnonzero(np.quantile(memory, 0.05, axis=0) < intervals / 2):
        apart = f"{intervals[g]:.3g} {time_unit}".strip()
        detail = f"tau may be too short for samples {apart} apart to tell it from noise."
        concern = replace(_NOISE_OR_FAST, swing=CARE * bool(likely[g]))
        yield Flag(concern, int(g), ("enr", "tau", "noise"), detail)


def drift_or_slow(draws: Draws, memory: Array, time_unit: str) -> Iterator[Flag]:
    """A recovery that takes much of the time observed looks like a wandering level."""
    spans = draws.design.spans
    for g in np.flatnonzero(np.quantile(memory, 0.95, axis=0) > longest(draws.design)):
        span = f"{spans[g]:.3g} {time_unit}".strip()
        detail = f"tau may be too long for a series of {span} to tell it from drift."
        yield Flag(_DRIFT_OR_SLOW, int(g), ("enr", "tau", "drift"), detail)


def mean_unlike_data(draws: Draws) -> Iterator[Flag]:
    """The mean is over all the time, gaps too, and over fluctuations larger than any seen."""
    design = draws.design
    highest = np.maximum.reduceat(design.series.value, design.point_offsets(design.series)[:-1])
    middle, high = np.quantile(draws["mean"], [0.5, 0.95], axis=0)
    ratio, lost = np.maximum(middle / design.observed_means, 1e-300), high > 10 * highest
    for g in np.flatnonzero(lost):
        yield Flag(_LOST, int(g), ("mean",), "the mean may lie far above every value.")
    far = (np.abs(np.log(ratio)) > np.log(_FAR_MEAN)) | (middle > highest)
    for g in np.flatnonzero(far & ~lost):
        gap = f"{number(max(ratio[g], 1 / ratio[g]))}-fold {'above' if ratio[g] > 1 else 'below'}"
        yield Flag(_UNLIKE_DATA, int(g), ("mean",), f"it lies {gap} the mean of the values.")


def blooms(draws: Draws, reads: bool) -> Iterator[Flag]:
    """A burst that is over by the next sample looks like an error, unless replicates show none.

    Its posterior often has a peak for either reading, so the upper quartile is judged. For
    sequencing `reads` the size of real errors is known, so the typical noise can be judged too.
    That leaves out the errors that factors find in a whole sample, which do not lower the swing.
    """
    middle, noise = np.quantile(draws["noise"], [0.5, 0.75], axis=0)
    typical, replicated = np.median(middle), replicated_cells(draws.design)[1]
    odd = noise > np.clip(_ODD_NOISE * typical, _LARGE_NOISE, _ABSURD_NOISE)
    for g in np.setdiff1d(np.flatnonzero(odd), replicated):
        usual = (
            f"the typical {typical:.2g}" if noise[g] > 2 * typical else "about 0.2 in replicates"
        )
        detail = f"its noise may be {noise[g]:.2g}, against {usual}: too large for an error."
        yield Flag(_BLOOMS, int(g), ("enr", "mean", "noise"), detail)
    if draws.community is not None:
        middle = np.median(draws.community.own_values(draws.values)["noise"], axis=0)
    if reads and np.median(middle) > _HIGH_IN_READS:
        for g in np.setdiff1d(np.flatnonzero(~odd & (middle > _REPLICATES_NOISE)), replicated):
            detail = f"it is {middle[g]:.2g}, where replicates show at most {_REPLICATES_NOISE}."
            yield Flag(_HIGH_NOISE, int(g), ("enr", "noise"), detail)


def census(design: Design) -> Iterator[Flag]:
    """Counting alone leaves half of the changes below 0.674 of its sd, and more leaves fewer."""
    pairs, counts = design.pairs, design.positive.raw
    earlier, later = counts[pairs.earlier], counts[pairs.later]
    judged = np.minimum(earlier, later) >= 10
    small = judged & (np.abs(pairs.change) < 0.674 * np.sqrt(1 / earlier + 1 / later))
    n = np.maximum(run_sums(judged.astype(float), pairs.offsets), 1)
    share = run_sums(small.astype(float), pairs.offsets) / n
    for g in np.flatnonzero(share > 0.5 + 1.5 / np.sqrt(n)):
        detail = f"{share[g]:.0%} of its changes are smaller than counting's median one."
        yield Flag(_CENSUS, int(g), ("enr", "tau"), detail)


def approximate(draws: Draws, process: Process) -> Iterator[Flag]:
    """Where changes are normal, only the variance of a step can trouble the swing."""
    least, lag = process.least_enr, draws.design.unit
    for g in np.flatnonzero(np.median(draws["enr"], axis=0) < least):
        detail = f"it swings too widely: the likelihood is validated only for ENR above {least:g}."
        concern, theta = _APPROXIMATE, np.log(np.c_[draws["enr"][:, g], draws["tau"][:, g]])
        if process.fold_variance and process.steady_state:
            widest = process.steady_state.log_variance(np.array(least))
            if np.median(process.fold_variance(theta, lag)) < widest:
                concern = replace(concern, swing="")
        yield Flag(concern, int(g), ("enr", "tau"), detail)


def unseen_effects(draws: Draws, regressors: Sequence[Regressor]) -> Iterator[Flag]:
    """Where a term never changes, or takes the equilibrium beyond all that was seen."""
    design = draws.design
    assert design.forcing
    series, positive = design.series, design.positive
    starts = design.point_offsets(positive)[:-1]
    seen = np.maximum.reduceat(positive.value, starts) / np.minimum.reduceat(positive.value, starts)
    for k, own in enumerate(regressors):
        name, changes = own.name, design.forcing.changes_in(series, k - len(regressors))
        exposed = run_sums(changes * 1.0, design.offsets) > 0
        for g in np.flatnonzero(~exposed):
            yield Flag(_UNEXPOSED, int(g), (name,), "the term does not change in its series.")
        waves = [x for x in regressors if x.origin == own.origin and all(p.period for p in x.parts)]
        sizes = [np.median(np.log(draws[x.name]), axis=0) for x in waves or [own]]
        size = np.linalg.norm(sizes, axis=0)
        if waves:  # from trough to peak, of the abundance that lags behind it
            lag = 2 * np.pi * np.median(draws["tau"], axis=0) / waves[0].parts[0].period
            size *= 2 / np.hypot(1, lag * (own.timing != NOW))
        for g in np.flatnonzero(exposed & (size > np.log(seen))):
            detail = (
                f"it exceeds the {number(seen[g])}-fold range of the values that were detected."
            )
            yield Flag(_BEYOND, int(g), (name,), detail)


def absent_around(draws: Draws, coding: Coding) -> Iterator[Flag]:
    """The model lets whatever fell come back, and takes a run of zeros for a fall."""
    design, series = draws.design, draws.design.series
    detections = np.r_[0, (series.raw > 0).cumsum()]

    def anywhere(which: Array) -> Array:
        return np.bincount(design.group_of_series[which], minlength=len(design)) > 0

    for own in (own for own in coding.regressors if own.name in coding.treatments):
        seen = episodes(design, coding.treatments[own.name])
        fell = np.median(draws[own.name], axis=0) < 1
        there, name = seen.series[seen.former > 0], quote(own.term)
        for g in np.flatnonzero(fell & anywhere(seen.series) & ~anywhere(there)):
            yield Flag(_ABSENT, int(g), (own.name,), f"it was not detected just before {name}.")
        ends = series.offsets[seen.series + 1]
        later = seen.after + (series.time[np.minimum(seen.after, ends - 1)] == seen.end)
        gone = (
            (seen.former > 0) & (ends - later >= BEFORE) & (detections[ends] == detections[later])
        )
        stayed = np.setdiff1d(there, seen.series[gone])
        for g in np.flatnonzero(anywhere(there) & ~anywhere(stayed)):
            detail = f"every series that had it before {name} is zero ever after."
            yield Flag(_GONE, int(g), (own.name,), detail)
            if own.timing != PULSE:
                yield Flag(_NO_RECOVERY, int(g), ("tau",), detail)
