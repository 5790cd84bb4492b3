import numpy as np
import pytest

import bayesfluct as bf
from bayesfluct.data.abundances import take_species
from benchmarks import real_tables
from tests.support import NOISY, QUICK

pytestmark = [pytest.mark.slow, pytest.mark.study, pytest.mark.usefixtures("material")]


def test_noise_matches_the_artificial_guts_technical_replicates():
    assert real_tables.noise_over_replicates(draws=100).between(0.5, 2).sum() >= 9


def test_the_guts_tau_survives_thinning_and_that_of_counts_does_not(real):
    def ratio(**options):
        table = bf.thinning(bf.fit(real["gut"], **options), [4], halves=False, progress=False)
        row = table.query("group == '(all)' and subset == '1 in 4' and parameter == 'tau'")
        return row["ratio"].item(), row["agreement"].item()

    factor, agree = ratio(**NOISY)
    assert abs(np.log(factor)) < np.log(1.5)
    assert agree >= 0.9
    assert ratio(likelihood="counts", **QUICK)[0] > 1.5


@pytest.mark.usefixtures("originals")
@pytest.mark.parametrize(
    ("name", "every", "options"),
    [
        ("forest", 1, {"by": "height_cluster"}),
        ("portal", 1, {}),
        ("fish", 10, {}),
        ("mice", 10, {}),
        ("mice", 10, {"model": "mice"}),
    ],
    ids=str,
)
def test_real_tables_converge_with_default_settings(name, every, options):
    data = real_tables.read(name)
    data = take_species(data, np.arange(len(data.species)) % every == 0)
    fit = bf.fit(data, progress=False, **real_tables.RECOMMENDED | options)
    share, ess, r_hat = real_tables.judged(fit)
    assert share >= 0.99 and ess >= 400 and r_hat <= 1.01
    short = bf.fit(data, **NOISY | options | {"draws": 20, "tune": 20})
    assert real_tables.judged(short)[0] < 0.5


def test_overdispersed_counts_finish_on_real_series(real):
    fit = bf.fit(real["gut"].filter(top=4), likelihood="counts", overdispersion=True, **QUICK)
    assert fit.summary()["ess_bulk"].median() > 50
