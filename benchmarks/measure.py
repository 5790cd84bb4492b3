"""Time and peak memory of whole processes."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str


def run(*arguments: object, caches: Path | None = None) -> Cost:
    """Run Python with these arguments. An empty folder as `caches` makes it a cold start."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    if caches:
        environment |= {
            "NUMBA_CACHE_DIR": str(caches / "numba"),
            "BAYESFLUCT_CACHE": str(caches / "bayesfluct"),
            "PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}",
            "JAX_COMPILATION_CACHE_DIR": str(caches / "jax"),
        }
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(
        command,
        cwd=ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed:\n{output}")
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return Cost(time.perf_counter() - start, usage.ru_maxrss / unit, output)


class Targets:
    """Prints each figure beside its target, and remembers the misses."""

    def __init__(self) -> None:
        self.missed: list[str] = []

    def check(
        self, name: str, value: float, least: float = -float("inf"), most: float = float("inf")
    ) -> None:
        met = least <= value <= most
        goal = f"at least {least:g}" if most == float("inf") else f"at most {most:g}"
        print(f"  {name}: {value:,.2f} ({goal}: {'met' if met else 'MISSED'})")
        self.missed += [] if met else [name]
