"""Darwin Core's events: the samples that occurrences belong to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import plural
from ..options import Options
from ..table import Table
from .roles import VALUE_NAMES

_DEEPEST = 10


def _inherited(events: Table, key: int) -> tuple[Table, set[str]]:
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


def with_values(table: Table, options: Options) -> tuple[Table, int]:
    """And their column. Rows that are individuals get a last one, of ones."""
    if (value := table.choose(options.value, VALUE_NAMES)) is not None:
        return table, value
    options.value = "each row"
    options.took("value", "each row", "as one individual")
    ones = replace(table, names=[options.value], cells=pd.DataFrame({0: np.ones(len(table))}))
    return table.beside(ones), len(table.names)


def with_empty_events(
    table: Table, ids: int, events: Table, key: int, options: Options
) -> tuple[Table, Table]:
    """An event with no occurrence, and no events within it, is a sample that found nothing.

    Returns the occurrences with a row for each such event, and the events that are samples.
    """
    events, parents = _inherited(events, key)
    seen = {*table.text(ids), *parents, ""}
    if empty := [name for name in pd.unique(events.text(key)) if name not in seen]:
        options.notice(f"Took {plural(len(empty), 'event')} with no occurrence as finding nothing.")
        table, value = with_values(table, options)
        added = pd.DataFrame("", range(len(empty)), table.cells.columns, dtype=object)
        added[ids], added[value] = empty, "0"
        cells = pd.concat([table.cells.astype(object), added], ignore_index=True)
        table = replace(table, cells=cells, places=np.r_[table.places.astype(object), empty])
    return table, events.take(np.flatnonzero(pd.Index(events.text(key)).isin(table.text(ids))))
