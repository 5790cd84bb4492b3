"""The course and the slope as random processes: fresh paths, and the variances of their changes."""

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ...kernels.compiling import jit

_PHASES = (np.arange(8) + 0.5) / 8  # of a start between two knots


def continued(
    knots: Array, paths: Array, wanted: Array, sds: Array, times: Array, rng: np.random.Generator
) -> Array:
    """Ornstein–Uhlenbeck `paths` (..., knot) at the `wanted` knots, which go on from theirs.

    `sds` and `times` have the paths' leading axes. With no `knots`, the paths are fresh.
    """
    out, first = np.empty((*paths.shape[:-1], len(wanted))), 0
    if len(knots):
        first, last = np.abs(wanted - knots[[0, -1], None]).argmin(axis=1)
        for k in range(first, last + 1):
            out[..., k] = paths[..., np.abs(knots - wanted[k]).argmin()]
    else:
        out[..., :1], last = rng.normal(0, sds)[..., None], 0
    steps = [(k, k - 1) for k in range(last + 1, len(wanted))]
    for k, known in steps + [(k, k + 1) for k in range(first - 1, -1, -1)]:
        kept = np.exp(-abs(wanted[k] - wanted[known]) / times)
        out[..., k] = rng.normal(kept * out[..., known], sds * np.sqrt(1 - kept**2))
    return out


def bridge_sds(knots: Array, at: Array, sds: Array, times: Array) -> Array:
    """(..., time): how far such a path strays `at` these times from what its knots imply."""
    right = np.clip(knots.searchsorted(at), 1, len(knots) - 1)
    before, after = (
        -np.expm1(-2 * np.abs(at - knots[k]) / times[..., None]) for k in (right - 1, right)
    )
    return sds[..., None] * np.sqrt(before * after / (before + after - before * after))


def course_variance(sd: Array, time: Array, spacing: float, lag: float) -> Array:
    """That of the change over `lag` of a course with knots so far apart, from a random moment."""
    starts, ends = _PHASES, _PHASES + lag / spacing
    places = np.array([0 * starts, 0 * starts + 1, np.floor(ends), np.floor(ends) + 1])
    weights = np.array([starts - 1, -starts, 1 - ends % 1, ends % 1])
    gaps, products = np.abs(places - places[:, None]), weights * weights[:, None]
    distinct, which = np.unique(gaps, return_inverse=True)
    sums = np.bincount(which.ravel(), products.ravel()) / len(_PHASES)
    return sd**2 * (np.expm1(-distinct * spacing / time[..., None]) @ sums)


def glide_variance(sd: Array, time: Array, lag: float | Array) -> Array:
    """That of the integral over `lag` of a slope with this sd, which forgets itself in `time`."""
    x = lag / time
    return 2 * (sd * time) ** 2 * np.where(x < 1e-4, x * x / 2, x + np.expm1(-x))


@jit
def glides(sds: Array, times: Array, slopes: Array, offsets: Array, lags: Array, rng: Any) -> Array:
    """(draw, point): how far the slope has carried the log level since the start of each run.

    `sds`, `times` and the first `slopes` are (draw, run). An infinite lag takes no time.
    """
    out = np.empty((len(sds), len(lags)))
    for d in range(len(sds)):
        for run in range(len(offsets) - 1):
            sd, time, slope, total = sds[d, run], times[d, run], slopes[d, run], 0.0
            for i in range(offsets[run], offsets[run + 1]):
                if 0.0 < lags[i] < math.inf:
                    x = lags[i] / time
                    gone = -math.expm1(-x)
                    shock = sd * math.sqrt(gone * (2.0 - gone)) * rng.standard_normal()
                    share = gone / (2.0 - gone)  # tanh(x/2)
                    left = 2.0 * x - 4.0 * share if x > 0.01 else x**3 / 6
                    total += time * (gone * slope + share * shock)
                    total += time * sd * math.sqrt(left) * rng.standard_normal()
                    slope += shock - gone * slope
                out[d, i] = total
    return out
