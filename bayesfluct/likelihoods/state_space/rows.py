"""The rows of data that the filter reads, and what it assumes about wrong values.

A *wild* value says nothing about the abundance: it comes from a wide log-normal around its series'
usual value. Any cell may be wild, except early in a treatment, and those of a suspect sample
probably are. A moment at which nothing was sampled is a row that is certainly wild.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ..._arrays import Array, run_medians, run_sums, significant
from ...data.design import Design
from ...data.episodes import unsettled
from ..options import Options

LAG, KIND, TARGET, COUNT, CONSTANT, LOG_WILD, WILD_SHARE, START, START_VARIANCE = range(9)
"""The columns. TARGET is the log of the measured value, of the detection limit, or of the abundance
that would give the count (or one read, for a zero). CONSTANT is the part of the log-likelihood that
no parameter changes. LOG_WILD is the rest of it if the value is wild, and WILD_SHARE the prior
probability of that. START and its variance are the prior of a series' first level plus the mean
of its log fluctuation."""
NOISE_SHARE, STATED_NOISE = range(9, 11)
"""A value's log error has the variance noise² × NOISE_SHARE + STATED_NOISE. Both are less in a
sample that pools replicates."""
FIRST_PIECE, END_PIECE, PACE = range(11, 14)
"""Further columns, if covariates move the level: the pieces of the `Forcing` since the row before,
and their unit of time over the rows' own."""
MEASURED, BELOW_LIMIT, COUNTED = 0.0, 1.0, 2.0
"""The kinds of row."""

USUAL_SHARE, SUSPECT_SHARE = 0.01, 0.9
WIDE = 3.0
"""The sd of a wild value's logarithm."""
_VAGUE, _VAGUE_AT_ZERO = 30.0, 4.0
"""The sd of the prior on a series' first log level. Unless it is all but flat, it biases ENR and τ
in a group of many series. But a first zero cuts it off on one side only, which leaves a shape that
the filter follows only if it is narrower."""
_FAR = 6.0  # typical steps
_USUAL = Options()
_ROOT_2_PI = np.sqrt(2 * np.pi)


def detection_limits(design: Design) -> Array:
    """For each point, the least positive value as read in its series, or else in its group."""
    series = design.series
    positive = pd.Series(np.where(series.raw > 0, series.raw, np.nan))
    own, shared = (
        positive.groupby(k).transform("min") for k in (series.owner, design.group_of_point)
    )
    limits = own.fillna(shared).to_numpy()
    if design.precedent is None:
        return limits
    return np.fmin(limits, design.precedent.least[series.species[series.owner]] * series.total)


def _wild_shares(design: Design, target: Array, treatments: Collection[int]) -> Array:
    """A series' first value meets no prediction that could tell whether it is wild.

    It is therefore held against the three after it, and taken as either sound or wild.
    """
    series = design.series
    shares, first = np.full(len(target), USUAL_SHARE), np.isinf(series.lags)
    sizes = np.abs(np.diff(target, prepend=np.nan))
    step = run_medians(np.where(first | (sizes == 0), np.nan, sizes), design.point_offsets(series))
    step, later = step[design.group_of_point[first]], np.flatnonzero(first)[:, None] + (1, 2, 3)
    within = later <= series.last[series.owner[first], None]
    after = np.where(within, target.take(later, mode="clip"), np.nan)
    gaps = target[first, None] - after
    far = np.abs(gaps).min(axis=1) > np.maximum(_FAR * step, 2 * np.ptp(after, axis=1))
    shares[first] = np.where(far, 1 - 1e-9, 0.0)
    if design.forcing and treatments:
        samples, sample = np.unique(
            series.community[series.owner] + 1j * series.time, return_inverse=True
        )
        shares[unsettled(design.forcing, treatments, samples.real, samples.imag)[sample]] = 0.0
    suspect = np.isin(series.sample, design.suspects)
    return np.where(suspect, np.maximum(shares, SUSPECT_SHARE), shares)


def noise_shares(design: Design) -> Array:
    """For each point, the variance of its error over that of a single replicate."""
    if design.replication is None:
        return np.ones(len(design.series.raw))
    return 1 / design.replication.visits[design.series.sample]


def _measurements(design: Design, counted: bool, options: Options) -> Array:
    """The columns from KIND to STATED_NOISE."""
    series = design.series
    raw, seen = series.raw, series.raw > 0
    target = np.log(
        np.where(seen, raw, 1.0 if counted else detection_limits(design)) / series.total
    )
    # The median of what was seen; in a series of zeros, somewhat below what could have been.
    usual = run_medians(np.where(seen, target, np.nan), series.offsets)
    start = np.where(np.isnan(usual), run_medians(target - 2, series.offsets), usual)[series.owner]

    if counted:  # a Poisson likelihood is close to a normal one in the log of its mean
        n = np.maximum(raw, 1)
        kind = np.full(len(raw), COUNTED)
        constant = special.xlogy(raw, raw) - special.gammaln(raw + 1) - raw
        sd = np.sqrt(WIDE**2 + special.polygamma(1, n))
        score = (target + special.digamma(n) - np.log(n) - start) / sd
        density = -(score**2) / 2 - np.log(_ROOT_2_PI * sd * n) - constant
    else:
        kind, constant = np.where(seen, MEASURED, BELOW_LIMIT), np.where(seen, -target, 0.0)
        score = (target - start) / WIDE
        density = -(score**2) / 2 - np.log(_ROOT_2_PI * WIDE)
    wild = np.where(seen, density, special.log_ndtr(score))
    shares = _wild_shares(design, target, options.coding.treatments.values()) * options.outliers
    variance = np.where(seen, _VAGUE, _VAGUE_AT_ZERO) ** 2
    variance[shares > 0.5] = _VAGUE_AT_ZERO**2  # a zero may come next
    if design.precedent is not None:
        level, scatter, _ = (x[series.species[series.owner]] for x in design.precedent)
        start, variance = np.where(np.isnan(level), [start, variance], [level, scatter])
    noise = noise_shares(design)[:, None] * [1, options.stated_noise**2]
    return np.column_stack([kind, target, raw, constant, wild, shares, start, variance, noise])


def without_absent(rows: Array, design: Design) -> Array:
    """With every series that is zero throughout taken as not sampled.

    Its own level may be as low as it likes, so it says nothing about the group's other parameters.
    Under the level's prior it would seem to, and would favour whatever keeps it low.
    """
    series, kept = design.series, rows.copy()
    absent = (run_sums((series.raw > 0) * 1.0, series.offsets) == 0)[series.owner]
    kept[np.ix_(absent, [CONSTANT, LOG_WILD, WILD_SHARE])] = 0.0, 0.0, 1.0
    return kept


def make_rows(design: Design, counted: bool, lags: Array, options: Options = _USUAL) -> Array:
    """A row for each point. One whose value is NaN was not sampled."""
    series, sampled = design.series, ~np.isnan(design.series.raw)
    rows = np.zeros((len(lags), FIRST_PIECE))
    measured = design if sampled.all() else replace(design, series=series.where(sampled))
    rows[:, LAG] = lags
    if not sampled.any():  # a new subject, of which only the precedent is known
        assert design.precedent
        level, variance, _ = (x[series.species[series.owner]] for x in design.precedent)
        rows[:, [TARGET, START, START_VARIANCE]], rows[:, WILD_SHARE] = (
            np.c_[level, level, variance],
            1.0,
        )
    else:
        rows[sampled, KIND:] = _measurements(measured, counted, options)
    if sampled.any() and not sampled.all():
        first = rows[sampled][measured.series.offsets[series.owner[~sampled]]]
        columns = [TARGET, START, START_VARIANCE]
        rows[np.ix_(~sampled, columns)] = first[:, [START, START, START_VARIANCE]]
        rows[~sampled, WILD_SHARE] = 1.0
    if design.forcing is None:
        return rows
    pace = significant(design.forcing.unit / design.unit, 24)
    return np.column_stack([rows, design.forcing.spans(series), np.full(len(rows), pace)])
