"""`forecast`: where each series may go from its last state."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from .._arrays import Array, bands, stream
from .._errors import InputError, log, require_positive, require_whole
from .._threads import in_threads
from ..data.abundances import Abundances, timestamps
from ..data.limits import require_within
from ..data.panel import Panel
from ..dynamics.counts import sample_counts
from ..inference.result import Fit
from .replicates import Replicator, simulator_of, spread_out
from .states import last_states


def require_dynamics(fit: Fit) -> None:
    simulator_of(fit._specification)
    if "tau" not in fit.parameters:
        raise InputError(
            "The steady state alone says nothing about time. Fit --likelihood lfd+ssd."
        )
    if "mean" not in fit.parameters:
        log.warning("Fold changes leave the mean open, so each group's observed mean stands in.")


def last_times(data: Abundances) -> Array:
    """The time of each community's last sample."""
    return data.sample_time[np.flatnonzero(np.diff(data.sample_community, append=-1))]


def predict(
    replicator: Replicator,
    future: Panel,
    chosen: Array,
    group: int,
    rng: np.random.Generator,
    remember: bool = True,
) -> Array:
    """Observations (draw, point) of one group at the points of `future`, which has its series.

    Without `remember`, every point is drawn from the steady state instead.
    """
    design = replicator.design
    own = slice(*design.offsets[group : group + 2])
    offsets = future.offsets[own.start : own.stop + 1]
    points = slice(offsets[0], offsets[-1])
    since = future.time[points] - design.series.time[design.series.last[future.owner[points]]]
    lags = np.where(np.isinf(future.lags[points]), since, future.lags[points])
    parameters = replicator.parameters(chosen, [group]).repeat(len(offsets) - 1, axis=1)
    start = last_states(replicator, chosen, group, rng) if remember else np.nan
    simulator = simulator_of(replicator.specification)
    values = simulator(
        parameters, offsets - offsets[0], lags if remember else lags + np.inf, rng, start
    )
    if not replicator.sees_counts:
        return values
    depth = future.total[points]
    return sample_counts(rng, values * depth, replicator.dispersion(chosen, [group])) / depth


def regular_future(fit: Fit, steps: Array) -> Panel:
    """Each series at `steps` after its community's last sample, at its median depth."""
    series, data = fit._design.series, fit.data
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
    design = fit._design
    step = max(design.series.typical_lag(), horizon / 200) if step is None else step
    require_positive("step", step)
    count = int(np.ceil(horizon / step - 1e-9))
    require_within("draws", draws * len(design.series) * count, "The forecast")
    future = regular_future(fit, np.minimum(np.arange(1, count + 1) * step, horizon))
    replicator, chosen = Replicator.of(fit), spread_out(fit, draws)
    seed = fit._seed_or_own(seed)
    parts = in_threads(
        lambda g: predict(replicator, future, chosen, g, stream(seed, "forecast", g)),
        range(len(design)),
    )
    coords = {
        "community": ("series", fit.data.communities[future.community]),
        "species": ("series", fit.data.species[future.species]),
        "time": (("series", "step"), future.time.reshape(-1, count)),
    }
    values = np.hstack(list(parts)).reshape(draws, -1, count)
    return Forecast(xr.DataArray(values, coords, ("draw", "series", "step"), "abundance"), fit.data)
