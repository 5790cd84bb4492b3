"""Figures of what treatments did, and of what came back."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import printable
from ...data.episodes import BEFORE, NEAR
from ..results import Results
from ..returns import first_courses
from ..style import EVENTS
from .estimates import FOLD
from .grammar import Axis, Chart, Lookup, Mark, Tip, exact, guide, named_rows, texts, tip

_MOST_TIMES = 80
_VERDICTS = {"unclear": ("pale", ""), "rises": ("red", "raised"), "falls": ("blue", "lowered")}
OUTCOMES = {
    "lowered, and not back in any subject": "navy",
    "lowered, and back in only some": "blue",
    "lowered, and back in all": "sky",
    "lowered, but not seen to halve": "band",
    "no clear change": "pale",
    "raised": "red",
}


def outcomes(rows: pd.DataFrame) -> Array:
    """For rows of `recovery`, each one's place among the `OUTCOMES`; −1 if it was not exposed."""
    falls, followed, returned = rows["verdict"] == "falls", rows["followed"], rows["returned"]
    kinds = [falls & (followed > 0) & (returned == 0), falls & (returned < followed)]
    kinds += [
        falls & (followed > 0),
        falls,
        rows["verdict"] == "unclear",
        rows["verdict"] == "rises",
    ]
    return np.select(kinds, range(len(OUTCOMES)), -1)


def tally(results: Results, noun: str) -> Chart:
    """A bar for each treatment, which counts the groups by their outcome."""
    assert results.recovery is not None
    each = results.recovery.groupby("term", sort=False)
    counts = np.array(
        [np.bincount(outcomes(x) + 1, minlength=len(OUTCOMES) + 1)[1:] for _, x in each]
    )
    side, ends = named_rows([printable(term) for term, _ in each]), counts.cumsum(axis=1)
    rows, marks, several = np.arange(len(counts)), [], len(results.fit.data.communities) > 1
    assert side.names is not None
    for k, (label, colour) in enumerate(OUTCOMES.items()):
        label = label if several else label.removesuffix(" in any subject").removesuffix(" in all")
        tips = tip(side.names), Tip(label, "count", (counts[:, k],))
        box = Mark("box", ends[:, k] - counts[:, k], rows, ends[:, k], colour=colour, label=label)
        marks.append(replace(box, where=counts[:, k] > 0, tips=tips))
    across = Axis("linear", f"number of {noun}", (0, max(int(ends.max()), 1)))
    return Chart("what each treatment did", across, side, tuple(marks))


def _folds(results: Results, spells: pd.DataFrame) -> tuple[Array, Array]:
    """Times since the start, and (group, time): the median over subjects of the log fold change.

    That is of the smoothed abundance, held at half of the least value that was detected.
    """
    design, series = results.posterior.design, results.posterior.design.series
    values, paths = results.behind.get("median", series.value), []
    for s, row in zip(spells.index, spells.itertuples(), strict=True):
        first, whole = (
            max(row.during - BEFORE, series.offsets[s]),
            slice(*series.offsets[s : s + 2]),
        )
        if (seen := series.value[whole][series.raw[whole] > 0]).size:
            own = np.maximum(values[first : row.stop], seen.min() / 2)
            logs = np.log(own / own[: row.during - first].mean())
            paths.append(
                (design.group_of_series[s], series.time[first : row.stop] - row.start, logs)
            )
    times = np.unique(np.concatenate([[0.0], *(own for _, own, _ in paths)]))
    if len(times) > _MOST_TIMES:
        times = times[np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int)]
    rows = [np.interp(times, own, logs, np.nan, np.nan) for _, own, logs in paths]
    table = pd.DataFrame(rows, [group for group, _, _ in paths], times, dtype=float)
    return times, table.groupby(level=0).median().reindex(range(len(design))).to_numpy()


def response(results: Results, term: str) -> Chart | None:
    """Each group's abundance from before a treatment's first course, through it and after it.

    None if no series has samples from before it.
    """
    assert results.recovery is not None
    courses, unit = first_courses(results.fit), printable(results.fit.data.time_unit)
    times, logs = _folds(results, courses[term])
    if not np.isfinite(logs).any():
        return None
    verdicts = results.recovery.loc[results.recovery["term"] == term, "verdict"].to_numpy()
    marks = [
        Mark("box", None, 1 / NEAR, None, NEAR, "grey", "within twofold", opacity=0.12),
        guide(y=1),
    ]
    for k, (name, spells) in enumerate(courses.items()):
        since = spells[["start", "end"]].sub(courses[term]["start"], axis=0).dropna()
        start, end = np.minimum(since.astype(float).median(), times[-1]).tolist()
        if end > 0 and start < times[-1]:
            colour = EVENTS[k % len(EVENTS)]
            marks.append(
                Mark(
                    "box",
                    start,
                    None,
                    end,
                    None,
                    colour,
                    printable(name),
                    opacity=0.18,
                    reach="none",
                )
            )
    groups, places = np.nonzero(np.isfinite(logs))
    time, own, keys = Lookup(times, places), logs[groups, places], {"group": groups}
    folds, words = np.exp(np.clip(own, -60, 60)).astype(np.float32), texts(results.labels)
    tips = (
        tip(Lookup(words, groups)),
        Tip("since the start", "number", (time,)),
        Tip("", "fold", (folds,)),
    )
    faint, thick = float(np.clip(6 / np.sqrt(len(logs) * 4), 0.12, 0.8)), []
    for verdict, (colour, label) in _VERDICTS.items():
        line = Mark("line", time, folds, colour=colour, keys=keys, by=groups, size=1, opacity=faint)
        marks.append(replace(line, where=verdicts[groups] == verdict, tips=tips))
        if label and (chosen := verdicts == verdict).any():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # at times that none of them has
                median = np.exp(np.nanmedian(logs[chosen], axis=0))
            label += f" (median of {chosen.sum():,})" * bool(chosen.sum() > 1)
            thick.append(
                Mark(
                    "line",
                    exact(times),
                    median,
                    colour=colour,
                    label=label,
                    size=3,
                    where=median > 0,
                )
            )
    across = Axis("linear", f"time since {printable(term)} began" + f" ({unit})" * bool(unit))
    up = Axis("fold", f"fold change from before ({FOLD})")
    return Chart(f"response to {printable(term)}", across, up, (*marks, *thick), 280)
