"""`effects`: what the terms of a fit's formulas do, as fold changes."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, bands
from .._errors import InputError
from ..formulas.coding import Regressor
from ..formulas.parsing import LEVEL
from ..results.fit import Fit, posterior_of
from ..results.posterior import Posterior
from .checks import WHOLE_TABLE


class Effect(NamedTuple):
    regressor: Regressor
    groups: list[str]
    """'(all)' first."""
    logs: Array
    """Log fold changes for one unit, shaped (draw, group)."""
    flags: list[str]


def _typical(posterior: Posterior, regressor: Regressor) -> tuple[Array, list[str]]:
    """The draws of its logarithm, and its flags."""
    own, flags = (
        regressor.name,
        [x for on, x in posterior.coding.doubts if on == regressor.response],
    )
    if regressor.response == LEVEL and posterior.specification.pooling != "partial":
        doubtful = [x for x in posterior.unconverged if own in x.parameters]
        return np.log(posterior[own]).mean(axis=1), [*map(str, doubtful[:1])]
    name = f"{own}_typical" if regressor.response == LEVEL else own
    k = np.atleast_1d(posterior.tree["importance"]["population_pareto_k"].to_numpy())
    flags += map(str, posterior.unconverged_among({name: posterior.convergence_of(name)}, k))
    return np.log(posterior.tree["posterior"][name].to_numpy().ravel()), flags


def each_effect(posterior: Posterior) -> Iterator[Effect]:
    texts = defaultdict(list)
    for flag in posterior.flags if posterior.coding.of(LEVEL) else ():
        for name in flag.parameters:
            texts[name, flag.group].append(str(flag))
    for own in posterior.coding.regressors:
        typical, doubts = _typical(posterior, own)
        groups, logs, flags = [WHOLE_TABLE], typical[:, None], [doubts]
        if own.response == LEVEL:
            groups, logs = groups + posterior.groups, np.c_[logs, np.log(posterior[own.name])]
            flags += [texts[own.name, g] for g in range(len(posterior.groups))]
        yield Effect(own, groups, logs / own.scale, [" | ".join(each) for each in flags])


def effects(fit: Fit, interval: float = 0.9) -> pd.DataFrame:
    """The fold change that one unit of each term of the fit's formulas makes.

    For `level` it is the change of the equilibrium, which abundance approaches with the time τ. For
    `enr` and `tau` it is their ratio between groups that differ by one unit. A category, as in
    `arm[treated]`, is held against its reference.

    Returns
    -------
    DataFrame
        `group, parameter, term, median, lower, upper, p_increase, flags`. The group '(all)' is the
        typical effect, and the only one for `enr` and `tau`. `p_increase` is the probability that
        the fold change is above 1. `flags` is as in `Fit.summary`.
    """
    posterior = posterior_of(fit)
    if not posterior.coding.regressors:
        raise InputError('This fit has no effects. Give it a formula, such as "level ~ drug".')
    frames = []
    for own in each_effect(posterior):
        names = {
            "group": own.groups,
            "parameter": own.regressor.response,
            "term": own.regressor.term,
        }
        with np.errstate(over="ignore"):  # one unit can be far beyond the covariate's range
            folds = {name: np.exp(x) for name, x in bands(own.logs, interval).items()}
        more = {"p_increase": (own.logs > 0).mean(axis=0), "flags": own.flags}
        frames.append(pd.DataFrame(names | folds | more))
    return pd.concat(frames, ignore_index=True)
