"""design.html: the answer, a plot of precision or power against cost, and a methods paragraph."""

import io
from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from .._errors import number
from ..reporting.style import BLUE, GREY, INK, VERMILION
from . import wording
from .outcome import Outcome, meets_goal

_MOST_ROWS = 12


def _frontier(outcome: Outcome) -> pd.Index:
    """The designs that beat every cheaper one, cheapest first."""
    table = outcome.table
    doubt = table["width"] if outcome.question.effect is None else -table["power"]
    doubt = doubt[table.assign(doubt=doubt).sort_values(["cost", "doubt"]).index]
    return doubt.index[doubt < doubt.cummin().shift(fill_value=np.inf)]


def _plot(outcome: Outcome) -> str:
    import matplotlib
    from matplotlib import ticker
    from matplotlib.figure import Figure

    table, question = outcome.table, outcome.question
    name, goal = ("width", question.precision)
    if question.effect is not None and (question.power or not question.precision):
        name, goal = "power", question.power
    figure = Figure((6.4, 4.2), layout="constrained")
    ax, best = figure.subplots(), table.loc[_frontier(outcome)]
    ax.plot(best["cost"], best[name], color=BLUE, lw=1)
    ax.plot(table["cost"], table[name], "o", color=BLUE, ms=4, alpha=0.6, label="Screened")
    if "simulations" in table:
        rows = table[np.isfinite(table[f"simulated_{name}"])]
        values, errors = rows[f"simulated_{name}"], 2 * rows[f"simulated_{name}_error"]
        label = "Simulated, ± 2 errors"
        ax.errorbar(rows["cost"], values, errors, fmt="s", color=INK, ms=4, lw=1, label=label)
    if len(chosen := table[table["recommended"]]):
        ring: dict[str, Any] = {"ms": 13, "mfc": "none", "mec": VERMILION, "mew": 2}
        ax.plot(chosen["cost"], chosen[name], "o", label="Recommended", **ring)
    if goal:
        ax.axhline(goal, color=GREY, ls="--", lw=1, label="Goal")
    if outcome.costs.budget:
        ax.axvline(outcome.costs.budget, color=GREY, ls=":", lw=1, label="Budget")
    if table["cost"].max() > 20 * table["cost"].min():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        ax.set_xlim(0, 1.1 * max(table["cost"].max(), outcome.costs.budget or 0))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: number(x)))
    ax.set_xlabel("Samples" if outcome.costs.are_samples else "Cost")
    if name == "power":
        ax.set(ylim=(0, 1.03), ylabel="Power")
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    else:
        ax.set(ylim=(0, None), ylabel="Interval's width, log(upper/lower)")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    with matplotlib.rc_context({"svg.hashsalt": "design"}):
        figure.savefig(text := io.StringIO(), format="svg", metadata={"Date": None})
    return text.getvalue()[text.getvalue().index("<svg") :]


def _rows(outcome: Outcome) -> tuple[list[str], list[tuple[bool, list[str]]]]:
    """The headings; and for each design whether it is recommended, and its cells."""
    table = outcome.table
    if len(table) > _MOST_ROWS:
        frontier = _frontier(outcome)
        shown = frontier[np.linspace(0, len(frontier) - 1, _MOST_ROWS).round().astype(int)]
        simulated = table["simulations"].notna() if "simulations" in table else False
        table = table[table.index.isin([*shown, outcome.featured]) | simulated]
    formats: dict[str, tuple[str, Callable[[float], str]]] = {
        "power": ("Power", wording.percent),
        "simulated_power": ("Simulated power", wording.percent),
        "width": ("Upper over lower end", wording.factor),
        "resolved": ("Species resolved", wording.percent),
    }
    formats = {k: x for k, x in formats.items() if k in table and table[k].notna().any()}
    rows = [
        (
            bool(row["recommended"]),
            [
                wording.described(outcome, int(str(k))),
                *("" if pd.isna(row[name]) else x(row[name]) for name, (_, x) in formats.items()),
            ],
        )
        for k, row in table.sort_values("cost", kind="stable").iterrows()
    ]
    return ["Design", *(heading for heading, _ in formats.values())], rows


def page(outcome: Outcome) -> str:
    import jinja2

    source = (resources.files(__package__) / "design.html").read_text(encoding="utf-8")
    headings, rows = _rows(outcome)
    return jinja2.Template(source, autoescape=True, trim_blocks=True).render(
        verdict=wording.verdict(outcome),
        missed=outcome.question.has_goal and not outcome.table["recommended"].any(),
        plot=_plot(outcome),
        headings=headings,
        rows=rows,
        count=len(outcome.table),
        meeting=int(meets_goal(outcome.table, outcome.question).sum()),
        methods=wording.methods(outcome),
        caveats=wording.caveats(outcome),
        command=wording.analysis_command(outcome),
        terms=outcome.question.terms,
        seed=outcome.seed if "simulations" in outcome.table else None,
    )
