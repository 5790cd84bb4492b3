"""`design`: screen the candidates, confirm the best, and name the cheapest that will do."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import resolve_seed
from .._cluster import spread, spreading
from .._errors import InputError, log, require_whole
from .._files import PathLike, require_folder
from .._progress import showing
from .._saving import together, write_csv, write_text
from .._threads import one_blas_thread, stop_if_abandoned
from .candidates import Candidate, Costs, candidates_of
from .outcome import Outcome, meets_goal, ranked, recommended
from .page import page
from .pooled import pooled_figures
from .population import PROFILES, Population, population_of
from .power import effect_figures
from .question import Question, obstacle, question_of
from .rehearsal import Rehearsal
from .subjects import Figures, Subject
from .wording import model_file, verdict

_CONFIRMED = 3  # designs
_SIMULATED_SPECIES, _LEAST_STUDIES, _MOST_STUDIES = 400, 6, 60  # for each of them


def _averaged(figures: Figures, prefix: str = "") -> dict[str, float]:
    """Each figure's mean and its Monte Carlo error. Stated values have one draw, and no error."""
    row: dict[str, float] = {}
    for name, values in figures.items():
        finite = len(values) > 1 and np.isfinite(values).all()
        error = np.std(values, ddof=1) / np.sqrt(len(values)) if finite else 0 * abs(values[0])
        row |= {prefix + name: float(np.mean(values)), f"{prefix}{name}_error": float(error)}
    return row


def _figures(population: Population, question: Question, alike: list[Candidate]) -> list[Figures]:
    """Of candidates that differ only in the number of their subjects."""
    subject, found = Subject(population, question, alike[0]), []
    for own in alike:
        stop_if_abandoned()
        found.append((effect_figures if question.terms else pooled_figures)(subject, own.subjects))
    return found


def _screened(
    population: Population, question: Question, candidates: Sequence[Candidate], costs: Costs
) -> pd.DataFrame:
    alike = defaultdict(list)
    for own in candidates:
        alike[own.scheme].append(own)
    each = spread(
        partial(_figures, population, question), alike.values(), "Screening designs", len(alike)
    )
    figures = dict(
        zip(
            (x for own in alike.values() for x in own),
            (x for own in each for x in own),
            strict=True,
        )
    )
    return pd.DataFrame(
        {
            "every": own.schedule.every,
            "span": own.schedule.until,
            "subjects": own.subjects,
            "depth": own.depth if population.counted else np.nan,
            "replicates": own.replicates,
            "cost": costs.of_one(own),
            **dict.fromkeys(("width", "power"), np.nan),
            **_averaged(figures[own]),
            "independent_tests": population.independent_tests,
            "burst": own.schedule.burst,
            "scheme": own.schedule.name,
            "samples": own.samples,
            "within_budget": costs.allow(own),
        }
        for own in candidates
    )


def _serving(candidates: list[Candidate], question: Question) -> list[Candidate]:
    """A search passes over the schedules that cannot serve. One that was listed is an error."""
    reasons = {own.schedule: obstacle(question, own.schedule) for own in candidates}
    for schedule, reason in reasons.items():
        if reason and (not schedule.searched or all(reasons.values())):
            raise InputError(reason)
    return [own for own in candidates if not reasons[own.schedule]]


def _cheaper(
    candidates: list[Candidate], table: pd.DataFrame, question: Question
) -> list[Candidate]:
    """The next step of a bisection in the number of subjects, for each scheme that might still meet
    the goal at less than the least cost so far."""
    met, step, found = meets_goal(table, question), 1 + (question.aim == "arms"), []
    if not met.any():
        return []
    schemes = pd.Series([own.scheme for own in candidates])
    for _, rows in table.groupby(pd.factorize(schemes)[0]):
        each = rows["cost"].iloc[0] / rows["subjects"].iloc[0] * step
        most = int(np.ceil(table["cost"][met].min() / each - 1e-9)) - 1
        most = min(most, rows["subjects"].max() // step)
        failed = max(rows["subjects"][~met[rows.index]], default=0) // step
        if failed < most:
            count = (failed + most + 1) // 2 * step
            found.append(replace(candidates[rows.index[0]], subjects=int(count)))
    return found


def _confirmed(rehearsal: Rehearsal, chosen: Sequence[Candidate], studies: int) -> pd.DataFrame:
    """Every design meets the same draws of the pilot."""
    work = [(own, k) for own in chosen for k in range(studies)]
    results = pd.DataFrame(spread(rehearsal, work, "Simulating and fitting studies", len(work)))
    with np.errstate(invalid="ignore"):  # an infinite width has no error
        return pd.DataFrame(
            _averaged({str(k): x.to_numpy() for k, x in own.items()}, "simulated_")
            | {"simulations": studies}
            for _, own in results.groupby(np.arange(len(work)) // studies)
        )


def design(
    pilot: Any = None,
    *,
    every: Any = None,
    span: Any = None,
    times: Any = None,
    subjects: Any = None,
    depth: Any = None,
    replicates: Any = None,
    burst: Any = None,
    burst_gap: Any = None,
    aim: str | None = None,
    effect: float | None = None,
    start: Any = None,
    duration: Any = None,
    horizon: Any = None,
    power: float | None = None,
    precision: float | None = None,
    interval: float = 0.9,
    budget: float | None = None,
    cost_sample: float | None = None,
    cost_subject: float | None = None,
    cost_reads: float | None = None,
    profile: str | None = None,
    enr: Any = None,
    tau: Any = None,
    noise: Any = None,
    drift: Any = None,
    mean: Any = None,
    species: int | None = None,
    shared: float | None = None,
    time_unit: str | None = None,
    confirm: int | None = None,
    simulations: int | None = None,
    out: PathLike | None = None,
    seed: int | None = None,
    progress: bool = True,
    scheduler: Any = None,
) -> pd.DataFrame:
    """Predict the precision and power of studies that have not been run, and choose among them.

    Every combination of the listed values is a candidate. Times are in the pilot's unit, or are
    text such as '12 weeks'.

    Parameters
    ----------
    pilot : Fit, path or str, optional
        A Gompertz state-space fit, or the name of a `profile`.
    every, span : time or sequence, optional
        The time between visits, and from the first to the last. By default the pilot's.
    times : sequence, mapping, DataFrame or path, optional
        Uneven sampling times: one list, several, or a column for each scheme.
    subjects, replicates : int or sequence, default 1
        Subjects or sites, in both arms together; and technical replicates of each sample.
    depth : float or sequence, optional
        Reads in each replicate. For other counts, the effort as a multiple of the pilot's.
    burst, burst_gap : optional
        The samples in each visit (one number or several), and the time between them; both 1.
    aim : {'tau', 'enr', 'swing', 'trend', 'effect', 'arms'}
        By default 'tau', or with an `effect`, 'effect'. That treats every subject; 'arms' keeps
        half of them as controls.
    effect : float, optional
        The fold change to detect. For a trend, that in one unit of time.
    start, duration : time, optional
        Of the treatment. By default it runs from the middle sample on.
    horizon : time, optional
        Of the swing. By default the pilot's.
    power, precision : float, optional
        The goal: the least `power` (0.8, given an effect), or the greatest `width`.
    interval : float
        The mass of the intervals. With no effect, they exclude 1 in 1 − `interval` of studies.
    budget : float, optional
        Search the intervals, spans, subjects and depths that were not listed, up to this cost.
    cost_sample, cost_subject, cost_reads : float, optional
        The last is for a million reads. With none of them, the cost is the number of samples.
    profile : {'human-gut', 'mouse-gut', 'yearly-survey'}, optional
        Our fit of a public data set, in place of a pilot.
    enr, tau, noise, drift, mean : float or sequence, optional
        Stated values, for all species or for each. They override a pilot's; without one, the first
        four are needed. `mean` adds counting: below 1 it is a share of the reads.
    species : int, optional
        How many species have the stated values.
    shared : float, optional
        The share of their shocks' variance that all species have in common.
    time_unit : str, optional
        That of stated values.
    confirm : int, optional
        How many of the best designs to simulate and fit: 3 given a goal or a budget, or else 0.
    simulations : int, optional
        The studies of each. By default from 6 to 60, the more the fewer the species.
    out : path, optional
        A folder for design.csv, design.html, and design.toml, the model file of the planned fit.
    seed : int, optional
    progress : bool
    scheduler : str or distributed.Client, optional
        Spread the screen and the simulated studies over a Dask cluster on a trusted network.

    Returns
    -------
    DataFrame
        A row for each candidate: `every, span, subjects, depth, replicates, cost, width, power`,
        and more, which docs/methods/design.md lists. `width` is the median species'
        log(upper/lower). `power` is the chance that a species' interval excludes no change.
        `recommended` marks the cheapest design that meets the goal.
    """
    given = locals()
    if profile is not None and pilot is not None:
        raise InputError(f"Give a pilot or a profile ({', '.join(PROFILES)}), and not both.")
    stated = {"enr": enr, "tau": tau, "noise": noise, "drift": drift, "mean": mean}
    for name, count, least in (("--confirm", confirm, 0), ("--simulations", simulations, 2)):
        if count is not None:
            require_whole(name, count, least)
    seed = resolve_seed(seed)
    population = population_of(profile or pilot, stated, species, shared, time_unit)
    costs = Costs.of(cost_sample, cost_subject, cost_reads, budget, population.counted)
    candidates = candidates_of(given, population, costs, 2 if aim == "arms" else 1)
    question = question_of(given, population, [own.schedule for own in candidates])
    candidates = _serving(candidates, question)
    folder = None if out is None else require_folder(Path(out))
    if confirm is None:
        confirm = _CONFIRMED if question.has_goal or budget else 0
    usual = np.clip(_SIMULATED_SPECIES // population.species, _LEAST_STUDIES, _MOST_STUDIES)
    with showing(progress), spreading(scheduler), one_blas_thread:
        table = _screened(population, question, candidates, costs)
        while subjects is None and budget and (more := _cheaper(candidates, table, question)):
            candidates += more
            table = pd.concat(
                [table, _screened(population, question, more, costs)], ignore_index=True
            )
        if len(best := ranked(table, question)[:confirm]):
            rehearsal, chosen = Rehearsal(population, question, seed), [candidates[k] for k in best]
            found = _confirmed(rehearsal, chosen, simulations or int(usual))
            table = table.join(found.set_axis(best))
    table["recommended"] = table.index == recommended(table, question, costs)
    outcome = Outcome(population, question, costs, candidates, table, seed)
    for sentence in verdict(outcome):
        log.warning(sentence)
    if folder:
        with together():
            write_csv(table, folder / "design.csv")
            write_text(page(outcome), folder / "design.html")
            write_text(model_file(outcome), folder / "design.toml")
    return table
