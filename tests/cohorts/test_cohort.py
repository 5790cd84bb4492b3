"""`batch`, against a real scheduler and workers on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pytest

import bayesfluct as bf

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed", reason="the batch extra is not installed")
SETTINGS = {"draws": 100, "tune": 100, "chains": 2, "target_accept": 0.9}


@contextmanager
def process(*arguments, log, **options):
    with (
        open(log, "w") as output,
        subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)], stderr=output, **options
        ) as child,
    ):
        try:
            yield child
        finally:
            child.kill()


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def cluster(folder):
    """Each worker has its own working folder and its own, empty cache of compiled models."""
    local, file = (
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        folder / "scheduler.json",
    )
    with ExitStack() as stack:
        stack.enter_context(
            process(
                "dask",
                "scheduler",
                *local,
                "--port",
                0,
                "--scheduler-file",
                file,
                log=folder / "scheduler.log",
            )
        )
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address, workers = json.loads(file.read_text())["address"], []
        for k in range(2):
            (home := folder / f"worker{k}").mkdir()
            arguments = "dask", "worker", address, *local, "--nthreads", 1, "--no-nanny"
            logs = [
                "--preload",
                "import logging as g; g.getLogger('bayesfluct').setLevel(20); g.basicConfig()",
            ]
            environment = os.environ | {"BAYESFLUCT_CACHE": str(home)}
            workers.append(
                stack.enter_context(
                    process(*arguments, *logs, log=home / "log", cwd=home, env=environment)
                )
            )
        yield address, workers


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
            assert log.count("Compiling the model") == 1 < log.count("Sampling")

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
