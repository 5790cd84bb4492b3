"""Small experiments whose side files were once misread or refused."""

import contextlib

import pytest

import bayesfluct as bf
from tests.support import NOISY


@pytest.fixture
def case(material):
    with contextlib.ExitStack() as stack:
        folder = material / "cases" / "experiments"
        yield lambda name: stack.enter_context(contextlib.chdir(folder / name))


def test_an_extra_column_limits_no_event(case):
    case("events-extra-column")
    plain, *others = (
        bf.read("table.csv", community="subject", events=f"events{x}.csv").covariates.events["abx"]
        for x in ("_plain", "", "_dose")
    )
    assert len(plain) == 8 and all((own == plain).all() for own in others)


def test_a_future_doses_only_its_arm(case):
    case("future-arm-ignored")
    data = bf.read("table.csv", community="mouse", absolute=True, covariate="dose")
    fit = bf.fit(data, formula="level ~ dose", **NOISY)
    for name, dosed in (
        ("future_as_events", "M4 M5 M6"),
        ("future", "M4 M5 M6"),
        ("future_id", "M4"),
    ):
        rows = bf.forecast(fit, 8, future=f"{name}.csv", seed=1).summary()
        last = rows.query("species == 'spA' and time == 37").set_index("community")["median"]
        assert 85 < last["M1"] < 115 and list(last.index[last < 50]) == dosed.split()


@pytest.mark.parametrize(
    ("suffix", "terms", "last"),
    [("", "rain + season(365.25)", "2021-06-01"), ("_quarters", "C(quarter)", "2020-04-01")],
)
def test_a_future_is_in_the_tables_parts(case, suffix, terms, last):
    case("future-year-month")
    data = bf.read(f"table{suffix}.csv", absolute=True, covariate=None if suffix else "rain")
    fit = bf.fit(data, formula=f"level ~ {terms}", **NOISY)
    rows = bf.forecast(fit, 182, future=f"future{suffix}.csv").summary()
    assert str(rows["time"].max())[:10] == last


def test_a_load_file_of_logarithms_is_warned_of(case):
    case("load-file-logarithm")
    for name in ("log10", "plain"):
        notices = bf.read("table.csv", load=f"load_{name}.csv", covariate="abx").notices
        assert any("logarithm" in text for text in notices) == (name == "log10")


def test_plots_within_treatments(case, run):
    case("plots-nested-in-treatment")
    flags = "inspect", "table.csv", "--absolute", "--community", "plot"
    assert "differ in 'treatment'" in run(*flags)[1]
    shown = run(*flags, "--community", "treatment")[1]
    assert "Communities: 6:" in shown and "Samples:     144" in shown


def test_one_species(case):
    case("one-species-value")
    data = bf.read("table.csv", community="site", value="count")
    assert (len(data.species), data.relative, data.matrix[0, 0]) == (1, False, 12)


def test_visits_without_counts(case):
    case("visits-without-counts")
    data = bf.read("counts.csv", community="SITE_ID", absolute=True, metadata="visits.csv")
    assert (len(data.sample_time), (data.matrix.sum(axis=1) == 0).sum()) == (20, 8)
