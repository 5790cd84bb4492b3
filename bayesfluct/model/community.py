"""The prior of a community's factors and links, and the tables that can have them.

With s a species' scale, which is measured on the table:

    loading             ~ Normal(0, s × the loadings' sd)     one sd for shocks, and one for errors
    that sd             ~ HalfNormal(LOADINGS_SD)
    link is present     ~ Bernoulli(share),   share ~ Beta(1, species)
    link, if present    ~ Normal(0, LINK_SD × the target's s / the source's s)
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, plural, quote, unknown
from ..data.abundances import Abundances
from ..data.design import Design
from ..data.links import EVERY, RULES
from ..data.scale import scale_of
from ..likelihoods.community.grid import Grid, make_grid
from ..likelihoods.community.likelihood import Joint
from ..likelihoods.community.links import FORBIDDEN, FREE, REQUIRED
from ..likelihoods.components.layout import Layout
from ..likelihoods.state_space.rows import without_absent
from ..statistics.components import shared_directions
from .specification import Specification

LOADINGS_SD, LINK_SD = 0.3, 0.25
MOST_LINKED = 150
"""Species, with interactions. The work grows with the square of their number."""
MOST_FACTORS = 6
"""That are chosen by themselves."""
FEWEST_STEPS = 10
"""From one sample to the next. In fewer, any species' changes look much like another's."""
DOMINANT = 0.2
"""The mean share above which a species' links may come from the division by the total."""
_FEWEST_SHARES = 3  # species that are not dominant
_FEW_SHARES = 30  # species, up to which simulated shares gave more false links than were asked for


@dataclass(frozen=True)
class CommunityPrior:
    grid: Grid
    rows: Array
    """The filter's, for the grid's design, as is the next."""
    layout: Layout
    columns: Array
    """For each of the table's species, its column; −1 if it is not fitted."""
    shocks: int
    noisy: bool
    """Whether the noise is estimated, so that there are as many shared errors as shocks."""
    scales: Array
    """(column,): the size of a change in log value from one sample to the next, over √2."""
    rules: Array
    """(target, source), as in `links.LinkPrior`. It is empty without interactions."""
    ratios: Array
    """(target, source): that of the sds of their log values; or empty."""
    dominant: Array
    """(column,): whether it is a large part of the total that divides the others."""

    @property
    def link_sds(self) -> Array:
        return LINK_SD * self.ratios

    @property
    def errors(self) -> int:
        return self.shocks * self.noisy

    @property
    def linked(self) -> bool:
        return bool(self.rules.size)

    def with_more_factors(self) -> "CommunityPrior":
        """Twice as many, and at least two more, as far as there are species for them."""
        count = min(max(2 * self.shocks, self.shocks + 2), self.grid.species - 1)
        return replace(self, shocks=count)


def _species_of(design: Design) -> Array:
    return np.unique(design.series.species)


def one_species_each(design: Design) -> bool:
    species = design.series.species
    return bool((species == species[design.offsets[design.group_of_series]]).all())


def steps_of_a_species(design: Design) -> int:
    """Those of the median species, in all its communities. They are what its loadings rest on."""
    series = design.series
    steps = pd.Series(np.diff(series.offsets) - 1).groupby(series.species).sum()
    return int(steps.median())


def require_few_species(specification: Specification, design: Design) -> None:
    if specification.interactions and (count := len(_species_of(design))) > MOST_LINKED:
        raise InputError(
            f"--interactions takes at most {MOST_LINKED} species, and {count:,} would be fitted. "
            f"Keep the commonest with --top {MOST_LINKED}, or sum them with --rank."
        )


def with_factors(specification: Specification, design: Design) -> tuple[Specification, list[str]]:
    """With the number of factors settled, and a notice if it was chosen here.

    That is fewer than half the number of species, and without interactions at least one.
    """
    if not specification.joint:
        return specification, []
    _require_community(specification, design)
    wanted, count = specification.factors, len(_species_of(design))
    if isinstance(wanted, int):
        if wanted >= count:
            raise InputError(
                f"{count:,} species can have at most {plural(count - 1, 'factor')}, not "
                f"{wanted:,}. Give fewer, or --factors auto."
            )
        return specification, []
    chosen = min(shared_directions(design.series), MOST_FACTORS, (count - 1) // 2)
    chosen = max(chosen, int(not specification.interactions))
    notice = f"Chose {plural(chosen, 'factor')} for what species share (--factors K changes that)."
    return replace(specification, factors=chosen), [notice]


def _require_community(specification: Specification, design: Design) -> None:
    flag = "--interactions" if specification.interactions else "--factors"
    if not one_species_each(design):
        raise InputError(
            f"{flag} gives each species parameters of its own, but --by {specification.by} puts "
            "several in a group. Give --by species or --by series."
        )
    if np.bincount(design.series.community).max() < 2:
        raise InputError(
            f"{flag} needs two or more species that can be fitted in one community. Check "
            f"--community and the filters, or drop {flag}."
        )


def _mean_by_species(design: Design, values: Array) -> Array:
    """Of a value for each point, leaving out NaN."""
    series = design.series
    return pd.Series(values).groupby(series.species[series.owner]).mean().to_numpy()


def _scales(design: Design) -> tuple[Array, Array]:
    """For each species: that of its log changes, and the sd of its log values within a series."""
    series = design.series
    seen = pd.Series(np.where(series.raw > 0, series.value, np.nan))
    least = seen.groupby(series.species[series.owner]).transform("min")
    logs = pd.Series(np.log(np.fmax(series.value, least.to_numpy() / 2)))
    changes = logs.diff().where(np.isfinite(series.lags)) ** 2 / 2
    gaps = (logs - logs.groupby(series.owner).transform("mean")) ** 2
    steps, sds = (np.sqrt(_mean_by_species(design, x.to_numpy())) + 1e-9 for x in (changes, gaps))
    return steps, sds


def _dominant(data: Abundances, design: Design) -> Array:
    if scale_of(data).ceiling != 1:
        return np.zeros(len(_species_of(design)), bool)
    series = design.series
    return pd.Series(series.averages(series.value)).groupby(series.species).mean().values > DOMINANT


def _rules(specification: Specification, data: Abundances, design: Design) -> Array:
    """Later rows of the user's list override earlier ones."""
    species = _species_of(design)
    met = np.zeros((len(data.communities), len(species)))
    met[design.series.community, np.searchsorted(species, design.series.species)] = 1
    possible = (met.T @ met > 0) & ~np.eye(len(species), dtype=bool)
    rules, names = np.full(possible.shape, FREE), data.species[species]
    for source, target, rule in specification.links:
        for name in (source, target):
            if name != EVERY and name not in data.species and rule == RULES[REQUIRED]:
                raise unknown("species to be fitted, for a required link,", name, names)
        chosen = np.outer(*((names == name) | (name == EVERY) for name in (target, source)))
        if rule == RULES[REQUIRED] and not (chosen & possible).any():
            raise InputError(
                f"The required link from {quote(source)} to {quote(target)} cannot be fitted: it "
                "needs two different species that are fitted in one community. Drop that row."
            )
        rules[chosen] = RULES.index(rule)
    return np.where(possible, rules, FORBIDDEN)


def _link_notices(specification: Specification, data: Abundances, design: Design) -> list[str]:
    notices, dominant = [], _dominant(data, design)
    named = {name for row in specification.links for name in row[:2]} - {EVERY, *data.species}
    if named:
        notices.append(f"Named in --links, but not among the species: {listing(sorted(named))}.")
    if dominant.any() and (~dominant).sum() < _FEWEST_SHARES:
        raise InputError(
            "These values are shares of a few species, so when one rises the others must fall, "
            "whether or not they interact. For --interactions, give the total abundance with "
            "--load, or --absolute if the values are amounts."
        )
    if dominant.any():
        names = listing(data.labels[_species_of(design)[dominant]], 3)
        notices.append(
            f"Shares force links on a dominant species, so those of {names} are fitted but never "
            "selected. --load lifts that."
        )
    if scale_of(data).ceiling == 1 and len(dominant) <= _FEW_SHARES:
        notices.append(
            f"Among the shares of {len(dominant)} species, up to twice as many links may be false "
            "as --fdr says. Give --load, or a lower --fdr."
        )
    return notices


def community_prior(
    specification: Specification, data: Abundances, design: Design
) -> tuple[CommunityPrior, list[str]]:
    """For a `specification` that is `joint`, and whose factors are settled."""
    species, linked = _species_of(design), specification.interactions
    rules = _rules(specification, data, design) if linked else np.empty((0, 0), np.int64)
    notices = _link_notices(specification, data, design) if linked else []
    if "enr" in specification.formulas:
        notices.append("With factors or links, a formula for enr bears on a species' own shocks.")
    columns = np.full(len(data.species), -1)
    columns[species] = np.arange(len(species))
    grid, (steps, sds) = (
        make_grid(design, columns, len(species), design.unit, linked),
        _scales(design),
    )
    likelihood = specification.observation
    assert isinstance(likelihood, Joint)
    rows = without_absent(likelihood.rows(grid.design), grid.design)
    layout = likelihood.layout(grid.design)
    factors = int(specification.factors or 0), specification.estimates_noise
    links = rules, np.outer(sds, 1 / sds) if linked else np.empty((0, 0)), _dominant(data, design)
    return CommunityPrior(grid, rows, layout, columns, *factors, steps, *links), notices
