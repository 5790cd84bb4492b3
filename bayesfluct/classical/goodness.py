"""George & O'Dwyer's tests of fit, each against independent samples of the data's size."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from .._arrays import Array
from ..data.limits import require_within
from ..processes import slrm
from ..processes.tails import bin_shares

_MOST_BINS = 1000
_AT_ONCE = 500_000  # simulated values


class Distribution(Protocol):
    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array: ...

    def loglik(self, samples: Array) -> Array:
        """For each row, up to a constant."""

    def shares(self, edges: Array) -> Array: ...


@dataclass(frozen=True)
class FoldChanges:
    enr: float
    delta: float

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return slrm.fold_draws(rng, self.enr, self.delta, shape)

    def loglik(self, samples: Array) -> Array:
        theta = np.tile([np.log(self.enr), 0.0], (len(samples), 1))
        return slrm.FOLD_LOGLIK.fold_logpdf(theta, self.delta, samples).sum(axis=1)

    def shares(self, edges: Array) -> Array:
        return bin_shares(slrm.FOLD_LOGLIK, np.array([[np.log(self.enr), 0.0]]), self.delta, edges)[
            0
        ]


@dataclass(frozen=True)
class SteadyState:
    enr: float
    mean: float

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return np.maximum(rng.gamma(self.enr, self.mean / self.enr, shape), 1e-300)

    def loglik(self, samples: Array) -> Array:
        return ((self.enr - 1) * np.log(samples) - self.enr * samples / self.mean).sum(axis=1)

    def shares(self, edges: Array) -> Array:
        return -np.diff(special.gammaincc(self.enr, edges * self.enr / self.mean))


def likelihood_percentile(
    model: Distribution, data: Array, samples: int, rng: np.random.Generator
) -> float:
    """The percentage of samples that are likelier than the data. Above 95, the fit is rejected."""
    own, rows = model.loglik(data[None])[0], max(1, _AT_ONCE // len(data))
    shapes = [(min(rows, samples - done), len(data)) for done in range(0, samples, rows)]
    return 100 * sum(int((model.loglik(model.draw(rng, s)) > own).sum()) for s in shapes) / samples


def histogram(data: Array) -> tuple[Array, Array]:
    """Counts and edges, by the Freedman–Diaconis rule."""
    width = 2 * np.subtract(*np.percentile(data, [75, 25])) / len(data) ** (1 / 3)
    bins = np.ceil(np.ptp(data) / width) if width > 0 else np.sqrt(len(data))
    return np.histogram(data, int(np.clip(bins, 2, _MOST_BINS)))


def jensen_shannon(counts: Array, shares: Array) -> Array:
    """The distance between histograms, along the last axis. Both are normalised first."""
    p = counts / counts.sum(axis=-1, keepdims=True)
    q = (shares + 1e-300) / (shares + 1e-300).sum(axis=-1, keepdims=True)
    divergence = special.rel_entr(p, (p + q) / 2) + special.rel_entr(q, (p + q) / 2)
    return np.sqrt(np.maximum(divergence.sum(axis=-1) / 2, 0))


def jensen_shannon_p(
    model: Distribution, data: Array, samples: int, rng: np.random.Generator
) -> float:
    """The share of samples whose histogram is at least as far from the model as the data's."""
    counts, edges = histogram(data)
    shares = model.shares(edges) + 1e-300
    require_within("draws", 6 * samples * len(shares), "The test's simulation")
    simulated = rng.multinomial(len(data), shares / shares.sum(), samples)
    return float(np.mean(jensen_shannon(simulated, shares) >= jensen_shannon(counts, shares)))
