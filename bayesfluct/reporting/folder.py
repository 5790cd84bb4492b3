"""The folder of a fit's results, which changes as a whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DETAIL, InputError, listing, log
from .._progress import part
from .._saving import together, write_csv
from ..evaluation.arms import Control, versus
from ..evaluation.courses import course
from ..evaluation.derived import contrast, timescales
from ..evaluation.recoveries import recovery
from ..results.fit import Fit, posterior_of
from ..statistics.outliers import suspect_table
from . import arm_words, headlines
from .figures import write_figure
from .html import write_report
from .lines import Line
from .results import Results

_MOST_PANELS = 4
_OPTIONAL = ["latent.csv", "index.csv", "variance.csv", "effects.csv", "effects.png"]
_OPTIONAL += ["recovery.csv", "timescales.csv", "contrasts.csv", "report.html"]
_OPTIONAL += ["synchrony.csv", "interactions.csv", "recovery_by_series.csv", "course.csv"]
_OPTIONAL += ["versus.csv", "versus.png"]
"""What an earlier fit may have written and this one may not."""
_DERIVED = ["checks.csv", "forecast.csv", "forecast.png", "backtest.csv", "paths.csv"]
_DERIVED += ["weights.csv", "risk.csv", "truth.csv"]
"""What other commands write beside a fit."""


class Written(NamedTuple):
    """What the screen needs, just as the files have it."""

    folder: Path
    results: Results
    doubts: list[Line]
    report: Path | None


def tau_tables(fit: Fit, interval: float, generation_time: float | None) -> dict[str, pd.DataFrame]:
    tables = {"timescales.csv": timescales(fit, generation_time, interval)}
    if len(fit.groups) > 1 and not posterior_of(fit).specification.shares("tau"):
        tables["contrasts.csv"] = contrast(fit, "tau", interval=interval)
    return tables


def beside_truth(fit: Fit, summary: pd.DataFrame) -> pd.DataFrame:
    """For a fit of simulated data."""
    assert fit.data.truth is not None
    truth = fit.data.truth.rename(columns={"species": "group"})
    truth = truth.melt("group", var_name="parameter", value_name="truth")
    columns = ["group", "parameter", "truth", "median", "lower", "upper"]
    return summary.merge(truth, how="left")[columns]


def _draw_effects(fit: Fit, path: Path, interval: float) -> None:
    from .fit_plots import MOST_EFFECTS, panels
    from .fit_plots import effects as plot

    every = panels(fit)
    across = min(len(every), 3)
    rows = max(sum(min(len(x.groups), MOST_EFFECTS) for x in own) for own in every.values())
    down, height = -(-len(every) // across), 1.7 + 0.2 * rows

    def draw(axes: list[Any]) -> None:
        for ax, term in zip_longest(axes, every):
            if term is None:
                ax.remove()
            else:
                plot(fit, term, interval=interval, ax=ax)

    write_figure(draw, path, (5.5 * across, height * down), (down, across))


@contextmanager
def _unless_refused(name: str) -> Iterator[None]:
    """A result that is too large to make must not cost the fit. A failure to write one does."""
    try:
        yield
    except InputError as error:
        if isinstance(error.__cause__, OSError):
            raise
        log.warning(f"There is no {name}: {error}")


def _write_arms(results: Results, out: Path, control: Control | None) -> None:
    """The index and the comparison of arms. Their sentences are kept with the fit, for reports."""
    fit, interval, sentences = results.fit, results.interval, []
    if control:
        with _unless_refused("versus.csv"):
            table = versus(fit, control.by, control.arm, margin=control.margin, interval=interval)
            write_csv(table, out / "versus.csv")
            sentences += arm_words.arm_sentences(table, control)
            _draw_arms(fit, table, out / "versus.png", control)
    if posterior_of(fit).likelihood.has_latent:
        with _unless_refused("index.csv"):
            write_csv(totals := results.index, out / "index.csv")
            sentences += arm_words.total_sentence(fit, totals) * (control is None)
    if sentences:
        fit.idata.attrs["arms"] = "\n".join(sentences)


def _draw_arms(fit: Fit, table: pd.DataFrame, path: Path, control: Control) -> None:
    """Of the species whose arms differ most surely."""
    from .table_plots import draw_arms

    gaps = np.log(table["lower"].clip(lower=1) / table["upper"].clip(upper=1))
    shown = gaps.groupby(table["group"]).mean().nlargest(_MOST_PANELS).index
    labels = dict(zip(fit.data.species, fit.data.labels, strict=True))

    def draw(axes: list[Any]) -> None:
        for ax, name in zip(axes, shown, strict=True):
            draw_arms(ax, table[table["group"] == name], labels[name], control.arm, control.margin)

    write_figure(draw, path, (7.5, 0.8 + 2.7 * len(shown)), (len(shown), 1))


def write_results(
    fit: Fit,
    out: Path,
    interval: float,
    horizon: float | None,
    with_report: bool,
    generation_time: float | None = None,
    control: Control | None = None,
) -> Written:
    posterior, replacing = posterior_of(fit), (out / "fit.nc").exists()
    if horizon is not None:
        fit.idata.attrs["horizon"] = float(horizon)
    results = Results(fit, interval, horizon)
    with together() as change:
        with part("Summarising", until=0.7 if with_report else 1.0):
            _write_arms(results, out, control)
            fit.save(out / "fit.nc")
            write_csv(results.summary, out / "summary.csv")
            write_csv(results.stability, out / "stability.csv")
            write_csv(suspect_table(fit.data, posterior.suspects), out / "suspects.csv")
            if fit.data.truth is not None:
                write_csv(beside_truth(fit, results.summary), out / "truth.csv")
            if posterior.likelihood.has_latent:
                with _unless_refused("latent.csv"):
                    write_csv(results.latent, out / "latent.csv")
            if posterior.coding.course:
                with _unless_refused("course.csv"):
                    write_csv(course(fit, interval=interval), out / "course.csv")
            if posterior.likelihood.has_variances:
                write_csv(results.shares, out / "variance.csv")
            if generation_time is not None:
                for name, table in tau_tables(fit, interval, generation_time).items():
                    write_csv(table, out / name)
            if posterior.coding.regressors:
                write_csv(results.effects, out / "effects.csv")
                _draw_effects(fit, out / "effects.png", interval)
            if posterior.coding.treatments:
                write_csv(results.recovery, out / "recovery.csv")
                if len(posterior.design.series) > len(posterior.groups):
                    write_csv(recovery(fit, interval, by="series"), out / "recovery_by_series.csv")
            if posterior.specification.joint:
                write_csv(results.synchrony, out / "synchrony.csv")
                if results.links is not None:
                    write_csv(results.links, out / "interactions.csv")
        report, doubts = out / "report.html", None
        with part("Checking the fit", until=1.0):
            if with_report:
                with _unless_refused(report.name):
                    doubts = write_report(results, report, True, None, generation_time)
            if doubts is None:
                doubts = headlines.doubts(fit, None, None, results.stability_flags)
        for name in _OPTIONAL if replacing else ():
            change.remove(out / name)
    kept = {path for path, new in change.staged.items() if new}
    for path, new in change.staged.items():
        log.info(f"Wrote {path}" if new else f"Removed the earlier fit's {path}", extra=DETAIL)
    if replacing and (
        stale := [x for x in _DERIVED if (out / x).exists() and out / x not in change.staged]
    ):
        log.warning(f"From an earlier fit, and left in {out}: {listing(stale)}.")
    return Written(out, results, doubts, report if report in kept else None)
