"""Plots of the tables of `check`, `compare`, `thinning`, `risk`, `versus` and `describe`."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from .._errors import require_choice
from ..evaluation.checks import WHOLE_TABLE
from ..statistics.description import Description
from .axes import canvas, legend_above, log_scale, name_rows
from .charts import checking
from .charts.drawing import draw
from .style import (
    BLUE,
    EVENTS,
    GREY,
    INK,
    PALETTE,
    VERMILION,
    parameter_name,
    plain,
    statistic_name,
)


def _names(table: pd.DataFrame) -> dict[str, str]:
    return {name: name for name in table["group"].unique() if name != WHOLE_TABLE}


def checks(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The share of groups that fail each check at the 5% level, and on which side."""
    return draw(checking.checks(table), ax)


def variance_shares(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each group's median shares from `bayesfluct.variance_shares`, scaled to sum to 1."""
    return draw(checking.variance(table, _names(table)), ax)


def thinning(table: pd.DataFrame, parameter: str = "tau", *, ax: Axes | None = None) -> Axes:
    """Each group's median in each subset of `bayesfluct.thinning`, and the median of them all."""
    require_choice("parameter", parameter, list(table["parameter"].unique()))
    rows = table[table["parameter"] == parameter]
    return draw(checking.thinning(rows, parameter_name(parameter), _names(table)), ax)


def comparison(table: pd.DataFrame, group: str = WHOLE_TABLE, *, ax: Axes | None = None) -> Axes:
    """How far each model is behind the best, with two standard errors of that difference."""
    require_choice("group", group, list(table["group"].unique()))
    rows = table[table["group"] == group].sort_values("rank", ascending=False)
    ax, places = canvas(ax, (7.0, 1.4 + 0.45 * len(rows))), np.arange(len(rows))
    ax.axvline(0, color=GREY, ls=":", lw=1)
    ax.errorbar(-rows["elpd_diff"], places, xerr=2 * rows["dse"], fmt="o", color=BLUE, capsize=3)
    labels = [f"{plain(r.model)}\n{r.verdict}, weight {r.weight:.2f}" for r in rows.itertuples()]
    ax.set_yticks(places, labels, fontsize=9)
    ic = table.attrs.get("ic", "elpd").upper()
    ax.set(xlabel=f"{ic} score minus the best, ± 2 standard errors", ylim=(-0.5, len(rows) - 0.5))
    ax.set_title("Whole table" if group == WHOLE_TABLE else plain(group), loc="left")
    return ax


def risk(table: pd.DataFrame, quantity: str = "fall", *, ax: Axes | None = None) -> Axes:
    """One quantity from `bayesfluct.risk` for each group, with its interval."""
    require_choice("quantity", quantity, list(table["quantity"].unique()))
    rows = table[table["quantity"] == quantity].sort_values("median")
    ax, places = canvas(ax, (6.0, 1.4 + 0.2 * min(len(rows), 30))), np.arange(len(rows))
    ax.hlines(places, rows["lower"], rows["upper"], BLUE, alpha=0.6)
    ax.plot(rows["median"], places, "o", color=BLUE, ms=4)
    name_rows(ax, list(rows["group"]), 32)
    rare = quantity.startswith("rare")
    ax.set_xlabel("mean log fold change of a rare event" if rare else f"probability: {quantity}")
    if (rows["lower"] > 0).all():
        log_scale(ax, "x")
    return ax


def _species(description: Description, community: str | None) -> pd.DataFrame:
    rows = description.species[description.species["mean"] > 0]
    if community is None:
        return rows
    require_choice("community", community, list(rows["community"].unique()))
    return rows[rows["community"] == community]


def rank_abundance(
    description: Description, community: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Mean abundance against rank, with the fitted lognormal and power law of one community."""
    rows, ax = _species(description, community), canvas(ax)
    ax.plot(rows["rank"], rows["mean"], "o", color=INK, ms=3, label="data")
    if rows["community"].nunique() == 1:
        about = description.community
        found = about[about["community"] == rows["community"].iloc[0]].set_index("statistic")[
            "value"
        ]
        ranks = np.arange(1, len(rows) + 1)
        above = (ranks - 0.5) / len(rows)
        lognormal = np.exp(found["lognormal_mu"] - found["lognormal_sigma"] * special.ndtri(above))
        power_law = rows["mean"].min() * above ** (-1 / (found["power_law_exponent"] - 1))
        ax.plot(ranks, lognormal, color=BLUE, label="lognormal")
        ax.plot(
            ranks,
            np.where(power_law < 10 * rows["mean"].max(), power_law, np.nan),
            "--",
            color=VERMILION,
            label="power law",
        )
        ax.legend(frameon=False, fontsize=9)
    ax.set(xlabel="rank", ylabel="mean abundance")
    log_scale(ax, "y")
    return ax


def against_mean(
    description: Description,
    statistic: str = "variance",
    community: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A column of `describe`'s species table against mean abundance.

    'variance' (Taylor's law) and 'mean_increment' are drawn on log axes, with their fitted slope.
    """
    rows = _species(description, community)
    require_choice("statistic", statistic, list(rows.select_dtypes("number").columns))
    scaling, ax = statistic in ("variance", "mean_increment"), canvas(ax)
    rows = rows[rows[statistic] > 0] if scaling else rows
    ax.plot(rows["mean"], rows[statistic], "o", color=BLUE, ms=3.5, alpha=0.7)
    if scaling and len(rows) > 2:
        line, ends = (
            np.polyfit(np.log(rows["mean"]), np.log(rows[statistic]), 1),
            rows["mean"].agg(["min", "max"]),
        )
        ax.plot(
            ends,
            np.exp(np.polyval(line, np.log(ends))),
            color=INK,
            lw=1,
            label=f"slope {line[0]:.2f}",
        )
        ax.legend(frameon=False, fontsize=9)
    ax.set(xlabel="mean abundance", ylabel=statistic_name(statistic))
    log_scale(ax, "xy" if scaling else "x")
    return ax


def draw_arms(ax: Axes, rows: pd.DataFrame, title: str, control: str, margin: float) -> None:
    """One group's rows of `versus`."""
    canvas(ax).axhspan(1 / margin, margin, color=GREY, alpha=0.12, lw=0)
    ax.axhline(1, color=GREY, lw=0.8)
    for (arm, own), colour in zip(
        rows.groupby("arm", sort=False), cycle([BLUE, *(PALETTE[name][0] for name in EVENTS)])
    ):
        ax.fill_between(own["time"], own["lower"], own["upper"], color=colour, alpha=0.25, lw=0)
        ax.plot(own["time"], own["median"], color=colour, label=plain(str(arm), 16))
    ax.set(xlabel="time", ylabel=f"abundance over that in {plain(control, 16)}")
    ax.set_title(plain(title), loc="left", size=11)
    log_scale(ax, "y")
    legend_above(ax)
