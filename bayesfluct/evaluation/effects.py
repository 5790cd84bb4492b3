"""`effects`: what the terms of a fit's formulas do, as fold changes."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._arrays import Array, run_sums
from .._errors import InputError, printable
from ..formulas.coding import Regressor
from ..formulas.parsing import LEVEL
from ..likelihoods.flags import UNUSABLE, Concern, Flag
from ..likelihoods.state_space.doubts import BEYOND_DATA
from ..results.fit import Fit, posterior_of
from ..results.posterior import Posterior
from .bounds import bound_flag, bounded, limits, open_bands
from .checks import WHOLE_TABLE
from .contrasts import weights_in
from .independence import design_effect, overconfident


class Effect(NamedTuple):
    regressor: Regressor
    groups: list[str]
    """'(all)' first."""
    logs: Array
    """Log fold changes for one unit, shaped (draw, group). They are NaN in a group that was not
    exposed, and cut off where they are a bound."""
    flags: list[str]
    sides: Array
    """For each group, that on which the truth may lie beyond a bound: −1, 1, or 0 for none."""
    overconfident: Sequence[Flag] = ()
    """Those of the flags that shared shocks cause. Their `group` is a position in `groups`."""


_DOUBLING = {"log": np.log(2), "log2": 1.0, "log10": np.log10(2)}
_OVERFLOW = Concern("unit too large", "Read the effect of its step instead.", grade=UNUSABLE)
_LARGEST = 700.0  # a logarithm
_MATERIAL = 0.1  # a change in the logarithm of a typical effect
_FOUND: WeakKeyDictionary[Posterior, list[Effect]] = WeakKeyDictionary()


class Step(NamedTuple):
    """A change in a term that a reader can picture."""

    size: float
    """In the term's units."""
    phrase: str


def step_of(own: Regressor) -> Step:
    term, part = printable(own.term), own.parts[0]
    if len(own.parts) == 1 and part.category is not None:
        column = printable(part.column)
        return Step(
            1.0, f"{column} {printable(part.category)} (against {printable(part.categories[0])})"
        )
    if any(part.period for part in own.parts) or (own.switch and own.scale == 1):
        return Step(1.0, term)
    if len(own.parts) == 1 and part.function in _DOUBLING:
        return Step(_DOUBLING[part.function], f"a doubling of {printable(part.column)}")
    size = own.scale if own.switch else 10.0 ** np.floor(np.log10(own.scale))
    return Step(size, f"a rise of {size:g} in {term}")


def exposed_series(posterior: Posterior, regressor: Regressor) -> Array:
    design, level = posterior.design, posterior.coding.of(LEVEL)
    assert design.forcing
    return design.forcing.changes_in(design.series, level.index(regressor) - len(level))


def exposed_groups(posterior: Posterior, regressor: Regressor) -> Array:
    return run_sums(exposed_series(posterior, regressor) * 1.0, posterior.design.offsets) > 0


def _within_sight(
    posterior: Posterior, regressor: Regressor, logs: Array, exposed: Array
) -> tuple[Array, Array]:
    """`logs` (draw, 1 + group) as an `Effect` has them, and its `sides`.

    The typical effect moves as far as the cut moves the groups' median, so that what was
    extrapolated does not set it.
    """
    limit = limits(posterior, regressor)
    whole = np.where(exposed, logs[:, 1:], np.nan)
    (cut, sides), typical, side = bounded(whole, limit), logs[:, 0], 0
    if len(exposed) == 1:
        typical, side = cut[:, 0], sides[0]
    elif sides.any():
        middle = np.median if posterior.pooled else np.mean
        before, after = (np.median(middle(x[:, exposed], axis=1)) for x in (whole, cut))
        if abs(after - before) > _MATERIAL:
            typical = typical + after - np.median(typical)
            side = np.sign(before - after) * (np.sign(before - after) == np.sign(after))
    return np.c_[typical, cut], np.r_[side, sides]


def _typical(posterior: Posterior, regressor: Regressor) -> tuple[Array, list[str]]:
    """The draws of its logarithm, and its flags. Without pooling it is the groups' mean."""
    own, flags = (
        regressor.name,
        [x for on, x in posterior.coding.doubts if on == regressor.response],
    )
    if regressor.response == LEVEL and not posterior.pooled:
        doubtful = [x for x in posterior.unconverged if own in x.parameters]
        logs = np.log(posterior[own])[:, exposed_groups(posterior, regressor)]
        return logs.mean(axis=1) if logs.size else np.full(len(logs), np.nan), [
            *map(str, doubtful[:1])
        ]
    name = f"{own}_typical" if regressor.response == LEVEL else own
    flags += map(str, posterior.unconverged_hyperparameter(name))
    return np.log(posterior.tree["posterior"][name].to_numpy().ravel()), flags


def _each_effect(posterior: Posterior) -> Iterator[Effect]:
    texts, inflation = defaultdict(list), 1.0
    if posterior.coding.of(LEVEL):
        inflation = 1.0 if posterior.specification.factors else design_effect(posterior)
        for flag in posterior.flags:
            for name in flag.parameters:
                texts[name, flag.group].append(str(flag))
    for own in posterior.coding.regressors:
        typical, doubts = _typical(posterior, own)
        groups, logs, flags = [WHOLE_TABLE], typical[:, None], [doubts]
        sides, narrow = np.zeros(1), []
        if own.response == LEVEL:
            groups, logs = groups + posterior.groups, np.c_[logs, np.log(posterior[own.name])]
            flags += [texts[own.name, g] for g in range(len(posterior.groups))]
            counts = Counter(
                x.concern
                for x in posterior.flags
                if x.concern.spoils_typical and own.name in x.parameters
            )
            for concern, count in counts.items():
                if 2 * count > len(posterior.groups):
                    where = f"that holds for {count:,} of the groups' own effects"
                    doubts.append(f"{concern.name}: {where}. {concern.advice}")
            exposed = exposed_groups(posterior, own)
            narrow = [*overconfident(posterior, own, logs, exposed, inflation)]
            for flag in narrow:
                flags[flag.group].append(str(flag))
            logs, sides = _within_sight(posterior, own, logs, exposed)
            for g in np.flatnonzero(sides):
                rest = (x for x in flags[g] if not x.startswith(BEYOND_DATA))
                lower, middle, upper = np.quantile(logs[:, g], [0.05, 0.5, 0.95])
                flags[g] = [bound_flag("the effect", middle, lower * upper > 0), *rest]
        yield Effect(own, groups, logs / own.scale, [*map(" | ".join, flags)], sides, narrow)


def require_effects(fit: Fit) -> None:
    if not posterior_of(fit).coding.regressors:
        raise InputError(
            'This fit has no effects. It needs a term such as "level ~ drug" or "tau ~ arm".'
        )


def effects_of(fit: Fit) -> list[Effect]:
    if (posterior := posterior_of(fit)) not in _FOUND:
        _FOUND[posterior] = list(_each_effect(posterior))
    return _FOUND[posterior]


def _fold(logs: Array) -> Array:
    """NaN where it is too large or too small to be written."""
    return np.exp(np.where((np.abs(logs) < _LARGEST) | np.isinf(logs), logs, np.nan))


def _combined(fit: Fit, contrast: str) -> Effect:
    every = effects_of(fit)
    weights = weights_in(contrast, [own.regressor for own in every])
    parts = [(every[k], weight) for k, weight in weights.items()]
    first, sides = parts[0][0], np.array([own.sides * np.sign(weight) for own, weight in parts])
    logs = np.sum([weight * own.logs for own, weight in parts], axis=0)
    unknown = (sides.min(axis=0) < 0) & (sides.max(axis=0) > 0)  # the difference of two bounds
    texts = zip(*(own.flags for own, _ in parts), strict=True)
    flags = [" | ".join(dict.fromkeys(filter(None, " | ".join(x).split(" | ")))) for x in texts]
    regressor = replace(first.regressor, term=contrast)
    return Effect(
        regressor,
        first.groups,
        np.where(unknown, np.nan, logs),
        flags,
        sides.sum(axis=0) * ~unknown,
    )


def effects(
    fit: Fit, interval: float = 0.9, *, contrast: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """The fold change that one unit of each term of the fit's formulas makes.

    For `level` it is the change of the equilibrium, which abundance approaches with the time τ. For
    `enr` and `tau` it is their ratio between groups that differ by one unit. A category, as in
    `arm[treated]`, is held against its reference. The intervals are those of the posterior.
    Where species share good and bad days, they need a fit with `factors`, and are flagged without.

    Parameters
    ----------
    fit : Fit
    interval : float
    contrast : str or sequence of str, optional
        A sum or difference of terms to give instead, such as "drug + drug:arm[b]" or "second -
        first". A term may have a number before it, as in "10*year".

    Returns
    -------
    DataFrame
        `group, parameter, term, median, lower, upper, p_increase, flags, bound`.
        The group '(all)' is the typical effect, and the only one for `enr` and `tau`. `p_increase`
        is the probability that the fold change is above 1. `flags` is as in `Fit.summary`. Where
        `bound` is true the change went beyond what the reads could show, `median` is that limit,
        and the interval has no far end. A group that was not exposed has NaN. If one unit does not
        suit every term, `step` follows, a change within the term's range, with its fold change as
        `step_median, step_lower, step_upper`.
    """
    require_effects(fit)
    every, texts = effects_of(fit), [contrast] if isinstance(contrast, str) else contrast
    frames, stepped = [], not texts and any(step_of(own.regressor).size != 1 for own in every)
    for own in [_combined(fit, text) for text in texts] if texts else every:
        names = {
            "group": own.groups,
            "parameter": own.regressor.response,
            "term": own.regressor.term,
        }
        logs, step = open_bands(own.logs, own.sides, interval), step_of(own.regressor).size
        folds = {name: _fold(x) for name, x in logs.items()}
        beyond = str(Flag(_OVERFLOW, 0, (), "one unit is far beyond the covariate's range."))
        known = ~np.isnan(own.logs[0])
        overflows = known & np.isnan([*folds.values()]).any(axis=0)
        flags = [
            " | ".join(filter(None, [text, beyond * bool(lost)]))
            for text, lost in zip(own.flags, overflows, strict=True)
        ]
        rises = np.where(known, np.mean((own.logs > 0) + (own.logs == 0) / 2, axis=0), np.nan)
        more = {"p_increase": rises, "flags": flags, "bound": own.sides != 0}
        if stepped:
            more |= {"step": step} | {f"step_{name}": _fold(x * step) for name, x in logs.items()}
        frames.append(pd.DataFrame(names | folds | more))
    return pd.concat(frames, ignore_index=True)
