"""`check`, `compare`, `forecast` and `risk`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesfluct as bf

from .._errors import InputError, log, require_choice, require_share
from .._files import require_folder
from .._saving import write_csv
from ..reporting.figures import write_figure
from . import options as opt
from .application import command
from .output import beside, saving, show

_RIVALS = "slrm,slm,normal,laplace"
_FILTERS = ("min_prevalence", "min_mean", "top", "from_", "to")
Horizon = typer.Option(metavar="H", help="How far ahead, in the table's time unit.")


@command()
@saving()
def check(
    fit: opt.SavedFit,
    out: opt.OutBesideFit = None,
    replicates: Annotated[
        int, typer.Option(metavar="N", help="Simulated copies of the data.")
    ] = 500,
    interval: opt.Interval = 0.9,
    seed: opt.Seed = None,
) -> None:
    """Find where a fitted model fails to reproduce the data. Writes checks.csv."""
    from ..reporting.style import statistic_name

    table = bf.check(bf.load(fit), replicates=replicates, interval=interval, seed=seed)
    write_csv(table, beside(fit, out) / "checks.csv")
    failed = (table["p_value"] < 0.05).groupby(table["statistic"]).agg(failed="sum", of="size")
    failed["in the report"] = failed.index.map(statistic_name)
    show(failed.sort_values("failed", ascending=False).reset_index())


def _saved_fits(paths: list[Path]) -> dict[str, "bf.Fit"]:
    fits = [bf.load(path) for path in paths]
    for names in ([f.process for f in fits], [path.stem for path in paths], list(map(str, paths))):
        if len(set(names)) == len(fits):
            return dict(zip(names, fits, strict=True))
    raise InputError("The same fit is given twice.")


def _with_and_without(
    data: "bf.Abundances", model: Path | None, settings: dict[str, Any]
) -> dict[str, "bf.Fit"]:
    """The whole model, and one without each of its formulas' terms."""
    from dataclasses import replace

    from ..formulas.parsing import name_term
    from ..model.specification import settle
    from ..results.fit import posterior_of
    from ..results.fitting import run_fit

    whole = run_fit(data, *settle(model, settings))
    specification, fits = posterior_of(whole).specification, {"with every term": whole}
    texts = {response: formula.without() for response, formula in specification.formulas.items()}
    for response, formula in specification.formulas.items():
        lesser = {name_term(term): formula.without(term) for term in formula.terms}
        lesser |= {"the course": replace(formula, course=None).without()} if formula.course else {}
        for term, text in lesser.items():
            own = {
                "formula": [*(texts | {response: text}).values()],
                "process": specification.process,
                "likelihood": specification.likelihood,
                "by": specification.by,
                "factors": specification.factors,
            }
            name = f"without {term}" + f" for {response}" * (len(texts) > 1)
            fits[name] = run_fit(data, *settle(model, settings | own))
    return fits


def _alone_and_together(
    table: Path, reading: dict[str, Any], settings: dict[str, Any]
) -> tuple[dict[str, "bf.Fit"], "bf.Abundances"]:
    """Fits to the earlier samples: of species alone, with factors, and with any interactions."""
    from dataclasses import replace

    from ..evaluation.holdout import Plan
    from ..evaluation.joint_scores import fit_earlier
    from ..model.specification import Specification, read_for, settle
    from ..results.fit import posterior_of

    model = settings.pop("model", None)
    whole, sampling = settle(model, settings)
    data = read_for(table, model, whole, **reading)
    name = "interactions" if whole.interactions else "factors"
    fits = {name: fit_earlier(name, Plan(data, whole, sampling))}
    count = posterior_of(fits[name]).specification.factors
    unlinked = replace(whole, interactions=False, links=(), fdr=Specification.fdr)
    lesser = {"factors": count} if count and whole.interactions else {}
    for name, factors in (lesser | {"species alone": 0}).items():
        fits[name] = fit_earlier(name, Plan(data, replace(unlinked, factors=factors), sampling))
    return fits, data


def _fit_each(
    table: Path, models: str | None, reading: dict[str, Any], settings: dict[str, Any], joint: bool
) -> dict[str, "bf.Fit"]:
    from ..model.specification import likelihoods_of, processes_of, read_for, settle
    from ..processes import PROCESSES
    from ..results.fitting import run_fit

    model = settings.pop("model", None)
    implied = joint or settings.get("momentum") or settings.get("formula")
    first = settle(model, settings | ({} if implied else {"process": next(iter(PROCESSES))}))[0]
    wanted, names = first.observation, (models or _RIVALS).replace(",", " ").split()
    for name in names:
        require_choice("model", name, PROCESSES)
    if first.formulas and (not models or len(names) == 1):
        settings["process"] = names[0] if models else None
        return _with_and_without(read_for(table, model, first, **reading), model, settings)
    takers = processes_of(wanted.name)
    if wanted.admits_baselines:
        # A baseline takes part with the one likelihood that it has.
        chosen = {
            name: wanted.name if name in takers else likelihoods_of(name)[0] for name in names
        }
    else:
        chosen = dict.fromkeys(names if models else takers, wanted.name)
    if len(chosen) < 2:
        raise InputError(
            "--models needs two or more names, such as slrm,slm."
            if models
            else f"Only {takers[0]} offers the likelihood {wanted.name}. Make each fit with "
            "`bayesfluct fit`, and give compare the saved fits."
        )
    plans = {
        name: settle(model, settings | {"process": name, "likelihood": likelihood})
        for name, likelihood in chosen.items()
    }
    data = read_for(table, model, first, **reading)
    return {name: run_fit(data, *plan) for name, plan in plans.items()}


@command(
    reading=opt.READING,
    settings={k: v for k, v in opt.MODEL.items() if k not in ("process", "overdispersion")},
)
@saving()
def compare(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="TABLE | FIT FIT...", help="One table, or several saved fits."),
    ],
    reading: dict[str, Any],
    settings: dict[str, Any],
    models: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES",
            help=f"What to fit to a table: by default {_RIVALS}, or for a likelihood of whole "
            "series every process that offers it. With --formula and at most one name, the model "
            "is fitted with and without each term; with --factors or --interactions and no name, "
            "with and without those.",
        ),
    ] = None,
    ic: Annotated[str, typer.Option(metavar="NAME", help="loo or waic.")] = "loo",
    out: opt.Out = Path("bayesfluct-compare"),
) -> None:
    """Rank models by how well they predict. Writes compare.csv and compare.png."""
    from ..evaluation.comparison import compare_held_out
    from ..model.specification import stated_in
    from ..results.fit import posterior_of

    require_choice("--ic", ic, ("loo", "waic"))
    if len(inputs) == 1 and (inputs[0].suffix == ".nc" or inputs[0].is_dir()):
        raise InputError(
            "One saved fit has nothing to be compared with. Give two or more, or a table."
        )
    if len(inputs) > 1 and (reading or settings):
        raise InputError(
            "Saved fits are compared as they are, so drop the reading and model options."
        )
    require_folder(out)
    stated = stated_in(settings.get("model")) | settings
    joint = bool(stated.get("interactions")) or str(stated.get("factors", 0)) != "0"
    if joint and not models:
        fits, data = _alone_and_together(inputs[0], reading, settings)
        table = compare_held_out(fits, [data] * len(fits))
    else:
        fits = (
            _saved_fits(inputs)
            if len(inputs) > 1
            else _fit_each(inputs[0], models, reading, settings, joint)
        )
        for name, fit in fits.items():
            for concern in dict.fromkeys(flag.concern for flag in posterior_of(fit).unconverged):
                log.warning(f"The fit {name} has not converged everywhere. {concern.advice}")
        table = bf.compare(fits, ic)
    write_csv(table, out / "compare.csv")
    size = 7.0, 1.4 + 0.5 * len(fits)
    write_figure(lambda axes: bf.plots.comparison(table, ax=axes[0]), out / "compare.png", size)
    whole, groups = table.iloc[: len(fits)], table.iloc[len(fits) :]
    best = groups[groups["rank"] == 0]
    wins = best.loc[best["verdict"] == "best", "model"].value_counts()
    print(table.attrs["question"])
    shown = whole[["model", "elpd", "elpd_diff", "dse", "weight", "verdict"]]
    show(shown.assign(groups_won=wins.reindex(whole["model"], fill_value=0).to_numpy()))
    print(f"Undecided in {len(best) - wins.sum():,} of {len(best):,} groups.")


@command(reading={name: option for name, option in opt.READING.items() if name not in _FILTERS})
@saving()
def forecast(
    fit: Annotated[
        list[Path],
        typer.Argument(
            metavar="FIT...", help="A fit.nc or its folder. Several fits of one table are stacked."
        ),
    ],
    horizon: Annotated[float, Horizon],
    reading: dict[str, Any],
    out: opt.OutBesideFit = None,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="Forecast this table's series, with no refit. It is read as the fitted one was, "
            "but for the reading options that you give.",
        ),
    ] = None,
    new_subject: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TIME | NAME=VALUE",
            help="Forecast a subject with no samples, from this time on. Repeat it for a trait.",
        ),
    ] = None,
    future: opt.Future = None,
    weights: Annotated[
        str | None,
        typer.Option(
            metavar="W,W...", help="One for each of several fits; by default from a backtest."
        ),
    ] = None,
    step: Annotated[
        float | None,
        typer.Option(
            metavar="T",
            help="Time between points; by default the sampling interval, on the calendar.",
        ),
    ] = None,
    paths: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=1000, help="Also write N simulated futures to paths.csv."
        ),
    ] = 0,
    backtest: Annotated[
        bool,
        typer.Option(
            "--backtest", help="Also refit on the earlier part, and score forecasts of the rest."
        ),
    ] = False,
    interval: opt.Interval = 0.9,
    seed: opt.Seed = None,
) -> None:
    """Forecast each series from its last state. Writes forecast.csv and forecast.png."""
    import pandas as pd

    from ..data.abundances import timestamps
    from ..data.scale import scale_of
    from ..evaluation.newcomers import read_like
    from ..results.fit import posterior_of

    require_share("--interval", interval)
    if reading and not data:
        raise InputError("Reading options describe the table of --data. Give that, or drop them.")
    fits, shares = _saved_fits(fit), None if weights is None else opt.numbers("--weights", weights)
    result, out = next(iter(fits.values())), beside(fit[0], out)
    new = read_like(posterior_of(result), data, **reading) if data else None
    subject = {
        name or "time": x for name, _, x in (text.rpartition("=") for text in new_subject or ())
    }
    given: dict[str, Any] = {"data": new, "future": future or None, "new_subject": subject or None}
    ahead = bf.forecast(fits, horizon, step=step, weights=shares, seed=seed, **given)
    table = ahead.summary(interval)
    write_csv(table, out / "forecast.csv")
    if ahead.weights:
        write_csv(
            pd.DataFrame(ahead.weights.items(), columns=["fit", "weight"]), out / "weights.csv"
        )
    if paths:
        drawn = ahead.paths[:: len(ahead.paths) // paths][:paths].to_dataframe().reset_index()
        drawn["time"] = timestamps(ahead.data, drawn["time"].to_numpy())
        write_csv(drawn[["draw", "community", "species", "time", "abundance"]], out / "paths.csv")
    last = (
        table.groupby(["community", "species"], sort=False)
        .tail(1)
        .sort_values("median", ascending=False)
    )
    shown = list(last.head(4).itertuples())

    def fans(axes: list[Any]) -> None:
        for row, ax in zip(shown, axes, strict=True):
            bf.plots.forecast(ahead, row.species, row.community, ax=ax)

    write_figure(fans, out / "forecast.png", (7.5, 2.7 * len(shown)), (len(shown), 1))
    if backtest:
        again: dict[str, Any] = {} if seed is None else {"seed": seed}
        scores = bf.backtest(fits, horizon, interval=interval, weights=shares, **again)
        write_csv(scores, out / "backtest.csv")
    print(f"The forecast is of {scale_of(result.data).meaning}.")
    show(scores.head(len(fits) + 2) if backtest else last.drop(columns=["scale", "flags"]), 12)


@command()
@saving()
def risk(
    fit: opt.SavedFit,
    horizon: Annotated[float | None, Horizon] = None,
    fold: Annotated[
        float, typer.Option(metavar="K", help="The factor that counts as a fall or a rise.")
    ] = 2.0,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="Also give the chance of being below X, by default a share.",
        ),
    ] = None,
    rarity: Annotated[
        float, typer.Option(metavar="SHARE", help="How rare a rare event is.")
    ] = 0.01,
    start: Annotated[
        str,
        typer.Option(
            metavar="FROM", help="steady (a random moment) or last (each series' last state)."
        ),
    ] = "steady",
    future: opt.Future = None,
    out: opt.OutBesideFit = None,
    interval: opt.Interval = 0.9,
    seed: opt.Seed = None,
) -> None:
    """The chance of a large fall or rise, and the size of a rare one. Writes risk.csv."""
    from ..data.scale import scale_of

    settings: dict[str, Any] = {
        "fold": fold,
        "threshold": threshold,
        "rarity": rarity,
        "start": start,
        "future": future or None,
    }
    result = bf.load(fit)
    table = bf.risk(result, horizon, interval=interval, seed=seed, **settings)
    write_csv(table, beside(fit, out) / "risk.csv")
    scale = scale_of(result.data).meaning
    also = "" if threshold is None else f" and the threshold {threshold:g}"
    print(f"Changes{also} are of {scale}.")
    for quantity in ("fall", "below")[: 1 + (threshold is not None)]:
        rows = table[table["quantity"] == quantity].drop(columns=["scale", "flags"])
        show(rows.sort_values("mean", ascending=False), 12)
