import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import bayesfluct as bf
from bayesfluct.data.design import group_series
from bayesfluct.likelihoods.state_space import rows as column
from bayesfluct.likelihoods.state_space import smoothing
from bayesfluct.likelihoods.state_space.filtering import Filter
from bayesfluct.processes import DYNAMICS, PROCESSES, slrm_transition
from benchmarks import state_space_filter as reference
from benchmarks.state_space_filter import Case

GOMPERTZ = Filter(PROCESSES["gompertz"].predict)


def rows_of(time, values, counted=False, wild=False):
    table = pd.DataFrame({"time": time, "x": values})
    design = group_series(bf.read(table, absolute=True), "species")
    rows = column.make_rows(design, counted, design.series.lags)
    rows[:, column.WILD_SHARE] *= wild
    return rows


@pytest.mark.parametrize("process", list(DYNAMICS))
@pytest.mark.parametrize(
    "case",
    [
        (0.3, 0.005, 0.0, 0.5),
        (0.3, 1.0, 0.7, np.inf),
        (2.0, 0.1, 0.2, 20),
        (50, 0.005, 0.0, np.inf),
        (50, 5.0, 0.0, 1e5),
    ],
    ids=str,
)
def test_the_filter_agrees_with_a_particle_filter(process, case):
    errors = reference.errors(Case(process, *case), length=200, particles=3000)
    if abs(errors.mean()) > 0.01:  # one short series can be off by chance, as in the benchmark
        more = [reference.errors(Case(process, *case), 200, 3000, seed) for seed in range(2, 7)]
        errors = np.concatenate([errors, *more])
    assert abs(errors.mean()) < 0.015
    assert errors.std() < 0.2


def test_the_particle_filter_would_show_the_wrong_process():
    case = Case("slrm", 0.5, 0.1, 0.0, np.inf)
    rows = reference.simulate(case, 200, seed=1)
    wrong = Filter(PROCESSES["slm"].predict).pointwise(np.log([0.5, 10, 1e-9, 0.03]), rows)[0]
    assert (wrong - reference.particle_filter(case, rows, 3000, seed=1)).mean() < -0.1


def test_without_noise_or_drift_it_is_the_path_likelihood_with_the_mean_integrated_out():
    values = bf.simulate(species=1, enr=2, tau=8, mean=5, seed=1).to_frame()["value"].to_numpy()
    rows, levels = rows_of(np.arange(300), values), np.linspace(0, 4, 801)
    theta = np.c_[np.tile(np.log([2, 8]), (801, 1)), levels]
    path = slrm_transition.PATH_LOGLIK.values(theta, np.c_[rows[:, column.LAG], values])
    centre = rows[0, column.START] - (special.digamma(2) - np.log(2))
    exact = special.logsumexp(path + stats.norm.logpdf(levels, centre, 30), b=0.005)
    plain = Filter(PROCESSES["slrm"].predict, noise=False, drift=False)
    assert plain.values(np.log([[2, 8]]), rows)[0] == pytest.approx(exact, abs=1)
    assert plain.values(np.log([[2, 3]]), rows)[0] < exact - 10


def test_the_gompertz_is_statsmodels_kalman_filter_and_smoother():
    enr, tau, noise, drift = 1.5, 6.0, 0.3, 0.08
    own = {"enr": enr, "tau": tau, "noise": noise, "drift": drift}
    values = bf.simulate("gompertz", species=1, times=120, seed=1, **own).to_frame()["value"]
    values = values.mask(np.random.default_rng(1).random(120) < 0.3 * (values.index > 0))
    rows, seen = rows_of(np.arange(120), values), values.notna().to_numpy()
    v, kept = np.log1p(1 / enr), np.exp(-1 / tau)
    kalman = KalmanSmoother(
        1,
        2,
        design=[[1.0, 1.0]],
        obs_cov=[[noise**2]],
        transition=np.diag([kept, 1.0]),
        selection=np.eye(2),
        state_cov=np.diag([v * (1 - kept**2), drift**2]),
    )
    kalman.bind(np.log(values.to_numpy()))
    kalman.initialize_known(np.array([0, rows[0, column.START]]), np.diag([v, 30**2]))
    expected, theta = kalman.smooth(), np.log([list(own.values())])
    found = GOMPERTZ.pointwise(theta, rows)[0] + np.log(values[seen]).to_numpy()
    assert found == pytest.approx(expected.llf_obs[seen], abs=1e-9)

    lags = rows[:, column.LAG].copy()
    smoothed = smoothing.smooth(GOMPERTZ.records(theta, rows), lags, np.array([drift]))
    state, covariance = expected.smoothed_state[:, seen], expected.smoothed_state_cov[..., seen]
    wanted = state.sum(axis=0), covariance.sum(axis=(0, 1)), state[1] + v / 2, covariance[1, 1]
    assert np.vstack(smoothed) == pytest.approx(np.array(wanted), abs=1e-8)


def test_the_published_fit_to_the_redstart_is_reproduced(material):
    """Dennis et al. (2006), by maximum likelihood, with the level as a parameter."""
    table = pd.read_csv(material / "data" / "tables" / "redstart.csv")
    rows = rows_of(table["year"], table["count"])
    rows[:, column.START_VARIANCE] = 0
    steady = Filter(PROCESSES["gompertz"].predict, drift=False)

    def loss(x):
        rows[:, column.START] = x[3]
        return -steady.values(x[None, :3], rows)[0] - np.log(table["count"]).sum()

    best = optimize.minimize(loss, [1.0, 1.0, -1.0, 2.0], method="BFGS")
    (enr, tau, noise), level = np.exp(best.x[:3]), best.x[3]
    c = np.exp(-1 / tau)
    found = level * (1 - c), c, np.log1p(1 / enr) * (1 - c**2), noise**2
    assert found == pytest.approx([0.3929, 0.7934, 0.0973, 0.2315], abs=5e-4)
    assert -best.fun == pytest.approx(-28.496, abs=1e-3)


@pytest.mark.parametrize("count", [0, 1, 7, 300, 10**9])
@pytest.mark.parametrize("variance", [1e-6, 0.3, 2.5, 9.0])
def test_a_count_has_its_poisson_lognormal_probability(count, variance):
    rows = rows_of([0, 1], [count, 1], counted=True)[:1]
    centre, sd = np.log(count + 0.7), np.sqrt(variance)
    rows[0, [column.START, column.START_VARIANCE]] = centre, variance
    width = min(sd, 3 / np.sqrt(count + 1e-9))
    x = centre + np.linspace(-8, 8, 4001) * width
    exact = integrate.trapezoid(
        stats.poisson.pmf(count, np.exp(x)) * stats.norm.pdf(x, centre, sd), x
    )
    found = GOMPERTZ.values(np.log([[1e12, 1, 1e-9, 1e-9]]), rows)[0]
    assert found == pytest.approx(np.log(exact), abs=0.02)


def test_a_measured_zero_lies_below_the_least_value_seen():
    rows = rows_of([0, 1, 2], [0, 0.5, 2.5])[:1]
    exact = stats.norm.logcdf(np.log(0.5), rows[0, column.START], np.sqrt(16 + np.log(1.5) + 0.09))
    assert GOMPERTZ.values(np.log([[2, 1, 0.3, 0.1]]), rows)[0] == pytest.approx(exact)


def test_a_lone_spike_is_wild_and_a_lasting_jump_is_followed():
    values = np.exp(np.random.default_rng(1).normal(0, 0.05, 60))
    values[[0, 20]] *= 50
    values[40:] *= 50
    rows = rows_of(np.arange(60), values, wild=True)
    found = smoothing.unpacked(GOMPERTZ.records(np.log([[400, 1, 0.03, 0.03]]), rows), 1)
    assert set(np.flatnonzero(found.wild[0, :41] > 0.5)) == {0, 20, 40}
    assert (found.y + found.level)[0, [20, -1]] == pytest.approx([0, np.log(50)], abs=0.2)


@pytest.mark.parametrize("process", list(DYNAMICS))
@pytest.mark.parametrize("reads", [2, 1e5, np.inf])
def test_extreme_parameters_give_no_nan_and_no_false_peak(process, reads):
    rows = reference.simulate(Case(process, 2, 0.2, 0.3, reads), 60, seed=1)
    truth = np.log([2, 5, 0.3, 0.03])
    reach = np.linspace(0, 25, 1000)[:, None]
    theta = truth + reach * np.random.default_rng(1).uniform(-1, 1, (1000, 4))
    values = Filter(PROCESSES[process].predict).values(theta, rows)
    assert not np.isnan(values[:400]).any()
    assert np.nanmax(values) < values[0] + 8
