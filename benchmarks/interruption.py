"""How long a command goes on after Ctrl-C, at moments all through a fit and its report."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from .fits import STATE_SPACE, write_gut
from .measure import ROOT, Targets

_CASES = {  # the flags, whether it has to compile, and the seconds before each interruption
    "default": ((), False, (0.3, 1, 2, 3, 4, 6)),
    "state-space": (STATE_SPACE, False, (2, 3.5, 5, 6.5, 8, 11)),
    "one group": (("--likelihood=state-space", "--pooling=complete"), False, (4, 7)),
    "compiling": (STATE_SPACE, True, (3, 6)),
}


def _delay(arguments: list[object], after: float, cache: Path | None) -> float:
    with subprocess.Popen(
        [sys.executable, "-m", "bayesfluct", "fit", *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | ({"BAYESFLUCT_CACHE": str(cache)} if cache else {}),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        time.sleep(after)
        if child.poll() is not None:
            return float("nan")
        start = time.perf_counter()
        child.send_signal(signal.SIGINT)
        child.wait()
        return time.perf_counter() - start


def measure(folder: Path, targets: Targets) -> None:
    gut = write_gut(folder)
    for name, (flags, cold, moments) in _CASES.items():
        arguments = [*gut, *flags, "--out", folder / "out"]
        delays = [_delay(arguments, x, folder / str(x) if cold else None) for x in moments]
        print(f"  {name}: {' '.join(f'{x:.2f}' for x in delays)} (nan: it had ended)")
        targets.check(f"{name}, longest wait in seconds", max(x for x in delays if x >= 0), most=1)
