import numpy as np
import pytest
from scipy import stats

import bayesfluct as bf
from bayesfluct.evaluation.scores import crps
from tests.support import QUICK, wide


def draws(fit, group):
    posterior = fit.idata["posterior"].sel(group=group)
    return [posterior[name].to_numpy().ravel() for name in ("enr", "tau", "mean")]


def test_a_forecast_relaxes_from_the_last_state(fit):
    result, (_, tau, mean) = bf.forecast(fit, 7.5, draws=20_000), draws(fit, "species_8")
    assert result.summary().query("species == 'species_8'")["time"].tolist() == [
        *range(210, 217),
        216.5,
    ]
    last = wide(fit.data)["species_8"].iloc[-1]
    expected = [np.mean(mean + (last - mean) * np.exp(-lag / tau)) for lag in (1, 7.5)]
    assert result.paths[:, 7, [0, -1]].mean("draw").to_numpy() == pytest.approx(expected, rel=0.02)


def test_a_series_that_ends_early_is_carried_through_the_gap(community):
    table = wide(community)
    table.iloc[-60:, 0] = np.nan
    fit = bf.fit(bf.read(table, absolute=True), **QUICK)
    paths, (enr, _, mean) = (
        bf.forecast(fit, 1, draws=20_000).paths[:, 0, 0],
        draws(fit, "species_1"),
    )
    assert float(paths["time"]) == 210
    assert float(paths.std()) == pytest.approx(
        np.sqrt(np.mean(mean**2 / enr) + mean.var()), rel=0.05
    )


@pytest.mark.parametrize(
    ("process", "depth", "likelihood"),
    [
        ("slrm", None, "lfd+ssd"),
        ("slm", None, "lfd+ssd"),
        pytest.param("slrm", 400, "counts", marks=pytest.mark.study),
    ],
)
def test_forecast_intervals_cover_and_beat_the_simple_rules(process, depth, likelihood):
    data = bf.simulate(process, species=40, times=300, tau=4, depth=depth, seed=1)
    table = bf.backtest(data, 4, process=process, likelihood=likelihood, **QUICK)
    scores = table.query("group == '(all)'").set_index("method")
    assert scores.loc["model", "n"] == 40 * 72
    assert 0.87 <= scores.loc["model", "coverage"] <= 0.93
    assert scores["crps"].idxmin() == "model"


def test_a_backtest_shows_a_change_that_the_refit_never_saw():
    table = wide(bf.simulate(species=10, times=200, enr=20, tau=1, seed=1))
    table.iloc[-5:] *= 3
    assert bf.backtest(bf.read(table, absolute=True), 5, origins=1, **QUICK)["coverage"][0] < 0.1


def test_crps_matches_the_normal_closed_form():
    sample, z = np.random.default_rng(1).normal(size=(100_000, 1)), 0.7
    expected = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    assert crps(sample, np.array([z])) == pytest.approx(expected, abs=0.005)


def test_the_log_score_is_in_steps_of_the_fitted_part(community):
    row = bf.backtest(community, 5, origins=1, **QUICK).set_index(["group", "method"])
    logs = np.log(wide(community)["species_4"].to_numpy())
    expected = np.abs(logs[-5:] - logs[-6]).mean() / np.abs(np.diff(logs[:-5])).mean()
    assert row["log_crps"]["species_4", "persistence"] == pytest.approx(expected)


def test_latent_bands_hold_the_true_abundance(counts_fit):
    truth = bf.simulate(species=6, times=150, tau=6, seed=2).to_frame()["value"]
    table = bf.latent(counts_fit)
    assert 0.85 < truth.between(table["lower"], table["upper"]).mean() < 0.95
    assert (
        truth.sample(frac=1, random_state=1, ignore_index=True)
        .between(table["lower"], table["upper"])
        .mean()
        < 0.5
    )
    assert (table["median"] - truth).abs().mean() < (table["observed"] - truth).abs().mean()
    assert (table["lower"] > 0).all()


def test_counts_are_forecast_with_their_noise(counts_fit):
    reads = bf.forecast(counts_fit, 2).paths * 100
    assert np.allclose(reads, np.round(reads))


@pytest.mark.parametrize("process", ["slrm", "slm"])
def test_risks_match_simulation(process):
    truth = {"enr": 1.5, "tau": 6, "mean": 1}
    pinned = {name: {"median": value, "sd": 1e-4, "spread": 1e-4} for name, value in truth.items()}
    data = bf.simulate(process, species=1, times=20, seed=1, **truth)
    fit = bf.fit(data, process=process, pooling="none", priors=pinned, **QUICK)
    found = bf.risk(fit, 3, fold=3, threshold=0.2).set_index("quantity")["median"]
    x = bf.simulate(process, species=1, times=3 * np.arange(400_000), seed=2, **truth).to_frame()[
        "value"
    ]
    changes = np.diff(np.log(x))
    expected = {
        "fall": np.mean(changes < -np.log(3)),
        "rise": np.mean(changes > np.log(3)),
        "below": np.mean(x < 0.2),
        "rare_event": changes[changes > np.quantile(changes, 0.99)].mean(),
        "rare_event_normal": changes.std()
        * stats.norm.expect(lb=stats.norm.isf(0.01), conditional=True),
        "rare_event_laplace": np.abs(changes).mean()
        * stats.laplace.expect(lb=stats.laplace.isf(0.01), conditional=True),
    }
    assert found[list(expected)].tolist() == pytest.approx(list(expected.values()), rel=0.04)


def test_risk_from_the_last_state_matches_the_transition(fit):
    row = (
        bf.risk(fit, 2, start="last").query("species == 'species_5' and quantity == 'fall'").iloc[0]
    )
    (enr, tau, mean), last = draws(fit, "species_5"), wide(fit.data)["species_5"].iloc[-1]
    unit = -np.expm1(-2 / tau) * mean / enr / 2
    expected = stats.ncx2.cdf(last / 2 / unit, 2 * enr, last * np.exp(-2 / tau) / unit)
    assert row["mean"] == pytest.approx(expected.mean(), rel=0.05)
    assert row["lower"] < row["median"] < row["upper"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: bf.forecast(fit, 0), "horizon must be a positive"),
        (lambda fit: bf.backtest(fit, 500), "Shorten --horizon"),
        (lambda fit: bf.risk(fit, fold=0.5), "fold must be above 1"),
        (lambda fit: bf.latent(fit), "--likelihood counts"),
        (
            lambda fit: bf.forecast(bf.fit(fit.data, process="normal", **QUICK), 1),
            "cannot simulate",
        ),
    ],
)
def test_what_cannot_be_answered_is_refused(fit, call, message):
    with pytest.raises(bf.InputError, match=message):
        call(fit)
