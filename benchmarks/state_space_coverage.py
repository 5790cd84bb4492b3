"""How often the state-space fit's 90% intervals hold the truth, on simulated data.

    python -m benchmarks.state_space_coverage [PROCESS ...] [alike] [compare] [--tables N]

Each figure pools several tables, since the groups of one table share its population's error. The
exit status is 1 if a target is missed.
"""

import argparse
import logging
import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.processes import DYNAMICS

from .measure import Targets, in_processes
from .real_tables import RECOMMENDED, judged

DESIGNS = {"1 × 300": (1, 300), "30 × 20": (30, 20)}
# The typical value, and the sd of the groups' logarithms around it.
TRUTH = {"enr": (2.0, 0.4), "tau": (5.0, 0.4), "noise": (0.25, 0.3), "drift": (0.06, 0.4)}
_FIT: dict[str, Any] = {"likelihood": "state-space", "draws": 400, "progress": False}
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


def _held(process: str, design: str, given: dict[str, Any], seed: int) -> pd.DataFrame:
    reads = {"mean": 1.0, "depth": 50} if seed % 2 else {}
    data = simulate(process, design, _GROUPS, seed, **reads | given)
    return held(bf.fit(data, process=process, seed=seed, **_FIT))


def coverage(process: str, design: str, seeds: range, **given: Any) -> pd.DataFrame:
    """For each table and parameter. Every other table is of counts, of about 50 reads."""
    tables = in_processes(partial(_held, process, design, given), seeds)
    return pd.DataFrame([table.mean() for table in tables])


def _alike(species: int, seed: int) -> pd.Series:
    truth = {name: typical for name, (typical, _) in TRUTH.items()}
    data = bf.simulate("gompertz", species=species, times=100, seed=seed, **truth)
    fit = bf.fit(data, progress=False, **RECOMMENDED | {"seed": seed})
    share, ess, r_hat = judged(fit)
    converged = share >= 0.99 and ess >= 400 and r_hat <= 1.01
    return pd.concat([held(fit).mean(), pd.Series({"converged": float(converged)})])


def alike(species: int, seeds: range) -> pd.DataFrame:
    """As `coverage`, for tables of identical species, fitted with the default settings."""
    return pd.DataFrame(in_processes(partial(_alike, species), seeds))


def _check(targets: Targets, tables: pd.DataFrame, *ends: float, note: str = "") -> None:
    for name, shares in tables.items():
        targets.check(f"{name}{note} (standard error {shares.sem():.3f})", shares.mean(), *ends)


def winner(truth: str, groups: int = 20) -> pd.Series:
    data = simulate(truth, "1 × 300", groups, 7, mean=1.0, depth=50)
    fits = {name: bf.fit(data, process=name, seed=1, **_FIT) for name in DYNAMICS}
    return bf.compare(fits, draws=200).iloc[:2].set_index("model")["elpd_diff"]


def main() -> None:
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    targets = Targets()
    parser = argparse.ArgumentParser(description="Coverage of the state-space fit's intervals.")
    parser.add_argument("parts", nargs="*", default=[*DYNAMICS, "alike", "compare"])
    parser.add_argument("--tables", type=int, default=10, help="for each figure")
    parser.add_argument("--plain", type=int, default=4, help="tables with no noise or drift")
    options = parser.parse_args()
    seeds, plain = (range(101, 101 + count) for count in (options.tables, options.plain))
    for process in (part for part in options.parts if part in DYNAMICS):
        for design in DESIGNS:
            print(f"{process}, {design}:", flush=True)
            _check(targets, coverage(process, design, seeds)[list(TRUTH)], 0.86, 0.94)
            if plain:
                tables = coverage(process, design, plain, noise=0, drift=0)[["enr", "tau"]]
                _check(targets, tables, 0.86, 0.94, note=", with no noise or drift")
    for species in (20, 200) * ("alike" in options.parts):
        print(f"{species} identical species:", flush=True)
        tables = alike(species, seeds)
        _check(targets, tables[list(TRUTH)], 0.86)
        targets.check("share of tables that converged", tables["converged"].mean(), 1)
    for process in [*DYNAMICS] * ("compare" in options.parts):
        gaps = winner(process)
        print(
            f"{process}: compare puts {gaps.index[0]} above {gaps.index[1]} by {gaps.iloc[1]:.0f}"
        )
        targets.check("the true process is best", gaps.index[0] == process, 1)
    sys.exit(bool(targets.missed))


if __name__ == "__main__":
    main()
