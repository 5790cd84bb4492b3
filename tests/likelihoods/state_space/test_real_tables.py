import numpy as np
import pytest

import bayesfluct as bf
from benchmarks import real_tables
from tests.support import NOISY, QUICK, flagged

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


@pytest.mark.parametrize(("name", "by"), [("forest", "height_cluster"), ("portal", "species")])
def test_small_real_tables_converge(name, by):
    fit = bf.fit(real_tables.read(name), by=by, **real_tables.RECOMMENDED)
    assert fit.summary()["ess_bulk"].min() > 300
    assert len(flagged(fit, "not converged")) <= 1


def test_overdispersed_counts_finish_on_real_series(real):
    fit = bf.fit(real["gut"].filter(top=4), likelihood="counts", overdispersion=True, **QUICK)
    assert fit.summary()["ess_bulk"].median() > 50
