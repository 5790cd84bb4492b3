import numpy as np
import pytest

import bayesfluct as bf
from bayesfluct.data.scale import scale_of
from tests.support import NOISY, QUICK, wide

AMOUNTS = wide(bf.simulate(enr=[30, 3, 3], tau=5, mean=[90, 5, 5], times=100, seed=1))
PERCENT = 100 * AMOUNTS.div(AMOUNTS.sum(axis=1), axis=0)


@pytest.mark.parametrize("options", [QUICK, NOISY], ids=["default", "state-space"])
def test_shares_stay_at_most_one_and_say_what_they_are(options):
    fit = bf.fit(PERCENT, **options)
    ahead = bf.forecast(fit, 20)
    assert abs(ahead.paths.sum("series") - 1).max() < 1e-9
    table = ahead.summary()
    assert table["upper"].max() == 1
    assert set(table["scale"]) == {"share"}
    assert set(table["species"][table["flags"].str.contains("share near 1")]) == {"species_1"}
    assert not fit.summary()["flags"].str.contains("share near 1").any()
    with pytest.raises(bf.InputError, match=r"cannot be a share.*For 5%, give 0\.05"):
        bf.risk(fit, threshold=5)
    rise = bf.risk(fit, 20, fold=1.5, start="last", draws=10).query("quantity == 'rise'")["mean"]
    assert rise.iloc[0] == 0 < rise.iloc[1]


def test_absolute_values_have_no_ceiling():
    fit = bf.fit(bf.read(PERCENT, absolute=True), **QUICK)
    assert bf.forecast(fit, 20).paths.max() > 100
    below = bf.risk(fit, threshold=50, draws=100).query("quantity == 'below'")
    assert set(below["scale"]) == {"absolute"}
    assert below["median"].iloc[0] < 0.01 < 0.99 < below["median"].iloc[1]


@pytest.mark.parametrize(
    ("column", "totals", "scale"),
    [
        ("ntraps", 1000, "per ntraps"),
        ("litres", 20, "per litres"),
        ("total_hours", 1000, "per total_hours"),
        ("depth", 1000, "share"),
        ("n", AMOUNTS.sum(axis=1), "share"),
    ],
)
def test_effort_is_told_from_a_total(column, totals, scale):
    data = bf.read(AMOUNTS.assign(**{column: totals}), total=column)
    assert scale_of(data).name == scale
    assert ("relative" in repr(data)) == (scale == "share")


def test_values_by_effort_are_never_called_relative(run, tmp_path):
    AMOUNTS.assign(tows=np.arange(100) % 3 + 1).to_csv(tmp_path / "t.csv")
    quick = "--draws", 50, "--chains", 1, "--seed", 1
    outputs = [
        run("inspect", tmp_path / "t.csv", "--total", "tows"),
        run("fit", tmp_path / "t.csv", "--total", "tows", "--out", tmp_path, *quick),
        run("forecast", tmp_path, "--horizon", 3),
        run("risk", tmp_path, "--threshold", 5),
    ]
    for status, out, errors in outputs:
        assert status == 0
        assert "tows" in out
        assert "relative" not in out + errors
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "abundance per tows" in page
    assert "relative abundance" not in page
    assert bf.forecast(bf.load(tmp_path), 3).paths.max() > 1
