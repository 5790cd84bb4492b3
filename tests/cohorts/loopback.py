"""A real Dask scheduler and two workers, each a process of its own."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager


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
    """Each worker has its own working folder and its own, empty cache of compiled code."""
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
