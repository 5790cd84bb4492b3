"""Statistics of single series, or of groups of them, from sums taken in one pass.

Every function takes a leading axis of replicates, so real and simulated data share one code path.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from ..data import spacing
from ..data.panel import Panel
from ..kernels.compiling import jit

_SUMS = (
    *("points", "zeros", "x", "x2", "steps", "jumps", "folds", "fold", "fold_size", "fold2"),
    *("fold4", "log", "log2", "log3", "within", "short", "shorts", "long", "longs", "slope"),
    *("time2", "shift"),
)
LONG_LAG = 10  # sampling intervals, or half the longest series if that is less


@dataclass(frozen=True)
class Links:
    """For each point, the earlier point that it is compared with; −1 where there is none."""

    step: Array
    short: Array
    long: Array


def make_links(series: Panel, skip_gaps: bool = False) -> Links:
    if not len(series.steps):
        return Links(*np.full((3, len(series.time)), -1))
    interval, longest = series.typical_lag(), series.durations.max()
    usable = series.lags < (1.5 * interval if skip_gaps else np.inf)
    even = spacing.evened(series.steps)
    long = min(LONG_LAG, max(2, np.floor(longest / interval / 2))) * even
    step = np.where(usable, np.arange(len(usable)) - 1, -1)
    return Links(step, *(series.earlier_by(lag, spacing.SLACK * even) for lag in (even, long)))


@jit
def _accumulate(
    values: Array, logs: Array, time: Array, offsets: Array, step: Array, short: Array, long: Array
) -> Array:
    out = np.zeros((len(_SUMS), len(values), len(offsets) - 1))
    for r in range(len(values)):
        x, y = values[r], logs[r]
        for s in range(len(offsets) - 1):
            n = positive = total = square = log1 = log2 = log3 = clock = 0.0
            for i in range(offsets[s], offsets[s + 1]):
                n, total, square = n + 1.0, total + x[i], square + x[i] * x[i]
                if x[i] > 0.0:
                    positive, clock = positive + 1.0, clock + time[i]
                    log1, log2, log3 = log1 + y[i], log2 + y[i] * y[i], log3 + y[i] * y[i] * y[i]
            centre, middle = log1 / positive, clock / positive
            steps = jumps = folds = fold = size = fold2 = fold4 = within = 0.0
            near = nears = far = fars = slope = time2 = running = shift = 0.0
            for i in range(offsets[s], offsets[s + 1]):
                if step[i] >= 0:
                    steps, jumps = steps + 1.0, jumps + abs(x[i] - x[step[i]])
                if not x[i] > 0.0:
                    continue
                if step[i] >= 0 and x[step[i]] > 0.0:
                    d = y[i] - y[step[i]]
                    folds, fold, size = folds + 1.0, fold + d, size + abs(d)
                    fold2, fold4 = fold2 + d * d, fold4 + d * d * d * d
                d, t = y[i] - centre, time[i] - middle
                within, slope, time2 = within + d * d, slope + d * t, time2 + t * t
                running += d
                shift = max(shift, running * running)
                if short[i] >= 0 and x[short[i]] > 0.0:
                    near, nears = near + d * (y[short[i]] - centre), nears + 1.0
                if long[i] >= 0 and x[long[i]] > 0.0:
                    far, fars = far + d * (y[long[i]] - centre), fars + 1.0
            found = (n, n - positive, total, square, steps, jumps, folds, fold, size, fold2, fold4)
            more = (log1, log2, log3, within, near, nears, far, fars, slope, time2)
            for k, number in enumerate((*found, *more, 4.0 * shift / max(positive, 1.0))):
                out[k, r, s] = number
    return out


def series_sums(series: Panel, links: Links, values: Array) -> dict[str, Array]:
    """Sums shaped (replicate, series) from `values` shaped (replicate, point). They add up."""
    logs = np.log(np.maximum(values, 1e-300))
    arrays = series.time, series.offsets, links.step, links.short, links.long
    return dict(zip(_SUMS, _accumulate(np.ascontiguousarray(values), logs, *arrays), strict=True))


def from_sums(sums: dict[str, Any]) -> dict[str, Array]:
    """Zeros count in the first four. The rest are taken over non-zero values and their logs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        n, folds, positive = sums["points"], sums["folds"], sums["points"] - sums["zeros"]
        mean, centre, drift = sums["x"] / n, sums["log"] / positive, sums["fold"] / folds
        variance = np.maximum(sums["x2"] / n - mean**2, 0)
        spread = np.maximum(sums["log2"] / positive - centre**2, 0)
        third = sums["log3"] / positive - 3 * centre * spread - centre**3
        within = np.where(sums["within"] > 1e-24 * positive, sums["within"], np.nan)
        found = {
            "mean": mean,
            "variance": np.where(variance > 1e-14 * mean**2, variance, 0.0),
            "mean_increment": sums["jumps"] / sums["steps"],
            "zero_share": sums["zeros"] / n,
            "abundance_cv": np.sqrt(variance) / mean,
            "log_abundance_sd": np.sqrt(spread),
            "log_abundance_skewness": third / np.where(spread > 1e-10, spread, np.nan) ** 1.5,
            "fold_change_spread": sums["fold_size"] / folds,
            "fold_change_kurtosis": sums["fold4"] * folds / sums["fold2"] ** 2,
            "ratio_width": np.sqrt(sums["fold2"] / folds),
            "drift": drift,
            "drift_over_spread": drift / np.sqrt(sums["fold2"] / folds - drift**2),
            "autocorrelation_short": sums["short"] / sums["shorts"] * positive / within,
            "autocorrelation_long": sums["long"] / sums["longs"] * positive / within,
            "trend": sums["slope"] / np.sqrt(sums["time2"] * within),
            "level_shift": sums["shift"] / within,
        }
    return {name: np.where(np.isfinite(value), value, np.nan) for name, value in found.items()}
