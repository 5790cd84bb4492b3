"""Hand a fit's parameters on to the series of another table, with no refit.

For each draw, a new series takes the parameters of one of its species' fitted series, chosen at
random. It thus inherits whatever the fit lets differ between subjects.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, stream
from .._errors import InputError, listing, log, plural, printable, quote, unknown
from .._threads import in_threads
from ..data.abundances import Abundances, depths, group_names, take_samples, take_species
from ..data.covariates import COMMUNITY, START, Covariates, is_known
from ..data.design import Precedent, group_series
from ..data.matrix import compressed
from ..data.reading import read_with
from ..data.repeats import without_repeats
from ..data.scale import scale_of
from ..data.table import as_text
from ..data.window import window_end
from ..formulas.tracks import find
from ..formulas.traits import trait_of
from ..likelihoods.components.likelihood import Components
from ..likelihoods.draws import Courses, Draws
from ..model.specification import hints
from ..results.posterior import Posterior
from ..statistics.outliers import find_suspects

UNSAMPLED = "a subject without samples"
_BORROWED = 2.0  # degrees of freedom that a species' scatter takes from that of the median species


def read_like(posterior: Posterior, source: Any, **options: Any) -> Abundances:
    """With the fitted table's columns in the same roles, unless `options` say otherwise."""
    if isinstance(source, Abundances):
        return source
    settings = {k: x for k, x in posterior.data.reading.items() if k != "covariate"} | options
    if posterior.data.load and not settings.get("load"):
        raise InputError(
            f"The fit's loads came from {posterior.data.load}. Give the new table's with --load."
        )
    hinted = *posterior.data.covariates.declared, *hints(posterior.specification)
    return read_with(source, **settings, hinted=hinted)


def unsampled_subject(posterior: Posterior, start: Any) -> Abundances:
    """A table with a stand-in for one sample at `start`, of the usual depth.

    It has the events that all fitted communities like it had. `start` may be a mapping of 'time'
    and the subject's traits.
    """
    old, traits = posterior.data, dict(start) if isinstance(start, Mapping) else {"time": start}
    if "time" not in traits:
        raise InputError(
            "new_subject needs the time at which it starts, as in {'time': 0, 'arm': 'b'}."
        )
    time = window_end(traits.pop("time"), old.origin, last=False)
    for name in (name for name in traits if not find(name, old.community_traits)):
        raise unknown("trait of the communities called", name, old.community_traits)
    known = {str(find(name, old.community_traits)): as_text([x]) for name, x in traits.items()}
    alike = np.ones(len(old.communities), bool)
    for name, text in known.items():
        alike &= old.community_traits[name] == text[0]
    events, homes = {}, np.flatnonzero(alike) if alike.any() else np.arange(len(alike))
    for name, windows in old.covariates.events.items():
        each = [np.unique(windows[windows[:, COMMUNITY] == k, START:], axis=0) for k in homes]
        if all(np.array_equal(own, each[0]) for own in each):
            events[name] = np.c_[np.zeros(len(each[0])), each[0]]
    one = take_samples(old, np.arange(len(old.sample_time)) == 0)
    new = replace(
        one,
        matrix=compressed(np.ones((1, len(old.species)))),
        communities=np.array(["(new)"], object),
        sample_time=np.array([time]),
        sample_total=np.median(old.sample_total, keepdims=True),
        sample_load=None if old.sample_load is None else np.median(old.sample_load, keepdims=True),
        member=one.member | True,
        community_traits=known,
        covariates=Covariates(events=events, clock=old.covariates.clock),
        replication=None,
        source=UNSAMPLED,
    )
    return take_species(new, np.isin(np.arange(len(old.species)), posterior.design.series.species))


def _require_alike(old: Abundances, new: Abundances, counted: bool) -> None:
    def kind(data: Abundances) -> dict[str, str]:
        found = {"times": "dates" if data.origin else "numbers", "values": scale_of(data).meaning}
        found |= {"time": data.time_unit} if old.time_unit and new.time_unit else {}
        return found | {"numbers": "counts" if data.counts else "not counts"} if counted else found

    for (name, fitted), given in zip(kind(old).items(), kind(new).values(), strict=True):
        if fitted != given:
            raise InputError(
                f"The fit's {name}: {fitted}. Those of {new.source}: {given}. Read it as the "
                "fitted table was read."
            )


def _share_held(data: Abundances, species: Array) -> float:
    sums = np.nansum(data.matrix[:, np.isin(data.species, species)].toarray(), axis=1)
    return float(np.median(sums / depths(data)))


def _precedent(posterior: Posterior, species: Array) -> Precedent:
    """A level is foreseen from the species' other series, if there are two or more."""
    design, likelihood = posterior.design, posterior.likelihood
    series, names = design.series, posterior.data.species[design.series.species]
    least = (
        pd.Series(np.where(series.raw > 0, series.value, np.nan)).groupby(names[series.owner]).min()
    )
    table = pd.DataFrame({"least": least, "level": np.nan, "variance": np.nan})
    if likelihood.own_levels:
        draws = posterior.draws(posterior.spread_out(400))
        found = in_threads(lambda g: likelihood.baselines(draws.of_group(g)), range(len(design)))
        usual, wander = (pd.Series(x).groupby(names) for x in np.hstack([*map(np.array, found)]))
        count, scatter = usual.size(), usual.var()
        if (count > 1).any():
            scatter = ((count - 1) * scatter + _BORROWED * scatter.median()) / (
                count - 1 + _BORROWED
            )
            table["variance"] = scatter * (1 + 1 / count) + wander.mean() + 1e-6
            table["level"] = usual.mean().where(count > 1)
    return Precedent(*table.reindex(species)[list(Precedent._fields)].to_numpy().T)


class Newcomers:
    """`design` has a group for each series of `data` that the fit can speak for."""

    def __init__(self, posterior: Posterior, data: Abundances, chosen: Array, seed: int) -> None:
        self.posterior, self.chosen, self.seed = posterior, chosen, seed
        old, fitted, specification = posterior.data, posterior.design, posterior.specification
        _require_alike(old, data, posterior.likelihood.counted(fitted))
        known = np.isin(data.species, old.species[fitted.series.species])
        if not known.any():
            raise InputError(
                f"{data.source} has none of the fitted species, such as {listing(old.species, 3)}."
            )
        if not known.all():
            lost = data.species[~known]
            log.warning(
                f"Not fitted, so not forecast: {plural(len(lost), 'species', 'species')} "
                f"({listing(lost, 3)})."
            )
        elif (
            old.relative
            and data.source != UNSAMPLED
            and _share_held(data, data.species) > 1.1 * (share := _share_held(old, data.species))
        ):
            log.warning(
                f"These species made up {share:.0%} of a fitted sample, and make up more of a new "
                "one. If the new table leaves others out, its shares are too high."
            )
        suspects = find_suspects(data).samples
        self.data = data = take_species(replace(data, truth=None), known)
        repeated = without_repeats(data, specification.repeats_in(data))
        design = group_series(repeated, "series", None, suspects, specification.drop_suspects)
        self.design = replace(
            design, counts=fitted.counts, precedent=_precedent(posterior, data.species)
        )
        if data.source == UNSAMPLED:
            self._forget_samples()
        if empty := int(data.member.sum()) - len(design.series):
            log.warning(f"Not forecast, for having no value: {plural(empty, 'series', 'series')}.")
        self.donors = self._donors()
        self.traits = {}
        for column in {p.column for own in posterior.coding.of("enr", "tau") for p in own.parts}:
            self.traits[False, column] = trait = trait_of(old, column)
            if trait.of == "species":
                trait = trait._replace(
                    values=trait.values[pd.Index(old.species).get_indexer(data.species)]
                )
            elif not is_known((trait := trait_of(data, column)).values).all():
                raise InputError(
                    f"A community of {data.source} lacks its {quote(column)}. Give it one."
                )
            self.traits[True, column] = trait

    def _forget_samples(self) -> None:
        design = self.design
        assert design.precedent
        if (lone := np.isnan(design.precedent.level)).any():
            raise InputError(
                "A subject without samples is forecast from a state-space fit of each species in "
                f"two or more others, which {listing(self.data.species[lone], 3)} lacks. Give its "
                "first samples with --data."
            )
        self.design = replace(design, series=replace(design.series, raw=design.series.raw * np.nan))

    def _donors(self) -> list[Array]:
        """For each series: itself if it was fitted, or else its species' series, of its own group
        if any are."""
        old, fitted, new = self.posterior.data, self.posterior.design, self.design.series
        by, theirs = self.posterior.specification.by, fitted.series
        of_species = pd.Series(theirs.species).groupby(old.species[theirs.species]).indices
        homes, groups = old.communities[theirs.community], fitted.groups[fitted.group_of_series]
        wanted = np.full(len(new), "", object)
        if by != "series" and find(by, old.community_traits):
            wanted = group_names(self.data, new.community, new.species, by)
            if strange := set(wanted) - set(groups):
                raise unknown(f"fitted {printable(by)} called", min(strange), fitted.groups)
        found = []
        for s in range(len(new)):
            kin = of_species[self.data.species[new.species[s]]]
            same, alike = (
                homes[kin] == self.data.communities[new.community[s]],
                groups[kin] == wanted[s],
            )
            found.append(kin[same] if same.any() else kin[alike] if alike.any() else kin)
        return found

    def _moved(self, own: Abundances, name: str, species: Array, community: Array) -> Array:
        """What the formula adds to the log of ENR or τ, for one series or one for each draw."""
        posterior, total = self.posterior, np.zeros(len(self.chosen))

        def stored(variable: str) -> Array:
            values = posterior.tree["posterior"][variable].to_numpy()
            return values.reshape(-1, *values.shape[2:])[self.chosen]

        for regressor in posterior.coding.of(name):
            values = {}
            for column in (part.column for part in regressor.parts):
                trait = self.traits[own is self.data, column]
                values[column] = trait.values[species if trait.of == "species" else community]
            total += np.log(stored(regressor.name)) * regressor.of(values)
        for by in (by for response, by in posterior.coding.groupings if response == name):
            index, names = (
                (species, own.species) if by == "species" else (community, own.communities)
            )
            at = posterior.tree["posterior"].indexes[by].get_indexer(names[index])
            fresh = stream(self.seed, f"new {name} {by}", int(index[0])).standard_normal(len(total))
            known = np.log(stored(f"{name}_by_{by}")[np.arange(len(total)), at])
            total += np.where(at < 0, fresh * stored(f"{name}_by_{by}_sd"), known)
        return total

    def _donor(self, group: int) -> Array:
        """(draw,): the fitted series."""
        return stream(self.seed, "donors", group).choice(self.donors[group], len(self.chosen))

    def all_draws(self) -> Draws:
        """Of a fit with factors or interactions."""
        posterior, groups = self.posterior, range(len(self.design))
        shared, each = posterior.draws(self.chosen).community, [*map(self.draws, groups)]
        assert shared is not None
        if shared.links is not None:
            likely = np.bincount(shared.links.indices, minlength=shared.size**2) > len(shared) / 2
            sources = likely.reshape(shared.size, -1).any(axis=0)
            names, series = posterior.data.species[shared.columns >= 0][sources], self.design.series
            homes = pd.Series(self.data.species[series.species]).groupby(series.community)
            if lacking := [x for x in names if any(x not in own.array for _, own in homes)]:
                log.warning(
                    f"Not in every new community, so taken as absent there: {listing(lacking)}. "
                    "If they are present, the intervals of the species that they affect are narrow."
                )
        homes = posterior.design.group_of_series[np.transpose([*map(self._donor, groups)])]
        shared = replace(
            shared,
            columns=shared.columns[pd.Index(posterior.data.species).get_indexer(self.data.species)],
            own={name: np.take_along_axis(x, homes, axis=1) for name, x in shared.own.items()},
        )
        values = {name: np.hstack([own[name] for own in each]) for name in each[0].values}
        return Draws(self.design, values, shared)

    def draws(self, group: int) -> Draws:
        posterior, design = self.posterior, self.design.take(np.array([group]))
        fitted, new = posterior.design, design.series
        donor = self._donor(group)
        home = fitted.group_of_series[donor]
        values = {name: posterior[name][self.chosen, home] for name in posterior.names}
        values.setdefault("mean", fitted.moments.mean[home])
        for name in (formula.response for formula in posterior.specification.on_traits):
            theirs = fitted.series.species[donor], fitted.series.community[donor]
            gap = self._moved(self.data, name, new.species, new.community)
            values[name] = values[name] * np.exp(gap - self._moved(posterior.data, name, *theirs))
        courses = (
            self._courses(home, group) if isinstance(posterior.likelihood, Components) else None
        )
        return Draws(design, {name: x[:, None] for name, x in values.items()}, courses=courses)

    def _courses(self, homes: Array, group: int) -> Courses | None:
        """Those that the fitted series show, if one group has them all.

        Where a draw puts the course or an effect higher, it puts the series' own levels lower. The
        shift does the same to the new series' precedent.
        """
        likelihood, rng = self.posterior.likelihood, stream(self.seed, "courses", homes[0])
        assert isinstance(likelihood, Components)
        if np.ptp(homes):
            return None
        fitted = likelihood.completed(self._fitted.of_group(homes[0]), rng)
        assert fitted.courses and self.design.precedent
        level = self.design.precedent.level[self.design.series.species[group]]
        species = self.posterior.data.species[fitted.design.series.species]
        own = species == self.data.species[self.design.series.species[group]]
        shift = likelihood.own_levels_of(fitted, rng)[0][:, own].mean(axis=1) - level
        return fitted.courses._replace(deviations=None, shift=np.nan_to_num(shift))

    @cached_property
    def _fitted(self) -> Draws:
        return self.posterior.draws(self.chosen)
