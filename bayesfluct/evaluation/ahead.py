"""Simulate one fit's series beyond their last samples."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, stream
from .._errors import InputError, log, require_positive
from .._threads import in_threads
from ..data.abundances import Abundances, last_times
from ..data.design import Design
from ..data.limits import require_within
from ..data.months import MONTH, follows_calendar, months_ahead, whole_months
from ..data.panel import Panel
from ..data.spacing import evened
from ..formulas.coding import Coding
from ..formulas.scenarios import forcing_ahead
from ..likelihoods.base import Likelihood
from ..likelihoods.community.likelihood import Joint
from ..likelihoods.draws import Draws
from ..likelihoods.flags import tally
from ..results.fit import Fit, posterior_of
from .newcomers import Newcomers, read_like

_DEEP = 1e12  # reads in a sample of the highest load


def require_dynamics(fit: Fit) -> None:
    likelihood = posterior_of(fit).likelihood
    likelihood.process.require_simulator()
    if not likelihood.has_dynamics:
        raise InputError(
            "The steady state alone says nothing about time. Fit --likelihood lfd+ssd."
        )
    if "tau" in fit.parameters and "mean" not in fit.parameters:
        log.warning("Fold changes leave the mean open, so each group's observed mean stands in.")


def repeated_flags(fit: Fit) -> Array:
    """Warn of the flags that bear on the future, and return each group's as text."""
    flags = {(x.concern, x.group): x for x in posterior_of(fit).forecast_flags}.values()
    for sentence in tally([replace(flag, parameters=()) for flag in flags], fit.groups):
        log.warning(f"Flagged in {sentence}")
    texts: list[list[str]] = [[] for _ in fit.groups]
    for flag in flags:
        texts[flag.group].append(str(flag))
    return np.array([" | ".join(own) for own in texts], dtype=object)


def carried(likelihood: Likelihood, draws: Draws, future: Design) -> Array | float:
    """The factor (draw, point) by which covariates move each series on from its last point."""
    if future.forcing is None:
        return 1.0
    past = draws.design.series
    last = replace(future, series=past.where(np.isin(np.arange(len(past.raw)), past.last)))
    since = likelihood.moved(draws, last)[:, future.series.owner]
    return np.exp(likelihood.moved(draws, future) - since)


def predict(
    likelihood: Likelihood,
    draws: Draws,
    future: Design,
    ceiling: float,
    rng: np.random.Generator,
    remember: bool = True,
) -> Array:
    """Observations (draw, point) of one group at the points of `future`, which has its series.

    Without `remember`, every point is drawn from the steady state instead.
    """
    past, points, draws = draws.design.series, future.series, likelihood.completed(draws, rng)
    since = points.time - past.time[past.last[points.owner]]
    runs = points.offsets, np.where(np.isinf(points.lags), since, points.lags)
    if remember:
        true = likelihood.advance(draws, likelihood.last_states(draws, rng), *runs, rng)
    else:
        true = likelihood.stationary(draws, *runs, rng)
    true *= carried(likelihood, draws, future)
    return np.minimum(likelihood.observe(draws, future, true, rng), ceiling)


def predict_together(
    likelihood: Joint, draws: Draws, future: Design, ceiling: float, rng: np.random.Generator
) -> Array:
    """As `predict`, for all the groups of a fit with factors or interactions."""
    ends = likelihood.ends(draws, rng)
    true = likelihood.ahead(ends, future, rng)
    return np.minimum(likelihood.observe(ends.draws, future, true, rng), ceiling)


def regular_future(
    data: Abundances, design: Design, coding: Coding, steps: Array, scenario: Any
) -> Design:
    """Each series at `steps` after its community's last sample, at its median depth.

    `steps` has a row for each community, or one for all. What a read is worth depends on the load,
    whose future is unknown, so with a load the depth is one at which counting adds no noise.
    """
    series, ahead = design.series, last_times(data)[:, None] + steps
    depth = pd.Series(data.sample_total).groupby(data.sample_community).median().to_numpy()
    times, count = ahead[series.community].ravel(), steps.shape[-1]
    offsets, totals = np.arange(len(series) + 1) * count, depth[series.community].repeat(count)
    if data.sample_load is not None:
        totals = np.full(len(times), _DEEP / data.sample_load.max())
    unknown = np.full(len(times), np.nan)
    points = Panel(offsets, series.species, series.community, unknown, times, unknown, totals)
    return replace(design, series=points, forcing=forcing_ahead(data, coding, scenario, ahead))


def steps_ahead(fit: Fit, data: Abundances, horizon: float, step: float | None, each: int) -> Array:
    """The times ahead of `data`. `each` is the number of values that one of them takes."""
    series = posterior_of(fit).design.series
    typical = evened(series.steps)
    if typical != series.typical_lag():  # a mean of varying lags is no time that people keep
        typical = float(f"{typical:.{1 if typical < 10 and not (series.steps % 1).any() else 3}g}")
    length = max(typical, horizon / 200) if step is None else step
    require_positive("step", length)
    require_within("draws", each * int(min(np.ceil(horizon / length - 1e-9), 1e18)), "The forecast")
    months = whole_months(typical if step is None else step) * follows_calendar(fit.data)
    if months and step is None:
        months *= round(length / typical)
    # A horizon of 365, or of 6 × 30, reaches a whole number of months but for a few days.
    if months and (count := int((1.02 * horizon + 3) / (months * MONTH))):
        return months_ahead(
            data, months * np.arange(1, min(count, round(horizon / (months * MONTH))) + 1)
        )
    steps = np.arange(1, max(np.ceil(horizon / length - (1e-9 if step else 0.05)), 1)) * length
    return np.r_[steps, horizon]


class Outlook:
    """The future of each group of a fit or, with `data`, of each series of another table."""

    def __init__(self, fit: Fit, draws: int, seed: int | None = None, data: Any = None) -> None:
        self.posterior = posterior = posterior_of(fit)
        self.seed, chosen = posterior.seed(seed), posterior.spread_out(draws)
        self.data, self.design = fit.data, posterior.design
        self.donors: Any = np.arange(len(self.design.series))[:, None]
        """For each series, the fitted series whose parameters it takes."""
        if data is None:
            self._draws_of, self._draws = (
                posterior.draws(chosen).of_group,
                lambda: posterior.draws(chosen),
            )
        else:
            new = Newcomers(posterior, read_like(posterior, data), chosen, self.seed)
            self.data, self.design = new.data, new.design
            self.donors, self._draws_of, self._draws = new.donors, new.draws, new.all_draws

    def at(self, steps: Array, future: Any = None) -> Design:
        return regular_future(self.data, self.design, self.posterior.coding, steps, future)

    def paths(self, ahead: Design) -> Array:
        """(draw, point)"""
        likelihood, ceiling = self.posterior.likelihood, self.posterior.scale.ceiling
        if isinstance(likelihood, Joint):
            draws = self._draws()
            draws = replace(draws, design=replace(draws.design, forcing=ahead.forcing))
            return predict_together(
                likelihood, draws, ahead, ceiling, stream(self.seed, "forecast")
            )
        parts = in_threads(partial(self.alone, ahead), range(len(ahead)), "Forecasting")
        return np.hstack(list(parts))

    def alone(self, ahead: Design, group: int) -> Array:
        """Those of one group, in a fit of species alone."""
        own, rng = self._draws_of(group), stream(self.seed, "forecast", group)
        own = replace(own, design=replace(own.design, forcing=ahead.forcing))
        points = ahead.take(np.array([group]))
        return predict(self.posterior.likelihood, own, points, self.posterior.scale.ceiling, rng)
