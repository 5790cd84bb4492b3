import numpy as np
import pytest
from scipy import stats

from bayesfluct.processes import slrm_counts
from benchmarks import filter_error


@pytest.mark.parametrize(
    ("enr", "reads", "noise"),
    [(0.3, 0.5, 0), (0.3, 2000, 0), (1.5, 17, 0), (10, 0.5, 0), (10, 2000, 0), (1.5, 17, 0.2)],
)
def test_the_filter_agrees_with_a_particle_filter(enr, reads, noise):
    errors = filter_error.errors(enr, 10, reads, noise, length=80, particles=40_000)
    assert abs(errors.mean()) < 0.02
    assert np.sqrt(np.mean(errors**2)) < 0.08


def test_the_particle_filter_would_show_a_wrong_likelihood():
    rng = np.random.default_rng(1)
    rows = filter_error.simulate(rng, 1.5, 10, 17, 0, 80)
    wrong = slrm_counts.LOGLIK.pointwise(np.log([1.5, 3, 1]), rows)[0]
    errors = wrong - filter_error.particle_filter(rng, rows, 1.5, 10, 0, 20_000)
    assert np.sqrt(np.mean(errors**2)) > 0.2


def test_independent_counts_are_negative_binomial():
    rows = np.array([[np.inf, 3, 10], [1, 0, 20], [1, 4000, 900]])
    expected = stats.nbinom.logpmf(rows[:, 1], 0.7, 0.7 / (0.7 + 2 * rows[:, 2]))
    assert slrm_counts.LOGLIK.pointwise(np.log([0.7, 1e-3, 2]), rows)[0] == pytest.approx(expected)


@pytest.mark.parametrize("parameters", [(0.3, 30, 1), (5, 300, 1), (1, 5, 1, 0.3), (0.05, 2, 1, 8)])
def test_the_next_count_has_total_probability_one(parameters):
    def probability(count):
        rows = np.array([[np.inf, 6, 4], [1, 2, 4], [1, count, 4]])
        return np.exp(slrm_counts.LOGLIK.pointwise(np.log(parameters), rows)[0, -1])

    tolerance = 1e-8 if len(parameters) == 3 else 0.06
    assert sum(map(probability, range(1500))) == pytest.approx(1, abs=tolerance)
