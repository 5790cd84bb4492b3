"""Bytes of delimited text to a grid of cells: encoding, line endings and delimiter."""

import codecs
import csv
import io
import re
import sys
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ..._errors import InputError, quote
from ..cells.numbers import NUMBER_LIKE
from ..limits import require_within
from ..options import Options
from .grid import Grid

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", ",", "|", " ")
_DELIMITED = re.compile(r"[\t;|]|(?<!\d),|,(?!\d)|\A\s*[-\d.]+,")
_HEAD = 4_000_000


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _lines(content: bytes, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding)


def _refuse_mixed(content: bytes, source: str) -> None:
    """Reading UTF-8 as a code page, for the sake of a few stray bytes, would garble every name."""
    text = content.decode("utf-8", "surrogateescape")
    stray = [match.start() for match in re.finditer("[\udc80-\udcff]", text[:_HEAD])]
    if stray and len(re.findall("[\x80-\ud7ff]", text[:_HEAD])) > len(stray):
        line = text.count("\n", 0, stray[0]) + 1
        raise InputError(
            f"{source}, line {line} has a byte that is not UTF-8, though the rest is. Retype "
            "that line, or give --encoding."
        )


def _encoding(content: bytes, source: str, options: Options) -> str:
    stated = _marked_encoding(content) or options.encoding
    for encoding in [stated] if stated else ["utf-8", options.like.encoding or "cp1252", "latin-1"]:
        try:
            lines = _lines(content, encoding)
            while piece := lines.read(1 << 22):
                if "\0" in piece:
                    raise InputError(
                        f"{source} is not a table that bayesfluct reads: it holds NUL bytes. "
                        "Save it as CSV, TSV, xlsx, Parquet, BIOM, or an R or MATLAB file."
                    )
        except LookupError:
            raise InputError(f"--encoding {quote(encoding)} is not a known encoding.") from None
        except UnicodeError:
            if encoding == "utf-8":
                _refuse_mixed(content, source)
            continue
        if not stated and encoding not in ("utf-8", options.like.encoding):
            options.notice(
                f"{source} is not UTF-8, so it was read as Western European text ({encoding}). "
                "If names look wrong, give --encoding, such as cp1251 or shift_jis."
            )
        return encoding
    raise InputError(f"{source} is not valid {stated} text. Save it again, or give --encoding.")


@contextmanager
def long_fields() -> Iterator[None]:
    """A cell may hold a long text, such as the outline of a site. The file's size is the limit."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def has_plain_tabs(lines: Iterable[str]) -> bool:
    """Whether every line has as many tabs, so that no quotation marks hold a tab or a line's end.

    GBIF and many others write such files, in which a quotation mark may be part of a cell.
    """
    counts = {line.count("\t") for line in lines if line.strip()}
    return len(counts) == 1 and counts != {0}


def split_plainly(line: str) -> list[str]:
    """At every tab. Only a cell that is quoted as a whole loses its quotation marks."""
    cells = line.rstrip("\r\n").split("\t")
    if '"' not in line:
        return cells
    quoted = (re.fullmatch(r' *"((?:[^"]|"")*)" *', cell) for cell in cells)
    return [m[1].replace('""', '"') if m else x for m, x in zip(quoted, cells, strict=True)]


def _rows(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    tidy = (line.strip(" \n") + "\n" for line in lines) if delimiter == " " else lines
    padded = (re.sub(r'" +(?=[,;\t|]|$)', '"', line) if '" ' in line else line for line in tidy)
    return csv.reader(padded, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(head: list[str]) -> str:
    """The delimiter that gives rows of the most even width, with the most numbers in them."""

    def merit(delimiter: str) -> float:
        try:
            rows = [row for row in _rows(head, delimiter, strict=False) if any(row)]
        except csv.Error:
            return 0.0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return 0.0
        cells = [cell.strip() for row in rows for cell in row[:40]]
        numbers = sum(bool(NUMBER_LIKE.fullmatch(cell)) for cell in cells) / len(cells)
        return (max(widths.values()) / len(rows) + numbers) * (0.6 if delimiter == " " else 1)

    # Tabs are rarely anything but delimiters, whereas a comma may be a decimal mark.
    lines = [line.strip() for line in head if line.strip() and not line.startswith("# ")]
    if sum(bool(re.search(r"[^,;\t]\t+[^\t]", line)) for line in lines) > 0.75 * len(lines):
        return "\t"
    # So are semicolons that every line has, where each comma lies between digits.
    even = len({line.count(";") for line in lines}) == 1 and ";" in "".join(lines[:1])
    if even and not re.search(r"(?<!\d),|,(?!\d)", "\n".join(lines)):
        return ";"
    return max(_DELIMITERS, key=merit)


@long_fields()
def read_grid(content: bytes, source: str, options: Options) -> Grid:
    marks = max(content.count(mark.encode()) for mark in _DELIMITERS)
    require_within("cells", marks + max(content.count(b"\n"), content.count(b"\r")), source)
    encoding = _encoding(content, source, options)
    head = list(islice(io.StringIO(_lines(content, encoding).read(_HEAD)), 80))
    # In a lone list, a space is part of a cell, and so is a decimal comma.
    lone = options.lists and not _DELIMITED.search("".join(x for x in head if x[:1] != "#"))
    delimiter = "\t" if lone else _delimiter(head)
    plain = delimiter == "\t" and b'"' in content and has_plain_tabs(_lines(content, encoding))
    text = _lines(content, encoding)
    reader = map(split_plainly, text) if plain else _rows(text, delimiter, strict=True)
    cells: list[object] = []
    lengths, lines = array("q"), array("q")
    try:
        for row in reader:
            cells.extend(map(sys.intern, row))
            lengths.append(len(row))
            lines.append(len(lengths) if plain else reader.line_num)  # type: ignore[union-attr]
    except csv.Error as error:
        raise InputError(
            f"{source}, line {lines[-1] + 1 if lines else 1}: cannot be split into cells "
            f"({error}). Look for a quotation mark that is not closed."
        ) from None
    return Grid(source, cells, lengths, lines, "line", delimiter)
