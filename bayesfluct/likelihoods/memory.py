"""Flags for the `symptoms` that are large enough to matter, and rare in copies of the data."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Array, run_sums, stream
from .._errors import number
from .._threads import in_threads
from ..data.abundances import Abundances
from ..data.design import Design
from .draws import Draws
from .flags import CARE, UNUSABLE, Concern, Flag
from .symptoms import Symptom, Symptoms
from .unmodelled import TREND, TREND_TERM

Replicator = Callable[[Draws, np.random.Generator], Array]

_LEVELS = Concern(
    "unlike levels",
    "The gap is read as slow fluctuation. To share ENR and tau but not the level, use --likelihood "
    "state-space, or --by series --pooling complete.",
    grade=UNUSABLE,
    swing=CARE,
)
_SMOOTH = Concern(
    "smoother than the model",
    "Interpolation, smoothing or a cycle lengthens tau: keep only measured values, or give a "
    "longer --lag.",
    swing=CARE,
)
_HASTY = "very short lags"
_UNEQUAL = 10.0  # fold; a steady state with an ENR of 2 spreads its series about 7-fold
_FEWEST = 8  # pairs
_REPLICATES, _BATCH = 120, 20
_RARE, _UNUSUAL = 0.017, 0.15  # chances of a symptom: for a flag, and to count toward a shared one
_SHARED = {_LEVELS.name: 0.3, _HASTY: np.inf}  # a few short lags show their noise only by luck


def _chance(symptom: Callable[[Array], Symptom], seen: float, replicates: Iterator[Array]) -> float:
    """That of a symptom as large, roughly: simulation stops once it is clearly rare or not."""
    sizes, limit = np.empty(0), np.log(seen)
    for logs in replicates:
        sizes = np.r_[sizes, np.log(symptom(logs).size)]
        if (sizes >= limit).sum() > 3:
            break
        if limit > sizes.mean() + 7 * sizes.std():
            return 0.0
    return (1 + np.sum(~(sizes < limit))) / (1 + len(sizes))


def _raised(judged: list[tuple[Flag, float]]) -> Iterator[Flag]:
    """Of one concern. Sites and sampling times are every group's, so most groups' evidence adds."""
    chances = np.array([chance for _, chance in judged])
    together = special.chdtrc(2 * len(chances), -2 * np.log(np.maximum(chances, 0.005)).sum())
    shared = (chances < _UNUSUAL).sum() > max(1, len(chances) / 2) and together < 0.01
    limit = _SHARED.get(judged[0][0].concern.name, _RARE) if shared else _RARE
    return (flag for flag, chance in judged if chance < limit)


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
        "tau grows with the lag",
        f"Noise or a drifting level is being read as recovery: {cure}.",
        swing=CARE,
    )
    shifted = Concern(
        "shift in level",
        f"The step is read as slow fluctuation: {cure}, "
        "or fit each part alone with --from and --to.",
        grade=UNUSABLE,
        swing=CARE,
    )
    hasty = Concern(
        _HASTY, f"Their noise shortens tau: {cure}, or keep one sample of each pair.", swing=CARE
    )
    trending = Concern(
        TREND,
        f"It has no steady state, and forecasts turn back: {cure}, and for steady growth or "
        f'decline add --formula "level ~ {TREND_TERM}".',
        grade=UNUSABLE,
        swing=CARE,
    )

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def work(g: int) -> list[tuple[Flag, float]]:
        """Each flag that the group could have, with the chance of its symptom."""
        own = draws.of_group(g)
        series = own.design.series
        used = (series.raw > 0) | uses_zeros
        points = series.where(used)
        if len(points.steps) < _FEWEST:
            return []
        floor = series.raw[series.raw > 0].min() / 2 / points.total
        group, logs = Symptoms(points, data), np.log(np.maximum(points.value, floor))[None]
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
            concern: Concern, symptom: Callable[[Array], Symptom], on: tuple[str, ...]
        ) -> None:
            found = symptom(logs)
            chance = _chance(symptom, found.size[0], replicates()) if found.matters else 1.0
            judged.append((Flag(concern, g, on, found.detail), chance))

        judged: list[tuple[Flag, float]] = []
        # Fold changes do not mind the levels, but a forecast from them does.
        minded = names if "mean" in draws.values else ()
        if len(series) > 1 and not own_levels:
            judge(_LEVELS, group.levels, minded)
        explained = bool(judged and minded) and judged[0][1] < _RARE
        judge(shifted, group.shift, minded)
        judge(trending, group.trend, minded)
        if "tau" in names and len(group.far) >= _FEWEST and not explained:
            judge(growing, group.growth, names)
        if "tau" in names and not own.design.lag:
            if len(group.far) >= _FEWEST:
                judge(_SMOOTH, group.smoothness, names)
            if len(group.short):
                judge(hasty, group.haste, names)
        return judged

    found = in_threads(work, range(len(draws.design)), "Looking for misfits")
    judged = [pair for own in found for pair in own]
    for concern in dict.fromkeys(flag.concern for flag, _ in judged):
        yield from _raised([pair for pair in judged if pair[0].concern == concern])


def _level_gap(design: Design) -> float:
    """For one group: the ratio of its highest series' level to its lowest, but for a tenth at each
    end. It is 1 unless the series differ far more from each other than each does over time."""
    points = design.positive.take(np.flatnonzero(np.diff(design.positive.offsets)))
    logs = np.log(points.value)
    means = run_sums(logs, points.offsets) / np.diff(points.offsets)
    apart = means.var() > 4 * np.var(logs - means[points.owner])
    return float(np.exp(np.ptp(np.quantile(means, [0.1, 0.9])) * apart))


def beyond_span(
    draws: Draws, memory: Array, time_unit: str, cure: str, one_level: bool = False
) -> Iterator[Flag]:
    """With `one_level` for all of a group's series, gaps between them can be the cause.

    Simulations cannot show that, since the long τ that such gaps force reproduces them.
    """
    concern = Concern(
        "tau beyond the time observed",
        f"It rests on the size of changes, and may be drift or gaps between series: {cure}.",
    )
    spans = draws.design.spans
    for g in np.flatnonzero(np.quantile(memory, 0.7, axis=0) > spans):
        span = f"{spans[g]:.3g} {time_unit}".strip()
        yield Flag(concern, int(g), ("enr", "tau"), f"no recovery was seen within {span}.")
        if one_level and (gap := _level_gap(draws.design.take(np.array([g])))) > _UNEQUAL:
            detail = f"its series differ {number(gap)}-fold in level, and each keeps to its own."
            on = tuple(name for name in ("enr", "tau", "mean") if name in draws.values)
            yield Flag(_LEVELS, int(g), on, detail)
