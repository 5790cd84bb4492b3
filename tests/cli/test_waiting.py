"""What a user sees during a long stage, and what Ctrl-C does to it."""

import io
import logging
import signal
import subprocess
import sys
import threading
import time

import pytest

import bayesfluct as bf
from bayesfluct import _progress
from bayesfluct._threads import in_threads, stop_if_abandoned
from tests.support import NOISY, QUICK, wide


@pytest.fixture
def at_once(monkeypatch, caplog):
    monkeypatch.setattr(_progress, "_BEFORE_BAR", 0)
    monkeypatch.setattr(_progress, "_BETWEEN_LINES", 0)
    caplog.set_level(logging.INFO, "bayesfluct")


@pytest.mark.parametrize(
    ("options", "stages"),
    [
        (QUICK | {"draws": 20_000}, ["Calibrating", "Fitting polynomials", "Running the chains"]),
        (NOISY, ["Running the chains"]),
    ],
)
def test_a_log_gets_each_stage_and_its_time_left(community, at_once, caplog, options, stages):
    bf.fit(community.filter(top=3), **options | {"progress": True})
    lines = [line for line in caplog.messages if line.endswith(" left.")]
    assert all(any(line.startswith(title) for line in lines) for title in stages)


def test_progress_can_be_turned_off(community, at_once, caplog):
    bf.fit(community, **QUICK | {"progress": False}).summary()
    assert " left." not in caplog.text


def test_the_time_left_follows_the_pace(at_once, caplog, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(_progress.time, "monotonic", lambda: clock[0])
    with _progress.showing(True), _progress.stage("Work") as progress:
        for clock[0], share in ((100, 0.01), (200, 0.25), (270, 0.9)):
            progress(share)
    expected = "1%, about 2.8 h", "25%, about 10 min", "90%, about 30 s"
    assert caplog.messages == [f"Work: {text} left." for text in expected]


def test_a_stage_that_an_error_left_open_does_not_hide_the_next(at_once, caplog):
    with pytest.raises(KeyboardInterrupt), _progress.showing(True):
        next(kept := _progress.counted(range(3), "First", 3))
        raise KeyboardInterrupt
    with _progress.showing(True), _progress.stage("Second") as progress:
        kept.close()
        progress(0.5)
    assert caplog.messages[-1].startswith("Second: 50%")


def test_a_terminal_gets_a_bar(at_once, caplog, monkeypatch):
    screen = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with _progress.showing(True), _progress.stage("Work") as progress:
        progress(0.5)
    assert "Work" in screen.getvalue() and " s left" in screen.getvalue()
    assert not caplog.messages


@pytest.mark.parametrize("threads", ["1", "2"])
def test_work_is_abandoned_and_not_waited_for(threads, monkeypatch):
    monkeypatch.setenv("BAYESFLUCT_THREADS", threads)
    started, release, outcomes = threading.Event(), threading.Event(), []

    def work(_):
        started.set()
        outcomes.append(release.wait(60))
        stop_if_abandoned()
        outcomes.append("went on")

    def items():
        yield 0
        started.wait(60)
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        list(in_threads(work, items()))
    assert not outcomes
    release.set()
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
    assert outcomes == [True]


_IN_THE_CHAINS = """
from bayesfluct._compat import quiet_import
nutpie = quiet_import("nutpie")
sample = nutpie.sample
nutpie.sample = lambda *a, **k: (sample(*a, **k), print("started", flush=True))[0]
"""
_DEAF_WHILE_SAVING = """
import numba, xarray
@numba.njit("float64(float64)", nogil=True)
def forever(x):
    while x < 2:
        x = 3.9 * x * (1 - x)
    return x
def write(*_, **options):
    print("started", flush=True)
    forever(0.3)
xarray.Dataset.dump_to_store = write
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("setting", "draws"),
    [(_IN_THE_CHAINS, 10**6), (_DEAF_WHILE_SAVING, 50)],
    ids=["chains", "deaf"],
)
def test_ctrl_c_leaves_the_earlier_fit_and_no_partial_one(fit, tmp_path, setting, draws):
    earlier = fit.save(tmp_path / "o" / "fit.nc").read_bytes()
    wide(fit.data).iloc[:, :3].to_csv(tmp_path / "t.csv")
    program = (
        f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{setting}\n"
        "import bayesfluct.cli as c; c.main()"
    )
    arguments = ["fit", "t.csv", "--draws", str(draws), "--out", "o"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", program, *arguments], cwd=tmp_path, **pipes
    ) as child:
        try:
            assert child.stdout.readline().strip() == b"started"
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert b"Traceback" not in child.communicate(timeout=60)[1]
        finally:
            child.kill()
    assert child.returncode in (1, 130)
    assert [path.read_bytes() for path in (tmp_path / "o").iterdir()] == [earlier]


def test_a_whole_run_has_one_share_that_never_falls_and_a_few_lines(caplog, monkeypatch):
    clock, shares = [0.0], []
    monkeypatch.setattr(_progress.time, "monotonic", lambda: clock[0])
    caplog.set_level(logging.INFO, "bayesfluct")
    with _progress.showing(True), _progress.one_bar():
        for title, until in (("Fitting", 0.5), ("Checking", 1.0)):
            with _progress.part(title, until):
                for _ in range(3):
                    with _progress.stage("Chains", _progress.LONG_STAGE) as progress:
                        for share in (0.1, 0.6, 0.4, 1.0):
                            clock[0] += 50
                            progress(share)
                            shares.append(_progress._STATE.whole.share)
    assert shares == sorted(shares) and 0.9 < shares[-1] <= 1
    assert len(set(caplog.messages)) == len(caplog.messages) == 3
