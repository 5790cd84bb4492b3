"""The designs to compare, and what each costs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InputError, log, number, require_positive, require_whole
from ..data.options import Options
from .population import Population
from .schedules import Schedule, duration, listed, regular

_MOST_CANDIDATES = 20_000
_SEARCHED = {"every": (1, 2, 4, 7, 14), "span": (0.1, 0.25, 0.5, 1, 2), "depth": (0.1, 0.3, 1, 3)}
"""What a search tries, as multiples of the pilot's own."""
_SUBJECTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 30, 40, 50, 60, 80, 100, 150, 200, 300, 500)


@dataclass(frozen=True)
class Candidate:
    schedule: Schedule
    subjects: int
    depth: float
    """Of each replicate: its reads; or for other counts, its effort over the pilot's."""
    replicates: int

    @property
    def scheme(self) -> tuple[Schedule, float, int]:
        """All but the number of subjects."""
        return self.schedule, self.depth, self.replicates

    @property
    def samples(self) -> int:
        return len(self.schedule.times) * self.subjects * self.replicates


@dataclass(frozen=True)
class Costs:
    sample: float
    subject: float
    million_reads: float
    budget: float | None

    @classmethod
    def of(cls, sample: Any, subject: Any, reads: Any, budget: Any, counted: str) -> "Costs":
        """With no price at all, the cost is the number of samples."""
        prices = {"sample": sample, "subject": subject, "reads": reads}
        for name, price in prices.items():
            if price is not None and not (isinstance(price, Real) and 0 <= float(price) < np.inf):
                raise InputError(f"--cost-{name} must be a number of at least 0, not {price!r}.")
        if reads and counted != "reads":
            raise InputError("--cost-reads needs sequencing reads, and these values are not.")
        if budget is not None:
            require_positive("--budget", budget)
        if all(price is None for price in prices.values()):
            return cls(1.0, 0.0, 0.0, budget)
        if not any(prices.values()):
            raise InputError("Every price is 0. Give one above 0; or none, to count the samples.")
        if sample is None:
            log.warning("No --cost-sample was given, so taking a sample is free.")
        return cls(sample or 0, subject or 0, reads or 0, budget)

    @property
    def are_samples(self) -> bool:
        return (self.sample, self.subject, self.million_reads) == (1, 0, 0)

    def of_one(self, own: Candidate) -> float:
        each = self.sample + self.million_reads * own.depth / 1e6
        return float(own.subjects * self.subject + own.samples * each)

    def allow(self, own: Candidate) -> bool:
        return self.budget is None or self.of_one(own) <= self.budget * (1 + 1e-12)


def _each(name: str, given: Any, parse: Callable[[str, Any], Any]) -> list[Any]:
    """Empty if none was given."""
    if given is None:
        return []
    several = np.iterable(given) and not isinstance(given, str)
    return [*dict.fromkeys(parse(f"--{name}", x) for x in (given if several else [given]))]


def _positive(flag: str, given: Any) -> float:
    require_positive(flag, given)
    return float(given)


def _whole(flag: str, given: Any) -> int:
    whole = int(given) if isinstance(given, float) and given.is_integer() else given
    require_whole(flag, whole)
    return int(whole)


def _schedules(given: Mapping[str, Any], population: Population, search: bool) -> list[Schedule]:
    def time(flag: str, text: Any) -> float:
        return _positive(flag, duration(flag, text, population.time_unit))

    if given["burst_gap"] is not None and given["burst"] is None:
        raise InputError("--burst-gap needs --burst, the number of samples in a visit.")
    options, schedules = Options(lists=True), []
    if given["times"] is not None:
        schedules = listed(given["times"], population.time_unit, options)
        for notice in options.notes.notices:
            log.warning(notice)
        if given["every"] is None:
            if given["span"] is not None or given["burst"] is not None:
                raise InputError(
                    "--span and --burst do not change --times. Drop them, or give --every to "
                    "compare even schemes too."
                )
            return schedules
    grid, searched = {name: _each(name, given[name], time) for name in ("every", "span")}, False
    tau = float(f"{np.median(population.tau):.1g}")
    for name, of_pilot, usual in (
        ("every", population.every, tau / 4),
        ("span", population.span, 40 * tau),
    ):
        if not grid[name] and search:
            grid[name], searched = [(of_pilot or usual) * k for k in _SEARCHED[name]], True
        if not grid[name] and of_pilot is None:
            raise InputError(f"Without a pilot, give --{name}, or --times, or a --budget.")
        grid[name] = grid[name] or [of_pilot]
    bursts = _each("burst", given["burst"], _whole) or [1]
    gap = time("--burst-gap", 1 if given["burst_gap"] is None else given["burst_gap"])
    for every, span, burst in product(grid["every"], grid["span"], bursts):
        try:
            schedules.append(replace(regular(every, span, burst, gap), searched=searched))
        except InputError:
            if not searched:  # a search passes over what is impossible
                raise
    return [*{(x.name, x.times.tobytes()): x for x in schedules}.values()]


def _depths(given: Any, population: Population, search: bool) -> list[float]:
    depths = _each("depth", given, _positive)
    if depths and not population.counted:
        raise InputError(
            "--depth needs counts, and these values are measured. Drop it, or state the species' "
            "--mean: their share of the reads, or their count at a depth of 1."
        )
    if population.counted == "reads" and population.depth == 1 and not depths:
        raise InputError("A --mean below 1 is a share of the reads, so give their --depth.")
    multiples = _SEARCHED["depth"] if search else (1,)
    return depths or [float(f"{population.depth * k:.3g}") for k in multiples]


def candidates_of(
    given: Mapping[str, Any], population: Population, costs: Costs, arms: int
) -> list[Candidate]:
    """Every combination of what was given. With a budget, the rest is searched within it."""
    search = costs.budget is not None
    schedules = _schedules(given, population, search)
    depths = _depths(given["depth"], population, search and costs.million_reads > 0)
    subjects = _each("subjects", given["subjects"], _whole)
    if min(subjects, default=arms) < arms:
        raise InputError("Two arms need at least 2 --subjects, which counts those of both.")
    replicates = _each("replicates", given["replicates"], _whole) or [1]
    timed = given["times"] is not None or not (given["every"] is None or given["span"] is None)
    all_listed = timed and subjects and (given["depth"] is not None or len(depths) == 1)
    found = []
    for schedule, depth, repeats in product(schedules, depths, replicates):
        counts = subjects or [arms]
        if costs.budget and not subjects:
            most = costs.budget / costs.of_one(Candidate(schedule, 1, depth, repeats))
            most = max(int(min(most + 1e-9, _SUBJECTS[-1])) // arms * arms, arms)
            counts = [*(n for n in _SUBJECTS if n < most and n % arms == 0), most]
        found += [Candidate(schedule, count, depth, repeats) for count in counts]
        if len(found) > _MOST_CANDIDATES:
            raise InputError(f"Those are over {_MOST_CANDIDATES:,} designs. List fewer values.")
    kept = [own for own in found if all_listed or costs.allow(own)]
    if not kept:
        cheapest = f" The cheapest costs {number(min(map(costs.of_one, found)))}." if found else ""
        raise InputError(
            f"No design fits the --budget.{cheapest} Give a shorter --span or --every."
        )
    return kept
