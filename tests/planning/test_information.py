"""The expected information, against dense linear algebra and a known answer."""

import numpy as np
import pytest
from scipy import stats

import bayesfluct as bf
from bayesfluct.planning.information import expected_information
from bayesfluct.planning.mismatch import expected_mismatch
from bayesfluct.planning.question import Question

EXACT = {"enr": 2, "noise": 0, "drift": 0}
WIDTH = 2 * stats.norm.ppf(0.95)


def covariance(logs, times, counting):
    v, tau, noise, drift = np.exp(logs)
    since = times - times[0]
    shared = v * np.exp(-np.abs(since[:, None] - since) / tau) + 900
    return shared + drift**2 * np.minimum.outer(since, since) + np.diag(noise**2 + counting)


@pytest.mark.parametrize("values", [(0.4, 3, 0.2, 0.1), (2, 0.3, 0.01, 0.5), (0.1, 80, 1, 0.003)])
def test_it_equals_that_of_the_joint_normal_at_uneven_times(values):
    rng = np.random.default_rng(1)
    times, counting = np.cumsum(rng.exponential(2, 40)), rng.uniform(0, 0.3, 40)
    logs, steps = np.log(values), 1e-4 * np.eye(4)
    inverse = np.linalg.inv(covariance(logs, times, counting))
    slopes = [
        inverse @ (covariance(logs + h, times, counting) - covariance(logs - h, times, counting))
        for h in steps
    ]
    slopes = np.array(slopes) / 2e-4
    found = expected_information(np.array([values]), times, counting[None])
    expected = np.einsum("aij,bji->ab", slopes, slopes) / 2
    np.testing.assert_allclose(found[0], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("aim", ["effect", "trend"])
def test_a_wrong_filter_expects_what_the_joint_normal_does(aim):
    rng, truth, guess = np.random.default_rng(2), [0.4, 3, 0.2, 0.1], [0.9, 7, 0.05, 0.02]
    times, counting = np.cumsum(rng.choice([1.0, 1, 3], 150)), rng.uniform(0, 0.3, 150)
    question = Question(aim, 2, 20.5, 31, 1, 0.9, None, None)
    true, guessed = question.response(times, np.array([3.0, 7.0]))
    window = (times[0], np.nan) if aim == "trend" else (20.5, 51.5)
    found = expected_mismatch([truth], [[guess]], times, [counting], [true], window)
    real, supposed = (covariance(np.log(x), times, counting) for x in (truth, guess))
    inverse = np.linalg.inv(supposed)
    expected = [-(np.linalg.slogdet(supposed)[1] + np.trace(inverse @ real)) / 2]
    expected += [guessed @ inverse @ guessed, guessed @ inverse @ true, true @ inverse @ true]
    np.testing.assert_allclose(np.ravel(found), expected, rtol=1e-6)


def test_the_variance_of_log_tau_is_that_of_an_autoregression_and_least_at_0_8_tau():
    tau, n, spacings = 5.0, 20_000, np.arange(0.2, 2.5, 0.01)
    schemes = [np.arange(n + 1) * tau * x for x in spacings]
    table = bf.design(tau=tau, times=schemes, **EXACT)
    rho = np.exp(-spacings)
    known = (1 - rho**2) / (n * rho**2 * np.log(rho) ** 2)
    np.testing.assert_allclose((table["width"] / WIDTH) ** 2, known, rtol=0.002)
    assert spacings[table["width"].idxmin()] == pytest.approx(0.8)
    noisy = bf.design(tau=tau, times=schemes[60], **EXACT | {"noise": 0.3})
    assert (noisy["width"][0] / WIDTH) ** 2 > 1.5 * known[60]
