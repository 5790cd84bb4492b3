"""What the report opens with: the questions that a table is brought for, and their answers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import number, plural, printable
from ..evaluation.effects import Effect, step_of
from ..formulas.parsing import LEVEL
from ..likelihoods.flags import UNUSABLE, flag_names
from . import community, effect_words, steadiness
from .charts.estimates import effect_ends
from .charts.treatments import outcomes
from .folds import fold_text
from .lines import Line, Show
from .results import Results
from .style import group_noun

_NAMED, _MOST_TERMS = 3, 6


class Answer(NamedTuple):
    question: str
    lines: list[Line]
    trust: Line | None = None
    """How far this answer can be trusted."""


def _flagged(results: Results, texts: pd.Series, what: str, table: str, term: str = "") -> Line:
    """From each group's cell of `flags`."""
    flagged, count = np.flatnonzero(texts != ""), len(texts)
    if not len(flagged):
        return Line(f"No {what} is flagged.", "trust")
    usual = pd.Series(", ".join(texts.iloc[flagged].map(flag_names)).split(", ")).mode()[0]
    unusable = sum(f"[{UNUSABLE}]" in text for text in texts)
    if count == 1:
        return Line(f"The {what} is flagged: {usual}.", "trust", shows=(Show("Why", "trust"),))
    text = f"The {what} is flagged in {len(flagged):,} of {count:,}, most often as “{usual}”"
    text += f"; do not use {unusable:,} of those." if unusable else "."
    show = Show(f"Show the {len(flagged):,}", table, f"{what} flagged", tuple(flagged), term)
    return Line(text, "trust", shows=(show,))


def _steadiness(results: Results) -> Answer:
    fit, swings, labels = results.fit, results.measure("swing"), results.labels
    typical = steadiness.by_measure(results.stability, "swing").iloc[0]
    text = (
        f"Over {steadiness.horizon_words(fit, results.stability)}, "
        f"{'a typical one' if len(labels) > 1 else labels[0]} changes "
        f"{steadiness.estimate(typical).replace(' (', '-fold (')}, up or down. That is its swing."
    )
    lines = [Line(text, "stability", shows=(Show("Show all", "swings"),) * (len(labels) > 1))]
    steadiest, least = steadiness.extremes(results, _NAMED)
    for title, groups in (("Steadiest", steadiest), ("Least steady", least[::-1])) if least else ():
        named = (f"{labels[g]} ({steadiness.figures(swings.iloc[g])[0]}-fold)" for g in groups)
        lines.append(Line(f"{title}: {', '.join(named)}.", "stability"))
    if least and results.shifted[steadiest].any():
        lines[1] = Line(f"{lines[1].text} Even these moved over twofold for good.", "stability")
    within = swings["median"] <= swings["median"][steadiest].max() if least else False
    if len(passed := np.flatnonzero(results.shifted & within & ~swings.index.isin(steadiest))):
        text = f"{len(passed):,} more swing as little, but moved over twofold for good."
        show = Show(
            f"Show the {len(passed):,}", "swings", "small swing, but moved for good", tuple(passed)
        )
        lines[1] = Line(f"{lines[1].text} {text}", "stability", shows=(show,))
    question = (
        "Which are steadiest, and which least steady?" if len(labels) > 1 else "How steady is it?"
    )
    return Answer(question, lines, _flagged(results, swings["flags"], "swing", "swings"))


def _declines(results: Results) -> Answer:
    changes, labels = results.changes, results.labels
    trust = _flagged(results, results.measure("trend")["flags"], "trend", "swings")
    if len(labels) == 1:
        text = f"Over the time observed it became {fold_text(*changes[0])}."
        return Answer("Is it declining?", [Line(text, "stability")], trust)
    falls, rises = (np.flatnonzero(x) for x in (changes[:, 2] < 0, changes[:, 1] > 0))
    text = (
        f"Over the time observed, {len(falls):,} of {len(labels):,} {group_noun(results.fit)} "
        f"clearly fell, and {len(rises):,} rose."
    )
    if len(falls):
        surest = falls[np.argsort(changes[falls, 2])][:_NAMED]
        text += (
            f" Fell most: {'; '.join(f'{labels[g]}, {fold_text(*changes[g])}' for g in surest)}."
        )
    if results.posterior.coding.treatments:
        text += " That includes what the treatments did."
    shows = tuple(
        Show(f"Show the {len(groups):,} that {way}", "swings", way, tuple(groups), sort=sort)
        for groups, way, sort in ((falls, "fell", "Change"), (rises, "rose", "-Change"))
        if len(groups)
    )
    return Answer("What is declining?", [Line(text, "stability", shows=shows)], trust)


def effect_shows(results: Results, own: Effect) -> tuple[Show, ...]:
    """One for each count in the effect's sentence."""
    term, phrase = printable(own.regressor.term), step_of(own.regressor).phrase
    if own.regressor.response != LEVEL or len(own.groups) <= 2 or own.regressor.parts[0].period:
        return (Show("Show", "effect-rows", term=term),)
    _, lower, upper = effect_ends(own, results.interval)[1:].T
    sets: dict[str, tuple[str, Array]] = {
        "lowered": (f"lowered by {phrase}", upper < 0),
        "raised": (f"raised by {phrase}", lower > 0),
    }
    if results.recovery is not None and len(
        rows := results.recovery[results.recovery["term"] == own.regressor.term]
    ):
        kinds, several = outcomes(rows), len(results.fit.data.communities) > 1
        sets["back in only some"] = f"back in only some after {phrase}", kinds == 1
        sets["back in none" if several else "never back"] = f"never back after {phrase}", kinds == 0
    return tuple(
        Show(
            f"Show the {hits.sum():,} {label}",
            "effect-rows",
            name,
            tuple(np.flatnonzero(hits)),
            term,
        )
        for label, (name, hits) in sets.items()
        if hits.any()
    ) or (Show("Show", "effect-rows", term=term),)


def _some(labels: list[str], groups: Array) -> str:
    more = f" and {len(groups) - _NAMED:,} more" * (len(groups) > _NAMED)
    return ", ".join(labels[g] for g in groups[:_NAMED]) + more


def _treatment(results: Results, own: Effect) -> str:
    """Of one that many groups had. The Effects view says more."""
    assert results.recovery is not None
    rows, fit = results.recovery[results.recovery["term"] == own.regressor.term], results.fit
    logs, kinds = effect_ends(own, results.interval)[1:], outcomes(rows)
    surest, phrase = np.argsort(logs[:, 2], kind="stable"), step_of(own.regressor).phrase
    falls, several = surest[logs[surest, 2] < 0], len(fit.data.communities) > 1
    text = (
        f"{phrase} clearly lowered {len(falls):,} of {(kinds >= 0).sum():,} {group_noun(fit)}, and "
        f"raised {(logs[:, 1] > 0).sum():,}."
    )
    if len(falls):
        g = falls[0]
        text += (
            f" Surest fall: {results.labels[g]}, {fold_text(*np.r_[logs[g], own.sides[1 + g]])}."
        )
    never, some, always = (surest[kinds[surest] == kind] for kind in range(3))
    if halved := len(never) + len(some) + len(always):
        text += f" Of the {halved:,} seen to fall below half, {len(always):,} came back"
        text += " in every subject" * several
        if len(always):
            unit = printable(fit.data.time_unit) or "time units"
            text += (
                f" (typically {number(rows['back_after'].iloc[always].median())} "
                f"{unit} after its end)"
            )
        text += f", {len(some):,} in only some," * bool(len(some))
        text += f" and {len(never):,} {'in none' if several else 'never did'}"
        text += f": {_some(results.labels, never)}." if len(never) else "."
    return text


def _treatments(results: Results) -> Answer | None:
    fit = results.fit
    lines = [Line(text, "effects") for text in fit.idata.attrs.get("arms", "").splitlines()]
    described = (
        [*effect_words.described(fit, results.interval, brief=True)]
        if results.effects is not None
        else []
    )
    treated = results.posterior.coding.treatments
    if len(results.labels) > 2:
        short = (
            _treatment(results, x) if x.regressor.name in treated else text for x, text in described
        )
        described = [(own, text) for (own, _), text in zip(described, short, strict=True)]

    def weight(pair: tuple[Effect, str]) -> tuple[bool, int]:
        _, lower, upper = effect_ends(pair[0], results.interval)[1:].T
        return pair[0].regressor.name not in treated, -int((lower * upper > 0).sum())

    described.sort(key=weight)
    lines += [
        Line(text, "effects", shows=effect_shows(results, own))
        for own, text in described[:_MOST_TERMS]
    ]
    if not described:
        return Answer("What did the totals or the arms do?", lines) if lines else None
    flags = [x.flags[1:] for x, _ in described if x.regressor.response == LEVEL]
    texts = pd.Series([" | ".join(filter(None, own)) for own in zip(*flags, strict=True)])
    trust = _flagged(results, texts, "effect of some term", "effect-rows") if flags else None
    question = (
        "What did each treatment do, and what came back?" if treated else "What does each term do?"
    )
    return Answer(question, lines, trust)


def _together(results: Results) -> Answer | None:
    question = "What moves together?"
    if found := community.sentences(results):
        doubted = "A link is a pattern in time, and only an experiment can show a cause."
        trust = Line(doubted, "together") if results.links is not None else None
        return Answer(
            question, [Line(x, "together", shows=(Show("Show", "together"),)) for x in found], trust
        )
    if len(results.fit.data.species) < 2:
        return None
    text = (
        "This fit does not say: the "
        f"{plural(len(results.fit.data.species), 'species', 'species')} were "
        "fitted one by one. --factors auto fits the good and bad days that they share, and "
        "--interactions who affects whom."
    )
    return Answer(question, [Line(text, "together")])


def answers(results: Results) -> list[Answer]:
    """What the fit was made for comes first."""
    joint, together = results.posterior.specification.joint, _together(results)
    found = (
        _treatments(results),
        together if joint else None,
        _steadiness(results),
        _declines(results),
    )
    return [answer for answer in (*found, None if joint else together) if answer]
