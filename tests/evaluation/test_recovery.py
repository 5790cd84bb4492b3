"""Who came back after a treatment, and who did not."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.data.episodes import episodes, return_times
from bayesfluct.likelihoods.flags import flag_names
from bayesfluct.model.arrangement import arrange
from bayesfluct.model.specification import settle
from bayesfluct.reporting.effect_words import sentences
from tests.support import NOISY


@pytest.fixture(scope="module")
def fit():
    """Two mice get a drug from day 20 to day 30, and a placebo from 45 to 50."""
    rng, day = np.random.default_rng(1), np.arange(60)
    depth = np.clip(day - 20, 0, 10) / 10 * np.exp(-np.maximum(day - 30, 0) / 3)
    shapes = {
        "returns": np.exp(-5 * depth),
        "wiped out": np.exp(-12 * np.clip(day - 20, 0, 10) / 4),
        "long gone": np.exp(-12 * np.clip(day - 8, 0, 8) / 4),
        "blooms": np.exp(3 * depth),
        "spared": np.ones(60),
    }
    mice = [
        pd.DataFrame(
            {k: rng.poisson(1000 * x * rng.lognormal(0, 0.05, 60)) for k, x in shapes.items()}
        ).assign(day=day, mouse=mouse)
        for mouse in "ab"
    ]
    events = [("drug", 20, 30), ("placebo", 45, 50)]
    data = bf.read(pd.concat(mice), community="mouse", absolute=True, events=events)
    return bf.fit(data, formula="level ~ drug + placebo", **NOISY)


def test_returns_are_those_in_the_table(fit):
    drug = bf.recovery(fit).query("term == 'drug'").set_index("group")
    # 5 exp(−t/3) falls below log 2 at 5.9 days, and 3 exp(−t/3) at 4.4.
    assert drug.loc["returns", "back_after"] == pytest.approx(6, abs=1)
    assert drug.loc["blooms", "back_after"] == pytest.approx(5, abs=1)
    assert drug["verdict"][["returns", "blooms"]].tolist() == ["falls", "rises"]
    counts = drug[["followed", "returned"]].T.to_dict("list")
    assert (counts["returns"], counts["wiped out"]) == ([2, 2], [2, 0])
    assert np.isnan(drug.loc["wiped out", "back_after"])
    effects = bf.effects(fit).query("term == 'drug'").set_index("group").loc[drug.index]
    np.testing.assert_allclose(drug["fold_upper"], effects["upper"])
    taus = fit.summary().query("parameter == 'tau'")
    np.testing.assert_allclose(drug[["tau", "tau_lower"]], taus[["median", "lower"]])


def test_no_recovery_is_claimed_for_what_was_not_seen_again(fit):
    flags = bf.recovery(fit).set_index(["term", "group"])["flags"].map(flag_names)
    assert flags[flags.str.contains("not seen again")].index.tolist() == [("drug", "wiped out")]
    absent = set(flags[flags.str.contains("absent beforehand")].index)
    assert ("drug", "long gone") in absent
    assert not absent & {("drug", "wiped out"), ("drug", "returns"), ("placebo", "spared")}
    assert (
        "not seen again"
        in fit.summary().set_index(["group", "parameter"]).loc[("wiped out", "tau"), "flags"]
    )
    effect = bf.effects(fit).set_index(["term", "group"]).loc[("drug", "wiped out"), "flags"]
    (gone,) = (flag for flag in effect.split(" | ") if flag.startswith("not seen again"))
    assert gone.endswith("[use with care]")
    text = sentences(fit, 0.9)[0]
    assert "Of the 2 seen to fall below half, 1 came back" in text
    assert "1 in none (1 of those was not seen again)" in text


@pytest.mark.parametrize(
    ("values", "windows", "expected"),
    [
        ([8, 8, 8, 1, 1, 3, 5, 6, 7, 7], [(2, 3.5)], [2.5]),
        ([8, 8, 8, 1, 5, 5, 5, 6, 7, 7], [(2, 4)], [0]),
        ([8, 8, 8, 5, 5, 5, 5, 6, 7, 7], [(2, 4)], [np.nan]),  # it never halved
        ([8, 8, 8, 1, 1, 1, 1, 1, 8, 8], [(2, 3), (6, 7)], [np.inf, np.nan]),
        ([1, 1, 8, 8, 8, 1, 1, 8, 8, 8], [(-5, 1), (4, 6)], [np.nan]),  # on from the start
        ([8, 8, 8, 8, 8, 1, 1, 1, 1, 1], [(4, 99)], [np.nan]),
    ],
)
def test_only_a_first_course_that_moved_the_series_is_followed(values, windows, expected):
    table = pd.DataFrame({"time": range(10), "x": np.add(values, np.arange(10) / 1000)})
    data = bf.read(table, absolute=True, events=[("drug", *ends) for ends in windows])
    specification, _ = settle(None, {"formula": "level ~ drug", "likelihood": "state-space"})
    design = arrange(data, specification).design
    np.testing.assert_equal(return_times(design, episodes(design, -1), np.array([True])), expected)


def test_each_arm_is_followed_under_its_own_effect():
    rng, day = np.random.default_rng(1), np.arange(50)
    arms = [
        pd.DataFrame({"day": day, "arm": arm, "mouse": arm, "x": rng.lognormal(0, 0.05, 50)})
        for arm in "ab"
    ]
    for table, back in zip(arms, (30, 23), strict=True):
        table.loc[16 : back - 1, "x"] /= 30
    given = {"community": "mouse", "covariate": "arm", "events": [("drug", 15, 20)]}
    data = bf.read(pd.concat(arms), absolute=True, **given)
    for formula, expected in {
        "level ~ drug*arm": {"drug": 10},
        "level ~ drug:arm": {"drug:arm[a]": 10, "drug:arm[b]": 3},
    }.items():
        found = bf.recovery(bf.fit(data, formula=formula, **NOISY)).set_index("term")
        assert found["back_after"].to_dict() == pytest.approx(expected, abs=1)


def test_it_needs_a_treatment():
    data = bf.simulate("gompertz", species=1, times=30, seed=1)
    with pytest.raises(bf.InputError, match="no treatment"):
        bf.recovery(bf.fit(data, formula="level ~ time", **NOISY))


def test_each_treatment_gets_its_own_flag():
    counts = np.random.default_rng(1).poisson(200, (60, 2))
    counts[[*range(5, 16), *range(35, 46)], 0] = 0
    table = pd.DataFrame(counts, columns=["absent", "steady"]).rename_axis("day")
    data = bf.read(table, absolute=True, events=[("one", 10, 15), ("two", 40, 45)])
    rows = bf.effects(bf.fit(data, formula="level ~ now(one) + now(two)", **NOISY))
    flagged = rows[rows["flags"].str.contains("absent beforehand")]
    assert [*flagged["group"]] == ["absent", "absent"]
