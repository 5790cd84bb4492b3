import json
import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfluct as bf
from bayesfluct._compat import quiet_import
from tests.support import assert_same_data

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def saved(fit, tmp_path):
    return fit.save(tmp_path / "fit.nc")


def test_a_saved_fit_comes_back_whole_and_can_be_saved_again(fit, saved):
    loaded = bf.load(bf.load(saved.parent).save(saved))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.data.truth, fit.data.truth)
    assert_same_data(loaded.data, fit.data)
    assert loaded.idata["calibration"].to_dataset().equals(fit.idata["calibration"].to_dataset())
    assert {"pymc", "nutpie", "bayesfluct"} <= set(json.loads(loaded.idata.attrs["versions"]))
    again = bf.fit(loaded.data, draws=500, seed=loaded.seed, progress=False)
    assert again.idata["posterior"]["tau"].equals(fit.idata["posterior"]["tau"])


def test_arviz_opens_it(saved):
    az = quiet_import("arviz")
    idata = az.from_netcdf(saved)
    assert az.summary(idata, var_names=["enr", "tau"]).shape[0] == 16


def test_format_1_still_opens():
    fit = bf.load(FIXTURES / "format_1.nc")
    expected = pd.read_csv(FIXTURES / "format_1_summary.csv")
    pd.testing.assert_frame_equal(fit.summary()[expected.columns], expected)
    assert (fit.data.origin, fit.set_aside, fit.seed) == ("2024-03-01", {"NA": "always zero"}, 1)
    assert list(fit.data.species) == ["007", "fox", "NA", "æble"]
    assert len(bf.forecast(fit, 2).summary()) == 3 * 2 * 2
    assert len(bf.check(fit, replicates=10))


def test_format_2_still_opens():
    fit = bf.load(FIXTURES / "format_2.nc")
    expected = pd.read_csv(FIXTURES / "format_2_summary.csv")
    pd.testing.assert_frame_equal(fit.summary()[expected.columns], expected)
    assert (fit.likelihood, fit.process) == ("state-space", "gompertz")
    found = bf.latent(fit, draws=10)
    assert len(found) == 6 * 30 - 5  # five values were filled in
    assert repr(fit.data).endswith("per traps>")
    assert found["discounted"][found["time"] == 12].mean() > 0.5
    assert len(bf.forecast(fit, 2).summary()) == 6 * 2


def test_format_3_still_opens():
    fit = bf.load(FIXTURES / "format_3.nc")
    expected = pd.read_csv(FIXTURES / "format_3_summary.csv")
    pd.testing.assert_frame_equal(fit.summary()[expected.columns], expected, rtol=0.02)
    found, expected = bf.effects(fit), pd.read_csv(FIXTURES / "format_3_effects.csv")
    exposed = ~found["flags"].str.contains("not exposed")  # the others have no effect
    assert found["median"].notna().equals(exposed)
    found, expected = found[exposed], expected[exposed]
    pd.testing.assert_frame_equal(found.iloc[:, :3], expected.iloc[:, :3])
    # The table on file has random error added to the level's effects, which moves them a little.
    gaps, width = np.log([found["median"] / expected["median"], found["upper"] / found["lower"]])
    assert (abs(gaps) < np.where(found["parameter"] == "level", width / 4, 0.02)).all()
    with xr.open_datatree(FIXTURES / "format_3.nc") as tree:
        stored = tree["posterior"]["drug_effect"].median(("chain", "draw")).to_pandas()
    rows = found.query("term == 'drug' and group != '(all)'")
    np.testing.assert_allclose(rows["median"], stored[rows["group"]], rtol=0.02)
    assert set(fit.data.covariates.columns) == {
        "arm",
        "temp",
        "diet",
    }  # but not the patients' names
    ahead = bf.forecast(fit, 2, future={"temp": 20, "diet": "fat"}).summary()
    assert (len(ahead), set(ahead["scale"])) == (4 * 2 * 2, {"absolute"})


def test_format_4_still_opens():
    fit = bf.load(FIXTURES / "format_4.nc")
    expected = pd.read_csv(FIXTURES / "format_4_summary.csv")
    pd.testing.assert_frame_equal(fit.summary()[expected.columns], expected)
    assert fit.idata.attrs["format_version"] == 4
    assert fit.idata["sample_stats"].attrs["warmup"] == 100
    assert fit.idata["posterior"]["tau_by_community"].shape == (2, 20, 3)
    assert len(bf.effects(fit)) == 1 + 6
    assert len(bf.forecast(fit, 2).summary()) == 6 * 2


def test_format_5_still_opens():
    fit = bf.load(FIXTURES / "format_5.nc")
    for found, name in ((fit.summary(), "summary"), (bf.stability(fit), "stability")):
        expected = pd.read_csv(FIXTURES / f"format_5_{name}.csv")
        pd.testing.assert_frame_equal(
            found[expected.columns], expected, check_dtype=False, rtol=0.05
        )
    assert fit.data.replication.visits[:4].tolist() == [3, 3, 3, 1]
    assert fit.idata.attrs["choices"].startswith("Values: amounts")
    assert len(bf.index(fit, draws=10)) == 3 * 25


def test_format_6_still_opens():
    fit = bf.load(FIXTURES / "format_6.nc")
    for found, name in ((fit.summary(), "summary"), (bf.interactions(fit), "interactions")):
        expected = pd.read_csv(FIXTURES / f"format_6_{name}.csv")
        pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False)
    assert fit.idata["community"]["shock_loadings"].shape == (2, 20, 3, 1)


def test_format_6_keeps_its_pulses_and_courses():
    fit = bf.load(FIXTURES / "format_6_pulses.nc")
    expected = pd.read_csv(FIXTURES / "format_6_recovery.csv")
    pd.testing.assert_frame_equal(bf.recovery(fit)[expected.columns], expected)
    assert set(bf.course(fit, draws=10)["arm"]) == {"drug", "sham"}


def test_format_7_reads_a_future_as_its_table_was_read():
    fit = bf.load(FIXTURES / "format_7.nc")
    expected = pd.read_csv(FIXTURES / "format_7_summary.csv")
    pd.testing.assert_frame_equal(fit.summary()[expected.columns], expected, check_dtype=False)
    assert list(fit.data.communities) == ["dry/1", "wet/1"]

    def ahead(date):
        return bf.forecast(fit, 2, future={"date": [date], "rain": [3]}, seed=1).summary()

    pd.testing.assert_frame_equal(ahead("02/04/2024"), ahead("2024-04-02"))


def test_a_newer_format_says_to_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(bf.InputError, match=r"newer bayesfluct.*Upgrade"):
        bf.load(saved)


@pytest.mark.parametrize(
    "damage", ["cut short", "empty", "one changed byte", "a lost group", "another file"]
)
def test_damage_is_found(saved, damage):
    content = bytearray(saved.read_bytes())
    with h5py.File(saved, "r+") as file:
        content[file["posterior/tau"].id.get_chunk_info(0).byte_offset + 100] ^= 1
        del file["calibration"]
    if damage == "another file":
        xr.Dataset({"x": 1}).to_netcdf(saved, engine="h5netcdf")
    elif damage != "a lost group":
        saved.write_bytes(content[: {"cut short": len(content) // 2, "empty": 0}.get(damage)])
    with pytest.raises(bf.InputError, match="damaged, or is not a bayesfluct fit"):
        bf.load(saved)


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_a_failed_save_leaves_the_earlier_file_and_nothing_else(
    counts_fit, saved, monkeypatch, error
):
    def fail(_):
        raise error

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((KeyboardInterrupt, bf.InputError)):
        counts_fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
