"""`recovery`: who a treatment hit, and when they were seen to be back."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, bands, stream
from .._errors import InputError, require_choice
from .._threads import in_threads
from ..data.episodes import episodes, return_times
from ..formulas.parsing import LEVEL, PULSE
from ..likelihoods.flags import Concern, Flag
from ..likelihoods.state_space.doubts import BEYOND_DATA, NOT_SEEN_AGAIN
from ..results.fit import Fit, posterior_of
from ..results.posterior import Posterior
from .bounds import BOUND, bound_flag, bounded, limits, open_bands
from .effects import Effect, effects_of, exposed_series
from .pulses import pulse_columns

_DRAWS = 1000  # for each series
_UNLIKELY = 0.1
_SEEN_BACK = Concern(
    "seen to be back", "The lasting part may belong to a later treatment, or to the course.", False
)


def observed_returns(posterior: Posterior, own: Effect) -> pd.Series:
    """For each series that was followed, by its position: the time until it was back, or infinity.

    Communities in which an interaction changes the effect are left out.
    """
    design, coding, term = posterior.believed.design, posterior.coding, own.regressor
    assert design.forcing
    spells, level = episodes(design, coding.treatments[term.name]), coding.of(LEVEL)
    others = [k - len(level) for k, x in enumerate(level) if x.switch and x.refines(term)]
    unlike = design.forcing.community[(design.forcing.pieces[:, others] > 0.5).any(axis=1)]
    fell = np.median(own.logs[:, 1:], axis=0) <= 0
    times = pd.Series(return_times(design, spells, fell), spells.series)
    return times[~np.isin(design.series.community[spells.series], unlike)].dropna()


def _observed(times: pd.Series, rows: Array) -> pd.DataFrame:
    """`rows` gives each series its row."""
    times = times.set_axis(rows[times.index])
    half = times.groupby(level=0).quantile(0.5, interpolation="lower")
    counts = np.isfinite(times).groupby(level=0).agg(followed="size", returned="sum")
    table = counts.reindex(range(rows[-1] + 1), fill_value=0).astype(int)
    return table.assign(back_after=half[np.isfinite(half)])


def _deviations(posterior: Posterior, chosen: Array) -> dict[str, Array]:
    """Each series' (draw, series), by the name of the parameter that it is added to."""
    terms = [own for own in posterior.coding.of(LEVEL) if own.varies]
    names = [x.parameters[k] for x in terms for k in ("effect", "lasting") if k in x.parameters]
    if not names:
        return {}
    draws = posterior.draws(chosen)

    def work(group: int) -> Any:
        rng = stream(posterior.sampling.seed, "deviations", group)
        courses = posterior.likelihood.completed(draws.of_group(group), rng).courses
        return courses and courses.deviations

    each = np.concatenate([*in_threads(work, range(len(draws.design)), "Following subjects")], 1)
    return dict(zip(names, each.transpose(2, 0, 1), strict=True))


def _flags(posterior: Posterior, own: Effect) -> list[list[str]]:
    """Those of each group that bear on the effect."""
    term = own.regressor
    flags: list[dict[str, None]] = [{} for _ in posterior.groups]
    for flag in posterior.flags:
        on = set(flag.parameters)
        on_tau = "tau" in on and not term.timing and not on & {*posterior.coding.terms_by_parameter}
        on_tau &= flag.concern.name != NOT_SEEN_AGAIN  # the treatment that caused it has its own
        if on_tau or on & {*term.parameters.values()}:
            flags[flag.group][str(flag)] = None
    for flag in own.overconfident:
        if flag.group:  # the first is the typical effect
            flags[flag.group - 1][str(flag)] = None
    return [*map(list, flags)]


def recovery_of(
    fit: Fit, own: Effect, interval: float, deviations: dict[str, Array] | None = None
) -> pd.DataFrame:
    """A row for each group, in the fit's order; or with their `deviations`, for each series."""
    posterior, term, by_series = posterior_of(fit), own.regressor, deviations is not None
    design, series = posterior.design, posterior.design.series
    groups = design.group_of_series if by_series else np.arange(len(design))
    rows = np.arange(len(series)) if by_series else design.group_of_series
    chosen = np.unique(posterior.spread_out(_DRAWS)) if by_series else slice(None)
    exposed = np.bincount(rows, exposed_series(posterior, term)) > 0
    values = {
        kind: np.where(
            exposed,
            np.log(posterior[name][chosen][:, groups]) + (deviations or {}).get(name, 0),
            np.nan,
        )
        for kind, name in term.parameters.items()
    }
    limit = limits(posterior, term)[:, groups]
    logs, sides = own.logs[chosen][:, 1 + groups] * term.scale, own.sides[1 + groups] * exposed
    if by_series and term.varies:
        logs, sides = bounded(values["effect"], limit)
    ends = open_bands(np.where(exposed, logs, np.nan), sides, interval)
    kinds = [~exposed, ends["upper"] < 0, ends["lower"] > 0]
    columns: dict[str, Any] = {"group": design.groups[groups]}
    columns |= {"community": fit.data.communities[series.community]} if by_series else {}
    columns |= {
        "term": term.term,
        "verdict": np.select(kinds, ["not exposed", "falls", "rises"], "unclear"),
    }
    table = pd.DataFrame(columns)
    for name, each in {
        "fold": {k: np.exp(np.where(np.isinf(x), x, np.minimum(x, 700))) for k, x in ends.items()},
        "tau": bands(posterior["tau"][:, groups], interval),
    }.items():
        table[[name, f"{name}_lower", f"{name}_upper"]] = np.transpose([*each.values()])
    doubts, more = _flags(posterior, own), dict[str, Array](bound=sides != 0)
    flags = [list(doubts[g]) for g in groups]
    if term.timing == PULSE:
        more |= pulse_columns(posterior, term, rows, values, limit, interval)
    for name, marks, what in (
        ("fold", "bound", "the effect"),
        ("deepest", "deepest_bound", "the deepest change"),
        ("lasting", "lasting_bound", "the lasting change"),
    ):
        for row in np.flatnonzero(more.get(marks, False)):
            held = table if name in table else more
            size = np.log(held[name][row])
            clear = held[f"{name}_lower"][row] > 1 or held[f"{name}_upper"][row] < 1
            told = any(x.startswith(BOUND.name) for x in flags[row]) and name != "lasting"
            rest = (x for x in flags[row] if not x.startswith(BEYOND_DATA))
            flags[row] = [*rest, *[bound_flag(what, size, clear)] * (not told)]
    seen = _observed(observed_returns(posterior, own), rows)
    if term.timing == PULSE:
        all_back = (seen["returned"] == seen["followed"]) & (seen["followed"] > 1)
        for row in np.flatnonzero(all_back & (more["p_back"] < _UNLIKELY)):
            detail = f"all {seen['followed'][row]} series were back, but the model's change lasts."
            flags[row].append(str(Flag(_SEEN_BACK, 0, (), detail)))
    return table.join(seen).assign(flags=[*map(" | ".join, flags)], **more)


def recovery(fit: Fit, interval: float = 0.9, *, by: str = "group") -> pd.DataFrame:
    """Each treatment's effect on each group, with the group's τ and the return that was observed.

    A treatment is a term of the level's formula that is either on or off, such as an event. τ is
    the model's: the time in which 63% of a gap in log abundance closes. The last columns use no
    model. They follow each series that the first course took below half (or, for a rise, above
    twice) its mean in the three samples before. It is *back* at its first sample within that limit,
    from the course's end on. Other treatments that come between are not allowed for.

    Parameters
    ----------
    fit : Fit
    interval : float
    by : {'group', 'series'}
        'series' gives a row for each group, `community` and term. The model's figures differ
        between communities where the term varies, as in `(drug|community)`.

    Returns
    -------
    DataFrame
        `group, label, term`; `verdict`, which is 'falls' or 'rises' if the effect's interval leaves
        out 1, and else 'unclear' or 'not exposed'; `fold, fold_lower, fold_upper`, of the
        equilibrium, for on against off; `tau, tau_lower, tau_upper`; `followed`, the number of such
        series;
        `returned`, those that were back before the next course or the last sample;
        `back_after`, the time by which half of those followed were back, or NaN if they never
        were; the `flags` of the effect and of τ; and `bound`, as in `effects`.

        A `pulse` adds, for its first course, each with `_lower` and `_upper`: `deepest`, the fold
        change that was reached; `half_time`, from its end until half of that change in log
        abundance is undone, or infinity; the `lasting` fold change; and the time constants `onset`
        and `recovery`. `p_back` is the probability of being within twofold by the last sample, or
        the next course. `deepest_bound` and `lasting_bound` mark bounds.
    """
    require_choice("by", by, ("group", "series"))
    if not (names := posterior_of(fit).coding.treatments):
        raise InputError(
            "This fit has no treatment. It needs a term that is either on or off, such as "
            '"level ~ drug" with --events.'
        )
    found = [own for own in effects_of(fit) if own.regressor.name in names]
    posterior, deviations = posterior_of(fit), None
    if by == "series":
        deviations = _deviations(posterior, np.unique(posterior.spread_out(_DRAWS)))
    table = pd.concat([recovery_of(fit, x, interval, deviations) for x in found], ignore_index=True)
    labels = dict(zip(fit.data.species, fit.data.labels, strict=True))
    table.insert(1, "label", [labels.get(name, name) for name in table["group"]])
    return table
