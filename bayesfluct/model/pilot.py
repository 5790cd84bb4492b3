"""The *pilot*: a quick Gaussian approximation of the posterior, for all groups at once.

It only steers: where calibration simulates, which region polynomials cover, and how the sampler's
coordinates are scaled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..likelihoods.maximum import Quadratic, maximise, times
from ..likelihoods.terms import Term
from .priors import Priors
from .specification import Specification


@dataclass(frozen=True)
class Pilot:
    """The groups' likelihoods, and the normal distribution that they seem to come from."""

    groups: Quadratic
    centre: Array
    width: Array
    centre_covariance: Array

    def covariance(self, stretch: float = 1.0) -> Array:
        """Each group's posterior covariance, if the groups were `stretch` times more scattered."""
        precision = np.diag((stretch * self.width) ** -2.0)
        conditional = np.linalg.inv(self.groups.curvature + precision)
        pull = conditional @ precision
        return conditional + pull @ self.centre_covariance @ pull.transpose(0, 2, 1)


def _population(
    groups: Quadratic, priors: Priors, width: Array, learn: Array, pooled: Array
) -> Pilot:
    """Empirical Bayes: the centre by least squares and the widths in `learn` by EM."""
    hyper = np.diag(np.where(pooled, priors.sd**-2.0, 1e10))
    for _ in range(25):
        precision = np.diag(width**-2.0)
        conditional = np.linalg.inv(groups.curvature + precision)
        shrink = precision @ conditional
        covariance = np.linalg.inv((shrink @ groups.curvature).sum(axis=0) + hyper)
        centre = covariance @ (times(shrink, groups.linear).sum(axis=0) + hyper @ priors.centre)
        gaps = times(conditional, groups.linear + precision @ centre) - centre
        squares = (gaps**2 + np.einsum("gii->gi", conditional)).sum(axis=0)
        learnt = np.sqrt((squares + (priors.spread / 2) ** 2) / (len(gaps) + 1))
        # A group whose likelihood slopes but does not curve would widen it without end.
        width = np.where(learn, np.minimum(learnt, np.maximum(5 * priors.spread, 5)), width)
    return Pilot(groups, centre, width, covariance)


def run_pilot(
    terms: Sequence[Term], specification: Specification, priors: Priors, start: Array | Pilot
) -> Pilot:
    """From a first guess, or from an earlier pilot of a likelihood much like this one."""
    names = specification.names
    learn = np.full(len(names), specification.pooling == "partial")
    shared = np.array([specification.shares(name) for name in names])
    if isinstance(start, Pilot):
        theta, centre, width = start.groups.mode, start.centre, start.width
    else:
        theta, centre, width = start, priors.centre, priors.width
    for _ in range(6):
        groups = maximise(terms, names, theta, centre, width)
        pilot = _population(groups, priors, np.where(shared, 1e-3, width), learn, learn | shared)
        moved = np.abs(pilot.centre - centre) / pilot.width + np.abs(np.log(pilot.width / width))
        if moved.max() < 0.15:
            break
        theta, centre, width = groups.mode, pilot.centre, pilot.width
    return pilot
