"""How good a forecast was. Forecasts are draws, shaped (draw, point)."""

import numpy as np

from .._arrays import Array


def spread(draws: Array) -> Array:
    """Half the mean distance between two different draws."""
    n = len(draws)
    return (2 * np.arange(n) - n + 1) @ np.sort(draws, axis=0) / (n * (n - 1))


def crps(draws: Array, observed: Array) -> Array:
    """The continuous ranked probability score, E|X − y| − E|X − X′|/2, for each column."""
    return np.abs(draws - observed).mean(axis=0) - spread(draws)


def covered(draws: Array, observed: Array, interval: float) -> Array:
    """How much of each observation's rank among the draws lies in the central interval.

    That is 0 or 1, except where counts tie at an end of the interval.
    """
    low, high = (draws < observed).sum(axis=0), (draws <= observed).sum(axis=0) + 1
    ends = np.array([1 - interval, 1 + interval]) / 2 * (len(draws) + 1)
    return (np.clip(high, *ends) - np.clip(low, *ends)) / (high - low)
