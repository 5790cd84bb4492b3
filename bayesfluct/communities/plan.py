"""What every simulated model is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array, stream
from .._errors import InputError, require_whole
from ..data.abundances import Abundances
from ..data.limits import require_within


@dataclass(frozen=True)
class Plan:
    """What to simulate, whatever the model. It also collects the notices for the user."""

    species: int
    times: Array
    communities: int
    seed: int
    notices: list[str] = field(default_factory=list)
    table: Abundances | None = None
    """The samples and their covariates, with no abundances yet."""

    def rng(self, purpose: str, *index: int) -> np.random.Generator:
        return stream(self.seed, purpose, *index)

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 1.0

    def each(self, name: str, given: Any, least: float | None = None) -> Array:
        """A finite number for each species: positive, or at least `least`."""
        try:
            values = np.array(np.broadcast_to(np.asarray(given, dtype=float), self.species))
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be a number, or one number for each of the {self.species} species."
            ) from None
        allowed = np.isfinite(values) & (values > 0 if least is None else values >= least)
        if not allowed.all():
            rule = "positive" if least is None else f"finite and at least {least:g}"
            raise InputError(f"{name} must be {rule}, not {values[~allowed][0]:g}.")
        return values

    def scattered(self, name: str, given: Any, median: float, spread: float) -> Array:
        """The given values, or else log-normal ones."""
        if given is None:
            return median * np.exp(spread * self.rng(name).standard_normal(self.species))
        return self.each(name, given)

    def interactions(self, given: Any, strength: float, connectance: float) -> Array:
        """Entry (i, j) is the effect of j on i: as given, or normal for a share of the pairs."""
        shape = self.species, self.species
        require_within("sites", self.species**2, "The matrix of interactions")
        if given is None:
            if not (strength >= 0 and 0 <= connectance <= 1):
                raise InputError("strength must be at least 0, and connectance from 0 to 1.")
            rng = self.rng("interactions")
            matrix = rng.normal(0, strength, shape) * (rng.random(shape) < connectance)
            np.fill_diagonal(matrix, 0)
            return matrix
        matrix = np.array(given, dtype=float)
        if matrix.shape != shape or not np.isfinite(matrix).all():
            raise InputError(f"interactions must be a finite {shape[0]} × {shape[1]} matrix.")
        return matrix

    def loadings(self, factors: int, shared: Any) -> Array:
        """(species, factor), in random directions. A row's squares sum to its `shared` part."""
        require_whole("factors", factors, 0)
        if shared is not None and not factors:
            raise InputError(
                "shared is the part of the variance that factors carry, so give factors."
            )
        parts = self.each("shared", 0.4 if shared is None else shared, 0)
        if parts.max() > 1:
            raise InputError(f"shared is a part of the variance, from 0 to 1, not {parts.max():g}.")
        directions = self.rng("loadings").standard_normal((self.species, factors))
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        return directions / lengths * np.sqrt(parts[:, None] * (1 - 1e-12))


@dataclass(frozen=True)
class Outcome:
    values: Array
    """(community, time, species)"""
    truth: dict[str, Array]
    interactions: Array | None = None
    shares: bool = False
    """Whether values are already shares of their community, as far as sequencing is concerned."""
