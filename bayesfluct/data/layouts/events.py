"""Darwin Core's events: the samples that occurrences belong to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import plural
from ..options import Options
from ..table import Table

_DEEPEST = 10


def inherited(events: Table, key: int) -> tuple[Table, set[str]]:
    """Events with their empty cells filled from their parents; and the ids of the parents."""
    columns = events.named("parent ?event ?id")
    if not columns:
        return events, set()
    own = (events.named("event ?id") or [key])[0]
    rows = {name: row for row, name in enumerate(events.text(own))}
    parent = np.array(
        [rows.get(name, row) if name else row for row, name in enumerate(events.text(columns[0]))]
    )
    cells = np.column_stack([events.text(j) for j in range(len(events.names))])
    for _ in range(_DEEPEST):
        cells = np.where(cells == "", cells[parent], cells)
    parents = events.text(key)[parent[parent != np.arange(len(parent))]]
    return replace(events, cells=pd.DataFrame(cells, dtype=object)), set(parents)


def with_empty_events(
    table: Table, ids: int, value: int, empty: list[str], options: Options
) -> Table:
    """An event with no occurrence is a sample in which nothing was found."""
    options.notice(f"Took {plural(len(empty), 'event')} with no occurrence as finding nothing.")
    added = pd.DataFrame("", range(len(empty)), table.cells.columns, dtype=object)
    added[ids], added[value] = empty, "0"
    cells = pd.concat([table.cells.astype(object), added], ignore_index=True)
    return replace(table, cells=cells, places=np.r_[table.places.astype(object), empty])
