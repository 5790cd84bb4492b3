import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfluct as bf
from bayesfluct.likelihoods.state_space import parameters
from bayesfluct.likelihoods.state_space.coordinates import StepVariance
from bayesfluct.model.problem import prepare
from bayesfluct.model.specification import settle
from benchmarks import state_space_coverage as coverage
from tests.support import NOISY, central_differences, flagged, medians, wide

TRUTH = {"enr": 2.0, "tau": 5.0, "noise": 0.3, "drift": 0.1}


def typical(fit, name):
    return float(medians(fit, name).median())


def test_it_recovers_what_noise_and_drift_hide_from_the_default(noisy_fit):
    assert noisy_fit.parameters == ("enr", "tau", "mean", "noise", "drift")
    for name, value in TRUTH.items():
        assert typical(noisy_fit, name) == pytest.approx(value, rel=0.25)
    assert np.allclose(medians(noisy_fit, "mean"), noisy_fit.data.truth["mean"], rtol=0.4)
    default = bf.fit(noisy_fit.data, process="gompertz", draws=100, seed=1, progress=False)
    assert typical(default, "enr") < 0.6 * TRUTH["enr"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "design", "groups", "tables"),
    [
        ("gompertz", "1 × 300", 80, 1),
        ("gompertz", "30 × 20", 60, 1),
        pytest.param("slrm", "1 × 300", 30, 1, marks=pytest.mark.long),
        pytest.param("slm", "30 × 20", 7, 3, marks=pytest.mark.long),
    ],
)
@pytest.mark.study
def test_intervals_hold_the_truth(process, design, groups, tables):
    """A table's groups share its error in the hyperparameters, so small ones are pooled."""
    data, *_ = made = [coverage.simulate(process, design, groups, k + 1) for k in range(tables)]
    held = pd.concat(coverage.held(bf.fit(x, **NOISY | {"process": process})) for x in made)
    assert held["mean"].mean() >= 0.75
    held = held[list(TRUTH)]
    assert held.to_numpy().mean() == pytest.approx(0.9, abs=0.08)
    if process == "gompertz":
        assert coverage.held(bf.fit(data, noise=False, **NOISY))["tau"].mean() < 0.4


@pytest.mark.study
@pytest.mark.long
def test_many_like_species_are_not_given_too_short_a_tau(monkeypatch):
    """As they are if the prior's factor on slow τ starts to fall before the reach."""
    data = coverage.identical(200, seed=1)
    assert coverage.held(bf.fit(data, **NOISY))[list(TRUTH)].mean().min() > 0.8

    def sloping(_, theta, spans, rows, *__):
        square = (np.exp(theta[:, 0]) / rows[spans[:, 0]]) ** 2
        return np.log((1 + square / 4) / (1 + square))

    monkeypatch.setattr(parameters._LogOdds, "lane_values", sloping)
    assert coverage.held(bf.fit(data, **NOISY))["tau"].mean() < 0.5


def test_the_factor_on_slow_tau_is_flat_within_the_reach():
    design = prepare(
        coverage.identical(1, seed=1), settle(None, {"likelihood": "state-space"})[0], 1
    ).design
    term, reaches = parameters.drift_first(design), np.r_[0.01, 0.5, 0.999, 1.5, 2, [1e6] * 11]
    theta = np.log(reaches * 99 / 15)
    logs, slopes = term.exact(theta[:, None], np.zeros(16, int)).T
    assert np.exp(logs[:6]) == pytest.approx([1, 1, 1, 0.625, 0.4, 0.25])
    assert slopes[:4] == pytest.approx([0, 0, 0, -1.8])
    assert term.lane_values(theta[None, None], np.zeros(1, int))[0] == pytest.approx(logs)


@pytest.mark.slow
@pytest.mark.parametrize("process", ["slrm", "slm"])
@pytest.mark.study
@pytest.mark.long
def test_compare_finds_the_process_behind_noisy_counts(process):
    data = coverage.simulate(process, "1 × 300", 8, seed=1, mean=1.0, depth=50, enr=1.0)
    options = NOISY | {"draws": 100}
    fits = {
        name: bf.fit(data, **options | {"process": name}) for name in ("slrm", "slm", "gompertz")
    }
    table = bf.compare(fits, draws=100)
    assert table.iloc[0][["model", "verdict"]].tolist() == [process, "best"]
    assert "next count" in table.attrs["question"]


def test_each_series_has_its_own_level_in_any_pooling():
    table = bf.simulate("gompertz", species=2, communities=8, times=150, seed=1, **TRUTH).to_frame()
    table["value"] *= 30.0 ** table["community"].str[-1].astype(int)
    for pooling in ("none", "complete"):
        fit = bf.fit(bf.read(table, absolute=True), pooling=pooling, **NOISY)
        assert typical(fit, "enr") == pytest.approx(2, rel=0.45)
        assert (np.ptp(medians(fit, "tau")) == 0) == (pooling == "complete")
        assert np.ptp(medians(fit, "mean")) > 0
    assert typical(bf.fit(fit.data, **NOISY | {"likelihood": "path"}), "enr") < 0.1


def test_hours_give_the_same_fit_as_days_on_any_number_of_threads(noisy_fit, monkeypatch):
    table = wide(noisy_fit.data).iloc[:80, :3]
    days = bf.fit(bf.read(table, absolute=True), **NOISY).idata["posterior"]
    monkeypatch.setenv("BAYESFLUCT_THREADS", "1")
    hours = bf.fit(bf.read(table.set_axis(table.index * 24), absolute=True), **NOISY)
    for name, factor in (("enr", 1), ("tau", 24), ("noise", 1), ("drift", 24**-0.5)):
        assert np.allclose(hours.idata["posterior"][name], factor * days[name], rtol=1e-9)


def test_noise_and_drift_can_be_fixed_at_zero(community):
    fit = bf.fit(community.filter(top=2), noise=False, drift=False, **NOISY | {"process": "slrm"})
    assert fit.parameters == ("enr", "tau", "mean")
    exact = bf.fit(fit.data, likelihood="path", draws=200, seed=1, progress=False)
    for name in fit.parameters:
        assert np.allclose(medians(fit, name), medians(exact, name), rtol=0.2)
    scores = bf.compare({"filter": fit, "path": exact})["elpd"][:2]
    assert np.ptp(scores) < 12
    assert set(bf.variance_shares(fit).query("median > 0")["source"]) == {"fluctuation"}
    with pytest.raises(bf.InputError, match="needs --likelihood state-space"):
        bf.fit(community, drift=False)


def test_wrong_samples_and_wild_cells_are_discounted_and_named(noisy_fit):
    table, rng = wide(noisy_fit.data), np.random.default_rng(1)
    table.iloc[[40, 120, 200]] *= rng.lognormal(0, 3, (3, table.shape[1]))
    table.iloc[[10, 70, 150, 260], 2] *= 1e3
    data = bf.read(table, absolute=True)
    fit = bf.fit(data, **NOISY)
    for name in TRUTH:
        assert typical(fit, name) == pytest.approx(typical(noisy_fit, name), rel=0.12)
    notices = " ".join(json.loads(fit.idata.attrs["notices"]))
    assert "3 samples (at 40, 120, 200). They were discounted" in notices
    assert "single values of 3,600 as wild, in 'species_" in notices
    marked = bf.latent(fit, draws=20).query("discounted and species == @table.columns[2]")
    assert {10, 70, 150, 260} <= set(marked["time"])
    exact = bf.fit(data, process="gompertz", likelihood="path", draws=100, seed=1, progress=False)
    assert typical(exact, "tau") < 0.7 * typical(fit, "tau")


def test_zeros_below_a_detection_limit_are_used(noisy_fit):
    table = wide(noisy_fit.data)
    censored = table.where(table > table.quantile(0.3), 0)
    fit = bf.fit(bf.read(censored, absolute=True), **NOISY)
    assert typical(fit, "enr") == pytest.approx(typical(noisy_fit, "enr"), rel=0.15)
    assert (bf.forecast(fit, 30).paths == 0).mean() > 0.1
    dropped = bf.fit(bf.read(censored.replace(0, np.nan), absolute=True), **NOISY)
    assert typical(dropped, "enr") > 1.5 * typical(noisy_fit, "enr")


def test_each_flag_is_raised_where_it_belongs():
    own = {"enr": 2, "tau": [5, 0.1, 400, 5], "noise": 0.2, "drift": 0.02, "mean": 1000}
    table = wide(bf.simulate("gompertz", times=800, seed=1, **own))
    table.iloc[6:, 3] = np.nan
    fit = bf.fit(bf.read(table, absolute=True), pooling="none", **NOISY | {"draws": 3000})
    assert "species_2" in flagged(fit, "noise or fast fluctuation")
    assert "species_3" in flagged(fit, "drift or slow recovery")
    assert "species_4" in flagged(fit, "mostly prior", "tau")
    assert "species_1" not in flagged(fit, "noise or|drift or|mostly prior", "tau")


def test_a_census_is_flagged_with_a_way_out():
    census = bf.simulate("gompertz", species=2, enr=20, tau=300, mean=300, rounding=True, seed=1)
    assert len(flagged(bf.fit(census, **NOISY), "steadier than counts.*--no-counting")) == 2
    assert not flagged(bf.fit(census, counting=False, **NOISY), "steadier")
    counted = bf.simulate("gompertz", species=2, enr=20, tau=300, mean=1, depth=300, seed=1)
    assert not flagged(bf.fit(counted, **NOISY), "steadier")


@pytest.mark.study
@pytest.mark.long
def test_latent_bands_hold_the_abundance_and_the_level():
    own = {"species": 12, "enr": 1.0, "tau": 5, "mean": 1.0, "times": 300, "seed": 2}
    fluctuation = bf.simulate(**own).to_frame()["value"]
    true = bf.simulate(drift=0.15, **own).to_frame()["value"]
    data = bf.simulate(drift=0.15, noise=0.3, depth=8, **own)
    found = bf.latent(bf.fit(data, **NOISY | {"process": "slrm", "draws": 100}))
    assert true.between(found["lower"], found["upper"]).mean() == pytest.approx(0.9, abs=0.04)
    level = (true / fluctuation).between(found["level_lower"], found["level_upper"])
    assert level.mean() == pytest.approx(0.9, abs=0.08)
    assert true.between(found["level_lower"], found["level_upper"]).mean() < 0.6


def test_variance_shares_match_those_of_the_parts(noisy_fit):
    enr, tau, noise, drift = (medians(noisy_fit, name)["species_1"] for name in TRUTH)
    own = {"species": 500, "enr": enr, "tau": tau, "seed": 3}
    bare, drifting = (np.log(wide(bf.simulate("gompertz", drift=d, **own))) for d in (0, drift))
    parts = np.array([0, noise**2, bare.var().mean(), (drifting - bare).var().mean()])
    found = bf.variance_shares(noisy_fit).set_index("source")["median"][:4]
    assert list(found.index) == ["counting", "noise", "fluctuation", "drift"]
    assert found.to_numpy() == pytest.approx(parts / parts.sum(), abs=0.04)


def test_replicates_keep_the_observed_mean_under_heavy_noise():
    data = bf.simulate("gompertz", species=2, enr=5, tau=5, noise=1.0, mean=1, seed=1)
    found = bf.posterior_predictive(bf.fit(data, **NOISY), 100)["posterior_predictive"]
    assert float(found["abundance"].mean()) == pytest.approx(wide(data).mean(axis=None), rel=0.05)


def test_residuals_pass_the_true_model_and_fail_a_wrong_one(noisy_fit):
    def failing(fit):
        table = bf.check(fit, replicates=100).query("statistic.str.startswith('residual')")
        return (table["p_value"] < 0.05).groupby(table["statistic"]).mean()

    counts = bf.simulate("gompertz", species=12, mean=1, depth=3, seed=1, **TRUTH)
    for fit in (noisy_fit, bf.fit(counts, **NOISY)):
        assert failing(fit).mean() < 0.1
    season = np.exp(0.8 * np.sin(np.arange(300) * 2 * np.pi / 12))[:, None]
    wrong = bf.fit(bf.read(wide(noisy_fit.data) * season, absolute=True), **NOISY)
    assert failing(wrong)["residual_autocorrelation_long"] > 0.5


def test_forecasts_cover_and_beat_the_simple_rules():
    data = bf.simulate("gompertz", species=30, times=200, mean=1, depth=40, seed=1, **TRUTH)
    scores = bf.backtest(data, 10, **NOISY).query("group == '(all)'").set_index("method")
    assert scores["coverage"]["model"] == pytest.approx(0.9, abs=0.03)
    assert scores["crps"]["model"] < scores["crps"][["persistence", "stationary"]].min()


def test_risk_includes_the_drift(noisy_fit):
    posterior = noisy_fit.idata["posterior"].isel(group=0)
    enr, tau, drift = (posterior[name].to_numpy().ravel() for name in ("enr", "tau", "drift"))
    for horizon in (1, 2000):
        steady = 2 * np.log1p(1 / enr) * -np.expm1(-horizon / tau)
        exact = stats.norm.sf(np.log(3) / np.sqrt(steady + drift**2 * horizon)).mean()
        found = bf.risk(noisy_fit, horizon, fold=3, threshold=1e-9, draws=400)
        assert found["mean"][0] == pytest.approx(exact, rel=0.03)
    assert exact > 2 * stats.norm.sf(np.log(3) / np.sqrt(steady)).mean()
    table = wide(noisy_fit.data)
    limit = table["species_1"].median()
    below = bf.risk(noisy_fit, threshold=limit, draws=50).query("quantity == 'below'")
    assert below["mean"].iloc[0] == pytest.approx(0.5, abs=0.08)
    last = bf.risk(noisy_fit, 2000, fold=3, start="last", draws=20).query("group == 'species_1'")
    assert last["mean"].mean() == pytest.approx(exact, abs=0.06)


def test_the_change_of_variables_is_undone_with_its_jacobian():
    coordinates = StepVariance(np.array([3, 2]), np.log([1, 2]))
    theta = np.random.default_rng(1).normal(0, 2, (1, 4, 16)) * np.r_[[1] * 12, [10] * 4]
    x, forward = coordinates.from_theta(theta)
    back, log_jacobian = coordinates.to_theta(x)
    assert back == pytest.approx(theta) and forward == pytest.approx(log_jacobian)
    slopes = central_differences(lambda p: coordinates.to_theta(x + p[:, None])[0][0], np.zeros(4))
    assert np.ptp(np.linalg.slogdet(slopes.T)[1] - log_jacobian) < 1e-5


def test_from_the_command_line_to_every_output(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = "--species 3 --times 60 --noise 0.3 --drift 0.05 --depth 900 --seed 1"
    made = run("simulate", *truth.split(), "--out", "s")
    assert "--likelihood state-space" in made[2]
    table = "s/simulated.csv", "--total", "depth"
    suggested = run("inspect", *table)[1].splitlines()[-1].split()[2:]
    assert suggested[-4:] == ["--likelihood", "state-space", "--process", "gompertz"]
    status, out, _ = run(*suggested, "--draws", 100, "--drop-suspects", "--out", "o")
    assert (status, out.splitlines()[3].split()[-3:]) == (0, ["trend", "ENR", "tau"])
    assert {"level_median", "discounted"} <= set(pd.read_csv("o/latent.csv"))
    assert len(pd.read_csv("o/variance.csv")) == 12
    assert list(pd.read_csv("o/suspects.csv")) == ["community", "time", "score"]
    assert "Where the variance comes from" in (tmp_path / "o/report.html").read_text(
        encoding="utf-8"
    )
    for command in ("check o", "forecast o --horizon 3 --backtest", "risk o --threshold 0.1"):
        assert run(*command.split())[0] == 0
    assert (
        run("compare", *table, "--likelihood", "state-space", "--no-drift", "--draws", 50)[0] == 0
    )
    assert set(pd.read_csv("bayesfluct-compare/compare.csv")["model"]) == {
        "slrm",
        "slm",
        "gompertz",
    }
    fit = bf.load("o")
    assert bf.posterior_predictive(fit, 8)["posterior_predictive"]["abundance"].shape == (4, 2, 180)
    prior = bf.prior_predictive(fit.data, 20, likelihood="state-space", seed=1)
    assert np.isfinite(prior["prior_predictive"]["abundance"]).all()


@pytest.mark.slow
def test_a_batch_fits_each_community(tmp_path):
    data = bf.simulate("gompertz", species=2, communities=2, times=50, seed=1, **TRUTH)
    options = {name: x for name, x in NOISY.items() if name != "progress"}
    summary = bf.batch(data, tmp_path, workers=1, drift=False, **options)
    assert (
        summary.groupby("community")["parameter"].agg(set).tolist()
        == [{"enr", "tau", "mean", "noise"}] * 2
    )
