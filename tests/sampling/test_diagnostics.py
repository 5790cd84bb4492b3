"""ArviZ's diagnostics, as they are taken for many variables at once."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from bayesfluct.sampling import diagnostics
from bayesfluct.sampling.diagnostics import Convergence, convergence, judge, tail_ess


@pytest.mark.parametrize("shape", [(4, 1000), (2, 101), (1, 300), (1, 11), (3, 10)], ids=str)
def test_each_variable_gets_its_own_ess_and_r_hat(shape):
    rng = np.random.default_rng(1)
    memories = [-0.9, -0.4, 0, 0.5, 0.9, 0.999] * 6
    draws = np.array([signal.lfilter([1], [1, -r], rng.normal(size=shape)) for r in memories])
    draws[6:12] = draws[6:12].round()  # ties, as rejected proposals leave
    draws[12:18, 0] *= 4
    draws[18:24, 0] += 2
    found = convergence(draws.transpose(1, 2, 0))
    pair = draws if shape[0] > 1 else draws[..., : shape[1] // 2 * 2].reshape(len(draws), 2, -1)
    with np.errstate(all="ignore"):
        assert found.ess == pytest.approx(array_stats.ess(draws), rel=1e-9)
        assert found.r_hat == pytest.approx(array_stats.rhat(pair), rel=1e-9, nan_ok=True)


def test_draws_that_never_move_have_no_r_hat():
    draws = np.ones((2, 250, 1))
    found = convergence(draws)
    assert found.ess[0] == tail_ess(draws)[0] == 500 and np.isnan(found.r_hat[0])
    assert found.passed[0]


def test_both_thresholds_must_be_met():
    found = Convergence(np.array([400, 399, 400, np.nan]), np.array([1.01, 1, 1.011, np.nan]))
    assert found.passed.tolist() == [True, False, False, False]


def test_a_few_failing_groups_are_named_unless_a_hyperparameter_fails():
    shared, enr, tau = np.random.default_rng(1).normal(size=(3, 4, 500, 12))
    assert judge([shared], [enr, tau]).passed
    enr[0, :, 2] += 1
    tau[0, :, 7] += 1
    passed, r_hat, stragglers = judge([shared], [enr, tau])
    assert not passed and r_hat > 1.05 and np.flatnonzero(stragglers).tolist() == [2, 7]
    assert judge([enr], [tau])[::2] == (False, False)


def test_the_same_draws_are_judged_once_and_changed_ones_again(monkeypatch):
    calls, real = [], diagnostics._by_piece
    monkeypatch.setattr(diagnostics, "_by_piece", lambda *given: (calls.append(1), real(*given))[1])
    draws = np.random.default_rng(22).normal(size=(4, 500, 2))
    convergence(draws).ess[:] = 0
    assert convergence(draws.copy()).passed.all() and len(calls) == 1
    draws[0, :, 1] += 1
    assert convergence(draws).passed.tolist() == [True, False]
