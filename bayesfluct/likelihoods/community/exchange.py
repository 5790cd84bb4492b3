"""Hand some or all of what one kind of factor explains to the other kind.

Shocks add up to a path, which errors could mimic; and an error can be undone by the next shock. For
species of one τ the likelihood is the same if the loadings of one kind gain a mixture of those of
the other, whose factors make up for it. It is nearly so for the rest, so a joint step gets far.
"""

import math

import numpy as np
from scipy import linalg

from ..._arrays import Array
from ...kernels.compiling import jit
from .factors import regress_on_factors
from .states import States


@jit
def _converted(factors: Array, lags: Array, tau: float, to_errors: bool) -> Array:
    """Shocks as the errors that equal their path, or errors as the shocks with that path."""
    out, lag, kept, scale = np.empty(factors.shape), -1.0, 0.0, 0.0
    for t in range(len(lags)):
        if lags[t] != lag:
            lag = lags[t]
            kept = math.exp(-lag / tau)
            scale = math.sqrt(math.expm1(-2.0 * lag / tau) / math.expm1(-2.0 / tau))
        for k in range(factors.shape[1]):
            if to_errors:
                out[t, k] = scale * factors[t, k] + (kept * out[t - 1, k] if t else 0.0)
            else:
                out[t, k] = (factors[t, k] - kept * factors[t - 1, k]) / scale
    return out


def exchange(
    states: States,
    chain: int,
    systems: Array,
    prior_sds: Array,
    tau: float,
    to_errors: bool,
    rng: np.random.Generator,
) -> Array:
    """A Gibbs step in the matrix C, by which loadings gain `given @ C` and the giver's factors lose
    `converted @ Cᵀ`. Returns the `regress_on_factors` of the new factors."""
    count, species = states.shocks, len(prior_sds)
    factors, loadings = states.factors[chain], states.loadings[chain, :species]
    giver, taker = slice(count, 2 * count), slice(0, count)
    if not to_errors:
        giver, taker = taker, giver
    converted = _converted(
        np.ascontiguousarray(factors[:, taker]), states.grid.lags, tau, to_errors
    )
    # The regressors are the shocks, the converted factors, the errors and the data.
    regressors = np.hstack([factors[:, :count], converted, factors[:, count:]])
    shocks = count * (2 - to_errors)
    products = regress_on_factors(systems, states.carry, regressors, shocks, states.linked)[
        :species
    ]
    usual = np.delete(np.eye(3 * count + 1), slice(count, 2 * count), axis=1)
    middle = np.eye(3 * count + 1)[:, count : 2 * count]
    change = usual[:, taker] - middle
    pulls, precisions = change.T @ products, prior_sds[:, taker.start] ** -2
    bends = pulls @ change + precisions[:, None, None] * np.eye(count)
    slopes = pulls @ (np.c_[loadings, np.ones(species)] @ usual.T)[..., None]
    slopes = slopes[..., 0] + precisions[:, None] * loadings[:, taker]

    given = loadings[:, giver]
    pairs = (given[:, :, None] * given[:, None]).reshape(species, -1)
    precision = (pairs.T @ bends.reshape(species, -1)).reshape((count,) * 4).transpose(0, 2, 1, 3)
    precision[np.arange(count), :, np.arange(count)] += converted.T @ converted
    linear = factors[:, giver].T @ converted - given.T @ slopes
    mixture = draw_normal(precision.reshape(count**2, -1), linear.ravel(), rng).reshape(count, -1)
    loadings[:, taker] += given @ mixture
    factors[:, giver] -= converted @ mixture.T
    usual[:, giver] -= middle @ mixture.T
    return usual.T @ products @ usual


def _log_evidence(products: Array, prior_sds: Array) -> float:
    """The log-likelihood of the factors with the loadings integrated out, up to a constant."""
    size = prior_sds.shape[1]
    precision = products[:, :size, :size] * prior_sds[:, None] * prior_sds[..., None] + np.eye(size)
    linear = products[:, :size, size:] * prior_sds[..., None]
    squares = (linear * np.linalg.solve(precision, linear)).sum()
    return (squares - np.linalg.slogdet(precision)[1].sum()) / 2


def swap(
    states: States,
    chain: int,
    systems: Array,
    products: Array,
    prior_sds: Array,
    tau: float,
    rng: np.random.Generator,
) -> Array | None:
    """A Metropolis step in which the two kinds change places, with their loadings' sds.

    A kind whose sd has fallen near zero can gain no loadings by `exchange`. Here the factors of one
    kind are converted to give the same path as the other kind, and scaled to keep their prior
    density; the rest go over as they are. The loadings are integrated out, and must be drawn next.

    `products` are the `regress_on_factors` of the present factors. Returns those of the new ones,
    or None if the step is refused.
    """
    count, lags, factors = states.shocks, states.grid.lags, states.factors[chain]
    shocks, errors = map(np.ascontiguousarray, np.split(factors, 2, axis=1))
    to_errors = rng.random() < 0.5
    converted = _converted(giver := shocks if to_errors else errors, lags, tau, to_errors)
    stretch = np.linalg.norm(giver) / np.linalg.norm(converted)
    new = np.hstack([errors, stretch * converted] if to_errors else [stretch * converted, shocks])
    log_scales = np.log(np.expm1(-2 * lags / tau) / np.expm1(-2 / tau)).sum() / 2
    log_jacobian = giver.size * np.log(stretch) + count * (log_scales if to_errors else -log_scales)
    after = regress_on_factors(systems, states.carry, new, count, states.linked)[: len(products)]
    log_ratio = _log_evidence(after, prior_sds[:, ::-1]) - _log_evidence(products, prior_sds)
    if not log_ratio + log_jacobian > -rng.standard_exponential():
        return None
    factors[:] = new
    return after


def draw_normal(precision: Array, linear: Array, rng: np.random.Generator) -> Array:
    """From the normal with this precision, and the mean precision⁻¹ × linear."""
    root = np.linalg.cholesky(precision + 1e-10 * np.diag(np.diag(precision)))
    noise = root @ rng.standard_normal(len(linear))
    return linalg.cho_solve((root, True), linear + noise, check_finite=False)
