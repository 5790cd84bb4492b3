import numba
import numpy as np
import pytest
from scipy import stats

from bayesfluct.kernels import lanes


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (lanes.exp, np.exp, np.linspace(-690, 690, 4096)),
        (lanes.expm1, np.expm1, np.outer([-1, 1], np.geomspace(1e-20, 30, 512)).ravel()),
        (lanes.log, np.log, np.r_[np.geomspace(1e-300, 1e300, 512), np.linspace(0.5, 2, 512)]),
        (lanes.mills, lambda x: stats.norm.sf(x) / stats.norm.pdf(x), np.linspace(0, 30, 512)),
        (lanes.rough_log, np.log, np.geomspace(1e-300, 1e300, 4096)),
    ],
    ids=["exp", "expm1", "log", "mills", "rough_log"],
)
def test_functions_match_numpy_and_scipy(function, exact, points):
    @numba.njit
    def apply(x):
        for slot in range(len(x) // lanes.WIDTH):
            lanes.store(x, slot, function(lanes.load(x, slot)))
        return x

    tolerance = 1e-9 if function is lanes.mills else 1e-12
    slack = 0.031 if function is lanes.rough_log else 0
    assert apply(points.copy()) == pytest.approx(exact(points), rel=tolerance, abs=slack)


@pytest.mark.parametrize("columns", [3, 4, 6, 12])
def test_each_lane_mixes_its_own_rows(columns):
    rng, mix = np.random.default_rng(1), lanes.row_mixer(columns)
    table = rng.normal(size=(7, columns)).astype(np.float32)
    rows, weights = rng.integers(7, size=(2, lanes.WIDTH)), rng.random((2, lanes.WIDTH))

    @numba.njit
    def apply(table, rows, weights):
        out, load = np.empty((columns, lanes.WIDTH)), lanes.load
        found = mix(table, (load(rows, 0), load(rows, 1)), (load(weights, 0), load(weights, 1)))
        for k in range(columns):
            lanes.store(out, k, found[k])
        return out

    exact = np.einsum("rl,rlc->cl", weights, table[rows])
    assert apply(table, rows.astype(float), weights) == pytest.approx(exact, rel=1e-12)
