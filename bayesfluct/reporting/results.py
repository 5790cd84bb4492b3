"""The tables that a fit's files, screen and report share. Each is made once, when first wanted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._arrays import Array, bands
from ..data.episodes import NEAR
from ..evaluation.derived import variance_shares
from ..evaluation.effects import effects
from ..evaluation.indices import index
from ..evaluation.interactions import interactions
from ..evaluation.recoveries import recovery
from ..evaluation.stability import measured
from ..evaluation.states import latent, smoothed
from ..evaluation.synchrony import synchrony
from ..likelihoods.flags import Flag
from ..results.fit import Fit, posterior_of
from ..results.posterior import Posterior
from .returns import observed_returns_of
from .style import group_labels

_ENDS = ["median", "lower", "upper"]


@dataclass(eq=False)
class Results:
    """A table is None where the fit has no such thing."""

    fit: Fit
    interval: float = 0.9
    horizon: float | None = None
    only: int | None = None
    """The one group that `behind` is wanted for, if the others may be left empty."""

    @property
    def posterior(self) -> Posterior:
        return posterior_of(self.fit)

    @cached_property
    def labels(self) -> list[str]:
        return group_labels(self.fit)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self.fit.summary(self.interval)

    @cached_property
    def _measured(self) -> tuple[pd.DataFrame, list[Flag]]:
        return measured(self.fit, self.horizon, self.interval)

    @property
    def stability(self) -> pd.DataFrame:
        return self._measured[0]

    @property
    def stability_flags(self) -> list[Flag]:
        return self._measured[1]

    def measure(self, name: str) -> pd.DataFrame:
        """A row of `stability` for each group, in the fit's order."""
        return self.stability[self.stability["measure"] == name].iloc[1:].reset_index(drop=True)

    @cached_property
    def changes(self) -> Array:
        """(group, median or end): the log fold change by the trend, over the time observed."""
        with np.errstate(divide="ignore"):
            return (
                np.log(self.measure("trend")[_ENDS].to_numpy())
                * self.posterior.design.spans[:, None]
            )

    @property
    def shifted(self) -> Array:
        """Whether each group has surely moved over twofold, so that it cannot be called steady."""
        return (self.changes[:, 1] > np.log(NEAR)) | (self.changes[:, 2] < -np.log(NEAR))

    @cached_property
    def latent(self) -> pd.DataFrame | None:
        return (
            latent(self.fit, interval=self.interval)
            if self.posterior.likelihood.has_latent
            else None
        )

    @cached_property
    def behind(self) -> dict[str, Array]:
        """For each point, those of `latent`'s estimates that the fit has, or its fitted mean."""
        found, design = {}, self.posterior.design
        if self.only is not None and self.posterior.likelihood.has_latent:
            draws = self.posterior.draws(self.posterior.spread_out(200)).of_group(self.only)
            own = slice(*design.point_offsets(design.series)[self.only : self.only + 2])
            for name, x in smoothed(
                self.fit, draws, self.only, self.interval, self.fit.seed
            ).items():
                found[name] = np.zeros(len(design.series.raw), x.dtype)
                found[name][own] = x
        elif self.latent is not None:
            estimates = self.latent.drop(columns=["community", "species", "time", "observed"])
            found = {name: column.to_numpy() for name, column in estimates.items()}
        if "level_median" not in found and "mean" in self.fit.parameters:
            means = bands(self.posterior["mean"], self.interval)
            groups = design.group_of_series[design.series.owner]
            found |= {f"level_{name}": x[groups] for name, x in means.items()}
        return found

    @cached_property
    def index(self) -> pd.DataFrame | None:
        return (
            index(self.fit, interval=self.interval)
            if self.posterior.likelihood.has_latent
            else None
        )

    @cached_property
    def shares(self) -> pd.DataFrame | None:
        has_them = self.posterior.likelihood.has_variances
        return variance_shares(self.fit, self.interval) if has_them else None

    @cached_property
    def effects(self) -> pd.DataFrame | None:
        return effects(self.fit, self.interval) if self.posterior.coding.regressors else None

    @cached_property
    def recovery(self) -> pd.DataFrame | None:
        return recovery(self.fit, self.interval) if self.posterior.coding.treatments else None

    @cached_property
    def returns(self) -> pd.DataFrame:
        return observed_returns_of(self.fit)

    @cached_property
    def synchrony(self) -> pd.DataFrame | None:
        return synchrony(self.fit, self.interval) if self.posterior.specification.joint else None

    @cached_property
    def links(self) -> pd.DataFrame | None:
        has_them = self.posterior.specification.interactions
        return interactions(self.fit, None, self.interval) if has_them else None
