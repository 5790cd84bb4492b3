"""Abundance is a process of mean 1 times a level that drifts, and is seen with noise.

    x(t) = L(t) u(t),   d log L = drift × dW,   measured value = x exp(noise × ε)

A count is Poisson around its depth times that value. Each series has its own level, which
covariates may move; see `processes.relaxation`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ..._arrays import Array, bands, run_sums, stream
from ..._cluster import spread
from ..._errors import plural
from ..._threads import in_threads, stop_if_abandoned
from ...data.abundances import Abundances
from ...data.design import Design
from ...data.panel import time_weights
from ...data.scale import are_reads
from ...formulas.parsing import LEVEL
from ...kernels.lanes import WIDTH
from ...processes import drifting, relaxation
from ...processes.parameters import EFFECT, ENR, Parameter
from ...processes.process import Process
from ...processes.reads import sample_counts
from ...processes.tails import FoldDensity
from ..base import Likelihood
from ..draws import Draws
from ..flags import Findings, Flag, unresolved
from ..memory import beyond_span
from ..terms import Scored, Term
from ..values import COARSE, ties
from . import doubts, smoothing
from .coordinates import StepVariance
from .filtering import Filter, Record
from .parameters import DRIFT, LEVEL_PARAMETERS, NOISE, TAU, TAU_WITH_DRIFT, drift_first
from .replicates import replicated_cells, replicates_term
from .residuals import normal_scores
from .rows import (
    LAG,
    SUSPECT_SHARE,
    USUAL_SHARE,
    WILD_SHARE,
    detection_limits,
    make_rows,
    noise_shares,
    without_absent,
)

_RECORDED = 200_000  # rows times draws, at a time
_FILTERED = 256  # draws, for the mean
_HUGE = 200.0  # a logarithm that cannot overflow
FARTHEST = 1e9
"""Of a mean, over the highest value. A level may wander anywhere during a long gap."""
_FLUCTUATION, _LEVEL = 0, 1  # a state's last axis


class StateSpace(Likelihood):
    title = "a state-space likelihood"
    takes = ("noise", "drift", "counting", "outliers", "momentum")
    extra_parameters = (NOISE, DRIFT, *LEVEL_PARAMETERS)
    uses_zeros = has_latent = has_variances = heavy_tails = True
    own_levels = takes_covariates = True
    has_pilot = False
    cure = "drop --no-noise and --no-drift"
    after_absence = (
        "The estimates blend that absence with the rest. Keep the zeros; to describe only its time "
        "present, give --from or --to."
    )

    @classmethod
    def offered(cls, process: Process) -> bool:
        return process.predict is not None

    @property
    def discounts_suspects(self) -> bool:
        return self.options.outliers

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        tau = TAU_WITH_DRIFT if self.options.drift else TAU
        noise = [NOISE] * self.options.estimates_noise
        effects = (replace(EFFECT, name=name) for name in self._effects)
        return ENR, tau, *noise, *[DRIFT] * self.options.drift, *effects

    @property
    def _effects(self) -> list[str]:
        return [own.name for own in self.options.coding.of(LEVEL)]

    def first_guess(self, design: Design) -> Array:
        guess = super().first_guess(design)
        if self._effects:
            guess[:, -len(self._effects) :] = relaxation.rough_effects(design)
        return guess

    @property
    def near_normal(self) -> bool:
        return False

    @property
    def may_be_prior(self) -> tuple[str, ...]:
        return self.names

    @property
    def coordinates(self) -> StepVariance:
        counts = {name: n for name, n in (("drift", 1), ("noise", 2)) if name in self.names}
        columns = np.array([self.names.index(name) for name in counts], np.int64)
        return StepVariance(columns, np.log(np.array([*counts.values()], float)))

    def counted(self, design: Design) -> bool:
        return design.counts and self.options.counting

    def notices(self, data: Abundances, design: Design) -> list[str]:
        notices, cells = [], replicated_cells(design)[0]
        if self.counted(design):
            census = " For a full census or rounded measurements, give --no-counting."
            notices.append(
                "Whole numbers are taken as counts, with counting noise."
                + census * (not data.relative)
            )
        elif zeros := int((design.series.raw == 0).sum()):
            notices.append(
                f"Zeros ({zeros:,}) are taken as below their series' least positive value."
            )
        if design.replication and len(cells) and self.options.estimates_noise:
            samples = plural(len(np.unique(design.replication.sample[cells])), "repeated sample")
            notices.append(
                f"The scatter within {samples} informs the noise. If those are not replicates, "
                "give --noise SD, or tell them apart with --community."
            )
        return notices

    # The filter

    @property
    def kernel(self) -> Filter:
        assert self.process.predict
        return Filter(self.process.predict, self.options.estimates_noise, self.options.drift)

    def kernel_for(self, design: Design) -> Filter:
        return replace(self.kernel, pieces=design.forcing.pieces) if design.forcing else self.kernel

    def rows(self, design: Design) -> Array:
        lags = design.scaled(design.series.lags)
        return make_rows(design, self.counted(design), lags, self.options)

    def terms(self, design: Design) -> list[Term]:
        terms = super().terms(design)
        terms[0] = replace(terms[0], rows=without_absent(terms[0].rows, design))
        if self.options.estimates_noise:
            terms += replicates_term(design, self.counted(design))
        return terms

    def prior_factors(self, design: Design) -> list[Term]:
        return [drift_first(design)] if self.options.drift else []

    def predicts(self, design: Design) -> str:
        return "next_count" if self.counted(design) else "next_abundance"

    def scored(self, design: Design) -> Scored:
        """A series' first value only sets its level, so no model is judged by it."""
        scored = super().scored(design)
        return replace(scored, unjudged=scored.fresh)

    def _theta(self, draws: Draws) -> Array:
        return draws.theta(self.parameters, 0)

    def _central(self, draws: Draws) -> Array:
        """The draw nearest to the posterior's centre, which need not itself be likely."""
        theta = self._theta(draws)
        centred = theta - np.median(theta, axis=0)
        return theta[((centred / (centred.std(axis=0) + 1e-12)) ** 2).sum(axis=1).argmin()]

    def _records(
        self, draws: Draws, theta: Array, rows: Array
    ) -> Iterator[tuple[slice, Array, Array]]:
        """A few draws at a time: which they are, their drifts, and the filter's records."""
        size = max(1, _RECORDED // (len(rows) * WIDTH)) * WIDTH
        for part in (slice(first, first + size) for first in range(0, len(theta), size)):
            stop_if_abandoned()
            drift = np.exp(theta[part, -1 - len(self._effects)]) * self.options.drift
            yield part, drift, self.kernel_for(draws.design).records(theta[part], rows)

    def moved(self, draws: Draws, at: Design) -> Array:
        if at.forcing is None:
            return super().moved(draws, at)
        effects = np.log(np.stack([draws[name] for name in self._effects], axis=-1))
        found = relaxation.responses(
            at.forcing, at.series, at.group_of_point, draws["tau"], effects
        )
        return np.clip(found, -_HUGE, _HUGE)

    def baselines(self, draws: Draws) -> tuple[Array, Array]:
        rows, series = self.rows(draws.design), draws.design.series
        [(_, drift, records)] = self._records(draws, self._central(draws)[None], rows)
        mean, _, level, _ = (x[0] for x in smoothing.smooth(records, rows[:, LAG].copy(), drift))
        moved = smoothing.unpacked(records, 1).shift[0].cumsum()
        moved -= np.r_[0, moved][series.offsets[series.owner]]
        weights = time_weights(series.offsets, series.lags)
        usual, middle = (run_sums(weights * (x - moved), series.offsets) for x in (mean, level))
        return usual, run_sums(
            weights * (level - moved - middle[series.owner]) ** 2, series.offsets
        )

    def _mean(self, draws: Draws, rng: np.random.Generator) -> Array:
        """The level's average over time and over the series.

        Each draw has its own path of the level, from the filter at the nearest of a few hundred.
        """
        from scipy.spatial import KDTree  # slow to import, and every fit imports this file

        rows, series = self.rows(draws.design), draws.design.series
        every = self._theta(draws)
        theta, scale = every[:: -(-len(every) // _FILTERED)], every.std(axis=0) + 1e-12
        origin = KDTree(theta / scale).query(every / scale)[1]
        weights = time_weights(series.offsets, series.lags) / len(series)
        means, lags = np.empty(len(draws)), rows[:, LAG].copy()
        for part, drift, records in self._records(draws, theta, rows):
            own = np.flatnonzero((origin >= part.start) & (origin < part.stop))
            own = own[np.argsort(origin[own], kind="stable")]
            which = origin[own] - part.start
            each = np.tile(weights, (len(drift), 1))
            if len(series) > 1:
                # A level whose logarithm has the variance v comes out exp(v) too high on average.
                # That is within one series' interval, but would not cancel over many.
                *_, level, variance = smoothing.smooth(records, lags, drift)
                sums = run_sums((weights * np.exp(level - variance)).T, series.offsets).T + 1e-300
                each *= np.exp(
                    -variance * (1 - sums / sums.sum(axis=1, keepdims=True))[:, series.owner]
                )
            means[own] = smoothing.average_levels(records, lags, drift, which, each, rng)
        return np.fmin(means, FARTHEST * series.value.max())

    def reported(self, draws: Draws, seed: int) -> dict[str, Array]:
        groups = range(len(draws.design))
        pieces = ((draws.of_group(g), stream(seed, "levels", g)) for g in groups)
        means = spread(lambda piece: self._mean(*piece), pieces, "Averaging levels", len(groups))
        first = {"enr": draws["enr"], "tau": draws["tau"], "mean": np.empty_like(draws["tau"])}
        for g, mean in enumerate(means):
            first["mean"][:, g] = mean
        if self.options.stated_noise:
            first["noise"] = self._own(draws, "noise")
        return self._with_native(first | dict(draws.values))

    def _wild(self, draws: Draws, rows: Array) -> Array:
        records = self.kernel_for(draws.design).records(self._central(draws)[None], rows)
        return smoothing.unpacked(records, 1).wild[0] > 0.5

    def discounted(self, draws: Draws) -> Array:
        def work(group: int) -> Array:
            return self._wild(own := draws.of_group(group), self.rows(own.design))

        found = in_threads(work, range(len(draws.design)), "Finding wild values")
        return np.concatenate(list(found))

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Array:
        rows = self.rows(draws.design)
        scores = normal_scores(
            rows, self.kernel_for(draws.design).forecasts(self._central(draws), rows), rng
        )
        return np.where(np.isinf(rows[:, LAG]) | self._wild(draws, rows), np.nan, scores)

    def latent(self, draws: Draws, interval: float, rng: np.random.Generator) -> dict[str, Array]:
        rows = self.rows(draws.design)
        logs, levels = np.empty((2, len(draws), len(rows)))
        for part, drift, records in self._records(draws, self._theta(draws), rows):
            mean, variance, level, scatter = smoothing.smooth(records, rows[:, LAG].copy(), drift)
            # The skew is the filter's: after a run of zeros, abundance may be any amount lower.
            skew = smoothing.filtered_skew(records, len(drift))
            logs[part] = mean + np.sqrt(variance) * smoothing.skewed_normal(skew, rng)
            levels[part] = rng.normal(level, np.sqrt(scatter))
        abundances, levels = np.exp(np.minimum([logs, levels], _HUGE))
        found = bands(abundances, interval)
        found |= {f"level_{name}": x for name, x in bands(levels, interval).items()}
        return found | {"discounted": self._wild(draws, rows) & (rows[:, WILD_SHARE] < 1)}

    def paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        rows = self.rows(draws.design)
        logs = np.empty((len(draws), len(rows)))
        for part, drift, records in self._records(draws, self._theta(draws), rows):
            logs[part] = smoothing.draw_paths(records, rows[:, LAG].copy(), drift, rng)
        return np.clip(logs, -_HUGE, _HUGE)

    def change_variance(self, draws: Draws, lag: float) -> Array:
        return super().change_variance(draws, lag) + self._own(draws, "drift")[:, 0] ** 2 * lag

    # Replicates and forecasts

    def dynamics(self, draws: Draws) -> Array:
        return np.stack(np.broadcast_arrays(draws["enr"], draws["tau"], 1.0), axis=-1)

    def _own(self, draws: Draws, name: str) -> Array:
        """Noise or drift, which may be fixed."""
        fixed = self.options.stated_noise if name == "noise" else 0.0
        return draws.values.get(name, np.full_like(draws["enr"], fixed))

    def abundances(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Each series' level wanders afresh, around that which gives its observed mean."""
        design, series = draws.design, draws.design.series
        drift = self._own(draws, "drift")[:, design.group_of_point]
        moved = self._moved_afresh(draws, rng)
        levels = drifting.unit_levels(drift, series.offsets, series.lags, rng, moved)
        weights = series.total if self.counted(design) else np.ones(len(series.raw))
        means = run_sums(series.value * weights, series.offsets) / run_sums(weights, series.offsets)
        if (
            design.forcing or self.options.momentum
        ):  # samples may crowd where the level is far from its average over time
            sums = run_sums((levels * weights).T, series.offsets).T
            levels *= (run_sums(weights, series.offsets) / sums)[:, series.owner]
        errors = self._own(draws, "noise")[:, design.group_of_point] ** 2 * noise_shares(design)
        levels *= np.exp(-errors / 2)
        return self.fluctuations(draws, rng) * levels * means[series.owner]

    def _moved_afresh(self, draws: Draws, rng: np.random.Generator) -> Array:
        """What a replicate's log level gains beside its drift: (draw, point)."""
        return self.moved(draws, draws.design)

    def fluctuations(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Fresh ones of mean 1, at the points of the design: (draw, point)."""
        return super().abundances(draws, rng)

    def errors(self, draws: Draws, at: Design, rng: np.random.Generator) -> Array:
        """Fresh log errors of measurement, at the points of `at`: (draw, point)."""
        noise, shares = self._own(draws, "noise")[:, at.group_of_point], noise_shares(draws.design)
        noise = noise * np.sqrt(shares if at is draws.design else np.median(shares))
        return noise * rng.standard_normal(noise.shape)

    def observe(self, draws: Draws, at: Design, true: Array, rng: np.random.Generator) -> Array:
        """Values are sound: wild ones are not simulated."""
        seen, depth = true * np.exp(np.minimum(self.errors(draws, at, rng), _HUGE)), at.series.total
        if self.counted(at):
            return sample_counts(rng, np.minimum(seen * depth, 1e15)) / depth
        past = draws.design.series
        has_zeros = run_sums((past.raw == 0).astype(float), past.offsets) > 0
        limits = detection_limits(draws.design)[past.last] * has_zeros
        return np.where(seen * depth < limits[at.series.owner], 0, seen)

    def last_states(self, draws: Draws, rng: np.random.Generator) -> Array:
        ends, rows = draws.design.series.last, self.rows(draws.design)
        theta, origin = np.unique(self._theta(draws), axis=0, return_inverse=True)
        parts = [
            smoothing.unpacked(records[:, ends], len(drift))
            for _, drift, records in self._records(draws, theta, rows)
        ]
        last = Record(*np.concatenate(parts, axis=1)[:, origin])
        gap = np.sqrt(last.y_variance) * smoothing.skewed_normal(
            last.y_third / last.y_variance**1.5, rng
        )
        slope = last.covariance / last.y_variance
        left = np.sqrt(np.maximum(last.level_variance - slope * last.covariance, 0))
        return np.exp(np.stack([last.y + gap, rng.normal(last.level + slope * gap, left)], axis=-1))

    def abundance_of(self, states: Array) -> Array:
        return states[..., _FLUCTUATION] * states[..., _LEVEL]

    def _levels(
        self, draws: Draws, states: Array, offsets: Array, lags: Array, rng: np.random.Generator
    ) -> Array:
        starts = np.broadcast_to(states[..., _LEVEL], (len(draws), len(offsets) - 1))
        changes = drifting.wander(self._own(draws, "drift"), offsets, lags, rng)
        return starts.repeat(np.diff(offsets), axis=1) * np.exp(np.minimum(changes, _HUGE))

    def advance(
        self, draws: Draws, states: Array, offsets: Array, lags: Array, rng: np.random.Generator
    ) -> Array:
        fluctuations = super().advance(draws, states[..., _FLUCTUATION], offsets, lags, rng)
        return fluctuations * self._levels(draws, states, offsets, lags, rng)

    def stationary(
        self, draws: Draws, offsets: Array, lags: Array, rng: np.random.Generator
    ) -> Array:
        """A drifting level has no steady state, so only the fluctuation is forgotten."""
        fluctuations = super().advance(draws, np.array(np.nan), offsets, lags + np.inf, rng)
        return fluctuations * self._levels(draws, self.last_states(draws, rng), offsets, lags, rng)

    def fold_changes(self, draws: Draws) -> tuple[FoldDensity, Array]:
        fold, theta = super().fold_changes(draws)
        if "drift" not in draws.values:
            return fold, theta
        return drifting.DriftingChanges(fold), np.c_[theta, np.log(draws["drift"])]

    def chance_below(
        self, draws: Draws, threshold: float, horizon: float, rng: np.random.Generator
    ) -> Array:
        """The random moment is one of those observed, in any of the group's series."""
        assert self.process.steady_state
        rows, series = self.rows(draws.design), draws.design.series
        weights = time_weights(series.offsets, series.lags) / len(series)
        wander, chances = self._own(draws, "drift") ** 2 * horizon, np.empty(len(draws))
        for part, drift, records in self._records(draws, self._theta(draws), rows):
            *_, level, scatter = smoothing.smooth(records, rows[:, LAG].copy(), drift)
            levels = np.exp(rng.normal(level, np.sqrt(scatter + wander[part])))
            chances[part] = (
                self.process.steady_state.cdf(threshold, draws["enr"][part], levels) @ weights
            )
        return chances

    # What to tell the user

    def _gaps(self, design: Design) -> Array:
        """Quantiles of the time between two samples of a series."""
        series = design.series
        # The golden ratio pairs each sample with another, evenly over the series.
        partner = series.offsets[series.owner] + (
            np.arange(len(series.raw)) * 0.6180339887 % 1 * np.diff(series.offsets)[series.owner]
        ).astype(int)
        gaps = np.abs(series.time - series.time[partner])
        return np.quantile(gaps[gaps > 0] if gaps.any() else design.unit, np.arange(0.01, 1, 0.02))

    def variances(self, draws: Draws) -> dict[str, Array]:
        """What each source adds to the variance of log values within a series, on average.

        That is half the mean square of its change between two of the series' samples.
        """
        assert self.process.steady_state
        series, enr = draws.design.series, draws["enr"]
        gaps = self._gaps(draws.design)
        forgotten = -np.expm1(-gaps / self.process.memory(enr, draws["tau"])).mean(axis=1)
        counting = special.polygamma(1, series.raw + 1).mean() * self.counted(draws.design)
        found = {
            "counting": np.full(len(draws), counting),
            "noise": self._own(draws, "noise")[:, 0] ** 2 * noise_shares(draws.design).mean(),
            "fluctuation": self.process.steady_state.log_variance(enr[:, 0]) * forgotten,
            "drift": self._own(draws, "drift")[:, 0] ** 2 * gaps.mean() / 2,
        }
        if self._effects:
            moved, sizes = self.moved(draws, draws.design).T, np.diff(series.offsets)[:, None]
            centred = moved - (run_sums(moved, series.offsets) / sizes)[series.owner]
            found["covariates"] = (centred**2).mean(axis=0)
        return found

    def doubts(self, draws: Draws, time_unit: str) -> Iterator[Flag]:
        memory = self.process.memory(draws["enr"], draws["tau"])
        if self.options.estimates_noise:
            yield from doubts.noise_or_fast(draws, memory, time_unit)
        else:
            yield from unresolved(draws.design, memory, time_unit)
        if self.options.drift:
            yield from doubts.drift_or_slow(draws, memory, time_unit)
        else:
            yield from beyond_span(draws, memory, time_unit, "drop --no-drift")

    def misfits(self, draws: Draws, findings: Findings, data: Abundances) -> Iterator[Flag]:
        if not (self.options.noise and self.options.drift):
            yield from super().misfits(draws, findings, data)
        if self.counted(draws.design):
            yield from doubts.census(draws.design)
        if self.options.estimates_noise:
            yield from doubts.blooms(draws, are_reads(data))
        elif self.options.stated_noise and not self.counted(draws.design):
            yield from ties(draws.design, ("enr", "tau"), COARSE)
        yield from doubts.mean_unlike_data(draws)
        yield from doubts.approximate(draws, self.process)
        if self._effects:
            yield from doubts.unseen_effects(draws, self.options.coding.of(LEVEL))
            yield from doubts.absent_around(draws, self.options.coding)

    def method(self) -> str:
        options = self.options
        level = "drifts as a Brownian motion" if options.drift else "is constant"
        stated = f" of the stated sd {options.stated_noise:g}" * bool(options.stated_noise)
        outliers = (
            f", in which a value was wild with a prior probability of {USUAL_SHARE:.0%}, or "
            f"{SUSPECT_SHARE:.0%} in a suspect sample"
        ) + ", but never early in a treatment" * bool(options.coding.treatments)
        return (
            f"{self.title}, with {'log-normal' if options.noise else 'no'} measurement noise"
            f"{stated}, and "
            f"for each series a level that {level}. "
            "The latent path was integrated out by a filter"
        ) + outliers * options.outliers
