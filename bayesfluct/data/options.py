"""How to read a table: the checked form of `read`'s arguments, and the notes that reading takes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._errors import InputError, quote, require_choice, require_positive
from .conventions import Conventions

LOG_BASES = {"e": math.e, "2": 2.0, "10": 10.0}
_CHOICES = {
    "logged": (*LOG_BASES, "no"),
    "orientation": ("samples-in-rows", "species-in-rows"),
    "replicates": ("pool", "sum", "mean", "first", "error"),
    "absent": ("zero", "missing"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}
_SEVERAL = ("time", "community", "sample_id", "exclude", "na", "covariate", "load", "hinted")


def _texts(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    many = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(str(item) for item in given) if many else (str(given),)


def _conditions(where: Any) -> dict[str, tuple[str, ...]]:
    if isinstance(where, Mapping):
        return {str(column): _texts(values) for column, values in where.items()}
    conditions: dict[str, tuple[str, ...]] = {}
    for condition in _texts(where):
        column, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, not {quote(condition)}.")
        conditions[column.strip()] = (*conditions.get(column.strip(), ()), value.strip())
    return conditions


@dataclass
class Notes:
    """What the user is told. Every step of reading adds to it, and none reads it."""

    notices: list[str] = field(default_factory=list)
    """What was assumed or set aside."""
    account: dict[str, str] = field(default_factory=dict)
    """By topic, how the columns, times and totals were read, whether stated or guessed."""
    guesses: set[str] = field(default_factory=set)
    """The topics that were guessed."""
    advice: dict[str, Any] = field(default_factory=dict)
    """The arguments of `read` that the notices advise."""


@dataclass(frozen=True)
class Options:
    """What the user stated. See `bayesfluct.read` for each field."""

    time: tuple[str, ...] = ()
    species: str | None = None
    value: str | None = None
    community: tuple[str, ...] = ()
    total: str | None = None
    sample_id: tuple[str, ...] = ()
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    exclude: tuple[str, ...] = ()
    absolute: bool = False
    orientation: str | None = None
    sheet: str | None = None
    object: str | None = None
    rank: str | None = None
    replicates: str | None = None
    min_depth: float | None = None
    absent: str | None = None
    empty_visits: bool | None = None
    na: tuple[str, ...] = ()
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    logged: str | None = None
    covariate: tuple[str, ...] = ()
    load: tuple[str, ...] = ()
    hinted: tuple[str, ...] = ()
    """What formulas name. Those that are columns of the table are no species."""
    lists: bool = False
    """Whether the columns are separate lists, of which there may be only one."""
    like: Conventions = field(default_factory=Conventions)
    """Those of the abundances, once they are read. They settle what other cells leave in doubt."""
    notes: Notes = field(default_factory=Notes)

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        """From arguments in any form that `read` takes."""
        given |= {name: _texts(given.get(name)) for name in _SEVERAL}
        for name in ("community", "sample_id"):
            given[name] = tuple(dict.fromkeys(given[name]))
        given["where"] = _conditions(given.get("where"))
        if given.get("logged") is not None:
            given["logged"] = str(given["logged"])
        for name, known in _CHOICES.items():
            if given.get(name) is not None:
                require_choice(f"--{name.replace('_', '-')}", given[name], known)
        if given.get("logged") == "no":
            given["logged"] = None
        if given.get("rank") is not None:
            given["rank"] = str(given["rank"]).casefold().replace("domain", "kingdom")
        options = cls(**given)
        if options.time_format not in (None, "number") and "%" not in str(options.time_format):
            raise InputError(
                f"--time-format takes 'number', or a pattern such as %Y%m%d, not "
                f"{quote(options.time_format)}."
            )
        if options.absolute and options.total:
            raise InputError("--total divides by a column and --absolute by nothing. Give one.")
        if options.min_depth:
            require_positive("--min-depth", options.min_depth)
        return options

    @property
    def described(self) -> tuple[str, ...]:
        """The columns that are wanted for what they say about the samples."""
        return *self.covariate, *self.load, *self.hinted

    def quietly(self) -> "Options":
        """With notes that nobody sees, for cells whose reading is told elsewhere."""
        return replace(self, notes=Notes())

    def notice(self, text: str, **advice: Any) -> None:
        """`advice` holds the arguments that the text tells the user to give."""
        if text not in self.notes.notices:
            self.notes.notices.append(text)
        self.notes.advice = advice | self.notes.advice

    def explain(self, topic: str, text: str, guessed: bool = True) -> None:
        """The first account of a topic stands."""
        if topic not in self.notes.account:
            self.notes.account[topic] = text
            self.notes.guesses |= {topic} if guessed else set()
