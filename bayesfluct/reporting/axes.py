"""Small steps that every plot takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from .._errors import number
from .style import plain

MOST_LABELS, _SOME_LABELS = 45, 20


def canvas(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_above(ax: Axes) -> None:
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=5,
        frameon=False,
        fontsize=9,
        borderaxespad=0,
    )


def name_rows(ax: Axes, names: Sequence[str], width: int = 24, most: int = MOST_LABELS) -> None:
    """Rows are at 0, 1, ... Of many, some are named, at even steps from the first to the last."""
    rows = np.arange(len(names))
    if len(names) > most:
        rows = np.unique(np.linspace(0, len(names) - 1, _SOME_LABELS).round().astype(int))
        ax.set_ylabel(f"{len(names):,} rows, of which {len(rows)} are named")
    ax.set_yticks(rows, [plain(names[k], width) for k in rows.tolist()], fontsize=9)


def log_scale(ax: Axes, which: str) -> None:
    """Logarithmic axes with plain numbers as ticks. Call it after drawing."""
    for name in which:
        getattr(ax, f"set_{name}scale")("log")
        axis: Any = getattr(ax, f"{name}axis")
        decades = np.ptp(np.log10(axis.get_view_interval()))
        steps = (
            (1.0,) if decades > 2.5 else (1.0, 2.0, 5.0) if decades > 1.2 else (1.0, 2.0, 3.0, 5.0)
        )
        narrow = ticker.MaxNLocator(5)
        axis.set_major_locator(
            ticker.LogLocator(subs=steps, numticks=7) if decades > 0.7 else narrow
        )
        axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: number(x)))
        axis.set_minor_locator(ticker.NullLocator())
