"""The species that a study would sample: from a pilot fit, a built-in profile or stated values."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array, run_medians, run_sums
from .._errors import InputError, listing, log, plural, quote, require_whole
from .._threads import one_blas_thread
from ..analysis.choices import RECOMMENDED
from ..data.abundances import depths
from ..data.limits import require_within
from ..evaluation.residuals import point_residuals
from ..evaluation.stability import default_horizon
from ..formulas.parsing import LEVEL
from ..likelihoods.state_space.parameters import COURSE
from ..likelihoods.state_space.rows import detection_limits
from ..results.fit import Fit, load, posterior_of
from ..results.posterior import Posterior
from ..statistics.components import shared_directions

PROFILES = ("human-gut", "mouse-gut", "yearly-survey")
STATED = ("enr", "tau", "noise", "drift", "mean")
DRAWS = 24
"""Of the pilot's posterior. Every figure of the screen is an average over them."""
_MOST_SHARED = 0.95  # of a species' variance
_UNLIKENESS = 0.5  # the sd of a log parameter's typical value, between the pilot and the study
_REFIT = "Fit the pilot with --likelihood state-space --process gompertz"


@dataclass(frozen=True)
class Population:
    """The parameters are shaped (draw, species). A noise or drift of zero is known to be zero."""

    enr: Array
    tau: Array
    noise: Array
    drift: Array
    mean: Array
    """In a typical subject at the start. Times the depth, it is the expected count."""
    subject_sd: Array
    """(species,): of the log mean, between subjects."""
    loadings: Array
    """(species, factor): two species' shocks and errors correlate by the product of their rows."""
    source: str
    time_unit: str = ""
    counted: str = ""
    """'reads' for shares of a depth, 'individuals' for other counts, and '' for measured values."""
    depth: float = 1.0
    noise_known: bool = False
    every: float | None = None
    """The pilot's usual sampling interval."""
    span: float | None = None
    horizon: float | None = None

    @property
    def species(self) -> int:
        return self.enr.shape[1]

    @property
    def variance(self) -> Array:
        """Of the log fluctuation."""
        return np.log1p(1 / self.enr)

    @property
    def estimated(self) -> dict[str, bool]:
        """Whether a fit would have to estimate each parameter."""
        noise = bool(self.noise.any()) and not self.noise_known
        return {"enr": True, "tau": True, "noise": noise, "drift": bool(self.drift.any())}

    @property
    def priors(self) -> dict[str, dict[str, float]]:
        """For the parameters to estimate, in a fit of each species on its own.

        They stand in for pooling. The default priors are so wide that a small study's intervals
        would be wider than they need be, and exclude the truth less often than they say.
        """
        logs = {k: np.log(getattr(self, k)) for k, free in self.estimated.items() if free}
        return {
            name: {
                "median": float(np.exp(own.mean())),
                "sd": _UNLIKENESS,
                "spread": max(float(own.std()), 0.01),
            }
            for name, own in logs.items()
        }

    @property
    def independent_tests(self) -> float:
        """How many independent species would say as much about a variance as all of these do.

        It is N² over the sum of the squared correlations (Bretherton et al. 1999).
        """
        own = (self.loadings**2).sum(axis=1)
        between = ((self.loadings.T @ self.loadings) ** 2).sum() - own @ own
        return float(self.species**2 / (self.species + between))


@one_blas_thread
def _loadings(posterior: Posterior) -> Array:
    """Probabilistic principal components of the one-step residuals (Tipping & Bishop 1999)."""
    design = posterior.design
    factors = min(shared_directions(design.series), len(design) - 1)
    if factors < 1:
        return np.zeros((len(design), 0))
    samples = len(posterior.data.sample_time)
    require_within("dense", samples * len(design), "The pilot")
    table = np.zeros((samples, len(design)))
    table[design.series.sample, design.group_of_point] = point_residuals(posterior, 100, "loadings")
    table /= np.linalg.norm(table, axis=0) + 1e-12
    _, singular, directions = np.linalg.svd(table, full_matrices=False)
    rest = (singular[factors:] ** 2).sum() / (len(design) - factors)
    loadings = directions[:factors].T * np.sqrt(np.maximum(singular[:factors] ** 2 - rest, 0))
    shared = (loadings**2).sum(axis=1, keepdims=True)
    return loadings * np.sqrt(_MOST_SHARED / np.maximum(shared, _MOST_SHARED))


def _usual_levels(posterior: Posterior) -> tuple[Array, Array]:
    """The mean and the sd of each species' median log value, over the subjects that had it.

    The fit's own mean would not do: it is set by the times of plenty, when counting matters least.
    """
    design, series = posterior.design, posterior.design.series
    seen = run_sums(series.raw, series.offsets) > 0
    values = np.where(series.raw > 0, series.raw, detection_limits(design) / 2) / series.total
    logs, counts = run_medians(np.log(values), series.offsets), run_sums(seen * 1.0, design.offsets)
    means = run_sums(seen * logs, design.offsets) / counts
    squares = run_sums(seen * (logs - means[design.group_of_series]) ** 2, design.offsets)
    return means, np.sqrt(squares / np.maximum(counts - 1, 1))


def _require_suitable(posterior: Posterior) -> None:
    own = posterior.specification
    if any(getattr(own, name) != value for name, value in RECOMMENDED.items()):
        raise InputError(
            f"The pilot was fitted as {own.process} by {own.likelihood}, but designs are worked "
            f"out for the model that `analyse` fits. {_REFIT}."
        )
    if own.momentum:
        raise InputError(f"Designs cannot allow for the pilot's momentum. {_REFIT} --no-momentum.")
    if own.by not in ("species", "series"):
        raise InputError(f"The pilot's groups are by {quote(own.by)}. {_REFIT} --by species.")
    if COURSE.name in posterior.names:
        log.warning(
            "The pilot has a course that its subjects share. The design leaves that change out, "
            "so it is optimistic unless the study has controls."
        )
    if doubtful := {flag.group for flag in posterior.unconverged}:
        log.warning(
            f"The pilot had not converged in {plural(len(doubtful), 'group')} of "
            f"{len(posterior.groups):,}, so the design's figures are rough. Give it more --draws."
        )


def from_fit(fit: Fit) -> Population:
    posterior = posterior_of(fit)
    _require_suitable(posterior)
    data, design, options = fit.data, posterior.design, posterior.likelihood.options
    chosen, (usual, subject_sd) = posterior.spread_out(DRAWS), _usual_levels(posterior)
    values = {
        name: posterior[name][chosen] if name in posterior.names else np.zeros((DRAWS, len(design)))
        for name in STATED[:4]
    }
    values["mean"] = np.exp(usual) * np.sqrt(1 + 1 / values["enr"])
    reads = data.relative and not data.effort
    counted = ("reads" if reads else "individuals") * (design.counts and options.counting)
    depth = float(np.median(depths(data))) if counted == "reads" else 1.0
    values["mean"] *= np.median(data.sample_total) / depth
    terms = " It left out the effects of the pilot's covariates." * bool(posterior.coding.of(LEVEL))
    return Population(
        **values,
        subject_sd=subject_sd,
        loadings=_loadings(posterior),
        source=f"a fit to a pilot study of {plural(len(design), 'species', 'species')} in "
        f"{plural(len(data.sample_time), 'sample')}.{terms}",
        time_unit=data.time_unit,
        counted=counted,
        depth=float(f"{depth:.3g}"),
        noise_known=bool(options.stated_noise),
        every=float(f"{design.unit:.3g}"),
        span=float(np.median(design.spans)),
        horizon=float(fit.idata.attrs.get("horizon", default_horizon(design))),
    )


def from_profile(name: str) -> Population:
    """`scripts/fit_profiles.py` writes them."""
    text = (resources.files(__package__) / "profiles" / f"{name}.json").read_text(encoding="utf-8")
    fields: dict[str, Any] = {
        key: np.array(value, float) if isinstance(value, list) else value
        for key, value in json.loads(text).items()
    }
    return Population(**fields)


def _numbers(name: str, given: Any) -> Array:
    zero = name in ("noise", "drift")
    try:
        values = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    sound = np.isfinite(values) & ((values > 0) | (zero and not values.any()))
    if values.ndim > 1 or not values.size or not sound.all():
        raise InputError(
            f"--{name} takes a positive number, or one for each species{'; or 0' * zero}. "
            f"It was given {quote(given)}."
        )
    return values


def _with_stated(base: Population | None, stated: Mapping[str, Any], species: Any) -> Population:
    values = {name: _numbers(name, given) for name, given in stated.items()}
    if species is not None:
        require_whole("--species", species)
        if base:
            raise InputError("--species goes with stated values. A pilot has its own species.")
    count = base.species if base else species or max(map(len, values.values()))
    require_within("draws", count * DRAWS * len(STATED), "That many species")
    if wrong := [name for name, x in values.items() if len(x) not in (1, count)]:
        raise InputError(f"--{wrong[0]} needs one number, or one for each of {count:,} species.")
    if base is None:
        if missing := [name for name in STATED[:4] if name not in values]:
            raise InputError(
                f"Without a pilot, also state {', '.join(f'--{name}' for name in missing)}. "
                "The noise and the drift may be 0."
            )
        ones = np.ones((1, count))
        base = Population(
            ones, ones, ones, ones, ones, np.zeros(count), np.zeros((count, 0)), "stated values."
        )
    elif values:
        base = replace(base, source=f"{base.source} We stated {' and '.join(values)} instead.")
    changes: dict[str, Any] = {k: np.broadcast_to(x, base.enr.shape) for k, x in values.items()}
    if "mean" in values:
        shares = values["mean"] < 1
        if base.counted == "reads" and not shares.all():
            raise InputError("Beside a pilot of reads, --mean is a share of them, and so below 1.")
        if shares.any() and not shares.all():
            log.warning("Some of --mean are 1 or more, so all are taken as counts.")
        changes["counted"] = base.counted or ("reads" if shares.all() else "individuals")
    return replace(base, **changes)


def _of_pilot(pilot: Any) -> Population:
    if isinstance(pilot, Fit):
        return from_fit(pilot)
    if isinstance(pilot, str | Path):
        if Path(pilot).is_file() or Path(pilot, "fit.nc").is_file():
            if Path(pilot).suffix.lower() not in (".csv", ".tsv", ".txt", ".gz", ".xlsx"):
                return from_fit(load(pilot))
        elif (name := "-".join(str(pilot).lower().replace("_", " ").split())) in PROFILES:
            return from_profile(name)
        else:
            raise InputError(
                f"{quote(pilot, 200)} is neither a saved fit nor a profile. The profiles are "
                f"{listing(PROFILES)}."
            )
    raise InputError("A pilot is a fit, and not a table. Run `analyse` on the table first.")


def population_of(
    pilot: Any, stated: Mapping[str, Any], species: Any, shared: Any, time_unit: str | None
) -> Population:
    """Stated values take the place of the pilot's."""
    stated = {name: given for name, given in stated.items() if given is not None}
    if pilot is None and not stated:
        raise InputError(
            f"Say what the species are like: give a pilot fit, a profile ({', '.join(PROFILES)}), "
            "or --enr, --tau, --noise and --drift."
        )
    population = _with_stated(None if pilot is None else _of_pilot(pilot), stated, species)
    if time_unit:
        if population.time_unit.removesuffix("s") not in ("", time_unit.removesuffix("s")):
            raise InputError(
                f"The pilot's times are in {population.time_unit}. Drop --time-unit, and give "
                "other units with each time, as in --span 12weeks."
            )
        population = replace(population, time_unit=population.time_unit or time_unit)
    if shared is None:
        return population
    if not (isinstance(shared, int | float) and 0 <= shared < 1):
        raise InputError(f"--shared is a share of variance, from 0 to below 1, not {shared!r}.")
    return replace(population, loadings=np.full((population.species, 1), np.sqrt(shared)))
