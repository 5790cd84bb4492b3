"""A specification meets a table: its formulas are coded, and its series put in groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..data.abundances import Abundances
from ..data.design import Design, group_series
from ..data.forcing import Forcing
from ..data.repeats import Repeats
from ..formulas import traits
from ..formulas.coding import Coding
from ..formulas.level import code_level, explained, forcing_of
from ..formulas.parsing import LEVEL
from ..likelihoods.selection import select
from ..statistics.outliers import Suspects, find_suspects, name_samples
from .specification import Specification


class Arrangement(NamedTuple):
    specification: Specification
    """With its `coding`, and with `by` settled."""
    design: Design
    regression: traits.Regression | None
    set_aside: dict[str, str]
    notices: list[str]
    suspects: Suspects
    repeats: Repeats


def unexplained(
    found: Suspects, data: Abundances, coding: Coding, forcing: Forcing | None
) -> Suspects:
    """A brief treatment makes a sample unlike its neighbours, and does not make it wrong."""
    if forcing is None:
        return found
    keep = ~explained(data, coding, forcing, found.samples)
    return Suspects(found.samples[keep], found.scores[keep])


def arrange(
    data: Abundances, specification: Specification, unfit: Mapping[str, Array] | None = None
) -> Arrangement:
    """`unfit` names groups to set aside, for each reason."""
    notices: list[str] = []
    formulas, on_traits, failed = specification.formulas, specification.on_traits, dict(unfit or {})
    coding = code_level(formulas[LEVEL], data, notices) if LEVEL in formulas else Coding()
    by = specification.by or ("series" if traits.needs_series(on_traits, data) else "species")
    if not specification.by and by == "series":
        notices.append(
            "A formula tells communities apart, so each series is a group (--by series)."
        )
    if on_traits:
        failed |= traits.lacking(group_series(data, by), traits.traits_of(data, on_traits))
    specification, forcing = replace(specification, by=by, coding=coding), forcing_of(data, coding)

    odd, repeats = find_suspects(data), specification.repeats_in(data)
    suspects = unexplained(odd, data, coding, forcing)
    if len(kept := np.setdiff1d(odd.samples, suspects.samples)):
        notices.append(
            f"Unlike their neighbours, but so is a covariate, and they were fitted like the rest: "
            f"{name_samples(data, kept)}."
        )
    design, set_aside, told = select(
        data, specification.observation, suspects.samples, repeats, failed, forcing
    )
    notices, regression = notices + told, None
    if on_traits:
        coding, regression, told = traits.regress(on_traits, data, design, by, coding)
        specification, notices = replace(specification, coding=coding), notices + told
    return Arrangement(specification, design, regression, set_aside, notices, suspects, repeats)
