import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesfluct as bf
from bayesfluct.processes import gamma, slrm, slrm_transition, tails
from tests.support import scaled_error, wide

enrs, deltas = st.floats(-2.5, 5).map(np.exp), st.floats(-9, 3).map(np.exp)


def test_density_and_tail_match_the_reference(reference):
    rows = reference("slrm_lfd")
    arguments = rows["fold_change"], rows["enr"], rows["lag_over_tau"]
    assert scaled_error(slrm.FOLD_LOGPDF(*arguments), rows["logpdf"]) < 1e-14
    assert scaled_error(slrm.FOLD_LOGSF(*arguments), rows["logsf"]) < 1e-14
    theta = np.log(np.c_[rows["enr"], 1 / rows["lag_over_tau"]])
    summed = slrm.FOLD_LOGLIK.fold_logpdf(theta, 1.0, rows[["fold_change"]].to_numpy())
    assert scaled_error(summed[:, 0], rows["logpdf"]) < 1e-14


@given(st.floats(-6, 6), enrs, deltas)
def test_fold_changes_are_a_transformed_student_t(change, enr, delta):
    scale = np.sqrt(2 * enr / -np.expm1(-delta))
    t = scale * np.sinh(change / 2)
    logpdf = stats.t.logpdf(t, 2 * enr) + np.log(scale * np.cosh(change / 2) / 2)
    assert scaled_error(slrm.FOLD_LOGPDF(change, enr, delta), logpdf) < 1e-9
    assert np.exp(slrm.FOLD_LOGSF(change, enr, delta)) == pytest.approx(
        stats.t.sf(t, 2 * enr), abs=1e-9
    )


@given(st.floats(1e-12, 1 - 1e-9), enrs, deltas)
def test_quantiles_invert_the_tail(share, enr, delta):
    change = slrm.FOLD_QUANTILE(share, enr, delta)
    assert slrm.FOLD_LOGSF(-change, enr, delta) == pytest.approx(np.log(share), abs=1e-9)


@pytest.mark.parametrize(("enr", "delta"), [(0.15, 0.01), (1, 1), (4, 1e-4), (150, 5)])
def test_quadrature_matches_the_closed_forms(enr, delta):
    theta = np.log([[enr, 1 / delta]])
    for share in (0.3, 0.01, 1e-6):
        change = float(slrm.FOLD_QUANTILE(1 - share, enr, delta))
        assert tails.exceedance(slrm.FOLD_LOGLIK, theta, 1, change) == pytest.approx(
            share, rel=1e-3
        )
        assert tails.upper_quantile(slrm.FOLD_LOGLIK, theta, 1, share) == pytest.approx(
            change, rel=1e-3
        )


def test_transition_matches_the_reference(reference):
    rows = reference("slrm_transition")
    found = slrm_transition.LOGPDF(
        rows["abundance"], rows["previous"], rows["enr"], rows["lag_over_tau"]
    )
    assert scaled_error(found, rows["logpdf"]) < 1e-12


@given(st.floats(-6, 2).map(np.exp), st.floats(-6, 2).map(np.exp), enrs, deltas)
def test_transition_matches_mpmath(x, previous, enr, delta):
    with mpmath.workdps(30):
        rate = enr / -mpmath.expm1(-delta)
        y, u = x * rate, previous * mpmath.exp(-delta) * rate
        bessel = mpmath.besseli(mpmath.mpf(enr) - 1, 2 * mpmath.sqrt(u * y), maxterms=10**6)
        expected = float(mpmath.log(rate * bessel) + (enr - 1) / 2 * mpmath.log(y / u) - y - u)
    assert scaled_error(slrm_transition.LOGPDF(x, previous, enr, delta), expected) < 1e-8


def test_gamma_shape_matches_scipy():
    for shape in (0.1, 2, 300):
        x = np.random.default_rng(1).gamma(shape, size=200)
        found = gamma.shape_mle(np.log(x).mean() - np.log(x.mean()))
        assert found == pytest.approx(stats.gamma.fit(x, floc=0)[0], rel=1e-7)


@pytest.mark.parametrize("enr", [0.3, 2.5])
def test_the_simulator_is_exact_at_any_times(enr):
    times = [0, 0.01, 3, 50]
    paths = wide(bf.simulate(species=6000, times=times, enr=enr, tau=4, mean=7, seed=1)).to_numpy()
    assert stats.kstest(special.gammainc(enr, paths[-1] * enr / 7), "uniform").pvalue > 0.01
    for before, after, lag in zip(paths, paths[1:], np.diff(times), strict=False):

        def p_value(tau, before=before, after=after, lag=lag):
            unit = -np.expm1(-lag / tau) * 7 / enr / 2
            shares = stats.ncx2.cdf(after / unit, 2 * enr, before * np.exp(-lag / tau) / unit)
            return stats.kstest(shares, "uniform").pvalue

        assert p_value(4) > 0.001
        assert p_value(100) < 1e-6


@pytest.mark.parametrize("process", ["slrm", "slm", "glv", "slrm-interacting", "neutral", "soi"])
def test_a_seed_gives_the_same_data_on_any_number_of_threads(process, monkeypatch):
    def simulated(threads, seed):
        monkeypatch.setenv("BAYESFLUCT_THREADS", str(threads))
        species = 200 if process in ("slrm", "slm") else 10
        return bf.simulate(process, species=species, times=100, communities=3, seed=seed).to_frame()

    assert simulated(1, 5).equals(simulated(3, 5))
    assert not simulated(1, 5).equals(simulated(1, 6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"enr": -1}, "enr must be positive"),
        ({"enr": [1, 2], "species": 3}, "one number for each of the 3"),
        ({"times": [0, 2, 1]}, "increasing"),
        ({"tua": 3}, "Did you mean 'tau'"),
        ({"process": "glm"}, "Did you mean"),
        ({"overdispersion": 0.1}, "needs a depth"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.simulate(**options)
