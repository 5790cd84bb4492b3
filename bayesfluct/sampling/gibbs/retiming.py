"""Change the τ of species that follow the factors closely, and the factors with them.

Such species pin the path that the factors add up to, and given the factors that pins their τ. So
one of them is picked as the *anchor*, and the factors are replaced by those that give it the same
path under its new τ. The species that are like it change their τ in proportion.
"""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.lanes import WIDTH
from ...likelihoods.community.filtering import TAU
from ...likelihoods.community.states import States, step_variance
from . import conditionals
from .chains import Chains
from .state import choose, exchangeable

_STEP = 3.0  # in log τ, times the root of the number of nodes
_LEAST_OWN = 0.01  # a share of a species' variance. It only guides the choice of a step


@jit
def _retimed(factors: Array, lags: Array, anchor: Array, ways: Array, log_taus: Array) -> Any:
    """The new factors (node, factor, lane), and the log ratio of their prior densities.

    `anchor` (shock, lane) has its loadings, and `log_taus` (2, lane) its old τ and its new one. The
    shocks move along `ways` (shock, lane), in which it has a loading of 1. The ratio includes the
    Jacobian.
    """
    lanes.align_stack()
    moved, log_ratios, size, lag = factors.copy(), np.empty(WIDTH), factors.shape[1], -1.0
    rate, new_rate = lanes.exp(-lanes.load(log_taus, 0)), lanes.exp(-lanes.load(log_taus, 1))
    path = total = kept = new_kept = scale = new_scale = log_stretch = lanes.full(0.0)
    for t in range(len(lags)):
        if lags[t] != lag:
            lag = lags[t]
            kept, new_kept = lanes.exp(-rate * lag), lanes.exp(-new_rate * lag)
            scale = lanes.sqrt(lanes.expm1(-2.0 * rate * lag) / lanes.expm1(-2.0 * rate))
            new_scale = lanes.sqrt(
                lanes.expm1(-2.0 * new_rate * lag) / lanes.expm1(-2.0 * new_rate)
            )
            log_stretch = lanes.log(scale / new_scale)
        shock = lanes.full(0.0)
        for k in range(len(anchor)):
            shock += lanes.load(anchor, k) * lanes.load(factors, t * size + k)
        change = ((kept - new_kept) * path + scale * shock) / new_scale - shock
        path, total = kept * path + scale * shock, total + log_stretch
        for k in range(len(anchor)):
            old, step = lanes.load(factors, t * size + k), change * lanes.load(ways, k)
            lanes.store(moved, t * size + k, old + step)
            total -= step * (old + 0.5 * step)
    lanes.store(log_ratios, 0, total)
    return moved, log_ratios


def _plan(loadings: Array, own: Array, scales: Array, rng: np.random.Generator) -> tuple[Any, ...]:
    """An anchor; its loadings; the way of the shocks that disturbs the others least; and how far
    each group follows. `own` has their variances in a step, which the move keeps."""
    squares, left = (loadings**2).sum(axis=1), own + _LEAST_OWN * scales**2
    anchor = (2 * np.log(squares / left) + rng.gumbel(size=len(own))).argmax()
    direction = loadings[anchor]
    way = np.linalg.solve(loadings.T / left @ loadings + np.eye(len(direction)), direction)
    way /= way @ direction
    follows = np.clip((loadings @ way) * (loadings @ direction) / (squares + own), -1, 1)
    follows[anchor] = 1
    return anchor, direction, way, follows


def retime(chains: Chains, states: States, scales: Array) -> None:
    """A Metropolis step, which also renews the log-likelihoods. `scales` has each group's.

    Every group keeps the variance of its own step. A chain's first lane holds its present point.
    """
    state, rng, target, count = chains.state, chains.rng, chains.target, len(chains.rngs)
    loadings = states.loadings[:, states.columns, : states.shocks]
    plans = (_plan(loadings[c], step_variance(state.theta[c]), scales, rng) for c in range(count))
    anchors, directions, ways, follows = (
        states.in_lanes(np.array(x)) for x in zip(*plans, strict=True)
    )
    lengths = state.in_lanes(rng.lognormal(0, 0.5, count)) * _STEP / math.sqrt(len(states.carry))
    steps, first = (
        exchangeable(state, np.zeros(WIDTH), 1.0, lengths, rng),
        np.arange(count) * state.tries,
    )
    steps[first], present = 0, state.in_lanes(state.theta)
    x, log_jacobian = target.coordinates.from_theta(present)
    x[:, TAU] += follows * steps
    theta, new_jacobian = target.coordinates.to_theta(x)
    theta[..., first] = present[..., first]
    log_taus = np.array([own[anchors, TAU, np.arange(WIDTH)] for own in (present, theta)])
    given = states.given
    factors, log_ratios = _retimed(given.factors, states.grid.lags, directions, ways, log_taus)
    states.given = given._replace(factors=factors)
    loglik = target(theta, chains.groups)
    log_prior = conditionals.log_prior(chains.prior, state, state.owners, chains.groups, theta)
    log_ratios += (loglik + log_prior + new_jacobian - log_jacobian).sum(axis=0)
    log_ratios -= state.in_lanes(log_ratios[first])
    log_ratios[first] = -np.inf
    _, moved, taken = choose(state, log_ratios[None], rng)
    first[moved] = taken
    state.theta[:], state.loglik[:] = theta[..., first].transpose(2, 0, 1), loglik[:, first].T
    states.factors[:] = factors[..., first].transpose(2, 0, 1)
    states.given = given._replace(factors=factors.take(first[state.owners], axis=2))
