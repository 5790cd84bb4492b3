"""Figures of abundance against time: the whole community, one series, two together, the index."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._arrays import Array, run_medians, run_sums
from ..._errors import number, printable
from ...data.abundances import Abundances
from ...data.covariates import COMMUNITY, END, START
from ...data.panel import Panel
from ...data.scale import scale_of
from ...evaluation.checks import WHOLE_TABLE
from ..results import Results
from ..style import EVENTS, lineages
from .estimates import FOLD
from .glance import Glance
from .grammar import Axis, Chart, Column, Lookup, Mark, Ramp, Ratio, Tip, exact, guide, texts, tip

_ROUND_FOLDS = np.array([1.02, 1.05, 1.1, 1.2, 1.5, 2, 3, 5, 10, 30, 100])
_MOST_INDEX_LINES = 300
_ENDS = ("median", "lower", "upper")


def time_axis(data: Abundances) -> Axis:
    unit = f" ({printable(data.time_unit)})" * bool(data.time_unit)
    return Axis("time", "" if data.origin else f"time{unit}", origin=data.origin)


def series_names(data: Abundances, series: Panel) -> Array:
    labels, homes = (texts([*map(printable, x)]) for x in (data.labels, data.communities))
    if len(homes) == 1 or len(labels) == 1:
        return labels[series.species] if len(homes) == 1 else homes[series.community]
    homes = texts([f"community {x}" if x.replace(".", "").isdecimal() else x for x in homes])
    return labels[series.species] + ", in " + homes[series.community]


class Points:
    """The columns that the figures of a table's series share, with a row for each value."""

    def __init__(self, data: Abundances, series: Panel, suspects: Array, groups: Array) -> None:
        """`groups` has that of each series."""
        self.data, self.series, self.suspects = data, series, suspects
        self.time = Lookup(data.sample_time, series.sample)
        self.value = Ratio(series.raw, Lookup(data.sample_total, series.sample))
        self.usual = run_medians(np.where(series.raw > 0, series.value, np.nan), series.offsets)
        self.each_usual = Lookup(np.nan_to_num(self.usual, nan=1.0), series.owner)
        self.fold = Ratio(self.value, self.each_usual)
        self.names = series_names(data, series)
        self.name = Lookup(self.names, series.owner)
        self.keys: dict[str, Column] = {"series": series.owner}
        self.keys["community"] = Lookup(series.community, series.owner)
        self.keys["group"] = Lookup(groups, series.owner)

    @classmethod
    def of(cls, results: Results) -> "Points":
        design, suspects = results.posterior.design, results.posterior.suspects.samples
        return cls(results.fit.data, design.series, suspects, design.group_of_series)

    @cached_property
    def tips(self) -> tuple[Tip, ...]:
        data, notes = self.data, [list[str]() for _ in self.data.sample_time]
        for name, windows in data.covariates.events.items():
            for home, start, end in windows:
                during = (data.sample_time > start) & (data.sample_time <= end)
                for sample in np.flatnonzero(during & (data.sample_community == home)):
                    notes[sample].append(f"during {printable(name)}")
        for sample in self.suspects:
            notes[sample].append("a suspect sample")
        said = Lookup(texts(["; ".join(dict.fromkeys(x)) for x in notes]), self.series.sample)
        return (
            tip(self.name),
            Tip("" if data.origin else "time", "time", (self.time,)),
            Tip("observed", "number", (self.value,)),
            *[Tip("count", "count", (self.series.raw,))] * bool(data.counts and data.relative),
            tip(said),
        )

    def context(self, shaded: bool = True) -> tuple[Mark, ...]:
        """The events, as shades or as lines at their ends; and the suspect samples."""
        data, marks = self.data, list[Mark]()
        first, last = data.sample_time.min(), data.sample_time.max()
        for k, (name, windows) in enumerate(data.covariates.events.items()):
            ends = np.clip(windows[:, [START, END]], 2 * first - last, 2 * last - first)
            start, end, homes = (
                exact(ends[:, 0]),
                exact(ends[:, 1]),
                windows[:, COMMUNITY].astype(int),
            )
            colour, keys = EVENTS[k % len(EVENTS)], {"community": homes}
            box = Mark(
                "box", start, None, end, None, colour, printable(name), keys=keys, reach="none"
            )
            lines = (replace(box, kind="rule", x=x, x2=x, size=2) for x in (start, end))
            marks += [replace(box, opacity=0.18)] if shaded else lines
        times, keys = (
            exact(data.sample_time[self.suspects]),
            {"community": data.sample_community[self.suspects]},
        )
        return *marks, Mark(
            "triangle", times, label="suspect sample", keys=keys, size=8, reach="none"
        )


def _sample_edges(data: Abundances, lag: float) -> tuple[Array, Array]:
    """A sample reaches halfway to the next, unless that is far further than is usual there."""
    times, within = data.sample_time, np.diff(data.sample_community) == 0
    gaps = np.r_[lag, np.where(within, np.diff(times), lag), lag]
    beside = np.maximum(np.maximum(gaps[:-2], gaps[2:]), lag)
    halves = np.r_[lag / 2, np.minimum(gaps[1:-1] / 2, beside), lag / 2]
    return times - halves[:-1], times + halves[1:]


def _timing(series: Panel) -> Array:
    """Where in its span each series' abundance lies, from 0 to 1."""
    weights, sizes = np.sqrt(series.value), np.diff(series.offsets)
    places = (np.arange(len(weights)) - series.offsets[series.owner] + 0.5) / sizes[series.owner]
    return run_sums(weights * places, series.offsets) / (run_sums(weights, series.offsets) + 1e-300)


def community(points: Points) -> Chart:
    data, series = points.data, points.series
    positive = series.raw > 0
    gaps = np.abs(np.log(series.value[positive] / points.usual[series.owner[positive]]))
    reach = np.searchsorted(np.log(_ROUND_FOLDS[:-1]), np.quantile(gaps, 0.95) if len(gaps) else 0)
    ramp = Ramp(points.fold, float(_ROUND_FOLDS[reach]), True, "fold change from the usual value")
    keys = {"abundance": -points.usual, "timing": _timing(series)}
    keys["lineage"] = np.array(lineages(data))[series.species]
    orders = {name: np.argsort(key, kind="stable") for name, key in keys.items()}
    lag = float(np.nan_to_num(series.typical_lag(), nan=1.0))
    start, end = (Lookup(edges, series.sample) for edges in _sample_edges(data, lag))
    cells = Mark("cell", start, series.owner, end, colour=ramp, keys=points.keys, tips=points.tips)
    rows = Axis("names", names=points.names, orders=orders)
    return Chart(
        "every series against time", time_axis(data), rows, (cells, *points.context(False))
    )


def _forecast(glance: Glance, names: Array) -> tuple[Mark, ...]:
    if not glance.ahead:
        return ()
    steps, ends = glance.ahead.series, glance.bands()
    time, keys = exact(steps.time), {"series": steps.owner}
    median, lower, upper = (ends[name].astype(np.float32) for name in _ENDS)
    tips = tip(Lookup(names, steps.owner)), Tip("time", "time", (time,))
    tips += (Tip("forecast", "estimate", (median, lower, upper)),)  # type: ignore[assignment]
    line = Mark(
        "line", time, median, colour="violet", keys=keys, by=steps.owner, size=2, reach="near"
    )
    band = replace(line, kind="band", y=lower, y2=upper, opacity=0.22, label="forecast")
    return band, replace(line, tips=tips)


def _returns(results: Results) -> Iterator[Mark]:
    """Where each series was first back after each treatment, in that event's colour."""
    data, table = results.fit.data, results.returns
    events, unit = [*data.covariates.events], printable(data.time_unit)
    for term, rows in table[np.isfinite(table["after"].to_numpy(float))].groupby(
        "term", sort=False
    ):
        words = [
            f"back {number(row.after)} {unit}".strip()
            + f" after {printable(term)} ended"
            + f", when {printable(row.next)} had begun" * bool(row.next)
            for row in rows.itertuples()
        ]
        time = exact((rows["end"] + rows["after"]).to_numpy(float))
        colour = EVENTS[events.index(term) % len(EVENTS)] if term in events else "ink"
        mark = Mark("rule", time, None, time, None, colour, f"back after {printable(term)}", size=2)
        keys = {"series": rows["series"].to_numpy(int)}
        yield replace(mark, keys=keys, dashed=True, tips=(tip(texts(words)),))


def one_series(results: Results, points: Points, glance: Glance) -> Chart:
    """Of any one series: its values, what lies behind them, and its forecast."""
    with np.errstate(over="ignore"):
        found = {
            k: x if x.dtype == bool else x.astype(np.float32) for k, x in results.behind.items()
        }
    line = Mark(
        "line",
        points.time,
        points.value,
        colour="pale",
        keys=points.keys,
        by=points.series.owner,
        reach="none",
    )
    marks, tips, wild = [] if "median" in found else [line], points.tips, found.get("discounted")
    for prefix, label, colour, opacity in (
        ("", "smoothed", "blue", 0.28),
        ("level_", "fitted mean" if wild is None else "level", "green", 0.16),
    ):
        if f"{prefix}median" in found:
            median, lower, upper = (found[prefix + name] for name in _ENDS)
            marks.append(
                replace(line, kind="band", y=lower, y2=upper, colour=colour, opacity=opacity)
            )
            style = {"size": 2.2, "dashed": True, "reach": "near"} if prefix else {}
            marks.append(replace(line, y=median, colour=colour, label=label, **style))  # type: ignore[arg-type]
            tips += (Tip(label, "estimate", (median, lower, upper)),)
    size = 3 if np.diff(points.series.offsets).max() > 150 else 4.5
    dots = replace(
        line, kind="dot", colour="ink", label="observed", size=size, reach="all", tips=tips
    )
    marks += [
        *_forecast(glance, points.names),
        dots if wild is None else replace(dots, where=wild == 0),
    ]
    if wild is not None:
        label = "discounted as wrong"
        tips += (tip(Lookup(texts(["", label]), wild.astype(int))),)
        style = {"colour": "red", "label": label, "size": 8, "reach": "none"}
        marks.append(replace(dots, kind="cross", where=wild, tips=tips, **style))  # type: ignore[arg-type]
    up = Axis("log", scale_of(points.data).label)
    every = (*points.context(), *_returns(results), *marks)
    return Chart("abundance against time", time_axis(points.data), up, every, 240)


def together(points: Points) -> Chart:
    """Of a few series, each against its own usual value."""
    line = Mark("line", points.time, points.fold, colour="each", name=points.name, keys=points.keys)
    line = replace(line, by=points.series.owner, opacity=0.8)
    marks = (
        *points.context(),
        guide(y=1),
        line,
        replace(line, kind="dot", size=3.5, tips=points.tips),
    )
    up = Axis("fold", f"fold change from usual ({FOLD})")
    return Chart("two series together", time_axis(points.data), up, marks, 240)


def index_rows(results: Results) -> pd.DataFrame | None:
    """Those that are drawn. With one community, a species' index is only its series again."""
    if (table := results.index) is None:
        return None
    each = (
        len(results.fit.data.communities) > 1
        and 2 < table["species"].nunique() <= _MOST_INDEX_LINES
    )
    return table if each else table[table["species"] == WHOLE_TABLE]


def index(results: Results, table: pd.DataFrame) -> Chart:
    data, time = results.fit.data, table["time"]
    days = (time - pd.Timestamp(data.origin)) / pd.Timedelta(days=1) if data.origin else time
    codes, species = pd.factorize(table["species"])
    labels = dict(zip(data.species, map(printable, data.labels), strict=True))
    names = texts([labels.get(name, "all species") for name in species])
    median, lower, upper = (
        np.clip(table[end].to_numpy(), 1e-30, 1e30).astype(np.float32) for end in _ENDS
    )
    time, overall = exact(days.to_numpy(float)), codes == 0
    tips = (
        tip(Lookup(names, codes)),
        Tip("time", "time", (time,)),
        Tip("index", "estimate", (median, lower, upper)),
    )
    line = Mark("line", time, median, colour="blue", where=overall, by=codes, size=2.2, tips=tips)
    thin = {"colour": "grey", "size": 0.8, "opacity": 0.4, "label": "each species", "reach": "near"}
    marks = (
        guide(y=1),
        replace(line, where=~overall, **thin),  # type: ignore[arg-type]
        replace(line, kind="band", y=lower, y2=upper, opacity=0.28, tips=()),
        replace(line, label="all species" * (len(data.species) > 1)),
    )
    return Chart(
        "the community index", time_axis(data), Axis("log", "index, 1 at the first time"), marks
    )
