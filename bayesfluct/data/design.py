"""The data as a model sees them: series in groups, with time in typical sampling intervals.

Measuring time so, and rounding away the last digits, makes a fit identical in any time unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, offsets_of, run_sums, runs, significant
from .._errors import InputError
from .abundances import Abundances, group_names, panel
from .forcing import Forcing
from .panel import Panel
from .replication import Replication
from .table import encode

_NONE = np.empty(0, np.int64)


@dataclass(frozen=True)
class Pairs:
    """Fold changes, by group and then by lag. `earlier` and `later` index the positive points."""

    earlier: Array
    later: Array
    rows: Array
    """(lag, log fold change)"""
    offsets: Array
    touching_zero: Array
    """For each group, the pairs that were left out."""
    tied: Array
    """Whether a pair's two values are equal, as read or as modelled."""

    @property
    def lag(self) -> Array:
        return self.rows[:, 0]

    @property
    def change(self) -> Array:
        return self.rows[:, 1]

    @property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @property
    def tied_share(self) -> Array:
        return run_sums(self.tied.astype(float), self.offsets) / np.maximum(self.sizes, 1)

    @cached_property
    def untied(self) -> Array:
        """`rows`, in which a tie stands for a change too small to be seen.

        A density at exactly zero grows without bound as its width shrinks. Ties that make up a
        share f of the changes hide those of about f times the median size, and are given that.
        """
        if not self.tied.any():
            return self.rows
        size, group = np.abs(self.change), np.repeat(np.arange(len(self.sizes)), self.sizes)
        usual = pd.Series(np.where(self.tied, np.nan, size)).groupby(group).transform("median")
        least = self.tied * self.tied_share[group] * usual.fillna(0).to_numpy()
        return np.c_[self.lag, np.copysign(np.maximum(size, least), self.change)]

    @property
    def mean_square(self) -> Array:
        """Of each group's changes; 1 where it has none but zeros."""
        squares = run_sums(self.change**2, self.offsets)
        return np.where(squares > 0, squares / np.maximum(self.sizes, 1), 1.0)


class Moments(NamedTuple):
    """Of each group's positive values."""

    size: Array
    mean: Array
    log_gap: Array
    """The mean of the logarithms minus the logarithm of the mean."""


class Precedent(NamedTuple):
    """What other subjects showed of each species in a new subject's table; NaN where nothing."""

    level: Array
    """The log abundance to expect, with every covariate at its reference."""
    variance: Array
    least: Array
    """The least abundance that was detected."""


@dataclass(frozen=True)
class Design:
    groups: Array
    series: Panel
    """All that was measured, zeros too. Group g has the series ``offsets[g]:offsets[g + 1]``."""
    offsets: Array
    lag: float | None
    counts: bool
    """Whether every value in the table is a whole number."""
    suspects: Array
    """The samples that are unlike their neighbours, by their index in the table."""
    forcing: Forcing | None = None
    precedent: Precedent | None = None
    replication: Replication | None = None

    def __len__(self) -> int:
        return len(self.groups)

    @cached_property
    def unit(self) -> float:
        """The typical sampling interval, in the table's time unit."""
        return self.lag or float(np.nan_to_num(self.series.typical_lag(), nan=1.0))

    @cached_property
    def group_of_series(self) -> Array:
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @cached_property
    def group_of_point(self) -> Array:
        return self.group_of_series[self.series.owner]

    @cached_property
    def positive(self) -> Panel:
        return self.series.where(self.series.raw > 0)

    def point_offsets(self, series: Panel) -> Array:
        """Where each group's points start in `series` or `positive`."""
        return series.offsets[self.offsets]

    def scaled(self, lags: Array) -> Array:
        return significant(lags / self.unit, 24)

    @cached_property
    def spans(self) -> Array:
        """For each group, the longest time that one of its series covers."""
        return np.maximum.reduceat(self.series.durations, self.offsets[:-1])

    @cached_property
    def pairs(self) -> Pairs:
        series, positive = self.series, self.series.raw > 0
        earlier, later = series.pairs(self.lag)
        group = self.group_of_series[series.owner[earlier]]
        usable = positive[earlier] & positive[later]
        touching_zero = np.bincount(group[~usable], minlength=len(self))
        earlier, later, group = earlier[usable], later[usable], group[usable]
        lags = self.scaled(series.time[later] - series.time[earlier])
        order = np.lexsort((lags, group))
        earlier, later = earlier[order], later[order]
        rows = np.c_[lags[order], np.log(series.value[later]) - np.log(series.value[earlier])]
        position = np.cumsum(positive) - 1
        offsets = offsets_of(np.bincount(group, minlength=len(self)))
        tied = (series.raw[earlier] == series.raw[later]) | (np.abs(rows[:, 1]) < 1e-7)
        return Pairs(position[earlier], position[later], rows, offsets, touching_zero, tied)

    @cached_property
    def moments(self) -> Moments:
        offsets, values = self.point_offsets(self.positive), self.positive.value
        sizes = np.diff(offsets)
        means = run_sums(values, offsets) / np.maximum(sizes, 1)
        ratios = values / np.repeat(means, sizes)
        gaps = run_sums(np.log(ratios) - (ratios - 1), offsets) / np.maximum(sizes, 1)
        return Moments(sizes, means, gaps)

    @cached_property
    def observed_means(self) -> Array:
        """For each group, the mean over its series of their values' averages over time."""
        means = self.series.averages(self.series.value)
        return run_sums(means, self.offsets) / np.diff(self.offsets)

    def varies(self, points: Panel, within_series: bool) -> Array:
        """Whether each group's values change, both as read and as modelled."""
        offsets = self.point_offsets(points)
        starts = points.offsets if within_series else offsets

        def changes(values: Array) -> Array:
            changed = np.abs(np.diff(values, prepend=0.0)) > 1e-7 * values
            changed[starts[starts < len(changed)]] = False
            return run_sums(changed.astype(float), offsets) > 0

        return changes(points.value) & changes(points.raw)

    def take(self, groups: Array) -> "Design":
        sizes = self.offsets[groups + 1] - self.offsets[groups]
        series = self.series.take(runs(self.offsets[groups], sizes))
        return replace(self, groups=self.groups[groups], series=series, offsets=offsets_of(sizes))

    def only(self, names: Sequence[str]) -> "Design":
        wanted = set(names)
        groups = np.flatnonzero([name in wanted for name in self.groups])
        return self if len(groups) == len(self) else self.take(groups)


def group_series(
    data: Abundances,
    by: str,
    lag: float | None = None,
    suspects: Array = _NONE,
    drop_suspects: bool = False,
) -> Design:
    """Every group, whether or not it can be fitted."""
    series = panel(data)
    if drop_suspects:
        series = series.where(~np.isin(series.sample, suspects))
        series = series.take(np.flatnonzero(np.diff(series.offsets)))
    if not len(series):
        raise InputError(f"{data.source} holds no values: every cell is missing.")
    codes, names = encode(group_names(data, series.community, series.species, by))
    ordered = series.take(np.argsort(codes, kind="stable"))
    offsets = offsets_of(np.bincount(codes))
    return Design(names, ordered, offsets, lag, data.counts, suspects, replication=data.replication)
