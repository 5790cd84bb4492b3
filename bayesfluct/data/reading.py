"""`read`: any supported source to `Abundances`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, listing, log
from .abundances import Abundances
from .assembly import assemble
from .formats.sources import open_source, open_table
from .layouts.recognition import to_matrix
from .layouts.taxonomy import attach
from .options import Options
from .table import Table


def read(
    source: Any,
    *,
    time: str | Sequence[str] | None = None,
    species: str | None = None,
    value: str | None = None,
    community: str | None = None,
    total: str | None = None,
    absolute: bool = False,
    metadata: Any = None,
    sample_id: str | None = None,
    where: Mapping[str, Any] | Sequence[str] | str | None = None,
    exclude: str | Sequence[str] | None = None,
    taxonomy: Any = None,
    rank: str | None = None,
    replicates: str | None = None,
    min_depth: float | None = None,
    absent: str | None = None,
    orientation: str | None = None,
    sheet: str | None = None,
    na: str | Sequence[str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Abundances:
    """Read abundance time series from a file, a DataFrame or a DataArray.

    The format and the layout are recognised from the content. Whatever is assumed or set aside is
    logged, and kept in the result's `notices`.

    Parameters
    ----------
    source : path, DataFrame, DataArray or 2-D array
        CSV or TSV (compressed too), xlsx, Parquet, BIOM or a QIIME 2 feature table.
    time : str or sequence of str, optional
        The column of times or dates; or the year, month and (optionally) day columns.
    species, value : str, optional
        The columns of a long table. With `species` and no value column, rows are counted.
    community : str, optional
        The column that tells subjects, sites or areas apart.
    total : str, optional
        A column to divide by, instead of each sample's sum.
    absolute : bool
        Model the values as they are, without dividing.
    metadata : path or DataFrame, optional
        A table with a row for each sample. Its columns can be named like the table's own.
    sample_id : str, optional
        The metadata's id column, if the one found is wrong.
    where : mapping or 'COLUMN=VALUE' strings, optional
        Keep only matching rows. Several values for one column are alternatives.
    exclude : str or sequence of str, optional
        Columns or rows that are not species. They do not count towards totals.
    taxonomy : path or DataFrame, optional
        Lineages by species id, if the table has none.
    rank : str, optional
        Sum species to this rank, such as 'genus'.
    replicates : {'sum', 'mean', 'first', 'error'}, optional
        For repeated samples of a community at one time. By default counts are summed and other
        values averaged.
    min_depth : float, optional
        Set aside samples whose total is below this.
    absent : {'zero', 'missing'}, optional
        What it means when a long table does not list a species in a sample. By default zero,
        unless the table lists zeros elsewhere.
    orientation : {'samples-in-rows', 'species-in-rows'}, optional
    sheet : str, optional
        The sheet of a workbook.
    na : str or sequence of str, optional
        More marks for a missing value.
    decimal : {'.', ','}, optional
    date_order : {'dmy', 'mdy', 'ymd'}, optional
    encoding : str, optional
        These three settle what a file leaves ambiguous.

    Raises
    ------
    InputError
        If the source cannot be read. The message names the place and the fix.
    """
    options = Options(
        time=time,
        species=species,
        value=value,
        community=community,
        total=total,
        absolute=absolute,
        sample_id=sample_id,
        where=where,
        exclude=exclude,
        rank=rank,
        replicates=replicates,
        min_depth=min_depth,
        absent=absent,
        orientation=orientation,
        sheet=sheet,
        na=na,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
    )
    try:
        if hasattr(source, "dims") and hasattr(source, "coords"):
            source = _long_frame(source, options)
        elif isinstance(source, np.ndarray) and source.ndim == 2:
            source = pd.DataFrame(source)
        elif isinstance(source, pd.DataFrame) and _index_is_time(source, options):
            source = source.rename_axis((*options.time, "time")[0])
        table = open_source(source, options, options.sheet)
        name = table.source if isinstance(table, Table) else table.samples.source
        about = None if metadata is None else open_table(metadata, options, "metadata")
        matrix = to_matrix(table, about, options)
        if taxonomy is not None:
            matrix = attach(matrix, open_table(taxonomy, options, "taxonomy"), options)
        data = assemble(matrix, name, options)
    except MemoryError:
        raise InputError(
            "There is not enough memory to read this table. Split it, or store it as BIOM."
        ) from None
    for notice in data.notices:
        log.warning(notice)
    return data


def _index_is_time(frame: pd.DataFrame, options: Options) -> bool:
    """An unnamed index of dates is the time, unless a column is named as such."""
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    return dated and frame.index.name is None and not options.time and "time" not in frame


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


def as_abundances(data: Any) -> Abundances:
    """Let functions take a path or a frame wherever no reading option is needed."""
    return data if isinstance(data, Abundances) else read(data)
