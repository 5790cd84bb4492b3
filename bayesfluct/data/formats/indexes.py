"""A DataFrame as cells. Its unnamed index may be the time, or only the rows' numbers."""

import re

import numpy as np
import pandas as pd

from ..cells.names import SPECIES_NAMES
from ..cells.numbers import NUMBER_LIKE
from ..cells.times import looks_like_time, time_columns
from ..steps import Cells, Roles
from ..table import Table

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_OCCASION = re.compile(
    rf"(visit|census|survey|round|{_MONTH})\W*\d+|(\d+\W*)?{_MONTH}|\d\d?[-/.]\d\d?\.?",
    re.IGNORECASE,
)
"""A time that cannot be read as one, but is a likelier time than the rows' numbers."""


def _years(values: pd.Index | pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and bool(
        ((values >= 1500) & (values < 2200)).all()
    )


def _has_rival(frame: pd.DataFrame, head: Table) -> bool:
    """Whether a column could be the time, whatever its name and however pandas stores it."""
    for j, kind in enumerate(frame.dtypes):
        if kind.kind not in "iufb":
            texts = [x for x in head.text(j) if x and not (j and NUMBER_LIKE.fullmatch(x))]
            if texts and all(looks_like_time(x) or _OCCASION.fullmatch(x) for x in texts):
                return True
    first = frame.iloc[:, 0]
    rising = pd.api.types.is_numeric_dtype(first) and first.is_monotonic_increasing
    return rising and (_years(first) or not _years(frame.index))


def _index_is_time(frame: pd.DataFrame, roles: Roles, row_numbers: bool) -> bool:
    """A column that can be the time comes first."""
    index = frame.index
    if any(index.names) or index.nlevels > 1 or len(roles.time) > 1:
        return False
    head = Table.from_frame(frame.head(5).reset_index(drop=True), "")
    if roles.time and head.find(roles.time[0]) is not None:
        return False
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return "time" not in frame
    if not pd.api.types.is_integer_dtype(index) or np.array_equal(index, range(len(index))):
        return False
    by_species = head.has_header and all(map(looks_like_time, head.names))
    long = head.choose(roles.species, SPECIES_NAMES) is not None
    if (row_numbers or by_species or long) and not _years(index):
        return False
    return not (_has_rival(frame, head) or time_columns(head) or head.named("t"))


def frame_cells(
    frame: pd.DataFrame, source: str, roles: Roles, timed_elsewhere: bool, row_numbers: bool = False
) -> Cells:
    """With `row_numbers`, as in R, an index of whole numbers is the time only if they are years."""
    if not timed_elsewhere and _index_is_time(frame, roles, row_numbers):
        name = (*roles.time, "year" if _years(frame.index) else "time")[0]
        roles = roles.given("time", name, why="as no column holds it", what="the index")
        if isinstance(frame.columns, pd.RangeIndex):
            frame = frame.rename(columns=lambda k: f"species_{k + 1}")
        frame = frame.rename_axis(name)
    return Cells(Table.from_frame(frame, source), roles)
