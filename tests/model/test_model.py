"""The PyMC model is the density that it is said to be."""

import numpy as np
import pytest
from scipy import stats

import bayesfluct as bf
from bayesfluct.model import expansion
from bayesfluct.model.problem import prepare
from bayesfluct.model.specification import Specification
from tests.support import central_differences, wide

SMALL = bf.simulate(species=3, times=np.cumsum([1, 1, 2, 1.5] * 15), tau=3, depth=300, seed=1)
KERNELS = [
    {},
    {"process": "slm"},
    {"process": "gompertz"},
    {"process": "gompertz", "likelihood": "path"},
    {"process": "normal"},
    {"process": "laplace"},
    {"likelihood": "path"},
    {"likelihood": "counts"},
    {"likelihood": "counts", "overdispersion": True},
]


def test_the_plain_model_is_the_product_of_its_marginals(community):
    model = bf.build_model(community, pooling="none", calibrate=False, seed=1)
    potentials = model.compile_fn(
        model.replace_rvs_by_values(model.potentials), on_unused_input="ignore", mode="FAST_COMPILE"
    )
    table, point = wide(community), model.initial_point()
    moved = {name: value + 0.1 for name, value in point.items()}

    def expected(point):
        enr, tau, mean = (np.exp(point[f"log_{name}"]) for name in ("enr", "tau", "mean"))
        half = np.diff(np.log(table), axis=0) / 2
        scale = np.sqrt(2 * enr / -np.expm1(-np.diff(table.index)[:, None] / tau))
        folds = stats.t.logpdf(scale * np.sinh(half), 2 * enr) + np.log(scale * np.cosh(half) / 2)
        return folds.sum(axis=0) + stats.gamma.logpdf(table, enr, scale=mean / enr).sum(axis=0)

    change = sum(potentials(moved)) - sum(potentials(point))
    assert change == pytest.approx(expected(moved) - expected(point), abs=2e-3)


@pytest.mark.parametrize("options", KERNELS, ids=str)
def test_exact_gradients_match_finite_differences(options):
    problem = prepare(SMALL, Specification(**options), seed=1)
    for term in problem.terms:
        theta = problem.start[0, term.columns(problem.specification.names)] + 0.2

        def exact(theta, term=term):
            return term.exact(theta[None], np.array([0]))[0]

        assert exact(theta)[1:] == pytest.approx(
            central_differences(lambda t: exact(t)[0], theta), abs=1e-4
        )


def expansion_errors(problem):
    """At points spread as the posterior is, but more widely."""
    term, rng = problem.terms[0], np.random.default_rng(5)
    own, groups = term.columns(problem.specification.names), np.arange(len(problem.design))
    roots = np.linalg.cholesky(problem.pilot.covariance())
    errors = []
    for z in rng.normal(0, 2, (60, *problem.pilot.groups.mode.shape)):
        theta = (problem.pilot.groups.mode + np.einsum("gij,gj->gi", roots, z))[:, own].copy()
        fast = term.kernel.compiled(theta, *term.arrays().values(), np.empty((0, 0)))
        errors.append(np.abs(fast - term.exact(theta, groups))[:, 0])
    return np.array(errors)


@pytest.mark.parametrize("options", KERNELS[:-1], ids=str)
def test_polynomials_stay_within_their_error_bound(options):
    data = bf.simulate(tau=np.geomspace(0.3, 40, 12), depth=2000, seed=2)
    errors = expansion_errors(prepare(data, Specification(**options), seed=1))
    assert errors.max() < expansion.TOLERANCE
    assert (errors > 0).mean() > 0.6  # so polynomials were in use


@pytest.mark.parametrize("process", ["slrm", "slm"])
def test_polynomials_stay_within_their_bound_on_the_gut(real, process):
    assert (
        expansion_errors(prepare(real["gut"], Specification(process), 1)).max()
        < expansion.TOLERANCE
    )


def test_a_poor_polynomial_would_be_seen(monkeypatch):
    monkeypatch.setattr(expansion, "TOLERANCE", 1e3)
    data = bf.simulate(tau=np.geomspace(0.3, 40, 12), seed=2)
    assert expansion_errors(prepare(data, Specification(pooling="none"), seed=1)).max() > 0.1


@pytest.mark.parametrize("process", ["slrm", "slm"])
def test_the_gradient_does_not_read_the_observations(process):
    times = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, 3000))
    problem = prepare(
        bf.simulate(process, species=2, times=times, seed=1), Specification(process), 1
    )
    term, theta = problem.terms[0], problem.pilot.groups.mode[:, :2] + 0.02
    blanked = term.arrays() | {"rows": np.full_like(term.rows, np.nan)}
    found = term.kernel.compiled(theta, *blanked.values(), np.empty((0, 0)))
    assert found == pytest.approx(term.exact(theta, np.arange(2)), abs=0.02)
