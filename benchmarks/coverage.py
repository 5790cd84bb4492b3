"""How often 90% intervals hold the truth, on simulated data.

    python -m benchmarks.coverage            # the composite likelihood, every process
    python -m benchmarks.coverage exact      # the path and counts likelihoods, and forecasts
    python -m benchmarks.coverage tables     # the default, from one large table to the next

The exit status is 1 if a calibrated figure misses its target.
"""

import argparse
import logging
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.processes import DYNAMICS

# series in a group, their length, typical ENR, typical τ in sampling intervals
DESIGNS = {
    "1 × 300": (1, 300, 2.0, 10.0),
    "100 × 17": (100, 17, 3.0, 200.0),
    "80 × 4": (80, 4, 0.7, 200.0),
}


def simulate(design: str, groups: int, seed: int, process: str = "slrm", **options: Any) -> Any:
    """True ENR and τ scatter log-normally around the design's, by factors of 1.5 and 1.65."""
    series, length, enr, tau = DESIGNS[design]
    scatter = np.exp(np.random.default_rng(seed).normal(0, [[0.4], [0.5]], (2, groups)))
    truth = {"enr": enr * scatter[0], "tau": tau * scatter[1]} | options
    return bf.simulate(process, times=length, communities=series, seed=seed, **truth)


def coverage(fit: bf.Fit) -> dict[str, float]:
    """The share of intervals that hold the truth, and the median ratio of estimated to true τ."""
    truth = fit.data.truth.melt("species", var_name="parameter", value_name="truth")
    rows = fit.summary().merge(truth.rename(columns={"species": "group"}))
    held = rows["truth"].between(rows["lower"], rows["upper"]).groupby(rows["parameter"]).mean()
    ratio = (rows["median"] / rows["truth"])[rows["parameter"] == "tau"].median()
    return {name: held[name] for name in ("enr", "tau", "mean")} | {"tau ratio": ratio}


def composite(groups: int, seed: int, processes: list[str]) -> tuple[pd.DataFrame, bool]:
    rows = {}
    variants = {
        "default": {},
        "no pooling": {"pooling": "none"},
        "not calibrated": {"calibrate": False},
    }
    for process in processes:
        for design in DESIGNS:
            data = simulate(design, groups, seed, process)
            for name, options in variants.items():
                fit = bf.fit(data, process=process, draws=500, chains=2, seed=seed, **options)
                rows[process, design, name] = coverage(fit)
    table = pd.DataFrame(rows).T
    held = table.drop(index="not calibrated", level=2)[["enr", "tau", "mean"]]
    return table, bool(held.stack().between(0.85, 0.97).all())


def gappy_table(groups: int, seed: int, scatter: Sequence[float] = (0.3, 0.3)) -> bf.Abundances:
    """260 samples of 325 days, with ENR about 1.6 and τ about 8."""
    rng = np.random.default_rng(seed)
    enr, tau = np.exp(rng.normal(np.log([1.6, 8]), scatter, (groups, 2))).T
    return bf.simulate(enr=enr, tau=tau, times=np.sort(rng.choice(325, 260, False)), seed=seed)


def tables(groups: int, seed: int, scatter: Sequence[float]) -> tuple[pd.DataFrame, bool]:
    """A table's groups share its population's error, so each table is a test of its own."""
    rows = {
        k: coverage(bf.fit(gappy_table(groups, k, scatter), draws=400, chains=2, seed=k))
        for k in range(seed, seed + 10)
    }
    table = pd.DataFrame(rows).T
    held = table[["enr", "tau", "mean"]]
    met = (held >= 0.84).all(axis=None) and held.mean().between(0.88, 0.92).all()
    return pd.concat([table, table.agg(["min", "mean"])]), bool(met)


def forecast_coverage(fit_options: dict[str, Any], data: Any, seed: int) -> float:
    scores = bf.backtest(data, horizon=7, origins=5, seed=seed, draws=500, chains=2, **fit_options)
    return float(scores.query("group == '(all)' and method == 'model'")["coverage"].item())


def exact(groups: int, seed: int) -> tuple[pd.DataFrame, bool]:
    rows = {}
    depth = 17_000 * np.exp(np.random.default_rng(seed).normal(-0.125, 0.5, 300))
    cases = {"exact values": (simulate("1 × 300", groups, seed), ("path", "lfd+ssd"))}
    for reads in (5, 17, 170):
        data = simulate(
            "1 × 300", groups, seed + reads, mean=None, depth=depth * groups * reads / 17e3
        )
        cases[f"{reads} reads"] = data, ("counts", "lfd+ssd")
    for case, (data, likelihoods) in cases.items():
        for likelihood in likelihoods:
            fit = bf.fit(data, likelihood=likelihood, draws=500, chains=2, seed=seed)
            rows[case, likelihood] = coverage(fit)
            if likelihood != "lfd+ssd" or case == "exact values":
                rows[case, likelihood]["forecast"] = forecast_coverage(
                    {"likelihood": likelihood}, data, seed
                )
    data = simulate("1 × 300", groups, seed, "slm")
    rows["SLM values", "lfd+ssd"] = {"forecast": forecast_coverage({"process": "slm"}, data, seed)}
    table = pd.DataFrame(rows).T
    own = table.drop(index="lfd+ssd", level=1)
    met = own[["enr", "tau", "mean"]].stack().between(0.85, 0.95).all()
    met &= own["tau ratio"].between(0.85, 1.15).all()
    return table, bool(met and table["forecast"].dropna().between(0.87, 0.93).all())


def main() -> None:
    parser = argparse.ArgumentParser(description="Coverage of 90% intervals on simulated data.")
    parser.add_argument(
        "part", nargs="?", choices=("composite", "exact", "tables"), default="composite"
    )
    parser.add_argument("--groups", type=int, help="by default 600; 300 for exact, 400 for tables")
    parser.add_argument("--process", action="append", help="for composite; by default each")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--scatter", type=float, nargs=2, default=(0.3, 0.3), help="for tables: of log ENR and τ"
    )
    options = parser.parse_args()
    groups = options.groups or {"composite": 600, "exact": 300, "tables": 400}[options.part]
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    if options.part == "exact":
        table, met = exact(groups, options.seed)
    elif options.part == "tables":
        table, met = tables(groups, options.seed, options.scatter)
    else:
        table, met = composite(groups, options.seed, options.process or list(DYNAMICS))
    print(table.round(3).to_string(na_rep=""))
    print("Every target is met." if met else "A target is missed.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
