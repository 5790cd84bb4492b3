"""One small table, written in every format and spelling, gives the same data."""

import bz2
import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfluct as bf
from tests.support import assert_same_data

DAYS = [0, 1, 2, 15, 16]
TABLE = pd.DataFrame(
    {
        "007": [1200, 0, 35, 8, 1],
        "31-33": [4, 2, 0, 1500, 9],
        "NA": [7, 7, 2, 0, 3],
        "Émile": [0, 1, 5, 2, 12],
    },
    pd.Index(DAYS, name="day"),
)
SAMPLES = [f"S{k}" for k in range(5)]
BY_ID = TABLE.set_axis(SAMPLES)
LINEAGES = ["k__B; p__F; c__; o__; f__Ru; g__" + genus for genus in ("Alpha", "Alpha", "Beta", "")]
METADATA = "#SampleID\tday\n#q2:types\tnumeric\n" + "".join(
    f"{s}\t{d}\n" for s, d in zip(SAMPLES, DAYS, strict=True)
)
LONG = TABLE.reset_index().melt("day", var_name="species", value_name="count")
CSV = TABLE.to_csv()
EXPECTED = bf.read(TABLE)


def biom_table():
    biom = pytest.importorskip("biom")
    return biom.Table(
        BY_ID.T.to_numpy(), list(TABLE), SAMPLES, [{"taxonomy": x.split("; ")} for x in LINEAGES]
    )


def biom_hdf5():
    import h5py

    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        biom_table().to_hdf5(file, "test")
    return content.getvalue()


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return content.getvalue()


def dated(pattern):
    dates = pd.Timestamp("2024-02-28") + pd.to_timedelta(DAYS, "D")
    return TABLE.set_axis(pd.Index(dates.strftime(pattern), name="Date")).to_csv()


def with_calendar_columns():
    dates = pd.Timestamp("2024-02-28") + pd.to_timedelta(DAYS, "D")
    return TABLE.assign(y=dates.year, m=dates.month_name(), d=dates.day).to_csv(index=False)


JOINED = {"metadata": True, "time": "day"}
FILES = {
    "csv": (lambda: CSV, {}),
    "tsv": (lambda: TABLE.to_csv(sep="\t"), {}),
    "spaces": (lambda: TABLE.reset_index().to_string(index=False), {}),
    "gzip": (lambda: gzip.compress(CSV.encode()), {}),
    "bzip2": (lambda: bz2.compress(CSV.encode()), {}),
    "zip": (lambda: zipped({"table.csv": CSV}), {}),
    "long": (lambda: LONG.to_csv(index=False), {}),
    "presences": (lambda: LONG[LONG["count"] > 0].to_csv(index=False), {}),
    "individuals": (
        lambda: LONG.loc[LONG.index.repeat(LONG["count"]), ["day", "species"]].to_csv(index=False),
        {"species": "species"},
    ),
    "long with metadata": (
        lambda: (
            BY_ID.rename_axis("id").reset_index().melt("id", var_name="otu").to_csv(index=False)
        ),
        JOINED,
    ),
    "times in the header": (lambda: TABLE.T.to_csv(), {}),
    "labelled times": (lambda: TABLE.T.add_prefix("Day ").to_csv(), {}),
    "labels in rows": (lambda: TABLE.reset_index().T.to_csv(header=False), {"time": "day"}),
    "biom json": (lambda: biom_table().to_json("test"), JOINED),
    "biom hdf5": (biom_hdf5, JOINED),
    "biom gzip": (lambda: gzip.compress(biom_hdf5()), JOINED),
    "qza": (
        lambda: zipped(
            {
                "id/VERSION": "",
                "id/data/feature-table.biom": biom_hdf5(),
                "id/provenance/a/data/x.tsv": "",
            }
        ),
        JOINED,
    ),
    "biom convert": (lambda: biom_table().to_tsv("taxonomy", "taxonomy", "; ".join), JOINED),
    "qiime 1": (
        lambda: (
            "# QIIME v1 OTU table\n"
            + TABLE.T.assign(**{"Consensus Lineage": LINEAGES}).to_csv(
                sep="\t", index_label="#OTU ID"
            )
        ),
        {},
    ),
    "mothur": (
        lambda: (
            BY_ID.rename_axis("Group")
            .assign(label=0.03, numOtus=4)
            .reset_index()[["label", "Group", "numOtus", *TABLE]]
            .to_csv(sep="\t", index=False)
        ),
        JOINED,
    ),
    "r": (lambda: BY_ID.to_csv(sep=" ", index_label=False, quoting=2), JOINED),
    "mdsine2": (lambda: BY_ID.T.to_csv(sep="\t", quoting=2), JOINED),
    "xlsx": (lambda: workbook(notes=LONG, Counts=TABLE), {"sheet": "counts"}),
    "parquet": (TABLE.to_parquet, {}),
    "bom": (lambda: CSV.encode("utf-8-sig"), {}),
    "utf-16": (lambda: CSV.encode("utf-16"), {}),
    "utf-16 unmarked": (lambda: CSV.encode("utf-16-be"), {}),
    "windows": (lambda: CSV.replace("\n", "\r\n").encode("cp1252"), {}),
    "old mac": (lambda: CSV.replace("\n", "\r").encode("mac_roman"), {"encoding": "mac_roman"}),
    "decimal commas": (
        lambda: TABLE.astype(float).to_csv(sep=";", decimal=",").replace("1200,0", "1.200,0"),
        {},
    ),
    "thousands": (lambda: CSV.replace("1200", '"1,200"').replace("1500", "1 500"), {}),
    "title and notes": (
        lambda: (
            "Gut survey, spring\n\n"
            + CSV.replace("\n2,", "\n,,,,\n2,")
            + "\nSource: us, 2024\n* rough"
        ),
        {},
    ),
    "totals": (lambda: CSV + "Total,1244,1515,19,20\n", {}),
    "stray spaces and case": (
        lambda: CSV.replace(",", " , ").replace("day", " DAY"),
        {"time": "day"},
    ),
    "trailing delimiters": (lambda: CSV.replace("\n", ",\n"), {}),
    **{
        pattern: (lambda p=pattern: dated(p), {})
        for pattern in (
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%Y%m%d",
            "%Y-%m-%dT00:00:00Z",
        )
    },
    "year, month, day": (with_calendar_columns, {"time": ["y", "m", "d"]}),
}


def write(folder, content):
    path = folder / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, name, **more):
    make, options = FILES[name]
    if "metadata" in options:
        options = options | {"metadata": folder / "metadata.tsv"}
        options["metadata"].write_text(METADATA)
    return bf.read(write(folder, make()), **options | more)


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_data(tmp_path, name):
    data = read(tmp_path, name)
    assert data.to_frame()["value"].tolist() == TABLE.to_numpy().T.ravel().tolist()
    assert_same_data(data, EXPECTED)
    assert data.sample_total.tolist() == TABLE.sum(axis=1).tolist()


def test_frames_and_arrays_give_the_same_data():
    dates = pd.Timestamp("2024-02-28") + pd.to_timedelta(DAYS, "D")
    array = xr.DataArray(TABLE.to_numpy(), {"time": dates, "otu": list(TABLE)}, ("time", "otu"))
    for source in (
        LONG,
        LONG.convert_dtypes(),
        TABLE.set_axis(dates),
        TABLE.T,
        array,
        array.T.expand_dims(community=["all"]),
    ):
        assert_same_data(bf.read(source), EXPECTED)
    assert bf.read(array).origin == "2024-02-28"


@pytest.mark.parametrize("turned", [False, True])
def test_a_bare_matrix_is_oriented_by_its_values_or_as_stated(tmp_path, turned):
    values = np.random.default_rng(1).poisson([5, 50, 500], (8, 3))
    path = tmp_path / "bare.txt"
    np.savetxt(path, values.T if turned else values, "%d", "\t")
    assert bf.read(path).to_frame()["value"].tolist() == values.T.ravel().tolist()
    assert (
        len(bf.read(path, orientation="samples-in-rows" if turned else "species-in-rows").species)
        == 8
    )


@pytest.mark.parametrize("name", ["biom json", "biom hdf5", "biom convert", "qiime 1"])
def test_taxonomy_labels_species_and_sums_to_a_rank(tmp_path, name):
    assert list(read(tmp_path, name).labels) == ["007 Alpha", "31-33 Alpha", "NA Beta", "Émile Ru"]
    sums = read(tmp_path, name, rank="genus").to_frame().groupby("species")["value"].sum()
    assert sums.to_dict() == {"Alpha": 2759, "Beta": 19, "unclassified Ru": 20}


def test_a_separate_taxonomy_is_joined():
    taxonomy = pd.DataFrame({"Feature ID": list(TABLE), "Taxon": LINEAGES})
    assert list(bf.read(TABLE, taxonomy=taxonomy, rank="family").species) == ["Ru"]


def test_stacked_ranks_are_never_added_up(tmp_path):
    rows = {
        "k__B": 100,
        "k__B|g__A": 60,
        "k__B|g__A|s__A_x": 45,
        "k__B|g__A|s__A_y": 15,
        "k__B|g__C_unclassified": 40,
    }
    text = "#mpa_v30\nclade_name\tNCBI_tax_id\t1\t2\n" + "".join(
        f"{k}\t2\t{v}\t{v}\n" for k, v in rows.items()
    )
    species, genera = (bf.read(write(tmp_path, text), rank=rank) for rank in (None, "genus"))
    assert list(species.labels) == ["A_x", "A_y"]
    assert bf.describe(species).species["mean"].tolist() == [0.45, 0.15]
    assert bf.describe(genera).species["mean"].tolist() == [0.6, 0.4]
    assert not species.counts


def test_dense_biom_carries_its_own_sample_metadata(tmp_path):
    document = {
        "shape": [4, 5],
        "matrix_type": "dense",
        "rows": [{"id": name, "metadata": None} for name in TABLE],
        "columns": [{"id": s, "metadata": {"day": d}} for s, d in zip(SAMPLES, DAYS, strict=True)],
        "data": TABLE.T.to_numpy().tolist(),
    }
    assert_same_data(bf.read(write(tmp_path, json.dumps(document))), EXPECTED)
