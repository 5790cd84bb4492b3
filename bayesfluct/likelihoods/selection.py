"""Which of a table's groups a likelihood can fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, plural
from ..data.abundances import Abundances, group_names
from ..data.design import Design, group_series
from ..data.forcing import Forcing
from ..data.repeats import Repeats, describe_repeats, without_repeats
from ..statistics.outliers import name_samples
from .base import Likelihood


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
    failed: Mapping[str, Array] | None = None,
    forcing: Forcing | None = None,
) -> Selection:
    """`suspects` indexes the samples that are unlike their neighbours.

    `failed` names further groups to set aside, for each of its reasons.
    """
    options = likelihood.options
    design = group_series(
        without_repeats(data, repeats), options.by, options.lag, suspects, options.drop_suspects
    )
    design = replace(design, forcing=forcing)
    likelihood.require(data, design)

    reasons = []
    set_aside: dict[str, str] = {}
    obstacles = {"always zero": design.moments.size == 0} | likelihood.obstacles(design)
    communities, species = np.nonzero(data.member)
    every = pd.Index(group_names(data, communities, species, options.by)).unique()
    unfit = {"no values": every.difference(design.groups, sort=False)}
    unfit |= {reason: design.groups[affected] for reason, affected in obstacles.items()}
    for reason, affected in (unfit | dict(failed or {})).items():
        if names := [name for name in affected if name not in set_aside]:
            reasons.append(f"{plural(len(names), 'group')} ({reason}): {listing(names)}")
            set_aside |= dict.fromkeys(names, reason)
    keep = np.array([name not in set_aside for name in design.groups])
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
