"""The filter of a level with components, against an ODE solver and one large normal."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesfluct as bf
from bayesfluct.likelihoods.components import processes
from bayesfluct.likelihoods.components.coordinates import Reached
from bayesfluct.likelihoods.draws import Draws
from bayesfluct.model.arrangement import arrange
from bayesfluct.model.specification import settle
from tests.support import central_differences

WINDOWS = [("drug", 4.5, 8.2), ("drug", 17, 19)]
FORMULA = "level ~ pulse(drug) + now(rain) + temp + (drug + temp|community)"
VALUES = {"enr": 3, "tau": 2, "noise": 0.2, "drift": 0.1, "momentum": 0.15, "momentum_time": 3}
VALUES |= {"course": 0.7, "course_time": 6, "arm_course": 0.4, "arm_course_time": 9}
VALUES |= {"drug_effect": 0.1, "drug_lasting": 0.5, "drug_onset": 0.8, "drug_recovery": 4}
VALUES |= {"drug_effect_sd": 0.5, "temp_effect": 2, "temp_effect_sd": 0.3, "now_rain_effect": 1.5}


@pytest.fixture(scope="module")
def model():
    rng, frames = np.random.default_rng(1), []
    for k, arm in enumerate("bab"):
        columns = {"community": k, "arm": arm, "time": rng.uniform(0.5, 3, 14).cumsum()}
        columns |= dict(zip(("x", "rain", "temp"), rng.lognormal(size=(3, 14)), strict=True))
        frames.append(pd.DataFrame(columns))
    frame = pd.concat(frames, ignore_index=True)
    data = bf.read(frame, absolute=True, covariate=["arm", "rain", "temp"], events=WINDOWS)
    options = {"formula": f"{FORMULA} + course(by=arm, knots=5)", "momentum": True}
    specification, design, *_ = arrange(data, settle(None, options | {"outliers": False})[0])
    return frame, specification, design


def draws_of(design, count=1, **changes):
    return Draws(design, {k: np.full((count, 1), float(x)) for k, x in (VALUES | changes).items()})


def responses(own, temp):
    """Those of the pulse, of its lasting part and of the temperature."""
    times, values = own["time"].to_numpy(), temp.of({"temp": own["temp"].to_numpy()})

    def slopes(t, y):
        on, begun = any(start < t <= end for _, start, end in WINDOWS), t > WINDOWS[0][1]
        time = VALUES["drug_onset" if on else "drug_recovery"]
        warmth = values[min(times.searchsorted(t), len(times) - 1)]
        return (on - y[0]) / time, ((begun and not on) - y[1]) / time, (warmth - y[2]) / 2

    solved = integrate.solve_ivp(
        slopes, (0, times[-1]), [0, 0, values[0]], t_eval=times, max_step=0.02, rtol=1e-7
    )
    return solved.y


@pytest.fixture(scope="module")
def normal(model):
    """The mean and covariance of the true log abundances, and the variance of their errors."""
    frame, specification, design = model
    terms = {own.term: own for own in specification.coding.regressors}
    pulse, lasting, warmth = np.hstack(
        [responses(own, terms["temp"]) for _, own in frame.groupby("community")]
    )
    logs, t = np.log(frame["x"]), frame["time"].to_numpy()
    mean = logs.groupby(frame["community"]).transform("median").to_numpy()
    mean = mean + np.log([0.1, 0.5, 2]) @ [pulse, lasting, warmth]
    mean += np.log(1.5) * terms["now(rain)"].of({"rain": frame["rain"].to_numpy()})
    since = t - frame.groupby("community")["time"].transform("min").to_numpy()
    gaps = np.abs(t - t[:, None])

    def glide(x):
        return 2 * (0.15 * 3) ** 2 * (x / 3 - 1 + np.exp(-x / 3))

    own = 30**2 + np.log1p(1 / 3) * np.exp(-gaps / 2) + 0.1**2 * np.minimum(since, since[:, None])
    own += (glide(since) + glide(since)[:, None] - glide(gaps)) / 2
    own += 0.5**2 * (np.outer(pulse, pulse) + np.outer(lasting, lasting))
    own += 0.3**2 * np.outer(warmth, warmth)
    knots = np.array(specification.coding.course.knots)
    hats = np.array([np.interp(t, knots, x) for x in np.eye(5)])

    def course(sd, time):
        return hats.T @ (sd**2 * np.exp(-np.abs(knots - knots[:, None]) / time)) @ hats

    home, arm = (frame[x].to_numpy() == frame[x].to_numpy()[:, None] for x in ("community", "arm"))
    error = 0.2**2 + 0.03**2 * design.pairs.mean_square[0]
    return mean, home * own + course(0.7, 6) + arm * course(0.4, 9), error


def test_the_likelihood_is_that_of_a_joint_normal(model, normal):
    (frame, specification, design), (mean, covariance, error) = model, normal
    likelihood, logs = specification.observation, np.log(frame["x"].to_numpy())
    exact = stats.multivariate_normal(mean, covariance + error * np.eye(42)).logpdf(logs)

    def gap(**changes):
        theta = draws_of(design, **changes).theta(likelihood.parameters, 0)
        return abs(likelihood.terms(design)[0].values(theta, 0)[0] - exact + logs.sum())

    assert gap() < 0.01
    for name, value in VALUES.items():
        assert gap(**{name: 3 * value}) > 0.03, name


def test_paths_have_the_joint_normals_conditional_moments(model, normal):
    (frame, specification, design), (mean, covariance, error) = model, normal
    gain = np.linalg.solve(covariance + error * np.eye(42), covariance).T
    expected, left = mean + gain @ (np.log(frame["x"].to_numpy()) - mean), gain * error
    paths = specification.observation.paths(draws_of(design, 8000), np.random.default_rng(1))
    np.testing.assert_allclose(paths.mean(axis=0), expected, atol=0.012)
    np.testing.assert_allclose(np.cov(paths.T), left, atol=0.003)
    assert np.abs(paths.mean(axis=0) - np.log(frame["x"])).max() > 0.1


def test_fresh_paths_change_by_the_stated_variances():
    rng, count = np.random.default_rng(1), 40_000
    sds, times = np.full((count, 1), 0.5), np.full((count, 1), 3.0)
    lags = np.array([0.001, 0.5, 2, 6])
    moves = processes.glides(sds, times, rng.normal(0, sds), np.array([0, 4]), lags, rng)
    exact = [
        integrate.dblquad(lambda a, b: 0.5 * np.exp((a - b) / 3), 0, h, 0, lambda b: b)[0]
        for h in lags.cumsum()
    ]
    np.testing.assert_allclose(moves.var(axis=0), exact, rtol=0.03)
    np.testing.assert_allclose(processes.glide_variance(0.5, 3.0, lags.cumsum()), exact, rtol=1e-3)

    knots, starts = np.arange(6) * 2.0, rng.uniform(0, 2, count)
    paths = processes.continued(knots[:0], sds[:, :0], knots, sds[:, 0], times[:, 0], rng)
    for lag in (0.5, 7):
        ends = [
            np.diff(np.interp([x, x + lag], knots, y)) for x, y in zip(starts, paths, strict=True)
        ]
        stated = processes.course_variance(sds[0], times[0], 2.0, lag)[0]
        assert np.var(ends) == pytest.approx(stated, rel=0.04)


def test_a_pulses_coordinates_invert_and_have_their_jacobian():
    coordinates, x = Reached(5, 9), np.array([-2, 0.5, 1.2, 2.5, -1])

    def mapped(point):
        return coordinates.to_theta(point[None, :, None])[0].ravel()

    theta, log_jacobian = coordinates.to_theta(x[None, :, None])
    np.testing.assert_allclose(coordinates.from_theta(theta)[0].ravel(), x)
    assert log_jacobian.item() == pytest.approx(
        np.linalg.slogdet(central_differences(mapped, x))[1]
    )
    assert log_jacobian.item() == pytest.approx(coordinates.from_theta(theta)[1].item())
