"""The answer as the terminal shows it, in at most 18 lines. Its figures are those of the files."""

import numpy as np
import pandas as pd

from .._errors import number, printable
from ..evaluation.stability import MEASURES
from ..likelihoods.flags import CARE, LONG_TAIL, UNUSABLE, grade_of
from ..results.fit import Fit, posterior_of
from . import community, headlines, steadiness
from .folder import Written, beside_truth
from .steadiness import by_measure, estimate, figures
from .style import group_labels

_MARKS = {"": "", CARE: "?", UNUSABLE: "!"}
_NAME_WIDTH = 36
_PARAMETERS = {"enr": "ENR", "tau": "tau", "scale": "scale"}


def shortened(label: str) -> str:
    """A lineage, or a series' name, ends in what tells it apart."""
    if len(label) <= _NAME_WIDTH:
        return label
    start = 8 if set(label) & set(";|/") else _NAME_WIDTH - 3
    return f"{label[:start]}...{label[len(label) + 3 + start - _NAME_WIDTH :]}"


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _marks(flags: pd.Series) -> pd.Series:
    """A long tail does not spoil the median."""
    kept = flags.map(
        lambda text: [x for x in text.split(" | ") if not x.startswith(LONG_TAIL.name)]
    )
    return kept.map(" | ".join).map(grade_of).map(_MARKS)


def _table(fit: Fit, written: Written, count: int) -> list[str]:
    steadiest, least = steadiness.extremes(written.results, count)
    shown, labels = steadiest + least, group_labels(fit)
    kinds = [""] * len(shown)
    if least:
        kinds[0], kinds[len(steadiest)] = "Steadiest", "Least steady"
    columns = {"": kinds, "group": [shortened(labels[g]) for g in shown]}
    for measure in MEASURES:
        rows = by_measure(written.results.stability, measure).iloc[1:].iloc[shown]
        cells = [estimate(x) if measure == "swing" else figures(x)[0] for _, x in rows.iterrows()]
        heading = measure + f" ({written.results.interval:.0%})" * (measure == "swing")
        columns[heading] = [*map(str.__add__, cells, _marks(rows["flags"]))]
        if measure == "swing" and least:
            ranks = rows[["rank", "rank_lower", "rank_upper"]].to_numpy()
            columns["rank"] = ["{:.0f} ({:.0f}-{:.0f})".format(*row) for row in ranks]
    truth = None if fit.data.truth is None else beside_truth(fit, written.results.summary)
    for name in (name for name in _PARAMETERS if name in fit.parameters):
        rows = written.results.summary[written.results.summary["parameter"] == name].iloc[shown]
        columns[_PARAMETERS[name]] = [*rows["median"].map(number) + _marks(rows["flags"])]
        if truth is not None:
            columns[f"true {_PARAMETERS[name]}"] = [*truth["truth"][rows.index].map(number)]
    return aligned([[*columns], *map(list, zip(*columns.values(), strict=True))])


def _typical_parameters(fit: Fit, written: Written) -> str:
    medians = written.results.summary.groupby("parameter")["median"].median()
    units = {"tau": f" {printable(fit.data.time_unit) or 'time units'}"}
    parts = [
        f"{title} {number(medians[name])}{units.get(name, '')}"
        for name, title in _PARAMETERS.items()
        if name in medians
    ]
    scale = posterior_of(fit).scale
    kind = (
        "shares" if scale.ceiling == 1 else "amounts" if scale.name == "absolute" else scale.label
    )
    subject = "The median group has" if len(fit.groups) > 1 else "It has"
    return f"{subject} {' and '.join(parts)}. All are of {kind}."


def answer(fit: Fit, written: Written) -> list[str]:
    table, effects = (
        written.results.stability,
        headlines.effect_lines(fit, written.results.interval),
    )
    halves = steadiness.halves_sentence(table)
    lines = [*fit.idata.attrs.get("arms", "").splitlines(), *(line.text for line in effects)][:3]
    lines += community.sentences(written.results)[:1]
    before = len(lines)
    lines += [steadiness.swing_sentence(fit, table), steadiness.trend_sentence(fit, table)]
    shifted, (steadiest, least) = written.results.shifted, steadiness.extremes(written.results, 1)
    if least and shifted[steadiest].any():
        lines[-1] += " Even the steadiest moved over twofold."
    elif least and shifted.any():
        lines[-1] += " None that moved over twofold is named as steadiest."
    posterior = posterior_of(fit)
    settled = not (any(posterior.unconverged) or posterior.hyperparameter_notice)
    closing = _typical_parameters(fit, written), halves, "The fit converged." * settled
    lines.append(" ".join(filter(None, closing)))
    lines += _table(fit, written, 4 - before // 2)
    if written.doubts:
        lines.append(f"Least to be trusted ({_MARKS[CARE]} {CARE}, {_MARKS[UNUSABLE]} {UNUSABLE}):")
        lines += [f"- {line.brief or line.text}" for line in written.doubts[:3]]
    else:
        lines.append("No estimate is flagged.")
    where = f"Report: {written.report}" if written.report else f"Results: {written.folder}"
    return [*map(printable, [*lines, where])]


def every_estimate(fit: Fit, written: Written) -> list[str]:
    """What --verbose adds: a line for each group."""
    columns = {"group": [*map(shortened, group_labels(fit))]}
    swings = by_measure(written.results.stability, "swing").iloc[1:]
    columns["swing"] = [estimate(row) for _, row in swings.iterrows()]
    for name in np.intersect1d(fit.parameters, [*_PARAMETERS, "noise", "drift"]):
        rows = written.results.summary[written.results.summary["parameter"] == name]
        columns[str(name)] = [estimate(row) for _, row in rows.iterrows()]
    columns["observed mean"] = [*map(number, steadiness.typical_abundances(fit))]
    lines = aligned([[*columns], *map(list, zip(*columns.values(), strict=True))])
    return [*map(printable, [*lines, *(line.text for line in written.doubts), ""])]
