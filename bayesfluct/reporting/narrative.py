"""The report's sentences: what was fitted, what was found, what not to trust, and how."""

import json
from collections import defaultdict

import numpy as np
import pandas as pd

from .._errors import plural, printable
from ..evaluation.derived import tau_scaling
from ..inference.flags import ADVICE
from ..inference.result import Fit
from ..inference.specification import LIKELIHOODS
from .style import group_labels, number, parameter_name, statistic_name
from .table_plots import alarms

_POOLING = {
    "partial": "Groups were partially pooled on the log scale",
    "none": "Each group was fitted on its own",
    "complete": "All groups shared their dynamics",
}


def what_was_fitted(fit: Fit) -> str:
    data, design, specification = fit.data, fit._design, fit._specification
    return (
        f"The {specification.dynamics.title} was fitted to {plural(len(fit.groups), 'group')} "
        f"(one for each {printable(specification.by)}) from {data.source}: "
        f"{plural(len(design.series.raw), 'observation')} of "
        f"{'relative' if data.relative else 'absolute'} abundance in "
        f"{plural(len(design.series), 'series', 'series')}, over up to "
        f"{number(design.spans.max())} {data.time_unit or 'time units'}."
    )


def what_was_found(fit: Fit, generation_time: float | None) -> list[str]:
    labels, unit, sentences = group_labels(fit), fit.data.time_unit or "time units", []
    subjects = {
        "enr": ("Stability (ENR: squared mean over variance, so higher is steadier)", ""),
        "tau": ("Recovery time τ", f" {unit}"),
        "scale": ("The standard deviation of log fold changes", ""),
    }
    for name in (name for name in subjects if name in fit.parameters):
        medians, (subject, suffix) = np.median(fit._draws(name), axis=0), subjects[name]
        text = f"{subject} is typically {number(np.median(medians))}{suffix}"
        if name == "tau" and generation_time:
            text += f", or {number(np.median(medians) / generation_time)} generations"
        if np.ptp(medians) > 0:
            low, high = medians.argmin(), medians.argmax()
            text += f"; it runs from {number(medians[low])} ({labels[low]})"
            text += f" to {number(medians[high])} ({labels[high]})"
        sentences.append(text + ".")
    if "tau" in fit.parameters and len(labels) >= 10 and not fit._specification.shares("tau"):
        slope = tau_scaling(fit).iloc[0]
        if slope["lower"] * slope["upper"] > 0:
            sentences.append(
                f"Commoner groups recover more {'slowly' if slope['median'] > 0 else 'quickly'}: τ "
                f"goes as abundance to the power {slope['median']:.2f} (90% interval "
                f"{slope['lower']:.2f} to {slope['upper']:.2f})."
            )
    return sentences


def what_not_to_trust(fit: Fit, checks: pd.DataFrame | None) -> list[str]:
    count, flagged = len(fit.groups), defaultdict(set)
    for flag in fit._flags:
        flagged[flag.kind].add(flag.group)
    sentences = [
        f"{len(groups):,} of {plural(count, 'group')}: {kind}. {ADVICE[kind]}"
        for kind, groups in flagged.items()
    ]
    if "tau" in fit.parameters:
        slow = int((np.median(fit._draws("tau"), axis=0) > fit._design.spans).sum())
        if slow:
            sentences.append(
                f"{slow:,} of {plural(count, 'group')}: τ is longer than the time observed. No "
                "recovery was seen there; τ is inferred from the size of the changes."
            )
    if fit._specification.composite and not fit._specification.calibrate:
        sentences.append("The likelihood was not calibrated, so the intervals are too narrow.")
    if checks is not None:
        shares = alarms(checks).sum(axis=1)[::-1]
        worst = shares[shares > 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)].head(3)
        if len(worst):
            named = ", ".join(f"{statistic_name(k)} ({v:.0%} of groups)" for k, v in worst.items())
            sentences.append(f"The model fails to reproduce: {named}.")
    if fit.set_aside:
        sentences.append(
            f"{plural(len(fit.set_aside), 'group')} could not be fitted; see Data below."
        )
    return sentences


def methods(fit: Fit) -> str:
    specification, sampling = fit._specification, fit._sampling
    versions, priors = (json.loads(fit.idata.attrs[name]) for name in ("versions", "priors"))
    text = (
        f"We fitted the {specification.dynamics.title} with bayesfluct {versions['bayesfluct']}, "
        f"using {LIKELIHOODS[fit.likelihood]}"
    )
    if "lfd" in fit.likelihood:
        apart = (
            f"all pairs of samples {specification.lag:g} apart"
            if specification.lag
            else "consecutive samples"
        )
        text += f"; fold changes came from {apart}, leaving out those that touch a zero"
    if specification.composite and specification.calibrate:
        text += ". The composite likelihood was weighted for the dependence between observations"
    described = "; ".join(
        f"{parameter_name(name)}: median {number(p['median'])}, "
        f"log sd {p['sd']:g}, spread {p['spread']:g}"
        for name, p in priors.items()
    )
    return (
        f"{text}. {_POOLING[specification.pooling]}, with log-normal priors ({described}). We drew "
        f"{plural(sampling.chains, 'chain')} of {sampling.draws:,} samples after {sampling.tune:,} "
        f"tuning steps with nutpie {versions['nutpie']} and PyMC {versions['pymc']} "
        f"(seed {fit.seed})."
    )


def reproduction(fit: Fit) -> str:
    """The command that made the fit or, for a fit made in Python, the call that remakes it."""
    if "command" in fit.idata.attrs:
        return printable(fit.idata.attrs["command"])
    settings = vars(fit._specification) | vars(fit._sampling)
    arguments = ", ".join(
        f"{name}={value!r}" for name, value in settings.items() if value not in (None, {})
    )
    return f'bf.fit(bf.load("fit.nc").data, {arguments})'
