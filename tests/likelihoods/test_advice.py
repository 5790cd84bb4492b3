"""A flag names its cause, and its advice is safe to follow."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.likelihoods.flags import Concern, Flag, long_tails, widespread
from tests.support import NOISY, QUICK, flagged, wide


def test_short_series_of_unequal_level_are_named_as_the_cause():
    table = bf.simulate(species=2, times=6, communities=40, enr=10, tau=2, seed=1).to_frame()
    levels = np.random.default_rng(1).lognormal(0, 2, 40)
    unequal = table.assign(value=table["value"] * levels[pd.factorize(table["community"])[0]])
    for data, groups in ((unequal, 2), (table, 0)):
        fit = bf.fit(bf.read(data, absolute=True), **QUICK)
        assert len(flagged(fit, "unlike levels.*state-space", "tau")) == groups


def test_counts_of_one_and_true_zeros_draw_no_harmful_advice(caplog):
    table = wide(bf.simulate(species=5, times=90, enr=0.6, tau=5, mean=1.0, depth=2, seed=1))
    table["species_1"] = np.random.default_rng(1).poisson(9 + 10 * table["species_1"])
    table.loc[:30, "species_1"] = 0
    fit = bf.fit(bf.read(table.assign(depth=5000), total="depth"), **NOISY)
    assert flagged(fit, "arrived late.*Keep the zeros") == {"species_1"}
    told = caplog.text + " ".join(fit.summary()["flags"])
    assert "--no-counting" not in told and "as missing" not in told


@pytest.mark.parametrize(("sd", "count"), [(0.0, 0), (1.0, 0), (4.0, 20)])
def test_a_long_tail_is_flagged(sd, count):
    draws = 63 * np.random.default_rng(1).lognormal(0, sd, (4000, 20))
    assert len([*long_tails("tau", draws)]) == count


def test_what_nearly_every_group_has_is_said_once(noisy_fit, tmp_path):
    concern = Concern("odd", "")
    flags = [Flag(concern, g, ("tau", "enr")[: 1 + (g < 3)], "") for g in range(9)]
    assert widespread(flags, 10) == {("odd", "tau")} and not widespread(flags, 20)
    page = bf.report(noisy_fit, tmp_path / "r.html", checks=False, horizon=1000).read_text("utf-8")
    table = page[page.index('id="stability"') : page.index('id="community"')]
    assert table.count("horizon beyond the data") == 1
