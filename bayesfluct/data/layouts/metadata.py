"""Join a table of sample metadata by id."""

import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote
from ..options import Options
from ..table import Table

_Key = TypeVar("_Key")


def _loose(text: str) -> str:
    """An id as it survives R's `make.names` and a change of case."""
    return re.sub(r"^x(?=[0-9])", "", re.sub(r"\W", ".", text.casefold()))


def find_ids(
    metadata: Table, candidates: Mapping[_Key, Array], options: Options
) -> tuple[_Key, int]:
    """Which candidate holds the sample ids, and which metadata column: the pair sharing most."""
    stated = options.sample_id
    columns = [metadata.require(stated)] if stated else range(len(metadata.names))
    known = {j: {_loose(text) for text in set(metadata.text(j))} - {""} for j in columns}
    overlaps = {}
    for key, ids in candidates.items():
        own = {_loose(text) for text in set(ids)}
        for j in columns:
            if stated or len(known[j]) > len(metadata) / 2:
                overlaps[key, j] = len(own & known[j])
    if not any(overlaps.values()):
        raise InputError(
            f"No column of {metadata.source} holds the table's sample ids, such as "
            f"{listing(next(iter(candidates.values()))[:3])}. Check that the two files belong "
            "together, or name the column with --sample-id."
        )
    return max(overlaps, key=overlaps.__getitem__)


def join(ids: Array, metadata: Table, column: int, options: Options) -> tuple[Array, Table]:
    """The positions in `ids` that have metadata, and the metadata row of each."""
    keys = metadata.text(column)
    exact = {key: row for row, key in reversed(list(enumerate(keys)))}
    loose = {_loose(key): row for key, row in exact.items()}
    codes, distinct = pd.factorize(ids)
    rows = np.array([exact.get(text, loose.get(_loose(text), -1)) for text in distinct])
    first = np.array([exact[key] for key in keys])
    used = np.isin(first, rows)
    for name in (*options.time, options.community, options.total, *options.where):
        j = metadata.find(name)
        if j is not None and (clash := used & (metadata.text(j) != metadata.text(j)[first])).any():
            row = int(clash.argmax())
            raise InputError(
                f"{metadata.place(row, j)}: sample {quote(keys[row])} is listed again with "
                "another value. Keep one row for each sample."
            )
    if (rows < 0).any():
        lost = distinct[rows < 0]
        options.notice(
            f"Set aside {plural(len(lost), 'sample')} with no row in {metadata.source}: "
            f"{listing(lost, 3)}."
        )
    if not used.all():
        options.notice(
            f"No sample in the table for {plural(int((~used).sum()), 'row')} of "
            f"{metadata.source}: {listing(keys[~used], 3)}."
        )
    matched = np.flatnonzero(rows[codes] >= 0)
    return matched, metadata.take(rows[codes][matched])
