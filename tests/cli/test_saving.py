"""A results folder changes as a whole or not at all."""

import os
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest

import bayesfluct as bf
from bayesfluct.analysis import running
from bayesfluct.reporting import folder
from tests.support import wide

STEPS = [(os, "fsync"), (os, "replace"), (Path, "write_text"), (Path, "write_bytes")]


def contents(out):
    return {path.name: path.read_bytes() for path in out.iterdir()}


def full_disk():
    raise OSError(28, "No space left on device")


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def ctrl_c_in_a_finaliser():
    try:
        ctrl_c()
    except KeyboardInterrupt:
        return


@pytest.fixture
def earlier(tmp_path, monkeypatch, community):
    """A folder with an older fit's files, one of which the next fit lacks, and a user's own."""
    monkeypatch.chdir(tmp_path)
    wide(community).iloc[:30, :2].to_csv("t.csv")
    (out := tmp_path / "o").mkdir()
    for name in ("fit.nc", "summary.csv", "effects.csv", "notes.txt"):
        (out / name).write_text(f"old {name}")
    return out


@pytest.mark.parametrize("fault", [full_disk, ctrl_c, ctrl_c_in_a_finaliser])
def test_a_fault_at_any_step_leaves_the_old_result_or_the_new(run, earlier, monkeypatch, fault):
    fit = bf.fit(bf.read("t.csv"), draws=20, tune=20, chains=1, seed=1, progress=False)
    fit.summary(), bf.stability(fit, 3)
    monkeypatch.setattr(running, "run_fit", lambda *_: fit)
    monkeypatch.setattr(
        folder, "write_report", lambda _, path, *a: folder.write_csv(fit.summary(), path) and []
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    old, outcomes = contents(earlier), []
    shutil.copytree(earlier, "kept")
    for at in count():
        steps = count()

        def faulty(function, at=at, steps=steps):
            def step(*arguments, **options):
                if next(steps) == at:
                    fault()
                return function(*arguments, **options)

            return step

        with monkeypatch.context() as patch:
            for owner, name in STEPS:
                patch.setattr(owner, name, faulty(getattr(owner, name)))
            status, out, err = run("fit", "t.csv", "--seed", 1, "--out", "o")
        outcomes.append((status, out, err.splitlines()[-1], contents(earlier)))
        shutil.rmtree(earlier)
        shutil.copytree("kept", earlier)
        if next(steps) <= at:
            break
    signal.signal(signal.SIGINT, before)

    *faults, (status, _, _, new) = outcomes
    assert status == 0 and len(faults) >= 18
    assert set(new) == {
        "fit.nc",
        "summary.csv",
        "stability.csv",
        "suspects.csv",
        "report.html",
        "notes.txt",
    }
    for status, out, message, found in faults:
        saved = message == "Interrupted, after the new results were saved whole."
        assert (status, out) == (2 if fault is full_disk else 130, "")
        assert saved or message.startswith(("Error: Cannot write", "Interrupted. Nothing was"))
        assert found.keys() == (new if saved else old).keys()
        assert all(
            found[name] == (new if saved else old)[name] for name in found.keys() - {"fit.nc"}
        )
        assert bool(found["fit.nc"] == old["fit.nc"]) != saved


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_real_failure_to_write_the_fit_is_one_plain_line(earlier):
    old = contents(earlier)
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))\n"
        "import bayesfluct.cli as c; c.main()"
    )
    arguments = ["fit", "t.csv", "--draws", "50", "--tune", "50", "--out", "o"]
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert done.stderr.splitlines()[-1].startswith("Error: Cannot write 'o/fit.nc': File too large")
    assert contents(earlier) == old
