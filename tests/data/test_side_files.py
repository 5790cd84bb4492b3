"""Events, loads, metadata and futures are read as their table was, and joined on named keys."""

import shlex

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from tests.support import NOISY, assert_same_data

MICE = pd.DataFrame({"mouse": np.repeat([1, 2, 3, 4], 10), "day": [*range(10)] * 4}).assign(
    arm=np.repeat(["drug", "sham"], 20), a=np.arange(40) + 5, b=np.arange(40) % 7 + 1
)
ROLES = {"community": "mouse", "absolute": True}


def said(data):
    return " ".join([*data.notices, *data.account.values()])


def treated(table=MICE, **columns):
    """The mice that get each of two windows, and what was said."""
    events = pd.DataFrame({"name": "abx", "start": [1, 5], "end": [3, 7], **columns})
    data = bf.read(table, events=events, **ROLES)
    windows = data.covariates.events["abx"]
    whom = ["".join(data.communities[windows[windows[:, 1] == t, 0].astype(int)]) for t in (1, 5)]
    return whom, said(data)


@pytest.mark.parametrize("name", ["course", "dose_mg", "event_id", "number", "a"])
def test_a_column_limits_no_event_by_its_values(name):
    whom, text = treated(**{name: [1, 2]})
    assert whom == ["1234"] * 2 and f"Not used from The DataFrame: '{name}'" in text


@pytest.mark.parametrize("name", ["mouse", "Mouse ID", "subject", "community", "animal_id"])
@pytest.mark.parametrize("ids", [[1, 2], ["01", "02"], ["1.0", "2.0"]])
def test_a_column_limits_events_by_its_name_and_that_is_said(name, ids):
    whom, text = treated(**{name: ids})
    assert whom == ["1", "2"] and f"limited to some communities by '{name}'" in text


def test_several_columns_limit_together_and_a_missing_id_is_all():
    assert treated(arm=["Drug", "NA"], mouse=["", 3])[0] == ["12", "3"]
    assert treated(mouse=[1, 2], cage=[7, 8])[0] == ["1", "2"]
    genes = MICE.assign(gene=np.repeat(["+/+", "+/-"], 20))
    assert treated(genes, gene=["+/+", "-/-"])[0] == ["12", ""]
    assert treated(MICE.assign(unit="cells"), unit="mg")[0] == ["1234"] * 2


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"cage": [1, 2]}, "'cage'.* do not say which"),
        ({"id": [1, 2]}, "as the table's 'community' does"),
        ({"site": [1, 2]}, "'site'.* do not say which"),
        ({"given": ["drug", "sham"]}, "as the table's 'arm' does"),
    ],
)
def test_a_column_that_may_or_may_not_limit_is_refused(columns, message):
    with pytest.raises(bf.InputError, match=message):
        treated(**columns)


def test_an_event_that_touches_no_sample_is_told():
    assert "No sample" not in treated()[1]
    assert "within 4 of the 8 windows of the event 'abx'" in treated(end=[1.5, 7])[1]
    assert "given to no community" in treated(mouse=[8, 9])[1]
    assert "within any of" in said(bf.read(MICE, events=[("abx", 2020, 2021)], **ROLES))


def test_events_that_are_named_as_an_arm_are_questioned():
    events = pd.DataFrame({"treatment": ["drug"], "start": [1], "end": [3]})
    data = bf.read(MICE.rename(columns={"arm": "treatment"}), events=events, **ROLES)
    assert "so every community gets them" in said(data)


def spelt(pattern, first="2019-10-01", every="MS"):
    return pd.date_range(first, periods=16, freq=every).strftime(pattern)


CLOCKS = {
    "day first": spelt("%d/%m/%Y", "2020-01-01", "D"),
    "month first": spelt("%m/%d/%Y", "2020-01-01", "D"),
    "two digits": spelt("%d.%m.%y", "1929-10-01"),
    "YYYYMM": spelt("%Y%m"),
    "YYYY.MM": spelt("%Y.%m"),
    "YYMMDD": spelt("%y%m%d", "1995-01-01", "2D"),
    "DDMMYY": spelt("%d%m%y", "2010-01-01", "3D"),
    "YYYYWW": spelt("%G%V", "2019-10-07", "7D"),
    "YYYY.Q": [f"{2010 + k // 4}.{k % 4 + 1}" for k in range(16)],
    "no ISO weeks": [f"{2018 + (k + 44) // 53}-W{(k + 44) % 53 + 1:02}" for k in range(16)],
    "seasons": [f"{2000 + k}/{k + 1:02}" for k in range(16)],
    "labels": [f"Day {k}" for k in range(16)],
    "durations": [f"{12 * k}:00" for k in range(16)],
}


@pytest.mark.parametrize("name", CLOCKS)
def test_an_event_is_read_on_its_tables_clock(name):
    times = list(CLOCKS[name])
    table = pd.DataFrame({"time": times, "a": range(16)})
    data = bf.read(table, events=[("x", times[1], times[2])], absolute=True)
    assert data.covariates.events["x"].tolist() == [[0, *data.sample_time[1:3]]]


def test_an_event_may_be_in_parts_or_in_another_unit():
    table = pd.DataFrame({"year": 2020, "month": range(1, 13), "a": 1})
    events = {"name": ["x"], "start_year": 2020, "start_month": 2, "endYear": 2020, "endMonth": 3}
    assert bf.read(table, events=events).covariates.events["x"].tolist() == [[0, 31, 60]]
    for events in (
        {"start_hour": 24, "end_hour": 72},
        {"start_hour": 24, "end": 72},
        {"start": "24h", "end": "72h"},
    ):
        data = bf.read(MICE, events={"name": ["x"], **events}, **ROLES)
        assert data.covariates.events["x"][0].tolist() == [0, 1, 3] and "into days" in said(data)
    with pytest.raises(bf.InputError, match="in months, and the abundances' in days"):
        bf.read(MICE, events=[("x", "month 1", "month 2")], **ROLES)


@pytest.mark.parametrize("unit", ["d", "Days", "days post infection"])
def test_a_stated_unit_may_be_in_any_words(unit):
    table, events = MICE.rename(columns={"day": "t"}), {"name": ["x"], "start_day": 1, "end_day": 3}
    data = bf.read(table, time_unit=unit, events=events, **ROLES)
    assert data.covariates.events["x"][0].tolist() == [0, 1, 3]


def test_numbers_are_read_with_the_tables_decimal_mark(tmp_path):
    (tmp_path / "t.csv").write_text("day;a\n0;1,5\n1;2,25\n2;3\n")
    (tmp_path / "e.csv").write_text("name;start;end\nx;0;1,500\n")
    data = bf.read(tmp_path / "t.csv", events=tmp_path / "e.csv", absolute=True)
    assert data.covariates.events["x"].tolist() == [[0, 0, 1.5]]
    with pytest.raises(bf.InputError, match="--decimal"):
        bf.read(MICE, events=tmp_path / "e.csv", **ROLES)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Denver", "Pacific/Auckland"])
@pytest.mark.parametrize("events_zone", [None, "UTC", "Asia/Tokyo"])
def test_local_midnights_are_the_dates_that_they_show(zone, events_zone):
    table = pd.DataFrame({"date": pd.date_range("2021-03-10", periods=30, tz=zone), "a": 1})
    ends = pd.to_datetime(["2021-03-12", "2021-04-06"]).tz_localize(events_zone)
    data = bf.read(table, events=[("x", *ends)], absolute=True)
    assert (data.origin, data.sample_time.tolist()) == ("2021-03-10", [*range(30)])
    assert data.covariates.events["x"].tolist() == [[0, 2, 27]]


@pytest.mark.parametrize("end", ["2021-03-28 09:00", "2021-03-28T07:00Z"])
def test_hourly_samples_keep_their_gaps_across_a_change_of_the_clocks(end):
    hours = pd.date_range("2021-03-28", periods=12, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"time": hours, "a": 1})
    data = bf.read(table, events=[("x", "2021-03-28 01:00", end)], absolute=True)
    np.testing.assert_allclose(24 * data.sample_time, range(12))
    assert data.covariates.events["x"].tolist() == [[0, *data.sample_time[[1, 8]]]]


VISITS = pd.DataFrame(
    {"site": np.repeat(["A", "B"], 3), "date": spelt("%Y-%m-%d")[:3].tolist() * 2}
)
FOUND = VISITS.iloc[[0, 1, 3, 5]].assign(species=list("xyxx"), count=[4, 5, 6, 7])
SITES = {"community": "site", "absolute": True}


def test_visits_are_joined_on_site_and_date_and_those_without_counts_are_zeros():
    other = VISITS.assign(site=list("aaabbb"), date=spelt("%d %b %Y")[:3].tolist() * 2)
    for visits in (VISITS, VISITS.assign(observer="P"), other):
        data = bf.read(FOUND, metadata=visits, **SITES)
        assert data.matrix.sum(axis=1).tolist() == [4, 5, 0, 6, 0, 7]
    assert len(bf.read(FOUND, metadata=VISITS, empty_visits=False, **SITES).sample_time) == 4


def test_days_of_weather_are_not_taken_for_visits():
    weather = VISITS.assign(rain=range(6))
    with pytest.raises(bf.InputError, match="--empty-visits; if no sample"):
        bf.read(FOUND, metadata=weather, **SITES)
    data = bf.read(FOUND, metadata=weather, empty_visits=False, **SITES)
    assert (len(data.sample_time), data.covariates.columns["rain"].tolist()) == (4, [*range(6)])
    assert len(bf.read(FOUND, metadata=weather, empty_visits=True, **SITES).sample_time) == 6


def test_a_date_alone_is_no_key_where_both_files_name_the_site():
    table = VISITS.assign(a=range(6), b=1)
    about = VISITS.assign(temp=[1, 2, 3, 4, 5, 6], remark="x").iloc[[5, 0, 1, 2]]
    for keys in (None, ["site", "date"]):
        data = bf.read(table, metadata=about, sample_id=keys, covariate="temp", **SITES)
        assert data.covariates.columns["temp"].tolist() == [1, 2, 3, 6]
        assert "2 samples with no row" in said(data) and "names them: 'remark'" in said(data)


def test_a_file_as_a_spreadsheet_saves_it(tmp_path):
    table, days = VISITS[:3].assign(a=1, b=2), (43739, 43770, 43800)
    rows = "".join(f"A;{day};{k},5\n" for k, day in enumerate(days))
    (tmp_path / "l.csv").write_text(f"site;date;copies\n{rows}")
    assert bf.read(table, load=tmp_path / "l.csv").sample_load.tolist() == [0.5, 1.5, 2.5]
    assert "day numbers" in said(bf.read(table.assign(date=days)))


def test_half_a_key_is_no_key():
    table, about = VISITS.assign(a=range(6), b=1), VISITS.assign(temp=range(6))
    data = bf.read(table, metadata=about.rename(columns={"site": "site_id"}), **SITES)
    assert data.covariates.columns["temp"].tolist() == [*range(6)]
    with pytest.raises(bf.InputError, match="name them alike"):
        bf.read(table, metadata=about.rename(columns={"date": "when"}), **SITES)


def test_the_numbers_of_rows_are_no_key(tmp_path):
    loads = MICE[["mouse", "day"]].assign(copies=np.arange(40) + 1.0)
    MICE.to_csv(tmp_path / "t.csv")
    loads.sort_values("day", ignore_index=True).to_csv(tmp_path / "l.csv")
    for beside in (
        {"load": tmp_path / "l.csv"},
        {"metadata": tmp_path / "l.csv", "load": "copies"},
    ):
        data = bf.read(tmp_path / "t.csv", community="mouse", **beside)
        assert data.sample_load.tolist() == [*range(1, 41)]


@pytest.mark.parametrize("load", [{"day_copies": 5}, {"copies": "1.2x10^8"}])
def test_no_other_column_is_taken_for_a_load_that_is_passed_over(load):
    with pytest.raises(bf.InputError, match="loads alone"):
        bf.read(MICE, community="mouse", load=MICE[["mouse", "day"]].assign(**load, weight=20))


def test_metadata_that_disagree_are_told():
    table = MICE.assign(sample=[f"s{k}" for k in range(40)])
    about = table[["sample", "arm"]].assign(arm="drug", lane=1)
    data = bf.read(table, metadata=pd.concat([about, about[:1].assign(lane=2)]), **ROLES)
    assert "differ in 'arm'" in said(data) and "again, with another 'lane'" in said(data)


def test_a_load_is_joined_on_several_keys():
    loads = MICE[["mouse", "day"]].assign(copies=np.arange(40) + 1.0, who="P")[::-1]
    data = bf.read(MICE, community="mouse", load=loads)
    assert data.sample_load.tolist() == [*range(1, 41)]
    assert "joined on 'mouse', 'day'" in said(data) and "DataFrame: 'who'" in said(data)
    shared = bf.read(MICE, community="mouse", load=loads[:10][["day", "copies"]])
    assert "share a load" in said(shared) and "share a load" not in said(data)


@pytest.mark.parametrize("name", ["log10_copies", "logCFU", "log10copies", "Ct", "lg_cells", "n"])
def test_a_load_named_as_a_logarithm_is_warned_of_in_a_file_as_in_a_column(name):
    table = MICE.assign(**{name: 9.5})
    for source, load in ((table, name), (MICE, table[["mouse", "day", name]])):
        warned = "must not be a logarithm" in said(bf.read(source, community="mouse", load=load))
        assert warned == (name != "n")


@pytest.mark.parametrize(
    "roles",
    [
        {"community": "day"},
        {"total": "a", "load": "a"},
        {"total": "day"},
        {"species": "arm", "value": "a", "total": "a"},
        {"species": "arm", "value": "day"},
    ],
)
def test_no_column_has_two_roles(roles):
    with pytest.raises(bf.InputError, match="cannot be both the"):
        bf.read(MICE, **{"community": "mouse"} | roles)


PLOTS = MICE.assign(plot=np.repeat([1, 2, 1, 2], 10)).drop(columns="mouse")


@pytest.mark.parametrize("long", [False, True])
def test_pooled_repeats_name_what_they_differ_in_and_several_columns_make_a_community(long):
    table = PLOTS.melt(["day", "arm", "plot"], var_name="species") if long else PLOTS
    assert "differ in 'arm'" in said(bf.read(table, community="plot", absolute=True))
    data = bf.read(table, community=["arm", "plot"], events=[("x", 1, 2, "sham/2")], absolute=True)
    assert list(data.communities) == ["drug/1", "drug/2", "sham/1", "sham/2"]
    assert data.matrix.toarray().tolist() == MICE[["a", "b"]].to_numpy().tolist()
    assert data.covariates.events["x"].tolist() == [[3, 1, 2]] and "differ" not in said(data)


def test_a_value_alone_is_one_species_as_amounts():
    data = bf.read(MICE, community="mouse", value="a")
    assert_same_data(data, bf.read(MICE[["mouse", "day", "a"]], **ROLES))
    assert not data.relative and bf.read(MICE, community="mouse", value="b", total="a").relative
    with pytest.raises(bf.InputError, match="give --species 'kind'"):
        bf.read(PLOTS.rename(columns={"arm": "kind"}), community="plot", value="a")


@pytest.mark.parametrize(
    ("table", "flags", "advised"),
    [
        (MICE, "--community mouse", "--absolute"),
        (PLOTS, "--community plot --absolute", "--community arm --community plot"),
        (MICE.rename(columns={"a": "count"}), "--community mouse", "--value count"),
        (MICE.assign(total=1000), "--community mouse", "--total total"),
        (PLOTS.assign(day=range(40), plot=MICE["mouse"]), "--absolute", "--community plot"),
    ],
)
def test_the_next_command_carries_what_its_notices_advise(run, tmp_path, table, flags, advised):
    table.to_csv(tmp_path / "t.csv", index=False)
    line = run("inspect", tmp_path / "t.csv", *flags.split())[1].splitlines()[-1]
    assert advised in line
    words = shlex.split(line.partition(" fit ")[2].partition(" --likelihood")[0])
    status, again, _ = run("inspect", *words)
    assert status == 0 and sorted(again.splitlines()[-1].split()) == sorted(line.split())


def test_a_repeated_flag_that_takes_one_value_is_told(run, tmp_path):
    MICE.to_csv(tmp_path / "t.csv", index=False)
    errors = run("inspect", tmp_path / "t.csv", "--community=mouse", "--top=2", "--top", "1")[2]
    assert errors == "--top takes one value, so '1' is used and not '2'.\n"


@pytest.fixture(scope="module")
def dosed():
    """Monthly samples. A dose, which only the drug arm gets, cuts abundance tenfold."""
    rng, months = np.random.default_rng(1), pd.date_range("2018-01", periods=36, freq="MS")
    rows = pd.DataFrame(
        {"mouse": np.repeat(["M1", "M2"], 36), "arm": np.repeat(["sham", "drug"], 36)}
    )
    rows["year"], rows["month"] = np.tile(months.year, 2), np.tile(months.month, 2)
    rows["dose"] = 1 * ((rows["arm"] == "drug") & (rows["month"] > 6))
    rows["a"] = 100 * 0.1 ** rows["dose"] * np.exp(rng.normal(0, 0.1, 72))
    data = bf.read(rows, community="mouse", covariate="dose", absolute=True)
    return bf.fit(data, formula="level ~ dose", **NOISY)


@pytest.mark.parametrize(
    ("whom", "expected"),
    [
        ({}, [10, 10]),
        ({"batch": 2}, [10, 10]),
        ({"arm": "drug"}, [100, 10]),
        ({"mouse_id": "m2"}, [100, 10]),
    ],
)
def test_a_future_is_read_in_the_tables_parts_and_goes_to_those_it_names(dosed, whom, expected):
    future = pd.DataFrame({"year": 2021, "month": [1, 2, 3], "dose": 1, **whom})
    last = bf.forecast(dosed, 90, future=future, seed=1).summary().groupby("community").last()
    np.testing.assert_allclose(last["median"], expected, rtol=0.3)
