"""Darwin Core as GBIF and other publishers write it; and agencies' other habits."""

import io
import zipfile

import pandas as pd
import pytest

import bayesfluct as bf
from tests.data.test_formats import write
from tests.support import assert_same_data

HEADER = ["eventDate", "scientificName", "individualCount", "occurrenceStatus", "locality"]
ROWS = [[f"2001-0{k}-01", "Alca torda", str(k), "present", "cliff"] for k in range(5, 9)]


def lines(rows):
    return "".join("\t".join(row) + "\n" for row in [HEADER, *rows])


def entry(tag, *files, marks='fieldsEnclosedBy=""'):
    fields = "".join(f'<field index="{k}" term="dwc/{x}"/>' for k, x in enumerate(HEADER))
    places = "".join(f"<location>{name}</location>" for name in files)
    return (
        f'<{tag} rowType="dwc/Occurrence" fieldsTerminatedBy="\\t" ignoreHeaderLines="1" {marks}>'
        f"<files>{places}</files>{fields}</{tag}>"
    )


def archive(entries, **files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        packed.writestr("meta.xml", f"<archive>{entries}</archive>")
        for name, rows in files.items():
            packed.writestr(f"{name}.txt", lines(rows))
    return content.getvalue()


def changed(column, *cells):
    rows = [list(row) for row in ROWS]
    for row, cell in zip(rows, cells, strict=False):
        row[HEADER.index(column)] = cell
    return rows


STRAY = changed("locality", '"Big rock', "cliff", 'gap of 5"')
LONG = changed("locality", "x" * 200_000)
FILES = {
    "verbatim": archive(
        entry("core", "occurrence.txt") + entry("extension", "verbatim.txt"),
        occurrence=ROWS,
        verbatim=changed("individualCount", "99"),
    ),
    "in parts": archive(entry("core", "a.txt", "b.txt"), a=ROWS[:2], b=ROWS[2:]),
    "a relative path": archive(entry("core", "./a.txt"), a=ROWS),
    "stray quotes": archive(entry("core", "a.txt"), a=STRAY),
    "stray quotes, unsaid": archive(entry("core", "a.txt", marks=""), a=STRAY),
    "stray quotes, alone": lines(STRAY).encode(),
    "real quotes": archive(
        entry("core", "a.txt", marks="fieldsEnclosedBy='\"'"), a=changed("locality", '"a\tb\nc"')
    ),
    "a long field": archive(entry("core", "a.txt", marks="fieldsEnclosedBy='\"'"), a=LONG),
    "a long field, alone": lines(LONG).replace("\t", ",").encode(),
    "ranges": lines(changed("eventDate", "2001-05/2001-06", "2001-06-01/15")).encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_every_row_of_the_core_is_read(tmp_path, name):
    data = bf.read(write(tmp_path, FILES[name]), absolute=True)
    assert data.to_frame()["value"].tolist() == [5, 6, 7, 8]
    assert (data.origin, data.sample_time.tolist()) == ("2001-05-01", [0, 31, 61, 92])


@pytest.mark.parametrize(
    "term", ["absent", "ABSENT", "notDetected", "not detected", "x/notDetected"]
)
@pytest.mark.parametrize("counted", [True, False])
def test_what_was_not_detected_is_zero(term, counted):
    table = pd.DataFrame(changed("occurrenceStatus", term, "detected"), columns=HEADER)
    data = bf.read(table if counted else table.drop(columns="individualCount"), absolute=True)
    assert data.to_frame()["value"].tolist() == ([0, 6, 7, 8] if counted else [0, 1, 1, 1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (archive(entry("core", "b.txt"), a=ROWS), "lacks 'b.txt'"),
        (archive(entry("core", "a.txt", marks="fieldsEnclosedBy='\"'"), a=STRAY[:2]), "line 2"),
        (b'{"a": 1}', "is JSON, but not a BIOM table"),
    ],
    ids=["a lost file", "an open quote", "other JSON"],
)
def test_a_sound_file_is_not_called_damaged(tmp_path, content, message):
    with pytest.raises(bf.InputError, match=message) as error:
        bf.read(write(tmp_path, content))
    assert "damaged" not in str(error.value)


def test_a_bare_year_among_dates_is_set_aside():
    data = bf.read(pd.DataFrame(changed("eventDate", "2001"), columns=HEADER), absolute=True)
    assert data.to_frame()["value"].tolist() == [6, 7, 8] and "Only the year" in data.notices[0]


def test_a_unit_may_be_a_number_and_a_first_sample_may_be_ones(tmp_path):
    body = "2001-01-01T00:00:00Z,1,1\n2001-01-02T00:00:00Z,2,3\n2001-01-03T00:00:00Z,4,5\n"
    plain = bf.read(write(tmp_path, f"time,a,b\n{body}".encode()))
    assert_same_data(bf.read(write(tmp_path, f"time,a,b\nUTC,1,1e-3\n{body}".encode())), plain)
    assert len(plain.sample_time) == 3


def test_a_partial_estimate_is_missing(tmp_path):
    data = bf.read(write(tmp_path, b"year,a\n2001,510\n2002,496 E\n2003,(D)\n"), absolute=True)
    assert data.to_frame()["value"].isna().tolist() == [False, True, True]
    assert "marked E, such as '496 E'" in data.notices[0]


def test_a_last_row_that_holds_only_its_date_is_no_footnote(tmp_path):
    text = b"date,a,b\n2001-01-01,1,2\n2001-01-02,3,4\n2001-01-03,,\n2002 was wet,,\n"
    assert bf.read(write(tmp_path, text), absolute=True).sample_time.tolist() == [0, 1, 2]


@pytest.mark.parametrize("kind", ["str", "object", "category", "string"])
@pytest.mark.parametrize("order", [["when", "a"], ["a", "when"]])
def test_the_row_numbers_of_a_filtered_frame_are_no_time(kind, order):
    days = pd.Series(pd.date_range("2001-01-01", periods=6, freq="7D").strftime("%Y-%m-%d"))
    table = pd.DataFrame({"when": days.astype(kind), "a": [5, 1, 7, 0, 2, 9]}).query("a > 1")
    if order[0] == "when":
        assert bf.read(table, absolute=True).sample_time.tolist() == [0, 14, 28, 35]
    else:
        with pytest.raises(bf.InputError, match="which column holds the time"):
            bf.read(table[order], absolute=True)


@pytest.mark.parametrize("pattern", ["{} Jan", "visit {}"])
def test_nor_are_they_beside_times_that_cannot_be_read(pattern):
    table = pd.DataFrame({"when": map(pattern.format, range(1, 7)), "a": [5, 1, 7, 0, 2, 9]})
    with pytest.raises(bf.InputError, match="which column holds the time"):
        bf.read(table.query("a > 1"), absolute=True)


def test_the_widest_integers_of_polars(tmp_path):
    polars = pytest.importorskip("polars")
    table = polars.DataFrame({"day": [0, 1, 2], "a": [3, None, 5], "b": [1, 2, 3]})
    wide = table.cast(polars.Int128)
    wide.write_parquet(tmp_path / "t.parquet")
    for source in (wide, wide.lazy(), tmp_path / "t.parquet"):
        assert_same_data(bf.read(source), bf.read(table))
