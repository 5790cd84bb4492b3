"""The data from which the report's script draws. Lists of groups follow the fit's order."""

import io
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from .._errors import printable
from .._files import csv_text
from ..evaluation.checks import WHOLE_TABLE
from ..likelihoods.flags import Flag
from .charts.grammar import Axis, Chart, Lookup, Mark, Ramp, Ratio, Tip
from .lines import Show
from .packing import DRAWN, EXACT, MEASURED, pack, pack_text
from .results import Results
from .style import EACH, PALETTE, lineages, parameter_name, statistic_name

_LONGEST_TRAIT = 200  # characters; a longer one is a sequence or a remark


class Columns:
    """Each column is stored once, however many marks use it, and is referred to by its number."""

    def __init__(self) -> None:
        self.stored: list[Any] = []
        self._numbers: dict[
            int, tuple[int, Any]
        ] = {}  # it holds each column, so that ids stay unique

    def _stored(self, column: Any, exactly: bool) -> Any:
        if isinstance(column, Lookup):
            return {"values": self.refer(column.values, True), "index": self.refer(column.index)}
        if isinstance(column, Ratio):
            return {"above": self.refer(column.above), "below": self.refer(column.below)}
        if column.dtype.kind in "OU" or (exactly and column.dtype == float):
            cells = column if column.dtype.kind in "OU" else np.nan_to_num(column)
            return pack_text(cells.tolist())
        whole = column.dtype.kind != "f" or not (column > np.floor(column)).any()
        return pack(column, EXACT if whole else DRAWN if column.dtype == np.float32 else MEASURED)

    def refer(self, column: Any, exactly: bool = False) -> dict[str, int]:
        if id(column) not in self._numbers:
            self.stored.append(self._stored(column, exactly))
            self._numbers[id(column)] = len(self.stored) - 1, column
        return {"column": self._numbers[id(column)][0]}

    def encode(self, part: Any) -> Any:
        """A `Chart`, or any part of one, as JSON."""
        if isinstance(part, np.ndarray | Lookup | Ratio):
            return self.refer(part)
        if isinstance(part, Chart | Axis | Mark):
            part = {own.name: getattr(part, own.name) for own in fields(part)}
        elif isinstance(part, Ramp | Tip):
            part = part._asdict()
        if isinstance(part, Mapping):
            return {name: self.encode(x) for name, x in part.items() if x is not None}
        return [*map(self.encode, part)] if isinstance(part, tuple | list) else part


def _series(results: Results) -> dict[str, Any]:
    """`words` is the text that a search looks in."""
    data, design = results.fit.data, results.posterior.design
    series, ranks = design.series, np.array(lineages(data), object)
    traits = zip(data.labels, data.species, ranks, *data.species_traits.values(), strict=True)
    also = np.array([" ".join(x for x in own if len(x) < _LONGEST_TRAIT) for own in traits], object)
    words = also[series.species] + " " + data.communities[series.community]
    words = words + " " + design.groups[design.group_of_series].astype(object)
    return {
        "group": design.group_of_series.tolist(),
        "community": series.community.tolist(),
        "species": series.species.tolist(),
        "size": np.diff(series.offsets).tolist(),
        "words": [printable(text).lower() for text in words],
        "labels": [*map(printable, data.labels)],
        "names": [*map(printable, data.species)],
        "lineages": ranks.tolist(),
    }


def _flags(results: Results) -> list[list[list[str]]]:
    """For each group, each flag's name, the numbers that it is on, its grade and its detail."""
    posterior = results.posterior
    raised: list[dict[tuple[str, str], list[Flag]]] = [defaultdict(list) for _ in results.labels]
    ahead = (flag for flag in posterior.forecast_flags if not flag.parameters)
    for flag in [*results.stability_flags, *posterior.flags, *ahead]:
        raised[flag.group][flag.concern.name, flag.concern.grade].append(flag)
    terms = posterior.coding.terms_by_parameter

    def on(flags: list[Flag]) -> str:
        names = (terms.get(name) or parameter_name(name) for x in flags for name in x.parameters)
        return printable(", ".join(dict.fromkeys(names))) or "forecasts"

    return [
        [
            [name, on(flags), grade, printable(flags[0].detail)]
            for (name, grade), flags in own.items()
        ]
        for own in raised
    ]


def _checks(results: Results, table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {"title": printable(statistic_name(name))}
        | {
            column: pack(rows.set_index("group")[column].reindex(results.fit.groups), MEASURED)
            for column in ("observed", "lower", "upper", "p_value")
        }
        for name, rows in table[table["group"] != WHOLE_TABLE]
        .drop_duplicates(["group", "statistic"])
        .groupby("statistic")
    ]


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The columns of a table's CSV, which compress better than its rows. Estimates keep five
    significant digits; of those close to 1, as trends are, five of their distance from it."""

    def short(x: float) -> float:
        return round(1 + float(f"{x - 1:.5g}"), 14) if abs(x - 1) < 0.01 else float(f"{x:.5g}")

    estimates = table.select_dtypes(float).columns.difference(["time", "horizon"])
    text = csv_text(table.assign(**{name: table[name].map(short) for name in estimates}))
    rows = pd.read_csv(io.StringIO(text), header=None, dtype=str, na_filter=False)
    return rows.to_numpy().T.tolist()


def payload(
    results: Results,
    charts: Mapping[str, Chart],
    shows: Iterable[Show],
    files: Mapping[str, pd.DataFrame],
    checks: pd.DataFrame | None,
    meanings: Mapping[str, str],
) -> dict[str, Any]:
    """`meanings` has a plain sentence for each flag, by its name."""
    columns, data = Columns(), results.fit.data
    filters = {
        x.filter: {"groups": [*map(int, x.groups)], "term": x.term} for x in shows if x.filter
    }
    about = {
        "labels": results.labels,
        "names": [*map(printable, results.fit.groups)],
        "communities": [*map(printable, data.communities)],
        "series": _series(results),
        "flags": _flags(results),
        "meanings": [*meanings.items()],
        "shifted": results.shifted.tolist(),
        "filters": [*filters.items()],
        "first": int(np.argmax(results.posterior.design.observed_means)),
    }
    return {
        "charts": {name: columns.encode(chart) for name, chart in charts.items()},
        "columns": columns.stored,
        "about": pack_text(about),
        "checks": [] if checks is None else _checks(results, checks),
        "files": {name: pack_text(_cells(table), later=True) for name, table in files.items()},
        "palette": PALETTE,
        "each": EACH,
    }
