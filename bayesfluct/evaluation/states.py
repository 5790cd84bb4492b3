"""`latent`: what the abundance was behind each observation, and between them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, stream
from .._errors import InputError, require_whole
from .._threads import in_threads
from ..data.abundances import timestamps
from ..data.limits import require_within
from ..data.scale import is_composition
from ..data.shares import within_room
from ..data.window import window_end
from ..likelihoods import LIKELIHOODS
from ..likelihoods.draws import Draws
from ..results.fit import Fit, posterior_of
from .unsampled import common_times, forcing_with, with_times

_COPIES = 4  # of a group's paths that are held at a time
_ENDS = ("median", "lower", "upper")


def require_latent(fit: Fit) -> None:
    if not posterior_of(fit).likelihood.has_latent:
        others = " or ".join(name for name, kind in LIKELIHOODS.items() if kind.has_latent)
        raise InputError(
            f"The {fit.likelihood} likelihood takes values as exact, so nothing is latent. "
            f"Fit --likelihood {others}."
        )


def smoothed(fit: Fit, draws: Draws, group: int, interval: float, seed: int) -> dict[str, Array]:
    """One group's columns, from its `draws`."""
    posterior = posterior_of(fit)
    found = posterior.likelihood.latent(draws, interval, stream(seed, "latent", group))
    ceiling = posterior.scale.ceiling
    if ceiling == 1 and "level_median" in found:  # where `possible_means` cut the level's average
        sampled = ~np.isnan(draws.design.series.raw)
        level = draws.design.series.where(sampled).averages(found["level_median"][sampled]).mean()
        cut = min(np.quantile(draws["mean"], 0.95) / level, 1)
        found |= {f"level_{end}": found[f"level_{end}"] * cut for end in _ENDS}
    return {name: x if x.dtype == bool else np.minimum(x, ceiling) for name, x in found.items()}


def _possible_levels(table: pd.DataFrame) -> pd.DataFrame:
    """In no sample do the levels of shares sum to more than 1."""
    level, abundance = table["level_median"].to_numpy(), table["median"].to_numpy()
    factors = np.ones(len(table))
    for rows in table.groupby(["community", "time"]).indices.values():
        if level[rows].sum() > 1:
            floor = abundance[rows] / max(abundance[rows].sum(), 1)
            possible = within_room(level[None, rows], floor, np.ones(len(rows)), 1.0)[0]
            factors[rows] = possible / level[rows]
    return table.assign(**{f"level_{end}": table[f"level_{end}"] * factors for end in _ENDS})


def _times(fit: Fit, given: Any) -> Array:
    if isinstance(given, str) and given == "all":
        return common_times(fit.data, posterior_of(fit).design)
    try:
        each = given if np.ndim(given) else [given]
        times = np.array([window_end(time, fit.data.origin, last=False) for time in each])
    except InputError:
        times = np.array([np.nan])
    if not np.isfinite(times).all():
        kind = "dates, such as '2021-03-15'" if fit.data.origin else "numbers"
        raise InputError(f"times takes 'all', or a list of {kind}, like the table's own times.")
    return np.unique(times)


def latent(
    fit: Fit,
    *,
    times: Any = None,
    draws: int = 200,
    interval: float = 0.9,
    seed: int | None = None,
) -> pd.DataFrame:
    """The abundance behind each value, given the whole series and the parameters' uncertainty.

    It needs a counts or state-space fit. Returns `community, species, time, observed, median,
    lower, upper`. A state-space fit adds the level that abundance fluctuates around, as
    `level_median, level_lower, level_upper`, and whether it `discounted` the observation.

    `times` adds rows for times or dates at which a series was not sampled, with `observed` NaN.
    'all' stands for every time at which any community was. Beyond its last value, a covariate is
    taken to stay there.
    """
    posterior = posterior_of(fit)
    require_latent(fit)
    require_whole("draws", draws, 2)
    chosen, base = posterior.draws(posterior.spread_out(draws)), posterior.seed(seed)
    if times is not None:
        times = _times(fit, times)
        require_within("dense", len(times) * len(chosen.design.series), "That many times")
        design = with_times(chosen.design, times, forcing_with(posterior, times))
        chosen = replace(chosen, design=design)
    series = chosen.design.series
    longest = np.diff(chosen.design.point_offsets(series)).max()
    require_within("draws", _COPIES * draws * int(longest), "The latent path")

    def work(group: int) -> pd.DataFrame:
        return pd.DataFrame(smoothed(fit, chosen.of_group(group), group, interval, base))

    names = {
        "community": fit.data.communities[series.community[series.owner]],
        "species": fit.data.species[series.species[series.owner]],
        "time": timestamps(fit.data, series.time),
        "observed": series.value,
    }
    parts = in_threads(work, range(len(fit.groups)), "Smoothing the series")
    table = pd.concat([pd.DataFrame(names), pd.concat(parts, ignore_index=True)], axis=1)
    return (
        _possible_levels(table) if "level_median" in table and is_composition(fit.data) else table
    )
