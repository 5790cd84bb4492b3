"""`Posterior`: a fit as the rest of the package sees it. Users see only `Fit`."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from .._arrays import Array, resolve_seed
from .._errors import require_choice
from ..data.abundances import Abundances
from ..data.design import Design, group_series
from ..data.limits import require_within
from ..data.repeats import Repeats, without_repeats
from ..data.scale import Scale, scale_of
from ..formulas.level import forcing_of
from ..likelihoods.draws import Draws
from ..likelihoods.flags import Findings, Flag, mostly_prior
from ..model.specification import Sampling, Specification
from ..sampling.diagnostics import Convergence, convergence, tail_ess
from ..sampling.naming import SHARED_VARIANCE, CommunityDraws
from ..statistics.outliers import Suspects, find_suspects
from .community import community_from
from .diagnostics import Run, hyperparameter_notice, unconverged, worst
from .older_fits import ImportanceWeights


class Posterior:
    def __init__(self, tree: xr.DataTree, data: Abundances) -> None:
        self.tree, self.data = tree, data
        self.specification = Specification(**json.loads(tree.attrs["specification"]))
        self.sampling = Sampling(**json.loads(tree.attrs["sampling"]))
        self.likelihood = self.specification.observation
        variables = tree["posterior"].data_vars
        self.groups: list[str] = tree["posterior"]["group"].to_numpy().tolist()
        self.names = tuple(str(name) for name, v in variables.items() if "group" in v.dims)
        """All that has a value for each group, derived quantities too."""
        self.coding = self.specification.coding
        apart = {SHARED_VARIANCE, *self.coding.terms_by_parameter}
        self.summarised = tuple(name for name in self.names if name not in apart)

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws in each."""
        sizes = self.tree["posterior"].sizes
        return sizes["chain"], sizes["draw"]

    @property
    def pooled(self) -> bool:
        """Whether the groups are drawn around typical values, which are then estimated too."""
        return self.specification.pooling == "partial" and len(self.groups) > 1

    def __getitem__(self, name: str) -> Array:
        """(draw, group), with the chains end to end."""
        require_choice(f"parameter of this {self.likelihood.name} fit called", name, self.names)
        return self.tree["posterior"][name].to_numpy().reshape(-1, len(self.groups))

    def spread_out(self, count: int) -> Array:
        """The positions of `count` draws spaced evenly over the chains."""
        require_within("draws", count * len(self.groups) * len(self.names), "That many draws")
        return np.arange(count) * np.prod(self.shape) // count

    def draws(self, chosen: Array | slice = slice(None)) -> Draws:
        shared = self.community.draws.take(chosen) if self.community else None
        return Draws(self.design, {name: self[name][chosen] for name in self.names}, shared)

    @cached_property
    def community(self) -> CommunityDraws | None:
        """What the species share, if they were fitted together."""
        if not self.specification.joint:
            return None
        return community_from(self.tree["community"].to_dataset(), self.data)

    @cached_property
    def believed(self) -> Draws:
        """All the draws, with the values that the fit discounted left out of their design."""
        draws = self.draws()
        series, keep = draws.design.series, ~self.likelihood.discounted(draws)
        if keep.all():
            return draws
        keep |= (np.bincount(series.owner, keep) == 0)[series.owner]  # no series is left empty
        return replace(draws, design=replace(draws.design, series=series.where(keep)))

    def position(self, group: str) -> int:
        require_choice("group", group, self.groups)
        return self.groups.index(group)

    def seed(self, given: int | None) -> int:
        """The seed given, or else the fit's own."""
        return self.sampling.seed if given is None else resolve_seed(given)

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.data)

    @cached_property
    def suspects(self) -> Suspects:
        if "suspects" not in self.tree.children:  # format 1 did not keep them
            return find_suspects(self.data)
        return Suspects(*(self.tree["suspects"][name].to_numpy() for name in ("sample", "score")))

    @cached_property
    def design(self) -> Design:
        own = self.specification
        repeats = Repeats.none()
        if "repeats" in self.tree.children:  # format 1 fitted them like any other value
            repeats = Repeats(*(self.tree["repeats"][name].to_numpy() for name in Repeats._fields))
        data = without_repeats(self.data, repeats)
        every = group_series(data, own.by, own.lag, self.suspects.samples, own.drop_suspects)
        return replace(every.only(self.groups), forcing=forcing_of(self.data, self.coding))

    @property
    def findings(self) -> Findings:
        return {str(name): v.to_numpy() for name, v in self.tree["calibration"].data_vars.items()}

    @cached_property
    def run(self) -> Run:
        return Run.of(self.tree, self.sampling)

    @cached_property
    def weights(self) -> ImportanceWeights | None:
        """Only an older fit can have them."""
        return ImportanceWeights(self.tree) if "importance" in self.tree.children else None

    def _chains(self, name: str) -> Array:
        """Any variable of the posterior, as (chain, draw, entry)."""
        return self.tree["posterior"][name].to_numpy().reshape(*self.shape, -1)

    def convergence_of(self, name: str) -> Convergence:
        """With an entry for each group, or for each value of a hyperparameter."""
        apparent = convergence(self._chains(name))
        return self.weights.convergence(name, apparent) if self.weights else apparent

    @cached_property
    def convergence(self) -> dict[str, Convergence]:
        """Of all that has a value for each group."""
        return {name: self.convergence_of(name) for name in self.names}

    @cached_property
    def tail_ess(self) -> dict[str, Array]:
        """(group,) for each parameter of the summary. No flag rests on it."""
        apparent = {name: tail_ess(self._chains(name)) for name in self.summarised}
        return {k: self.weights.ess(k, x) if self.weights else x for k, x in apparent.items()}

    @cached_property
    def hyperparameter_convergence(self) -> dict[str, Convergence]:
        """Of all that belongs to no one group: typical values, spreads and formulas' terms."""
        names = map(str, self.tree["posterior"].data_vars)
        return {name: self.convergence_of(name) for name in names if name not in self.names}

    @cached_property
    def judged_run(self) -> Run:
        """With its worst convergence, so that no two of its warnings give different advice."""
        stated = {"noise"} if self.specification.stated_noise else set()
        every = {name: x for name, x in self.convergence.items() if name not in stated}
        return self.run._replace(worst=worst(every | self.hyperparameter_convergence))

    @property
    def hyperparameter_notice(self) -> str:
        """Empty if they have all converged. No group's flags tell of them."""
        return hyperparameter_notice(self.hyperparameter_convergence, self.judged_run)

    @property
    def unconverged(self) -> Iterator[Flag]:
        """The groups' flags of that kind."""
        pareto_k = self.weights.pareto_k if self.weights else None
        stated = {"noise"} if self.specification.stated_noise else set()
        sampled = {name: x for name, x in self.convergence.items() if name not in stated}
        return unconverged(sampled, self.judged_run, pareto_k)

    def unconverged_hyperparameter(self, name: str) -> Iterator[Flag]:
        """A flag if this scalar has not converged."""
        pareto_k = self.weights.hyperparameter_k if self.weights else None
        return unconverged({name: self.hyperparameter_convergence[name]}, self.judged_run, pareto_k)

    def _prior_sd(self, name: str) -> float:
        """Half the width of the log parameter's central 68%, for a group without data."""
        if self.specification.pooling != "partial":
            prior = json.loads(self.tree.attrs["priors"])[name]
            return np.hypot(prior["sd"], prior["spread"])
        typical, spread = (
            self.tree["posterior"][f"{name}_{part}"].to_numpy() for part in ("typical", "spread")
        )
        sds = (
            self.tree["posterior"][f"{own}_by_{by}_sd"]
            for own, by in self.coding.groupings
            if own == name
        )
        return np.sqrt(
            np.log(typical).var()
            + np.mean(spread**2) * (1.43 if self.specification.heavy_tails else 1)
            + sum(float(np.mean(sd**2)) for sd in sds)
        )

    @property
    def flags(self) -> list[Flag]:
        """Those on the estimates."""
        return [flag for flag in self._flags if flag.parameters]

    @property
    def forecast_flags(self) -> list[Flag]:
        return [flag for flag in self._flags if flag.concern.spoils_forecasts]

    @cached_property
    def _flags(self) -> list[Flag]:
        draws, likelihood = self.draws(), self.likelihood
        flags = [*self.unconverged, *likelihood.flags(draws, self.findings, self.data)]
        for name in likelihood.may_be_prior:
            flags += mostly_prior(
                name, draws[name], self._prior_sd(name), self.specification.pooling
            )
        return flags
