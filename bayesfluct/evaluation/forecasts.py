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
from ..data.panel import Panel
from ..likelihoods.base import Likelihood
from ..likelihoods.draws import Draws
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


def last_times(data: Abundances) -> Array:
    """The time of each community's last sample."""
    return data.sample_time[np.flatnonzero(np.diff(data.sample_community, append=-1))]


def predict(
    likelihood: Likelihood,
    draws: Draws,
    future: Design,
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
    return likelihood.observe(draws, future, true, rng)


def regular_future(fit: Fit, steps: Array) -> Panel:
    """Each series at `steps` after its community's last sample, at its median depth."""
    series, data = posterior_of(fit).design.series, fit.data
    depth = pd.Series(data.sample_total).groupby(data.sample_community).median().to_numpy()
    times = (last_times(data)[series.community, None] + steps).ravel()
    offsets, totals = (
        np.arange(len(series) + 1) * len(steps),
        depth[series.community].repeat(len(steps)),
    )
    unknown = np.full(len(times), np.nan)
    return Panel(offsets, series.species, series.community, unknown, times, unknown, totals)


@dataclass(frozen=True)
class Forecast:
    """The result of `forecast`.

    Attributes
    ----------
    paths : xarray.DataArray
        Simulated futures (draw, series, step), with `community`, `species` and `time`.
    """

    paths: xr.DataArray = field(repr=False)
    data: Abundances

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """`community, species, time, median, lower, upper`, with an equal-tailed `interval`."""
        paths, steps = self.paths, self.paths.sizes["step"]
        names = {name: paths[name].to_numpy().repeat(steps) for name in ("community", "species")}
        time = {"time": timestamps(self.data, paths["time"].to_numpy().ravel())}
        return pd.DataFrame(
            names | time | bands(paths.to_numpy().reshape(len(paths), -1), interval)
        )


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
    over depth, at the community's median depth.

    Parameters
    ----------
    fit : Fit
    horizon : float
        How far past each community's last sample, in the table's time unit.
    step : float, optional
        The time between forecast points; by default the typical sampling interval.
    draws : int
    seed : int, optional
        By default the fit's.
    """
    require_positive("horizon", horizon)
    require_whole("draws", draws, 2)
    require_dynamics(fit)
    posterior = posterior_of(fit)
    design = posterior.design
    step = max(design.series.typical_lag(), horizon / 200) if step is None else step
    require_positive("step", step)
    count = int(np.ceil(horizon / step - 1e-9))
    require_within("draws", draws * len(design.series) * count, "The forecast")
    future = regular_future(fit, np.minimum(np.arange(1, count + 1) * step, horizon))
    chosen, base = posterior.draws(posterior.spread_out(draws)), posterior.seed(seed)
    ahead = replace(design, series=future)

    def work(group: int) -> Array:
        own, rng = ahead.take(np.array([group])), stream(base, "forecast", group)
        return predict(posterior.likelihood, chosen.of_group(group), own, rng)

    parts = in_threads(work, range(len(design)))
    coords = {
        "community": ("series", fit.data.communities[future.community]),
        "species": ("series", fit.data.species[future.species]),
        "time": (("series", "step"), future.time.reshape(-1, count)),
    }
    values = np.hstack(list(parts)).reshape(draws, -1, count)
    return Forecast(xr.DataArray(values, coords, ("draw", "series", "step"), "abundance"), fit.data)
