"""`demo`, `fit` and `report`."""

import shlex
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesfluct as bf

from .._errors import log, number, require_choice, require_positive, require_share
from . import options as opt
from .application import ARGUMENTS, command
from .output import beside, folder, save, save_figure, show, wrote

if TYPE_CHECKING:
    import pandas as pd

_DEMOS = {"gut": "per_species", "employment": "per_sector", "forest": "per_height_cluster"}
_DEMOS |= {"mice": "mice", "lake_washington": "lake_washington"}


def _show_estimates(result: "bf.Fit", summary: "pd.DataFrame", interval: float) -> None:
    import pandas as pd

    from ..data.scale import scale_of
    from ..likelihoods.flags import tally
    from ..reporting.style import group_labels
    from ..results.fit import posterior_of

    columns: dict[str, Any] = {"group": group_labels(result)}
    for name in [n for k, n in enumerate(result.parameters) if k < 3 or n in ("noise", "drift")]:
        rows = summary[summary["parameter"] == name]
        columns[name] = [
            f"{number(r.median)} ({number(r.lower)} to {number(r.upper)})"
            for r in rows.itertuples()
        ]
        if "truth" in rows and name != "mean":
            columns[f"true {name}"] = rows["truth"].to_numpy()
    unit = f"; tau is in {result.data.time_unit}" if result.data.time_unit else ""
    scale = scale_of(result.data)
    kind = "relative" if scale.ceiling == 1 else scale.name
    print(f"Medians with {interval:.0%} intervals{unit}; abundance is {kind}.")
    show(pd.DataFrame(columns))
    for sentence in tally(posterior_of(result).flags, group_labels(result)):
        log.warning(f"Flagged in {sentence}")


def _write_derived(
    result: "bf.Fit", out: Path, interval: float, generation_time: float | None
) -> None:
    from ..results.fit import posterior_of

    save(bf.timescales(result, generation_time, interval), out / "timescales.csv")
    if len(result.groups) > 1 and not posterior_of(result).specification.shares("tau"):
        save(bf.contrast(result, "tau", interval=interval), out / "contrasts.csv")


def _write_effects(result: "bf.Fit", out: Path, interval: float) -> None:
    from ..reporting.effect_plots import panels, rows_of
    from ..reporting.effect_words import sentences

    every = panels(result)
    across = min(len(every), 3)
    down, height = -(-len(every) // across), 1.7 + 0.2 * max(map(rows_of, every.values()))

    def draw(axes: list[Any]) -> None:
        for ax, term in zip_longest(axes, every):
            if term is None:
                ax.remove()
            else:
                bf.plots.effects(result, term, interval=interval, ax=ax)

    save(bf.effects(result, interval), out / "effects.csv")
    save_figure(draw, out / "effects.png", (5.5 * across, height * down), (down, across))
    print("", *sentences(result, interval), sep="\n")


def _fit_and_write(
    source: Any,
    reading: dict[str, Any],
    settings: dict[str, Any],
    out: Path,
    interval: float,
    with_report: bool,
    generation_time: float | None = None,
    scheduler: str | None = None,
) -> None:
    from ..model.specification import read_for, settle
    from ..results.fit import posterior_of
    from ..results.fitting import run_fit
    from ..statistics.outliers import suspect_table

    require_share("--interval", interval)
    if generation_time is not None:
        require_positive("--generation-time", generation_time)
    model = settings.pop("model", None)
    specification, sampling = settle(model, settings)
    data = read_for(source, model, specification, **reading)
    folder(out)
    result = run_fit(data, specification, sampling, scheduler)
    seed = [] if "seed" in settings else ["--seed", str(result.seed)]
    result.idata.attrs["command"] = shlex.join(["bayesfluct", *ARGUMENTS, *seed])
    summary = result.summary(interval)
    wrote(result.save(out / "fit.nc"))
    save(summary, out / "summary.csv")
    if data.truth is not None:
        truth = data.truth.rename(columns={"species": "group"})
        summary = summary.merge(
            truth.melt("group", var_name="parameter", value_name="truth"), how="left"
        )
        save(
            summary[["group", "parameter", "truth", "median", "lower", "upper"]], out / "truth.csv"
        )
    if specification.observation.has_latent:
        save(bf.latent(result, interval=interval), out / "latent.csv")
    if specification.observation.has_variances:
        save(bf.variance_shares(result, interval), out / "variance.csv")
    save(suspect_table(data, posterior_of(result).suspects), out / "suspects.csv")
    if generation_time is not None:
        _write_derived(result, out, interval, generation_time)
    _show_estimates(result, summary, interval)
    if posterior_of(result).coding.regressors:
        _write_effects(result, out, interval)
    elif (out / "effects.csv").exists():
        log.warning(f"{out / 'effects.csv'} is from an earlier fit.")
    if posterior_of(result).coding.treatments:
        save(bf.recovery(result, interval), out / "recovery.csv")
    elif (out / "recovery.csv").exists():
        log.warning(f"{out / 'recovery.csv'} is from an earlier fit.")
    if with_report:
        wrote(
            bf.report(
                result, out / "report.html", generation_time=generation_time, interval=interval
            )
        )
    elif (out / "report.html").exists():
        log.warning(f"{out / 'report.html'} is from an earlier fit; `bayesfluct report` renews it.")


@command(settings=opt.MODEL)
def demo(
    settings: dict[str, Any],
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]",
            help="gut, employment, forest, mice or lake_washington; downloaded on first use.",
        ),
    ] = None,
    out: opt.Out = Path("bayesfluct-demo"),
    report: opt.Report = True,
    interval: opt.Interval = 0.9,
) -> None:
    """Fit a simulated community, offline, with the truth beside the estimates; or a real one."""
    settings.setdefault("seed", 1)
    if name is None:
        from dataclasses import replace

        data = replace(bf.simulate(species=12, times=365, seed=settings["seed"]), time_unit="days")
    else:
        require_choice("demo", name, _DEMOS)
        data = getattr(bf.datasets, name)()
        settings.setdefault("model", _DEMOS[name])
        log.info(data.credit)
    _fit_and_write(data, {}, settings, out, interval, report)


@command(reading=opt.READING, settings=opt.MODEL)
def fit(
    table: opt.Table,
    reading: dict[str, Any],
    settings: dict[str, Any],
    out: opt.Out = Path("bayesfluct-fit"),
    report: opt.Report = True,
    interval: opt.Interval = 0.9,
    generation_time: opt.GenerationTime = None,
    scheduler: opt.Scheduler = None,
) -> None:
    """Estimate each group's ENR, tau and mean. Writes fit.nc, summary.csv and report.html."""
    _fit_and_write(table, reading, settings, out, interval, report, generation_time, scheduler)


@command()
def report(
    fit: opt.SavedFit,
    out: opt.OutBesideFit = None,
    checks: Annotated[bool, typer.Option(help="Run the posterior predictive checks.")] = True,
    thinning: Annotated[
        bool | None,
        typer.Option(help="Refit to fewer samples, to test tau; by default as --checks."),
    ] = None,
    interval: opt.Interval = 0.9,
    generation_time: opt.GenerationTime = None,
) -> None:
    """Write report.html for a saved fit, with timescales.csv and contrasts.csv."""
    result = bf.load(fit)
    out = beside(fit, out)
    extras: dict[str, Any] = {"generation_time": generation_time, "interval": interval}
    wrote(bf.report(result, out / "report.html", checks=checks, thinning=thinning, **extras))
    if "tau" in result.parameters:
        _write_derived(result, out, interval, generation_time)
