"""Hold out the end of a table, fit the rest, and forecast what was held out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, stream
from .._errors import InputError, listing, log, plural
from .._files import PathLike
from .._threads import in_threads
from ..data.abundances import Abundances, last_times, take_samples
from ..data.design import Design, group_series
from ..data.repeats import without_repeats
from ..data.scale import scale_of
from ..formulas.level import forcing_of
from ..likelihoods.community.likelihood import Joint
from ..model.arrangement import unexplained
from ..model.specification import Sampling, Specification, settle
from ..results.fit import Fit, posterior_of
from ..results.fitting import run_fit
from ..results.importing import require_unextended
from ..statistics.outliers import find_suspects
from .ahead import predict, predict_together, require_dynamics

DRAWS = 400


class Plan(NamedTuple):
    """What to fit. Plans that are stacked share their samples, but not their covariates."""

    data: Abundances
    specification: Specification
    sampling: Sampling

    @classmethod
    def of(cls, fit: Fit, model: PathLike | None = None, **options: Any) -> "Plan":
        require_unextended(
            fit, "To stack its forecasts, give weights; to backtest without that, give fit.data."
        )
        own = posterior_of(fit)
        settings = own.specification.settings | vars(own.sampling) | options
        return cls(fit.data, *settle(model, settings))


class Trial(NamedTuple):
    """Forecasts of held-out values. The last axis of each field has an entry for each value."""

    key: Array
    """The value's place in the table."""
    group: Array
    observed: Array
    last: Array
    """The latest value that was known."""
    draws: Array
    stationary: Array
    mean: Array
    """The group's mean abundance. This and the rest are of the fitted part."""
    step: Array
    """The group's mean absolute log fold change."""
    zero: Array
    """What a zero counts as: half the group's least positive value."""
    floor: Array
    """`zero` if the group can have zeros, and else 0."""

    def logs(self, values: Array) -> Array:
        """Logarithms, in steps."""
        return np.log(np.where(values > self.floor, values, self.zero)) / self.step

    def take(self, points: Array) -> "Trial":
        return Trial(*(values[..., points] for values in self))


def time_left(data: Abundances) -> Array:
    return last_times(data)[data.sample_community] - data.sample_time


class Holdout:
    """The last `origins` horizons of each community are held out."""

    def __init__(self, data: Abundances, horizon: float, origins: int) -> None:
        left = np.floor(time_left(data) / horizon + 1e-9)
        known = np.bincount(data.sample_community, left >= origins)
        if known.max() < 2:
            raise InputError(
                f"Holding out the last {origins * horizon:g} of a span of "
                f"{time_left(data).max():g} leaves too little to fit. Shorten --horizon."
            )
        if len(short := data.communities[known == 0]):
            log.warning(
                f"Too short to hold out {origins * horizon:g}, so not scored: "
                f"{plural(len(short), 'community', 'communities')} ({listing(short, 3)})."
            )
        self.keep, self.origins = known[data.sample_community] > 0, origins
        self.left = left[self.keep]
        """Whole horizons from each sample to its community's last."""

    def earlier(self, plan: Plan) -> Plan:
        data = take_samples(plan.data, self.keep)
        return plan._replace(data=take_samples(data, self.left >= self.origins))

    def fit(self, plan: Plan) -> "Contestant":
        fit = run_fit(*self.earlier(plan))
        require_dynamics(fit)
        return Contestant(fit, take_samples(plan.data, self.keep), self.left)


class Contestant:
    def __init__(self, fit: Fit, data: Abundances, left: Array) -> None:
        self.fit, self.data, self.left = fit, data, left
        posterior = posterior_of(fit)
        table = without_repeats(self.data, posterior.specification.repeats_in(self.data))
        design = group_series(table, posterior.specification.by).only(fit.groups)
        self.design = replace(design, forcing=forcing_of(self.data, posterior.coding))
        self.scales = _scales(posterior.design)[:, pd.Index(fit.groups).get_indexer(design.groups)]

    def trials(self, origin: int) -> Iterator[Trial]:
        """For each group: the samples with `origin` horizons left, from the earlier ones alone."""
        data, design, left, posterior = self.data, self.design, self.left, posterior_of(self.fit)
        series, stage = design.series, left[design.series.sample]
        odd = find_suspects(take_samples(data, left > origin))
        odd = odd._replace(samples=np.flatnonzero(left > origin)[odd.samples])
        suspects = unexplained(odd, data, posterior.coding, design.forcing).samples
        dropped = np.isin(series.sample, suspects) & posterior.specification.drop_suspects
        known = series.where((stage > origin) & ~dropped)
        started = np.flatnonzero(np.diff(known.offsets))
        known, future = known.take(started), series.where(stage == origin).take(started)
        offsets = np.searchsorted(started, design.offsets)
        chosen = posterior.draws(posterior.spread_out(DRAWS))
        chosen = replace(
            chosen, design=replace(design, series=known, offsets=offsets, suspects=suspects)
        )
        held_out, ceiling = replace(design, series=future, offsets=offsets), scale_of(data).ceiling
        likelihood, together, firsts = posterior.likelihood, None, held_out.point_offsets(future)
        if isinstance(likelihood, Joint):
            rng = stream(self.fit.seed, "backtest", origin)
            together = predict_together(likelihood, chosen, held_out, ceiling, rng)

        def work(group: int) -> Trial:
            own, ahead = chosen.of_group(group), held_out.take(np.array([group]))
            past, points = own.design.series, ahead.series
            rng = stream(self.fit.seed, "backtest", origin, group)
            return Trial(
                points.sample * len(data.species) + points.species[points.owner],
                np.full(len(points.time), design.groups[group], object),
                points.value,
                past.value[past.last[points.owner]],
                predict(likelihood, own, ahead, ceiling, rng)
                if together is None
                else together[:, firsts[group] : firsts[group + 1]],
                predict(likelihood, own, ahead, ceiling, rng, remember=False),
                *np.outer(self.scales[:, group], np.ones(len(points.time))),
            )

        return in_threads(work, range(len(design)), "Scoring the forecasts")


def _scales(design: Design) -> Array:
    """The last four fields of a `Trial`, for each group."""
    series, group = design.series, design.group_of_point
    values = pd.Series(series.value)
    zero = values.where(values > 0).groupby(group).min().to_numpy() / 2
    logs = pd.Series(np.log(np.maximum(series.value, zero[group])))
    steps = logs.diff().abs().where(np.isfinite(series.lags)).groupby(group).mean()
    censored = (values == 0).groupby(group).any() | design.counts
    return np.array([design.moments.mean, steps.where(steps > 0, 1.0), zero, zero * censored])


def side_by_side(contestants: Sequence[Contestant], origin: int) -> list[Trial]:
    """Each one's forecasts of the values that all of them forecast, on the first one's scales."""
    trials = [
        Trial(*(np.concatenate(parts, axis=-1) for parts in zip(*own.trials(origin), strict=True)))
        for own in contestants
    ]
    keys = [trial.key for trial in trials]
    first = trials[0].take(np.flatnonzero(np.isin(keys[0], reduce(np.intersect1d, keys))))
    return [
        first._replace(draws=trial.draws[:, pd.Index(trial.key).get_indexer(first.key)])
        for trial in trials
    ]
