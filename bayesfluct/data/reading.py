"""`read`: any supported source to `Abundances`, by the steps of `steps.py`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from .._errors import InputError, log
from .abundances import Abundances
from .assembly import assemble
from .formats.sources import open_source, open_table
from .layouts.recognition import recognise
from .observing import observe
from .options import Options
from .sides.events import with_events
from .steps import ROLES
from .table import Table, as_text

_LAYOUT: tuple[str, ...] = (
    *ROLES,
    "total",
    "absolute",
    "exclude",
    "covariate",
    "load",
    "rank",
    "replicates",
)
_LAYOUT += ("date_order", "time_format", "time_unit", "logged")
"""The options that are kept with the data, so that a table of new samples is read alike."""


def read(
    source: Any,
    *,
    time: str | Sequence[str] | None = None,
    species: str | None = None,
    value: str | None = None,
    community: str | Sequence[str] | None = None,
    total: str | None = None,
    absolute: bool = False,
    metadata: Any = None,
    sample_id: str | Sequence[str] | None = None,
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
    covariate: str | Sequence[str] | None = None,
    events: Any = None,
    load: Any = None,
    time_unit: str | None = None,
    logged: str | int | None = None,
    empty_visits: bool | None = None,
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
        The columns of a long table. With `species` and no value column, rows are counted. With
        `value` and no species column, there is one species, and its values are amounts.
    community : str or sequence of str, optional
        The column that tells subjects, sites or areas apart; or several, as treatment and plot.
    total : str, optional
        A column to divide by, instead of each sample's sum.
    absolute : bool
        Model the values as they are, without dividing.
    metadata : path or DataFrame, optional
        A table with a row for each sample. Its columns can be named like the table's own.
    sample_id : str or sequence of str, optional
        The metadata's id column, if the one found is wrong; or several columns that both tables
        have, such as site and date.
    where : mapping or 'COLUMN=VALUE' strings, optional
        Keep only matching rows. Several values for one column, or 'A,B', are alternatives.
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
    covariate : str or sequence of str, optional
        Columns of numbers or categories that describe the samples, for formulas. Those of the
        metadata, and others that cannot be species, need not be named.
    events : path or DataFrame, optional
        `name, start, end`, and optionally the community. Each name becomes a covariate that is 1
        after the start of each of its windows, up to the end.
    load : str, sequence of str, path or DataFrame, optional
        The column of total abundance, such as qPCR, which each share is multiplied by. Several
        columns, or a table of sample ids and measurements, give their geometric mean.
    time_unit : str, optional
        The name of the times' unit, such as 'days', if the table does not give it.
    logged : {'e', 2, 10}, optional
        The abundances are written as logarithms to this base.
    empty_visits : bool, optional
        Whether a row of the metadata that has none in a long table is a visit that found nothing.

    Raises
    ------
    InputError
        If the source cannot be read. The message names the place and the fix.
    """
    return read_with(
        source,
        metadata=metadata,
        taxonomy=taxonomy,
        events=events,
        load=load,
        covariate=covariate,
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
        time_unit=time_unit,
        logged=logged,
        empty_visits=empty_visits,
    )


def _is_table(load: Any) -> bool:
    if isinstance(load, str):
        return os.path.isfile(load) and bool(os.path.splitext(load)[1])
    return load is not None and not isinstance(load, Sequence)


def _orders(table: Table | None) -> dict[str, tuple[str, ...]]:
    """Those of its categorical columns, such as R's factors."""
    kinds = {} if table is None else dict(zip(table.folded, table.cells.dtypes, strict=True))
    return {
        name: tuple(as_text(kind.categories))
        for name, kind in kinds.items()
        if isinstance(kind, pd.CategoricalDtype)
    }


def _read(
    source: Any, metadata: Any, taxonomy: Any, events: Any, loads: Any, options: Options
) -> Abundances:
    cells = open_source(source, options, has_metadata=metadata is not None)
    if options.logged and not isinstance(cells.content, Table):
        raise InputError(f"--logged takes a plain table, and {cells.source} is not one. Drop it.")
    if cells.metadata is not None and metadata is not None:
        raise InputError(f"{cells.source} comes with its events, so drop --metadata.")
    about, lineages, loads = (
        None if given is None else open_table(given, options, role)
        for role, given in (("metadata", metadata), ("taxonomy", taxonomy), ("load", loads))
    )
    about = cells.metadata if about is None else about
    layout = recognise(cells, about, options)
    if layout.one_species and not (options.total or options.load or loads):
        text = "Values are taken as they are, as there is one species; --total divides them."
        options.explain("totals", text, guessed=not options.absolute)
        options = replace(options, absolute=True)
    data = assemble(observe(layout, options), layout, cells.source, lineages, loads, options)
    orders = _orders(about) | _orders(cells.table)
    data = replace(data, covariates=replace(data.covariates, orders=orders))
    return data if events is None else with_events(data, events, options)


def read_with(
    source: Any,
    metadata: Any = None,
    taxonomy: Any = None,
    events: Any = None,
    load: Any = None,
    **settings: Any,
) -> Abundances:
    """`read`, which also takes the private fields of `Options`."""
    load = load[0] if isinstance(load, list) and len(load) == 1 else load
    options = Options.checked(**settings, load=() if _is_table(load) else load)
    if options.absolute and load is not None:
        raise InputError("--load multiplies shares, and --absolute takes none. Give one.")
    try:
        data = _read(source, metadata, taxonomy, events, load if _is_table(load) else None, options)
    except MemoryError:
        raise InputError(
            "There is not enough memory to read this table. Split it, or store it as BIOM."
        ) from None
    stated = {name: value for name in _LAYOUT if (value := getattr(options, name))}
    if len(options.community) == 1:
        stated["community"] = options.community[0]
    notes = options.notes
    guesses = (text for topic, text in notes.account.items() if topic in notes.guesses)
    data = replace(data, notices=(*notes.notices, *guesses), reading=stated, advice=notes.advice)
    for notice in notes.notices:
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
