"""Pointwise log-likelihoods, a piece of a group at a time, and LOO and WAIC from them."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from scipy import special

from .._arrays import Array
from .._compat import for_arviz, psislw
from .._errors import InputError
from .._threads import in_threads
from ..data.limits import require_within
from ..likelihoods.community.likelihood import Joint
from ..likelihoods.draws import Draws
from ..likelihoods.terms import Scored
from ..results.fit import Fit, posterior_of
from ..results.storage import observation_coordinates

_Result = TypeVar("_Result")
_EVEN_WEIGHTS = 2.0


def smoothed(log_weights: Array) -> tuple[Array, float]:
    """Pareto smoothing of log weights, (draw,): those weights normalised, and their tail's k.

    A tail of equal values, as resampled draws can have, or one that underflows, has no shape to
    fit. Such weights stay as they are, and get an infinite k: nothing vouches for them.
    """
    try:
        with np.errstate(all="ignore"):
            found, k = psislw(-log_weights)
        if np.isfinite(k) and not np.isnan(found).any():
            return found, float(k)
    except ValueError:
        pass
    return special.log_softmax(log_weights), np.inf


def scored(fit: Fit) -> Scored:
    posterior = posterior_of(fit)
    return posterior.likelihood.scored(posterior.design)


def by_piece(what: Scored, draws: Draws, then: Callable[[Array], _Result]) -> Iterator[_Result]:
    """`then` of each piece's log-likelihoods, shaped (draw, observation)."""
    term = what.term

    def work(piece: tuple[int, slice]) -> _Result:
        group, rows = piece
        return then(term.kernel.pointwise(draws.theta(term.parameters, group), term.rows[rows]))

    return in_threads(work, list(what.pieces()), "Scoring the observations")


def loo_terms(loglik: Array) -> tuple[Array, Array]:
    """Each observation's PSIS-LOO score and Pareto k, from `loglik` shaped (draw, observation).

    Where no draw gets twice its even share of the weight, smoothing has nothing to smooth. Those
    observations, the great majority, get plain importance sampling and a k of NaN.
    """
    worst = loglik.min(axis=0)
    mean_weight = np.exp(worst - loglik).mean(axis=0)
    elpd, k = worst - np.log(mean_weight), np.full(len(worst), np.nan)
    uneven = mean_weight < 1 / _EVEN_WEIGHTS
    if uneven.any():
        own = loglik[:, uneven].T
        log_weights, k[uneven] = zip(*map(smoothed, -own), strict=True)
        elpd[uneven] = special.logsumexp(log_weights + own, axis=1)
    return elpd, k


def waic_terms(loglik: Array) -> tuple[Array, Array]:
    """Each observation's WAIC score, and its penalty: the variance of its log-likelihood."""
    best, penalty = loglik.max(axis=0), loglik.var(axis=0, ddof=1)
    return best + np.log(np.exp(loglik - best).mean(axis=0)) - penalty, penalty


def elpd_terms(fit: Fit, what: Scored, chosen: Array, ic: str) -> tuple[Array, Array]:
    reduce = {"loo": loo_terms, "waic": waic_terms}[ic]
    parts = by_piece(what, posterior_of(fit).draws(chosen), reduce)
    elpd, diagnostic = zip(*parts, strict=True)
    return np.concatenate(elpd), np.concatenate(diagnostic)


def log_likelihood(fit: Fit, *, by_observation: bool = False) -> Any:
    """Add unweighted pointwise log-likelihoods to `fit.idata`, and return it for `arviz.loo`.

    The variable is `fold_change`; for the path and counts likelihoods it is `next_abundance` or
    `next_count`. It takes 8 bytes for each draw of each observation, which `compare` avoids.
    Under ArviZ 0.23 what is returned is an InferenceData. With factors or interactions, a value is
    scored given the species before it in its sample too, so the terms sum to the joint likelihood.

    `by_observation` names and indexes it as `observed_data` is, which `arviz.loo_pit` needs,
    together with a `posterior_predictive` of every draw.
    """
    what, sizes, draws = scored(fit), fit.idata["posterior"].sizes, posterior_of(fit).draws()
    design = draws.design
    if by_observation and not (
        posterior_of(fit).likelihood.is_density and len(what.points) == len(design.series.raw)
    ):
        raise InputError(
            f"This {fit.likelihood} fit does not score every observation. Fit --likelihood "
            "state-space, or drop by_observation."
        )
    require_within("draws", len(draws) * len(what.points), "The pointwise log-likelihood")
    if isinstance(likelihood := posterior_of(fit).likelihood, Joint):
        values = likelihood.joint_terms(draws)
    else:
        values = np.empty((len(draws), len(what.points)))
        for (_, rows), part in zip(what.pieces(), by_piece(what, draws, np.asarray), strict=True):
            values[:, rows] = part
    if by_observation:
        variable = (
            ("chain", "draw", "observation"),
            values.reshape(sizes["chain"], sizes["draw"], -1),
        )
        coords = {name: np.arange(sizes[name]) for name in ("chain", "draw")}
        fit.idata["log_likelihood"] = xr.Dataset(
            {"abundance": variable}, coords | observation_coordinates(design, fit.data)
        )
        return for_arviz(fit.idata)
    owner = what.series.owner[what.points]
    fit.idata["log_likelihood"] = xr.Dataset(
        {what.kind: (("chain", "draw", "step"), values.reshape(sizes["chain"], sizes["draw"], -1))},
        {
            "chain": np.arange(sizes["chain"]),
            "draw": np.arange(sizes["draw"]),
            "step": np.arange(len(what.points)),
            "group": ("step", np.repeat(draws.design.groups, np.diff(what.term.offsets))),
            "community": ("step", fit.data.communities[what.series.community[owner]]),
            "species": ("step", fit.data.species[what.series.species[owner]]),
            "time": ("step", what.series.time[what.points]),
        },
    )
    return for_arviz(fit.idata)
