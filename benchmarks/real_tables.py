"""The state-space fit on real tables: python -m benchmarks.real_tables [PART ...]

BAYESFLUCT_TEST_DATA names the folder whose data/tables holds them. A part with a table's name
checks that its fit converges with the default settings.
The exit status is 1 if a target is missed.
"""

import os
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import bayesfluct as bf

from .fits import logs_of
from .measure import Targets, run_parts

RECOMMENDED: dict[str, Any] = {"likelihood": "state-space", "process": "gompertz", "seed": 1}
REPLICATES = (0.29, 0.27, 0.21, 0.19, 0.10, 0.06, 0.16, 0.19, 0.29, 0.13)
"""The sds of log shares among the artificial guts' technical replicates, in column order."""
TABLES = ["gut", "traveller", "mallard", "employment", "forest", "portal", "lake", "fish"]
TABLES += ["mice", "mice-formula"]
_OPTIONS = {"forest": {"by": "height_cluster"}, "mice-formula": {"model": "mice"}}
_TWICE = ("gut", "fish", "mice", "mice-formula")


def path_of(name: str) -> Path:
    return next(Path(os.environ["BAYESFLUCT_TEST_DATA"], "data", "tables").glob(f"{name}*.csv*"))


def read(name: str) -> bf.Abundances:
    if name == "mice":
        return bf.datasets.mice()
    if name == "lake":
        return bf.datasets.lake_washington()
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
    if name == "traveller":
        table = table.filter(regex="^(day|other|OTU_.*)$")
        return bf.read(table, time="day", min_depth=5000).filter(0.5, 1e-3)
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


def checks(targets: Targets) -> None:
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


def judged(fit: bf.Fit) -> tuple[float, float, float]:
    """By ArviZ: the share of groups that converged, and the hyperparameters' worst ESS, R-hat."""
    posterior = fit.idata["posterior"].to_dataset()
    passed, shared = np.ones(len(fit.groups), bool), []
    for variable in posterior.values():
        draws = np.atleast_3d(variable.to_numpy()).transpose(2, 0, 1)
        ess, r_hat = array_stats.ess(draws, method="bulk"), array_stats.rhat(draws)
        if "group" in variable.dims:
            passed &= (ess >= 400) & (r_hat <= 1.01)
        else:
            shared.append((ess.min(), r_hat.max()))
    return passed.mean(), min(ess for ess, _ in shared), max(r_hat for _, r_hat in shared)


def agreement(one: bf.Fit, other: bf.Fit) -> float:
    """The share of estimates whose medians differ by under a quarter of an sd, on the log scale."""
    first, second = (fit.idata["posterior"] for fit in (one, other))
    names = tuple(name for name, variable in first.data_vars.items() if "group" in variable.dims)
    a, b = (logs_of(draws, names) for draws in (first, second))
    gaps = np.abs(np.median(a, axis=(0, 1)) - np.median(b, axis=(0, 1)))
    return np.mean(gaps < 0.25 * np.minimum(a.std(axis=(0, 1)), b.std(axis=(0, 1))))


def convergence(name: str, targets: Targets) -> None:
    data, fits = read(name.removesuffix("-formula")), []
    for seed in (1, 2) if name in _TWICE else (1,):
        start, options = time.perf_counter(), RECOMMENDED | _OPTIONS.get(name, {}) | {"seed": seed}
        fits.append(fit := bf.fit(data, progress=False, **options))
        seconds, lengths = time.perf_counter() - start, fit.idata["sample_stats"].attrs
        print(f"  {len(fit.groups)} groups, seed {seed}: {seconds:.0f} s, {lengths}")
        share, ess, r_hat = judged(fit)
        targets.check("share of groups that converged", share, 0.99)
        targets.check("the hyperparameters' least ESS", ess, 400)
        targets.check("their largest R-hat", r_hat, most=1.01)
    if len(fits) > 1:
        targets.check("share of estimates on which the seeds agree", agreement(*fits), 0.99)


def overdispersion(targets: Targets) -> None:
    start = time.perf_counter()
    rows = bf.fit(read("gut"), likelihood="counts", overdispersion=True, seed=1).summary()
    flagged = rows["group"][rows["flags"].str.contains("not converged")].nunique()
    print(f"  {time.perf_counter() - start:.0f} s; {flagged} groups flagged as not converged")


if __name__ == "__main__":
    parts = {name: partial(convergence, name) for name in TABLES}
    parts |= {"replicates": replicates, "checks": checks, "overdispersion": overdispersion}
    sys.exit(bool(run_parts(parts)))
