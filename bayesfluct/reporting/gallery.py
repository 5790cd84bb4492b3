"""Which figures a fit's report has, and which groups each shows."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import printable
from .._threads import in_threads
from ..evaluation.effects import effects_of
from ..formulas.parsing import LEVEL
from . import steadiness
from .charts import checking, community, estimates, over_time, treatments
from .charts.glance import Glance
from .charts.grammar import Chart
from .histograms import histograms
from .results import Results
from .style import group_noun, parameter_name

MOST_HISTOGRAMS = 300
_EXTREMES = 6  # at each end, in the opening picture


@dataclass
class Gallery:
    charts: dict[str, Chart] = field(default_factory=dict)
    """By the name that the template uses. Those of one kind share its name's first part."""
    terms: dict[str, str] = field(default_factory=dict)
    """For a figure of one term of the formula, that term."""
    opening: str = ""
    """The caption of the opening picture."""
    no_forecast: str = ""

    def named(self, kind: str) -> list[str]:
        return [name for name in self.charts if name.rpartition("-")[0] == kind]


def _only(chart: Chart, groups: list[int]) -> Chart:
    """A ranking of these groups alone."""
    order = next(iter(chart.y.orders.values()))
    kept = replace(chart.y, orders={"": order[np.isin(order, groups)]})
    marks = [
        replace(mark, where=mark.where & np.isin(mark.keys["group"], groups))  # type: ignore[operator, arg-type]
        for mark in chart.marks
    ]
    return replace(chart, y=kept, marks=tuple(marks))


def _opening(results: Results, charts: dict[str, Chart]) -> tuple[Chart, str]:
    """The one picture of what the fit was made for."""
    if "network" in charts:
        return charts["network"], "Who affects whom"
    if results.recovery is not None and len(results.labels) > 2:
        return treatments.tally(results, group_noun(results.fit)), "What each treatment did"
    if "response-0" in charts:
        return charts["response-0"], "What the treatment did"
    if len(results.posterior.design.series) == 1:
        return charts["series"], results.labels[0]
    if len(results.labels) == 1:
        return charts["community"], "Every series against time"
    steadiest, least = steadiness.extremes(results, _EXTREMES)
    shown = steadiest + least
    caption = (
        "The steadiest, and the least steady"
        if len(shown) < len(results.labels)
        else "From the steadiest to the least steady"
    )
    return _only(charts["swing"], shown), caption


def _histograms(results: Results, failures: Array) -> dict[str, Chart]:
    """Of the groups that fail most checks."""
    chosen = np.sort(np.argsort(-failures, kind="stable")[:MOST_HISTOGRAMS]).tolist()
    made = in_threads(
        lambda g: histograms(results.fit, g, results.interval), chosen, "Drawing histograms"
    )
    each, titles = (
        dict(zip(chosen, made, strict=True)),
        {"fold_changes": "fold change", "steady_state": "abundance"},
    )
    return {
        f"histogram-{kind}": checking.histogram(
            {g: x[kind] for g, x in each.items()}, titles[kind], results.interval
        )
        for kind in each[chosen[0]]
    }


def gallery(
    results: Results, checks: pd.DataFrame | None, refits: pd.DataFrame | None, failures: Array
) -> Gallery:
    fit, points, glance = (
        results.fit,
        over_time.Points.of(results),
        Glance(results.fit, results.interval),
    )
    labels, terms = dict(zip(fit.groups, results.labels, strict=True)), dict[str, str]()
    charts: dict[str, Chart | None] = {
        "swing": estimates.swing(results),
        "change": estimates.change(results),
        "community": over_time.community(points),
        "series": over_time.one_series(results, points, glance),
        "pair": over_time.together(points),
        "correlations": community.correlations(results),
        "network": community.network(results),
        **_histograms(results, failures),
    }
    if (index := over_time.index_rows(results)) is not None:
        charts["index"] = over_time.index(results, index)
    for k, own in enumerate(effects_of(fit) if results.effects is not None else ()):
        if own.regressor.response == LEVEL:
            treated = results.posterior.coding.treatments
            if own.regressor.name in treated and (
                response := treatments.response(results, own.regressor.term)
            ):
                charts[f"response-{k}"] = response
            charts[f"effect-{k}"] = estimates.effect(results, own)
            terms |= dict.fromkeys((f"response-{k}", f"effect-{k}"), printable(own.regressor.term))
    for name in (x for x in ("tau", "enr", "noise", "drift", "scale") if x in fit.parameters):
        charts[f"estimate-{name}"] = estimates.parameter(results, name)
    for x, y in (("tau", "enr"), ("mean", "tau")) if len(labels) > 1 else ():
        if {x, y} <= set(fit.parameters):
            charts[f"estimate-{y}_{x}"] = estimates.scatter(results, x, y)
    if results.shares is not None:
        charts["variance"] = checking.variance(results.shares, labels)
    if refits is not None:
        rows = refits[refits["parameter"] == "tau"]
        charts["thinning"] = checking.thinning(rows, parameter_name("tau", fit.data), labels)
    if checks is not None and len(checking.alarms(checks)):
        charts["checks"] = checking.checks(checks)
    made = {name: chart for name, chart in charts.items() if chart}
    made["opening"], caption = _opening(results, made)
    return Gallery(made, terms, caption, glance.obstacle)
