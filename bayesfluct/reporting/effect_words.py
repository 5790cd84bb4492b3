"""Effects in words, in a step of each term that a reader can picture."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._arrays import Array, bands
from .._errors import number, plural, printable
from ..evaluation.effects import Effect, effects_of, step_of
from ..evaluation.independence import SHARED_SHOCKS
from ..evaluation.recoveries import observed_returns, recovery_of
from ..formulas.level import EPOCH, season_offset
from ..formulas.parsing import LEVEL, NOW, PULSE
from ..likelihoods.flags import flag_names
from ..likelihoods.state_space.doubts import NOT_SEEN_AGAIN
from ..results.fit import Fit, posterior_of
from .folds import fold
from .style import group_labels

SUBJECTS = {LEVEL: "the equilibrium", "enr": "ENR", "tau": "τ"}
_NAMED, _LISTED = 3, 6  # groups that are described; and groups or subjects that are only named


def _change(logs: Array, side: int, what: str, interval: float) -> str:
    """`side` is that of a bound, or 0."""
    median, lower, upper = map(float, bands(logs, interval).values())
    if np.isnan(median):
        return f"never acted on {what}"
    if side and (lower > 0 or upper < 0):
        verb = "raises" if median > 0 else "lowers"
        likely, sure = fold(abs(median)), fold(min(abs(lower), abs(upper)))
        less = f" (though its interval allows as little as {sure})" * (sure != likely)
        return f"{verb} {what} at least {likely}-fold{less}"
    if lower > 0:
        return f"raises {what} {fold(median)}-fold ({fold(lower)} to {fold(upper)})"
    if upper < 0:
        return f"lowers {what} {fold(-median)}-fold ({fold(-upper)} to {fold(-lower)})"
    return f"has no clear effect on {what} ({fold(-lower)}-fold lower to {fold(upper)}-fold higher)"


def _named(labels: list[str], own: Effect, group: int) -> str:
    flags = flag_names(own.flags[group + 1])
    return labels[group] + f" (flagged: {flags})" * bool(flags)


def _not_back(fit: Fit, times: pd.Series, labels: list[str]) -> str:
    """A few groups, with the communities in which their series did not return, by its `times`."""
    design, lost = posterior_of(fit).design, times.index[np.isinf(times)]
    homes = pd.Series(fit.data.communities[design.series.community[lost]]).map(printable)
    each = sorted(homes.groupby(design.group_of_series[lost]), key=lambda pair: -len(pair[1]))
    names = [
        labels[g] + f" (not back in {_some([*own])})" * (len(fit.data.communities) > 1)
        for g, own in each
    ]
    return _some(names, _NAMED + 1)


def _some(names: list[str], most: int = _LISTED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _recovery(fit: Fit, own: Effect, labels: list[str], interval: float) -> str:
    """A group came back only if it did in every subject. Times are given only for those."""
    posterior, unit = posterior_of(fit), printable(fit.data.time_unit)
    followed = recovery_of(fit, own, interval).query("verdict == 'falls' and followed > 0")
    if followed.empty:
        return ""
    back, several = followed.query("returned == followed"), followed["followed"].max() > 1
    text = f" Of the {len(followed):,} seen to fall below half, {len(back) or 'none'} came back"
    text += " in every subject" * bool(several)
    if len(back):
        after, tau = (f"{number(back[x].median())} {unit}".strip() for x in ("back_after", "tau"))
        text += f", typically {after}{' time units' * (not unit)} after it ended"
        text += f", with a τ of {tau}" * (not own.regressor.timing)
    gone = sum(NOT_SEEN_AGAIN in flag_names(x) for x in followed.drop(back.index)["flags"])
    never = int((followed["returned"] == 0).sum())
    if several and len(back) < len(followed):
        text += f"; {len(followed) - len(back) - never:,} in only some, and {never:,} in none"
        text += f" ({gone:,} of those {'was' if gone == 1 else 'were'} not seen again)" * bool(gone)
    elif gone:
        text += f"; {gone:,} {'was' if gone == 1 else 'were'} not seen again"
    text += "."
    if several:
        returned, count = followed[["returned", "followed"]].sum()
        text += f" Counting each subject, {returned:,} of {count:,} came back."
    times = observed_returns(posterior, own)
    for title, kind in (
        ("Back in none" if several else "Not back", "returned == 0"),
        ("Back in only some", "0 < returned < followed"),
    ):
        theirs = np.isin(posterior.design.group_of_series[times.index], followed.query(kind).index)
        if theirs.any():
            text += f" {title}: {_not_back(fit, times[theirs], labels)}."
    if own.regressor.timing == PULSE and (lasting := (followed["lasting_upper"] < 1).sum()):
        text += f" A lasting fall is clear in {lasting:,}."
    return text


def _sentence(own: Effect, fit: Fit, labels: list[str], interval: float, brief: bool) -> str:
    step, what = step_of(own.regressor), SUBJECTS[own.regressor.response]
    logs, exposed = own.logs * step.size, int(np.isfinite(own.logs[0, 1:]).sum())
    treatment = own.regressor.name in posterior_of(fit).coding.treatments
    returns = _recovery(fit, own, labels, interval) if treatment else ""
    if len(own.groups) <= 2:
        return f"{step.phrase} {_change(logs[:, -1], own.sides[-1], what, interval)}.{returns}"
    _, lower, upper = bands(logs[:, 1:], interval).values()
    text = (
        f"Typically, {step.phrase} {_change(logs[:, 0], own.sides[0], what, interval)}. Of "
        f"{exposed:,} {'exposed ' * (exposed < len(labels))}groups, the fall is clear in "
        f"{(upper < 0).sum():,} and the rise in {(lower > 0).sum():,}."
    )
    shared = np.array([SHARED_SHOCKS in flag_names(flags) for flags in own.flags[1:]])
    if doubtful := int((shared & ((upper < 0) | (lower > 0))).sum()):
        text += f" In {doubtful:,} of those, shocks that species share could be the cause."
    text += returns
    if brief:
        return text
    sound = np.array([not flags for flags in own.flags[1:]])
    opening = "For one, it"
    for margins in (-upper, lower):  # the clearest group each way, without a flag if there is one
        if (clear := margins > 0).any():
            g = int(np.nanargmax(margins * (sound if (clear & sound).any() else clear)))
            change = _change(logs[:, g + 1], own.sides[g + 1], _named(labels, own, g), interval)
            text += f" {opening} {change}."
            opening = "It"
    return text


def _season(sine: Effect, cosine: Effect, fit: Fit, labels: list[str], interval: float) -> str:
    """The first harmonic's swing of abundance, which τ damps and delays, where it is surest."""
    period, wave = sine.regressor.parts[0].period, cosine.logs[:, 1:] + 1j * sine.logs[:, 1:]
    wave = wave / (
        1 - 2j * np.pi * posterior_of(fit)["tau"] / period * (sine.regressor.timing != NOW)
    )
    median, lower, upper = bands(2 * np.abs(wave), interval).values()
    # Either part's mean over its sd is a normal score, so the sum of their squares is a chi-square.
    surety = sum((x.mean(axis=0) / x.std(axis=0)) ** 2 for x in (wave.real, wave.imag))
    clear = np.flatnonzero(surety > -2 * np.log(1 - interval))
    peaks = np.angle(wave.mean(axis=0)) / (2 * np.pi) % 1 * period
    where = f"{len(clear):,} of {plural(len(labels), 'group')}"
    text = f"{sine.regressor.origin} clearly moves abundance in {where}."
    for g in clear[np.argsort(-lower[clear])][:_NAMED]:
        when = f"{number((peaks[g] - season_offset(fit.data)) % period)} into each period"
        if fit.data.origin and abs(period - 365.25) < 0.5:
            when = f"{(EPOCH + int(peaks[g])).item():%d %B}".lstrip("0")
        swing = f"{fold(median[g])}-fold ({fold(lower[g])} to {fold(upper[g])})"
        text += f" {_named(labels, sine, g)} swings {swing}, and is highest around {when}."
    return text


def described(fit: Fit, interval: float, brief: bool = False) -> Iterator[tuple[Effect, str]]:
    labels, every = group_labels(fit), effects_of(fit)
    for k, own in enumerate(every):
        if len(own.regressor.parts) > 1 or not own.regressor.parts[0].period:
            text = _sentence(own, fit, labels, interval, brief)
        elif own.regressor.term.endswith("[sin]"):
            text = _season(own, every[k + 1], fit, labels, interval)
        else:
            continue
        if own.flags[0]:
            text += f" Flagged: {flag_names(own.flags[0]) + '.' if brief else own.flags[0]}"
        yield own, text


def sentences(fit: Fit, interval: float) -> list[str]:
    return [text for _, text in described(fit, interval)]
