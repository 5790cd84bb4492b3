"""Figures as result files."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._saving import result_file


def write_figure(
    draw: Callable[[list[Any]], Any],
    path: Path,
    size: tuple[float, float],
    shape: tuple[int, int] = (1, 1),
) -> None:
    """`draw` gets a list of axes."""
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    draw(list(figure.subplots(*shape, squeeze=False).ravel()))
    with result_file(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(scratch, format="png", dpi=130)
