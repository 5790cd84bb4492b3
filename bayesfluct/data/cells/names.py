"""What the usual names of columns say of them. Patterns match a name's `words`."""

import re

from ..table import words

ID = "( ?(id|no|nr|num|number|name|code))?"
SPECIES_NAMES = (
    *("species", "taxon", "otu", "asv"),
    *("scientific name", "scientificname", "valid name", "binomial", "genus species"),
    *("otu id", "asv id", "feature id"),
)
VALUE_NAMES = ("value", "abundance", "count", "counts", "reads")
SAMPLE_NAMES = ("sample", "sample id", "sampleid", "event id", "eventid")
SPECIES_LIKE = r"(.* )?(species|taxon|binomial)( name)?|(scientific|valid|common|latin) ?name"
PLACE = rf"(site|station|plot|transect|subject|patient|location|locality|participant){ID}"
"""Never a species."""
_HOST = (
    "lake|pond|river|region|country|study|population|pop|host|mouse|animal|individual|donor|"
    "vessel|reactor|tank|mesocosm"
)
COMMUNITY = rf"{PLACE}|({_HOST}){ID}|host subject id"
OUTING = rf"(tow|haul|trawl|visit|quadrat){ID}"
VISIT = (
    rf"(.* )?(rep|replicate|run|lane|plate|sample|subsample|event|visit|tow|haul|trawl|quadrat|"
    rf"quad|trap|core|cast|subplot){ID}|sample desc"
)
PART = (
    r"(.* )?(sex|gender|stage|age|size|length|lngt|instar|morph|own|ownership)"
    r"( ?(class|group|code|bin|cm|mm))?"
)
"""Divides a species' individuals, so that its rows add up."""
POSITION = r"(decimal )?(lat|latitude|lon|long|longitude)( degrees .*)?|altitude|elevation"
ARM = rf"((treatment|study) )?(arm|group|cohort|cage|condition|treatment|block){ID}"
"""Holds several communities."""


def stem(name: str) -> str:
    """'mouse_id' and 'Mouse' have the same."""
    return re.sub(r" ?id$| (no|nr|num|number|name|code)$", "", words(name))
