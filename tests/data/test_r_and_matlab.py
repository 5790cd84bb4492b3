import gzip
import io
import lzma
import struct
import zlib
from contextlib import suppress
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io as matlab
from scipy import sparse

import bayesfluct as bf
from tests.data.test_dialects import COUNTS, IDS, NAMES, YEARS, assert_counts
from tests.data.test_formats import write


class R(NamedTuple):
    """An R object with attributes; None is an S4 object's value, and a tuple a list."""

    value: object
    attributes: dict


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def pairs(items):
    tagged = (ints(0x402, 1, 0x40009, len(k)) + k.encode() + xdr(x) for k, x in items.items())
    return b"".join(tagged) + ints(254)


def xdr(thing):
    """R's serialisation, as its manual of internals describes it."""
    if isinstance(thing, bytes):
        return thing
    value, about = thing if isinstance(thing, R) else (thing, {})
    if value is None:
        kind, body = 25, b""
    elif isinstance(value, tuple):
        kind, body = 19, ints(len(value)) + b"".join(map(xdr, value))
    elif isinstance(value[0], str):
        kind, body = (
            16,
            ints(len(value)) + b"".join(ints(0x40009, len(x)) + x.encode() for x in value),
        )
    else:
        kind = 10 if isinstance(value[0], bool) else 14 if isinstance(value[0], float) else 13
        body = ints(len(value)) + np.array(value, ">f8" if kind == 14 else ">i4").tobytes()
    return (
        ints(kind | 0x200 * bool(about) | 0x100 * ("class" in about))
        + body
        + (pairs(about) if about else b"")
    )


def rds(thing):
    return b"X\n" + ints(2, 0x40300, 0x20300) + xdr(thing)


def rdata(**things):
    return b"RDX2\n" + rds(pairs(things))


def frame(columns, rows=(-(2**31), -3), kinds=("data.frame",)):
    return R(
        tuple(columns.values()),
        {"names": list(columns), "row.names": list(rows), "class": list(kinds)},
    )


def matrix(values, rows, columns, **more):
    return R(
        values.ravel("F").tolist(), {"dim": list(values.shape), "dimnames": (rows, columns)} | more
    )


def phyloseq(taxa_in_rows, **more):
    table = (COUNTS.T, NAMES, IDS) if taxa_in_rows else (COUNTS, IDS, NAMES)
    slots = {
        "otu_table": matrix(*table, taxa_are_rows=[taxa_in_rows], **{"class": ["otu_table"]}),
        "tax_table": matrix(
            np.array([["Aves", "Alca"], ["Aves", "Uria"]]),
            NAMES,
            ["Class", "Genus"],
            **{"class": ["taxonomyTable"]},
        ),
        "sam_data": frame({"year": YEARS[::-1]}, IDS[::-1], ["sample_data"]),
        "phy_tree": ints(1, 0x40009, 6) + b"\1NULL\1",
    }
    return R(None, slots | more | {"class": ["phyloseq"]})


def mat(**variables):
    content = io.BytesIO()
    matlab.savemat(content, variables, do_compression=True)
    return content.getvalue()


def opaque(name, kind):
    """How a .mat file begins an object such as a string or a datetime."""

    def element(code, content):
        return struct.pack("<II", code, len(content)) + content + bytes(-len(content) % 8)

    texts = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + element(14, b""))


def mat_7_3(**variables):
    """A list of texts is a cell array, and None an object."""
    content = io.BytesIO()
    with h5py.File(content, "w", userblock_size=512) as file:

        def put(name, values, kind):
            stored = file.create_dataset(name, data=np.atleast_2d(values).T)
            stored.attrs["MATLAB_class"] = np.bytes_(kind)
            return stored

        for name, value in variables.items():
            if value is None:
                put(name, [1, 2], "datetime").attrs["MATLAB_object_decode"] = 3
            elif isinstance(value[0], str):
                texts = [put(f"#refs#/{x}", np.array([*map(ord, x)], "u2"), "char") for x in value]
                put(name, np.array([text.ref for text in texts], h5py.ref_dtype), "cell")
            else:
                put(name, np.array(value, float), "double")
    return b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM" + content.getvalue()[128:]


def integer64(values):
    body = np.array(values, ">i8").tobytes()
    return ints(14 | 0x300, len(values)) + body + pairs({"class": ["integer64"]})


COLUMNS = dict(zip(NAMES, COUNTS.T.tolist(), strict=True))
TABLE = frame({"year": YEARS} | COLUMNS)
DAYS = [11323.0, 11688.0, 12418.0]
SPARSE = sparse.csc_array(COUNTS.T * 1.0)
LONG = {
    "year": YEARS * 2,
    "species": R([1, 1, 1, 2, 2, 2], {"levels": NAMES, "class": ["factor"]}),
    "count": COUNTS.T.ravel().tolist(),
}
CELLS, DATE = np.array(NAMES, object), {"class": ["Date"]}
PARTS = {"sec": [0.0] * 3, "min": [0] * 3, "hour": [0] * 3, "mday": [1] * 3, "mon": [0] * 3}
PARTS |= {"year": [year - 1900 for year in YEARS]}
POSIXLT = R(tuple(PARTS.values()), {"names": list(PARTS), "class": ["POSIXlt", "POSIXt"]})
TRIPLETS = dict(zip("ij", (x.tolist() for x in SPARSE.tocoo().coords), strict=True))
TRIPLETS |= {"x": SPARSE.tocoo().data.tolist(), "Dim": [2, 3], "class": ["dgTMatrix"]}
TRIPLETS |= {"Dimnames": (NAMES, [*map(str, YEARS)])}
RAW, FUNCTION = ints(24, 3) + b"ACG", ints(0x403, 250, 254, 252)
TALLY = matrix(COUNTS, IDS, NAMES, **{"class": ["table"]})
FILES = {
    "rds": (gzip.compress(rds(TABLE)), {}),
    "rdata": (lzma.compress(rdata(birds=TABLE, note=["hello"])), {}),
    "chosen": (rdata(other=frame(COLUMNS), birds=TABLE), {"object": "birds"}),
    "in a list": (
        rdata(all=R((TABLE, frame(COLUMNS)), {"names": ["a", "b"]})),
        {"object": "all$a"},
    ),
    "tibble": (rds(frame(LONG, (-(2**31), -6), ["tbl_df", "tbl", "data.frame"])), {}),
    "dates": (rds(frame({"date": R(DAYS, {"class": ["Date"]})} | COLUMNS)), {}),
    "instants": (
        rds(
            frame(
                {"time": R([86400 * x for x in DAYS], {"class": ["POSIXct", "POSIXt"]})} | COLUMNS
            )
        ),
        {},
    ),
    "matrix": (rds(matrix(COUNTS.T, NAMES, [*map(str, YEARS)])), {}),
    "sparse": (
        rds(
            R(
                None,
                {
                    "i": SPARSE.indices.tolist(),
                    "p": SPARSE.indptr.tolist(),
                    "x": SPARSE.data.tolist(),
                    "Dim": [2, 3],
                    "Dimnames": (NAMES, [*map(str, YEARS)]),
                    "class": ["dgCMatrix"],
                },
            )
        ),
        {},
    ),
    "phyloseq": (rds(phyloseq(True)), {}),
    "phyloseq turned": (rdata(ps=phyloseq(False)), {}),
    "integer64": (rds(frame({"year": YEARS} | {k: integer64(x) for k, x in COLUMNS.items()})), {}),
    "POSIXlt": (rds(frame({"date": POSIXLT} | COLUMNS)), {}),
    "zoo": (rds(matrix(COUNTS, ints(254), NAMES, index=R(DAYS, DATE), **{"class": ["zoo"]})), {}),
    "triplets": (rds(R(None, TRIPLETS)), {}),
    "phyloseq with sequences": (rds(phyloseq(True, refseq=R(None, {"bytes": RAW}))), {}),
    "beside others": (rdata(birds=TABLE, f=FUNCTION, raw=RAW, tally=TALLY), {}),
    "mat beside an object": (
        mat(n=COUNTS, year=YEARS, species=CELLS) + opaque("note", "string"),
        {},
    ),
    "mat 7.3": (mat_7_3(n=COUNTS, year=YEARS, species=NAMES, note=None), {}),
    "mat": (mat(n=COUNTS.T, years=YEARS, who=np.array(NAMES, object)), {"species": "who"}),
    "mat names": (mat(n=COUNTS, year=YEARS, species=np.array(NAMES, object)), {}),
    "mat columns": (mat(**LONG | {"species": np.repeat(np.array(NAMES, object), 3)}), {}),
    "mat sparse": (
        mat(n=SPARSE, other=COUNTS, when=YEARS, who=np.array(NAMES)),
        {"object": "n", "time": "when", "species": "who"},
    ),
    "mat struct": (
        mat(
            s={
                "year": YEARS * 2,
                "species": np.repeat(np.array(NAMES, object), 3),
                "count": LONG["count"],
            }
        ),
        {},
    ),
    "mat cells": (mat(c=np.array([["year", *NAMES], *np.c_[YEARS, COUNTS].tolist()], object)), {}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_object_gives_the_same_data(tmp_path, name):
    content, options = FILES[name]
    assert_counts(bf.read(write(tmp_path, content), **options))


def test_a_first_column_that_rises_evenly_is_the_time(tmp_path):
    data = bf.read(write(tmp_path, mat(x=np.c_[2001:2007, np.tile(COUNTS, (2, 1))])))
    assert (data.sample_time[0], len(data.species)) == (2001, 2)


def test_what_cannot_be_read_is_named(tmp_path):
    said = " ".join(bf.read(write(tmp_path, FILES["beside others"][0])).notices)
    assert "'f' (a function), 'raw' (a raw vector)" in said and "not 'tally'" in said
    said = " ".join(bf.read(write(tmp_path, FILES["mat beside an object"][0])).notices)
    assert "'note' (a MATLAB string)" in said


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Europe/London", "Pacific/Auckland", "US/Hawaii"]
)
def test_local_midnights_are_dates(tmp_path, zone, stated):
    days = pd.date_range("2021-03-20", periods=20, tz=zone)
    about = {"class": ["POSIXct", "POSIXt"], "tzone": [zone * stated]}
    table = {"date": R([day.timestamp() for day in days], about), "a": [*range(20)]}
    data = bf.read(write(tmp_path, rds(frame(table, (-(2**31), -20)))), absolute=True)
    assert (data.origin, data.sample_time.tolist()) == ("2021-03-20", [*range(20)])
    assert stated != any("no time zone" in text for text in data.notices)


def test_events_without_a_zone_take_their_tables(tmp_path):
    days, about = (
        pd.date_range("2021-03-20", periods=20, tz="Europe/Berlin"),
        {"class": ["POSIXct"]},
    )
    ends = {
        k: R([days[day].timestamp() + 9 * 3600], about) for k, day in (("start", 1), ("end", 15))
    }
    events = write(tmp_path, rds(frame({"name": ["x"]} | ends, (-(2**31), -1))))
    data = bf.read(pd.DataFrame({"date": days, "a": 1}), events=events, absolute=True)
    assert data.covariates.events["x"].tolist() == [[0, 1.375, 15.375]]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_files_from_another_writer(tmp_path, form):
    writer = pytest.importorskip("rdata")
    table = pd.DataFrame({"year": YEARS} | COLUMNS)
    writer.write_rda(tmp_path / "t.rda", {"birds": table}, file_format=form)
    assert_counts(bf.read(tmp_path / "t.rda"))


def test_phyloseq_brings_its_taxonomy(tmp_path):
    data = bf.read(write(tmp_path, FILES["phyloseq"][0]), rank="class")
    assert (list(data.species), data.matrix.sum()) == (["Aves"], COUNTS.sum())


def sequence(length):
    info = b"".join(ints(2, 1, 0x40009, len(x)) + x for x in (b"compact_intseq", b"base"))
    return (
        ints(238)
        + info
        + ints(2)
        + xdr([13])
        + ints(254)
        + xdr([float(length), 1.0, 1.0])
        + ints(254)
    )


def inflating():
    packed = zlib.compress(bytes(5_000_000))
    return mat()[:128] + struct.pack("<II", 15, len(packed)) + packed


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (FILES["chosen"][0], {}, "'other', 'birds'. Pick one with --object"),
        (FILES["chosen"][0], {"object": "bird"}, "Did you mean 'birds'"),
        (rds(["hello"]), {}, "holds no data frame"),
        (rds(TABLE)[:-30], {}, "cannot be read as an R file"),
        (FILES["mat"][0][:-9], {}, "cannot be read as a MATLAB file"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), {}, "'-v7'"),
        (
            rds(frame({"year": YEARS, "a": [1, 2, 3], "b": [4, 5, 6]})).replace(b"\1b", b"\1a"),
            {},
            "'a' more than once",
        ),
        (rdata(f=FUNCTION), {}, r"Not readable: 'f' \(a function\)"),
        (rdata(birds=TABLE, f=FUNCTION), {"object": "f"}, "'f' is needed, but cannot be read"),
        (mat(n=COUNTS) + opaque("t", "datetime"), {}, r"'t' is needed.*a MATLAB datetime"),
        (mat_7_3(n=COUNTS, dates=None), {}, r"'dates' is needed.*a MATLAB datetime"),
        (mat(n=COUNTS, t=[1, 2, 3, 4]), {"time": "t"}, "do not fit"),
        (b"day,a\n0,1\n", {"object": "x"}, "--object does not apply"),
        (rds(sequence(2e9)), {}, "exceeds the limit"),
        (inflating(), {}, "exceeds the limit"),
        (mat(n=np.zeros((800, 800), "i1")), {}, "exceeds the limit"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_refusals(tmp_path, monkeypatch, content, options, message):
    monkeypatch.setenv("BAYESFLUCT_LIMIT_FACTOR", "0.01")
    with pytest.raises(bf.InputError, match=message):
        bf.read(write(tmp_path, content), **options)


@pytest.mark.parametrize("name", ["tibble", "phyloseq", "sparse", "mat", "mat struct"])
def test_damaged_files_give_data_or_our_own_error(tmp_path, name):
    (whole, options), rng, refused = FILES[name], np.random.default_rng(1), 0
    for at in rng.integers(8, len(whole), 60):
        refused += 1
        with suppress(bf.InputError):
            bf.read(write(tmp_path, whole[:at] + rng.bytes(1) + whole[at + 1 :]), **options)
            refused -= 1
    assert refused


def test_real_files_equal_the_tables_made_from_them(material, real):
    originals, tables = material / "data" / "originals", material / "data" / "tables"
    gut = bf.read(originals / "caporaso.mat", object="m3", species="otu_ids")
    assert gut.sample_time.tolist() == real["whole gut"].sample_time.tolist()
    assert gut.sample_total.tolist() == real["whole gut"].sample_total.tolist()

    options = {"exclude": ["Temp", "TP", "pH"], "absolute": True}
    lake = bf.read(originals / "lakeWAplankton.rda", object="lakeWAplanktonRaw", **options)
    expected = bf.read(pd.read_csv(tables / "lake_washington.csv").drop(columns="time"), **options)
    assert (lake.origin, len(lake.species)) == ("1962-01-01", 15)
    pd.testing.assert_frame_equal(lake.to_frame(), expected.to_frame())

    guts = bf.read(originals / "mallard_family.RData", community="Vessel", rank="family")
    expected = pd.read_csv(tables / "mallard.csv").filter(like="aceae").sum()
    assert guts.to_frame().groupby("species")["value"].sum().to_dict() == expected.to_dict()
