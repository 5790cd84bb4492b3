import shlex

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct._command import fit_command
from bayesfluct.analysis.choices import choose
from benchmarks.every_table import disagreements
from tests.support import NOISY, flagged, wide

FAST = ["--draws", 200, "--tune", 150, "--chains", 2]


def amounts(species=6, times=40, **model):
    model = {"enr": 3.5, "tau": 4, "mean": 100.0, "noise": 0.15, "seed": 1} | model
    return wide(bf.simulate("gompertz", species=species, times=times, **model))


def counts(scale=30, prefix="species_"):
    table = (amounts(12) * scale).round().rename(columns=lambda x: x.replace("species_", prefix))
    return table.mul(np.random.default_rng(1).integers(1, 4, len(table)), axis=0)


def chosen(table, ask=None, **reading):
    plan, _ = choose(table, reading, {}, ask)
    return plan.reading | plan.settings


@pytest.mark.parametrize(
    ("table", "absolute"),
    [
        (amounts(), True),
        (amounts(1).round(), True),
        (counts(0.1), True),
        (counts().rename_axis("year"), True),
        (counts(prefix="ASV_"), False),
        (100 * amounts().div(amounts().sum(axis=1), axis=0), False),
    ],
    ids=["densities", "one species", "catches", "census", "reads", "percent"],
)
def test_shares_or_amounts_are_told_from_the_table(table, absolute):
    assert chosen(table)["absolute"] is absolute
    if table.shape[1] > 1:
        assert chosen(table, absolute=not absolute)["absolute"] is not absolute


def test_it_asks_where_the_table_does_not_show(run, tmp_path):
    assert chosen(counts(), ask=lambda why: "counts" in why)["absolute"] is False
    counts().to_csv(tmp_path / "t.csv")
    status, out, err = run("analyze", tmp_path / "t.csv", "--out", tmp_path / "o")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "--relative" in err and "--absolute" in err and not (tmp_path / "o").exists()


def test_rare_species_and_other_columns_are_set_aside():
    table = counts(prefix="OTU_").assign(pH=7.1, calories=2000.5, other=900)
    table["OTU_90"], table["OTU_91"] = 500 * (table.index < 5), 1 + table.index % 2
    plan, data = choose(table, {}, {})
    assert set(data.species) == {"other", *(f"OTU_{k}" for k in range(1, 13))}
    assert set(data.covariates.declared) == {"pH", "calories"} and data.counts
    assert any("2 set aside as too rare" in reason for reason in plan.reasons)
    assert len(choose(table, {"min_prevalence": 0.0}, {})[1].species) == 15


def test_names_with_a_capital_inside_are_known_as_measurements():
    table = (
        amounts(2).set_axis(["Daphnia", "Cyclops"], axis=1).assign(pH=7.1, qPCR=2.5, airTemp=9.5)
    )
    assert chosen(table)["covariate"] == ["airTemp", "pH", "qPCR"]


def test_logarithms_a_census_and_classes_are_recognised():
    long = amounts().stack().rename("value").reset_index()
    logs = long.assign(log10_density=np.log10(long.pop("value")) - 3)
    data = choose(logs, {"value": "log10_density"}, {})[1]
    np.testing.assert_allclose(wide(data), amounts() / 1000)
    assert (
        chosen(amounts(enr=3000, tau=30, noise=0, mean=1e3).round(), absolute=True)["counting"]
        is False
    )
    assert "counting" not in chosen(amounts().round(), absolute=True)
    classes = 0.5 * 4 ** np.log(amounts(times=90, enr=1, tau=30, noise=0)).round()
    classes = classes / classes.min(axis=None) / 2
    assert chosen(classes)["noise"] == pytest.approx(np.log(4) / np.sqrt(12), abs=0.01)


def test_what_the_user_gives_stands():
    growing = amounts(times=120).mul(1.03 ** np.arange(120), axis=0)
    assert chosen(growing)["formula"] == ["level ~ time"]
    assert choose(growing, {}, {"formula": ["level ~ 1"]})[0].settings["formula"] == ["level ~ 1"]
    assert choose(growing, {}, {"likelihood": "path"})[0].settings == {"likelihood": "path"}
    assert "formula" not in chosen(amounts(times=120))


def test_enough_species_get_factors():
    def factors(table, reading=(), **settings):
        plan = choose(table, {"absolute": True, **dict(reading)}, settings)[0]
        return plan.settings.get("factors"), plan.reasons[-1]

    shocks = np.random.default_rng(1).normal(size=(200, 3))
    three_kinds = amounts(12, 200) * np.exp(shocks.repeat(4, axis=1))
    assert [factors(x)[0] for x in (amounts(4), amounts(5), three_kinds)] == [None, 1, 2]
    assert "--factors 3 fits all" in factors(three_kinds)[1]
    assert factors(amounts(), factors=0)[0] == 0
    assert factors(amounts(5, 11))[0] == 1
    assert factors(amounts(5, 10)) == (
        None,
        "Factors: none, since the series are too short to show what species share.",
    )
    for settings in ({"process": "slrm"}, {"pooling": "complete"}, {"sampler": "pymc"}):
        assert factors(amounts(), **settings)[0] is None
    count, reason = factors(amounts().where(lambda x: x > x.median(), 0))
    assert count is None and "50% of the values are zero" in reason
    sites = pd.concat([amounts(seed=k).assign(site=f"s{k}") for k in (1, 2, 3)])
    count, reason = factors(sites, {"community": "site"})
    assert count is None and "a course" in reason
    arms = {"community": "site", "covariate": "arm"}
    sites["arm"] = sites["site"] == "s1"
    assert "formula for enr" in factors(sites, arms, formula=["enr ~ arm"])[1]
    sites = sites.drop(columns="arm")
    plan = choose(sites, {"community": "site", "events": [("x", 9, 15)]}, {"factors": 1})[0]
    assert plan.settings["formula"] == ["level ~ pulse(x)"]


def test_options_become_flags():
    options = {"absolute": False, "noise": 0.2, "counting": False, "where": {"arm": [1, 2]}}
    options |= {"formula": ["level ~ 'a b' + `Crohn's`"], "from": 3}
    assert shlex.split(fit_command("a b.csv", options))[2:] == [
        *("a b.csv", "--relative", "--noise", "0.2", "--no-counting", "--where", "arm=1,2"),
        *("--formula", "level ~ 'a b' + `Crohn's`", "--from", "3"),
    ]
    assert fit_command(amounts(), {}) == fit_command("t.csv", {"events": [("a", 1, 2)]}) == ""


def test_one_command_gives_one_screen_and_the_fit_that_repeats_it(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = pd.DataFrame({"name": ["high fat", "drug"], "start": [10, 35], "end": [20, 45]})
    table = amounts(12, 60, events=events, effects={"drug": 0.1})
    table.assign(rare=0.0, flat=3.0).rename_axis("day").to_csv("t.csv")
    events.to_csv("e.csv", index=False)
    status, out, err = run("analyse", "t.csv", "--events", "e.csv", "--to", 55, *FAST, "--out", "a")
    assert status == 0 and len((out + err).splitlines()) <= 30
    assert "level ~ pulse('high fat') + pulse(drug)" in err and "Over 6 days" in out
    assert out.splitlines()[-1].endswith("report.html")
    assert disagreements(out, tmp_path / "a") == []
    assert len(disagreements(out.replace("Over 6", "Over 7"), tmp_path / "a")) == 1

    [command] = (line for line in err.splitlines() if line.startswith("To repeat: "))
    status, out, err = run(*shlex.split(command)[3:], "--no-report", "--verbose", "--out", "b")
    for name in ("summary.csv", "stability.csv", "index.csv"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()
    assert "Wrote b" in err and all(f"species_{k} " in out for k in range(1, 13))


def test_in_python(tmp_path, caplog):
    options = {"draws": 50, "tune": 50, "chains": 1, "seed": 1, "progress": False}
    fit = bf.analyse(amounts(), tmp_path, horizon=3, report=False, start=5, noise=0.15, **options)
    assert (fit.likelihood, fit.process, fit.data.sample_time[0]) == ("state-space", "gompertz", 5)
    assert "Values: amounts" in caplog.text and "To repeat: bf.fit(" in caplog.text
    assert set(bf.stability(bf.load(tmp_path))["horizon"]) == {3}
    with pytest.raises(bf.InputError, match="Did you mean 'community'"):
        bf.analyse(amounts(), None, comunity="site")


@pytest.mark.parametrize(("name", "term"), [("growth", "time"), ("cycle", r"season\(12\)")])
@pytest.mark.study
def test_a_pattern_is_named_by_fit_and_mended_by_analyse(material, name, term):
    path = material / "cases" / "state-space" / f"{name}.csv"
    plain = bf.fit(bf.read(path, absolute=True), **NOISY)
    assert len(flagged(plain, f'--formula "level ~ {term}"', "tau")) == 6
    assert not flagged(plain, "drift or slow")
    options = {name: NOISY[name] for name in ("tune", "chains", "seed", "progress")}
    fit = bf.analyse(path, None, draws=600, **options)
    assert not flagged(fit, "trend|cycle")
    for result, holds in ((fit, True), (plain, False)):
        rows = result.summary().query("parameter in ('enr', 'tau')")
        truth = rows["parameter"].map({"enr": 3.52, "tau": 4})
        assert (truth.between(rows["lower"], rows["upper"]).mean() > 0.8) == holds


def test_a_small_covariate_has_the_effect_of_a_step(material):
    data = bf.read(
        material / "cases/state-space/small-covariate.csv", absolute=True, covariate=["x", "drug"]
    )
    table = bf.effects(bf.fit(data, formula="level ~ x + drug", **NOISY))
    assert not np.isinf(table.select_dtypes("number")).any(axis=None)
    typical = table.query("group == '(all)'").set_index("term")
    assert typical["step"].tolist() == [1e-4, 1] and 1.5 < typical["step_median"]["x"] < 3
    assert typical["step_median"]["drug"] == typical["median"]["drug"]
    assert "unit too large" in typical["flags"]["x"]


def test_shallow_samples_are_no_late_arrival(material):
    data = bf.read(material / "cases/state-space/uneven-depth.csv", total="depth")
    assert not flagged(bf.fit(data, **NOISY), "arrived late|died out")


def test_names_alone_do_not_mislead_it():
    colonies = amounts(2).round().set_axis(["Pseudomonas", "Bacillus"], axis=1)
    assert chosen(colonies)["absolute"] is True
    assert "covariate" not in chosen(counts(prefix="ASV_").assign(**{"Escherichia coli": 700}))
    long = amounts().stack().rename("value").reset_index()
    for name, values in (("beetles per log", long["value"]), ("log_catch", long["value"].round())):
        assert "logged" not in chosen(
            long.drop(columns="value").assign(**{name: values}), value=name, absolute=True
        )


def test_an_event_outside_the_window_gets_no_term():
    events = [("early", 2, 5), ("late", 20, 25)]
    plan, _ = choose(amounts(), {"events": events, "from": 10}, {})
    assert plan.settings["formula"] == ["level ~ pulse(late)"]
    assert any(line.startswith("Events with no term: 'early'") for line in plan.reasons)


def test_a_change_that_lasts_is_no_trend():
    table, reading = amounts(times=120), {"events": [("drug", 50, 60)]}
    stepped = table.mul(np.where(table.index > 50, 0.05, 1), axis=0)
    growing = table.mul(1.04 ** np.arange(120), axis=0)
    assert chosen(stepped, **reading)["formula"] == ["level ~ pulse(drug)"]
    assert chosen(growing, **reading)["formula"] == ["level ~ pulse(drug) + time"]
