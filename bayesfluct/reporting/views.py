"""What the report and `bayesfluct.plots` both draw against time."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, bands, run_medians
from .._errors import InputError, hushed, printable
from ..data.abundances import Abundances
from ..data.covariates import COMMUNITY, END, START
from ..data.design import Design
from ..data.layouts.lineages import RANKS
from ..data.panel import Panel
from ..data.table import fold
from ..evaluation.ahead import Outlook, require_dynamics, steps_ahead
from ..evaluation.states import smoothed
from ..results.fit import Fit, posterior_of

_SMOOTHING_DRAWS, _FORECAST_DRAWS, _MOST_STEPS = 200, 400, 12
_SHARE_AHEAD = 0.1  # of the time observed


class Window(NamedTuple):
    name: str
    community: int
    start: float
    end: float


def windows(data: Abundances) -> list[Window]:
    """Those of the table's events. One that never ends stops long after the last sample."""
    first, last = data.sample_time.min(), data.sample_time.max()
    ends = 2 * first - last, 2 * last - first
    return [
        Window(printable(name), int(row[COMMUNITY]), *np.clip(row[[START, END]], *ends).tolist())
        for name, rows in data.covariates.events.items()
        for row in rows
    ]


def lineages(data: Abundances) -> list[str]:
    """Each species' known ranks, or ''."""
    traits = {fold(name): texts for name, texts in data.species_traits.items()}
    ranks = [traits[rank] for rank in RANKS if rank in traits]
    return [
        " › ".join(printable(own[k]) for own in ranks if own[k] not in ("", "NA"))
        for k in range(len(data.species))
    ]


def usual_values(series: Panel) -> Array:
    """Each series' median positive value."""
    return run_medians(np.where(series.raw > 0, series.value, np.nan), series.offsets)


def colour_range(series: Panel) -> float:
    """A round fold change from the usual value, within which nearly all positive values lie."""
    positive = series.raw > 0
    gaps = np.abs(np.log(series.value[positive] / usual_values(series)[series.owner[positive]]))
    folds = np.array([1.02, 1.05, 1.1, 1.2, 1.5, 2, 3, 5, 10, 30, 100])
    reach = np.quantile(gaps, 0.95) if len(gaps) else 0.0
    return float(folds[np.searchsorted(np.log(folds[:-1]), reach)])


def behind(fit: Fit, group: int, interval: float) -> dict[str, Array]:
    """Those of `latent`'s columns that the fit has. A fixed level is the fitted mean."""
    posterior, found = posterior_of(fit), {}
    if posterior.likelihood.has_latent:
        draws = posterior.draws(posterior.spread_out(_SMOOTHING_DRAWS)).of_group(group)
        found = smoothed(fit, draws, group, interval, fit.seed)
    if "level_median" not in found and "mean" in fit.parameters:
        size = np.diff(posterior.design.point_offsets(posterior.design.series))[group]
        mean = bands(posterior["mean"][:, group], interval)
        found |= {f"level_{name}": np.full(size, x) for name, x in mean.items()}
    return found


class Glance:
    """A short forecast. `ahead` is None if the fit cannot make one, and `obstacle` says why."""

    def __init__(self, fit: Fit, interval: float, horizon: float | None = None) -> None:
        design, self.interval = posterior_of(fit).design, interval
        self.ahead: Design | None = None
        self.obstacle, usual = "", design.series.typical_lag()
        horizon = horizon or usual * max(3, round(_SHARE_AHEAD * np.median(design.spans) / usual))
        step = horizon / _MOST_STEPS if horizon > _MOST_STEPS * usual else None
        try:
            with hushed():
                require_dynamics(fit)
                self._outlook = Outlook(fit, _FORECAST_DRAWS)
                self.ahead = self._outlook.at(steps_ahead(fit, fit.data, horizon, step, 1))
        except InputError as error:
            self.obstacle = str(error)
        joint = posterior_of(fit).specification.joint
        self._together = (
            bands(self._outlook.paths(self.ahead), interval) if self.ahead and joint else None
        )

    def of_group(self, group: int) -> dict[str, Array]:
        assert self.ahead
        if self._together is None:
            return bands(self._outlook.alone(self.ahead, group), self.interval)
        own = slice(*self.ahead.point_offsets(self.ahead.series)[group : group + 2])
        return {name: ends[own] for name, ends in self._together.items()}
