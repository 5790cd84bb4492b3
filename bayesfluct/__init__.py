"""Bayesian inference on abundance time series.

The names in ``__all__`` are the public interface; every subpackage is private. Each name is
imported on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = ("datasets", "distributions", "plots")
_HOMES = {
    "InputError": "_errors",
    "Abundances": "data.abundances",
    "read": "data.reading",
    "simulate": "dynamics.simulation",
    "describe": "statistics.description",
    "Fit": "inference.result",
    "load": "inference.result",
    "fit": "inference.fitting",
    "build_model": "inference.fitting",
    "mle": "inference.classical",
    "cross_test": "inference.classical",
    "tau_across_lags": "inference.classical",
    "batch": "inference.cohort",
    "check": "evaluation.checks",
    "posterior_predictive": "evaluation.replicates",
    "prior_predictive": "evaluation.replicates",
    "compare": "evaluation.comparison",
    "log_likelihood": "evaluation.pointwise",
    "contrast": "evaluation.derived",
    "tau_scaling": "evaluation.derived",
    "timescales": "evaluation.derived",
    "variation": "evaluation.derived",
    "latent": "evaluation.states",
    "forecast": "evaluation.forecasts",
    "backtest": "evaluation.backtests",
    "risk": "evaluation.risks",
    "report": "reporting.html",
}
__all__ = sorted([*_HOMES, *_MODULES])

if TYPE_CHECKING:  # for editors and type checkers, which do not follow __getattr__
    from . import datasets as datasets
    from . import distributions as distributions
    from . import plots as plots
    from ._errors import InputError as InputError
    from .data.abundances import Abundances as Abundances
    from .data.reading import read as read
    from .dynamics.simulation import simulate as simulate
    from .evaluation.backtests import backtest as backtest
    from .evaluation.checks import check as check
    from .evaluation.comparison import compare as compare
    from .evaluation.derived import contrast as contrast
    from .evaluation.derived import tau_scaling as tau_scaling
    from .evaluation.derived import timescales as timescales
    from .evaluation.derived import variation as variation
    from .evaluation.forecasts import forecast as forecast
    from .evaluation.pointwise import log_likelihood as log_likelihood
    from .evaluation.replicates import posterior_predictive as posterior_predictive
    from .evaluation.replicates import prior_predictive as prior_predictive
    from .evaluation.risks import risk as risk
    from .evaluation.states import latent as latent
    from .inference.classical import cross_test as cross_test
    from .inference.classical import mle as mle
    from .inference.classical import tau_across_lags as tau_across_lags
    from .inference.cohort import batch as batch
    from .inference.fitting import build_model as build_model
    from .inference.fitting import fit as fit
    from .inference.result import Fit as Fit
    from .inference.result import load as load
    from .reporting.html import report as report
    from .statistics.description import describe as describe


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
