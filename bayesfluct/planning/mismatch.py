"""What Kalman's filter is expected to find when it is run with the wrong parameters.

A small study leaves τ, the noise and the drift so uncertain that the information at their true
values does not describe its posterior. The expected log likelihood of other values does:

    −½ Σ over samples of  log F + E[e²]/F

where the innovations e and their supposed variances F are those of the wrong filter.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..kernels.compiling import jit
from ..kernels.dual import jitable
from .information import DRIFT, FIRST_LEVEL_VARIANCE, NOISE, TAU, VARIANCE


class Mismatch(NamedTuple):
    """Each is (series, guess). The last three are sums of products of innovations, over F, of a log
    effect of 1: as the guessed τ shapes it, and as the true τ does."""

    log_likelihood: Array
    """With no effect, and up to a constant."""
    guessed: Array
    cross: Array
    true: Array


@jitable
def _decayed(left: float, since: float, lag: float, kept: float, tau: float) -> float:
    """exp(−since/τ), or 1 before the moment. `left` is its value one `lag` earlier."""
    if since <= 0:
        return 1.0
    return left * kept if since >= lag else math.exp(-since / tau)


@jitable
def _one_guess(
    truth: Array, guess: Array, times: Array, counting: Array, response: Array, window: Array
) -> tuple[float, float, float, float]:
    """P is the filter's own covariance. S is the real one of the true fluctuation u, the filter's
    mean of it m, and the error in the level c. So e = u − m + c + noise."""
    v, tau = guess[VARIANCE], guess[TAU]
    p_uu, p_ul, p_ll = v, 0.0, FIRST_LEVEL_VARIANCE
    s_uu, s_um, s_uc, s_mm, s_mc, s_cc = truth[VARIANCE], 0.0, 0.0, 0.0, 0.0, p_ll
    guessed_u = guessed_l = true_u = true_l = guessed = cross = true = total = lag = 0.0
    product = kept = truly_kept = to_start = to_end = 1.0
    for t in range(len(times)):
        if t and times[t] - times[t - 1] != lag:
            lag = times[t] - times[t - 1]
            kept, truly_kept = math.exp(-lag / tau), math.exp(-lag / truth[TAU])
        p_uu, p_ul = v + kept * kept * (p_uu - v), kept * p_ul
        p_ll += guess[DRIFT] ** 2 * lag
        s_um, s_uc = truly_kept * kept * s_um, truly_kept * s_uc
        s_mm, s_mc, s_cc = kept * kept * s_mm, kept * s_mc, s_cc + truth[DRIFT] ** 2 * lag

        f = p_uu + 2 * p_ul + p_ll + guess[NOISE] ** 2 + counting[t]
        precision = 1 / f
        k_u, k_l = (p_uu + p_ul) * precision, (p_ul + p_ll) * precision
        p_uu, p_ul, p_ll = p_uu - k_u * k_u * f, p_ul - k_u * k_l * f, p_ll - k_l * k_l * f
        with_u, with_m, with_c = s_uu - s_um + s_uc, s_um - s_mm + s_mc, s_uc - s_mc + s_cc
        square = with_u - with_m + with_c + truth[NOISE] ** 2 + counting[t]
        s_um, s_uc = s_um + k_u * with_u, s_uc - k_l * with_u
        s_mm += k_u * (2 * with_m + k_u * square)
        s_mc += k_u * with_c - k_l * (with_m + k_u * square)
        s_cc -= k_l * (2 * with_c - k_l * square)
        total, product = total + square * precision, product * f
        if not 1e-100 < product < 1e100:  # a logarithm at each sample would take most of the time
            total, product = total + math.log(product), 1.0

        to_start = _decayed(to_start, times[t] - window[0], lag, kept, tau)
        if math.isnan(window[1]):
            shape = times[t] - window[0] - tau * (1 - to_start)
        else:
            to_end = _decayed(to_end, times[t] - window[1], lag, kept, tau)
            shape = to_end - to_start
        a, b = shape - kept * guessed_u - guessed_l, response[t] - kept * true_u - true_l
        guessed_u, guessed_l = kept * guessed_u + k_u * a, guessed_l + k_l * a
        true_u, true_l = kept * true_u + k_u * b, true_l + k_l * b
        guessed, cross = guessed + a * a * precision, cross + a * b * precision
        true += b * b * precision
    return -0.5 * (total + math.log(product)), guessed, cross, true


@jit
def _each_guess(
    truths: Array, guesses: Array, times: Array, counting: Array, responses: Array, window: Array
) -> Array:
    found = np.empty((len(truths), guesses.shape[1], 4))
    for s in range(len(truths)):
        for m in range(guesses.shape[1]):
            sums = _one_guess(truths[s], guesses[s, m], times, counting[s], responses[s], window)
            for k in range(4):
                found[s, m, k] = sums[k]
    return found


def expected_mismatch(
    truths: Array,
    guesses: Array,
    times: Array,
    counting: Array,
    responses: Array,
    window: tuple[float, float],
) -> Mismatch:
    """For series with the parameters `truths` (series, parameter), as in `expected_information`.

    Parameters
    ----------
    guesses : (series, guess, parameter)
    counting, responses : (series, time)
        Counting's variance, and what a log effect of 1 truly adds.
    window
        The start and the end of a treatment; or the first time and NaN, for a trend.
    """
    arrays = truths, guesses, times, counting, responses, window
    return Mismatch(
        *np.moveaxis(_each_guess(*(np.array(x, float, order="C") for x in arrays)), 2, 0)
    )
