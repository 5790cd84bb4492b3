"""PyTensor random variables. One scalar rule serves both the NumPy and the numba backend."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._compat import quiet_import, register_numba_draws
from ..kernels.store import source_hash
from ..processes import slm, slrm

RandomVariable: Any = quiet_import("pytensor.tensor.random.op").RandomVariable


def _slrm_fold_change(rng: Any, enr: Any, tau: Any, lag: Any) -> float:
    return slrm.fold_draws(rng, float(enr), float(lag) / float(tau))


def _slm_fold_change(rng: Any, enr: Any, tau: Any, lag: Any) -> float:
    return slm.fold_draw(rng, float(enr), float(lag) / float(tau))


def _gamma_steady_state(rng: Any, enr: Any, mean: Any) -> float:
    return rng.standard_gamma(float(enr)) * float(mean) / float(enr)


def _slrm_transition(rng: Any, previous: Any, enr: Any, tau: Any, mean: Any, lag: Any) -> float:
    start, delta = float(previous) / float(mean), float(lag) / float(tau)
    return float(mean) * slrm.advance(start, float(enr), delta, 1.0, rng)


class _ByRule(RandomVariable):
    dtype = "floatX"
    rule: Callable[..., float]

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> Array:
        *parameters, size = arguments
        shape = np.broadcast(*parameters).shape if size is None else tuple(size)
        columns = [np.broadcast_to(parameter, shape).ravel() for parameter in parameters]
        return np.reshape([cls.rule(rng, *row) for row in zip(*columns, strict=True)], shape)


def _numba_form(op: _ByRule) -> tuple[Any, str]:
    return op.rule, source_hash(_ByRule)


register_numba_draws(_ByRule, _numba_form)


class SLRMFoldChangeRV(_ByRule):
    name, signature, rule = "SLRMFoldChange", "(),(),()->()", staticmethod(_slrm_fold_change)


class SLMFoldChangeRV(_ByRule):
    name, signature, rule = "SLMFoldChange", "(),(),()->()", staticmethod(_slm_fold_change)


class GammaSteadyStateRV(_ByRule):
    name, signature, rule = "GammaSteadyState", "(),()->()", staticmethod(_gamma_steady_state)


class SLRMTransitionRV(_ByRule):
    name, signature, rule = "SLRMTransition", "(),(),(),(),()->()", staticmethod(_slrm_transition)
