"""The evidence for each link and each decoy, as posterior log odds, from the sweeps' sums."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._arrays import Array
from ...likelihoods.community import links
from .community import CommunityChains

_SURE = 0.999  # a probability beyond which draws cannot tell links apart
_LEAST_INFORMATION = 0.2  # of that which there would be if the paths were known


def _log_factor(mean: Array, variance: Array, sds: Array) -> Array:
    """The Savage–Dickey ratio of a link with this normal posterior (Dickey 1971)."""
    return (mean**2 / variance + np.log(variance / sds**2)) / 2


@np.errstate(all="ignore")
def log_odds(batches: Sequence[CommunityChains]) -> tuple[Array, Array]:
    """Of the links (target, source), and of the decoys (copy, target, source); NaN if not free.

    No decoy is ever part of the model. Its odds are those that it would have if it alone were
    added. The scatter of its score between draws is the information that the unknown paths take
    away (Louis 1982).
    """
    prior = batches[0].prior
    real, decoys, tries, prior_odds = (
        np.sum([getattr(batch, name).sum(axis=0) for batch in batches], axis=0)
        for name in ("real", "decoys", "tries", "log_odds")
    )
    sweeps, sds = sum(batch.sweeps * len(batch.shares) for batch in batches), prior.link_sds
    chance, first, second = np.moveaxis(real, -1, 0)
    mean, counted = first / chance, special.logit(np.minimum(chance / sweeps, _SURE))
    beyond = prior_odds / sweeps + _log_factor(mean, second / chance - mean**2, sds)
    found = np.where(chance / sweeps > _SURE, np.fmax(counted, beyond), counted)

    score, square, information = np.moveaxis(decoys, -1, 0) / tries[:, None, None]
    information = np.maximum(information - (square - score**2), _LEAST_INFORMATION * information)
    variance = 1 / (np.maximum(information, 0) + sds**-2)
    fakes = prior_odds / sweeps + _log_factor(score * variance, variance, sds)
    free = prior.rules == links.FREE
    return np.where(free, found, np.nan), np.where(free, fakes, np.nan)
