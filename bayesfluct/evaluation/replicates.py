"""Simulated copies of the data: the same series, sampling times, missing cells and depths."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from .._arrays import Array, stream
from .._compat import for_arviz
from .._errors import InputError, require_whole
from .._files import PathLike
from .._threads import in_threads
from ..data.limits import require_within
from ..dynamics.counts import sample_counts
from ..dynamics.kernels import Simulator
from ..inference.design import Design, make_design
from ..inference.priors import make_priors, units
from ..inference.result import Fit
from ..inference.specification import Specification, read_for, settle

_Result = TypeVar("_Result")
_BATCH = 400_000  # values simulated at a time


def simulator_of(specification: Specification) -> Simulator:
    if specification.dynamics.simulator is None:
        raise InputError(
            f"The {specification.dynamics.title} describes fold changes only, so it cannot "
            "simulate series. Fit --process slrm or slm."
        )
    return specification.dynamics.simulator


def spread_out(fit: Fit, count: int) -> Array:
    """The positions of `count` draws spaced evenly over the chains."""
    sizes = fit.idata["posterior"].sizes
    return np.arange(count) * (sizes["chain"] * sizes["draw"]) // count


@dataclass(frozen=True)
class Replicator:
    design: Design
    specification: Specification
    draws: dict[str, Array]
    """Each parameter in the table's units, shaped (draw, group)."""

    @classmethod
    def of(cls, fit: Fit, group: int | None = None) -> "Replicator":
        """For all of a fit's groups, or for one."""
        design = fit._design if group is None else fit._design.take(np.array([group]))
        own = slice(None) if group is None else [group]
        draws = {name: fit._draws(name)[:, own] for name in fit._specification.parameters}
        return cls(design, fit._specification, draws)

    @property
    def sees_counts(self) -> bool:
        return self.specification.likelihood == "counts"

    @cached_property
    def point_group(self) -> Array:
        return self.design.group_of_series[self.design.series.owner]

    def parameters(self, chosen: Array, groups: Any = slice(None)) -> Array:
        """(draw, group, enr/tau/mean).

        Fold changes leave the mean open, so the observed one stands in. The steady state leaves τ
        open, so its points are made independent.
        """
        fallback = {"tau": 1e-9 * self.design.unit, "mean": self.design.moments[groups, 1]}
        columns = [
            self.draws[name][:, groups][chosen] if name in self.draws else fallback[name]
            for name in ("enr", "tau", "mean")
        ]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def dispersion(self, chosen: Array, groups: Any) -> Array | None:
        drawn = self.draws.get("overdispersion")
        return None if drawn is None else drawn[np.ix_(chosen, groups)]

    def abundances(self, chosen: Array, rng: np.random.Generator) -> Array:
        """True abundances, shaped (draw, point)."""
        series, simulator = self.design.series, simulator_of(self.specification)
        return simulator(
            self.parameters(chosen), self.design.point_offsets(series), series.lags, rng
        )

    def observe(self, abundances: Array, chosen: Array, rng: np.random.Generator) -> Array:
        """As the likelihood sees them: through reads, or exactly but with the data's own zeros."""
        series = self.design.series
        if not self.sees_counts:
            return abundances * (series.raw > 0)
        expected = np.minimum(abundances * series.total, 1e15)
        return (
            sample_counts(rng, expected, self.dispersion(chosen, self.point_group)) / series.total
        )

    def batches(
        self, chosen: Array, seed: int, work: Callable[[Array, np.random.Generator], _Result]
    ) -> Iterator[_Result]:
        """`work(draws, rng)` on a few draws at a time, so that memory stays bounded."""
        size = min(100, max(1, _BATCH // len(self.point_group)))
        return in_threads(
            lambda first: work(chosen[first : first + size], stream(seed, "replicates", first)),
            range(0, len(chosen), size),
        )

    def replicates(self, chosen: Array, seed: int) -> Array:
        require_within("draws", len(chosen) * len(self.point_group), "The array of replicates")

        def work(part: Array, rng: np.random.Generator) -> Array:
            return self.observe(self.abundances(part, rng), part, rng)

        return np.concatenate(list(self.batches(chosen, seed, work)))


def _observations(design: Design, data: Any) -> dict[str, Any]:
    series = design.series
    return {
        "community": ("observation", data.communities[series.community[series.owner]]),
        "species": ("observation", data.species[series.species[series.owner]]),
        "time": ("observation", series.time),
    }


def posterior_predictive(fit: Fit, draws: int = 100, seed: int | None = None) -> Any:
    """Add replicates of the data to `fit.idata` as its `posterior_predictive` group.

    `draws` is the number of replicates, shared among the chains; each keeps the `draw` label of the
    parameters that made it. The variable `abundance` matches the one in `observed_data`.
    Returns `fit.idata`; under ArviZ 0.23, as an InferenceData.
    """
    require_whole("draws", draws)
    chains, length = (fit.idata["posterior"].sizes[name] for name in ("chain", "draw"))
    each = min(length, -(-draws // chains))
    within = np.arange(each) * length // each
    chosen = (np.arange(chains)[:, None] * length + within).ravel()
    values = Replicator.of(fit).replicates(chosen, fit._seed_or_own(seed))
    fit.idata["posterior_predictive"] = xr.Dataset(
        {"abundance": (("chain", "draw", "observation"), values.reshape(chains, each, -1))},
        {"chain": np.arange(chains), "draw": within, **_observations(fit._design, fit.data)},
    )
    return for_arviz(fit.idata)


def prior_predictive(
    data: Any, draws: int = 100, *, model: PathLike | None = None, **options: Any
) -> xr.DataTree:
    """Parameters from the prior, and the data that they would give. Nothing is fitted.

    It takes the model arguments of `fit`, and `seed`. Returns a tree in ArviZ's layout with the
    groups `prior`, `prior_predictive` and `observed_data`.
    """
    require_whole("draws", draws)
    specification, sampling = settle(model, options)
    data, names = read_for(data, model), specification.parameters
    design = make_design(data, specification)[0]
    priors, rng = make_priors(design, specification), stream(sampling.seed, "prior")
    shared, own = (
        rng.standard_normal((2, draws, 1, len(names))),
        rng.standard_normal((draws, len(design), len(names))),
    )
    if specification.pooling == "partial":
        logs = priors.sd * shared[0] + priors.spread * np.abs(shared[1]) * own
    else:
        logs = priors.width * np.where([specification.shares(n) for n in names], shared[0], own)
    natural = np.exp(priors.centre + logs) * units(design, names)
    drawn = {name: natural[..., k] for k, name in enumerate(names)}
    values = Replicator(design, specification, drawn).replicates(np.arange(draws), sampling.seed)
    coords, points = {"chain": [0], "draw": np.arange(draws)}, _observations(design, data)
    prior = {name: (("chain", "draw", "group"), x[None]) for name, x in drawn.items()}
    predictive = {"abundance": (("chain", "draw", "observation"), values[None])}
    return xr.DataTree.from_dict(
        {
            "prior": xr.Dataset(prior, coords | {"group": design.groups}),
            "prior_predictive": xr.Dataset(predictive, coords | points),
            "observed_data": xr.Dataset(
                {"abundance": ("observation", design.series.value)}, points
            ),
        }
    )
