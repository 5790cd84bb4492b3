"""Time is understood, however it is spelt."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesfluct as bf
from tests.data.test_formats import write

# A rule, and ways to write its dates: a pattern for one column, or one for each of several.
SPELLINGS = {
    "D": [
        *("%Y-%m-%d", "%Y%m%d", "%Y%j", "%Y-%j", "%d %b %y", "%Y%m%d00"),
        {"Day": "%d", "Year": "%Y", "Month": "%b"},
        {"doy": "%j", "yr": "%Y"},
        {"sample_year": "%Y", "sample_month": "%m", "sample_day": "%d"},
    ],
    "W-MON": ["%G-W%V", "%GW%V", "%G%V", {"week": "%V", "year": "%G"}],
    "MS": ["%Y%m", "%Y.%m", "%Y-%m", "%YM%m", "%b %Y", {"month": "%B", "year": "%Y"}],
    "QS": ["%YQ{q}", "%Y-q{q}", "Q{q} %Y", "%Y.{q}", "%Y{q}", {"quarter": "Q{q}", "year": "%Y"}],
}
LAYOUTS = ("wide", "long", "presences", "individuals", "metadata")


def spelt(dates, pattern):
    return [date.strftime(pattern).format(q=date.quarter) for date in dates]


def saved(folder, frame, name="t.csv"):
    frame.to_csv(folder / name, index=False)
    return folder / name


@pytest.mark.parametrize(
    ("rule", "spelling"), [(rule, x) for rule, own in SPELLINGS.items() for x in own], ids=str
)
@settings(max_examples=10)
@given(st.integers(1950, 2015), st.integers(0, 2**16), st.sampled_from(LAYOUTS))
def test_one_table_reads_the_same_in_every_layout_and_spelling(
    tmp_path_factory, rule, spelling, year, seed, layout
):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("table")
    dates = pd.date_range(f"{year}-12-20", periods=20, freq=rule)
    values = pd.DataFrame(
        rng.poisson([9, 1, 2], (20, 3)) + np.eye(20, 3, dtype=int), columns=[*"abc"]
    )
    values["a"] += 1
    parts = spelling if isinstance(spelling, dict) else {"time": spelling}
    times = pd.DataFrame({name: spelt(dates, pattern) for name, pattern in parts.items()})
    table, options = times.join(values), {"time": list(parts)}
    if layout == "metadata":
        ids = [f"S{k}" for k in range(20)]
        options["metadata"] = saved(folder, times.assign(id=ids), "about.csv")
        table = values.set_axis(ids).T.reset_index(names="otu")
    elif layout != "wide":
        table = table.melt(list(parts), var_name="species", value_name="count")
        if layout != "long":
            table = table[table["count"] > 0]
        if layout == "individuals":
            table, options["species"] = table.loc[table.index.repeat(table.pop("count"))], "species"
    data = bf.read(saved(folder, table.sample(frac=1, random_state=seed)), **options)
    assert data.origin == f"{dates[0]:%Y-%m-%d}"
    assert data.sample_time.tolist() == (dates - dates[0]).days.tolist()
    assert data.matrix.toarray().tolist() == values.to_numpy().tolist()


@pytest.fixture
def read(tmp_path):
    def read(header, times, **options):
        rows = "".join(f"{time},{5 + k},7\n" for k, time in enumerate(times))
        return bf.read(write(tmp_path, f"{header},a,b\n{rows}"), **options)

    return read


@pytest.mark.parametrize(
    ("header", "times", "expected", "unit"),
    [
        ("date", ["991230", "991231", "000101", "000115"], [0, 1, 2, 16], "days"),
        ("date", ["301299", "311299", "010100", "150100"], [0, 1, 2, 16], "days"),
        ("day,hour", ["0,6", "0,18", "1,6"], [0.25, 0.75, 1.25], "days"),
        (
            "date,time",
            ["2020-01-01,06:00", "2020-01-01,18:00", "2020-01-02,06:00"],
            [0.25, 0.75, 1.25],
            "days",
        ),
        ("Jahr,Monat", ["2019,11", "2019,12", "2020,1"], [0, 30, 61], "days"),
        ("year,day", ["2019,364", "2020,2", "2020,40"], [0, 3, 41], "days"),
        ("year", ["2019/20", "2020/21", "2022/23"], [2019, 2020, 2022], "years"),
        ("time", ["2019.25", "2019.5", "2020.75"], [2019.25, 2019.5, 2020.75], ""),
        ("time", ["2019.9", "2020.1", "2020.5"], [2019.9, 2020.1, 2020.5], ""),
        ("time", ["100000", "200000", "300000"], [1e5, 2e5, 3e5], ""),
        ("time", ["2001.2", "2001.3", "2002.4"], [2001.2, 2001.3, 2002.4], ""),
        ("yearweek", ["202002", "202005", "202010"], [0, 21, 56], "days"),
        ("yymm", ["9811", "9812", "9901"], [0, 30, 61], "days"),
        ("year4,daynum", ["2019,100", "2019,200"], [0, 100], "days"),
        ("hours_from_day0", [0, 12, 36], [0, 12, 36], "hours"),
        ("time", ["0:30", "2:00", "26:15"], [0.5, 2, 26.25], "hours"),
    ],
)
def test_times_and_their_units(read, header, times, expected, unit):
    data = read(header, times, time=header.split(","))
    assert (data.sample_time.tolist(), data.time_unit) == (pytest.approx(expected), unit)


def test_parts_are_found_without_a_flag_and_are_no_species(read):
    data = read("quarter,year", ["3,1999", "4,1999", "1,2000"])
    assert (data.origin, data.sample_time.tolist()) == ("1999-07-01", [0, 92, 184])
    assert list(data.species) == ["a", "b"]
    assert "'quarter' is the quarter" in " ".join(data.notices)
    assert read("year,qtr,month", ["2001,1,1", "2001,1,2"]).sample_time.tolist() == [0, 31]
    assert read("Year,Month,Date", ["2001,1,9", "2002,1,3"]).sample_time.tolist() == [0, 359]
    with pytest.raises(bf.InputError, match="--time 'YEAR' to use that alone"):
        read("DAY,MONTH,YEAR", ["3,5,2001", "NA,NA,2002"])


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("year,period", ["2019,3", "2019,4", "2020,1"], "do not clearly make up a time"),
        ("year,quarter", ["2019,3", "2019,5"], "line 3.*'2019-5' is not a date"),
        ("year,month,day", ["2019,2,28", "2019,2,30"], "line 3.*is not a date"),
        ("week,day", ["1,7", "2,14"], "'day' runs past 7"),
        ("time", ["2001.04", "2002.05"], "may be decimal years"),
        ("date", ["010203", "020304", "030405"], "more than one order.*--date-order"),
        ("year", [2001, 2002, -9999, 2003], "line 4.*far from all the other.*--na=-9999"),
        ("year", [2001, 2002, 2003, 20004], "line 5.*far from all"),
        ("date", ["2020-01-01", "1970-01-01", "2020-02-01", "2020-03-01"], "line 3.*far from all"),
    ],
)
def test_doubtful_times_are_refused(read, header, times, message):
    with pytest.raises(bf.InputError, match=message):
        read(header, times, time=header.split(","))


def test_flags_settle_doubtful_times(read):
    assert len(read("year", [2001, 2002, -9999, 2003], na="-9999").sample_time) == 3
    assert read("time", [201911, 201912, 202001], time_format="number").sample_time[-1] == 202001
    assert read("date", ["010203", "020304", "030405"], date_order="dmy").origin == "2003-02-01"
    assert read("date", ["03_2020", "04_2020"], time_format="%m_%Y").origin == "2020-03-01"
    late = read("day", [0, 1, 2, 3, 180])
    assert len(late.sample_time) == 5
    assert "line 6, column 'day': '180' lies far" in late.notices[0]


@pytest.mark.parametrize("pattern", ["15/06/{:02}", "15-Jun-{:02}"])
def test_two_digit_years_make_one_span(read, pattern):
    data = read("date", [pattern.format(year % 100) for year in range(1960, 2010)])
    assert data.origin == "1960-06-15"
    assert set(np.diff(data.sample_time)) == {365, 366}
    assert "1960 to 2009" in data.notices[0]


VALUES = pd.DataFrame({"vole": [50, 70, 30, 20], "stoat": [4, 6, 8, 3]})


@pytest.mark.parametrize(
    ("index", "expected", "unit"),
    [
        (pd.Index([2001, 2002, 2003, 2005]), [2001, 2002, 2003, 2005], "years"),
        (pd.RangeIndex(1990, 1994), [1990, 1991, 1992, 1993], "years"),
        (pd.to_timedelta([0, 12, 24, 60], "h"), [0, 0.5, 1, 2.5], "days"),
        (pd.period_range("2020-01-06", periods=4, freq="W"), [0, 7, 14, 21], "days"),
        (pd.period_range("2021Q1", periods=4, freq="Q"), [0, 90, 181, 273], "days"),
    ],
)
def test_an_index_or_a_column_of_pandas_times(index, expected, unit):
    column = "year" if unit == "years" else "time"
    for frame in (VALUES.set_axis(index), VALUES.assign(**{column: index})):
        data = bf.read(frame)
        assert (data.sample_time.tolist(), data.time_unit) == (expected, unit)
        assert list(data.species) == ["stoat", "vole"]


def test_row_numbers_are_no_time_and_a_species_is_none_either():
    assert bf.read(VALUES.assign(day=[0, 3, 6, 9]).iloc[[0, 2, 3]]).sample_time.tolist() == [
        0,
        6,
        9,
    ]
    with pytest.raises(bf.InputError, match="which column holds the time"):
        bf.read(VALUES)


def test_a_pivot_with_margins_and_two_levels_of_names():
    long = VALUES.assign(year=range(2001, 2005)).melt("year", var_name="kind", value_name="n")
    pivot = long.pivot_table(["n"], "year", "kind", "sum", margins=True)
    for frame in (pivot, pivot["n"], pivot.reset_index(), pivot["n"].T):
        data = bf.read(frame)
        assert list(data.species) == ["stoat", "vole"]
        assert data.sample_total.tolist() == [54, 76, 38, 23]
    assert "All" in bf.read(VALUES.assign(All=[1, 2, 3, 4], day=range(4))).species
