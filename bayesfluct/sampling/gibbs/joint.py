"""Metropolis moves of the hyperparameters, in which `transport` carries the groups along."""

from functools import partial

import numpy as np
from scipy import linalg

from ..._arrays import Array
from ...kernels.lanes import WIDTH
from ...model.hierarchy import SHAPE, Hierarchy, Hyperparameters, scale_density
from .state import State, choose, exchangeable, in_blocks
from .target import Target
from .transport import approximate, transform

_NUDGE = 1e-3  # for differences
_ACCEPTANCE = 0.45  # the share of moves in which a chain takes one of its proposals
_FREEDOM = 8.0  # of the Student's t that stands for the hyperparameters' posterior
_COMMON, _DEVIATIONS = 0, 1
_STEEPEST = 1e6  # a score. A larger one comes from a cliff, and would ruin the whitening


class JointMoves:
    """The *common* hyperparameters are all but the deviations. They move as one vector y, which
    holds the typical values in the likelihood's `Coordinates`, the traits' effects, and the logs
    of the scales. A grouping's deviations keep their ratio to its sd.
    """

    def __init__(self, prior: Hierarchy, target: Target) -> None:
        self.prior, self.target, self.groups = prior, target, np.arange(len(target))
        self.common = np.r_[prior.typical, prior.effects]
        self.deviations = np.flatnonzero(prior.scale_of >= 0)
        self.columns = np.flatnonzero(prior.scale_of[prior.entries[0]] >= 0)
        """Those of the groupings, in the prior's `entries`."""
        self.log_steps = np.zeros(2)

    def _vector(self, given: Hyperparameters) -> tuple[Array, Array]:
        """y (entry, lane), and its log prior density (lane,)."""
        x, log_jacobian = self.target.coordinates.from_theta(
            given.coefficients[None, self.prior.typical]
        )
        y = np.concatenate([x[0], given.coefficients[self.prior.effects], np.log(given.scales)])
        return y, self._log_prior(given) + log_jacobian[0]

    def _from_vector(self, y: Array, before: Hyperparameters) -> tuple[Hyperparameters, Array]:
        """The hyperparameters at y, and its log prior density."""
        prior, coefficients = self.prior, before.coefficients.copy()
        scales = np.exp(y[len(self.common) :])
        typical, log_jacobian = self.target.coordinates.to_theta(y[None, : prior.size])
        coefficients[self.common] = np.concatenate([typical[0], y[prior.size : len(self.common)]])
        coefficients[self.deviations] *= (scales / before.scales)[prior.scale_of[self.deviations]]
        after = Hyperparameters(coefficients, scales)
        return after, self._log_prior(after) + log_jacobian[0]

    def _log_prior(self, given: Hyperparameters) -> Array:
        prior, common = self.prior, self.common
        scores = (given.coefficients[common] - prior.centre[common, None]) / prior.sd[common, None]
        scales = scale_density(np.log(given.scales), *prior.scale_prior.T[..., None])[0]
        return scales.sum(axis=0) - (scores**2).sum(axis=0) / 2

    def _carried(self, state: State, after: Hyperparameters) -> tuple[Array, Array, Array]:
        """Under `after`: θ (group, parameter, lane); and the log-likelihoods and the groups' terms
        of the log acceptance ratio, both (group, lane)."""
        mapped = partial(
            transform, self.prior, self.normal, self.groups, state.in_lanes(state.precisions)
        )
        z, old = mapped(state.hyperparameters, state.in_lanes(state.theta), True)
        theta, new = mapped(after, z, False)
        loglik = self.target(theta, self.groups)
        return theta, loglik, new + loglik - old - state.in_lanes(state.loglik)

    def move_groups(self, state: State, groups: Array, rng: np.random.Generator) -> None:
        """Propose new z for these groups, which serves where the prior outweighs their data."""
        given = state.in_lanes(state.precisions[:, groups]), state.hyperparameters
        mapped = partial(transform, self.prior, self.normal, groups, *given)
        z, old = mapped(state.in_lanes(state.theta[:, groups]), True)
        moved = rng.standard_normal(z.shape)
        theta, new = mapped(moved, False)
        loglik = self.target(theta, groups)
        state.accept(groups, theta, loglik, new - old + (moved**2 - z**2).sum(axis=1) / 2, rng)

    def _scores(self, state: State) -> Array:
        """(group, entry, lane): the slopes of the groups' terms in y, and then in one deviation of
        each grouping."""
        before = state.hyperparameters
        y = self._vector(before)[0]
        nudged = [
            self._from_vector(y + step, before)[0] for step in _NUDGE * np.eye(len(y))[..., None]
        ]
        for column in self.columns:
            nudged.append(state.hyperparameters)
            nudged[-1].coefficients[np.unique(self.prior.entries[:, column])] += _NUDGE
        scores = np.stack([self._carried(state, after)[2] for after in nudged], axis=1) / _NUDGE
        return np.where(np.abs(scores) < _STEEPEST, scores, 0)

    def adapt(self, draws: Hyperparameters, recent: State) -> None:
        """From `draws` (draw, entry), and from `recent` states, laid out as so many chains.

        With the groups carried, y has a precision that the outer products of their scores estimate.
        In the axes that make both it and y's posterior covariance diagonal, their product says how
        far short of the posterior's width a step must fall.
        """
        count = WIDTH * (1 if len(recent.theta) <= 2 * WIDTH else 2)
        picks = np.arange(count).reshape(WIDTH, -1).T * len(recent.theta) // count
        states = [State(*(values[chains] for values in recent)) for chains in picks]
        for state in states:  # other blocks may have moved since
            state.loglik[:] = self.target(state.in_lanes(state.theta), self.groups).T
        prior, self.normal = self.prior, approximate(self.target, states)
        blocks = (np.ascontiguousarray(in_blocks(values)) for values in draws)
        y = np.hstack([self._vector(block)[0] for block in map(Hyperparameters, *blocks)])
        scores = np.concatenate([*map(self._scores, states)], axis=-1)
        information = (scores @ scores.transpose(0, 2, 1)) / scores.shape[-1]
        self.information = np.einsum("gii->gi", information)[:, len(y) :]
        precision = information.sum(axis=0)[: len(y), : len(y)]
        precision += np.diag(np.r_[prior.sd[self.common] ** -2, prior.scale_prior[:, SHAPE]])
        root = linalg.cholesky(precision + 1e-9 * np.diag(np.diag(precision)))
        ratios, axes = linalg.eigh(root @ np.cov(y) @ root.T)
        self.centre, self.missing = y.mean(axis=1)[:, None], np.maximum(ratios, 1)[:, None]
        self.whiten = axes.T @ root / np.sqrt(self.missing)
        self.colour = linalg.inv(self.whiten)

    def _tune(self, kind: int, accepted: float, rate: float) -> None:
        """A Robbins–Monro step toward the usual acceptance rate (Andrieu & Thoms 2008)."""
        self.log_steps[kind] = min(self.log_steps[kind] + rate * (accepted - _ACCEPTANCE), 2.0)

    def move_hyperparameters(self, state: State, rate: float, rng: np.random.Generator) -> None:
        """Step sizes adapt at the `rate`."""
        self._move_common(state, rate, rng)
        for grouping in range(len(self.columns)):
            self._move_deviations(state, grouping, rate, rng)

    def _move_common(self, state: State, rate: float, rng: np.random.Generator) -> None:
        """Preconditioned Crank–Nicolson proposals (Cotter et al. 2013), about a Student's t.

        Along axes where the groups follow well they are all but independent draws, and along the
        others they are a random walk. The t's scale is drawn given y (Nishihara et al. 2014).
        """
        before = state.hyperparameters
        y, log_prior = self._vector(before)
        z = self.whiten @ (y - self.centre)
        gamma = rng.gamma((_FREEDOM + len(z)) / 2, size=len(state.theta))[state.owners]
        variance = (_FREEDOM + (z**2).sum(axis=0)) / (2 * gamma)
        reach = 4 * np.exp(2 * self.log_steps[_COMMON]) / len(z) * rng.lognormal(0, 0.7)
        renewed = reach / (reach + self.missing)
        moved = exchangeable(state, z, np.sqrt(1 - renewed), np.sqrt(renewed * variance), rng)
        after, new_prior = self._from_vector(self.centre + self.colour @ moved, before)
        theta, loglik, gains = self._carried(state, after)
        reference = np.log((_FREEDOM + (moved**2).sum(axis=0)) / (_FREEDOM + (z**2).sum(axis=0)))
        reference *= (_FREEDOM + len(z)) / 2
        _, chains, lanes = choose(
            state, (gains.sum(axis=0) + new_prior - log_prior + reference)[None], rng
        )
        for chain, lane in zip(chains, lanes, strict=True):
            state.theta[chain], state.loglik[chain] = theta[..., lane], loglik[:, lane]
            state.coefficients[chain], state.scales[chain] = (x[:, lane] for x in after)
        self._tune(_COMMON, len(chains) / len(state.theta), rate)

    def _move_deviations(
        self, state: State, grouping: int, rate: float, rng: np.random.Generator
    ) -> None:
        """A random walk. A grouping's members share no group, so each chooses by itself."""
        entries, after = self.prior.entries[:, self.columns[grouping]], state.hyperparameters
        first = entries.min()
        member, members = entries - first, after.coefficients[first : entries.max() + 1]
        precision = after.scales[self.prior.scale_of[first]] ** -2
        sds = (precision + np.bincount(member, self.information[:, grouping])[:, None]) ** -0.5
        log_ratios = precision * members**2 / 2
        members[:] = exchangeable(
            state, members, 1.0, 2 * np.exp(self.log_steps[_DEVIATIONS]) * sds, rng
        )
        theta, loglik, gains = self._carried(state, after)
        np.add.at(log_ratios, member, gains)
        rows, chains, lanes = choose(state, log_ratios - precision * members**2 / 2, rng)
        state.coefficients[chains, first + rows] = members[rows, lanes]
        taken = np.full((len(members), len(state.theta)), -1)
        taken[rows, chains] = lanes
        groups, chains = np.nonzero(taken[member] >= 0)
        lanes = taken[member[groups], chains]
        state.theta[chains, groups] = theta[groups, :, lanes]
        state.loglik[chains, groups] = loglik[groups, lanes]
        self._tune(_DEVIATIONS, len(rows) / taken.size, rate)
