"""Blooms, replicates and stated noise; and shares that are possible."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.cohorts.splitting import each_community
from bayesfluct.data.design import group_series
from bayesfluct.data.shares import within_room
from bayesfluct.model.specification import Specification
from tests.support import NOISY, flagged, medians, wide


def fast(**more):
    """A fluctuation that is over by the next sample, and so looks like noise."""
    return wide(bf.simulate("gompertz", species=6, times=80, enr=1, tau=0.3, mean=1.0, **more))


def replicated(table, times, copies, sd, seed=1):
    rows = pd.concat([table, *[table.loc[times]] * (copies - 1)]).sort_index()
    return rows * np.random.default_rng(seed).lognormal(0, sd, rows.shape)


def log_swing(fit):
    return np.log(bf.stability(fit, 5)["median"][0])


def test_replicates_and_a_stated_noise_give_fast_change_to_the_swing(tmp_path):
    table, truth = replicated(fast(seed=1), slice(0, 9), 4, 0.15), np.sqrt(2 * np.log(2))
    informed = bf.fit(bf.read(table, absolute=True), **NOISY)
    np.testing.assert_allclose(medians(informed, "noise"), 0.15, rtol=0.25)
    assert log_swing(informed) == pytest.approx(truth, rel=0.1)
    loaded = bf.load(informed.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(bf.latent(loaded, draws=20), bf.latent(informed, draws=20))

    once = bf.read(table[~table.index.duplicated()], absolute=True)
    stated = bf.fit(once, noise=0.15, **NOISY)
    assert set(medians(stated, "noise")) == {0.15} and not flagged(stated, ".", "noise")
    assert log_swing(stated) == pytest.approx(truth, rel=0.1)
    assert log_swing(bf.fit(once, noise=0.7, **NOISY)) < 0.7 * truth


def test_the_scatter_of_counts_is_net_of_counting():
    rng, depth = np.random.default_rng(1), 3000
    shares = np.array([0.005, 0.02, 0.3]) * rng.lognormal(0, 0.2, (600, 3))
    table = pd.DataFrame(rng.poisson(depth * shares), columns=[*"abc"])
    data = bf.read(table.assign(time=np.arange(600) // 3, depth=depth), total="depth")
    [*_, term] = Specification(likelihood="state-space").observation.terms(
        group_series(data, "species")
    )
    grid = np.geomspace(0.05, 0.6, 200)
    best = [grid[term.values(np.log(grid)[:, None], g).argmax()] for g in range(3)]
    np.testing.assert_allclose(best, 0.2, rtol=0.25)
    assert np.sqrt(data.replication.scatter[data.replication.species == 0].mean()) > 0.3


def test_a_stated_noise_is_an_estimated_one_and_pooled_replicates_have_less():
    data = bf.read(replicated(fast(seed=2), slice(None), 4, 0.3), absolute=True)
    design = group_series(data, "species")

    def value(noise, theta):
        likelihood = Specification(process="gompertz", likelihood="state-space", noise=noise)
        return likelihood.observation.terms(design)[0].values(np.log([theta]), 0)[0]

    assert value(0.3, [1, 2, 0.05]) == pytest.approx(value(True, [1, 2, 0.3, 0.05]))
    pooled = value(0.3, [1, 2, 0.05])
    design = group_series(bf.read(wide(data), absolute=True), "species")
    assert value(0.15, [1, 2, 0.05]) == pytest.approx(pooled)
    assert value(0.3, [1, 2, 0.05]) != pytest.approx(pooled)


def test_copies_and_parts_of_a_count_are_no_replicates():
    table = fast(seed=1)
    assert not len(bf.read(pd.concat([table, table]), absolute=True).replication.sample)
    twice = replicated(table, slice(None), 2, 0.1)
    assert bf.read(twice, absolute=True, replicates="sum").replication is None
    part = bf.read(twice, absolute=True).between(10, 19).filter(top=2).replication
    assert (len(part.visits), len(part.sample), part.species.max()) == (10, 20, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"noise": 20}, "0.2 is about 20%"), ({"noise": 1.0, "likelihood": "path"}, "drop --noise")],
)
def test_a_noise_that_cannot_be_is_refused(community, options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit(community, **NOISY | options)


@pytest.fixture(scope="module")
def reads():
    """A whole community. species_1 blooms for single days, and species_2 comes and goes."""
    rng = np.random.default_rng(1)
    model = {"species": 8, "times": 120, "enr": 4, "tau": 5, "mean": 1.0, "noise": 0.15}
    table = wide(bf.simulate("gompertz", seed=1, **model))
    table["species_1"] *= 0.01 * rng.lognormal(0, 2, 120)
    table["species_2"] *= np.exp(
        -9 * (np.sin(np.arange(120) / 5 + rng.normal(0, 0.3, 120).cumsum()) < 0.3)
    )
    counts = rng.multinomial(5000, table.div(table.sum(axis=1), axis=0))
    return bf.fit(bf.read(pd.DataFrame(counts, table.index, table.columns)), **NOISY)


def test_blooms_are_flagged_on_the_numbers_that_they_spoil(reads):
    assert flagged(reads, "blooms taken for noise.*understated", "noise") == {"species_1"}
    assert not flagged(reads, "blooms", "tau")
    table = bf.stability(reads, 10).set_index(["group", "measure"])
    assert table["grade"]["species_1"].tolist()[:2] == ["do not use", "do not use"]
    assert "blooms" not in table["flags"]["species_1", "trend"]
    assert "species_1" in flagged(reads, r"mean unlike the data.*below.*\[do not use\]", "mean")


def test_fitted_and_simulated_shares_are_possible(reads):
    assert reads.idata["posterior"]["mean"].sum("group").max() <= 1 + 1e-9
    assert bf.latent(reads).groupby("time")["level_median"].sum().max() <= 1 + 1e-9
    copies = bf.posterior_predictive(reads, 10)["posterior_predictive"]["abundance"]
    np.testing.assert_allclose(copies.groupby("time").sum(), 1)
    np.testing.assert_allclose(bf.forecast(reads, 5, draws=50).paths.sum("series"), 1)
    part = bf.fit(reads.data.filter(top=3), **NOISY)
    sums = bf.forecast(part, 5, draws=200).paths.sum("series")
    assert sums.max() <= 1 + 1e-9 and sums.median() < 0.7


def test_only_the_largest_excesses_are_cut():
    values = np.array([[0.9, 0.32, 0.01], [0.3, 0.3, 0.02]])
    found = within_room(values, np.array([0.1, 0.3, 0.005]), np.ones(3), 0.8)
    np.testing.assert_allclose(found, [[0.47, 0.32, 0.01], values[1]])


def test_a_noise_that_is_high_throughout_is_flagged_in_reads_alone(reads):
    table = wide(bf.simulate("gompertz", species=5, times=80, tau=8, noise=0.6, depth=500, seed=1))
    fit = bf.fit(bf.read(table.assign(depth=20_000), total="depth"), **NOISY)
    assert "noise high for reads" in bf.stability(fit, 5)["flags"][0]
    assert not flagged(bf.fit(bf.read(table, absolute=True), **NOISY), "noise high")
    assert not flagged(reads, "noise high")


def test_a_small_share_is_not_cut_where_samples_crowd():
    time = np.r_[np.arange(30), np.arange(40, 440, 20)]
    rng = np.random.default_rng(1)
    count = rng.poisson(np.where(time < 30, 50, 500) * rng.lognormal(0, 0.4, len(time)))
    table = pd.DataFrame({"time": time, "a": count[::-1], "b": count})
    shares = bf.fit(bf.read(table.assign(depth=10_000), total="depth"), noise=0.2, **NOISY)
    amounts = bf.fit(bf.read(table, absolute=True), noise=0.2, **NOISY)
    upper = [fit.summary().query("parameter == 'mean'")["upper"] for fit in (shares, amounts)]
    np.testing.assert_allclose(1e4 * upper[0], upper[1], rtol=0.35)
    levels = [bf.latent(fit)["level_median"] for fit in (shares, amounts)]
    assert (1e4 * levels[0] / levels[1]).median() == pytest.approx(1, abs=0.1)


def test_each_community_keeps_its_own_replicates():
    parts = [replicated(fast(seed=k), [k], 2 + k, 0.1).assign(site=f"s{k}") for k in (0, 1)]
    data = bf.read(pd.concat(parts).reset_index(), community="site", absolute=True)
    for k, (_, part) in enumerate(each_community(data)):
        assert set(part.replication.sample) == {k} and part.replication.visits[k] == 2 + k
