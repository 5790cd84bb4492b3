import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct._compat import quiet_import
from benchmarks import coverage
from tests.support import BY, QUICK, medians, wide

COLUMNS = [
    "group",
    "parameter",
    "mean",
    "sd",
    "median",
    "lower",
    "upper",
    "ess_bulk",
    "r_hat",
    "flags",
    "ess_tail",
]


def flags(fit, kind):
    rows = fit.summary()
    return rows[rows["flags"].str.contains(kind)]


def test_a_fit_recovers_the_truth_and_flags_nothing(fit):
    summary = fit.summary(0.999)
    assert list(summary.columns) == COLUMNS
    truth = fit.data.truth.melt("species")["value"].to_numpy().reshape(3, -1).T.ravel()
    assert pd.Series(truth).between(summary["lower"], summary["upper"]).all()
    assert not summary["flags"].str.contains("disagree|low counts|unresolved").any()
    found = fit.idata["calibration"]
    assert (found["weight_mean"] < 0.5).all()
    assert np.allclose(found["n_eff_lfd"], found["weight_lfd"] * 199)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "design"),
    [*(("slrm", d) for d in coverage.DESIGNS), ("slm", "80 × 4"), ("gompertz", "1 × 300")],
)
@pytest.mark.study
@pytest.mark.long
def test_intervals_are_honest_only_when_calibrated(process, design):
    data = coverage.simulate(design, 150, seed=3, process=process)
    options = QUICK | {"process": process, "target_accept": 0.8, "chains": 1}
    held = coverage.coverage(bf.fit(data, **options))
    assert all(0.82 <= held[name] <= 0.98 for name in ("enr", "tau", "mean"))  # 0.9 ± 3.3 errors
    plain = coverage.coverage(bf.fit(data, calibrate=False, **options))
    assert max(plain["enr"], plain["mean"]) < 0.7


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.long
def test_counts_mend_the_short_tau_that_dropping_zeros_gives():
    depth = 60 * 5 * np.random.default_rng(1).uniform(0.4, 1.6, 300)
    data = bf.simulate(species=60, enr=1.5, tau=10, mean=1 / 60, depth=depth, seed=1)
    counted, exact = (
        bf.fit(data, likelihood=name, pooling="none", **QUICK) for name in ("counts", "path")
    )
    held = coverage.coverage(counted)
    assert held["tau ratio"] == pytest.approx(1, abs=0.15)
    assert min(held["enr"], held["tau"], held["mean"]) > 0.77
    assert coverage.coverage(exact)["tau ratio"] < 0.4
    assert flags(exact, "low counts.*--likelihood counts")["group"].nunique() > 55


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.long
def test_overdispersion_is_estimated_and_keeps_tau_from_shrinking():
    data = bf.simulate(species=5, tau=10, enr=2, depth=1000, overdispersion=0.15, seed=1)
    noisy, poisson = (
        bf.fit(data, likelihood="counts", overdispersion=o, **QUICK) for o in (True, False)
    )
    assert medians(noisy, "overdispersion").median() == pytest.approx(0.15, rel=0.25)
    assert medians(noisy, "tau").median() == pytest.approx(10, rel=0.35)
    assert medians(poisson, "tau").median() < 4


@pytest.mark.parametrize("likelihood", ["lfd+ssd", "path"])
def test_hours_give_the_same_fit_as_days(community, likelihood):
    table = wide(community)
    tables = table, table.set_axis(table.index * 24)
    days, hours = (
        bf.fit(bf.read(t, absolute=True), likelihood=likelihood, **QUICK) for t in tables
    )
    for name, factor in (("enr", 1), ("mean", 1), ("tau", 24)):
        assert np.allclose(
            hours.idata["posterior"][name], factor * days.idata["posterior"][name], rtol=1e-12
        )


def test_a_seed_gives_the_same_fit_on_any_number_of_threads(community, monkeypatch):
    def draws(threads, seed):
        monkeypatch.setenv("BAYESFLUCT_THREADS", str(threads))
        return bf.fit(community, **QUICK | {"seed": seed}).idata["posterior"]["tau"]

    nutpie = quiet_import("nutpie")
    cores, run = [], nutpie.sample
    monkeypatch.setattr(
        nutpie, "sample", lambda *a, **k: (cores.append(k["cores"]), run(*a, **k))[1]
    )
    assert draws(1, 4).equals(draws(3, 4))
    assert set(cores) == {1, 2}
    assert not draws(1, 4).equals(draws(1, 5))


def test_pooling_draws_groups_together():
    data = bf.simulate(species=10, times=60, enr=2, tau=4, seed=1)
    spreads = [
        np.log(medians(bf.fit(data, pooling=p, **QUICK), "tau")).std()
        for p in ("none", "partial", "complete")
    ]
    assert spreads[0] > 2 * spreads[1] > 0
    assert spreads[2] == pytest.approx(0)


@pytest.mark.parametrize(
    ("options", "parameters"),
    [
        ({"likelihood": "lfd"}, {"enr", "tau"}),
        ({"likelihood": "ssd"}, {"enr", "mean"}),
        ({"process": "slm"}, {"enr", "tau", "mean", "K", "S"}),
        ({"process": "laplace"}, {"scale", "exponent"}),
    ],
)
def test_only_what_the_likelihood_informs_is_reported(community, options, parameters):
    fit = bf.fit(community, **options, **QUICK)
    assert set(fit.summary()["parameter"]) == parameters
    if "K" in parameters:
        posterior = fit.idata["posterior"]
        assert np.allclose(posterior["K"] * (1 - posterior["S"] / 2), posterior["mean"])
        assert np.allclose(2 / posterior["S"] - 1, posterior["enr"])


@pytest.mark.parametrize(
    ("by", "groups"), [("species", 4), ("community", 3), ("series", 12), ("size", 2)]
)
def test_series_can_be_grouped_in_any_way(by, groups):
    table = bf.simulate(species=4, communities=3, times=30, seed=1).to_frame()
    table["size"] = np.where(table["species"] == "species_1", "tall", "short")
    assert len(bf.fit(table, by=by, **QUICK).groups) == groups


def test_priors_and_model_files_are_obeyed_and_options_override_them(community, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        '[data]\ntop = 3\n[model]\npooling = "none"\n'
        "[priors.tau]\nmedian = 50\nsd = 0.01\nspread = 0.01"
    )
    assert medians(bf.fit(community, model=path, **QUICK), "tau").to_numpy() == pytest.approx(
        [50] * 3, rel=0.1
    )
    overridden = bf.fit(community, model=path, priors={"tau": {"median": 5}}, **QUICK)
    assert medians(overridden, "tau").to_numpy() == pytest.approx([5] * 3, rel=0.1)
    path.write_text("[model]\npoling = 'none'")
    with pytest.raises(bf.InputError, match=r"mine\.toml.*Did you mean 'pooling'"):
        bf.fit(community, model=path)


def test_each_flag_is_raised_where_it_belongs():
    table = wide(bf.simulate(enr=3, tau=[0.05, 8, 8, 8], mean=1000, times=400, seed=1))
    table["species_2"] *= np.repeat([1, 40], 200)
    fit = bf.fit(bf.read(table, absolute=True), pooling="none", seed=1, progress=False)
    assert flags(fit, "tau unresolved")[["group", "parameter"]].values.tolist() == [
        ["species_1", "tau"]
    ]
    assert set(flags(fit, r"disagree.*fold changes give \d.*steady state \d")["group"]) == {
        "species_2"
    }
    assert flags(fit, "not converged").empty
    short = bf.fit(bf.read(table, absolute=True), **QUICK | {"draws": 30})
    assert len(flags(short, "not converged.*drop --draws")) == 12


def test_groups_that_cannot_be_fitted_are_set_aside_by_name(community, caplog):
    table = wide(community).assign(flat=3.0, absent=0.0, lone=[1.0] + [np.nan] * 199)
    fit = bf.fit(bf.read(table, absolute=True), **QUICK)
    assert len(fit.groups) == 8
    assert {name: why.split()[0] for name, why in fit.set_aside.items()} == {
        "flat": "constant",
        "absent": "always",
        "lone": "fewer",
    }
    assert "(constant): 'flat'" in caplog.text


def test_pairs_have_their_own_lags_and_skip_zeros():
    table = pd.DataFrame(
        {"time": [0, 1, 2, 4, 5, 6, 7], "a": [1, 2, 4, 3, 0, 5, 2], "b": [1, 3, np.nan, 2, 5, 4, 1]}
    )
    data = bf.read(table, absolute=True)
    found = bf.fit(data, **QUICK).idata["calibration"]
    assert (found["n_pairs"].values.tolist(), found["n_pairs_with_zero"].values.tolist()) == (
        [4, 5],
        [2, 0],
    )
    assert bf.fit(data, lag=1, **QUICK).idata["calibration"]["n_pairs"].values.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": "slm", "likelihood": "counts"}, "not offered for the process 'slm'"),
        ({"likelihood": "counts"}, "needs raw counts.*'species_1' has the value"),
        ({"overdispersion": True}, "needs --likelihood counts"),
        ({"likelihood": "path", "lag": 1}, "drop --lag"),
        ({"lag": 0.3}, "commonest spacing is 1"),
        ({"by": "specis"}, "Did you mean 'species'"),
        ({"draws": 0}, "draws must be a whole number"),
        ({"priors": {"tau": {"median": -1}}}, "must be a positive number"),
        ({"model": "nothing.toml"}, "no model file"),
    ],
)
def test_bad_settings_are_refused(community, options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit(community, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "likelihood"),
    [
        ("gut", "lfd+ssd"),
        ("employment", "lfd+ssd"),
        ("forest", "lfd+ssd"),
        ("gut", "path"),
        ("gut", "counts"),
    ],
)
@pytest.mark.study
def test_the_real_tables_converge(real, name, likelihood):
    fit = bf.fit(real[name], by=BY[name], likelihood=likelihood, seed=1, progress=False)
    summary = fit.summary()
    assert len(fit.groups) == {"gut": 85, "employment": 18, "forest": 4}[name]
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() >= 400
    assert not fit.idata["sample_stats"]["diverging"].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "lag"),
    [("gut", "gut_m3_mle", 1), ("employment", "employment_mle", 1), ("forest", "forest_mle", 5)],
)
def test_plain_intervals_hold_the_reference_estimates(real, reference, name, file, lag):
    options = {
        "likelihood": "lfd",
        "pooling": "none",
        "calibrate": False,
        "lag": lag,
        "by": BY[name],
    }
    fit = bf.fit(real[name], **options, **QUICK | {"draws": 500, "target_accept": 0.9})
    expected = reference(file).set_index("group")
    identified = expected[expected["tau"] > lag / 2]
    assert len(identified) > 0.7 * len(expected)
    for parameter in ("enr", "tau"):
        rows = (
            fit.summary().query("parameter == @parameter").set_index("group").loc[identified.index]
        )
        assert identified[parameter].between(rows["lower"], rows["upper"]).all()
