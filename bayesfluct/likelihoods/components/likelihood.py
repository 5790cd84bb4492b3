"""The state-space likelihood for a level with pulses, courses, deviations or momentum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import Array, bands, run_sums, stream
from ..._errors import InputError
from ...data.abundances import Abundances
from ...data.design import Design
from ...data.panel import time_weights
from ...formulas.coding import Regressor
from ...formulas.parsing import LEVEL, PULSE
from ...processes import relaxation
from ...processes.parameters import EFFECT, Parameter, first_guess
from ..base import Coordinates
from ..draws import Draws
from ..flags import Findings, Flag
from ..state_space import parameters as known
from ..state_space.likelihood import FARTHEST, StateSpace
from ..state_space.residuals import normal_scores
from ..state_space.rows import LAG, STATED_NOISE, WILD_SHARE, without_absent
from ..terms import Scored
from ..unmodelled import TREND
from . import filtering, processes
from .coordinates import Reached
from .doubts import few_knots
from .filtering import ComponentFilter
from .layout import widened
from .level import HUGE, Level, Paths

_KINDS = {"effect": EFFECT, "lasting": known.LASTING, "onset": known.ONSET}
_KINDS |= {
    "recovery": known.RECOVERY,
    "effect_sd": known.SUBJECT_SD,
}
_BLOCK = 6  # the most parameters of different components that are proposed together
_AT_ONCE = 500_000  # draws times points
_LEAST_ERROR = 0.03
"""Under momentum, times a group's usual change. A series that was smoothed or interpolated would
otherwise be fitted ever better as its noise and drift vanish, and would drag the others' along."""
_SLOPE = 2  # on a state's last axis


def _parameters_of(term: Regressor) -> list[Parameter]:
    return [
        replace(_KINDS[kind], name=name, family=_KINDS[kind].name)
        for kind, name in term.parameters.items()
    ]


class Components(StateSpace):
    # What it is

    @property
    def _sets(self) -> list[list[Parameter]]:
        """The parameters, in sets that depend closely on each other."""
        options, plain = self.options, super().parameters
        terms, course = options.coding.of(LEVEL), options.coding.course
        first = [*plain[: len(plain) - len(terms)]]
        first += [known.MOMENTUM, known.MOMENTUM_TIME] * options.momentum
        first += [x for term in terms if term.timing != PULSE for x in _parameters_of(term)]
        sets = [first, *[[known.COURSE, known.COURSE_TIME]] * bool(course)]
        sets += [[known.ARM_COURSE, known.ARM_COURSE_TIME]] * bool(course and course.arms)
        return sets + [_parameters_of(term) for term in terms if term.timing == PULSE]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameter for own in self._sets for parameter in own)

    @property
    def blocks(self) -> list[int]:
        sizes = [0]
        for size in map(len, self._sets):
            sizes += [0] * (0 < sizes[-1] > _BLOCK - size)
            sizes[-1] += size
        return sizes

    def coordinates_of(self, design: Design) -> list[Coordinates | None]:
        """A block that is one pulse has its own."""
        found: list[Coordinates | None] = [self.coordinates]
        coding, starts = self.options.coding, np.cumsum(self.blocks)[:-1]
        for name in (self.names[k] for k in starts):
            term = coding.treatments.get(name)  # later blocks begin with no plain term
            found.append(None if term is None else Reached.of(design, term))
        return found

    @property
    def level(self) -> Level:
        return Level(self.parameters, self.options.coding)

    def first_guess(self, design: Design) -> Array:
        guess = first_guess(design, self.parameters)
        if self._effects:
            guess[:, [*map(self.names.index, self._effects)]] = relaxation.rough_effects(design)
        return guess

    @property
    def may_be_prior(self) -> tuple[str, ...]:
        return tuple(own.name for own in super().parameters)

    def require(self, data: Abundances, design: Design) -> None:
        super().require(data, design)
        series, coding = design.series, self.options.coding
        one_species = (
            series.species == series.species[design.offsets[design.group_of_series]]
        ).all()
        varying = any(own.varies for own in coding.regressors)
        if (coding.course and not one_species) or (
            (coding.course or varying) and len(series) == len(design)
        ):
            term = "course()" if coding.course else "A term such as (drug|community)"
            raise InputError(
                f"{term} needs each species' series in several communities to be one group, which "
                f"they are not under --by {self.options.by}. Give --community and --by species, "
                "and no formula for enr or tau that tells communities apart; or drop the term."
            )

    # The filter

    def kernel_for(self, design: Design) -> ComponentFilter:  # type: ignore[override]
        return ComponentFilter(filtering.run_filter, self.level.layout(design))

    def rows(self, design: Design) -> Array:
        rows = widened(super().rows(design), design, self.options.coding)
        if self.options.momentum and design.precedent is None:
            rows[:, STATED_NOISE] += (
                _LEAST_ERROR**2 * design.pairs.mean_square[design.group_of_point]
            )
        return rows

    def scored(self, design: Design) -> Scored:
        """With a course, a value is scored given the group's series before its own too."""
        scored = super().scored(design)
        if not self.options.coding.course:
            return scored
        firsts = np.isin(scored.points, scored.term.offsets)
        return replace(scored, fresh=firsts)

    def _notes(self, draws: Draws, rows: Array) -> Array:
        """(TERM/MEAN/VARIANCE/OUTLIER, row), at the central draw."""
        seen, theta = without_absent(rows, draws.design), self._central(draws)[None]
        return (
            self.kernel_for(draws.design).run(theta, seen, notes=(len(rows), 4)).notes[0, ..., 0].T
        )

    def _wild(self, draws: Draws, rows: Array) -> Array:
        return self._notes(draws, rows)[filtering.OUTLIER] > 0.5

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Array:
        _, mean, variance, outlier = self._notes(draws, rows := self.rows(draws.design))
        forecasts = np.array([np.ones(len(rows)), mean, variance + (variance == 0)])[..., None]
        unknown = np.isinf(rows[:, LAG]) | (outlier > 0.5) | (variance == 0)
        return np.where(unknown, np.nan, normal_scores(rows, forecasts, rng))

    # The state, given the data

    def completed(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return self.level.completed(draws, self.rows(draws.design), rng)

    def moved(self, draws: Draws, at: Design) -> Array:
        return self.level.moved(draws, at)

    def states(self, draws: Draws, rng: np.random.Generator) -> Paths:
        """For one group. Its fluctuation has the mean 1, as elsewhere, and not its logarithm 0."""
        rows, half = self.rows(draws.design), np.minimum(np.log1p(1 / draws["enr"]) / 2, HUGE)
        own = self.level.paths(self.level.completed(draws, rows, rng), rows, rng)
        return own._replace(fluctuation=own.fluctuation - half, level=own.level + half)

    def paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        own = self.states(draws, rng)
        return np.clip(own.level + own.fluctuation, -HUGE, HUGE)

    def latent(self, draws: Draws, interval: float, rng: np.random.Generator) -> dict[str, Array]:
        own, rows = self.states(draws, rng), self.rows(draws.design)
        abundances, levels = np.exp(np.minimum([own.level + own.fluctuation, own.level], HUGE))
        columns = {f"level_{name}": x for name, x in bands(levels, interval).items()}
        discounted = self._wild(draws, rows) & (rows[:, WILD_SHARE] < 1)
        return bands(abundances, interval) | columns | {"discounted": discounted}

    def _mean(self, draws: Draws, rng: np.random.Generator) -> Array:
        """As for a plain level, with each point's variance taken over the draws."""
        series, means = draws.design.series, np.empty(len(draws))
        weights = time_weights(series.offsets, series.lags) / len(series)
        count = min(-(-len(draws) * len(weights) // _AT_ONCE), max(len(draws) // 64, 1))
        for part in (slice(first, None, count) for first in range(count)):
            level = np.clip(self.states(draws.take(part), rng).level, -HUGE, HUGE)
            low, middle, high = np.quantile(
                level[:: 1 + len(level) // 256], [0.16, 0.5, 0.84], axis=0
            )
            variance = ((high - low) / 2) ** 2
            sums = run_sums(weights * np.exp(middle - variance), series.offsets) + 1e-300
            means[part] = np.exp(level - variance * (1 - sums / sums.sum())[series.owner]) @ weights
        return np.clip(means, 1e-300, FARTHEST * series.value.max())

    def own_levels_of(self, draws: Draws, rng: np.random.Generator) -> tuple[Array, Array]:
        """As `baselines`, for each of the `completed` draws: two arrays (draw, series)."""
        own, series = self.states(draws, rng), draws.design.series
        weights = time_weights(series.offsets, series.lags)[:, None]
        level = (own.level - own.moved).T
        usual = run_sums(weights * (level + own.fluctuation.T), series.offsets)
        gaps = level - run_sums(weights * level, series.offsets)[series.owner]
        return usual.T, run_sums(weights * gaps**2, series.offsets).T

    def baselines(self, draws: Draws) -> tuple[Array, Array]:
        usual, wander = self.own_levels_of(draws, stream(0, "baselines"))
        return np.median(usual, axis=0), np.median(wander, axis=0)

    # Replicates and forecasts

    def _glides(
        self,
        draws: Draws,
        groups: Array,
        slopes: Array | None,
        runs: tuple[Array, Array],
        rng: np.random.Generator,
    ) -> Array:
        """Of runs (offsets, lags) of these `groups`, from `slopes` (draw, run) or random ones."""
        sds, times = (
            np.ascontiguousarray(draws[x][:, groups]) for x in ("momentum", "momentum_time")
        )
        first = rng.normal(0, sds) if slopes is None else slopes + np.zeros(sds.shape)
        return np.clip(processes.glides(sds, times, first, *runs, rng), -HUGE, HUGE)

    def _moved_afresh(self, draws: Draws, rng: np.random.Generator) -> Array:
        design, moved = draws.design, self.level.fresh(draws, rng)
        if self.options.momentum:
            runs = design.series.offsets, design.series.lags
            moved += self._glides(draws, design.group_of_series, None, runs, rng)
        return moved

    def last_states(self, draws: Draws, rng: np.random.Generator) -> Array:
        own, last = self.states(draws, rng), draws.design.series.last
        logs = np.clip([own.fluctuation[:, last], own.level[:, last]], -HUGE, HUGE)
        return np.stack([*np.exp(logs), own.slope[:, last]], axis=-1)

    def _levels(
        self, draws: Draws, states: Array, offsets: Array, lags: Array, rng: np.random.Generator
    ) -> Array:
        levels, same = super()._levels(draws, states, offsets, lags, rng), offsets[1:] * 0
        if self.options.momentum:
            levels *= np.exp(self._glides(draws, same, states[..., _SLOPE], (offsets, lags), rng))
        return levels

    def _further_variance(self, draws: Draws, lag: float) -> Array:
        """(draw, group): what the momentum and the courses add to that of a change over `lag`."""
        total, course = np.zeros(draws["enr"].shape), self.options.coding.course
        if self.options.momentum:
            total += processes.glide_variance(draws["momentum"], draws["momentum_time"], lag)
        spacing = float(np.median(np.diff(course.knots))) if course else np.nan
        for name in (name for name in ("course", "arm_course") if name in self.names):
            total += processes.course_variance(draws[name], draws[f"{name}_time"], spacing, lag)
        return np.maximum(total, 0)

    def change_variance(self, draws: Draws, lag: float) -> Array:
        return super().change_variance(draws, lag) + self._further_variance(draws, lag)[:, 0]

    def over(self, draws: Draws, lag: float) -> Draws:
        """The drift takes the place of the momentum and the courses."""
        variance = self._own(draws, "drift") ** 2 + self._further_variance(draws, lag) / lag
        none = {x: 0 * draws[x] for x in self.names if x in ("momentum", "course", "arm_course")}
        return replace(draws, values={**draws.values, **none, "drift": np.sqrt(variance + 1e-300)})

    def chance_below(
        self, draws: Draws, threshold: float, horizon: float, rng: np.random.Generator
    ) -> Array:
        assert self.process.steady_state
        series, wander = draws.design.series, self.over(draws, horizon)["drift"] * np.sqrt(horizon)
        levels = np.exp(np.clip(rng.normal(self.states(draws, rng).level, wander), -HUGE, HUGE))
        weights = time_weights(series.offsets, series.lags) / len(series)
        return self.process.steady_state.cdf(threshold, draws["enr"], levels) @ weights

    # What to tell the user

    def variances(self, draws: Draws) -> dict[str, Array]:
        """Those of the course and of the momentum are of their paths, given the data."""
        design, series = draws.design, draws.design.series
        draws, sizes = self.completed(draws, stream(0, "variances")), np.diff(series.offsets)

        def within_series(paths: Array) -> Array:
            means = run_sums(paths.T, series.offsets).T / sizes
            return np.mean((paths - means[:, series.owner]) ** 2, axis=1)

        assert draws.courses
        knots, paths, deviations, _ = draws.courses
        found = super().variances(replace(draws, courses=None))
        if self._effects:
            found["covariates"] = within_series(self.level.effects(draws, design, deviations))
        if len(knots):
            found["course"] = within_series(self.level.course(knots, paths[:, None], design))
        if self.options.momentum:
            gaps = self._gaps(design)
            found["momentum"] = (
                processes.glide_variance(draws["momentum"], draws["momentum_time"], gaps).mean(
                    axis=1
                )
                / 2
            )
        return found

    def patterns(self, design: Design, time_unit: str) -> Iterator[Flag]:
        """A course, momentum or a lasting change takes up what would look like a trend."""
        options, flags = self.options, super().patterns(design, time_unit)
        pulsed = any(own.timing == PULSE for own in options.coding.regressors)
        modelled = pulsed or options.momentum or options.coding.course
        return (flag for flag in flags if not (modelled and flag.concern.name == TREND))

    def flags(self, draws: Draws, findings: Findings, data: Abundances) -> Iterator[Flag]:
        yield from super().flags(draws, findings, data)
        yield from few_knots(draws, self.options.coding)

    def method(self) -> str:
        options, course = self.options, self.options.coding.course
        text = super().method()
        if options.momentum:
            text += ". The level also had a slope that followed an Ornstein–Uhlenbeck process"
        if course:
            text += (
                f". The course was an Ornstein–Uhlenbeck process at {len(course.knots)} knots, "
                "joined by straight lines"
            )
        return text
