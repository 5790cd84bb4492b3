"""Which column holds the species, the values or the community, by their usual names.

Patterns match a name's `words`.
"""

import re

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._errors import InputError, listing, quote
from ..options import Options
from ..table import Table, fold
from .times import time_columns

_ID = "( ?(id|no|nr|num|number|name|code))?"
SPECIES_NAMES = (
    *("species", "taxon", "otu", "asv"),
    *("scientific name", "scientificname", "valid name", "binomial", "genus species"),
    *("otu id", "asv id", "feature id"),
)
VALUE_NAMES = ("value", "abundance", "count", "counts", "reads")
SAMPLE_NAMES = ("sample", "sample id", "sampleid", "event id", "eventid")
SPECIES_LIKE = r"(.* )?(species|taxon|binomial)( name)?|(scientific|valid|common|latin) ?name"
PLACE = rf"(site|station|plot|transect|subject|patient|location|locality|participant){_ID}"
"""Never a species."""
_HOST = (
    "lake|pond|river|region|country|study|population|pop|host|mouse|animal|individual|donor|"
    "vessel|reactor|tank|mesocosm"
)
COMMUNITY = rf"{PLACE}|({_HOST}){_ID}|host subject id"
OUTING = rf"(tow|haul|trawl|visit|quadrat){_ID}"
VISIT = (
    rf"(.* )?(rep|replicate|run|lane|plate|sample|subsample|event|visit|tow|haul|trawl|quadrat|"
    rf"quad|trap|core|cast|subplot){_ID}|sample desc"
)
PART = (
    r"(.* )?(sex|gender|stage|age|size|length|lngt|instar|morph|own|ownership)"
    r"( ?(class|group|code|bin|cm|mm))?"
)
"""Divides a species' individuals, so that its rows add up."""
POSITION = r"(decimal )?(lat|latitude|lon|long|longitude)( degrees .*)?|altitude|elevation"
_NO_NAME = re.compile(
    r"|na|n/a|#n/a|nan|<na>|null|missing(: ?.*)?|restricted access"
    r"|not (applicable|collected|provided|available)",
    re.IGNORECASE,
)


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


def species_column(table: Table, options: Options) -> tuple[int | None, str]:
    """With the reason. Of nested candidates, such as a group and its species, the finest counts."""
    chosen, why = table.choose(options.species, SPECIES_NAMES), "by its name"
    if chosen is None or options.species:
        return chosen, why
    ids, names = (len(set(table.text(j))) for j in (0, chosen))
    if (
        table.named("genus")
        and names < ids == len(table)
        and table.choose(None, VALUE_NAMES) is None
        and not time_columns(table)
    ):
        return None, why  # a rank of the taxonomy, in a table with a row for each id
    rivals = [table.spelt.index(name) for name in SPECIES_NAMES if name in table.spelt][1:]
    stated = [
        j for name in (*options.time, options.community) if (j := table.find(name)) is not None
    ]
    about = {*stated, *time_columns(table), *table.named("|".join(SAMPLE_NAMES))} if rivals else ()
    for rival in rivals:
        sample = [table.text(j) for j in about]
        coarse, fine = (len(combine(table.text(j), *sample)[1]) for j in (chosen, rival))
        if fine > coarse and constant_within(table, chosen, *combine(table.text(rival))):
            chosen, why = rival, f"as {quote(table.names[chosen])} only groups its names"
    return chosen, why


def community_column(table: Table, options: Options) -> int | None:
    return table.choose(options.community, ["community"])


def community_names(table: Table, options: Options) -> Array:
    """For each row; '' where it is missing."""
    if (column := community_column(table, options)) is None:
        return np.full(len(table), "all", dtype=object)
    codes, names = pd.factorize(table.text(column))
    missing = np.array([bool(_NO_NAME.fullmatch(name)) or name in options.na for name in names])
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


def question_communities(table: Table, times: Array, options: Options) -> None:
    """Stop where one series would weave between what look like different places or subjects."""
    if (column := community_column(table, options)) is not None:
        options.took("community", quote(table.names[column]))
        return
    options.explain(
        "community", "All samples are of one community; --community changes that.", False
    )
    excluded = {fold(name) for name in options.exclude}
    for j in table.named(COMMUNITY):
        codes, names = pd.factorize(table.text(j)[np.argsort(times, kind="stable")])
        known = np.array([not _NO_NAME.fullmatch(name) for name in names])
        codes, name = codes[known[codes]], quote(table.names[j])
        if not 1 < known.sum() <= len(codes) / 2 or table.folded[j] in excluded:
            continue
        if np.count_nonzero(np.diff(codes)) > known.sum() and not options.replicates:
            raise InputError(
                f"{table.source}: the samples go back and forth between {listing(names[known], 3)} "
                f"in {name}. If those are separate communities, give --community {name}; if they "
                f"are one, --exclude {name}."
            )
        options.notice(
            f"The samples differ in {name}, but were read as one community (--community)."
        )
