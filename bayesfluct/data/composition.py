"""Whether dividing by a sample's sum suits the table."""

import numpy as np

from .._arrays import Array
from .._errors import quote
from .options import Options
from .scale import FEW_READS

_FEW_SPECIES = 10


def lone_species(member: Array) -> bool:
    """Whether most communities hold a single species."""
    return bool(np.mean(member.sum(axis=1) == 1) > 0.5)


def explain_totals(member: Array, totals: Array, counts: bool, options: Options) -> None:
    if options.absolute or options.total:
        how = (
            f"divided by {quote(options.total)}, as --total"
            if options.total
            else "taken as they are, as --absolute"
        )
        options.explain("totals", f"Values are {how} says.", guessed=False)
        return
    options.explain(
        "totals", "Values are divided by their sample's sum; --absolute or --total changes that."
    )
    typical, species = np.median(totals), np.median(member.sum(axis=1))
    closed = np.mean(np.abs(totals / typical - 1) < 0.05) > 0.9
    if lone := int((member.sum(axis=1) == 1).sum()):
        options.notice(
            f"In {lone:,} of {len(member):,} communities there is one species, whose share is "
            "always 1. To model its amount, give --absolute.",
            absolute=True,
        )
    elif not closed and (not counts or species < _FEW_SPECIES or typical < FEW_READS):
        kind = "a few species' counts" if species < _FEW_SPECIES else "small counts"
        options.notice(
            f"This does not look like a composition: the values are "
            f"{kind if counts else 'not counts'}, and their sum varies. As shares, one species' "
            "rise is the others' fall. For densities, catches or separate indices, give "
            "--absolute.",
            absolute=True,
        )
