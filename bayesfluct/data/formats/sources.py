"""Open a file by what it holds, whatever its name. Archives are read in memory."""

import bz2
import gzip
import io
import lzma
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ..._errors import InputError, listing, printable, quote, unknown
from ..limits import require_within
from ..options import Options
from ..steps import Cells, Roles
from ..table import Table, fold
from . import biom
from .darwin import darwin_tables
from .faults import Damaged, parsing
from .grid import Grid, find_table
from .indexes import frame_cells
from .matlab import matlab_objects
from .memory import from_memory
from .objects import choose
from .r import r_objects
from .r_stream import MAGIC as R_MAGIC
from .r_values import with_zones
from .text import read_grid

_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ\x00": lzma}
_COMPRESSORS |= {f"BZh{level}1AY".encode(): bz2 for level in range(1, 10)}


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


def _wide_integers(cells: list[bytes | None], name: str) -> list[str | None]:
    """As text. The file does not state the order of their bytes, but only one gives small ones."""
    for order in ("little", "big"):
        numbers = [x and int.from_bytes(x, order, signed=True) for x in cells]  # type: ignore[arg-type]
        if all(abs(x) < 2**64 for x in numbers if isinstance(x, int)):
            return [None if x is None else str(x) for x in numbers]
    raise ValueError(f"its column {quote(name)} holds integers of over 64 bits")


def _parquet(content: bytes, source: str) -> Any:
    from pyarrow import BufferReader, parquet

    if not content.endswith(b"PAR1"):
        raise Damaged("its footer is missing")
    try:
        file, plain = parquet.ParquetFile(BufferReader(content)), False
    except NotImplementedError:  # polars' Int128, which only the stored Arrow schema mentions
        head, _, tail = content.rpartition(b"ARROW:schema")
        file, plain = parquet.ParquetFile(BufferReader(head + b"other:schema" + tail)), True
    about = file.metadata
    require_within("cells", about.num_rows * about.num_columns, source)
    groups = map(about.row_group, range(about.num_row_groups))
    require_within("bytes", sum(group.total_byte_size for group in groups), source)
    table = file.read()
    frame = table.to_pandas()
    for name in (x.name for x in table.schema if plain and str(x.type) == "fixed_size_binary[16]"):
        frame[name] = _wide_integers(table[name].to_pylist(), name)
    return frame


def _darwin(
    archive: zipfile.ZipFile, source: str, options: Options
) -> tuple[Table, Table | None] | None:
    def read(name: str) -> bytes:
        return _bounded(archive.open(name), source)

    def parse(name: str) -> Table:
        return find_table(read_grid(read(name), f"{printable(name)} in {source}", options), options)

    return darwin_tables(_files(archive), read, parse, source)


def _cells(content: bytes, source: str, options: Options, main: bool, has_metadata: bool) -> Cells:
    """The options that choose a part of a file, or name its columns, apply to the `main` one."""
    sheet, part = (options.sheet, options.object) if main else (None, None)
    roles, timed_elsewhere = Roles.stated_in(options) if main else Roles(), has_metadata or not main
    for _ in range(3):  # such as a gzipped BIOM file in a zip
        compressor = next((c for m, c in _COMPRESSORS.items() if content.startswith(m)), None)
        if compressor:
            with parsing(source, compressor.__name__):
                content = _bounded(compressor.open(io.BytesIO(content)), source)
        elif content.startswith(b"PK\x03\x04"):
            with parsing(source, "a zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
                require_within("bytes", sum(info.file_size for info in archive.infolist()), source)
                if "xl/workbook.xml" in archive.namelist():
                    return Cells(find_table(_sheet(content, source, sheet or part), options), roles)
                if tables := _darwin(archive, source, options):
                    return Cells(tables[0], roles, tables[1])
                content = _bounded(archive.open(_member(archive, source)), source)
    if (from_r := bool(R_MAGIC.match(content))) or (
        content.startswith(b"MATLAB ") and b"\0" in content[:600]
    ):
        with parsing(source, "an R file" if from_r else "a MATLAB file"):
            objects = (r_objects if from_r else matlab_objects)(content, source)
            own = options if main else Options(notes=options.notes)
            cells = choose(objects, part or sheet, roles, timed_elsewhere, own)
            return cells.with_table(with_zones(cells.table, options))
    if sheet is not None:
        raise InputError(f"{source} is not an xlsx workbook, so --sheet does not apply.")
    if part is not None:
        raise InputError(f"{source} is not an R or MATLAB file, so --object does not apply.")
    if content.startswith(b"\x89HDF"):
        with parsing(source, "BIOM"):
            return Cells(biom.read_hdf5(content, source), roles)
    if content[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        with parsing(source, "BIOM"):
            return Cells(biom.read_json(content, source), roles)
    if content.startswith(b"PAR1"):
        with parsing(source, "Parquet"):
            return frame_cells(_parquet(content, source), source, roles, timed_elsewhere, True)
    return Cells(find_table(read_grid(content, source, options), options, metadata=not main), roles)


def _bytes(source: str | os.PathLike[str]) -> tuple[bytes, str]:
    """With the name that messages use."""
    path = Path(source).expanduser()
    try:
        return _bounded(path.open("rb"), printable(path.name)), printable(path.name)
    except OSError as error:
        raise InputError(f"Cannot open {quote(path, 200)}: {error.strerror}.") from None


def open_source(source: Any, options: Options, has_metadata: bool) -> Cells:
    """The abundances, from a path or an object."""
    if isinstance(source, str | os.PathLike):
        return _cells(*_bytes(source), options, True, has_metadata)
    return from_memory(source, Roles.stated_in(options), has_metadata)


def open_table(source: Any, options: Options, role: str) -> Table:
    """A plain table that the option `role` names."""
    if isinstance(source, str | os.PathLike):
        table = _cells(*_bytes(source), options, False, False).content
    else:
        table = from_memory(source, Roles(), timed_elsewhere=True).content
    if not isinstance(table, Table):
        raise InputError(f"--{role} takes a plain table, not a {table.layout}.")
    return table


def r_file(path: Path) -> dict[str, Any]:
    """Every table and vector of a compressed R file, by name."""
    content, name = _bytes(path)
    compressor = next(c for m, c in _COMPRESSORS.items() if content.startswith(m))
    return r_objects(compressor.decompress(content), name).found
