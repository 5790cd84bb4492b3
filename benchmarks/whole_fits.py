"""The time, memory and effective sample size of whole fits."""

from pathlib import Path

import numpy as np

import bayesfluct as bf

from .fits import STATE_SPACE, timed_fit, write_gut
from .measure import Targets

_FORMULA = "--formula=tau ~ arm + (1|species) + (1|community)"
_TINY = "--top=3", "--draws=20", "--tune=20"  # enough to compile all that a fit needs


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
    gut = write_gut(folder)
    cases = {
        "gut, default": gut,
        "gut, Gompertz": (*gut, *STATE_SPACE),
        "gut, SLRM": (*gut, "--likelihood=state-space"),
        "formula for tau": _write_cohort(folder),
    }
    for k, (name, arguments) in enumerate(cases.items()):
        first = timed_fit(folder / "tiny", *arguments, *_TINY, caches=folder / "caches")
        warm = timed_fit(folder / f"fit{k}", *arguments, caches=folder / "caches")
        print(
            f"  {name}: {warm.seconds:.1f} s, {warm.megabytes:.0f} MB; "
            f"{first.seconds:.0f} s for a tiny fit that compiled",
            flush=True,
        )
        targets.check(f"{name}, the least ESS", warm.ess, 400)
