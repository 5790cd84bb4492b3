"""The speed benchmarks: ``python -m benchmarks [PART ...]``. Exits with 1 on a missed target."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from . import interruption, reports, scaling, simulators, speed, state_space_speed, whole_fits
from .measure import Targets, run_parts

PARTS = {
    "gut": whole_fits.measure,
    "speed": speed.measure,
    "latent": state_space_speed.against_peer,
    "cores": state_space_speed.two_cores,
    "filter": state_space_speed.filter_cost,
    "interruption": interruption.measure,
    "scaling": scaling.fitting,
    "state-space-scaling": scaling.state_space,
    "compare": scaling.comparing,
    "reading": scaling.reading,
    "splitting": scaling.splitting,
    "report": reports.measure,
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
