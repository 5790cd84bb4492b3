"""Darwin Core archives: occurrences, and perhaps the events that they belong to, in a zip."""

import csv
import io
import posixpath
from collections.abc import Callable, Sequence
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from ..._errors import InputError, printable
from ..limits import require_within
from ..table import Table

Reader = Callable[[str], bytes]
_KINDS = ("occurrence", "event")


def _described(entry: ElementTree.Element, folder: str, read: Reader, source: str) -> Table:
    """A file's columns are what meta.xml says, whatever its own header is."""
    name = (entry.findtext("{*}files/{*}location") or "").strip()
    content = read(posixpath.join(folder, name))
    delimiter = entry.get("fieldsTerminatedBy", ",").replace("\\t", "\t")
    require_within("cells", content.count(delimiter.encode()) + content.count(b"\n"), source)
    mark, skipped = entry.get("fieldsEnclosedBy", '"'), int(entry.get("ignoreHeaderLines", 0))
    text = io.StringIO(content.decode(entry.get("encoding", "utf-8")).lstrip("\ufeff"), newline="")
    reader = csv.reader(text, delimiter=delimiter, quotechar=mark or None)
    lines = [(reader.line_num, row) for k, row in enumerate(reader) if k >= skipped and any(row)]
    if not lines:
        raise InputError(f"{source}: {printable(name)} has no rows of data.")
    places, rows = zip(*lines, strict=True)
    require_within("cells", len(rows) * max(*map(len, rows), len(entry)), source)
    cells, columns = pd.DataFrame(list(rows), dtype=object).fillna(""), {}
    for field in entry:
        tag, term = field.tag.rpartition("}")[2], field.get("term", "").rpartition("/")[2]
        if tag in ("id", "coreid", "field"):
            own = (
                cells[int(field.attrib["index"])]
                if "index" in field.attrib
                else pd.Series("", cells.index, object)
            )
            columns[term or "id"] = own.where(own != "", field.get("default", ""))
    frame = pd.DataFrame(dict(enumerate(columns.values())), dtype=object)
    return Table(f"{printable(name)} in {source}", list(columns), frame, np.array(places))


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
    tables, folder = {}, posixpath.dirname(by_name["meta.xml"])
    for entry in ElementTree.fromstring(meta):
        if (kind := entry.get("rowType", "").rpartition("/")[2].casefold()) in _KINDS:
            tables[kind] = _described(entry, folder, read, source)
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
