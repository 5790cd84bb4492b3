"""The options that several commands take. Left out, each is None, so a model file can fill it."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import InputError, quote
from ..likelihoods import LIKELIHOODS
from ..processes import PROCESSES


def numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option} takes numbers separated by commas, not {quote(text)}."
        ) from None


def option(panel: str, kind: Any, metavar: str | None, text: str, *names: str) -> Any:
    declared = typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )
    return Annotated[kind | None, declared]


_reading, _unusual = partial(option, "Reading"), partial(option, "Reading unusual files")
_model, _sampling = partial(option, "Model"), partial(option, "Sampling")

READING = {
    "time": _reading(
        list[str],
        "COLUMN",
        "Times or dates. Repeat for the parts of a date, such as year and quarter.",
    ),
    "time_unit": _reading(str, "NAME", "Such as days, if the table does not name it."),
    "species": _reading(str, "COLUMN", "The species, in a long table."),
    "value": _reading(
        str, "COLUMN", "The abundance, in a long table. Without one, rows are counted."
    ),
    "community": _reading(
        list[str], "COLUMN", "The subject, site or area. Repeat for plots within treatments."
    ),
    "total": _reading(str, "COLUMN", "Divide by this, instead of each sample's sum."),
    "absolute": _reading(bool, None, "Model the values as they are.", "--absolute/--relative"),
    "metadata": _reading(
        Path, "FILE", "A table about the samples, joined by id, or by site and date."
    ),
    "covariate": _reading(
        list[str],
        "COLUMN",
        "Describes samples, so is no species. Formulas imply it. Can be repeated.",
    ),
    "events": _reading(Path, "FILE", "Treatments, as name, start, end and perhaps the community."),
    "load": _reading(
        list[str],
        "COLUMN",
        "Total abundance, such as qPCR, to multiply shares by; or a file of it.",
    ),
    "where": _reading(
        list[str], "COLUMN=VALUE", "Keep rows with this value, or one of A,B. Can be repeated."
    ),
    "from_": _reading(str, "TIME", "Keep samples from this time or date on.", "--from"),
    "to": _reading(str, "TIME", "Keep samples up to this time or date."),
    "min_prevalence": _reading(
        float, "SHARE", "Keep species present in more than this share of samples."
    ),
    "min_mean": _reading(float, "X", "Keep species whose mean abundance is above this."),
    "top": _reading(int, "N", "Keep the N most abundant species."),
    "min_depth": _reading(float, "N", "Set aside samples whose total is below this."),
    "rank": _reading(str, "RANK", "Sum species to a rank, such as genus."),
    "sheet": _unusual(str, "NAME", "The sheet of a workbook."),
    "object": _unusual(str, "NAME", "The object in an R or MATLAB file."),
    "taxonomy": _unusual(Path, "FILE", "Lineages by species id."),
    "sample_id": _unusual(
        list[str],
        "COLUMN",
        "The metadata's id column, if the one found is wrong. Repeat for site and date.",
    ),
    "empty_visits": _unusual(
        bool,
        None,
        "Rows of the metadata that a long table lacks are visits that found nothing.",
        "--empty-visits/--no-empty-visits",
    ),
    "exclude": _unusual(
        list[str], "NAME", "A column or row that is not a species. Can be repeated."
    ),
    "replicates": _unusual(str, "HOW", "Repeated samples: pool, sum, mean, first or error."),
    "absent": _unusual(str, "MEANING", "A species that a long table leaves out: zero or missing."),
    "orientation": _unusual(str, "WAY", "samples-in-rows or species-in-rows."),
    "na": _unusual(list[str], "MARK", "Another mark for a missing value. Can be repeated."),
    "decimal": _unusual(str, "MARK", "The decimal mark: a point or a comma."),
    "date_order": _unusual(str, "ORDER", "dmy, mdy or ymd."),
    "time_format": _unusual(str, "FORMAT", "'number', or a pattern such as %y%m%d."),
    "logged": _unusual(
        str, "BASE", "The abundances are logarithms, to the base e, 2 or 10; or no."
    ),
    "encoding": _unusual(str, "NAME", "The text encoding, such as cp1251."),
}
MODEL = {
    "model": _model(
        Path,
        "FILE.toml",
        "A model file, or per_species, per_sector, per_height_cluster, mice or lake_washington. "
        "Flags override it.",
        "--model",
    ),
    "process": _model(str, "NAME", PROCESSES.help()),
    "likelihood": _model(str, "NAME", LIKELIHOODS.help()),
    "by": _model(
        str,
        "COLUMN",
        "A group for each species (default), community, series (species in a "
        "community), or value of a column.",
    ),
    "formula": _model(
        list[str],
        "TEXT",
        'Such as "level ~ pulse(drug) + course() + now(rain)", with state-space; or "tau ~ arm + '
        '(1|species) + (1|community)". Can be repeated.',
    ),
    "factors": _model(
        str,
        "K|auto",
        "Shocks and sample-wide errors that a community's species share, in the Gompertz "
        "state-space model. Writes synchrony.csv.",
    ),
    "interactions": _model(
        bool,
        None,
        "Also fit who affects whom, for up to 150 species. Writes interactions.csv.",
        "--interactions/--no-interactions",
    ),
    "links": _model(
        Path, "FILE", "Rows of source, target and link, which is forbidden, required or free."
    ),
    "fdr": _model(float, "SHARE", "The share of the selected links that may be false (0.1)."),
    "pooling": _model(str, "HOW", "partial (default), none or complete."),
    "lag": _model(float, "L", "Take every pair of samples about L apart, not consecutive ones."),
    "calibrate": _model(
        bool,
        None,
        "Weight the likelihood for honest intervals (default).",
        "--calibrate/--no-calibrate",
    ),
    "overdispersion": _model(
        bool,
        None,
        "With counts, also estimate technical noise.",
        "--overdispersion/--no-overdispersion",
    ),
    "noise": _model(
        bool,
        None,
        "With state-space, estimate measurement noise (default). `--noise SD` states it instead, "
        "as the sd of a value's log error: 0.2 is about 20%.",
        "--noise/--no-noise",
    ),
    "noise_sd": Annotated[float | None, typer.Option(hidden=True)],
    "drift": _model(
        bool,
        None,
        "With state-space, let each series' level drift (default).",
        "--drift/--no-drift",
    ),
    "counting": _model(
        bool,
        None,
        "With state-space, whole numbers have counting noise (default); a census has none.",
        "--counting/--no-counting",
    ),
    "momentum": _model(
        bool,
        None,
        "A rise or decline persists for a while, in the Gompertz state-space model.",
        "--momentum/--no-momentum",
    ),
    "outliers": _model(
        bool,
        None,
        "With state-space, allow for wrong values, except early in a treatment (default).",
        "--outliers/--no-outliers",
    ),
    "drop_suspects": _model(
        bool,
        None,
        "Set aside whole samples that are unlike their neighbours.",
        "--drop-suspects/--keep-suspects",
    ),
    "keep_repeats": _model(
        bool,
        None,
        "Fit values that look filled in or floored as they are.",
        "--keep-repeats/--mend-repeats",
    ),
    "draws": _sampling(
        int,
        "N",
        "Draws in each chain. By default 1000 are stored for each chain, from chains that run "
        "until they converge or reach a cap.",
    ),
    "tune": _sampling(
        int,
        "N",
        "Tuning steps in each chain (400). They are warm-up iterations for state-space, "
        "overdispersed counts and formulas for enr or tau, which Metropolis-within-Gibbs samples.",
    ),
    "chains": _sampling(int, "N", "Chains (4)."),
    "seed": _sampling(int, "N", "Makes the result repeatable."),
    "target_accept": _sampling(
        float,
        "SHARE",
        "Fix the acceptance rate of NUTS; by default it adapts to divergences. It does not apply "
        "to Metropolis-within-Gibbs.",
    ),
    "sampler": _sampling(
        str, "NAME", "auto (default), or pymc: the same posterior by pm.sample, which is slower."
    ),
}

Table = Annotated[
    Path, typer.Argument(metavar="TABLE", help="CSV, TSV, xlsx, Parquet, BIOM or qza.")
]
SavedFit = Annotated[
    Path, typer.Argument(metavar="FIT", help="A fit.nc, or the folder that holds it.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")]
OutBesideFit = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder to write into; by default the fit's own."),
]
Interval = Annotated[
    float, typer.Option(metavar="SHARE", help="The mass of the equal-tailed intervals.")
]
Future = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE | NAME=VALUE",
        help="Covariates to come: events, rows of time and values, or a constant. Repeatable.",
    ),
]
SwingHorizon = Annotated[
    float | None,
    typer.Option(
        metavar="H", help="The time over which swing is measured; by default a tenth of the span."
    ),
]
Control = Annotated[
    str | None,
    typer.Option(
        metavar="[COLUMN=]ARM",
        help="The controls, to hold each other arm against. Writes versus.csv.",
    ),
]
Margin = Annotated[
    float | None,
    typer.Option(
        metavar="K", help="The factor within which an arm has reached the controls (1.5)."
    ),
]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Print every notice, stage, estimate and flag.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Makes the result repeatable.")]
Report = Annotated[
    bool, typer.Option("--report/--no-report", help="Run checks and write report.html.")
]
GenerationTime = Annotated[
    float | None,
    typer.Option(metavar="T", help="In the table's time unit. Adds tau in generations."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="A Dask scheduler on a trusted network. It takes the fits of a batch; or the "
        "preparation of one fit's groups, while the chains run on this machine.",
    ),
]
