"""What a pulse's first course did: how deep it went, how soon that was undone, and what lasted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._arrays import Array
from ..data.episodes import NEAR, episodes
from ..formulas.coding import Regressor
from ..results.posterior import Posterior
from .bounds import bounded, open_bands

_NEVER = 1e300  # a time. Quantiles cannot be taken of infinities


def _durations(posterior: Posterior, term: Regressor, rows: Array) -> tuple[Array, Array]:
    """For each row, the median time that its series were observed during the course, and after."""
    series, own = (
        posterior.design.series,
        episodes(posterior.design, posterior.coding.treatments[term.name]),
    )
    last = series.time[own.stop - 1]
    during = np.where(own.end < np.inf, own.end, last) - own.start
    times = pd.DataFrame(
        {"during": during, "after": np.where(last > own.end, last - own.end, np.nan)}
    )
    medians = (
        times[own.first].groupby(rows[own.series[own.first]]).median().reindex(range(rows[-1] + 1))
    )
    return medians["during"].to_numpy(), medians["after"].to_numpy()


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def pulse_columns(
    posterior: Posterior,
    term: Regressor,
    rows: Array,
    logs: Mapping[str, Array],
    limit: Array,
    interval: float,
) -> dict[str, Array]:
    """`rows` gives each series its row, and `logs` has the term's parameters (draw, row) by kind.

    What follows the course is NaN if no sample does. Below detection, the way back is measured from
    the deepest change that could be seen.
    """
    during, after = _durations(posterior, term, rows)
    unseen = np.where(np.isnan(after), np.nan, 0)
    onset, recovery, lasting = (
        np.exp(logs["onset"]),
        np.exp(logs["recovery"]),
        logs["lasting"] + unseen,
    )
    reached = -logs["effect"] * np.expm1(-during / onset)
    final = lasting + (reached - lasting) * np.exp(-after / recovery)
    left = (np.clip(reached, *limit) / 2 - lasting) / (reached - lasting)
    half = np.where((left > 0) & (left <= 1), -recovery * np.log(left), _NEVER) + 0 * final
    columns = {}
    for name, draws in {
        "deepest": np.where(final / reached > 1, final, reached),
        "half_time": half,
        "lasting": lasting,
        "onset": onset,
        "recovery": recovery + unseen,
    }.items():
        fold = name in ("deepest", "lasting")
        draws, sides = bounded(draws, limit) if fold else (draws, np.zeros(len(after)))
        ends = open_bands(draws, sides, interval).values()
        for end, x in zip(("", "_lower", "_upper"), ends, strict=True):
            columns[name + end] = np.exp(x) if fold else np.where(x > _NEVER**0.5, np.inf, x)
        columns |= {f"{name}_bound": sides != 0} if fold else {}
    return columns | {"p_back": np.mean((np.abs(final) < np.log(NEAR)) + 0 * final, axis=0)}
