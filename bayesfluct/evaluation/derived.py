"""Questions put to the posterior, each answered draw by draw so that it carries an interval."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, bands
from .._errors import InputError, require_positive
from ..results.fit import Fit, posterior_of


def _table(draws: Mapping[str, Array], label: str, interval: float) -> pd.DataFrame:
    return pd.DataFrame({label: list(draws), **bands(np.array(list(draws.values())), interval, 1)})


def _across_groups(fit: Fit, least: int) -> dict[str, Array]:
    """ENR, τ and the mean, shaped (draw, group). The observed mean stands in for one not fitted."""
    posterior = posterior_of(fit)
    if len(fit.groups) < least:
        raise InputError(
            f"This compares groups, and needs at least {least}. Fit with another --by."
        )
    if posterior.specification.pooling == "complete":
        raise InputError("Complete pooling makes all groups alike. Fit with --pooling partial.")
    chosen = np.unique(posterior.spread_out(1000))
    found = {name: posterior[name][chosen] for name in ("enr", "tau")}
    mean = posterior["mean"][chosen] if "mean" in fit.parameters else posterior.design.moments.mean
    return found | {"mean": np.broadcast_to(mean, found["enr"].shape)}


def timescales(
    fit: Fit, generation_time: float | None = None, interval: float = 0.9
) -> pd.DataFrame:
    """Each group's τ over the span observed and, given a `generation_time`, in generations.

    `generation_time` is in the table's time unit. Returns `group, quantity, median, lower, upper`.
    """
    posterior = posterior_of(fit)
    scales = {"tau_over_span": posterior.design.spans}
    if generation_time is not None:
        require_positive("generation_time", generation_time)
        scales["tau_in_generations"] = np.array(generation_time)
    frames = [
        pd.DataFrame(
            {"group": fit.groups, "quantity": name, **bands(posterior["tau"] / x, interval)}
        )
        for name, x in scales.items()
    ]
    return pd.concat(frames, ignore_index=True)


def contrast(
    fit: Fit,
    parameter: str = "tau",
    group: str | None = None,
    versus: str | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """The ratio of a parameter in `group` (by default each in turn) to that in `versus`.

    With no `versus`, the ratio is to the geometric mean of the other groups. Returns `group,
    versus, parameter, median, lower, upper, probability_lower`: the last is the probability that
    the ratio is below 1, which for τ means that the group is faster.
    """
    posterior = posterior_of(fit)
    logs, count = np.log(posterior[parameter]), len(fit.groups)
    if count < 2 or posterior.specification.shares(parameter) or (group and group == versus):
        raise InputError(f"A contrast needs two groups that each have their own {parameter}.")
    chosen = [g for g, name in enumerate(fit.groups) if name != versus]
    chosen = chosen if group is None else [posterior.position(group)]
    if versus is None:
        reference = (logs.sum(axis=1, keepdims=True) - logs[:, chosen]) / (count - 1)
    else:
        reference = logs[:, [posterior.position(versus)]]
    ratios = np.exp(logs[:, chosen] - reference)
    names = {"group": [fit.groups[g] for g in chosen], "versus": versus or "(others)"}
    lower = {"probability_lower": (ratios < 1).mean(axis=0)}
    return pd.DataFrame(names | {"parameter": parameter} | bands(ratios, interval) | lower)


def tau_scaling(fit: Fit, interval: float = 0.9) -> pd.DataFrame:
    """How τ goes with mean abundance across groups.

    Returns `statistic, median, lower, upper` for the `slope` of log τ on log mean, and for the
    `pearson` (on the linear scale) and `spearman` correlations.
    """
    draws = _across_groups(fit, 3)

    def centred(transform: np.ufunc | None) -> list[Array]:
        pair = [draws[name] for name in ("mean", "tau")]
        pair = [transform(x) if transform else x.argsort(axis=1).argsort(axis=1) for x in pair]
        return [x - x.mean(axis=1, keepdims=True) for x in pair]

    def correlation(x: Array, y: Array) -> Array:
        return (x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))

    x, y = centred(np.log)
    found = {
        "slope": (x * y).sum(axis=1) / (x * x).sum(axis=1),
        "pearson": correlation(*centred(np.positive)),
        "spearman": correlation(*centred(None)),
    }
    return _table(found, "statistic", interval)


def variation(fit: Fit, interval: float = 0.9) -> pd.DataFrame:
    """The coefficient of variation across groups of ENR, beside that of the other parameters.

    Returns `parameter, median, lower, upper` for `enr`, `tau`, `mean`, and the SLRM's noise
    `sigma` = mean/(ENR τ) and `sigma_tau`. A steady ENR is what gives Taylor's law its exponent 2.
    """
    logs = {name: np.log(x) for name, x in _across_groups(fit, 2).items()}
    logs["sigma_tau"] = logs["mean"] - logs["enr"]
    logs["sigma"] = logs["sigma_tau"] - logs["tau"]
    shares = {name: special.softmax(x, axis=1) for name, x in logs.items()}  # cannot overflow
    spreads = {name: x.std(axis=1) / x.mean(axis=1) for name, x in shares.items()}
    return _table(spreads, "parameter", interval)


def variance_shares(fit: Fit, interval: float = 0.9) -> pd.DataFrame:
    """Where the variance of each group's log values comes from, within a series.

    It needs a state-space fit. Returns `group, source, median, lower, upper`: the shares of
    `counting`, measurement `noise`, `fluctuation` that recovers, and `drift` of the level. The last
    two are what the time observed lets them add, so drift's share grows with that time. A
    formula for the level adds the source `covariates`.
    """
    posterior, frames = posterior_of(fit), []
    if not posterior.likelihood.has_variances:
        raise InputError(
            f"The {fit.likelihood} likelihood does not tell noise and drift from fluctuation. "
            "Fit --likelihood state-space."
        )
    draws = posterior.draws(np.unique(posterior.spread_out(1000)))
    for g, group in enumerate(fit.groups):
        variances = posterior.likelihood.variances(draws.of_group(g))
        total = sum(variances.values())
        frames.append(_table({k: x / total for k, x in variances.items()}, "source", interval))
        frames[-1].insert(0, "group", group)
    return pd.concat(frames, ignore_index=True)
