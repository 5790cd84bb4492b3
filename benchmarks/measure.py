"""What the benchmarks share: the cost of whole processes, and targets."""

import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
# A process's peak memory starts at its parent's, so a tiny process stands in between.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{status} {time.perf_counter() - start} {usage.ru_maxrss}")
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str


def run(*arguments: object, caches: Path | None = None, threads: int | None = None) -> Cost:
    """Run Python with these arguments. An empty folder as `caches` makes it a cold start.

    With `threads` it may use only that many cores, which needs Linux.
    """
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    cores = sorted(os.sched_getaffinity(0))[:threads] if threads else None
    if caches:
        environment |= {
            "NUMBA_CACHE_DIR": str(caches / "numba"),
            "BAYESFLUCT_CACHE": str(caches / "bayesfluct"),
            "PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}",
            "JAX_COMPILATION_CACHE_DIR": str(caches / "jax"),
        }
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command,
        cwd=ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=(lambda: os.sched_setaffinity(0, cores)) if cores else None,
    )
    output, _, last = done.stdout.rstrip().rpartition("\n")
    status, seconds, peak = map(float, last.split())
    if status:
        raise RuntimeError(f"{arguments} failed:\n{output}")
    return Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), output.strip())


def _on_one_thread() -> None:
    os.environ["BAYESFLUCT_THREADS"] = "1"
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)


def in_processes(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """For many small fits, which use the cores better side by side."""
    with ProcessPoolExecutor(None, get_context("spawn"), _on_one_thread) as pool:
        return list(pool.map(work, items))


class Targets:
    """Prints each figure beside its target, and remembers the misses."""

    def __init__(self) -> None:
        self.missed: list[str] = []

    def check(
        self, name: str, value: float, least: float = -float("inf"), most: float = float("inf")
    ) -> None:
        met = least <= value <= most
        ends = (("at least", least), ("at most", most))
        goal = " and ".join(f"{words} {end:g}" for words, end in ends if abs(end) < float("inf"))
        print(f"  {name}: {value:,.3f} ({goal}: {'met' if met else 'MISSED'})", flush=True)
        self.missed += [] if met else [name]


def _ticks() -> tuple[int, ...]:
    """Under Linux: the time that a virtual machine has waited for its host, and all its time."""
    if not (path := Path("/proc/stat")).exists():
        return ()
    ticks = [int(x) for x in path.read_text().split()[1:9]]
    return ticks[7], sum(ticks)


def run_parts(parts: dict[str, Callable[[Targets], None]], usage: str = "") -> list[str]:
    """Run the parts named on the command line, or all of them. Returns the missed targets."""
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(usage or f"The parts are: {' '.join(parts)}")
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    targets = Targets()
    for name in sys.argv[1:] or parts:
        print(f"{name}:", flush=True)
        before = _ticks()
        parts[name](targets)
        if before:
            stolen, whole = (now - then for now, then in zip(_ticks(), before, strict=True))
            print(
                f"  (the machine's host took {stolen / max(whole, 1):.0%} of its time)", flush=True
            )
    return targets.missed
