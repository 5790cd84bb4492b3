import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

from bayesfluct.distributions import GammaSteadyState, SLMFoldChange, SLRMFoldChange, SLRMTransition
from bayesfluct.likelihoods.distributions import pm
from tests.support import central_differences, scaled_error

# Each point is the value and then the parameters. They reach every branch of the kernels.
FOLDS = [
    (0.4, 1.5, 8, 1),
    (-3, 0.3, 50, 2),
    (0.02, 80, 0.5, 1),
    (-0.001, 3, 1e4, 1),
    (250, 2, 1, 1),
    (9, 4, 2, 1),
]
CASES = {
    SLRMFoldChange: FOLDS,
    SLMFoldChange: FOLDS,
    GammaSteadyState: [(0.4, 1.5, 2), (1e-5, 0.2, 1e-3), (5.1, 900, 5)],
    SLRMTransition: [
        (1.2, 0.9, 1.5, 8, 2, 1),
        (0.01, 0.3, 0.2, 2, 1, 1),
        (1.01, 1, 0.4, 900, 1, 1),
        (1, 2, 300, 0.1, 1, 2),
    ],
}
PLAIN = pytensor.compile.Mode(linker="py", optimizer="fast_compile")


def evaluate(tensor):
    return tensor.eval(mode=PLAIN)


def assert_gradients(quantity, distribution, points, mode=PLAIN):
    x = pt.dvector()
    result = quantity(distribution.dist(*[x[k] for k in range(1, len(points[0]))]), x[0])
    function = pytensor.function([x], [result, pytensor.grad(result, x)], mode=mode)
    for point in np.array(points, dtype=float):
        numeric = central_differences(
            lambda logs, p=point: function(p * np.exp(logs))[0], 0 * point
        )
        assert function(point)[1] * point == pytest.approx(numeric, rel=2e-5, abs=1e-6)


@pytest.mark.parametrize("distribution", CASES)
def test_gradients_match_finite_differences(distribution):
    assert_gradients(pm.logp, distribution, CASES[distribution])


def test_gradients_of_the_cdf_and_quantile_match_finite_differences():
    assert_gradients(pm.logcdf, SLRMFoldChange, FOLDS)
    assert_gradients(pm.icdf, SLRMFoldChange, [(0.9, 1.5, 8, 1), (0.001, 0.3, 50, 2)])


def test_the_op_runs_under_numba_without_object_mode():
    assert_gradients(pm.logp, SLRMFoldChange, FOLDS, mode="NUMBA")  # object mode warns, so fails


def test_the_public_distributions_match_the_references(reference):
    rows = reference("slrm_lfd")
    folds = SLRMFoldChange.dist(rows["enr"].to_numpy(), 2.0, 2 * rows["lag_over_tau"].to_numpy())
    change = rows["fold_change"].to_numpy()
    assert scaled_error(evaluate(pm.logp(folds, change)), rows["logpdf"]) < 1e-9
    assert scaled_error(evaluate(pm.logcdf(folds, -change)), rows["logsf"]) < 1e-9
    enr, lag, mean, previous, abundance, logpdf = reference("slrm_transition").to_numpy().T
    assert (
        scaled_error(
            evaluate(pm.logp(SLRMTransition.dist(previous, enr, 1, mean, lag), abundance)), logpdf
        )
        < 1e-8
    )


def test_values_and_parameters_broadcast():
    x, enr = np.array([[0.5], [2.0], [0.0]]), np.array([0.5, 1, 40, 2e4])
    expected = np.where(x > 0, stats.gamma.logpdf(x, enr, scale=3 / enr), -np.inf)
    assert evaluate(pm.logp(GammaSteadyState.dist(enr, 3), x)) == pytest.approx(expected)
    assert pm.draw(SLMFoldChange.dist(enr, x + 1, 1), mode=PLAIN).shape == (3, 4)
    assert pm.draw(SLRMTransition.dist(x, enr, 5, 1, 1, shape=(2, 3, 4)), mode=PLAIN).shape == (
        2,
        3,
        4,
    )
    assert pm.draw(SLRMFoldChange.dist(1, 1, 1), mode=PLAIN).shape == ()


def test_a_transition_from_zero_is_a_gamma():
    expected = stats.gamma.logpdf(0.3, 2, scale=-np.expm1(-0.2) * 3 / 2)
    assert evaluate(pm.logp(SLRMTransition.dist(0, 2, 5, 3, 1), 0.3)) == pytest.approx(expected)


@pytest.mark.parametrize("distribution", CASES)
def test_bad_parameters_are_refused(distribution):
    value, *parameters = CASES[distribution][0]
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        evaluate(pm.logp(distribution.dist(*parameters[:-1], -1), value))


@pytest.mark.parametrize("mode", [PLAIN, "NUMBA"], ids=["numpy", "numba"])
@pytest.mark.parametrize("distribution", CASES)
def test_draws_follow_the_density(distribution, mode):
    parameters = np.array(CASES[distribution][0][1:], dtype=float)
    draws = pm.draw(distribution.dist(*parameters, size=20_000), random_seed=1, mode=mode)
    grid = np.linspace(-12 if draws.min() < 0 else 1e-9, 25, 40_001)

    def p_value(parameters):
        density = np.exp(evaluate(pm.logp(distribution.dist(*parameters), grid)))
        cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
        return stats.kstest(np.interp(draws, grid, cdf), "uniform").pvalue

    assert p_value(parameters) > 0.01
    assert p_value(parameters * np.r_[1.5, np.ones(len(parameters) - 1)]) < 1e-4


@pytest.mark.slow
def test_a_users_own_model_samples_under_nutpie():
    import nutpie

    changes = pm.draw(SLRMFoldChange.dist(2, 10, 1, size=400), random_seed=1, mode=PLAIN)
    with pm.Model() as model:
        SLRMFoldChange("change", 2, pm.LogNormal("tau", 1, 2), 1, observed=changes)
    trace = nutpie.sample(
        nutpie.compile_pymc_model(model), chains=1, draws=300, seed=1, progress_bar=False
    )
    assert float(trace["posterior"]["tau"].median()) == pytest.approx(10, rel=0.2)
    with model:
        assert pm.sample_prior_predictive(5, random_seed=1)["prior_predictive"]["change"].shape == (
            1,
            5,
            400,
        )
