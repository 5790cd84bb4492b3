"""`latent`: what the abundance was behind each observation."""

import numpy as np
import pandas as pd

from .._arrays import Array, stream
from .._errors import InputError, require_whole
from .._threads import in_threads
from ..data.abundances import timestamps
from ..data.limits import require_within
from ..likelihoods import LIKELIHOODS
from ..likelihoods.draws import Draws
from ..results.fit import Fit, posterior_of

_COPIES = 4  # of a group's paths that are held at a time


def smoothed(fit: Fit, draws: Draws, group: int, interval: float, seed: int) -> dict[str, Array]:
    """One group's columns, from its `draws`."""
    posterior = posterior_of(fit)
    found = posterior.likelihood.latent(draws, interval, stream(seed, "latent", group))
    ceiling = posterior.scale.ceiling
    return {name: x if x.dtype == bool else np.minimum(x, ceiling) for name, x in found.items()}


def latent(
    fit: Fit, *, draws: int = 200, interval: float = 0.9, seed: int | None = None
) -> pd.DataFrame:
    """The abundance behind each value, given the whole series and the parameters' uncertainty.

    It needs a counts or state-space fit. Returns `community, species, time, observed, median,
    lower, upper`. A state-space fit adds the level that abundance fluctuates around, as
    `level_median, level_lower, level_upper`, and whether it `discounted` the observation.
    """
    posterior = posterior_of(fit)
    if not posterior.likelihood.has_latent:
        others = " or ".join(name for name, kind in LIKELIHOODS.items() if kind.has_latent)
        raise InputError(
            f"The {fit.likelihood} likelihood takes values as exact, so nothing is latent. "
            f"Fit --likelihood {others}."
        )
    require_whole("draws", draws, 2)
    longest = np.diff(posterior.design.point_offsets(posterior.design.series)).max()
    require_within("draws", _COPIES * draws * int(longest), "The latent path")
    chosen, base = posterior.draws(posterior.spread_out(draws)), posterior.seed(seed)
    series = posterior.design.series

    def work(group: int) -> pd.DataFrame:
        return pd.DataFrame(smoothed(fit, chosen.of_group(group), group, interval, base))

    names = {
        "community": fit.data.communities[series.community[series.owner]],
        "species": fit.data.species[series.species[series.owner]],
        "time": timestamps(fit.data, series.time),
        "observed": series.value,
    }
    parts = in_threads(work, range(len(fit.groups)), "Smoothing the series")
    return pd.concat([pd.DataFrame(names), pd.concat(parts, ignore_index=True)], axis=1)
