"""`report`: one offline page about a fit. Its script draws the figures, from `payload`."""

import json
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
import numpy as np
import pandas as pd

from .._errors import InputError, printable, require_positive
from .._files import PathLike
from .._saving import write_text
from ..data.abundances import prevalence_and_mean, take_species
from ..evaluation.checks import check
from ..evaluation.effects import effects_of
from ..evaluation.thinning import thinned
from ..model.specification import SAMPLERS
from ..results.fit import Fit, posterior_of
from . import answers, community, effect_words, headlines, narrative, steadiness, tables, trust
from .charts.checking import ALARM
from .charts.over_time import index_rows
from .gallery import gallery
from .lines import Line, Show, flag_anchor
from .payload import payload
from .results import Results
from .style import group_noun

_MOST_THINNED = 150
_REFIT_DRAWS, _REFIT_CHAINS = 200, 2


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


def _address(show: Show) -> str:
    """The script finds the view that holds the target."""
    sort = show.sort and f"{show.target}:{show.sort}"
    parts = {"at": show.target, "filter": show.filter, "term": show.term, "sort": sort}
    return "#" + urlencode({name: x for name, x in parts.items() if x}, quote_via=quote)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesfluct.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"address": _address, "anchor": flag_anchor}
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
    write_report(Results(fit, interval, horizon), path, checks, thinning, generation_time)
    return Path(path)


def _tests(
    results: Results, checks: pd.DataFrame | bool, thinning: pd.DataFrame | bool | None
) -> tuple[pd.DataFrame | None, pd.DataFrame | None, list[str]]:
    """The checks and the refits, as they were given or as they are made now; and notes on those."""
    fit, notes = results.fit, list[str]()
    tested = _given("check", checks, {"group", "statistic", "p_value"})
    refits = _given("thinning", thinning, {"group", "subset", "ratio"})
    if "tau" in fit.parameters and (checks if thinning is None else thinning) is True:
        refits, notes = _thinning(fit, results.interval)
    if refits is not None and refits.query("parameter == 'tau'")["subset"].nunique() < 2:
        refits = None
    if checks is True and results.posterior.specification.dynamics.simulator:
        tested = check(fit, interval=results.interval)
    return tested, refits, notes


def _effects(results: Results) -> dict[str, Any] | None:
    if (table := tables.effects(results)) is None:
        return None
    described = effect_words.described(results.fit, results.interval)
    return {
        "formulas": [*map(printable, results.posterior.specification.formula)],
        "lines": [Line(text, "", shows=answers.effect_shows(results, x)) for x, text in described],
        "terms": [*dict.fromkeys(printable(x.regressor.term) for x in effects_of(results.fit))],
        "table": table,
    }


def write_report(
    results: Results,
    path: PathLike,
    checks: pd.DataFrame | bool,
    thinning: pd.DataFrame | bool | None,
    generation_time: float | None,
) -> list[Line]:
    """`report`, which returns what not to trust."""
    fit, interval = results.fit, results.interval
    if generation_time is not None:
        require_positive("generation_time", generation_time)
    found, effects = answers.answers(results), _effects(results)
    tested, refits, notes = _tests(results, checks, thinning)
    failed = pd.Series() if tested is None else tested.loc[tested["p_value"] < ALARM, "group"]
    failures = failed.value_counts().reindex(fit.groups, fill_value=0).to_numpy()
    doubts = headlines.doubts(fit, tested, refits, results.stability_flags)
    flags = trust.flag_entries(results)
    each_check = [] if tested is None else trust.check_entries(results, tested)
    shown = {
        "swings": tables.swings(results),
        "summary": tables.estimates(results, None if tested is None else failures, generation_time),
        "spreads": tables.spreads(results),
        "links": tables.links(results),
        "measures": tables.measures(results),
        "whole": None if tested is None else tables.whole_checks(tested),
        "effects": effects and effects["table"],
    }
    files = {name: x for table in shown.values() if table for name, x in table.files.items()}
    more = {"index.csv": index_rows(results), "variance.csv": results.shares}
    more |= {"checks.csv": tested, "thinning.csv": refits}
    files |= {name: table for name, table in more.items() if table is not None}
    lines = [line for x in found for line in (*x.lines, x.trust) if line]
    lines += [*(effects["lines"] if effects else ()), *doubts]
    shows = [show for own in (*lines, *flags, *each_check) for show in own.shows]  # type: ignore[attr-defined]
    figures, methods = gallery(results, tested, refits, failures), narrative.methods(fit)
    told = (
        *fit.data.account.values(),
        *fit.idata.attrs.get("choices", "").splitlines(),
        *fit.data.notices,
        *json.loads(fit.idata.attrs["notices"]),
    )
    meanings = {entry.name: entry.meaning for entry in flags}
    page = _template().render(
        source=narrative.table_name(fit),
        credit=fit.data.credit,
        noun=group_noun(fit),
        percent=f"{interval:.0%}",
        unit=printable(fit.data.time_unit),
        horizon=steadiness.horizon_words(fit, results.stability),
        halves=steadiness.halves_sentence(results.stability),
        exact=not results.posterior.likelihood.has_latent,
        fitted=narrative.what_was_fitted(fit),
        answers=found,
        doubts=doubts,
        findings=headlines.findings(fit, interval, generation_time, results.shares, refits),
        effects=effects,
        together=community.sentences(results),
        tables=shown,
        most_rows=tables.MOST_ROWS,
        figures=figures,
        files=[*files],
        thinning_notes=[x for x in (headlines.thinning_verdict(refits)[0], *notes) if x],
        flags=flags,
        checks=each_check,
        tested=0 if tested is None else len(tested),
        failed=len(failed),
        diagnostics=trust.diagnostics(results),
        notices=[*map(printable, dict.fromkeys(told))],
        methods=methods,
        references=narrative.references(methods),
        command=narrative.reproduction(fit),
        payload=payload(results, figures.charts, shows, files, tested, meanings),
    )
    write_text(page, path)
    return doubts
