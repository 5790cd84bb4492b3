"""One species' filter, given the factors and what its links tell it.

With neither, it is `state_space.filtering` for the Gompertz. It also finds each value's *site*: the
normal measurement that would have moved the belief as the value did (Minka 2001). A measured value
is its own site. Given the sites, the whole community is linear and normal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.lanes import WIDTH, Lanes, laned
from ..components.layout import Layout
from ..components.responses import FIELDS, respond
from ..state_space.measurement import Update, measure
from ..state_space.rows import (
    CONSTANT,
    LAG,
    LOG_WILD,
    NOISE_SHARE,
    START,
    START_VARIANCE,
    STATED_NOISE,
    WILD_SHARE,
)

ENR, TAU, NOISE, DRIFT = range(4)
"""The log parameters' places; those of the formula's terms follow. ENR and the noise are those of
the species' own shocks and errors."""
OFF = -300.0
"""The log of a noise or drift that is fixed at zero."""
PUSH, HINT, HINT_PRECISION = range(3)
"""What links tell a species at a node: how far its sources moved it, and a normal measurement of
its fluctuation, from how it moved its targets."""
SITE_VALUE, SITE_VARIANCE, SITE_OUTLIER = range(3)
"""The site, less the series' `START` and the covariates' effect; and the chance of an outlier."""
UNSEEN = 1e30
"""The variance of a measurement that was not made."""
_TINY = 1e-24  # a variance


class Given(NamedTuple):
    """All that the filter takes but the groups' parameters. Lanes are on the last axis."""

    offsets: Array
    """(group + 1,): each group's rows."""
    rows: Array
    layout: Layout
    """Of the formula's terms."""
    node: Array
    """(row,), as is the next."""
    column: Array
    spans: Array
    """(node,)"""
    factors: Array
    """(node, factor, lane): the shocks, and then the errors."""
    loadings: Array
    """(column, factor, lane)"""
    shocks: int
    """How many of the factors are shocks."""
    messages: Array
    """(row, PUSH/HINT/HINT_PRECISION, lane), or empty without links."""
    revealed: Array
    """(group, lane): the part of one step's own variance that is within the `PUSH`."""


class Observed(NamedTuple):
    """As `measurement.Update`, for a value that may be an outlier."""

    exponent: Lanes
    factor: Lanes
    first: Lanes
    second: Lanes
    sound: Lanes
    """The probability that it is none."""
    trust: Lanes
    """Outliers come singly, so the next value's prior chance of being one has this, squared."""
    regular: Update


@laned
def observe(rows: Array, i: int, mean: Lanes, variance: Lanes, trust: Lanes) -> Observed:
    update, share = measure(rows, i, mean, variance), rows[i, WILD_SHARE]
    outlier = lanes.full(share) if share > 0.5 else share * trust * trust
    top = lanes.maximum(update.exponent, rows[i, LOG_WILD] if share > 0.0 else -1e300)
    lesser = lanes.exp(-lanes.absolute(update.exponent - rows[i, LOG_WILD]))
    regular = (1.0 - outlier) * update.factor * lanes.if_below(update.exponent, top, lesser, 1.0)
    mass = regular + outlier * lanes.if_below(update.exponent, top, 1.0, lesser)
    sound = regular / mass
    first = sound * update.first
    second = sound * update.second + (1.0 - sound) * first * update.first
    trust = lanes.full(1.0) if share > 0.5 else sound
    return Observed(top + rows[i, CONSTANT], mass, first, second, sound, trust, update)


@laned
def _loaded(given: Given, i: int, first: int, end: int) -> Lanes:
    total, size = lanes.full(0.0), given.loadings.shape[1]
    for k in range(first, end):
        loading = lanes.load(given.loadings, given.column[i] * size + k)
        total += loading * lanes.load(given.factors, given.node[i] * size + k)
    return total


@laned
def _log_likelihood(
    given: Given,
    theta: Array,
    slot: int,
    group: int,
    sites: Array,
    scratch: Array,
    responses: Array,
) -> Lanes:
    rows, zero, one = given.rows, lanes.full(0.0), lanes.full(1.0)
    stationary = lanes.log(1.0 + lanes.exp(-lanes.load(theta, slot + ENR)))
    rate = lanes.exp(-lanes.load(theta, slot + TAU))
    noise = lanes.exp(2.0 * lanes.load(theta, slot + NOISE)) + _TINY
    drift = lanes.exp(2.0 * lanes.load(theta, slot + DRIFT))
    per_step, revealed = -1.0 / lanes.expm1(-2.0 * rate), lanes.load(given.revealed, group)
    total = u = level = uu = ul = ll = kept = shock = scale = zero
    trust, earlier_lag, start = one, -1.0, 0.0
    for i in range(given.offsets[group], given.offsets[group + 1]):
        lag = rows[i, LAG]
        if lag != earlier_lag:
            lost = -lanes.expm1(-rate * min(lag, 1e30))
            kept, shock = 1.0 - lost, stationary * lost * (2.0 - lost)
            scale, earlier_lag = lanes.sqrt(lost * (2.0 - lost) * per_step), lag
        u = kept * u + scale * _loaded(given, i, 0, given.shocks)
        uu, ul = kept * kept * uu + shock, kept * ul
        if lag == math.inf:
            level, ll, trust = zero, lanes.full(rows[i, START_VARIANCE]), one
            start = rows[i, START]
        else:
            ll += drift * lag
        moved, both = respond(given.layout, theta, slot, rows, i, responses), one
        if given.messages.size:
            u += lanes.load(given.messages, 3 * i + PUSH)
            uu -= revealed * min(given.spans[given.node[i]], 1.0)
            precision = lanes.load(given.messages, 3 * i + HINT_PRECISION)
            if lanes.any_above(precision, 0.0):
                gap, left = lanes.load(given.messages, 3 * i + HINT) - u, 1.0 / (1 + precision * uu)
                precision *= left
                u, level = u + uu * precision * gap, level + ul * precision * gap
                uu, ul, ll = uu * left, ul * left, ll - ul * ul * precision
                total, both = total - 0.5 * precision * gap * gap, lanes.sqrt(left)
        if rows[i, WILD_SHARE] < 1.0:
            known, spread = start + moved, lanes.maximum(uu + 2.0 * ul + ll, 0.0)
            mean = u + level + _loaded(given, i, given.shocks, given.loadings.shape[1])
            error = noise * rows[i, NOISE_SHARE] + rows[i, STATED_NOISE]
            seen = observe(rows, i, known + mean, spread + error, trust)
            with_u, with_level = uu + ul, ul + ll
            u, level = u + with_u * seen.first, level + with_level * seen.first
            uu = lanes.maximum(uu + with_u * with_u * seen.second, _TINY)
            ll = lanes.maximum(ll + with_level * with_level * seen.second, _TINY)
            ul += with_u * with_level * seen.second
            total, both, trust = total + seen.exponent, both * seen.factor, seen.trust
            if sites.size:
                whole = 1.0 / lanes.maximum(-seen.regular.second, 1e-12)
                lanes.store(scratch, SITE_VALUE, mean + seen.regular.first * whole)
                lanes.store(scratch, SITE_VARIANCE, lanes.maximum(whole - spread, error))
                lanes.store(scratch, SITE_OUTLIER, 1.0 - seen.sound)
                for chain in range(len(sites)):
                    for field in range(3):
                        sites[chain, i, field] = scratch[field, chain * (WIDTH // len(sites))]
        total += lanes.log(both)
    return total


@jit
def log_likelihoods(given: Given, theta: Array, groups: Array, sites: Array) -> Array:
    """(block, lane), at `theta` (block, parameter, lane) of `groups` (block,).

    If `sites` (chain, row, field) has room, it is filled from each chain's first lane, at the rows
    that were sampled.
    """
    lanes.align_stack()
    totals, scratch = np.empty((len(groups), WIDTH)), np.empty((3, WIDTH))
    responses = np.empty((len(given.layout.terms), FIELDS, WIDTH))
    for block in range(len(groups)):
        slot = block * theta.shape[1]
        total = _log_likelihood(given, theta, slot, groups[block], sites, scratch, responses)
        lanes.store(totals, block, total)
    return totals
