"""The diagnostics that we compute in bulk are ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from bayesfluct.sampling.mixing import convergence
from bayesfluct.sampling.pareto import smoothed, tail_shape


@pytest.mark.parametrize("shape", [(4, 1000), (2, 101), (1, 300), (1, 11), (3, 10)], ids=str)
def test_ess_and_r_hat_are_arvizs(shape):
    rng = np.random.default_rng(1)
    memories = [-0.9, -0.4, 0, 0.5, 0.9, 0.999] * 6
    draws = np.array([signal.lfilter([1], [1, -r], rng.normal(size=shape)) for r in memories])
    draws[6:12] = draws[6:12].round()  # ties, as resampling leaves
    draws[12:18, 0] *= 4
    draws[18:24, 0] += 2
    found = convergence(draws.transpose(1, 2, 0))
    pair = draws if shape[0] > 1 else draws[..., : shape[1] // 2 * 2].reshape(len(draws), 2, -1)
    with np.errstate(all="ignore"):
        assert found.ess == pytest.approx(array_stats.ess(draws), rel=1e-9)
        assert found.r_hat == pytest.approx(array_stats.rhat(pair), rel=1e-9, nan_ok=True)


def test_draws_that_never_move_have_no_r_hat():
    found = convergence(np.ones((2, 50, 1)))
    assert found.ess[0] == array_stats.ess(np.ones((2, 50))) and np.isnan(found.r_hat[0])


@pytest.mark.parametrize("size", [50, 400, 5000])
@pytest.mark.parametrize("k", [0.1, 0.5, 1.2])
def test_the_tails_shape_is_arvizs(size, k):
    weights = np.random.default_rng(size).random(size) ** -k
    assert tail_shape(weights) == pytest.approx(smoothed(np.log(weights))[1], abs=0.02)
    assert tail_shape(np.ones(size)) == np.inf
