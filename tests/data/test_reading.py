import gzip
import json
import subprocess
import sys
import zipfile
from contextlib import suppress
from unicodedata import normalize

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfluct as bf
from bayesfluct._files import csv_text, file_name
from tests.data.test_formats import FILES, METADATA, TABLE, workbook, write
from tests.support import assert_same_data


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: bf.read(write(tmp_path, text), **options)


def cells(data):
    return data.to_frame()["value"].fillna(-1).tolist()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("day,a,b\n", {}, "no rows of data"),
        ("day,a,b\n0,1,2\n1,-3,4\n", {}, r"line 3, column 'a': '-3' is negative"),
        ("day,a,b\n0,1,2\n\n1,3,lots\n", {}, r"line 4, column 'b': 'lots' is not a number.*--na"),
        ("day,a,b\n0,1,2\n1,3,inf\n", {}, "'inf' is not a number"),
        ("day,a,b\n0,1,2\n1,3,4\n2,5", {}, "line 4 has 2 cells"),
        ('day,a,b\n0,1,2\n1,"3,4\n2,5,6\n', {}, "line 3.*quotation mark"),
        ("day,a,a\n0,1,2\n1,3,4\n", {}, "'a' more than once"),
        ("day,a,b\n0,1,2\n1,3,4\n", {"time": "dya"}, "Did you mean 'day'"),
        ("day,a,b\n0,1,2\n1,3,4\n", {"total": "bb"}, "Did you mean 'b'"),
        ("day,a,b\n0,1,2\nsoon,3,4\n2,1,1\n", {}, "line 3, column 'day': 'soon' is not a time"),
        ("date,a,b\n01/02/2024,1,2\n03/02/2024,3,4\n", {}, "--date-order"),
        ("date,a,b\n2024-02-28,1,2\n2024-02-30,3,4\n", {}, "'2024-02-30' is not a time"),
        ("day;a;b\n0;1,200;2\n1;3;4\n", {}, r"'1,200' could be 1200 or 1\.2.*--decimal"),
        ("id,a,b\nx,1,2\ny,3,4\n", {}, "--time.*--metadata"),
        ("day,species,jobs\n0,a,1\n1,a,2\n", {"species": "species"}, "--value: 'jobs'"),
        ("day,a,b\n0,1,2\n0,3,4\n", {"replicates": "error"}, "line 3 repeats"),
        (
            "day,mouse,a\n" + "".join(f"{d},{m},1\n" for m in "xy" for d in range(4)),
            {},
            "--community 'mouse'",
        ),
        ("day,a,b\n0,1,2\n1,3,4\n", {"where": "day=7"}, "no row has '7'"),
        ("day,a,b\n0,1,2\n1,3,4\n", {"rank": "genus"}, "needs a taxonomy"),
        ("day,é,è\n0,1,2\n".encode() + b"1,3,4\xff\n", {}, "line 3 has a byte that is not UTF-8"),
        (b"\x00\x01\x02binary\x00" * 9, {}, "not a table"),
        (workbook(one=TABLE, two=TABLE), {}, "'one', 'two'. Pick one with --sheet"),
    ],
    ids=lambda x: x if isinstance(x, str) and "\n" not in x else "",
)
def test_bad_input_names_the_place_and_the_fix(read, text, options, message):
    with pytest.raises(bf.InputError, match=message):
        read(text, **options)


def test_options_settle_what_is_ambiguous(read):
    dates = "date,a,b\n01/02/2024,1,2\n03/02/2024,3,4\n"
    assert [read(dates, date_order=order).sample_time[1] for order in ("dmy", "mdy")] == [2, 60]
    assert [cells(read("day;a;b\n0;1,200;2\n", decimal=mark))[0] for mark in ".,"] == [1200, 1.2]
    assert cells(read("day,a,b\n0,-999,2\n1,3,4\n", na="-999")) == [-1, 3, 2, 4]


def test_missing_is_not_zero(read):
    data = read("day,a,b\n0,(D),2\n1,,4\n2,N/A,1\n3,0,1\n4,1,1\n")
    assert cells(data)[:5] == [-1, -1, -1, 0, 1]
    assert "3 cells (marked '(D)', 'N/A')" in data.notices[0]
    assert list(data.filter(min_prevalence=0.4).species) == ["a", "b"]
    assert list(data.filter(min_prevalence=0.5).species) == ["b"]


def test_a_species_absent_from_a_long_table(read):
    presences = "day,species,count\n0,a,1\n0,b,2\n1,a,3\n2,a,\n2,b,4\n"
    assert cells(read(presences)) == [1, 3, -1, 2, 0, 4]
    assert cells(read(presences, absent="missing")) == [1, 3, -1, 2, -1, 4]
    assert cells(read(presences.replace("0,a,1", "0,a,0"))) == [0, 3, -1, 2, -1, 4]


def test_abundances_become_relative_before_species_are_dropped(read):
    long = "day,species,count\n0,a,1\n0,b,3\n1,a,1\n1,b,3\n"
    for data in (read(long).filter(top=1), read(long, where={"species": "b"})):
        assert bf.describe(data).species["mean"].tolist() == [0.75]
    assert bf.describe(read(long, exclude="a")).species["mean"].tolist() == [1]
    assert bf.describe(read("day,a,total\n0,1,10\n1,4,20\n", total="total")).species["mean"][
        0
    ] == pytest.approx(0.15)


@pytest.mark.parametrize(
    ("rule", "expected"), [(None, [4, 5]), ("mean", [2, 5]), ("first", [1, 5])]
)
def test_repeats_are_pooled_with_a_notice(read, rule, expected):
    for text in ("day,a,b\n0,1,2\n0,3,4\n1,5,6\n", "day,species,count\n0,a,1\n0,a,3\n1,a,5\n"):
        data = read(text, replicates=rule)
        assert cells(data)[:2] == expected
        assert "--replicates" in data.notices[0]


def test_near_empty_samples_are_set_aside(read):
    data = read("day,a,b\n0,100,2\n1,0,0\n2,3,1\n3,50,60\n", min_depth=10)
    assert data.sample_time.tolist() == [0, 3]
    assert [notice[-9:] for notice in data.notices[:2]] == ["(line 3).", "(line 4)."]


def test_unmatched_samples_are_reported_on_both_sides(read):
    metadata = pd.DataFrame({"day": [0, 1, 2], "name": ["s1", "s2", "s9"], "site": "x"})
    data = read("otu,s1,s2,s3\na,1,2,3\nb,4,5,6\n", metadata=metadata, where="site=x")
    assert cells(data) == [1, 2, 4, 5]
    assert "'s3'" in data.notices[0]
    assert "'s9'" in data.notices[1]
    with pytest.raises(bf.InputError, match="listed again"):
        read("otu,s1,s2\na,1,2\nb,4,5\n", metadata=metadata.replace("s9", "s1"), time="day")


def test_names_that_look_alike(read):
    data = read(
        "date,community,species,count\n2024-01-05,North,é,\n2024-01-06,NORTH,e\u0301,2\n",
        absolute=True,
    )
    assert (list(data.species), cells(data)) == (["é"], [2, -1])
    assert "look alike but were kept apart: 'NORTH', 'North'" in " ".join(data.notices)


def test_a_row_for_each_series(read):
    data = read(
        "area,sector,2001,2002\nx,21,1,2\nx,31-33,3,(D)\ny,21,5,6\n",
        species="sector",
        community="area",
    )
    assert cells(data) == [1, 2, 5, 6, 3, -1]


names = st.text(
    st.characters(categories=["L", "N"], include_characters=',;" .-'), min_size=1, max_size=6
).map(lambda s: normalize("NFC", f"x{s}x"))  # and so no mark of a missing value
rows = st.dictionaries(
    st.tuples(names, names, st.integers(-50, 50)),
    st.floats(1e-9, 1e9) | st.integers(1, 9999),
    min_size=2,
    max_size=12,
)


@given(rows, st.randoms(), st.sampled_from([",", "\t"]))
def test_tables_round_trip_in_any_row_order(tmp_path_factory, rows, random, delimiter):
    entries = [(*key, float(value)) for key, value in rows.items()]
    columns = ["community", "species", "time", "value"]
    data = bf.read(pd.DataFrame(entries, columns=columns), absolute=True)
    assert set(entries) <= set(data.to_frame().itertuples(index=False, name=None))
    random.shuffle(entries)
    folder = tmp_path_factory.mktemp("table")
    shuffled = pd.DataFrame(entries, columns=columns).to_csv(sep=delimiter, index=False)
    assert_same_data(bf.read(write(folder, shuffled), absolute=True), data)
    assert_same_data(bf.read(write(folder, csv_text(data.to_frame())), absolute=True), data)


@pytest.mark.parametrize("name", FILES)
def test_damaged_files_give_data_or_our_own_error(tmp_path, name):
    make, options = FILES[name]
    whole, rng, refused = write(tmp_path, make()).read_bytes(), np.random.default_rng(1), 0
    (tmp_path / "metadata").write_text(METADATA)
    options = options | ({"metadata": tmp_path / "metadata"} if "metadata" in options else {})
    for trial in range(24):
        at = rng.integers(1, len(whole))
        stray = (
            rng.choice([b"", b",", b"\n", b'"', b"-", b"\xff", b"x", b"\t"])
            + whole[at + rng.integers(3) :]
        )
        cut = trial % 3 == 0 or "hdf5" in name  # libhdf5 itself is not safe against changed bytes
        refused += 1
        with suppress(bf.InputError):
            bf.read(write(tmp_path, whole[:at] + (b"" if cut else stray)), **options)
            refused -= 1
    assert refused


def hostile(kind, path):
    if kind == "truncated gzip":
        path.write_bytes(gzip.compress(TABLE.to_csv().encode() * 1000)[:-40])
    elif kind == "gzip bomb":
        path.write_bytes(gzip.compress(b"0" * 10**7) * 400)
    elif kind == "zip bomb":
        with (
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open("a/data/t.biom", "w") as file,
        ):
            for _ in range(50):
                file.write(b"0" * 10**7)
    elif kind == "json biom":
        path.write_text(json.dumps({"shape": [10**9] * 2, "rows": [], "columns": [], "data": []}))
    else:
        import h5py

        with h5py.File(path, "w") as file:
            for axis in ("observation", "sample"):
                file.create_dataset(f"{axis}/ids", (10**9,), "S8", chunks=True)


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.parametrize(
    "kind", ["truncated gzip", "gzip bomb", "zip bomb", "json biom", "hdf5 biom"]
)
def test_hostile_files_are_refused_under_a_memory_cap(tmp_path, kind):
    hostile(kind, tmp_path / "file")
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)\n"
        "import bayesfluct.cli as c; c.main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "inspect", tmp_path / "file"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert ("cut short" if kind == "truncated gzip" else "exceeds the limit") in done.stderr
    assert done.stderr.count("\n") == 1


def test_a_sparse_table_is_filtered_before_it_is_made_dense(monkeypatch):
    rare = pd.DataFrame({"time": range(100), "species": [f"r{k}" for k in range(100)], "value": 1})
    monkeypatch.setenv("BAYESFLUCT_LIMIT_FACTOR", "1e-4")
    data = bf.read(pd.concat([rare, rare.assign(species="common")]))
    with pytest.raises(
        bf.InputError, match=r"5,000 cells once zeros are filled in.*--min-prevalence"
    ):
        data.to_frame()
    assert len(data.filter(min_prevalence=0.5).to_frame()) == 100


def test_text_stays_text_in_csv_and_file_names():
    table = pd.DataFrame(
        {"=head": ["=cmd()", " @x", "-2+3", "-2", "a\x1b[31m"], "x": [-1.5, 2, 3, 4, 5]}
    )
    assert csv_text(table).splitlines() == [
        "'=head,x",
        "'=cmd(),-1.5",
        "' @x,2.0",
        "'-2+3,3.0",
        "-2,4.0",
        "a\\x1b[31m,5.0",
    ]
    safe = [file_name(name) for name in ("../../x", "..\\x", "X", "x", "", "-" * 500)]
    assert len({name.lower() for name in safe}) == 6
    assert all(name.replace("-", "").isalnum() and name[0] != "-" for name in safe)


def test_where_takes_a_list_unless_the_commas_are_in_a_value():
    table = pd.DataFrame({"time": [1, 2] * 4, "x": range(1, 9)})
    table["site"] = np.repeat(["a", "b", "a,b", "c"], 2)
    for wanted, kept in {"a,b": ["a,b"], "a, c": ["a", "c"]}.items():
        data = bf.read(table, community="site", absolute=True, where=f"site={wanted}")
        assert list(data.communities) == kept
    with pytest.raises(bf.InputError, match="no row has 'd'"):
        bf.read(table, community="site", absolute=True, where="site=a,d")


def test_a_time_unit_is_a_name_and_never_overrules_the_table():
    table = pd.DataFrame({"time": [1, 2, 3], "x": [4, 5, 7]})
    assert bf.read(table, absolute=True, time_unit="days").time_unit == "days"
    table = table.rename(columns={"time": "week"})
    assert bf.read(table, absolute=True, time_unit="Week").time_unit == "weeks"
    with pytest.raises(bf.InputError, match="are in weeks"):
        bf.read(table, absolute=True, time_unit="days")


def test_a_community_that_is_wholly_set_aside_is_named():
    table = pd.DataFrame({"time": [1, 2] * 2, "mouse": list("aabb"), "x": 3, "y": [1, 2, 5, 4]})
    for loads, told in (([np.nan, np.nan, 1, 2], True), ([np.nan, 1, 1, 2], False)):
        data = bf.read(table.assign(qpcr=loads), community="mouse", load="qpcr")
        assert ("That leaves no sample of the community 'a'." in data.notices) == told
