import os
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import bayesfluct as bf
from bayesfluct.cli import main
from tests.support import NOISY, QUICK, REAL_TABLES

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def material():
    """The folder of real tables and reference values, which are not ours to distribute."""
    folder = os.environ.get("BAYESFLUCT_TEST_DATA")
    if not folder:
        pytest.skip("BAYESFLUCT_TEST_DATA does not name the folder of real data and references")
    return Path(folder)


@pytest.fixture(scope="session")
def reference(material):
    return lambda name: pd.read_csv(material / "reference" / f"{name}.csv", dtype={"group": str})


@pytest.fixture(scope="session")
def real(material):
    tables = {
        name: bf.read(material / "data" / "tables" / file, **options)
        for name, (file, options) in REAL_TABLES.items()
    }
    return tables | {"whole gut": tables["gut"], "gut": tables["gut"].filter(0.5, 1e-3)}


@pytest.fixture
def originals(material, monkeypatch):
    monkeypatch.setenv("BAYESFLUCT_DATA", str(material / "data" / "originals"))


@pytest.fixture(scope="session")
def community():
    """Eight species over 200 days, with a few gaps."""
    times = np.delete(np.arange(210.0), [20, 21, 22, 70, 71, 130, 131, 132, 133, 180])
    return bf.simulate(species=8, times=times, tau=np.geomspace(2, 12, 8), seed=1)


@pytest.fixture(scope="session")
def fit(community):
    return bf.fit(community, seed=1, draws=500, progress=False)


@pytest.fixture(scope="session")
def counts_fit():
    data = bf.simulate(species=6, times=150, tau=6, depth=100, seed=2)
    return bf.fit(data, likelihood="counts", **QUICK)


@pytest.fixture(scope="session")
def noisy_fit():
    data = bf.simulate("gompertz", species=12, enr=2, tau=5, noise=0.3, drift=0.1, seed=1)
    return bf.fit(data, **NOISY)


@pytest.fixture
def run(capsys):
    """Run the command line in this process; returns the exit status, output and errors."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code or 0, *capsys.readouterr()

    return run
