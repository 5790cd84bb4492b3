"""The short forecast that is drawn at the end of a series."""

import numpy as np

from ..._arrays import Array, bands
from ..._errors import InputError, hushed
from ..._threads import in_threads
from ...data.design import Design
from ...evaluation.ahead import Outlook, require_dynamics, steps_ahead
from ...results.fit import Fit, posterior_of

_DRAWS, _MOST_STEPS = 400, 12
_SHARE_AHEAD = 0.1  # of the time observed


class Glance:
    """`ahead` is None if the fit cannot make a forecast, and `obstacle` says why."""

    def __init__(
        self, fit: Fit, interval: float, horizon: float | None = None, only: int | None = None
    ) -> None:
        """`only` is the one group that is wanted, if the others may be left as NaN."""
        self._only = only
        design, self._interval = posterior_of(fit).design, interval
        self.ahead: Design | None = None
        self.obstacle, usual = "", design.series.typical_lag()
        self._joint = posterior_of(fit).specification.joint
        horizon = horizon or usual * max(3, round(_SHARE_AHEAD * np.median(design.spans) / usual))
        step = horizon / _MOST_STEPS if horizon > _MOST_STEPS * usual else None
        try:
            with hushed():
                require_dynamics(fit)
                self._outlook = Outlook(fit, _DRAWS)
                self.ahead = self._outlook.at(steps_ahead(fit, fit.data, horizon, step, 1))
        except InputError as error:
            self.obstacle = str(error)

    def bands(self) -> dict[str, Array]:
        """For each point of `ahead`."""
        ahead = self.ahead
        assert ahead
        if self._joint:
            found = bands(self._outlook.paths(ahead), self._interval)
        else:
            sizes = np.diff(ahead.point_offsets(ahead.series))

            def work(group: int) -> dict[str, Array]:
                if self._only not in (None, group):
                    return bands(np.full((1, sizes[group]), np.nan), self._interval)
                return bands(self._outlook.alone(ahead, group), self._interval)

            parts = list(in_threads(work, range(len(ahead)), "Forecasting"))
            found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return {name: np.minimum(x, 1e38) for name, x in found.items()}
