"""Draw a `Chart` with matplotlib."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colors, dates, ticker
from matplotlib.axes import Axes

from ..._arrays import Array
from ..._errors import number
from ..axes import canvas, log_scale, name_rows
from ..style import EACH, PALETTE, plain
from .grammar import Axis, Chart, Column, Mark, Ramp, values_of

_MARKERS = {"dot": "o", "cross": "x", "tick": "|", "triangle": "v"}
_POINTS_PER_PIXEL, _LEGEND_COLUMNS = 0.8, 5
_LETTER = 0.07  # inches
_COLOURS = {name: light for name, (light, _) in PALETTE.items()}


@dataclass(frozen=True)
class _Chosen:
    """A mark, and those of its rows that are drawn."""

    mark: Mark
    rows: Array

    def of(self, place: Column | float | None) -> Any:
        if place is None or isinstance(place, int | float):
            return None if place is None else np.full(len(self.rows), float(place))
        return values_of(place)[self.rows]

    def along(self, side: str) -> Array:
        """Its places on one axis."""
        ends = (self.of(getattr(self.mark, name)) for name in (side, f"{side}2"))
        return np.concatenate([[], *(x for x in ends if x is not None)])


def _choose(mark: Mark, only: Mapping[str, Collection[int]]) -> _Chosen:
    columns = [x for x in (mark.x, mark.y) if not isinstance(x, int | float | None)]
    keep = np.ones(len(values_of(columns[0])) if columns else 1, bool)
    for key in only.keys() & mark.keys.keys():
        keep &= np.isin(values_of(mark.keys[key]), list(only[key]))
    if mark.where is not None:
        keep &= values_of(mark.where) > 0
    return _Chosen(mark, np.flatnonzero(keep))


class _Scale:
    """From a chart's places on one axis to matplotlib's."""

    def __init__(self, axis: Axis, side: str, marks: list[_Chosen], order: str, rising: bool):
        self.axis, self.side, self.log = axis, side, axis.kind in ("log", "fold")
        held, near = (
            np.concatenate([[], *(x.along(side) for x in marks if x.mark.reach == reach)])
            for reach in ("all", "near")
        )
        if axis.names is not None:
            ids = axis.orders.get(order, next(iter(axis.orders.values())))
            self.ids = ids[np.isin(ids, held)][:: 1 if rising else -1]
            self.limits = -0.6, len(self.ids) - 0.4
            return
        held, near = (x[np.isfinite(x) & ((x > 0) | (not self.log))] for x in (held, near))
        held, near = (np.log(x) if self.log else x for x in (held, near))
        low, high = (held.min(), held.max()) if len(held) else (0.0, 0.0)
        room = max(0.3 * (high - low), 0.1 * self.log)
        ends = np.r_[low, high, np.clip(near, low - room, high + room)]
        margin = np.ptp(ends) * (0.01 if axis.kind == "time" else 0.04) or 0.5
        ends = np.array([ends.min() - margin, ends.max() + margin])
        self.limits = axis.limits or tuple(np.exp(ends) if self.log else ends)

    def __call__(self, places: Array | None, edge: int = 0, within: bool = False) -> Any:
        """None stands for an `edge`. Places `within` are held inside the frame."""
        if places is None:
            places = np.array([self.limits[edge]])
        elif self.axis.names is not None:
            positions = np.zeros(len(self.axis.names))
            positions[self.ids] = np.arange(len(self.ids))
            return positions[places.astype(int)]
        places = np.clip(places, *self.limits) if within else places
        if not self.axis.origin:
            return places
        return places + dates.date2num(np.datetime64(self.axis.origin))

    def finish(self, ax: Axes) -> None:
        axis, line = self.axis, getattr(ax, f"{self.side}axis")
        getattr(ax, f"set_{self.side}label")(plain(axis.title, 70))
        if axis.kind == "root":
            ax.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)), np.square))
        limits = np.r_[self(None, 0), self(None, 1)]
        sharing = getattr(ax, f"get_shared_{self.side}_axes")().get_siblings(ax)
        if axis.names is None and any(other.has_data() for other in sharing):
            both = np.r_[limits, line.get_view_interval()]  # keep in sight what is drawn already
            both = both[(both > 0) | (not self.log)]
            limits = np.r_[both.min(), both.max()]
        getattr(ax, f"set_{self.side}lim")(
            *(np.maximum(limits, 0) if axis.kind == "root" else limits)
        )
        if self.log:
            log_scale(ax, self.side)
        if axis.kind == "fold":
            line.set_major_formatter(ticker.FuncFormatter(lambda x, _: fold_tick(x)))
        elif axis.kind == "share":
            line.set_major_formatter(ticker.PercentFormatter(1))
        elif axis.kind == "none":
            ax.set_axis_off()
        elif axis.origin:
            line.set_major_locator(locator := dates.AutoDateLocator())
            line.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif axis.kind == "time" and np.ptp(limits) > 2:
            line.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        elif axis.names is not None and self.side == "y":
            name_rows(ax, list(axis.names[self.ids]), 32, axis.most_named)
        elif axis.names is not None:
            names = [plain(name, 20) for name in axis.names[self.ids]]
            ax.set_xticks(range(len(names)), names, fontsize=9, rotation=90 * (len(names) > 6))


def fold_tick(x: float) -> str:
    return "1" if np.isclose(x, 1) else f"{number(max(x, 1 / x))}{'↑' if x > 1 else '↓'}"


def _cells(ax: Axes, own: _Chosen, across: _Scale, up: _Scale) -> None:
    """Cells with an x2 have a gap of any width between them, and the others fill their column."""
    mark, ramp = own.mark, own.mark.colour
    assert isinstance(ramp, Ramp)
    starts, first, column = np.unique(across(own.of(mark.x)), True, True)
    edges = np.r_[starts - 0.5, starts[-1] + 0.5]
    if mark.x2 is not None:
        edges, column = np.c_[starts, across(own.of(mark.x2))[first]].ravel(), 2 * column
    values, reach = own.of(ramp.values), ramp.reach
    norm: colors.Normalize = colors.Normalize(-reach, reach)
    if ramp.folds:
        if (values == 0).any():
            ax.fill([], [], color=_COLOURS["zero"], label="zero")
        values = np.where(values > 0, np.clip(values, 1 / reach, reach), 0.5 / reach)
        norm = colors.LogNorm(1 / reach / 1.0001, reach)
    grid = np.full((len(up.ids), len(edges) - 1), np.nan)
    grid[up(own.of(mark.y)).astype(int), column] = values
    shades: colors.Colormap = colors.LinearSegmentedColormap.from_list(
        "", [_COLOURS[x] for x in ("low", "mid", "high")]
    )
    shades = shades.with_extremes(
        under=_COLOURS["zero" if ramp.folds else "low"], bad=_COLOURS["unseen"]
    )
    rows = np.arange(len(up.ids) + 1) - 0.5
    mesh = ax.pcolormesh(edges, rows, grid, cmap=shades, norm=norm, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.03, pad=0.02, label=ramp.title)
    if ramp.folds:
        bar.set_ticks((ticks := [1 / reach, 1, reach]), labels=[*map(fold_tick, ticks)])
        bar.minorticks_off()


def _shapes(ax: Axes, own: _Chosen, across: _Scale, up: _Scale, style: dict[str, Any]) -> None:
    mark, size = own.mark, _POINTS_PER_PIXEL * own.mark.size
    point, dashes = mark.kind in _MARKERS, "--" if mark.dashed else "-"
    x, y, x2, y2 = np.broadcast_arrays(
        across(own.of(mark.x), 0, point and across.log),
        up(own.of(mark.y), point, point),
        across(own.of(mark.x2), 1),
        up(own.of(mark.y2), 1),
    )
    if point:
        y = np.full(len(x), ax.get_ylim()[1]) if mark.y is None else y
        ax.plot(x, y, _MARKERS[mark.kind], ms=size, clip_on=False, **style)
    elif mark.kind in ("line", "band"):
        breaks: Any = [] if mark.by is None else np.flatnonzero(np.diff(own.of(mark.by))) + 1
        x, y, y2 = (np.insert(ends.astype(float), breaks, np.nan) for ends in (x, y, y2))
        if mark.kind == "line":
            ax.plot(x, np.maximum(y, up.limits[0]) if up.log else y, dashes, lw=size, **style)
        else:
            ax.fill_between(x, y, y2, lw=0, **style)
    elif mark.kind == "rule":
        from matplotlib.collections import LineCollection

        segments = np.stack([np.c_[x, y], np.c_[x2, y2]], axis=1)
        ax.add_collection(
            LineCollection(list(segments), linewidths=size, linestyles=dashes, **style)
        )
    elif mark.kind == "box":
        from matplotlib.collections import PolyCollection

        if up.axis.names is not None and mark.y is not None:
            y, y2 = y - 0.42, y + 0.42
        corners = np.stack([np.c_[x, y], np.c_[x2, y], np.c_[x2, y2], np.c_[x, y2]], axis=1)
        ax.add_collection(PolyCollection(list(corners), linewidths=0, **style))
    elif mark.kind == "arrow":
        ax.plot([], [], lw=size, **style)  # for the legend
        head = {
            "arrowstyle": "-|>",
            "color": style["color"],
            "lw": size,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        for start, end in zip(np.c_[x, y], np.c_[x2, y2], strict=True):
            ax.annotate("", end, start, arrowprops=head | {"linestyle": dashes})
    else:
        for left, height, words in zip(x, y, own.of(mark.name), strict=True):
            side = "left" if left >= 0 else "right"
            ax.annotate(f" {plain(words, 22)} ", (left, height), ha=side, va="center", fontsize=9)


def _coloured(own: _Chosen) -> Iterator[tuple[_Chosen, str, str]]:
    """Each part of a mark that has one colour, with that and its legend's entry."""
    if own.mark.colour != "each":
        yield own, str(own.mark.colour), own.mark.label
        return
    names = own.of(own.mark.name)
    for name, colour in zip(dict.fromkeys(names), cycle(EACH)):
        yield _Chosen(own.mark, own.rows[names == name]), colour, name


def _legend_columns(ax: Axes, names: list[str]) -> int:
    """As many as fit. A layout engine squeezes the axes to nothing under a legend that is wider."""
    ticks = max((len(label.get_text()) for label in ax.get_yticklabels()), default=0)
    room = 1.25 * ax.bbox.width / ax.figure.dpi - 0.4 - _LETTER * min(ticks, 32)
    widths = np.array([0.5 + _LETTER * len(name) for name in names])
    for columns in range(min(_LEGEND_COLUMNS, len(names)), 1, -1):
        if sum(part.max() for part in np.array_split(widths, columns)) <= room:
            return columns
    return 1


def draw(
    chart: Chart, ax: Axes | None = None, order: str = "", title: str = "", **only: Collection[int]
) -> Axes:
    """`only` chooses rows by their keys, as in ``series=[3]``."""
    marks = [own for mark in chart.marks if len((own := _choose(mark, only)).rows)]
    celled = any(own.mark.kind == "cell" for own in marks)
    across, up = _Scale(chart.x, "x", marks, "", True), _Scale(chart.y, "y", marks, order, celled)
    height = chart.height / 90
    if chart.y.names is not None:
        height = 0.2 * len(up.ids) if len(up.ids) <= chart.y.most_named else 3.5
    size = (9.0 if chart.x.kind == "time" else 6.5, 1.4 + height)
    if chart.x.names is not None and celled:  # a square, with names on two sides
        size = (4.0 + 0.13 * len(across.ids), 2.8 + 0.13 * len(up.ids))
    ax = canvas(ax, size)
    across.finish(ax)
    up.finish(ax)
    if celled:
        ax.invert_yaxis()
    ax.set_autoscale_on(False)
    labels = set[str]()
    # Points come first among the axes' lines, and lie on top.
    for own in sorted(marks, key=lambda own: own.mark.kind not in _MARKERS):
        if own.mark.kind == "cell":
            _cells(ax, own, across, up)
            continue
        for part, colour, label in _coloured(own):
            style = {"color": _COLOURS[colour], "alpha": own.mark.opacity}
            style["zorder"] = 2 + next(k for k, x in enumerate(marks) if x is own) / 100
            if label and label not in labels:
                style["label"] = plain(label, 36).replace("_", " _", label[0] == "_")
            labels.add(label)
            _shapes(ax, part, across, up, style)
    names = ax.get_legend_handles_labels()[1]
    entries, columns = len(names), _legend_columns(ax, names)
    if entries:
        place: dict[str, Any] = {
            "loc": "lower left" if title else "lower right",  # a user may add a title
            "bbox_to_anchor": (0 if title else 1, 1),
            "borderaxespad": 0.3,
        }
        ax.legend(frameon=False, fontsize=9, ncols=columns, columnspacing=1, **place)
    if title:
        ax.set_title(plain(title, 70), loc="left", size=11, pad=10 + 15 * -(-entries // columns))
    return ax
