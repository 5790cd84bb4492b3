import tracemalloc

import numpy as np
import pytest
from scipy import stats

import bayesfluct as bf
from bayesfluct.evaluation import derived
from tests.support import QUICK, wide


def alarms(data, **options):
    table = bf.check(bf.fit(data, **options, **QUICK), replicates=200)
    return (table["p_value"] < 0.05).groupby(table["statistic"]).mean(), (
        table["p_value"] < 0.05
    ).mean()


@pytest.mark.parametrize(
    ("process", "depth", "likelihood"),
    [
        ("slrm", None, "lfd+ssd"),
        ("slm", None, "lfd+ssd"),
        ("slrm", None, "path"),
        ("slrm", 400, "counts"),
    ],
)
@pytest.mark.study
def test_the_true_model_raises_few_alarms(process, depth, likelihood):
    data = bf.simulate(process, species=40, times=200, depth=depth, seed=1)
    by_statistic, overall = alarms(data, process=process, likelihood=likelihood)
    assert overall <= 0.05
    assert ("zero_share" in by_statistic) == bool(depth)
    assert {"increment_slope", "kl_neutrality", "neutral_covariance_p", "noise_colour"} <= set(
        by_statistic.index
    )


def test_the_wrong_process_is_caught():
    assert alarms(bf.simulate("slm", species=20, enr=1.5, seed=1))[0]["fold_change_kurtosis"] > 0.5


@pytest.mark.parametrize(
    ("factor", "statistic"),
    [(np.geomspace(1, 8, 300), "trend"), (np.repeat([1, 4], 150), "level_shift")],
)
def test_a_trend_and_a_regime_shift_are_caught(factor, statistic):
    table = wide(bf.simulate(species=20, enr=4, tau=3, seed=1)).mul(factor, axis=0)
    assert alarms(bf.read(table, absolute=True))[0][statistic] > 0.8


def test_a_users_statistic_sees_the_real_times_and_missing_cells(community):
    table = wide(community)
    table.iloc[5:9, 0] = np.nan
    own = {
        "length": lambda time, x: len(x),
        "end": lambda time, x: time[-1],
        "peak": lambda time, x: x.max(),
    }
    found = bf.check(bf.fit(bf.read(table, absolute=True), **QUICK), replicates=20, statistics=own)
    rows = found.set_index(["group", "statistic"])
    assert rows.loc[("species_1", "length")].tolist() == [196, 196, 196, 1]
    assert rows.loc[("species_2", "end")].tolist() == [209, 209, 209, 1]
    assert rows.loc[("species_2", "peak"), "observed"] == table["species_2"].max()


def test_memory_does_not_grow_with_the_replicates(fit, monkeypatch):
    def peak(replicates):
        tracemalloc.start()
        bf.check(fit, replicates=replicates)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    monkeypatch.setenv("BAYESFLUCT_THREADS", "1")
    bf.check(fit, replicates=2)
    assert peak(5000) < 1.1 * peak(1000)


def test_replicates_come_in_arviz_layout(counts_fit, tmp_path):
    fit = bf.load(counts_fit.save(tmp_path / "fit.nc"))
    idata = bf.posterior_predictive(fit, draws=40)
    replicates, observed = (
        idata["posterior_predictive"]["abundance"],
        idata["observed_data"]["abundance"],
    )
    assert replicates.shape == (2, 20, len(observed))
    assert np.allclose(replicates * 100, np.round(replicates * 100))
    assert float(replicates.mean()) == pytest.approx(float(observed.mean()), rel=0.15)
    assert "posterior_predictive" in bf.load(fit.save(tmp_path / "fit.nc")).idata.children


def test_prior_draws_follow_the_pymc_models_prior(community):
    from scipy import stats

    from bayesfluct.model.graph import pm

    options = {"priors": {"tau": {"median": 30, "sd": 0.3}}, "seed": 1}
    tree = bf.prior_predictive(community, 1500, **options)
    expected = pm.draw(
        bf.build_model(community, **options)["tau"], 1500, random_seed=1, mode="FAST_COMPILE"
    )[:, 0]
    assert tree["prior_predictive"]["abundance"].shape == (1, 1500, 1600)
    assert stats.ks_2samp(tree["prior"]["tau"][0, :, 0], expected).pvalue > 0.01
    assert (
        stats.ks_2samp(
            bf.prior_predictive(community, 1500, seed=1)["prior"]["tau"][0, :, 0], expected
        ).pvalue
        < 1e-6
    )


def test_questions_to_the_posterior():
    levels = np.geomspace(1, 1000, 10)
    fit = bf.fit(bf.simulate(enr=3, tau=np.sqrt(levels), mean=levels, times=1500, seed=1), **QUICK)
    assert bf.tau_scaling(fit).set_index("statistic")["median"]["slope"] == pytest.approx(
        0.5, abs=0.07
    )
    row = bf.contrast(fit, "tau", "species_1", "species_4").iloc[0]
    assert row["lower"] < 10**-0.5 < row["upper"]
    assert row["probability_lower"] > 0.99
    assert bf.contrast(fit, "enr")["probability_lower"].between(0.001, 0.999).all()
    spread = bf.variation(fit).set_index("parameter")["median"]
    assert spread["enr"] < 0.2 < spread["tau"] < spread["mean"]
    scales = bf.timescales(fit, generation_time=0.5).pivot(
        index="group", columns="quantity", values="median"
    )
    assert scales.loc["species_4"].tolist() == pytest.approx(
        [10**0.5 / 0.5, 10**0.5 / 1499], rel=0.2
    )


def test_the_variation_of_vast_values_does_not_overflow(monkeypatch):
    values = np.array([[1.0, 2.0, 6.0]])
    draws = {"enr": 1e-250 / values, "tau": values, "mean": 1e100 * values}
    monkeypatch.setattr(derived, "_across_groups", lambda *_: draws)
    found = bf.variation(None).set_index("parameter")["median"]
    expected = [stats.variation(x[0]) for x in (values, values**2)]
    np.testing.assert_allclose(found[["sigma", "sigma_tau"]], expected)
