"""`effects`: what the terms of a fit's formulas do, as fold changes."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._arrays import Array, bands, stream
from .._errors import InputError, printable
from ..formulas.coding import Regressor
from ..formulas.parsing import LEVEL
from ..likelihoods.flags import UNUSABLE, Concern, Flag
from ..results.fit import Fit, posterior_of
from ..results.posterior import Posterior
from .checks import WHOLE_TABLE
from .shared_error import shared_errors


class Effect(NamedTuple):
    regressor: Regressor
    groups: list[str]
    """'(all)' first."""
    logs: Array
    """Log fold changes for one unit, shaped (draw, group)."""
    flags: list[str]


_DOUBLING = {"log": np.log(2), "log2": 1.0, "log10": np.log10(2)}
_OVERFLOW = Concern("unit too large", "Read the effect of its step instead.", grade=UNUSABLE)
_LARGEST = 700.0  # a logarithm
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


def _pooled(posterior: Posterior) -> bool:
    """Otherwise the typical effect is the mean of the groups' logarithms."""
    return posterior.specification.pooling == "partial" and len(posterior.groups) > 1


def _typical(posterior: Posterior, regressor: Regressor) -> tuple[Array, list[str]]:
    """The draws of its logarithm, and its flags."""
    own, flags = (
        regressor.name,
        [x for on, x in posterior.coding.doubts if on == regressor.response],
    )
    if regressor.response == LEVEL and not _pooled(posterior):
        doubtful = [x for x in posterior.unconverged if own in x.parameters]
        return np.log(posterior[own]).mean(axis=1), [*map(str, doubtful[:1])]
    name = f"{own}_typical" if regressor.response == LEVEL else own
    flags += map(str, posterior.unconverged_hyperparameter(name))
    return np.log(posterior.tree["posterior"][name].to_numpy().ravel()), flags


def _each_effect(posterior: Posterior) -> Iterator[Effect]:
    texts, shared = defaultdict(list), {}
    if posterior.coding.of(LEVEL):
        shared = {} if posterior.specification.factors else shared_errors(posterior)
        for flag in posterior.flags:
            for name in flag.parameters:
                texts[name, flag.group].append(str(flag))
    for k, own in enumerate(posterior.coding.regressors):
        typical, doubts = _typical(posterior, own)
        groups, logs, flags = [WHOLE_TABLE], typical[:, None], [doubts]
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
        if own.name in shared:
            sd, borrowed = shared[own.name]
            error = stream(posterior.sampling.seed, "shared error", k).normal(0, sd, (len(logs), 1))
            logs += (error - error.mean()) * np.sqrt(np.r_[1, borrowed])
        yield Effect(own, groups, logs / own.scale, [" | ".join(each) for each in flags])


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
    return np.exp(np.where(np.abs(logs) < _LARGEST, logs, np.nan))


def effects(fit: Fit, interval: float = 0.9) -> pd.DataFrame:
    """The fold change that one unit of each term of the fit's formulas makes.

    For `level` it is the change of the equilibrium, which abundance approaches with the time τ. For
    `enr` and `tau` it is their ratio between groups that differ by one unit. A category, as in
    `arm[treated]`, is held against its reference. Unless the fit has `factors`, the level's
    intervals are wider than the posterior's where species share good and bad days.

    Returns
    -------
    DataFrame
        `group, parameter, term, median, lower, upper, p_increase, flags`. The group '(all)' is the
        typical effect, and the only one for `enr` and `tau`. `p_increase` is the probability that
        the fold change is above 1. `flags` is as in `Fit.summary`. If one unit does not suit
        every term, `step` follows, a change within the term's range, with its fold change as
        `step_median, step_lower, step_upper`.
    """
    require_effects(fit)
    frames, stepped = [], any(step_of(own.regressor).size != 1 for own in effects_of(fit))
    for own in effects_of(fit):
        names = {
            "group": own.groups,
            "parameter": own.regressor.response,
            "term": own.regressor.term,
        }
        logs, step = bands(own.logs, interval), step_of(own.regressor).size
        folds = {name: _fold(x) for name, x in logs.items()}
        beyond = str(Flag(_OVERFLOW, 0, (), "one unit is far beyond the covariate's range."))
        flags = [
            " | ".join(filter(None, [text, beyond * bool(lost)]))
            for text, lost in zip(own.flags, np.isnan([*folds.values()]).any(axis=0), strict=True)
        ]
        more = {"p_increase": (own.logs > 0).mean(axis=0), "flags": flags}
        if stepped:
            more |= {"step": step} | {f"step_{name}": _fold(x * step) for name, x in logs.items()}
        frames.append(pd.DataFrame(names | folds | more))
    return pd.concat(frames, ignore_index=True)
