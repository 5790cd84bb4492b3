"""The package among threads, pipes, memory caps and its dependencies."""

import ast
import os
import re
import subprocess
import sys
import threading
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info

from bayesfluct._threads import in_threads, one_blas_thread, standing_threads

ROOT = Path(__file__).parents[1]
CAPPED = """
import resource, sys, bayesfluct as bf
data = bf.simulate(species=3, times=40, depth=300, seed=1)
fit = bf.fit(data, likelihood="counts", draws=50, tune=50, seed=1)
calls = [
    "bf.prior_predictive(data, 10**8)",
    "bf.fit(data, draws=10**9)",
    "bf.fit(data, likelihood='state-space', process='gompertz', chains=10**6)",
    "bf.check(fit, replicates=10**10)",
    "bf.latent(fit, draws=10**7)",
    "bf.forecast(fit, 30, draws=3 * 10**7)",
    "bf.forecast(fit, 1e300, step=1e-300)",
    "bf.risk(fit, start='last', draws=10**6)",
    "bf.mle(data, samples=10**10)",
    "bf.cross_test(data, samples=10**10)",
    "bf.simulate(species=10**9)",
    "bf.simulate(times=10**10)",
    "bf.simulate('glv', species=10**5, times=2)",
    "bf.simulate('neutral', individuals=10**11)",
]
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
for call in calls:
    try:
        eval(call)
    except bf.InputError as error:
        print("exceeds the limit" in str(error))
# These use no more draws than the fit has.
print(len(bf.compare({"a": fit, "b": fit}, draws=10**11)) > 0)
print(bf.posterior_predictive(fit, 10**11)["posterior_predictive"].sizes["draw"] == 50)
print(len(calls) + 2)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through /proc and setrlimit")
def test_limits_are_checked_before_the_memory_is_taken():
    *answers, count = subprocess.check_output([sys.executable, "-c", CAPPED], text=True).split()
    assert answers == ["True"] * int(count)


def test_overlapping_fits_leave_blas_as_it_was():
    def threads():
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    entered, leave = threading.Event(), threading.Event()

    @one_blas_thread
    def second():
        entered.set()
        leave.wait()

    import scipy.linalg  # noqa: F401 (loads its BLAS)

    before, other = threads(), threading.Thread(target=second)
    if before == {1}:
        pytest.skip("BLAS has one thread to begin with")
    with one_blas_thread:
        other.start()
        entered.wait()
    during = threads()
    leave.set()
    other.join()
    assert (during, threads()) == ({1}, before)


def test_a_blas_whose_limit_is_each_threads_own_is_limited_wherever_work_runs(monkeypatch):
    class Library(threading.local):  # as MKL is, and OpenBLAS with OpenMP
        num_threads = 8

        def set_num_threads(self, count):
            self.num_threads = count

    library, both = Library(), threading.Barrier(2)
    chosen = SimpleNamespace(lib_controllers=[library])
    monkeypatch.setattr("threadpoolctl.ThreadpoolController.select", lambda *_, **__: chosen)
    monkeypatch.setenv("BAYESFLUCT_THREADS", "2")

    def threads(_):
        both.wait(30)
        return library.num_threads

    with one_blas_thread, standing_threads() as each:
        assert [library.num_threads, *in_threads(threads, "ab"), *each(threads, "ab")] == [1] * 5
    assert [library.num_threads, *in_threads(threads, "ab")] == [8] * 3


def test_tidy_output_is_utf8_in_any_pipe(tmp_path):
    (tmp_path / "t.csv").write_text("day,β,æ\n0,1,2\n1,2,1\n", encoding="utf-8")
    command = [sys.executable, "-m", "bayesfluct", "inspect", tmp_path / "t.csv", "--tidy", "-"]
    out = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    ).stdout
    assert {line.split(",")[1] for line in out.decode().splitlines()} == {"species", "β", "æ"}


def test_every_import_is_declared_and_the_tangled_ones_are_bounded():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"[\w-]+", text)[0]: text for text in project["dependencies"]}
    names = {name.removeprefix("python-").replace("-", "_") for name in declared} | {"distributed"}
    for path in (ROOT / "bayesfluct").rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(text)):
            used = [x.name for x in node.names] if isinstance(node, ast.Import) else []
            used += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            assert {name.split(".")[0] for name in used} <= {
                *names,
                *sys.stdlib_module_names,
                "bayesfluct",
            }, path
        private = re.search(r"pytensor\.link|compiled_pyfunc|arviz_stats\.base", text)
        assert not private or path.name == "_compat.py", path
    for name in (
        "pymc",
        "pytensor",
        "nutpie",
        "arviz",
        "arviz-stats",
        "numba",
        "llvmlite",
        "formulae",
    ):
        assert "<" in declared[name]
