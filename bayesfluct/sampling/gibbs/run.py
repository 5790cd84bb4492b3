"""Start the chains, warm them up, and run them until they converge.

Proposals adapt only at the ends of stretches that grow ever longer, which keeps the chains' limit
the posterior (Chimisov, Łatuszyński & Roberts 2018).
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, stream
from ..._progress import OpenEnded
from ..._threads import in_threads, one_blas_thread, standing_threads, stop_if_abandoned
from ...kernels.lanes import WIDTH
from ...model.community import CommunityPrior
from ...model.hierarchy import Hierarchy, Hyperparameters, independent
from ...model.specification import KEPT_DRAWS, Sampling
from ..diagnostics import judge
from .chains import Chains, joined_theta
from .community import CommunityChains, decoy_shifts
from .exploration import central, explore
from .target import Target

MOST_ITERATIONS = 40_000
"""The cap on each chain, warm-up included, unless the draws are given."""
_MOST_JOINT, _PATIENCE = 12_000, 5000
"""The cap for a community, whose iterations cost more; and that while its chains are `_ADRIFT`,
which then means that they hold different factors or links."""
_MOST_WORK, _LEAST_CAP = 400_000_000, 2000  # iterations times blocks times rows; and iterations
_GROWTH = 1.3  # of the run's length, from one check to the next
_ADRIFT = 1.1  # an R-hat which shows that warm-up was not over
_SPOILT = 1.03  # a straggler's R-hat at which new draws cost less than diluting the old
_SHORTEST = 10  # iterations between adaptations
_AT_ONCE = 25  # iterations between looks at the progress


class Trace(NamedTuple):
    theta: Array
    """(chain, draw, group, parameter), in single precision."""
    hyperparameters: Hyperparameters
    """Each (chain, draw, entry)."""
    extras: list[Array]
    """Those of `CommunityChains.present`, if there is such a block."""


Judged = Callable[[Trace], tuple[Iterable[Array], Iterable[Array]]]
"""From a trace to the arguments of `judge`."""


class Run(NamedTuple):
    trace: Trace
    lengths: dict[str, int]
    """Of the `warmup` and of the `iterations` after it, and whether they were `capped`."""
    communities: list[CommunityChains]


class Incomputable(FloatingPointError):
    """No start was found for some groups. Its argument (group,) says which."""


class _Sampler:
    """All the chains of all the blocks, and their evenly thinned draws since warm-up."""

    def __init__(
        self,
        prior: Hierarchy,
        blocks: Sequence[Target],
        guess: Array,
        sampling: Sampling,
        community: CommunityPrior | None = None,
    ) -> None:
        self.shape = guess.shape
        sizes = np.diff([*range(0, sampling.chains, WIDTH), sampling.chains]).tolist()
        self.batches: list[list[Chains]] = [[] for _ in sizes]
        """For each batch of chains that fits in the lanes, its blocks."""
        self.places: list[tuple[Array, Array]] = []
        """For each block, the positions of its coefficients and scales among the prior's."""
        self.hyperparameters = Hyperparameters(
            prior.centre, prior.scale_prior[:, 0] if prior.pooled else prior.sd
        )
        guess = guess.copy()
        for b, target in enumerate(blocks):
            start, places = guess[:, target.columns], [target.columns, target.columns]
            if prior.pooled:
                block_prior, *places = prior.part(target.columns)
            else:
                centre, sd = (x[target.columns] for x in prior.constants)
                block_prior = independent(centre, sd, len(target))
            self.places.append((places[0], places[1]))
            if len(blocks) > 1:
                target.others = guess[..., None].repeat(WIDTH, axis=-1)
            start = start.mean(axis=0)[None] if target.shared else start
            explored = explore(target, block_prior, start, sampling.seed)
            if (lost := ~np.isfinite(explored.theta).all(axis=(1, 2))).any():
                raise Incomputable(np.broadcast_to(lost, len(guess)))
            if blocks[0].shared == blocks[-1].shared:  # the later blocks start from a better guess
                guess[:, target.columns] = central(explored.theta)
            for k, size in enumerate(sizes):
                rng = stream(sampling.seed, "chains", b, k)
                self.batches[k].append(Chains(block_prior, target, explored, size, rng))
        self.communities: list[CommunityChains] = []
        """For each batch, if species are fitted together."""
        if community:
            shifts = decoy_shifts(community, stream(sampling.seed, "decoys"))
            self.communities = [CommunityChains(community, own, shifts) for own in self.batches]
        self.draws: list[Array] = []
        """The arrays of a `Trace`."""
        self.length, self.total, self.forgotten = 0, 0, 0
        """Iterations since warm-up, and in all; and the draws that now count as warm-up."""

    def _hyperparameters(self, blocks: list[Chains]) -> list[Array]:
        coefficients, scales = (
            np.empty((len(blocks[0].rngs), len(x))) for x in self.hyperparameters
        )
        for block, (own, own_scales) in zip(blocks, self.places, strict=True):
            coefficients[:, own], scales[:, own_scales] = block.state[-2:]
        return [coefficients, scales]

    def _present(self) -> list[Array]:
        """The chains' entries (chain, ...) for a `Trace`."""
        now = (
            (joined_theta(x).astype(np.float32), *self._hyperparameters(x)) for x in self.batches
        )
        extras = (block.present() for block in self.communities)
        return [*map(np.concatenate, chain(zip(*now, strict=True), zip(*extras, strict=True)))]

    @np.errstate(all="ignore")  # a proposal that cannot be computed is refused
    def _iterate(self, end: int, rate: float) -> None:
        kept = self.draws[0].shape[1]
        for _ in range(min(_AT_ONCE, end - self.length)):
            stop_if_abandoned()
            for community in self.communities:
                community.iterate()
            for blocks in self.batches:
                for block, last in zip(blocks, [blocks[-1], *blocks], strict=False):
                    if len(blocks) > 1:
                        block.target.others = block.state.in_lanes(joined_theta(blocks))
                        if self.length and block.target.shared == last.target.shared:
                            block.state.loglik[:] = last.state.loglik
                        else:
                            block.evaluate()
                    block.iterate(rate)
            draw = self.length * kept // end
            self.length, self.total = self.length + 1, self.total + 1
            if self.length * kept // end > draw:
                for draws, now in zip(self.draws, self._present(), strict=True):
                    draws[:, draw] = now

    def advance(self, end: int, kept: int, rate: float, report: Callable[[int], None]) -> Trace:
        """Run on to the length `end`, in another thread since compiled code hears no Ctrl-C.

        The `kept` draws span that whole length. Earlier ones are thinned in place to make room.
        """
        if not self.length:
            self.draws = [x[:, None].repeat(kept, axis=1) for x in self._present()]
        for k in range(earlier := self.length * kept // end):
            for draws in self.draws:
                draws[:, k] = draws[:, self.forgotten + k * (kept - self.forgotten) // earlier]
        self.forgotten = 0
        while self.length < end:
            list(in_threads(lambda _: self._iterate(end, rate), [0]))
            report(self.total)
        return Trace(self.draws[0], Hyperparameters(*self.draws[1:3]), self.draws[3:])

    def adapt(self, trace: Trace, stragglers: Array | bool = False) -> bool:
        """Renew the proposals; see `Chains.adapt`. Returns whether a chain had stuck."""
        theta = trace.theta.reshape(-1, *self.shape)
        coefficients, scales = (x.reshape(len(theta), -1) for x in trace.hyperparameters)

        def work(blocks: list[Chains]) -> Iterator[bool]:
            for block, places in zip(blocks, self.places, strict=True):
                if len(blocks) > 1:
                    block.target.others = block.state.in_lanes(joined_theta(blocks))
                own = Hyperparameters(coefficients[:, places[0]], scales[:, places[1]])
                yield block.adapt(theta, own, self.length, stragglers)

        return any(*in_threads(lambda _: [*chain(*map(work, self.batches))], [0]))

    def restart(self, leaders: Array) -> bool:
        """Within each batch of a community's chains. Returns whether any chain moved."""
        moved = False
        for k, community in enumerate(self.communities):
            own = leaders[k * WIDTH : (k + 1) * WIDTH] - k * WIDTH
            own = np.where((own >= 0) & (own < len(own)), own, stay := np.arange(len(own)))
            community.restart(own)
            moved |= bool((own != stay).any())
        return moved

    def forget(self, share: float) -> None:
        """Count that share of the draws as warm-up."""
        self.forgotten = int(share * self.draws[0].shape[1])
        self.length -= int(share * self.length)
        for community in self.communities:
            community.start_counting()


def _cap(blocks: Sequence[Target]) -> int:
    """Lower where a group's parameters come in blocks, each of which filters the whole table."""
    if len(blocks) == 1 or blocks[0].shared != blocks[-1].shared:
        return MOST_ITERATIONS
    affordable = max(_MOST_WORK // (len(blocks) * int(blocks[0].rows.sum())), _LEAST_CAP)
    return min(MOST_ITERATIONS // len(blocks), affordable)


def judged_as_sampled(prior: Hierarchy, units: Array) -> Judged:
    """The hyperparameters, and exp(θ) times its `units`."""

    def judged(trace: Trace) -> tuple[Iterable[Array], Iterable[Array]]:
        coefficients, scales = trace.hyperparameters
        natural = (x * np.exp(trace.theta[..., k], dtype=float) for k, x in enumerate(units))
        return [scales, np.exp(coefficients)] * prior.pooled, natural

    return judged


@one_blas_thread
def run_chains(
    prior: Hierarchy,
    blocks: Sequence[Target],
    guess: Array,
    sampling: Sampling,
    judged: Judged | None = None,
    progress: Callable[..., None] = lambda *_: None,
    community: CommunityPrior | None = None,
    leaders: Callable[[Trace], Array] | None = None,
) -> Run:
    """Sample from `guess` (group, parameter), until what is `judged` has converged.

    A `community` comes with `laggards.leaders`.
    """
    sampler = _Sampler(prior, blocks, guess, sampling, community)
    judged = judged or judged_as_sampled(prior, np.ones(prior.size))
    bar, passed = OpenEnded(progress, sampling.tune + sampling.kept, _GROWTH), True
    with standing_threads() as each:
        for block in chain(*sampler.batches):
            block.target.each = each
        ends = np.unique(sampling.tune >> np.arange(sampling.tune.bit_length()))
        for length in np.diff(ends[ends >= _SHORTEST], prepend=0):  # stretches that double
            rate = 2 / (length + 10) ** 0.8
            sampler.adapt(trace := sampler.advance(length, min(length, KEPT_DRAWS), rate, bar))
            if leaders and sampler.total > sampling.tune / 3:
                sampler.restart(leaders(trace))
            sampler.forget(1)
        length, helped = sampling.kept, np.zeros(len(guess), bool)
        while True:
            trace = sampler.advance(length, sampling.kept, 0.0, bar)
            if sampling.draws:
                break
            passed, r_hat, stragglers = judge(*judged(trace))
            cap = _cap(blocks)
            if community:
                cap = min(cap, _PATIENCE if r_hat > _ADRIFT else _MOST_JOINT)
            if passed or (left := cap - sampler.total) <= 0:
                break
            spoilt, helped = r_hat > _SPOILT and np.any(stragglers & ~helped), helped | stragglers
            if leaders and r_hat > _ADRIFT and left > length:
                spoilt |= np.bool_(sampler.restart(leaders(trace)))
            if (sampler.adapt(trace, helped) or spoilt or r_hat > _ADRIFT) and left > length:
                sampler.forget(1 if spoilt else 1 / 2)
            length = min(int(_GROWTH * length), sampler.length + left)
            bar.planned = sampler.total + int(_GROWTH * length) - sampler.length
            del trace
    lengths = {"warmup": sampler.total - length, "iterations": length, "capped": int(not passed)}
    return Run(trace, lengths, sampler.communities)
