"""The one way in which a fold change is said: '460-fold lower', and never 0.00216."""

import numpy as np

from .._errors import number

_VAST = np.log(1e6)  # no table measures a larger change


def fold(log: float) -> str:
    """Two significant digits, and three close to 1."""
    return number(float(f"{np.exp(min(log, 700)):.{2 + (abs(log) < 0.3)}g}"))


def _held(log: float) -> str:
    return fold(log) if log <= _VAST else f"over {fold(_VAST)}"


def _way(log: float) -> str:
    return "higher" if log > 0 else "lower"


def fold_words(median: float, lower: float, upper: float, side: float = 0) -> tuple[str, str]:
    """The estimate and its interval, from their logarithms. `side` is that of a bound, or 0."""
    if np.isnan(median):
        return "", ""
    text, ends = f"{_held(abs(median))}-fold {_way(median)}", sorted(map(abs, (lower, upper)))
    if side or np.isinf(ends[1]):
        if median == 0:
            return "too rare to tell", ""
        if np.sign(lower) == np.sign(upper):
            return f"at least {text.removeprefix('over ')}", ""
        return "no clear change", f"could be at least {text.removeprefix('over ')}"
    if lower * upper > 0:
        return text, f"{_held(ends[0])} to {_held(ends[1])}" * bool(ends[0] <= _VAST)
    return text, f"{_held(-lower)} lower to {_held(upper)} higher"


def fold_text(median: float, lower: float, upper: float, side: float = 0) -> str:
    text, ends = fold_words(median, lower, upper, side)
    return f"{text} ({ends})" if ends else text
