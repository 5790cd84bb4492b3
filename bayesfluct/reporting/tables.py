"""The report's tables, as cells of text. The template only lays them out."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import number, printable
from ..evaluation.checks import WHOLE_TABLE
from ..evaluation.derived import variation
from ..evaluation.effects import Effect, effects_of, step_of
from ..formulas.parsing import LEVEL, PULSE
from ..likelihoods.flags import UNUSABLE, Flag, flag_names, grade_of, widespread
from . import steadiness
from .charts.checking import ALARM
from .charts.estimates import effect_ends
from .folds import fold_words
from .results import Results
from .returns import return_words
from .style import parameter_name, statistic_name

MOST_ROWS = 5000
_MOST_LINKS, _NEAR_MISSES = 300, 5
_MEASURES = {
    "shared_variance": "Shared part of a species' shocks, on average",
    "shared_noise": "Shared part of its measurement error",
    "synchrony": "Synchrony, from 0 to 1",
    "variance_ratio": "Variance ratio (1 if species are independent)",
    "portfolio_effect": "Portfolio effect (how many times steadier the total is)",
    "return_time": "Return time",
    "reactivity": "Reactivity (above 0, a disturbance can grow at first)",
    "interaction_variance": "Share of variance due to interactions, within species too",
}


class Cell(NamedTuple):
    text: str = ""
    value: float | None = None
    """What it is sorted by, if not by its text. NaN comes last."""
    small: str = ""
    flags: str = ""
    struck: bool = False


class Row(NamedTuple):
    cells: list[Cell]
    group: int = -1
    """That which it is about, and which its first cell opens."""
    term: str = ""
    other: int = -1
    """A second group, to be shown with the first."""


@dataclass
class Table:
    id: str
    headings: list[str]
    rows: list[Row]
    files: dict[str, pd.DataFrame] = field(default_factory=dict)
    """What downloads, by name. With none, the cells do."""
    note: str = ""


def _estimate(ends: Iterable[float], flags: Mapping[str, str] = {}, texts: Any = None) -> Cell:
    """`flags` has each one's grade by its name."""
    median, lower, upper = ends
    first, low, high = texts or (
        "never" if x > 1e300 else number(x) for x in (median, lower, upper)
    )
    small = "" if np.isnan(median) else f"({low} to {high})"
    return Cell(first, median, small, ", ".join(flags), UNUSABLE in flags.values())


def _fold(logs: Iterable[float], side: float = 0, flags: Mapping[str, str] = {}) -> Cell:
    median, lower, upper = logs
    text, ends = fold_words(median, lower, upper, side)
    return Cell(text, median, ends and f"({ends})", ", ".join(flags), UNUSABLE in flags.values())


def _chance(probability: float) -> Cell:
    return Cell("" if np.isnan(probability) else f"{probability:.2f}", probability)


def _cell_flags(flags: list[Flag], names: Iterable[str], groups: int) -> tuple[dict[Any, Any], str]:
    """For each pair of a group and a number, its flags' names and grades; and a sentence on those
    that nearly every group has, which are left out of the cells."""
    common = {pair for pair in widespread(flags, groups) if pair[1] in names}
    cells: dict[tuple[int, str], dict[str, str]] = defaultdict(dict)
    for flag in flags:
        for name in (name for name in flag.parameters if (flag.concern.name, name) not in common):
            cells[flag.group, name][flag.concern.name] = flag.concern.grade
    named = defaultdict(list)
    for concern, name in sorted(common):
        named[concern].append(parameter_name(name))
    each = "; ".join(f"{concern} ({', '.join(names)})" for concern, names in named.items())
    return cells, f"Flagged in nearly every group, and so not marked: {each}." * bool(each)


def swings(results: Results) -> Table:
    """In order of swing."""
    names, labels = ("swing", "rebound", "trend"), results.labels
    flags, note = _cell_flags(results.stability_flags, names, len(labels))
    swing, rebound, trend = (results.measure(name).to_dict("records") for name in names)
    means, rows = results.posterior.design.observed_means, []
    for g in np.argsort([row["median"] for row in swing], kind="stable"):
        own, cells = swing[g], []
        for name, row in (("swing", own), ("rebound", rebound[g])):
            ends = (row[end] for end in ("median", "lower", "upper"))
            cells.append(_estimate(ends, flags[g, name], steadiness.figures(row)))
        change = _fold(results.changes[g], 0, flags[g, "trend"])
        halves = f"{number(own['first_half'])}, then {number(own['second_half'])}"
        ratio = own["second_half"] / own["first_half"]
        cells = [
            Cell(labels[g]),
            _estimate(own[name] for name in ("rank", "rank_lower", "rank_upper")),
            cells[0]._replace(text=f"{cells[0].text}-fold"),
            change._replace(small=change.small + " moved for good" * bool(results.shifted[g])),
            _chance(trend[g]["p_decline"]),
            cells[1],
            Cell(halves, ratio) if own["halves_differ"] is True else Cell("", np.nan),
            Cell(number(means[g]), means[g]),
        ]
        rows.append(Row(cells, int(g)))
    headings = ["Name", "Rank", "Swing", "Change", "Chance of a decline", "Rebound"]
    headings += ["Swing by halves", "Observed mean"]
    return Table("swings", headings, rows, {"stability.csv": results.stability}, note)


def estimates(results: Results, failures: Any, generation_time: float | None) -> Table:
    """`failures` counts each group's failed checks, if any were made."""
    fit, names = results.fit, [*results.fit.parameters]
    ends = results.summary[["median", "lower", "upper"]].to_numpy().reshape(len(fit.groups), -1, 3)
    headings = [parameter_name(name, fit.data) for name in names]
    if generation_time and "tau" in names:
        ends = np.hstack([ends, ends[:, [names.index("tau")]] / generation_time])
        names, headings = [*names, "tau"], [*headings, "τ (generations)"]
    (flags, note), rows = _cell_flags(results.posterior.flags, names, len(fit.groups)), []
    for g, label in enumerate(results.labels):
        cells = [
            _estimate(x, flags[g, name]) for x, name in zip(ends[g].tolist(), names, strict=True)
        ]
        cells += [] if failures is None else [Cell(str(failures[g]), failures[g])]
        rows.append(Row([Cell(label), *cells], g))
    headings = ["Name", *headings, *["Failed checks"] * (failures is not None)]
    return Table("summary", headings, rows, {"summary.csv": results.summary}, note)


def spreads(results: Results) -> Table | None:
    fit = results.fit
    if not {"enr", "tau"} <= set(fit.parameters) or len(fit.groups) <= 2:
        return None
    if results.posterior.specification.shares("tau"):
        return None
    table = variation(fit, results.interval)
    rows = [
        Row([Cell(parameter_name(x.parameter)), _estimate((x.median, x.lower, x.upper))])
        for x in table.itertuples()
        if "sigma" not in x.parameter
    ]
    return Table(
        "spreads", ["Parameter", "Coefficient of variation"], rows, {"variation.csv": table}
    )


def _pulse_cells(row: Any) -> list[Cell]:
    """From a row of `recovery`."""
    if row is None or np.isnan(getattr(row, "p_back", np.nan)):
        return [Cell("", np.nan)] * 4
    with np.errstate(divide="ignore"):
        deepest, lasting = (
            _fold(np.log([getattr(row, name + end) for end in ("", "_lower", "_upper")]))
            for name in ("deepest", "lasting")
        )
    halfway = _estimate((row.half_time, row.half_time_lower, row.half_time_upper))
    return [
        deepest,
        Cell("", np.nan) if row.verdict == "unclear" else halfway,
        lasting,
        _chance(row.p_back),
    ]


def _graded(flags: str) -> str:
    """Their names, each before the grade that is its own."""
    each = defaultdict(list)
    for flag in filter(None, flags.split(" | ")):
        each[grade_of(flag)].append(flag)
    return "; ".join(f"{flag_names(' | '.join(own))} ({grade})" for grade, own in each.items())


def _effect_rows(results: Results, own: Effect, wanted: set[str]) -> list[Row]:
    """The typical effect, and then the groups from the greatest fall to the greatest rise."""
    regressor, logs, term = own.regressor, effect_ends(own, results.interval), own.regressor.term
    table = results.recovery
    seen = [] if table is None else [*table[table["term"] == term].itertuples()]
    returns = dict(list(results.returns[results.returns["term"] == term].groupby("group")))
    what = step_of(regressor).phrase + f", on {parameter_name(regressor.response)}" * (
        regressor.response != LEVEL
    )
    rises, rows = (own.logs > 0).mean(axis=0), []
    for k in [0] * (len(logs) != 2) + [*(1 + np.argsort(logs[1:, 0], kind="stable"))]:
        g, exposed = k - 1, not np.isnan(logs[k, 0])
        row = seen[g] if seen and k else None
        cells = [Cell(results.labels[g] if k else "typical"), Cell(what)]
        cells.append(_fold(logs[k], own.sides[k]) if exposed else Cell("not exposed", np.nan))
        if "returns" in wanted:
            if row and g in returns and row.verdict != "unclear":
                half, text, spread, note = return_words(returns[g])
                cells.append(Cell(text, min(half, 1e300), f"({spread})", note))
            else:
                cells.append(Cell("", np.nan))
        cells += _pulse_cells(row) if "pulses" in wanted else []
        cells.append(_chance(rises[k] if exposed and logs[k, 0] != 0 else np.nan))
        flags = row.flags if row and "pulses" in wanted else own.flags[k]  # of the numbers shown
        cells.append(Cell(flags=_graded(flags)))
        rows.append(Row(cells, g, printable(term)))
    return rows


def effects(results: Results) -> Table | None:
    if results.effects is None:
        return None
    coding, unit = results.posterior.coding, printable(results.fit.data.time_unit)
    unit = f" ({unit})" * bool(unit)
    wanted = {"returns"} if coding.treatments else set()
    wanted |= {"pulses"} if any(own.timing == PULSE for own in coding.regressors) else set()
    headings = ["Name", "Term", "Effect", *[f"Back after{unit}"] * ("returns" in wanted)]
    headings += ["Deepest", f"Halfway back{unit}", "Lasting", "Chance of being back"] * (
        "pulses" in wanted
    )
    rows = [row for own in effects_of(results.fit) for row in _effect_rows(results, own, wanted)]
    files = {"effects.csv": results.effects}
    files |= {} if results.recovery is None else {"recovery.csv": results.recovery}
    return Table("effect-rows", [*headings, "Chance of a rise", "Flags"], rows, files)


def links(results: Results) -> Table | None:
    if (table := results.links) is None:
        return None
    data, design = results.fit.data, results.posterior.design
    labels = dict(zip(data.species, map(printable, data.labels), strict=True))
    groups = dict(
        zip(data.species[design.series.species][::-1], design.group_of_series[::-1], strict=True)
    )
    near = table[~table["selected"] & (table["probability"] > 0.5)].head(_NEAR_MISSES)
    rows = [
        Row(
            [
                Cell(f"{labels[x.source]} → {labels[x.target]}"),
                _estimate((x.median, x.lower, x.upper)),
                _estimate((x.response, x.response_lower, x.response_upper)),
                _chance(x.probability),
                Cell("required" if x.rule == "required" else "yes" if x.selected else "no"),
                Cell(flags=flag_names(x.flags)),
            ],
            groups[x.source],
            other=groups[x.target],
        )
        for x in pd.concat([table[table["selected"]].head(_MOST_LINKS), near]).itertuples()
    ]
    headings = ["Link", "Effect", "Lasting response", "Probability", "Selected", "Flags"]
    return Table("links", headings, rows, {"interactions.csv": table})


def measures(results: Results) -> Table | None:
    """Of each community as a whole."""
    if (table := results.synchrony) is None:
        return None
    whole, unit = table[table["species"] == WHOLE_TABLE], printable(results.fit.data.time_unit)
    observed = whole[whole["flags"] == ""].set_index(["community", "measure"])["median"].to_dict()
    rows, several = [], len(results.fit.data.communities) > 1
    shown = whole[whole["measure"].isin(_MEASURES)]
    for x in sorted(shown.itertuples(), key=lambda x: x.community != WHOLE_TABLE)[:_MOST_LINKS]:
        name = _MEASURES[x.measure] + f" ({unit})" * (x.measure == "return_time" and bool(unit))
        seen = observed.get((x.community, f"observed_{x.measure}"), np.nan)
        cells = [Cell(name), *[Cell(printable(x.community))] * several]
        rows.append(
            Row([*cells, _estimate((x.median, x.lower, x.upper)), Cell(number(seen), seen)])
        )
    headings = ["Measure", *["Community"] * several, "Estimate", "As observed, with noise"]
    return Table("measures", headings, rows, {"synchrony.csv": table})


def whole_checks(checks: pd.DataFrame) -> Table | None:
    rows = [
        Row(
            [
                Cell(printable(statistic_name(x.statistic))),
                Cell(number(x.observed), x.observed),
                Cell(f"{number(x.lower)} to {number(x.upper)}", x.lower),
                Cell(f"{x.p_value:.3f}", x.p_value, flags="fails" * (x.p_value < ALARM)),
            ]
        )
        for x in checks[checks["group"] == WHOLE_TABLE].sort_values("p_value").itertuples()
    ]
    return Table("whole-checks", ["Statistic", "Data", "Model", "p"], rows) if rows else None
