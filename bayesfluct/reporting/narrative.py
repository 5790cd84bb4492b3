"""The report's sentences: what was fitted, what was found, what not to trust, and how."""

import json

import numpy as np
import pandas as pd

from .._errors import number, plural, printable
from ..data.scale import scale_of
from ..evaluation.derived import tau_scaling
from ..likelihoods.flags import tally
from ..model.priors import FREEDOM
from ..results.fit import Fit, posterior_of
from ..statistics.outliers import name_samples
from .style import group_labels, parameter_name, statistic_name
from .table_plots import alarms

_POOLING = {
    "partial": "Groups were partially pooled on the log scale",
    "none": "Each group was fitted on its own",
    "complete": "All groups shared their dynamics",
}


def what_was_fitted(fit: Fit) -> str:
    posterior = posterior_of(fit)
    data, design, specification = fit.data, posterior.design, posterior.specification
    return (
        f"The {specification.dynamics.title} was fitted to {plural(len(fit.groups), 'group')} "
        f"(one for each {printable(specification.by)}) from {data.source}: "
        f"{plural(len(design.series.raw), 'observation')} of "
        f"{scale_of(data).label if data.relative and not data.load else 'absolute abundance'} in "
        f"{plural(len(design.series), 'series', 'series')}, over up to "
        f"{number(design.spans.max())} {data.time_unit or 'time units'}."
    )


def what_was_found(fit: Fit, generation_time: float | None) -> list[str]:
    posterior = posterior_of(fit)
    labels, unit, sentences = group_labels(fit), fit.data.time_unit or "time units", []
    subjects = {
        "enr": ("Stability (ENR: squared mean over variance, so higher is steadier)", ""),
        "tau": ("Recovery time τ", f" {unit}"),
        "noise": ("Measurement noise (the sd of a value's log error)", ""),
        "drift": ("Drift (the sd of the log level's change in one unit of time)", ""),
        "scale": ("The standard deviation of log fold changes", ""),
    }
    for name in (name for name in subjects if name in fit.parameters):
        medians, (subject, suffix) = np.median(posterior[name], axis=0), subjects[name]
        text = f"{subject} is typically {number(np.median(medians))}{suffix}"
        if name == "tau" and generation_time:
            text += f", or {number(np.median(medians) / generation_time)} generations"
        if np.ptp(medians) > 0:
            low, high = medians.argmin(), medians.argmax()
            text += f"; it runs from {number(medians[low])} ({labels[low]})"
            text += f" to {number(medians[high])} ({labels[high]})"
        sentences.append(text + ".")
    if "tau" in fit.parameters and len(labels) >= 10 and not posterior.specification.shares("tau"):
        slope = tau_scaling(fit).iloc[0]
        if slope["lower"] * slope["upper"] > 0:
            sentences.append(
                f"Commoner groups recover more {'slowly' if slope['median'] > 0 else 'quickly'}: τ "
                f"goes as abundance to the power {slope['median']:.2f} (90% interval "
                f"{slope['lower']:.2f} to {slope['upper']:.2f})."
            )
    return sentences


def what_not_to_trust(fit: Fit, checks: pd.DataFrame | None) -> list[str]:
    posterior = posterior_of(fit)
    count = len(fit.groups)
    sentences = tally(posterior.flags, group_labels(fit))
    sentences += posterior.likelihood.caveats()
    if checks is not None:
        shares = alarms(checks).sum(axis=1)[::-1]
        worst = shares[shares > 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)].head(3)
        if len(worst):
            named = ", ".join(f"{statistic_name(k)} ({v:.0%} of groups)" for k, v in worst.items())
            sentences.append(f"The model fails to reproduce: {named}.")
    if len(suspects := posterior.suspects.samples):
        fate = posterior.likelihood.suspects_fate
        sentences.append(f"Unlike their neighbours: {name_samples(fit.data, suspects)}. {fate}")
    if fit.set_aside:
        sentences.append(
            f"{plural(len(fit.set_aside), 'group')} could not be fitted; see Data below."
        )
    return sentences


def methods(fit: Fit) -> str:
    posterior = posterior_of(fit)
    specification, sampling = posterior.specification, posterior.sampling
    versions, priors = (json.loads(fit.idata.attrs[name]) for name in ("versions", "priors"))
    text = (
        f"We fitted the {specification.dynamics.title} with bayesfluct {versions['bayesfluct']}, "
        f"using {specification.observation.method()}"
    )
    described = "; ".join(
        f"{parameter_name(name)}: median {number(p['median'])}, "
        f"log sd {p['sd']:g}, spread {p['spread']:g}"
        for name, p in priors.items()
    )
    pooling = _POOLING[specification.pooling]
    if specification.pooling == "partial" and specification.heavy_tails:
        pooling += f" by Student's t with {FREEDOM} degrees of freedom"
    if posterior.pareto_k is None:
        how = (
            f"{plural(sampling.chains, 'chain')} of {sampling.draws:,} samples after "
            f"{sampling.tune:,} tuning steps with nutpie {versions['nutpie']} and PyMC "
            f"{versions['pymc']}"
        )
    else:
        how = f"{sampling.chains * sampling.draws:,} samples by adaptive importance resampling"
        how += f", with the population's by nutpie {versions['nutpie']}" * posterior.has_chains
    if specification.formulas:
        text += f". The formulas were {printable('; '.join(specification.formula))}"
    return (
        f"{text}. {pooling}, with log-normal priors ({described}). We drew {how} (seed {fit.seed})."
    )


def reproduction(fit: Fit) -> str:
    """The command that made the fit or, for a fit made in Python, the call that remakes it."""
    posterior = posterior_of(fit)
    if "command" in fit.idata.attrs:
        return printable(fit.idata.attrs["command"])
    settings = posterior.specification.settings | vars(posterior.sampling)
    arguments = ", ".join(
        f"{name}={value!r}" for name, value in settings.items() if value not in (None, {}, ())
    )
    return f'bf.fit(bf.load("fit.nc").data, {arguments})'
