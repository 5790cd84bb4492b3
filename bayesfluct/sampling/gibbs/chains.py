"""Up to `WIDTH` chains of one block of parameters, which share the filter's lanes."""

from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import Array, offsets_of
from ...kernels.lanes import WIDTH
from ...model.hierarchy import Hierarchy, Hyperparameters
from . import conditionals, mixtures
from .exploration import Explored
from .joint import JointMoves
from .mixtures import Mixtures
from .state import State, exchangeable, in_blocks
from .target import Target
from .transport import slopes_and_curvature

_MOST_EFFORT = 6  # sets of proposals for one group in an iteration
_HELP = 24  # the most further sets, for a group that has failed a check of convergence
_USUAL_WAIT = 8  # offers. A group that waits longer for one that it takes gets more sets
_WALKS = 0.15  # random-walk steps for each set
_MOST_WALKS = 3  # in an iteration, for a group that another block confines
_BETWEEN_STATES = 10  # iterations, for the states that the joint moves adapt to
_STUCK = 100  # a mean wait that no sound proposal causes
_PIECE = 32  # groups whose proposals a thread fits at a time


def _start(prior: Hierarchy, draws: Array, chains: int, rng: np.random.Generator) -> State:
    """Chains that start apart, from the groups' `draws` (group, draw, parameter) without pooling.

    Each chain's typical values lie as far from the middle as a single group's draws do.
    """
    count, _, size = draws.shape
    coefficients, scales = np.tile(prior.centre, (chains, 1)), np.tile(prior.sd, (chains, 1))
    logs = rng.gumbel(size=(chains, *draws.shape[:2]))
    if prior.pooled:
        low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=(0, 1))
        sd = (high - low) / 2 + 1e-3
        scales = rng.lognormal(-0.5, 0.5, (chains, len(prior.scale_prior)))
        scales[:, :size] *= sd
        coefficients[:, prior.typical] = typical = rng.normal(middle, sd, (chains, size))
        for own, centre, spread in zip(logs, typical, scales[:, :size], strict=True):
            own -= 2 * np.log1p(((draws - centre) / spread) ** 2 / 3).sum(axis=-1)
    theta = draws[np.arange(count), logs.argmax(axis=-1)]
    return State(theta, np.empty((chains, count)), np.ones(theta.shape), coefficients, scales)


class Chains:
    def __init__(
        self,
        prior: Hierarchy,
        target: Target,
        explored: Explored,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.prior, self.target, self.rng, self.rngs = prior, target, rng, rng.spawn(count)
        self.groups, self.state = np.arange(len(target)), _start(prior, explored.theta, count, rng)
        self.proposals = self.unpooled = explored.proposals
        self.effort, self.refreshes = np.ones(len(target), np.int64), np.zeros(len(target))
        """For each group in an iteration: its sets of proposals, and the chance of a new z."""
        self.walks, self.walk_factors = _WALKS * self.effort, self.proposals.factors
        """For each group: its random-walk steps in an iteration, and their shapes."""
        self.confined = False
        """Whether another block holds the groups much closer than their draws scatter."""
        self.joint: JointMoves | None = None
        self.joint_moves = 1.0
        """How many an iteration has, on average."""
        self.recent: deque[State] = deque(maxlen=2 * WIDTH // count + 1)
        self._start_counting()
        self.evaluate()

    def _start_counting(self) -> None:
        state, self.iterations = self.state, 0
        self.waits = np.zeros((*state.loglik.shape, 2))
        self.jumps = np.zeros((2, state.coefficients.shape[1] + state.scales.shape[1]))
        """Each hyperparameter's summed squared steps: by Gibbs sweeps, and by joint moves."""

    def evaluate(self) -> None:
        """Compute the present log-likelihoods, which are stale once another block has moved."""
        state = self.state
        found = self.target(state.in_lanes(state.theta), self.groups)
        state.loglik[:] = found[:, :: state.tries].T[: len(state.theta)]

    def _hyperparameters(self) -> Array:
        return np.concatenate([self.state.coefficients, np.log(self.state.scales)], axis=1)

    def _some(self, chances: Array) -> Array:
        return self.groups[self.rng.random(len(self.groups)) < chances]

    def iterate(self, rate: float) -> None:
        """One iteration of every chain. Step sizes adapt at the `rate`: 0 after warm-up."""
        state, path = self.state, [self._hyperparameters()]
        self._gibbs_sweeps()
        path.append(self._hyperparameters())
        if self.joint:
            if len(groups := self._some(self.refreshes)):
                self.joint.move_groups(state, groups, self.rng)
            for _ in range(int(self.joint_moves + self.rng.random())):
                self.joint.move_hyperparameters(state, rate, self.rng)
        self.jumps += (np.diff([*path, self._hyperparameters()], axis=0) ** 2).sum(axis=1)
        if self.prior.pooled and self.iterations % _BETWEEN_STATES == 0:
            self.recent.append(State(*map(np.copy, state)))
        for done in range(int(np.ceil(self.walks.max()))):  # last, as they leave λ out of date
            if len(groups := self._some(self.walks - done)):
                self._random_walk(groups)
        self.iterations += 1

    def _gibbs_sweeps(self) -> None:
        """A sweep for each of a chain's lanes. Proposals ignore the state, so are made first."""
        state, target, groups = self.state, self.target, self.groups.repeat(self.effort)
        x = mixtures.draw(self.proposals, groups, self.rng)
        theta, log_jacobian = target.coordinates.to_theta(x)
        present, present_jacobian = target.coordinates.from_theta(state.in_lanes(state.theta))
        offers = conditionals.Offers(
            offsets_of(self.effort),
            theta,
            target(theta, groups),
            mixtures.log_density(self.proposals, groups, x) - log_jacobian,
            mixtures.log_density(self.proposals, self.groups, present) - present_jacobian,
        )

        def sweep(chain: int) -> None:
            lanes = chain * state.tries + np.arange(state.tries)
            own = self.waits[chain], self.rngs[chain]
            conditionals.sweep(self.prior, state, chain, lanes, offers, *own)

        list((target.each if len(self.groups) > _PIECE else map)(sweep, range(len(state.theta))))

    def _random_walk(self, groups: Array) -> None:
        """Local steps, of widely varying length, for places that the proposals miss."""
        state, coordinates, rng = self.state, self.target.coordinates, self.rng
        present, fitted = state.in_lanes(state.theta[:, groups]), self.proposals
        factors = self.walk_factors[groups, mixtures.resample(fitted.weights[groups], 1, rng)[:, 0]]
        lengths = rng.lognormal(0, 0.7, (len(groups), 1, 1)) * 1.8 / np.sqrt(self.prior.size)
        x, log_jacobian = coordinates.from_theta(present)
        steps = factors @ exchangeable(state, np.zeros(x.shape), 1.0, lengths, rng)
        theta, log_ratios = coordinates.to_theta(x + steps)
        log_prior = partial(conditionals.log_prior, self.prior, state, state.owners, groups)
        log_ratios += log_prior(theta) - log_prior(present) - log_jacobian
        state.accept(groups, theta, self.target(theta, groups), log_ratios, rng)

    @np.errstate(all="ignore")
    def _fit(self, draws: Array, ess: Array, rng: np.random.Generator) -> Mixtures:
        """Proposals for `draws` (draw, group, parameter), which are worth `ess` (group,)."""
        theta = in_blocks(draws[..., self.target.columns]).swapaxes(0, 1).astype(float, order="C")
        x = self.target.coordinates.from_theta(theta.reshape(-1, *theta.shape[2:]))[0]
        return mixtures.fit_with_tails(x.reshape(theta.shape), ess, self.prior.heavy_tails, rng)

    @np.errstate(all="ignore")
    def adapt(
        self, theta: Array, hyperparameters: Hyperparameters, span: int, stragglers: Array | bool
    ) -> bool:
        """Fit the proposals to draws (draw, ...) that `span` so many iterations.

        Effort goes to the groups that waited longest for a proposal that they took. The groups that
        are `stragglers` share half as many more sets as there are groups. Joint moves are made as
        often as they outdo the Gibbs sweeps. Returns whether a chain was stuck.
        """
        offers = self.iterations * self.state.tries * self.effort
        waits = self.waits[..., 1].mean(axis=0) / offers
        ess = np.clip(span * WIDTH * self.effort / (2 * waits), len(theta) / WIDTH, len(theta))
        parts = np.split(self.groups, self.groups[_PIECE::_PIECE])
        fitted = self.target.each(
            lambda piece: self._fit(theta[:, piece[0]], ess[piece[0]], piece[1]),
            [*zip(parts, self.rng.spawn(len(parts)), strict=True)],
        )
        self.proposals = mixtures.blend((0.88, mixtures.join(fitted)), (0.12, self.unpooled))
        relative = waits / max(_USUAL_WAIT, np.median(waits))
        self.effort = np.clip(relative.round(), 1, _MOST_EFFORT).astype(np.int64)
        if (count := int(np.sum(stragglers))) and not self.target.shared:
            self.effort += stragglers * min(len(waits) // (2 * count), _HELP)
        self.walks, self.walk_factors = np.minimum(_WALKS * self.effort, 1), self.proposals.factors
        if self.confined:
            self._walk_instead(waits, stragglers)
        if self.joint:
            gain = (self.jumps[1] / self.jumps[0]).max() / self.joint_moves
            self.joint_moves = np.clip(np.nan_to_num(gain, nan=1), 0.3, 1) ** 2
        if self.prior.pooled:
            self.joint = self.joint or JointMoves(self.prior, self.target)
            self.joint.adapt(
                hyperparameters, State(*map(np.concatenate, zip(*self.recent, strict=True)))
            )
            self.refreshes = (1.5 * waits / _USUAL_WAIT - 0.5) * (not self.confined)
        self._start_counting()
        return not self.confined and bool((waits > np.maximum(_STUCK, offers / _STUCK)).any())

    def _walk_instead(self, waits: Array, stragglers: Array | bool) -> None:
        """Groups that seldom take a proposal get random-walk steps, no longer than the curvature of
        their likelihood allows."""
        state, coordinates, factors = self.state, self.target.coordinates, self.proposals.factors
        _, curvature = slopes_and_curvature(
            lambda x, groups: self.target(coordinates.to_theta(x)[0], groups),
            [coordinates.from_theta(state.in_lanes(state.theta))[0]],
        )
        inner = factors.swapaxes(2, 3) @ curvature[:, None] @ factors + np.eye(self.prior.size)
        values, vectors = np.linalg.eigh(np.nan_to_num(inner))
        self.walk_factors = factors @ vectors / np.sqrt(np.maximum(values, 1))[..., None, :]
        self.walks = np.clip(waits / _USUAL_WAIT - 0.5, _WALKS, _MOST_WALKS)
        self.effort = np.minimum(self.effort, np.where(stragglers, 2, 1))


def joined_theta(blocks: Sequence[Chains]) -> Array:
    """(chain, group, parameter), from all the blocks of the same chains."""
    first = blocks[0]
    theta = np.empty((len(first.rngs), len(first.target.rows), len(first.target.names)))
    for block in blocks:
        theta[..., block.target.columns] = block.state.theta
    return theta
