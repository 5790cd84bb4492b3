"""Plots against time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from .._errors import InputError, listing, require_choice
from ..data.abundances import Abundances, panel, prevalence_and_mean, take_species, timestamps
from ..data.scale import scale_of
from ..evaluation.forecasts import Forecast
from ..likelihoods.flags import flag_names
from .axes import canvas, log_scale
from .style import BAND, BLUE, GREEN, INK, INNER_BAND, ORANGE, PURPLE, VERMILION, plain

LEGEND_COLUMNS = 6


def choose_community(communities: Sequence[str], community: str | None) -> str:
    if community is None and len(communities) > 1:
        raise InputError(f"Choose a community: {listing(communities)}.")
    community = communities[0] if community is None else community
    require_choice("community", community, communities)
    return community


def _observed(data: Abundances, species: str, community: str) -> tuple[np.ndarray, np.ndarray]:
    require_choice("species", species, list(data.species))
    points = panel(take_species(data, data.species == species))
    own = data.communities[points.community[points.owner]] == community
    return points.time[own], points.value[own]


def label_time(ax: Axes, data: Abundances) -> None:
    """The time axis, and a legend above."""
    ax.set_xlabel("" if data.origin else f"time ({data.time_unit})" if data.time_unit else "time")
    if not data.origin and not (data.sample_time % 1).any():
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if not ax.get_legend_handles_labels()[0]:
        return
    ax.legend(
        frameon=False,
        fontsize=9,
        ncols=LEGEND_COLUMNS,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        columnspacing=1,
    )


def series(
    data: Abundances,
    species: str | Sequence[str] | None = None,
    community: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Log abundance over time, by default of the five commonest species. Zeros are gaps."""
    community = choose_community(list(data.communities), community)
    if species is None:
        present = data.member[list(data.communities).index(community)]
        species = list(data.species[np.argsort(-prevalence_and_mean(data)[1] * present)[:5]])
    ax = canvas(ax, (8.0, 3.5))
    ax.set_prop_cycle(
        color=[BLUE, VERMILION, GREEN, ORANGE, PURPLE], ls=["-", "-", "--", "--", ":"]
    )
    for name in [species] if isinstance(species, str) else species:
        time, value = _observed(data, name, community)
        label = data.labels[data.species == name][0]
        ax.plot(
            timestamps(data, time),
            np.where(value > 0, value, np.nan),
            lw=1,
            label=" " + plain(label, 16),
        )
    log_scale(ax, "y")
    ax.set_ylabel(plain(scale_of(data).label))
    label_time(ax, data)
    return ax


def forecast(
    result: Forecast, species: str, community: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A fan chart: the recent past, then the forecast's median and its 50% and 90% bands."""
    data, paths = result.data, result.paths
    require_choice(
        "forecast for the species", species, list(pd.unique(paths["species"].to_numpy()))
    )
    paths = paths[:, paths["species"].to_numpy() == species]
    homes = list(paths["community"].to_numpy())
    community = choose_community(homes, community)
    paths = paths[:, homes.index(community)]
    time, value = _observed(data, species, community)
    recent = slice(-max(20, 3 * paths.sizes["step"]), None)
    ax, ahead = canvas(ax, (7.0, 3.5)), timestamps(data, np.r_[time[-1], paths["time"]])
    levels = np.quantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    levels = np.c_[np.full(5, value[-1]), levels]
    ax.plot(
        timestamps(data, time[recent]), value[recent], "o-", color=INK, ms=3, lw=0.8, label="data"
    )
    ax.plot(ahead, levels[2], color=BLUE, label="median")
    ax.fill_between(ahead, levels[1], levels[3], color=INNER_BAND, lw=0, label="50%", zorder=1)
    ax.fill_between(ahead, levels[0], levels[4], color=BAND, lw=0, label="90%", zorder=0)
    name = data.labels[data.species == species][0]
    ax.set_title(
        plain(name if len(data.communities) == 1 else f"{community}: {name}"), loc="left", pad=22
    )
    if flags := str(paths["flags"].item()) if "flags" in paths.coords else "":
        names = flag_names(flags)
        ax.set_title(f"Flagged: {plain(names, 70)}", loc="right", pad=22, color=VERMILION, size=9)
    ax.set_ylim(bottom=0)
    ax.set_ylabel(plain(scale_of(data).label))
    label_time(ax, data)
    return ax


def latent(
    table: pd.DataFrame, species: str, community: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The smoothed abundance from `bayesfluct.latent`, with its band, under the observed values.

    For a state-space fit, also the level and the values that were discounted.
    """
    require_choice("species", species, list(table["species"].unique()))
    rows = table[table["species"] == species]
    rows = rows[rows["community"] == choose_community(list(rows["community"].unique()), community)]
    ax = canvas(ax, (8.0, 3.5))
    ax.fill_between(rows["time"], rows["lower"], rows["upper"], color=BAND, lw=0, label="interval")
    ax.plot(rows["time"], rows["median"], color=BLUE, lw=1, label="latent abundance")
    ax.plot(rows["time"], rows["observed"], ".", color=INK, ms=3, label="observed")
    if "level_median" in rows:
        ax.plot(rows["time"], rows["level_median"], "--", color=GREEN, lw=2, label="level")
        if len(wild := rows[rows["discounted"]]):
            ax.plot(wild["time"], wild["observed"], "x", color=VERMILION, label="discounted")
    ax.set(xlabel="time", ylabel="abundance")
    ax.set_title(plain(species), loc="left", pad=22)
    ax.legend(
        frameon=False, fontsize=9, ncols=5, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0
    )
    return ax
