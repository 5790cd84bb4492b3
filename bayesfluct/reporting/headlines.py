"""What the report opens with: the findings, and what not to trust, gravest first."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import bands
from .._errors import number, plural, printable
from ..evaluation.checks import WHOLE_TABLE
from ..evaluation.derived import tau_scaling
from ..evaluation.effects import step_of
from ..likelihoods.flags import UNUSABLE, Flag
from ..results.diagnostics import NOT_CONVERGED
from ..results.fit import Fit, posterior_of
from ..statistics.outliers import name_samples
from . import community, effect_words, steadiness
from .style import SOURCES, group_labels, parameter_name, statistic_name
from .table_plots import alarms

_MOST_FINDINGS = 8
_MOST_FACTOR = 1.5  # by which thinning may move τ
_WEIGHTS = {"swing": 3.0, "rebound": 1.5, "trend": 1.5, "mean": 0.5, "noise": 0.1, "drift": 0.1}
"""How much a doubt on each number matters, where that on ENR, τ or an effect counts 1."""
_KINDS = {"lasting": "lasting part", "effect_sd": "sd between subjects"}
_VAGUE = 5.0  # the ratio of an interval's ends


class Line(NamedTuple):
    text: str
    section: str
    """Where the report shows it."""
    topic: str = ""
    filter: str = ""
    """The groups that it is about, by their name in the page's menu."""
    brief: str = ""
    """For the terminal, if `text` is too long for it."""


def _typical(fit: Fit, interval: float, generation_time: float | None) -> list[Line]:
    labels, unit, lines = group_labels(fit), fit.data.time_unit or "time units", []
    subjects = {
        "tau": ("Recovery time (τ, in which 63% of a deviation fades)", f" {unit}"),
        "enr": ("ENR (squared mean over the variance of the fluctuation that recovers)", ""),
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


def _stability(fit: Fit, table: pd.DataFrame) -> list[Line]:
    text, labels = steadiness.swing_sentence(fit, table), group_labels(fit)
    swings = steadiness.by_measure(table, "swing").iloc[1:]
    steadiest, least = steadiness.extremes(table, 3)
    if least:
        first, last = (
            ", ".join(f"{labels[g]} ({steadiness.figures(swings.iloc[g])[0]})" for g in groups)
            for groups in (steadiest, least[::-1])
        )
        text += f" Steadiest: {first}. Least steady: {last}."
    return [Line(text, "stability"), Line(steadiness.trend_sentence(fit, table), "stability")]


def effect_lines(fit: Fit, interval: float) -> list[Line]:
    """The three that are clear in most groups."""
    ranked = []
    for own, text in effect_words.described(fit, interval, brief=True):
        _, lower, upper = bands(own.logs[:, 1:], interval).values()
        falls, rises = (upper < 0).sum(), (lower > 0).sum()
        groups = f"{'lowered' if falls else 'raised'} by {step_of(own.regressor).phrase}"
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
    stability: pd.DataFrame,
) -> list[Line]:
    lines = [Line(text, "stability") for text in fit.idata.attrs.get("arms", "").splitlines()]
    lines += effect_lines(fit, interval) + _stability(fit, stability)
    lines += [Line(text, "together") for text in community.sentences(fit, interval)]
    lines += _typical(fit, interval, generation_time)
    if shares is not None:
        mean = shares.groupby("source")["median"].mean()
        mean = (mean / mean.sum()).sort_values(ascending=False)
        parts = ", ".join(f"{x:.0%} {SOURCES[name]}" for name, x in mean[mean >= 0.005].items())
        lines.append(Line(f"On average, a series' variance is {parts}.", "variance"))
    text, moved = thinning_verdict(thinning)
    lines += [Line(text, "thinning")] * bool(text and not moved)
    return (lines + _scaling(fit))[:_MOST_FINDINGS]


def _which(flags: list[Flag], terms: dict[str, str], groups: int) -> str:
    """The numbers that are in doubt, and in how many groups."""
    counts = Counter(
        name for name, _ in {(x, flag.group) for flag in flags for x in flag.parameters}
    )
    sharing: dict[int, list[str]] = defaultdict(list)
    for name in sorted(counts, key=lambda name: (-_WEIGHTS.get(name, 1), name)):
        sharing[counts[name]].append(terms.get(name) or parameter_name(name))
    parts = [
        ", ".join(names[:4] + ["others"] * (len(names) > 4))
        + (f" in {'all ' * (count == groups)}{count:,}" if groups > 1 else "")
        for count, names in [*sharing.items()][:2]
    ]
    whole = f" of {groups:,}" * ([*sharing][:2][-1] < groups) + " groups" * (groups > 1)
    return "; ".join(parts) + whole + ", and more" * (len(sharing) > 2)


def _flagged(flags: list[Flag], labels: list[str], terms: dict[str, str]) -> tuple[float, Line]:
    """Those of one concern. Their gravity grows with the share of groups, the grade, and how much
    the number matters."""
    worst: dict[int, float] = defaultdict(float)
    for flag in flags:
        weight = max(_WEIGHTS.get(name, 1) for name in flag.parameters)
        worst[flag.group] = max(worst[flag.group], weight * (1 + (flag.concern.grade == UNUSABLE)))
    first = max(flags, key=lambda flag: worst[flag.group])
    concern, grades = first.concern, dict.fromkeys(flag.concern.grade for flag in flags)
    opening = f"{concern.name.capitalize() if concern.name.islower() else concern.name}: "
    opening += f"{_which(flags, terms, len(labels))}"
    example = f"In {labels[first.group]}{', for one,' * (len(worst) > 1)} {first.detail}"
    text = f"{opening} ({' or '.join(sorted(grades))}). {example} {concern.advice}"
    brief = f"{opening}. {concern.advice}"
    gravity = sum(worst.values()) / len(labels) * (2 if concern.name == NOT_CONVERGED else 1)
    return gravity, Line(text, "estimates", concern.name, f"flag: {concern.name}", brief)


def doubts(
    fit: Fit, checks: pd.DataFrame | None, thinning: pd.DataFrame | None, measures: list[Flag]
) -> list[Line]:
    """Gravest first, with one line for each concern. `measures` are the flags of `stability`."""
    posterior, count, labels = posterior_of(fit), len(fit.groups), group_labels(fit)
    ranked = [(3.0, Line(text, "methods", "the method")) for text in posterior.likelihood.caveats()]
    if notice := posterior.hyperparameter_notice:
        ranked.append((3.5, Line(printable(notice), "diagnostics", "hyperparameters")))
    raised: dict[str, list[Flag]] = defaultdict(list)
    for flag in [*posterior.flags, *measures]:
        raised[flag.concern.name].append(flag)
    terms = {
        name: f"the {_KINDS.get(kind, kind)} of {printable(own.term)}"
        for own in posterior.coding.regressors
        for kind, name in own.parameters.items()
    }
    ranked += [_flagged(flags, labels, terms) for flags in raised.values()]
    text, moved = thinning_verdict(thinning)
    if moved:
        advice = "Do not compare it with a τ from other sampling."
        if not posterior.likelihood.has_variances:
            advice = "Try --likelihood state-space, which keeps noise and drift out of τ."
        ranked.append((2.0, Line(f"{text} {advice}", "thinning", "thinning")))
    if len(suspects := posterior.suspects.samples):
        fate = posterior.likelihood.suspects_fate
        text = f"Unlike their neighbours: {name_samples(fit.data, suspects)}. {fate}"
        grave = not (
            posterior.likelihood.discounts_suspects or posterior.specification.drop_suspects
        )
        brief = f"{plural(len(suspects), 'sample')} unlike their neighbours. {fate}"
        line = Line(text, "community", "suspect samples", brief=brief)
        ranked.append((1.5 if grave else 0.2, line))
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
