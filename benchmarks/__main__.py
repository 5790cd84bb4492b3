"""The speed benchmarks: ``python -m benchmarks [PART ...]``. Exits with 1 on a missed target."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from . import scaling, simulators, speed
from .measure import Targets, run_parts

PARTS = {
    "speed": speed.measure,
    "scaling": scaling.fitting,
    "compare": scaling.comparing,
    "reading": scaling.reading,
    "splitting": scaling.splitting,
    "simulators": simulators.measure,
}


def in_new_folder(name: str, targets: Targets) -> None:
    with tempfile.TemporaryDirectory() as folder:
        PARTS[name](Path(folder), targets)


missed = run_parts(
    {name: partial(in_new_folder, name) for name in PARTS},
    f"Usage: python -m benchmarks [{' '.join(PARTS)}]",
)
print(f"Missed: {'; '.join(missed)}" if missed else "Every target is met.")
sys.exit(bool(missed))
