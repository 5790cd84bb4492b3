"""Whole series of counts, with the abundance behind them integrated out by the process's filter."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array, bands
from .._errors import InputError, listing
from ..data.abundances import Abundances
from ..data.design import Design
from ..data.panel import Panel
from ..kernels.loops import LogLikelihood
from ..processes.parameters import Parameter
from ..processes.process import CountFilter, Process
from ..processes.reads import sample_counts
from .base import Likelihood
from .draws import Draws
from .flags import Concern, Findings, Flag
from .terms import Scored, Term
from .zeros import absent_points

OVERDISPERSION = Parameter("overdispersion", lambda design: 0.05, 1.5, 1.0, lambda design: 0.05)
_DEPTH = 2  # a row's column
_UNSEEN = 1e-12  # times a sample's depth, at which a zero says nothing
_APPROXIMATE = Concern(
    "filter approximate", "Compare with --likelihood path, or pool species with --rank."
)


class Counts(Likelihood):
    title = "a latent path seen through counts"
    takes = ("overdispersion",)
    extra_parameters = (OVERDISPERSION,)
    uses_zeros = has_latent = True
    after_absence = (
        "A long absence is left out of the estimates, and forecasts let it return; --likelihood "
        "state-space follows it."
    )

    @classmethod
    def offered(cls, process: Process) -> bool:
        return process.counts is not None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*super().parameters, *[OVERDISPERSION] * self.options.overdispersion)

    @property
    def near_normal(self) -> bool:
        return not self.options.overdispersion

    def require(self, data: Abundances, design: Design) -> None:
        if not data.counts:
            series = design.series
            k = int(np.argmax(series.raw % 1 > 0))
            name = data.species[series.species[series.owner[k]]]
            raise InputError(
                f"The counts likelihood needs raw counts, but {listing([name])} has the value "
                f"{series.raw[k]:g} at time {series.time[k]:g}. Proportions and normalised or "
                "interpolated values no longer show their counting noise. Give the counts, or use "
                "--likelihood state-space or path."
            )
        super().require(data, design)

    def counted(self, design: Design) -> bool:
        return True

    @property
    def _filter(self) -> CountFilter:
        assert self.process.counts
        return self.process.counts

    @property
    def kernel(self) -> LogLikelihood:
        return self._filter.loglik

    def rows(self, design: Design) -> Array:
        series = design.series
        return np.column_stack([design.scaled(series.lags), series.raw, series.total])

    def terms(self, design: Design) -> list[Term]:
        """No steady state explains an extinction, and one would drag the other groups along.

        Its zeros therefore count as unobserved, by a depth of next to nothing.
        """
        [term] = super().terms(design)
        term.rows[absent_points(design), _DEPTH] *= _UNSEEN
        return [term]

    def scored(self, design: Design) -> Scored:
        return replace(super().scored(design), term=super().terms(design)[0])

    def predicts(self, design: Design) -> str:
        return "next_count"

    def observe(self, draws: Draws, at: Design, true: Array, rng: np.random.Generator) -> Array:
        depth, dispersion = at.series.total, None
        if self.options.overdispersion:
            dispersion = draws["overdispersion"][:, at.group_of_point]
        return sample_counts(rng, np.minimum(true * depth, 1e15), dispersion) / depth

    def _paths(self, draws: Draws, series: Panel, rng: np.random.Generator) -> Array:
        dispersion = draws.values.get("overdispersion", np.zeros(len(draws)))
        parameters = np.c_[self.dynamics(draws)[:, 0], dispersion]
        depths = np.where(np.isnan(series.raw), _UNSEEN, 1) * series.total
        rows = np.c_[series.lags, np.nan_to_num(series.raw), depths]
        return self._filter.latent_paths(parameters, rows, rng)

    def last_states(self, draws: Draws, rng: np.random.Generator) -> Array:
        # Samples more than ten τ before the last have no bearing on it.
        series = draws.design.series
        age = series.time[series.last][series.owner] - series.time
        recent = series.where(age <= 10 * draws["tau"].max())
        return self._paths(draws, recent, rng)[:, recent.last]

    def latent(self, draws: Draws, interval: float, rng: np.random.Generator) -> dict[str, Array]:
        return bands(self._paths(draws, draws.design.series, rng), interval)

    def paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        return np.log(np.maximum(self._paths(draws, draws.design.series, rng), 1e-80))

    def misfits(self, draws: Draws, findings: Findings, data: Abundances) -> Iterator[Flag]:
        yield from super().misfits(draws, findings, data)
        least = self._filter.least_enr
        for g in np.flatnonzero(np.median(draws["enr"], axis=0) < least):
            detail = f"the count filter is validated only for ENR above {least}."
            yield Flag(_APPROXIMATE, int(g), ("enr", "tau"), detail)
