"""Each flag is raised where its cause is, and only there, and its way out works."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesfluct as bf
from benchmarks import false_flags
from tests.support import NOISY, QUICK, flagged, medians, wide

SOUND = wide(bf.simulate(species=4, enr=5, tau=6, mean=100, times=150, seed=1))


def fitted(table, **options):
    return bf.fit(bf.read(table, absolute=True), **QUICK | options)


def test_zeros_that_are_left_out_are_flagged_though_they_are_not_counts():
    low = SOUND["species_1"] < SOUND["species_1"].quantile(0.3)
    table = SOUND.assign(species_1=SOUND["species_1"].mask(low, 0))
    fit, cured = fitted(table), fitted(table, **NOISY)
    assert flagged(fit, "zeros left out: 45 of 150.*state-space") == {"species_1"}
    assert not flagged(cured, "zeros left out|died out")
    truth = SOUND["species_1"].mean()
    misses = [abs(medians(x, "mean")["species_1"] - truth) for x in (cured, fit)]
    assert misses[0] < misses[1] / 2


@pytest.mark.parametrize(
    "options",
    [{}, {"likelihood": "path"}, {"likelihood": "counts"}, NOISY],
    ids=["default", "path", "counts", "state-space"],
)
def test_extinction_and_arrival_are_flagged_with_their_time(options, caplog):
    table = SOUND.round().set_axis(pd.date_range("2020-01-01", periods=150))
    table.iloc[60:, 0], table.iloc[:31, 1], table.iloc[[20, 70, 71], :3] = 0, 0, 0
    fit = fitted(table, **options)
    assert flagged(fit, "died out") == flagged(fit, "zero from 2020-03-01 on") == {"species_1"}
    assert flagged(fit, "arrived late") == flagged(fit, "zero until 2020-02-01") == {"species_2"}
    ahead, risks = bf.forecast(fit, 5).summary(), bf.risk(fit, draws=5)
    assert set(ahead["species"][ahead["flags"].str.contains("died out")]) == {"species_1"}
    assert set(risks["group"][risks["flags"].str.contains("died out")]) == {"species_1"}
    assert caplog.text.count("zero from 2020-03-01 on") == 2
    ax = bf.plots.forecast(bf.forecast(fit, 2), "species_1", ax=Figure().subplots())
    assert "died out" in ax.get_title("right")
    if options is NOISY:
        assert ahead.query("species == 'species_1'")["median"].max() < 1


@pytest.mark.parametrize("likelihood", ["lfd+ssd", "ssd", "path"])
def test_unlike_levels_are_flagged_and_both_ways_out_work(likelihood):
    table = bf.simulate(species=3, communities=2, enr=10, tau=4, times=120, seed=1).to_frame()
    table.loc[
        (table["community"] == "community_2") & (table["species"] != "species_3"), "value"
    ] *= 5
    fit = fitted(table, likelihood=likelihood)
    assert flagged(fit, r"unlike levels: its series differ up to [3-7]") == {
        "species_1",
        "species_2",
    }
    if likelihood == "lfd+ssd":
        assert medians(fit, "tau")["species_1"] > 15
        for cure in ({"by": "series", "pooling": "complete"}, NOISY):
            cured = fitted(table, **cure)
            assert not flagged(cured, "unlike levels")
            assert medians(cured, "tau").between(2, 8).all()
            assert medians(cured, "enr").between(6, 20).all()


def test_a_step_within_a_series_is_flagged_with_its_time():
    fit = fitted(SOUND.assign(species_1=SOUND["species_1"] * np.repeat([20, 1], [50, 100])))
    assert flagged(fit, "shift in level") == {"species_1"}
    assert flagged(fit, r"it falls [12]\d.*-fold after time 49") == {"species_1"}


def test_noise_between_near_repeats_is_flagged_and_cured():
    times = np.sort(np.r_[np.arange(120.0), np.arange(10, 120, 20) + 0.002])
    truth = {"species": 3, "enr": 5, "tau": 8, "times": times, "seed": 1}
    noisy, exact = bf.simulate(noise=0.06, **truth), bf.simulate(**truth)
    fit = bf.fit(noisy, likelihood="path", **QUICK)
    assert len(flagged(fit, "very short lags: 6 of its samples.*state-space")) == 3
    assert medians(fit, "tau").median() < 3
    assert not flagged(bf.fit(exact, likelihood="path", **QUICK), "very short lags")
    assert medians(bf.fit(noisy, **NOISY | {"drift": False}), "tau").between(4, 16).all()


@pytest.mark.parametrize("cause", [{"noise": 0.4}, {"drift": 0.12}], ids=str)
def test_a_tau_that_grows_with_the_lag_is_flagged(cause):
    tau = 15 if "noise" in cause else 1
    data = bf.simulate(species=10, enr=3, tau=tau, times=400, seed=1, **cause)
    assert len(flagged(bf.fit(data, **QUICK), "tau grows with the lag.*state-space")) >= 8


def test_a_tau_beyond_the_time_observed_is_flagged(fit):
    trend = np.exp(np.cumsum(np.random.default_rng(1).normal(0.03, 0.01, 150)))
    found = flagged(fitted(SOUND.assign(species_1=trend)), "beyond the time observed.*state-space")
    assert found == {"species_1"}
    slow = bf.simulate(species=3, communities=30, times=10, tau=100, seed=1)
    assert len(flagged(bf.fit(slow, **QUICK), "no recovery was seen within 9")) == 3
    assert not flagged(fit, "beyond the time observed")


@pytest.mark.parametrize("likelihood", ["lfd+ssd", "path"])
def test_a_lone_pseudocount_or_spike_is_flagged_with_its_time(likelihood):
    table = SOUND.copy()
    table.iloc[40, 0], table.iloc[90, 1] = 1e-6, 1e5
    fit = fitted(table, likelihood=likelihood)
    assert flagged(fit, "wild value") == {"species_1", "species_2"}
    assert flagged(fit, "wild value: at time 40") == {"species_1"}


def test_a_steady_decline_is_flagged_in_its_forecast():
    rng = np.random.default_rng(1)
    table = SOUND.iloc[:40].assign(species_1=500 * np.exp(rng.normal(-0.07 * np.arange(40), 0.15)))
    ahead = bf.forecast(fitted(table), 3).summary()
    assert set(ahead["species"][ahead["flags"].str.contains("trend: it falls")]) == {"species_1"}


def test_interpolation_that_rounding_hides_is_flagged():
    drawn = SOUND["species_1"].where(np.arange(150) % 4 == 0).interpolate().round()
    assert flagged(fitted(SOUND.assign(species_1=drawn)), "smoother than the") == {"species_1"}


def test_a_last_zero_is_flagged_in_the_forecast_alone():
    table = SOUND.copy()
    table.iloc[-1, 0] = 0
    fit = fitted(table)
    assert not flagged(fit, "zero")
    assert bf.forecast(fit, 1).summary()["flags"].str.contains("last value zero").tolist() == [
        True,
        False,
        False,
        False,
    ]


def test_an_extinction_among_counts_moves_no_other_group():
    sound = SOUND.iloc[:30].round()
    dead = sound.assign(species_1=sound["species_1"] * (np.arange(30) < 25))
    fits = [fitted(table, likelihood="counts") for table in (sound, dead)]
    for name in ("enr", "tau"):
        assert medians(fits[1], name).iloc[1:].to_numpy() == pytest.approx(
            medians(fits[0], name).iloc[1:], rel=0.35
        )


def test_a_ceiling_is_flagged():
    fit = fitted(SOUND.assign(species_1=SOUND["species_1"].clip(upper=120)))
    assert flagged(fit, "values at a limit.*such as 120") == {"species_1"}


@pytest.mark.parametrize(
    ("options", "advice", "not_advised"),
    [
        ({"target_accept": 0.1}, "raise --target-accept", "--draws|--tune"),
        ({"draws": 30, "target_accept": 0.99}, "drop --draws", "--target-accept|--tune"),
        ({"draws": 30, "tune": 30, "target_accept": 0.99}, "more --tune", "--target-accept"),
    ],
)
def test_advice_on_convergence_fits_the_cause(community, options, advice, not_advised):
    fit = bf.fit(community, pooling="none", **QUICK | options)
    assert len(flagged(fit, f"not converged.*{advice}")) == 8
    assert not flagged(fit, not_advised)


def test_chains_that_disagree_after_a_long_run_are_not_told_to_run_longer(fit, tmp_path):
    stuck = bf.load(fit.save(tmp_path / "fit.nc"))
    stuck.idata["posterior"]["tau"][0, :, 0] *= 30
    unconverged = flagged(fit, "not converged") | {"species_1"}  # one fit gives one advice
    assert flagged(stuck, "not converged.*hardly identify") == unconverged
    assert not flagged(fit, "hardly identify")
    assert not flagged(stuck, "hardly identify.*--draws")


@pytest.mark.study
@pytest.mark.parametrize(
    "case",
    [("slrm", "lfd+ssd", "3 × 80"), ("gompertz", "path", "uneven"), ("slrm", "counts", "1 read")],
    ids=str,
)
@pytest.mark.long
def test_flags_are_rare_where_their_cause_is_absent(case):
    assert false_flags.rates(*case, groups=300, seed=2).max() < 0.05
