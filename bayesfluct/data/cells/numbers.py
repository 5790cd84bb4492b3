"""Cells to numbers, in whatever way the file writes them."""

import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote
from ..options import LOG_BASES, Options
from ..table import Table

_MISSING = re.compile(
    r"|na|n/a|n\.a\.|nan|nat|<na>|null|none|missing|nd|n\.d\.|#n/a|\\n|\.{1,3}|-{1,3}|[–—?:…]|\*+"
    r"|\((d|l|s|x|na|nm|t)\)|\[[cxz]\]|suppressed|not (applicable|collected|provided|available)"
    r"|restricted access|missing: ?.+",
    re.IGNORECASE,
)
_PARTIAL = re.compile(r"[0-9][0-9,]* +E")
"""The BEA's mark for a figure that covers only the greater part of the true one."""
NUMBER_LIKE = re.compile(r"[-+−]?[.,]?\d[\d.,']*([eE][-+]?\d+)?%?")
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SPACED = re.compile(r"[-+]?[0-9]{1,3}([ '’\u00a0\u202f\u2009][0-9]{3})+([.,][0-9]+)?")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{2})*(,[0-9]{3})+(\.[0-9]*)?"),
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
_ASCII = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")
_OTHER = {",": ".", ".": ","}


def is_missing(text: str, options: Options) -> bool:
    return bool(_MISSING.fullmatch(text) or _PARTIAL.fullmatch(text)) or text in options.na


def _number(text: str, decimal: str) -> float | None:
    text = text.translate(_ASCII)
    if text.endswith("%"):
        share = _number(text[:-1].rstrip().replace("%", "?"), decimal)
        return None if share is None else share / 100
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^-+0-9.,]", "", text)
    thousands = _OTHER[decimal]
    if thousands in text:
        if not _GROUPED[thousands].fullmatch(text):
            return None
        text = text.replace(thousands, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def _decimal_mark(
    texts: Sequence[str], delimiter: str | None, usual: str | None, place: Callable[[str], str]
) -> str | None:
    """The mark that the numbers prove, or else the `usual` one. None if a point will do."""
    if delimiter != ";" and usual != "," and not any("," in text for text in texts):
        return "." if any("." in text for text in texts) else None
    proofs, doubtful = {".": 0, ",": 0}, None
    for text in texts:
        point, comma = _number(text, "."), _number(text, ",")
        if (point is None) != (comma is None):
            proofs["." if comma is None else ","] += 1
        elif point != comma:
            doubtful = doubtful or text
    if any(proofs.values()):
        return max(proofs, key=proofs.__getitem__)
    if doubtful and not usual and delimiter != "," and (delimiter == ";" or "," in doubtful):
        raise InputError(
            f"{place(doubtful)}: {quote(doubtful)} could be {_number(doubtful, '.'):g} or "
            f"{_number(doubtful, ','):g}. Give the decimal mark: --decimal . or --decimal ,"
        )
    return usual


def _all_plain(cells: Array) -> Array | None:
    """The quick way, for the many distinct values of a large table of ordinary floats."""
    try:
        if "_" in "".join(cells):
            return None
        values = np.where(cells == "", "nan", cells).astype(float)
    except (TypeError, ValueError):
        return None
    return values if np.isfinite(values[cells != ""]).all() else None


@dataclass(frozen=True)
class Numbers:
    """Some columns of a table as floats. `bad` marks the cells that are not numbers."""

    table: Table
    columns: Array
    values: Array
    bad: Array
    decimal: str | None = None
    """The decimal mark, if it was stated or the cells prove it."""

    def subset(self, keep: Array) -> "Numbers":
        return replace(
            self, columns=self.columns[keep], values=self.values[:, keep], bad=self.bad[:, keep]
        )

    @property
    def wordy(self) -> Array:
        """Columns that hold text and no number."""
        return self.bad.any(axis=0) & np.isnan(self.values).all(axis=0)

    def _refuse(self, wrong: Array, problem: str) -> None:
        if wrong.any():
            row, k = np.argwhere(wrong)[0]
            cell = self.table.cells.iat[row, self.columns[k]]
            more = f" ({plural(int(wrong.sum()), 'cell')} in all)" if wrong.sum() > 1 else ""
            place = self.table.place(row, self.columns[k])
            raise InputError(f"{place}: {quote(cell)} {problem.format(more)}")

    def unlogged(self, options: Options) -> "Numbers":
        """For the abundances themselves, which --logged may say are logarithms."""
        if not options.logged:
            return self
        with np.errstate(over="ignore"):
            values = np.exp(self.values * np.log(LOG_BASES[options.logged]))
        self._refuse(np.isinf(values), "is too large for a logarithm{}. Drop --logged.")
        options.explain("values", f"Values are logarithms to the base {options.logged}.", False)
        return replace(self, values=values)

    def abundances(self, options: Options) -> Array:
        """The values, provided that each is missing or a number of at least zero."""
        self._refuse(
            self.bad,
            "is not a number{}. Correct it, name it as a missing-value mark with --na, or leave "
            "its column out with --exclude.",
        )
        self._refuse(
            self.values < 0,
            "is negative{}, which an abundance cannot be. Give untransformed values, or for "
            "logarithms --logged; if it marks a missing value, name it with --na; if the column "
            "is no species, with --covariate.",
        )
        rows, ks = np.nonzero(np.isnan(self.values))
        if len(rows):
            cells = self.table.cells.iloc[:, self.columns].to_numpy(dtype=object)[rows, ks]
            marks = [mark for mark in pd.unique(cells) if isinstance(mark, str) and mark]
            if partial := [mark for mark in marks if _PARTIAL.fullmatch(mark)]:
                options.notice(
                    f"Figures marked E, such as {quote(partial[0])}, were taken as missing. In the "
                    "BEA's tables they are only the greater part. Delete the E to use them."
                )
                marks = [mark for mark in marks if not _PARTIAL.fullmatch(mark)] + partial[:1]
            how = f" (marked {listing(marks)})" if marks else ""
            options.notice(f"Missing, and not taken as zero: {plural(len(rows), 'cell')}{how}.")
        return self.values


def parse_numbers(table: Table, columns: Sequence[int], options: Options) -> Numbers:
    block, chosen = table.cells.iloc[:, list(columns)], np.array(columns, dtype=np.int64)
    if not len(chosen) or (not options.na and all(x.kind in "iuf" for x in set(block.dtypes))):
        values = block.to_numpy(dtype=float, na_value=np.nan)  # R's NA is a NaN that would signal
        return Numbers(
            table, chosen, np.where(np.isfinite(values), values, np.nan), np.isinf(values)
        )

    cells = block.to_numpy(dtype=object)
    codes, distinct = pd.factorize(cells.ravel())
    codes, bad = codes.reshape(cells.shape), np.zeros(len(distinct) + 1, bool)
    delimiter = table.delimiter_of(chosen[0])
    usual = options.like.decimal if delimiter == options.like.delimiter else None
    quick = not options.na and delimiter != ";" and "," not in (options.decimal, usual)
    if quick and (parsed := _all_plain(distinct)) is not None:
        mark = options.decimal or ("." if (parsed % 1 > 0).any() else None)
    else:

        def place(text: str) -> str:
            row, k = np.argwhere(np.isin(codes, [i for i, t in texts.items() if t == text]))[0]
            return table.place(row, chosen[k])

        texts = {i: cell.strip() for i, cell in enumerate(distinct) if isinstance(cell, str)}
        mark = options.decimal or _decimal_mark(list(texts.values()), delimiter, usual, place)
        parsed = np.full(len(distinct), np.nan)
        for i, cell in enumerate(distinct):
            real = isinstance(cell, numbers.Real)
            if is_missing(f"{float(cell):.15g}" if real else str(cell).strip(), options):
                continue
            number = float(cell) if real else _number(str(cell).strip(), mark or ".")
            if number is None or not np.isfinite(number):
                bad[i] = True
            else:
                parsed[i] = number
    return Numbers(table, chosen, np.append(parsed, np.nan)[codes], bad[codes], mark)
