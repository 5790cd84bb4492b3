"""The block of a community's factors, loadings and links, which takes turns with the groups."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Array
from ...kernels.lanes import WIDTH
from ...likelihoods.community import factors, links
from ...likelihoods.community.exchange import draw_normal, exchange, swap
from ...likelihoods.community.filtering import DRIFT, NOISE, OFF, TAU
from ...likelihoods.community.linear import KEPT, SCALE, VALUE, whiten_all
from ...likelihoods.community.states import States, step_variance
from ...model.community import LOADINGS_SD, CommunityPrior
from .chains import Chains, joined_theta
from .retiming import retime

COPIES = 20
"""Of each source, as decoys. A lone link can be selected at a false discovery rate of 1/COPIES."""
_COPIES_IN_A_SWEEP = 2
_LEAST_ROTATION = 0.15  # of a series' length, either way
_BEFORE_LINKS = 20  # iterations, in which the factors take what is theirs
_HEAD_START = 5.0
_BETWEEN_SWAPS = 3  # iterations
_LEAST_RECOVERY = 0.02  # in a step


def decoy_shifts(prior: CommunityPrior, rng: np.random.Generator) -> Array:
    """(copy, community, source): the nodes by which each decoy is rotated."""
    sizes = np.diff(prior.grid.offsets)[:, None]
    shape = COPIES * prior.linked, len(sizes), prior.grid.species
    return np.ceil(rng.uniform(_LEAST_ROTATION, 1 - _LEAST_ROTATION, shape) * (sizes - 1)).astype(
        int
    )


class _GivenTheRest(NamedTuple):
    """Stands in a `Target` for the term of the species' filters."""

    states: States
    places: Array
    """Those of the sampler's parameters among the filter's."""
    fixed: Array
    """Where among the sampler's a noise or drift that is fixed must be put in."""

    @property
    def offsets(self) -> Array:
        return self.states.offsets

    def columns(self, names: Sequence[str]) -> Array:
        return np.arange(len(names))

    def padded(self, theta: Array, axis: int) -> Array:
        return np.insert(theta, self.fixed, OFF, axis) if len(self.fixed) else theta

    def lane_values(self, theta: Array, groups: Array) -> Array:
        return self.states.log_likelihoods(self.padded(theta, 1), groups)


class CommunityChains:
    """It makes the `blocks` of the groups' parameters see their likelihood given this one."""

    def __init__(self, prior: CommunityPrior, blocks: Sequence[Chains], shifts: Array) -> None:
        self.prior, self.blocks, self.shifts = prior, blocks, shifts
        self.chains = chains = blocks[0]
        """The block that has ENR and τ."""
        count, names, species = len(chains.rngs), chains.target.names, prior.grid.species
        self.states = States(
            prior.grid, prior.rows, prior.layout, count, prior.shocks, prior.errors, prior.ratios
        )
        off = [place for place, name in ((NOISE, "noise"), (DRIFT, "drift")) if name not in names]
        places = np.delete(np.arange(len(names) + len(off)), off)
        self.term = _GivenTheRest(self.states, places, places.searchsorted(off))
        for block in blocks:
            block.target = replace(block.target, terms=[self.term, *block.target.terms[1:]])  # type: ignore[list-item]
            block.confined = True
        self.kinds = np.repeat([0, 1], [prior.shocks, prior.errors])
        """For each factor, whether it is an error."""
        self.sds = chains.rng.lognormal(np.log(LOADINGS_SD / 2), 0.5, (count, 2))
        """Of the loadings of each kind. Chains differ in which kind has the first pick."""
        self.sds[::2, 1] /= _HEAD_START
        self.sds[1::2, 0] /= _HEAD_START if prior.errors else 1
        self.shares = chains.rng.beta(1, species, count)
        for chain, rng in enumerate(chains.rngs):
            self.states.loadings[chain, :species] = rng.normal(0, self._prior_sds(chain))
        self.iterations = 0
        self.start_counting()
        self._hand_over()

    def _hand_over(self, retiming: bool = False) -> None:
        """Renew the blocks' log-likelihoods, once this one has moved."""
        chains, states = self.chains, self.states
        states.publish()
        if len(self.blocks) > 1:
            chains.target.others = chains.state.in_lanes(joined_theta(self.blocks))
        if retiming:
            retime(chains, states, self.prior.scales[states.columns])
        else:
            chains.evaluate()
        for block in self.blocks[1:]:
            block.state.loglik[:] = chains.state.loglik

    def start_counting(self) -> None:
        count, size = len(self.shares), len(self.prior.rules)
        self.real = np.zeros((count, size, size, 3))
        self.decoys = np.zeros((count, len(self.shifts), size, size, 3))
        self.tries, self.log_odds = np.zeros((count, len(self.shifts))), np.zeros(count)
        """How often each copy was tried, and the sum of the links' prior log odds."""
        self.sweeps = 0

    def restart(self, leaders: Array) -> None:
        """Put each chain where its leader is."""
        states = self.states
        hidden = states.factors, states.loadings, states.links, states.told, states.revealed
        groups = (values for block in self.blocks for values in block.state)
        for values in (*groups, *hidden, states.usual, self.sds, self.shares):
            values[:] = values[leaders]
        self._hand_over()

    def _prior_sds(self, chain: int) -> Array:
        return np.outer(self.prior.scales, self.sds[chain, self.kinds])

    def present(self) -> list[Array]:
        """For each chain: the loadings; their sds and the links' share; and the links present."""
        found = np.empty(len(self.shares), object)
        for chain, matrix in enumerate(self.states.links):
            found[chain] = (at := np.flatnonzero(matrix)), matrix.ravel()[at].astype(np.float32)
        loadings = self.states.loadings[:, : self.prior.grid.species].astype(np.float32)
        return [loadings, np.c_[self.sds, self.shares], found]

    def iterate(self) -> None:
        chains, states = self.chains, self.states
        theta = self.term.padded(joined_theta(self.blocks), 2)
        coefficients = self.prior.layout.coefficients
        sites = states.sites(theta, chains.target.each)
        if trading := self.prior.shocks and len(coefficients):
            place = coefficients[self.iterations % len(coefficients)]
            responses = states.unit_responses(theta, place)

        @np.errstate(all="ignore")
        def work(chain: int) -> None:
            rng = chains.rngs[chain]
            systems = states.systems(chain, theta, sites, rng)
            if self.prior.shocks:
                states.draw_factors(chain, systems, rng)
                self._draw_loadings(chain, theta[chain], systems, rng)
            if trading:
                self._trade(chain, theta[chain], place, responses[chain], systems, rng)
            if self.prior.linked and self.iterations >= _BEFORE_LINKS:
                self._draw_links(chain, theta, systems, rng)

        list(chains.target.each(work, range(len(theta))))
        self.sweeps += self.iterations >= _BEFORE_LINKS
        self.iterations += 1
        self._hand_over(bool(self.prior.shocks) and chains.state.tries > 1)

    def _draw_loadings(
        self, chain: int, theta: Array, systems: Array, rng: np.random.Generator
    ) -> None:
        """Their sds move with the loadings, and then against the factors (Yu & Meng 2011)."""
        states, species, sds = self.states, self.prior.grid.species, self.sds[chain]
        scores, loadings = states.factors[chain], states.loadings[chain, :species]
        if self.prior.errors:  # at the τ of a species that follows the factors closely
            closeness = self.prior.scales[states.columns] ** 2 / step_variance(theta)
            prior_sds = self._prior_sds(chain)
            for to_errors in (True, False):
                tau = np.exp(theta[(np.log(closeness) + rng.gumbel(size=len(theta))).argmax(), TAU])
                products = exchange(states, chain, systems, prior_sds, tau, to_errors, rng)
            if self.iterations % _BETWEEN_SWAPS == 0:
                tau = np.exp(np.average(theta[:, TAU], weights=closeness))
                swapped = swap(states, chain, systems, products, prior_sds, tau, rng)
                if swapped is not None:
                    products, sds[:] = swapped, sds[::-1].copy()
        else:
            given = systems, states.carry, scores, states.shocks, states.linked
            products = factors.regress_on_factors(*given)[:species]
        factors.draw_loadings(products, self._prior_sds(chain), loadings, rng)
        for kind, own in enumerate(
            (slice(0, states.shocks), slice(states.shocks, len(self.kinds)))
        ):
            if not (count := loadings[:, own].size):
                continue
            rest = np.c_[loadings * (self.kinds != kind), np.ones(species)]
            unit = loadings[:, own] / sds[kind]
            pulls = np.einsum("sk,skj->sj", unit, products[:, own])
            precision = (pulls[:, own] * unit).sum() + LOADINGS_SD**-2
            signed = rng.normal(-(pulls * rest).sum() / precision, precision**-0.5)
            loadings[:, own], sds[kind] = unit * signed, abs(signed)

            squares = ((loadings[:, own] / self.prior.scales[:, None]) ** 2).sum()
            new = np.sqrt(squares / rng.chisquare(count - 1))
            if (new**2 - sds[kind] ** 2) / (2 * LOADINGS_SD**2) < rng.standard_exponential():
                sds[kind] = new
            stretch = np.sqrt(rng.chisquare(scores[:, own].size - 1) / (scores[:, own] ** 2).sum())
            change = (stretch**-2 - 1) * sds[kind] ** 2 / (2 * LOADINGS_SD**2)
            if change < rng.standard_exponential():
                scores[:, own] *= stretch
                loadings[:, own] /= stretch
                sds[kind] /= stretch
            factors.remix(scores, loadings, self._prior_sds(chain), own.start, own.stop, rng)

    def _draw_links(
        self, chain: int, theta: Array, systems: Array, rng: np.random.Generator
    ) -> None:
        prior, log_odds = self.prior, special.logit(self.shares[chain])
        first = _COPIES_IN_A_SWEEP * (self.iterations + chain)
        free = prior.rules == links.FREE
        copies = (first + np.arange(_COPIES_IN_A_SWEEP * free.any())) % len(self.shifts)
        sums = self.real[chain], self.decoys[chain]
        tally = links.Tally(*sums, copies, self.shifts, prior.grid.offsets)
        given = links.LinkPrior(prior.rules, prior.link_sds, log_odds)
        self.states.draw_linked(chain, theta, systems, given, tally, rng)
        self.tries[chain, copies] += 1
        self.log_odds[chain] += log_odds
        present = np.count_nonzero(self.states.links[chain][free])
        self.shares[chain] = rng.beta(1 + present, len(free) + free.sum() - present)

    def _trade(
        self,
        chain: int,
        theta: Array,
        place: int,
        responses: Array,
        systems: Array,
        rng: np.random.Generator,
    ) -> None:
        """Move the coefficients at `place` along the loadings, and take that out of the factors.

        The data can hardly tell the two apart, so each would hold the other in place. This is a
        Gibbs step in one direction for each factor, in which the typical effect moves too.
        `responses` are the chain's `States.unit_responses`.
        """
        column = self.term.places.searchsorted(place)
        [block] = (own for own in self.blocks if column in own.target.columns)
        column, state, hierarchy = column - block.target.columns[0], block.state, block.prior
        states, grid, tau = self.states, self.prior.grid, np.exp(theta[:, TAU])
        design, shocks = grid.design, states.shocks
        scores, loadings = states.factors[chain], states.loadings[chain]
        # The arrays are (block of species, node, lane).
        response, gain = np.zeros((2, len(systems), len(grid.lags), WIDTH))
        cells = grid.column // WIDTH, grid.node, grid.column % WIDTH
        response[cells] = responses
        gains = 1 / np.maximum(-np.expm1(-1 / tau), _LEAST_RECOVERY)
        gain[cells] = gains[design.group_of_point]
        pushes = response - systems[:, :, KEPT] * np.roll(response, 1, axis=1)
        pushes *= gain * states.carry[:, None] / np.maximum(systems[:, :, SCALE], 1e-9)
        members = np.bincount(grid.node)
        courses = np.array([x.sum(axis=(0, 2)) / members for x in (pushes, response)])[self.kinds]
        moves = loadings[states.columns] * np.where(self.kinds, 1, gains[:, None])

        size, blocks = len(self.kinds), loadings.reshape(len(systems), 1, WIDTH, -1)
        work, as_shock = np.zeros((size + 1, *response.shape[:2], 2, WIDTH)), response * gain
        for k, kind in enumerate(self.kinds):
            work[k, :, :, 1] = (response if kind else as_shock) * blocks[..., k]
            work[k, :, :, kind] -= courses[k, :, None] * blocks[..., k]
        work[size] = factors.inputs_of(scores, loadings, shocks)
        for k in range(size + 1):
            whiten_all(systems, states.carry, work[k], k == size, states.linked)
        products = (flat := work.reshape(size + 1, -1)) @ flat.T
        precision = products[:size, :size] + np.diag((courses**2).sum(axis=1))
        linear = np.einsum("kt,tk->k", courses, scores) - products[:size, size]

        typical, spread = hierarchy.typical[column], state.scales[chain, column]
        gaps = theta[:, place] - state.coefficients[chain, typical]
        weights, shift = np.full(len(gaps), spread**-2), np.zeros(size)
        if hierarchy.pooled:
            freedom = hierarchy.freedom
            weights *= rng.chisquare(freedom + 1, len(gaps)) / (freedom + (gaps / spread) ** 2)
            shift, sd = np.median(moves, axis=0), hierarchy.sd[typical]
            precision += np.outer(shift, shift) / sd**2
            linear -= (
                shift * (state.coefficients[chain, typical] - hierarchy.centre[typical]) / sd**2
            )
        precision += (moves - shift).T * weights @ (moves - shift)
        linear -= (moves - shift).T @ (weights * gaps)
        amounts = draw_normal(precision + 1e-9 * np.eye(size), linear, rng)

        scores -= courses.T * amounts
        state.theta[chain, :, column] += (change := moves @ amounts)
        state.coefficients[chain, typical] += shift @ amounts
        systems[cells[0], cells[1], VALUE, cells[2]] -= (
            response[cells] * change[design.group_of_point]
        )
