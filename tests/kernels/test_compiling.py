"""The cache of compiled code."""

import importlib.util
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bayesfluct as bf
from bayesfluct.kernels import callbacks, store

PROGRAM = """
from numba.core import event
import bayesfluct as bf
with event.install_recorder("numba:run_pass") as passes:
    total = bf.simulate("gompertz", species=2, times=9, seed=1).matrix.sum()
print(total, len(passes.buffer) > 0)
"""
NOWHERE = os.path.join(os.devnull, "nowhere")


def start(program=PROGRAM, **environment):
    plain = {k: x for k, x in os.environ.items() if not k.startswith(("PYTENSOR", "XDG", "MPL"))}
    return subprocess.run(
        [sys.executable, "-c", program],
        env=plain | {k: str(x) for k, x in environment.items()},
        capture_output=True,
        text=True,
        check=True,
    )


def test_the_key_follows_the_files_beside_a_kernel(tmp_path):
    (tmp_path / "kernel.py").write_text("def density(): pass")

    def key(callee):
        (tmp_path / "callee.py").write_text(callee)
        store._folder_hash.cache_clear()
        spec = importlib.util.spec_from_file_location("kernel", tmp_path / "kernel.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return store.source_hash(module.density)

    assert key("x = 1") == key("x = 1") != key("x = 2")


def test_the_keys_of_the_op_and_the_draws_follow_their_own_files(monkeypatch):
    from bayesfluct.likelihoods import ops, random_variables
    from bayesfluct.processes import slrm

    def keys():
        op, draws = ops.KernelOp(slrm.FOLD_LOGLIK), random_variables.SLRMFoldChangeRV()
        return ops._numba_form(op)[1], random_variables._numba_form(draws)[1]

    before, real = keys(), store._folder_hash
    monkeypatch.setattr(
        store, "_folder_hash", lambda x: real(x) + b"edit" * (x.name == "likelihoods")
    )
    assert all(a != b for a, b in zip(before, keys(), strict=True))


@pytest.mark.slow
def test_cold_processes_share_a_cache_and_mend_its_damage(tmp_path):
    expected = str(bf.simulate("gompertz", species=2, times=9, seed=1).matrix.sum())
    places = {"BAYESFLUCT_CACHE": tmp_path / "ours", "NUMBA_CACHE_DIR": tmp_path / "theirs"}
    with ThreadPoolExecutor(2) as pool:
        assert [run.stdout.split()[0] for run in pool.map(lambda _: start(**places), range(2))] == [
            expected
        ] * 2
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert files and all(tmp_path / "ours" in path.parents for path in files)
    for path in files:
        content = path.read_bytes()
        path.write_bytes(content[:-999] + bytes(999))
    assert [start(**places).stdout.split() for _ in range(2)] == [
        [expected, "True"],
        [expected, "False"],
    ]


@pytest.mark.slow
def test_with_nowhere_to_write_it_runs_uncached_and_says_so():
    run = start(HOME=NOWHERE, BAYESFLUCT_CACHE=NOWHERE)
    assert run.stdout.split()[1] == "True" and run.stderr.count("not being kept") == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the home folder is set otherwise")
def test_a_read_only_home_needs_only_our_cache():
    from bayesfluct._files import cache_folder

    program = """
import os, bayesfluct as bf
data = bf.simulate(species=2, times=30, seed=1)
bf.fit(data, draws=20, tune=20).summary()
bf.build_model(data)
import pytensor
print(pytensor.config.base_compiledir, "PYTENSOR_FLAGS" in os.environ, sep="\\n")
"""
    run = start(program, HOME=NOWHERE, BAYESFLUCT_CACHE=cache_folder(""))
    folder, leaked = run.stdout.splitlines()
    assert (Path(folder), leaked) == (cache_folder("pytensor"), "False")


def test_a_samplers_density_is_rebuilt_when_the_priors_change(monkeypatch):
    entry, digest = callbacks._Entry(len, None), store._folder_hash
    before = entry.source_hash
    monkeypatch.setattr(store, "_folder_hash", lambda x: digest(x) + b"!" * (x.name == "model"))
    assert entry.source_hash != before
