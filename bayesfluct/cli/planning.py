"""`design`."""

import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfluct as bf

from .._errors import InputError, quote
from . import options as opt
from .application import command
from .output import show, wrote

_candidate, _goal = partial(opt.option, "Candidates"), partial(opt.option, "Aim and goal")
_cost, _stated = partial(opt.option, "Costs"), partial(opt.option, "Without a pilot")

_TIMES = {
    "every": _candidate(list[str], "T,T", "The time between visits, such as 1,7 or 2weeks."),
    "span": _candidate(list[str], "T,T", "The time from the first visit to the last."),
}
_NUMBERS = {
    "subjects": _candidate(list[str], "N,N", "Subjects or sites, in both arms together (1)."),
    "depth": _candidate(
        list[str], "N,N", "Reads in a sample; for other counts, times the pilot's effort."
    ),
    "replicates": _candidate(list[str], "N,N", "Technical replicates of each sample (1)."),
    "burst": _candidate(list[str], "N,N", "Samples in each visit (1)."),
    "enr": _stated(list[str], "X", "For all species, or a list with one for each."),
    "tau": _stated(list[str], "X", "The recovery time; likewise."),
    "noise": _stated(list[str], "SD", "Of a value's log error. It may be 0."),
    "drift": _stated(list[str], "SD", "Of the log level's change in one unit of time; or 0."),
    "mean": _stated(list[str], "X", "A share of the reads, or a count. It adds counting noise."),
}
_OTHERS = {
    "burst_gap": _candidate(str, "T", "The time between a burst's samples (1)."),
    "times": _candidate(Path, "FILE", "Uneven sampling times, with a column for each scheme."),
    "aim": _goal(str, "NAME", "tau (default), enr, swing, trend, effect, or arms (with controls)."),
    "effect": _goal(float, "FOLD", "The change to detect; for a trend, in one unit of time."),
    "start": _goal(str, "T", "When the treatment starts; by default at the middle sample."),
    "duration": _goal(str, "T", "How long it lasts; by default to the end."),
    "horizon": _goal(str, "T", "The time over which swing is measured; by default the pilot's."),
    "power": _goal(float, "SHARE", "The least power that will do (0.8)."),
    "precision": _goal(
        float, "WIDTH", "The greatest log(upper/lower) that will do; 0.69 is a factor of 2."
    ),
    "budget": _cost(float, "X", "Search what you did not list, up to this cost."),
    "cost_sample": _cost(float, "X", "With no prices, the cost is the number of samples."),
    "cost_subject": _cost(float, "X", "For each subject."),
    "cost_reads": _cost(float, "X", "For a million reads."),
    "profile": _stated(str, "NAME", "human-gut, mouse-gut or yearly-survey."),
    "species": _stated(int, "N", "How many species have the stated values (1)."),
    "shared": _stated(float, "SHARE", "Of their shocks' variance, common to all species."),
    "time_unit": _stated(str, "NAME", "That of the stated values, such as days."),
    "confirm": _goal(int, "N", "The best designs to simulate and fit (3, given a goal)."),
    "simulations": _goal(int, "N", "The studies to simulate of each (6 to 60)."),
}
_ROWS = 12
_SHOWN = ["scheme", "every", "burst", "span", "subjects", "depth", "replicates", "cost", "width"]
_SHOWN += ["resolved", "power", "simulated_width", "simulated_power"]


@command(lengths=_TIMES, numbers=_NUMBERS, others=_OTHERS)
def design(
    lengths: dict[str, Any],
    numbers: dict[str, Any],
    others: dict[str, Any],
    pilot: Annotated[
        str | None,
        typer.Argument(
            metavar="[PILOT]", help="A saved fit; or human-gut, mouse-gut or yearly-survey."
        ),
    ] = None,
    out: opt.Out = Path("bayesfluct-design"),
    interval: opt.Interval = 0.9,
    seed: opt.Seed = None,
    scheduler: opt.Scheduler = None,
) -> None:
    """Plan a study: the precision and power of each sampling scheme, and the cheapest that will do.

    Writes design.csv, design.html and design.toml, the model for the study's fit. For example:

    `bayesfluct design human-gut --subjects 10,20,40 --every weekly --span 12weeks --effect 2`
    """
    for text in numbers.get("depth", ()):
        if re.search(r"(^|,)\d{1,3},\d{3}(,|$)", text):
            raise InputError(
                f"--depth {quote(text)} may be one number or a list. Write 17000 with no comma, "
                "and repeat --depth for each depth below 1000."
            )
    given: dict[str, Any] = others | {
        name: ",".join(texts).split(",") for name, texts in lengths.items()
    }
    given |= {name: opt.numbers(f"--{name}", ",".join(texts)) for name, texts in numbers.items()}
    table = bf.design(pilot, out=out, interval=interval, seed=seed, scheduler=scheduler, **given)
    columns = [name for name in _SHOWN if name in table and table[name].notna().any()]
    idle = [name for name in ("scheme", "burst", "replicates") if table[name].isin(["", 1]).all()]
    if len(table) > _ROWS:  # the recommended first, and then the most precise
        table = table.sort_values(["recommended", "width"], ascending=[False, True])
    show(table[columns].drop(columns=idle), _ROWS)
    for name in ("design.csv", "design.toml", "design.html"):
        wrote(out / name)
