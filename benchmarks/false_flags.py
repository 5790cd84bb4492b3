"""How often each flag is raised on groups simulated from the model, where its cause is absent.

    python -m benchmarks.false_flags

It prints the share of groups, in percent, and exits with 1 if any is 5 or more.
"""

import argparse
import logging
import sys
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf

FLAGS = (
    *("zeros left out", "died out", "arrived late", "unlike levels", "very short lags"),
    *("tau grows with the lag", "tau beyond the time observed"),
    *(
        "repeated values",
        "values at a limit",
        "shift in level",
        "trend",
        "wild value",
        "smoother than the model",
        "never present",
        "disagree on ENR",
    ),
)
_UNEVEN = np.cumsum(np.random.default_rng(1).exponential(size=150))
# what is simulated beyond ENR and τ; the typical τ; the flags whose cause is present
DESIGNS: dict[str, tuple[dict[str, Any], float, tuple[str, ...]]] = {
    "1 × 300": ({"times": 300}, 8, ()),
    "1 × 40": ({"times": 40}, 3, ()),
    "3 × 80": ({"times": 80, "communities": 3}, 8, ()),
    "40 × 12": ({"times": 12, "communities": 40}, 100, ("tau beyond the time observed",)),
    "uneven": ({"times": _UNEVEN}, 6, ()),
    "low ENR": ({"times": 200}, 4, ()),
    "1 read": ({"times": 150, "mean": 1e-4, "depth": 1e4}, 8, ()),
    "8 reads": ({"times": 60, "communities": 3, "mean": 1e-4, "depth": 8e4}, 8, ()),
}
EXACT = list(DESIGNS)[:5]
CASES = [
    *(("slrm", "lfd+ssd", design) for design in EXACT),
    *((process, "lfd+ssd", design) for process in ("slm", "gompertz") for design in EXACT[::2]),
    *(("slrm", name, design) for name in ("lfd", "ssd", "path") for design in EXACT[1:3]),
    ("gompertz", "path", "uneven"),
    *((process, "path", "low ENR") for process in ("slrm", "gompertz")),
    *(("slrm", "counts", design) for design in ("1 read", "8 reads")),
    ("gompertz", "state-space", "1 read"),
]


def rates(process: str, likelihood: str, design: str, groups: int, seed: int) -> pd.Series:
    settings, tau, present = DESIGNS[design]
    scatter = np.exp(np.random.default_rng(seed).normal(0, [[0.5], [0.4]], (2, groups)))
    data = bf.simulate(
        process,
        enr=(0.7 if design == "low ENR" else 2) * scatter[0],
        tau=tau * scatter[1],
        seed=seed,
        **settings,
    )
    options = {"draws": 200, "tune": 150, "chains": 1, "seed": seed, "progress": False}
    if likelihood != "state-space":
        options["target_accept"] = 0.8
    fit = bf.fit(data, process=process, likelihood=likelihood, **options)
    flags = fit.summary().groupby("group")["flags"].sum()
    found = {name: flags.str.contains(f"{name}:").mean() for name in FLAGS if name not in present}
    return pd.Series(found | {"set aside": len(fit.set_aside) / groups})


def main() -> None:
    parser = argparse.ArgumentParser(description="Flags on tables that deserve none.")
    parser.add_argument("--groups", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    table = 100 * pd.DataFrame({case: rates(*case, options.groups, options.seed) for case in CASES})
    print(table.T.round(1).to_string(na_rep=""), table.max(axis=1).round(1).to_string(), sep="\n")
    sys.exit(bool((table >= 5).any(axis=None)))


if __name__ == "__main__":
    main()
