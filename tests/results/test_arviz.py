"""A fit inside ArviZ and a notebook."""

import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import bayesfluct as bf
from bayesfluct import _compat
from bayesfluct.evaluation.pointwise import loo_terms, smoothed
from tests.support import QUICK, rename_species

FIXTURES = Path(__file__).parents[1] / "fixtures"
az = _compat.quiet_import("arviz")
OLD = az.__version__.startswith("0.")


def test_the_summarys_diagnostics_are_arvizs(fit):
    ours = fit.summary()
    theirs = az.summary(_compat.for_arviz(fit.idata), round_to="none")
    theirs = theirs.loc[ours["parameter"] + "[" + ours["group"] + "]"]
    for column in ("ess_bulk", "ess_tail", "r_hat"):
        np.testing.assert_allclose(ours[column], theirs[column].astype(float), rtol=1e-9)


def test_observations_are_labelled_like_their_replicates(fit, tmp_path):
    for own in (bf.load(fit.save(tmp_path / "fit.nc")), bf.load(FIXTURES / "format_1.nc")):
        bf.posterior_predictive(own, 4)
        for name in ("species", "community", "time"):
            assert own.idata["observed_data"][name].equals(own.idata["posterior_predictive"][name])


@pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ's own use of xarray
def test_loo_pit_and_a_plot_of_one_species():
    fit = bf.fit(
        bf.simulate(species=2, times=100, tau=0.5, enr=5, seed=1), likelihood="path", **QUICK
    )
    bf.log_likelihood(fit, by_observation=True)
    idata = bf.posterior_predictive(fit, 500)
    ranks = np.asarray(az.loo_pit(idata, y="abundance") if OLD else az.loo_pit(idata)["abundance"])
    assert ranks.shape == (200,) and stats.kstest(ranks, "uniform").pvalue > 0.05
    assert stats.kstest(ranks**2, "uniform").pvalue < 1e-4
    for name in ("observed_data", "posterior_predictive"):
        assert _compat.group_of(idata, name).sel(species="species_2").sizes["observation"] == 100
    if not OLD:
        az.plot_ppc_dist(idata, coords={"species": "species_2"}, num_samples=5)
        pyplot.close("all")


def test_fold_changes_have_no_score_for_each_observation(fit):
    with pytest.raises(bf.InputError, match="does not score every observation"):
        bf.log_likelihood(fit, by_observation=True)


@pytest.mark.parametrize("tail", ["underflows", "equal"])
def test_a_tail_that_cannot_be_fitted_is_unreliable(tail):
    loglik = (
        np.r_[-2000.0, np.linspace(0, 1, 399)]
        if tail == "underflows"
        else np.repeat([-9.0, 0], [80, 320])
    )
    elpd, k = loo_terms(loglik[:, None])
    assert np.isfinite(elpd).all() and k[0] > 0.7


def test_arviz_is_reached_by_public_routes_if_its_array_functions_move(monkeypatch):
    draws = np.random.default_rng(1).standard_normal(200)
    expected, real = smoothed(draws), _compat.import_module
    monkeypatch.setattr(
        _compat, "import_module", lambda name: sys if name == "arviz_stats.base" else real(name)
    )
    for found, own in zip(smoothed(draws), expected, strict=True):
        np.testing.assert_allclose(found, own, rtol=0.02, atol=0.02)


def test_results_show_a_table_in_a_notebook():
    data = rename_species(bf.simulate(species=2, times=40, seed=1), ["<b>bold</b>", "plain"])
    fit = bf.fit(data, **QUICK)
    cell = f"{fit.summary()['median'][0]:.3g} ("
    for result, expected in (
        (data, "prevalence"),
        (fit, cell),
        (bf.forecast(fit, 3), "<td>42</td>"),
    ):
        page = result._repr_html_()
        assert expected in page and "&lt;b&gt;bold" in page and "<b>" not in page
