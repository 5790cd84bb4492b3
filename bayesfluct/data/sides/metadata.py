"""Join a table of metadata to the samples, and say what became of its rows and columns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import listing, plural
from ..cells.ids import respelt
from ..cells.names import COMMUNITY
from ..cells.times import time_columns
from ..options import Options
from ..steps import Layout, Roles
from ..table import Table, fold
from .keys import Join, Keys, find_keys, listed_again, name_rows, no_keys


class Joined(NamedTuple):
    rows: Array
    """Those of the table that have metadata."""
    about: Table
    """The metadata of each."""
    unsampled: Table | None
    """The rows of the metadata that have no sample."""


def metadata_keys(
    table: Table, metadata: Table, candidates: Mapping[int, Array], roles: Roles, options: Options
) -> Keys:
    if (keys := find_keys(table, metadata, candidates, roles, options)) is None:
        fix = "Check that the two files belong together, or name the columns with --sample-id."
        raise no_keys(metadata, candidates, fix)
    names = listing(keys.names(metadata))
    text = f"Samples are joined to {names} of {metadata.source}, {keys.why}"
    options.explain("join", text, keys.guessed)
    return keys


def _question_repeats(
    metadata: Table, keys: Keys, link: Join, roles: Roles, options: Options
) -> None:
    again = link.used & (link.first != np.arange(len(metadata)))
    if not again.any():
        return
    wanted, unlike = {metadata.find(name) for name in roles.sample_columns(options)}, []
    partial = set(keys.other) <= {*time_columns(metadata), *metadata.named(COMMUNITY)}
    for j in (j for j in range(len(metadata.names)) if j not in keys.other):
        if (clash := again & (metadata.text(j) != metadata.text(j)[link.first])).any():
            if partial or j in wanted or (not roles.time and j in time_columns(metadata)):
                raise listed_again(metadata, keys, int(clash.argmax()), j, " with another value")
            unlike.append(metadata.names[j])
    if unlike:
        options.notice(
            f"{metadata.source} lists {plural(int(again.sum()), 'sample')} again, with another "
            f"{listing(unlike)}. The first row of each was used."
        )


def joined(
    table: Table,
    metadata: Table,
    keys: Keys,
    link: Join,
    roles: Roles,
    options: Options,
    expected: Array | bool = False,
) -> Joined:
    """`expected` marks the rows of the metadata that need have no sample."""
    _question_repeats(metadata, keys, link, roles, options)
    if len(lost := pd.unique(name_rows(table, keys.own, link.rows < 0))):
        options.notice(
            f"Set aside {plural(len(lost), 'sample')} with no row in {metadata.source}: "
            f"{listing(lost, 3)}."
        )
    if len(spare := np.flatnonzero(~(link.used | expected))):
        options.notice(
            f"No sample in the table for {plural(len(spare), 'row')} of {metadata.source}: "
            f"{listing(name_rows(metadata, keys.other, spare), 3)}."
        )
    rows = np.flatnonzero(link.rows >= 0)
    return Joined(
        rows, metadata.take(link.rows[rows]), metadata.take(spare) if len(spare) else None
    )


def side_by_side(first: Table, second: Table, keys: set[str], options: Options) -> Table:
    """Of two columns with one name, that of the `first` table is used. `keys` are folded names."""
    unlike = []
    for j, name in enumerate(second.folded):
        if name and name not in keys and name in first.folded:
            own = first.text(first.folded.index(name))
            other = respelt(second.text(j), own)
            unlike += [second.names[j]] * bool(((own != other) & (other != "")).any())
    if unlike:
        options.notice(
            f"{first.source} and {second.source} differ in {listing(unlike)}. That of "
            f"{first.source} was used."
        )
    return first.beside(second)


def with_samples(own: Table, metadata: Table, keys: Keys, options: Options) -> Table:
    """The rows of the `metadata`, then whatever else a wide table says of its samples."""
    both = side_by_side(metadata, own, {metadata.folded[j] for j in keys.other}, options)
    return replace(both, source=f"{metadata.source} (joined to {own.source})")


def explain_columns(metadata: Table, layout: Layout, options: Options) -> None:
    wanted = {*map(fold, (*layout.keys, *layout.roles.sample_columns(options)))}
    used = [name for name in metadata.names if fold(name) in wanted]
    others = [name for name in metadata.names if name and fold(name) not in wanted]
    text = f"Used from {metadata.source}: {listing(used, 12)}."
    if others:
        text += f" Not used, unless a formula or --by names them: {listing(others, 12)}."
    options.explain("metadata", text, guessed=False)
