import numpy as np
import pytest
from scipy import signal, special, stats

import bayesfluct as bf
from bayesfluct._compat import quiet_import
from bayesfluct.evaluation import comparison, pointwise
from tests.support import QUICK, wide


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["slrm", "slm"])
@pytest.mark.study
@pytest.mark.long
def test_the_true_process_wins(truth):
    rng = np.random.default_rng(1)
    enr, tau = rng.uniform(1, 4, 60), rng.uniform(5, 20, 60)
    data = bf.simulate(truth, enr=enr, tau=tau, times=900, seed=1)
    fits = {name: bf.fit(data, process=name, **QUICK) for name in ("slrm", "slm")}
    for ic in ("loo", "waic"):
        best = bf.compare(fits, ic, draws=100).query("rank == 0")
        assert best.iloc[0][["group", "model", "verdict"]].tolist() == ["(all)", truth, "best"]
        assert (best["model"][1:] == truth).mean() >= 0.8


def test_loo_and_waic_match_exact_leave_one_out():
    """A normal mean with a flat prior, where leaving a point out has a closed form."""
    rng = np.random.default_rng(1)
    y = np.r_[rng.normal(size=19), 3.5]
    loglik = stats.norm.logpdf(y, rng.normal(y.mean(), 20**-0.5, (20_000, 1)))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19))
    elpd, k = pointwise.loo_terms(loglik)
    assert elpd == pytest.approx(exact, abs=0.02)
    assert np.isfinite(k[-1])
    assert pointwise.waic_terms(loglik)[0] == pytest.approx(exact, abs=0.03)
    assert stats.norm.logpdf(y, y.mean(), np.sqrt(1.05)) != pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize(
    "worst",
    [np.r_[np.full(12, -2.0), -np.linspace(2.1, 4, 13)], np.full(25, -3.0), [-2000.0]],
    ids=["tied at the cut-off", "all equal", "underflowing"],
)
def test_a_tail_that_cannot_be_fitted_is_doubtful_and_no_error(worst):
    loglik = np.r_[np.random.default_rng(1).normal(0, 0.1, 100 - len(worst)), worst][:, None]
    elpd, k = pointwise.loo_terms(loglik)
    assert k[0] > 0.7
    assert elpd[0] == pytest.approx(-special.logsumexp(-loglik, b=0.01), abs=5)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_scores_match_scipy_and_plain_arviz(community):
    fits = {name: bf.fit(community, process=name, **QUICK) for name in ("slrm", "normal")}
    table, posterior = (
        wide(community)["species_2"],
        fits["slrm"].idata["posterior"].sel(group="species_2"),
    )
    enr, tau = (posterior[name].to_numpy().reshape(-1, 1) for name in ("enr", "tau"))
    half, scale = (
        np.diff(np.log(table)) / 2,
        np.sqrt(2 * enr / -np.expm1(-np.diff(table.index) / tau)),
    )
    loglik = stats.t.logpdf(scale * np.sinh(half), 2 * enr) + np.log(scale * np.cosh(half) / 2)
    waic = (
        special.logsumexp(loglik, axis=0, b=1 / len(loglik)).sum()
        - loglik.var(axis=0, ddof=1).sum()
    )
    assert bf.compare(fits, "waic").set_index(["group", "model"])["elpd"][
        "species_2", "slrm"
    ] == pytest.approx(waic)

    assert "log_likelihood" not in fits["slrm"].idata.children
    plain = quiet_import("arviz").loo(bf.log_likelihood(fits["slrm"]), reff=1.0)
    elpd = plain.elpd if hasattr(plain, "elpd") else plain.elpd_loo
    found = bf.compare(fits).set_index(["group", "model"])
    assert found["elpd"]["(all)", "slrm"] == pytest.approx(elpd, abs=1e-4 * 1592)
    assert np.allclose(found["weight"].groupby("group").sum(), 1)


def test_block_errors_allow_for_dependence():
    noise = signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(300, 1000)))
    blocks = comparison.blocks_of(np.zeros(1000), np.zeros(1000), np.arange(1000.0))
    true = noise.sum(axis=1).std()
    assert np.mean([comparison.block_error(x, blocks) for x in noise]) == pytest.approx(
        true, rel=0.15
    )
    assert comparison.block_error(noise[0], np.arange(1000)) < 0.5 * true


def test_stacking_recovers_a_mixture():
    rng = np.random.default_rng(1)
    y = rng.normal(np.where(rng.random(5000) < 0.3, 0, 4))
    weights = comparison.stacking_weights(stats.norm.logpdf(y, [[0], [4], [9]]))
    assert weights == pytest.approx([0.3, 0.7, 0], abs=0.02)


def test_a_model_against_itself_is_undecided(fit):
    table = bf.compare({"one": fit, "other": fit})
    assert set(table["verdict"]) == {"undecided"}


def test_an_outlier_brings_a_warning(community, caplog):
    table = wide(community)
    table.iloc[50, 0] *= 1e9
    data = bf.read(table, absolute=True)
    found = bf.compare(
        {p: bf.fit(data, process=p, calibrate=False, **QUICK) for p in ("normal", "laplace")}
    )
    assert "'normal': Pareto k is above" in caplog.text
    assert found.set_index(["group", "model"])["unreliable"]["species_1", "normal"] > 0


def test_whole_series_fits_are_scored_one_step_ahead(counts_fit):
    pooled = bf.fit(counts_fit.data, likelihood="counts", by="community", **QUICK)
    table = bf.compare({"own": counts_fit, "shared": pooled})
    assert table.iloc[0][["model", "n"]].tolist() == ["own", 900]
    assert "next count" in table.attrs["question"]


def test_unlike_fits_are_refused(fit, counts_fit):
    others = {
        "different data: their species": counts_fit,
        "different data: their values": bf.fit(bf.read(wide(fit.data) * 2, absolute=True), **QUICK),
        "different kinds": bf.fit(fit.data, likelihood="path", **QUICK),
        "same --lag": bf.fit(fit.data, lag=2, **QUICK),
        "steady state alone": bf.fit(fit.data, likelihood="ssd", **QUICK),
    }
    for message, other in others.items():
        with pytest.raises(bf.InputError, match=message):
            bf.compare({"a": fit, "b": other})
