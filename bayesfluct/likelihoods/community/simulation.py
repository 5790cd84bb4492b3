"""Simulate a community's fluctuations on a grid."""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ...kernels.compiling import jit
from .filtering import ENR, TAU

_HUGE = 200.0  # a logarithm that cannot overflow


@jit
def fluctuations(
    nodes: tuple[Array, Array, Array],
    groups: Array,
    theta: Array,
    shared: tuple[Array, Array],
    starts: Array,
    rng: Any,
) -> Array:
    """(node, species): the log fluctuations of one draw.

    `nodes` has a grid's lags, spans and offsets, and `shared` the loadings on shocks and the links.
    Each community begins at its `starts` (community, species) or, if that is empty, at random.
    """
    (lags, spans, offsets), (shocks, links) = nodes, shared
    found, factors = np.zeros((len(lags), len(shocks))), np.empty((len(lags), shocks.shape[1]))
    for t in range(len(lags)):
        for k in range(shocks.shape[1]):
            factors[t, k] = rng.standard_normal()
    targets, sources = np.nonzero(links)
    kept, own, scale = np.empty(len(shocks)), np.empty(len(shocks)), np.empty(len(shocks))
    for c in range(len(groups)):
        for t in range(offsets[c], offsets[c + 1]):
            first = t == offsets[c]
            for i in range(len(shocks)):
                g = groups[c, i]
                if g < 0:
                    continue
                if first or lags[t] != lags[t - 1]:
                    rate = math.exp(-theta[g, TAU])
                    kept[i], lost = math.exp(-rate * lags[t]), -math.expm1(-2.0 * rate * lags[t])
                    own[i] = math.sqrt(math.log1p(math.exp(-theta[g, ENR])) * lost)
                    scale[i] = math.sqrt(-lost / math.expm1(-2.0 * rate))
                u = own[i] * rng.standard_normal()
                for k in range(shocks.shape[1]):
                    u += scale[i] * shocks[i, k] * factors[t, k]
                if not first:
                    u += kept[i] * found[t - 1, i]
                found[t, i] = starts[c, i] if first and starts.size else min(max(u, -_HUGE), _HUGE)
            for k in range(len(targets) if spans[t] > 0.0 else 0):
                i = targets[k]
                if groups[c, i] >= 0:
                    found[t, i] += spans[t] * links[i, sources[k]] * found[t - 1, sources[k]]
    return found
