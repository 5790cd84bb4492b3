"""Fits that formats 2 and 3 stored from importance resampling, which no longer makes any.

Their chains were resampled from one set of weighted points. They share the weights' error, which
ArviZ cannot see between them, so the diagnostics are corrected from the `importance` node.
"""

import numpy as np
import xarray as xr

from .._arrays import Array
from ..sampling.diagnostics import Convergence

MOST_PARETO_K = 0.7


class ImportanceWeights:
    """What such a fit recorded of its weights."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._node, self._chains = tree["importance"].to_dataset(), tree["posterior"].sizes["chain"]
        shared = float(self._node.get("population_pareto_k", np.nan))
        self.pareto_k: Array = np.fmax(self._node["pareto_k"].to_numpy(), shared)
        """(group,): each group's, or the hyperparameters' if that is higher."""
        by_nuts = "target_accept" in tree["sample_stats"].attrs
        self.hyperparameter_k = None if by_nuts else np.array([shared])
        """(1,), unless NUTS drew the hyperparameters."""

    def _allowed(self, name: str) -> Array:
        """The ESS of the weights for a variable, with an entry for each of its values."""
        return np.ravel(self._node.get(f"ess_{name}", np.inf))

    def ess(self, name: str, apparent: Array) -> Array:
        """The ESS whose Monte Carlo variance is that of the draws plus that of the weights."""
        return 1 / (1 / apparent + 1 / self._allowed(name))

    def convergence(self, name: str, apparent: Convergence) -> Convergence:
        """R-hat becomes its mean had each half chain been drawn from its own share of weights."""
        r_hat = np.sqrt(apparent.r_hat**2 + 2 * self._chains / self._allowed(name))
        return Convergence(self.ess(name, apparent.ess), r_hat)
