"""Fits with factors and interactions. They share one file, so that their kernels compile once."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import bayesfluct as bf
from bayesfluct.evaluation.interactions import step_matrices
from bayesfluct.likelihoods.community.grid import make_grid
from bayesfluct.likelihoods.community.states import States
from bayesfluct.reporting.effect_words import sentences
from bayesfluct.reporting.meanings import Meaning
from bayesfluct.reporting.remedies import remedy
from bayesfluct.results.fit import posterior_of
from bayesfluct.sampling import gibbs
from benchmarks import community_peers, community_real, community_simulated
from benchmarks.community_simulated import DRUG
from benchmarks.studies import pulse
from tests.support import NOISY, QUICK, medians, wide

LINKS = np.zeros((6, 6))
LINKS[0, 1], LINKS[1, 0], LINKS[3, 2] = 0.3, -0.3, 0.35
TRUE = {("species_2", "species_1"), ("species_1", "species_2"), ("species_3", "species_4")}
BRIEF = QUICK | {"draws": 100, "tune": 80}


def simulated(times=200, **model):
    usual = {"species": 6, "factors": 1, "shared": 0.5, "enr": 4, "tau": 2, "noise": 0.1, "seed": 1}
    return bf.simulate("gompertz-interacting", times=times, **usual | model)


def selected(table):
    return set(table.query("selected")[["source", "target"]].itertuples(index=False, name=None))


def measure(table, name):
    return table[table["measure"] == name]


@pytest.fixture(scope="module")
def linked():
    """Two communities, with gaps and with samples that are off the beat."""
    times = np.delete(np.arange(130.0), [20, 21, 22, 70, 71])
    times[::9] += 0.2
    return bf.fit(simulated(times, interactions=LINKS, communities=2), interactions=True, **QUICK)


@pytest.fixture(scope="module")
def swaying():
    """Twelve alike species that rise and fall together, and a made-up event."""
    rng, shocks = np.random.default_rng(2), np.zeros((150, 12))
    for t in range(1, len(shocks)):
        shocks[t] = 0.6 * shocks[t - 1] + 0.3 * rng.normal() + 0.2 * rng.normal(size=12)
    table = pd.DataFrame(np.exp(shocks + rng.normal(0, 0.05, shocks.shape))).add_prefix("s")
    data = bf.read(table.rename_axis("time").reset_index(), absolute=True, events=[("x", 60, 75)])
    options = NOISY | {"formula": "level ~ x", "drift": False}
    return bf.fit(data, factors="auto", **options), bf.fit(data, **options)


def test_the_likelihood_is_statsmodels():
    table = community_peers.small_table(60).mask(np.random.default_rng(1).random((60, 3)) < 0.1)
    data = bf.read(table.reset_index(), absolute=True)
    fit = bf.fit(data, factors=1, interactions=True, **BRIEF | {"draws": 10})
    np.testing.assert_allclose(*community_peers.likelihoods(fit, table), atol=1e-5)
    assert np.ptp(community_peers.likelihoods(fit, table, links=False), axis=0).max() > 1


def test_true_links_are_selected_at_their_size(linked):
    table = bf.interactions(linked)
    assert (selected(table), len(table)) == (TRUE, 30)
    assert [*table.columns[:7]] == [
        "source",
        "target",
        "median",
        "lower",
        "upper",
        "probability",
        "selected",
    ]
    rows = table.query("selected")
    truth = LINKS[tuple(rows[end].str[-1].astype(int) - 1 for end in ("target", "source"))]
    np.testing.assert_allclose(rows["median"], truth, atol=0.1)
    assert rows["survives"].all()
    assert not selected(bf.interactions(linked, fdr=0.001))


def test_shared_shocks_and_noise_pass_for_links_only_if_they_are_left_out():
    data = simulated(species=8, shared=0.8, noise=0.35, tau=4, times=300)
    assert not selected(bf.interactions(bf.fit(data, interactions=True, **BRIEF)))
    bare = bf.fit(data, interactions=True, factors=0, noise=False, drift=False, **BRIEF)
    assert len(selected(bf.interactions(bare))) > 3


def test_the_users_rules_hold():
    rules = [("species_3", "*", "forbidden"), ("species_5", "species_6", "required")]
    fit = bf.fit(simulated(interactions=LINKS), interactions=True, links=rules, **BRIEF)
    table = bf.interactions(fit).set_index(["source", "target"]).sort_index()
    assert not table.loc["species_3", ["lower", "upper", "probability", "selected"]].any(axis=None)
    required = table.loc["species_5", "species_6"]
    assert required["selected"] and required["lower"] < 0.05 and required["upper"] > -0.05
    assert required["lower"] < required["upper"]


def test_measures_of_the_matrix_follow_their_definitions(linked):
    draws = posterior_of(linked).draws()
    matrices = np.concatenate([matrix for _, matrix in step_matrices(draws)])
    expected = {
        "return_time": [-1 / np.log(abs(linalg.eigvals(x)).max()) for x in matrices],
        "reactivity": [linalg.eigvalsh(x.T @ x).max() - 1 for x in matrices],
        "interaction_variance": [abs(linalg.det(x)) ** (2 / 6) for x in matrices],
    }
    table = bf.synchrony(linked)
    for name, values in expected.items():
        assert measure(table, name)["median"].item() == pytest.approx(np.median(values), rel=0.03)
    held = np.zeros(matrices.shape[:2])
    for _ in range(300):
        held[:, 2] = 1
        held = np.einsum("dij,dj->di", matrices, held)
    row = bf.interactions(linked).query("source == 'species_3' and target == 'species_4'")
    assert row["response"].item() == pytest.approx(np.median(held[:, 3]), rel=0.03)


def test_enr_is_that_of_a_species_in_its_community(linked):
    """A link adds to its target's variance, so the ENR that was simulated is too high."""
    long = simulated(20_000, interactions=LINKS, noise=None).matrix.toarray()
    expected = 1 / np.expm1(np.log(long).var(axis=0))
    np.testing.assert_allclose(np.log(medians(linked, "enr") / expected), 0, atol=0.4)
    assert abs(np.log(4 / expected)).max() > 0.4


def test_shared_variance_and_synchrony(swaying):
    table, values = bf.synchrony(swaying[0]), swaying[0].data.matrix.toarray()
    assert posterior_of(swaying[0]).specification.factors == 1
    for name, count in (("shared_variance", 13), ("shock_correlation", 66)):
        rows = measure(table, name)
        assert (len(rows), rows["median"].mean()) == (count, pytest.approx(9 / 13, abs=0.08))
    total, sds = values.sum(axis=1), values.std(axis=0)
    expected = {
        "synchrony": total.var() / sds.sum() ** 2,
        "variance_ratio": total.var() / (sds**2).sum(),
        "portfolio_effect": (sds / values.mean(axis=0)).mean() / (total.std() / total.mean()),
    }
    for name, value in expected.items():
        assert measure(table, f"observed_{name}")["median"].item() == pytest.approx(value)
        assert measure(table, name)["median"].item() == pytest.approx(value, rel=0.1)


def test_totals_have_the_spread_of_the_communitys(swaying):
    observed = np.log(swaying[0].data.matrix.toarray().sum(axis=1)).std()
    together, alone = (
        np.log(bf.forecast(fit, 20, step=20).paths.sum("series")).std().item() for fit in swaying
    )
    assert together == pytest.approx(observed, rel=0.2)
    assert alone < observed / 2


def test_the_posterior_of_an_effect_allows_for_shared_shocks(swaying):
    together, alone = (np.log(fit.idata["posterior"]["x_effect_typical"]) for fit in swaying)
    assert together.std() > 2 * alone.std()
    row = bf.effects(swaying[0]).iloc[0]
    np.testing.assert_allclose(
        np.log([row["lower"], row["upper"]]), together.quantile([0.05, 0.95]), atol=0.01
    )


def test_without_factors_the_interval_is_the_posteriors_and_is_flagged(swaying):
    together, alone = (np.log(fit.idata["posterior"]["x_effect_typical"]) for fit in swaying)
    row = bf.effects(swaying[1]).iloc[0]
    assert np.log([row["lower"], row["upper"]]) == pytest.approx(alone.quantile([0.05, 0.95]))
    [times] = re.findall(r"shared shocks: .* about ([\d.]+) times", row["flags"])
    assert float(times) == pytest.approx(float(together.std() / alone.std()), rel=0.3)
    assert not bf.effects(swaying[0])["flags"].str.contains("shared shocks").any()


@pytest.mark.parametrize("pooling", ["partial", "complete"])
def test_an_unusual_fortnight_is_no_clear_effect(swaying, pooling):
    """The event is put where the species happened to be rather high."""
    table = wide(swaying[0].data)
    means = np.log(table).mean(axis=1).rolling(15).mean()
    end = (means - means.quantile(0.95)).abs().idxmin()
    events = [("x", end - 15, end)]
    data = bf.read(table.reset_index(), absolute=True, events=events)
    fit = bf.fit(data, formula="level ~ x", drift=False, pooling=pooling, **NOISY)
    rows = bf.recovery(fit).query("verdict == 'rises'")
    assert len(rows) > 6 and rows["flags"].str.contains(r"shared shocks[^|]*do not use").all()
    assert "shocks that species share could be the cause" in sentences(fit, 0.9)[0]


def test_independent_species_are_not_flagged():
    data = bf.simulate("gompertz", species=12, times=60, events=[("x", 20, 30)], noise=0.1, seed=1)
    flags = bf.effects(bf.fit(data, formula="level ~ x", **NOISY))["flags"]
    assert not flags.str.contains("shared shocks").any()


@pytest.fixture(scope="module")
def pulsed():
    """Species that share shocks, and a drug that kills fast, wears off slowly and leaves a mark."""
    table = wide(simulated(120, species=6, enr=10))
    table = table.mul(np.exp(pulse(table.index.to_numpy(), DRUG, -3, -1, 1, 8)), axis=0)
    data = bf.read(table.reset_index(), absolute=True, events=[("drug", *DRUG)])
    return bf.analyse(data, None, **QUICK)


def test_analyse_fits_a_pulse_with_factors(pulsed, tmp_path):
    specification = posterior_of(pulsed).specification
    assert (specification.factors, specification.formula) == (1, ("level ~ pulse(drug)",))
    rows = bf.recovery(pulsed)
    truth = pd.Series({"fold": np.exp(-3), "lasting": np.exp(-1), "recovery": 8, "onset": 1})
    np.testing.assert_allclose(np.log(rows[truth.index].median() / truth), 0, atol=0.4)
    assert (rows["onset_upper"] < rows["recovery_lower"]).all()
    again = bf.load(pulsed.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(bf.recovery(again), rows)
    ahead = bf.forecast(
        again, 20, step=20, future=[{"name": "drug", "start": 125, "end": 150}]
    ).summary()["median"]
    usual = bf.forecast(again, 20, step=20).summary()["median"]
    np.testing.assert_allclose(np.log(ahead / usual), -2, atol=0.6)


def test_the_likelihood_with_a_pulse_is_statsmodels(pulsed):
    draws, logs = posterior_of(pulsed).draws(slice(3)), np.log(wide(pulsed.data).to_numpy())
    with community_peers.no_wild_values():
        ours = posterior_of(pulsed).likelihood.joint_terms(draws).sum(axis=1)
    shared, time = draws.community, np.arange(len(logs))[:, None]
    for d, expected in enumerate(ours):
        own = {name: x[d] for name, x in shared.own_values(draws.values).items()}
        sizes = np.log([own["drug_effect"], own["drug_lasting"]])
        for scale, agrees in ((1, True), (0.8, False)):
            moved = scale * pulse(time, DRUG, *sizes, own["drug_onset"], own["drug_recovery"])
            model = community_peers.Kalman(logs - moved, 1)
            model.take(own, shared.shocks[d].astype(float), shared.errors[d].astype(float))
            assert (abs(model.ssm.loglike() - logs.sum() - expected) < 0.05) == agrees


def test_the_samplers_filter_follows_the_same_pulse(pulsed):
    """With no loadings, its species' likelihoods sum to the joint one that is tested above."""
    likelihood, draws = posterior_of(pulsed).likelihood, posterior_of(pulsed).draws(slice(1))
    shared = draws.community
    draws = replace(
        draws, community=replace(shared, shocks=0 * shared.shocks, errors=0 * shared.errors)
    )
    grid = make_grid(draws.design, shared.columns, shared.size, shared.step, False)
    rows, layout = (
        np.ascontiguousarray(likelihood.rows(grid.design)),
        likelihood.layout(grid.design),
    )
    states, theta = (
        States(grid, rows, layout, 1, 1, 1, np.empty((0, 0))),
        likelihood._own_theta(draws, grid),
    )
    expected = likelihood.joint_terms(draws).sum()
    for step, agrees in ((0, True), (0.5, False)):
        theta[..., -1] += step
        found = states.log_likelihoods(states.in_lanes(theta), np.arange(shared.size))[:, 0].sum()
        assert (abs(found - expected) < 1e-4) == agrees


@pytest.mark.study
def test_analyse_drops_factors_that_do_not_converge(monkeypatch, caplog, tmp_path):
    wide(simulated(30, species=5)).to_csv(path := tmp_path / "table.csv")
    options = {"tune": 20, "chains": 1, "seed": 1, "progress": False}
    monkeypatch.setattr(gibbs.run, "_MOST_JOINT", 0)
    fit = bf.analyse(path, None, **options)
    assert not posterior_of(fit).specification.joint and not posterior_of(fit).run.capped
    assert fit.idata.attrs["choices"].endswith("did not converge with them.")
    assert "--factors" not in fit.idata.attrs["command"] and "one by one" in caplog.text
    monkeypatch.setattr(gibbs.run, "MOST_ITERATIONS", 0)
    assert "--factors 1" in bf.analyse(path, None, **options).idata.attrs["command"]


def test_what_a_few_samples_share_is_flagged(swaying):
    brief = bf.fit(simulated(5), factors=1, **BRIEF | {"draws": 20, "tune": 20})
    for fit, flagged in ((brief, True), (swaying[0], False)):
        flags = measure(bf.synchrony(fit), "shared_variance")["flags"]
        assert (flags.str.contains("too short to share.*do not use") == flagged).all()


@pytest.mark.parametrize(("shared", "own", "flagged"), [(0.6, 0.15, False), (0.15, 0.6, True)])
def test_errors_of_a_whole_sample_are_no_high_noise(shared, own, flagged):
    table = wide(bf.simulate("gompertz", species=6, times=80, enr=4, tau=8, seed=1))
    rng = np.random.default_rng(1)
    errors = rng.normal(0, shared, (80, 1)) + rng.normal(0, own, table.shape)
    table[:] = rng.poisson(500 * table / table.mean() * np.exp(errors))
    fit = bf.fit(
        bf.read(table.assign(depth=100_000), total="depth"), factors=1, drift=False, **BRIEF
    )
    assert medians(fit, "noise").median() > 0.5
    assert fit.summary()["flags"].str.contains("noise high for reads").any() == flagged


def test_a_remedy_that_needs_species_alone_drops_the_factors(swaying):
    other = Meaning("", ({"process": "slm"},))
    assert remedy(swaying[0], other).action == "Fit again with --process slm --factors 0"
    assert remedy(swaying[1], other).action == "Fit again with --process slm"


def test_a_comparison_says_what_the_factors_change(caplog):
    data = bf.read(wide(simulated(40, species=3)), absolute=True, events=[("late", 35, 38)])
    options = NOISY | {"formula": "level ~ late", "draws": 30, "tune": 20}
    fits = {f"{k} factors": bf.fit(data, factors=k, **options) for k in (0, 1)}
    with pytest.raises(bf.InputError, match=r"without the last 20%.*--factors 0"):
        bf.compare(fits)
    assert "Fitted without factors or links: '0 factors'" in caplog.text


def test_forecasts_and_risks_follow_the_links(linked):
    """The source is ten times its usual amount in the last sample."""
    table = simulated(40, interactions=LINKS, seed=2).to_frame()[["time", "species", "value"]]
    boom = table.assign(
        value=table["value"]
        * np.where(
            (table["species"] == "species_3") & (table["time"] > 36),
            3.0 ** (table["time"] - 36) / 2,
            1,
        )
    )
    usual, raised = (
        bf.forecast(linked, 1, data=bf.read(own, absolute=True)).summary().set_index("species")
        for own in (table, boom)
    )
    ratios = raised["median"] / usual["median"]
    assert ratios["species_4"] > 1.25 > ratios["species_6"]

    last = bf.latent(linked).groupby(["community", "species"]).tail(1)
    limit = float(last["median"].median())
    risks = bf.risk(linked, 3, start="last", threshold=limit).query("quantity == 'below'")
    paths = bf.forecast(linked, 3, step=3).paths
    np.testing.assert_allclose(risks["mean"], (paths < limit).mean("draw").squeeze(), atol=0.08)


def test_replicates_are_as_correlated_as_the_data(swaying):
    def correlation(fit):
        made = bf.posterior_predictive(fit, draws=20)["posterior_predictive"]["abundance"]
        logs = np.log(made.to_numpy()).reshape(-1, 12, 150)
        return np.mean([np.corrcoef(x)[np.triu_indices(12, 1)] for x in logs])

    assert [*map(correlation, swaying)] == pytest.approx([0.68, 0], abs=0.1)


def test_a_saved_fit_gives_the_same_answers(linked, tmp_path):
    again = bf.load(linked.save(tmp_path / "fit.nc"))
    for make in (bf.interactions, bf.synchrony):
        pd.testing.assert_frame_equal(make(again), make(linked))


def test_a_dominant_share_has_no_selected_link():
    data = simulated(mean=[20, 1, 1, 1, 1, 1], interactions=LINKS)
    shares = bf.read(data.to_frame()[["time", "species", "value"]], absolute=False)
    table = bf.interactions(bf.fit(shares, interactions=True, **BRIEF))
    own = table[(table[["source", "target"]] == "species_1").any(axis=1)]
    assert not own["selected"].any()
    assert own["flags"].str.contains("forced by shares").any()


def test_the_commands(run, tmp_path):
    table, out = tmp_path / "table.csv", tmp_path / "out"
    simulated(interactions=LINKS).to_frame()[["time", "species", "value"]].to_csv(
        table, index=False
    )
    options = table, "--absolute", "--draws", 60, "--tune", 60, "--chains", 2, "--seed", 1
    status, said, _ = run("analyse", *options, "--interactions", "--out", out)
    chosen = selected(pd.read_csv(out / "interactions.csv"))
    assert (status, chosen) == (0, TRUE)
    assert "Links selected: 3 of 30" in said and 'id="links"' in (out / "report.html").read_text()
    flags = pd.read_csv(out / "synchrony.csv").groupby("measure")["flags"].first()
    assert flags["return_time"].startswith("not converged") and pd.isna(flags["observed_synchrony"])

    assert run("compare", *options, "--interactions", "--out", out)[0] == 0
    ranked = pd.read_csv(out / "compare.csv").query("group == '(all)'")
    assert ranked["model"].tolist() == ["interactions", "factors", "species alone"]
    assert ranked["n"].tolist() == [40] * 3

    assert run("fit", *options, "--no-report", "--out", out)[0] == 0
    assert not {"interactions.csv", "synchrony.csv"} & {path.name for path in out.iterdir()}


@pytest.mark.study
def test_links_are_found_in_noisy_drifting_counts():
    case = community_simulated.Case(10, "gompertz-interacting", linked=True, shares=False, seed=11)
    found = community_simulated.trial(case)
    assert found["true"] > found["links"] / 2 and found["false"] <= 0.15 * found["true"]
    assert community_simulated.trial(case._replace(linked=False))["false"] == 0


@pytest.mark.study
def test_real_predators_and_prey(material):
    lower, upper = community_peers.isle_royale(draws=300)
    assert ((lower < community_peers.ISLE_ROYALE) & (upper > community_peers.ISLE_ROYALE)).all()
    assert upper[1, 0] < 0
    links = community_real.veilleux_links("CC0.5", draws=300)
    assert links["selected"].all()
    assert links.loc["didinium", "upper"] < 0 < links.loc["paramecium", "lower"]
    true, impossible, _ = community_real.chemostat_links(1, draws=400, tune=200)
    assert true >= 8 and impossible <= 2


def test_published_synchrony(material):
    row = community_peers.observed_synchrony("jasper_ridge").iloc[0]
    found = row[["observed_synchrony", "observed_variance_ratio"]].tolist()
    assert found == pytest.approx([0.056143, 0.456632], abs=1e-6)


def test_no_chain_takes_the_shared_shocks_for_errors(swaying):
    """They carry 0.69 of the variance."""
    shared = swaying[0].idata["posterior"]["shared_variance"]
    assert shared.mean(("draw", "group")).min() > 0.6


@pytest.mark.study
def test_a_chain_that_took_the_shocks_for_errors_gets_out(swaying, monkeypatch):
    """By a swap of the two kinds, or else by starting again from a better chain."""

    def stuck(chains, **sampling):
        options = QUICK | {"draws": 10, "chains": chains} | sampling
        fit = bf.fit(swaying[0].data, factors=1, drift=False, **options)
        shared = fit.idata["posterior"]["shared_variance"].mean(("draw", "group"))
        return int((shared < 0.3).sum())

    with monkeypatch.context() as patch:
        patch.setattr(gibbs.community, "swap", lambda *_: None)
        assert stuck(4) == 0
        monkeypatch.setattr(gibbs, "leaders", lambda problem, trace: np.arange(len(trace.theta)))
        unaided = stuck(8)
    assert unaided >= 2 and stuck(8) <= unaided / 2


def test_risk_starts_after_the_last_empty_sample():
    table = wide(simulated(60, species=3, tau=5))
    table.iloc[-6:] = np.nan
    fit = bf.fit(bf.read(table, absolute=True), factors=1, drift=False, noise=False, **BRIEF)
    paths = bf.forecast(fit, 1).paths.isel(series=0)
    risks = bf.risk(fit, 1, start="last", threshold=paths.quantile(0.2).item())
    assert risks.query("quantity == 'below'")["mean"].iloc[0] == pytest.approx(0.2, abs=0.07)


def test_forecasts_that_would_weaken_the_links_say_so(linked, caplog):
    with pytest.raises(bf.InputError, match="--step of at least 1"):
        bf.forecast(linked, 4, step=0.25)
    table = wide(simulated(20)).drop(columns="species_3")
    bf.forecast(linked, 1, data=bf.read(table, absolute=True), draws=16)
    assert "absent there: 'species_3'" in caplog.text


def test_each_fit_is_compared_with_its_own_events():
    table = wide(simulated(60, species=3))
    table.iloc[[*range(10, 20), *range(52, 57)], 0] *= 20
    true, false = (
        bf.fit(
            bf.read(table, absolute=True, events=events), factors=1, formula="level ~ x", **BRIEF
        )
        for events in ([("x", 9, 19), ("x", 51, 56)], [("x", 9, 19)])
    )
    ranked = bf.compare({"false": false, "true": true}).iloc[:2]
    assert ranked["model"].tolist() == ["true", "false"]
    assert ranked["elpd_diff"].iloc[1] > 3
