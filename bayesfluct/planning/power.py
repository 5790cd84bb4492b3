"""The interval and the power for a term of the level, with each species fitted on its own.

Given the other parameters, the effect's posterior is normal. Those parameters are averaged over by
importance sampling, in the posterior that the expected log likelihood gives. Arrays are shaped
(draw, species, ...), where a draw is one of the pilot's posterior.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._arrays import Array, stream
from ..processes.parameters import EFFECT
from .information import NOISE
from .mismatch import Mismatch, expected_mismatch
from .subjects import NODES, WEIGHTS, Figures, Subject

_GUESSES, _LEAST_GUESSES = 64, 16_384  # for each series, and for all together
_STRETCH = 1.3  # of the proposal, over the posterior that the information gives
_NEWTON_STEPS = 5


def _guesses(subject: Subject, subjects: int) -> tuple[Array, Array]:
    """Parameters (..., guess, parameter), of which the first are the true ones; and the log of
    their prior density over the proposal's. Every design gets the same random numbers."""
    free, true = subject.free, subject.natural
    priors = subject.population.priors.values()
    precision = np.array([1 / (own["sd"] ** 2 + own["spread"] ** 2) for own in priors])
    logs, centre = np.log(true[..., free]), np.log([own["median"] for own in priors])
    covariance = np.linalg.inv(subjects * subject.information + np.diag(precision))
    mean = logs + np.einsum("...ij,...j", covariance, precision * (centre - logs))
    count = max(_GUESSES, 2 ** int(np.log2(_LEAST_GUESSES / true[..., 0].size)))
    rng = stream(0, "guesses")
    points = stats.qmc.Sobol(len(free), scramble=False).random(count)
    scores = special.ndtri((points + rng.random((*true.shape[:2], 1, len(free)))) % 1)
    guessed = mean[..., None, :] + _STRETCH * scores @ np.linalg.cholesky(covariance).mT
    guesses = np.repeat(true[..., None, :], 1 + count, axis=-2)
    guesses[..., 1:, free] = np.exp(guessed)
    return guesses, (scores**2 - precision * (guessed - centre) ** 2).sum(axis=-1) / 2


def _mismatch(subject: Subject, guesses: Array) -> Mismatch:
    question, times, values = subject.question, subject.times, subject.for_filter(guesses)
    values = values.reshape(-1, *values.shape[2:])
    window = (times[0], np.nan) if question.aim == "trend" else question.window(times)
    counting, responses = (x.reshape(len(values), -1) for x in (subject.counting, subject.response))
    found = expected_mismatch(values[:, 0], values, times, counting, responses, window)
    return Mismatch(*(x.reshape(guesses.shape[:-1]) for x in found))


class _Mixture(NamedTuple):
    """The posterior of the log effect, given an estimate x of it: normals, along a last axis."""

    weights: Array
    gains: Array
    """Their means, over x."""
    sds: Array
    error: Array
    """The sd of x over repeated studies. It has no such axis."""


def _mixture(subject: Subject, subjects: int) -> _Mixture:
    question, (guesses, log_weights) = subject.question, _guesses(subject, subjects)
    every = _mismatch(subject, guesses)
    log_likelihood, guessed, cross, true = (x[..., 1:] for x in every)
    controls = subjects // 2
    size = controls * (1 - controls / subjects) if question.aim == "arms" else subjects
    scale = 2 * subject.times.std() if question.aim == "trend" else 1  # the prior's unit
    precision = size * guessed + scale**2 / (EFFECT.sd**2 + EFFECT.spread**2)
    error = (size * every.true[..., 0] + 1e-100) ** -0.5
    square = question.log_effect**2 + error[..., None] ** 2  # that expected of the estimate
    explained = square * (size * cross) ** 2 / precision - question.log_effect**2 * size * true
    log_weights += subjects * log_likelihood + (explained - np.log(precision)) / 2
    if NOISE in subject.free:
        ratio = (guesses[..., :1, NOISE] / guesses[..., 1:, NOISE]) ** 2
        log_weights -= subjects * subject.from_replicates[..., None] / 4 * (ratio - np.log(ratio))
    weights = special.softmax(log_weights, axis=-1)
    return _Mixture(weights, size * cross / precision, precision**-0.5, error)


def _threshold(mixture: _Mixture, score: float) -> tuple[Array, Array]:
    """The least estimate whose interval excludes zero, and the sd of its logarithm over studies."""
    weights, slopes = mixture.weights, np.maximum(mixture.gains / mixture.sds, 1e-9)
    least = score / (weights * slopes).sum(axis=-1)  # too low, so Newton's steps only rise
    for _ in range(_NEWTON_STEPS):
        scores = least[..., None] * slopes
        excess = (weights * special.ndtr(-scores)).sum(axis=-1) - special.ndtr(-score)
        fall = (weights * slopes * np.exp(-(scores**2) / 2)).sum(axis=-1) / np.sqrt(2 * np.pi)
        least += excess / (fall + 1e-100)
    logs = np.log(slopes)
    logs -= (weights * logs).sum(axis=-1, keepdims=True)
    return least, np.sqrt((weights * logs**2).sum(axis=-1))


def effect_figures(subject: Subject, subjects: int) -> Figures:
    population, question = subject.population, subject.question
    weights, gains, sds, errors = mixture = _mixture(subject, subjects)
    effect, score, loadings = abs(question.log_effect), question.score, population.loadings
    gaps = effect * (gains - (weights * gains).sum(axis=-1, keepdims=True))
    widths = 2 * score * np.sqrt((weights * (sds**2 + gaps**2)).sum(axis=-1))
    # The typical effect is the species' mean, weighted by their precisions.
    parts = 1 / errors / (errors**-2).sum(axis=1, keepdims=True)
    alone = parts**2 @ (1 - (loadings**2).sum(axis=1))
    typical = np.sqrt(alone + ((parts @ loadings) ** 2).sum(axis=1))
    span = subject.candidate.schedule.span
    figures = {
        "width": np.median(widths, axis=1),
        "resolved": question.are_resolved(widths, widths, span).mean(axis=1),
        "typical_width": 2 * score * typical,
    }
    if question.effect is None:
        return figures
    least, scatter = (x[..., None] for x in _threshold(mixture, score))
    limits = least * np.exp(scatter * NODES)
    right, wrong = (
        special.ndtr((x - limits) / errors[..., None]) @ WEIGHTS for x in (effect, -effect)
    )
    power = (right + wrong).mean(axis=1)
    return figures | {
        "power": power,
        "wrong_sign": wrong.mean(axis=1) / (power + 1e-300 if effect else np.nan),
        "typical_power": special.ndtr([[effect], [-effect]] / typical - score).sum(axis=0),
    }
