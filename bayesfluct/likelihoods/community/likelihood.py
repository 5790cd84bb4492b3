"""The state-space likelihood of species that are fitted together.

What concerns one species alone, such as its latent path, is left to that species' filter at its
whole ENR, τ and noise. All that is here needs draws that still have their `community`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ..._errors import InputError, plural
from ..._threads import in_threads, one_blas_thread, stop_if_abandoned
from ...data.design import Design
from ...kernels.lanes import WIDTH
from ...processes import drifting
from ...processes.parameters import units
from ..components.layout import Layout, layout_of
from ..components.likelihood import Components
from ..draws import Draws
from ..state_space.likelihood import StateSpace
from ..state_space.rows import START
from . import scoring, simulation
from .filtering import DRIFT, NOISE, OFF
from .grid import Grid, make_grid
from .links import LinkPrior, Tally
from .parameters import Community, in_parts, stationary_covariance
from .states import States

STATE_DRAWS = 128
"""The most draws for which the hidden state is found. Further ones repeat them."""
_ROUNDS, _LINKED_ROUNDS = 3, 8  # of the Gibbs steps that find it
_HUGE = 200.0  # a logarithm that cannot overflow


class Ends(NamedTuple):
    """The state at each community's last sample. The arrays are (draw, series)."""

    draws: Draws
    """Those that it belongs to, which may repeat."""
    fluctuation: Array
    level: Array
    """Its logarithm, with every covariate at its reference."""
    time: Array
    """(series,)"""


def _shared(draws: Draws) -> Community:
    assert draws.community is not None
    return draws.community


def _grid(draws: Draws, design: Design) -> Grid:
    shared = _shared(draws)
    return make_grid(design, shared.columns, shared.size, shared.step, shared.links is not None)


def _matrices(shared: Community, draw: int) -> tuple[Array, Array, Array]:
    one = shared.take(slice(draw, draw + 1))
    return one.shocks[0].astype(float), one.errors[0].astype(float), one.link_matrices()[0]


class Joint(StateSpace):
    def _own_theta(self, draws: Draws, grid: Grid) -> Array:
        """(draw, group, parameter), as `filtering` has them."""
        values = _shared(draws).own_values(draws.values)
        natural = np.stack([values[name] for name in self.names], axis=-1)
        theta = np.log(natural / units(grid.design, self.parameters))
        for place, name in ((NOISE, "noise"), (DRIFT, "drift")):
            theta = theta if name in self.names else np.insert(theta, place, OFF, axis=2)
        return theta

    def layout(self, design: Design) -> Layout:
        """For θ as `filtering` has it."""
        names = dict.fromkeys(["enr", "tau", "noise", "drift", *self.names])
        return layout_of(design, self.options.coding, [*names])

    def moved(self, draws: Draws, at: Design) -> Array:
        if draws.community is not None:  # a species follows its level with its own τ
            draws = replace(draws, values=draws.community.own_values(draws.values))
        return super().moved(draws, at)

    def side_by_side(self, draws: Draws) -> Design:
        """The design in which each series has a point at every sample of its community."""
        shared = _shared(draws)
        return make_grid(draws.design, shared.columns, shared.size, shared.step, False).design

    def joint_terms(self, draws: Draws, kinds: int | slice = 1) -> Array:
        """(draw, point): each value's log density given the earlier samples, and the species before
        it in its own. They sum to the joint log-likelihood. `kinds` indexes `scoring`'s two."""
        if (count := _shared(draws).size) > scoring.MOST_SPECIES:
            raise InputError(
                f"The joint likelihood is computed for at most {scoring.MOST_SPECIES} species, and "
                f"this fit has {count:,}. Fit fewer with --top, or use forecast --backtest."
            )
        grid = _grid(draws, draws.design)
        rows, theta = np.ascontiguousarray(self.rows(grid.design)), self._own_theta(draws, grid)
        cells, points = np.full((len(grid.lags), count), -1), grid.points_of(draws.design)
        cells[grid.node, grid.column] = np.arange(len(rows))

        def work(d: int) -> Array:
            moved = self.moved(draws.take(slice(d, d + 1)), grid.design)[0]
            given = rows, grid.design.group_of_point, moved, theta[d], _matrices(_shared(draws), d)
            return scoring.joint_terms((grid.lags, grid.spans, cells), *given)[kinds, points]

        return np.array(list(in_threads(work, range(len(draws)), "Scoring the samples")))

    def hidden(
        self, draws: Draws, rng: np.random.Generator, keep: Callable[[Grid, Array, Array], Any]
    ) -> Iterator[Any]:
        """For each draw, `keep` of the fluctuations and the log levels at the grid's points, drawn
        given the whole table. The levels leave the covariates out."""
        grid, shared = _grid(draws, draws.design), _shared(draws)
        rows, theta = np.ascontiguousarray(self.rows(grid.design)), self._own_theta(draws, grid)
        series, sds = grid.design.series, np.ones(shared.size)
        starts, linked = rows[series.offsets[series.owner], START], shared.links is not None
        sds[shared.columns_of(draws.design)] = np.median(np.log1p(1 / draws["enr"]), axis=0) ** 0.5
        ratios = np.outer(sds, 1 / sds) if linked else np.empty((0, 0))
        layout = self.layout(grid.design)
        prior, tally = LinkPrior(np.empty((0, 0), np.int64), ratios, 0.0), Tally.none(grid.offsets)

        def work(piece: tuple[int, np.random.Generator]) -> list[Any]:
            part, rng = slice(piece[0], piece[0] + WIDTH), piece[1]
            own, logs = shared.take(part), theta[part]
            sizes = len(own), own.shocks.shape[2], own.errors.shape[2]
            states = States(grid, rows, layout, *sizes, ratios)
            states.loadings[:, : own.size] = np.concatenate([own.shocks, own.errors], axis=2)
            states.links[:], found = own.link_matrices(), []
            for left in range(_LINKED_ROUNDS if linked else _ROUNDS, 0, -1):
                stop_if_abandoned()
                states.publish()
                sites = states.sites(logs)
                for d in range(len(own)):
                    systems = states.systems(d, logs, sites, rng)
                    states.draw_factors(d, systems, rng)
                    if linked:
                        paths = states.draw_linked(d, logs, systems, prior, tally, rng)
                    if left == 1:
                        paths = paths if linked else states.draw_paths(d, systems, rng)
                        fluctuation, level = paths[:, grid.column, grid.node]
                        found.append(keep(grid, fluctuation, level + starts))
            return found

        firsts = range(0, len(draws), WIDTH)
        pieces = [*zip(firsts, rng.spawn(len(firsts)), strict=True)]
        return (x for each in in_threads(work, pieces, "Finding the joint state") for x in each)

    def ends(self, draws: Draws, rng: np.random.Generator) -> Ends:
        count = min(len(draws), STATE_DRAWS)
        distinct, again = np.arange(count) * len(draws) // count, np.arange(len(draws)) % count

        def last(grid: Grid, fluctuation: Array, level: Array) -> list[Array]:
            series = grid.design.series
            return [x[series.last] for x in (fluctuation, level, series.time)]

        found = np.array(list(self.hidden(draws.take(distinct), rng, last)))
        return Ends(draws.take(distinct[again]), found[again, 0], found[again, 1], found[0, 2])

    def _simulated(
        self, draws: Draws, grid: Grid, starts: Array, rng: np.random.Generator
    ) -> Array:
        """(draw, point of the grid): log fluctuations, from `starts` (draw, community, species)."""
        theta, nodes = self._own_theta(draws, grid), (grid.lags, grid.spans, grid.offsets)
        found = np.empty((len(draws), len(grid.node)))
        for d in range(len(draws)):
            stop_if_abandoned()
            given = grid.groups, theta[d], _matrices(_shared(draws), d)[::2], starts[d]
            found[d] = simulation.fluctuations(nodes, *given, rng)[grid.node, grid.column]
        return found

    def fluctuations(self, draws: Draws, rng: np.random.Generator) -> Array:
        if draws.community is None:
            return super().fluctuations(draws, rng)
        design, grid = draws.design, _grid(draws, draws.design)
        logs = self._simulated(draws, grid, np.empty((len(draws), 0, 0)), rng)
        variance = np.log1p(1 / draws["enr"])[:, design.group_of_point]
        return np.exp(np.minimum(logs[:, grid.points_of(design)] - variance / 2, _HUGE))

    def errors(self, draws: Draws, at: Design, rng: np.random.Generator) -> Array:
        if draws.community is None or not (shared := draws.community).errors.size:
            return super().errors(draws, at, rng)
        found = super().errors(draws, at, rng) * shared.own["noise"][:, at.group_of_point]
        series = at.series
        moments = series.community[series.owner] + 1j * series.time
        sample, columns = np.unique(moments, return_inverse=True)[1], shared.columns[series.species]
        for k in range(shared.errors.shape[2]):
            factor = rng.standard_normal((len(draws), sample.max(initial=0) + 1))
            found += factor[:, sample] * shared.errors[:, columns[series.owner], k]
        return found

    def onward(self, ends: Ends, future: Design, rng: np.random.Generator) -> tuple[Array, Array]:
        """Fluctuations and log levels (draw, point) in a `future` of the draws' series."""
        draws, series = ends.draws, future.series
        begun = replace(future, series=series.with_points(np.arange(len(series)), ends.time))
        grid, points = _grid(draws, begun), begun.series
        starts = np.zeros((len(draws), len(grid.homes), grid.species))
        columns = _shared(draws).columns[series.species]
        starts[:, grid.homes.searchsorted(series.community), columns] = ends.fluctuation
        logs = self._simulated(draws, grid, starts, rng)[:, grid.points_of(future)]
        drift = self._own(draws, "drift")[:, begun.group_of_point]
        wander = drifting.wander(drift, points.offsets, points.lags, rng)
        return logs, wander[:, points.positions_of(series)] + ends.level[:, series.owner]

    def ahead(self, ends: Ends, future: Design, rng: np.random.Generator) -> Array:
        """True abundances (draw, point)."""
        if not len(future.series.time):
            return np.empty((len(ends.draws), 0))
        logs = np.add(*self.onward(ends, future, rng)) + self.moved(ends.draws, future)
        return np.exp(np.minimum(logs, _HUGE))

    @one_blas_thread
    def _after(self, draws: Draws, groups: Array, lag: float, start: Array) -> Array:
        """(3, draw, group) for linked `groups`: the mean and the variance of each fluctuation
        `lag` after `start` (draw, group), and the variance of its change from a random moment."""
        shared, found = _shared(draws), np.empty((3, *start.shape))
        own, columns = shared.own_values(draws.values), shared.columns_of(draws.design)[groups]
        steps = max(round(lag / shared.step), 1)
        for part in in_parts(len(draws), len(groups)):
            stop_if_abandoned()
            values = {name: own[name][part][:, groups] for name in ("enr", "tau")}
            matrices = shared.take(part).step_matrices(values, columns, lag / steps)
            whole, power = (
                stationary_covariance(*matrices),
                np.linalg.matrix_power(matrices[0], steps),
            )
            lagged, variance = power @ whole, np.einsum("dii->di", whole)
            found[0, part] = np.einsum("dij,dj->di", power, start[part])
            found[1, part] = variance - (lagged * power).sum(axis=2)
            found[2, part] = 2 * (variance - np.einsum("dii->di", lagged))
        return found

    def over(self, draws: Draws, lag: float) -> Draws:
        if draws.community is None or draws.community.links is None:
            return draws
        variance = np.log1p(1 / draws["enr"])
        for groups in draws.community.assemblies(draws.design):
            change = self._after(draws, groups, lag, np.zeros((len(draws), len(groups))))[2]
            change /= -2 * np.expm1(-lag / draws["tau"][:, groups])
            variance[:, groups] = np.where(change > 0, change, variance[:, groups])
        return Draws(draws.design, {**draws.values, "enr": 1 / np.expm1(np.minimum(variance, 600))})

    def outlook(self, ends: Ends, lag: float) -> tuple[Array, Array]:
        """(draw, series): the mean and the variance of the change in log abundance over `lag` from
        the `ends`, but for covariates."""
        draws, design = ends.draws, ends.draws.design
        group = design.group_of_series
        kept = np.exp(-lag / draws["tau"][:, group])
        mean, variance = (
            kept * ends.fluctuation,
            np.log1p(1 / draws["enr"][:, group]) * (1 - kept**2),
        )
        for home in np.unique(design.series.community) if _shared(draws).links is not None else ():
            own = np.flatnonzero(design.series.community == home)
            after = self._after(draws, group[own], lag, ends.fluctuation[:, own])
            mean[:, own] = np.where(after[1] > 0, after[0], mean[:, own])
            variance[:, own] = np.where(after[1] > 0, after[1], variance[:, own])
        return mean - ends.fluctuation, variance + self._own(draws, "drift")[:, group] ** 2 * lag

    def method(self) -> str:
        options, parts = self.options, []
        if isinstance(count := options.factors, int) and count:
            errors = f" and {plural(count, 'sample-wide error')}" * options.estimates_noise
            parts.append(f"shared {plural(count, 'shock')}{errors}")
        if options.interactions:
            parts.append("affected each other through a sparse matrix with a spike-and-slab prior")
        return f"{super().method()}. A community's species {', and '.join(parts)}"


class JointWithPulses(Joint, Components):
    """Also with now(). Given the parameters, such terms move the level by a known amount."""

    def _moved_afresh(self, draws: Draws, rng: np.random.Generator) -> Array:
        return self.moved(draws, draws.design)
