import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.evaluation.thinning import _every
from tests.support import QUICK, medians, wide


def typical(fit, *arguments, **options):
    table = bf.thinning(fit, *arguments, progress=False, **options)
    return table.query("group == '(all)' and parameter == 'tau'").set_index("subset")


@pytest.mark.parametrize("noise", [0, 0.4])
def test_tau_grows_with_thinning_only_where_noise_is_ignored(noise):
    data = bf.simulate(species=24, times=500, enr=5, tau=15, noise=noise, seed=1)
    rows = typical(bf.fit(data, pooling="none", **QUICK), [4])
    ratio, agreement = rows.loc["1 in 4", ["ratio", "agreement"]]
    assert (ratio > 2 and agreement < 0.3) if noise else (0.85 < ratio < 1.18 and agreement > 0.9)
    assert rows["agreement"]["first half"] >= 0.75
    assert rows["ratio"]["first half"] == pytest.approx(1 / rows["ratio"]["second half"])


def test_a_subset_is_the_fit_of_those_samples(community):
    table = bf.thinning(bf.fit(community, **QUICK), 3, halves=False, progress=False)
    kept = wide(community).query("time % 3 == 0")
    expected = medians(bf.fit(bf.read(kept, absolute=True), **QUICK), "tau")
    rows = table.query("subset == '1 in 3' and parameter == 'tau'").set_index("group")
    assert np.allclose(rows["median"][expected.index], expected, rtol=0.01)


def test_a_subset_that_is_too_small_is_named(fit, caplog):
    assert list(typical(fit, [100], halves=False).index) == ["whole"]
    assert "No fit to 1 in 100: Too few samples" in caplog.text
    with pytest.raises(bf.InputError, match="every must be a whole number of at least 2"):
        bf.thinning(fit, [1])


@pytest.mark.parametrize("every", [2, 3, 7])
def test_a_first_sample_off_the_beat_does_not_change_the_share_kept(every):
    times = np.r_[0, np.arange(1, 420, 2) + np.random.default_rng(1).normal(0, 0.01, 210)]
    data = bf.read(pd.DataFrame({"time": times, "x": 1 + times}), absolute=True)
    assert _every(data, every).sum() == pytest.approx(210 / every, abs=1)
