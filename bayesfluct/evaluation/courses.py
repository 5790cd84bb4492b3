"""`course`: the path in time that a species' series share, and how the arms depart from it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Array, bands, stream
from .._errors import InputError, require_whole
from .._threads import in_threads
from ..data.abundances import timestamps
from ..data.limits import require_within
from ..likelihoods.components.likelihood import Components
from ..likelihoods.components.processes import bridge_sds
from ..results.fit import Fit, posterior_of
from .unsampled import common_times, forcing_with, with_times


def _changes(logs: Array, interval: float) -> bool:
    """Whether a band that holds the whole of the centred path (draw, time) leaves out zero."""
    mean, sd = logs.mean(axis=0), logs.std(axis=0) + 1e-12
    return bool(
        np.abs(mean / sd).max() > np.quantile(np.abs((logs - mean) / sd).max(axis=1), interval)
    )


def course(
    fit: Fit, *, draws: int = 400, interval: float = 0.9, seed: int | None = None
) -> pd.DataFrame:
    """The fitted `course()`, as a fold change from its own geometric mean over the times given.

    Returns
    -------
    DataFrame
        `group, arm, part, time, median, lower, upper, clear`. The part 'course' is the path of each
        arm, or of '(all)'. It competes with the formula's other terms, so 'with effects' gives
        their sum, averaged over the arm's series. 'difference' is an arm's course over that of the
        first arm. `clear` says whether the path changes at all, by a band for its whole length.
    """
    posterior, data = posterior_of(fit), fit.data
    coded, likelihood = posterior.coding.course, posterior.likelihood
    if not (coded and isinstance(likelihood, Components)):
        raise InputError('This fit has no course. It needs a formula such as "level ~ course()".')
    require_whole("draws", draws, 2)
    chosen, base = posterior.draws(posterior.spread_out(draws)), posterior.seed(seed)
    times, names = common_times(data, chosen.design), coded.arms or ["(all)"]
    require_within("dense", len(times) * len(chosen.design.series), "The course")
    forcing = forcing_with(posterior, times)
    assert forcing

    def parts(group: int) -> Iterator[tuple[str, str, Array]]:
        rng = stream(base, "course", group)
        own = likelihood.completed(chosen.of_group(group), rng)
        assert own.courses
        # The fit draws straight lines between the knots, and the bands allow for what those miss.
        scales = (x[:, 0] for x in likelihood.level.scales(own))
        missed = rng.normal(0, bridge_sds(own.courses.knots, times + forcing.clock, *scales))
        missed = missed[:, :1] + missed[:, 1:] if coded.arms else missed
        filled = with_times(own.design, times, forcing)
        at = replace(filled, series=filled.series.where(np.isin(filled.series.time, times)))
        arms, paths = forcing.arms[at.series.community], {}
        for arm in np.unique(arms):
            one = replace(
                at, series=at.series.take(np.flatnonzero(arms == arm)[:1]), offsets=np.arange(2)
            )
            paths[arm] = likelihood.level.course(own.courses.knots, own.courses.paths[:, None], one)
            paths[arm] += missed[:, arm]
            yield names[arm], "course", paths[arm]
        if posterior.coding.of("level"):
            effects = likelihood.level.effects(own, at).reshape(draws, len(arms), -1)
            for arm, path in paths.items():
                yield names[arm], "with effects", path + effects[:, arms == arm].mean(axis=1)
        for arm in (arm for arm in paths if arm and 0 in paths):
            yield names[arm], "difference", paths[arm] - paths[0]

    def rows(group: int) -> Iterator[pd.DataFrame]:
        for arm, part, logs in parts(group):
            logs = logs - logs.mean(axis=1, keepdims=True)
            columns = {
                "group": fit.groups[group],
                "arm": arm,
                "part": part,
                "time": timestamps(data, times),
            }
            ends = {k: np.exp(np.minimum(x, 700)) for k, x in bands(logs, interval).items()}
            yield pd.DataFrame(columns | ends | {"clear": _changes(logs, interval)})

    each = in_threads(lambda g: pd.concat(rows(g)), range(len(fit.groups)), "Drawing the courses")
    return pd.concat(each, ignore_index=True)
