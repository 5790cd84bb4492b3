"""What the rest of the package may ask of a process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from .._arrays import Array
from .._errors import InputError
from ..data.design import Design
from ..kernels.loops import LogLikelihood, Simulator
from .parameters import ENR, TAU, Parameter


class SteadyState(Protocol):
    """The distribution of abundance, given ENR and the mean.

    Its log-likelihood has a *shape* part, which informs ENR alone, and a *mean* part. In the
    methods, `x` is abundance in units of the mean, and a score is a derivative in a log parameter.
    """

    loglik: LogLikelihood
    """Of one row for each group: `statistics`, the effective sample sizes of the shape part and of
    the mean part, and a bias to take off the score in ENR."""

    def log_variance(self, enr: Array) -> Array:
        """The variance of log abundance."""

    def statistics(self, design: Design) -> Array:
        """Two sufficient statistics for each group."""

    def cdf(self, value: Any, enr: Array, mean: Array) -> Array: ...

    def fitted_enr(self, design: Design) -> Array:
        """Each group's maximum-likelihood ENR."""

    def fitted_mean(self, values: Array, enr: float) -> Array:
        """The maximum-likelihood mean, along the first axis."""

    def scores(self, x: Array, log_x: Array, enr: float) -> tuple[Array, Array]:
        """Those of the shape part and of the mean part."""

    def information(self, enr: float) -> tuple[float, float]:
        """The variances of those scores, for one independent point."""

    def level_gain(self, level: Array, enr: float, size: int) -> Array:
        """The rise in ENR's score when `size` points are measured from their own fitted mean."""

    def precision_slope(self, enr: float) -> float:
        """The slope of the log of the mean's information in log ENR."""


class CountFilter(NamedTuple):
    """The process seen through counts. Rows are (lag, count, depth)."""

    loglik: LogLikelihood
    latent_paths: Callable[[Array, Array, Any], Array]
    """From rows of (enr, tau, mean, overdispersion), the rows of data, and a generator."""
    least_enr: float
    """The lower end of the range in which the filter is validated."""


@dataclass(frozen=True)
class Process:
    """A model of fold changes. Each further part lets more likelihoods take it."""

    title: str
    fold: LogLikelihood
    """Of rows (lag, log fold change), given `fold_parameters`. The density must be symmetric."""
    fold_parameters: tuple[Parameter, Parameter] = (ENR, TAU)
    fold_variance: Callable[[Array, float], Array] | None = None
    """That density's variance, from rows of log parameters and a lag. By default it is found by
    quadrature."""
    simulator: Simulator | None = None
    steady_state: SteadyState | None = None
    """Given together with `simulator`."""
    path: LogLikelihood | None = None
    """Of rows (lag, abundance) in time order, given ENR, τ and the mean."""
    counts: CountFilter | None = None
    predict: Callable[..., int] | None = None
    """One step as a mixture of normals, for the state-space filter; see `mixtures`."""
    least_enr: float = 0.3
    """The lower end of the range in which that filter is validated."""
    native: Callable[[Array, Array | None], dict[str, Array]] | None = None
    """The process's own parameters from ENR and mean, reported beside them."""
    memory: Callable[[Array, Array], Array] = lambda enr, tau: tau
    """The abundance's autocorrelation time."""

    def require_simulator(self) -> Simulator:
        if self.simulator is None:
            raise InputError(
                f"The {self.title} describes fold changes only, so it cannot simulate series. "
                "Fit --process slrm, slm or gompertz."
            )
        return self.simulator
