"""The user's list of links that are forbidden or required."""

from typing import Any

import pandas as pd

from .._errors import InputError, quote
from .formats.sources import open_table
from .options import Options
from .table import fold

COLUMNS = ("source", "target", "link")
RULES = ("forbidden", "free", "required")
EVERY = "*"
_SPELLINGS = dict(zip(("forbid", "allow", "require"), RULES, strict=True)) | {x: x for x in RULES}


def read_links(source: Any) -> tuple[tuple[str, str, str], ...]:
    """Rows of (source, target, rule), from a file, a frame or such rows."""
    if isinstance(source, list | tuple):
        if not source:
            return ()
        if not all(isinstance(row, list | tuple) and len(row) == len(COLUMNS) for row in source):
            raise InputError(
                "links takes a table, or rows such as [('wolf', 'moose', 'required')]."
            )
        source = pd.DataFrame(source, columns=COLUMNS)
    table = open_table(source, Options(), "links")
    places = [table.require(name) for name in COLUMNS]
    rows = []
    for row, cells in enumerate(zip(*map(table.text, places), strict=True)):
        if "" in cells[:2]:
            raise InputError(
                f"{table.place(row, places[cells.index('')])}: the species is missing. Name one, "
                f"or write {EVERY} for every species."
            )
        if fold(cells[2]) not in _SPELLINGS:
            raise InputError(
                f"{table.place(row, places[2])}: {quote(cells[2])} is no rule. Write forbidden, "
                "required or free."
            )
        rows.append((cells[0], cells[1], _SPELLINGS[fold(cells[2])]))
    return tuple(rows)
