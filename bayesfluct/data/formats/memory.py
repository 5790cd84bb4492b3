"""Tables that are already in memory. Other libraries' types are known by their attributes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import InputError, listing
from ..limits import require_within
from ..steps import Cells, Roles
from .annotated import annotated, traits_of
from .biom import from_entries
from .faults import parsing
from .indexes import frame_cells


def _long_frame(array: Any, roles: Roles) -> tuple[pd.DataFrame, Roles]:
    """A DataArray as a long table. Its dimensions take the place of columns."""
    dims = [str(dim) for dim in array.dims]
    if not hasattr(array, "dtype"):
        raise InputError("Cannot read a whole Dataset. Pick its variable of abundances.")
    timely = [dim for dim in dims if dim in roles.time] or [
        dim for dim in dims if dim in ("time", "date", "day", "year", "week", "month")
    ]
    rest = [dim for dim in dims if dim not in (*timely[:1], *roles.community, "community")]
    if not timely or len(rest) != 1 or roles.species not in (None, rest[0]):
        raise InputError(
            f"The DataArray has the dimensions {listing(dims)}. It needs one for time, one for "
            "species and optionally one for communities; name them with time=, species= and "
            "community=."
        )
    roles = replace(roles, time=roles.time or (timely[0],), species=rest[0], value="value")
    return array.to_dataframe("value").reset_index(), roles


def _from_arrow(source: Any) -> pd.DataFrame:
    import pyarrow

    if hasattr(source, "collect_schema"):  # polars, whose widest integers Arrow lacks
        schema = source.collect_schema()
        source = source.cast({name: str for name in schema if "Int128" in str(schema[name])[:7]})
    with parsing("The table", "Arrow data"):
        table = pyarrow.table(source)
        require_within("cells", table.num_rows * table.num_columns, "The table")
        return table.to_pandas()


def from_memory(source: Any, roles: Roles, timed_elsewhere: bool) -> Cells:
    if hasattr(source, "obs_names") and hasattr(source, "X"):
        if source.X is None:
            raise InputError("The AnnData has no X. Put the layer of abundances there.")
        values = source.X if sparse.issparse(source.X) else source.to_df().to_numpy()
        ids, traits = (source.var_names, source.obs_names), traits_of(source.var)
        return Cells(annotated("AnnData", "The AnnData", values, *ids, source.obs, traits), roles)
    if hasattr(source, "matrix_data") and hasattr(source, "ids"):
        species, samples = source.ids("observation"), source.ids("sample")
        lineages, notes = source.metadata(axis="observation"), source.metadata(axis="sample")
        values = source.matrix_data
        return Cells(
            from_entries("The BIOM table", values, species, samples, lineages, notes), roles
        )
    if hasattr(source, "dims") and hasattr(source, "coords"):
        source, roles = _long_frame(source, roles)
    elif isinstance(source, np.ndarray) and source.ndim == 2:
        source = pd.DataFrame(source)
    elif not isinstance(source, pd.DataFrame | pd.Series):
        source = (
            source.collect()
            if hasattr(source, "collect_schema") and hasattr(source, "collect")
            else source
        )
        source = _from_arrow(source) if hasattr(source, "__arrow_c_stream__") else source
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give a path, a pandas, polars or Arrow table, "
            "a DataArray, an AnnData or a biom.Table."
        )
    if source.empty:
        raise InputError("The DataFrame is empty. It needs at least two samples.")
    return frame_cells(source, "The DataFrame", roles, timed_elsewhere)
