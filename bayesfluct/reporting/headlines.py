"""Findings on the model's own parameters; and what not to trust, gravest first."""

from collections import defaultdict

import numpy as np
import pandas as pd

from .._arrays import bands
from .._errors import number, plural, printable
from ..evaluation.checks import WHOLE_TABLE
from ..evaluation.derived import tau_scaling
from ..likelihoods.flags import UNUSABLE, Flag
from ..results.diagnostics import NOT_CONVERGED
from ..results.fit import Fit, posterior_of
from ..statistics.outliers import name_samples
from . import effect_words
from .charts.checking import alarms
from .lines import Line, Show, flag_anchor
from .meanings import FLAGS
from .style import SOURCES, group_labels, parameter_name, statistic_name

_MOST_FACTOR = 1.5  # by which thinning may move τ
_WEIGHTS = {"swing": 3.0, "rebound": 1.5, "trend": 1.5, "mean": 0.5, "noise": 0.1, "drift": 0.1}
"""How much a doubt on each number matters, where that on ENR, τ or an effect counts 1."""
_KINDS = {"lasting": "lasting part", "effect_sd": "sd between subjects"}
_VAGUE = 5.0  # the ratio of an interval's ends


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


def effect_lines(fit: Fit, interval: float) -> list[Line]:
    """The three that are clear in most groups."""
    ranked = []
    for own, text in effect_words.described(fit, interval, brief=True):
        _, lower, upper = bands(own.logs[:, 1:], interval).values()
        falls, rises = (upper < 0).sum(), (lower > 0).sum()
        ranked.append((falls + rises if len(lower) else np.inf, Line(text, "effects")))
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
    lines = _typical(fit, interval, generation_time)
    if shares is not None:
        mean = shares.groupby("source")["median"].mean()
        mean = (mean / mean.sum()).sort_values(ascending=False)
        parts = ", ".join(f"{x:.0%} {SOURCES[name]}" for name, x in mean[mean >= 0.005].items())
        lines.append(Line(f"On average, a series' variance is {parts}.", "variance"))
    text, moved = thinning_verdict(thinning)
    lines += [Line(text, "thinning")] * bool(text and not moved)
    return lines + _scaling(fit)


def _by_number(flags: list[Flag], terms: dict[str, str]) -> list[tuple[str, tuple[int, ...]]]:
    """The numbers that are in doubt, the weightiest first, each with its groups. Numbers that are
    in doubt in the same groups are named together."""
    groups = defaultdict(set)
    for flag in flags:
        for name in flag.parameters:
            groups[name].add(flag.group)
    sharing: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for name in sorted(groups, key=lambda name: (-_WEIGHTS.get(name, 1), name)):
        sharing[tuple(sorted(groups[name]))].append(terms.get(name) or parameter_name(name))
    return [(", ".join(x[:4] + ["others"] * (len(x) > 4)), own) for own, x in sharing.items()]


def _which(numbers: list[tuple[str, tuple[int, ...]]], groups: int) -> str:
    parts = [
        names + (f" in {'all ' * (len(own) == groups)}{len(own):,}" if groups > 1 else "")
        for names, own in numbers[:2]
    ]
    whole = f" of {groups:,}" * (len(numbers[:2][-1][1]) < groups) + " groups" * (groups > 1)
    return "; ".join(parts) + whole + ", and more" * (len(numbers) > 2)


def _flagged(flags: list[Flag], labels: list[str], terms: dict[str, str]) -> tuple[float, Line]:
    """Those of one concern. Their gravity grows with the share of groups, the grade, and how much
    the number matters."""
    worst: dict[int, float] = defaultdict(float)
    for flag in flags:
        weight = max(_WEIGHTS.get(name, 1) for name in flag.parameters)
        worst[flag.group] = max(worst[flag.group], weight * (1 + (flag.concern.grade == UNUSABLE)))
    first = max(flags, key=lambda flag: worst[flag.group])
    concern, numbers, count = first.concern, _by_number(flags, terms), len(labels)
    title = concern.name.capitalize() if concern.name.islower() else concern.name
    brief = f"{title}: {_which(numbers, count)}. {concern.advice}"
    # The page gives one count, and its link lists just those.
    (names, groups), grades = numbers[0], sorted({flag.concern.grade for flag in flags})
    where = f" in {len(groups):,} of {count:,}" * (count > 1)
    meaning = FLAGS[concern.name].sentence if concern.name in FLAGS else concern.advice
    text = f"{title}: {names}{where}{', and other numbers' * (len(numbers) > 1)}"
    text += f" ({' or '.join(grades)}). {meaning}"
    table = "swings" if names.startswith(("swing", "rebound", "trend")) else "summary"
    shows = (Show(f"Show the {len(groups):,}", table, f"{concern.name}: {names}", groups),) * (
        count > 1
    )
    shows += (Show("What to do", flag_anchor(concern.name)),)
    gravity = sum(worst.values()) / len(labels) * (2 if concern.name == NOT_CONVERGED else 1)
    return gravity, Line(text, "estimates", concern.name, shows, brief)


def doubts(
    fit: Fit, checks: pd.DataFrame | None, thinning: pd.DataFrame | None, measures: list[Flag]
) -> list[Line]:
    """Gravest first, with one line for each concern. `measures` are the flags of `stability`."""
    posterior, count, labels = posterior_of(fit), len(fit.groups), group_labels(fit)
    ranked = [(3.0, Line(text, "methods", "the method")) for text in posterior.likelihood.caveats()]
    if notice := posterior.hyperparameter_notice:
        ranked.append(
            (
                3.5,
                Line(
                    printable(notice),
                    "diagnostics",
                    "hyperparameters",
                    (Show("What to do", flag_anchor(NOT_CONVERGED)),),
                ),
            )
        )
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
