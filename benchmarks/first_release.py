"""The gut table, against the default fit of the first release. It needs the git history."""

import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfluct as bf

from .fits import STATE_SPACE, Timed, assert_agreement, logs_of, timed_fit, write_gut
from .measure import ROOT, Targets
from .peers import NAMES

BASELINE = "3635633"
_ROUNDS = 3
_CASES = {  # the flags, and the most time over the baseline's: warm, and cold
    "default": ((), 0.5, 1),
    "slm": (("--process=slm",), 1, None),
    "counts": (("--likelihood=counts",), 1, None),
    "state-space, gompertz": (STATE_SPACE, 3, 5),
    "state-space, slrm": (("--likelihood=state-space",), 3, 5),
}


def _check_out(folder: Path) -> Path:
    archive, old = folder / "old.tar", folder / "old"
    subprocess.run(["git", "archive", "-o", archive, BASELINE], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(old, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", old, ROOT / "bayesfluct"], check=True)
    return old


def measure(folder: Path, targets: Targets) -> None:
    """Each round runs every case, so that a slow spell of the machine falls on all alike."""
    gut, old = write_gut(folder), _check_out(folder)
    cases = {BASELINE: (old, ())} | {name: (ROOT, own[0]) for name, own in _CASES.items()}

    def fit(name: str, *more: str) -> Timed:
        (root, flags), own = cases[name], folder / name.replace(", ", "_")
        return timed_fit(own / "out", *gut, *flags, *more, root=root, caches=own)

    cold, *warm = ({name: fit(name) for name in cases} for _ in range(1 + _ROUNDS))
    found = pd.DataFrame({name: own._asdict() for name, own in warm[-1].items()}).T
    found = found.drop(columns="out").astype(float)
    found["seconds"] = [np.median([own[name].seconds for own in warm]) for name in cases]
    found["cold"] = [cold[name].seconds for name in cases]
    found["ESS/s"] = found["ess"] / found["seconds"]
    print(found.round(1).to_string())
    ratios = found / found.loc[BASELINE]
    for name, (_, most, most_cold) in _CASES.items():
        targets.check(f"{name}, time", ratios["seconds"][name], most=most)
        targets.check(f"{name}, ESS", found["ess"][name], 400)
        if most_cold:
            targets.check(f"{name}, cold time", ratios["cold"][name], most=most_cold)
    targets.check("default, ESS/s", ratios["ESS/s"]["default"], 1)

    # The calibration and ties have been corrected since. What they do not touch should not move.
    for flag in ("--no-calibrate", "--likelihood=path"):
        fits = [bf.load(fit(name, flag).out) for name in ("default", BASELINE)]
        rows = fits[0].summary()
        tied = rows["group"][rows["flags"].str.contains("repeated values")].unique()
        kept = [name for name in fits[0].groups if name not in tied]
        draws = (own.idata["posterior"].sel(group=kept) for own in fits)
        assert_agreement(
            *(logs_of(own, NAMES) for own in draws), f"{flag}, but for {len(tied)} tied"
        )
