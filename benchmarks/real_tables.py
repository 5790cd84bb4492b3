"""The state-space fit on real tables: python -m benchmarks.real_tables [PART ...]

BAYESFLUCT_TEST_DATA names the folder whose data/tables holds them.
The exit status is 1 if a target is missed.
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf

from .measure import Targets, run_parts

RECOMMENDED: dict[str, Any] = {"likelihood": "state-space", "process": "gompertz", "seed": 1}
REPLICATES = (0.29, 0.27, 0.21, 0.19, 0.10, 0.06, 0.16, 0.19, 0.29, 0.13)
"""The sds of log shares among the artificial guts' technical replicates, in column order."""


def path_of(name: str) -> Path:
    return next(Path(os.environ["BAYESFLUCT_TEST_DATA"], "data", "tables").glob(f"{name}*.csv*"))


def read(name: str) -> bf.Abundances:
    table = pd.read_csv(path_of(name))
    if name == "gut":
        return bf.read(table, time="day").filter(0.5, 1e-3)
    if name == "employment":
        roles = {"species": "sector", "community": "area", "value": "employment", "total": "total"}
        return bf.read(table, time="year", **roles)
    if name == "forest":
        return bf.read(
            table, time="year", species="species", community="height_cluster", value="count"
        )
    if name == "mice":
        return bf.read(table.filter(regex="^(subject|time|ASV_.*)$"), community="subject")
    if name == "portal":
        return bf.read(table.filter(regex="^(time|ntraps|[A-Z]{2})$"), total="ntraps")
    if name == "mallard":  # hour 672 holds the replicates
        table = table.query("hour != 672").filter(regex="^(vessel|hour|.*aceae)$")
        return bf.read(table, time="hour", community="vessel")
    columns = {
        "time": table["year"],
        "species": table["series"],
        "value": np.exp(table["log_value"]),
    }
    return bf.read(pd.DataFrame(columns), absolute=True, absent="missing")


def noise_over_replicates(**options: Any) -> pd.Series:
    families = pd.read_csv(path_of("mallard"), nrows=0).filter(like="aceae").columns
    rows = bf.fit(read("mallard"), **RECOMMENDED | options).summary().query("parameter == 'noise'")
    return rows.set_index("group")["median"] / pd.Series(REPLICATES, families)


def replicates(targets: Targets) -> None:
    ratios = noise_over_replicates()
    print(f"  noise over the replicates' sd: {ratios.round(2).tolist()}")
    targets.check("families within a factor of 2", ratios.between(0.5, 2).sum(), 9)


def gut(targets: Targets) -> None:
    fit = bf.fit(read("gut"), **RECOMMENDED)
    table = bf.check(fit)
    failed = table["p_value"] < 0.05
    print(
        failed.groupby(table["statistic"]).sum().sort_values(ascending=False).head(12).to_string()
    )
    print(bf.variance_shares(fit).groupby("source")["median"].median().round(2).to_string())
    targets.check("share of checks that fail", failed.mean(), most=0.15)
    scores = bf.backtest(fit, 7).iloc[0]
    targets.check("coverage of 7-day forecasts", scores["coverage"], 0.87, 0.93)
    targets.check("their CRPS", scores["crps"], most=0.432)


def convergence(targets: Targets) -> None:
    for name in ("gut", "employment", "forest", "mice", "portal", "fish"):
        start, by = time.perf_counter(), "height_cluster" if name == "forest" else "species"
        fit = bf.fit(read(name), by=by, **RECOMMENDED)
        rows, seconds = fit.summary(), time.perf_counter() - start
        flagged = rows["flags"].str.contains("not converged")
        print(
            f"  {name}: {seconds:.0f} s; least ESS {rows['ess_bulk'].min():.0f}; "
            f"{rows['group'][flagged].nunique()} of {len(fit.groups)} groups flagged as not "
            f"converged {rows['parameter'][flagged].value_counts().to_dict()}"
        )
        poor = (rows["ess_bulk"] < 400) | (rows["r_hat"] > 1.01)
        targets.check("unconverged rows without a flag", (poor & ~flagged).sum(), most=0)


def overdispersion(targets: Targets) -> None:
    start = time.perf_counter()
    rows = bf.fit(read("gut"), likelihood="counts", overdispersion=True, seed=1).summary()
    flagged = rows["group"][rows["flags"].str.contains("not converged")].nunique()
    print(f"  {time.perf_counter() - start:.0f} s; {flagged} groups flagged as not converged")


if __name__ == "__main__":
    parts = (replicates, gut, convergence, overdispersion)
    sys.exit(bool(run_parts({part.__name__: part for part in parts})))
