"""`inspect`, `describe`, `mle` and `simulate`: the commands that need no sampler."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfluct as bf

from .._errors import InputError, log, printable, quote
from .._files import csv_text, require_folder
from .._saving import write_csv
from ..processes import DYNAMICS
from . import options as opt
from .application import command
from .output import saving, show

_MODEL_FILE = {"model": opt.MODEL["model"]}


def _read(table: Path, reading: dict[str, Any]) -> "bf.Abundances":
    from ..model.specification import read_for, settle

    model = reading.pop("model", None)
    # A model file's formulas say which columns are no species.
    plans = [settle(model, {})[0]] if model else []
    return read_for(table, model, *plans, **reading)


@command(reading=opt.READING | _MODEL_FILE)
@saving()
def inspect(
    table: opt.Table,
    reading: dict[str, Any],
    tidy: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write community, species, time, value as read; - prints them."
        ),
    ] = None,
) -> None:
    """Show what was understood of a table, and suggest the fit command."""
    from .overview import overview, suggestion

    log.setLevel("ERROR")  # the overview has the notices
    data, printed = _read(table, dict(reading)), str(tidy) == "-"
    for name, text in (*overview(data).items(), ("Next", suggestion(table, reading, data))):
        print(f"{name + ':':<13}{printable(text)}", file=sys.stderr if printed else sys.stdout)
    if printed:
        sys.stdout.flush()
        sys.stdout.buffer.write(csv_text(data.to_frame()).encode())  # UTF-8, like every file
    elif tidy:
        write_csv(data.to_frame(), tidy)


@command(reading=opt.READING | _MODEL_FILE)
@saving()
def describe(
    table: opt.Table,
    reading: dict[str, Any],
    out: opt.Out = Path("bayesfluct-describe"),
    gaps: Annotated[
        str, typer.Option(metavar="HOW", help="keep or skip the steps across gaps in time.")
    ] = "keep",
    seed: opt.Seed = 0,
) -> None:
    """Model-free statistics. Writes species.csv and community.csv."""
    from ..data.reading import tell_guesses

    data = _read(table, reading)
    found = bf.describe(data, gaps=gaps, seed=seed or 0)
    tell_guesses(data)
    write_csv(found.species, require_folder(out) / "species.csv")
    write_csv(found.community, out / "community.csv")
    show(found.community)


@command(
    reading=opt.READING | _MODEL_FILE, settings={name: opt.MODEL[name] for name in ("by", "lag")}
)
@saving()
def mle(
    table: opt.Table,
    reading: dict[str, Any],
    settings: dict[str, Any],
    out: opt.Out = Path("bayesfluct-mle"),
    samples: Annotated[
        int, typer.Option(metavar="N", help="Simulated samples behind each test.")
    ] = 1000,
    lags: Annotated[
        str | None,
        typer.Option(metavar="L,L,...", help="Also write tau at these lags to lags.csv."),
    ] = None,
    cross: Annotated[
        bool,
        typer.Option("--cross", help="Also test each group's parameters on the others: cross.csv."),
    ] = False,
    seed: opt.Seed = 0,
) -> None:
    """George and O'Dwyer's maximum-likelihood analysis, at one lag. Writes mle.csv."""
    from ..data.reading import tell_guesses
    from ..model.specification import settle

    specification = settle(reading.get("model"), settings)[0]
    wanted, data = opt.numbers("--lags", lags) if lags else [], _read(table, reading)
    shared = {"by": specification.by, "lag": specification.lag, "samples": samples, "seed": seed}
    found = bf.mle(data, **shared)  # type: ignore[arg-type]
    tell_guesses(data)
    write_csv(found, require_folder(out) / "mle.csv")
    if wanted:
        write_csv(bf.tau_across_lags(data, wanted, by=specification.by), out / "lags.csv")
    if cross:
        write_csv(bf.cross_test(data, **shared), out / "cross.csv")  # type: ignore[arg-type]
    show(found.iloc[:, :8], 12)
    log.info(
        "The percentile tests have almost no power at a fitted model: base no verdict on them."
    )


def _setting(name: str, text: str) -> Any:
    if text.isalpha():
        return text
    values = opt.numbers(name, text)
    return values if len(values) > 1 else int(text) if text.isdecimal() else values[0]


@command()
@saving()
def simulate(
    process: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help=f"{', '.join(DYNAMICS)}, glv, slrm-interacting, gompertz-interacting, neutral "
            "or soi.",
        ),
    ] = "slrm",
    species: Annotated[int | None, typer.Option(metavar="N", help="By default 20.")] = None,
    times: Annotated[
        str, typer.Option(metavar="N | T,T,...", help="How many samples, or their times.")
    ] = "300",
    communities: Annotated[int, typer.Option(metavar="N", help="Independent runs.")] = 1,
    enr: Annotated[
        str | None, typer.Option(metavar="X,...", help="One value, or one for each species.")
    ] = None,
    tau: Annotated[str | None, typer.Option(metavar="X,...", help="Likewise.")] = None,
    mean: Annotated[str | None, typer.Option(metavar="X,...", help="Likewise.")] = None,
    noise: Annotated[
        str | None, typer.Option(metavar="X,...", help="The sd of the log measurement error.")
    ] = None,
    drift: Annotated[
        str | None,
        typer.Option(metavar="X,...", help="The sd of the log level's change in one unit of time."),
    ] = None,
    other: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Any other parameter of the process."),
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Treatments, as name, start and end.")
    ] = None,
    effect: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TERM=X,...",
            help="The fold change of the equilibrium for an event, or for season(P)[sin] or [cos].",
        ),
    ] = None,
    depth: Annotated[
        float | None, typer.Option(metavar="N", help="Sample this many reads on average.")
    ] = None,
    rounding: Annotated[bool, typer.Option("--round", help="Round to whole numbers.")] = False,
    seed: opt.Seed = None,
    out: opt.Out = Path("bayesfluct-simulate"),
) -> None:
    """Simulate communities. Writes simulated.csv, and the parameters to truth.csv."""
    from .._command import fit_command
    from ..formulas.parsing import as_name

    texts = {"times": times, "enr": enr, "tau": tau, "mean": mean, "noise": noise, "drift": drift}
    for pair in other or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {quote(pair)}.")
        texts[name.replace("-", "_")] = text
    arguments: dict[str, Any] = {
        "species": species,
        "communities": communities,
        "depth": depth,
        "rounding": rounding,
        "seed": seed,
    }
    arguments |= {name: _setting(name, text) for name, text in texts.items() if text is not None}
    if effect:
        if not all("=" in text for text in effect):
            raise InputError("--effect takes TERM=FOLD, such as drug=0.1.")
        pairs = (text.rsplit("=", 1) for text in effect)
        arguments["effects"] = {term: _setting("--effect", folds) for term, folds in pairs}
    data = bf.simulate(process, events=events, **arguments)
    table, path = data.to_frame(), require_folder(out) / "simulated.csv"
    write_csv(table if depth is None else table.assign(depth=depth), path)
    write_csv(data.truth, out / "truth.csv")
    fitting: dict[str, Any] = {"absolute": True} if depth is None else {"total": "depth"}
    if noise or drift or effect:
        fitting |= {"likelihood": "state-space", "process": process}
    if events:
        fitting["events"] = events
    if events and effect:
        fitting["formula"] = f"level ~ {' + '.join(map(as_name, data.covariates.events))}"
    log.info(f"Next: {fit_command(path, fitting)}")
