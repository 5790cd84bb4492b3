"""Figures of each group's estimates, with their intervals."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ..._arrays import Array, bands
from ..._errors import number
from ...evaluation.effects import Effect, step_of
from ...likelihoods.flags import flag_names
from ..effect_words import SUBJECTS
from ..folds import fold_text
from ..results import Results
from ..steadiness import estimate, horizon_words
from ..style import parameter_name
from .grammar import Axis, Chart, Mark, Tip, guide, named_rows, texts, tip

FOLD = "↓ lower, ↑ higher"
_FARTHEST = 1e3  # times the outermost median: where an interval is cut off
_KINDS = (("dot", "blue", "no flag"), ("cross", "red", "flagged"))


def _points(
    x: Array, y: Array, bars: list[Mark], flags: Collection[str], tips: tuple[Tip, ...]
) -> tuple[Mark, ...]:
    """A point for each group, over its `bars`. Flagged groups are crosses."""
    flagged, keys = np.array([bool(text) for text in flags]), {"group": np.arange(len(x))}
    known, size = ~np.isnan(x + y), 3 if len(x) > 300 else 4.5 if len(x) > 40 else 6
    under, over = [], []
    for state, (kind, colour, label) in enumerate(_KINDS):
        where, faint = known & (flagged == state), 0.55 if len(bars) == 1 else 0.25
        under += [replace(b, colour=colour, keys=keys, where=where, opacity=faint) for b in bars]
        point = Mark(kind, x, y, colour=colour, keys=keys, where=where, size=size + state)  # type: ignore[arg-type]
        told = (*tips, tip(texts(flags), "flags"))
        over.append(replace(point, label=label * bool(flagged.any()), tips=told))
    return *under, *over


def ranking(
    title: str,
    axis: Axis,
    labels: Collection[str],
    ends: Mapping[str, Array],
    words: Collection[str],
    flags: Collection[str],
    rising: bool = False,
) -> Chart:
    """A row for each group. The largest is on top, unless they are `rising` down the rows."""
    median, rows = np.asarray(ends["median"], float), np.arange(len(labels))
    known = np.r_[median[median > 0], [1.0] * (not (median > 0).any())]
    limits = known.min() / _FARTHEST, min(known.max(), 1e300) * _FARTHEST
    lower, upper = (np.clip(np.asarray(ends[end], float), *limits) for end in ("lower", "upper"))
    side = named_rows(labels, np.argsort(median if rising else -median, kind="stable"))
    assert side.names is not None
    tips = tip(side.names), tip(texts(words), title)
    marks = _points(median, rows, [Mark("rule", lower, rows, upper, rows, size=1.6)], flags, tips)
    return Chart(title, axis, side, (guide(x=1),) * (axis.kind == "fold") + marks)


def flags_on(results: Results, *parameters: str) -> list[str]:
    """For each group, the names of its flags on any of these."""
    names: list[dict[str, None]] = [{} for _ in results.labels]
    for flag in (x for x in results.posterior.flags if set(parameters) & set(x.parameters)):
        names[flag.group][flag.concern.name] = None
    return [", ".join(own) for own in names]


def in_words(ends: Mapping[str, Array]) -> list[str]:
    return ["{} ({} to {})".format(*map(number, row)) for row in zip(*ends.values(), strict=True)]


def parameter(results: Results, name: str) -> Chart:
    fit, ends = results.fit, bands(results.posterior[name], results.interval)
    title = parameter_name(name, fit.data)
    chart = ranking(
        title, Axis("log", title), results.labels, ends, in_words(ends), flags_on(results, name)
    )
    if fit.data.truth is None or name not in fit.data.truth:
        return chart
    truth, rows = (
        fit.data.truth.set_index("species")[name].reindex(fit.groups),
        np.arange(len(fit.groups)),
    )
    mark = Mark("tick", truth.to_numpy(float), rows, label="truth", keys={"group": rows}, size=11)
    return replace(chart, marks=(*chart.marks, mark)) if truth.notna().all() else chart


def swing(results: Results) -> Chart:
    """The steadiest group is on top."""
    rows, over = results.measure("swing"), horizon_words(results.fit, results.stability)
    words = [estimate(row).replace(" (", "-fold (") for row in rows.to_dict("records")]
    axis = Axis("log", f"swing: the typical fold change over {over}")
    flags = [*map(flag_names, rows["flags"])]
    chart = ranking("swing", axis, results.labels, rows, words, flags, rising=True)
    return replace(chart, y=replace(chart.y, most_named=150))


def change(results: Results) -> Chart:
    """The greatest fall is on top."""
    logs = np.clip(results.changes, -300, 300)
    ends = dict(zip(("median", "lower", "upper"), np.exp(logs).T, strict=True))
    axis = Axis("fold", f"fold change over the time observed ({FOLD})")
    words, flags = (
        [fold_text(*row) for row in logs],
        results.measure("trend")["flags"].map(flag_names),
    )
    chart = ranking("change", axis, results.labels, ends, words, flags, rising=True)
    return replace(chart, y=replace(chart.y, most_named=150))


def scatter(results: Results, x: str, y: str) -> Chart:
    across, up = (bands(results.posterior[name], results.interval) for name in (x, y))
    titles = [parameter_name(name, results.fit.data) for name in (x, y)]
    bars = [
        Mark("rule", across["lower"], up["median"], across["upper"], up["median"]),
        Mark("rule", across["median"], up["lower"], across["median"], up["upper"]),
    ] * (len(results.labels) <= 300)
    labels = texts(results.labels)
    tips = tip(labels), *map(tip, (texts(in_words(ends)) for ends in (across, up)), titles)
    marks = _points(across["median"], up["median"], bars, flags_on(results, x, y), tips)
    if len(labels) <= 8:
        keys = {"group": np.arange(len(labels))}
        marks += (Mark("text", across["median"], up["median"], name=labels, keys=keys),)
    axes = [Axis("log", title) for title in titles]
    return Chart(" against ".join(titles[::-1]), axes[0], axes[1], marks, 300)


def effect_ends(own: Effect, interval: float) -> Array:
    """(1 + group, median or end): log fold changes for the term's step, the typical first."""
    return np.transpose([*bands(own.logs * step_of(own.regressor).size, interval).values()])


def _of_effects(
    title: str, what: str, labels: list[str], logs: Array, sides: Array, flags: list[str]
) -> Chart:
    ends = dict(zip(("median", "lower", "upper"), np.exp(np.clip(logs, -300, 300)).T, strict=True))
    words = [fold_text(*row) for row in np.c_[logs, sides]]
    axis = Axis("fold", f"fold change of {what} ({FOLD})")
    return ranking(title, axis, labels, ends, words, [*map(flag_names, flags)], rising=True)


def effect(results: Results, own: Effect) -> Chart:
    """Of a term of the level, on each group."""
    logs, step = effect_ends(own, results.interval), step_of(own.regressor)
    what = SUBJECTS[own.regressor.response]
    chart = _of_effects(step.phrase, what, results.labels, logs[1:], own.sides[1:], own.flags[1:])
    if len(logs) <= 2 or np.isnan(logs[0, 0]):
        return chart
    typical = float(np.exp(np.clip(logs[0, 0], -300, 300)))
    mark = Mark("rule", typical, None, typical, None, "green", "typical")
    return replace(chart, marks=(mark, *chart.marks))


def trait_effects(results: Results, terms: list[Effect]) -> Chart:
    """A row for each term of the formula for ENR, or for τ."""
    what, logs = (
        SUBJECTS[terms[0].regressor.response],
        [effect_ends(x, results.interval)[0] for x in terms],
    )
    labels, flags = [step_of(x.regressor).phrase for x in terms], [x.flags[0] for x in terms]
    chart = _of_effects(
        f"effect on {what}", what, labels, np.array(logs), np.zeros(len(terms)), flags
    )
    return replace(chart, marks=tuple(replace(mark, keys={}) for mark in chart.marks))
