"""A sentence of the report, with the links to what it counts."""

from typing import NamedTuple


class Show(NamedTuple):
    """A link, which clears any other filter and search."""

    label: str
    target: str
    """The id of the table or the section that it lands on."""
    filter: str = ""
    """The name, in the page's menu, of the `groups` that are then listed."""
    groups: tuple[int, ...] = ()
    term: str = ""
    sort: str = ""
    """A heading of the table; with a minus in front, from the largest down."""


class Line(NamedTuple):
    text: str
    section: str
    """The view that has the detail."""
    topic: str = ""
    shows: tuple[Show, ...] = ()
    brief: str = ""
    """For the terminal, if `text` is too long for it."""


def flag_anchor(name: str) -> str:
    """The id of a flag's explanation."""
    return "flag-" + name.replace(" ", "-")
