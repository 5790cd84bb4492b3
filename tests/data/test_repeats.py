import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.data.repeats import find_repeats
from tests.support import QUICK, medians, wide

TABLE = wide(bf.simulate(species=3, times=150, enr=4, tau=8, mean=100, seed=1))
GAPS = np.random.default_rng(1).random(150) < 0.4
GAPS[[0, -1]] = False


def found(table, floored=False):
    repeats = find_repeats(bf.read(table, absolute=True))
    cells = np.zeros(table.shape, bool)
    cells[repeats.sample, repeats.species] = repeats.floored == floored
    return cells


@pytest.mark.parametrize(
    "fill",
    [
        pd.Series.ffill,
        pd.Series.interpolate,
        lambda x: x.interpolate().round(3),
        lambda x: np.exp(np.log(x).interpolate()),
        lambda x: x.fillna(x.mean()),
    ],
    ids=["forward", "line", "rounded line", "line of logs", "mean"],
)
def test_exactly_the_filled_cells_are_found(fill):
    cells = found(TABLE.assign(species_1=fill(TABLE["species_1"].mask(GAPS))))
    assert cells[:, 0].tolist() == GAPS.tolist()
    assert not cells[:, 1:].any()


def test_copied_samples_are_found_among_counts():
    counts = wide(bf.simulate(species=12, times=150, mean=40, rounding=True, seed=1))
    copied = found(counts.mask(np.tile(GAPS[:, None], 12)).ffill())
    assert copied.all(axis=1).tolist() == copied.any(axis=1).tolist() == GAPS.tolist()


@pytest.mark.parametrize("written", [60, 30, 1e-6])
def test_a_floor_is_found_however_it_is_written(written):
    cells = found(TABLE.mask(TABLE < 60, written), floored=True)
    assert (cells == (TABLE < 60)).all(axis=None)


@pytest.mark.parametrize("tau", [2, 200])
@pytest.mark.parametrize(
    "record",
    [
        lambda x: x.round(),
        lambda x: x.round(-1) / 17_000,
        lambda x: (x / 30).round(),
        lambda x: x.map(lambda value: float(f"{value:.2g}")),
        lambda x: x.round(1),
    ],
    ids=["whole", "shares of reads", "small", "two digits", "one decimal"],
)
def test_ties_from_rounding_are_left_alone(record, tau):
    table = wide(bf.simulate(species=200, times=60, enr=3, tau=tau, mean=100, seed=2))
    assert len(np.unique(find_repeats(bf.read(record(table), absolute=True)).species)) <= 2


def test_real_tables_that_were_not_filled_are_left_alone(real):
    assert [len(find_repeats(data).sample) for data in real.values()] == [0] * 4


def test_a_filled_table_is_fitted_as_the_gappy_one_and_says_so(caplog, tmp_path):
    gappy = TABLE.mask(np.tile(GAPS[:, None], 3))
    filled = bf.read(gappy.ffill(), absolute=True)
    fit, expected = bf.fit(filled, **QUICK), bf.fit(bf.read(gappy, absolute=True), **QUICK)
    assert f"Took as missing {3 * GAPS.sum()} values in 'species_1'" in caplog.text
    assert medians(fit, "tau").to_numpy() == pytest.approx(medians(expected, "tau"), rel=0.15)
    again = bf.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(bf.forecast(again, 2).summary(), bf.forecast(fit, 2).summary())
    pd.testing.assert_frame_equal(again.data.to_frame(), filled.to_frame())
    kept = bf.fit(filled, keep_repeats=True, **QUICK).summary()
    assert kept["flags"].str.contains("repeated values").all()
    assert kept["upper"].max() < 1000
