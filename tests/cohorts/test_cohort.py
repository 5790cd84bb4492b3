"""`batch`, against a real scheduler and workers on loopback."""

import itertools
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.cohorts.splitting import each_community
from bayesfluct.data.abundances import take_samples
from bayesfluct.model.specification import Specification
from bayesfluct.results.storage import table_dataset
from tests.cohorts.loopback import cluster, process, wait_for

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed", reason="the batch extra is not installed")
SETTINGS = {"draws": 100, "tune": 100, "chains": 2, "target_accept": 0.9}


@pytest.mark.cluster
def test_a_real_cohort_survives_a_killed_client_and_a_killed_worker(material, tmp_path):
    files = material / "data" / "formats" / "qiime2"
    reading = {"metadata": files / "metadata.tsv", "time": "day_of_life", "community": "studyid"}
    flags = [
        f"--{k.replace('_', '-')}={v}"
        for k, v in (reading | SETTINGS | {"min_prevalence": 0.4}).items()
    ]

    def done(name):
        return len(list((tmp_path / name / "fits").glob("*.json")))

    with cluster(tmp_path) as (address, workers):

        def client(name):
            arguments = (
                files / "table.qza",
                *flags,
                "--scheduler",
                address,
                "--out",
                tmp_path / name,
            )
            return process("bayesfluct", "batch", *arguments, log=tmp_path / "client.log")

        with client("whole") as running:
            assert running.wait(400) == 0
        for k in range(2):
            log = (tmp_path / f"worker{k}" / "log").read_text()
            assert log.count("Compiling") == 1 < log.count("Sampling")

        with client("broken"):
            wait_for(lambda: done("broken") >= 5)
        finished = done("broken")
        assert finished < 30
        with client("broken") as running:
            wait_for(lambda: done("broken") >= finished + 5)
            assert running.poll() is None
            workers[0].kill()
            assert running.wait(400) == 0
    assert f"{finished} finished already" in (tmp_path / "client.log").read_text()
    status = pd.read_csv(tmp_path / "broken" / "status.csv")
    days = pd.read_csv(reading["metadata"], sep="\t", dtype=str).groupby("studyid")["day_of_life"]
    failed = status.query("status != 'done'")
    assert len(status) == 43
    assert failed["community"].astype(str).tolist() == [
        k for k, d in days if d.nunique() == 1 and k.isdigit()
    ]
    assert failed["error"].str.contains("single time point").all()
    assert (tmp_path / "broken" / "summary.csv").read_text() == (
        tmp_path / "whole" / "summary.csv"
    ).read_text()


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_local_batch_reports_a_failure_and_redoes_only_what_changed(tmp_path, fit):
    table = bf.simulate(species=3, communities=3, times=40, seed=1).to_frame()
    table["community"] = table["community"].replace({"community_3": "../=odd"})
    table = pd.concat(
        [table, table.query("community == 'community_1' and time == 0").assign(community="once")]
    )

    def stamps():
        return {path.name: path.stat().st_mtime_ns for path in (tmp_path / "fits").glob("*.nc")}

    summary = bf.batch(table, tmp_path, workers=2, **SETTINGS)
    status = pd.read_csv(tmp_path / "status.csv").set_index("community")
    assert "single time point" in status.loc["once", "error"]
    assert summary["community"].nunique() == len(stamps()) == 3
    own = bf.load(tmp_path / status.loc["community_2", "file"])
    alone = bf.fit(own.data, seed=own.seed, progress=False, **SETTINGS).summary()
    assert (
        summary.query("community == 'community_2'")["median"].tolist() == alone["median"].tolist()
    )

    before = stamps()
    table.loc[
        table["community"].eq("community_2")
        & table["time"].eq(3)
        & table["species"].eq("species_1"),
        "value",
    ] *= 2
    with distributed.Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as client:
        bf.batch(table, tmp_path, scheduler=client, **SETTINGS)
        changed = [name for name, stamp in stamps().items() if stamp != before[name]]
        assert changed == [Path(status.loc["community_2", "file"]).name]
        before = stamps()
        bf.batch(table, tmp_path, scheduler=client, **SETTINGS | {"draws": 60})
        assert all(stamp != before[name] for name, stamp in stamps().items())
        by_model = bf.batch(
            fit.data, tmp_path / "models", models=["slrm", "slm"], scheduler=client, **SETTINGS
        )
    assert by_model.groupby("model")["parameter"].nunique().to_dict() == {"slm": 5, "slrm": 3}


SCRIPT = """
import bayesfluct as bf
data = bf.simulate(species=2, communities=2, times=30, seed=1)
print(bf.batch(data, "out", workers=1, draws=20, tune=20)["community"].nunique())
"""


@pytest.mark.cluster
def test_a_script_needs_no_main_guard(tmp_path, fit):
    (tmp_path / "script.py").write_text(SCRIPT)
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.split() == ["2"] and len(run.stderr.splitlines()) < 5


KILLER = """
import os, time
from bayesfluct.cohorts import jobs

def run_job(job):
    time.sleep(0.05)
    if job.community == "kappa":
        os._exit(1)
    return {"summary": {"group": ["x"]}, "effects": {}, "set_aside": 0, "content": b"", "seconds":
    0}

jobs.run_job = run_job
"""


@pytest.mark.cluster
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_fit_that_kills_its_worker_stops_no_other(tmp_path):
    names = ["kappa", *("".join(letters) for letters in itertools.permutations("abklmp", 2))]
    data = bf.simulate(species=2, communities=len(names), times=5, seed=1)
    data = replace(data, communities=np.array(sorted(names), object))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.Client(n_workers=2, preload=[KILLER], silence_logs=100, **local) as client:
        bf.batch(data, tmp_path, scheduler=client)
        failed = pd.read_csv(tmp_path / "status.csv").query("status == 'failed'")
        assert failed["community"].tolist() == ["kappa"] and "killed" in failed["error"].item()

        client.wait_for_workers(2)
        address = min(client.nthreads())
        client.run(
            exec, "import bayesfluct; bayesfluct.__version__ = '0.0.9'", {}, workers=[address]
        )
        with pytest.raises(bf.InputError, match=f"'{address}' has bayesfluct 0.0.9"):
            bf.batch(data, tmp_path, scheduler=client)


def test_each_community_gets_its_own_part_of_everything():
    given = {
        "covariates": {"x": np.arange(12.0).reshape(3, 4)},
        "events": [("drug", 1, 2, "community_2")],
    }
    data = bf.simulate(species=3, communities=3, times=4, seed=1, **given)
    for k, (name, part) in enumerate(each_community(data)):
        expected = take_samples(data, data.sample_community == k)
        assert name == f"community_{k + 1}"
        assert table_dataset(part, Specification()).identical(
            table_dataset(expected, Specification())
        )
