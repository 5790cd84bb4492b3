"""Whole fits against those of the last release. It needs the git history."""

import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np

import bayesfluct as bf

from .fits import STATE_SPACE, Timed, assert_agreement, logs_of, timed_fit, write_gut
from .measure import ROOT, Targets
from .peers import NAMES

BASELINE = "b601d13"
_FORMULA = "--formula=tau ~ arm + (1|species) + (1|community)"
_TINY = "--top=3", "--draws=20", "--tune=20"  # enough to compile all that a fit needs


def _check_out(folder: Path) -> Path:
    archive, old = folder / "old.tar", folder / "old"
    subprocess.run(["git", "archive", "-o", archive, BASELINE], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(old, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", old, ROOT / "bayesfluct"], check=True)
    return old


def _write_cohort(folder: Path) -> tuple[object, ...]:
    """100 series of 100 samples: ten unlike species in two arms of five subjects."""
    rng = np.random.default_rng(1)
    typical = {"enr": 2, "tau": 5, "noise": 0.25, "drift": 0.06}
    truth = {name: x * rng.lognormal(0, 0.4, 10) for name, x in typical.items()}
    rows = bf.simulate("gompertz", times=100, communities=10, seed=1, **truth).to_frame()
    rows["arm"] = np.where(rows["community"].factorize()[0] % 2, "treated", "control")
    rows.to_csv(folder / "cohort.csv", index=False)
    return folder / "cohort.csv", "--absolute", *STATE_SPACE, _FORMULA


def measure(folder: Path, targets: Targets) -> None:
    gut, old = write_gut(folder), _check_out(folder)
    cases = {
        "gut, default": gut,
        "gut, Gompertz": (*gut, *STATE_SPACE),
        "gut, SLRM": (*gut, "--likelihood=state-space"),
        "formula for tau": _write_cohort(folder),
    }
    found: dict[str, list[Timed]] = {name: [] for name in cases}
    for k, (name, arguments) in enumerate(cases.items()):
        for label, root in ((BASELINE, old), ("now", ROOT)):
            where = {"root": root, "caches": folder / label}
            first = timed_fit(folder / "tiny", *arguments, *_TINY, **where)
            found[name].append(warm := timed_fit(folder / f"{label}{k}", *arguments, **where))
            print(
                f"  {name}, {label}: {warm.seconds:.1f} s, {warm.megabytes:.0f} MB, least ESS "
                f"{warm.ess:.0f}; {first.seconds:.0f} s for a tiny fit that compiled",
                flush=True,
            )
    for name in ("gut, Gompertz", "gut, SLRM"):
        before, now = (fit.ess / fit.seconds for fit in found[name])
        targets.check(f"{name}, the worst group's ESS/s over the baseline's", now / before, 1)
    before, now = (fit.seconds for fit in found["formula for tau"])
    targets.check("formula for tau, times as fast", before / now, 5)
    draws = (bf.load(fit.out).idata["posterior"] for fit in found["gut, default"])
    assert_agreement(*(logs_of(own, NAMES) for own in draws), "gut, default")
