import numpy as np
import pytest
from scipy import stats

import bayesfluct as bf
from bayesfluct.processes.gompertz import PROCESS
from tests.support import wide

ENR, TAU, MEAN = 1.5, 4.0, 7.0
V, TIMES = np.log1p(1 / ENR), np.array([0, 1, 1.5, 4, 30.0])
LOGS = stats.multivariate_normal(
    np.full(5, np.log(MEAN) - V / 2), V * np.exp(-np.abs(TIMES - TIMES[:, None]) / TAU)
)


def test_the_simulator_has_the_stated_moments():
    data = bf.simulate("gompertz", species=20_000, times=TIMES, enr=ENR, tau=TAU, mean=MEAN, seed=1)
    values = wide(data).to_numpy()
    assert (values.mean(), values.mean() ** 2 / values.var()) == pytest.approx(
        (MEAN, ENR), rel=0.04
    )
    assert np.cov(np.log(values)) == pytest.approx(LOGS.cov, abs=0.02)


def test_the_densities_match_scipy():
    logs, lags = LOGS.rvs(random_state=1), np.diff(TIMES, prepend=-np.inf)
    path = PROCESS.path.values(np.log([[ENR, TAU, MEAN]]), np.c_[lags, np.exp(logs)])
    assert path[0] == pytest.approx(LOGS.logpdf(logs) - logs.sum())
    folds = PROCESS.fold.pointwise(np.log([ENR, TAU]), np.c_[lags[1:], np.diff(logs)])[0]
    sd = np.sqrt(2 * (V - np.diag(LOGS.cov, 1)))
    assert folds == pytest.approx(stats.norm.logpdf(np.diff(logs), 0, sd))
    theta = np.log([[ENR, MEAN], [4, 3]])
    steady = PROCESS.steady_state.loglik.values(
        theta, np.array([[logs.mean(), logs.var(), 5, 5, 0]])
    )
    v = np.log1p(np.exp(-theta[:, :1]))
    exact = stats.norm.logpdf(logs, theta[:, 1:] - v / 2, np.sqrt(v)).sum(axis=1)
    assert np.diff(steady) == pytest.approx(np.diff(exact))
