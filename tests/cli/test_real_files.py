"""Real files, as people save them: each reads with its known counts and fits with one command."""

import shlex

import pandas as pd
import pytest

import bayesfluct as bf
from tests.support import REAL_TABLES

FAST = ["--draws", 40, "--tune", 60, "--chains", 1, "--target-accept", 0.8, "--no-report"]
QIIME = "--metadata metadata.tsv --time day_of_life --community studyid"
# folder, arguments, species, communities, samples after pooling, a notice
CASES = [
    ("qiime2", f"table.qza {QIIME}", 3117, 43, 875 - 151, "151 repeated samples"),
    ("qiime2", f"taxa.tsv {QIIME}", 48, 43, 875 - 151, "151 repeated samples"),
    (
        "mothur",
        "mice.shared --metadata metadata.csv --time day --community mouse_id",
        1936,
        49,
        404,
        "145 rows",
    ),
    (
        "metaphlan",
        "merged.txt --metadata metadata.csv --time Age_at_Collection --community Subject_ID",
        217,
        19,
        124,
        "out of 380",
    ),
    (
        "mdsine2",
        "counts.tsv --metadata metadata.tsv --time time --community subject",
        1088,
        9,
        339,
        "",
    ),
    (
        "workbook",
        "Dataset_S1.xlsx --sheet Y --time 'time (in d)' --community ID",
        11,
        9,
        77,
        "'Clindamycin signal'",
    ),
    (
        "records",
        "surveys.csv --time year --community plot_id --species species_id",
        48,
        24,
        619,
        "763 rows",
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "arguments", "species", "communities", "samples", "notice"), CASES
)
@pytest.mark.study
def test_the_command_that_inspect_suggests_fits(
    run, material, monkeypatch, tmp_path, folder, arguments, species, communities, samples, notice
):
    monkeypatch.chdir(material / "data" / "formats" / folder)
    status, out, _ = run("inspect", *shlex.split(arguments))
    found = {name: text.strip() for name, text in (line.split(":", 1) for line in out.splitlines())}
    sizes = [
        int(found[name].split()[0].strip(":;").replace(",", ""))
        for name in ("Species", "Communities", "Samples")
    ]
    assert (status, sizes) == (0, [species, communities, samples])
    assert notice in found["Notices"]
    assert run(*shlex.split(found["Next"])[1:], *FAST, "--out", tmp_path)[0] == 0
    assert pd.read_csv(tmp_path / "summary.csv")["median"].gt(0).all()


def test_every_capture_is_counted(material):
    data = bf.read(
        material / "data/formats/records/surveys.csv",
        time=["year", "month", "day"],
        species="species_id",
    )
    assert data.to_frame()["value"].sum() == 35_549 - 763


@pytest.mark.slow
@pytest.mark.usefixtures("originals")
@pytest.mark.parametrize(
    ("name", "model", "groups"),
    [
        ("gut", "per_species", 85),
        ("employment", "per_sector", 18),
        ("forest", "per_height_cluster", 4),
    ],
)
@pytest.mark.study
def test_the_model_files_and_demos_run(run, material, tmp_path, name, model, groups):
    table = material / "data" / "tables" / REAL_TABLES[name][0]
    assert (
        run(
            "fit", table, "--model", f"{model}.toml", *FAST, "--seed", 1, "--out", tmp_path / "fit"
        )[0]
        == 0
    )
    assert run("demo", name, *FAST, "--out", tmp_path / "demo")[0] == 0
    fitted, demo = (pd.read_csv(tmp_path / kind / "summary.csv") for kind in ("fit", "demo"))
    assert fitted["group"].nunique() == groups
    assert fitted.equals(demo)
