"""The report's list of the flags that were raised and the checks that were made, explained."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import number, printable
from ..evaluation.checks import WHOLE_TABLE
from ..likelihoods.flags import flag_names
from ..results.diagnostics import NOT_CONVERGED, worst
from .charts.checking import ALARM, alarms
from .lines import Show
from .meanings import CHECKS, FLAGS, OWN_CHECK, Meaning
from .remedies import Remedy, remedy
from .results import Results
from .style import statistic_name

_UNKNOWN = Meaning("", ())  # of a flag that another package raises


class Entry(NamedTuple):
    name: str
    where: str
    meaning: str
    advice: str
    remedy: Remedy
    shows: tuple[Show, ...]


def _show(name: str, groups: set[int]) -> tuple[Show, ...]:
    return (Show(f"Show the {len(groups):,}", "summary", name, tuple(sorted(groups))),) * bool(
        groups
    )


def flag_entries(results: Results) -> list[Entry]:
    """The commonest first. Flags that are on no group, as on a link, come last."""
    posterior, groups, advice = results.posterior, defaultdict(set), dict[str, str]()
    for flag in [*results.stability_flags, *posterior.flags, *posterior.forecast_flags]:
        groups[flag.concern.name].add(flag.group)
        advice.setdefault(flag.concern.name, flag.concern.advice)
    places = {name: g for g, name in enumerate(results.fit.groups)}
    others = results.effects, results.recovery, results.links, results.synchrony, results.index
    for table in (table[table["flags"] != ""] for table in others if table is not None):
        for text, group in zip(table["flags"], table.get("group", table["flags"]), strict=True):
            for name in filter(None, flag_names(text).split(", ")):
                groups[name] |= {places[group]} if group in places else set()
    if posterior.hyperparameter_notice:
        groups[NOT_CONVERGED] |= set()
        advice[NOT_CONVERGED] = posterior.judged_run.advice(0, 0)
    return [
        Entry(
            name,
            f"{len(own):,} of {len(places):,}" if own else "the fit as a whole",
            (meaning := FLAGS.get(name, _UNKNOWN)).sentence,
            printable(advice.get(name, "")),
            remedy(results.fit, meaning, advice.get(name, "")),
            _show(f"flag: {name}", own),
        )
        for name, own in sorted(groups.items(), key=lambda pair: -len(pair[1]))
    ]


def check_entries(results: Results, checks: pd.DataFrame) -> list[Entry]:
    """Those of groups, in the order of their figure; then those of whole communities."""
    failed, entries = checks[checks["p_value"] < ALARM], []
    places, of_groups = pd.Index(results.fit.groups), alarms(checks).index
    for name in dict.fromkeys([*of_groups, *checks["statistic"]]):
        meaning, title = CHECKS.get(name, OWN_CHECK), printable(statistic_name(name))
        own = failed.loc[failed["statistic"] == name, "group"]
        groups = set(places.get_indexer(own).tolist()) - {-1}
        where = f"fails in {len(groups):,} of {len(places):,}"
        if name not in of_groups:
            where = f"{'fails' if WHOLE_TABLE in set(own) else 'passes'} for the whole community"
        show = _show(f"fails: {title}", groups)
        entries.append(
            Entry(title, where, meaning.sentence, "", remedy(results.fit, meaning), show)
        )
    return entries


def diagnostics(results: Results) -> dict[str, str]:
    posterior, summary = results.posterior, results.summary
    found = {
        "Largest R-hat (aim: at most 1.01)": f"{summary['r_hat'].max():.3f}",
        "Smallest bulk ESS of a group (aim: at least 400)": number(summary["ess_bulk"].min()),
        "Smallest tail ESS": number(summary["ess_tail"].min()),
    }
    run = posterior.run
    if run.extensible:
        found["Iterations in each chain"] = f"{run.iterations:,}" + " (the cap)" * run.capped
    if run.divergences is not None:
        found["Divergent transitions (aim: none)"] = str(run.divergences)
    if posterior.weights:
        pareto_k = np.max(posterior.weights.pareto_k)
        found["Largest Pareto k of the weights (aim: at most 0.7)"] = f"{pareto_k:.2f}"
    if posterior.hyperparameter_convergence:
        ess, r_hat = worst(posterior.hyperparameter_convergence)
        found["Hyperparameters: largest R-hat and smallest ESS"] = f"{r_hat:.3f} and {number(ess)}"
    return found | posterior.likelihood.diagnostics(posterior.findings)
