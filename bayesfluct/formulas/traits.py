"""The formulas for ENR and τ, whose terms describe species or communities."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, quote
from ..data.abundances import Abundances
from ..data.covariates import is_known, is_text
from ..data.design import Design
from .coding import Coding, Regressor, code, margins_notice, require_distinct, with_margins
from .parsing import GROUPINGS, Formula, columns_named, in_stated_order
from .tracks import find, is_clock, no_such, tracks_of, typed

_PLURALS = {"species": "species", "community": "communities"}


class Trait(NamedTuple):
    of: str
    """'species' or 'community'"""
    values: Array


class Grouping(NamedTuple):
    """A random term: the groups of one species, or of one community, share a deviation."""

    response: str
    by: str
    codes: Array
    """For each group, an index into `members`."""
    members: Array

    @property
    def name(self) -> str:
        return f"{self.response}_by_{self.by}"


@dataclass(frozen=True)
class Regression:
    """What moves each group's log ENR and log τ away from the typical values."""

    regressors: tuple[Regressor, ...]
    table: Array
    """(group, regressor)"""
    groupings: tuple[Grouping, ...]


def trait_of(data: Abundances, name: str) -> Trait:
    if name in GROUPINGS:
        return Trait(name, data.species if name == "species" else data.communities)
    if (column := find(name, data.species_traits)) and len(set(data.species_traits[column])) > 1:
        return Trait("species", typed(data.species_traits[column]))
    tracks = tracks_of(data, name, True, [])
    if tracks is None and not is_clock(name, data):
        if column:
            return Trait("species", typed(data.species_traits[column]))
        raise no_such(name, data)
    homes = zip(data.communities, tracks or (), strict=False)
    varying = [home for home, track in homes if track and len(set(track.values)) > 1]
    if varying or tracks is None:
        where = f" in {listing(varying, 3)}" * (len(data.communities) > 1 and bool(varying))
        raise InputError(
            f"{quote(name)} changes over time{where}, but a series has one ENR and one tau. Their "
            "formulas take traits of species or communities; put it in the formula for level."
        )
    text = any(is_text(track.values) for track in tracks if track)
    values = [track.values[0] if track else "" if text else np.nan for track in tracks]
    return Trait("community", np.array(values, object if text else float))


def traits_of(data: Abundances, formulas: Iterable[Formula]) -> dict[str, Trait]:
    formulas = list(formulas)
    if any(factor.period for own in formulas for term in own.terms for factor in term):
        raise InputError("A season changes over time, so it belongs in the formula for level.")
    return {name: trait_of(data, name) for name in columns_named(formulas)}


def needs_series(formulas: Iterable[Formula], data: Abundances) -> bool:
    """Whether a term tells apart the series of one species."""
    formulas = list(formulas)
    kinds = [trait.of for trait in traits_of(data, formulas).values()]
    kinds += [by for formula in formulas for by in formula.groupings]
    return "community" in kinds and len(data.communities) > 1


def _by_group(design: Design, trait: Trait, what: str, by: str) -> Array:
    each = trait.values[getattr(design.series, trait.of)]
    codes, first = pd.factorize(each, use_na_sentinel=False)[0], design.offsets[:-1]
    if (mixed := codes != codes[first][design.group_of_series]).any():
        group = design.groups[design.group_of_series[mixed.argmax()]]
        raise InputError(
            f"{what} differs among the series of {quote(group)}, "
            f"which share one ENR and one tau under --by {by}. Give --by series, or drop --by."
        )
    return each[first]


def lacking(design: Design, traits: Mapping[str, Trait]) -> dict[str, Array]:
    """The groups to set aside, for each trait that they lack."""
    found = {}
    for name, trait in traits.items():
        missing = ~is_known(trait.values)[getattr(design.series, trait.of)]
        if missing.any():
            found[f"no value of {quote(name)}"] = design.groups[
                np.unique(design.group_of_series[missing])
            ]
    return found


def _replicates(
    formula: Formula,
    own: list[Regressor],
    traits: Mapping[str, Trait],
    design: Design,
    by: str,
) -> str | None:
    """Refuse terms that leave no replicates among the communities, or the species. Else advise."""
    about = [
        k
        for k, regressor in enumerate(own)
        if all(traits[part.column].of == by for part in regressor.parts)
    ]
    count, nouns = len(np.unique(getattr(design.series, by))), _PLURALS[by]
    if not about:
        return None
    terms = listing(dict.fromkeys(own[k].origin for k in about))
    stated = any(own[k].origin == by for k in about) and by not in formula.groupings
    if len(about) + 1 >= count and not stated:
        raise InputError(
            f"In the formula for {formula.response}, {terms} is confounded with the {by}: {count} "
            f"{nouns} leave no replicates. More samples of each cannot stand in for more {nouns}."
        )
    pairs = np.unique(np.c_[getattr(design.series, by), design.group_of_series], axis=0)
    if by in formula.groupings or stated or len(pairs) == count:
        return None
    return (
        f"Without (1|{by}), each group counts as a replicate of {terms}, although there are only "
        f"{count:,} {nouns}. The effect on {formula.response} will look surer than it is; add "
        f"+ (1|{by})."
    )


def regress(
    formulas: Iterable[Formula], data: Abundances, design: Design, by: str, coding: Coding
) -> tuple[Coding, Regression, list[str]]:
    """Returns the `coding` with these formulas added, their numbers, and notices."""
    formulas = list(formulas)
    traits, tables, groupings = traits_of(data, formulas), [], []
    regressors: list[Regressor] = []
    values = {name: _by_group(design, own, quote(name), by) for name, own in traits.items()}
    notices, doubts = list[str](), list(coding.doubts)
    for written in formulas:
        formula = with_margins(in_stated_order(written, data.covariates.orders), values)
        notices += margins_notice(x for x in formula.terms if x not in written.terms)
        # Centred on the mean, so that the typical value is still that of the whole table.
        own = [replace(x, centre=float(x.raw(values).mean())) for x in code(formula, values)]
        table = np.array([x.of(values) for x in own]).reshape(len(own), len(design)).T
        require_distinct(own, table, "is the same in every group that is fitted. Drop it.")
        for kind in GROUPINGS:
            if doubt := _replicates(formula, own, traits, design, kind):
                notices.append(doubt)
                doubts.append((formula.response, f"replicates overstated: {doubt}"))
        regressors += own
        tables.append(table)
        for kind in formula.groupings:
            term = f"(1|{kind})"
            codes, members = pd.factorize(
                _by_group(design, trait_of(data, kind), f"The {kind}", by)
            )
            if len(members) < 2:
                fix = (
                    "Name the subjects with --community, or drop" if kind == "community" else "Drop"
                )
                raise InputError(f"{term} needs more than one {kind}. {fix} it.")
            if len(members) == len(design):
                notices.append(f"Each group is one {kind}, so the groups' own scatter is {term}.")
            else:
                groupings.append(Grouping(formula.response, kind, codes, np.asarray(members)))
    coding = replace(
        coding.adding(regressors),
        groupings=tuple(own[:2] for own in groupings),
        doubts=tuple(doubts),
    )
    named = coding.regressors[len(coding.regressors) - len(regressors) :]
    return coding, Regression(named, np.hstack(tables), tuple(groupings)), notices
