import datetime

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.model.specification import read_for


@pytest.fixture
def dated():
    times = pd.date_range("2020-12-30 09:00", periods=70)
    table = pd.DataFrame({"date": times, "a": np.arange(70) + 1.5, "b": 2.5 * (np.arange(70) > 60)})
    return bf.read(table, absolute=True)


@pytest.mark.parametrize(
    ("start", "end", "first", "count"),
    [
        ("2021-01-01", "2021-01-03", 2, 3),
        ("2021-02", "2021-02", 33, 28),
        (None, 2020, 0, 2),
        (datetime.date(2021, 3, 8), None, 68, 2),
        ("2021-01-01 10:00", np.datetime64("2021-01-03T08:00"), 3, 1),
    ],
)
def test_dates_and_periods_count_whole(dated, start, end, first, count):
    part = dated.between(start, end)
    assert (part.sample_time[0], len(part.sample_time)) == (first + 9 / 24, count)
    assert f"Kept {count} of 70 samples" in part.notices[-1]


def test_numbers_are_the_tables_own_and_a_lost_community_is_named():
    table = pd.DataFrame({"site": [*"aaabb"], "year": [1990, 1991, 1992, 1993, 1994], "n": 2.5})
    part = bf.read(table, community="site", absolute=True).between("1991", 1992)
    assert part.sample_time.tolist() == [1991, 1992] and "community 'b'" in part.notices[-1]
    with pytest.raises(bf.InputError, match="times are numbers"):
        part.between("1991-01-01")


@pytest.mark.parametrize(
    ("ends", "message"),
    [((5, None), "year first"), (("01/02/2021",), "year first"), (("2022", "2021"), "runs from")],
)
def test_a_window_that_cannot_be_is_refused(dated, ends, message):
    with pytest.raises(bf.InputError, match=message):
        dated.between(*ends)


def test_a_model_file_has_them_and_species_are_judged_within_the_window(dated, tmp_path):
    (model := tmp_path / "m.toml").write_text("[data]\nfrom = 2021-03-01\nmin_prevalence = 0.5")
    assert list(read_for(dated, model).species) == ["a", "b"]
    assert list(read_for(dated, model, **{"from": "2021"}).species) == ["a"]


@pytest.mark.parametrize("base", ["e", 2, 10])
def test_logarithms_are_undone(base):
    values = np.array([[0.5, 3.0], [np.nan, 1.0], [20.0, 0.01]])
    logs = pd.DataFrame(np.log(values) / np.log(np.e if base == "e" else base), columns=["a", "b"])
    data = bf.read(logs.assign(time=range(3)), absolute=True, logged=base)
    np.testing.assert_allclose(data.matrix.toarray(), values)
    with pytest.raises(bf.InputError, match="--logged"):
        bf.read(logs.assign(time=range(3)), absolute=True)
