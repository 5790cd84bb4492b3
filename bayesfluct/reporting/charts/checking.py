"""Figures of how well the model does: checks, thinning, sources of variance and histograms."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import printable
from ...evaluation.checks import WHOLE_TABLE
from ..histograms import Histogram
from ..style import statistic_name
from .grammar import Axis, Chart, Lookup, Mark, Tip, guide, named_rows, texts, tip

ALARM = 0.05
_SOURCES = {"fluctuation": "blue", "drift": "green", "noise": "orange", "counting": "pale"}
_SOURCES |= {"covariates": "purple", "course": "sky", "momentum": "olive"}
_ENDS = ("median", "lower", "upper")


def alarms(table: pd.DataFrame) -> pd.DataFrame:
    """For each statistic, the share of groups whose data lie too high or too low; worst first."""
    rows = table[table["group"] != WHOLE_TABLE]
    failed, high = rows["p_value"] < ALARM, rows["observed"] > (rows["lower"] + rows["upper"]) / 2
    sides = pd.DataFrame({"high": failed & high, "low": failed & ~high})
    shares = sides.groupby(rows["statistic"]).mean()
    return shares.iloc[np.argsort(-shares.sum(axis=1).to_numpy(), kind="stable")]


def checks(table: pd.DataFrame) -> Chart:
    shares = alarms(table)
    side, rows = (
        named_rows([printable(statistic_name(x)) for x in shares.index]),
        np.arange(len(shares)),
    )
    high, both = shares["high"].to_numpy(), shares.sum(axis=1).to_numpy()
    assert side.names is not None
    tips = tip(side.names), tip(texts([f"fails in {x:.0%} of groups" for x in both]))
    marks = (
        Mark(
            "box",
            0,
            rows,
            high,
            colour="red",
            label="data above model",
            keys={"check": rows},
            tips=tips,
        ),
        Mark("box", high, rows, both, colour="blue", label="data below model"),
        guide(x=ALARM, label="chance"),
    )
    return Chart("failed checks", Axis("share", "groups that fail the check", (0, 1)), side, marks)


def _groups(table: pd.DataFrame, labels: Mapping[str, str]) -> tuple[Array, Array]:
    """The place of each row's group among the `labels`' names, and the labels."""
    return pd.Index(list(labels)).get_indexer(table["group"]), texts(list(labels.values()))


def variance(table: pd.DataFrame, labels: Mapping[str, str]) -> Chart:
    """Each group's median shares, scaled to sum to 1. `labels` go by the groups' names."""
    shares = table.pivot(index="group", columns="source", values="median").loc[list(labels)]
    shares = shares[[name for name in _SOURCES if name in shares]]
    shares, rows = shares.div(shares.sum(axis=1), axis=0), np.arange(len(shares))
    side = named_rows(
        list(labels.values()), np.argsort(-shares["fluctuation"].to_numpy(), kind="stable")
    )
    assert side.names is not None
    tips = (
        tip(side.names),
        *(tip(texts([f"{x:.0%}" for x in own]), name) for name, own in shares.items()),
    )
    ends, marks = shares.cumsum(axis=1), list[Mark]()
    for name in shares:
        start, end = (ends[name] - shares[name]).to_numpy(), ends[name].to_numpy()
        box = Mark("box", start, rows, end, colour=_SOURCES[name], label=name, keys={"group": rows})
        marks.append(replace(box, tips=tips * (not marks)))
    return Chart(
        "sources of variance", Axis("share", "share of the variance", (0, 1)), side, tuple(marks)
    )


def thinning(rows: pd.DataFrame, title: str, labels: Mapping[str, str]) -> Chart:
    """From one parameter's rows of `thinning`. The halves are joined only to each other."""
    places, subsets = pd.factorize(rows["subset"])
    (groups, names), halves = _groups(rows, labels), rows["subset"].str.contains("half").to_numpy()
    order = np.lexsort((places, groups))
    places, groups, halves = places[order], groups[order], halves[order]
    ends, typical = tuple(rows[name].to_numpy()[order] for name in _ENDS), groups < 0
    name = Lookup(np.r_[names, texts(["the median group"])], np.where(typical, len(names), groups))
    tips = tip(name), tip(Lookup(texts(subsets), places)), Tip(title, "estimate", ends)
    line = Mark("line", places, ends[0], where=typical, by=2 * groups + halves, size=2.5)
    faint = max(0.2, 0.8 / len(names) ** 0.3)
    thin = replace(line, where=~typical, colour="blue", size=1, opacity=faint, tips=tips)
    marks = (
        replace(thin, keys={"group": groups}),
        replace(line, kind="rule", y=ends[1], x2=places, y2=ends[2]),
        replace(line, label="median of the groups"),
        replace(line, kind="dot", size=8, tips=tips),
    )
    across = replace(named_rows(subsets), title="samples kept")
    return Chart(f"{title} from fewer samples", across, Axis("log", title), marks)


def histogram(each: Mapping[int, Histogram], title: str, interval: float) -> Chart:
    """Of any one of these groups: the counts of its data, over the band of the model's."""
    bins = len(next(iter(each.values())).observed)
    groups, observed = (
        np.repeat(list(each), bins),
        np.concatenate([x.observed for x in each.values()]),
    )
    ends = tuple(
        np.concatenate([getattr(x, name) for x in each.values()]).astype(np.float32)
        for name in _ENDS
    )
    centres = np.exp(np.concatenate([x.centres for x in each.values()]))
    edges = np.exp(np.concatenate([x.edges.repeat(2)[1:-1] for x in each.values()]))
    twice = np.arange(len(groups)).repeat(2)
    median, lower, upper = (x[twice] for x in ends)
    stairs = Mark("line", edges, median, colour="blue", keys={"group": groups[twice]}, size=1)
    tips = (
        Tip(title, "number", (centres,)),
        Tip("observed", "count", (observed,)),
        Tip("model", "estimate", ends),
    )
    marks = (
        replace(
            stairs,
            kind="band",
            y=lower,
            y2=upper,
            colour="band",
            label=f"model, {interval:.0%} band",
        ),
        stairs,
        Mark("dot", centres, observed, label="data", keys={"group": groups}, size=4.5, tips=tips),
    )
    return Chart(
        f"histogram of {title}",
        Axis("log", title),
        Axis("root", "count (square-root scale)"),
        marks,
        150,
    )
