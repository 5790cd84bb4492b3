"""Small files that were once misread or refused."""

import numpy as np
import pytest

import bayesfluct as bf
from tests.support import assert_same_data

QIIME = "qiime2-metadata/table.tsv"


@pytest.fixture
def read(material):
    def read(name, **options):
        path = material / "cases" / "reading" / (name if "/" in name else f"{name}/t.csv")
        beside = {"metadata": path.parent / options["metadata"]} if "metadata" in options else {}
        return bf.read(path, **options | beside)

    return read


def cell(data, species, time):
    return data.to_frame().query("species == @species and time == @time")["value"].item()


@pytest.mark.parametrize(
    ("name", "options", "species", "communities", "samples", "notice"),
    [
        ("psmelt", {"community": "Subject"}, 3, 1, 3, "'OTU' as the species"),
        ("taxon-group-as-species", {}, 12, 1, 2, "'valid_name' as the species"),
        ("species-column-advice", {"species": "CommonName"}, 3, 1, 6, ""),
        ("sites-interleaved", {"community": "site"}, 2, 2, 12, ""),
        ("metadata-joined-on-counts/t.tsv", {"metadata": "meta.tsv"}, 4, 1, 3, "_num"),
        ("ids-differ-in-case/case.tsv", {"metadata": "casem.tsv"}, 2, 1, 3, "casem.tsv: '1A'"),
        *(
            (QIIME, {"metadata": f"{name}.tsv", "community": "subject"}, 3, 1, 3, "no community")
            for name in ("insdc", "na")
        ),
        ("small-formats/null.biom", {"community": "subject"}, 2, 1, 2, "no community"),
        *((QIIME, {"metadata": f"{x}.tsv"}, 3, 1, 6, "") for x in ("short", "comment", "comment2")),
        (QIIME, {"metadata": "restr.tsv"}, 3, 1, 5, "no time"),
        *((f"r-and-matlab-files/t.{x}", {}, 2, 1, 3, "") for x in ("rds", "RData")),
        ("r-and-matlab-files/t.mat", {}, 3, 1, 3, "no header"),
        ("mothur-levels/t.shared", {"metadata": "meta.tsv", "where": "label=0.03"}, 2, 1, 3, ""),
        (
            "individuals-with-metadata/occurrence.csv",
            {"metadata": "event.csv", "species": "scientificName", "time": "eventDate"},
            *(2, 1, 3, "counted as one individual"),
        ),
        (
            "series-in-rows-many-labels",
            {"species": "Binomial", "community": "ID", "absolute": True},
            2,
            2,
            8,
            "",
        ),
        ("units-row", {}, 2, 1, 3, "holds units"),
        (
            "tsv-decimal-comma/otu.tsv",
            {"metadata": "meta.tsv", "time": "date", "community": "subject"},
            2,
            1,
            6,
            "",
        ),
        ("xlsx-far-empty-cell/t.xlsx", {}, 2, 1, 5, ""),
        ("small-formats/t1.csv.bz2", {}, 2, 1, 3, ""),
        ("small-formats/dur.xlsx", {}, 2, 1, 4, "1.5 days"),
        ("small-formats/clock.xlsx", {}, 2, 1, 4, "6 hours"),
        ("single-species-relative", {"community": "pop"}, 2, 2, 24, "give --absolute"),
        ("two-digit-years", {}, 3, 1, 30, "1965 to 1994"),
        ("time-sentinel", {"absolute": True, "na": "-9999"}, 2, 1, 4, "(line 4)"),
    ],
)
def test_what_is_read(read, name, options, species, communities, samples, notice):
    data = read(name, **options)
    assert [*map(len, (data.species, data.communities, data.sample_time))] == [
        species,
        communities,
        samples,
    ]
    assert notice in " ".join(data.notices)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("time-sentinel", "line 4"),
        ("species-column-advice", "--species 'CommonName'"),
        ("sites-interleaved", "--community 'site'"),
    ],
)
def test_what_is_questioned(read, name, message):
    with pytest.raises(bf.InputError, match=message):
        read(name)


def test_times(read):
    assert_same_data(
        read("quarters/quarters.csv", time=["year", "quarter"]), read("quarters/dates.csv")
    )
    coded, months = read("yyyymm/coded.csv"), read("yyyymm/months.csv")
    assert np.round(coded.sample_time / 30.4375).tolist() == months.sample_time.tolist()


def test_effort(read):
    repeats, once = (read(f"repeat-counts/{x}.csv", absolute=True) for x in ("repeats", "once"))
    assert_same_data(repeats, once)
    assert repeats.counts
    tows = read("mean-skips-absent", community="lake", absolute=True, absent="zero")
    assert cell(tows, "Leptodora", 2020) == 2.125
    for absolute in (False, True):
        assert (
            cell(read("one-fraction-flips-sum", community="study", absolute=absolute), "wren", 2020)
            == 30
        )


def test_zeros(read):
    assert cell(read("stray-zero-flips-absent"), "stork", 2002) == 0
    jobs = read("suppressed-zero", species="industry_code", value="emplvl", absolute=True)
    assert np.isnan(cell(jobs, "311", 2021))
    assert "withheld" in jobs.notices[0]


def test_nested_rows(read):
    pathways = read("stratified-rows/t.tsv", metadata="meta.tsv")
    assert (len(pathways.species), pathways.sample_total.tolist()) == (2, [100] * 3)
    for name in ("mpa_grep", "mpa_grep2"):
        data = read(f"metaphlan-partly-stacked/{name}.tsv", metadata="ok.tsv")
        assert bf.describe(data).species["mean"].tolist() == pytest.approx([0.6, 0.4])


def test_labels(read):
    assert list(read("genus-labels", species="scientificName").labels) == ["Aus bus", "Aus cus"]
