"""Confirm a design by simulating studies of it, and fitting each as its user would."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, stream
from .._errors import InputError, hushed
from .._progress import showing
from ..analysis.choices import RECOMMENDED
from ..data.abundances import Abundances
from ..data.reading import read
from ..evaluation.effects import effects
from ..evaluation.stability import stability
from ..model.specification import settle
from ..results.fit import Fit
from ..results.fitting import run_fit
from .candidates import Candidate
from .population import Population
from .question import Question
from .subjects import Figures

_SAMPLING = {"draws": 250, "tune": 300}  # the error of so short a run averages out over studies
_MOST_VALUES, _LEAST_SPECIES = 40_000, 20  # a larger study is fitted for a random few species
_LARGEST_LOG = 30.0


def fit_options(population: Population, question: Question) -> dict[str, Any]:
    """Those of the fit for which a design's figures hold."""
    options: dict[str, Any] = dict(RECOMMENDED)
    if not population.estimated["noise"]:
        options["noise"] = float(np.median(population.noise)) or False
    if not population.estimated["drift"]:
        options["drift"] = False
    if question.terms:
        options |= {"formula": f"level ~ {' + '.join(question.terms)}", "pooling": "none"}
        options["priors"] = population.priors
    return options


def _treated(own: Candidate, question: Question) -> Array:
    return np.arange(own.subjects) >= (own.subjects // 2 if question.aim == "arms" else 0)


def simulated_values(
    population: Population,
    own: Candidate,
    question: Question,
    draw: int,
    rng: np.random.Generator,
) -> Array:
    """(subject, time, replicate, species), from one draw of the pilot."""
    times, loadings = own.schedule.times, population.loadings
    v, tau, noise, drift, mean = (
        getattr(population, name)[draw] for name in ("variance", "tau", "noise", "drift", "mean")
    )

    def normals(*more: int) -> Array:
        shape = own.subjects, len(times), *more
        alone = np.sqrt(1 - (loadings**2).sum(axis=1)) * rng.standard_normal((*shape, len(v)))
        return alone + rng.standard_normal((*shape, loadings.shape[1])) @ loadings.T

    kept = np.exp(-np.diff(times, prepend=-np.inf)[:, None] / tau)
    logs = normals() * np.sqrt(v * (1 - kept**2))
    for t in range(1, len(times)):
        logs[:, t] += kept[t] * logs[:, t - 1]
    logs += np.cumsum(normals() * drift * np.sqrt(np.diff(times, prepend=times[0]))[:, None], 1)
    logs += rng.normal(-v / 2, population.subject_sd, (own.subjects, 1, len(v)))
    if question.terms:
        logs[_treated(own, question)] += question.log_effect * question.response(times, tau).T
    logs = logs[:, :, None] + noise * normals(own.replicates)
    if not population.counted:
        return np.exp(logs)
    return rng.poisson(np.exp(np.minimum(logs + np.log(mean * own.depth), _LARGEST_LOG)))


def _table(values: Array, own: Candidate, question: Question) -> Abundances:
    """Counts at one depth have the same likelihood as amounts, so they are read as such."""
    subject, time, _ = np.indices(values.shape[:3]).reshape(3, -1)
    frame = pd.DataFrame(values.reshape(len(time), -1)).add_prefix("species_")
    frame = frame.assign(time=own.schedule.times[time], subject=subject)
    events = None
    if "treatment" in question.terms:
        start, end = question.window(own.schedule.times)
        rows = [("treatment", int(k)) for k in np.flatnonzero(_treated(own, question))]
        rows += [("period", k) for k in range(own.subjects) if "period" in question.terms]
        events = pd.DataFrame(rows, columns=["name", "subject"])
        events = events.assign(start=start, end=end if np.isfinite(end) else np.nan)
    roles: dict[str, Any] = {
        "time": "time",
        "time_format": "number",
        "community": "subject",
        "replicates": "pool",
    }
    return read(frame, absolute=True, events=events, **roles)


def _intervals(fit: Fit, question: Question) -> Array:
    """(lower/median/upper, species), as logarithms."""
    if question.terms:
        rows = effects(fit, question.interval)
        rows = rows[rows["term"] == question.terms[0]][1:]
    elif question.aim == "swing":
        rows = stability(fit, question.horizon, question.interval).query("measure == 'swing'")[1:]
    else:
        rows = fit.summary(question.interval).query(f"parameter == '{question.aim}'")
    with np.errstate(divide="ignore"):  # a bound has no far end
        return np.log(rows[["lower", "median", "upper"]].dropna().to_numpy().T)


@dataclass(frozen=True)
class Rehearsal:
    population: Population
    question: Question
    seed: int

    def __call__(self, study: tuple[Candidate, int]) -> Figures:
        """Of one study. A species that cannot be fitted has an interval with no ends."""
        (own, number), population, question = study, self.population, self.question
        rng, draw = stream(self.seed, "study", number), number % len(population.enr)
        values = simulated_values(population, own, question, draw, rng)
        count = min(population.species, max(_MOST_VALUES // own.samples, _LEAST_SPECIES))
        values = values[..., rng.permutation(population.species)[:count]]
        options = fit_options(population, question) | _SAMPLING | {"keep_repeats": True}
        ends = np.tile([[-np.inf], [0.0], [np.inf]], count)
        with hushed(), showing(False):
            plans = settle(None, options | {"seed": int(rng.integers(2**31))})
            try:
                found = _intervals(run_fit(_table(values, own, question), *plans), question)
                ends[:, : found.shape[1]] = found
            except InputError:
                if (values > 0).mean() > 0.5:  # otherwise too little was detected to be fitted
                    raise
        lower, median, upper = ends
        figures = {
            "width": np.median(upper - lower),
            "resolved": question.are_resolved(upper - lower, median, own.schedule.span).mean(),
        }
        if question.effect is not None:
            figures["power"] = np.mean((lower > 0) | (upper < 0))
        return figures
