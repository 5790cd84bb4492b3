"""What `design` found, in sentences."""

import json

import numpy as np
import pandas as pd

from .. import __version__
from .._errors import number, plural, printable
from .outcome import Outcome, meets_goal, overruled
from .rehearsal import fit_options

_MEASURES = {
    "tau": "the recovery time τ",
    "enr": "the ENR",
    "effect": "the treatment's effect",
    "arms": "the difference between the arms",
}


def _time(outcome: Outcome, time: float) -> str:
    unit = printable(outcome.population.time_unit) or "time units"
    return f"{time:.4g} {unit.removesuffix('s') if time == 1 else unit}"


def percent(share: float) -> str:
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def factor(width: float) -> str:
    """An interval's upper end over its lower, with the digits that tell it from 1."""
    ratio = float(np.exp(min(width, 700)))
    return (
        f"{ratio:.{1 - int(np.floor(np.log10(max(width, 1e-9))))}f}" if ratio < 2 else number(ratio)
    )


def measure(outcome: Outcome) -> str:
    own = outcome.question
    if own.aim == "trend":
        return f"a trend's change in {_time(outcome, 1)}"
    return _MEASURES.get(own.aim) or f"the swing over {_time(outcome, own.horizon)}"


def change(outcome: Outcome) -> str:
    """The effect to detect."""
    own = outcome.question
    effect = own.effect or 1.0
    way = "rise" if effect > 1 else "fall"
    if own.aim == "trend":
        return f"a {way} of {abs(effect - 1) * 100:.3g}% in {_time(outcome, 1)}"
    against = " against the controls" * (own.aim == "arms")
    return f"a {max(effect, 1 / effect):.3g}-fold {way}{against}"


def described(outcome: Outcome, k: int) -> str:
    own, counted = outcome.candidates[k], outcome.population.counted
    schedule, span = own.schedule, _time(outcome, own.schedule.span)
    when = f"every {_time(outcome, schedule.every).removeprefix('1 ')} for {span}"
    if schedule.burst > 1:
        gap = _time(outcome, schedule.times[1] - schedule.times[0])
        when = f"in bursts of {schedule.burst}, {gap} apart, {when}"
    if schedule.name:
        when = f"at the {len(schedule.times)} times of '{printable(schedule.name)}', over {span}"
    arms = f" ({own.subjects // 2} of them controls)" * (outcome.question.aim == "arms")
    text = f"{plural(own.subjects, 'subject')}{arms}, sampled {when}"
    text += f", in {own.replicates} technical replicates" * (own.replicates > 1)
    text += f", at {own.depth:,.0f} reads" * (counted == "reads")
    text += f", with {own.depth:g} times the effort" * (counted == "individuals" and own.depth != 1)
    price = outcome.costs.of_one(own)
    cost = f"; cost {price:,.{0 if price >= 100 else 2}f}" * (not outcome.costs.are_samples)
    return f"{text} ({plural(own.samples, 'sample')}{cost})"


def goal(outcome: Outcome) -> str:
    own, parts = outcome.question, []
    if own.power:
        parts.append(f"{100 * own.power:g}% power for {change(outcome)}")
    if own.precision:
        parts.append(
            f"an interval for {measure(outcome)} within a factor of {factor(own.precision)}"
        )
    return " and ".join(parts)


def _expected(outcome: Outcome, row: pd.Series) -> str:
    own, several = outcome.question, outcome.population.species > 1
    whose = "The median species'" if several else "The"
    text = (
        f"{whose} {100 * own.interval:g}% interval for {measure(outcome)} is expected to span a "
        f"factor of {factor(row['width'])}."
    )
    if own.effect is None:
        return text + f" That resolves it in {percent(row['resolved'])} of the species." * several
    if own.effect == 1:
        return f"With no change, {percent(row['power'])} of intervals would exclude it. {text}"
    power = percent(row["power"])
    if own.power and row["power"] < own.power <= round(row["power"], 2):
        power = f"just under {power}"
    return (
        f"The power for {change(outcome)}{' in one species' * several} is {power}"
        f"{', on average over the species' * several}; of the clear results, "
        f"{percent(max(row['wrong_sign'], 1e-9))} would have the wrong sign. {text}"
    )


def _simulated(outcome: Outcome, row: pd.Series) -> str:
    if pd.isna(row.get("simulations")):
        return ""
    found = f"the interval spanned a factor of {factor(row['simulated_width'])}"
    if not np.isfinite(row["simulated_width"]):
        found = "the interval was sometimes unbounded, as too little was detected"
    if outcome.question.effect is not None:
        error = f"Monte Carlo error {100 * row['simulated_power_error']:.1f} points"
        found = f"the power was {percent(row['simulated_power'])} ({error}), and {found}"
    return f"In {row['simulations']:.0f} simulated studies that were fitted, {found}."


def verdict(outcome: Outcome) -> list[str]:
    """The answer first."""
    table, question, k = outcome.table, outcome.question, outcome.featured
    row, own, wanted = table.loc[k], described(outcome, k), goal(outcome)
    alone, within = len(table) == 1, " within the budget" * bool(outcome.costs.budget)
    if not table["within_budget"].any():
        first = f"No design is within the budget. The cheapest is {own}."
    elif not wanted:
        first = f"The {'design' if alone else f'most precise design{within}'} is {own}."
    elif row["recommended"]:
        first = f"The cheapest design that gives {wanted} is {own}."
        first = f"Yes: {own} will give {wanted}." if alone else first
    elif (meets_goal(table, question) & overruled(table, question)).any():
        first = (
            f"No design is confirmed to give {wanted}: simulated studies fell short of the "
            f"screen's figure for {own}. List larger designs, or raise --confirm."
        )
    elif alone:
        first = f"No: {own} will not give {wanted}. List more --subjects to find what will."
    else:
        first = f"No candidate{within} gives {wanted}. The nearest is {own}."
    timing = treatment(outcome)
    if timing and question.start is None:
        timing += " --start changes that."
    return [*filter(None, [first, timing, _expected(outcome, row), _simulated(outcome, row)])]


def treatment(outcome: Outcome) -> str:
    """Empty for aims that have none."""
    question, times = outcome.question, outcome.candidates[outcome.featured].schedule.times
    if "treatment" not in question.terms:
        return ""
    start, end = question.window(times)
    lasts = f"for {_time(outcome, question.duration)}" if end < times[-1] else "to the end"
    wait = _time(outcome, start - times[0])
    whom = "Every subject is treated, with no controls,"
    whom = "The treatment runs" if question.aim == "arms" else whom
    return f"{whom} from {wait} after the first sample, {lasts}."


def methods(outcome: Outcome) -> str:
    """A paragraph for a proposal or a paper."""
    population, question, row = (
        outcome.population,
        outcome.question,
        outcome.table.loc[outcome.featured],
    )
    draws = len(population.enr)
    fitted = "each species fitted on its own" if question.terms else "species partially pooled"
    settings = "parameters and their priors" if question.terms else "parameters"
    sentences = [
        f"We planned the study with bayesfluct {__version__}, under a Gompertz state-space model "
        f"with {fitted}. Its {settings} came from {population.source}",
        f"We used the expected likelihood to assess {plural(len(outcome.table), 'design')}"
        + f", averaged over {draws} draws of those parameters' posterior" * (draws > 1)
        + ".",
        f"{'We chose' if row['recommended'] else 'One design has'} "
        f"{described(outcome, outcome.featured)}.",
        treatment(outcome),
        f"A result counts as clear if its {100 * question.interval:g}% interval excludes no change."
        * (question.effect is not None),
        _expected(outcome, row),
        _simulated(outcome, row),
    ]
    return " ".join(filter(None, sentences))


def caveats(outcome: Outcome) -> list[str]:
    population, question = outcome.population, outcome.question
    found = ["Your species are taken to be like those of the source, and no sample is lost."]
    if question.terms:
        found.append(
            "The change is the same in every subject. If subjects respond differently, or share "
            "good and bad days without controls, more of them are needed."
        )
    if question.effect is not None and population.species > 1:
        found.append(
            f"The power is that of one test. Of species that did not change, "
            f"up to {100 * (1 - question.interval):.3g}% would look clear; --interval sets that."
        )
    if population.independent_tests < 0.9 * population.species:
        found.append(
            f"The {population.species:,} species share their shocks, so they count as about "
            f"{population.independent_tests:.0f} independent ones."
        )
    if any(own.replicates > 1 for own in outcome.candidates):
        found.append(
            "Replicates are taken to average out all of the noise. A pilot without them may have "
            "counted fast real change as noise, and they then help less."
        )
    return found


def model_file(outcome: Outcome) -> str:
    """design.toml: the fit for which the figures hold."""
    options = fit_options(outcome.population, outcome.question)
    sections = {"model": options}
    for name, prior in options.pop("priors", {}).items():
        sections[f"priors.{name}"] = {key: float(f"{x:.3g}") for key, x in prior.items()}
    lines = ["# The analysis that was planned:", f"#     {analysis_command(outcome)}"]
    for name, section in sections.items():
        lines += ["", f"[{name}]", *(f"{key} = {json.dumps(x)}" for key, x in section.items())]
    return "\n".join(lines) + "\n"


def analysis_command(outcome: Outcome) -> str:
    question, command = outcome.question, "bayesfluct fit TABLE --model design.toml"
    command += " --events EVENTS" * ("treatment" in question.terms)
    command += f" --horizon {question.horizon:g}" * (question.aim == "swing")
    return command + f" --interval {question.interval:g}" * (question.interval != 0.9)
