"""Whether a group moves as much in the first half of its samples as in the second.

Each half gets a factor on the size of all true changes. Its posterior is found on a grid, from that
half's terms of the likelihood, at each of a few draws of the parameters. That spares two refits.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Array
from ..likelihoods.base import Likelihood
from ..likelihoods.draws import Draws

_LOG_FACTORS = np.sinh(np.linspace(-2.6, 2.6, 16)) / 4  # closest together near 0
_FINE = np.linspace(_LOG_FACTORS[0], _LOG_FACTORS[-1], 2001)
_PRIOR_SD = 0.7  # of a log factor
_PARAMETER_DRAWS, _FACTOR_DRAWS = 8, 125
DRAWS = _PARAMETER_DRAWS * _FACTOR_DRAWS
_FEWEST_STEPS = 8  # in each half


def _scaled(draws: Draws) -> Draws:
    """One draw, repeated with its changes scaled by about each of the factors."""
    factors = np.exp(_LOG_FACTORS)[:, None]
    values = {name: x.repeat(len(factors), axis=0) for name, x in draws.values.items()}
    if "enr" in values:
        variance = np.clip(factors**2 * np.log1p(1 / values["enr"]), 1e-100, 200)
        values["enr"] = 1 / np.expm1(variance)
    sizes = "drift", "scale", "momentum", "course", "arm_course"
    values |= {name: values[name] * factors for name in sizes if name in values}
    return replace(draws, values=values)


def half_factors(
    likelihood: Likelihood, draws: Draws, weight: float, rng: np.random.Generator
) -> Array:
    """For one group: (`DRAWS`, 2), each half's log swing over the whole's; NaN if too short.

    `weight` is that which calibration gave the group's terms.
    """
    from scipy.interpolate import Akima1DInterpolator  # slow to import

    unknown, design = np.full((DRAWS, 2), np.nan), draws.design
    if not likelihood.has_dynamics:
        return unknown
    scored = likelihood.scored(design)
    series, term, owner = scored.series, scored.term, scored.series.owner[scored.points]
    second = 2 * (scored.points - series.offsets[owner]) >= np.diff(series.offsets)[owner]
    halves = np.c_[~second, second] & np.isfinite(series.lags[scored.points, None])
    if halves.sum(axis=0).min() < _FEWEST_STEPS:
        return unknown
    found, lag = [], max(design.spans[0] / 10, design.unit)
    for k in np.arange(_PARAMETER_DRAWS) * len(draws) // _PARAMETER_DRAWS:
        one = draws.take(slice(k, k + 1))
        each = _scaled(one)
        points = term.kernel.pointwise(each.theta(term.parameters, 0), term.rows)
        logs = weight * np.nan_to_num(points, nan=-1e3, neginf=-1e3) @ halves
        logs = Akima1DInterpolator(_LOG_FACTORS, logs, method="makima")(_FINE)
        chances = special.softmax(logs - (_FINE[:, None] / _PRIOR_SD) ** 2 / 2, axis=0)
        chosen = np.transpose([rng.choice(_FINE, _FACTOR_DRAWS, p=p) for p in chances.T])
        ratios = likelihood.change_variance(each, lag) / likelihood.change_variance(one, lag)
        found.append(np.exp(np.interp(chosen, _LOG_FACTORS, np.log(ratios) / 2)))
    return np.concatenate(found)
