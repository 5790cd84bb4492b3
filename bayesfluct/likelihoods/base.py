"""All that the rest of the package may ask of a likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import ClassVar, Protocol

import numpy as np

from .._arrays import Array, run_sums, stream
from .._errors import InputError, plural
from ..data.abundances import Abundances
from ..data.design import Design
from ..data.panel import Panel
from ..kernels.loops import LogLikelihood
from ..processes.parameters import ENR, MEAN, TAU, Parameter, first_guess
from ..processes.process import Process
from ..processes.tails import FoldDensity, tail_mean
from . import values, zeros
from .draws import Draws
from .flags import Findings, Flag, low_counts, unresolved
from .memory import beyond_span, memory_flags
from .options import Options
from .terms import Scored, Term
from .unmodelled import pattern_flags

FEWEST = 3
"""Steps that a group needs to be fitted."""
_SIMULATED_CHANGES = 1000  # for each draw


class Estimator(Protocol):
    """Quick estimates under the whole model, with its priors and pooling, to calibrate at."""

    @property
    def mode(self) -> Array:
        """Log parameters, shaped (group, parameter)."""

    @property
    def precision(self) -> Array:
        """For each parameter, that of the normal prior which a group's likelihood meets."""

    def prior(self, parameters: Sequence[Parameter]) -> tuple[Array, Array]:
        """The centre and the width of any log parameters' priors."""

    def reweigh(self, terms: list[Term]) -> None:
        """Make these the model's terms, and estimate again."""


class Coordinates(Protocol):
    """A change of variables for the sampler's proposals. It affects the speed, not the posterior.

    Both methods take points shaped (block, parameter, lane). They return the mapped points, and
    log |∂theta/∂x| up to a constant, shaped (block, lane).
    """

    def from_theta(self, theta: Array) -> tuple[Array, Array]: ...

    def to_theta(self, x: Array) -> tuple[Array, Array]: ...


def _topics(flag: Flag) -> set[tuple[str, int, str]]:
    """A concern is raised once for each of a group's numbers, such as each treatment's effect."""
    return {(flag.concern.name, flag.group, name) for name in flag.parameters or ("",)}


@dataclass(frozen=True)
class Likelihood:
    """How a process is held against a table.

    The defaults describe whole series of exact, non-zero values. A subclass of that kind needs only
    `title`, `offered` and `kernel`.
    """

    name: str
    process: Process
    options: Options

    title: ClassVar[str]
    """Completes "We fitted the model using ..."."""
    takes: ClassVar[tuple[str, ...]] = ()
    """Those of `options.PURPOSES` that apply."""
    extra_parameters: ClassVar[tuple[Parameter, ...]] = ()
    """Any that it may have beyond the process's own and the mean."""
    is_density: ClassVar[bool] = True
    """Whether its first term is the density of its `points`, with a row for each."""
    uses_zeros: ClassVar[bool] = False
    has_latent: ClassVar[bool] = False
    has_variances: ClassVar[bool] = False
    heavy_tails: ClassVar[bool] = False
    """Whether, under partial pooling, a few groups may lie far from the rest."""
    has_pilot: ClassVar[bool] = True
    """Whether a group's posterior has one peak, near which polynomials can stand in for it."""
    admits_baselines: ClassVar[bool] = False
    """Whether it is scored on fold changes, and so can be compared with the baselines."""
    own_levels: ClassVar[bool] = False
    """Whether the series of a group may differ in level."""
    takes_covariates: ClassVar[bool] = False
    """Whether it has a level that a formula can move."""
    cure: ClassVar[str] = "use --likelihood state-space"
    """The way to a model with measurement noise and a drifting level."""
    after_absence: ClassVar[str] = (
        "The estimates describe only its time present, and forecasts take it to be present; "
        "--likelihood state-space follows it."
    )

    # What it is

    @classmethod
    def offered(cls, process: Process) -> bool:
        raise NotImplementedError

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that it says something about."""
        return ENR, TAU, MEAN

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def first_guess(self, design: Design) -> Array:
        """Log parameters, shaped (group, parameter)."""
        return first_guess(design, self.parameters)

    @property
    def has_dynamics(self) -> bool:
        """Whether it says how abundance changes over time."""
        return True

    @property
    def discounts_suspects(self) -> bool:
        return False

    @property
    def blocks(self) -> list[int]:
        """How many of the parameters, in their order, the Gibbs sampler should update at a time."""
        return [len(self.parameters)]

    @property
    def near_normal(self) -> bool:
        """Whether a group's posterior has no flat sides, so that NUTS serves."""
        return True

    @property
    def may_be_prior(self) -> tuple[str, ...]:
        """The parameters that ordinary data can leave undetermined, and are flagged if they do."""
        return tuple(name for name in self.names if name in ("enr", "tau"))

    @property
    def coordinates(self) -> Coordinates | None:
        """For a likelihood that is not `near_normal`: better ones than the log parameters."""
        return None

    def coordinates_of(self, design: Design) -> list[Coordinates | None]:
        """For each of the `blocks`."""
        return [self.coordinates]

    def reported(self, draws: Draws, seed: int) -> dict[str, Array]:
        """The parameters, and what is derived from them, in the order of the summary."""
        return self._with_native(dict(draws.values))

    def _with_native(self, own: dict[str, Array]) -> dict[str, Array]:
        native = self.process.native
        return own | (native(own["enr"], own.get("mean")) if native and "enr" in own else {})

    # The data that it takes

    def points(self, design: Design) -> Panel:
        return design.series if self.uses_zeros else design.positive

    def require(self, data: Abundances, design: Design) -> None:
        """Refuse a table that cannot be fitted at all."""
        if not np.isfinite(design.series.lags).any():
            raise InputError(
                f"Each series in {data.source} has a single time point, so nothing changes over "
                "time. Check --time and --community, or add more samples."
            )

    def obstacles(self, design: Design) -> dict[str, Array]:
        """Why a group cannot be fitted, and which groups it holds for. The first reason counts.

        Ties make a likelihood unbounded, unless a stated noise allows for the rounding.
        """
        points = self.points(design)
        steps = run_sums(np.isfinite(points.lags).astype(float), design.point_offsets(points))
        return {
            f"fewer than {FEWEST} steps from one sample to the next": steps < FEWEST,
            "constant": ~design.varies(points, within_series=True),
        } | ({} if self.options.stated_noise else values.mostly_tied(design, self.counted(design)))

    def counted(self, design: Design) -> bool:
        """Whether values are taken as counts, with counting noise."""
        return False

    def notices(self, data: Abundances, design: Design) -> list[str]:
        """What the user should know about how the data are used."""
        if self.uses_zeros or design.series.raw.all():
            return []
        cure = f" To use zeros, give --likelihood {'counts' if data.counts else 'state-space'}."
        return [f"Left out {self._left_out(design)}.{cure}"]

    def _left_out(self, design: Design) -> str:
        return plural(int((design.series.raw == 0).sum()), "zero")

    # Its terms

    @property
    def kernel(self) -> LogLikelihood:
        """Of `rows`, given `parameters`."""
        raise NotImplementedError

    def kernel_for(self, design: Design) -> LogLikelihood:
        return self.kernel

    def rows(self, design: Design) -> Array:
        """One for each of `points`, in time order. A series starts with an infinite lag."""
        points = self.points(design)
        return np.column_stack([design.scaled(points.lags), points.value])

    def terms(self, design: Design) -> list[Term]:
        """Before any calibration."""
        offsets, weights = design.point_offsets(self.points(design)), np.ones(len(design))
        kernel, rows = self.kernel_for(design), self.rows(design)
        own = Term(self.name, kernel, self.parameters, rows, offsets, weights)
        return [own, *self.prior_factors(design)]

    def prior_factors(self, design: Design) -> list[Term]:
        """Those of the terms that hold no observations, and so are part of the prior."""
        return []

    def calibrate(self, design: Design, estimator: Estimator, seed: int) -> Findings:
        """Weigh the terms, if honest intervals need that. Returns what to keep with the fit."""
        return {"n_points": np.diff(design.point_offsets(self.points(design)))}

    def predicts(self, design: Design) -> str:
        """The name of what a row predicts."""
        return "next_abundance"

    def scored(self, design: Design) -> Scored:
        points = self.points(design)
        every, fresh = np.arange(len(points.raw)), np.isinf(points.lags)
        return Scored(self.predicts(design), self.terms(design)[0], points, every, fresh)

    # Replicates and forecasts

    def dynamics(self, draws: Draws) -> Array:
        """What the process's simulator takes: (draw, group, enr/tau/mean)."""
        return np.stack([draws["enr"], draws["tau"], draws["mean"]], axis=-1)

    def moved(self, draws: Draws, at: Design) -> Array:
        """How far covariates have moved the log level at the points of `at`: (draw, point)."""
        return np.zeros((1, len(at.series.time)))

    def completed(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """For one group: with all else that `moved` and `last_states` must agree on."""
        return draws

    def baselines(self, draws: Draws) -> tuple[Array, Array]:
        """For one group, if it has `own_levels`: each series' mean log abundance, less what
        covariates add, and the variance of its log level over time."""
        raise NotImplementedError

    def abundances(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Fresh true abundances at the points of the design, shaped (draw, point)."""
        design, simulator = draws.design, self.process.require_simulator()
        offsets = design.point_offsets(design.series)
        return simulator(self.dynamics(draws), offsets, design.series.lags, rng)

    def observe(self, draws: Draws, at: Design, true: Array, rng: np.random.Generator) -> Array:
        """What would be recorded of the `true` abundances at the points of `at`."""
        return true

    def replicate(self, draws: Draws, true: Array, rng: np.random.Generator) -> Array:
        """A copy of the data. Where zeros are left out, it borrows those of the data."""
        seen = self.observe(draws, draws.design, true, rng)
        return seen if self.uses_zeros else seen * (draws.design.series.raw > 0)

    def last_states(self, draws: Draws, rng: np.random.Generator) -> Array:
        """For one group: all that the future depends on, shaped (draw, series, ...).

        Where values are taken as exact, a last zero means "below detection", and stands as half the
        group's smallest value.
        """
        series, precedent = draws.design.series, draws.design.precedent
        last, least = series.value[series.last], series.value[series.value > 0].min(initial=np.inf)
        if precedent is not None:
            least = np.fmin(least, precedent.least[series.species])
        return np.tile(np.where(last > 0, last, least / 2), (len(draws), 1))

    def abundance_of(self, states: Array) -> Array:
        return states

    def advance(
        self, draws: Draws, states: Array, offsets: Array, lags: Array, rng: np.random.Generator
    ) -> Array:
        """For one group: true abundances (draw, point) of runs that go on from `states`."""
        parameters = self.dynamics(draws).repeat(len(offsets) - 1, axis=1)
        return self.process.require_simulator()(parameters, offsets, lags, rng, states)

    def stationary(
        self, draws: Draws, offsets: Array, lags: Array, rng: np.random.Generator
    ) -> Array:
        """As `advance`, but with every point drawn from the steady state."""
        return self.advance(draws, np.array(np.nan), offsets, lags + np.inf, rng)

    def fold_changes(self, draws: Draws) -> tuple[FoldDensity, Array]:
        """For one group: the density of changes in true abundance, and its log parameters."""
        return self.process.fold, np.log(np.c_[draws["enr"], draws["tau"]])

    def chance_below(
        self, draws: Draws, threshold: float, horizon: float, rng: np.random.Generator
    ) -> Array:
        """For one group: that of being below `threshold`, `horizon` after a random moment."""
        assert self.process.steady_state
        enr, _, mean = self.dynamics(draws)[:, 0].T
        return self.process.steady_state.cdf(threshold, enr, mean)

    def latent(self, draws: Draws, interval: float, rng: np.random.Generator) -> dict[str, Array]:
        """For one group, if it `has_latent`: columns on what lies behind each observation."""
        raise NotImplementedError

    def paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        """For one group: draws (draw, point) of the true log abundance, given all its values.

        Where values are taken as exact they are the path, and a zero gives NaN. Otherwise the
        design may hold points that were not sampled, whose value is NaN.
        """
        values = draws.design.series.value
        return np.tile(np.log(np.where(values > 0, values, np.nan)), (len(draws), 1))

    def over(self, draws: Draws, lag: float) -> Draws:
        """Draws under which each group alone changes over `lag` as much as it does in the fit."""
        return draws

    def change_variance(self, draws: Draws, lag: float) -> Array:
        """For one group: the variance (draw,) of the change in true log abundance over `lag`."""
        process = self.process
        if not all(parameter.name in draws.values for parameter in process.fold_parameters):
            # It has dynamics of its own, which only its simulator knows.
            rng, lags = stream(0, "changes"), np.full(_SIMULATED_CHANGES, lag)
            start = self.last_states(draws, rng)[:, [0] * len(lags)]
            end = self.advance(draws, start, np.arange(len(lags) + 1), lags, rng)
            return np.mean(np.log(end / self.abundance_of(start)) ** 2, axis=1)
        theta, lag = draws.theta(process.fold_parameters, 0), lag / draws.design.unit
        if process.fold_variance:
            return process.fold_variance(theta, lag)
        return tail_mean(process.fold, theta, lag, 0.0, power=2)

    def discounted(self, draws: Draws) -> Array:
        """For each point of the design, whether the fit took it for a wrong value."""
        return np.zeros(len(draws.design.series.raw), bool)

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Array | None:
        """For one group, if it has them: each point's normal score given those before, or NaN."""
        return None

    def variances(self, draws: Draws) -> dict[str, Array]:
        """For one group, if it `has_variances`: each source's variance of the log values."""
        raise NotImplementedError

    # What to tell the user

    def flags(self, draws: Draws, findings: Findings, data: Abundances) -> Iterator[Flag]:
        design, names = draws.design, self.names
        changed = tuple(name for name in names if name != "noise")
        yield from zeros.absences(design, data, changed, self.after_absence)
        if not self.uses_zeros:
            yield from zeros.zeros_left_out(design, names)
            yield from zeros.last_zeros(design)
            if self.has_dynamics:
                yield from values.ties(design, names)
        if not self.discounts_suspects:
            yield from values.wild_values(design, data, names)
        yield from values.limits(design, names)
        yield from values.near_ceiling(design, data)
        patterns = [*self.patterns(design, data.time_unit)]
        said = set().union(*map(_topics, patterns))
        yield from patterns
        # A pattern is the cause of its group's odd τ, for which other advice would mislead.
        explained = {flag.group for flag in patterns}
        doubts = (x for x in self.doubts(draws, data.time_unit) if x.group not in explained)
        for flag in chain(doubts, self.misfits(draws, findings, data)):
            if said.isdisjoint(_topics(flag)):
                said |= _topics(flag)
                yield flag

    def patterns(self, design: Design, time_unit: str) -> Iterator[Flag]:
        """The flags for cycles. Where the level drifts, `misfits` sees no trends, so those too."""
        if "tau" in self.names:
            trends = "drift" in self.names
            yield from pattern_flags(design, self.names, time_unit, self.takes_covariates, trends)

    def doubts(self, draws: Draws, time_unit: str) -> Iterator[Flag]:
        """The flags for what the sampling times cannot show."""
        if "tau" in self.names:
            memory = self.process.memory(draws["enr"], draws["tau"])
            yield from unresolved(draws.design, memory, time_unit)
            yield from beyond_span(draws, memory, time_unit, self.cure, "mean" in self.names)

    def misfits(self, draws: Draws, findings: Findings, data: Abundances) -> Iterator[Flag]:
        """The flags for data that break what this likelihood assumes."""
        if "tau" in self.names and "counting_share" in findings and not self.uses_zeros:
            yield from low_counts(draws.design, findings)
        if "enr" in self.names:
            yield from memory_flags(
                draws,
                lambda own, rng: self.replicate(own, self.abundances(own, rng), rng),
                self.names,
                data,
                uses_zeros=self.uses_zeros,
                own_levels=self.own_levels,
                cure=self.cure,
            )

    @property
    def suspects_fate(self) -> str:
        if self.options.drop_suspects:
            return "They were set aside."
        if self.discounts_suspects:
            return "They were discounted; --drop-suspects sets them aside altogether."
        if not self.options.outliers:
            return "They were fitted like the rest, as --no-outliers asks."
        return (
            "They were fitted like the rest; --drop-suspects sets them aside, and --likelihood "
            "state-space discounts them."
        )

    def method(self) -> str:
        """For the report's methods, without a last full stop."""
        return self.title

    def caveats(self) -> list[str]:
        """What not to trust about the whole fit."""
        return []

    def diagnostics(self, findings: Findings) -> dict[str, str]:
        """Lines for the report's table of diagnostics."""
        return {}

    def question(self, kind: str, rivals: Sequence["Likelihood"]) -> str:
        """What a comparison answers, when it scores these likelihoods on rows of this kind."""
        noun = kind.replace("_", " ")
        return f"Which model best predicts each {noun} from the samples before it?"
