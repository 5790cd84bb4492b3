"""Open a file by what it holds, whatever its name. Archives are read in memory."""

import bz2
import gzip
import io
import lzma
import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ..._errors import InputError, listing, printable, quote, unknown
from ..limits import require_within
from ..matrix import Matrix
from ..options import Options
from ..table import Table, fold
from . import biom
from .grid import Grid, find_table
from .text import read_grid

_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91": bz2, b"\xfd7zXZ\x00": lzma}


@contextmanager
def _parsing(source: str, kind: str) -> Iterator[None]:
    """The libraries behind each format raise errors of any type when a file is damaged."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{source} cannot be read as {kind}: it is damaged or cut short "
            f"({printable(error)[:120] or type(error).__name__}). Copy or export it again."
        ) from error


def _bounded(stream: Any, source: str) -> bytes:
    pieces, size = [], 0
    with stream:
        while piece := stream.read(1 << 22):
            size += len(piece)
            require_within("bytes", size, source)
            pieces.append(piece)
    return b"".join(pieces)


def _member(archive: zipfile.ZipFile, source: str) -> str:
    """The table in a QIIME 2 artifact, or the only file in a plain zip."""
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    payload = [name for name in names if name.split("/")[1:-1] == ["data"]]
    tables = [name for name in payload if name.endswith((".biom", ".tsv"))] if payload else names
    if len(tables) != 1:
        raise InputError(
            f"{source} should hold one table, but holds {listing(payload or names) or 'nothing'}. "
            "Give a QIIME 2 feature table, or the one file that you mean."
        )
    return tables[0]


def _sheet(content: bytes, source: str, wanted: str | None) -> Grid:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if wanted is None:
            titles = [t for t, sheet in sheets.items() if next(sheet.values, None) is not None]
            if len(titles) > 1:
                raise InputError(
                    f"{source} has the sheets {listing(titles)}. Pick one with --sheet."
                )
            titles = titles or list(sheets)
        else:
            titles = [title for title in sheets if fold(title) == fold(wanted)]
            if not titles:
                raise InputError(f"{source}: {unknown('sheet', wanted, sheets)}")
        sheet = sheets[titles[0]]
        sheet.reset_dimensions()  # the stated size is often wrong
        rows, width = [], 0
        for row in sheet.values:
            rows.append(row)
            width = max(width, len(row))
            require_within("cells", len(rows) * max(width, 1), source)
    cells = [cell for row in rows for cell in (*row, *[None] * (width - len(row)))]
    return Grid(source, cells, [width] * len(rows), range(1, len(rows) + 1), "row")


def _parquet(content: bytes, source: str) -> Table:
    from pyarrow import BufferReader, parquet

    file = parquet.ParquetFile(BufferReader(content))
    about = file.metadata
    require_within("cells", about.num_rows * about.num_columns, source)
    groups = map(about.row_group, range(about.num_row_groups))
    require_within("bytes", sum(group.total_byte_size for group in groups), source)
    return Table.from_frame(file.read().to_pandas(), source)


def _parse(content: bytes, source: str, options: Options, sheet: str | None) -> Table | Matrix:
    for _ in range(3):  # such as a gzipped BIOM file in a zip
        compressor = next((c for m, c in _COMPRESSORS.items() if content.startswith(m)), None)
        if compressor:
            with _parsing(source, compressor.__name__):
                content = _bounded(compressor.open(io.BytesIO(content)), source)
        elif content.startswith(b"PK\x03\x04"):
            with _parsing(source, "a zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
                require_within("bytes", sum(info.file_size for info in archive.infolist()), source)
                if "xl/workbook.xml" in archive.namelist():
                    return find_table(_sheet(content, source, sheet), options)
                content = _bounded(archive.open(_member(archive, source)), source)
    if sheet is not None:
        raise InputError(f"{source} is not an xlsx workbook, so --sheet does not apply.")
    if content.startswith(b"\x89HDF"):
        with _parsing(source, "BIOM"):
            return biom.read_hdf5(content, source)
    if content[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        with _parsing(source, "BIOM"):
            return biom.read_json(content, source)
    if content.startswith(b"PAR1"):
        with _parsing(source, "Parquet"):
            return _parquet(content, source)
    return find_table(read_grid(content, source, options), options)


def open_source(source: Any, options: Options, sheet: str | None = None) -> Table | Matrix:
    """A path or a DataFrame as a table of cells or, for BIOM, a matrix."""
    if isinstance(source, pd.DataFrame):
        if source.empty:
            raise InputError("The DataFrame is empty. It needs at least two samples.")
        return Table.from_frame(source, "The DataFrame")
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"Cannot read a {kind}. Give a path, a DataFrame or a DataArray.")
    path = Path(source).expanduser()
    name = printable(path.name)
    try:
        content = _bounded(path.open("rb"), name)
    except OSError as error:
        raise InputError(f"Cannot open {quote(path, 200)}: {error.strerror}.") from None
    return _parse(content, name, options, sheet)


def open_table(source: Any, options: Options, role: str) -> Table:
    table = open_source(source, options)
    if not isinstance(table, Table):
        raise InputError(f"--{role} takes a plain table, not a BIOM file.")
    return table
