from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import bayesfluct as bf
from bayesfluct.evaluation.unsampled import with_times
from bayesfluct.likelihoods.state_space import rows
from bayesfluct.results.fit import posterior_of
from tests.support import NOISY, wide


@pytest.fixture(scope="module")
def survey():
    """Three species at twelve sites. The larger half of the sites join after eight years."""
    model = {"species": 3, "times": 16, "communities": 12, "enr": 10, "tau": 2, "seed": 4}
    true = bf.simulate("gompertz", mean=30.0, drift=0.08, **model).to_frame()
    large = true["community"].str[10:].astype(int) > 6
    true["value"] *= (
        np.where(large, 5, 1) * np.where(true["species"] == "species_1", 1.05, 1) ** (true["time"])
    )
    seen = true.assign(value=np.random.default_rng(1).poisson(true["value"]))
    seen = seen[~(large & true["time"].between(1, 7))]
    return true, seen, bf.fit(bf.read(seen, absolute=True), formula="level ~ time", **NOISY)


def relative(table):
    totals = table.groupby(["species", "time"])["value"].sum()
    return totals / totals.groupby("species").transform("first")


def test_missing_visits_are_filled_in(survey):
    true, seen, fit = survey
    table = bf.index(fit).set_index(["species", "time"])
    own, truth = table.drop("(all)"), relative(true)
    assert truth.between(own["lower"], own["upper"]).mean() > 0.8
    assert np.abs(np.log(own["median"] / truth)).max() < 0.3
    assert np.abs(np.log(relative(seen) / truth)).max() > 1.3  # the plain totals
    assert own["sampled"]["species_2"].tolist() == [12, *[6] * 7, *[12] * 8]
    assert (table.xs(0.0, level="time")[["median", "lower", "upper"]] == 1).all(axis=None)
    overall = np.exp(np.log(own["median"]).groupby("time").mean())
    np.testing.assert_allclose(table["median"]["(all)"], overall, rtol=0.02)


def test_a_species_that_joins_late_does_not_jolt_the_mean():
    table = wide(bf.simulate("gompertz", species=2, times=40, enr=400, tau=2, mean=1.0, seed=1))
    table = table.mul(1.05**table.index, axis=0)
    table.loc[:19, "species_2"] = np.nan
    found = bf.index(bf.fit(bf.read(table, absolute=True), **NOISY)).set_index(["species", "time"])
    assert found["median"]["species_2"].index[0] == 20
    assert np.abs(np.log(found["median"]["(all)"] / 1.05 ** np.arange(40))).max() < 0.25


def test_unsampled_times_are_those_of_kalmans_smoother(noisy_fit, monkeypatch):
    monkeypatch.setattr(rows, "USUAL_SHARE", 0.0)  # the peer knows no wild values
    posterior = posterior_of(noisy_fit)
    draws = posterior.draws(np.zeros(4000, int)).of_group(0)
    enr, tau, noise, drift = (draws[name][0, 0] for name in ("enr", "tau", "noise", "drift"))
    series = draws.design.series
    known = series.where((series.time >= 3) & (series.time < 30) & (series.time // 5 != 3))
    design = with_times(replace(draws.design, series=known), np.arange(35.0), None)
    paths = posterior.likelihood.paths(replace(draws, design=design), np.random.default_rng(1))

    v, kept = np.log1p(1 / enr), np.exp(-1 / tau)
    peer = KalmanSmoother(1, 2, design=[[1, 1]], obs_cov=[[noise**2]], selection=np.eye(2))
    peer["transition"], peer["state_cov"] = (
        np.diag([kept, 1]),
        np.diag([v * (1 - kept**2), drift**2]),
    )
    peer.initialize_known(np.zeros(2), np.diag([v, 1e6]))
    peer.bind(np.log(design.series.value)[:, None].copy())
    smooth = peer.smooth()
    assert np.isnan(design.series.raw).sum() == 13
    np.testing.assert_allclose(paths.mean(axis=0), smooth.smoothed_state.sum(axis=0), atol=0.05)
    np.testing.assert_allclose(paths.var(axis=0), smooth.smoothed_state_cov.sum(axis=(0, 1)), 0.12)


def test_latent_gives_unsampled_times(survey, counts_fit):
    _, seen, fit = survey
    table = bf.latent(fit, times="all", draws=50)
    assert (len(table), table["observed"].notna().sum()) == (3 * 12 * 16, len(seen))
    assert not table["discounted"][table["observed"].isna()].any()
    widths = np.log(table["upper"] / table["lower"]).groupby(table["observed"].isna()).median()
    assert widths[True] > 1.5 * widths[False]
    later = bf.latent(counts_fit, times=[10.5, 200], draws=50)
    assert later["time"][later["observed"].isna()].tolist() == [10.5, 200] * 6
    with pytest.raises(bf.InputError, match="list of numbers"):
        bf.latent(fit, times=["2020-01-01"])


def test_exact_values_have_no_index(fit):
    with pytest.raises(bf.InputError, match="--likelihood counts or state-space"):
        bf.index(fit)


def test_the_skylarks_end_where_their_scheme_says(material):
    data = bf.read(material / "data/tables/skylark.csv", community="site", absolute=True)
    last = bf.index(bf.fit(data, **NOISY)).iloc[-1]
    assert last["lower"] < 1.19 < last["upper"] and abs(last["median"] - 1.19) < 0.1


def test_a_total_that_lacks_a_site_says_so():
    table = bf.simulate("gompertz", species=1, times=20, communities=2, seed=1).to_frame()
    table = table[(table["community"] == "community_1") | (table["time"] < 3)]
    fit = bf.fit(bf.read(table, absolute=True), by="series", **NOISY)
    assert "set aside 1 of its 2 series" in bf.index(fit)["flags"].iloc[-1]
