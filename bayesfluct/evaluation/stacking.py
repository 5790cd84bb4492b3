"""Weights for a mixture of several fits' forecasts."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Array
from .._errors import InputError, hushed, listing, log, printable, quote
from ..results.fit import Fit
from .comparison import best_mixture, difference
from .holdout import Holdout, Plan, side_by_side, time_left
from .scores import spread

Fits: TypeAlias = Fit | Sequence[Fit] | Mapping[str, Fit]
Weights: TypeAlias = Sequence[float] | Mapping[str, float]


def are_fits(given: Any) -> bool:
    each = given.values() if isinstance(given, Mapping) else given
    several = isinstance(given, Mapping | list | tuple)
    return isinstance(given, Fit) or (several and any(isinstance(own, Fit) for own in each))


def named_fits(given: Any, weights: Weights | None) -> dict[str, Fit]:
    """One fit or several, which must be of one table."""
    if isinstance(given, Mapping):
        fits = {str(name): own for name, own in given.items()}
    else:
        each = given if isinstance(given, list | tuple) else [given]
        fits = {f"fit {k}": own for k, own in enumerate(each, 1)}
    if not fits or not all(isinstance(own, Fit) for own in fits.values()):
        raise InputError("Give a fit from bf.fit or bf.load, or a list or a mapping of such fits.")
    if len(fits) == 1 and weights is not None:
        raise InputError("Weights are for stacking. Give two or more fits, or no weights.")
    (first, fit), *others = fits.items()
    for name, other in others:
        if aspect := difference(fit.data, other.data):
            raise InputError(
                f"{quote(first)} and {quote(name)} cannot be stacked: their {aspect} differ. Fit "
                "every model to one table, read and filtered the same way."
            )
    return fits


def given_weights(weights: Any, names: list[str]) -> dict[str, float]:
    if isinstance(weights, Mapping) or hasattr(weights, "to_dict"):
        weights = {str(name): x for name, x in weights.items()}
        weights = [weights[name] for name in names] if set(weights) == set(names) else []
    values = list(weights) if np.ndim(weights) == 1 else []
    sound = all(isinstance(x, Real) and 0 <= float(x) < np.inf for x in values)
    if len(values) != len(names) or not sound or not sum(values):
        raise InputError(
            f"Give one weight for each of {listing(names)}: numbers from 0 up, and not all 0."
        )
    return {name: float(x / sum(values)) for name, x in zip(names, values, strict=True)}


def allot(weights: Mapping[str, float], total: int) -> dict[str, int]:
    """Whole numbers in proportion to the weights, which add up to `total`."""
    ends = np.round(np.cumsum([0, *weights.values()]) * total).astype(int)
    return dict(zip(weights, np.diff(ends).tolist(), strict=True))


def mixture_terms(forecasts: Sequence[Array], observed: Array) -> tuple[Array, Array]:
    """E|X − y| for each forecast, and E|X − X′| for each pair, summed over the points.

    The mixture with the weights w then has the CRPS w·first − w·second·w/2.
    """
    n, within = len(forecasts[0]), [2 * spread(draws).sum() for draws in forecasts]
    between = np.diag(within)
    for j, k in combinations(range(len(forecasts)), 2):
        pooled = 2 * spread(np.vstack([forecasts[j], forecasts[k]])).sum() * (2 * n - 1)
        between[j, k] = between[k, j] = (pooled - (n - 1) * (within[j] + within[k]) / 2) / n
    return np.array([np.abs(draws - observed).mean(axis=0).sum() for draws in forecasts]), between


def best_weights(errors: Array, between: Array) -> Array:
    def loss(weights: Array) -> tuple[float, Array]:
        value, slope = weights @ (errors - between @ weights / 2), errors - between @ weights
        return 100 * value / errors.min(), 100 * slope / errors.min()

    weights = best_mixture(loss, len(errors))
    return weights / weights.sum()


def learn_weights(plans: Mapping[str, Plan], horizon: float) -> dict[str, float]:
    """Those with the least CRPS of log values, in a backtest."""
    data = next(iter(plans.values())).data
    starts = np.flatnonzero(np.diff(data.sample_community, prepend=-1))
    origins = max(1, int(np.median(time_left(data)[starts]) / 4 / horizon))
    log.info(f"Weighing the fits by their forecasts of the last {origins * horizon:g}.")
    errors, between = np.zeros(len(plans)), np.zeros((len(plans), len(plans)))
    try:
        with hushed():
            holdout = Holdout(data, horizon, origins)
            contestants = [holdout.fit(plan) for plan in plans.values()]
    except InputError as error:
        raise InputError(
            f"The fits cannot be weighed by a backtest, so give --weights. {error}"
        ) from None
    for origin in range(origins):
        trials = side_by_side(contestants, origin)
        logs = trials[0].logs
        own = mixture_terms([logs(trial.draws) for trial in trials], logs(trials[0].observed))
        errors, between = errors + own[0], between + own[1]
    if not errors.all():
        raise InputError("The fits forecast no held-out value in common, so give --weights.")
    weights = dict(zip(plans, best_weights(errors, between).tolist(), strict=True))
    log.info(f"Weights: {', '.join(f'{printable(k)} {w:.2f}' for k, w in weights.items())}.")
    return weights
