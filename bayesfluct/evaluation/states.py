"""What the abundance was: behind the counts, and at the end of each series."""

import numpy as np
import pandas as pd

from .._arrays import Array, bands, stream
from .._errors import InputError, require_whole
from .._threads import in_threads
from ..data.abundances import timestamps
from ..data.panel import Panel
from ..dynamics.counts import latent_paths
from ..inference.result import Fit
from .replicates import Replicator, spread_out


def _paths(
    replicator: Replicator, chosen: Array, group: int, series: Panel, rng: np.random.Generator
) -> Array:
    dispersion, parameters = (
        replicator.dispersion(chosen, [group]),
        replicator.parameters(chosen, [group]),
    )
    draws = np.c_[parameters[:, 0], np.zeros(len(chosen)) if dispersion is None else dispersion]
    return latent_paths(draws, np.c_[series.lags, series.raw, series.total], rng)


def last_states(
    replicator: Replicator, chosen: Array, group: int, rng: np.random.Generator
) -> Array:
    """The abundance at the last sample of each of a group's series, shaped (draw, series).

    Where values are taken as exact, a last zero means "below detection", and stands as half the
    group's smallest value.
    """
    series = replicator.design.series_of(group)
    if replicator.sees_counts:
        # Samples more than ten τ before the last have no bearing on it.
        age = series.time[series.last][series.owner] - series.time
        recent = series.where(age <= 10 * replicator.draws["tau"][chosen, group].max())
        return _paths(replicator, chosen, group, recent, rng)[:, recent.last]
    last, floor = series.value[series.last], series.value[series.value > 0].min() / 2
    return np.tile(np.where(last > 0, last, floor), (len(chosen), 1))


def latent(
    fit: Fit, *, draws: int = 200, interval: float = 0.9, seed: int | None = None
) -> pd.DataFrame:
    """The abundance behind each count, given the whole series and the parameters' uncertainty.

    It needs a fit of the counts likelihood. Returns `community, species, time, observed, median,
    lower, upper`.
    """
    if fit.likelihood != "counts":
        raise InputError(
            f"The {fit.likelihood} likelihood takes values as exact, so nothing is latent. "
            "Fit --likelihood counts."
        )
    require_whole("draws", draws, 2)
    replicator, chosen = Replicator.of(fit), spread_out(fit, draws)
    series, seed = fit._design.series, fit._seed_or_own(seed)

    def work(group: int) -> pd.DataFrame:
        paths = _paths(
            replicator, chosen, group, fit._design.series_of(group), stream(seed, "latent", group)
        )
        return pd.DataFrame(bands(paths, interval))

    names = {
        "community": fit.data.communities[series.community[series.owner]],
        "species": fit.data.species[series.species[series.owner]],
        "time": timestamps(fit.data, series.time),
        "observed": series.value,
    }
    smoothed = pd.concat(in_threads(work, range(len(fit.groups))), ignore_index=True)
    return pd.concat([pd.DataFrame(names), smoothed], axis=1)
