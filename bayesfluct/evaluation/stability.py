"""`stability`: how far the true abundance moves in a given time, how much of that is undone, and
where it has been heading.

With V(h) the variance of the change in true log abundance over the horizon h,

    swing = exp √V(h),    rebound = 2 − V(2h)/V(h)

Data seldom tell slow fluctuation from drift, and ENR and τ depend on that split. V is their sum.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import stats

from .._arrays import Array, bands, stream
from .._errors import log, number, require_positive, require_share
from .._threads import in_threads
from ..data.design import Design
from ..likelihoods.draws import Draws
from ..likelihoods.flags import CARE, UNUSABLE, Concern, Flag, grade_of, sampling_intervals
from ..processes.parameters import TAU
from ..results.diagnostics import NOT_CONVERGED
from ..results.fit import Fit, posterior_of
from ..results.posterior import Posterior
from .checks import WHOLE_TABLE
from .halves import half_factors
from .trends import slopes

MEASURES = ("swing", "rebound", "trend")
_DRAWS, _PATH_DRAWS = 1000, 400
_LARGEST = 200.0  # a logarithm that cannot overflow
_VAGUE = 5.0  # the ratio of the ends of log swing's 90% interval
_EXTRAPOLATED = Concern("horizon beyond the data", "Choose another --horizon.")
_UNKNOWN = Concern("swing unknown", "Read its interval, and not its rank.")
_BEYOND = Concern(
    "swing beyond the data", "Read it only as large, or choose a shorter --horizon.", grade=UNUSABLE
)
_TIMELESS = Concern("tau from the prior", "Fit --likelihood state-space.", grade=UNUSABLE)
_BELOW_DETECTION = Concern("below detection", "Trust the direction, and not the rate.")
_SELDOM_SEEN = Concern("seldom detected", "Sum species with --rank, or keep to commoner ones.")
_MOST_UNSEEN = 0.05
_VARIANCES: WeakKeyDictionary[Posterior, dict[float, Array]] = WeakKeyDictionary()
_SUMMARIES: WeakKeyDictionary[Posterior, list[Array]] = WeakKeyDictionary()


def default_horizon(design: Design) -> float:
    """A tenth of the median group's span, to one digit; but at least the sampling interval."""
    return max(float(f"{np.median(design.spans) / 10:.1g}"), float(f"{design.unit:.3g}"))


def _draws(posterior: Posterior, count: int) -> Draws:
    """The steady state alone says nothing about τ, whose posterior is then its prior."""
    draws = posterior.draws(posterior.spread_out(count))
    if posterior.likelihood.has_dynamics:
        return draws
    rng, width = stream(posterior.sampling.seed, "tau"), np.hypot(TAU.sd, TAU.spread)
    tau = rng.lognormal(np.log(TAU.median(draws.design)), width, draws["enr"].shape)
    return replace(draws, values={**draws.values, "tau": tau})


def _slopes_and_halves(posterior: Posterior) -> list[Array]:
    """Those of `slopes` and `half_factors`, with a last axis of groups. They suit any horizon."""
    if posterior not in _SUMMARIES:
        draws = _draws(posterior, _PATH_DRAWS)
        weights = posterior.findings.get("weight_lfd", np.ones(len(posterior.groups)))

        def work(group: int) -> tuple[Array, Array]:
            own, rng = draws.of_group(group), stream(posterior.sampling.seed, "paths", group)
            likelihood = posterior.likelihood
            return slopes(likelihood, own, rng), half_factors(likelihood, own, weights[group], rng)

        each = zip(*in_threads(work, range(len(posterior.groups)), "Measuring trends"), strict=True)
        _SUMMARIES[posterior] = [np.stack(field, axis=-1) for field in each]
    return _SUMMARIES[posterior]


def _change_variances(posterior: Posterior, horizon: float) -> Array:
    """V(h) and V(2h), shaped (2, draw, group). Those of the latest horizon are kept."""
    if horizon in _VARIANCES.get(posterior, {}):
        return _VARIANCES[posterior][horizon]
    draws, likelihood = _draws(posterior, _DRAWS), posterior.likelihood
    over = {lag: likelihood.over(draws, lag) for lag in (horizon, 2 * horizon)}

    def work(group: int) -> list[Array]:
        return [likelihood.change_variance(own.of_group(group), lag) for lag, own in over.items()]

    each = in_threads(work, range(len(posterior.groups)), "Measuring swings")
    _VARIANCES[posterior] = {horizon: np.clip(np.stack(list(each), axis=-1), 1e-300, _LARGEST**2)}
    return _VARIANCES[posterior][horizon]


def _flags(posterior: Posterior, horizon: float, sizes: Array) -> Iterator[Flag]:
    """With measures as their parameters. `sizes` (draw, group) are the log swings."""
    design, unit = posterior.design, posterior.data.time_unit
    moving = set(posterior.likelihood.names) - {"mean", "noise"}
    moving -= set(posterior.coding.terms_by_parameter)
    for flag in posterior.flags:
        concern = flag.concern
        swing, trend = concern.swing, concern.trend
        if concern.name == NOT_CONVERGED and moving & set(flag.parameters):
            swing, trend = concern.grade, CARE
        for grade, on in ((swing, MEASURES[:2]), (trend, MEASURES[2:])):
            if grade:
                yield replace(flag, concern=replace(concern, grade=grade), parameters=on)
    if not posterior.likelihood.has_dynamics:
        detail = "the steady state alone says nothing about time."
        yield from (Flag(_TIMELESS, g, MEASURES[:2], detail) for g in range(len(design)))
        return
    intervals = sampling_intervals(design)
    for g in np.flatnonzero(horizon < intervals / 2):
        detail = (
            f"samples are {intervals[g]:.3g} {unit}".strip() + " apart, and hide faster change."
        )
        yield Flag(_EXTRAPOLATED, int(g), MEASURES[:2], detail)
    for g in np.flatnonzero(2 * horizon > 1.001 * design.spans):
        detail = f"no series is longer than {design.spans[g]:.3g} {unit}".strip() + "."
        on = MEASURES[:2] if horizon > design.spans[g] else MEASURES[1:2]
        yield Flag(_EXTRAPOLATED, int(g), on, detail)
    offsets = design.point_offsets(design.series)
    zeros = 1 - np.diff(design.point_offsets(design.positive)) / np.diff(offsets)
    for g in np.flatnonzero((zeros > 0.5) & posterior.likelihood.uses_zeros):
        detail = f"{zeros[g]:.0%} of its values are zero, so most of its changes were not seen."
        yield Flag(_SELDOM_SEEN, int(g), MEASURES[:2], detail)
    low, high = np.quantile(sizes, [0.05, 0.95], axis=0)
    values, starts = design.positive.value, design.point_offsets(design.positive)[:-1]
    seen = np.maximum.reduceat(values, starts) / np.minimum.reduceat(values, starts)
    for g in np.flatnonzero((np.median(sizes, axis=0) > np.log(seen)) & (zeros > 0)):
        detail = f"it exceeds the {number(seen[g])}-fold range of the values that were detected."
        yield Flag(_BEYOND, int(g), MEASURES[:1], detail)
    for g in np.flatnonzero(high > _VAGUE * low):
        detail = f"its logarithm is known only within a factor of {number(high[g] / low[g])}."
        yield Flag(_UNKNOWN, int(g), MEASURES[:2], detail)


def _texts(flags: list[Flag], measure: str, groups: int) -> list[str]:
    """For '(all)' and then each group. The typical value is in doubt where most groups' are, unless
    they are only vague."""
    cells: list[dict[str, Flag]] = [{} for _ in range(groups)]
    for flag in sorted(flags, key=lambda flag: flag.concern.grade != UNUSABLE):
        if measure in flag.parameters:
            cells[flag.group].setdefault(flag.concern.name, flag)
    kinds = defaultdict(list)
    for flag in (flag for cell in cells for flag in cell.values()):
        kinds[flag.concern.name].append(flag)
    typical = [
        replace(own[-1], detail=f"that holds for {len(own):,} of the groups.")
        if groups > 1
        else own[0]
        for own in kinds.values()
        if 2 * len(own) > groups and (groups == 1 or own[0].concern != _UNKNOWN)
    ]
    return [" | ".join(map(str, cell)) for cell in (typical, *(x.values() for x in cells))]


def _with_typical(draws: Array) -> Array:
    """(draw, 1 + group): the median over groups comes first."""
    known = draws[:, ~np.isnan(draws[0])]
    return np.c_[np.median(known, axis=1) if known.size else draws[:, 0], draws]


def _swing_columns(sizes: Array, factors: Array, interval: float) -> dict[str, Array]:
    ranks = bands(stats.rankdata(sizes, axis=1), interval)
    order = stats.rankdata(np.median(sizes, axis=0), method="min")
    columns = {
        "rank": order,
        "rank_lower": np.minimum(np.floor(ranks["lower"]), order),
        "rank_upper": np.maximum(np.ceil(ranks["upper"]), order),
    }
    halves = np.median(sizes, axis=0) * np.median(factors, axis=0)
    columns = {name: np.r_[np.nan, x] for name, x in columns.items()}
    columns["first_half"], columns["second_half"] = np.exp(_with_typical(halves))
    _, lower, upper = bands(factors[:, 1] - factors[:, 0], interval).values()
    return columns | {
        "halves_differ": np.r_[np.nan, np.where(np.isnan(lower), np.nan, lower * upper > 0)]
    }


def measured(fit: Fit, horizon: float | None, interval: float) -> tuple[pd.DataFrame, list[Flag]]:
    """`stability`'s table, and its groups' flags."""
    posterior = posterior_of(fit)
    require_share("interval", interval)
    if horizon is None:
        horizon = float(fit.idata.attrs.get("horizon", default_horizon(posterior.design)))
    require_positive("horizon", horizon)
    once, twice = _change_variances(posterior, horizon)
    sizes, (paths, factors) = np.sqrt(once), _slopes_and_halves(posterior)
    flags, rates = [*_flags(posterior, horizon, sizes)], _with_typical(paths[:, 0])
    for g in np.flatnonzero((unseen := paths[:, 1].mean(axis=0)) > _MOST_UNSEEN):
        detail = f"it may have been far below detection in {unseen[g]:.0%} of the samples."
        flags.append(Flag(_BELOW_DETECTION, int(g), ("trend",), detail))
    declines = np.where(np.isnan(rates[0]), np.nan, (rates < 0).mean(axis=0))
    columns = {
        "swing": {k: np.exp(x) for k, x in bands(_with_typical(sizes), interval).items()}
        | _swing_columns(sizes, factors, interval),
        "rebound": bands(_with_typical(2 - twice / once), interval),
        "trend": {k: np.exp(np.minimum(x, _LARGEST)) for k, x in bands(rates, interval).items()}
        | {"p_decline": declines},
    }
    frames = []
    for measure, values in columns.items():
        names = {"group": [WHOLE_TABLE, *fit.groups], "measure": measure, "horizon": float(horizon)}
        frames.append(
            pd.DataFrame(names | values).assign(flags=_texts(flags, measure, len(fit.groups)))
        )
    table = pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
    table["halves_differ"] = table["halves_differ"].astype("boolean")
    texts = table.pop("flags")
    return table.assign(grade=texts.map(grade_of), flags=texts), flags


def stability(fit: Fit, horizon: float | None = None, interval: float = 0.9) -> pd.DataFrame:
    """How far each group's true abundance moves, how much of that is undone, and its trend.

    - `swing` is the typical fold change over the `horizon`: two thirds of changes are smaller.
    - `rebound` is the share of a change that is undone, from 0 (a random walk) to 1.
    - `trend` is the fold change for one unit of time, over the time observed. It predicts nothing.

    The first two leave out measurement noise, if the likelihood models it, and the effects of
    covariates. The trend includes those effects.

    Parameters
    ----------
    fit : Fit
    horizon : float, optional
        In the table's time unit. By default a round number near a tenth of the time observed, or
        the --horizon that the fit was made with.
    interval : float

    Returns
    -------
    DataFrame
        `group, measure, horizon, median, lower, upper`; the group '(all)' is the median group. A
        swing has its `rank` from the steadiest, with `rank_lower, rank_upper`; its value in the
        `first_half` and `second_half` of the samples; and whether the `halves_differ` by more than
        the `interval` allows. A trend has `p_decline`. `grade` is '', 'use with care' or 'do not
        use', and `flags` says why.
    """
    table = measured(fit, horizon, interval)[0]
    if horizon is None:
        unit = fit.data.time_unit or "time units"
        log.warning(f"The horizon is {table['horizon'][0]:g} {unit}; horizon= changes it.")
    return table
