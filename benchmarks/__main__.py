"""The speed benchmarks: ``python -m benchmarks [PART ...]``. Exits with 1 on a missed target."""

import logging
import sys
import tempfile
from pathlib import Path

from . import scaling, simulators, speed
from .measure import Targets

PARTS = {
    "speed": speed.measure,
    "scaling": scaling.fitting,
    "compare": scaling.comparing,
    "reading": scaling.reading,
    "splitting": scaling.splitting,
    "simulators": simulators.measure,
}

if not set(sys.argv[1:]) <= set(PARTS):
    sys.exit(f"Usage: python -m benchmarks [{' '.join(PARTS)}]")
logging.getLogger("bayesfluct").setLevel(logging.ERROR)
targets = Targets()
for name in sys.argv[1:] or PARTS:
    print(f"{name}:", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        PARTS[name](Path(folder), targets)
print(f"Missed: {'; '.join(targets.missed)}" if targets.missed else "Every target is met.")
sys.exit(bool(targets.missed))
