"""The op's gradient, against complex steps through a Kalman filter and extrapolated differences."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.likelihoods.state_space import rows as column
from bayesfluct.likelihoods.state_space.filtering import Filter
from bayesfluct.model.arrangement import arrange
from bayesfluct.model.screening import screen
from bayesfluct.model.specification import Specification
from bayesfluct.processes import DYNAMICS, PROCESSES
from benchmarks.state_space_filter import Case, simulate
from tests.support import NOISY, central_differences, scaled_error

THETA = np.log([2, 5, 0.3, 0.1])


def forced_rows(effects, counted=False):
    """Rows at uneven times, and the pieces of this many covariates."""
    rng = np.random.default_rng(1)
    covariates = {f"z{k}": rng.normal(size=40) for k in range(effects)}
    values = np.exp(rng.normal(size=40))
    table = {
        "time": rng.uniform(0.3, 3, 40).cumsum(),
        "x": rng.poisson(values) if counted else values,
    }
    data = bf.read(pd.DataFrame(table | covariates), absolute=True, covariate=list(covariates))
    formula = "level ~ " + " + ".join(covariates) if effects else ()
    design = arrange(data, Specification("gompertz", "state-space", formula=formula)).design
    rows = column.make_rows(design, counted, design.series.lags)
    return rows, design.forcing.pieces if effects else np.empty((0, 0))


def value_and_gradient(kernel, theta, rows, weight=1.0):
    """As the op calls the loop, for each row of `theta`."""
    theta = np.atleast_2d(theta)
    spans, weights = np.tile([0, len(rows), 0], (len(theta), 1)), np.full(len(theta), weight)
    none = np.empty((0, 0))
    rest = none, np.empty((0, 0, 0)), kernel.pieces, np.empty((0, 2), np.int64), none
    return kernel.compiled(theta, spans, rows, weights, *rest)


def kalman(theta, rows, pieces, noise, drift):
    """The Gompertz log-likelihood, with the state (y, level). `theta` may be complex."""
    free = iter(theta)
    v, tau = np.log(1 + np.exp(-next(free))), np.exp(next(free))
    error, wander = (np.exp(2 * next(free)) if on else 0 for on in (noise, drift))
    effects, total, moved = np.array([*free]), 0, 0
    mean, covariance = np.array([0, rows[0, column.START]]), np.diag([v, 30**2])
    for row in rows:
        if np.isfinite(lag := row[column.LAG]):
            step = np.diag([np.exp(-lag / tau), 1])
            added = np.diag([v * (1 - step[0, 0] ** 2), wander * lag])
            mean, covariance = step @ mean, step @ covariance @ step + added
        for p in (
            range(*row[[column.FIRST_PIECE, column.END_PIECE]].astype(int)) if pieces.size else ()
        ):
            target = pieces[p, 1 : 1 + len(effects)] @ effects  # constant over the piece
            kept = np.exp(-pieces[p, 0] * row[column.PACE] / tau) if pieces[p, 0] < np.inf else 0
            moved = target + kept * (moved - target)
        gap, variance = row[column.TARGET] - moved - mean.sum(), covariance.sum() + error
        total += -(np.log(2 * np.pi * variance) + gap**2 / variance) / 2 - row[column.TARGET]
        gain = covariance.sum(axis=1) / variance
        mean, covariance = mean + gain * gap, covariance - np.outer(gain, gain) * variance
    return total


@pytest.mark.parametrize(
    ("noise", "drift", "effects"),
    [
        (True, True, 0),
        (True, True, 4),
        (True, True, 15),
        (False, True, 2),
        (True, False, 0),
        (False, False, 7),
    ],
)
def test_the_gompertz_has_the_gradient_of_kalmans_filter(noise, drift, effects):
    rows, pieces = forced_rows(effects)
    rows[:, column.WILD_SHARE] = 0
    theta = np.r_[THETA[[True, True, noise, drift]], np.linspace(-0.6, 0.8, effects)]
    steps = theta + 1e-30j * np.eye(len(theta))
    exact = np.array([kalman(point, rows, pieces, noise, drift) for point in steps])
    kernel = Filter(PROCESSES["gompertz"].predict, noise, drift, pieces)
    [found] = value_and_gradient(kernel, theta, rows, weight=0.5) / 0.5
    assert scaled_error(found, np.r_[exact[0].real, exact.imag / 1e-30]) < 1e-10
    differences = central_differences(lambda x: kernel.values(x[None], rows)[0], theta, 1e-4)
    assert scaled_error(differences, exact.imag / 1e-30) > 1e-9


def gradient_error(gradient, kernel, theta, rows):
    """Against Richardson's extrapolation of central differences, at the best of three steps.

    A long step may cross a kink of a process's table, and a short one is lost to rounding.
    """

    def differences(step):
        return central_differences(lambda x: kernel.values(x[None], rows)[0], theta, step)

    return min(
        scaled_error(gradient, (4 * differences(step / 2) - differences(step)) / 3)
        for step in (5e-4, 2e-5, 1e-6)
    )


def rows_with_outliers(kind):
    reads = {"few reads": 1.0, "many reads": 1e4}.get(kind, np.inf)
    rows = simulate(Case("gompertz", 2, 0.2, 0.3, reads), 30, seed=1)
    if kind == "below the limit":
        low = rows[:, column.TARGET] < np.median(rows[:, column.TARGET])
        rows[low, column.KIND] = column.BELOW_LIMIT
    rows[[9, 20], column.TARGET] += 4
    rows[20, column.WILD_SHARE] = column.SUSPECT_SHARE
    return rows


@pytest.mark.parametrize("process", list(DYNAMICS))
@pytest.mark.parametrize("kind", ["measured", "below the limit", "few reads", "many reads"])
@pytest.mark.parametrize("theta", [THETA, np.log([0.3, 1.1, 1.2, 0.4])], ids=["narrow", "wide"])
def test_every_process_and_kind_of_row_has_the_gradient_of_its_values(process, kind, theta):
    kernel, rows = Filter(PROCESSES[process].predict), rows_with_outliers(kind)
    [found] = value_and_gradient(kernel, theta, rows)
    assert found[0] == pytest.approx(kernel.values(theta[None], rows)[0], abs=1e-10)
    assert gradient_error(found[1:], kernel, theta, rows) < 1e-6
    assert gradient_error(found[1:], kernel, theta + 1e-3, rows) > 1e-4


@pytest.mark.parametrize("process", list(DYNAMICS))
def test_counts_with_effects_have_the_gradient_of_their_values(process):
    rows, pieces = forced_rows(14, counted=True)
    kernel = Filter(PROCESSES[process].predict, pieces=pieces)
    theta = np.r_[THETA, np.linspace(-0.6, 0.8, 14)]
    [found] = value_and_gradient(kernel, theta, rows)
    assert gradient_error(found[1:], kernel, theta, rows) < 1e-6


@pytest.mark.parametrize("process", list(DYNAMICS))
@pytest.mark.parametrize("kind", ["below the limit", "few reads", "many reads"])
def test_no_nan_leaks_into_the_gradient_at_extreme_parameters(process, kind):
    kernel, rows = Filter(PROCESSES[process].predict), rows_with_outliers(kind)
    theta = THETA + np.random.default_rng(1).uniform(-10, 10, (400, 4))
    found = value_and_gradient(kernel, theta, rows)
    assert np.isfinite(found).all()
    assert np.median(np.abs(found[:, 0] - kernel.values(theta, rows))) < 1e-10


def test_an_ordinary_fit_never_compiles_the_gradient(monkeypatch):
    def refuse(self):
        raise AssertionError("the gradient was asked for")

    monkeypatch.setattr(Filter, "compiled", property(refuse))
    data = bf.simulate("gompertz", species=2, times=40, noise=0.3, seed=1)
    assert "noise" in bf.fit(data, **NOISY).parameters
    with pytest.raises(AssertionError, match="was asked for"):
        Filter(PROCESSES["gompertz"].predict).totals(THETA, (0, 30), rows_with_outliers("measured"))


def test_screening_by_values_sets_aside_a_group_that_cannot_be_computed():
    specification = Specification("gompertz", "state-space")
    design = arrange(bf.simulate("gompertz", species=3, times=40, seed=1), specification).design
    terms = specification.observation.terms(design)
    terms[0].rows[terms[0].offsets[1] + 5, column.CONSTANT] = np.nan
    _, unfit = screen(design, specification, None, terms, np.zeros((3, len(specification.names))))
    [(reason, groups)] = unfit.items()
    assert "cannot be computed" in reason
    assert list(groups) == [design.groups[1]]
