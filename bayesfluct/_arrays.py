"""Array types and small array helpers that every layer uses."""

import secrets
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import require_share, require_whole

Array: TypeAlias = NDArray[Any]


def offsets_of(sizes: ArrayLike) -> Array:
    """Where each run starts in a packed array, and last where the final run ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def runs(starts: Array, sizes: Array) -> Array:
    """The indices ``start, ..., start + size - 1`` of every run, end to end."""
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes)


def run_sums(values: Array, offsets: Array) -> Array:
    """Sum each run along the first axis. Empty runs give zero."""
    filled = offsets[1:] > offsets[:-1]
    sums = np.zeros((len(filled), *values.shape[1:]))
    if filled.any():
        sums[filled] = np.add.reduceat(values, offsets[:-1][filled], axis=0)
    return sums


def run_medians(values: Array, offsets: Array) -> Array:
    """The median of each run, leaving out NaN. Runs with nothing else give NaN."""
    owner = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    ordered = np.append(values[np.lexsort((values, owner))], np.nan)
    sizes = np.bincount(owner[~np.isnan(values)], minlength=len(offsets) - 1)
    middle = np.where(sizes > 0, offsets[:-1] + np.array([sizes - 1, sizes]) // 2, -1)
    return ordered[middle].mean(axis=0)


def significant(values: ArrayLike, bits: int = 32) -> Array:
    """Round to about nine digits, so that lags equal but for rounding error become equal."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissa, bits)), exponent - bits)


def bands(draws: Array, interval: float, axis: int = 0) -> dict[str, Array]:
    """The median and the equal-tailed interval of the draws."""
    require_share("interval", interval)
    tail = (1 - interval) / 2
    median, lower, upper = np.quantile(draws, [0.5, tail, 1 - tail], axis=axis)
    return {"median": median, "lower": lower, "upper": upper}


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be stored and used again."""
    if seed is None:
        return secrets.randbits(31)
    require_whole("seed", seed, least=0)
    return int(seed)


def stream(seed: int, purpose: str, *index: int) -> np.random.Generator:
    """A generator that depends on its arguments alone, never on which thread asks first."""
    key = (int.from_bytes(purpose.encode()), *index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
