"""The one place where each process is described. The rest of the package reads this table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from .._arrays import Array
from . import baselines, counts, slm, slrm, transition
from .kernels import LogLikelihood, Simulator


@dataclass(frozen=True)
class Process:
    """A model of fold changes. One with a simulator also has the gamma steady state."""

    title: str
    fold: LogLikelihood
    """Log-likelihood of rows (lag, log fold change), given `fold_parameters`."""
    fold_parameters: tuple[str, str] = ("enr", "tau")
    simulator: Simulator | None = None
    exact: Mapping[str, LogLikelihood] = field(default_factory=dict)
    """Likelihoods of whole series, by name. They need no calibration."""
    native: Callable[[Array, Array | None], dict[str, Array]] | None = None
    """The process's own parameters from ENR and mean, reported beside them."""
    memory: Callable[[Array, Array], Array] = lambda enr, tau: tau
    """The abundance's autocorrelation time."""

    @property
    def likelihoods(self) -> tuple[str, ...]:
        """What can be fitted; the first is the default."""
        return ("lfd+ssd", "lfd", "ssd", *self.exact) if self.simulator else ("lfd",)


PROCESSES = {
    "slrm": Process(
        "stochastic linear-response model",
        slrm.FOLD_LOGLIK,
        simulator=slrm.SIMULATOR,
        exact={"path": transition.PATH_LOGLIK, "counts": counts.LOGLIK},
    ),
    "slm": Process(
        "stochastic logistic model",
        slm.FOLD_LOGLIK,
        simulator=slm.SIMULATOR,
        native=slm.native_parameters,
        memory=lambda enr, tau: tau * (enr + 1) / enr,
    ),
    "normal": Process("normal baseline", baselines.NORMAL_LOGLIK, ("scale", "exponent")),
    "laplace": Process("Laplace baseline", baselines.LAPLACE_LOGLIK, ("scale", "exponent")),
}
