import numba
import numpy as np
import pytest
from scipy import special, stats

from bayesfluct.kernels.dual import constant, value
from bayesfluct.processes import slrm_counts
from benchmarks import filter_error


@pytest.mark.parametrize(
    ("enr", "reads", "noise"),
    [(0.3, 0.5, 0), (0.3, 2000, 0), (1.5, 17, 0), (10, 0.5, 0), (10, 2000, 0), (1.5, 17, 0.2)],
)
def test_the_filter_agrees_with_a_particle_filter(enr, reads, noise):
    errors = filter_error.errors(enr, 10, reads, noise, length=80, particles=40_000)
    assert abs(errors.mean()) < (0.015 if noise else 0.008)
    assert np.sqrt(np.mean(errors**2)) < (0.06 if reads > 100 else 0.03)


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


@pytest.mark.parametrize("case", [(2.2, 3.0, 2.0, 0.999), (900, 40, 20, 0.9), (5e4, 6e4, 50, 0.3)])
def test_a_long_sum_is_integrated_accurately(case):
    alpha, beta, enr, z = case
    k = np.arange(200_000)
    rising = special.gammaln([alpha + k, beta + k, enr + k]) - special.gammaln(
        [[alpha], [beta], [enr]]
    )
    logs = rising[0] + rising[1] - rising[2] + k * np.log(z) - special.gammaln(k + 1)
    weights = special.softmax(logs)
    assert weights.argmax() > slrm_counts._MANY
    exact = special.logsumexp(logs), weights @ k, weights @ (k - weights @ k) ** 2
    assert _mixture(*map(float, case)) == pytest.approx(exact, rel=1e-5)


@numba.njit
def _mixture(alpha, beta, enr, z):
    found = slrm_counts._mixture(constant(alpha), constant(beta), constant(enr), constant(z))
    return value(found[0]), value(found[1]), value(found[2])


def test_the_link_between_two_states_has_its_weights():
    alpha, enr, z, k, rng = 7.0, 2.0, 9.0, np.arange(200), np.random.default_rng(1)
    drawn = [slrm_counts._draw_link(alpha, enr, z, rng) for _ in range(20_000)]
    seen = np.bincount(np.clip(drawn, 6, 20).astype(int))[6:]

    def chance(z):
        logs = special.gammaln(alpha + k) - special.gammaln(enr + k) - special.gammaln(k + 1)
        shares = np.bincount(np.clip(k, 6, 20), special.softmax(logs + k * np.log(z)))[6:]
        return stats.chisquare(seen, shares * len(drawn)).pvalue

    assert chance(1.03 * z) < 1e-6 < 0.01 < chance(z)
