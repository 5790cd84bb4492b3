"""`design` as a user meets it, and its predictions against simulated and real studies."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.model.specification import settle
from bayesfluct.planning import choosing
from bayesfluct.planning.candidates import Candidate
from bayesfluct.planning.population import PROFILES, population_of
from bayesfluct.planning.question import Question
from bayesfluct.planning.rehearsal import simulated_values
from bayesfluct.planning.schedules import regular
from benchmarks import design as study

STATED = {"enr": 2, "tau": 3, "noise": 0.3, "drift": 0.05}
WEEKLY = {"every": 7, "span": 84}
MODEL = {"likelihood": "state-space", "process": "gompertz", "seed": 1, "draws": 200}


def screened(*pilot, **options):
    return bf.design(*pilot, **({} if pilot else STATED) | {"confirm": 0} | options)


def test_every_combination_is_a_row_with_its_cost_and_errors():
    prices = {"cost_sample": 20, "cost_subject": 300, "cost_reads": 50}
    grid = {"subjects": [4, 8], "depth": [1e3, 1e5], "replicates": [1, 2]}
    table = screened("human-gut", effect=2, **WEEKLY, **grid, **prices)
    assert [*table][:8] == [
        "every",
        "span",
        "subjects",
        "depth",
        "replicates",
        "cost",
        "width",
        "power",
    ]
    assert len(table.drop_duplicates([*grid])) == len(table) == 8
    row = table.set_index([*grid]).loc[8, 1e5, 2]
    assert row["cost"] == 8 * 300 + 8 * 13 * 2 * (20 + 5)
    for name in grid:
        by = table.groupby(name)[["width", "power"]].mean().diff().iloc[1]
        assert by["width"] < 0 < by["power"], name
    for name in ("width", "resolved", "power", "wrong_sign"):
        assert table[f"{name}_error"].between(0, 0.05).all()
    assert (table["power_error"] > 0).all()
    assert (screened(effect=2, **WEEKLY)["power_error"] == 0).all()


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.parametrize("aim", ["tau", "enr", "swing", "trend", "effect", "arms"])
def test_each_profile_serves_each_aim(name, aim):
    table = screened(name, aim=aim, span=30, every=1, subjects=[2, 20])
    assert 0 < table["width"][1] < table["width"][0] < 10
    assert table["resolved"][0] <= table["resolved"][1]


def test_a_change_of_time_unit_changes_nothing():
    days = screened(effect=2, time_unit="days", every="weekly", span="12 weeks", start="6w")
    weeks = screened(effect=2, every=1, span=12, tau=3 / 7, drift=0.05 * 7**0.5)
    assert days[["every", "span"]].iloc[0].tolist() == [7, 84]
    figures = ["width", "power", "wrong_sign"]
    np.testing.assert_allclose(days[figures], weeks[figures], rtol=1e-6)


def test_bursts_show_a_tau_that_even_samples_miss():
    even, bursts = (screened(tau=1.5, every=7 * k, span=1400, burst=k) for k in (1, 4))
    assert abs(bursts["samples"][0] - even["samples"][0]) < 5
    assert bursts["width"][0] < 0.8 * even["width"][0]


def test_times_come_as_lists_or_from_a_file(tmp_path, caplog):
    times = {"every 2 weeks": [0, 14, 28, 42, 56], "after the dose": [0, 28, 29, 30, 32, 36]}
    frame = pd.DataFrame({name: pd.Series(own) for name, own in times.items()})
    frame.to_csv(tmp_path / "times.csv", index=False)
    dates = frame.apply(lambda x: pd.Timestamp("2027-03-01") + pd.to_timedelta(x, "D"))
    dates.to_csv(tmp_path / "dates.csv", index=False)
    options = {"effect": 2, "start": 28, "time_unit": "days"}
    expected = screened(times=times, **options)
    assert expected["scheme"].tolist() == [*times]
    assert expected["span"].tolist() == [56, 36]
    for given in (tmp_path / "times.csv", str(tmp_path / "dates.csv"), frame):
        pd.testing.assert_frame_equal(screened(times=given, **options), expected)
    weeks = screened(times=pd.DataFrame({"week": [0, 2, 4, 6, 8]}), **options)
    assert weeks["power"][0] == expected["power"][0]
    assert "is taken as weeks, and turned into days" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "0\n0.5\n7\n21\n",
        "The plan so far\n\nafter the dose\n0\n0,5\n7\n21\n\nSource: the protocol\n",
        "scheme 1\n0\n0.5\n7\n21\n",
        "date\n2027-03-01 00:00\n2027-03-01 12:00\n2027-03-08 00:00\n2027-03-22 00:00\n",
        "hours\n0\n12\n168\n504\n",
    ],
)
def test_a_lone_column_of_times(text, tmp_path):
    (tmp_path / "times.csv").write_text(text)
    found = screened(times=tmp_path / "times.csv", time_unit="days").iloc[0]
    assert found[["samples", "span"]].tolist() == [4, 21]
    assert found["width"] == pytest.approx(screened(times=[0, 0.5, 7, 21])["width"][0])


def test_a_budget_is_searched_and_the_cheapest_that_will_do_is_named(caplog):
    options = {"effect": 2, "cost_sample": 30, "cost_subject": 200}
    table = screened(budget=9000, **options)
    assert table["cost"].max() <= 9000
    assert min(table[name].nunique() for name in ("every", "span", "subjects")) > 3
    [chosen] = table.query("recommended").itertuples()
    assert chosen.power >= 0.8 > table.query(f"cost < {chosen.cost}")["power"].max()
    assert not screened(budget=900, **options)["recommended"].any()
    assert "No candidate within the budget gives 80% power for a 2-fold rise" in caplog.text
    fixed = WEEKLY | {"effect": 1.5}
    found, each = screened(budget=5000, **fixed), screened(subjects=range(1, 40), **fixed)
    assert found.query("recommended")["subjects"].item() == each["recommended"].idxmax() + 1
    assert len(found) < 30
    assert screened(budget=300, effect=2, start=42)["span"].min() > 42
    precise = screened(precision=1.0, every=2, span=[100, 400, 1600, 6400])
    assert precise["recommended"].idxmax() == (precise["width"] <= 1).idxmax() > 0


def test_simulations_that_fall_short_overrule_the_screen(monkeypatch, caplog):
    def results(_, work):
        power = {20: 0.5, 30: 0.9, 40: 0.95}[work[0].subjects] + work[1] / 100
        return {"width": 1.0, "resolved": 0.0, "power": power}

    monkeypatch.setattr(choosing.Rehearsal, "__call__", results)
    options = WEEKLY | {"effect": 3, "subjects": [20, 30, 40], "simulations": 4}
    assert screened(**options)["recommended"].tolist() == [True, False, False]
    assert screened(confirm=3, **options)["recommended"].tolist() == [False, True, False]
    assert not screened(confirm=1, **options)["recommended"].any()
    assert "No design is confirmed" in caplog.text


def test_with_no_effect_the_power_is_the_error_rate():
    for interval in (0.9, 0.95):
        row = screened(effect=1, subjects=10, interval=interval, **WEEKLY).iloc[0]
        assert row[["power", "typical_power"]].tolist() == pytest.approx(
            [1 - interval] * 2, abs=0.01
        )
        assert np.isnan(row["wrong_sign"])


def test_shared_shocks_count_in_the_typical_effect():
    """Against generalised least squares on simulated studies, with the true covariance."""
    question, own = Question("effect", 1.3, None, np.inf, 7, 0.9, None, None), regular(7, 84, 1, 1)
    times, rng = own.times, np.random.default_rng(1)
    covariance = np.log(1.5) * np.exp(-np.abs(times[:, None] - times) / 3) + 0.09 * np.eye(13)
    covariance += 900 + 0.05**2 * np.minimum.outer(times, times)
    response = question.response(times, np.array(3.0))
    weights = np.linalg.solve(covariance, response)
    rows = []
    for shared in (0, 0.4):
        population = population_of(None, STATED, 85, shared, None)
        values = simulated_values(population, Candidate(own, 2000, 1, 1), question, 0, rng)
        typical = np.log(values[:, :, 0]).mean(axis=2) @ weights / (weights @ response)
        rows.append(row := screened(effect=1.3, species=85, shared=shared, **WEEKLY).iloc[0])
        assert row["typical_width"] == pytest.approx(2 * 1.645 * typical.std(), rel=0.05)
        clear = np.abs(typical) > row["typical_width"] / 2
        assert row["typical_power"] == pytest.approx(clear.mean(), abs=0.03)
    assert rows[0]["typical_power"] > 0.9 > 0.3 > rows[1]["typical_power"]
    assert [x["independent_tests"] for x in rows] == pytest.approx([85, 85 / (1 + 84 * 0.16)])


def test_a_pilot_gives_its_shared_shocks_and_its_own_widths(tmp_path):
    truth = {"species": 20, "times": 150, "depth": 1e4, "seed": 1} | STATED
    truth |= {"enr": np.geomspace(0.7, 8, 20), "drift": np.tile([0.02, 0.05, 0.08, 0.15], 5)}
    tests = []
    for shared in ({}, {"factors": 1, "shared": 0.6}):
        fit = bf.fit(bf.simulate("gompertz-interacting", **truth, **shared), **MODEL)
        tests.append(screened(fit)["independent_tests"][0])
    assert tests[0] > 18 > 9 > tests[1]
    table = screened(fit.save(tmp_path / "fit.nc").parent, aim="swing", horizon=study.HORIZON)
    assert table[["every", "span", "depth"]].iloc[0].tolist() == [1, 149, 1e4]
    assert table["width"][0] == pytest.approx(study.real_widths(fit)["swing"], rel=0.25)
    with pytest.raises(bf.InputError, match="--likelihood state-space --process gompertz"):
        screened(bf.fit(fit.data, draws=50, seed=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"aim": "arms", "effect": 0.4, "subjects": 8, "duration": 28},
        {"aim": "trend", "effect": 1.008, "subjects": 4, "mean": 1e-3, "depth": 5e3},
        {"aim": "enr", "subjects": 6, "replicates": 3, "every": 2, "span": 24},
    ],
    ids=lambda x: x["aim"],
)
def test_fitted_studies_agree_with_the_screen(options):
    options = WEEKLY | {"species": 40, "seed": 1} | options
    row = screened(confirm=1, simulations=3, **options).iloc[0]
    larger = screened(**options | {"subjects": 5 * options["subjects"]}).iloc[0]
    assert row["width"] == pytest.approx(row["simulated_width"], rel=0.25)
    assert larger["width"] != pytest.approx(row["simulated_width"], rel=0.25)
    if "effect" in options:
        assert abs(row["power"] - row["simulated_power"]) < 0.13 < larger["power"] - row["power"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": 7, "span": 12}, "gives a subject 2 samples"),
        ({"span": 5, "burst": 3}, "ends before the second visit"),
        ({"burst_gap": 2}, "needs --burst"),
        ({"times": [0, 1, 2], "every": None}, "do not change --times"),
        ({"cost_sample": 0}, "Every price is 0"),
        ({"profile": "human-gut", "mean": 5}, "a share of them"),
        ({"every": "1 fortnight"}, "not among the units"),
        ({"span": "12 weeks"}, "--time-unit"),
        ({"every": -1}, "--every must be a positive"),
        ({"span": None}, "give --span"),
        ({"subjects": 2.5}, "whole number"),
        ({"depth": 1e4}, "--depth needs counts"),
        ({"mean": 0.01}, "give their --depth"),
        ({"drift": None}, "also state --drift"),
        ({"tau": 0}, "--tau takes a positive number"),
        ({"tau": [1, 2], "enr": [1, 2, 3]}, "one for each of 3 species"),
        ({"aim": "swng"}, "Did you mean 'swing'"),
        ({"aim": "tau", "effect": 2}, "--effect goes with"),
        ({"power": 0.8}, "--power needs the --effect"),
        ({"effect": 2, "power": 80}, "between 0 and 1"),
        ({"effect": 2, "start": 84}, "a sample up to --start, and one after"),
        ({"aim": "trend", "effect": 3}, "a rise of 3% is 1.03"),
        ({"aim": "arms", "subjects": 1}, "at least 2 --subjects"),
        ({"burst": 8}, "does not end within --every 7"),
        ({"times": [0, 1, 1, 2]}, "has the time 1 twice"),
        ({"budget": 2}, "The cheapest costs 13"),
        ({"cost_reads": 5}, "needs sequencing reads"),
        ({"profile": "cow-gut"}, "neither a saved fit nor a profile"),
    ],
)
def test_bad_input_names_the_fix(options, message):
    with pytest.raises(bf.InputError, match=message):
        screened(**WEEKLY | options)


def test_one_command_answers_with_no_pilot(tmp_path, run):
    (tmp_path / "t.csv").write_text("<script>x</script>\n0\n7\n42\n44\n84\n")
    words = [
        "human-gut",
        "--subjects",
        "10",
        "--every",
        "weekly",
        "--span",
        "12weeks",
        "--effect",
        "2",
        "--confirm",
        "0",
    ]
    status, _, notices = run("design", *words, "--out", tmp_path)
    power = pd.read_csv(tmp_path / "design.csv")["power"][0]
    page = (tmp_path / "design.html").read_text(encoding="utf-8")
    assert status == 0
    for text in (" ".join(notices.split()), page):
        assert "10 subjects, sampled every 7 days for 84 days" in text
        assert f"The power for a 2-fold rise in one species is {power:.0%}" in text
    assert "Caporaso" in page
    assert "<svg" in page
    planned = settle(tmp_path / "design.toml", {})[0]
    assert (planned.pooling, [*planned.formula]) == ("none", ["level ~ treatment"])
    assert 2 < planned.priors["tau"]["median"] < 5
    assert run("design", *words, "--times", tmp_path / "t.csv", "--out", tmp_path)[0] == 0
    assert "<script>" not in (tmp_path / "design.html").read_text(encoding="utf-8")
    assert "no controls, from 42 days after the first sample" in " ".join(notices.split())
    assert "one number or a list" in run("design", *words, "--depth", "17,500")[2]
    assert run("design", "--every", "7", "--out", tmp_path)[0] == 2


@pytest.mark.study
def test_the_guts_first_half_predicts_the_widths_of_its_second(material):
    first, second, _ = study.gut_halves()
    ratios = study.width_ratios(study.fitted(first), second[second["day"] % 2 == 0])
    assert ratios == pytest.approx({"tau": 1, "swing": 1}, abs=0.25)
