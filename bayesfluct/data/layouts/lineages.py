"""Lineages, such as k__Bacteria|p__Firmicutes, as the name at each rank."""

import re

RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_LETTERS = dict(zip("kpcofgst", range(8), strict=True)) | {"d": 0}
_PREFIXED = re.compile(r"(?:([dkpcofgst])|D_([0-7]))?__(.*)")


def ranks_of(lineage: str) -> list[str]:
    """The name at each rank, '' where there is none. Ranks go by prefix, or else by position."""
    names = [""] * len(RANKS)
    parts = [part.strip() for part in re.split(r"[;|]", lineage)]
    for position, part in enumerate(parts[parts[0] == "Root" :]):
        if match := _PREFIXED.fullmatch(part):
            position = _LETTERS[match[1]] if match[1] else int(match[2] or position)
            part = match[3]
        if position < len(RANKS):
            names[position] = re.sub(r"\(\d+\)$", "", part).replace('"', "")
    return names
