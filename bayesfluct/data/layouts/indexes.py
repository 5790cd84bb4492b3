"""A DataFrame's unnamed index, which may be the time or only the rows' numbers."""

import numpy as np
import pandas as pd

from ..options import Options
from ..table import Table
from .roles import SPECIES_NAMES
from .times import looks_like_time, time_columns


def _years(values: pd.Index | pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and bool(
        ((values >= 1500) & (values < 2200)).all()
    )


def with_time_index(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """With its index named, if that is the time. A column that can be the time comes first."""
    index = frame.index
    if frame.empty or any(index.names) or index.nlevels > 1 or len(options.time) > 1:
        return frame
    head = Table.from_frame(frame.head(1).reset_index(drop=True), "")
    if options.time and head.find(options.time[0]) is not None:
        return frame
    timely = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    if timely:
        timely = "time" not in frame
    elif pd.api.types.is_integer_dtype(index) and not np.array_equal(index, range(len(index))):
        first = frame.iloc[:, 0]
        rival = pd.api.types.is_datetime64_any_dtype(first) or (
            first.dtype == object and looks_like_time(str(first.iloc[0]))
        )
        if pd.api.types.is_numeric_dtype(first) and first.is_monotonic_increasing:
            rival = _years(first) or not _years(index)
        by_species = head.has_header and all(map(looks_like_time, head.names)) and not _years(index)
        long = head.choose(options.species, SPECIES_NAMES) is not None and not _years(index)
        timely = not (rival or by_species or long or time_columns(head) or head.named("t"))
    if not timely:
        return frame
    options.took("time", "the index", "as no column holds it")
    options.time = options.time or ("year" if _years(index) else "time",)
    named = (
        frame
        if not isinstance(frame.columns, pd.RangeIndex)
        else frame.rename(columns=lambda k: f"species_{k + 1}")
    )
    return named.rename_axis(options.time[0])
