"""What is sampled is the PyMC model."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesfluct as bf
from bayesfluct._compat import quiet_import
from bayesfluct.model.hierarchy import scale_prior
from bayesfluct.model.problem import prepare
from bayesfluct.model.specification import Sampling, Specification
from bayesfluct.results.fit import posterior_of
from bayesfluct.sampling import density as flat_density
from bayesfluct.sampling import diagnostics
from bayesfluct.sampling.coordinates import whitened
from bayesfluct.sampling.diagnostics import Convergence
from bayesfluct.sampling.naming import Sampled
from bayesfluct.sampling.nuts import run_chains
from tests.support import central_differences, flagged

SMALL = bf.simulate(species=3, times=np.cumsum([1, 1, 2, 1.5] * 15), tau=3, depth=300, seed=1)


@pytest.mark.parametrize("pooling", ["partial", "none", "complete"])
def test_the_sampler_follows_the_pymc_model(pooling):
    problem = prepare(SMALL, Specification(pooling=pooling), seed=1)
    model = bf.build_model(SMALL, pooling=pooling, seed=1)
    logp, where = (
        model.compile_logp(mode="FAST_COMPILE"),
        flat_density.positions(problem.specification, 3),
    )
    density, to_model = whitened(problem)
    gaps = []
    for z in np.random.default_rng(1).normal(size=(3, density.size)):
        flat = to_model(z)
        point = {
            v.name: flat[where[v.name]] if v.ndim else flat[where[v.name][0]]
            for v in model.value_vars
        }
        jacobian = np.linalg.slogdet(central_differences(to_model, z))[1]
        gaps.append(density(z)[0] - logp(point) - jacobian)
        assert density(z)[1] == pytest.approx(
            central_differences(lambda z: density(z)[0], z), abs=1e-5
        )
    assert np.ptp(gaps) < 1e-6


@pytest.mark.slow
@pytest.mark.study
def test_the_built_model_samples_under_plain_nutpie_to_the_same_posterior(community, fit):
    import nutpie

    model = nutpie.compile_pymc_model(bf.build_model(community, seed=1))
    trace = nutpie.sample(model, chains=2, seed=1, progress_bar=False)
    for name in ("enr", "tau", "mean", "tau_typical", "enr_spread"):
        plain, ours = (np.log(t["posterior"][name].to_numpy()) for t in (trace, fit.idata))
        assert (
            np.abs(plain.mean(axis=(0, 1)) - ours.mean(axis=(0, 1))) < 0.3 * ours.std(axis=(0, 1))
        ).all()


def test_the_prior_with_heavy_tails():
    centre, sd, laws = np.array([0.3]), np.array([1.5]), np.array([scale_prior(0.8, True)])

    def expected(flat):
        typical, spread = flat[0], np.exp(flat[1])
        own = stats.t.logpdf(flat[2:], 3, typical, spread).sum()
        return (
            own
            + stats.norm.logpdf(typical, 0.3, 1.5)
            + stats.gamma.logpdf(spread, 3, scale=0.8 / 3)
            + flat[1]
        )

    points = np.random.default_rng(1).normal(size=(2, 6))
    (first, gradient), (second, _) = (
        flat_density.pooled_prior(x, centre, sd, laws, np.array([3.0])) for x in points
    )
    assert first - second == pytest.approx(expected(points[0]) - expected(points[1]))
    assert gradient == pytest.approx(central_differences(expected, points[0]), abs=1e-6)


@pytest.fixture(scope="module")
def target():
    return whitened(prepare(SMALL, Specification(), seed=1))


def test_a_gradient_runs_one_line_of_python_and_releases_the_gil(target):
    density, frames = target.density, []
    z = np.zeros(density.size)
    expected, call = density(z), density.for_one_chain()
    sys.setprofile(lambda frame, event, _: event == "call" and frames.append(frame.f_code))
    try:
        value, gradient = call(z)
    finally:
        sys.setprofile(None)
    # On some Pythons numba shows a profiler a frame for the compiled function itself.
    assert [code for code in frames if code.co_name != "entry"] == [call.__code__]
    assert value == expected[0] and (gradient == expected[1]).all()
    assert density.entry.targetoptions["nogil"]
    assert np.isnan(density(z + 1e6)[0])


def test_thinning_keeps_every_fourth_iteration_of_each_chain_beside_its_statistics(target):
    settings = {"tune": 100, "chains": 3, "seed": 1}
    in_z = target._replace(to_model=lambda z: z)
    every, all_statistics = run_chains(in_z, Sampling(draws=200, **settings), 0.3, 1)
    kept, statistics = run_chains(in_z, Sampling(draws=50, **settings), 0.3, 4)
    assert (kept == every[:, 3::4]).all()
    densities = [[target.density(z)[0] for z in chain] for chain in kept]
    np.testing.assert_allclose(statistics["lp"], densities)
    diverging = all_statistics["diverging"].to_numpy().reshape(3, 50, 4)
    assert diverging[..., :3].any() and (statistics["diverging"] == diverging.any(axis=2)).all()


@pytest.mark.parametrize(
    ("options", "failures", "iterations", "capped"),
    [
        ({}, 0, 1000, 0),
        ({}, 1, 4000, 0),
        ({}, 2, 16_000, 0),
        ({}, 3, 16_000, 1),
        ({"draws": 1000}, 3, 1000, 0),
        ({"target_accept": 0.1}, 3, 1000, 0),
    ],
)
def test_chains_run_longer_until_they_converge(monkeypatch, options, failures, iterations, capped):
    verdicts = iter([False] * failures + [True])
    monkeypatch.setattr(Sampled, "converged", property(lambda _: next(verdicts)))
    fit = bf.fit(SMALL, pooling="none", chains=1, seed=1, progress=False, **options)
    attrs = fit.idata["sample_stats"].attrs
    assert (attrs["iterations"], attrs["capped"]) == (iterations, capped)
    assert posterior_of(fit).shape == (1, 1000)


def test_a_lone_chain_that_mixes_slowly_converges_by_running_longer(monkeypatch):
    nutpie = quiet_import("nutpie")
    monkeypatch.setattr(nutpie, "sample", partial(nutpie.sample, maxdepth=2))  # short trajectories
    options = {"chains": 1, "seed": 1, "target_accept": 0.9, "progress": False}
    short, long = bf.fit(SMALL, draws=1000, **options), bf.fit(SMALL, **options)
    assert flagged(short, "not converged") or posterior_of(short).hyperparameter_notice
    assert not flagged(long, "not converged") and not posterior_of(long).hyperparameter_notice
    assert long.idata["sample_stats"].attrs["iterations"] > 1000


@pytest.mark.parametrize(
    ("enr", "tau", "spread", "converged"),
    [([0, 1], [1], [], True), ([0, 1], [2], [], False), ([], [], [0], False)],
)
def test_one_group_in_200_may_fail_but_no_hyperparameter(monkeypatch, enr, tau, spread, converged):
    def draws(failing, size):
        return np.isin(np.arange(size), failing).reshape(1, 1, size)

    monkeypatch.setattr(
        diagnostics,
        "convergence",
        lambda x: Convergence(np.where(x[0, 0], 9, 900), np.ones(x.shape[2])),
    )
    dims = "chain", "draw", "group"
    posterior = {"enr": (dims, draws(enr, 400)), "tau": (dims, draws(tau, 400))}
    posterior["tau_spread"] = dims[:2], draws(spread, 1)[0]
    assert Sampled(xr.Dataset(posterior), xr.Dataset()).converged == converged


@pytest.mark.slow
def test_a_fit_imports_no_pymc_and_leaves_arviz_whole(tmp_path):
    program = """
import sys, bayesfluct as bf
fit = bf.fit(bf.simulate(species=2, times=30, seed=1), draws=20, tune=20)
fit.summary(), fit.save(sys.argv[1])
print([name for name in ("pymc", "pytensor") if name in sys.modules])
print(sys.modules["nutpie.sample"].arviz is sys.modules["arviz"])
"""
    lines = subprocess.check_output([sys.executable, "-c", program, tmp_path / "fit.nc"], text=True)
    assert lines.splitlines() == ["[]", "True"]
