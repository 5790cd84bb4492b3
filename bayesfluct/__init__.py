"""Bayesian inference on abundance time series.

The names in ``__all__`` are the public interface; every subpackage is private. Each name is
imported on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

_MODULES = ("datasets", "distributions", "plots")
_HOMES = {
    "InputError": "_errors",
    "Abundances": "data.abundances",
    "read": "data.reading",
    "simulate": "communities.simulation",
    "describe": "statistics.description",
    "suspects": "statistics.outliers",
    "Fit": "results.fit",
    "load": "results.fit",
    "fit": "results.fitting",
    "build_model": "results.fitting",
    "from_pymc": "results.importing",
    "mle": "classical.analysis",
    "cross_test": "classical.analysis",
    "tau_across_lags": "classical.analysis",
    "batch": "cohorts.batches",
    "check": "evaluation.checks",
    "posterior_predictive": "evaluation.replicates",
    "prior_predictive": "evaluation.replicates",
    "compare": "evaluation.comparison",
    "log_likelihood": "evaluation.pointwise",
    "contrast": "evaluation.derived",
    "tau_scaling": "evaluation.derived",
    "timescales": "evaluation.derived",
    "variation": "evaluation.derived",
    "variance_shares": "evaluation.derived",
    "effects": "evaluation.effects",
    "recovery": "evaluation.recoveries",
    "course": "evaluation.courses",
    "versus": "evaluation.arms",
    "latent": "evaluation.states",
    "stability": "evaluation.stability",
    "synchrony": "evaluation.synchrony",
    "interactions": "evaluation.interactions",
    "index": "evaluation.indices",
    "forecast": "evaluation.forecasts",
    "backtest": "evaluation.backtests",
    "thinning": "evaluation.thinning",
    "risk": "evaluation.risks",
    "report": "reporting.html",
    "analyse": "analysis.running",
    "design": "planning.choosing",
}
__all__ = sorted([*_HOMES, *_MODULES])

if TYPE_CHECKING:  # for editors and type checkers, which do not follow __getattr__
    from . import datasets as datasets
    from . import distributions as distributions
    from . import plots as plots
    from ._errors import InputError as InputError
    from .analysis.running import analyse as analyse
    from .classical.analysis import cross_test as cross_test
    from .classical.analysis import mle as mle
    from .classical.analysis import tau_across_lags as tau_across_lags
    from .cohorts.batches import batch as batch
    from .communities.simulation import simulate as simulate
    from .data.abundances import Abundances as Abundances
    from .data.reading import read as read
    from .evaluation.arms import versus as versus
    from .evaluation.backtests import backtest as backtest
    from .evaluation.checks import check as check
    from .evaluation.comparison import compare as compare
    from .evaluation.courses import course as course
    from .evaluation.derived import contrast as contrast
    from .evaluation.derived import tau_scaling as tau_scaling
    from .evaluation.derived import timescales as timescales
    from .evaluation.derived import variance_shares as variance_shares
    from .evaluation.derived import variation as variation
    from .evaluation.effects import effects as effects
    from .evaluation.forecasts import forecast as forecast
    from .evaluation.indices import index as index
    from .evaluation.interactions import interactions as interactions
    from .evaluation.pointwise import log_likelihood as log_likelihood
    from .evaluation.recoveries import recovery as recovery
    from .evaluation.replicates import posterior_predictive as posterior_predictive
    from .evaluation.replicates import prior_predictive as prior_predictive
    from .evaluation.risks import risk as risk
    from .evaluation.stability import stability as stability
    from .evaluation.states import latent as latent
    from .evaluation.synchrony import synchrony as synchrony
    from .evaluation.thinning import thinning as thinning
    from .planning.choosing import design as design
    from .reporting.html import report as report
    from .results.fit import Fit as Fit
    from .results.fit import load as load
    from .results.fitting import build_model as build_model
    from .results.fitting import fit as fit
    from .results.importing import from_pymc as from_pymc
    from .statistics.description import describe as describe
    from .statistics.outliers import suspects as suspects


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
