"""Tables of named things that are imported on first use, so that ``--help`` can list them."""

from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import NamedTuple, TypeVar

_Thing = TypeVar("_Thing")


class Entry(NamedTuple):
    home: str
    """Where it is defined, as 'module:name'."""
    hint: str
    """A few words for the command line's help."""


class Catalogue(Mapping[str, _Thing]):
    """The first entry is the default."""

    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self.entries = dict(entries)

    def __getitem__(self, name: str) -> _Thing:
        return resolve_name(self.entries[name].home)

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def help(self) -> str:
        choices = "; ".join(f"**{name}**: {entry.hint}" for name, entry in self.entries.items())
        return f"{choices}. By default {next(iter(self))}."
