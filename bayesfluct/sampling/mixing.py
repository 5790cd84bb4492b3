"""Bulk ESS and rank-normalised R-hat (Vehtari et al. 2021), for many variables at once.

They equal ArviZ's, which take one variable at a time and would be a fifth of a default fit's time.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from .._threads import in_threads

_AT_ONCE = 100_000  # draws


class Convergence(NamedTuple):
    ess: Array
    r_hat: Array


def _halves(chains: Array) -> Array:
    half = chains.shape[2] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)


def _normal_scores(chains: Array) -> Array:
    """Those of each variable's ranks. Equal draws share their mean rank."""
    flat = chains.reshape(len(chains), -1)
    size = flat.shape[1]
    order = (np.argsort(flat, axis=1) + size * np.arange(len(flat))[:, None]).ravel()
    first = np.diff(flat.ravel()[order], prepend=np.nan) != 0
    first[::size] = True
    starts = np.flatnonzero(first)
    ties = np.diff(starts, append=flat.size)
    table = special.ndtri((np.arange(2 * size) / 2 + 1 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(flat.size)
    scores[order] = table[2 * (starts % size) + ties - 1].repeat(ties)
    return scores.reshape(chains.shape)


def _r_hat(halves: Array, scores: Array) -> Array:
    """The larger of those for the draws and for their distance from the median."""
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    bulk, tail = (
        own.mean(axis=2).var(axis=1, ddof=1) / own.var(axis=2, ddof=1).mean(axis=1)
        for own in (scores, folded)
    )
    return np.sqrt(np.where(tail > bulk, tail, bulk) + 1 - 1 / halves.shape[2])


def _ess(scores: Array) -> Array:
    """Autocorrelations are summed in pairs while those are positive, and may not rise again."""
    count, chains, length = scores.shape
    means = scores.mean(axis=2)
    spectrum = np.fft.rfft(scores - means[..., None], 2 * length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariances = np.fft.irfft(power)[:, :length] / length
    within, whole = covariances[:, :1], covariances[:, :1] + means.var(axis=1, ddof=1)[:, None]
    correlations = 1 - (within * length / (length - 1) - covariances) / whole
    correlations[:, 0], most = 1, max((length - 1) // 2, 1)
    even = correlations[:, : 2 * most : 2]
    pairs = even + correlations[:, 1 : 2 * most : 2]
    end, each = (np.c_[pairs[:, :-1], np.zeros(count)] <= 0).argmax(axis=1), np.arange(count)
    summed = (np.minimum.accumulate(pairs, axis=1) * (np.arange(most) < end[:, None])).sum(axis=1)
    last = even[each, end] * (np.maximum(pairs, even)[each, end] >= 0)
    total = chains * length
    ess = total / np.maximum(2 * summed - 1 + last, 1 / np.log10(total))
    return np.where(np.ptp(scores, axis=(1, 2)) > 0, ess, total)


def convergence(draws: Array) -> Convergence:
    """Of draws shaped (chain, draw, variable). For R-hat, a lone chain counts as two."""

    def both(part: Array) -> tuple[Array, Array]:
        chains = part.transpose(2, 0, 1)
        halves = np.ascontiguousarray(_halves(chains))
        with np.errstate(invalid="ignore", divide="ignore"):  # draws that are all the same
            ess = _ess(scores := _normal_scores(halves))
            if chains.shape[1] == 1:
                halves = _halves(_halves(chains[..., : chains.shape[2] // 2 * 2]))
                scores = _normal_scores(halves)
            return ess, _r_hat(halves, scores)

    size = max(1, _AT_ONCE // draws[..., 0].size)
    parts = np.split(draws, range(size, draws.shape[2], size), axis=2)
    ess, r_hat = zip(*in_threads(both, parts, "Judging convergence"), strict=True)
    return Convergence(np.concatenate(ess), np.concatenate(r_hat))
