"""Which of a table's groups a likelihood can fit."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import InputError, listing, plural
from ..data.abundances import Abundances
from ..data.design import Design, group_series
from ..data.repeats import Repeats, describe_repeats, without_repeats
from ..statistics.outliers import name_samples
from .base import Likelihood

_FAILED = (
    "its likelihood cannot be computed; look for extreme values, or loosen any priors that you set"
)


class Selection(NamedTuple):
    design: Design
    set_aside: dict[str, str]
    """The reason for each group that cannot be fitted."""
    notices: list[str]


def select(
    data: Abundances,
    likelihood: Likelihood,
    suspects: Array,
    repeats: Repeats,
    failed: Collection[str] = (),
) -> Selection:
    """`suspects` indexes the samples unlike their neighbours. `failed` names groups to give up."""
    options = likelihood.options
    design = group_series(
        without_repeats(data, repeats), options.by, options.lag, suspects, options.drop_suspects
    )
    likelihood.require(data, design)

    keep, reasons = np.ones(len(design), bool), []
    set_aside: dict[str, str] = {}
    obstacles = {"always zero": design.moments.size == 0} | likelihood.obstacles(design)
    obstacles[_FAILED] = np.isin(design.groups, list(failed))
    for reason, affected in obstacles.items():
        if (names := design.groups[affected & keep]).size:
            reasons.append(f"{plural(len(names), 'group')} ({reason}): {listing(names)}")
            set_aside |= dict.fromkeys(names, reason)
        keep &= ~affected
    notices = describe_repeats(data, repeats)
    if not keep.any():
        alone = data.relative and len(data.species) == 1
        fix = (
            "A lone species is always 100% of its sample, so give --absolute."
            if alone
            else "Add samples, or let short series share parameters with --by."
        )
        raise InputError(
            " ".join(["Nothing can be fitted.", *notices, f"Set aside {'; '.join(reasons)}.", fix])
        )
    notices += [f"Set aside {reason}." for reason in reasons]
    kept = design.take(np.flatnonzero(keep)) if reasons else design
    homes = len(np.unique(kept.series.community))
    if options.by == "species" and homes > 1:
        notices.append(
            f"Each species shares its parameters across the {homes:,} communities. For one "
            "estimate in each community, give --by series."
        )
    if len(suspects):
        fate = likelihood.suspects_fate
        notices.append(
            f"Suspect, as unlike their neighbours: {name_samples(data, suspects)}. {fate}"
        )
    return Selection(kept, set_aside, notices + likelihood.notices(data, kept))
