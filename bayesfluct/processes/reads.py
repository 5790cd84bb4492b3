"""Read sampling: from abundances to counts."""

from typing import Any

import numpy as np

from .._arrays import Array


def sample_counts(rng: np.random.Generator, expected: Array, dispersion: Any = None) -> Array:
    """Counts around `expected`: Poisson, or negative binomial with overdispersion φ."""
    if dispersion is not None:
        expected = expected * dispersion * rng.standard_gamma(1 / dispersion, expected.shape)
    return rng.poisson(expected).astype(float)
