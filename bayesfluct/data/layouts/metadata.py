"""Join a table of sample metadata by id."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote
from ..formats.grid import NUMBER_LIKE
from ..options import Options
from ..table import Table, fold
from .times import time_columns

SUFFIX = re.compile(
    r"(\.bracken|\.txt|\.tsv|\.out)*_num$|_Abundance(-(RPKs|CPM|RELAB))?$|_profile$", re.IGNORECASE
)
"""What Bracken, HUMAnN and MetaPhlAn add to a sample's id."""


def _loose(text: str) -> str:
    """An id as it survives R's `make.names`, a change of case, lost zeros and a suffix."""
    return re.sub(r"^x?0*(?=[0-9])", "", re.sub(r"\W", ".", SUFFIX.sub("", text).casefold()))


def _match(ids: Iterable[str], keys: Iterable[str]) -> dict[str, str]:
    """The key of each id: its equal, or else the only free key that is loosely so for it alone."""
    own, known = set(ids) - {""}, set(keys) - {""}
    found = {text: text for text in own & known}
    alike: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, texts in enumerate((own - known, known - own)):
        for text in texts:
            alike[_loose(text)][side].append(text)
    return found | {a[0]: b[0] for a, b in alike.values() if len(a) == len(b) == 1}


def id_candidates(table: Table, columns: Iterable[int], metadata: Table) -> dict[int, Array]:
    """Numbers can match by chance, so they count as ids only where the column's name says so."""
    named = table.named(r"|(.* )?(id|sample|run|event|code|group|accession|barcode)( name)?|.*id")
    found = {}
    for j in set(columns) - set(table.named(r"(otu|asv|feature|tax\w*|ncbi tax) ?(id)?")):
        texts = table.text(j)
        numeric = all(NUMBER_LIKE.fullmatch(text) for text in pd.unique(texts)[:50] if text)
        if (
            not numeric
            or j in named
            or table.folded[j] in metadata.folded
            or (j == 0 and len(set(texts)) == len(texts))
        ):
            found[j] = texts
    return dict(sorted(found.items()))


def find_ids(
    metadata: Table, candidates: Mapping[int, Array], names: Sequence[str], options: Options
) -> tuple[int, int]:
    """Which candidate holds the sample ids, and which metadata column: the pair sharing most.

    Candidates are columns, with these `names`; −1 is the header.
    """
    stated, timely = options.sample_id, {*time_columns(metadata), *map(metadata.find, options.time)}
    columns = [metadata.require(stated)] if stated else range(len(metadata.names))
    known = {j: set(metadata.text(j)) - {""} for j in columns}
    overlaps = {}
    for key, ids in candidates.items():
        own = set(ids)
        for j in columns:
            # Times serve as ids only for a header of times, or for a column of the same name.
            apt = j not in timely or key < 0 or fold(names[key]) == metadata.folded[j]
            if stated or (apt and len(known[j]) > len(metadata) / 2):
                overlaps[key, j] = len(_match(own, known[j])), len(own & known[j])
    if not overlaps or not max(overlaps.values())[0]:
        example = f", such as {listing(next(iter(candidates.values()))[:3])}" if candidates else ""
        raise InputError(
            f"No column of {metadata.source} holds the table's sample ids{example}. Check that the "
            "two files belong together, or name the column with --sample-id."
        )
    key, j = max(overlaps, key=overlaps.__getitem__)
    matched, exact = overlaps[key, j]
    why = "as --sample-id says" if stated else "which matches most; --sample-id changes that"
    loosely = f" {matched - exact:,} match but for case, punctuation or a suffix." * (
        matched > exact
    )
    text = f"Samples are joined to {quote(metadata.names[j])} of {metadata.source}, {why}.{loosely}"
    options.explain("join", text, guessed=not stated or matched > exact)
    return key, j


def join(ids: Array, metadata: Table, column: int, options: Options) -> tuple[Array, Table]:
    """The positions in `ids` that have metadata, and the metadata row of each."""
    keys = metadata.text(column)
    exact = {key: row for row, key in reversed(list(enumerate(keys)))}
    codes, distinct = pd.factorize(ids)
    found = _match(distinct, keys)
    rows = np.array([exact[found[text]] if text in found else -1 for text in distinct])
    first = np.array([exact[key] for key in keys])
    used = np.isin(first, rows)
    for name in options.sample_columns:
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
        options.unsampled = metadata.take(np.flatnonzero(~used))
        options.notice(
            f"No sample in the table for {plural(int((~used).sum()), 'row')} of "
            f"{metadata.source}: {listing(keys[~used], 3)}."
        )
    matched = np.flatnonzero(rows[codes] >= 0)
    return matched, metadata.take(rows[codes][matched])
