"""Two measures of distance from neutrality, on arrays shaped (replicate, species, sample)."""

import numpy as np
from scipy import special

from .._arrays import Array

FEWEST_SAMPLES = 10


def kl_neutrality(x: Array) -> Array:
    """KL divergence of the community's Gaussian from one in which all species are alike.

    NaN where the covariance is singular.
    """
    _, species, samples = x.shape
    mean = x.mean(axis=-1)
    centred = x - mean[..., None]
    covariance = centred @ centred.transpose(0, 2, 1) / samples
    variances = np.einsum("rii->ri", covariance)
    sd = np.sqrt(np.where(variances > 0, variances, np.inf))
    spectrum = np.linalg.eigvalsh(covariance / sd[:, :, None] / sd[:, None, :])
    regular = spectrum[:, 0] > 1e-9
    # The neutral covariance has one eigenvalue along the total, and another in all other
    # directions. Its trace term equals the number of species, and cancels.
    along = covariance.sum(axis=(1, 2)) / species
    across = (variances.sum(axis=1) - along) / (species - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        neutral = np.log(along) + (species - 1) * np.log(across)
        own = np.log(spectrum).sum(axis=1) + np.log(variances).sum(axis=1)
        return np.where(regular, (neutral - own + species * mean.var(axis=1) / across) / 2, np.nan)


def groupings(species: int, most: int, rng: np.random.Generator) -> Array:
    """Random splits of the species in two, as ±1. Too many would make the test cry wolf."""
    signs = rng.choice([-1.0, 1.0], (min(most, int((0.289 * species) ** 3)), species))
    return signs[np.abs(signs.sum(axis=1)) < species]


def breusch_pagan(f: Array) -> Array:
    """p-values for a constant variance of Δf about its regression on f and f², on the last axis."""

    def inner(a: Array, b: Array) -> Array:
        return np.einsum("...t,...t->...", a, b)[..., None]

    def centred(a: Array) -> Array:
        return a - a.mean(axis=-1, keepdims=True)

    first = centred(f[..., 1:])
    first /= np.sqrt(inner(first, first))
    second = centred(first * first)
    second -= first * inner(first, second)
    second /= np.sqrt(inner(second, second))
    change = centred(np.diff(f))
    change -= first * inner(first, change) + second * inner(second, change)
    squares = centred(change * change)
    explained = (inner(first, squares) ** 2 + inner(second, squares) ** 2) / inner(squares, squares)
    return np.exp(-0.5 * squares.shape[-1] * explained[..., 0])


def neutral_covariance_p(x: Array, signs: Array) -> Array:
    """The test of Washburne et al. (2016): under neutrality any split drifts at a constant rate."""
    count, species = signs.shape
    with np.errstate(divide="ignore", invalid="ignore"):
        balance = signs @ (x / x.sum(axis=1, keepdims=True))
        p = np.sort(breusch_pagan(np.arcsin(np.clip(balance, -1, 1))), axis=-1)
    steps = np.arange(count + 1) / count
    distance = np.maximum(steps[1:] - p, p - steps[:-1]).max(axis=-1)
    independent = count * special.expit(3 * np.log(species) - 1 - np.log(count))
    return special.kolmogorov(distance * np.sqrt(independent))
