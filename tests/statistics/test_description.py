import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayesfluct as bf
from bayesfluct.statistics import neutrality
from tests.support import wide

DATA = bf.simulate(species=12, times=200, seed=4)


def values(data, **options):
    return bf.describe(data, **options).community.set_index("statistic")["value"]


def test_series_statistics_match_scipy():
    x, row = wide(DATA)["species_3"].to_numpy(), bf.describe(DATA).species.iloc[2]
    frequency, power = signal.periodogram(x)
    ratios, logs = x[1:] / x[:-1], np.log(x) - np.log(x).mean()
    width = stats.lognorm.fit(ratios, floc=0, fscale=1)[0]
    expected = {
        "noise_colour": np.polyfit(np.log(frequency[10:-1]), np.log(power[10:-1]), 1)[0],
        "ratio_width": width,
        "ratio_ks_p": stats.kstest(ratios, stats.lognorm(width).cdf).pvalue,
        "mean_increment": np.abs(np.diff(x)).mean(),
        "variance": x.var(),
        "log_abundance_skewness": stats.skew(logs),
        "autocorrelation_short": np.mean(logs[1:] * logs[:-1]) / logs.var(),
        "autocorrelation_long": np.mean(logs[10:] * logs[:-10]) / logs.var(),
        "drift_over_spread": np.diff(logs).mean() / np.diff(logs).std(),
        "trend": stats.pearsonr(np.arange(200), logs)[0],
    }
    for name, value in expected.items():
        assert row[name] == pytest.approx(value, rel=0.03 if name == "noise_colour" else 1e-6), name


def test_both_noise_colours_find_a_known_slope():
    frequency, rng = np.arange(1, 257), np.random.default_rng(1)
    for slope in (0, -1, -2):
        x = np.fft.irfft(np.r_[0, frequency ** (slope / 2) * np.exp(2j * np.pi * rng.random(256))])
        row = bf.describe(
            bf.read(pd.DataFrame({"time": range(512), "a": 1 + x}), absolute=True)
        ).species.iloc[0]
        assert row[["noise_colour", "noise_colour_spline"]].tolist() == pytest.approx(
            [slope] * 2, abs=0.1
        )


def test_community_statistics_match_their_definitions():
    x, found = wide(DATA).to_numpy(), values(DATA)
    mean, covariance = x.mean(axis=0), np.cov(x.T, bias=True)
    own = np.eye(12, dtype=bool)
    neutral = np.where(own, covariance[own].mean(), covariance[~own].mean())
    gap, inverse = mean - mean.mean(), np.linalg.inv(neutral)
    determinants = np.linalg.slogdet(neutral)[1] - np.linalg.slogdet(covariance)[1]
    lognormal = stats.lognorm(*stats.lognorm.fit(mean, floc=0))
    shape = stats.pareto.fit(mean, floc=0, fscale=mean.min())[0]
    expected = {
        "kl_neutrality": (determinants - 12 + np.trace(inverse @ covariance) + gap @ inverse @ gap)
        / 2,
        "taylor_exponent": np.polyfit(np.log(mean), np.log(x.var(axis=0)), 1)[0],
        "lognormal_sigma": lognormal.args[0],
        "power_law_exponent": shape + 1,
        "lognormal_over_power_law": (
            lognormal.logpdf(mean) - stats.pareto.logpdf(mean, shape, 0, mean.min())
        ).sum(),
    }
    assert found[list(expected)].tolist() == pytest.approx(list(expected.values()))


def test_breusch_pagan_matches_statsmodels():
    api = pytest.importorskip("statsmodels.api")
    f = np.log(wide(DATA)["species_1"].to_numpy())
    design = np.c_[np.ones(199), f[1:], f[1:] ** 2]
    expected = api.stats.het_breuschpagan(api.OLS(np.diff(f), design).fit().resid, design)[1]
    assert neutrality.breusch_pagan(f) == pytest.approx(expected)


def test_gaps_are_reported_and_not_closed_up(caplog):
    level = np.r_[np.tile([1.0, 2.0], 20), np.tile([100.0, 200.0], 20)]
    data = bf.read(pd.DataFrame({"day": np.r_[0:40, 70:110], "a": level}), absolute=True)
    assert values(data)["gaps"] == 1
    assert "across 1 gap" in caplog.text
    assert bf.describe(data, gaps="skip").species["ratio_width"][0] == pytest.approx(np.log(2))
    assert bf.describe(data).species["ratio_width"][0] > np.log(2) + 0.1
    slow = wide(bf.simulate(species=30, tau=8, times=600, seed=1))
    thinned = bf.read(slow[np.random.default_rng(1).random(600) < 0.7], absolute=True)
    full = bf.describe(bf.read(slow, absolute=True)).species["autocorrelation_long"].mean()
    assert bf.describe(thinned).species["autocorrelation_long"].mean() == pytest.approx(
        full, abs=0.03
    )


def test_every_undefined_statistic_says_why():
    table = wide(DATA).assign(flat=2.0, absent=0.0)
    for data in (
        bf.read(table.iloc[:5]),
        bf.read(table),
        bf.read(table, absolute=True),
        bf.read(table.iloc[:1]),
    ):
        species, community = bf.describe(data)
        assert ((species["note"] != "") == species.select_dtypes("number").isna().any(axis=1)).all()
        assert community["value"].isna().any()
        assert (community.loc[community["value"].isna(), "note"] != "").all()


@pytest.mark.usefixtures("originals")
def test_the_published_figures_are_recomputed():
    stools = [values(bf.datasets.stool(subject)) for subject in "AB"]
    sites = [values(site().filter(top=200)) for site in (bf.datasets.palm, bf.datasets.tongue)]
    slopes = [found["increment_slope"] for found in stools + sites]
    assert slopes == pytest.approx([0.924180, 0.840510, 0.964645, 0.881099], abs=1e-6)
    assert [found["kl_neutrality"] for found in stools] == pytest.approx(
        [259.876, 316.969], abs=1e-3
    )
    assert stools[0]["neutral_covariance_p"] < 1e-100
