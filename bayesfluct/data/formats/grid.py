"""Find the table in a grid of cells, between titles, comments, empty rows and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, plural, quote
from ..cells.numbers import NUMBER_LIKE
from ..limits import require_within
from ..options import Options
from ..table import Table, as_text, fold

_QIIME_IDS = {
    *("id", "sampleid", "sample id", "sample-id", "sample_name", "#sampleid", "#sample id"),
    *("featureid", "feature id", "feature-id", "#otuid", "#otu id"),
}
_ENTRY = re.compile(r"[-+−.]?\d.*|[^\W\d]+[ _.]*\d[\d ,./-]*")
_FOOTNOTE = re.compile(r"[*†#]|(source|note|notes|exported|generated|last updated)\b", re.I)


@dataclass(frozen=True)
class Grid:
    """Rows of any length, their cells end to end."""

    source: str
    cells: list[object]
    lengths: Sequence[int]
    places: Sequence[int]
    row_word: str
    delimiter: str | None = None


def _has_number(row: Array) -> bool:
    return any(NUMBER_LIKE.fullmatch(cell) for cell in as_text(row))


def _has_entry(row: Array) -> bool:
    """Whether a cell looks like a number, a date or a label such as 'day 3'."""
    return any(_ENTRY.fullmatch(cell) for cell in as_text(row))


def _rectangle(grid: Grid) -> tuple[Array, Array]:
    """The cells, trimmed and padded with '', and which of them hold anything."""
    lengths = np.asarray(grid.lengths, dtype=np.int64)
    width = int(lengths.max(initial=0))
    require_within("cells", len(lengths) * width, grid.source)
    codes, distinct = pd.factorize(np.array(grid.cells, dtype=object))
    trimmed = [
        cell.strip().lstrip("\ufeff") if isinstance(cell, str) else cell for cell in distinct
    ]
    values = np.array([*trimmed, ""], dtype=object)
    index = np.full((len(lengths), width), -1, np.int32)
    index[np.arange(width) < lengths[:, None]] = codes
    return values[index], (values != "")[index]


def _header_row(cells: Array, counts: Array, lengths: Array, width: int) -> int:
    """The first row that is about as full as the table, unless a better header follows it."""
    if width == 2 and counts[0] == 1 and cells[0, 0] == "" and not _has_number(cells[1:20, 0]):
        return 0  # one sample, beside the species' names
    fullest = counts[:200][lengths[:200] <= width].max(initial=0)
    rows = [i for i in range(min(len(cells), 200)) if counts[i] > max(1, fullest / 2)] or [0]
    for row, after in pairwise(rows):
        comment = str(cells[row, 0]).startswith("#") and lengths[row] != width
        misfit = counts[row] < counts[after] or counts[row] > width
        # In a table of nothing but text, such as a taxonomy, an empty corner is no fault.
        corner = cells[row, 0] == "" and counts[row] == width - 1
        wordy = corner and not any(map(_has_number, cells[after : after + 20]))
        outdone = misfit and not wordy and not _has_number(cells[after])
        if not (comment or outdone or lengths[row] < width - 1):
            return row
    return rows[-1]


def _form(cell: object) -> str:
    """'3 Mar 2024' and '14 Apr 2024' have the same."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", str(cell)))


def _like_those_above(cells: Array, row: int, start: int) -> bool:
    """Whether a row's only cell is an entry, such as a date, of the form that its column has."""
    column = int((cells[row] != "").argmax())
    forms = {_form(cell) for cell in cells[start : min(row, start + 50), column]}
    return _has_entry(cells[row]) and _form(cells[row, column]) in forms


def _end_row(cells: Array, counts: Array, lengths: Array, start: int, width: int) -> int:
    """One past the last row of data."""
    end = len(cells)
    while end > start:
        row = end - 1
        sparse = counts[row] == 1 or lengths[row] != width
        set_apart = (counts[max(start, row - 3) : row] == 0).any() and lengths[row] != width
        wordy = not _has_number(cells[row]) or set_apart or _FOOTNOTE.match(str(cells[row, 0]))
        if counts[row] and not (sparse and wordy):
            break
        if counts[row] == 1 and lengths[row] == width and _like_those_above(cells, row, start):
            break
        end = row
    return end


def _ragged_by_design(
    grid: Grid, cells: Array, filled: Array, metadata: bool
) -> tuple[Array, Array]:
    """Which rows are comments, and how long the rows count as, in formats that allow short ones.

    QIIME 2's metadata have comments anywhere. In a mothur file, each level has its own width.
    """
    lengths = np.array(grid.lengths)
    if not filled.any():
        return np.zeros(len(lengths), bool), lengths
    first = [fold(cell) for cell in cells[: None if metadata else 10, 0]]
    comments = np.array([x[:1] == "#" and x not in _QIIME_IDS and x[:4] != "#q2:" for x in first])
    rows = np.flatnonzero(~comments & filled[: len(first)].any(axis=1))
    qiime = metadata and grid.delimiter == "\t" and len(rows) and first[rows[0]] in _QIIME_IDS
    mothur = [i for i in rows[:5] if [*map(fold, cells[i, :3])] == ["label", "group", "numotus"]]
    if qiime:
        return comments, np.maximum(lengths, lengths[rows[0]])
    if mothur:
        stated = pd.to_numeric(cells[:, 2], errors="coerce") + 3
        lengths = np.where(
            filled.sum(axis=1) == stated, np.maximum(lengths, lengths[mothur[0]]), lengths
        )
    return np.zeros(len(lengths), bool), lengths


def find_table(grid: Grid, options: Options, metadata: bool = False) -> Table:
    cells, filled = _rectangle(grid)
    comments, lengths = _ragged_by_design(grid, cells, filled, metadata)
    cells[comments], filled[comments] = "", False
    counts, places = filled.sum(axis=1), np.array(grid.places)
    if not counts.any():
        raise InputError(f"{grid.source} is empty. It needs a header and at least two samples.")
    if counts.max() < 2 and not options.lists:
        raise InputError(
            f"{grid.source} has a single column. A table needs times and abundances, separated "
            "by commas, semicolons or tabs."
        )
    seen = np.bincount(lengths[counts >= min(counts.max(), 2)])
    width = len(seen) - 1 - int(seen[::-1].argmax())
    top = _header_row(cells, counts, lengths, width)
    if counts.max() < 2:  # a lone list starts after the last empty line above its first entry
        first_entry = next((k for k, row in enumerate(cells) if _has_entry(row)), len(cells))
        blocks = np.flatnonzero(np.diff(counts[: first_entry + 1], prepend=0) > 0)
        top = int(blocks[-1])
    names = list(as_text(cells[top]))
    if lengths[top] == width - 1 and grid.delimiter and not filled[top + 1 :, width - 1].any():
        width -= 1  # only the rows end in a delimiter
    elif lengths[top] == width - 1:
        names = ["", *names[:-1]]  # R leaves out the name of its row names
    else:
        width = max(width, int(np.flatnonzero(filled[top]).max(initial=0)) + 1)
    numeric = [name for name in names if NUMBER_LIKE.fullmatch(name) or name in ("NA", "NaN")]
    has_header = len(numeric) < counts[top] or not filled[top, 0] or lengths[top] < width
    start = top + has_header
    end = _end_row(cells, counts, lengths, start, width)

    body = np.zeros(len(cells), bool)
    body[start:end] = counts[start:end] > 0
    first = pd.Series(as_text(cells[:, 0]), dtype=object)
    body &= ~(first.str.startswith("#").to_numpy(bool) & (counts == 1))
    types_row = first.str.casefold().str.startswith("#q2:").to_numpy(bool)
    body &= ~types_row
    for row in np.flatnonzero(body & (cells[:, 0] == cells[top, 0]) & has_header):
        body[row] = not (cells[row] == cells[top]).all()
    skipped = np.flatnonzero(~body & ~types_row & (counts > 0) & (np.arange(len(cells)) != top))
    if len(skipped):
        options.notice(
            f"Skipped {plural(len(skipped), grid.row_word)} of titles, comments or notes in "
            f"{grid.source}; the first is {grid.row_word} {places[skipped[0]]}: "
            f"{quote(cells[skipped[0]][filled[skipped[0]]][0])}."
        )
    if not body.any():
        raise InputError(f"{grid.source} has a header but no rows of data.")

    needed = int(np.flatnonzero(filled[body, :width].any(axis=0)).max(initial=0)) + 1
    ragged = body & ((lengths < needed) | filled[:, width:].any(axis=1))
    if ragged.any():
        row = ragged.argmax()
        raise InputError(
            f"{grid.source}, {grid.row_word} {places[row]} has {plural(lengths[row], 'cell')}, but "
            f"the table has {width} columns. Look for a cut-off line, or a stray delimiter."
        )
    columns = [j for j in range(width) if (has_header and names[j]) or filled[body, j].any()]
    frame = pd.DataFrame(cells[np.ix_(np.flatnonzero(body), columns)], dtype=object)
    names = [names[j] if has_header else "" for j in columns]
    return Table(grid.source, names, frame, places[body], grid.row_word, has_header, grid.delimiter)
