"""A formula's text to its terms.

formulae turns the text into a tree, and is never asked to evaluate it. The tree may hold column
names, the operators + - : * and the functions below, so no formula can run code.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from .._errors import InputError, listing, printable, quote, require_choice

LEVEL = "level"
RESPONSES = (LEVEL, "enr", "tau")
GROUPINGS = ("species", "community")
FUNCTIONS = ("log", "log2", "log10", "sqrt", "center", "scale", "C", "season")
_LONGEST, _MOST_TERMS, _MOST_HARMONICS = 2000, 64, 6
_WORDS = ("IDENTIFIER", "NUMBER", "PYTHON_LITERAL")


@dataclass(frozen=True)
class Factor:
    """A column or a function of one, or a season."""

    column: str = ""
    function: str = ""
    reference: str | None = None
    period: float = 0.0
    harmonics: int = 1

    def __str__(self) -> str:
        if self.period:
            return f"season({self.period:g})"
        return f"{self.function}({self.column})" if self.function not in ("", "C") else self.column

    @property
    def source(self) -> str:
        """As it would be written."""
        if self.period:
            return f"season({self.period:.15g}, {self.harmonics})"
        reference = "" if self.reference is None else f", `{self.reference}`"
        return f"{self.function}(`{self.column}`{reference})"


Term = tuple[Factor, ...]


def name_term(term: Term) -> str:
    return ":".join(map(str, term))


@dataclass(frozen=True)
class Formula:
    response: str
    terms: tuple[Term, ...]
    """Main effects first."""
    groupings: tuple[str, ...]
    """Those written as (1|...)."""

    def without(self, gone: Term = ()) -> str:
        """The text of the formula that lacks a term, and the interactions that hold it."""
        kept = (term for term in self.terms if not (gone and set(gone) <= set(term)))
        parts = [":".join(factor.source for factor in term) for term in kept]
        parts += [f"(1|{by})" for by in self.groupings]
        return f"{self.response} ~ {' + '.join(parts) or 1}"


def _tree(text: str) -> Any:
    """Words that follow one another are one name, with spaces in it."""
    from formulae.parser import Parser
    from formulae.scanner import Scanner
    from formulae.token import Token

    tokens: list[Any] = []
    for token in Scanner(text).scan(add_intercept=False):
        if tokens and token.kind in _WORDS and tokens[-1].kind in _WORDS:
            token = Token("IDENTIFIER", f"{tokens.pop().lexeme} {token.lexeme}")
        tokens.append(token)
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
    if _kind(node) == "QuotedName":
        return node.expression.lexeme[1:-1].strip()
    return node.value.strip() if _kind(node) == "Literal" and isinstance(node.value, str) else None


def _number(node: Any) -> float | None:
    return node.value if _kind(node) == "Literal" and type(node.value) in (int, float) else None


def _call(node: Any) -> Factor:
    function = _name(node.callee)
    if function not in FUNCTIONS:
        raise InputError(f"the only functions are {listing(FUNCTIONS, len(FUNCTIONS))}.")
    first, *rest = [x.value if _kind(x) == "Assign" else x for x in node.args] or [None]
    if function == "season":
        period, harmonics = _number(first), _number(rest[0]) if rest else 1
        if (
            not period
            or math.isinf(period)
            or harmonics not in range(1, _MOST_HARMONICS + 1)
            or rest[1:]
        ):
            raise InputError(
                f"season takes a period and up to {_MOST_HARMONICS} harmonics, as in "
                "season(365.25) or season(12, 2)."
            )
        return Factor(period=float(period), harmonics=int(harmonics or 1))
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
        found.setdefault(term if isinstance(term, str) else frozenset(term), term)
    if len(found) > _MOST_TERMS:
        raise InputError(f"it has more than {_MOST_TERMS} terms.")
    return list(found.values())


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
        return [(_call(node),)]
    if kind == "PIPE":
        if _number(node.left) != 1 or _name(node.right) not in GROUPINGS:
            raise InputError(
                "the random terms are (1|species) and (1|community), in those words. The community "
                "is what --community names."
            )
        return [_name(node.right)]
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
    if any(isinstance(term, str) for term in left + right):
        raise InputError("a random term cannot be in an interaction.")
    products = [tuple(dict.fromkeys(a + b)) for a in left for b in right]
    return _distinct((left + right) * (kind == "STAR") + products)


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    try:
        if len(text) > _LONGEST:
            raise ValueError(f"it has over {_LONGEST:,} characters")
        if text.count("`") % 2:
            raise ValueError("a ` is not closed")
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
            "random term; for effects in each subject, give --by series."
        )
    terms = sorted((term for term in found if term and not isinstance(term, str)), key=len)
    return Formula(str(response), tuple(terms), groupings)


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
    return {name: own for name, own in found.items() if own.terms or own.groupings}


def columns_named(formulas: Iterable[Formula]) -> tuple[str, ...]:
    factors = (factor for formula in formulas for term in formula.terms for factor in term)
    return tuple(dict.fromkeys(factor.column for factor in factors if factor.column))
