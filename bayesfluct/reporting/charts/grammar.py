"""A figure as plain data: two axes, and marks whose places are columns of numbers."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..._arrays import Array


@dataclass(frozen=True, eq=False)
class Lookup:
    """The column ``values[index]``. The page stores the two parts, and the `values` exactly."""

    values: Array
    index: "Column"


@dataclass(frozen=True, eq=False)
class Ratio:
    above: "Column"
    below: "Column"


Column: TypeAlias = Array | Lookup | Ratio
Place: TypeAlias = Column | float | None
"""A number holds for every row. None reaches to the edge of the frame."""


def values_of(column: Column) -> Array:
    if isinstance(column, Lookup):
        return column.values[values_of(column.index)]
    if isinstance(column, Ratio):
        return values_of(column.above) / values_of(column.below)
    return column


def exact(times: Array) -> Lookup:
    """For times, which the page must not round."""
    return Lookup(*np.unique(times, return_inverse=True))


def texts(cells: Collection[object]) -> Array:
    return np.array([*map(str, cells)], object)


@dataclass(frozen=True)
class Axis:
    kind: Literal["linear", "log", "fold", "root", "share", "time", "names", "none"]
    """'fold' is logarithmic, with ticks that say how many times lower or higher."""
    title: str = ""
    limits: tuple[float, float] | None = None
    origin: str | None = None
    """The date of time 0."""
    names: Array | None = None
    """For 'names', whose places are indices into these. Only those that a mark uses are shown."""
    orders: Mapping[str, Array] = field(default_factory=dict)
    """Ways to order the `names`, from the top or the left. The first is the usual one."""
    most_named: int = 45
    """With more rows than this, only some are named."""


class Ramp(NamedTuple):
    """Colours for `values`, which are palest at 1 if they are `folds`, and else at 0."""

    values: Column
    reach: float
    """The value that has the full colour."""
    folds: bool
    title: str


class Tip(NamedTuple):
    """A line that the page shows for the row under the pointer. An empty text shows nothing."""

    label: str
    form: Literal["text", "number", "count", "fold", "time", "estimate"]
    columns: tuple[Column, ...]
    """For an estimate, its median and its ends."""


@dataclass(frozen=True)
class Mark:
    """One shape for each row; but a line or a band joins the rows, and a band fills y to y2."""

    kind: Literal[
        "line", "band", "dot", "cross", "tick", "triangle", "rule", "box", "cell", "arrow", "text"
    ]
    x: Place = None
    y: Place = None
    x2: Place = None
    y2: Place = None
    colour: str | Ramp = "ink"
    """A name in `style.PALETTE`; or 'each', for a colour and a legend's entry for each `name`."""
    label: str = ""
    """In the legend."""
    name: Column | None = None
    """The words of a 'text' mark, or of the entries that 'each' makes."""
    keys: Mapping[str, Column] = field(default_factory=dict)
    """What each row is about, such as its 'group', 'series' or 'community'. Rows are chosen so."""
    where: Column | None = None
    """Whether each row is drawn."""
    by: Column | None = None
    """A new line or band begins wherever this changes."""
    size: float = 1.3
    """A line's width or a point's diameter, in pixels."""
    opacity: float = 1.0
    dashed: bool = False
    reach: Literal["all", "near", "none"] = "all"
    """How far the axes stretch to hold it. A point beyond them is drawn on the edge."""
    tips: tuple[Tip, ...] = ()


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    marks: tuple[Mark, ...]
    height: int = 260
    """Of the frame in pixels, unless the number of named rows sets it."""


def tip(text: Column, label: str = "") -> Tip:
    return Tip(label, "text", (text,))


def guide(x: float | None = None, y: float | None = None, label: str = "") -> Mark:
    """A dashed line across the frame."""
    return Mark("rule", x, y, x, y, "grey", label, size=1, dashed=True)


def named_rows(names: Collection[object], order: Array | None = None, most: int = 45) -> Axis:
    order = np.arange(len(names)) if order is None else order
    return Axis("names", names=texts(names), orders={"": order}, most_named=most)
