"""A process and a likelihood that the package has never heard of, each whole in this one place."""

import math

import numpy as np

from bayesfluct.kernels.dual import constant, jitable
from bayesfluct.kernels.loops import LogLikelihood, Simulator, record
from bayesfluct.likelihoods.base import Likelihood
from bayesfluct.likelihoods.flags import Concern, Flag
from bayesfluct.processes import gamma, slrm
from bayesfluct.processes.parameters import Parameter
from bayesfluct.processes.process import Process


@jitable
def _sluggish_loglik(parameters, rows, points):
    return slrm._fold_loglik((parameters[0], 2.0 * parameters[1]), rows, points)


@jitable
def _sluggish_step(x, enr, delta, step, rng):
    return slrm.advance(x, enr, delta / 2.0, step, rng)


SLUGGISH = Process(
    "SLRM that takes twice τ",
    LogLikelihood(_sluggish_loglik),
    simulator=Simulator(_sluggish_step),
    steady_state=gamma.Gamma(),
    memory=lambda enr, tau: 2 * tau,
)


@jitable
def _walk_loglik(parameters, rows, points):
    total = constant(0.0)
    for i in range(len(rows)):
        term = constant(0.0)
        if rows[i, 0] < math.inf:
            variance = parameters[0] * parameters[0] * rows[i, 0] + parameters[1] * parameters[1]
            step = math.log(rows[i, 1] / rows[i - 1, 1])
            term = -0.5 * (math.log(2 * math.pi * variance) + step * step / variance)
            term -= math.log(rows[i, 1])
        record(points, i, term)
        total += term
    return total


PACE = Parameter("pace", lambda design: 0.3, 1.5, 1.0, lambda design: 0.3, time_power=-0.5)
JOLT = Parameter("jolt", lambda design: 0.01, 0.5, 0.5, lambda design: 0.01)
HASTY = Concern("hasty", "Slow down.")


class Walk(Likelihood):
    """A random walk of log abundance, with parameters and a simulator of its own."""

    title = "a random walk"
    extra_parameters = parameters = (PACE, JOLT)
    kernel = LogLikelihood(_walk_loglik)

    @classmethod
    def offered(cls, process):
        return process.simulator is not None

    def advance(self, draws, states, offsets, lags, rng):
        steps = draws["pace"] * np.sqrt(lags) * rng.standard_normal((len(draws), len(lags)))
        walks = [part.cumsum(axis=1) for part in np.split(steps, offsets[1:-1], axis=1)]
        return np.repeat(states, np.diff(offsets), axis=1) * np.exp(np.hstack(walks))

    def abundances(self, draws, rng):
        parts = []
        for own in map(draws.of_group, range(len(draws.design))):
            series = own.design.series
            first, lags = (
                series.value[None, series.offsets[:-1]],
                np.nan_to_num(series.lags, posinf=0),
            )
            parts.append(self.advance(own, first, series.offsets, lags, rng))
        return np.hstack(parts)

    def flags(self, draws, findings, data):
        for group in np.flatnonzero(np.median(draws["pace"], axis=0) > 0.3):
            yield Flag(HASTY, int(group), ("pace",), "it moves fast.")
