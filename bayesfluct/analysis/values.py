"""What a table's values are, as far as it shows: species or not, logarithms, shares or amounts."""

import re
from collections import Counter

import numpy as np

from ..data.abundances import Abundances, depths
from ..data.composition import lone_species
from ..data.design import Design
from ..data.matrix import without_missing
from ..data.scale import FEW_READS
from ..data.table import words

_LOGGED = re.compile(r"(?<!per )\b(?:ln|log ?(2|10|e)?)\b")
_TAXON = re.compile(r"[A-Z][a-z]+([ _.]([a-z]{4,}|spp?\.?).*|aceae|ales|ia|us|um|ella|as|es|ter)")
_NUMBERED = re.compile(r"(.*\D)\d+")
_SEQUENCED = re.compile(r"(z?otu|asv|sv|denovo)\W?_?\d|[kdpcofgs]__|[0-9a-f]{32}$|[acgt]{50}", re.I)
_MICROBE = re.compile(r"bacter|cocc[ua]|bacill|clostridi|prevotell|firmicutes|lachnospir", re.I)
_SEQUENCING_LAYOUTS = ("BIOM", "QIIME", "mothur", "MetaPhlAn", "phyloseq")
_DESCRIPTIVE = re.compile(
    r"(\w+ )?(temp|temperature|precip|precipitation|rain|rainfall|ndvi|salinity)( \w+)?"
    r"|(min|max|mean)temp|ph|batch|replicate|rep|qpcr ?\d*|n ?traps|effort|depth"
    r"|latitude|longitude"
)
_REMAINDER = re.compile(r"others?|rest|remainder|un(classified|assigned|known)")
_FEW_SPECIES = 5
_COMMON_CLASS = 0.005  # of all values
_SMOOTH = 0.05  # the median change of a log total from one sample to the next


def log_base(value_column: str | None) -> str | None:
    """The base that a column's name gives its logarithms. A plain 'log' is taken as natural."""
    match = _LOGGED.search(words(value_column or ""))
    return match and (match[1] or "e")


def not_species(data: Abundances) -> list[str]:
    """The columns of a wide table that are named as measurements are, or that stand among species
    which are all numbered, such as OTU_1 to OTU_900."""
    if data.layout != "wide, samples in rows":
        return []
    stems = [match and match[1] for match in map(_NUMBERED.fullmatch, data.species)]
    stem, count = Counter(stems).most_common(1)[0]
    numbered = stem and _SEQUENCED.match(f"{stem}1") and count >= 0.8 * len(stems)
    kept = (_SEQUENCED.match, _TAXON.fullmatch, _MICROBE.search)
    names = [
        name
        for name in data.species
        if any(_DESCRIPTIVE.fullmatch(words(x)) for x in (name, name.lower()))  # as in pH or qPCR
        or (
            numbered and not (any(test(name) for test in kept) or _REMAINDER.fullmatch(words(name)))
        )
    ]
    return names if len(names) < len(data.species) else []


def _sequenced(data: Abundances) -> bool:
    coded = np.mean([bool(_SEQUENCED.match(name)) for name in data.species])
    return bool(coded > 0.5) or any(name in data.layout for name in _SEQUENCING_LAYOUTS)


def are_shares(data: Abundances) -> tuple[bool | None, str]:
    """For a table that was read as amounts: whether only shares mean anything, and why.

    It is None where the table does not show.
    """
    sums = without_missing(data.matrix).sum(axis=1) / depths(data)
    homes, sums = data.sample_community[sums > 0], sums[sums > 0]
    if lone_species(data.member) or not len(sums):
        return False, "each community has one species"
    typical = np.median(sums)
    if np.mean(np.abs(sums / typical - 1) < 0.01) > 0.9:
        return True, f"every sample sums to about {typical:.6g}"
    if "MetaPhlAn" in data.layout:
        return True, "MetaPhlAn gives shares"
    if not data.counts:
        return False, "they are not counts, and their sum varies"
    if _sequenced(data):
        return True, "they are sequencing reads, whose total is arbitrary"
    if np.median(data.member.sum(axis=1)) < _FEW_SPECIES or typical < FEW_READS:
        return False, "there are too few species or counts for sequencing reads"
    if np.mean([bool(_MICROBE.search(name)) for name in data.labels]) >= 0.3:
        return True, "they are large counts of many bacteria, as sequencing reads are"
    steps = np.abs(np.diff(np.log(sums)))[np.diff(homes) == 0]
    if data.time_unit == "years" or data.layout == "one row per individual":
        return False, "they are counts from a survey"
    if len(steps) and np.median(steps) < _SMOOTH:
        return False, "their sum changes too smoothly for a sequencing depth"
    return None, f"they are counts, whose sum varies from {sums.min():,.0f} to {sums.max():,.0f}"


def rounding_error(design: Design) -> float | None:
    """For values in a few classes, such as plant cover: the sd of the log error of a class, as if
    the truth were spread evenly over it. None unless most groups' values mostly repeat."""
    classes, counts = np.unique(design.positive.raw, return_counts=True)
    if design.counts or len(classes) < 2 or np.mean(design.pairs.tied_share > 0.5) <= 0.5:
        return None
    common = counts >= _COMMON_CLASS * counts.sum()
    if common.sum() < 2 or counts[common].sum() < 0.9 * counts.sum():
        return None
    width = np.average(np.gradient(np.log(classes[common])), weights=counts[common])
    return float(f"{width / np.sqrt(12):.2g}")
