"""When two lags count as the same. People sample at varying hours, and months differ in length."""

import numpy as np

from .._arrays import Array, significant

SLACK = 0.4
"""The share of a sampling interval by which two lags may differ."""
_REPLICATE = 100  # times shorter than the longer lags


def typical(lags: Array) -> float:
    """The median; but where most samples are near-replicates, that of the lags between visits."""
    median, longer = np.quantile(lags, [0.5, 0.9], method="lower")
    if median < longer / _REPLICATE:
        median = np.quantile(lags[lags >= longer / _REPLICATE], 0.5, method="lower")
    return float(median)


def tolerance(lags: Array, lag: float) -> float:
    """How far from `lag` another may be, in a table whose consecutive samples are `lags` apart."""
    return SLACK * min(lag, typical(lags))


def commonest(lags: Array) -> float:
    """The lag that most others count as the same as; where they vary, their mean."""
    ordered = np.sort(lags)
    candidates = np.unique(np.quantile(ordered, np.linspace(0, 1, 201), method="lower"))
    reach = np.minimum(tolerance(lags, ordered[-1]) / candidates, SLACK) * candidates
    starts, ends = np.searchsorted(ordered, [candidates - reach, candidates + reach])
    best = np.argmax(ends - starts)
    alike = ordered[starts[best] : ends[best]]
    _, first, counts = np.unique(significant(alike, 24), return_index=True, return_counts=True)
    return float(alike[first[counts.argmax()]] if counts.max() > 0.8 * len(alike) else alike.mean())


def evened(lags: Array) -> float:
    """The mean of the lags that count as the typical one. Its multiples keep in step with them."""
    median = typical(lags)
    alike = lags[np.abs(lags - median) <= tolerance(lags, median)]
    return float(alike.mean() if np.ptp(alike) > 1e-5 * median else median)
