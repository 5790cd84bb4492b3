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
from typing import Any, NamedTuple

from ..._errors import InputError, listing, printable, quote, unknown
from ..limits import require_within
from ..matrix import Matrix
from ..options import Options
from ..table import Table, fold
from . import biom, r
from .darwin import darwin_tables
from .grid import Grid, find_table
from .matlab import matlab_objects
from .memory import from_memory
from .objects import choose
from .text import read_grid

_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ\x00": lzma}
_COMPRESSORS |= {f"BZh{level}1AY".encode(): bz2 for level in range(1, 10)}


class Opened(NamedTuple):
    content: Table | Matrix
    metadata: Table | None = None
    """That which the file itself holds."""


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


def _files(archive: zipfile.ZipFile) -> list[str]:
    return [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]


def _member(archive: zipfile.ZipFile, source: str) -> str:
    """The table in a QIIME 2 artifact, or the only file in a plain zip."""
    names = _files(archive)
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
        rows: list[tuple[Any, ...]] = []
        places, width = [], 0
        for place, row in enumerate(sheet.values, 1):
            end = max((j + 1 for j, cell in enumerate(row) if cell not in (None, "")), default=0)
            if end or (rows and rows[-1]):  # one empty row stands for any number
                rows.append(row[:end])
                places.append(place)
                width = max(width, end)
            require_within("cells", max(len(rows) * width, place), source)
    cells = [cell for row in rows for cell in (*row, *[None] * (width - len(row)))]
    return Grid(source, cells, [width] * len(rows), places, "row")


def _parquet(content: bytes, source: str) -> Table:
    from pyarrow import BufferReader, parquet

    file = parquet.ParquetFile(BufferReader(content))
    about = file.metadata
    require_within("cells", about.num_rows * about.num_columns, source)
    groups = map(about.row_group, range(about.num_row_groups))
    require_within("bytes", sum(group.total_byte_size for group in groups), source)
    return Table.from_frame(file.read().to_pandas(), source)


def _darwin(archive: zipfile.ZipFile, source: str, options: Options) -> Opened | None:
    def read(name: str) -> bytes:
        return _bounded(archive.open(name), source)

    def parse(name: str) -> Table:
        return find_table(read_grid(read(name), f"{printable(name)} in {source}", options), options)

    tables = darwin_tables(_files(archive), read, parse, source)
    return Opened(*tables) if tables else None


def _parse(content: bytes, source: str, options: Options, main: bool) -> Opened:
    """The options that choose a part of a file apply only to the `main` one."""
    sheet, part = (options.sheet, options.object) if main else (None, None)
    for _ in range(3):  # such as a gzipped BIOM file in a zip
        compressor = next((c for m, c in _COMPRESSORS.items() if content.startswith(m)), None)
        if compressor:
            with _parsing(source, compressor.__name__):
                content = _bounded(compressor.open(io.BytesIO(content)), source)
        elif content.startswith(b"PK\x03\x04"):
            with _parsing(source, "a zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
                require_within("bytes", sum(info.file_size for info in archive.infolist()), source)
                if "xl/workbook.xml" in archive.namelist():
                    return Opened(find_table(_sheet(content, source, sheet or part), options))
                if found := _darwin(archive, source, options):
                    return found
                content = _bounded(archive.open(_member(archive, source)), source)
    if (from_r := bool(r.MAGIC.match(content))) or (
        content.startswith(b"MATLAB ") and b"\0" in content[:600]
    ):
        with _parsing(source, "an R file" if from_r else "a MATLAB file"):
            objects = (r.r_objects if from_r else matlab_objects)(content, source)
            return Opened(choose(objects, source, part or sheet, options if main else Options()))
    if sheet is not None:
        raise InputError(f"{source} is not an xlsx workbook, so --sheet does not apply.")
    if part is not None:
        raise InputError(f"{source} is not an R or MATLAB file, so --object does not apply.")
    if content.startswith(b"\x89HDF"):
        with _parsing(source, "BIOM"):
            return Opened(biom.read_hdf5(content, source))
    if content[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        with _parsing(source, "BIOM"):
            return Opened(biom.read_json(content, source))
    if content.startswith(b"PAR1"):
        with _parsing(source, "Parquet"):
            return Opened(_parquet(content, source))
    return Opened(find_table(read_grid(content, source, options), options, metadata=not main))


def open_source(source: Any, options: Options, main: bool = True) -> Opened:
    """A path or an object, as a table of cells or as a matrix that knows its ids."""
    if not isinstance(source, str | os.PathLike):
        return Opened(from_memory(source, options))
    path = Path(source).expanduser()
    name = printable(path.name)
    try:
        content = _bounded(path.open("rb"), name)
    except OSError as error:
        raise InputError(f"Cannot open {quote(path, 200)}: {error.strerror}.") from None
    return _parse(content, name, options, main)


def open_table(source: Any, options: Options, role: str) -> Table:
    table = open_source(source, options, main=False).content
    if not isinstance(table, Table):
        raise InputError(f"--{role} takes a plain table, not a {table.layout}.")
    return table
