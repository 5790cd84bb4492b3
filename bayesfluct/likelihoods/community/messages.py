"""Make linked species independent of each other, by drawing one more variable for each link.

A link moves its target by b·u. Add to that a part η of the target's own shock, and call the sum the
link's *message*. Given the messages, a target no longer depends on its sources' paths: it is pushed
by a known amount, and has less variance left. A source sees each message as a noisy measurement of
its path. So every species' path can be integrated out at once, and the posterior is unchanged.

The variance that the messages *reveal* must not depend on the parameters that are then updated. It
is therefore drawn too, as a log-normal share of the target's own variance in one step.
"""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ...kernels.compiling import jit
from .filtering import HINT, HINT_PRECISION, PUSH

_SHARE_SD, _MOST_SHARE, _MOST_USUAL = 0.7, 0.9, 0.4


def usual_shares(strengths: Array) -> Array:
    """(target,), from the links' sizes in standard units. Less would pin the sources' paths, and
    more the target's variance. It is 0 where there are no links."""
    return np.minimum(strengths.sum(axis=1), _MOST_USUAL)


def draw_shares(usual: Array, rng: np.random.Generator) -> Array:
    shares = np.full(usual.shape, np.inf)
    while (again := shares >= _MOST_SHARE).any():
        shares[again] = usual[again] * rng.lognormal(0, _SHARE_SD, again.sum())
    return shares


def log_share_density(shares: Array, usual: Array) -> Array:
    """Up to a constant, that of the revealed variance, when it is these `shares` of the whole."""
    scores = np.log((shares + 1e-300) / (usual + 1e-300)) / _SHARE_SD
    return np.where(shares < _MOST_SHARE, -(scores**2) / 2, -np.inf)


@jit
def draw_messages(
    paths: Array,
    links: Array,
    strengths: Array,
    own: Array,
    revealed: Array,
    spans: Array,
    rng: Any,
) -> Array:
    """(species, node, PUSH/HINT/HINT_PRECISION), given the paths and their `own_shocks`.

    `revealed` (species, node) is each target's variance to reveal in one whole step. Its links
    divide that by their `strengths`.
    """
    count, nodes = paths.shape
    messages, sources, parts = (
        np.zeros((count, nodes, 3)),
        np.empty(count, np.int64),
        np.empty(count),
    )
    for i in range(count):
        size, whole = 0, 0.0
        for j in range(count):
            if links[i, j] != 0.0:
                sources[size], size, whole = j, size + 1, whole + strengths[i, j]
        for t in range(1, nodes if size else 0):
            if own[1, i, t] > 0.0:
                shown = revealed[i, t] * min(spans[t], 1.0)
                rest = 1.0 / own[1, i, t] - shown
                excess = math.sqrt(max(rest, 0.0)) * rng.standard_normal() - own[0, i, t]
                for k in range(size):
                    variance = shown * strengths[i, sources[k]] / whole
                    parts[k] = math.sqrt(variance) * rng.standard_normal()
                    excess += parts[k]
                for k in range(size):
                    j = sources[k]
                    slope, variance = links[i, j] * spans[t], shown * strengths[i, j] / whole
                    message = slope * paths[j, t - 1] + parts[k] - variance * own[1, i, t] * excess
                    messages[i, t, PUSH] += message
                    messages[j, t - 1, HINT] += slope * message / variance
                    messages[j, t - 1, HINT_PRECISION] += slope * slope / variance
    for i in range(count):
        for t in range(nodes):
            if messages[i, t, HINT_PRECISION] > 0.0:
                messages[i, t, HINT] /= messages[i, t, HINT_PRECISION]
    return messages
