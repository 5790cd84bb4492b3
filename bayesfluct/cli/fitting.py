"""`analyse`, `demo`, `fit` and `report`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesfluct as bf

from .._errors import log, require_choice
from .._files import require_folder
from .._progress import pause_bar
from .._saving import write_csv
from . import options as opt
from .application import ARGUMENTS, command
from .output import beside, saving
from .terminal import Terminal, one_screen

if TYPE_CHECKING:
    from ..reporting.folder import Written

_DEMOS = {"gut": "per_species", "employment": "per_sector", "forest": "per_height_cluster"}
_DEMOS |= {"mice": "mice", "lake_washington": "lake_washington"}


def _show(terminal: Terminal, result: "bf.Fit", written: "Written") -> None:
    from ..reporting import effect_words, screen
    from ..results.fit import posterior_of

    lines = screen.answer(result, written)
    pause_bar()
    if not terminal.brief:
        print(*screen.every_estimate(result, written), sep="\n")
        if posterior_of(result).coding.regressors:
            print(*effect_words.sentences(result, written.results.interval), "", sep="\n")
    terminal.answer(lines)


def _fit_and_write(
    terminal: Terminal,
    source: Any,
    reading: dict[str, Any],
    settings: dict[str, Any],
    out: Path,
    interval: float,
    horizon: float | None,
    with_report: bool,
    generation_time: float | None = None,
    scheduler: str | None = None,
    control: str | None = None,
    margin: float | None = None,
) -> None:
    from ..analysis.running import control_of, fit_table, require_outputs
    from ..model.specification import read_for, settle
    from ..reporting.folder import write_results

    require_outputs(interval, horizon, generation_time)
    model = settings.pop("model", None)
    specification, sampling = settle(model, settings)
    data = read_for(source, model, specification, **reading)
    controls = control_of(data, specification, control, margin)
    require_folder(out)
    seed = [] if "seed" in settings else ["--seed", str(sampling.seed)]
    line = shlex.join(["bayesfluct", *ARGUMENTS, *seed])
    result = fit_table(data, (specification, sampling), line, scheduler)
    written = write_results(result, out, interval, horizon, with_report, generation_time, controls)
    _show(terminal, result, written)


def _ask(why: str) -> bool:
    pause_bar()
    question = (
        f"The table does not show whether its values are shares or amounts: {why}. Does only each "
        "species' share of a sample mean anything, as with sequencing reads?"
    )
    return typer.confirm(question, default=None, err=True)


@command("analyze", reading=opt.READING, settings=opt.MODEL)
def analyse(
    table: opt.Table,
    reading: dict[str, Any],
    settings: dict[str, Any],
    out: opt.Out = Path("bayesfluct-analyse"),
    horizon: opt.SwingHorizon = None,
    report: opt.Report = True,
    interval: opt.Interval = 0.9,
    control: opt.Control = None,
    margin: opt.Margin = None,
    verbose: opt.Verbose = False,
) -> None:
    """Choose a model for a table, fit it, check it and write report.html. Start here.

    It needs no model options. Any that you give override its choices.
    """
    from ..analysis.running import analysed

    ask = _ask if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() else None
    with one_screen(verbose) as terminal:
        result, written = analysed(
            table, reading, settings, out, interval, horizon, report, ask, control, margin
        )
        assert written
        _show(terminal, result, written)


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
    horizon: opt.SwingHorizon = None,
    verbose: opt.Verbose = False,
) -> None:
    """Fit a simulated community, offline, with the truth beside the estimates; or a real one."""
    from dataclasses import replace

    settings.setdefault("seed", 1)
    with one_screen(verbose) as terminal:
        if name is None:
            data = bf.simulate(species=12, times=365, seed=settings["seed"])
            data = replace(data, time_unit="days")
        else:
            require_choice("demo", name, _DEMOS)
            data = getattr(bf.datasets, name)()
            settings.setdefault("model", _DEMOS[name])
            log.info(data.credit)
        _fit_and_write(terminal, data, {}, settings, out, interval, horizon, report)


@command(reading=opt.READING, settings=opt.MODEL)
def fit(
    table: opt.Table,
    reading: dict[str, Any],
    settings: dict[str, Any],
    out: opt.Out = Path("bayesfluct-fit"),
    report: opt.Report = True,
    interval: opt.Interval = 0.9,
    horizon: opt.SwingHorizon = None,
    generation_time: opt.GenerationTime = None,
    scheduler: opt.Scheduler = None,
    control: opt.Control = None,
    margin: opt.Margin = None,
    verbose: opt.Verbose = False,
) -> None:
    """Fit the model that you name. Writes fit.nc, summary.csv, stability.csv and report.html."""
    outputs = out, interval, horizon, report, generation_time
    with one_screen(verbose) as terminal:
        _fit_and_write(terminal, table, reading, settings, *outputs, scheduler, control, margin)


@command()
@saving()
def report(
    fit: opt.SavedFit,
    out: opt.OutBesideFit = None,
    checks: Annotated[bool, typer.Option(help="Run the posterior predictive checks.")] = True,
    thinning: Annotated[
        bool | None,
        typer.Option(help="Refit to fewer samples, to test tau; by default as --checks."),
    ] = None,
    interval: opt.Interval = 0.9,
    horizon: opt.SwingHorizon = None,
    generation_time: opt.GenerationTime = None,
) -> None:
    """Write report.html for a saved fit, with stability.csv, timescales.csv and contrasts.csv."""
    from ..analysis.running import require_outputs
    from ..evaluation.stability import measured
    from ..reporting.folder import tau_tables
    from ..reporting.steadiness import swing_sentence

    require_outputs(interval, horizon, generation_time)
    result = bf.load(fit)
    out = beside(fit, out)
    extras: dict[str, Any] = {"generation_time": generation_time, "interval": interval}
    path = out / "report.html"
    bf.report(result, path, checks=checks, thinning=thinning, horizon=horizon, **extras)
    tables = {"stability.csv": measured(result, horizon, interval)[0]}
    if "tau" in result.parameters:
        tables |= tau_tables(result, interval, generation_time)
    for name, table in tables.items():
        write_csv(table, out / name)
    print(swing_sentence(result, tables["stability.csv"]))
