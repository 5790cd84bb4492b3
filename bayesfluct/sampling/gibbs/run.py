"""Start the chains, warm them up, and run them until they converge.

Proposals adapt only at the ends of stretches that grow ever longer, which keeps the chains' limit
the posterior (Chimisov, Łatuszyński & Roberts 2018).
"""

import time
from collections import deque
from collections.abc import Callable, Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, stream
from ..._memory import return_freed_memory
from ..._threads import in_threads, one_blas_thread, standing_threads, stop_if_abandoned
from ...kernels.lanes import WIDTH
from ...model.hierarchy import Hierarchy, Hyperparameters, independent
from ...model.specification import KEPT_DRAWS, Sampling
from ..diagnostics import converged
from .chains import Chains
from .exploration import explore
from .target import Target

MOST_ITERATIONS = 40_000
"""The cap on each chain, warm-up included, unless the draws are given."""
_GROWTH = 1.3  # of the run's length, from one check to the next
_ADRIFT = 1.1  # an R-hat which shows that warm-up was not over
_SHORTEST = 10  # iterations between adaptations
_AT_ONCE = 25  # iterations between looks at the progress


class Trace(NamedTuple):
    theta: Array
    """(chain, draw, group, parameter), in single precision."""
    hyperparameters: Hyperparameters
    """Each (chain, draw, entry)."""


class _Sampler:
    """All the chains of all the blocks, and their evenly thinned draws since warm-up."""

    def __init__(
        self, prior: Hierarchy, blocks: Sequence[Target], guess: Array, sampling: Sampling
    ) -> None:
        self.shape, self.kept = guess.shape, KEPT_DRAWS
        sizes = np.diff([*range(0, sampling.chains, WIDTH), sampling.chains]).tolist()
        self.batches: list[list[Chains]] = [[] for _ in sizes]
        """For each batch of chains that fits in the lanes, its blocks."""
        for b, target in enumerate(blocks):
            start, block_prior = guess[:, target.columns], prior
            if not prior.pooled:
                centre, sd = (x[target.columns] for x in prior.constants)
                block_prior = independent(centre, sd, len(target))
            if len(blocks) > 1:
                target.others = guess[..., None].repeat(WIDTH, axis=-1)
            start = start.mean(axis=0)[None] if target.shared else start
            explored = explore(target, block_prior, start, sampling.seed)
            for k, size in enumerate(sizes):
                rng = stream(sampling.seed, "chains", b, k)
                self.batches[k].append(Chains(block_prior, target, explored, size, rng))
        self.draws: list[tuple[Array, ...]] = []
        self.length, self.total, self.stride = 0, 0, 1
        """Iterations since warm-up, in all, and between draws."""

    def _theta(self, blocks: list[Chains]) -> Array:
        theta = np.empty((len(blocks[0].state.theta), *self.shape))
        for block in blocks:
            theta[..., block.target.columns] = block.state.theta
        return theta

    @np.errstate(all="ignore")  # a proposal that cannot be computed is refused
    def _iterate(self, count: int, rate: float) -> None:
        for _ in range(count):
            stop_if_abandoned()
            for blocks in self.batches:
                for block in blocks:
                    if len(blocks) > 1:
                        block.target.others = block.state.in_lanes(self._theta(blocks))
                        block.evaluate()
                    block.iterate(rate)
            self.length, self.total = self.length + 1, self.total + 1
            if self.length % self.stride == 0:
                now = ((self._theta(x).astype(np.float32), *x[0].state[-2:]) for x in self.batches)
                self.draws.append(tuple(map(np.concatenate, zip(*now, strict=True))))
                if len(self.draws) == 2 * self.kept:
                    self.draws, self.stride = self.draws[1::2], 2 * self.stride

    def advance(self, length: int, rate: float, report: Callable[[int], None]) -> Trace:
        """Run on to that `length`, in another thread since compiled code hears no Ctrl-C."""
        while self.length < length:
            list(
                in_threads(lambda n: self._iterate(n, rate), [min(_AT_ONCE, length - self.length)])
            )
            report(self.total)
        count = min(len(self.draws), self.kept)
        chosen = (self.draws[k] for k in np.arange(count) * len(self.draws) // count)
        theta, *hyperparameters = (np.stack(x, axis=1) for x in zip(*chosen, strict=True))
        return Trace(theta, Hyperparameters(*hyperparameters))

    def adapt(self, trace: Trace) -> bool:
        """Renew the proposals. Returns whether the old ones had let a chain stick."""
        theta = trace.theta.reshape(-1, *self.shape)
        shared = Hyperparameters(*(x.reshape(len(theta), -1) for x in trace.hyperparameters))
        each = [block for blocks in self.batches for block in blocks]
        return any(*in_threads(lambda _: [x.adapt(theta, shared, self.length) for x in each], [0]))

    def forget(self, share: float) -> None:
        """Count that share of the draws as warm-up."""
        dropped = int(share * len(self.draws))
        self.draws, self.length = self.draws[dropped:], self.length - dropped * self.stride
        if not self.draws:
            self.length, self.stride = 0, 1


class _Bar:
    """Progress toward an end that can move away. The share that is shown never falls."""

    def __init__(self, show: Callable[..., None], planned: int) -> None:
        self.show, self.planned, self.done, self.share = show, planned, 0, 0.0
        self.clock, self.paces = time.monotonic(), deque[float](maxlen=_AT_ONCE)

    def __call__(self, done: int) -> None:
        self.planned, now = max(self.planned, int(_GROWTH * done)), time.monotonic()
        self.share += (1 - self.share) * (done - self.done) / (self.planned - self.done)
        self.paces.append((now - self.clock) / (done - self.done))
        self.done, self.clock = done, now
        if len(self.paces) > 2:  # the first stretches may compile
            self.show(self.share, median_low(self.paces) * (self.planned - done))


@one_blas_thread
def run_chains(
    prior: Hierarchy,
    blocks: Sequence[Target],
    guess: Array,
    sampling: Sampling,
    units: Array | float = 1.0,
    progress: Callable[..., None] = lambda *_: None,
) -> tuple[Trace, dict[str, int]]:
    """Sample from `guess` (group, parameter). R-hat is judged on exp(θ) times its `units`.

    Returns the draws; and the lengths of `warmup` and of the `iterations` after it, and whether
    they were `capped`.
    """
    sampler, unit = _Sampler(prior, blocks, guess, sampling), np.broadcast_to(units, prior.size)
    bar, passed = _Bar(progress, sampling.tune + sampling.kept), True
    with standing_threads() as each:
        for target in blocks:
            target.each = each
        ends = np.unique(sampling.tune >> np.arange(sampling.tune.bit_length()))
        for length in np.diff(ends[ends >= _SHORTEST], prepend=0):  # stretches that double
            sampler.adapt(sampler.advance(length, 2 / (length + 10) ** 0.8, bar))
            sampler.forget(1)
        length = sampler.kept = sampling.kept
        while True:
            trace = sampler.advance(length, 0.0, bar)
            if sampling.draws:
                break
            coefficients, scales = trace.hyperparameters
            natural = (x * np.exp(trace.theta[..., k], dtype=float) for k, x in enumerate(unit))
            passed, r_hat = converged([scales, np.exp(coefficients)] * prior.pooled, natural)
            if passed or sampler.total >= MOST_ITERATIONS:
                break
            left = MOST_ITERATIONS - sampler.total
            if (sampler.adapt(trace) or r_hat > _ADRIFT) and left > length:
                sampler.forget(1 / 2)
            length = min(int(_GROWTH * length), sampler.length + left)
            bar.planned = sampler.total + int(_GROWTH * length) - sampler.length
            del trace, natural
    lengths = {"warmup": sampler.total - length, "iterations": length, "capped": int(not passed)}
    sampler.forget(1)
    return_freed_memory()
    return trace, lengths
