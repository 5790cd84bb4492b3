"""`fit --scheduler`, against a real scheduler and workers on loopback."""

import json
import socket
import threading

import numpy as np
import pytest

import bayesfluct as bf
from bayesfluct._cluster import spread, spreading
from tests.cohorts.loopback import cluster, process, wait_for
from tests.support import NOISY

pytestmark = [pytest.mark.slow, pytest.mark.cluster]
distributed = pytest.importorskip("distributed", reason="the batch extra is not installed")


def tasks_of(dask_scheduler):
    """For each worker: the tasks that it has been sent and not finished, and those finished."""
    workers = dask_scheduler.workers.values()
    sent = {own.pid: len(own.processing) for own in workers}
    done = sum(own.state_counts["memory"] for own in dask_scheduler.task_prefixes.values())
    return sent, done


def assert_same(one, other):
    for name, draws in one.idata["posterior"].items():
        np.testing.assert_array_equal(draws, other.idata["posterior"][name], name)
    assert one.summary().equals(other.summary())


def test_a_cluster_gives_the_same_fit_though_a_worker_is_killed(tmp_path):
    data = bf.simulate("gompertz", species=200, times=120, noise=0.3, depth=1e4, seed=1)
    data.to_frame().to_csv(table := tmp_path / "table.csv", index=False)
    flags = "--likelihood=state-space", "--process=gompertz", "--seed=1", "--no-report"
    flags += "--draws=500", "--tune=20"
    with cluster(tmp_path) as (address, workers), distributed.Client(address) as watcher:
        watcher.wait_for_workers(2)

        def busy_midway():
            sent, done = watcher.run_on_scheduler(tasks_of)
            return done >= 2 and sent[workers[0].pid] > 0

        arguments = table, *flags, "--scheduler", address, "--out", tmp_path / "out"
        with process("bayesfluct", "fit", *arguments, log=tmp_path / "log") as running:
            wait_for(lambda: running.poll() is not None or busy_midway())
            assert running.poll() is None, (tmp_path / "log").read_text()
            workers[0].kill()
            assert running.wait(400) == 0, (tmp_path / "log").read_text()
        assert len(watcher.nthreads()) == 1

        few, before = bf.read(table).filter(top=4), watcher.run_on_scheduler(tasks_of)[1]
        assert_same(bf.fit(few, seed=1, scheduler=watcher), bf.fit(few, seed=1))
        assert watcher.run_on_scheduler(tasks_of)[1] >= before + 4

    shared = bf.load(tmp_path / "out")
    alone = {"likelihood": "state-space", "process": "gompertz", "draws": 500, "tune": 20}
    assert_same(shared, bf.fit(table, **alone, seed=1))
    with pytest.raises(AssertionError):
        assert_same(shared, bf.fit(table, **alone, seed=2))


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_no_result_is_skipped_when_a_worker_or_the_scheduler_fails():
    def work(k):
        if k == 3:
            raise TimeoutError
        return k

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with distributed.Client(n_workers=1, **local) as client, spreading(client):
        assert list(spread(work, range(3), "", 3)) == [0, 1, 2]
        with pytest.raises(bf.InputError, match="TimeoutError"):
            list(spread(work, range(6), "", 6))
        client.close()
        with pytest.raises(bf.InputError, match="scheduler was lost"):
            list(spread(work, range(3), "", 3))


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_cluster_gives_the_same_designs():
    study = {"enr": 2, "tau": 3, "noise": 0.3, "drift": 0.05, "every": [1, 2], "span": 40}
    study |= {"effect": 3, "confirm": 1, "simulations": 2, "seed": 1}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with distributed.Client(n_workers=1, **local) as client:
        table = bf.design(**study, scheduler=client)
        assert client.run_on_scheduler(tasks_of)[1] >= 4
    assert table.equals(bf.design(**study))


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_scheduler_that_is_not_there_is_named(community):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(bf.InputError, match=f"Cannot reach a Dask scheduler at '{address}'"):
            bf.fit(community, **NOISY, scheduler=address)


LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_workers_that_come_later_get_work():
    """No piece ends until eight are under way, which is more than a lone thread is sent."""

    def work(k):
        distributed.Event(f"began {k}").set()
        return all(distributed.Event(f"began {j}").wait(60) for j in range(8))

    settings = {"n_workers": 0, "threads_per_worker": 8, "processes": False, **LOCAL}
    settings["protocol"] = "tcp://"
    with distributed.LocalCluster(**settings) as local, distributed.Client(local) as client:
        late = threading.Timer(2, local.scale, [1])
        late.start()
        with spreading(client):
            assert list(spread(work, range(8), "", 8)) == [True] * 8
        late.join()


def test_a_batch_tells_of_a_lost_scheduler_and_blames_no_fit(tmp_path):
    bf.simulate(species=2, times=30, communities=3, seed=1).to_frame().to_csv(tmp_path / "t.csv")
    file, log = tmp_path / "scheduler.json", tmp_path / "log"
    place = "--host=127.0.0.1", "--port=0", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    with process("dask", "scheduler", *place, "--scheduler-file", file, log=log) as scheduler:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        arguments = tmp_path / "t.csv", "--scheduler", address, "--out", tmp_path / "out"
        with process("bayesfluct", "batch", *arguments, log=log.with_name("batch")) as batch:
            wait_for(lambda: "no workers yet" in log.with_name("batch").read_text())
            scheduler.kill()
            assert batch.wait(200) == 2
    said = log.with_name("batch").read_text()
    assert "scheduler was lost" in said and "failed" not in said and "Traceback" not in said
