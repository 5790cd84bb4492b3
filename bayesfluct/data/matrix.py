"""What every layout is reduced to: a sparse matrix, and a table that describes its samples."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from .._arrays import Array
from .table import Table


@dataclass(frozen=True)
class Matrix:
    layout: str
    values: sparse.csr_array
    """Samples by species. Zeros are left out and missing cells are stored as NaN."""
    species: Array
    samples: Table
    traits: dict[str, Array] = field(default_factory=dict)
    """Text about each species, by column name."""
    listed: sparse.csr_array | None = None
    """The cells that a long table lists. A species never listed in a community is not in it."""
    wanted: Array | None = None
    """The species to keep once totals are known."""
    totals: Array | None = None
    delimiter: str | None = None
    decimal: str | None = None
    """With the `delimiter`, how the values were written."""

    def take_samples(self, rows: Array) -> "Matrix":
        return replace(
            self,
            values=self.values[rows],
            samples=self.samples.take(rows),
            listed=None if self.listed is None else self.listed[rows],
            totals=None if self.totals is None else self.totals[rows],
        )

    def take_species(self, columns: Array) -> "Matrix":
        return replace(
            self,
            values=self.values[:, columns],
            species=self.species[columns],
            traits={name: texts[columns] for name, texts in self.traits.items()},
            listed=None if self.listed is None else self.listed[:, columns],
            wanted=None if self.wanted is None else self.wanted[columns],
        )


def without_missing(values: sparse.sparray) -> sparse.sparray:
    known = values.copy()
    known.data = np.nan_to_num(known.data)
    return known


def missing_cells(values: sparse.sparray) -> sparse.sparray:
    missing = values.copy()
    missing.data = np.isnan(missing.data).astype(float)
    return missing


def whole_numbers(values: Array) -> bool:
    return not (values > np.floor(values)).any()


def compressed(dense: Array) -> sparse.csc_array:
    """Like ``csc_array(dense)``, but many times faster where few cells are zero."""
    rows, columns = dense.shape
    cells = dense.T.flatten(), np.tile(np.arange(rows), columns), np.arange(columns + 1) * rows
    matrix = sparse.csc_array(cells, shape=dense.shape)
    matrix.eliminate_zeros()
    return matrix


def indicator(codes: Array, size: int) -> sparse.csr_array:
    """Multiplying by this from the left sums the rows that share a code."""
    entries = np.ones(len(codes)), (codes, np.arange(len(codes)))
    return sparse.csr_array(entries, shape=(size, len(codes)))
