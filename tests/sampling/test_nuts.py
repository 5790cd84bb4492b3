"""What is sampled is the PyMC model."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import bayesfluct as bf
from bayesfluct import _compat
from bayesfluct.kernels.callbacks import Density
from bayesfluct.model.problem import prepare
from bayesfluct.model.specification import Specification
from bayesfluct.sampling import density as flat_density
from bayesfluct.sampling.coordinates import whitened
from tests.support import QUICK, central_differences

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
    centre, sd, scale = np.array([0.3]), np.array([1.5]), np.array([0.8])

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
        flat_density.pooled_prior(x, centre, sd, scale, True) for x in points
    )
    assert first - second == pytest.approx(expected(points[0]) - expected(points[1]))
    assert gradient == pytest.approx(central_differences(expected, points[0]), abs=1e-6)


def test_no_gradient_passes_through_python_unless_nutpie_changes(monkeypatch):
    calls, call, real = [], Density.__call__, _compat.import_module
    monkeypatch.setattr(Density, "__call__", lambda *given: (calls.append(1), call(*given))[1])
    direct = bf.fit(SMALL, **QUICK).idata
    assert not calls
    monkeypatch.setattr(
        _compat, "import_module", lambda name: sys if name == "nutpie.compile_pymc" else real(name)
    )
    indirect = bf.fit(SMALL, **QUICK).idata
    assert len(calls) > 1000
    assert all(direct[name].equals(indirect[name]) for name in ("posterior", "sample_stats"))


@pytest.mark.slow
def test_a_fit_imports_no_more_than_it_needs_and_leaves_nutpie_whole(tmp_path):
    program = """
import sys, numpy as np, bayesfluct as bf
fit = bf.fit(bf.simulate(species=2, times=30, seed=1), draws=20, tune=20)
fit.summary(), fit.save(sys.argv[1])
print([name for name in ("arviz", "matplotlib", "pytensor", "scipy.stats") if name in sys.modules])
from nutpie import compiled_pyfunc, sample
density, expand = lambda z: (-z @ z / 2, -z), lambda z: {"x": z}
about = [np.dtype(float)], [(1,)], ["x"]
model = compiled_pyfunc.from_pyfunc(1, lambda: density, lambda *_: expand, *about)
print(sample(model, draws=9, chains=1, progress_bar=False)["posterior"]["x"].shape)
"""
    lines = subprocess.check_output([sys.executable, "-c", program, tmp_path / "fit.nc"], text=True)
    assert lines.splitlines() == ["[]", "(1, 9, 1)"]
