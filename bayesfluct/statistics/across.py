"""Patterns across the species of a community: scaling laws and the rank-abundance curve."""

import numpy as np

from .._arrays import Array
from ..data.matrix import indicator


def _logs(values: Array, usable: Array) -> Array:
    return np.log(np.where(usable, values, 1.0))


def across_species(per_series: dict[str, Array], community: Array) -> dict[str, Array]:
    """Arrays (replicate, community) from the series' statistics. Each needs three species."""
    adder = indicator(community, int(community.max()) + 1).T
    mean = per_series["mean"]

    def average(values: Array, usable: Array) -> Array:
        counts = usable @ adder
        return (values * usable) @ adder / np.where(counts >= 3, counts, np.nan)

    def deviations(values: Array, usable: Array) -> Array:
        logs = _logs(values, usable)
        return np.nan_to_num(logs - average(logs, usable)[:, community])

    def slope(values: Array) -> Array:
        usable = (values > 0) & (mean > 0)
        x, y = deviations(mean, usable), deviations(values, usable)
        spread = average(x * x, usable)
        return average(x * y, usable) / np.where(spread > 1e-20, spread, np.nan)

    present = mean > 0
    centre = average(_logs(mean, present), present)
    sigma = np.sqrt(average(deviations(mean, present) ** 2, present))
    sigma = np.where(sigma > 1e-10, sigma, np.nan)
    least = np.full(centre.shape, np.inf)
    np.minimum.at(least.T, community, np.where(present, _logs(mean, present), np.inf).T)
    excess = np.where(np.isnan(sigma), np.nan, centre - least)
    # In logs the lognormal is a normal, and the power law an exponential above the rarest species.
    gain = np.log(excess / sigma) + 0.5 - 0.5 * np.log(2 * np.pi)
    return {
        "increment_slope": slope(per_series["mean_increment"]),
        "taylor_exponent": slope(per_series["variance"]),
        "lognormal_mu": centre,
        "lognormal_sigma": sigma,
        "power_law_exponent": 1 + 1 / excess,
        "lognormal_over_power_law": gain * (present @ adder),
    }
