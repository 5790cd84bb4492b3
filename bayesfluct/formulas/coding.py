"""Terms to *regressors*: the columns of numbers that have one effect each.

A regressor is a product of *parts*. It remembers the categories, centres and scales that it met in
the fitted table, so that other data are coded alike.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, quote, unknown
from ..data.covariates import is_text
from ..data.table import as_text, encode, lookalikes
from .parsing import LEVEL, PULSE, Factor, Formula, Term, name_term, timing_of

Values = Mapping[str, Array]
"""Columns by name, without missing values. The times are under `CLOCK`."""
CLOCK = ""
MOST_REGRESSORS = 40
_TRANSFORMS: dict[str, Callable[[Array], Array]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
}


@dataclass(frozen=True)
class Part:
    column: str = CLOCK
    function: str = ""
    """A transform; or 'sin' or 'cos', of the phase within `period`."""
    period: float = 0.0
    category: str | None = None
    categories: Sequence[str] = ()
    """All that the column held, with the reference first."""
    centre: float = 0.0
    unit: float = 1.0

    def of(self, values: Values) -> Array:
        own, name = values[self.column], quote(self.column)
        if self.period:
            return getattr(np, self.function)(2 * np.pi * (own / self.period % 1))
        if self.category is not None:
            own = as_text(own)
            if strange := set(own) - set(self.categories):
                raise unknown(f"fitted category of {name} called", min(strange), self.categories)
            return (own == self.category).astype(float)
        if is_text(own):
            raise InputError(f"{name} must hold numbers, but has {listing(_words(own), 3)}.")
        with np.errstate(all="ignore"):
            numbers = _TRANSFORMS.get(self.function, np.asarray)(own)
        if not np.isfinite(numbers).all():
            raise InputError(
                f"{name} holds {own[~np.isfinite(numbers)][0]:g}, which has no {self.function}. "
                "Use the column as it is, or transform it in the table."
            )
        return (numbers - self.centre) / self.unit


@dataclass(frozen=True)
class Regressor:
    response: str
    term: str
    """As `effects` shows it."""
    parts: Sequence[Part]
    origin: str = ""
    """The formula's term that it comes from."""
    name: str = ""
    """That of its effect in the posterior, which is the fold change for one `scale`."""
    centre: float = 0.0
    scale: float = 1.0
    switch: bool = False
    """Whether it has only two values."""
    timing: str = ""
    """For the level: `NOW`, `PULSE`, or '' if abundance follows it with τ."""
    varies: bool = False
    """Whether each series has a deviation from its group's effect."""

    def parameter(self, kind: str) -> str:
        """The name in the posterior of its 'onset', 'lasting' part and so on."""
        return self.name.removesuffix("effect") + kind

    @property
    def parameters(self) -> dict[str, str]:
        """The names of all that each group has for it, by kind."""
        kinds = ["effect", *["lasting", "onset", "recovery"] * (self.timing == PULSE)]
        kinds += ["effect_sd"] * self.varies
        return {kind: self.parameter(kind) for kind in kinds}

    def refines(self, other: "Regressor") -> bool:
        """As `drug:arm` does `drug`, whose effect it multiplies."""
        mine, theirs = ({(x.column, x.category) for x in own.parts} for own in (self, other))
        return self.response == other.response and theirs < mine

    def raw(self, values: Values) -> Array:
        return np.prod([part.of(values) for part in self.parts], axis=0)

    def of(self, values: Values) -> Array:
        """Rounded, so that a covariate's unit changes nothing."""
        return np.round((self.raw(values) - self.centre) / self.scale, 6)

    def scaled_to(self, raw: Array) -> "Regressor":
        """A switch runs from 0 to 1. Others get the mean 0 and the sd ½, which is much alike."""
        low, span = float(raw.min()), float(np.ptp(raw))
        if span <= 1e-12 * max(abs(low), 1e-300):
            return replace(self, centre=low)
        if np.isin(np.round((raw - low) / span, 9), (0, 1)).all():
            return replace(self, centre=low, scale=span, switch=True)
        return replace(self, centre=float(raw.mean()), scale=2 * float(raw.std()))

    def scaled_for(self, values: Values) -> "Regressor":
        """An interaction's scale is the product of its parts', so that a slope has the same prior
        in a small category as in a large one, or in the whole table."""
        if all(part.period for part in self.parts):  # it runs from −1 to 1 as it is
            return self
        scaled = self.scaled_to(self.raw(values))
        if len(self.parts) == 1 or scaled.switch or not np.ptp(self.raw(values)):
            return scaled
        each = (replace(self, parts=[part]).scaled_for(values).scale for part in self.parts)
        return replace(scaled, scale=float(np.prod([*each])))


@dataclass(frozen=True)
class Course:
    """A path in time that a species' series share. It is a straight line between knots."""

    knots: Sequence[float]
    """On the clock that seasons count."""
    column: str = ""
    arms: Sequence[str] = ()
    """The column's categories, each of which departs from the shared path in its own way."""


@dataclass(frozen=True)
class Coding:
    """A model's formulas, as they met its table."""

    regressors: tuple[Regressor, ...] = ()
    groupings: tuple[tuple[str, str], ...] = ()
    """A response, and 'species' or 'community'."""
    steady: tuple[str, ...] = ()
    """The level's covariates that changed within no community, and so need no future."""
    doubts: tuple[tuple[str, str], ...] = ()
    """A response, and why not to trust its effects."""
    course: Course | None = None

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Coding":
        regressors = tuple(
            Regressor(**own | {"parts": tuple(Part(**part) for part in own["parts"])})
            for own in stored["regressors"]
        )
        for part in (part for regressor in regressors for part in regressor.parts):
            if part.function not in (("sin", "cos") if part.period else ("", *_TRANSFORMS)):
                raise ValueError(f"no such function: {part.function}")
        groupings, doubts = (tuple(map(tuple, stored[key])) for key in ("groupings", "doubts"))
        course = Course(**stored["course"]) if stored.get("course") else None
        return cls(regressors, groupings, tuple(stored["steady"]), doubts, course)

    @property
    def moves_level(self) -> bool:
        return bool(self.course or self.of(LEVEL))

    @property
    def terms_by_parameter(self) -> dict[str, str]:
        return {name: own.term for own in self.regressors for name in own.parameters.values()}

    def of(self, *responses: str) -> tuple[Regressor, ...]:
        return tuple(own for own in self.regressors if own.response in responses)

    @property
    def treatments(self) -> dict[str, int]:
        """The level's terms that are either on or off, with an effect that is not a ratio of two.

        Each one's name has its place, counted back from the level's last term, which is −1.
        """
        level = self.of(LEVEL)
        return {
            own.name: k - len(level)
            for k, own in enumerate(level)
            if own.switch and not any(x.period for x in own.parts)
            if not any(map(own.refines, level))
        }

    def adding(self, regressors: Iterable[Regressor]) -> "Coding":
        """Each gets a name of its own."""
        found = list(self.regressors)
        for own in regressors:
            stem = "_".join(re.findall(r"[^\W_]+", own.term)) or "term"
            stem = stem if own.response == "level" else f"{own.response}_{stem}"
            taken = any(other.name == f"{stem}_effect" for other in found)
            found.append(replace(own, name=f"{stem}{f'_{len(found)}' * taken}_effect"))
        return replace(self, regressors=tuple(found))


def _words(texts: Array) -> list[str]:
    distinct = pd.unique(texts)
    return list(distinct[~np.isfinite(pd.to_numeric(distinct, errors="coerce"))])


def categories_of(factor: Factor, own: Array) -> list[str]:
    name, found = quote(factor.column), list(encode(as_text(own))[1])
    words = _words(np.array(found, object))
    if not factor.function and len(words) <= len(found) / 2 and len(found) > 2:
        raise InputError(
            f"{name} holds numbers, and also {listing(words, 3)}. Correct those or mark them "
            f"missing with --na; for categories, write C({factor.column})."
        )
    if len(found) > MOST_REGRESSORS:
        raise InputError(
            f"{name} has {len(found):,} categories, such as {listing(found, 3)}. Give it as "
            "numbers, or in fewer categories."
        )
    if alike := lookalikes(found):
        raise InputError(
            f"The categories {listing(alike)} of {name} look alike. Spell them the same."
        )
    found = [text for text in factor.order if text in found] + [
        text for text in found if text not in factor.order
    ]
    if factor.reference is None:
        return found
    if factor.reference not in found:
        raise unknown(f"category of {name} called", factor.reference, found)
    return [factor.reference, *(text for text in found if text != factor.reference)]


def _choices(factor: Factor, values: Values, relative: bool) -> list[tuple[str, Part]]:
    """`relative` says that the model has the rest of the term too, to take up a reference."""
    if factor.period:
        return [
            (f"{factor}[{wave}{k if k > 1 else ''}]", Part(CLOCK, wave, factor.period / k))
            for k in range(1, factor.harmonics + 1)
            for wave in ("sin", "cos")
        ]
    own, column = values[factor.column], factor.column
    if factor.function == "C" or (is_text(own) and not factor.function):
        found = tuple(categories_of(factor, own))
        return [
            (
                f"{factor if factor.timing else column}[{text}]",
                Part(column, category=text, categories=found),
            )
            for text in found[relative and len(found) > 1 :]
        ]
    part = Part(column, factor.function * (factor.function in _TRANSFORMS))
    numbers, stated = part.of(values), factor.function in ("center", "scale")
    two = len(np.unique(numbers)) <= 2 and not stated
    centre = float(numbers.min() if two else numbers.mean()) * (relative or stated)
    unit = float(numbers.std()) if factor.function == "scale" else 1.0
    return [(str(factor), replace(part, centre=centre, unit=unit or 1.0))]


def _has_origin(factor: Factor, values: Values) -> bool:
    """Whether it is a number whose zero might be anywhere. That of a 0/1 switch means "off"."""
    if factor.period or factor.function == "C" or is_text(own := values[factor.column]):
        return False
    return bool(factor.function) or not np.isin(own, (0, 1)).all()


def with_margins(formula: Formula, values: Values) -> Formula:
    """With each term that a change of some number's origin would bring in, as `a` for `a:x`."""
    terms = {frozenset(term): term for term in formula.terms}
    waiting = list(formula.terms)
    while waiting:
        term = waiting.pop()
        for factor in (own for own in term if len(term) > 1 and _has_origin(own, values)):
            if frozenset(margin := tuple(own for own in term if own != factor)) not in terms:
                terms[frozenset(margin)] = margin
                waiting.append(margin)
    return replace(formula, terms=tuple(sorted(terms.values(), key=len)))


def margins_notice(added: Iterable[Term]) -> list[str]:
    names = [*map(name_term, added)]
    text = f"Added {listing(names)}, so that no interaction depends on where a number's zero lies."
    return [text] * bool(names)


def code(formula: Formula, values: Values, absorbed: Collection[Term] = ()) -> list[Regressor]:
    """The `absorbed` terms count as present, but get no regressor."""
    present = {frozenset(), *map(frozenset, formula.terms)}
    found: list[Regressor] = []
    for term in (term for term in formula.terms if term not in absorbed):
        choices = [_choices(own, values, frozenset(term) - {own} in present) for own in term]
        if len(found) + np.prod([*map(len, choices)], dtype=float) > MOST_REGRESSORS:
            raise InputError(
                f"With {quote(name_term(term))}, the formula for {formula.response} has over "
                f"{MOST_REGRESSORS} effects. Use fewer terms, or fewer categories."
            )
        for chosen in product(*choices):
            labels, parts = zip(*chosen, strict=True)
            own = Regressor(formula.response, ":".join(labels), parts, name_term(term))
            own = replace(own, timing=timing_of(term), varies=term in formula.varying)
            found.append(own.scaled_for(values))
    return found


def require_distinct(regressors: Sequence[Regressor], table: Array, why_constant: str) -> None:
    """`table` has a centred column for each. None may be a sum of the others."""
    for k, own in enumerate(regressors):
        term, size = f"In the formula for {own.response}, {quote(own.term)}", np.std(table[:, k])
        if size < 1e-5:
            raise InputError(f"{term} {why_constant}")
        slopes = np.linalg.lstsq(table[:, :k], table[:, k])[0]
        if np.std(table[:, k] - table[:, :k] @ slopes) < 1e-3 * size:
            others = [regressors[j].term for j in range(k) if abs(slopes[j]) > 1e-3]
            raise InputError(
                f"{term} is confounded with {listing(others)}: they change together, so their "
                "effects cannot be told apart. Drop one."
            )


def within(table: Array, codes: Array) -> Array:
    """Each column, less its mean over the rows that share a code."""
    return table - pd.DataFrame(table).groupby(codes).transform("mean").to_numpy()
