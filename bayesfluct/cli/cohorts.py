"""`batch`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfluct as bf

from .._files import require_folder
from ..processes import PROCESSES
from . import options as opt
from .application import command
from .output import wrote


@command(reading=opt.READING, settings=opt.MODEL)
def batch(
    table: opt.Table,
    reading: dict[str, Any],
    settings: dict[str, Any],
    out: opt.Out = Path("bayesfluct-batch"),
    models: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="Processes or model files, separated by commas."),
    ] = None,
    per: Annotated[
        str | None,
        typer.Option(metavar="WHAT", help="community (default), or model (default with --models)."),
    ] = None,
    scheduler: opt.Scheduler = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local workers; by default one for each core.")
    ] = None,
    interval: opt.Interval = 0.9,
) -> None:
    """One fit for each community or model, on Dask. A rerun skips what is finished.

    Writes summary.csv, status.csv and fits/. Species are filtered within each fit.
    """
    from ..data.reading import read_with
    from ..model.specification import hints, reading_options, settle

    arguments, filters = reading_options(settings.get("model"), **reading)
    files: list[Any] = [
        name for name in (models or "").split(",") if name and name not in PROCESSES
    ]
    plans = [
        settle(file, {k: x for k, x in settings.items() if k != "model"})[0]
        for file in files or [settings.get("model")]
    ]
    data = read_with(table, **arguments, hinted=hints(*plans))
    settings |= {"per": per, "scheduler": scheduler, "workers": workers, "interval": interval}
    names = models.split(",") if models else None
    bf.batch(data, require_folder(out), models=names, **filters, **settings)
    wrote(out / "summary.csv")
    wrote(out / "status.csv")
