import numpy as np
import pytest
from scipy import stats
from scipy.spatial import distance

import bayesfluct as bf
from bayesfluct.classical import goodness
from tests.support import BY


@pytest.fixture(scope="module")
def gut(real):
    return bf.mle(real["gut"], tau_range=(0.08, 100))


@pytest.mark.parametrize(
    ("name", "file"),
    [("gut", "gut_m3_mle"), ("employment", "employment_mle"), ("forest", "forest_mle")],
)
def test_estimates_match_the_reference(real, reference, name, file):
    expected = reference(file).set_index("group")
    found = bf.mle(real[name], by=BY[name], samples=10).set_index("group").loc[expected.index]
    assert (found["n"] == expected["n"]).all()
    assert np.allclose(found["loglik"], expected["loglik"], rtol=1e-5)
    clear = expected["tau"] > 0.5
    assert np.allclose(found[clear][["enr", "tau"]], expected[clear][["enr", "tau"]], rtol=2e-3)


def test_the_published_gut_figures_are_recomputed(gut, reference, real):
    expected = reference("gut_m3_mle")
    assert list(gut.columns[:8]) == list(expected.columns)
    assert np.allclose(
        gut[["gamma_shape", "gamma_ks_p"]], expected[["gamma_shape", "gamma_ks_p"]], rtol=1e-3
    )
    assert gut["best_by_aic"].value_counts().to_dict() == {"slrm": 46, "laplace": 21, "normal": 18}
    assert (gut["gamma_ks_p"] > 0.01).sum() == 55
    assert stats.pearsonr(gut["tau"], gut["median_abundance"])[0] == pytest.approx(0.93, abs=0.005)
    # The ranks of the OTUs whose likelihood is flat in τ are arbitrary, and move the second digit.
    assert 0.665 < stats.spearmanr(gut["tau"], gut["median_abundance"])[0] < 0.685
    assert (gut[["lfd_percentile", "gamma_percentile"]] < 95).all(axis=None)


def test_the_simulated_tests_give_the_figures_in_the_manual(gut):
    assert (gut["gamma_jsd_p"] > 0.01).sum() == pytest.approx(43, abs=2)
    assert (gut["gamma_percentile_at_lfd_enr"] <= 95).sum() == pytest.approx(57, abs=2)
    assert gut["enr_consistent"].sum() == pytest.approx(78, abs=2)
    assert (gut["best_by_jsd"] == "slrm").sum() == 66


def test_jensen_shannon_matches_scipy():
    counts, shares = np.array([4, 0, 9, 1]), np.array([0.2, 0.1, 0.6, 0.1])
    assert goodness.jensen_shannon(counts, shares) == pytest.approx(
        distance.jensenshannon(counts, shares)
    )


def test_the_tests_pass_the_true_model_and_fail_another_groups():
    data = bf.simulate(enr=2, tau=[0.5, 0.5, 0.5, 40], mean=1, times=1500, seed=1)
    table = bf.mle(data, samples=300)[:3]
    assert (table[["gamma_ks_p", "lfd_ks_p", "gamma_jsd_p", "lfd_jsd_p"]] > 0.01).all(axis=None)
    assert table["enr_consistent"].all()
    cross = bf.cross_test(data, samples=300).set_index(["parameters_of", "data_of"])
    assert cross.loc[("species_4", "species_1"), "lfd_percentile"] == 100
    assert cross.loc[("species_1", "species_4"), "lfd_jsd_p"] == 0
    assert cross.loc[("species_1", "species_2"), "lfd_jsd_p"] > 0.01


@pytest.mark.parametrize("process", ["slrm", "slm"])
def test_the_scan_finds_the_true_process(process):
    table = bf.mle(bf.simulate(process, species=6, enr=1.2, tau=5, times=4000, seed=1), samples=10)
    assert (table["best_by_jsd"] == process).all()
    assert table[f"jsd_tau_{process}"].median() == pytest.approx(5, rel=0.3)


def test_tau_is_steady_across_lags_unless_there_is_fast_noise():
    def growth(**options):
        data = bf.simulate(species=6, enr=3, tau=15, times=3000, seed=1, **options)
        tau = bf.tau_across_lags(data, [1, 5]).groupby("lag")["tau"].median()
        return tau[5] / tau[1]

    assert growth() == pytest.approx(1, abs=0.1)
    assert growth(depth=60) > 1.5
