"""Flags for data that do not forget at the one rate that the model has.

Each *symptom* compares the mean square changes of log abundance over two ranges of lag. Where one
is large enough to matter, it is held against series that are simulated from the fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, run_sums, stream
from .._errors import number
from .._threads import in_threads
from ..data.abundances import Abundances, name_time
from ..data.panel import Panel
from .draws import Draws
from .flags import Concern, Flag

Replicator = Callable[[Draws, np.random.Generator], Array]

_LEVELS = Concern(
    "unlike levels",
    "The gap is read as slow fluctuation. To share ENR and tau but not the level, use --likelihood "
    "state-space, or --by series --pooling complete.",
)
_SHORT = 8  # times shorter than the usual lag
_FAR = (2, 3, 4, 6, 8)  # samples apart
_FEWEST = 8  # pairs
_REPLICATES, _BATCH = 120, 20  # a symptom that two replicates match is put down to chance


class _Symptom(NamedTuple):
    size: Array
    """For the data, or for each replicate."""
    matters: bool
    detail: str


class _Changes:
    """Some pairs of points."""

    def __init__(self, points: Panel, earlier: Array, later: Array) -> None:
        self.earlier, self.later = earlier, later
        self.lags = points.time[later] - points.time[earlier]

    def __len__(self) -> int:
        return len(self.lags)

    def halves(self, logs: Array) -> Array:
        """Half the squared changes, whose mean tends to the variance at long lags."""
        return (logs[:, self.later] - logs[:, self.earlier]) ** 2 / 2

    def lost(self, tau: Array) -> Array:
        """The mean share of memory that is lost over these lags, for each τ."""
        lags = np.sort(self.lags)[((np.arange(50) + 0.5) * len(self) / 50).astype(int)]
        return -np.expm1(-lags / tau[:, None]).mean(axis=1)

    def tau(self, lost: Array) -> Array:
        taus = np.median(self.lags) * np.geomspace(1e6, 0.1, 80)
        return np.exp(np.interp(np.log(lost), np.log(self.lost(taus)), np.log(taus)))


class _Group:
    """The symptoms of one group, for the logarithms of its points."""

    def __init__(self, points: Panel, data: Abundances) -> None:
        self.points, self.data, self.unit = points, data, f" {data.time_unit}".rstrip()
        earlier, later = points.pairs()
        short = points.lags[later] < np.quantile(points.lags[later], 0.75) / _SHORT
        self.short = _Changes(points, earlier[short], later[short])
        self.near = _Changes(points, earlier[~short], later[~short])
        position = np.arange(len(points.raw)) - points.offsets[points.owner]
        ends = [np.flatnonzero(position >= k) for k in _FAR]
        starts = [end - k for end, k in zip(ends, _FAR, strict=True)]
        self.far = _Changes(points, np.concatenate(starts), np.concatenate(ends))

    def tau(self, logs: Array) -> Array:
        return self.near.tau(self.near.halves(logs).mean(axis=1) / logs.var(axis=1))

    def _means(self, logs: Array) -> Array:
        offsets = self.points.offsets
        return run_sums(logs.T, offsets).T / np.maximum(np.diff(offsets), 1)

    def levels(self, logs: Array) -> _Symptom:
        """The gaps between series' means, against how well each one's own recoveries fix them."""
        sizes, means = np.diff(self.points.offsets), self._means(logs)
        within = ((logs - means[:, self.points.owner]) ** 2).mean(axis=1)
        between = logs.var(axis=1) - within
        size = between * self.near.halves(logs).mean(axis=1) / within**2
        ratio = np.exp(np.ptp(means[0, sizes > 0]))
        detail = (
            f"its series differ up to {number(ratio)}-fold in level, and each keeps to its own."
        )
        return _Symptom(size, between[0] > 0.25 * within[0], detail)

    def shift(self, logs: Array) -> _Symptom:
        """The gap across a series' clearest step, and how abrupt that is."""
        points = self.points
        sizes, centred = np.diff(points.offsets), logs - self._means(logs)[:, points.owner]
        before = np.arange(1, len(points.raw) + 1) - points.offsets[points.owner]
        after = sizes[points.owner] - before
        weight = np.where(np.minimum(before, after) >= 3, 1 / before + 1 / np.maximum(after, 1), 0)
        sums = centred.cumsum(axis=1)
        gains = sums**2 * weight
        between = np.maximum.reduceat(gains, points.offsets[:-1][sizes > 0], axis=1).sum(axis=1)
        within = (centred**2).sum(axis=1) - between
        cuts, each = gains.argmax(axis=1), np.arange(len(logs))
        cut, jumps = cuts[0], np.diff(logs, append=0)[each, cuts]
        detail = (
            f"it {'falls' if sums[0, cut] > 0 else 'rises'} "
            f"{number(np.exp(abs(sums[0, cut]) * weight[cut]))}-fold after "
            f"{name_time(self.data, points.time[cut])}, and stays there."
        )
        size = between / within * jumps**2 / self.near.halves(logs).mean(axis=1)
        return _Symptom(size, between[0] > within[0] / 2, detail)

    def growth(self, logs: Array) -> _Symptom:
        """The changes over long lags that those over short ones imply, against the real ones."""
        lost = self.far.halves(logs).mean(axis=1) / logs.var(axis=1)
        near, far = self.tau(logs), self.far.tau(lost)
        lags = np.median(self.near.lags), np.median(self.far.lags)
        detail = (
            f"changes over {lags[0]:.3g}{self.unit} imply a tau of {number(near[0])}, and those "
            f"over {lags[1]:.3g} one of {number(far[0])}."
        )
        return _Symptom(self.far.lost(near) / lost, far[0] > 1.4 * near[0], detail)

    def haste(self, logs: Array) -> _Symptom:
        """The rate of change over the shortest lags, against that over the others."""
        tau = self.tau(logs)[:, None]
        short, near = (
            (pairs.halves(logs) / -np.expm1(-pairs.lags / tau)).mean(axis=1)
            for pairs in (self.short, self.near)
        )
        rise = (short[0] / near[0] - 1) * len(self.short) / (len(self.short) + len(self.near))
        detail = (
            f"{len(self.short):,} of its samples follow another by about "
            f"{np.median(self.short.lags):.2g}{self.unit}, against the usual "
            f"{np.median(self.near.lags):.3g}."
        )
        return _Symptom(short / near, rise > 0.15, detail)


def _beyond_chance(
    symptom: Callable[[Array], _Symptom], seen: float, replicates: Iterator[Array]
) -> bool:
    sizes = np.empty(0)
    for logs in replicates:
        sizes = np.r_[sizes, np.log(symptom(logs).size)]
        if (sizes >= np.log(seen)).sum() > 1:
            return False
        if np.log(seen) > sizes.mean() + 7 * sizes.std():
            break
    return True


def memory_flags(
    draws: Draws,
    replicate: Replicator,
    names: tuple[str, ...],
    data: Abundances,
    *,
    uses_zeros: bool,
    own_levels: bool,
    cure: str,
) -> Iterator[Flag]:
    """`cure` is the way to a model with noise and drift."""
    growing = Concern(
        "tau grows with the lag", f"Noise or a drifting level is being read as recovery: {cure}."
    )
    shifted = Concern(
        "shift in level", f"The step is read as slow fluctuation: {cure}, or fit each part alone."
    )
    hasty = Concern(
        "very short lags", f"Their noise shortens tau: {cure}, or keep one sample of each pair."
    )

    @np.errstate(divide="ignore", invalid="ignore")
    def work(g: int) -> dict[Concern, tuple[Flag, bool]]:
        """Each flag that the group could have, and whether it does."""
        own = draws.of_group(g)
        series = own.design.series
        used = (series.raw > 0) | uses_zeros
        points = series.where(used)
        if len(points.steps) < _FEWEST:
            return {}
        floor = series.raw[series.raw > 0].min() / 2 / points.total
        group, logs = _Group(points, data), np.log(np.maximum(points.value, floor))[None]
        if "tau" not in own.values:
            own = replace(
                own, values={**own.values, "tau": np.full_like(own["enr"], group.tau(logs)[0])}
            )

        def replicates() -> Iterator[Array]:
            rng = stream(0, "symptoms", g)
            for _ in range(_REPLICATES // _BATCH):
                values = replicate(own.take(rng.integers(len(own), size=_BATCH)), rng)[:, used]
                yield np.log(np.maximum(values, floor))

        def judge(
            concern: Concern, symptom: Callable[[Array], _Symptom], on: tuple[str, ...]
        ) -> bool:
            found = symptom(logs)
            real = bool(found.matters) and _beyond_chance(symptom, found.size[0], replicates())
            judged[concern] = Flag(concern, g, on, found.detail), real
            return real and bool(on)

        judged: dict[Concern, tuple[Flag, bool]] = {}
        # Fold changes do not mind the levels, but a forecast from them does.
        minded = names if "mean" in draws.values else ()
        explained = len(series) > 1 and not own_levels and judge(_LEVELS, group.levels, minded)
        judge(shifted, group.shift, minded)
        if "tau" in names and len(group.far) >= _FEWEST and not explained:
            judge(growing, group.growth, names)
        if "tau" in names and len(group.short) and not own.design.lag:
            judge(hasty, group.haste, names)
        return judged

    groups = list(in_threads(work, range(len(draws.design))))
    # A few short lags show noise only by luck. Where most groups' do, the rest have it too.
    shown = [judged[hasty][1] for judged in groups if hasty in judged]
    for judged in groups:
        for concern, (flag, real) in judged.items():
            if real or (concern is hasty and sum(shown) > len(shown) / 2):
                yield flag


def beyond_span(draws: Draws, memory: Array, time_unit: str, cure: str) -> Iterator[Flag]:
    concern = Concern(
        "tau beyond the time observed",
        f"It rests on the size of changes, and may be a trend or a drifting level: {cure}.",
    )
    spans = draws.design.spans
    for g in np.flatnonzero(np.quantile(memory, 0.7, axis=0) > spans):
        span = f"{spans[g]:.3g} {time_unit}".strip()
        yield Flag(concern, int(g), ("enr", "tau"), f"no recovery was seen within {span}.")
