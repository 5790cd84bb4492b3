"""Pulses, courses, arms, bounds and momentum, as a user meets them."""

import re

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.analysis.choices import choose
from bayesfluct.cohorts.splitting import one_by_one
from bayesfluct.data.abundances import take_samples
from bayesfluct.likelihoods.components.doubts import few_knots
from bayesfluct.likelihoods.draws import Draws
from bayesfluct.likelihoods.state_space.rows import WILD_SHARE
from bayesfluct.model.arrangement import arrange
from bayesfluct.model.specification import settle
from bayesfluct.reporting.effect_words import sentences
from benchmarks import studies
from benchmarks.measure import Targets
from tests.support import NOISY

DAY = np.arange(40)
SHORT = NOISY | {"draws": 120, "tune": 80}
GOOD_DAYS = np.sin(DAY / 4) / 2


def pulse(depth, lasting, recovery=3):
    """From day 10 to day 16, with an onset of one day."""
    reached = depth * -np.expm1(-np.clip(DAY - 10, 0, 6))
    return reached + (lasting - reached) * -np.expm1(-np.maximum(DAY - 16, 0) / recovery)


def trial(subjects="ABCDEF"):
    """A, C and E are treated. One species stays low in E alone."""
    rng, frames = np.random.default_rng(1), []
    for name in subjects:
        on = name in "ACE"
        shapes = {"returns": pulse(-3, 0), "lasts": pulse(-3, -2), "killed": pulse(-25, 0, 1.5)}
        shapes |= {"varies": pulse(-3, -3 * (name == "E")), "spared": 0 * DAY}
        counts = {
            k: rng.poisson(400 * np.exp(on * x + GOOD_DAYS + rng.normal(0, 0.1, 40)))
            for k, x in shapes.items()
        }
        about = {"day": DAY, "mouse": name, "arm": "drug" if on else "sham"}
        frames.append(pd.DataFrame(about | counts))
    return pd.concat(frames, ignore_index=True)


def read(frame):
    events = [("abx", 10, 16, name) for name in "ACE" if name in set(frame["mouse"])]
    return bf.read(frame, community="mouse", covariate="arm", absolute=True, events=events)


def arranged(data, **options):
    return arrange(data, settle(None, NOISY_MODEL | options)[0])


NOISY_MODEL = {"likelihood": "state-space", "process": "gompertz"}


@pytest.fixture(scope="module")
def fit():
    formula = "level ~ pulse(abx) + (abx|community) + course(knots=12)"
    return bf.fit(read(trial()), formula=formula, **SHORT)


def test_a_pulse_has_a_depth_a_half_time_and_a_lasting_part(fit):
    rows = bf.recovery(fit).set_index("group")
    returns, lasts = rows.loc["returns"], rows.loc["lasts"]
    assert np.log(returns["deepest"]) == pytest.approx(-3, abs=0.3)
    assert returns["half_time"] == pytest.approx(3 * np.log(2), rel=0.25)
    assert returns["onset"] == pytest.approx(1, rel=0.25) and returns["p_back"] > 0.9
    assert np.log(lasts["lasting"]) == pytest.approx(-2, abs=0.3)
    assert lasts["p_back"] < 0.1 and lasts["half_time"] == np.inf
    assert rows.loc["spared", "verdict"] == "unclear"


def test_subjects_are_counted_and_named_and_controls_have_no_effect(fit):
    rows = bf.recovery(fit, by="series").set_index(["group", "community"])
    assert (rows.loc["varies", "p_back"].dropna() > 0.5).to_dict() == {"A": 1, "C": 1, "E": 0}
    controls = rows[rows["verdict"] == "not exposed"]
    assert set(controls.index.get_level_values(1)) == set("BDF") and len(controls) == 15
    assert controls[["fold", "deepest"]].isna().all(axis=None)
    text = sentences(fit, 0.9)[0]
    assert "Of the 4 seen to fall below half, 2 came back in every subject" in text
    assert "1 in only some, and 1 in none" in text
    assert "8 of 12 came back" in text and "Back in none: lasts (not back in A, C, E)." in text
    assert "Back in only some: varies (not back in E)." in text


def test_a_fall_below_detection_is_a_bound(fit, tmp_path):
    rows = bf.effects(fit).set_index("group")
    assert rows.index[rows["bound"]].tolist() == ["killed"]
    killed = rows.loc["killed"]
    assert 1e-4 < killed["median"] < 1e-2 and killed["lower"] == 0 and "at least" in killed["flags"]
    assert bf.recovery(fit).query("deepest_bound")["group"].tolist() == ["killed"]
    page = bf.report(fit, tmp_path / "page.html", checks=False).read_text(encoding="utf-8")
    assert re.search(r"<td[^>]*>at least [\d,]+-fold lower", page) and "Halfway back" in page


def test_the_course_is_found_and_forecasts_a_new_subject(fit, tmp_path):
    loaded = bf.load(fit.save(tmp_path / "fit.nc"))
    course = bf.course(loaded).query("group == 'spared' and part == 'course'")
    np.testing.assert_allclose(np.log(course["median"]), GOOD_DAYS - GOOD_DAYS.mean(), atol=0.2)
    shares = bf.variance_shares(loaded).set_index(["group", "source"])["median"]
    assert course["clear"].all() and shares["spared", "course"] > 0.8 > shares["lasts", "course"]
    new = take_samples(fit.data, (fit.data.sample_time == 0) & (fit.data.sample_community == 0))
    for start in ({"data": new}, {"new_subject": {"time": 0, "arm": "drug"}}):
        rows = bf.forecast(loaded, 39, draws=200, **start).summary().query("species == 'returns'")
        true = 400 * np.exp(GOOD_DAYS + pulse(-3, 0))[1:]
        assert np.abs(np.log(rows["median"] / true)).max() < 0.4
    with pytest.raises(bf.InputError, match="'abx' has no value"):
        bf.forecast(loaded, 39, new_subject=0)
    assert bf.risk(loaded, 5, start="last", draws=20)["mean"].between(0, 1).all()


def test_arms_are_held_against_the_controls(fit):
    rows = bf.versus(fit, by="arm", control="sham").set_index(["group", "time"])
    np.testing.assert_allclose(np.log(rows.loc["returns", "median"]), pulse(-3, 0), atol=0.35)
    # 3 exp(−t/3) falls below log 1.5 after six days.
    assert rows.loc["returns", "reached"].iloc[0] == pytest.approx(22.5, abs=1.6)
    assert rows.loc["lasts", "reached"].isna().all() and rows.loc["spared", "reached"].iloc[0] == 0
    assert rows.loc[("varies", 39), "upper"] > 1 > rows.loc[("lasts", 39), "upper"]
    with pytest.raises(bf.InputError, match="Did you mean 'sham'"):
        bf.versus(fit, by="arm", control="shem")


def test_one_command_compares_the_arms(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial()[["day", "mouse", "arm", "lasts"]].query("day % 3 == 0").to_csv("t.csv", index=False)
    given = "analyse t.csv --community mouse --absolute --draws 60 --tune 40 --seed 1 --no-report"
    status, out, err = run(*given.split(), "--control", "sham", "--out", ".")
    assert status == 0 and "course(by=arm)" in err and "has not come within 1.5-fold" in out
    assert pd.read_csv("course.csv").query("part == 'difference'")["clear"].all()
    last = pd.read_csv("versus.csv").iloc[-1]
    assert last["lower"] < np.exp(-2) < last["upper"] < 1 and (tmp_path / "versus.png").exists()
    assert "--control COLUMN=x" in run(*given.split(), "--control", "x")[2]


def test_what_was_not_exposed_has_no_effect_verdict_or_count():
    data = read(trial()[["day", "mouse", "arm", "returns"]])
    fit = bf.fit(data, formula="level ~ abx", by="series", **SHORT)
    assert bf.effects(fit)["median"].isna().tolist() == [False, *[False, True] * 3]
    assert bf.recovery(fit)["verdict"].tolist() == ["falls", "not exposed"] * 3
    assert "Of 3 exposed groups, the fall is clear in 3" in sentences(fit, 0.9)[0]
    models = one_by_one(settle(None, NOISY_MODEL | {"formula": "level ~ abx"})[0], data)
    assert [bool(own.formulas) for own in models] == [True, False] * 3


def trends(year):
    rng, t = np.random.default_rng(1), np.arange(8)
    sites = [
        pd.DataFrame({"site": k, "habitat": habitat, "time": t, "year": year(t)}).assign(
            n=rng.poisson(100 * np.exp(slope * t))
        )
        for k, (habitat, slope) in enumerate([("dunes", -0.1), *[("heath", 0.08)] * 3] * 2)
    ]
    return bf.read(pd.concat(sites), time="time", community="site", covariate="year", absolute=True)


def test_no_origin_unit_or_spelling_changes_a_trend():
    def slopes(year, formula, contrast=None):
        fit = bf.fit(trends(year), formula=f"level ~ {formula}", **NOISY)
        return np.log(bf.effects(fit, contrast=contrast).query("group == '(all)'")["median"])

    plain = slopes(lambda t: t, "now(year):habitat")
    np.testing.assert_allclose(plain, [-0.1, 0.08], atol=0.025)
    np.testing.assert_allclose(
        12 * slopes(lambda t: 12 * (t + 1984), "habitat:now(year)"), plain, atol=0.004
    )
    sums = ["now(year)", "now(year) + now(year):habitat[heath]"]
    np.testing.assert_allclose(
        slopes(lambda t: t + 1984, "now(year)*habitat", sums), plain, atol=0.004
    )


def test_an_interaction_with_a_number_brings_its_margin():
    def columns(shift):
        frame = trial("AC").assign(temp=lambda x: np.cos(x["day"]) + shift)
        given = {"community": "mouse", "covariate": "temp", "events": [("abx", 10, 16)]}
        found = arranged(bf.read(frame, absolute=True, **given), formula="level ~ abx:temp")
        assert "Added 'abx'" in found.notices[0]
        return found.design.forcing.pieces[:, 1:]

    np.testing.assert_allclose(columns(0), columns(273), atol=1e-5)


def test_a_crash_during_a_treatment_is_no_outlier():
    frame = trial("A")[["day", "mouse", "arm", "spared"]]
    frame.loc[[5, 14], "spared"] = 2

    def discounted(**options):
        fit = bf.fit(read(frame), formula="level ~ abx", noise=0.1, **SHORT | options)
        return bf.latent(fit, draws=2).query("discounted")["time"].tolist()

    assert discounted() in ([5], []) and discounted(outliers=False) == []
    found = arranged(read(frame), formula="level ~ abx")
    shares = found.specification.observation.rows(found.design)[1:, WILD_SHARE]
    assert DAY[1:][shares == 0].tolist() == [*range(11, 18)]


def test_a_subject_that_never_had_a_species_does_not_bear_on_it():
    frame, theta = trial("AC")[["day", "mouse", "arm", "returns"]], np.array([[0, 1, -1, -2, -1.0]])

    def loglik(frame):
        found = arranged(read(frame), formula="level ~ abx")
        return found.specification.observation.terms(found.design)[0].values(theta, 0)[0]

    other = frame.query("mouse == 'A'").assign(mouse="E")
    assert loglik(pd.concat([frame, other.assign(returns=0)])) == pytest.approx(loglik(frame))
    assert loglik(pd.concat([frame, other.assign(returns=1)])) < loglik(frame) - 1


def gliding(memory):
    rng = np.random.default_rng(1)
    slopes = rng.normal(0, 0.1, (40, 12))
    for t in range(1, 40):
        slopes[t] = memory * slopes[t - 1] + np.sqrt(1 - memory**2) * slopes[t]
    values = np.exp(slopes.cumsum(axis=0) + rng.normal(0, 0.02, slopes.shape))
    return bf.read(pd.DataFrame(values).add_prefix("sp").rename_axis("time"), absolute=True)


def test_momentum_carries_forecasts_risks_and_the_swing():
    data = gliding(0.85)
    assert [choose(x, {}, {})[0].settings.get("momentum") for x in (data, gliding(0))] == [
        True,
        None,
    ]
    fit, logs = bf.fit(data, momentum=True, **SHORT), np.log(data.matrix.toarray())
    ahead = np.log(bf.forecast(fit, 3, step=3).summary()["median"].to_numpy()) - logs[-1]
    assert np.corrcoef(ahead, logs[-1] - logs[-3])[0, 1] > 0.9 and ahead.std() > 0.1
    falls = bf.risk(fit, 3, fold=1.2, start="last", draws=40).query("quantity == 'fall'")["mean"]
    assert np.corrcoef(falls, ahead)[0, 1] < -0.8
    typical = bf.stability(fit, 4).query("group == '(all)'").set_index("measure")["median"]
    assert np.log(typical["swing"]) == pytest.approx((logs[4:] - logs[:-4]).std(), rel=0.2)
    assert typical["rebound"] < -0.5
    steady = bf.risk(fit, 4, fold=typical["swing"], draws=20).query("quantity == 'fall'")["mean"]
    assert steady.mean() == pytest.approx(0.16, abs=0.04)


def test_many_subjects_with_few_knots_are_flagged():
    values = {"enr": 10, "tau": 2, "noise": 0.15, "course": 0.6, "course_time": 15}

    def flagged(subjects, knots):
        data = studies.simulated(1, subjects, 1, lasts=True).data
        found = arranged(data, formula=f"level ~ pulse(drug) + course(knots={knots})")
        draws = Draws(found.design, {name: np.array([[x]]) for name, x in values.items()})
        return len([*few_knots(draws, found.specification.coding)])

    assert [flagged(20, 13), flagged(20, 36), flagged(4, 13)] == [1, 0, 0]


def test_analyse_chooses_pulses_subjects_and_a_course():
    [formula] = choose(read(trial()), {}, {})[0].settings["formula"]
    assert formula == "level ~ pulse(abx) + (abx|community) + course()"
    assert choose(read(trial()), {}, {"process": "slrm"})[0].settings["formula"] == ["level ~ abx"]


def test_a_categoricals_order_sets_the_reference():
    frame = trial("AB").assign(arm=lambda x: pd.Categorical(x["arm"], ["other", "sham", "drug"]))
    data = bf.read(frame, community="mouse", absolute=True, events=[("abx", 10, 16)])
    coding = arranged(data, formula="level ~ abx*arm").specification.coding
    assert [own.term for own in coding.regressors] == ["abx", "abx:arm[drug]"]


def test_metadata_without_a_sample_gives_its_covariate():
    about = pd.DataFrame({"sample": [f"s{k}" for k in DAY], "day": DAY, "dose": (DAY == 20) * 1.0})
    counts = about[["sample"]].assign(x=np.cos(DAY) + 2).drop(20)
    forcing = arranged(
        bf.read(counts, metadata=about, absolute=True), formula="level ~ dose"
    ).design.forcing
    assert forcing.end[forcing.column(-1) > 0].tolist() == [20]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"formula": "level ~ pulse(time)"}, "more than two values"),
        ({"formula": "level ~ course():abx"}, r"Write course\(by=arm\)"),
        ({"formula": "level ~ course(knots=1)"}, "from 2 to 60 knots"),
        ({"formula": "level ~ course(by=abx)"}, "must give each community one arm"),
        ({"formula": "level ~ course()", "by": "series"}, "--by species"),
        ({"formula": "level ~ (abx|species)"}, r"\(drug\|community\)"),
        ({"formula": "tau ~ now(arm)"}, "belong in the formula for level"),
        ({"formula": "level ~ pulse(abx)", "process": "slrm"}, "--process gompertz"),
        ({"momentum": True, "factors": 1}, "one by one"),
        ({"momentum": True, "sampler": "pymc"}, "gradient"),
    ],
)
def test_refusals(options, reason):
    with pytest.raises(bf.InputError, match=reason):
        arranged(read(trial()), **options)


@pytest.mark.study
def test_intervals_hold_the_pulse_and_the_course():
    shares = studies.held(1, 4, 16, draws=100, tune=100)
    assert 0.8 < np.mean([*shares.values()]) < 0.99 and min(shares.values()) > 0.6


@pytest.mark.study
def test_the_skylarks_index_and_habitats_agree_with_trim(material):
    studies.skylarks(targets := Targets())
    assert not [name for name in targets.missed if "total's trend" not in name]


def test_a_lasting_fall_is_flagged_where_every_subject_was_seen_to_be_back():
    table = trial("ACE")[["day", "mouse", "arm", "lasts"]]
    table["briefly back"] = table["lasts"].mask(table["day"].between(19, 22), 300)
    rows = bf.recovery(bf.fit(read(table), formula="level ~ pulse(abx)", **SHORT))
    assert (rows["p_back"] < 0.1).all()
    assert [*rows["group"][rows["flags"].str.contains("seen to be back")]] == ["briefly back"]
