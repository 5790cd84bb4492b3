"""`backtest`: refit on the earlier part of the data, and score forecasts of the rest."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, require_positive, require_share, require_whole
from .._files import PathLike
from .._progress import showing
from ..model.specification import read_for, settle
from .checks import WHOLE_TABLE
from .holdout import DRAWS, Holdout, Plan, Trial, side_by_side, time_left
from .scores import covered, crps
from .stacking import Weights, allot, are_fits, given_weights, learn_weights, named_fits


def _scored(trial: Trial, method: str, draws: Array, interval: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "group": trial.group,
            "method": method,
            "coverage": covered(draws, trial.observed, interval),
            "crps": crps(draws, trial.observed) / trial.mean,
            "log_crps": crps(trial.logs(draws), trial.logs(trial.observed)),
        }
    )


def _persistence(trial: Trial) -> pd.DataFrame:
    certain = np.tile(trial.last, (2, 1))
    return _scored(trial, "persistence", certain, 0.5).assign(coverage=np.nan)


def _alone(holdout: Holdout, plan: Plan, interval: float) -> Iterator[pd.DataFrame]:
    contestant = holdout.fit(plan)
    for origin in range(holdout.origins):
        for trial in contestant.trials(origin):
            yield _scored(trial, "model", trial.draws, interval)
            yield _persistence(trial)
            yield _scored(trial, "stationary", trial.stationary, interval)


def _stacked(
    holdout: Holdout, plans: Mapping[str, Plan], weights: Mapping[str, float], interval: float
) -> Iterator[pd.DataFrame]:
    contestants, counts = [*map(holdout.fit, plans.values())], allot(weights, DRAWS).values()
    for origin in range(holdout.origins):
        trials = side_by_side(contestants, origin)
        mixed = [
            trial.draws[np.arange(n) * DRAWS // max(n, 1)]
            for trial, n in zip(trials, counts, strict=True)
        ]
        yield _scored(trials[0], "stack", np.vstack(mixed), interval)
        for name, trial in zip(plans, trials, strict=True):
            yield _scored(trial, name, trial.draws, interval)
        yield _persistence(trials[0])


def backtest(
    data: Any,
    horizon: float,
    *,
    origins: int | None = None,
    interval: float = 0.9,
    weights: Weights | None = None,
    model: PathLike | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Hold out the end of each community, fit the rest, and score forecasts of what was held out.

    Parameters
    ----------
    data : Fit, a list or mapping of fits of one table, or anything that `fit` takes
        A fit gives both the data and the settings. Otherwise `options` are those of `fit`.
    horizon : float
    origins : int, optional
        The held-out time is this many horizons; by default as many as fit in the last quarter.
        Each is forecast from the samples before it, with the parameters of the one refit.
        Covariates take the values that they turned out to have.
    interval : float
    weights : sequence or mapping of float, optional
        For several fits. By default a backtest within the earlier part chooses them, so that they
        too know nothing of what is held out.

    Returns
    -------
    DataFrame
        `group, method, n, coverage, crps, log_crps`, first for '(all)'. The methods are the
        `model`, `persistence` of the last value, and the fitted `stationary` distribution. For
        several fits they are the `stack`, each fit and `persistence`, and a last column has each
        fit's `weight`. `crps` is in units of the group's mean abundance. `log_crps` is that of log
        values, in units of the group's mean absolute step. Lower is better.
    """
    require_positive("horizon", horizon)
    require_share("interval", interval)
    if are_fits(data):
        fits = named_fits(data, weights)
        plans = {name: Plan.of(own, model, **options) for name, own in fits.items()}
        data = next(iter(fits.values())).data
    elif weights is not None:
        raise InputError("Weights are for stacking. Give two or more fits, or no weights.")
    else:
        specification, sampling = settle(model, options)
        data = read_for(data, model, specification)
        plans = {"model": Plan(data, specification, sampling)}
    if len(plans) > 1 and (taken := {"stack", "persistence"} & set(plans)):
        raise InputError(f"{listing(sorted(taken))} is a row of the result. Rename that fit.")
    for plan in plans.values():
        plan.specification.dynamics.require_simulator()
    origins = max(1, int(time_left(data).max() / 4 / horizon)) if origins is None else origins
    require_whole("origins", origins)
    holdout, shares = Holdout(data, horizon, origins), {}
    with showing(progress):
        if len(plans) == 1:
            scores = pd.concat(_alone(holdout, next(iter(plans.values())), interval))
        else:
            if weights is None:
                weights = learn_weights({k: holdout.earlier(x) for k, x in plans.items()}, horizon)
            shares = given_weights(weights, list(plans))
            scores = pd.concat(_stacked(holdout, plans, shares, interval))
    both = pd.concat([scores.assign(group=WHOLE_TABLE), scores]).groupby(
        ["group", "method"], sort=False
    )
    means = {name: (name, "mean") for name in ("coverage", "crps", "log_crps")}
    table = both.agg(n=("crps", "size"), **means).reset_index()
    if shares:
        table["weight"] = table["method"].map(shares)
        order = {name: k for k, name in enumerate(table["group"].unique())}
        table = table.sort_values("group", key=lambda x: x.map(order), kind="stable")
    return table.reset_index(drop=True)
