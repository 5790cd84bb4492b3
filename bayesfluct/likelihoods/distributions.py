"""PyMC distributions over the kernels, for users' own models."""

from typing import Any

import numpy as np

from .._compat import quiet_import
from ..processes import gamma, slm, slrm, slrm_transition
from . import random_variables
from .ops import apply_elementwise

pm, pt = quiet_import("pymc"), quiet_import("pytensor.tensor")
_checks = pm.distributions.dist_math
_Continuous: Any = pm.distributions.Continuous
_PositiveContinuous: Any = pm.distributions.continuous.PositiveContinuous


def _filled(value: Any, size: Any, *parameters: Any) -> Any:
    if pm.distributions.shape_utils.rv_size_is_none(size):
        return pt.broadcast_arrays(value, *parameters)[0].astype("float64")
    return pt.full(size, value, dtype="float64")


def _positive(result: Any, **parameters: Any) -> Any:
    conditions = [parameter > 0 for parameter in parameters.values()]
    return _checks.check_parameters(result, *conditions, msg=" > 0, ".join(parameters) + " > 0")


def _on_positive(value: Any, logp: Any) -> Any:
    """`logp` is a function of the value; it never sees one outside the support."""
    return pt.switch(value > 0, logp(pt.switch(value > 0, value, 1.0)), -np.inf)


# PyMC calls `logp`, `logcdf`, `icdf` and `support_point` as plain functions, without an instance.


class SLRMFoldChange(_Continuous):
    r"""Log fold change of the stochastic linear-response model at its steady state.

    .. math::

        \sqrt{2a/c}\,\sinh(\lambda/2) \sim t_{2a}, \qquad a = \mathrm{ENR},\ c = 1 - e^{-lag/\tau}

    It also has `logcdf` and `icdf`.

    Parameters
    ----------
    enr : tensor_like of float
        Equilibrium-to-noise ratio.
    tau : tensor_like of float
        Recovery time.
    lag : tensor_like of float
        Time between the two samples, in the unit of `tau`.
    """

    rv_op = random_variables.SLRMFoldChangeRV()

    @classmethod
    def dist(cls, enr: Any, tau: Any, lag: Any = 1.0, **kwargs: Any) -> Any:
        return super().dist([enr, tau, lag], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        return _filled(0.0, size, *parameters)

    def logp(value: Any, enr: Any, tau: Any, lag: Any) -> Any:
        logp = apply_elementwise(slrm.FOLD_LOGPDF, value, enr, _ratio(lag, tau))
        return _positive(logp, enr=enr, tau=tau, lag=lag)

    def logcdf(value: Any, enr: Any, tau: Any, lag: Any) -> Any:
        logcdf = apply_elementwise(slrm.FOLD_LOGSF, -value, enr, _ratio(lag, tau))
        return _positive(logcdf, enr=enr, tau=tau, lag=lag)

    def icdf(value: Any, enr: Any, tau: Any, lag: Any) -> Any:
        quantile = apply_elementwise(slrm.FOLD_QUANTILE, value, enr, _ratio(lag, tau))
        return _checks.check_icdf_parameters(
            _checks.check_icdf_value(quantile, value),
            enr > 0,
            tau > 0,
            lag > 0,
            msg="enr > 0, tau > 0, lag > 0",
        )


class SLMFoldChange(_Continuous):
    r"""Log fold change of the stochastic logistic model at its steady state.

    .. math::

        dx = \frac{x}{\tau}\left(1 - \frac{x}{K}\right)dt + \sqrt{S/\tau}\,x\,dW,
        \qquad \mathrm{ENR} = 2/S - 1

    The density is an emulator trained on simulations; draws come from the simulator.

    Parameters
    ----------
    enr, tau, lag : tensor_like of float
        As for `SLRMFoldChange`.
    """

    rv_op = random_variables.SLMFoldChangeRV()

    @classmethod
    def dist(cls, enr: Any, tau: Any, lag: Any = 1.0, **kwargs: Any) -> Any:
        return super().dist([enr, tau, lag], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        return _filled(0.0, size, *parameters)

    def logp(value: Any, enr: Any, tau: Any, lag: Any) -> Any:
        logp = apply_elementwise(slm.FOLD_LOGPDF, value, enr, _ratio(lag, tau))
        return _positive(logp, enr=enr, tau=tau, lag=lag)


class GammaSteadyState(_PositiveContinuous):
    r"""Abundance at the steady state of either process.

    .. math::

        x \sim \mathrm{Gamma}(\mathrm{shape} = \mathrm{ENR},\ \mathrm{scale} = mean/\mathrm{ENR})

    Parameters
    ----------
    enr : tensor_like of float
        Equilibrium-to-noise ratio: the squared mean over the variance.
    mean : tensor_like of float
    """

    rv_op = random_variables.GammaSteadyStateRV()

    @classmethod
    def dist(cls, enr: Any, mean: Any, **kwargs: Any) -> Any:
        return super().dist([enr, mean], **kwargs)

    def support_point(rv: Any, size: Any, enr: Any, mean: Any) -> Any:
        return _filled(mean, size, enr)

    def logp(value: Any, enr: Any, mean: Any) -> Any:
        logp = _on_positive(value, lambda x: apply_elementwise(gamma.LOGPDF, x, enr, mean))
        return _positive(logp, enr=enr, mean=mean)


class SLRMTransition(_PositiveContinuous):
    r"""Abundance of the stochastic linear-response model, `lag` after it was `previous`.

    .. math::

        k \sim \mathrm{Poisson}((1 - c)\,previous/b), \qquad
        x \sim \mathrm{Gamma}(\mathrm{ENR} + k,\ \mathrm{scale} = b)

    with :math:`c = 1 - e^{-lag/\tau}` and :math:`b = c \cdot mean/\mathrm{ENR}`.

    Parameters
    ----------
    previous : tensor_like of float
        The earlier abundance; it may be zero.
    enr, tau, mean, lag : tensor_like of float
    """

    rv_op = random_variables.SLRMTransitionRV()

    @classmethod
    def dist(
        cls, previous: Any, enr: Any, tau: Any, mean: Any, lag: Any = 1.0, **kwargs: Any
    ) -> Any:
        return super().dist([previous, enr, tau, mean, lag], **kwargs)

    def support_point(
        rv: Any, size: Any, previous: Any, enr: Any, tau: Any, mean: Any, lag: Any
    ) -> Any:
        return _filled(mean + (previous - mean) * pt.exp(-_ratio(lag, tau)), size, enr)

    def logp(value: Any, previous: Any, enr: Any, tau: Any, mean: Any, lag: Any) -> Any:
        def logp(x: Any) -> Any:
            scaled = _ratio(x, mean), _ratio(previous, mean), enr, _ratio(lag, tau)
            return apply_elementwise(slrm_transition.LOGPDF, *scaled) - pt.log(_ratio(mean, 1.0))

        checked = _checks.check_parameters(
            _on_positive(value, logp), previous >= 0, msg="previous >= 0"
        )
        return _positive(checked, enr=enr, tau=tau, mean=mean, lag=lag)


def _ratio(top: Any, bottom: Any) -> Any:
    """In double precision, even where PyTensor has stored a constant in single."""
    return pt.cast(top, "float64") / pt.cast(bottom, "float64")
