"""How often the state-space fit's 90% intervals hold the truth, on simulated data.

    python -m benchmarks.state_space_coverage [PROCESS ...] [--tables N]

Each figure pools several tables, since the groups of one table share its population's error. The
exit status is 1 if a target is missed.
"""

import argparse
import logging
import sys
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.processes import DYNAMICS

from .measure import Targets

DESIGNS = {"1 × 300": (1, 300), "30 × 20": (30, 20)}
# The typical value, and the sd of the groups' logarithms around it.
TRUTH = {"enr": (2.0, 0.4), "tau": (5.0, 0.4), "noise": (0.25, 0.3), "drift": (0.06, 0.4)}
_FIT: dict[str, Any] = {"likelihood": "state-space", "draws": 400, "chains": 2, "progress": False}
_GROUPS = 50


def simulate(process: str, design: str, groups: int, seed: int, **given: Any) -> bf.Abundances:
    rng, (series, length) = np.random.default_rng(seed), DESIGNS[design]
    truth = {name: x * rng.lognormal(0, sd, groups) for name, (x, sd) in TRUTH.items()}
    return bf.simulate(process, times=length, communities=series, seed=seed, **truth | given)


def held(fit: bf.Fit) -> pd.DataFrame:
    """For each group and parameter, whether the interval holds the truth."""
    truth = fit.data.truth.melt("species", var_name="parameter", value_name="truth")
    rows = fit.summary().merge(truth.rename(columns={"species": "group"}))
    rows["held"] = rows["truth"].between(rows["lower"], rows["upper"])
    return rows.pivot(index="group", columns="parameter", values="held")


def coverage(process: str, design: str, seeds: range, **given: Any) -> pd.Series:
    """Every other table is of counts, of about 50 reads; the rest are of measured values."""
    tables = []
    for seed in seeds:
        reads = {"mean": 1.0, "depth": 50} if seed % 2 else {}
        data = simulate(process, design, _GROUPS, seed, **reads | given)
        tables.append(held(bf.fit(data, process=process, seed=seed, **_FIT)))
    return pd.concat(tables).mean()


def winner(truth: str, groups: int = 20) -> pd.Series:
    data = simulate(truth, "1 × 300", groups, 7, mean=1.0, depth=50)
    fits = {name: bf.fit(data, process=name, seed=1, **_FIT) for name in DYNAMICS}
    return bf.compare(fits, draws=200).iloc[:2].set_index("model")["elpd_diff"]


def main() -> None:
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    targets = Targets()
    parser = argparse.ArgumentParser(description="Coverage of the state-space fit's intervals.")
    parser.add_argument("processes", nargs="*", default=list(DYNAMICS))
    parser.add_argument(
        "--tables", type=int, default=10, help="for each figure; at most 4 without noise"
    )
    options = parser.parse_args()
    seeds = range(101, 101 + options.tables)
    for process in options.processes:
        for design in DESIGNS:
            print(f"{process}, {design}:", flush=True)
            for name, share in coverage(process, design, seeds)[list(TRUTH)].items():
                targets.check(str(name), share, 0.85, 0.95)
            for name, share in coverage(process, design, seeds[:4], noise=0, drift=0)[
                ["enr", "tau"]
            ].items():
                targets.check(f"{name}, with no noise or drift", share, 0.85)
        gaps = winner(process)
        print(
            f"{process}: compare puts {gaps.index[0]} above {gaps.index[1]} by {gaps.iloc[1]:.0f}"
        )
        targets.check("the true process is best", gaps.index[0] == process, 1)
    sys.exit(bool(targets.missed))


if __name__ == "__main__":
    main()
