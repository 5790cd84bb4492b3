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
from ..evaluation.derived import contrast, timescales, variance_shares
from ..evaluation.effects import effects
from ..evaluation.indices import index
from ..evaluation.recoveries import recovery
from ..evaluation.stability import measured
from ..evaluation.states import latent
from ..results.fit import Fit, posterior_of
from ..statistics.outliers import suspect_table
from . import arm_words, community, headlines
from .figures import write_figure
from .html import write_report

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
    interval: float
    summary: pd.DataFrame
    stability: pd.DataFrame
    doubts: list[headlines.Line]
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
    from .effect_plots import effects as plot
    from .effect_plots import panels, rows_of

    every = panels(fit)
    across = min(len(every), 3)
    down, height = -(-len(every) // across), 1.7 + 0.2 * max(map(rows_of, every.values()))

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


def _write_arms(fit: Fit, out: Path, interval: float, control: Control | None) -> None:
    """The index and the comparison of arms. Their sentences are kept with the fit, for reports."""
    sentences = []
    if control:
        with _unless_refused("versus.csv"):
            table = versus(fit, control.by, control.arm, margin=control.margin, interval=interval)
            write_csv(table, out / "versus.csv")
            sentences += arm_words.arm_sentences(table, control)
            _draw_arms(fit, table, out / "versus.png", control)
    if posterior_of(fit).likelihood.has_latent:
        with _unless_refused("index.csv"):
            write_csv(totals := index(fit, interval=interval), out / "index.csv")
            sentences += arm_words.total_sentence(fit, totals) * (control is None)
    if sentences:
        fit.idata.attrs["arms"] = "\n".join(sentences)


def _draw_arms(fit: Fit, table: pd.DataFrame, path: Path, control: Control) -> None:
    """Of the species whose arms differ most surely."""
    from .effect_plots import draw_arms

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
    with together() as change:
        with part("Summarising", until=0.7 if with_report else 1.0):
            _write_arms(fit, out, interval, control)
            fit.save(out / "fit.nc")
            summary, stability = fit.summary(interval), measured(fit, horizon, interval)[0]
            write_csv(summary, out / "summary.csv")
            write_csv(stability, out / "stability.csv")
            write_csv(suspect_table(fit.data, posterior.suspects), out / "suspects.csv")
            if fit.data.truth is not None:
                write_csv(beside_truth(fit, summary), out / "truth.csv")
            if posterior.likelihood.has_latent:
                with _unless_refused("latent.csv"):
                    write_csv(latent(fit, interval=interval), out / "latent.csv")
            if posterior.coding.course:
                with _unless_refused("course.csv"):
                    write_csv(course(fit, interval=interval), out / "course.csv")
            if posterior.likelihood.has_variances:
                write_csv(variance_shares(fit, interval), out / "variance.csv")
            if generation_time is not None:
                for name, table in tau_tables(fit, interval, generation_time).items():
                    write_csv(table, out / name)
            if posterior.coding.regressors:
                write_csv(effects(fit, interval), out / "effects.csv")
                _draw_effects(fit, out / "effects.png", interval)
            if posterior.coding.treatments:
                write_csv(recovery(fit, interval), out / "recovery.csv")
                if len(posterior.design.series) > len(posterior.groups):
                    write_csv(recovery(fit, interval, by="series"), out / "recovery_by_series.csv")
            if posterior.specification.joint:
                shared, links = community.tables(fit, interval)
                write_csv(shared, out / "synchrony.csv")
                if links is not None:
                    write_csv(links, out / "interactions.csv")
        report, doubts = out / "report.html", None
        with part("Checking the fit", until=1.0):
            if with_report:
                with _unless_refused(report.name):
                    extras = generation_time, interval, horizon
                    doubts = write_report(fit, report, True, None, *extras)
            if doubts is None:
                doubts = headlines.doubts(fit, None, None, measured(fit, horizon, interval)[1])
        for name in _OPTIONAL if replacing else ():
            change.remove(out / name)
    kept = {path for path, new in change.staged.items() if new}
    for path, new in change.staged.items():
        log.info(f"Wrote {path}" if new else f"Removed the earlier fit's {path}", extra=DETAIL)
    if replacing and (
        stale := [x for x in _DERIVED if (out / x).exists() and out / x not in change.staged]
    ):
        log.warning(f"From an earlier fit, and left in {out}: {listing(stale)}.")
    return Written(out, interval, summary, stability, doubts, report if report in kept else None)
