"""`forecast`: where each series may go from its last state."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._arrays import Array, bands, stream
from .._errors import InputError, log, require_positive, require_whole
from .._notebook import html_table
from .._threads import in_threads
from ..data.abundances import Abundances, last_times, timestamps
from ..data.design import Design
from ..data.limits import require_within
from ..data.months import MONTH, follows_calendar, months_ahead, whole_months
from ..data.panel import Panel
from ..data.scale import scale_of
from ..data.spacing import evened
from ..formulas.coding import Coding
from ..formulas.scenarios import forcing_ahead
from ..likelihoods.base import Likelihood
from ..likelihoods.draws import Draws
from ..likelihoods.flags import flag_names, tally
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
    past, points = draws.design.series, future.series
    since = points.time - past.time[past.last[points.owner]]
    runs = points.offsets, np.where(np.isinf(points.lags), since, points.lags)
    if remember:
        true = likelihood.advance(draws, likelihood.last_states(draws, rng), *runs, rng)
    else:
        true = likelihood.stationary(draws, *runs, rng)
    true *= carried(likelihood, draws, future)
    return np.minimum(likelihood.observe(draws, future, true, rng), ceiling)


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


@dataclass(frozen=True)
class Forecast:
    """The result of `forecast`.

    Attributes
    ----------
    paths : xarray.DataArray
        Simulated futures (draw, series, step), with `community`, `species`, `time` and `flags`.
        Its attribute `scale` says what the values are.
    """

    paths: xr.DataArray = field(repr=False)
    data: Abundances

    def _repr_html_(self) -> str:
        rows = Forecast(self.paths[..., -1:], self.data).summary()
        meaning, steps = scale_of(self.data).meaning, self.paths.sizes["step"]
        caption = f"Forecast of {meaning}: the last of {steps:,} steps, with 90% intervals."
        return html_table(
            caption, rows.drop(columns="scale").assign(flags=rows["flags"].map(flag_names))
        )

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """`community, species, time, median, lower, upper, scale, flags`.

        `lower` and `upper` bound the equal-tailed `interval`. `scale` is 'share', 'absolute', or
        'per' a column of effort. `flags` repeats those of the fit that bear on the forecast.
        """
        paths, steps = self.paths, self.paths.sizes["step"]
        names = {name: paths[name].to_numpy().repeat(steps) for name in ("community", "species")}
        time = {"time": timestamps(self.data, paths["time"].to_numpy().ravel())}
        flags = paths["flags"].to_numpy().repeat(steps) if "flags" in paths.coords else ""
        found = bands(paths.to_numpy().reshape(len(paths), -1), interval)
        return pd.DataFrame(
            names | time | found | {"scale": scale_of(self.data).name, "flags": flags}
        )


def _steps(fit: Fit, data: Abundances, horizon: float, step: float | None, each: int) -> Array:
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


def forecast(
    fit: Fit,
    horizon: float,
    *,
    step: float | None = None,
    data: Any = None,
    future: Any = None,
    draws: int = 1000,
    seed: int | None = None,
) -> Forecast:
    """Simulate each series forward from its last state, with the parameters' uncertainty.

    After a fit of counts, the last state is uncertain too, and the forecast is of observed counts
    over depth, at the community's median depth; with a load, it has no counting noise. A share is
    at most 1.

    Parameters
    ----------
    fit : Fit
    horizon : float
        How far past each community's last sample, in the table's time unit.
    step : float, optional
        The time between forecast points; by default the typical sampling interval. For data that
        follow the calendar, a step of about so many months is that many, and the forecast ends on
        the last such date within the horizon.
    data : Abundances, path or DataFrame, optional
        Forecast this table's series instead, such as a new subject's from its first samples.
        Nothing is refitted. A path or a frame is read with the fitted table's columns in the same
        roles.
    future : mapping, DataFrame, path, or a list of them, optional
        The covariates from the last sample on: constants such as ``{'drug': 1}``, events as `name,
        start, end`, or rows of `time` and values, each of which holds up to its time. Seasons, and
        events that were read with the table, need none.
    draws : int
    seed : int, optional
        By default the fit's.
    """
    require_positive("horizon", horizon)
    require_whole("draws", draws, 2)
    require_dynamics(fit)
    posterior, scale = posterior_of(fit), scale_of(fit.data)
    if data is None:  # checks the size before any of it is taken
        _steps(fit, fit.data, horizon, step, draws * len(posterior.design.series))
    chosen, base = posterior.spread_out(draws), posterior.seed(seed)
    table, design, flags = fit.data, posterior.design, repeated_flags(fit)
    flags = flags[design.group_of_series]
    if data is None:
        draws_of = posterior.draws(chosen).of_group
    else:
        new = Newcomers(posterior, read_like(posterior, data), chosen, base)
        table, design, draws_of = new.data, new.design, new.draws
        flags = np.array([max(flags[own], key=len) for own in new.donors], object)
    steps = _steps(fit, table, horizon, step, draws * len(design.series))
    ahead, count = regular_future(table, design, posterior.coding, steps, future), steps.shape[-1]

    def work(group: int) -> Array:
        own, rng = draws_of(group), stream(base, "forecast", group)
        own = replace(own, design=replace(own.design, forcing=ahead.forcing))
        return predict(posterior.likelihood, own, ahead.take(np.array([group])), scale.ceiling, rng)

    parts, series = in_threads(work, range(len(design)), "Forecasting"), ahead.series
    coords = {
        "community": ("series", table.communities[series.community]),
        "species": ("series", table.species[series.species]),
        "time": (("series", "step"), series.time.reshape(-1, count)),
        "flags": ("series", flags),
    }
    values = np.hstack(list(parts)).reshape(draws, -1, count)
    dims, about = ("draw", "series", "step"), {"scale": scale.name}
    return Forecast(xr.DataArray(values, coords, dims, "abundance", about), table)
