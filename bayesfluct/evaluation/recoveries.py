"""`recovery`: who a treatment hit, and when they were seen to be back."""

import numpy as np
import pandas as pd

from .._arrays import Array, bands
from .._errors import InputError
from ..data.design import Design
from ..data.episodes import episodes, return_times
from ..formulas.coding import Coding, Regressor
from ..formulas.parsing import LEVEL
from ..results.fit import Fit, posterior_of
from .effects import Effect, effects_of


def _observed(design: Design, coding: Coding, term: Regressor, fell: Array) -> pd.DataFrame:
    """Communities in which an interaction changes the effect are left out."""
    assert design.forcing
    own, level = episodes(design, coding.treatments[term.name]), coding.of(LEVEL)
    others = [k - len(level) for k, x in enumerate(level) if x.switch and x.refines(term)]
    unlike = design.forcing.community[(design.forcing.pieces[:, others] > 0.5).any(axis=1)]
    times = pd.Series(return_times(design, own, fell), design.group_of_series[own.series])
    times = times[~np.isin(design.series.community[own.series], unlike)].dropna()
    half = times.groupby(level=0).quantile(0.5, interpolation="lower")
    counts = np.isfinite(times).groupby(level=0).agg(followed="size", returned="sum")
    table = counts.reindex(range(len(design)), fill_value=0).astype(int)
    return table.assign(back_after=half[np.isfinite(half)])


def recovery_of(fit: Fit, own: Effect, interval: float) -> pd.DataFrame:
    """A row for each group, in the fit's order."""
    posterior = posterior_of(fit)
    level, logs = posterior.coding.of(LEVEL), bands(own.logs[:, 1:] * own.regressor.scale, interval)
    clear = [logs["upper"] < 0, logs["lower"] > 0]
    columns = {"group": fit.groups, "term": own.regressor.term}
    table = pd.DataFrame(columns | {"verdict": np.select(clear, ["falls", "rises"], "unclear")})
    for name, ends in {
        "fold": {k: np.exp(np.minimum(x, 700)) for k, x in logs.items()},
        "tau": bands(posterior["tau"], interval),
    }.items():
        table[[name, f"{name}_lower", f"{name}_upper"]] = np.transpose([*ends.values()])
    flags: list[dict[str, None]] = [{} for _ in fit.groups]
    for flag in posterior.flags:
        on = set(flag.parameters)
        if own.regressor.name in on or ("tau" in on and not on & {x.name for x in level}):
            flags[flag.group][str(flag)] = None
    seen = _observed(posterior.believed.design, posterior.coding, own.regressor, logs["median"] < 0)
    return table.join(seen).assign(flags=[*map(" | ".join, flags)])


def recovery(fit: Fit, interval: float = 0.9) -> pd.DataFrame:
    """Each treatment's effect on each group, with the group's τ and the return that was observed.

    A treatment is a term of the level's formula that is either on or off, such as an event. τ is
    the model's: the time in which 63% of a gap in log abundance closes. The last columns use no
    model. They follow each series that the first course took below half (or, for a rise, above
    twice) its mean in the three samples before. It is *back* at its first sample within that limit,
    from the course's end on. Other treatments that come between are not allowed for.

    Returns
    -------
    DataFrame
        `group, label, term`; `verdict`, which is 'falls' or 'rises' if the effect's interval leaves
        out 1, and else 'unclear'; `fold, fold_lower, fold_upper`, of the equilibrium, for on
        against off; `tau, tau_lower, tau_upper`; `followed`, the number of such series;
        `returned`, those that were back before the next course or the last sample;
        `back_after`, the time by which half of those followed were back, or NaN if they never
        were; and the `flags` of the effect and of τ.
    """
    if not (names := posterior_of(fit).coding.treatments):
        raise InputError(
            "This fit has no treatment. It needs a term that is either on or off, such as "
            '"level ~ drug" with --events.'
        )
    found = [own for own in effects_of(fit) if own.regressor.name in names]
    table = pd.concat([recovery_of(fit, own, interval) for own in found], ignore_index=True)
    labels = dict(zip(fit.data.species, fit.data.labels, strict=True))
    table.insert(1, "label", [labels.get(name, name) for name in table["group"]])
    return table
