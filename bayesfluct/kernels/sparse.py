"""A sparse matrix for compiled code."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .dual import jitable


class Rows(NamedTuple):
    """Row i has the `values` and `columns` in ``offsets[i]:offsets[i + 1]``."""

    values: Array
    columns: Array
    offsets: Array

    @classmethod
    def of(cls, matrix: Any) -> "Rows":
        own = matrix.tocsr()
        return cls(
            own.data.astype(float), own.indices.astype(np.int64), own.indptr.astype(np.int64)
        )


@jitable
def product(matrix: Rows, vector: Array) -> Array:
    out = np.empty(len(matrix.offsets) - 1)
    for i in range(len(out)):
        total = 0.0
        for k in range(matrix.offsets[i], matrix.offsets[i + 1]):
            total += matrix.values[k] * vector[matrix.columns[k]]
        out[i] = total
    return out
