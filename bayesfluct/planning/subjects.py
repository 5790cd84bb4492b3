"""What one subject of a design would tell about each species, for each draw of the pilot."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array
from ..data.limits import require_within
from ..likelihoods.state_space import parameters as priors
from ..processes.parameters import ENR, Parameter
from .candidates import Candidate
from .information import NOISE, VARIANCE, expected_information
from .population import Population
from .question import Question

Figures = dict[str, Array]
"""Columns of design.csv, with a value for each draw of the pilot or each simulated study."""

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
WEIGHTS /= WEIGHTS.sum()
"""For averages over a standard normal."""
_LEAST_READS = 10  # for replicates to inform the noise, as in a fit


def _counting_variance(log_count: Array, scatter: Array, step: Array) -> Array:
    """The constant variance that stands in for counting, where the expected count varies.

    A count with the mean λ adds 1/λ to the variance `step` of a log value's change. Their sum's
    inverse is averaged over a log-normal λ, whose logarithm has the variance `scatter`.
    """
    logs = log_count[..., None] + np.sqrt(scatter)[..., None] * NODES
    counting = np.exp(-np.clip(logs, -30, 30))
    weights = WEIGHTS / (counting + step[..., None])
    return (weights * counting).sum(axis=-1) / weights.sum(axis=-1)


@dataclass(frozen=True)
class Subject:
    """Its arrays are shaped (draw, species, ...). It ignores how many subjects there are."""

    population: Population
    question: Question
    candidate: Candidate

    def __post_init__(self) -> None:
        size = self.population.enr.size * len(self.times)
        require_within("dense", size, "A design with that many samples and species")

    @property
    def times(self) -> Array:
        return self.candidate.schedule.times

    @property
    def priors(self) -> tuple[Parameter, ...]:
        """Of every parameter, in the order of the information."""
        tau = priors.TAU_WITH_DRIFT if self.population.estimated["drift"] else priors.TAU
        return ENR, tau, priors.NOISE, priors.DRIFT

    @property
    def free(self) -> Array:
        """The positions of the parameters that a fit would estimate."""
        return np.flatnonzero([*self.population.estimated.values()])

    @cached_property
    def natural(self) -> Array:
        """(..., parameter): ENR, τ, noise and drift."""
        return np.stack([getattr(self.population, own.name) for own in self.priors], axis=-1)

    def for_filter(self, natural: Array) -> Array:
        """With the log fluctuation's variance for ENR, and the noise of a sample's replicates."""
        values = natural.copy()
        values[..., VARIANCE] = np.log1p(1 / natural[..., VARIANCE])
        values[..., NOISE] /= np.sqrt(self.candidate.replicates)
        return values

    @property
    def variance_slope(self) -> Array:
        """d log(the log fluctuation's variance) / d log ENR"""
        return -1 / ((1 + self.population.enr) * self.population.variance)

    @cached_property
    def response(self) -> Array:
        """(..., time)"""
        return self.question.response(self.times, self.population.tau)

    @cached_property
    def _log_count(self) -> tuple[Array, Array]:
        """Of one replicate's expected count: its mean, and its variance over times and subjects."""
        own = self.population
        scatter = own.variance + own.noise**2 + own.subject_sd**2
        scatter = scatter + own.drift**2 * self.candidate.schedule.span / 2
        return np.log(own.mean * self.candidate.depth) - own.variance / 2, scatter

    @cached_property
    def counting(self) -> Array:
        """(..., time): the variance that counting adds to a log value."""
        shape, question = (*self.population.enr.shape, len(self.times)), self.question
        if not self.population.counted:
            return np.zeros(shape)
        v, tau, noise, drift = np.moveaxis(self.for_filter(self.natural), -1, 0)
        lag, (log_count, scatter) = np.median(np.diff(self.times)), self._log_count
        step = noise**2 - v * np.expm1(-2 * lag / tau) + drift**2 * lag
        log_count = log_count + np.log(self.candidate.replicates)
        before = _counting_variance(log_count, scatter, step)[..., None]
        if not question.log_effect:
            return np.broadcast_to(before, shape)
        # Its logarithm is nearly linear in how far the effect has moved the count.
        farthest = self.response.max(axis=-1) + 1e-300
        after = _counting_variance(log_count + question.log_effect * farthest, scatter, step)
        treated = before * (after[..., None] / before) ** (self.response / farthest[..., None])
        return (treated + before) / 2 if question.aim == "arms" else treated

    @cached_property
    def from_replicates(self) -> Array:
        """The information on log noise. Their scatter is chi-square, around noise² + 1/count."""
        log_count, scatter = (x[..., None] for x in self._log_count)
        counting = np.exp(-np.clip(log_count + np.sqrt(scatter) * NODES, -30, 30))
        counting *= bool(self.population.counted)
        variance = self.population.noise[..., None] ** 2
        shares = (counting <= 1 / _LEAST_READS) * variance / (variance + counting + 1e-300)
        return 2 * (self.candidate.replicates - 1) * len(self.times) * shares**2 @ WEIGHTS

    @cached_property
    def information(self) -> Array:
        """(..., free, free): for the logarithms of the parameters that a fit would estimate."""
        values = self.for_filter(self.natural)
        found = expected_information(
            values.reshape(-1, values.shape[-1]),
            self.times,
            self.counting.reshape(-1, len(self.times)),
        ).reshape(*values.shape, -1)
        found[..., NOISE, NOISE] += self.from_replicates
        found[..., VARIANCE, :] *= self.variance_slope[..., None]
        found[..., VARIANCE] *= self.variance_slope[..., None]
        return found[..., self.free[:, None], self.free]
