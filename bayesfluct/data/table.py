"""A table of cells that remembers where each row came from, for messages."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from unicodedata import normalize

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, quote, unknown


def as_text(cells: Iterable[object]) -> Array:
    """Cells as trimmed text: an empty cell is '', and a whole number has no decimal point."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object).ravel())
    texts = [
        str(int(cell))
        if isinstance(cell, float) and cell.is_integer()
        else normalize("NFC", str(cell).strip())
        for cell in distinct
    ]
    return np.array([*texts, ""], dtype=object)[codes]


def fold(name: object) -> str:
    """A column name without case or stray spaces."""
    return " ".join(str(name).split()).casefold()


def words(name: str) -> str:
    """A column name as lower-case words: 'sampleID' and 'sample_id' are both 'sample id'."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()


def lookalikes(names: Iterable[str]) -> list[str]:
    """Names that differ from another only in case, spacing, letter width or a final full stop."""
    alike = defaultdict(list)
    for name in names:
        alike[fold(normalize("NFKC", name)).rstrip(".")].append(name)
    return [name for group in alike.values() if len(group) > 1 for name in group]


def natural_order(names: Sequence[str] | Array) -> Array:
    """The order in which OTU_2 comes before OTU_10."""

    def key(i: int) -> tuple[object, ...]:
        parts = re.split(r"([0-9]{1,18})", names[i].casefold())
        return [int(part) if k % 2 else part for k, part in enumerate(parts)], names[i]

    return np.array(sorted(range(len(names)), key=key), dtype=np.int64)


def encode(texts: Array) -> tuple[Array, Array]:
    """Codes into the distinct texts, which come in natural order."""
    codes, distinct = pd.factorize(texts)
    order = natural_order(distinct)
    return np.argsort(order)[codes], np.asarray(distinct, dtype=object)[order]


def _plain(columns: pd.Index) -> pd.Index:
    """One name for each column. Levels that all share, as a pivot leaves them, say nothing."""
    if isinstance(columns, pd.PeriodIndex):
        return columns.start_time
    if not isinstance(columns, pd.MultiIndex):
        return columns
    levels = np.column_stack([as_text(columns.get_level_values(k)) for k in range(columns.nlevels)])
    full = (levels != "").all(axis=1)
    shared = [len(set(level[full])) == 1 for level in levels.T[:-1]]
    levels[np.ix_(full, np.flatnonzero(shared))] = ""
    return pd.Index([" ".join(filter(None, parts)) for parts in levels], dtype=object)


@dataclass(frozen=True)
class Table:
    """Named columns of raw cells. `cells` is indexed by position on both axes."""

    source: str
    names: list[str]
    cells: pd.DataFrame
    places: Array
    """Each row's line number, or whatever else finds it in the source."""
    row_word: str = "line"
    has_header: bool = True
    delimiter: str | None = None
    borrowed: Mapping[str, str | None] = field(default_factory=dict)
    """For each column that was joined from another file, by its `folded` name: that delimiter."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, source: str) -> "Table":
        """An index that says something (a name, dates, text, uneven numbers) becomes a column."""
        frame, index = frame.set_axis(_plain(frame.columns), axis=1), frame.index
        if any(index.names) or not pd.api.types.is_integer_dtype(index.dtype):
            frame = frame.reset_index(names=[n or "" for n in index.names], allow_duplicates=True)
        names = list(as_text(frame.columns.to_numpy(dtype=object)))
        cells = frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
        for j in np.flatnonzero([isinstance(kind, pd.PeriodDtype) for kind in cells.dtypes]):
            cells[j] = cells[j].dt.start_time
        for j in np.flatnonzero([kind == np.dtype(object) for kind in cells.dtypes]):
            if pd.api.types.infer_dtype(cells[j]).startswith(("mixed", "unknown")):
                cells[j] = cells[j].map(lambda x: x if isinstance(x, Hashable) else str(x))
        named = not isinstance(frame.columns, pd.RangeIndex)
        return cls(source, names, cells, np.arange(1, len(frame) + 1), "row", named)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def folded(self) -> list[str]:
        return [fold(name) for name in self.names]

    @cached_property
    def spelt(self) -> list[str]:
        return [words(name) for name in self.names]

    def named(self, pattern: str) -> list[int]:
        """The columns whose `words` match a regular expression."""
        whole = re.compile(pattern)
        return [j for j, name in enumerate(self.spelt) if whole.fullmatch(name)]

    def find(self, name: str | None) -> int | None:
        """The column of that name: exactly, or else in another letter case."""
        if name is None:
            return None
        found = [j for j, own in enumerate(self.names) if own == name]
        found = found or [j for j, own in enumerate(self.folded) if own == fold(name)]
        if len(found) > 1:
            raise InputError(f"{self.source} has several columns named {quote(name)}. Rename one.")
        return found[0] if found else None

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.source}: {unknown('column', name, filter(None, self.names))}")
        return column

    def choose(self, name: str | None, usual: Iterable[str]) -> int | None:
        """The named column or, with no name, the first that has one of the usual names."""
        if name is not None:
            return self.require(name)
        return next((self.spelt.index(word) for word in usual if word in self.spelt), None)

    def text(self, column: int) -> Array:
        if column not in self._texts:
            self._texts[column] = as_text(self.cells.iloc[:, column].to_numpy(dtype=object))
        return self._texts[column]

    @cached_property
    def _texts(self) -> dict[int, Array]:
        return {}

    def delimiter_of(self, column: int) -> str | None:
        return self.borrowed.get(self.folded[column], self.delimiter)

    def place(self, row: int, column: int) -> str:
        where = self.places[row]
        other = "row" if self.row_word == "column" else "column"
        name = quote(self.names[column]) if self.names[column] else column + 1
        spot = quote(where) if isinstance(where, str) else where
        return f"{self.source}, {self.row_word} {spot}, {other} {name}"

    def take(self, rows: Array) -> "Table":
        cells = self.cells.iloc[rows].reset_index(drop=True)
        return replace(self, cells=cells, places=self.places[rows])

    def keep(self, columns: Sequence[int]) -> "Table":
        cells = self.cells.iloc[:, list(columns)].set_axis(range(len(columns)), axis=1)
        return replace(self, names=[self.names[j] for j in columns], cells=cells)

    def without(self, columns: Iterable[int]) -> "Table":
        gone = set(columns)
        return self.keep([j for j in range(len(self.names)) if j not in gone])

    def with_column(self, column: int, cells: Array) -> "Table":
        changed = self.cells.copy(deep=False)
        changed[column] = pd.Series(cells, dtype=object)
        return replace(self, cells=changed)

    def beside(self, other: "Table") -> "Table":
        """Add the columns of an equally long table, except those whose names are taken."""
        new = other.keep([j for j, name in enumerate(other.folded) if name not in self.folded])
        cells = pd.concat([self.cells, new.cells], axis=1, ignore_index=True)
        borrowed = {name: new.delimiter_of(j) for j, name in enumerate(new.folded)}
        return replace(
            self, names=self.names + new.names, cells=cells, borrowed={**self.borrowed, **borrowed}
        )

    def with_new_column(self, name: str, cells: Array) -> "Table":
        """It comes last."""
        added = self.cells.copy(deep=False)
        added[len(self.names)] = pd.Series(cells, dtype=cells.dtype)
        return replace(self, names=[*self.names, name], cells=added)

    def matching(self, name: str, wanted: Sequence[str]) -> Array:
        """Which rows hold one of the wanted values, compared as text or else as numbers."""
        texts = self.text(self.require(name))
        hits = np.zeros(len(texts), bool)
        for value in alternatives(wanted, texts):
            same = texts == value
            if not same.any():
                numbers = pd.to_numeric(np.append(texts, value), errors="coerce")
                same = numbers[:-1] == numbers[-1]
            if not same.any():
                raise InputError(
                    f"{self.source}: no row has {quote(value)} in column {quote(name)}. "
                    f"It holds {listing(pd.unique(texts))}."
                )
            hits |= same
        return hits


def alternatives(wanted: Sequence[str], texts: Array) -> list[str]:
    """Commas part a value into several, unless it is among the texts as it stands."""
    parted = ([value] if value in texts else value.split(",") for value in wanted)
    return [part.strip() if len(parts) > 1 else part for parts in parted for part in parts]
