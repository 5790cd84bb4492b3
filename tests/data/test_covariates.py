"""Reading covariates, events and loads."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from tests.support import assert_same_data

WIDE = pd.DataFrame(
    {
        "mouse": np.repeat(["m1", "m2"], 3),
        "day": [0, 1, 2] * 2,
        "temp": [20, 21.5, None, 19, 18, 17],
    }
).assign(
    diet=["none", "fat", "fat"] * 2, qpcr=[1e9, 2e9, 4e9] * 2, a=[10, 20, 0] * 2, b=[30, 20, 50] * 2
)
ROLES = {"community": "mouse", "covariate": ["temp", "diet"], "load": "qpcr"}


def test_wide_long_and_metadata_agree():
    about = ["mouse", "day", "temp", "diet", "qpcr"]
    long = WIDE.melt(about, var_name="species", value_name="count")
    long.loc[long["species"] == "b", "temp"] = np.nan  # given on one of a sample's rows
    ids = WIDE.assign(sample=list("uvwxyz"))
    wide = bf.read(WIDE, **ROLES)
    for data in (
        bf.read(long, **ROLES),
        bf.read(ids[["sample", "a", "b"]], metadata=ids[["sample", *about]], **ROLES),
    ):
        assert_same_data(data, wide)
        np.testing.assert_array_equal(data.covariates.columns["temp"], WIDE["temp"])
        np.testing.assert_array_equal(data.sample_total, wide.sample_total)
        assert list(data.covariates.columns["diet"]) == list(WIDE["diet"])


def test_a_load_gives_absolute_abundance_and_counts_stay_counts():
    data = bf.read(WIDE.assign(qpcr=[1e9, None, 4e9] * 2), **ROLES)
    assert data.counts and list(data.species) == ["a", "b"] and "absolute" in repr(data)
    np.testing.assert_allclose(
        (data.matrix.toarray().T / data.sample_total)[:, :2], [[2.5e8, 0], [7.5e8, 4e9]]
    )
    assert any("2 samples whose load is zero or missing" in text for text in data.notices)
    assert list(data.filter(min_mean=0.5).species) == ["b"]
    with pytest.raises(bf.InputError, match="Give one"):
        bf.read(WIDE, absolute=True, **ROLES)


def test_repeat_measurements_of_the_load_in_a_file_of_their_own(tmp_path):
    table, path = WIDE.assign(sample=list("uvwxyz")), tmp_path / "qpcr.csv"
    loads = pd.DataFrame({"id": table["sample"], "m1": table["qpcr"] / 2, "m2": table["qpcr"] * 2})
    loads[::-1].to_csv(path, index=False)
    data = bf.read(table.drop(columns="qpcr"), **ROLES | {"load": str(path)})
    np.testing.assert_allclose(data.sample_load, table["qpcr"])
    with pytest.raises(bf.InputError, match="ids and loads alone"):
        bf.read(table, **ROLES | {"load": loads.assign(weight=1)})


def test_events_go_to_the_communities_that_they_name():
    def windows(**columns):
        events = pd.DataFrame({"name": "drug", "start": [0.5, 1], "end": [1.5, None], **columns})
        table = WIDE.assign(arm=np.repeat(["x", "y"], 3))
        return bf.read(table, events=events, **ROLES).covariates.events["drug"].tolist()

    assert windows(subject=["m2", "m1"]) == [[1, 0.5, 1.5], [0, 1, np.inf]]
    assert windows(arm=["y", ""]) == [[1, 0.5, 1.5], [0, 1, np.inf], [1, 1, np.inf]]
    assert len(windows()) == 4
    assert windows(group=["y", "y"]) == windows(arm=["y", "y"])
    assert windows(subject=["r1", "r2"]) == []  # as for a new control
    with pytest.raises(bf.InputError, match="'r1', 'r2', but the abundances do not say"):
        windows(cage=["r1", "r2"])


def test_events_on_dates():
    table = WIDE.assign(day=pd.Timestamp("2024-02-28") + pd.to_timedelta(WIDE["day"], "D"))
    data = bf.read(table, events=[("drug", "2024-02-29 12:00", "2024-03-02 00:00")], **ROLES)
    assert data.covariates.events["drug"].tolist() == [[0, 1.5, 3], [1, 1.5, 3]]
    with pytest.raises(bf.InputError, match="times are dates"):
        bf.read(table, events=[("drug", 1, 2)], **ROLES)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"events": [("drug", 1, 1)]}, "row 1, column 'end': the end must be later"),
        ({"events": [("drug", None, 1)]}, "has no start"),
        ({"events": [("a b", 0, 1), ("a\xa0b", 1, 2)]}, "look alike"),
        ({"events": [("temp", 0, 1)]}, "both a column and an event"),
        (
            {"events": pd.DataFrame({"what": ["drug"], "when": [1]})},
            "needs the columns name, start",
        ),
        ({"covariate": "tmp"}, "Did you mean|no column for --covariate"),
        ({"load": "qpcr1"}, "no column for --load"),
    ],
)
def test_refusals(options, reason):
    with pytest.raises(bf.InputError, match=reason):
        bf.read(WIDE, **ROLES | options)


def test_a_table_of_text_may_have_an_empty_corner(tmp_path):
    (tmp_path / "taxa.csv").write_text(",Family,Genus\na,F,G\nb,F,H\n")
    data = bf.read(WIDE, taxonomy=tmp_path / "taxa.csv", **ROLES)
    assert list(data.labels) == ["a G", "b H"]


def test_the_experiments_are_the_published_tables(originals, material):
    mice, table = bf.datasets.mice(), pd.read_csv(material / "data" / "tables" / "mice.csv")
    counts = table.filter(like="ASV_")
    np.testing.assert_array_equal(mice.matrix.toarray(), counts[mice.species])
    np.testing.assert_allclose(mice.sample_total, counts.sum(axis=1) / table["qpcr"], rtol=1e-6)
    assert mice.covariates.events["Vancomycin"].tolist() == [[k, 35.5, 42.5] for k in range(4)]
    lake, table = (
        bf.datasets.lake_washington(),
        pd.read_csv(material / "data" / "tables" / "lake_washington.csv"),
    )
    np.testing.assert_allclose(lake.matrix.toarray(), table[lake.species], rtol=1e-6)
    np.testing.assert_allclose(lake.covariates.columns["TP"], table["TP"], rtol=1e-6)
    assert len(lake.species) == 15 and "Edmondson" in lake.credit


def test_one_sample_with_species_in_rows(tmp_path):
    (tmp_path / "one.tsv").write_text("\ts0\na\t30\nb\t70\n")
    about = pd.DataFrame({"id": ["s0", "s1"], "day": [3, 4], "drug": ["-", "+"]})
    assert bf.read(tmp_path / "one.tsv", metadata=about).to_frame()["value"].tolist() == [30, 70]


def test_a_minus_beside_a_plus_is_a_category():
    data = bf.read(WIDE.assign(diet=list("-++") * 2), **ROLES)
    assert "".join(data.covariates.columns["diet"]) == "-++-++"
