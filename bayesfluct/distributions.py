"""PyMC distributions for your own models.

Each has `.dist`, `pm.logp`, gradients in its value and every parameter, broadcasting and draws.
"""

from .likelihoods.distributions import (
    GammaSteadyState,
    SLMFoldChange,
    SLRMFoldChange,
    SLRMTransition,
)

__all__ = ["GammaSteadyState", "SLMFoldChange", "SLRMFoldChange", "SLRMTransition"]
