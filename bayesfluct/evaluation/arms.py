"""`versus`: each arm's abundance over the controls', through time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, bands, stream
from .._errors import InputError, listing, quote, require_positive, require_whole, unknown
from .._threads import in_threads
from ..data.abundances import Abundances, timestamps
from ..data.limits import require_within
from ..data.table import as_text, encode
from ..formulas.courses import arm_names
from ..likelihoods.components.likelihood import Components
from ..likelihoods.draws import Draws
from ..likelihoods.flags import Concern, Flag
from ..results.fit import Fit, posterior_of
from .states import require_latent
from .unsampled import common_times, filled_in, forcing_with

MARGIN = 1.5
_LONE = Flag(
    Concern("no replicates", "The band leaves out how subjects differ."),
    0,
    (),
    "each arm has one subject.",
)
_UNSEEN = Flag(
    Concern("never detected", "Read the ratio only as large or small."),
    0,
    (),
    "it is zero throughout one arm.",
)


class Control(NamedTuple):
    by: str
    arm: str
    margin: float = MARGIN

    @classmethod
    def of(
        cls, data: Abundances, by: str | None, control: Any, margin: float = MARGIN
    ) -> "Control":
        """`control` is an arm, or COLUMN=ARM. Without a column, one trait alone must hold it."""
        require_positive("margin", margin)
        if margin <= 1:
            raise InputError(f"margin is a factor above 1, such as 1.5 for 50%, not {margin:g}.")
        arm = as_text([control])[0]
        if by is None and "=" in arm:
            by, arm = (part.strip() for part in arm.split("=", 1))
        if by is None:
            holding = [name for name, texts in data.community_traits.items() if arm in texts]
            if len(holding) != 1:
                raise InputError(
                    f"Name the controls with their column, as in --control COLUMN={arm}. "
                    f"Those about communities are: {listing(data.community_traits) or 'none'}."
                )
            by = holding[0]
        if arm not in (names := arm_names(data, by)):
            raise unknown(f"{quote(by)} called", arm, pd.unique(names))
        if (names == arm).all():
            raise InputError(
                f"Every community has the {quote(by)} {quote(arm)}, so there is none to compare."
            )
        return cls(by, arm, margin)


def _reached(logs: Array, times: Array, margin: float, interval: float) -> Array:
    """(draw,): from when the log ratio stays within the margin, on the side where it strayed most.

    A draw wavers where little is known, so it *stays* if its mean over every period that starts
    then is within, and if the ratio is never clearly outside again. Infinity is "not by the end".
    """
    middle = np.median(logs, axis=0)
    excess = logs * np.sign(middle[np.abs(middle).argmax()]) - np.log(margin)
    first = np.flatnonzero(bands(excess, interval)["lower"] > 0).max(initial=-1) + 1
    weights = np.gradient(times) if len(times) > 1 else np.ones(1)
    sums = np.pad((excess * weights)[:, first:].cumsum(axis=1), ((0, 0), (1, 0)))
    return np.r_[times, np.inf][first + sums.argmax(axis=1)]


def _reach_columns(
    data: Abundances, reached: dict[str, Array], arm: str, interval: float
) -> dict[str, Any]:
    own, others = reached[arm], [x for name, x in reached.items() if name != arm]
    ends = np.quantile(own, [0.5, (1 - interval) / 2, (1 + interval) / 2], method="inverted_cdf")
    when = pd.Series(timestamps(data, np.nan_to_num(ends, posinf=0))).where(np.isfinite(ends))
    columns = dict(zip(("reached", "reached_lower", "reached_upper"), when.to_numpy(), strict=True))
    first = np.mean(own < np.min(others, axis=0)) if others else np.nan
    return columns | {"p_reached": np.isfinite(own).mean(), "p_first": first}


def versus(
    fit: Fit,
    by: str | None = None,
    control: Any = None,
    *,
    margin: float = MARGIN,
    draws: int = 400,
    interval: float = 0.9,
    seed: int | None = None,
) -> pd.DataFrame:
    """Each arm's mean abundance over that of the controls, at each time that both span.

    It needs a counts or state-space fit, and is sharpest with `course(by=arm)` in the formula. The
    ratio is then that of the levels, without brief fluctuations. Subjects are the replicates: the
    band allows for how they differ within an arm.

    Parameters
    ----------
    fit : Fit
    by : str, optional
        The column that gives each community its arm. By default that of the course, or else the one
        that holds `control`.
    control : str
        The controls' arm.
    margin : float
        The factor within which an arm has reached the controls.
    draws : int
    interval : float
    seed : int, optional

    Returns
    -------
    DataFrame
        `group, arm, time, median, lower, upper`, where the group is a species. The rest is the same
        in all of an arm's rows, and is of the subjects that were observed. `reached`, with `_lower`
        and `_upper`, is the time from which the ratio stays within the margin, on the side where it
        strayed most: it is never clearly outside again, nor on average since then. It is
        empty for "not by the end". `p_reached` is the probability that it does,
        and `p_first` that it does before every other arm. Last come `flags`.
    """
    posterior, data = posterior_of(fit), fit.data
    require_latent(fit)
    require_whole("draws", draws, 2)
    if control is None:
        raise InputError("Name the controls' arm, as in versus(fit, by='arm', control='placebo').")
    course, likelihood = posterior.coding.course, posterior.likelihood
    if by is None and course and "=" not in str(control):
        by = course.column or None
    given = Control.of(data, by, control, margin)
    codes, arms = encode(arm_names(data, given.by))
    chosen, base = posterior.draws(posterior.spread_out(draws)), posterior.seed(seed)
    series, times = chosen.design.series, common_times(data, chosen.design)
    require_within("draws", 4 * draws * len(times) * len(arms), "The comparison of arms")
    forcing, arm_of, reference = (
        forcing_with(posterior, times),
        codes[series.community],
        [*arms].index(given.arm),
    )
    first, last = series.time[series.offsets[:-1]], series.time[series.last]

    def compared(species: int) -> list[pd.DataFrame]:
        members, rng = np.flatnonzero(series.species == species), stream(base, "versus", species)

        def paths(own: Draws) -> Array:
            if isinstance(likelihood, Components) and course and course.arms:
                return likelihood.states(own, rng).level
            return likelihood.paths(own, rng)

        sums, squares = np.zeros((2, len(arms), draws, len(times)))
        for part, own, values in filled_in(posterior, chosen, members, times, forcing, paths):
            for arm in np.unique(arm_of[own]):
                sums[arm, part] += values[:, arm_of[own] == arm].sum(axis=1)
                squares[arm, part] += (values[:, arm_of[own] == arm] ** 2).sum(axis=1)
        sizes, observed = np.bincount(arm_of[members], minlength=len(arms)), series.take(members)
        seen = np.bincount(arm_of[members][observed.owner], observed.raw, len(arms)) > 0
        means = np.maximum(
            sums / np.maximum(sizes, 1)[:, None, None], observed.value[observed.raw > 0].min() / 100
        )
        # The subjects' scatter about their arm's mean, relative to it, gives the means' t errors.
        freedom = (sizes[seen] - 1).sum()
        scatter = np.maximum(squares / means**2 - sizes[:, None, None], 0)[seen].sum(axis=0)
        scatter = np.sqrt(scatter / rng.chisquare(freedom, (draws, 1))) if freedom else 0 * scatter
        frames, reached = {}, {}
        for arm in (
            arm for arm in np.flatnonzero(sizes * sizes[reference]).tolist() if arm != reference
        ):
            both = [members[arm_of[members] == k] for k in (arm, reference)]
            span = (times >= max(first[x].min() for x in both)) & (
                times <= min(last[x].max() for x in both)
            )
            if span.any() and seen[[arm, reference]].any():
                logs = np.log(means[arm] / means[reference])[:, span]
                error = rng.normal(0, np.sqrt(1 / sizes[arm] + 1 / sizes[reference]), (draws, 1))
                ends = bands(logs + error * scatter[:, span], interval)
                reached[arms[arm]] = _reached(logs, times[span], margin, interval)
                columns = {
                    "group": data.species[species],
                    "arm": arms[arm],
                    "time": timestamps(data, times[span]),
                }
                flags = [_LONE] * int(not freedom) + [_UNSEEN] * (not seen[[arm, reference]].all())
                frames[arms[arm]] = (
                    columns | {k: np.exp(x) for k, x in ends.items()},
                    " | ".join(map(str, flags)),
                )
        return [
            pd.DataFrame(columns | _reach_columns(data, reached, arm, interval) | {"flags": flags})
            for arm, (columns, flags) in frames.items()
        ]

    every = np.unique(series.species[chosen.design.positive.owner]).tolist()
    tables = [table for own in in_threads(compared, every, "Comparing the arms") for table in own]
    if not tables:
        raise InputError(
            f"No species was fitted in {quote(given.arm)} and in another arm over the same time."
        )
    return pd.concat(tables, ignore_index=True)
