import numpy as np
import pytest
from scipy import linalg

import bayesfluct as bf
from bayesfluct.data.design import group_series
from bayesfluct.model.arrangement import arrange
from bayesfluct.model.specification import Specification
from bayesfluct.statistics.patterns import _innovations, find_patterns
from tests.support import wide


def patterns(log_factor=lambda time: 0 * time, species=6, times=120, **model):
    model = {"enr": 3.5, "tau": 4, "noise": 0.15, "seed": 1} | model
    table = wide(bf.simulate("gompertz", species=species, times=times, **model))
    table = table.mul(np.exp(log_factor(table.index.to_numpy())), axis=0)
    return find_patterns(group_series(bf.read(table, absolute=True), "species"))


def test_the_filter_whitens_as_the_covariance_of_the_changes_does():
    rng = np.random.default_rng(1)
    time, values = rng.exponential(1, 12).cumsum(), rng.normal(size=(12, 1))
    errors, log_determinant = _innovations(np.diff(time, prepend=-np.inf), values, 0.3, 2.0, 0.1)
    covariance = np.exp(-np.abs(time - time[:, None]) / 2) + 0.1 * np.minimum(time, time[:, None])
    steps = np.diff(np.eye(12), axis=0)
    root = linalg.cholesky(steps @ (covariance + 0.3 * np.eye(12)) @ steps.T, lower=True)
    np.testing.assert_allclose(
        errors[1:], linalg.solve_triangular(root, steps @ values, lower=True)
    )
    assert log_determinant == pytest.approx(2 * np.log(np.diag(root)).sum())


@pytest.mark.parametrize("rate", [0.02, -0.03])
def test_steady_change_is_found(rate):
    slope, period = patterns(lambda time: rate * time)
    assert np.isfinite(slope).sum() >= 5 and np.isnan(period).all()
    assert np.nanmean(slope) == pytest.approx(rate, rel=0.2)


@pytest.mark.parametrize(("period", "spacing"), [(12, 1), (7, 1), (17.3, 1), (365.25, 20)])
def test_a_cycle_is_found_with_its_period(period, spacing):
    times = spacing * np.sort(np.random.default_rng(1).choice(200, 150, replace=False))
    found = patterns(lambda time: np.sin(2 * np.pi * time / period), times=times, tau=3 * spacing)
    assert np.isnan(found.slope).all()
    np.testing.assert_allclose(found.period, period, rtol=0.01 if period == 17.3 else 0)


@pytest.mark.parametrize("model", [{"drift": 0.15}, {"tau": 30}, {"drift": 0.3, "times": 30}])
def test_wandering_is_neither(model):
    slope, period = patterns(species=150, **model)
    assert np.isfinite(slope).mean() <= 0.02 and np.isnan(period).all()


def test_a_colonisation_is_no_steady_growth():
    assert np.isnan(patterns(lambda time: -6 * np.exp(-time / 5)).slope).all()


def test_a_line_that_the_formula_holds_is_not_found_again():
    table = wide(bf.simulate("gompertz", species=6, times=120, enr=3.5, tau=4, seed=1))
    data = bf.read(table.mul(1.03**table.index, axis=0), absolute=True, events=[("drug", 50, 60)])
    for formula, found in (("level ~ drug", 6), ("level ~ drug + time", 0)):
        design = arrange(data, Specification(likelihood="state-space", formula=formula)).design
        assert np.isfinite(find_patterns(design).slope).sum() == found
