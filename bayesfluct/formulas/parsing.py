"""A formula's text to its terms.

formulae turns the text into a tree, and is never asked to evaluate it. The tree may hold column
names, the operators + - : * and the functions below, so no formula can run code.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from .._errors import InputError, listing, printable, quote, require_choice
from ..data.table import fold

LEVEL = "level"
RESPONSES = (LEVEL, "enr", "tau")
GROUPINGS = ("species", "community")
NOW, PULSE = "now", "pulse"
"""The timings of a term of the level, other than following it with τ."""
FUNCTIONS = ("log", "log2", "log10", "sqrt", "center", "scale", "C", "season", NOW, PULSE, "course")
MOST_KNOTS = 60
_LONGEST, _MOST_TERMS, _MOST_HARMONICS = 2000, 64, 6
_WORDS, _QUOTES = ("IDENTIFIER", "NUMBER"), "`'\""
_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?|\.[0-9]+")
_TOKEN = re.compile(
    r"""(?P<quoted>`[^`]*`|'[^']*'|"[^"]*")|(?P<word>\.?\w[\w.]*(['’]\w[\w.]*)*)|\*\*|[=!<>]=|\S"""
)
_REFERENCE = ("ref", "reference", "base", "baseline")


def _quoted(name: str, marks: str = _QUOTES) -> str:
    """In the first of the `marks` that it does not hold."""
    mark = next((mark for mark in marks if mark not in name), marks[0])
    return f"{mark}{name}{mark}"


def as_name(name: str) -> str:
    """A column or an event, as a formula must write it."""
    return name if name.isidentifier() else _quoted(name, "'`\"")


@dataclass(frozen=True)
class Factor:
    """A column or a function of one, or a season."""

    column: str = ""
    function: str = ""
    reference: str | None = None
    period: float = 0.0
    harmonics: int = 1
    timing: str = ""
    order: tuple[str, ...] = field(default=(), compare=False)
    """That of the column's categories, if the table states one."""

    def __str__(self) -> str:
        """A pulse goes by its event's name."""
        if self.timing == NOW:
            return f"{NOW}({replace(self, timing='')})"
        if self.period:
            return f"season({self.period:g})"
        return f"{self.function}({self.column})" if self.function not in ("", "C") else self.column

    @property
    def source(self) -> str:
        """As it would be written."""
        if self.timing:
            return f"{self.timing}({replace(self, timing='').source})"
        if self.period:
            return f"season({self.period:.15g}, {self.harmonics})"
        reference = "" if self.reference is None else f", {_quoted(self.reference)}"
        return f"{self.function}({_quoted(self.column)}{reference})"


Term = tuple[Factor, ...]


def name_term(term: Term) -> str:
    return ":".join(map(str, term))


def timing_of(term: Term) -> str:
    return max((factor.timing for factor in term), default="")


def untimed(term: Term) -> frozenset[Factor]:
    return frozenset(replace(factor, timing="") for factor in term)


@dataclass(frozen=True)
class CourseTerm:
    by: str = ""
    """The column of the arms, if each has a course of its own."""
    knots: int = 0
    """Their number, if it is stated."""

    @property
    def source(self) -> str:
        arguments = [f"by={_quoted(self.by)}"] * bool(self.by) + [f"knots={self.knots}"] * bool(
            self.knots
        )
        return f"course({', '.join(arguments)})"


@dataclass(frozen=True)
class _Varying:
    """Written as (term|community)."""

    term: Term


@dataclass(frozen=True)
class Formula:
    response: str
    terms: tuple[Term, ...]
    """Main effects first."""
    groupings: tuple[str, ...]
    """Those written as (1|...)."""
    varying: tuple[Term, ...] = ()
    """Those of the `terms` whose effect differs between communities."""
    course: CourseTerm | None = None

    @property
    def needs_components(self) -> bool:
        """Whether it has more than terms that the level follows with τ."""
        return bool(self.varying or self.course or any(map(timing_of, self.terms)))

    def without(self, gone: Term = ()) -> str:
        """The text of the formula that lacks a term, and the interactions that hold it."""
        kept = [term for term in self.terms if not (gone and set(gone) <= set(term))]
        texts = {term: ":".join(factor.source for factor in term) for term in kept}
        parts = [*texts.values(), *(f"(1|{by})" for by in self.groupings)]
        parts += [f"({texts[term]}|community)" for term in self.varying if term in texts]
        parts += [self.course.source] if self.course else []
        return f"{self.response} ~ {' + '.join(parts) or 1}"


def _tree(text: str) -> Any:
    """Words that follow one another are one name, with spaces in it.

    formulae's own scanner ends a quotation at either mark, and a name at its first digit.
    """
    from formulae.parser import Parser
    from formulae.scanner import Scanner
    from formulae.token import Token

    tokens: list[Any] = []
    for found in _TOKEN.finditer(text):
        piece = found[0]
        if found["quoted"]:
            token = Token("STRING", piece, piece[1:-1])
        elif found["word"] and not _NUMBER.fullmatch(piece):
            token = Token("IDENTIFIER", piece)
        elif piece in _QUOTES:
            raise ValueError(f"a {piece} is not closed")
        else:
            token = Scanner(piece).scan(add_intercept=False)[0]
        if tokens and token.kind in _WORDS and tokens[-1].kind in _WORDS:
            token = Token("IDENTIFIER", f"{tokens.pop().lexeme} {token.lexeme}")
        tokens.append(token)
    tokens.append(Token("EOF", ""))
    parser = Parser(tokens)
    tree = parser.parse()
    if not parser.at_end():
        raise ValueError(f"it cannot go on with {parser.peek().lexeme}")
    return tree


def _kind(node: Any) -> str:
    kind = type(node).__name__
    return node.operator.kind if kind == "Binary" else kind


def _name(node: Any) -> str | None:
    if _kind(node) == "Variable" and node.level is None:
        return node.name.lexeme
    return node.value.strip() if _kind(node) == "Literal" and isinstance(node.value, str) else None


def _number(node: Any) -> float | None:
    return node.value if _kind(node) == "Literal" and type(node.value) in (int, float) else None


def _arguments(node: Any, *names: str) -> list[Any]:
    """One for each of the `names`, whether given by position or by name; None if not given."""
    found: dict[str, Any] = {}
    for k, argument in enumerate(node.args):
        named = _kind(argument) == "Assign"
        name = _name(argument.name) if named else names[k] if k < len(names) else None
        if name not in names or name in found:
            raise InputError(f"{_name(node.callee)} takes {listing(names)}, once each.")
        found[name] = argument.value if named else argument
    return [found.get(name) for name in names]


def _season(node: Any) -> Factor:
    usage = InputError(
        f"season takes a period and up to {_MOST_HARMONICS} harmonics, as in season(365.25) or "
        "season(12, 2)."
    )
    try:
        length, count = _arguments(node, "period", "harmonics")
    except InputError:
        raise usage from None
    period, harmonics = _number(length), 1 if count is None else _number(count)
    if not period or math.isinf(period) or harmonics not in range(1, _MOST_HARMONICS + 1):
        raise usage
    return Factor(period=float(period), harmonics=int(harmonics or 1))


def _course(node: Any) -> CourseTerm:
    by, knots = _arguments(node, "by", "knots")
    if (by is not None and not _name(by)) or (
        knots is not None and _number(knots) not in range(2, MOST_KNOTS + 1)
    ):
        raise InputError(
            f"course takes a column and from 2 to {MOST_KNOTS} knots, as in course(), "
            "course(by=arm) or course(knots=30)."
        )
    return CourseTerm(_name(by) or "", int(_number(knots) or 0))


def _timed(node: Any, timing: str) -> Factor:
    inner = _expand(node.args[0]) if len(node.args) == 1 else []
    if not (len(inner) == 1 and isinstance(inner[0], tuple) and len(inner[0]) == 1) or timing_of(
        inner[0]
    ):
        raise InputError(f"{timing} takes one column or event, as in {timing}(drug).")
    return replace(inner[0][0], timing=timing)


def _call(node: Any) -> Factor | CourseTerm:
    function = _name(node.callee)
    if function not in FUNCTIONS:
        raise InputError(f"the only functions are {listing(FUNCTIONS, len(FUNCTIONS))}.")
    if function in (NOW, PULSE):
        return _timed(node, function)
    if function in ("season", "course"):
        return _season(node) if function == "season" else _course(node)
    given = sorted(node.args, key=lambda x: _kind(x) == "Assign" and _name(x.name) in _REFERENCE)
    first, *rest = [x.value if _kind(x) == "Assign" else x for x in given] or [None]
    if not (column := _name(first)) or len(rest) > (function == "C"):
        raise InputError(f"{function} takes the name of one column. Compute others in the table.")
    reference = _name(rest[0]) if rest else None
    if rest and reference is None:
        if (number := _number(rest[0])) is None:
            raise InputError("C takes a column and its reference, as in C(arm, 'control').")
        reference = f"{number:.15g}"
    return Factor(column, function, reference)


def _distinct(terms: Iterable[Any]) -> list[Any]:
    found: dict[Any, Any] = {}
    for term in terms:
        found.setdefault(frozenset(term) if isinstance(term, tuple) else term, term)
    if len(found) > _MOST_TERMS:
        raise InputError(f"it has more than {_MOST_TERMS} terms.")
    return list(found.values())


def _random(node: Any) -> list[Any]:
    left, by = _expand(node.left), _name(node.right)
    slopes = [term for term in left if term != ()]
    if (
        by not in GROUPINGS
        or (slopes and by != "community")
        or not all(isinstance(term, tuple) for term in left)
    ):
        raise InputError(
            "the random terms are (1|species) and (1|community), in those words, and for the level "
            "such as (drug|community). The community is what --community names."
        )
    return [*map(_Varying, slopes)] or [by]


def _expand(node: Any) -> list[Any]:
    """Terms, with a grouping as its name and the intercept as no factors."""
    kind = _kind(node)
    if name := _name(node):
        return [(Factor(name),)]
    if _number(node) == 1:
        return [()]
    if kind == "Grouping":
        return _expand(node.expression)
    if kind == "Call":
        called = _call(node)
        return [(called,) if isinstance(called, Factor) else called]
    if kind == "PIPE":
        return _random(node)
    if kind not in ("PLUS", "MINUS", "COLON", "STAR"):
        raise InputError(
            "it may hold only columns and functions, joined by + - : or *. Put quotes around a "
            "name that has other signs in it."
        )
    left, right = _expand(node.left), _expand(node.right)
    if kind == "PLUS":
        return _distinct(left + right)
    if kind == "MINUS":
        if () in right or len(_distinct(left + right)) > len(left):
            raise InputError(
                "- takes away a term that stands before it, and never the intercept. Put quotes "
                "around a name that has a hyphen."
            )
        return [term for term in left if len(_distinct([term, *right])) > len(right)]
    if any(isinstance(term, CourseTerm) for term in left + right):
        raise InputError("a course cannot be in an interaction. Write course(by=arm).")
    if not all(isinstance(term, tuple) for term in left + right):
        raise InputError("a random term cannot be in an interaction.")
    products = [tuple(dict.fromkeys(a + b)) for a in left for b in right]
    return _distinct((left + right) * (kind == "STAR") + products)


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    try:
        if len(text) > _LONGEST:
            raise ValueError(f"it has over {_LONGEST:,} characters")
        tree = _tree(text)
    except Exception as error:  # formulae's errors have no common class
        raise InputError(
            f"it cannot be read ({printable(error).rstrip('.')[:80]}). Write it like "
            "\"level ~ temp + 'high-fat diet'\"."
        ) from None
    if _kind(tree) != "TILDE":
        raise InputError("it must begin with what it explains: level ~, enr ~ or tau ~.")
    response = _name(tree.left)
    require_choice("response", response, RESPONSES)
    found = _expand(tree.right)
    groupings = tuple(term for term in found if isinstance(term, str))
    if groupings and response == LEVEL:
        raise InputError(
            "each series has its own level already, and each group its own effects. Drop the "
            "random term; for an effect that varies by subject, write (drug|community)."
        )
    terms, varying = [term for term in found if term and isinstance(term, tuple)], []
    for slope in (own.term for own in found if isinstance(own, _Varying)):
        alike = [term for term in terms if untimed(term) == untimed(slope)]
        alike = [term for term in alike if timing_of(slope) in ("", timing_of(term))]
        terms += [slope] * (not alike)
        varying += alike or [slope]
    courses = [own for own in found if isinstance(own, CourseTerm)]
    if len({own.by for own in courses} - {""}) > 1:
        raise InputError("it may have a course by one column only.")
    if any(len({factor.timing for factor in term} - {""}) > 1 for term in terms):
        raise InputError("a term cannot be both a pulse and now.")
    course = max(courses, key=lambda own: (own.by, own.knots), default=None)
    formula = Formula(
        str(response), tuple(sorted(terms, key=len)), groupings, tuple(varying), course
    )
    if formula.needs_components and response != LEVEL:
        raise InputError(
            "now, pulse, course and terms such as (drug|community) belong in the formula for level."
        )
    return formula


def parse(texts: Iterable[str]) -> dict[str, Formula]:
    """By response. One with nothing on its right is left out."""
    found = {}
    for text in texts:
        try:
            formula = _parse(text)
        except (InputError, RecursionError) as error:
            raise InputError(f"In the formula {quote(text, 120)}: {error}") from None
        if formula.response in found:
            raise InputError(f"There are two formulas for {formula.response}. Join them with +.")
        found[formula.response] = formula
    return {name: own for name, own in found.items() if own.terms or own.groupings or own.course}


def columns_named(formulas: Iterable[Formula]) -> tuple[str, ...]:
    names: list[str] = []
    for formula in formulas:
        names += [factor.column for term in formula.terms for factor in term]
        names += [formula.course.by] if formula.course else []
    return tuple(dict.fromkeys(filter(None, names)))


def in_stated_order(formula: Formula, orders: Mapping[str, Sequence[str]]) -> Formula:
    """With the `orders` of columns' categories, by their names in lower case."""

    def ordered(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(
            tuple(replace(x, order=tuple(orders.get(fold(x.column), ()))) for x in term)
            for term in terms
        )

    return replace(formula, terms=ordered(formula.terms))
