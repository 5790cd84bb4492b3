import json

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from tests.support import QUICK, medians, wide

RNG = np.random.default_rng(1)


@pytest.fixture
def swapped():
    """Three samples come from another community, and from time 150 on every level has changed."""
    table, other = (wide(bf.simulate(species=20, times=200, depth=5000, seed=s)) for s in (1, 2))
    table.iloc[150:] = table.iloc[150:, ::-1].to_numpy()
    table.iloc[[0, 60, 61]] = other.iloc[[0, 60, 120]].to_numpy()
    return table


def test_wrong_samples_are_found_and_a_lasting_change_is_not(swapped):
    found = bf.suspects(swapped)
    assert list(found.columns) == ["community", "time", "score"]
    assert list(found["time"]) == [0, 60, 61]
    dated = swapped.set_axis(pd.date_range("2024-01-01", periods=200, name="date"))
    assert bf.suspects(dated)["time"][1] == pd.Timestamp("2024-03-01")


def test_one_wild_species_does_not_make_its_sample_suspect():
    table = wide(bf.simulate(species=20, times=100, seed=1))
    table.iloc[50, 3] *= 1e6
    assert bf.suspects(bf.read(table, absolute=True)).empty


@pytest.mark.parametrize("species", [5, 40])
@pytest.mark.parametrize(
    "design",
    [
        {"enr": 0.3},
        {"process": "slm", "tau": 200},
        {"process": "gompertz", "noise": 0.4, "drift": 0.1},
        {"depth": RNG.lognormal(6, 1.5, 300)},
        {"times": RNG.exponential(1, 300).cumsum(), "tau": 30},
        {"times": 12, "communities": 100},
    ],
    ids=["spiky", "slow", "noisy", "uneven depth", "uneven times", "short"],
)
def test_under_half_a_percent_of_simulated_samples_are_suspect(species, design):
    data = bf.simulate(species=species, seed=1, **{"communities": 5} | design)
    assert len(bf.suspects(data)) < 0.005 * len(data.sample_time)


@pytest.mark.parametrize("name", ["gut", "whole gut"])
def test_the_guts_wrong_days_are_found(real, name):
    days = set(bf.suspects(real[name])["time"])
    assert {51, 168, 234, 367} <= days
    assert len(days) <= 0.05 * 336


def test_suspects_are_named_everywhere_and_can_be_dropped(swapped, run, tmp_path):
    swapped.to_csv(tmp_path / "t.csv")
    assert "3 samples (at 0, 60, 61)" in run("inspect", tmp_path / "t.csv")[1]
    kept, dropped = (bf.fit(swapped, drop_suspects=drop, **QUICK) for drop in (False, True))
    assert "(at 0, 60, 61). They were fitted" in json.loads(kept.idata.attrs["notices"])[0]
    without = bf.fit(swapped.drop([0, 60, 61]), **QUICK)
    assert medians(dropped, "tau").equals(medians(without, "tau"))
    assert not medians(kept, "tau").equals(medians(without, "tau"))
    loaded = bf.load(dropped.save(tmp_path / "fit.nc"))
    assert len(loaded.data.sample_time) == 200
    page = bf.report(loaded, tmp_path / "r.html", checks=False).read_text(encoding="utf-8")
    assert "(at 0, 60, 61). They were set aside." in page
    assert "3,940 observations" in page
