"""What a user is told of each sampler's draws, and of those that have not converged."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesfluct as bf
from bayesfluct.reporting import narrative
from bayesfluct.reporting.results import Results
from bayesfluct.reporting.trust import diagnostics
from bayesfluct.results.fit import posterior_of
from tests.support import flagged

FIXTURES = Path(__file__).parents[1] / "fixtures"
GIBBS = {"iterations": 8000, "warmup": 600, "capped": 0}


@pytest.fixture(scope="module")
def fit(community):
    """One that has converged."""
    return bf.fit(community, seed=1, progress=False)


def relabelled(fit, library, attrs, draws=None, diverging=False, stuck="tau"):
    """The fit as if another sampler had made it, with one chain of one variable astray."""
    tree = fit.idata.copy(deep=True)
    tree["posterior"].attrs["inference_library"], tree["sample_stats"].attrs = library, attrs
    sampling = {"draws": draws, "sampler": "pymc" if library == "pymc" else "auto"}
    tree.attrs["sampling"] = json.dumps(json.loads(tree.attrs["sampling"]) | sampling)
    tree["sample_stats"]["diverging"][0, 0] = diverging
    np.atleast_3d(tree["posterior"][stuck].to_numpy())[0, :, 0] *= 30
    return bf.Fit(tree, fit.data)


@pytest.mark.parametrize(
    ("library", "attrs", "draws", "advice"),
    [
        ("bayesfluct", GIBBS | {"iterations": 1000}, 1000, r"ESS \d+\. .*drop --draws"),
        ("bayesfluct", GIBBS | {"capped": 1}, None, "cap of 8,000.*larger --draws.*narrower"),
        ("bayesfluct", GIBBS, None, "stopped at 8,000.*nearly all groups.*larger --draws"),
        ("bayesfluct", GIBBS | {"warmup": 20}, None, "more --tune"),
        ("nutpie", GIBBS | {"capped": 1, "target_accept": 0.8}, None, "0 divergences.*cap of"),
        ("pymc", {}, None, "more --draws"),
        ("pymc", {"target_accept": np.nan}, 1000, "more --draws"),
    ],
)
def test_the_advice_suits_the_sampler(fit, library, attrs, draws, advice):
    other = relabelled(fit, library, attrs, draws)
    assert flagged(other, f"not converged.*{advice}") == {"species_1"}


@pytest.mark.parametrize("attrs", [{}, {"target_accept": np.nan}, {"target_accept": 0.9}])
def test_pymcs_divergences_are_flagged_whatever_it_recorded(fit, attrs):
    other = relabelled(fit, "pymc", attrs, diverging=True)
    assert len(flagged(other, r"1 divergence\..*raise --target-accept to 0\.99\.")) == 8


@pytest.mark.parametrize(
    ("library", "attrs", "words", "rows"),
    [
        ("bayesfluct", GIBBS, "8,000 iterations, after 600 tuning steps by Metropolis-", {"Iter"}),
        ("nutpie", GIBBS | {"target_accept": 0.8}, "by NUTS with nutpie", {"Iter", "Dive"}),
        ("pymc", {}, "4 chains of 1,000 samples after 400 tuning steps with PyMC", {"Dive"}),
    ],
)
def test_the_report_describes_the_sampler_that_ran(fit, library, attrs, words, rows):
    other = relabelled(fit, library, attrs)
    text = narrative.methods(other)
    assert words in text and ("nutpie" in text) == (library == "nutpie")
    assert {name[:4] for name in diagnostics(Results(other))} & {"Iter", "Dive"} == rows


def test_hyperparameters_get_one_notice_and_flag_no_group(fit, tmp_path):
    assert not posterior_of(fit).hyperparameter_notice
    other = relabelled(fit, "bayesfluct", GIBBS | {"capped": 1}, stuck="tau_spread")
    notice = posterior_of(other).hyperparameter_notice
    assert notice.startswith("Hyperparameters not converged: 'tau_spread', with")
    assert "cap of 8,000" in notice and not flagged(other, "not converged")
    page = bf.report(other, tmp_path / "report.html", checks=False).read_text(encoding="utf-8")
    assert page.count("Hyperparameters not converged") == 1


@pytest.mark.parametrize("version", [2, 3])
def test_resampled_draws_keep_their_lower_ess_and_their_pareto_k(version):
    older = bf.load(FIXTURES / f"format_{version}.nc")
    summary = older.summary()
    allowed = older.idata["importance"]["ess_tau"].to_numpy()
    assert (allowed > summary.query("parameter == 'tau'")[["ess_bulk", "ess_tail"]].T).all(
        axis=None
    )
    assert "importance resampling" in narrative.methods(older)
    assert any("Pareto k" in name for name in diagnostics(Results(older)))
    tree = older.idata.copy(deep=True)
    tree["importance"]["pareto_k"][0] = 5.0
    assert flagged(bf.Fit(tree, older.data), "not converged.*Pareto k 5.00") == {older.groups[0]}
