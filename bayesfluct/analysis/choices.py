"""Choose the options of `fit` that suit a table. Whatever the user gave stands."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import InputError, hushed, listing, plural, quote
from ..data.abundances import Abundances, depths, prevalence_and_mean
from ..data.covariates import COMMUNITY
from ..data.design import Design, group_series
from ..evaluation.arms import Control
from ..formulas.courses import share_a_clock
from ..formulas.parsing import LEVEL, PULSE, as_name
from ..formulas.tracks import is_clock
from ..likelihoods.community.scoring import MOST_SPECIES
from ..likelihoods.state_space.doubts import census
from ..likelihoods.unmodelled import TREND_TERM, season_term
from ..model.arrangement import arrange
from ..model.community import FEWEST_STEPS, one_species_each, steps_of_a_species, with_factors
from ..model.specification import JOINT, Specification, read_for, reading_options, settle, stated_in
from ..statistics.patterns import find_patterns
from ..statistics.persistence import momentum_helps
from .values import are_shares, log_base, not_species, rounding_error

RECOMMENDED = {"likelihood": "state-space", "process": "gompertz"}
_PREVALENCE = 0.2  # low enough to keep what a treatment removes for most of a study
_READS = 10  # in an average sample
_COMMON = 0.15  # the share of groups whose pattern earns it a term
_MOST_SEASONS = 2
_FEWEST_TOGETHER = 5  # species in a community, for factors
_MOST_FACTORS = 2  # later ones follow a few near-duplicate species, and slow the chains severalfold
_MOST_ZEROS = 1 / 3  # of the values. Factors were not validated on sparser tables
_AS_THEY_ARE = {"keep_repeats": True}

Ask = Callable[[str], bool]
"""Given why the table does not show it, says whether the values are shares."""


@dataclass
class Plan:
    """The options of `fit`, as far as they are settled."""

    source: Any
    reading: dict[str, Any]
    settings: dict[str, Any]
    model: Any
    reasons: list[str] = field(default_factory=list)
    """A line for each choice."""
    fallback: "Plan | None" = None
    """A plainer one, in case the chains do not converge."""

    def given(self, *names: str) -> bool:
        """Whether the user or the model file has set any of these."""
        stated = stated_in(self.model) | self.reading | self.settings
        return any(stated.get(name) is not None for name in names)

    @property
    def specification(self) -> Specification:
        return settle(self.model, self.settings)[0]

    @property
    def takes_pulses(self) -> bool:
        """Whether the model can have pulses, or factors."""
        specification, sampling = settle(self.model, self.settings)
        suits = all(getattr(specification, name) == value for name, value in JOINT.items())
        return suits and sampling.sampler != "pymc"

    @property
    def takes_components(self) -> bool:
        """Whether it can also have a course, effects that vary by subject, or momentum."""
        return self.takes_pulses and not self.specification.joint

    def read(self, **instead: Any) -> Abundances:
        with hushed():
            return read_for(self.source, self.model, self.specification, **self.reading | instead)

    def design(self, data: Abundances) -> Design:
        return arrange(data, self.specification).design


def _choose_logarithms(plan: Plan) -> None:
    column = reading_options(plan.model, **plan.reading)[0].get("value")
    if plan.given("logged") or not (base := log_base(column)):
        return
    with suppress(InputError):  # logarithms can be negative
        if plan.read().counts:
            return
    plan.reading["logged"] = base
    if not plan.given("absent"):  # a zero has no logarithm, so the table cannot show its rule
        plan.reading["absent"] = "missing"
    plan.reasons.append(
        f"Logarithms: {quote(column)} is taken as such, to the base {base}, by its name "
        "(--logged 10, 2, e or no changes that)."
    )


def _choose_values(plan: Plan, ask: Ask | None) -> None:
    stated = plan.given("absolute", "total", "load")
    trial = {} if stated else {"absolute": True}
    whole = {"min_prevalence": None, "min_mean": None, "top": None} | trial
    if names := not_species(data := plan.read(**whole)):
        earlier = reading_options(plan.model, **plan.reading)[0].get("covariate", [])
        plan.reading["covariate"] = [*np.atleast_1d(earlier).tolist(), *names]
        plan.reasons.append(f"Not species, by their names: {listing(names, 4)} (fit keeps them).")
        data = plan.read(**whole)
    if stated:
        return
    shares, why = are_shares(data)
    if shares is None and ask:
        shares, why = ask(why), "you said so"
    if shares is None:
        raise InputError(
            f"Are the values of {data.source} shares or amounts? The table does not show: {why}. "
            "Give --relative if only each species' share of a sample means anything, as with "
            "sequencing reads, or --absolute if the amounts do, as in a census (in Python, "
            "absolute=False or True)."
        )
    plan.reading["absolute"] = not shares
    kind, other = ("shares of each sample", "absolute") if shares else ("amounts", "relative")
    plan.reasons.append(f"Values: {kind}, since {why} (--{other} changes that).")


def _choose_species(plan: Plan, data: Abundances) -> None:
    if plan.given("min_prevalence", "min_mean", "top"):
        return
    prevalence, mean = prevalence_and_mean(data)
    keep, limits = prevalence > _PREVALENCE, {}
    rules = f"present in over {_PREVALENCE:.0%} of samples"
    if not keep.any():  # the fit sets aside what it must
        return
    if not keep.all():
        limits["min_prevalence"] = _PREVALENCE
    depth = np.median(depths(data))
    if data.counts and data.relative and not data.effort and depth >= 100 * _READS:
        least = float(f"{_READS / depth:.1g}")
        if 0 < (keep & (mean > least)).sum() < keep.sum():
            keep, limits["min_mean"] = keep & (mean > least), least
            rules += f", with a mean share above {least:g}"
    if limits:
        plan.reading |= limits
        plan.reasons.append(
            f"Species: the {keep.sum():,} {rules}; {(~keep).sum():,} set aside as too rare."
        )


def _pattern_terms(data: Abundances, plan: Plan) -> dict[str, str]:
    """Each term that enough groups need, with the reason."""
    specification, design = arrange(data, plan.specification)[:2]
    pulses = [k for k, own in enumerate(specification.coding.of(LEVEL)) if own.timing == PULSE]
    slopes, periods = find_patterns(design, pulses)
    least, terms = _COMMON * len(design), {}
    for period, count in Counter(periods[np.isfinite(periods)]).most_common(_MOST_SEASONS):
        if count >= least:
            terms[season_term(period)] = f"a cycle in {plural(count, 'group')}"
    if (count := int(np.isfinite(slopes).sum())) >= least:
        clock = TREND_TERM if is_clock(TREND_TERM, data) else data.covariates.clock
        if clock:
            terms[as_name(clock)] = f"steady growth or decline in {plural(count, 'group')}"
    return terms


def _event_term(name: str, data: Abundances, plan: Plan) -> str:
    """A pulse if the model can have one, which varies by subject if several had it."""
    term = as_name(name)
    if not plan.takes_pulses:
        return term
    exposed = np.unique(data.covariates.events[name][:, COMMUNITY])
    several = len(exposed) > 1 and plan.specification.by == "species" and plan.takes_components
    return f"pulse({term})" + f" + ({term}|community)" * several


def _choose_formula(plan: Plan, data: Abundances, arms: str | None) -> None:
    specification = plan.specification
    others = [*specification.formula]
    stated = any(text.partition("~")[0].strip(" `'\"") == LEVEL for text in others)
    if stated or not specification.observation.takes_covariates:
        return
    terms: list[str] = []

    def added(term: str) -> bool:
        """Not if the table cannot tell its effect from those of the level and the other terms."""
        formula = [*others, f"{LEVEL} ~ {' + '.join([*terms, term])}"]
        try:
            replace(plan, settings=plan.settings | {"formula": formula}).design(data)
        except InputError:
            return False
        terms.append(term)
        plan.settings["formula"] = formula
        return True

    plan.design(data)  # a table that cannot be fitted at all is refused for its own reason
    events = data.covariates.events
    lost = [x for x in events if not (added(_event_term(x, data, plan)) or added(as_name(x)))]
    reasons = [f"the {plural(len(terms), 'event')}"] * bool(terms)
    patterns = _pattern_terms(data, plan)
    reasons += [reason for term, reason in patterns.items() if added(term)]
    left_out = " The swing leaves that out." * bool(terms)
    course = f"course(by={as_name(arms)})" if arms else "course()"
    if plan.takes_components and share_a_clock(data) and added(course):
        reasons.append("a path in time that the communities share")
        left_out = left_out.replace("that", "all but the course")
    if terms:
        plan.reasons.append(
            f"Formula: {plan.settings['formula'][-1]}, for {' and '.join(reasons)}.{left_out}"
        )
    if lost:
        plan.reasons.append(
            f"Events with no term: {listing(lost)}. Such an event does not begin or end while a "
            "series is observed, or does so only with others, whose effects then include its own."
        )


def _choose_momentum(plan: Plan, data: Abundances) -> None:
    """Not with events, seasons or covariates, which make changes persist in their own way."""
    if plan.given("momentum") or not (plan.takes_components and plan.specification.drift):
        return
    specification, design = arrange(data, plan.specification)[:2]
    parts = [part for own in specification.coding.of(LEVEL) for part in own.parts]
    if all(is_clock(x.column, data) and not x.period for x in parts) and momentum_helps(
        design, bool(parts)
    ):
        plan.settings["momentum"] = True
        plan.reasons.append(
            "Momentum: on, since it predicts the next sample better (--no-momentum changes that)."
        )


def _choose_factors(plan: Plan, data: Abundances) -> None:
    if plan.given("factors") or not plan.takes_components:
        return
    specification, design = arrange(data, plan.specification)[:2]
    series = design.series
    enough = np.bincount(series.community).max() >= _FEWEST_TOGETHER
    if not (enough and one_species_each(design)) or specification.pooling == "complete":
        return
    zeros = np.mean(series.raw[~np.isnan(series.raw)] == 0)
    if specification.one_by_one:
        reason = "none, since they do not go with a course, terms by subject or momentum"
    elif "enr" in specification.formulas:
        reason = "none, since the formula for enr would then miss the shocks that are shared"
    elif steps_of_a_species(design) < FEWEST_STEPS:
        reason = "none, since the series are too short to show what species share"
    elif zeros > _MOST_ZEROS:
        reason = f"none, since {zeros:.0%} of the values are zero (--factors auto changes that)"
    elif len(np.unique(series.species)) > MOST_SPECIES:
        reason = f"none, since over {MOST_SPECIES} species are slow (--factors auto changes that)"
    else:
        shown = int(with_factors(replace(specification, factors="auto"), design)[0].factors or 0)
        failed = [*plan.reasons, "Factors: none, since the chains did not converge with them."]
        plan.fallback = replace(plan, settings=dict(plan.settings), reasons=failed)
        plan.settings["factors"] = count = min(shown, _MOST_FACTORS)
        more = f"--factors {shown} fits all that show, slowly; " * (shown > count)
        reason = f"{count}, for the shocks that species share ({more}--factors 0 is faster)"
    plan.reasons.append(f"Factors: {reason}.")


def _choose_measurement(plan: Plan, data: Abundances) -> None:
    specification = plan.specification
    if not {"counting", "noise"} <= set(specification.observation.takes):
        return
    design = group_series(data, specification.by or "species")
    if not plan.given("noise") and (error := rounding_error(design)):
        plan.settings |= {"noise": error} | ({} if plan.given("keep_repeats") else _AS_THEY_ARE)
        plan.reasons.append(f"Noise: {error:g}, from the width of the values' few classes.")
    if data.counts and not plan.given("counting") and 2 * len([*census(design)]) > len(design):
        plan.settings["counting"] = False
        plan.reasons.append("Counting noise: none, since the values are steadier than counts.")


def choose(
    source: Any,
    reading: dict[str, Any],
    settings: dict[str, Any],
    ask: Ask | None = None,
    control: Any = None,
) -> tuple[Plan, Abundances]:
    """The options, and the table as they read it. `control` names the controls' arm."""
    settings = dict(settings)
    plan = Plan(source, dict(reading), settings, settings.pop("model", None))
    chosen = {name: value for name, value in RECOMMENDED.items() if not plan.given(name)}
    if (stated_in(plan.model) | settings).get("likelihood") not in (None, *RECOMMENDED.values()):
        chosen = {}  # another likelihood has its own default process
    plan.settings |= chosen
    if not isinstance(source, Abundances):
        _choose_logarithms(plan)
        _choose_values(plan, ask)
    _choose_species(plan, plan.read())
    data = plan.read()
    if "likelihood" in chosen:
        plan.reasons.append(
            f"Model: the {plan.specification.dynamics.title}, with measurement noise and a "
            "drifting level."
        )
    _choose_measurement(plan, data)
    _choose_formula(plan, data, None if control is None else Control.of(data, None, control).by)
    _choose_momentum(plan, data)
    _choose_factors(plan, data)
    return plan, data
