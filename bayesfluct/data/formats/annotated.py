"""A matrix that comes with its ids and annotations, as from BIOM, phyloseq or AnnData."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, quote
from ..limits import require_within
from ..matrix import Matrix
from ..table import Table, as_text


def traits_of(frame: pd.DataFrame) -> dict[str, Array]:
    return {str(name): as_text(column.to_numpy(dtype=object)) for name, column in frame.items()}


def annotated(
    layout: str,
    source: str,
    values: Any,
    species: Iterable[object],
    samples: Iterable[object],
    about: pd.DataFrame,
    traits: dict[str, Array],
) -> Matrix:
    """`values` has samples in rows, as has `about`, unless it has no columns."""
    require_within("cells", values.nnz if sparse.issparse(values) else np.size(values), source)
    names, ids, cells = (
        as_text(list(species)),
        as_text(list(samples)),
        sparse.coo_array(values, dtype=float),
    )
    if cells.shape != (len(ids), len(names)):
        raise ValueError("its shape does not match its ids")
    cells.data = np.where(np.isnan(cells.data), np.nan, cells.data)  # R's NA would signal
    if len(wrong := np.flatnonzero((cells.data < 0) | np.isinf(cells.data))):
        k = wrong[0]
        raise InputError(
            f"{source}, species {quote(names[cells.col[k]])}, sample {quote(ids[cells.row[k]])}: "
            f"{cells.data[k]:g} is negative or infinite, which an abundance cannot be. Give "
            "untransformed values."
        )
    table = Table(source, ["sample"], pd.DataFrame({0: ids}, dtype=object), ids, "sample")
    if len(about.columns):
        table = table.beside(Table.from_frame(about.reset_index(drop=True), source))
    return Matrix(layout, cells.tocsr(), names, table, traits)
