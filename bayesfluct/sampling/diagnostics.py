"""ArviZ's convergence diagnostics (Vehtari et al. 2021), for many variables at once."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._compat import array_stats, tail_probabilities
from .._threads import in_threads

MOST_R_HAT = 1.01
LEAST_ESS = 400
_MOST_FAILING = 1 / 200  # of the groups: among thousands, some fail by chance
_MOST_STRAGGLING = 1 / 4
_DRAWS_IN_A_PIECE = 100_000  # few enough that Ctrl-C and the progress bar need not wait


class Convergence(NamedTuple):
    """The bulk ESS and the rank-normalised split R-hat, each shaped (variable,)."""

    ess: Array
    r_hat: Array

    @property
    def passed(self) -> Array:
        """Which variables meet both thresholds. A constant has no R-hat, and needs none."""
        return (self.ess >= LEAST_ESS) & ~(self.r_hat > MOST_R_HAT)


_RECENT: deque[tuple[Any, Array]] = deque(maxlen=64)
"""Results by the digest of their draws, so that a fit need not repeat what its sampler found."""


def _by_piece(diagnostic: Callable[[Array], Any], draws: Array) -> Array:
    """Apply a function of (variable, chain, draw) to draws shaped (chain, draw, variable).

    The function's result, and this one's, has the variables on its last axis.
    """

    def apply(piece: Array) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):  # draws that are all the same
            return np.asarray(diagnostic(np.ascontiguousarray(piece.transpose(2, 0, 1))), float)

    chains, length, variables = draws.shape
    size = max(1, _DRAWS_IN_A_PIECE // (chains * length))
    pieces = np.split(draws, range(size, variables, size), axis=2)
    return np.concatenate([*in_threads(apply, pieces, "Judging convergence")], axis=-1)


def convergence(draws: Array) -> Convergence:
    """The diagnostics of draws shaped (chain, draw, variable).

    ArviZ gives no R-hat for a lone chain, so it is handed that chain's halves as two chains.
    """
    arviz = array_stats()

    def both(piece: Array) -> tuple[Array, Array]:
        variables, chains, length = piece.shape
        compared = piece
        if chains == 1:
            compared = piece[..., : length // 2 * 2].reshape(variables, 2, length // 2)
        return arviz.ess(piece, method="bulk"), arviz.rhat(compared)

    draws = np.ascontiguousarray(draws, float)
    key = draws.shape, hashlib.sha256(draws.ravel().data).digest()
    if (result := dict(_RECENT.copy()).get(key)) is None:
        _RECENT.append((key, result := _by_piece(both, draws)))
    return Convergence(*result.copy())


class Verdict(NamedTuple):
    passed: bool
    r_hat: float
    """The largest that was seen, but for those of the few groups that may fail."""
    stragglers: Array | bool
    """(group,): those that fail, if few do and no hyperparameter does. Otherwise False."""


def judge(hyperparameters: Iterable[Array], groups: Iterable[Array]) -> Verdict:
    """The rule by which every sampler stops: all hyperparameters pass, and nearly all groups.

    The arrays are shaped (chain, draw, entry) and (chain, draw, group). None is looked at once it
    is plain that the whole table needs a longer run.
    """
    failing, r_hats = np.zeros(1, bool), np.ones(1)
    for variables, by_group in ((hyperparameters, False), (groups, True)):
        for draws in variables:
            found = convergence(np.atleast_3d(draws))
            failing = failing | (~found.passed if by_group else ~found.passed.all())
            r_hats = np.fmax(r_hats, found.r_hat if by_group else np.fmax.reduce(found.r_hat))
            if failing.mean() > _MOST_STRAGGLING:
                return Verdict(False, r_hats.max(), False)
    excused = int(_MOST_FAILING * len(failing))
    return Verdict(failing.sum() <= excused, np.sort(r_hats)[-1 - excused], failing)


def tail_ess(draws: Array) -> Array:
    """The tail ESS, shaped (variable,), of draws shaped (chain, draw, variable)."""
    arviz, quantiles = array_stats(), tail_probabilities()
    return _by_piece(lambda piece: arviz.ess(piece, method="tail", prob=quantiles), draws)
