"""`from_pymc`. The quick tests hand it our own sampler's draws, dressed as a PyMC trace."""

import json

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfluct as bf
from bayesfluct._compat import for_arviz, group_of, quiet_import
from tests.support import QUICK, medians

pm = quiet_import("pymc")
DATA = bf.simulate(species=3, times=60, enr=4, tau=3, seed=1)
DIMS = ("chain", "draw")


@pytest.fixture(scope="module")
def ours():
    return bf.fit(DATA, **QUICK)


@pytest.fixture(scope="module")
def built():
    return bf.build_model(DATA, seed=1)


def trace_of(model, fit, **added):
    """The fit's draws as `pm.sample` would lay them out. The table's time step must be 1."""
    posterior = fit.idata["posterior"].to_dataset()
    units = dict(zip(("enr", "tau", "mean"), model["units"].get_value(), strict=True))
    draws = {f"{name}_spread": posterior[f"{name}_spread"] for name in units}
    for name, unit in units.items():
        draws |= {f"log_{x}": np.log(posterior[x] / unit) for x in (name, f"{name}_typical")}
    free = {rv.name for rv in model.free_RVs}

    def dataset(values):
        return xr.Dataset(
            {k: ([f"{k}_dim_{i}" for i in range(np.ndim(x))], x) for k, x in values.items()}
        )

    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({k: x for k, x in draws.items() if k in free} | added),
            "sample_stats": fit.idata["sample_stats"].to_dataset(),
            "constant_data": dataset({x.name: x.eval() for x in model.data_vars}),
            "observed_data": dataset(
                {x.name: model.rvs_to_values[x].eval() for x in model.observed_RVs}
            ),
        }
    )


def test_the_same_draws_give_the_same_fit(ours, built, tmp_path):
    trace = trace_of(built, ours)
    trace.to_netcdf(tmp_path / "trace.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "trace.nc", engine="h5netcdf") as reopened:
        for model, idata in [
            (built, for_arviz(trace)),
            (built.copy(), reopened),
            (cloudpickle.loads(cloudpickle.dumps(built)), trace.isel(group=[2, 0, 1])),
        ]:
            fit = bf.from_pymc(model, idata)
            xr.testing.assert_allclose(
                fit.idata["posterior"].to_dataset(), ours.idata["posterior"].to_dataset()
            )
            assert fit.idata.attrs["notices"] == ours.idata.attrs["notices"]
    thinned = bf.from_pymc(built, trace.isel(draw=slice(None, None, 5), chain=[1]))
    np.testing.assert_allclose(
        thinned.idata["posterior"]["tau"], ours.idata["posterior"]["tau"][1:, ::5]
    )
    assert list(thinned.idata["sample_stats"]["draw"]) == list(range(50))


def test_additions_are_kept_and_named_and_break_nothing(ours, built, tmp_path):
    sites = [("north", 1), ("south", 2)]
    with built.copy() as model:
        model.add_coord("site", range(2))
        shift = pm.Normal("shift", dims=("group", "site"))
        pm.Normal("assay", model["log_enr"] + shift[:, 0], observed=[1.0, 1.5, 2.0], dims="group")
        pm.Deterministic("sigma", -model["tau"], dims="group")  # a fit has a sigma of its own
    shifts = np.random.default_rng(1).normal(size=(2, 250, 3, 2))
    added = {"shift": ((*DIMS, "group", "site"), shifts), "sigma": -ours.idata["posterior"]["tau"]}
    trace = trace_of(model, ours, **added)
    trace["posterior"] = (
        trace["posterior"].to_dataset().assign_coords(site=pd.Index(sites, tupleize_cols=False))
    )
    fit = bf.load(bf.from_pymc(model, trace).save(tmp_path / "fit.nc"))

    np.testing.assert_array_equal(fit.idata["added_posterior"]["shift"], shifts)
    assert list(fit.idata["added_observed_data"]["assay"]) == [1.0, 1.5, 2.0]
    assert json.loads(fit.idata.attrs["extended"]) == ["assay", "shift"]
    numbers = ["median", "lower", "upper"]
    pd.testing.assert_frame_equal(fit.summary()[numbers], ours.summary()[numbers])
    checks = bf.check(fit, replicates=20)
    pd.testing.assert_frame_equal(checks, bf.check(ours, replicates=20))
    np.testing.assert_allclose(bf.compare({"a": fit, "b": ours})["elpd_diff"], 0, atol=1e-6)
    assert (bf.forecast([fit, ours], 3, weights=[1, 1]).summary()["median"] > 0).all()
    page = bf.report(fit, tmp_path / "report.html", checks=checks, thinning=True).read_text("utf-8")
    for words in ("was extended in PyMC, where", "a refit would leave out", "bf.from_pymc(model"):
        assert words in page
    for refit in (bf.thinning, lambda x: bf.backtest(x, 3), lambda x: bf.forecast([x, ours], 3)):
        with pytest.raises(bf.InputError, match="a refit would leave out"):
            refit(fit)


@pytest.mark.parametrize("change", [pm.do, pm.observe])
def test_a_fixed_variable_has_its_value_in_every_draw(ours, built, change, tmp_path):
    model = change(built, {"log_tau": np.log([2.0, 3.0, 4.0]), "enr_spread": 0.5})
    fit = bf.from_pymc(model, trace_of(model, ours))
    np.testing.assert_allclose(medians(fit, "tau"), [2, 3, 4])
    np.testing.assert_allclose(fit.idata["posterior"]["enr_spread"], 0.5)
    assert "log_tau" in bf.report(fit, tmp_path / "report.html", checks=False).read_text("utf-8")
    for wrong in ((model, trace_of(built, ours)), (built, trace_of(model, ours))):
        with pytest.raises(bf.InputError, match=r"disagree on whether|posterior lacks"):
            bf.from_pymc(*wrong)


def test_what_would_give_a_wrong_fit_is_refused(ours, built):
    trace = trace_of(built, ours)
    posterior = trace["posterior"].to_dataset()

    def with_posterior(other):
        return xr.DataTree.from_dict(trace.to_dict() | {"/posterior": other})

    with pm.Model() as foreign:
        pm.Normal("log_tau")
    with built.copy() as changed:
        pm.set_data({"lfd_rows": changed["lfd_rows"].get_value() * 2})
    with built.copy() as extended:
        pm.Normal("later")
    other_table = bf.build_model(bf.simulate(species=3, times=60, seed=2), seed=1)
    prior = xr.DataTree.from_dict({"prior": posterior})
    for model, idata, message in [
        (foreign, trace, "did not come from bf.build_model"),
        (trace, built, "did not come from bf.build_model"),
        (built, posterior, "all that pm.sample returned"),
        (built, prior, "no posterior"),
        (built, trace.drop_nodes("constant_data"), "with every group"),
        (built, trace.isel(draw=[0, 1]), "at least 10 draws"),
        (built, trace.isel(group=[0, 1]), "select only chains and draws"),
        (built, with_posterior(posterior.drop_vars("log_tau")), "lacks 'log_tau'.*var_names"),
        (built, with_posterior(posterior.where(posterior["draw"] < 200)), "not finite"),
        (extended, trace, "lacks 'later'"),
        (changed, trace_of(changed, ours), "'lfd_rows' were changed"),
        (built, trace_of(changed, ours), "their 'lfd_rows' differs"),
        (other_table, trace, "another table or model"),
        (bf.build_model(DATA, seed=2), trace, "arguments and seed"),
        (pm.do(built, {"tau": np.ones(3)}), trace, "only a free variable"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            bf.from_pymc(model, idata)


@pytest.mark.study
@pytest.mark.parametrize("nuts_sampler", ["nutpie", "pymc"])
def test_an_added_measurement_moves_the_fit_as_bayes_rule_says(nuts_sampler, tmp_path):
    options = {"pooling": "none", "seed": 1}
    with bf.build_model(DATA, **options) as model:
        bias = pm.Normal("bias", 0, 0.12)
        pm.Normal("assay", model["log_enr"][0] + bias, 0.16, observed=np.log(6))
        trace = pm.sample(
            1500,
            tune=500,
            chains=2,
            cores=1,
            nuts_sampler=nuts_sampler,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    trace.to_netcdf(tmp_path / "trace.nc", engine="h5netcdf")
    reopened = quiet_import("arviz").from_netcdf(tmp_path / "trace.nc", engine="h5netcdf")
    fit = bf.from_pymc(model, reopened)
    np.testing.assert_allclose(fit.idata["posterior"]["enr"], group_of(trace, "posterior")["enr"])
    assert bf.load(fit.save(tmp_path / "fit.nc")).idata["added_posterior"]["bias"].size == 3000

    plain = bf.fit(DATA, draws=4000, progress=False, **options)
    before, after = (np.log(x.idata["posterior"]["enr"].to_numpy()[..., 0]) for x in (plain, fit))
    expected = np.average(before, weights=np.exp(-(((before - np.log(6)) / 0.2) ** 2) / 2))
    assert abs(after.mean() - expected) < 0.15 * after.std()
    assert abs(before.mean() - expected) > 0.5 * after.std()
