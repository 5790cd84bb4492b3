from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesfluct as bf
from bayesfluct.data.design import group_series
from bayesfluct.likelihoods.draws import Draws
from bayesfluct.model.specification import Specification, likelihoods_of
from bayesfluct.processes import DYNAMICS
from bayesfluct.results.fit import posterior_of
from benchmarks import stability_coverage as study
from tests.support import NOISY, QUICK, wide


def rows(fit, measure, horizon=10, **options):
    table = bf.stability(fit, horizon, **options)
    return table[table["measure"] == measure].set_index("group")


def variance(process, lag, **values):
    design = group_series(bf.simulate(species=1, times=5, seed=1), "species")
    draws = Draws(design, {name: np.array([[float(x)]]) for name, x in values.items()})
    return Specification(process=process).observation.change_variance(draws, lag)[0]


@pytest.mark.parametrize("enr", [0.1, 0.6, 3, 400])
@pytest.mark.parametrize("lag", [0.002, 0.3, 50])
def test_the_slrms_variance_is_that_of_a_transformed_t(enr, lag):
    scale = np.sqrt(-np.expm1(-lag) / (2 * enr))

    def square(log_t):
        t = np.exp(log_t)
        return 2 * (2 * np.arcsinh(scale * t)) ** 2 * stats.t.pdf(t, 2 * enr) * t

    expected = integrate.quad(square, -12, 300, points=[0, 3, 10, 50], limit=200)[0]
    assert variance("slrm", lag, enr=enr, tau=1) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("process", list(DYNAMICS))
def test_the_variance_is_that_of_simulated_changes(process):
    data = bf.simulate(process, species=1, enr=1.5, tau=4, times=60_000, seed=1)
    logs = np.log(data.to_frame()["value"].to_numpy())
    seen = np.mean((logs[3:] - logs[:-3]) ** 2)
    assert variance(process, 3, enr=1.5, tau=4) == pytest.approx(seen, rel=0.04)
    assert variance(process, 3, enr=1.5, tau=5) != pytest.approx(seen, rel=0.04)


def test_at_long_lags_it_is_twice_the_steady_states_and_for_a_baseline_its_scale():
    assert variance("slm", 1e3, enr=2, tau=1) == pytest.approx(2 * special.polygamma(1, 2), 1e-3)
    assert variance("laplace", 4, scale=0.3, exponent=0.5) == pytest.approx(0.36, 1e-3)


def test_the_table_follows_from_the_draws(noisy_fit):
    draws = noisy_fit.idata["posterior"]

    def v(h):
        return (
            2 * np.log1p(1 / draws["enr"]) * -np.expm1(-h / draws["tau"]) + draws["drift"] ** 2 * h
        )

    swing, rebound = rows(noisy_fit, "swing"), rows(noisy_fit, "rebound")
    sizes, over = np.sqrt(v(10)), ("chain", "draw")
    np.testing.assert_allclose(swing["median"][1:], np.exp(sizes.median(over)), rtol=1e-3)
    np.testing.assert_allclose(rebound["lower"][1:], (2 - v(20) / v(10)).quantile(0.05, over), 5e-3)
    assert swing["median"]["(all)"] == pytest.approx(
        np.exp(sizes.median("group").median().item()), 1e-3
    )
    groups = swing.iloc[1:]
    assert groups.sort_values("median")["rank"].tolist() == [*range(1, 13)]
    assert groups["rank"].between(groups["rank_lower"], groups["rank_upper"]).all()
    assert (groups["rank_upper"] > groups["rank_lower"]).all()


def test_the_default_horizon_is_round_and_is_told(noisy_fit, caplog):
    assert set(bf.stability(noisy_fit)["horizon"]) == {30}
    assert "The horizon is 30" in caplog.text
    with pytest.raises(bf.InputError, match="horizon must be a positive number"):
        bf.stability(noisy_fit, 0)
    assert rows(noisy_fit, "swing", 400)["flags"].str.contains("horizon beyond the data").all()
    assert not rows(noisy_fit, "trend", 400)["flags"].str.contains("horizon").any()


@pytest.mark.parametrize(
    ("process", "likelihood"),
    [*(("slrm", name) for name in likelihoods_of("slrm")[:-1]), ("normal", "lfd")],
)
def test_every_likelihood_has_them(process, likelihood):
    data = bf.simulate(species=3, times=120, enr=3, tau=4, mean=1.0, depth=5000, seed=3)
    fit = bf.fit(data, process=process, likelihood=likelihood, **QUICK)
    table = bf.stability(fit, 1)
    assert ((table["lower"] <= table["median"]) & (table["median"] <= table["upper"])).all()
    assert table.query("measure != 'rebound'").eval("lower < upper").all()
    swing = rows(fit, "swing", 1)
    if likelihood == "ssd":
        assert set(swing["grade"]) == {"do not use"}
    else:
        truth = np.log(wide(data)).diff().std().median()
        assert np.log(swing["median"]["(all)"]) == pytest.approx(truth, rel=0.12)
    slopes = np.polyfit(np.arange(120), np.log(wide(data)), 1)[0]
    np.testing.assert_allclose(np.log(rows(fit, "trend")["median"][1:]), slopes, atol=1e-4)


def test_intervals_hold_the_truth_and_not_that_of_another_horizon():
    data, truth, logs = study.simulate("gompertz", "1 × 300", 40, seed=5)
    fit, expected = bf.fit(data, **NOISY), study.true_measures("gompertz", truth, logs, 6)
    assert study.held(fit, expected, 6).min() >= 0.8
    assert study.held(fit, expected, 2)["swing"] < 0.3
    trend = rows(fit, "trend").iloc[1:]
    assert (trend["p_decline"][trend["upper"] < 1] > 0.94).all()
    assert (trend["p_decline"][trend["lower"] > 1] < 0.06).all()
    assert rows(fit, "swing")["halves_differ"].mean() < 0.2


def test_a_calm_half_and_a_turbulent_one_are_told_apart():
    calm, wild = (
        wide(
            bf.simulate(
                "gompertz", species=4, times=150, enr=enr, tau=4, mean=1.0, noise=0.1, seed=k
            )
        )
        for k, enr in enumerate((20, 1))
    )
    data = bf.read(pd.concat([calm, wild], ignore_index=True).rename_axis("time"), absolute=True)
    swing = rows(bf.fit(data, noise=0.1, **NOISY), "swing", 20).iloc[1:]
    assert swing["halves_differ"].all()
    for half, enr in (("first_half", 20), ("second_half", 1)):
        truth = np.sqrt(2 * np.log1p(1 / enr))
        assert np.log(swing[half]).median() == pytest.approx(truth, rel=0.3)


def test_paths_stay_near_the_data_at_an_enormous_enr(noisy_fit):
    posterior = posterior_of(noisy_fit)
    draws = posterior.draws(slice(60)).of_group(0)
    draws = replace(draws, values={**draws.values, "enr": np.logspace(10, 45, 60)[:, None]})
    paths = posterior.likelihood.paths(draws, np.random.default_rng(1))
    assert np.abs(paths - np.log(draws.design.series.value)).max() < 6


def test_the_trend_of_a_species_that_dies_out_is_not_extrapolated():
    table = wide(bf.simulate("gompertz", species=4, times=60, enr=4, mean=1.0, depth=200, seed=1))
    table.loc[30:, "species_1"] = 0
    data = bf.read(table, absolute=True, events=[("drug", 29, 70)])
    trend = rows(bf.fit(data, formula="level ~ drug", **NOISY), "trend").loc["species_1"]
    steepest = 1.5 * np.log(100 * table["species_1"].max()) / 60  # of a step down to the floor
    assert -steepest < np.log(trend["lower"]) and trend["upper"] < 1
    assert trend["grade"] == "use with care"


def test_like_halves_seldom_differ_under_the_default_likelihood():
    fit = bf.fit(bf.simulate(species=40, times=200, seed=2), **QUICK)
    assert rows(fit, "swing")["halves_differ"].mean() < 0.2


def test_a_swing_that_lies_below_detection_is_flagged():
    table = wide(bf.simulate("gompertz", species=3, times=80, enr=4, mean=1.0, depth=200, seed=1))
    table["species_1"] = np.where(table.index // 10 % 4 == 0, table["species_1"] // 40 + 3, 0)
    flags = rows(bf.fit(bf.read(table, absolute=True), **NOISY), "swing", 20)["flags"]
    for name in ("seldom detected", "swing beyond the data"):
        assert flags.str.contains(name).tolist() == [False, True, False, False]
