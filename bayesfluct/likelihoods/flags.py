"""Where a number should not be trusted, and the flags that several likelihoods raise."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, run_sums
from .._errors import listing, plural, quote
from ..data.design import Design

Findings = dict[str, Array]
"""Numbers that are measured for each group before sampling, and are stored with the fit."""
CARE, UNUSABLE = "use with care", "do not use"
"""The grades of a flag."""


@dataclass(frozen=True)
class Concern:
    name: str
    advice: str
    spoils_forecasts: bool = True
    """False for a doubt that the posterior, and so each forecast, allows for."""
    spoils_typical: bool = False
    """Whether it holds for a typical effect too, once it holds for most groups' effects."""
    grade: str = CARE
    """Of the flag's parameters."""
    swing: str = field(default="", compare=False)
    """The grade of the group's swing and rebound, if it puts them in doubt too."""
    trend: str = field(default="", compare=False)
    """Likewise for its trend."""


@dataclass(frozen=True)
class Flag:
    concern: Concern
    group: int
    parameters: tuple[str, ...]
    """None, if it bears on forecasts alone."""
    detail: str

    def __str__(self) -> str:
        return f"{self.concern.name}: {self.detail} {self.concern.advice} [{self.concern.grade}]"


UNRESOLVED = Concern(
    "tau unresolved",
    "Unless noise explains it, read tau as an upper bound; sample more often to resolve it.",
    spoils_forecasts=False,
)
LOW_COUNTS = Concern(
    "low counts",
    "If counts are samples rather than a full census, use --likelihood counts.",
    swing=CARE,
)
MOSTLY_PRIOR = Concern(
    "mostly prior",
    "Do not read it as a measurement; see how it moves under another prior.",
    spoils_forecasts=False,
)
LONG_TAIL = Concern(
    "long tail", "Read the median and the interval, which it does not spoil.", False, grade=UNUSABLE
)
_NEARLY_ALL, _MANY = 0.8, 5  # a share of the groups, and their number
_DETAILED = 2  # groups
_VAGUE = 0.5  # the sd of a logarithm: a 90% interval that spans a factor of five


def flag_names(text: str) -> str:
    """From a cell of a `flags` column."""
    return ", ".join(dict.fromkeys(re.findall(r"(?:^| \| )([\w ]+):", text)))


def grade_of(text: str) -> str:
    """The gravest in a cell of a `flags` column; '' if it is empty."""
    return UNUSABLE if f"[{UNUSABLE}]" in text else CARE * bool(text)


def widespread(flags: Iterable[Flag], groups: int) -> set[tuple[str, str]]:
    """The pairs of a concern's name and a parameter that nearly every one of many groups has."""
    each = {(flag.concern.name, name, flag.group) for flag in flags for name in flag.parameters}
    counts = Counter(key[:2] for key in each)
    return {key for key, n in counts.items() if n >= max(_NEARLY_ALL * groups, _MANY)}


def long_tails(name: str, draws: Array) -> Iterator[Flag]:
    """Where a few far draws set the posterior's mean or sd. No other column is in doubt."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    margin = 1e-9 * high  # a constant's mean has rounding error
    far_mean = draws.mean(axis=0) > high + margin
    for g in np.flatnonzero(far_mean | (draws.std(axis=0) > 2 * (high - low) + margin)):
        which = "columns mean and sd" if far_mean[g] else "column sd"
        yield Flag(LONG_TAIL, int(g), (name,), f"a few far draws set the {which}.")


def tally(flags: Iterable[Flag], groups: Sequence[str]) -> list[str]:
    """A sentence for each concern: in which groups, and for which parameters if they differ."""
    found: dict[Concern, list[Flag]] = defaultdict(list)
    for flag in flags:
        found[flag.concern].append(flag)
    sentences = []
    for concern, own in found.items():
        kinds = Counter(", ".join(flag.parameters) for flag in own)
        comma = "; " if any("," in name for name in kinds) else ", "
        which = comma.join(f"{name} in {count:,}" for name, count in kinds.most_common())
        each = {flag.group: flag.detail for flag in own}
        which = f" ({which})" if len(kinds) > 1 or concern is MOSTLY_PRIOR else ""
        where = f"It concerns {listing([groups[g] for g in each], 3)}."
        if len(own) == len(each) <= _DETAILED:
            where = " ".join(f"In {quote(groups[g])}: {detail}" for g, detail in each.items())
        sentences.append(
            f"{len(each):,} of {plural(len(groups), 'group')}: {concern.name}{which}. {where} "
            f"{concern.advice} [{concern.grade}]"
        )
    return sentences


def sampling_intervals(design: Design) -> Array:
    """The median time between a group's samples."""
    by_group = np.split(design.series.lags, design.point_offsets(design.series)[1:-1])
    return np.array([design.lag or np.median(lags[np.isfinite(lags)]) for lags in by_group])


def unresolved(design: Design, memory: Array, time_unit: str) -> Iterator[Flag]:
    """Below half an interval, less than 14% of a deviation is left by the next sample."""
    intervals = sampling_intervals(design)
    for g in np.flatnonzero(np.quantile(memory, 0.05, axis=0) < intervals / 2):
        apart = f"{intervals[g]:.3g} {time_unit}".strip()
        detail = f"it may be shorter than samples {apart} apart can resolve."
        yield Flag(UNRESOLVED, int(g), ("tau",), detail)


def mostly_prior(name: str, draws: Array, prior_sd: float, pooling: str) -> Iterator[Flag]:
    """Where a group's own data remove less than half of the variance, and much of it is left."""
    sds = np.diff(np.log(np.quantile(draws, [0.16, 0.84], axis=0)), axis=0)[0] / 2
    source = "the prior and the other groups" if pooling == "partial" else "the prior"
    for g in np.flatnonzero((sds**2 > prior_sd**2 / 2) & (sds > _VAGUE)):
        left = min(sds[g] / prior_sd, 1)
        detail = f"{name}'s interval is {left:.0%} as wide as from {source} alone."
        yield Flag(MOSTLY_PRIOR, int(g), (name,), detail)


def counting_noise(design: Design) -> Findings:
    """The median count, and the share of the fold changes' variance that counting would explain."""
    pairs, counts = design.pairs, design.positive.raw
    noise = run_sums(1 / counts[pairs.earlier] + 1 / counts[pairs.later], pairs.offsets)
    variance = run_sums(pairs.change**2, pairs.offsets)
    by_group = np.split(design.series.raw, design.point_offsets(design.series)[1:-1])
    return {
        "median_count": np.array([np.median(part) for part in by_group]),
        "counting_share": np.divide(noise, variance, out=np.ones(len(noise)), where=variance > 0),
    }


def low_counts(design: Design, findings: Findings) -> Iterator[Flag]:
    """Counts that vary far less than sampling would make them are a census, and are not flagged."""
    share, count = findings["counting_share"], findings["median_count"]
    offsets = design.point_offsets(design.series)
    zeros = run_sums((design.series.raw == 0).astype(float), offsets) / np.diff(offsets)
    noisy = (share > 0.15) & (share < 2) & (count < 100)
    for g in np.flatnonzero(noisy | (zeros > 0.2)):
        detail = (
            f"at a median count of {count[g]:.3g}, counting noise and dropped zeros shorten tau."
        )
        yield Flag(LOW_COUNTS, int(g), ("enr", "tau"), detail)
