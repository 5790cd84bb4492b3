"""Metadata for a long table. A visit that has no row there may be one that found nothing."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, plural
from ..cells.names import SAMPLE_NAMES, VALUE_NAMES
from ..cells.numbers import parse_numbers
from ..options import Options
from ..steps import Layout, Listing, Roles
from ..table import Table, words
from .keys import Keys, id_candidates, join, name_rows
from .metadata import joined, metadata_keys, side_by_side

_DEEPEST = 10  # events within events
_OUTINGS = re.compile(r"\b(visit|survey|tow|haul|walk|observer|recorder|effort)s?\b")


def _inherited(events: Table, key: int) -> tuple[Table, Array]:
    """Darwin Core's events, with empty cells filled from their parents; and which are parents."""
    columns = events.named("parent ?event ?id")
    if not columns:
        return events, np.zeros(len(events), bool)
    own = (events.named("event ?id") or [key])[0]
    rows = {name: row for row, name in enumerate(events.text(own))}
    parent = np.array(
        [rows.get(name, row) if name else row for row, name in enumerate(events.text(columns[0]))]
    )
    cells = np.column_stack([events.text(j) for j in range(len(events.names))])
    for _ in range(_DEEPEST):
        cells = np.where(cells == "", cells[parent], cells)
    every = np.arange(len(parent))
    return (
        replace(events, cells=pd.DataFrame(cells, dtype=object)),
        np.isin(every, parent[parent != every]),
    )


def with_values(table: Table, roles: Roles) -> tuple[Table, Roles, int]:
    """And their column. Rows that are individuals get a last one, of ones."""
    if (value := table.choose(roles.value, VALUE_NAMES)) is not None:
        return table, roles, value
    roles = roles.given("value", "each row", why="as one individual", what="each row")
    return table.with_new_column("each row", np.ones(len(table))), roles, len(table.names)


def _found_nothing(
    layout: Layout, metadata: Table, keys: Keys, spare: Array, options: Options
) -> bool:
    """Whether the `spare` rows of the metadata are visits. They could be days of weather."""
    table, value = layout.table, layout.table.choose(layout.roles.value, VALUE_NAMES)
    if len(keys.own) < 2 or options.absent == "missing":
        return False
    names = " ".join([words(metadata.source), *metadata.spelt])
    if len(keys.other) == len(metadata.names) or _OUTINGS.search(names):
        return True
    shares = not (options.absolute or options.total or layout.one_species)
    if shares or (value is not None and (parse_numbers(table, [value], options).values == 0).any()):
        return False
    raise InputError(
        f"{table.source} has nothing for {plural(len(spare), 'row')} of {metadata.source}, such as "
        f"{listing(name_rows(metadata, keys.other, spare), 2)}. If those are visits that found "
        "nothing, give --empty-visits; if no sample was taken then, --no-empty-visits."
    )


def _with_zeros(table: Table, value: int, places: Array) -> Table:
    """With a row for each of the `places` that names no species, and holds a zero."""
    added = pd.DataFrame("", range(len(places)), table.cells.columns, dtype=object)
    added[value] = "0"
    cells = pd.concat([table.cells.astype(object), added], ignore_index=True)
    return replace(table, cells=cells, places=np.r_[table.places.astype(object), places])


def with_visits(layout: Layout, metadata: Table, options: Options) -> Layout:
    """A `Listing` with its metadata joined."""
    assert isinstance(layout.content, Listing)
    table, roles, species = layout.table, layout.roles, layout.content.species
    others = set(range(len(table.names))) - {species, table.choose(roles.value, VALUE_NAMES)}
    keys = metadata_keys(table, metadata, id_candidates(table, others, metadata), roles, options)
    parents, empty = np.zeros(len(metadata), bool), options.empty_visits
    if darwin := bool(metadata.named("event ?id") and metadata.named("event ?date|year")):
        metadata, parents = _inherited(metadata, keys.other[0])
    link = join(table, metadata, keys, roles, options)
    named = np.any([metadata.text(j) != "" for j in keys.other], axis=0)
    spare = np.flatnonzero(~link.used & ~parents & named & (link.first == range(len(metadata))))
    if empty is None and len(spare):
        empty = darwin or _found_nothing(layout, metadata, keys, spare, options)
    if empty and len(spare):
        noun, found = ("event", "occurrence") if darwin else ("visit", f"row in {table.source}")
        options.notice(
            f"Took {plural(len(spare), noun)} with no {found} as finding nothing; "
            "--no-empty-visits changes that."
        )
        table, roles, value = with_values(table, roles)
        table = _with_zeros(table, value, name_rows(metadata, keys.other, spare))
        link = replace(link, rows=np.r_[link.rows, spare])
        for own, other in zip(keys.own, keys.other, strict=True):  # one spelling for all rows
            spelt = np.where(link.rows < 0, table.text(own), metadata.text(other)[link.rows])
            table = table.with_column(own, spelt)
    rows, about, unsampled = joined(table, metadata, keys, link, roles, options, expected=parents)
    table = side_by_side(table.take(rows), about, {table.folded[j] for j in keys.own}, options)
    ids = keys.own[0] if len(keys.own) == 1 else layout.table.choose(None, SAMPLE_NAMES)
    listed = replace(layout.content, table=table, sample_id=ids)
    return replace(
        layout, content=listed, roles=roles, unsampled=unsampled, keys=keys.names(metadata)
    )
