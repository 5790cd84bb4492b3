"""Ids of samples, communities and species: when one is missing, and when two are the same."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, quote
from ..options import Options
from ..table import Table

SUFFIX = re.compile(
    r"(\.bracken|\.txt|\.tsv|\.out)*_num$|_Abundance(-(RPKs|CPM|RELAB))?$|_profile$", re.IGNORECASE
)
"""What Bracken, HUMAnN and MetaPhlAn add to a sample's id."""
NO_NAME = re.compile(
    r"|na|n/a|#n/a|nan|<na>|null|missing(: ?.*)?|restricted access"
    r"|not (applicable|collected|provided|available)",
    re.IGNORECASE,
)


def _loose(text: str) -> str:
    """An id as it survives R's `make.names`, a change of case or of zeros, and a suffix."""
    text = re.sub(r"^([0-9]+)\.0+$", r"\1", SUFFIX.sub("", text))
    return re.sub(r"^x?0*(?=[0-9])", "", re.sub(r"\W", ".", text.casefold()))


def _opposite(one: str, other: str) -> bool:
    """As the genotypes +/- and -/- are."""
    signs = [re.findall("[-+]", text) for text in (one, other)]
    return all(signs) and signs[0] != signs[1]


def match_ids(ids: Iterable[str], keys: Iterable[str]) -> dict[str, str]:
    """The key of each id: its equal, or else the only free key that is loosely so for it alone."""
    own, known = set(ids) - {""}, set(keys) - {""}
    found = {text: text for text in own & known}
    alike: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, texts in enumerate((own - known, known - own)):
        for text in texts:
            alike[_loose(text)][side].append(text)
    pairs = ((a[0], b[0]) for a, b in alike.values() if len(a) == len(b) == 1)
    return found | {a: b for a, b in pairs if not _opposite(a, b)}


def respelt(ids: Array, known: Iterable[str]) -> Array:
    """`ids`, with those that match one of the `known` spelt as it is."""
    codes, distinct = pd.factorize(ids)
    found = match_ids(distinct, known)
    return np.array([found.get(text, text) for text in distinct], object)[codes]


def combine(*keys: Array) -> tuple[Array, Array]:
    """A code for each distinct combination of keys, and the first row that has it."""
    codes = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        own, distinct = pd.factorize(key, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes, np.unique(codes, return_index=True)[1]


def constant_within(table: Table, column: int, codes: Array, first: Array) -> bool:
    own = pd.factorize(table.cells.iloc[:, column])[0]
    return bool((own == own[first][codes]).all())


def read_ids(table: Table, column: int, options: Options) -> Array:
    """For each row; '' where it is missing."""
    codes, names = pd.factorize(table.text(column))
    missing = np.array([bool(NO_NAME.fullmatch(x)) or x in options.na for x in names], bool)
    others = names[~missing]
    if (
        "NA" in names
        and "NA" not in options.na
        and len(others) > 1
        and all(re.fullmatch("[A-Z]{2}", x) for x in others)
    ):
        options.notice(
            "Among two-letter codes, 'NA' was taken as a community; --na NA changes that."
        )
        missing &= names != "NA"
    return np.where(missing, "", names)[codes]


def community_names(table: Table, columns: Sequence[str], options: Options) -> Array:
    """For each row; '' where it is missing. Several columns make names such as 'warm/3'."""
    if not columns:
        return np.full(len(table), "all", dtype=object)
    parts = [read_ids(table, table.require(name), options) for name in columns]
    if len(parts) == 1:
        return parts[0]
    codes, first = combine(*parts)
    names = pd.Series(
        ["/".join(row) * all(row) for row in zip(*(x[first] for x in parts), strict=True)]
    )
    if (clash := names.duplicated() & (names != "")).any():
        raise InputError(
            f"{table.source}: two combinations of {listing(columns)} both make the name "
            f"{quote(names[clash].iloc[0])}. Take the / out of those cells."
        )
    return names.to_numpy(object)[codes]
