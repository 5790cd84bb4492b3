"""The one error that bad input raises, and the wording that messages share."""

import difflib
import logging
import math
import numbers
import re
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("bayesfluct")
DETAIL = {"detail": True}
"""The `extra` of a line that a command with a one-screen answer prints only with --verbose."""

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """A table, option or file that cannot be used. The message names the place and the fix."""


@contextmanager
def hushed() -> Iterator[None]:
    """Drop this thread's notices, but for progress, in work on data that the user was told of."""
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        return record.thread != thread or record.module == "_progress"

    log.addFilter(passes)
    try:
        yield
    finally:
        log.removeFilter(passes)


def printable(text: object) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


def quote(text: object, width: int = 60) -> str:
    shown = printable(text)
    return f"'{shown}'" if len(shown) <= width else f"'{shown[: width - 3]}...'"


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quote the first few names and count the rest."""
    names = list(names)
    shown = ", ".join(quote(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def plural(count: int, noun: str, nouns: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"


def number(x: float) -> str:
    """Three significant digits, without an exponent in the everyday range."""
    if not math.isfinite(x):
        return "–"
    return f"{float(f'{x:.3g}'):,.0f}" if 100 <= abs(x) < 1e7 else f"{x:.3g}"


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    by_fold = {str(option).casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_fold, n=1, cutoff=0.5)
    hint = f" Did you mean {quote(by_fold[nearest[0]])}?" if nearest else ""
    choices = f" Choose from {listing(by_fold.values(), 10)}." if by_fold else ""
    return InputError(f"There is no {kind} {quote(name)}.{hint}{choices}")


def require_choice(kind: str, name: object, known: Collection[str]) -> None:
    if not isinstance(name, str) or name not in known:
        raise unknown(kind, name, known)


def require_positive(name: str, given: object) -> None:
    if not (isinstance(given, numbers.Real) and math.isfinite(given) and float(given) > 0):
        raise InputError(f"{name} must be a positive number, not {given!r}.")


def require_whole(name: str, given: object, least: int = 1) -> None:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {given!r}.")


def require_share(name: str, given: object) -> None:
    if not (isinstance(given, numbers.Real) and 0 < float(given) < 1):
        raise InputError(f"{name} must lie between 0 and 1 (0.9 is 90%), not {given!r}.")
