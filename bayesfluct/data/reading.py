"""`read`: any supported source to `Abundances`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .._errors import InputError, log
from .abundances import Abundances
from .assembly import assemble
from .formats.sources import open_source, open_table
from .layouts.indexes import with_time_index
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
    object: str | None = None,
    time_format: str | None = None,
) -> Abundances:
    """Read abundance time series from a file, or from a table in memory.

    The format and the layout are recognised from the content. Whatever is assumed or set aside is
    kept in the result's `notices`, and logged unless it is routine.

    Parameters
    ----------
    source : path, or a table
        CSV or TSV (compressed too), xlsx, Parquet, BIOM, a QIIME 2 feature table, a Darwin Core
        archive, or an R or MATLAB file. In memory: a pandas, polars or Arrow table, a DataArray, a
        2-D array, an AnnData or a `biom.Table`.
    time : str or sequence of str, optional
        The column of times or dates; or those of a date's parts, such as year and quarter.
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
    replicates : {'pool', 'sum', 'mean', 'first', 'error'}, default 'pool'
        For repeated samples of a community at one time. Pooling adds up both the amounts and the
        effort, so counts stay counts and abundance is that of an average visit.
    min_depth : float, optional
        Set aside samples whose total is below this.
    absent : {'zero', 'missing'}, optional
        What it means when a long table does not list a species in a sample. By default zero,
        unless its community's rows list zeros as a rule.
    orientation : {'samples-in-rows', 'species-in-rows'}, optional
    sheet : str, optional
        The sheet of a workbook.
    na : str or sequence of str, optional
        More marks for a missing value.
    decimal : {'.', ','}, optional
    date_order : {'dmy', 'mdy', 'ymd'}, optional
    encoding : str, optional
        These three settle what a file leaves ambiguous.
    object : str, optional
        The object in an R or MATLAB file.
    time_format : str, optional
        'number' for times that only look like coded dates, or a `strptime` pattern.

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
        object=object,
        time_format=time_format,
    )
    try:
        if isinstance(source, pd.DataFrame) and metadata is None:
            source = with_time_index(source, options)
        table, own = open_source(source, options)
        name = table.source if isinstance(table, Table) else table.samples.source
        if own is not None and metadata is not None:
            raise InputError(f"{name} comes with its events, so drop --metadata.")
        about = own if metadata is None else open_table(metadata, options, "metadata")
        matrix = to_matrix(table, about, options)
        if taxonomy is not None:
            matrix = attach(matrix, open_table(taxonomy, options, "taxonomy"), options)
        data = assemble(matrix, name, options)
    except MemoryError:
        raise InputError(
            "There is not enough memory to read this table. Split it, or store it as BIOM."
        ) from None
    for notice in data.notices:
        if notice not in data.account.values():  # a fit and `inspect` tell those
            log.warning(notice)
    return data


def tell_guesses(data: Abundances) -> None:
    """The routine notices, which wait until there is a result for them to bear on."""
    for notice in data.notices:
        if notice in data.account.values():
            log.info(notice)


def as_abundances(data: Any) -> Abundances:
    """Let functions take a path or a frame wherever no reading option is needed."""
    return data if isinstance(data, Abundances) else read(data)
