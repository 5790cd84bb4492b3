"""How often the state-space fit's 90% intervals hold the truth, on simulated data.

    python -m benchmarks.state_space_coverage [PROCESS ...] [alike] [compare] [--tables N]

Each figure pools several tables, since the groups of one table share its population's error. The
exit status is 1 if a target is missed.
"""

import argparse
import logging
import sys
from collections.abc import Iterable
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
_FIT: dict[str, Any] = {"likelihood": "state-space", "progress": False}
_GROUPS = 50


def simulate(process: str, design: str, groups: int, seed: int, **given: Any) -> bf.Abundances:
    rng, (series, length) = np.random.default_rng(seed), DESIGNS[design]
    truth = {name: x * rng.lognormal(0, sd, groups) for name, (x, sd) in TRUTH.items()}
    return bf.simulate(process, times=length, communities=series, seed=seed, **truth | given)


def _beside_truth(fit: bf.Fit) -> pd.DataFrame:
    truth = fit.data.truth.melt("species", var_name="parameter", value_name="truth")
    return fit.summary().merge(truth.rename(columns={"species": "group"}))


def held(fit: bf.Fit) -> pd.DataFrame:
    """For each group and parameter, whether the interval holds the truth."""
    rows = _beside_truth(fit)
    rows["held"] = rows["truth"].between(rows["lower"], rows["upper"])
    return rows.pivot(index="group", columns="parameter", values="held")


def _scored(fit: bf.Fit) -> pd.Series:
    """For each parameter: the share of intervals that hold the truth, and the mean log error."""
    rows = _beside_truth(fit).query("truth > 0")
    errors = np.log(rows["median"] / rows["truth"]).groupby(rows["parameter"]).mean()
    return pd.concat([held(fit).mean(), errors.add_suffix(" error")])


def _table(process: str, design: str, draws: int, given: dict[str, Any], seed: int) -> pd.Series:
    reads = {"mean": 1.0, "depth": 50} if seed % 2 else {}
    data = simulate(process, design, _GROUPS, seed, **reads | given)
    return _scored(bf.fit(data, process=process, seed=seed, draws=draws, tune=draws, **_FIT))


def coverage(process: str, design: str, seeds: range, draws: int, **given: Any) -> pd.DataFrame:
    """A row of scores for each table. Every other table is of counts, of about 50 reads."""
    return pd.DataFrame(in_processes(partial(_table, process, design, draws, given), seeds))


def identical(species: int, seed: int) -> bf.Abundances:
    """Series of 100 samples, in which τ is three quarters of the reach of its prior."""
    truth = {name: typical for name, (typical, _) in TRUTH.items()}
    return bf.simulate("gompertz", species=species, times=100, seed=seed, **truth)


def _alike(species: int, seed: int) -> pd.Series:
    fit = bf.fit(identical(species, seed), progress=False, **RECOMMENDED | {"seed": seed})
    share, ess, r_hat = judged(fit)
    converged = share >= 0.99 and ess >= 400 and r_hat <= 1.01
    return pd.concat([_scored(fit), pd.Series({"converged": float(converged)})])


def alike(species: int, seeds: range) -> pd.DataFrame:
    """As `coverage`, for tables of identical species, fitted with the default settings."""
    return pd.DataFrame(in_processes(partial(_alike, species), seeds))


def _check(targets: Targets, tables: pd.DataFrame, names: Iterable[str], *ends: float) -> None:
    for name in names:
        shares, bias = tables[name], np.expm1(tables[f"{name} error"].mean())
        detail = f"standard error {shares.sem():.3f}, bias {bias:+.0%}"
        targets.check(f"{name} ({detail})", shares.mean(), *ends)


def winner(truth: str, draws: int, groups: int = 20) -> pd.Series:
    data = simulate(truth, "1 × 300", groups, 7, mean=1.0, depth=50)
    fits = {
        name: bf.fit(data, process=name, seed=1, draws=draws, tune=draws, **_FIT)
        for name in DYNAMICS
    }
    return bf.compare(fits, draws=200).iloc[:2].set_index("model")["elpd_diff"]


def main() -> None:
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    targets = Targets()
    parser = argparse.ArgumentParser(description="Coverage of the state-space fit's intervals.")
    parser.add_argument("parts", nargs="*", default=[*DYNAMICS, "alike", "compare"])
    parser.add_argument("--tables", type=int, default=10, help="for each figure")
    parser.add_argument("--plain", type=int, default=4, help="tables with no noise or drift")
    parser.add_argument("--draws", type=int, default=400, help="after as many of warm-up")
    options = parser.parse_args()
    seeds, plain = (range(101, 101 + count) for count in (options.tables, options.plain))
    for process in (part for part in options.parts if part in DYNAMICS):
        for design in DESIGNS:
            print(f"{process}, {design}:", flush=True)
            _check(targets, coverage(process, design, seeds, options.draws), TRUTH, 0.86, 0.94)
            if plain:
                print(f"{process}, {design}, with no noise or drift:", flush=True)
                tables = coverage(process, design, plain, options.draws, noise=0, drift=0)
                _check(targets, tables, ("enr", "tau"), 0.86, 0.94)
    for species in (20, 200) * ("alike" in options.parts):
        print(f"{species} identical species:", flush=True)
        tables = alike(species, seeds)
        _check(targets, tables, TRUTH, 0.86)
        targets.check("share of tables that converged", tables["converged"].mean(), 1)
    for process in [*DYNAMICS] * ("compare" in options.parts):
        gaps = winner(process, options.draws)
        print(
            f"{process}: compare puts {gaps.index[0]} above {gaps.index[1]} by {gaps.iloc[1]:.0f}"
        )
        targets.check("the true process is best", gaps.index[0] == process, 1)
    sys.exit(bool(targets.missed))


if __name__ == "__main__":
    main()
