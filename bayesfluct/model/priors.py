"""Log-normal priors whose defaults scale with the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, significant
from ..data.design import Design
from ..formulas.traits import Regression
from ..processes.parameters import EFFECT, Parameter, units
from .specification import Specification

FREEDOM, SPREAD_SHAPE = 3, 3
"""With heavy tails: the degrees of freedom of the groups' scatter, and its scale's gamma shape."""
GROUPING_SD = 1.0
"""The scale of the half-normal prior on the sd of a term such as (1|community)."""
_FARTHEST = 8.0  # spreads; beyond, a simulation would overflow


@dataclass(frozen=True)
class Priors:
    """One entry for each parameter, on the log scale and in the design's time unit.

    With partial pooling, the typical value is Normal(centre, sd) and groups scatter around it
    with a standard deviation that is HalfNormal(spread). Otherwise each value is Normal(centre,
    `width`), which has the same variance.
    """

    centre: Array
    sd: Array
    spread: Array
    heavy_tails: bool = False
    """Whether groups scatter as Student's t does instead. Its scale is then a gamma with the mean
    `spread`, which keeps weak data from collapsing it to zero and narrowing every interval."""

    @property
    def width(self) -> Array:
        return np.hypot(self.sd, self.spread)

    def log_spread_density(self, scatter: Array) -> Array:
        """Up to a constant."""
        ratio = scatter / self.spread
        return (
            (SPREAD_SHAPE - 1) * np.log(ratio) - SPREAD_SHAPE * ratio
            if self.heavy_tails
            else -(ratio**2) / 2
        )

    @property
    def table(self) -> Array:
        return np.c_[self.centre, self.sd, self.spread]


def make_priors(
    design: Design, parameters: Sequence[Parameter], given: Mapping[str, Mapping[str, float]]
) -> Priors:
    """Each parameter's defaults, overridden by what the user has `given`."""
    settings = [
        {"median": p.median(design), "sd": p.sd, "spread": p.spread}
        | dict(given.get(p.family or p.name, {}))
        for p in parameters
    ]
    median, sd, spread = np.array([list(setting.values()) for setting in settings]).T
    return Priors(np.log(significant(median / units(design, parameters), 24)), sd, spread)


def priors_of(design: Design, specification: Specification) -> Priors:
    priors = make_priors(design, specification.parameters, specification.priors)
    return replace(priors, heavy_tails=specification.heavy_tails)


def effect_prior(design: Design, specification: Specification) -> tuple[float, float]:
    """The mean and the sd of a trait's effect on log ENR or log τ."""
    priors = make_priors(design, [EFFECT], specification.priors)
    return float(priors.centre[0]), float(priors.sd[0])


def draw_prior(
    design: Design,
    specification: Specification,
    regression: Regression | None,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Log parameters, shaped (draw, group, parameter)."""
    priors, names = priors_of(design, specification), specification.names
    typical, scatter = rng.standard_normal((2, draws, 1, len(names)))
    own = rng.standard_normal((draws, len(design), len(names)))
    if specification.pooling != "partial":
        shared = [specification.shares(name) for name in names]
        return priors.centre + priors.width * np.where(shared, typical, own)
    if priors.heavy_tails:
        scatter = rng.gamma(SPREAD_SHAPE, 1 / SPREAD_SHAPE, scatter.shape)
        own = np.clip(rng.standard_t(FREEDOM, own.shape), -_FARTHEST, _FARTHEST)
    logs = priors.centre + (priors.sd * typical + priors.spread * np.abs(scatter) * own)
    if regression is not None:
        for regressor, column in zip(regression.regressors, regression.table.T, strict=True):
            effect = rng.normal(*effect_prior(design, specification), (draws, 1))
            logs[..., names.index(regressor.response)] += effect * column
        for grouping in regression.groupings:
            sd = np.abs(rng.normal(0, GROUPING_SD, (draws, 1)))
            deviations = sd * rng.standard_normal((draws, len(grouping.members)))
            logs[..., names.index(grouping.response)] += deviations[:, grouping.codes]
    return logs
