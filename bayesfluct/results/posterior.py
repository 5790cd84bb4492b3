"""`Posterior`: a fit as the rest of the package sees it. Users see only `Fit`."""

import json
from functools import cached_property

import numpy as np
import xarray as xr

from .._arrays import Array, resolve_seed
from .._errors import require_choice
from ..data.abundances import Abundances
from ..data.design import Design, group_series
from ..likelihoods.draws import Draws
from ..likelihoods.flags import Findings, Flag
from ..model.specification import Sampling, Specification
from .diagnostics import Convergence, convergence, unconverged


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

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws in each."""
        sizes = self.tree["posterior"].sizes
        return sizes["chain"], sizes["draw"]

    def __getitem__(self, name: str) -> Array:
        """(draw, group), with the chains end to end."""
        require_choice(f"parameter of this {self.likelihood.name} fit called", name, self.names)
        return self.tree["posterior"][name].to_numpy().reshape(-1, len(self.groups))

    def spread_out(self, count: int) -> Array:
        """The positions of `count` draws spaced evenly over the chains."""
        return np.arange(count) * np.prod(self.shape) // count

    def draws(self, chosen: Array | slice = slice(None)) -> Draws:
        return Draws(self.design, {name: self[name][chosen] for name in self.names})

    def position(self, group: str) -> int:
        require_choice("group", group, self.groups)
        return self.groups.index(group)

    def seed(self, given: int | None) -> int:
        """The seed given, or else the fit's own."""
        return self.sampling.seed if given is None else resolve_seed(given)

    @cached_property
    def design(self) -> Design:
        specification = self.specification
        return group_series(self.data, specification.by, specification.lag).only(self.groups)

    @property
    def findings(self) -> Findings:
        return {str(name): v.to_numpy() for name, v in self.tree["calibration"].data_vars.items()}

    @property
    def divergences(self) -> int:
        return int(self.tree["sample_stats"]["diverging"].sum())

    @cached_property
    def convergence(self) -> dict[str, Convergence]:
        return {name: convergence(self.tree["posterior"][name].to_numpy()) for name in self.names}

    @cached_property
    def flags(self) -> list[Flag]:
        own = self.likelihood.flags(self.draws(), self.findings, self.data.time_unit)
        return [*unconverged(self.convergence, self.divergences), *own]
