"""What the report opens with: the findings, and what not to trust, gravest first."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import bands
from .._errors import number, plural, printable
from ..evaluation.checks import WHOLE_TABLE
from ..evaluation.derived import tau_scaling
from ..likelihoods.flags import Concern, Flag, tally
from ..results.diagnostics import NOT_CONVERGED
from ..results.fit import Fit, posterior_of
from ..statistics.outliers import name_samples
from . import effect_words
from .style import SOURCES, group_labels, parameter_name, statistic_name
from .table_plots import alarms

_MOST_FINDINGS = 6
_MOST_FACTOR = 1.5  # by which thinning may move τ
_VAGUE = 5.0  # the ratio of an interval's ends


class Line(NamedTuple):
    text: str
    section: str
    """Where the report shows it."""
    topic: str = ""
    filter: str = ""
    """The groups that it is about, by their name in the page's menu."""


def _typical(fit: Fit, interval: float, generation_time: float | None) -> list[Line]:
    labels, unit, lines = group_labels(fit), fit.data.time_unit or "time units", []
    subjects = {
        "tau": ("Recovery time (τ, in which 63% of a deviation fades)", f" {unit}"),
        "enr": ("Stability (ENR: squared mean over variance, so higher is steadier)", ""),
        "scale": ("The standard deviation of log fold changes", ""),
    }
    for name in (name for name in subjects if name in fit.parameters):
        medians, (subject, suffix) = np.median(posterior_of(fit)[name], axis=0), subjects[name]
        text = (
            f"{subject} is {'typically ' * (len(labels) > 1)}{number(np.median(medians))}{suffix}"
        )
        if len(labels) == 1:
            _, lower, upper = bands(posterior_of(fit)[name][:, 0], interval).values()
            text += f" ({number(float(lower))} to {number(float(upper))})"
        if name == "tau" and generation_time:
            text += f", or {number(np.median(medians) / generation_time)} generations"
        doubted = [flag.group for flag in posterior_of(fit).flags if name in flag.parameters]
        sound = np.setdiff1d(np.arange(len(labels)), doubted)
        if not len(sound):
            text += ", but that is flagged"
        elif np.ptp(medians[sound]) > 0:
            low, high = sound[medians[sound].argmin()], sound[medians[sound].argmax()]
            where = f"in the {len(sound):,} groups where it has no flag, " * bool(doubted)
            text += f"; {where}it runs"
            text += f" from {number(medians[low])} ({labels[low]})"
            text += f" to {number(medians[high])} ({labels[high]})"
        lines.append(Line(text + ".", "estimates"))
    return lines


def _effects(fit: Fit, interval: float) -> list[Line]:
    """The three that are clear in most groups."""
    ranked = []
    for own, text in effect_words.described(fit, interval, brief=True):
        _, lower, upper = bands(own.logs[:, 1:], interval).values()
        falls, rises = (upper < 0).sum(), (lower > 0).sum()
        groups = (
            f"{'lowered' if falls else 'raised'} by {effect_words.step_of(own.regressor).phrase}"
        )
        line = Line(text, "effects", filter=groups * bool(falls + rises))
        ranked.append((falls + rises if len(lower) else np.inf, line))
    return [line for _, line in sorted(ranked, key=lambda pair: -pair[0])[:3]]


def _scaling(fit: Fit) -> list[Line]:
    """Only where measurement is modelled: else counting noise makes rare groups look fast."""
    posterior = posterior_of(fit)
    shared, measured = posterior.specification.shares("tau"), posterior.likelihood.has_latent
    if "tau" not in fit.parameters or len(fit.groups) < 10 or shared or not measured:
        return []
    slope = tau_scaling(fit).iloc[0]
    text = (
        f"Commoner groups recover more {'slowly' if slope['median'] > 0 else 'quickly'}: τ "
        f"goes as abundance to the power {slope['median']:.2f} (90% interval "
        f"{slope['lower']:.2f} to {slope['upper']:.2f})."
    )
    return [Line(text, "estimates")] if slope["lower"] * slope["upper"] > 0 else []


def thinning_verdict(table: pd.DataFrame | None) -> tuple[str, bool]:
    """A sentence, and whether it is a warning: τ moves by much, and by more than its interval."""
    if table is None:
        return "", False
    typical = table[(table["group"] == WHOLE_TABLE) & (table["parameter"] == "tau")]
    rows = typical[typical["subset"].str.startswith("1 in")]
    if rows.empty:
        return "", False
    far = np.abs(np.log(rows["ratio"])) > np.log(_MOST_FACTOR)
    whole = rows["median"] / rows["ratio"]
    moved = bool((far & ((whole < rows["lower"]) | (whole > rows["upper"]))).any())
    ratios = ", and ".join(f"{r.subset} by {r.ratio:.2f}" for r in rows.itertuples())
    ratios = ratios.replace(" by", " multiplies it by", 1)
    opening = "τ depends on the sampling" if moved else "τ holds up when samples are thinned"
    if not moved and (far.any() or (rows["upper"] > _VAGUE * rows["lower"]).all()):
        opening = "Thinned samples say too little to test τ"
    return f"{opening}: keeping {ratios}.", moved


def findings(
    fit: Fit,
    interval: float,
    generation_time: float | None,
    shares: pd.DataFrame | None,
    thinning: pd.DataFrame | None,
) -> list[Line]:
    lines = _effects(fit, interval) + _typical(fit, interval, generation_time)
    if shares is not None:
        mean = shares.groupby("source")["median"].mean()
        mean = (mean / mean.sum()).sort_values(ascending=False)
        parts = ", ".join(f"{x:.0%} {SOURCES[name]}" for name, x in mean[mean >= 0.005].items())
        lines.append(Line(f"On average, a series' variance is {parts}.", "variance"))
    text, moved = thinning_verdict(thinning)
    lines += [Line(text, "thinning")] * bool(text and not moved)
    return (lines + _scaling(fit))[:_MOST_FINDINGS]


def _which(flags: list[Flag], terms: dict[str, str]) -> str:
    """The parameters, where a flag is raised for one at a time."""
    if any(len(flag.parameters) > 1 for flag in flags):
        return ""
    counts = Counter(flag.parameters[0] for flag in flags).most_common()
    named = [f"{terms.get(name) or parameter_name(name)} in {count:,}" for name, count in counts]
    return f" ({', '.join(named[:3] + ['and others'] * (len(named) > 3))})"


def _flagged(
    concern: Concern, flags: list[Flag], labels: list[str], terms: dict[str, str]
) -> tuple[float, Line]:
    """With its gravity: the share of groups, but less for noise and drift alone."""
    groups = {flag.group for flag in flags}
    main = {flag.group for flag in flags if set(flag.parameters) - {"noise", "drift"}}
    text = tally(flags, labels)[0]
    if len(groups) > 2:  # the link leads to them
        text = f"{len(groups):,} of {len(labels):,} groups: {concern.name}{_which(flags, terms)}. "
        text += f"In {labels[flags[0].group]}, for one, {flags[0].detail} {concern.advice}"
    gravity = (3 * len(main) + len(groups)) / 4 / len(labels)
    line = Line(text, "estimates", concern.name, f"flag: {concern.name}")
    return gravity * (4 if concern.name == NOT_CONVERGED else 1), line


def doubts(fit: Fit, checks: pd.DataFrame | None, thinning: pd.DataFrame | None) -> list[Line]:
    """Those on the whole fit come first, and then flags by how many groups have them."""
    posterior, count, labels = posterior_of(fit), len(fit.groups), group_labels(fit)
    ranked = [(3.0, Line(text, "methods", "the method")) for text in posterior.likelihood.caveats()]
    if notice := posterior.hyperparameter_notice:
        ranked.append((3.5, Line(printable(notice), "diagnostics", "hyperparameters")))
    raised: dict[Concern, list[Flag]] = defaultdict(list)
    for flag in posterior.flags:
        raised[flag.concern].append(flag)
    terms = {x.name: f"the effect of {printable(x.term)}" for x in posterior.coding.regressors}
    ranked += [_flagged(concern, flags, labels, terms) for concern, flags in raised.items()]
    text, moved = thinning_verdict(thinning)
    if moved:
        advice = "Do not compare it with a τ from other sampling."
        if not posterior.likelihood.has_variances:
            advice = "Try --likelihood state-space, which keeps noise and drift out of τ."
        ranked.append((2.0, Line(f"{text} {advice}", "thinning", "thinning")))
    if len(suspects := posterior.suspects.samples):
        fate = posterior.likelihood.suspects_fate
        text = f"Unlike their neighbours: {name_samples(fit.data, suspects)}. {fate}"
        ranked.append((1.5, Line(text, "community", "suspect samples")))
    if checks is not None:
        shares = alarms(checks).sum(axis=1)[::-1]
        worst = shares[shares > 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)].head(3)
        if len(worst):
            named = ", ".join(f"{statistic_name(k)} ({v:.0%} of groups)" for k, v in worst.items())
            text = f"The model fails to reproduce: {named}."
            ranked.append((worst.iloc[0], Line(text, "checks", "failed checks")))
    if lost := len(fit.set_aside):
        text = f"{plural(lost, 'group')} could not be fitted."
        ranked.append((0.3 + lost / (lost + count), Line(text, "data", "groups set aside")))
    return [line for _, line in sorted(ranked, key=lambda pair: -pair[0])]
