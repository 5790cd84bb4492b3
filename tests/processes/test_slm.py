import itertools

import numpy as np
import pytest
from scipy import special, stats

import bayesfluct as bf
from bayesfluct.processes import slm, slrm, tails
from bayesfluct.processes.slm_outline import AGE_RANGE, KNOTS
from tests.support import wide


def test_the_emulator_matches_the_spectral_reference(reference):
    rows = reference("slm_lfd")
    error = np.abs(
        slm.FOLD_LOGPDF(rows["fold_change"], rows["enr"], rows["lag_over_tau"]) - rows["logpdf"]
    )
    depth = rows.groupby(["enr", "lag_over_tau"])["logpdf"].transform("max") - rows["logpdf"]
    assert error[depth < np.log(1e3)].max() < 5e-5
    assert error.max() < 8e-4


def test_the_emulator_is_normalised_across_its_range():
    grid = np.array(
        list(itertools.product(np.geomspace(0.1, 200, 40), np.geomspace(1e-5, 100, 60)))
    )
    mass = 2 * tails.exceedance(slm.FOLD_LOGLIK, np.log(grid) * [1, -1], 1, 0)
    assert np.abs(mass - 1).max() < 3e-5


@pytest.mark.parametrize("enr", [0.02, 0.1, 2, 200, 5000])
def test_the_emulator_joins_its_limits(enr):
    z = np.array([0, 1, 3, 5])
    sd = np.sqrt(2e-9 / (enr + 1))
    assert slm.FOLD_LOGPDF(z * sd, enr, 1e-9) == pytest.approx(
        stats.norm.logpdf(z * sd, 0, sd), abs=2e-3
    )
    changes = z * np.sqrt(2 * special.polygamma(1, enr))
    assert slm.FOLD_LOGPDF(changes, enr, 1e7) == pytest.approx(
        slrm.FOLD_LOGPDF(changes, enr, 1e7), abs=2e-3
    )


@pytest.mark.parametrize(("enr", "delta"), list(itertools.product([0.1, 2, 200], [1e-5, 0.3, 100])))
def test_tails_are_symmetric_fall_forever_and_end_gaussian(enr, delta):
    changes = np.geomspace(1e-4, 1e5, 2000)
    logpdf = slm.FOLD_LOGPDF(changes, enr, delta)
    assert (logpdf == slm.FOLD_LOGPDF(-changes, enr, delta)).all()
    assert (np.diff(logpdf) < 0).all()
    far = changes[-1] ** 2 * (enr + 1) / (4 * delta) + enr * changes[-1] / 2
    assert logpdf[-1] == pytest.approx(-far, rel=1e-4)


@pytest.mark.slow
def test_the_shipped_table_is_what_the_training_script_makes_and_holds_between_knots():
    from scripts import train_slm_emulator as training

    bridges, enr = training.standard_bridges(seed=99), 3.1
    corrections = training.corrections(bridges, enr)
    ages = (
        np.exp(np.linspace(*AGE_RANGE, KNOTS[1]))
        * np.exp(-2 * slrm.FOLD_LOGPDF(0, enr, 1e9))
        / 4
        / np.pi
    )
    for delta, expected in zip(ages * (enr + 1), corrections, strict=True):
        changes = training.changes_at(np.linspace(0, 1, KNOTS[2]), enr, delta)
        found = slm.FOLD_LOGPDF(changes, enr, delta) - training.OUTLINE(changes, enr, delta)
        assert found[:20] == pytest.approx(expected[:20], abs=0.02)
        assert found == pytest.approx(expected, abs=0.1)  # down to exp(-95) of the peak
    assert np.abs(corrections).max() > 1


def _paths(enr, step, seed):
    """Long enough to forget the start, in lags too short for the simulator to skip ahead."""
    times = np.r_[np.arange(0, 30, 3.0), 27.6]
    data = bf.simulate(
        "slm", species=20_000, times=times, enr=enr, tau=1, mean=3, step=step, seed=seed
    )
    return wide(data).to_numpy()


@pytest.mark.parametrize("enr", [0.4, 2, 30])
def test_the_steady_state_is_the_right_gamma_and_half_the_step_changes_nothing(enr):
    paths, finer = _paths(enr, 1, 1), _paths(enr, 0.5, 2)
    assert (paths > 0).all()
    assert stats.kstest(paths[-1], stats.gamma(enr, scale=3 / enr).cdf).pvalue > 0.01
    assert stats.kstest(paths[-1], stats.gamma(1.3 * enr, scale=3 / enr / 1.3).cdf).pvalue < 1e-4
    assert stats.ks_2samp(paths[-1], finer[-1]).pvalue > 0.01
    assert stats.ks_2samp(paths[-1] / paths[-2], finer[-1] / finer[-2]).pvalue > 0.01


def test_a_step_far_too_long_would_be_seen():
    assert stats.ks_2samp(_paths(2, 1, 1)[-2], _paths(2, 20, 2)[-2]).pvalue < 1e-4
