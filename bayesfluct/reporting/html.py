"""`report`: one offline page about a fit. Its script draws the figures, from `payload`."""

import json
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, number, printable, require_positive
from .._files import PathLike
from .._saving import write_text
from ..data.abundances import prevalence_and_mean, take_species
from ..evaluation.checks import WHOLE_TABLE, check
from ..evaluation.derived import variance_shares, variation
from ..evaluation.effects import effects
from ..evaluation.recoveries import recovery
from ..evaluation.stability import MEASURES, measured
from ..evaluation.thinning import thinned
from ..formulas.parsing import PULSE
from ..likelihoods.flags import Flag, flag_names, widespread
from ..model.specification import SAMPLERS
from ..results.diagnostics import worst
from ..results.fit import Fit, posterior_of
from . import community, effect_words, headlines, narrative, steadiness
from .payload import payload
from .style import group_labels, parameter_name, statistic_name
from .table_plots import ALARM

_MOST_ROWS, _MOST_THINNED = 5000, 150
_REFIT_DRAWS, _REFIT_CHAINS = 200, 2


def _cell_flags(flags: list[Flag], groups: int) -> tuple[dict[Any, Any], str]:
    """For each pair of a group and a number, its flags' names and grades; and a sentence on those
    that nearly every group has, which are left out of the cells."""
    common = widespread(flags, groups)
    cells: dict[tuple[int, str], dict[str, str]] = defaultdict(dict)
    for flag in flags:
        for name in (name for name in flag.parameters if (flag.concern.name, name) not in common):
            cells[flag.group, name][flag.concern.name] = flag.concern.grade
    named = defaultdict(list)
    for concern, name in sorted(common):
        named[concern].append(parameter_name(name))
    each = "; ".join(f"{concern} ({', '.join(names)})" for concern, names in named.items())
    return cells, f"Flagged in nearly every group, and so not marked: {each}." * bool(each)


def _rows(fit: Fit, summary: pd.DataFrame, failures: Array, generation_time: float | None) -> Any:
    """The table's headings, rows and note. A cell is a median, its interval and its flags."""
    cells = summary[["median", "lower", "upper"]].to_numpy().reshape(len(fit.groups), -1, 3)
    names, posterior = [*fit.parameters], posterior_of(fit)
    headings = [parameter_name(name, fit.data) for name in names]
    if generation_time and "tau" in names:
        cells = np.hstack([cells, cells[:, [names.index("tau")]] / generation_time])
        names, headings = [*names, "tau"], [*headings, "τ (generations)"]
    on_table = [
        replace(x, parameters=tuple(set(x.parameters) & set(names))) for x in posterior.flags
    ]
    flags, note = _cell_flags(on_table, len(fit.groups))
    rows = [
        {
            "label": label,
            "cells": [
                (*x, flags[g, name]) for x, name in zip(cells[g].tolist(), names, strict=True)
            ],
            "failed": failures[g],
        }
        for g, label in enumerate(group_labels(fit)[:_MOST_ROWS])
    ]
    return headings, rows, note


def _stability(fit: Fit, table: pd.DataFrame, raised: list[Flag]) -> dict[str, Any]:
    """The section's words, and its rows in order of swing."""
    flags, note = _cell_flags(raised, len(fit.groups))
    labels, abundances = group_labels(fit), steadiness.typical_abundances(fit)
    measures = {m: steadiness.by_measure(table, m).iloc[1:].to_dict("records") for m in MEASURES}
    rows = [
        {"place": g, "label": labels[g], "abundance": abundances[g]}
        | {name: own[g] | {"flags": flags[g, name]} for name, own in measures.items()}
        for g in np.argsort([row["median"] for row in measures["swing"]])[:_MOST_ROWS]
    ]
    return {
        "horizon": steadiness.horizon_words(fit, table),
        "halves": steadiness.halves_sentence(table),
        "exact": not posterior_of(fit).likelihood.has_latent,
        "note": note,
        "rows": rows,
    }


def _effects(fit: Fit, summary: pd.DataFrame, interval: float) -> Any:
    """The section's sentences and rows, if the fit has a formula."""
    posterior = posterior_of(fit)
    if not posterior.coding.regressors:
        return None
    table, labels = effects(fit, interval), group_labels(fit)
    taus = summary.loc[summary["parameter"] == "tau", ["median", "lower", "upper"]].to_numpy()
    places = pd.Index(fit.groups).get_indexer(table["group"])
    seen = {}
    if posterior.coding.treatments:
        seen = {(row.term, row.group): row for row in recovery(fit, interval).itertuples()}
    returns = [seen.get((row.term, row.group)) for row in table.itertuples()]
    flags = [(own or row).flags for own, row in zip(returns, table.itertuples(), strict=True)]
    table = table.assign(
        back=pd.Series(returns, dtype=object),
        place=places,
        group=["typical" if g < 0 else labels[g] for g in places],
        term=table["term"].map(printable),
        tau=[None if g < 0 else taus[g].tolist() for g in places],
        flags=[*map(flag_names, flags)],
    )
    return {
        "formulas": [printable(text) for text in posterior.specification.formula],
        "sentences": effect_words.sentences(fit, interval),
        "rows": table.head(_MOST_ROWS).to_dict("records"),
        "count": len(table),
        "returns": bool(seen),
        "lagged": not all(own.timing for own in posterior.coding.regressors),
        "pulsed": any(own.timing == PULSE for own in posterior.coding.regressors),
        "unit": f" ({printable(fit.data.time_unit)})" * bool(fit.data.time_unit),
    }


def _thinning(fit: Fit, interval: float) -> tuple[pd.DataFrame, list[str]]:
    """Quick refits. Of a large table, only some species are taken."""
    posterior, data, notes = posterior_of(fit), fit.data, []
    species = np.unique(posterior.design.series.species)
    if len(species) > _MOST_THINNED and posterior.specification.by in ("species", "series"):
        ordered = species[np.argsort(prevalence_and_mean(data)[1][species], kind="stable")]
        chosen = ordered[np.arange(_MOST_THINNED) * len(species) // _MOST_THINNED]
        data = take_species(data, np.isin(np.arange(len(data.species)), chosen))
        notes.append(f"The refits are of {_MOST_THINNED} species, spread evenly over abundance.")
    effort = {
        "draws": min(_REFIT_DRAWS, posterior.sampling.kept),
        "chains": min(_REFIT_CHAINS, posterior.sampling.chains),
        "sampler": SAMPLERS[0],
    }
    table, undone = thinned(fit, data, (2, 4), False, interval, **effort)
    return table, notes + undone


def _given(name: str, table: Any, columns: set[str]) -> pd.DataFrame | None:
    if not isinstance(table, pd.DataFrame):
        return None
    if not columns <= set(table.columns):
        raise InputError(f"That table is not a result of bf.{name}. Give one, or True or False.")
    return table


def _diagnostics(fit: Fit, summary: pd.DataFrame) -> dict[str, str]:
    posterior = posterior_of(fit)
    found = {
        "Largest R-hat (aim: at most 1.01)": f"{summary['r_hat'].max():.3f}",
        "Smallest bulk ESS (aim: at least 400)": number(summary["ess_bulk"].min()),
        "Smallest tail ESS": number(summary["ess_tail"].min()),
    }
    run = posterior.run
    if run.extensible:
        found["Iterations in each chain"] = f"{run.iterations:,}" + " (the cap)" * run.capped
    if run.divergences is not None:
        found["Divergent transitions (aim: none)"] = str(run.divergences)
    if posterior.weights:
        pareto_k = posterior.weights.pareto_k.max()
        found["Largest Pareto k of the weights (aim: at most 0.7)"] = f"{pareto_k:.2f}"
    if posterior.hyperparameter_convergence:
        ess, r_hat = worst(posterior.hyperparameter_convergence)
        found["Hyperparameters: largest R-hat and smallest ESS"] = f"{r_hat:.3f} and {number(ess)}"
    return found | posterior.likelihood.diagnostics(posterior.findings)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesfluct.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "figures": steadiness.figures,
        "statistic": statistic_name,
        "parameter": parameter_name,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html")


def report(
    fit: Fit,
    path: PathLike,
    *,
    checks: pd.DataFrame | bool = True,
    thinning: pd.DataFrame | bool | None = None,
    generation_time: float | None = None,
    interval: float = 0.9,
    horizon: float | None = None,
) -> Path:
    """Write one self-contained HTML page to explore a fit in, and return its path.

    Parameters
    ----------
    fit : Fit
    path : path
    checks : DataFrame or bool
        A result of `check`; True to run it with its defaults; False to leave checks out.
    thinning : DataFrame or bool, optional
        A result of `thinning`; True for two quick refits, to one sample in 2 and in 4. By default
        they are made if `checks` is True.
    generation_time : float, optional
        In the table's time unit. Adds τ in generations.
    interval : float
    horizon : float, optional
        That of `stability`.
    """
    write_report(fit, path, checks, thinning, generation_time, interval, horizon)
    return Path(path)


def write_report(
    fit: Fit,
    path: PathLike,
    checks: pd.DataFrame | bool,
    thinning: pd.DataFrame | bool | None,
    generation_time: float | None,
    interval: float,
    horizon: float | None,
) -> list[headlines.Line]:
    """`report`, which returns what not to trust."""
    posterior = posterior_of(fit)
    if generation_time is not None:
        require_positive("generation_time", generation_time)
    summary, notes = fit.summary(interval), list[str]()
    stability, unsure = measured(fit, horizon, interval)
    tested = _given("check", checks, {"group", "statistic", "p_value"})
    refits = _given("thinning", thinning, {"group", "subset", "ratio"})
    if "tau" in fit.parameters and (checks if thinning is None else thinning) is True:
        refits, notes = _thinning(fit, interval)
    if refits is not None and refits.query("parameter == 'tau'")["subset"].nunique() < 2:
        refits = None
    if checks is True and posterior.specification.dynamics.simulator:
        tested = check(fit, interval=interval)
    shares = variance_shares(fit, interval) if posterior.likelihood.has_variances else None

    table = pd.DataFrame(columns=["group", "statistic", "p_value"]) if tested is None else tested
    failed = table.loc[table["p_value"] < ALARM, "group"]
    failures = failed.value_counts().reindex(fit.groups, fill_value=0).to_numpy()
    doubts = headlines.doubts(fit, tested, refits, unsure)
    headings, rows, common = _rows(fit, summary, failures, generation_time)
    varied = (
        {"enr", "tau"} <= set(fit.parameters)
        and len(rows) > 2
        and not posterior.specification.shares("tau")
    )
    told = (
        *fit.idata.attrs.get("choices", "").splitlines(),
        *fit.data.notices,
        *json.loads(fit.idata.attrs["notices"]),
    )
    page = _template().render(
        source=printable(fit.data.source),
        credit=fit.data.credit,
        percent=f"{interval:.0%}",
        fitted=narrative.what_was_fitted(fit),
        findings=headlines.findings(fit, interval, generation_time, shares, refits, stability),
        doubts=doubts,
        stability=_stability(fit, stability, unsure),
        common=common,
        headings=headings,
        rows=rows,
        groups=len(fit.groups),
        variation=variation(fit, interval).to_dict("records") if varied else [],
        has_sources=shares is not None,
        thinned=refits is not None,
        thinning_notes=[x for x in (headlines.thinning_verdict(refits)[0], *notes) if x],
        effects=_effects(fit, summary, interval),
        together=community.section(fit, interval),
        tested=len(table),
        failed=len(failed),
        overall=table[table["group"] == WHOLE_TABLE].sort_values("p_value").to_dict("records"),
        diagnostics=_diagnostics(fit, summary),
        notices=[printable(text) for text in dict.fromkeys([*fit.data.account.values(), *told])],
        methods=narrative.methods(fit),
        command=narrative.reproduction(fit),
        payload=payload(fit, interval, tested, shares, refits, failures, stability, unsure),
    )
    write_text(page, path)
    return doubts
