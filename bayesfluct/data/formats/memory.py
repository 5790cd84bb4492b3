"""Tables that are already in memory. Other libraries' types are known by their attributes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import InputError, listing
from ..limits import require_within
from ..matrix import Matrix
from ..options import Options
from ..table import Table
from .annotated import annotated, traits_of
from .biom import from_entries


def _long_frame(array: Any, options: Options) -> pd.DataFrame:
    """A DataArray as a long table. Its dimensions take the place of columns."""
    dims = [str(dim) for dim in array.dims]
    if not hasattr(array, "dtype"):
        raise InputError("Cannot read a whole Dataset. Pick its variable of abundances.")
    timely = [dim for dim in dims if dim in options.time] or [
        dim for dim in dims if dim in ("time", "date", "day", "year", "week", "month")
    ]
    rest = [dim for dim in dims if dim not in (*timely[:1], options.community, "community")]
    if options.species is None and len(rest) == 1:
        options.species = rest[0]
    if not timely or rest != [options.species]:
        raise InputError(
            f"The DataArray has the dimensions {listing(dims)}. It needs one for time, one for "
            "species and optionally one for communities; name them with time=, species= and "
            "community=."
        )
    options.time, options.value = options.time or (timely[0],), "value"
    return array.to_dataframe("value").reset_index()


def _from_arrow(source: Any) -> pd.DataFrame:
    import pyarrow

    table = pyarrow.table(source)
    require_within("cells", table.num_rows * table.num_columns, "The table")
    return table.to_pandas()


def from_memory(source: Any, options: Options) -> Table | Matrix:
    if hasattr(source, "obs_names") and hasattr(source, "X"):
        if source.X is None:
            raise InputError("The AnnData has no X. Put the layer of abundances there.")
        values = source.X if sparse.issparse(source.X) else source.to_df().to_numpy()
        ids, traits = (source.var_names, source.obs_names), traits_of(source.var)
        return annotated("AnnData", "The AnnData", values, *ids, source.obs, traits)
    if hasattr(source, "matrix_data") and hasattr(source, "ids"):
        species, samples = source.ids("observation"), source.ids("sample")
        lineages, notes = source.metadata(axis="observation"), source.metadata(axis="sample")
        return from_entries("The BIOM table", source.matrix_data, species, samples, lineages, notes)
    if hasattr(source, "dims") and hasattr(source, "coords"):
        source = _long_frame(source, options)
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
    return Table.from_frame(source, "The DataFrame")
