"""Darwin Core archives: occurrences, and perhaps the events that they belong to, in a zip."""

import csv
import io
import posixpath
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from ..._errors import InputError, listing, printable, quote
from ..limits import require_within
from ..table import Table
from .text import has_plain_tabs, long_fields, split_plainly

Reader = Callable[[str], bytes]
_KINDS = ("occurrence", "event")


def _setting(entry: ElementTree.Element, name: str, default: str) -> str:
    return entry.get(name, default).replace("\\t", "\t").replace("\\n", "\n").replace("\\r", "\r")


def _rows(content: bytes, entry: ElementTree.Element, file: str) -> Iterator[tuple[int, list[str]]]:
    """Each with its line. Quotation marks enclose a cell only where meta.xml lets them."""
    delimiter, encoding = _setting(entry, "fieldsTerminatedBy", ","), entry.get("encoding", "utf-8")
    require_within("cells", content.count(delimiter.encode()) + content.count(b"\n"), file)
    try:
        text = content.decode(encoding).lstrip("\ufeff")
    except (ValueError, LookupError):
        raise InputError(
            f"{file} is not in {quote(encoding)}, as meta.xml says. Correct that."
        ) from None
    lines = text.split("\n" if "\n" in text else "\r")
    mark = entry.get("fieldsEnclosedBy")
    if mark == "":
        yield from enumerate((line.rstrip("\r").split(delimiter) for line in lines), 1)
    elif mark is None and delimiter == "\t" and has_plain_tabs(lines):
        yield from enumerate(map(split_plainly, lines), 1)
    else:
        stream = io.StringIO(text, newline="")
        reader, line = (
            csv.reader(stream, delimiter=delimiter, quotechar=mark or '"', strict=True),
            0,
        )
        try:
            with long_fields():
                for row in reader:
                    yield (line := reader.line_num), row
        except csv.Error as error:
            raise InputError(
                f"{file}, line {line + 1}: cannot be split into cells ({error}). If cells are not "
                'quoted, meta.xml should say fieldsEnclosedBy="".'
            ) from None


def _described(entry: ElementTree.Element, files: list[str], read: Reader, source: str) -> Table:
    """The columns of a table's `files` are what meta.xml says, whatever their own headers are."""
    skipped, places, rows = int(entry.get("ignoreHeaderLines") or 0), [], []
    for file in files:
        found = _rows(read(file), entry, f"{printable(file)} in {source}")
        for line, row in (pair for k, pair in enumerate(found) if k >= skipped and any(pair[1])):
            places.append(line if len(files) == 1 else f"{line} of {posixpath.basename(file)}")
            rows.append(row)
    name = f"{printable(posixpath.basename(files[0]))} in {source}" if len(files) == 1 else source
    if not rows:
        raise InputError(f"{name} has no rows of data.")
    require_within("cells", len(rows) * max(*map(len, rows), len(entry)), source)
    cells, columns = pd.DataFrame(rows, dtype=object).fillna(""), {}
    for field in entry:
        tag, term = field.tag.rpartition("}")[2], field.get("term", "").rpartition("/")[2]
        if tag in ("id", "coreid", "field"):
            own = cells.get(int(field.get("index") or -1), pd.Series("", cells.index, object))
            columns[term or "id"] = own.where(own != "", field.get("default", ""))
    frame = pd.DataFrame(dict(enumerate(columns.values())), dtype=object)
    return Table(name, list(columns), frame, np.array(places, object if len(files) > 1 else int))


def _files(entry: ElementTree.Element, folder: str, names: Sequence[str], source: str) -> list[str]:
    """The archive's own names for an entry's locations."""
    known, files = {posixpath.normpath(name).casefold(): name for name in names}, []
    for location in entry.iterfind("{*}files/{*}location"):
        text = (location.text or "").strip()
        path = posixpath.normpath(posixpath.join(folder, text.replace("\\", "/"))).casefold()
        if not (file := known.get(path) or known.get(unquote(path))):
            raise InputError(
                f"{source} lacks {quote(text)}, which meta.xml names. It holds {listing(names)}."
            )
        files.append(file)
    if not files:
        raise InputError(
            f"{source}: its meta.xml names no file for a table. Give the table itself."
        )
    return files


def darwin_tables(
    names: Sequence[str], read: Reader, parse: Callable[[str], Table], source: str
) -> tuple[Table, Table | None] | None:
    """The occurrences and any events; None if the archive is of another kind."""
    by_name = {posixpath.basename(name).casefold(): name for name in names}
    if "meta.xml" not in by_name:
        stems = {posixpath.splitext(short)[0]: name for short, name in by_name.items()}
        if len(names) == 1 or "occurrence" not in stems:
            return None
        return parse(stems["occurrence"]), parse(stems["event"]) if "event" in stems else None
    meta = read(by_name["meta.xml"])
    if b"<!ENTITY" in meta.replace(b"\0", b""):
        raise ValueError("its meta.xml declares entities")

    def rank(entry: ElementTree.Element) -> tuple[bool, bool]:
        """GBIF adds the rows as they were sent, verbatim, beside those that it has checked."""
        location = entry.findtext("{*}files/{*}location") or ""
        return not entry.tag.endswith("core"), "verbatim" in location

    tables, folder = {}, posixpath.dirname(by_name["meta.xml"])
    for entry in sorted(ElementTree.fromstring(meta), key=rank):
        kind = entry.get("rowType", "").rpartition("/")[2].casefold()
        if kind in _KINDS and kind not in tables:
            tables[kind] = _described(entry, _files(entry, folder, names, source), read, source)
    if "occurrence" not in tables:
        raise InputError(
            f"{source} is a Darwin Core archive with no occurrences. Give one that has."
        )
    if "event" not in tables:
        return tables["occurrence"], None
    # The archive's own ids join the two, and events name their parents by eventID.
    occurrences, events = (tables[kind] for kind in _KINDS)
    occurrences = occurrences.without(occurrences.named("event id"))
    if not events.named("event id"):
        events = replace(events, names=["eventID" if x == "id" else x for x in events.names])
    return replace(
        occurrences, names=["eventID" if x == "id" else x for x in occurrences.names]
    ), events
