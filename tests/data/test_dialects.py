"""One small table, as particular programs and agencies write it, and as people save that again."""

import bz2
import csv
import io
import json

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

import bayesfluct as bf
from tests.data.test_formats import biom_hdf5, write, zipped

COUNTS = np.array([[12, 3], [7, 0], [20, 5]])
YEARS, NAMES, IDS = [2001, 2002, 2004], ["Alca torda", "Uria aalge"], ["P", "Q", "R"]
CELLS = [
    (y, i, n, COUNTS[r, c])
    for r, (y, i) in enumerate(zip(YEARS, IDS, strict=True))
    for c, n in enumerate(NAMES)
]
ABOUT = {"metadata": pd.DataFrame({"sample": IDS, "year": YEARS})}
LAYOUTS = {
    "psmelt": (
        [["", "OTU", "Sample", "Abundance", "Year", "Genus", "Species"]]
        + [[k, n, i, x, y, "Aves", "NA"] for k, (y, i, n, x) in enumerate(CELLS)],
        {},
    ),
    "bracken": (
        [
            [
                "name",
                "taxonomy_id",
                "taxonomy_lvl",
                *(f"{i}.bracken_{x}" for i in IDS for x in ("num", "frac")),
            ]
        ]
        + [
            [n, 7 + c, "S", *(v for x in COUNTS[:, c] for v in (x, x / 40))]
            for c, n in enumerate(NAMES)
        ],
        ABOUT,
    ),
    "humann": (
        [["# Pathway", *(f"{i}_Abundance" for i in IDS)]]
        + [
            [n + part, *COUNTS[:, c] / k]
            for c, n in enumerate(NAMES)
            for part, k in (("", 1), ("|g__A.s__B", 2), ("|unclassified", 2))
        ],
        ABOUT,
    ),
    "erddap": (
        [
            ["time", "latitude", "longitude", *NAMES],
            ["UTC", "degrees_north", "degrees_east", "count", "count"],
        ]
        + [[f"{y}-01-01T00:00:00Z", 54.5, -3.25, *COUNTS[r]] for r, y in enumerate(YEARS)],
        {},
    ),
    "living planet": (
        [
            [
                "ID",
                "Binomial",
                "Class",
                "Genus",
                "Species",
                "Country",
                "Latitude",
                "Units",
                *range(2001, 2005),
            ]
        ]
        + [
            [1, n, "Aves", *n.split(), "Éire", 53.5, "pairs", *COUNTS[:2, c], "NULL", COUNTS[2, c]]
            for c, n in enumerate(NAMES)
        ],
        {"absolute": True},
    ),
    "qcew": (
        [
            [
                "area_fips",
                "own_code",
                "industry_code",
                "agglvl_code",
                "year",
                "qtr",
                "disclosure_code",
                "annual_avg_emplvl",
            ]
        ]
        + [["01001", 5, n, 74, y, "A", "", x] for y, _, n, x in CELLS]
        + [["01001", 0, 10, 70, y, "A", "", 99] for y in YEARS]
        + [["01001", 5, n, 74, 2003, "A", "N", 0] for n in NAMES],
        {"where": "agglvl_code=74", "absolute": True},
    ),
    "darwin core": (
        [["occurrenceID", "eventDate", "scientificName", "individualCount", "occurrenceStatus"]]
        + [
            [i + n, f"{y}-01-01/{y}-01-03", n, x or "", "present" if x else "absent"]
            for y, i, n, x in CELLS
        ],
        {},
    ),
}


def text(rows, delimiter=",", quoting=csv.QUOTE_MINIMAL):
    content = io.StringIO()
    csv.writer(content, delimiter=delimiter, quoting=quoting).writerows(rows)
    return content.getvalue()


def commas(rows):
    return [[str(x).replace(".", ",") if isinstance(x, float) else x for x in row] for row in rows]


COPIES = {
    "as it is": text,
    "tabs": lambda rows: text(rows, "\t"),
    "semicolons and decimal commas": lambda rows: text(commas(rows), ";"),
    "tabs and decimal commas": lambda rows: text(commas(rows), "\t"),
    "quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "utf-16": lambda rows: text(rows, "\t").encode("utf-16"),
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "windows": lambda rows: text(rows).encode("cp1252"),
    "upper case": lambda rows: text([[str(x).upper() for x in rows[0]], *rows[1:]]),
    "lower case": lambda rows: text([[str(x).lower() for x in rows[0]], *rows[1:]]),
    "empty rows": lambda rows: text([*rows[:2], [], [""] * len(rows[0]), *rows[2:], []]),
    "columns reversed": lambda rows: text([row[::-1] for row in rows]),
    "a title": lambda rows: text([["Seabirds of the north"], [], *rows]),
    "fast bzip2": lambda rows: bz2.compress(text(rows).encode(), 1),
}


def assert_counts(data):
    table = data.to_frame().dropna()
    assert [name.capitalize() for name in data.species] == NAMES
    assert table["value"].tolist() == COUNTS.T.ravel().tolist()
    assert table["time"].tolist() in (YEARS * 2, [0, 365, 1095] * 2)


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_copy_of_every_layout_reads_alike(tmp_path, name, copy):
    rows, options = LAYOUTS[name]
    data = bf.read(write(tmp_path, COPIES[copy](rows)), **options)
    assert_counts(data)
    assert all(name in label for name, label in zip(data.species, data.labels, strict=True))


def test_qcew_levels_must_be_chosen_and_quarters_hold_months(tmp_path):
    with pytest.raises(bf.InputError, match="--where agglvl_code="):
        bf.read(write(tmp_path, text(LAYOUTS["qcew"][0])))
    rows = [
        [
            "industry_code",
            "own_code",
            "year",
            "qtr",
            "month1_emplvl",
            "month2_emplvl",
            "month3_emplvl",
        ]
    ]
    rows += [[23, own, 2021, q, *range(3 * q, 3 * q + 3)] for q in (1, 2) for own in (3, 5)]
    data = bf.read(write(tmp_path, text(rows)), absolute=True)
    assert data.sample_time.tolist() == [0, 31, 59, 90, 120, 151]
    assert data.to_frame()["value"].tolist() == [6, 8, 10, 12, 14, 16]


EVENTS = [["id", "eventID", "parentEventID", "eventDate"]]
EVENTS += [[f"{i}{k}", f"e{i}{k}", f"e{i}", ""] for i in IDS for k in (1, 2)]
EVENTS += [[i, f"e{i}", "", f"{y}-01-01"] for y, i in zip(YEARS, IDS, strict=True)]
FOUND = [["id", "scientificName", "individualCount"]] + [
    [f"{i}1", n, 2 * x] for _, i, n, x in CELLS if x
]


def meta(entities=""):
    def part(tag, kind, key, header):
        terms = "http://rs.tdwg.org/dwc/terms/"
        fields = "".join(
            f'<field index="{k}" term="{terms}{x}"/>' for k, x in enumerate(header) if k
        )
        return (
            f'<{tag} rowType="{terms}{kind}" fieldsTerminatedBy="\\t" '
            f'fieldsEnclosedBy="" ignoreHeaderLines="0">'
            f'<files><location>{kind}.txt</location></files><{key} index="0"/>{fields}</{tag}>'
        )

    parts = part("core", "Event", "id", EVENTS[0]) + part(
        "extension", "Occurrence", "coreid", FOUND[0]
    )
    return f'{entities}<archive xmlns="http://rs.tdwg.org/dwc/text/">{parts}</archive>'


def test_darwin_core_events_with_nothing_found_count_as_effort(tmp_path):
    files = {"Event.txt": text(EVENTS[1:], "\t"), "Occurrence.txt": text(FOUND[1:], "\t")}
    assert_counts(bf.read(write(tmp_path, zipped(files | {"meta.xml": meta()})), absolute=True))
    events, found = (
        text(row[1:] for row in EVENTS),
        text([["eventID", *FOUND[0][1:]]] + [[f"e{i}", *x] for i, *x in FOUND[1:]]),
    )
    bare = zipped({"dwc/event.csv": events, "dwc/occurrence.csv": found, "dwc/eml.xml": ""})
    assert_counts(bf.read(write(tmp_path, bare), absolute=True))
    (tmp_path / "event.csv").write_text(events)
    assert_counts(bf.read(write(tmp_path, found), metadata=tmp_path / "event.csv", absolute=True))
    with pytest.raises(bf.InputError, match="declares entities"):
        bf.read(
            write(tmp_path, zipped(files | {"meta.xml": meta('<!DOCTYPE a [<!ENTITY b "c">]>')}))
        )


def test_mothur_levels_have_their_own_widths_and_quotes_are_no_part_of_a_name(tmp_path):
    rows = [["label", "Group", "numOtus", *NAMES, "Otu3"]]
    rows += [["unique", i, 3, 1, 1, 1] for i in IDS] + [
        [0.03, i, 2, *x] for i, x in zip(IDS, COUNTS, strict=True)
    ]
    taxonomy = pd.DataFrame({"OTU": NAMES, "Taxonomy": 'Bacteria(100);"Bacteroidetes"(99);'})
    data = bf.read(
        write(tmp_path, text(rows, "\t")), where="label=0.03", taxonomy=taxonomy, **ABOUT
    )
    assert_counts(data)
    assert set(data.species_traits["phylum"]) == {"Bacteroidetes"}


def test_a_formatted_empty_cell_is_no_part_of_a_sheet(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in [["year", *NAMES], *([y, *x] for y, x in zip(YEARS, COUNTS.tolist(), strict=True))]:
        book.active.append(row)
    book.active["ZZ900"].number_format = "0.0"
    book.save(tmp_path / "t.xlsx")
    monkeypatch.setenv("BAYESFLUCT_LIMIT_FACTOR", "1e-3")
    assert_counts(bf.read(tmp_path / "t.xlsx"))


def test_biom_2_0_keeps_its_metadata_as_json(tmp_path):
    with h5py.File(path := write(tmp_path, biom_hdf5()), "r+") as file:
        days = [{"day": day, "who": "A" if day else None} for day in range(5)]
        for axis, entries in (
            ("sample", days),
            ("observation", [{"taxonomy": ["k__B", "p__F"]}] * 4),
        ):
            del file[f"{axis}/metadata"]
            file[f"{axis}/metadata"] = [json.dumps(entries)]
    data = bf.read(path, community="who")
    assert (data.sample_time.tolist(), list(data.communities), data.labels[0]) == (
        [1, 2, 3, 4],
        ["A"],
        "007 F",
    )


def test_other_libraries_tables():
    import biom
    import polars
    import pyarrow

    columns = {"year": YEARS} | dict(zip(NAMES, COUNTS.T, strict=True))
    about = pd.DataFrame({"year": YEARS}, IDS)
    dated = (
        polars.DataFrame(columns).with_columns(polars.date("year", 1, 1).alias("date")).drop("year")
    )
    for source in (
        *(polars.DataFrame(columns), dated, dated.lazy(), pyarrow.table(columns)),
        biom.Table(COUNTS.T, NAMES, IDS, sample_metadata=about.to_dict("records")),
    ):
        assert_counts(bf.read(source))
    assert_counts(bf.read(biom.Table(COUNTS.T, NAMES, IDS), **ABOUT))
    with pytest.raises(bf.InputError, match="Cannot read a list"):
        bf.read([1, 2])


def test_anndata():
    anndata = pytest.importorskip("anndata", reason="the tests install it from Python 3.12 on")
    about, names = pd.DataFrame({"year": YEARS}, IDS), pd.DataFrame(index=NAMES)
    for values in (COUNTS, sparse.csr_matrix(COUNTS)):
        assert_counts(bf.read(anndata.AnnData(values, about, names)))
    with pytest.raises(bf.InputError, match="'Uria aalge', sample 'Q': -1 is negative"):
        bf.read(anndata.AnnData(COUNTS - 1, about, names))
