"""Time as people keep it: varying hours, and months of unlike length."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.data.abundances import panel
from bayesfluct.data.months import follows_calendar, months_ahead
from bayesfluct.statistics.moments import make_links
from tests.support import QUICK, wide

VALUES = wide(bf.simulate(species=2, times=100, tau=4, seed=1))
HOURS = pd.to_timedelta(np.random.default_rng(1).uniform(8, 16, 100), "h").round("min")


def dated(dates):
    return bf.read(VALUES.iloc[: len(dates)].set_axis(pd.DatetimeIndex(dates)), absolute=True)


def every(rule, periods=100):
    return pd.date_range("2011-01-01", periods=periods, freq=rule)


@pytest.mark.parametrize(
    ("dates", "lag"),
    [
        (every("D") + HOURS, 1),
        (every("D") + pd.to_timedelta(HOURS.round("4h").seconds // 14400 % 2 * 6, "h"), 1),
        (every("MS"), 30),
        (every("WOM-2TUE"), 30),
        (every("ME"), 31),
        (every("QS"), 91),
        (every("YS"), 365),
        (every("7D") + pd.to_timedelta(np.arange(100) % 3 - 1, "D"), 7),
    ],
    ids=[
        "clock",
        "two hours",
        "months",
        "second Tuesdays",
        "month ends",
        "quarters",
        "years",
        "weeks",
    ],
)
def test_no_pair_is_lost(dates, lag):
    data = dated(dates)
    assert bf.mle(data, samples=10)["n"].tolist() == [99, 99]
    assert bf.tau_across_lags(data, [lag, 3 * lag])["n"].tolist() == [99, 99, 97, 97]
    links = make_links(panel(data))
    assert [(links.short >= 0).sum(), (links.long >= 0).sum()] == [2 * 99, 2 * 90]


def test_clock_times_give_the_fit_of_whole_days(caplog):
    clock, days = (bf.fit(dated(x), lag=1, **QUICK) for x in (every("D") + HOURS, every("D")))
    assert clock.idata["calibration"]["n_pairs"].values.tolist() == [99, 99]
    assert "count as the lag 1" in caplog.text
    assert clock.summary()["median"].to_numpy() == pytest.approx(days.summary()["median"], rel=0.2)


def test_near_replicates_do_not_set_the_sampling_interval():
    times = (np.arange(30)[:, None] + [0, 0.002, 0.004]).ravel()
    assert panel(bf.simulate(species=1, times=times, seed=1)).typical_lag() == pytest.approx(0.996)


def test_a_gap_is_not_taken_for_the_lag(caplog):
    data = bf.simulate(species=1, times=np.cumsum([2, 2, 3, 2, 1] * 8), seed=1)
    assert bf.mle(data, samples=10)[["lag", "n"]].values.tolist() == [[2, 23]]
    assert "16 of 39 steps" in caplog.text


@pytest.mark.parametrize(
    ("dates", "later"),
    [
        (every("MS", 20), ["2012-09-01", "2013-02-01"]),
        (every("ME", 20), ["2012-09-30", "2013-02-28"]),
        (every("MS", 20) + pd.Timedelta(days=14), ["2012-09-15", "2013-02-15"]),
        (every("MS", 20) + pd.to_timedelta([14, 9, 19, 14] * 5, "D"), ["2012-09-15", "2013-02-15"]),
        (every("BMS", 21), ["2012-10-01", "2013-03-01"]),
    ],
)
def test_months_ahead_fall_on_the_usual_day(dates, later):
    data = dated(dates)
    assert follows_calendar(data)
    assert list(dates[-1] + pd.to_timedelta(months_ahead(data, np.array([1, 6]))[0], "D")) == list(
        pd.to_datetime(later)
    )


@pytest.mark.parametrize("rule", ["28D", "30D", "7D", "91D"])
def test_a_fixed_number_of_days_is_not_the_calendar(rule):
    assert not follows_calendar(dated(every(rule, 30)))


@pytest.mark.parametrize(
    ("rule", "horizon", "step", "count"),
    [
        ("MS", 365, None, 12),
        ("ME", 180, 30, 6),
        ("MS", 100, None, 3),
        ("QS", 730, None, 8),
        ("YS", 1095, None, 3),
    ],
)
def test_forecasts_fall_on_the_calendar(rule, horizon, step, count):
    fit = bf.fit(dated(every(rule, 40)), **QUICK)
    times = bf.forecast(fit, horizon, step=step, draws=10).summary()["time"]
    assert list(times) == 2 * list(every(rule, 40 + count)[40:])
    weekly = bf.forecast(fit, 14, step=7, draws=10).summary()["time"][:2]
    assert list((weekly - every(rule, 40)[-1]).dt.days) == [7, 14]
