"""Which communities each row of a file of events, or of a future, is about.

A column limits its rows by its name, and never by its values alone: courses 1 and 2 of a drug are
not the subjects 1 and 2.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._errors import InputError, listing, plural, quote
from ..abundances import Abundances
from ..cells.ids import match_ids, read_ids, respelt
from ..cells.names import ARM, COMMUNITY, ID, stem
from ..cells.numbers import NUMBER_LIKE
from ..options import Options
from ..table import Table, fold, words

_ANY_COMMUNITY = re.compile(
    rf"(community|(host )?subject|individual|animal|host|participant|patient|person|volunteer){ID}"
)
_A_HOST = re.compile(rf"(mouse|rat|pig|cow|sheep|dog|infant|child|donor){ID}")
_A_COMMUNITY = re.compile(f"{COMMUNITY}|{_A_HOST.pattern}")
_A_GROUP = re.compile(rf"{ARM}|sex")


class Limit(NamedTuple):
    """What a column's cells are held against."""

    name: str
    texts: Array
    """One for each community."""


def names_whom(name: str) -> bool:
    """Whether a column's name says that it holds communities, or groups of them."""
    return any(x.fullmatch(words(name)) for x in (_ANY_COMMUNITY, _A_COMMUNITY, _A_GROUP))


def _limit(name: str, named: set[str], data: Abundances, column: str) -> Limit | None:
    """`named` holds the distinct cells of the column, which has that `name`."""
    traits = [Limit(k, texts) for k, texts in data.community_traits.items() if (texts != "").any()]
    communities, spelt = Limit("", data.communities), words(name)
    same = [x for x in traits if fold(x.name) == fold(name)]
    same = same or [x for x in traits if names_whom(name) and stem(x.name) == stem(name) != ""]
    if same:
        # Such as 'unit': the table's has one value, and has nothing to do with this one.
        unrelated = len(set(same[0].texts)) == 1 and not match_ids(named, same[0].texts)
        return None if unrelated and not names_whom(name) else same[0]
    # Numbers match by chance, so they are no evidence of what a column holds.
    numeric = all(map(NUMBER_LIKE.fullmatch, named))
    holding = [x for x in (communities, *traits) if not numeric and match_ids(named, x.texts)]
    kinds = [words(x.name) for x in traits if np.array_equal(x.texts, data.communities)]
    kinds = [x for x in kinds if names_whom(x) and x != "community"]
    # A mouse may be the table's subject, but a site is not its plot or its subject.
    other_kind = kinds and not (
        _A_HOST.fullmatch(spelt) and any(map(_ANY_COMMUNITY.fullmatch, kinds))
    )
    if list(data.communities) != ["all"] or named <= {"all"}:
        if _ANY_COMMUNITY.fullmatch(spelt) or (
            _A_COMMUNITY.fullmatch(spelt) and not (numeric and other_kind)
        ):
            return (holding or [communities])[0]
        if names_whom(name) and len({tuple(x.texts) for x in holding}) == 1:
            return holding[0]
    shown = f"{column} holds {listing(sorted(named), 3)}"
    if names_whom(name) and spelt not in ("treatment", "block"):  # those may only describe a row
        raise InputError(
            f"{shown}, but the abundances do not say which of those they are of. Give them such a "
            "column, name it with --community, or call this one as the table does."
        )
    holding = [communities] if spelt == "id" else holding  # that of a window, or of a subject
    holding = [x for x in holding if len(match_ids(named, x.texts)) == len(named)]
    if holding := [x for x in holding if len(set(x.texts)) > 1]:
        theirs = quote(holding[0].name or "community")
        raise InputError(
            f"{shown}, as the table's {theirs} does. If it says whom a row is about, call it "
            f"{theirs}; if not, take it out."
        )
    return None


def concerned(
    table: Table, spare: Collection[int], data: Abundances, options: Options
) -> tuple[Array, str]:
    """Whether each row is about each community: all, or those that its `spare` columns name.

    Also a sentence that says which columns did so. Those that did not get a notice.
    """
    about, limits, ignored = np.ones((len(table), len(data.communities)), bool), [], []
    doubt, singled_out = None, False
    for j in spare:
        name, texts = table.names[j], read_ids(table, j, options.quietly())
        named, column = set(texts) - {""}, f"{quote(name)} of {table.source}"
        try:
            limit = _limit(name, named, data, column) if name and named else None
        except InputError as error:
            limit, doubt = None, doubt or error
        if not limit:
            ignored += [name] * bool(name)
            continue
        known = np.isin(table.text(j), limit.texts)  # such as 'NA' among countries
        written = np.where(known, table.text(j), texts)
        texts = respelt(written, limit.texts)
        if (loose := texts != written).any():
            k = loose.argmax()
            options.notice(f"In {column}, {quote(written[k])} was taken as {quote(texts[k])}.")
        singled_out |= len(set(limit.texts)) == len(limit.texts) > 1 and all(texts)
        if strangers := sorted(set(texts) - {"", *limit.texts}):
            options.notice(f"In {column}, but without abundances: {listing(strangers)}.")
        if blank := int((texts == "").sum()):
            options.notice(f"{column} is empty in {plural(blank, 'row')}, which is taken as all.")
        about &= (texts[:, None] == limit.texts) | (texts == "")[:, None]
        theirs = quote(limit.name) if limit.name else "community"
        limits.append(quote(name) + f" (the table's {theirs})" * (fold(limit.name) != fold(name)))
    if doubt and not singled_out:
        raise doubt
    if ignored:
        options.notice(
            f"Not used from {table.source}: {listing(ignored)}. A column limits rows to some "
            "communities only if it is named as one of the table's is, or 'community'."
        )
    if not limits:
        return about, "Each row is about all communities."
    return about, f"Each row is limited to some communities by {' and '.join(limits)}."
