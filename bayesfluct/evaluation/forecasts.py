"""`forecast`: where each series may go from its last state."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from .._arrays import Array, bands, stream
from .._errors import InputError, log, require_positive, require_whole
from .._threads import in_threads
from ..data.abundances import Abundances, timestamps
from ..data.design import Design
from ..data.limits import require_within
from ..data.months import MONTH, follows_calendar, months_ahead, whole_months
from ..data.panel import Panel
from ..data.scale import scale_of
from ..data.spacing import evened
from ..likelihoods.base import Likelihood
from ..likelihoods.draws import Draws
from ..likelihoods.flags import tally
from ..results.fit import Fit, posterior_of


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


def last_times(data: Abundances) -> Array:
    """The time of each community's last sample."""
    return data.sample_time[np.flatnonzero(np.diff(data.sample_community, append=-1))]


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
    return np.minimum(likelihood.observe(draws, future, true, rng), ceiling)


def regular_future(fit: Fit, steps: Array) -> Panel:
    """Each series at `steps` after its community's last sample, at its median depth.

    `steps` has a row for each community, or one for all.
    """
    series, data = posterior_of(fit).design.series, fit.data
    depth = pd.Series(data.sample_total).groupby(data.sample_community).median().to_numpy()
    times, count = (last_times(data)[:, None] + steps)[series.community].ravel(), steps.shape[-1]
    offsets, totals = np.arange(len(series) + 1) * count, depth[series.community].repeat(count)
    unknown = np.full(len(times), np.nan)
    return Panel(offsets, series.species, series.community, unknown, times, unknown, totals)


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


def _steps(fit: Fit, horizon: float, step: float | None, each: int) -> Array:
    """The times ahead. `each` is the number of values that one of them takes."""
    series = posterior_of(fit).design.series
    typical = evened(series.steps)
    if typical != series.typical_lag():  # a mean of varying lags is no time that people keep
        typical = float(f"{typical:.{1 if typical < 10 and not (series.steps % 1).any() else 3}g}")
    length = max(typical, horizon / 200) if step is None else step
    require_positive("step", length)
    require_within("draws", each * int(np.ceil(horizon / length - 1e-9)), "The forecast")
    months = whole_months(typical if step is None else step) * follows_calendar(fit.data)
    if months and step is None:
        months *= round(length / typical)
    # A horizon of 365, or of 6 × 30, reaches a whole number of months but for a few days.
    if months and (count := int((1.02 * horizon + 3) / (months * MONTH))):
        return months_ahead(
            fit.data, months * np.arange(1, min(count, round(horizon / (months * MONTH))) + 1)
        )
    steps = np.arange(1, max(np.ceil(horizon / length - (1e-9 if step else 0.05)), 1)) * length
    return np.r_[steps, horizon]


def forecast(
    fit: Fit,
    horizon: float,
    *,
    step: float | None = None,
    draws: int = 1000,
    seed: int | None = None,
) -> Forecast:
    """Simulate each series forward from its last state, with the parameters' uncertainty.

    After a fit of counts, the last state is uncertain too, and the forecast is of observed counts
    over depth, at the community's median depth. A share is at most 1.

    Parameters
    ----------
    fit : Fit
    horizon : float
        How far past each community's last sample, in the table's time unit.
    step : float, optional
        The time between forecast points; by default the typical sampling interval. For data that
        follow the calendar, a step of about so many months is that many, and the forecast ends on
        the last such date within the horizon.
    draws : int
    seed : int, optional
        By default the fit's.
    """
    require_positive("horizon", horizon)
    require_whole("draws", draws, 2)
    require_dynamics(fit)
    posterior = posterior_of(fit)
    design = posterior.design
    steps, scale = _steps(fit, horizon, step, draws * len(design.series)), scale_of(fit.data)
    future, count = regular_future(fit, steps), steps.shape[-1]
    chosen, base = posterior.draws(posterior.spread_out(draws)), posterior.seed(seed)
    ahead = replace(design, series=future)

    def work(group: int) -> Array:
        own, rng = ahead.take(np.array([group])), stream(base, "forecast", group)
        return predict(posterior.likelihood, chosen.of_group(group), own, scale.ceiling, rng)

    parts = in_threads(work, range(len(design)))
    coords = {
        "community": ("series", fit.data.communities[future.community]),
        "species": ("series", fit.data.species[future.species]),
        "time": (("series", "step"), future.time.reshape(-1, count)),
        "flags": ("series", repeated_flags(fit)[design.group_of_series]),
    }
    values = np.hstack(list(parts)).reshape(draws, -1, count)
    dims, about = ("draw", "series", "step"), {"scale": scale.name}
    return Forecast(xr.DataArray(values, coords, dims, "abundance", about), fit.data)
