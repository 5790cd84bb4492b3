"""The data as a model sees them: series in groups, with time in typical sampling intervals.

Measuring time so, and rounding away the last digits, makes a fit identical in any time unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, offsets_of, run_sums, significant
from .._errors import InputError, listing, plural
from ..data.abundances import Abundances, group_names, panel
from ..data.panel import Panel
from ..data.table import encode
from .specification import Specification

_FEWEST = 3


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


@dataclass(frozen=True)
class Design:
    groups: Array
    series: Panel
    """All that was measured, zeros too. Group g has the series ``offsets[g]:offsets[g + 1]``."""
    offsets: Array
    lag: float | None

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
        return Pairs(position[earlier], position[later], rows, offsets, touching_zero)

    @cached_property
    def moments(self) -> Array:
        """For each group's positive values: their number, their mean, and mean log − log mean."""
        offsets, values = self.point_offsets(self.positive), self.positive.value
        sizes = np.diff(offsets)
        means = run_sums(values, offsets) / np.maximum(sizes, 1)
        ratios = values / np.repeat(means, sizes)
        gaps = run_sums(np.log(ratios) - (ratios - 1), offsets) / np.maximum(sizes, 1)
        return np.c_[sizes, means, gaps]

    def series_rows(self, likelihood: str) -> tuple[Array, Array, Panel]:
        """Rows, group offsets and points for a likelihood of whole series."""
        points = self.series if likelihood == "counts" else self.positive
        columns = (points.raw, points.total) if likelihood == "counts" else (points.value,)
        rows = np.column_stack([self.scaled(points.lags), *columns])
        return rows, self.point_offsets(points), points

    def take(self, groups: Array) -> "Design":
        series = self.series.take(np.flatnonzero(np.isin(self.group_of_series, groups)))
        offsets = offsets_of(np.diff(self.offsets)[groups])
        return Design(self.groups[groups], series, offsets, self.lag)

    def series_of(self, group: int) -> Panel:
        return self.series.take(np.arange(*self.offsets[group : group + 2]))

    def only(self, names: Sequence[str]) -> "Design":
        wanted = set(names)
        groups = np.flatnonzero([name in wanted for name in self.groups])
        return self if len(groups) == len(self) else self.take(groups)


def group_series(data: Abundances, by: str, lag: float | None = None) -> Design:
    """Every group, whether or not it can be fitted."""
    series = panel(data)
    if not len(series):
        raise InputError(f"{data.source} holds no values: every cell is missing.")
    codes, names = encode(group_names(data, series, by))
    ordered = series.take(np.argsort(codes, kind="stable"))
    return Design(names, ordered, offsets_of(np.bincount(codes)), lag)


def _varies(design: Design, points: Panel, values: Array, within_series: bool) -> Array:
    changed = np.abs(np.diff(values, prepend=0.0)) > 1e-12 * values
    offsets = design.point_offsets(points)
    starts = points.offsets if within_series else offsets
    changed[starts[starts < len(changed)]] = False
    return run_sums(changed.astype(float), offsets) > 0


def _obstacles(design: Design, likelihood: str) -> dict[str, Array]:
    """Why a group cannot be fitted, and which groups it holds for. The first reason counts."""
    points = design.series if likelihood == "counts" else design.positive
    stepwise = likelihood != "ssd"
    if "lfd" in likelihood:
        steps, noun = np.diff(design.pairs.offsets), "fold changes between non-zero values"
    elif stepwise:
        steps = run_sums(np.isfinite(points.lags).astype(float), design.point_offsets(points))
        noun = "steps from one sample to the next"
    else:
        steps, noun = design.moments[:, 0], "non-zero values"
    varies = _varies(design, points, points.value, stepwise)
    varies &= _varies(design, points, points.raw, stepwise)
    if "lfd" in likelihood:
        varies &= run_sums(np.abs(design.pairs.rows[:, 1]), design.pairs.offsets) > 1e-12
    return {
        "always zero": design.moments[:, 0] == 0,
        f"fewer than {_FEWEST} {noun}": steps < _FEWEST,
        "constant": ~varies,
    }


def _require_counts(data: Abundances, series: Panel) -> None:
    if data.counts:
        return
    k = int(np.argmax(series.raw % 1 > 0))
    name = data.species[series.species[series.owner[k]]]
    raise InputError(
        f"The counts likelihood needs raw counts, but {listing([name])} has the value "
        f"{series.raw[k]:g} at time {series.time[k]:g}. Proportions and normalised or interpolated "
        "values no longer show their counting noise. Give the counts, or use --likelihood path."
    )


def make_design(
    data: Abundances, specification: Specification
) -> tuple[Design, dict[str, str], list[str]]:
    """The groups that can be fitted, the reason for each that cannot, and notices to show."""
    likelihood, lag = specification.likelihood, specification.lag
    design = group_series(data, specification.by, lag)
    if likelihood == "counts":
        _require_counts(data, design.series)
    if likelihood != "ssd" and not np.isfinite(design.series.lags).any():
        raise InputError(
            f"Each series in {data.source} has a single time point, so nothing changes over time. "
            "Check --time and --community, or add more samples."
        )
    if lag and "lfd" in likelihood and not len(design.series.pairs(lag)[0]):
        raise InputError(
            f"No two samples of a series are {lag:g} apart. The commonest spacing is "
            f"{design.series.commonest_lag():g}; give that to --lag, or drop --lag."
        )

    keep, reasons = np.ones(len(design), bool), []
    set_aside: dict[str, str] = {}
    for reason, affected in _obstacles(design, likelihood).items():
        if (names := design.groups[affected & keep]).size:
            reasons.append(f"{plural(len(names), 'group')} ({reason}): {listing(names)}")
            set_aside |= dict.fromkeys(names, reason)
        keep &= ~affected
    if not keep.any():
        alone = data.relative and len(data.species) == 1
        fix = (
            "A lone species is always 100% of its sample, so give --absolute."
            if alone
            else ("Add samples, or let short series share parameters with --by.")
        )
        raise InputError(f"Nothing can be fitted. Set aside {'; '.join(reasons)}. {fix}")
    notices = [f"Set aside {reason}." for reason in reasons]
    kept = design.take(np.flatnonzero(keep)) if reasons else design
    homes = len(np.unique(kept.series.community))
    if specification.by == "species" and homes > 1:
        notices.append(
            f"Each species shares its parameters across the {homes:,} communities. For one "
            "estimate in each community, give --by series."
        )
    zeros = int((kept.series.raw == 0).sum())
    if zeros and likelihood != "counts":
        pairs = plural(int(kept.pairs.touching_zero.sum()), "fold change")
        notices.append(
            f"Left out {plural(zeros, 'zero')}"
            + (f" and {pairs} touching one." if "lfd" in likelihood else ".")
            + (" To use zeros, give --likelihood counts." if data.counts else "")
        )
    return kept, set_aside, notices
