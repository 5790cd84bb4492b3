"""Plots of the tables that `check`, `compare`, `thinning`, `risk` and `describe` return."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from .._errors import require_choice
from ..evaluation.checks import WHOLE_TABLE
from ..statistics.description import Description
from .axes import MOST_LABELS, canvas, legend_above, log_scale, name_rows
from .style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    VERMILION,
    parameter_name,
    plain,
    statistic_name,
)

ALARM = 0.05


def alarms(table: pd.DataFrame) -> pd.DataFrame:
    """For each statistic, the share of groups whose data lie too high or too low; worst last."""
    rows = table[table["group"] != WHOLE_TABLE]
    failed, high = rows["p_value"] < ALARM, rows["observed"] > (rows["lower"] + rows["upper"]) / 2
    shares = (
        pd.DataFrame({"high": failed & high, "low": failed & ~high})
        .groupby(rows["statistic"])
        .mean()
    )
    return shares.iloc[np.argsort(shares.sum(axis=1).to_numpy(), kind="stable")]


def checks(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The share of groups that fail each check at the 5% level, and on which side."""
    shares = alarms(table)
    ax, rows = canvas(ax, (7.0, 1.4 + 0.25 * len(shares))), np.arange(len(shares))
    ax.barh(rows, shares["high"], color=VERMILION, label="data above model")
    ax.barh(rows, shares["low"], left=shares["high"], color=BLUE, label="data below model")
    ax.axvline(ALARM, color=INK, ls=":", lw=1, label="chance")
    ax.set_yticks(rows, [plain(statistic_name(name)) for name in shares.index], fontsize=9)
    ax.set(xlabel="groups that fail the check", xlim=(0, 1), ylim=(-0.6, len(shares) - 0.4))
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    legend_above(ax)
    return ax


def variance_shares(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each group's median shares from `bayesfluct.variance_shares`, scaled to sum to 1."""
    colours = {"fluctuation": BLUE, "drift": GREEN, "noise": ORANGE, "counting": "#c4c9cf"}
    further = {"covariates": PURPLE, "course": "#56B4E9", "momentum": "#999933"}
    colours |= {name: x for name, x in further.items() if (table["source"] == name).any()}
    shares = table["median"].to_numpy().reshape(-1, len(colours))
    shares = pd.DataFrame(
        shares / shares.sum(axis=1, keepdims=True),
        table["group"][:: len(colours)],
        table["source"][: len(colours)],
    ).sort_values("fluctuation", kind="stable")[list(colours)]
    named, edges = len(shares) <= MOST_LABELS, np.arange(len(shares) + 1) - 0.5
    ax, ends = canvas(ax, (7.0, 1.4 + 0.2 * len(shares) if named else 4.5)), shares.cumsum(axis=1)
    for name, colour in colours.items():
        start = (ends[name] - shares[name]).to_numpy()
        style: dict[str, Any] = {
            "fill": True,
            "color": colour,
            "label": name,
            "orientation": "horizontal",
        }
        ax.stairs(ends[name], edges, baseline=start, **style)
    name_rows(ax, list(shares.index))
    if named:
        ax.hlines(edges, 0, 1, "white", lw=1.5)
    ax.set(xlabel="share of the variance", xlim=(0, 1), ylim=(edges[0], edges[-1]))
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    legend_above(ax)
    return ax


def thinning(table: pd.DataFrame, parameter: str = "tau", *, ax: Axes | None = None) -> Axes:
    """Each group's median in each subset of `bayesfluct.thinning`, and the median of them all."""
    require_choice("parameter", parameter, list(table["parameter"].unique()))
    rows, ax = table[table["parameter"] == parameter], canvas(ax)
    typical = rows[rows["group"] == WHOLE_TABLE]
    medians = rows.pivot(index="subset", columns="group", values="median").loc[typical["subset"]]
    places, halves = np.arange(len(typical)), typical["subset"].str.contains("half").to_numpy()
    faint = max(0.2, 0.8 / medians.shape[1] ** 0.3)
    for part in (~halves, halves):
        each = medians.drop(columns=WHOLE_TABLE).to_numpy()[part]
        if part.any():
            ax.plot(places[part], each, color=BLUE, lw=0.7, alpha=faint)
            ax.plot(places[part], typical["median"][part], "o-", color=INK, lw=2)
    ax.vlines(places, typical["lower"], typical["upper"], INK, lw=2, label="median of the groups")
    ax.set_xticks(places, [name.replace(" half", "\nhalf") for name in typical["subset"]])
    ax.set(xlabel="samples kept", ylabel=parameter_name(parameter))
    log_scale(ax, "y")
    legend_above(ax)
    return ax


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
