"""`build_model`'s result, in the hands of a PyMC user."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import bayesfluct as bf
from bayesfluct import _compat
from bayesfluct._compat import for_arviz, group_of, quiet_import
from bayesfluct.likelihoods import ops
from bayesfluct.model.observed import Pointwise
from bayesfluct.processes import slrm
from tests.support import QUICK, central_differences, wide

pm = quiet_import("pymc")
DATA = bf.simulate(species=2, times=50, enr=4, tau=3, mean=[0.2, 0.6], depth=400, seed=1)
PLAIN = {"mode": "FAST_COMPILE"}
pytestmark = pytest.mark.filterwarnings(
    "ignore:The effect of Potentials", "ignore:Numba will use object mode"
)


def as_draws(fit, count=20):
    """A fit's draws under the names of the model's free variables."""
    own = fit.idata["posterior"].to_dataset().isel(chain=[0], draw=slice(count))
    logs = {f"log_{name}": np.log(own[name]) for name in own.data_vars if "spread" not in name}
    return own.assign(logs)


@pytest.mark.parametrize("pooling", ["partial", "complete"])
def test_it_can_be_copied_transformed_and_extended(pooling, caplog):
    model = bf.build_model(DATA, pooling=pooling, seed=1)
    assert "Call bf.posterior_predictive" in caplog.text
    start = model.initial_point()
    np.testing.assert_allclose(np.exp(start["log_mean"]), wide(DATA).mean() / 400, rtol=0.15)
    with model:
        pm.Normal("lab", model["mean"], 0.1, observed=[0.2, 0.5])
    copy = model.copy()
    np.testing.assert_array_equal(copy.initial_point()["log_mean"], start["log_mean"])
    assert copy.compile_logp(**PLAIN)(start) == pytest.approx(model.compile_logp(**PLAIN)(start))
    for change in (pm.do, pm.observe):
        changed = change(model, {"log_mean": start["log_mean"] + 1})
        point = {name: x for name, x in start.items() if name != "log_mean"}
        assert changed.compile_logp(**PLAIN)(point) < model.compile_logp(**PLAIN)(start) - 10


@pytest.mark.parametrize(
    "options", [{"likelihood": "counts"}, {"likelihood": "state-space", "process": "gompertz"}]
)
@pytest.mark.filterwarnings("ignore:The following trace variables")  # it has no constant_data
def test_a_true_density_is_scored_and_simulated(options):
    fit, model = bf.fit(DATA, **QUICK | options), bf.build_model(DATA, seed=1, **options)
    data = {name: xr.DataArray(model[name].get_value()) for name in ("priors", "units")}
    trace = for_arviz(
        xr.DataTree.from_dict({"posterior": as_draws(fit), "constant_data": xr.Dataset(data)})
    )
    quiet = {"model": model, "progressbar": False, "extend_inferencedata": False}
    scores = pm.compute_log_likelihood(trace, **quiet)
    ours = group_of(bf.log_likelihood(fit, by_observation=True), "log_likelihood")
    np.testing.assert_allclose(scores["abundance"][0], ours["abundance"][0, :20], atol=1e-6)
    copies = group_of(
        pm.sample_posterior_predictive(trace, random_seed=1, **quiet), "posterior_predictive"
    )
    values = copies["abundance"].to_numpy().reshape(20, 2, 50)
    np.testing.assert_allclose(values.mean(axis=(0, 2)), wide(DATA).mean() / 400, rtol=0.3)
    np.testing.assert_allclose(values * 400, np.round(values * 400), atol=1e-6)


def test_the_sampler_needs_only_the_groups_totals():
    model = bf.build_model(DATA, likelihood="path", pooling="none", seed=1).copy()
    point, logp, dlogp = (
        model.initial_point(),
        model.compile_logp(**PLAIN),
        model.compile_dlogp([model["log_tau"]], **PLAIN),
    )
    for function in (logp, dlogp):
        assert not any(
            isinstance(node.op, Pointwise) for node in function.f.maker.fgraph.apply_nodes
        )
    numeric = central_differences(lambda x: logp(point | {"log_tau": x}), point["log_tau"] + 0.1)
    np.testing.assert_allclose(
        dlogp(point | {"log_tau": point["log_tau"] + 0.1}), numeric, rtol=1e-3
    )
    each = model.compile_logp([model["abundance"]], sum=False, **PLAIN)(point)[0]
    assert each.sum() == pytest.approx(
        model.compile_logp([model["abundance"]], **PLAIN)(point), abs=0.05
    )
    other = pm.observe(model, {"abundance": np.ones(len(each))})
    with pytest.raises(AssertionError, match="build another"):
        other.compile_logp(**PLAIN)(point)


@pytest.mark.study
def test_pm_sample_starts_well_and_agrees():
    with bf.build_model(DATA, likelihood="path", seed=1):
        trace = pm.sample(
            500,
            tune=500,
            chains=1,
            random_seed=1,
            target_accept=0.95,
            progressbar=False,
            compute_convergence_checks=False,
        )
        pm.compute_log_likelihood(trace, progressbar=False)
        pm.sample_posterior_predictive(trace, extend_inferencedata=True, progressbar=False)
    for name in ("log_likelihood", "posterior_predictive"):
        assert group_of(trace, name)["abundance"].shape == (1, 500, np.count_nonzero(wide(DATA)))
    copies = group_of(trace, "posterior_predictive")["abundance"]
    assert float(copies.mean()) == pytest.approx(wide(DATA).mean(axis=None) / 400, rel=0.15)
    ours = bf.fit(DATA, likelihood="path", **QUICK).idata["posterior"]
    for name in ("enr", "tau", "mean"):
        a, b = (
            np.log(x[name].to_numpy()).reshape(-1, 2) for x in (ours, group_of(trace, "posterior"))
        )
        assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) < 0.4 * a.std(axis=0)).all()


@pytest.mark.slow
def test_single_precision_settings_do_not_reach_a_fit():
    program = """
import sys, numpy as np, bayesfluct as bf
data = bf.simulate(species=2, times=50, seed=1)
print(bf.fit(data, draws=50, tune=50, seed=1).summary()["median"].sum(), "pytensor" in sys.modules)
model = bf.build_model(data, likelihood="path", seed=1)
slopes = model.compile_dlogp(mode="FAST_COMPILE")(model.initial_point())
print(model["log_tau"].dtype, np.isfinite(slopes).all())
"""
    environment = os.environ | {
        "PYTENSOR_FLAGS": os.environ.get("PYTENSOR_FLAGS", "") + ",floatX=float32"
    }
    total, *rest = subprocess.check_output(
        [sys.executable, "-c", program], env=environment, text=True
    ).split()
    fit = bf.fit(
        bf.simulate(species=2, times=50, seed=1), draws=50, tune=50, seed=1, progress=False
    )
    assert float(total) == pytest.approx(fit.summary()["median"].sum(), rel=0.2)
    assert rest == ["False", "float32", "True"]


def test_an_op_reaches_numba_by_the_public_route_if_the_private_one_moves(monkeypatch):
    class Other(ops.KernelOp):
        pass

    real, used = _compat.import_module, []
    monkeypatch.setattr(
        _compat,
        "import_module",
        lambda name: sys if name.endswith("dispatch.basic") else real(name),
    )
    _compat.register_numba_op(Other, lambda op: (used.append(op), ops._numba_form(op))[1])
    form = real("pytensor.link.numba.dispatch").numba_funcify(Other(slrm.FOLD_LOGPDF), node=None)
    assert form(np.array([[0.3, 2, 0.5, 0]]))[0] == pytest.approx(slrm.FOLD_LOGPDF([0.3], 2, 0.5))
    assert len(used) == 1
