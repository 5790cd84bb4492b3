import numba
import numpy as np
import pytest
from scipy import stats

from bayesfluct.kernels import lanes, tangents
from bayesfluct.kernels.lanes import laned


def differentiate(function, points):
    """The values, and the derivatives by the chain rule from each point's random slopes."""

    @numba.njit
    def apply(x):
        for slot in range(len(x)):
            lanes.store(x, slot, function(lanes.load(x, slot)))
        return x

    given = np.empty(len(points), tangents.DTYPE)
    given["value"] = points
    given["slopes"] = np.random.default_rng(1).uniform(0.5, 1, given["slopes"].shape)
    found = apply(given.copy())
    return found["value"], (found["slopes"] / given["slopes"]).T


def mills(x):
    return stats.norm.sf(x) / stats.norm.pdf(x)


@pytest.mark.parametrize(
    ("function", "exact", "derivative", "points", "tolerance"),
    [
        (lanes.exp, np.exp, np.exp, np.linspace(-690, 690, 999), 1e-11),
        (lanes.expm1, np.expm1, np.exp, np.linspace(-5, 5, 999), 1e-11),
        (lanes.log, np.log, np.reciprocal, np.geomspace(1e-300, 1e300, 999), 1e-12),
        (lanes.sqrt, np.sqrt, lambda x: 0.5 / np.sqrt(x), np.geomspace(1e-30, 1e30, 99), 1e-14),
        (lanes.absolute, np.abs, np.sign, np.array([-2.0, 3.0]), 1e-14),
        (lanes.floor, np.floor, np.zeros_like, np.array([-2.5, 3.5]), 0),
        (lanes.mills, mills, lambda x: x * mills(x) - 1, np.linspace(0, 30, 99), 1e-7),
    ],
    ids=["exp", "expm1", "log", "sqrt", "absolute", "floor", "mills"],
)
def test_functions_have_their_known_derivatives(function, exact, derivative, points, tolerance):
    values, slopes = differentiate(function, points)
    np.testing.assert_allclose(values, exact(points), rtol=tolerance)
    np.testing.assert_allclose(slopes, np.tile(derivative(points), (len(slopes), 1)), tolerance)


def test_the_rough_log_has_the_slope_of_its_straight_pieces():
    points = np.array([1e-9, 0.3, 1.1, 1.9, 7e20])
    values, slopes = differentiate(lanes.rough_log, np.r_[points, 1.01 * points])
    assert slopes[0, :5] * points == pytest.approx((values[5:] - values[:5]) / 0.01, rel=1e-8)
    assert slopes[0, :5] * points != pytest.approx(1, rel=0.1)


def test_the_branch_not_taken_leaks_no_nan():
    @laned
    def guarded(x):
        return lanes.if_below(x, 1.0, -x * x, lanes.sqrt(x) / x)

    values, slopes = differentiate(guarded, [-3.0, 0.0, 4.0])
    assert values == pytest.approx([-9, 0, 0.5])
    assert slopes[0] == pytest.approx([6, 0, -1 / 16])


def test_interpolation_in_a_table_has_the_slope_between_its_rows():
    table = np.random.default_rng(1).normal(size=(7, 3)).astype(np.float32)
    mix, points = lanes.row_mixer(3), np.arange(6) + 0.3

    @laned
    def interpolate(x):
        row = lanes.floor(x)
        return mix(table, (row, row + 1.0), (1.0 - (x - row), x - row))[2]

    values, slopes = differentiate(interpolate, points)
    assert values == pytest.approx(np.interp(points, range(7), table[:, 2]), rel=1e-12)
    assert slopes[-1] == pytest.approx(np.diff(table[:, 2].astype(float)), rel=1e-12)
