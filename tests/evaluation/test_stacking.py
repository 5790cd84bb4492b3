import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.evaluation.scores import crps
from bayesfluct.evaluation.stacking import best_weights, mixture_terms
from tests.support import NOISY, QUICK, wide

SURE = {"median": 1e3, "sd": 1e-3, "spread": 1e-3}


@pytest.fixture(scope="module")
def fits(community):
    """The second is told that nothing ever changes."""
    frozen = bf.fit(community, pooling="none", priors={"enr": SURE, "tau": SURE}, **QUICK)
    return {"sound": bf.fit(community, **QUICK), "frozen": frozen}


def test_the_terms_give_a_mixtures_crps():
    rng = np.random.default_rng(1)
    one, other = rng.normal(size=(4000, 3)), rng.gamma(2, size=(4000, 3))
    observed, weights = np.array([0.3, -1, 4]), np.array([0.25, 0.75])
    errors, between = mixture_terms([one, other], observed)
    assert between[0, 1] == pytest.approx(np.abs(one[:, None] - other).mean(axis=(0, 1)).sum())
    mixed = crps(np.vstack([one, other, other, other]), observed).sum()
    assert weights @ (errors - between @ weights / 2) == pytest.approx(mixed, rel=1e-3)


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_the_weights_recover_a_true_mixture(share):
    rng = np.random.default_rng(1)
    observed = rng.normal(3 * (rng.random(3000) >= share))
    forecasts = [rng.normal(mean, size=(200, 3000)) for mean in (0, 3, 10)]
    found = best_weights(*mixture_terms(forecasts, observed))
    assert found == pytest.approx([share, 1 - share, 0], abs=0.03)


def test_a_forecast_learns_which_fit_to_lean_on(fits):
    result = bf.forecast(fits, 5)
    assert result.weights["sound"] > 0.75
    assert (result.paths["fit"] == "sound").mean() == pytest.approx(result.weights["sound"], 2e-3)
    assert result.summary().shape == bf.forecast(fits["sound"], 5).summary().shape


def test_given_weights_share_out_the_paths(fits):
    paths = bf.forecast(fits, 1, weights={"frozen": 3, "sound": 1}, draws=400).paths
    frozen, last = paths[paths["fit"] == "frozen"], wide(fits["sound"].data).iloc[-1]
    assert len(frozen) == 300
    assert set(paths["fit"].to_numpy()[:20]) == set(fits)
    assert frozen[..., 0].median("draw").to_numpy() == pytest.approx(last.to_numpy(), rel=0.05)
    assert (frozen.std("draw") / paths[paths["fit"] == "sound"].std("draw")).median() < 0.1


def test_a_backtests_weights_know_nothing_of_what_is_held_out(fits, community):
    table = wide(community)
    table.iloc[-10:] = table.iloc[-11].to_numpy() * np.linspace(1.001, 1.01, 10)[:, None]
    data, scores = bf.read(table, absolute=True), {}
    for name, own in {"as it was": community, "frozen at the end": data}.items():
        both = {key: bf.Fit(fit.idata, own) for key, fit in fits.items()}
        found = bf.backtest(both, 5, origins=2, keep_repeats=True, progress=False)
        scores[name] = found.query("group == '(all)'").set_index("method")
    before, after = scores.values()
    assert list(before.index) == ["stack", "sound", "frozen", "persistence"]
    pd.testing.assert_series_equal(before["weight"], after["weight"])
    assert before["log_crps"]["stack"] < 0.9 * before["log_crps"]["frozen"]
    assert after["log_crps"]["frozen"] < 0.5 * after["log_crps"]["stack"]


def test_a_series_that_one_fit_sets_aside_is_forecast_by_the_other(caplog):
    table = wide(bf.simulate(species=3, times=60, depth=3000, seed=1))
    table["rare"] = np.tile([0, 0, 1, 0, 2], 12)
    data = bf.read(table)
    both = [bf.fit(data, **QUICK), bf.fit(data, likelihood="counts", by="series", **QUICK)]
    assert list(both[0].set_aside) == ["rare"]
    paths = bf.forecast(both, 2, weights=[1, 1]).paths
    assert "forecast by the others: 1 series" in caplog.text
    assert list(paths["species"].to_numpy()) == list(table) and np.isfinite(paths).all()
    share = (table["rare"] / table.sum(axis=1)).mean()
    assert paths[:, -1].mean().item() == pytest.approx(share, rel=0.3)


def test_the_command_stacks_saved_fits(fits, run, tmp_path):
    paths = [fit.save(tmp_path / f"{name}.nc") for name, fit in fits.items()]
    assert run("forecast", *paths, "--horizon", 30, "--weights", "3,1", "--backtest")[0] == 0
    weights = pd.read_csv(tmp_path / "weights.csv").to_numpy().tolist()
    assert weights == [["sound", 0.75], ["frozen", 0.25]]
    assert pd.read_csv(tmp_path / "backtest.csv")["method"][0] == "stack"
    status, _, errors = run("forecast", *paths, "--horizon", 3, "--weights", "most")
    assert status == 2 and "--weights takes numbers" in errors


def test_what_cannot_be_stacked_is_refused(fits, counts_fit):
    for given, options, message in [
        ([fits["sound"], counts_fit], {}, "cannot be stacked: their species differ"),
        (fits, {"weights": [1]}, "one weight for each"),
        (fits, {"weights": [1, -1]}, "numbers from 0 up"),
        (fits, {"weights": {"sound": 1, "other": 1}}, "one weight for each"),
        (fits["sound"], {"weights": [1]}, "two or more fits"),
        ([fits["sound"], "fit.nc"], {}, "Give a fit"),
    ]:
        for function in (bf.forecast, bf.backtest):
            with pytest.raises(bf.InputError, match=message):
                function(given, 2, **options)
    with pytest.raises(bf.InputError, match="give --weights"):
        bf.forecast(fits, 300)


def test_each_fit_keeps_its_own_events():
    courses = [("drug", 10, 18), ("drug", 50, 56)]
    given = {"events": courses, "effects": {"drug": 0.02}, "enr": 50, "tau": 2}
    table = wide(bf.simulate("gompertz", species=2, times=60, seed=1, **given))
    fits = {
        name: bf.fit(bf.read(table, absolute=True, events=events), formula="level ~ drug", **NOISY)
        for name, events in {"wrong": [("drug", 25, 30)], "right": courses}.items()
    }
    scores = bf.backtest(fits, 5, origins=2, weights=[1, 1], progress=False)
    scores = scores.query("group == '(all)'").set_index("method")["log_crps"]
    assert scores["right"] < scores["wrong"] / 3
