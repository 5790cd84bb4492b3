"""The hidden state of a community, in up to `WIDTH` chains that share the filter's lanes."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.lanes import WIDTH
from ..components.layout import Layout
from ..components.responses import effects_at
from ..state_space.rows import START_VARIANCE, WILD_SHARE
from . import links as linking
from . import messages
from .factors import draw_factors, inputs_of
from .filtering import (
    DRIFT,
    ENR,
    HINT,
    HINT_PRECISION,
    PUSH,
    SITE_OUTLIER,
    SITE_VALUE,
    SITE_VARIANCE,
    TAU,
    UNSEEN,
    Given,
    log_likelihoods,
)
from .grid import Grid
from .linear import (
    ERROR,
    FIELDS,
    HINT_ERROR,
    HINTED,
    KEPT,
    LINKED,
    OWN,
    SCALE,
    SHOCK,
    VALUE,
    WANDER,
    draw_all_paths,
    find_gains,
    put,
)

_NO_SITES = np.empty((0, 0, 0))
_PIECE = 8000  # rows that a thread filters at a time


def step_variance(theta: Array) -> Array:
    """That of a species' own shock in one step, from log parameters on the second axis."""
    return np.logaddexp(0, -theta[:, ENR]) * -np.expm1(-2 * np.exp(-theta[:, TAU]))


@jit
def _fill_systems(
    given: Given,
    nodes: tuple[Array, Array],
    theta: Array,
    sites: Array,
    sent: tuple[Array, Array],
    systems: Array,
    rng: Any,
) -> None:
    """One chain's. Each value is left out with its chance of being an outlier."""
    lanes.align_stack()
    (lags, carry), (told, revealed), rows = nodes, sent, given.rows
    for block in range(len(systems)):
        system = systems[block]
        for t in range(len(lags)):
            for field in range(HINT_ERROR + 1):
                put(system, t, field, lanes.full(UNSEEN if field in (ERROR, HINT_ERROR) else 0.0))
    for g in range(len(theta)):
        stationary, rate = math.log1p(math.exp(-theta[g, ENR])), math.exp(-theta[g, TAU])
        drift, lag, lost, scale = math.exp(2.0 * theta[g, DRIFT]), -1.0, 0.0, 0.0
        for i in range(given.offsets[g], given.offsets[g + 1]):
            t, column = given.node[i], given.column[i]
            b, lane = column // WIDTH, column % WIDTH
            if lags[t] != lag:
                lag = lags[t]
                lost = -math.expm1(-rate * lag)
                scale = math.sqrt(-lost * (2.0 - lost) / math.expm1(-2.0 * rate))
            own = stationary * lost * (2.0 - lost)
            systems[b, t, KEPT, lane], systems[b, t, SCALE, lane] = 1.0 - lost, scale
            systems[b, t, OWN, lane] = own
            systems[b, t, SHOCK, lane] = own - revealed[g] * min(given.spans[t], 1.0)
            systems[b, t, WANDER, lane] = drift * lag if carry[t] else rows[i, START_VARIANCE]
            if rows[i, WILD_SHARE] < 1.0 and rng.random() >= sites[i, SITE_OUTLIER]:
                systems[b, t, VALUE, lane] = sites[i, SITE_VALUE]
                systems[b, t, ERROR, lane] = sites[i, SITE_VARIANCE]
            if told.size:
                systems[b, t, LINKED, lane] = told[column, t, PUSH]
                systems[b, t, HINTED, lane] = told[column, t, HINT]
                precision = told[column, t, HINT_PRECISION]
                systems[b, t, HINT_ERROR, lane] = 1.0 / (precision + 1.0 / UNSEEN)
    for block in range(len(systems)):
        find_gains(systems[block], carry, told.size > 0)


@jit
def _gather(told: Array, node: Array, column: Array, owners: Array, out: Array) -> None:
    for i in range(len(node)):
        for field in range(3):
            for lane in range(WIDTH):
                out[i, field, lane] = told[owners[lane], column[i], node[i], field]


class States:
    """Each array's first axis is the chain. θ is (chain, group, parameter), as `filtering` has it.

    After a change, `publish` hands the arrays to the filter.
    """

    def __init__(
        self,
        grid: Grid,
        rows: Array,
        layout: Layout,
        chains: int,
        shocks: int,
        errors: int,
        ratios: Array,
    ) -> None:
        """`ratios` (target, source) are those of the species' sds, or empty without links."""
        design, nodes, count, linked = grid.design, len(grid.lags), len(ratios), bool(ratios.size)
        self.grid, self.shocks, self.ratios, self.linked = grid, shocks, ratios, linked
        self.carry = np.isfinite(grid.lags).astype(float)
        self.owners = np.minimum(np.arange(WIDTH) // (WIDTH // chains), chains - 1)
        self.factors = np.zeros((chains, nodes, shocks + errors))
        self.loadings = np.zeros((chains, grid.width, shocks + errors))
        self.links, self.told = (
            np.zeros((chains, count, count)),
            np.zeros((chains, count, nodes, 3)),
        )
        self.revealed, self.usual = np.zeros((2, chains, len(design)))
        """For each group: the variance that its messages reveal, and `messages.usual_shares`."""
        self.offsets = design.point_offsets(design.series)
        self.columns = grid.column[self.offsets[:-1]]
        """(group,): that of its species."""
        in_lanes = self.in_lanes(self.factors), self.in_lanes(self.loadings), shocks
        sent = np.zeros((len(rows) * linked, 3, WIDTH), np.float32), self.in_lanes(self.revealed)
        places = grid.node, grid.column, grid.spans
        self.given = Given(self.offsets, rows, layout, *places, *in_lanes, *sent)
        self.publish()

    def in_lanes(self, values: Array) -> Array:
        return np.ascontiguousarray(np.moveaxis(values, 0, -1).take(self.owners, axis=-1))

    def publish(self) -> None:
        factors, loadings, revealed = map(
            self.in_lanes, (self.factors, self.loadings, self.revealed)
        )
        self.given = self.given._replace(factors=factors, loadings=loadings, revealed=revealed)
        self._usual = self.in_lanes(self.usual)
        if self.linked:
            _gather(self.told, self.grid.node, self.grid.column, self.owners, self.given.messages)

    def log_likelihoods(self, theta: Array, groups: Array) -> Array:
        """(block, lane), at `theta` (block, parameter, lane) of `groups` (block,)."""
        found = log_likelihoods(self.given, theta, groups, _NO_SITES)
        if self.linked:
            shares = self.given.revealed[groups] / step_variance(theta)
            found += messages.log_share_density(shares, self._usual[groups])
        return found

    def sites(self, theta: Array, each: Callable[..., Iterable[Any]] = map) -> Array:
        """(chain, row, field). `each` is a `map` that may use threads."""
        sites, packed = np.empty((len(theta), self.offsets[-1], 3)), self.in_lanes(theta)
        cuts = np.flatnonzero(np.diff(self.offsets[:-1] // _PIECE)) + 1
        parts: Sequence[Array] = np.split(np.arange(len(packed)), cuts)
        list(each(lambda part: log_likelihoods(self.given, packed[part], part, sites), parts))
        return sites

    def unit_responses(self, theta: Array, place: int) -> Array:
        """(chain, row): how the log level moves if the coefficient at `place` is 1, and the
        formula's other coefficients are 0."""
        given, unit = self.given, theta.copy()
        unit[..., given.layout.coefficients], unit[..., place] = 0, 1
        none = np.empty((1, 0, 0, WIDTH))
        moved = effects_at(given.layout, self.in_lanes(unit)[None], given.rows, self.offsets, none)
        return moved[0].T[:: WIDTH // len(theta)][: len(theta)]

    def systems(self, chain: int, theta: Array, sites: Array, rng: np.random.Generator) -> Array:
        """One chain's linear model (block, node, field, lane), with its gains."""
        grid = self.grid
        systems = np.empty((grid.width // WIDTH, len(grid.lags), FIELDS, WIDTH))
        sent, nodes = (self.told[chain], self.revealed[chain]), (grid.lags, self.carry)
        _fill_systems(self.given, nodes, theta[chain], sites[chain], sent, systems, rng)
        return systems

    @np.errstate(all="ignore")  # fields that are not in use hold anything
    def draw_factors(self, chain: int, systems: Array, rng: np.random.Generator) -> None:
        if self.shocks:
            own = self.factors[chain], self.loadings[chain], self.shocks
            # It is read some fifty times, and in single precision it stays in the cache.
            draw_factors(systems.astype(np.float32), self.carry, *own, self.linked, rng)

    def draw_paths(self, chain: int, systems: Array, rng: np.random.Generator) -> Array:
        """(2, species, node): the fluctuations, and the log levels as the sites count them."""
        work = inputs_of(self.factors[chain], self.loadings[chain], self.shocks)
        draw_all_paths(systems, self.carry, work, self.linked, rng)
        paths = work.transpose(2, 0, 3, 1).reshape(2, self.grid.width, -1)
        return np.ascontiguousarray(paths[:, : self.grid.species])

    def draw_linked(
        self,
        chain: int,
        theta: Array,
        systems: Array,
        prior: linking.LinkPrior,
        tally: linking.Tally,
        rng: np.random.Generator,
    ) -> Array:
        """Draw the paths, sweep over the species, and send new messages. Returns the paths."""
        grid, links = self.grid, self.links[chain]
        paths = self.draw_paths(chain, systems, rng)
        inputs = inputs_of(self.factors[chain], self.loadings[chain], self.shocks)
        own = linking.own_shocks(systems, grid.spans, inputs, paths[0], links)
        state = paths[0], paths[1], links, own
        linking.sweep(systems, (self.carry, grid.spans), inputs, state, prior, tally, rng)
        strengths = np.abs(links) / self.ratios
        self.usual[chain] = usual = messages.usual_shares(strengths)[self.columns]
        self.revealed[chain] = messages.draw_shares(usual, rng) * step_variance(theta[chain])
        revealed = self.revealed[chain][grid.groups[:, : grid.species].T]
        revealed = revealed.repeat(np.diff(grid.offsets), axis=1)
        given = paths[0], links, strengths, own, revealed, grid.spans
        self.told[chain] = messages.draw_messages(*given, rng)
        return paths
