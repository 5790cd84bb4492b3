"""How many directions of change a community's species share, by parallel analysis (Horn 1965)."""

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._arrays import Array, stream
from .._threads import one_blas_thread
from ..data.panel import Panel

_ROTATIONS = 39
_MOST_SPECIES, _MOST_SAMPLES = 300, 2000  # more add little but time
_MARGIN = 1.1  # over the largest chance value, since a weak direction is not worth a factor


def _changes(series: Panel) -> Array:
    """(sample, species): the normal scores of changes between samples; 0 where there is none."""
    later = np.flatnonzero(np.isfinite(series.lags))
    species = series.species[series.owner[later]]
    least = pd.Series(np.where(series.raw > 0, series.value, np.nan)).groupby(series.owner)
    logs = np.log(np.fmax(series.value, least.transform("min").fillna(1).to_numpy() / 2))
    changes = pd.Series((logs[later] - logs[later - 1]) / np.sqrt(series.lags[later]))
    grouped = changes.groupby(species)
    scores = special.ndtri(grouped.rank() / (grouped.transform("size") + 1)).to_numpy()
    rows, columns = (np.unique(x, return_inverse=True)[1] for x in (series.sample[later], species))
    kept = (rows < _MOST_SAMPLES) & (columns % -(-(columns.max() + 1) // _MOST_SPECIES) == 0)
    columns = np.unique(columns[kept], return_inverse=True)[1]
    table = np.zeros((rows[kept].max() + 1, columns.max() + 1))
    table[rows[kept], columns] = scores[kept]
    return table / (np.linalg.norm(table, axis=0) + 1e-12)


@one_blas_thread
def shared_directions(series: Panel) -> int:
    """The leading eigenvalues of the changes' correlations that exceed those of chance.

    Chance is the same table with each species' changes rotated, among the samples that it has.
    """
    table, rng = _changes(series), stream(0, "components")
    filled = [np.flatnonzero(column) for column in table.T]

    def rotated() -> Array:
        copy = np.zeros_like(table)
        for j, rows in enumerate(filled):
            copy[rows, j] = np.roll(table[rows, j], rng.integers(len(rows) + 1))
        return copy

    chance = np.max([linalg.svdvals(rotated()) for _ in range(_ROTATIONS)], axis=0)
    return int(np.cumprod(linalg.svdvals(table) ** 2 > _MARGIN * chance**2 + 1e-9).sum())
