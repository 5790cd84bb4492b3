"""`report`: one offline page about a fit."""

import json
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from .._errors import number, printable, require_positive
from .._files import PathLike, write_text
from ..evaluation.checks import WHOLE_TABLE, check
from ..evaluation.derived import variance_shares, variation
from ..evaluation.effects import effects
from ..likelihoods.flags import flag_names
from ..results.fit import Fit, posterior_of
from . import effect_plots, effect_words, figures, fit_plots, narrative, table_plots
from .histograms import histograms
from .style import group_labels, parameter_name, statistic_name

_MOST_PANELS, _MOST_FAILURES, _MOST_ROWS = 300, 300, 5000


def _rows(
    fit: Fit, summary: pd.DataFrame, failures: pd.DataFrame, generation_time: float | None
) -> Any:
    """The table's headings and rows. A cell is a median and its interval."""
    cells = summary[["median", "lower", "upper"]].to_numpy().reshape(len(fit.groups), -1, 3)
    headings = [parameter_name(name, fit.data) for name in fit.parameters]
    if generation_time and "tau" in fit.parameters:
        cells = np.hstack([cells, cells[:, [fit.parameters.index("tau")]] / generation_time])
        headings.append("τ (generations)")
    flags: dict[int, dict[str, str]] = defaultdict(dict)
    failed = failures.groupby("group")["statistic"].agg(list)
    for flag in posterior_of(fit).flags:
        flags[flag.group].setdefault(flag.concern.name, flag.detail)
    rows = [
        {
            "index": g,
            "label": label,
            "cells": cells[g].tolist(),
            "flags": flags[g],
            "failed": [statistic_name(name) for name in failed.get(fit.groups[g], [])],
        }
        for g, label in enumerate(group_labels(fit))
    ]
    return headings, rows


def _figures(fit: Fit, interval: float) -> list[dict[str, Any]]:
    named = len(fit.groups) <= fit_plots.MOST_LABELS
    longest = min(24, max(map(len, group_labels(fit))))
    height, left = (
        (max(2.2, 1.1 + 0.2 * len(fit.groups)), 0.35 + 0.085 * longest) if named else (3.8, 0.5)
    )
    shown = [name for name in ("enr", "tau", "noise", "drift", "scale") if name in fit.parameters]
    found = [
        {
            "svg": figures.svg(
                partial(fit_plots.intervals, fit, name, interval=interval), height, left
            ),
            "caption": f"{parameter_name(name)} by group: median and {interval:.0%} interval.",
        }
        for name in shown
    ]
    for x, y in (("tau", "enr"), ("mean", "tau")):
        if {x, y} <= set(fit.parameters) and len(fit.groups) > 1:
            draw = partial(fit_plots.scatter, fit, x, y, interval=interval)
            caption = f"{parameter_name(y)} against {parameter_name(x)}."
            found.append({"svg": figures.svg(draw, 3.8, 0.8), "caption": caption})
    return found


def _effects(fit: Fit, interval: float) -> Any:
    """The section's sentences, figures and rows, if the fit has a formula."""
    posterior = posterior_of(fit)
    if not posterior.coding.regressors:
        return None
    drawings = [
        figures.svg(
            partial(effect_plots.effects, fit, term, interval=interval),
            1.3 + 0.2 * effect_plots.rows_of(panel),
            2.3,
            6.0,
            top=0.55,
        )
        for term, panel in effect_plots.panels(fit).items()
    ]
    table = effects(fit, interval)
    labels = {WHOLE_TABLE: "typical"} | dict(zip(fit.groups, group_labels(fit), strict=True))
    table = table.assign(
        group=table["group"].map(labels),
        flags=table["flags"].map(flag_names),
    )
    return {
        "formulas": [printable(text) for text in posterior.specification.formula],
        "sentences": effect_words.sentences(fit, interval),
        "figures": drawings,
        "rows": table.head(_MOST_ROWS).to_dict("records"),
        "count": len(table),
    }


def _sources(fit: Fit, interval: float) -> Any:
    """The figure of where the variance comes from, if the fit can say."""
    if not posterior_of(fit).likelihood.has_variances:
        return None
    table = variance_shares(fit, interval)
    table["group"] = table["group"].map(dict(zip(fit.groups, group_labels(fit), strict=True)))
    named = len(fit.groups) <= fit_plots.MOST_LABELS
    height = 1.3 + 0.2 * len(fit.groups) if named else 4.0
    return figures.svg(
        partial(table_plots.variance_shares, table), height, 2.0 if named else 0.5, 7.5
    )


def _diagnostics(fit: Fit, summary: pd.DataFrame) -> dict[str, str]:
    posterior = posterior_of(fit)
    found = {
        "Largest R-hat (aim: at most 1.01)": f"{summary['r_hat'].max():.3f}",
        "Smallest bulk ESS (aim: at least 400)": number(summary["ess_bulk"].min()),
    }
    if posterior.has_chains:
        found["Divergent transitions (aim: none)"] = str(posterior.divergences)
    if (pareto_k := posterior.pareto_k) is not None:
        found["Largest Pareto k of the weights (aim: at most 0.7)"] = f"{pareto_k.max():.2f}"
    names = [str(name) for name, x in fit.idata["posterior"].data_vars.items() if x.ndim == 2]
    if names:
        ess, r_hat = np.hstack([posterior.convergence_of(name) for name in names])
        found["Population level: R-hat and ESS"] = f"{r_hat.max():.3f} and {number(ess.min())}"
    return found | posterior.likelihood.diagnostics(posterior.findings)


def report(
    fit: Fit,
    path: PathLike,
    *,
    checks: pd.DataFrame | bool = True,
    generation_time: float | None = None,
    interval: float = 0.9,
) -> Path:
    """Write one self-contained HTML page about a fit, and return its path.

    Parameters
    ----------
    fit : Fit
    path : path
    checks : DataFrame or bool
        A result of `check`; True to run it with its defaults; False to leave checks out.
    generation_time : float, optional
        In the table's time unit. Adds τ in generations.
    interval : float
    """
    posterior = posterior_of(fit)
    if generation_time is not None:
        require_positive("generation_time", generation_time)
    summary, table = fit.summary(interval), checks if isinstance(checks, pd.DataFrame) else None
    if checks is True and posterior.specification.dynamics.simulator:
        table = check(fit, interval=interval)
    tested = pd.DataFrame(columns=["group", "statistic", "p_value"]) if table is None else table
    failures = tested[tested["p_value"] < table_plots.ALARM].sort_values("p_value", kind="stable")
    headings, rows = _rows(fit, summary, failures, generation_time)
    labels = dict(zip(fit.groups, group_labels(fit), strict=True))
    panels = sorted(rows, key=lambda row: -len(row["failed"]))[:_MOST_PANELS]
    for row in panels:
        found = histograms(fit, row["index"], interval)
        row["panels"] = {
            kind: figures.small_histogram(histogram) for kind, histogram in found.items()
        }
    varied = (
        {"enr", "tau"} <= set(fit.parameters)
        and len(rows) > 2
        and not posterior.specification.shares("tau")
    )

    told = *fit.data.notices, *json.loads(fit.idata.attrs["notices"])
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesfluct.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "statistic": statistic_name,
        "parameter": parameter_name,
    }
    page = environment.get_template("report.html").render(
        source=fit.data.source,
        credit=fit.data.credit,
        percent=f"{interval:.0%}",
        fitted=narrative.what_was_fitted(fit),
        found=narrative.what_was_found(fit, generation_time),
        doubts=narrative.what_not_to_trust(fit, table),
        headings=headings,
        rows=rows[:_MOST_ROWS],
        groups=len(rows),
        figures=_figures(fit, interval),
        variation=variation(fit, interval).to_dict("records") if varied else [],
        sources=_sources(fit, interval),
        effects=_effects(fit, interval),
        tested=len(tested),
        failed=len(failures),
        failures=failures[failures["group"] != WHOLE_TABLE].head(_MOST_FAILURES).to_dict("records"),
        overall=tested[tested["group"] == WHOLE_TABLE].sort_values("p_value").to_dict("records"),
        overview=None
        if table is None
        else figures.svg(partial(table_plots.checks, table), 4.0, 2.0, 7.5),
        labels=labels,
        panels=panels,
        diagnostics=_diagnostics(fit, summary),
        notices=[printable(text) for text in dict.fromkeys([*fit.data.account.values(), *told])],
        methods=narrative.methods(fit),
        command=narrative.reproduction(fit),
    )
    return write_text(page, path)
