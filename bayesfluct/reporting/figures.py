"""The report's figures, as inline SVG."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from .._arrays import Array
from .._errors import number
from .histograms import Histogram

_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayesfluct", "text.usetex": False}
_WIDTH, _HEIGHT = 220, 84


def svg(
    draw: Callable[..., object],
    height: float,
    left: float = 0.7,
    width: float = 5.2,
    top: float = 0.35,
) -> Markup:
    """Sizes are in inches. Margins are fixed, since layout costs more than drawing."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        figure, text = Figure((width, height)), io.StringIO()
        box = left / width, 0.55 / height, 1 - (left + 0.25) / width, 1 - (0.55 + top) / height
        draw(ax=figure.add_axes(box))
        FigureCanvasSVG(figure).print_svg(
            text, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    drawing = text.getvalue()  # matplotlib has escaped the text in it
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", drawing[drawing.index("<svg") :]))


def _ticks(low: float, high: float) -> list[float]:
    """A few round numbers between two natural logarithms."""
    powers = np.arange(np.floor(low / np.log(10)), np.ceil(high / np.log(10)) + 1)
    for steps in ([1], [1, 2, 5], [1, 1.5, 2, 3, 5, 7]):
        values = np.outer(10**powers, steps).ravel()
        values = values[(np.log(values) > low) & (np.log(values) < high)]
        if len(values) >= 3:
            stride = -(-len(values) // 4)
            return list(values[np.abs(np.log(values)).argmin() % stride :: stride])
    return [float(f"{x:.3g}") for x in np.exp(low + (high - low) * np.array([0.15, 0.5, 0.85]))]


def small_histogram(histogram: Histogram) -> dict[str, Any]:
    """Coordinates for the template's light-weight panel, of which a report may have hundreds."""
    edges, top = histogram.edges, max(histogram.observed.max(), histogram.upper.max(), 1)

    def x(logs: Any) -> Array:
        return np.round(10 + (logs - edges[0]) / np.ptp(edges) * _WIDTH, 1)

    def y(counts: Array) -> Array:
        return np.round(4 + _HEIGHT * (1 - np.sqrt(counts / top)), 1)

    def stairs(counts: Array, ends: Array) -> str:
        return "".join(f"V{level:g}H{end:g}" for level, end in zip(y(counts), x(ends), strict=True))

    back = stairs(histogram.lower[::-1], edges[-2::-1])
    dots = zip(x(histogram.centres), y(histogram.observed), strict=True)
    return {
        "band": f"M10 {4 + _HEIGHT}{stairs(histogram.upper, edges[1:])}{back}Z",
        "median": f"M10 {4 + _HEIGHT}{stairs(histogram.median, edges[1:])}",
        "dots": "".join(f"M{across:g} {up:g}h0" for across, up in dots),
        "ticks": [(float(x(np.log(tick))), number(tick)) for tick in _ticks(edges[0], edges[-1])],
    }
