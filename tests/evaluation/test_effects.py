"""What a fit with a formula for the level says, and forecasts."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bayesfluct as bf
from bayesfluct.data.abundances import take_samples
from bayesfluct.reporting.effect_words import sentences
from benchmarks import effects as study
from benchmarks import experiments
from tests.support import NOISY, QUICK

DRUG = np.array([0.025, 1, 1, 1, 1, 1, 1, 4])
EVENTS = [("the drug", 30, 45)]
FORMULA = "level ~ the drug + temp"


@pytest.fixture(scope="module")
def trial():
    temp = 15 + 3 * np.random.default_rng(1).standard_normal(80)
    given = {
        "events": EVENTS,
        "covariates": {"temp": temp},
        "effects": {"the drug": DRUG, "temp": 1.1},
    }
    return bf.simulate(
        "gompertz", communities=4, times=80, enr=8, tau=3, mean=1, noise=0.1, seed=1, **given
    )


@pytest.fixture(scope="module")
def treated(trial):
    """Run to convergence, since the sentences pass over flagged groups."""
    return bf.fit(trial, formula=FORMULA, **NOISY | {"draws": None})


def median(forecast, species="species_1"):
    rows = forecast.summary().query("species == @species")
    return rows.groupby("time")["median"].median().to_numpy()


def test_one_species_killed_is_not_shrunk_away(treated):
    table = bf.effects(treated, 0.99)
    assert list(table)[:7] == [
        "group",
        "parameter",
        "term",
        "median",
        "lower",
        "upper",
        "p_increase",
    ]
    drug, temp = (table[table["term"] == term] for term in ("the drug", "temp"))
    assert study.misses(drug[1:], DRUG).sum() + study.misses(temp, 1.1).sum() <= 1
    assert drug["median"].iloc[1] == pytest.approx(0.025, rel=0.25)
    assert drug["median"].iloc[0] == pytest.approx(1, abs=0.2) and drug["group"].iloc[0] == "(all)"
    assert treated.parameters == ("enr", "tau", "mean", "noise", "drift")
    assert np.median(treated.idata["posterior"]["tau"]) == pytest.approx(3, rel=0.2)


def test_effects_in_words(treated):
    drug, temp = sentences(treated, 0.9)
    assert "the drug has no clear effect" in drug and "raises species_8" in drug
    size = float(drug.split("lowers species_1")[1].split("-fold")[0].split()[-1])
    assert size == pytest.approx(40, rel=0.25)
    assert "a rise of 1 in temp raises the equilibrium 1.1" in temp


def test_the_rest_knows_the_effects(treated, trial, tmp_path):
    level = (
        bf.latent(treated, draws=20)
        .query("species == 'species_1'")
        .groupby("time")["level_median"]
        .median()
    )
    assert 15 < level[20:30].mean() / level[42:45].mean() < 60
    shares = bf.variance_shares(treated).query("source == 'covariates'")["median"].to_numpy()
    assert shares[0] > 0.8 > 0.4 > shares[1]
    plain = bf.fit(trial, **NOISY)
    failed = [(bf.check(x, replicates=100)["p_value"] < 0.05).mean() for x in (treated, plain)]
    assert failed[0] < 0.08 and failed[0] < failed[1]
    assert bf.compare({"without": plain, "with": treated}, draws=200).iloc[0][
        ["model", "verdict"]
    ].tolist() == ["with", "best"]
    page = bf.report(treated, tmp_path / "report.html", checks=False).read_text(encoding="utf-8")
    assert 'id="effects"' in page and "lowers species_1" in page
    with pytest.raises(bf.InputError, match="no effects"):
        bf.effects(plain)


def test_a_saved_fit_keeps_its_covariates_and_runs_no_formula(treated, tmp_path):
    loaded = bf.load(treated.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(bf.effects(loaded), bf.effects(treated))
    loaded.idata.attrs["specification"] = loaded.idata.attrs["specification"].replace(
        "the drug + temp", "print(1)"
    )
    with pytest.raises(bf.InputError, match="the only functions are"):
        bf.load(loaded.save(tmp_path / "fit.nc"))


def test_a_forecast_says_which_future_it_lacks(treated):
    with pytest.raises(bf.InputError, match=r"needs the future of 'temp'.*up to time 79"):
        bf.forecast(treated, 5)
    with pytest.raises(bf.InputError, match="known up to time 82"):
        bf.forecast(treated, 5, future={"time": [80, 82], "temp": [15, 15]})
    with pytest.raises(bf.InputError, match="needs the future"):
        bf.risk(treated, 5, start="last")
    with pytest.raises(bf.InputError, match="Did you mean 'temp'"):
        bf.forecast(treated, 5, future={"tmp": 1})


def test_scenarios_move_the_forecast_as_the_equation_says(treated):
    def ahead(*more):
        return median(bf.forecast(treated, 20, future=[{"temp": 15}, *more], draws=300))

    since, plain = np.arange(1, 21), ahead()
    taken = -np.expm1(-since / 3)
    np.testing.assert_allclose(
        np.log(ahead({"the drug": 1}) / plain), np.log(0.025) * taken, rtol=0.12
    )
    course = taken + np.expm1(-np.maximum(since - 6, 0) / 3)
    window = ahead(pd.DataFrame({"name": ["the drug"], "start": [79], "end": [85]}))
    np.testing.assert_allclose(np.log(window / plain), np.log(0.025) * course, atol=0.35)
    np.testing.assert_allclose(ahead({"time": [85, 99], "the drug": [1, 0]}), window)
    falls = [
        bf.risk(treated, 10, start="last", future={"temp": 15, "the drug": on}, draws=10).iloc[0][
            "mean"
        ]
        for on in (0, 1)
    ]
    assert falls[0] < 0.5 and falls[1] > 0.99


def unlike_subjects(seed, count, **options):
    """Each series' level is off its species' by a factor whose log has the sd 0.7."""
    data = bf.simulate(
        "gompertz",
        species=10,
        communities=count,
        times=30,
        enr=2,
        tau=2,
        mean=np.geomspace(1, 100, 10),
        noise=0.1,
        seed=seed,
        **options,
    )
    levels = np.random.default_rng(seed).lognormal(0, 0.7, (count, 10)).repeat(30, axis=0)
    names = np.array([f"subject {seed}.{k}" for k in range(count)], object)
    return replace(data, matrix=sparse.csc_array(data.matrix.toarray() * levels), communities=names)


def test_new_subjects_are_forecast_with_the_variation_between_subjects():
    given = {"events": [("drug", 10, 20)], "effects": {"drug": 0.1}}
    fit = bf.fit(unlike_subjects(1, 8, **given), formula="level ~ drug", drift=False, **NOISY)
    new = unlike_subjects(2, 25, **given)
    found = bf.forecast(fit, 29, data=take_samples(new, new.sample_time == 0), draws=200).summary()
    rows = found.merge(new.to_frame())
    assert len(rows) == 25 * 10 * 29
    held = ~study.misses(rows, rows["value"])
    assert 0.86 < held.mean() < 0.95 and 0.85 < held[rows["time"].between(16, 20)].mean() < 0.97
    # The sd is 0.65 given the subject's level, 0.91 from one sample alone, and 0.80 from both that
    # sample and the other subjects.
    last = rows[rows["time"] == 29]
    assert 0.73 < np.median(np.log(last["upper"] / last["lower"])) / 3.29 < 0.87


def test_a_new_subject_gets_the_tau_of_its_arm():
    given = {"covariates": {"arm": ["a", "b"] * 3}, "effects": {"tau": {"arm[b]": 8}}}
    data = bf.simulate(
        species=3, communities=6, times=200, enr=10, tau=1.5, mean=1, seed=1, **given
    )
    fit = bf.fit(
        data, formula="tau ~ arm + (1|community)", likelihood="lfd", **QUICK | {"draws": 1000}
    )
    table = pd.DataFrame({"community": ["x", "y"], "arm": ["a", "b"], "time": 0, "species_1": 6.0})
    new = bf.read(table, absolute=True)
    found = bf.forecast(fit, 4, step=4, data=new, draws=2000).summary()["median"]
    np.testing.assert_allclose(found, 1 + 5 * np.exp(-4 / np.array([1.5, 12])), rtol=0.2)
    with pytest.raises(bf.InputError, match="no fitted category of 'arm' called 'c'"):
        bf.forecast(fit, 4, data=bf.read(table.assign(arm=["a", "c"]), absolute=True))
    with pytest.raises(bf.InputError, match="Read it as the fitted table was read"):
        bf.forecast(fit, 4, data=bf.read(table))


@pytest.mark.study
def test_days_that_all_species_share_do_not_pass_for_an_effect():
    scores = []
    for seed in range(10):
        data = bf.simulate(
            "gompertz", species=16, times=100, enr=8, tau=2, events=EVENTS, seed=seed
        )
        days = bf.simulate("gompertz", species=1, times=100, enr=8, tau=2, seed=100 + seed)
        data = replace(data, matrix=sparse.csc_array(data.matrix.toarray() * days.matrix.toarray()))
        options = NOISY | {"formula": "level ~ the drug", "noise": False, "drift": False}
        rows = [bf.effects(bf.fit(data, factors=k, **options)).iloc[0] for k in (1, 0)]
        [times] = re.findall(r"about ([\d.]+) times as wide", rows[1]["flags"])
        own = [3.29 * np.log(x["median"]) / np.log(x["upper"] / x["lower"]) for x in rows]
        scores.append([*own, own[1] / float(times)])
    together, alone, as_flagged = np.sqrt(np.mean(np.square(scores), axis=0))
    assert 0.5 < together < 1.5 and 0.5 < as_flagged < 1.5 and alone > max(1.5, 2 * together)


@pytest.mark.study
def test_intervals_hold_the_effects():
    assert 0.84 < study.level_coverage(range(1, 4), depth=600).mean() < 0.96
    found = study.false_effects(range(1, 7), "none")
    assert found["groups"] < 0.16 and found["regression"] > 0.4


def test_lake_washington_agrees_with_marss(material):
    rows = experiments.lake_coefficients()
    assert not study.misses(rows, rows["published"]).any()
    assert study.misses(rows, np.roll(rows["published"], 3)).any()


@pytest.mark.study
def test_a_season_improves_the_rodents_backtest(material):
    crps = experiments.portal_scores(**QUICK).loc["(all)"].xs("crps", level=1)
    assert crps["season"] < 0.97 * crps["plain"]


def test_the_commands(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events.tsv").write_text("name\tstart\tend\nA $drug$\t20\t35\n")
    made = "--process gompertz --species 2 --times 60 --tau 2 --enr 9 --events events.tsv --seed 1"
    assert run("simulate", *made.split(), "--effect", "A $drug$=0.05,1", "--out", ".")[0] == 0
    table = pd.read_csv("simulated.csv").pivot(index="time", columns="species", values="value")
    table.assign(pH=np.sin(table.index)).to_csv("wide.csv")
    table.assign(pH=0.0)[:2].to_csv("new.csv")
    given = [
        "wide.csv",
        "--absolute",
        "--events",
        "events.tsv",
        "--likelihood",
        "state-space",
        "--draws",
        "100",
        "--seed",
        "1",
    ]
    given += ["--formula", "level ~ 'A $drug$' + pH"]
    assert "'A $drug$' (1 window)" in run("inspect", *given[:4], "--covariate", "pH")[1]
    status, out, _ = run(
        "fit", *given, "--process", "gompertz", "--no-report", "--verbose", "--out", "."
    )
    assert status == 0 and "it lowers species_1" in out and (tmp_path / "effects.png").exists()
    assert set(pd.read_csv("effects.csv")["group"]) == {"(all)", "species_1", "species_2"}
    assert pd.read_csv("recovery.csv")["verdict"][0] == "falls"
    ahead = ["forecast", ".", "--horizon", "34", "--data", "new.csv", "--future", "pH=0"]
    assert "'A $drug$' has no value" in run(*ahead)[2]
    assert run(*ahead, "--future", "events.tsv")[0] == 0
    rows = pd.read_csv("forecast.csv").query("species == 'species_1'").set_index("time")["median"]
    assert rows[35] < rows[19] / 8
    assert run("compare", *given, "--models", "gompertz", "--out", ".")[0] == 0
    ranks = pd.read_csv("compare.csv").head(3).set_index("model")["verdict"]
    assert ranks.index[-1] == "without A $drug$" and "without pH" in ranks


def test_a_scenario_does_not_treat_a_new_subjects_past(treated, trial, caplog):
    table = (
        trial.to_frame()
        .query("community == 'community_1' and time < 10")
        .assign(community="new", temp=15.0)
    )
    window = pd.DataFrame({"name": ["the drug"], "start": [9], "end": [99]})
    constant, dated = (
        median(
            bf.forecast(
                treated,
                20,
                data=bf.read(table, absolute=True),
                future=[{"temp": 15}, own],
                draws=50,
            )
        )
        for own in ({"the drug": 1}, window)
    )
    np.testing.assert_allclose(constant, dated)
    assert "up to its last sample that is taken as 0" in caplog.text


def test_odd_scenarios_are_questioned(treated, caplog):
    early = pd.DataFrame({"name": ["the drug"], "start": [5], "end": [12]})
    bf.forecast(treated, 2, future=[{"temp": 288}, early], draws=2)
    assert "'temp' at 288 is far beyond" in caplog.text and "over by the last sample" in caplog.text
    with pytest.raises(bf.InputError, match="given twice"):
        bf.forecast(treated, 2, future=["temp=1", "temp=2"])


def test_a_season_is_told_as_abundance_shows_it():
    data = bf.simulate(
        "gompertz", species=1, times=200, enr=500, tau=8, effects={"season(20)[sin]": 3}, seed=1
    )
    fit = bf.fit(data, formula="level ~ season(20)", noise=False, drift=False, **NOISY)
    cycle = np.log(data.matrix.toarray()).reshape(10, 20).mean(axis=0)
    swing, peak = re.search(
        r"swings ([\d.]+)-fold.*around ([\d.]+)", sentences(fit, 0.9)[0]
    ).groups()
    assert float(swing) == pytest.approx(np.exp(np.ptp(cycle)), rel=0.06) and float(swing) < 3
    assert float(peak) == pytest.approx(cycle.argmax(), abs=1)
    typical, only = bf.effects(fit)["median"][:2]
    assert typical == only


def test_simulated_events_go_to_their_arm():
    events = pd.DataFrame({"name": ["drug"], "start": [0], "end": [99], "arm": ["b"]})
    given = {"covariates": {"arm": ["a", "b"]}, "events": events, "effects": {"drug": 0.1}}
    data = bf.simulate(
        "gompertz", species=1, communities=2, times=20, enr=1e6, tau=1, mean=1, seed=1, **given
    )
    np.testing.assert_allclose(data.matrix.toarray()[[19, 39], 0], [1, 0.1], rtol=0.01)


def test_an_effect_beyond_the_data_is_flagged_and_so_is_the_typical_one(treated):
    given = {"events": [("drug", 20, 23), ("drug", 60, 63)], "effects": {"drug": 1e-4}}
    data = bf.simulate("gompertz", species=3, times=100, enr=50, tau=20, seed=1, **given)
    fit = bf.fit(data, formula="level ~ drug", noise=False, drift=False, **NOISY)
    assert bf.effects(fit)["flags"].str.contains("beyond the data").all()
    assert not bf.effects(treated)["flags"].str.contains("beyond the data").any()
