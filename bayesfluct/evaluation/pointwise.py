"""Pointwise log-likelihoods, a piece of a group at a time, and LOO and WAIC from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from .._arrays import Array
from .._compat import for_arviz
from .._errors import InputError
from .._threads import in_threads
from ..data.limits import require_within
from ..data.panel import Panel
from ..dynamics.kernels import LogLikelihood
from ..inference.priors import units
from ..inference.result import Fit

_KINDS = {"path": "next_abundance", "counts": "next_count"}
_PIECE = 1000  # rows
_EVEN_WEIGHTS = 2.0


@dataclass(frozen=True)
class Scored:
    """The observations that a fit is scored on: the rows of `kernel`, ending at `points`."""

    kind: str
    kernel: LogLikelihood
    parameters: tuple[str, ...]
    rows: Array
    offsets: Array
    series: Panel
    points: Array

    def pieces(self) -> Iterator[tuple[int, slice]]:
        """Each group's rows in parts. A likelihood of whole series is cut only between series."""
        for group in range(len(self.offsets) - 1):
            start, end = self.offsets[group : group + 2]
            cuts = np.arange(start, end)
            if self.kind != "fold_change":
                cuts = cuts[np.isinf(self.rows[start:end, 0])]
            cuts = cuts[np.diff((cuts - start) // _PIECE, prepend=-1) > 0]
            yield from ((group, slice(*ends)) for ends in zip(cuts, [*cuts[1:], end], strict=True))


def scored(fit: Fit) -> Scored:
    design, specification, process = fit._design, fit._specification, fit._specification.dynamics
    if fit.likelihood == "ssd":
        raise InputError(
            "A fit of the steady state alone predicts no fold changes, and is the same for both "
            "processes. Fit --likelihood lfd+ssd or lfd."
        )
    if specification.composite:
        pairs = design.pairs
        own = process.fold, process.fold_parameters, pairs.rows, pairs.offsets
        return Scored("fold_change", *own, design.positive, pairs.later)
    rows, offsets, series = design.series_rows(fit.likelihood)
    whole = process.exact[fit.likelihood], specification.parameters, rows, offsets
    return Scored(_KINDS[fit.likelihood], *whole, series, np.arange(len(rows)))


def _pointwise(fit: Fit, what: Scored, chosen: Array, group: int, rows: slice) -> Array:
    natural = np.column_stack([fit._draws(name)[chosen, group] for name in what.parameters])
    theta = np.log(natural / units(fit._design, what.parameters))
    return what.kernel.pointwise(theta, what.rows[rows])


def loo_terms(loglik: Array) -> tuple[Array, Array]:
    """Each observation's PSIS-LOO score and Pareto k, from `loglik` shaped (draw, observation).

    Where no draw gets twice its even share of the weight, smoothing has nothing to smooth. Those
    observations, the great majority, get plain importance sampling and a k of NaN.
    """
    from arviz_stats.base import array_stats

    worst = loglik.min(axis=0)
    mean_weight = np.exp(worst - loglik).mean(axis=0)
    elpd, k = worst - np.log(mean_weight), np.full(len(worst), np.nan)
    uneven = mean_weight < 1 / _EVEN_WEIGHTS
    if uneven.any():
        own = np.ascontiguousarray(loglik[:, uneven].T)
        log_weights, k[uneven] = array_stats.psislw(own)
        elpd[uneven] = special.logsumexp(log_weights + own, axis=1)
    return elpd, k


def waic_terms(loglik: Array) -> tuple[Array, Array]:
    """Each observation's WAIC score, and its penalty: the variance of its log-likelihood."""
    best, penalty = loglik.max(axis=0), loglik.var(axis=0, ddof=1)
    return best + np.log(np.exp(loglik - best).mean(axis=0)) - penalty, penalty


def elpd_terms(fit: Fit, what: Scored, chosen: Array, ic: str) -> tuple[Array, Array]:
    reduce = {"loo": loo_terms, "waic": waic_terms}[ic]
    parts = in_threads(lambda piece: reduce(_pointwise(fit, what, chosen, *piece)), what.pieces())
    elpd, diagnostic = zip(*parts, strict=True)
    return np.concatenate(elpd), np.concatenate(diagnostic)


def log_likelihood(fit: Fit) -> Any:
    """Add unweighted pointwise log-likelihoods to `fit.idata`, and return it for `arviz.loo`.

    The variable is `fold_change`; for the path and counts likelihoods it is `next_abundance` or
    `next_count`. It takes 8 bytes for each draw of each observation, which `compare` avoids.
    Under ArviZ 0.23 what is returned is an InferenceData.
    """
    what, sizes = scored(fit), fit.idata["posterior"].sizes
    chosen = np.arange(sizes["chain"] * sizes["draw"])
    require_within("draws", len(chosen) * len(what.rows), "The pointwise log-likelihood")
    values, pieces = np.empty((len(chosen), len(what.rows))), list(what.pieces())
    parts = in_threads(lambda piece: _pointwise(fit, what, chosen, *piece), pieces)
    for (_, rows), part in zip(pieces, parts, strict=True):
        values[:, rows] = part
    owner = what.series.owner[what.points]
    fit.idata["log_likelihood"] = xr.Dataset(
        {what.kind: (("chain", "draw", "step"), values.reshape(sizes["chain"], sizes["draw"], -1))},
        {
            "chain": np.arange(sizes["chain"]),
            "draw": np.arange(sizes["draw"]),
            "step": np.arange(len(what.rows)),
            "group": ("step", np.repeat(fit._design.groups, np.diff(what.offsets))),
            "community": ("step", fit.data.communities[what.series.community[owner]]),
            "species": ("step", fit.data.species[what.series.species[owner]]),
            "time": ("step", what.series.time[what.points]),
        },
    )
    return for_arviz(fit.idata)
