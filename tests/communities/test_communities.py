"""The community simulators give Descheemaeker & de Buyl's findings."""

import numpy as np
import pytest
from scipy import linalg, stats

import bayesfluct as bf
from tests.support import wide

LEVELS = np.geomspace(1, 1e4, 40)


def statistic(data, name):
    return bf.describe(data).community.set_index("statistic")["value"][name]


def colour(data):
    return bf.describe(data).species["noise_colour"].mean()


@pytest.mark.parametrize(
    ("noise", "slope"),
    [({"linear_noise": 0.3}, 1), ({"sqrt_noise": 0.3}, 0.5), ({"additive_noise": 0.1}, 0)],
)
def test_the_kind_of_noise_sets_the_increment_slope(noise, slope):
    data = bf.simulate("glv", steady_state=LEVELS, times=500, seed=1, **noise)
    assert statistic(data, "increment_slope") == pytest.approx(slope, abs=0.03)


def test_square_root_noise_that_drives_rare_species_to_zero_gives_the_papers_two_thirds():
    options = {"steady_state": np.geomspace(10, 1000, 100), "noise_colour": -0.7, "seed": 1}
    weak, strong = (bf.simulate("glv", sqrt_noise=noise, **options) for noise in (0.5, 2))
    assert statistic(weak, "increment_slope") < 0.55 < 0.66 < statistic(strong, "increment_slope")
    assert "at zero in the end" in strong.notices[0]


def test_mixed_noise_lies_between():
    data = bf.simulate("glv", steady_state=LEVELS, linear_noise=0.05, sqrt_noise=0.4, seed=1)
    assert 0.6 < statistic(data, "increment_slope") < 0.9


def test_noise_colour_follows_growth_times_interval_and_not_the_noise():
    def simulated(growth, interval, **noise):
        times = np.arange(400) * interval
        return colour(
            bf.simulate("glv", species=40, self_interaction=-growth, times=times, seed=1, **noise)
        )

    slow, middle, fast = (simulated(g, 1, linear_noise=0.1) for g in (0.05, 1, 8))
    assert slow < -1.4 < middle < -0.5 < fast
    assert simulated(4, 0.25, linear_noise=0.1) == pytest.approx(middle, abs=0.08)
    assert simulated(1, 1, additive_noise=0.02) == pytest.approx(middle, abs=0.08)
    assert simulated(1, 0.05, linear_noise=0.1) == pytest.approx(slow, abs=0.1)


@pytest.mark.parametrize("wanted", [-0.3, -0.8, -1.4])
def test_self_interaction_can_be_set_from_noise_colour(wanted):
    data = bf.simulate("glv", steady_state=LEVELS, noise_colour=wanted, linear_noise=0.1, seed=2)
    assert colour(data) == pytest.approx(wanted, abs=0.1)


@pytest.mark.parametrize(("scheme", "mean"), [("langevin", 0.68), ("arato", 0.68), ("ricker", 1.0)])
def test_ricker_is_the_stratonovich_process_and_the_others_ito(scheme, mean):
    data = bf.simulate(
        "glv", species=60, linear_noise=0.8, scheme=scheme, burn_in=20, dt=0.01, seed=1
    )
    assert wide(data).to_numpy().mean() == pytest.approx(mean, abs=0.025)


def test_growth_rates_hold_the_chosen_steady_state():
    steady = np.linspace(1, 3, 30)
    options = {"strength": 0.03, "connectance": 0.2, "immigration": 0.1, "linear_noise": 0}
    data = bf.simulate("glv", steady_state=steady, times=20, seed=1, **options)
    assert data.to_frame().query("time == 19")["value"].to_numpy() == pytest.approx(steady)
    effects = data.truth.filter(like="effect_of").to_numpy()
    assert (effects != 0).mean() == pytest.approx(0.2, abs=0.05)
    assert effects[effects != 0].std() == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize("process", ["glv", "slrm-interacting"])
def test_a_run_that_blows_up_says_so(process):
    with pytest.raises(bf.InputError, match=r"bl[eo]w up.*Weaken"):
        bf.simulate(process, interactions=[[0, 3], [3, 0]], seed=1)


def test_linear_interactions_give_the_lyapunov_covariance():
    effects, mean, enr = np.array([[0, 0.12], [-0.05, 0]]), np.array([1.0, 2.0]), 30
    data = bf.simulate(
        "slrm-interacting", enr=enr, tau=4, mean=mean, interactions=effects, times=60_000, seed=1
    )
    expected = linalg.solve_continuous_lyapunov(
        np.eye(2) / 4 - effects, np.diag(2 * mean**2 / (enr * 4))
    )
    assert np.cov(wide(data).T) == pytest.approx(expected, rel=0.1)
    assert expected[0, 1] > 0.02


def test_the_neutrality_test_passes_neutral_data_and_fails_logistic_ones():
    neutral = [
        bf.simulate("neutral", species=30, individuals=3000, immigration=0.01, times=400, seed=seed)
        for seed in range(8)
    ]
    assert (wide(neutral[0]).sum(axis=1) == 3000).all()
    assert np.mean([statistic(data, "neutral_covariance_p") < 0.05 for data in neutral]) <= 0.25
    logistic = bf.simulate("slm", species=30, enr=1, tau=3, times=400, seed=1)
    assert statistic(logistic, "neutral_covariance_p") < 1e-3
    assert statistic(logistic, "kl_neutrality") > 10


def test_soi_without_interactions_has_the_known_occupancy():
    options = {"immigration": 0.02, "extinction": 0.3, "connectance": 0, "individuals": 1000}
    totals = wide(bf.simulate("soi", species=10, times=400, seed=1, **options)).sum(axis=1)
    assert totals.mean() == pytest.approx(1000 * 0.2 / 0.5, rel=0.02)


def test_soi_interactions_help_and_harm():
    def means(effects):
        options = {"immigration": 0.05, "extinction": 0.1, "individuals": 1000}
        return wide(bf.simulate("soi", interactions=effects, seed=1, **options)).mean().to_numpy()

    assert np.divide(*means([[0, 1], [0, 0]])) > 1.5
    assert np.divide(*means([[0, -1], [0, 0]])) < 0.5


def test_extinction_and_rounding_lighten_the_noise():
    assert (
        colour(bf.simulate("soi", extinction=0.5, seed=1))
        > colour(bf.simulate("soi", seed=1)) + 0.2
    )
    options = {"steady_state": 2, "self_interaction": -0.05, "linear_noise": 0.1, "seed": 1}
    assert (
        colour(bf.simulate("glv", rounding=True, **options))
        > colour(bf.simulate("glv", **options)) + 0.2
    )


def test_read_sampling_is_poisson_at_each_depth():
    depth = np.linspace(100, 900, 300)
    exact, read = (wide(bf.simulate(seed=3, depth=d)).to_numpy() for d in (None, depth))

    def p_value(expected):
        shares = stats.poisson.cdf(read, expected) - np.random.default_rng(1).random(
            read.shape
        ) * stats.poisson.pmf(read, expected)
        return stats.kstest(shares.ravel(), "uniform").pvalue

    assert p_value(exact * depth[:, None]) > 0.01
    assert p_value(exact * depth.mean()) < 1e-6


def test_a_linked_gompertz_community_has_its_matrix_and_shocks():
    links, kept = np.array([[0, -0.3], [0.2, 0]]), np.exp(-1 / 2)
    model = {"enr": 3, "tau": 2, "factors": 1, "shared": 0.5, "times": 40_000, "seed": 1}
    logs = np.log(bf.simulate("gompertz-interacting", interactions=links, **model).matrix.toarray())
    logs -= logs.mean(axis=0)
    step = np.linalg.lstsq(logs[:-1], logs[1:], rcond=None)[0].T
    np.testing.assert_allclose(step, kept * np.eye(2) + links, atol=0.02)
    shocks = np.cov((logs[1:] - logs[:-1] @ step.T).T) / (np.log1p(1 / 3) * (1 - kept**2))
    np.testing.assert_allclose(abs(shocks), [[1, 0.5], [0.5, 1]], atol=0.03)


@pytest.mark.parametrize(("model", "expected"), [({}, 0), ({"factors": 1, "shared": 0.6}, 0.6)])
def test_lotka_volterra_species_can_share_their_shocks(model, expected):
    data = bf.simulate("glv", species=2, times=5000, seed=1, **model)
    assert abs(np.corrcoef(data.matrix.toarray().T)[0, 1]) == pytest.approx(expected, abs=0.06)
