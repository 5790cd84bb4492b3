"""How often the 90% intervals of swing, rebound and trend hold the truth, on simulated data.

    python -m benchmarks.stability_coverage [PART ...] [--tables N] [--keep FOLDER]

A part is a process, which is then both simulated and fitted; or SIMULATED:FITTED, where SIMULATED
may be `three`, for three time scales. The true swing and rebound come from long simulations, and
the true trend from each table before its noise. The exit status is 1 if a target is missed.
"""

import argparse
import logging
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.processes import DYNAMICS

from .measure import Targets, in_processes
from .state_space_coverage import DESIGNS, TRUTH

HORIZONS = {"1 × 300": 30, "30 × 20": 2}
MEASURES = ("swing", "rebound", "trend")
_MISMATCHES = ["slrm:gompertz", "slm:gompertz", "gompertz:slrm", "gompertz:slm", "three:gompertz"]
_FASTER = 4.0  # the three time scales are τ/4, τ and 4τ, and each has a third of the variance
_READS = 50
_LONG = 40_000  # samples


def fluctuations(process: str, truth: pd.DataFrame, shape: tuple[int, int], seed: int):
    """Log abundances (series, time, species) without drift or noise."""
    enr, tau = truth["enr"].to_numpy(), truth["tau"].to_numpy()
    if process == "three":
        third = 1 / np.expm1(np.log1p(1 / enr) / 3)
        parts = (truth.assign(enr=third, tau=tau * _FASTER**k) for k in (-1, 0, 1))
        return sum(
            fluctuations("gompertz", part, shape, 3 * seed + k) for k, part in enumerate(parts)
        )
    sizes = {"communities": shape[0], "times": shape[1]}
    data = bf.simulate(process, enr=enr, tau=tau, mean=1.0, seed=seed, **sizes)
    return np.log(np.maximum(data.matrix.toarray(), 1e-300)).reshape(*shape, -1)


def simulate(process: str, design: str, groups: int, seed: int):
    """The table, its parameters and its true log abundances. Odd seeds give counts."""
    rng, shape = np.random.default_rng(seed), DESIGNS[design]
    truth = pd.DataFrame({k: x * rng.lognormal(0, sd, groups) for k, (x, sd) in TRUTH.items()})
    truth.index = [f"species_{k + 1}" for k in range(groups)]
    logs = fluctuations(process, truth, shape, seed)
    levels = (truth["drift"].to_numpy() * rng.standard_normal(logs.shape)).cumsum(axis=1)
    logs += levels - levels.mean(axis=1, keepdims=True)
    values = _READS * np.exp(logs + truth["noise"].to_numpy() * rng.standard_normal(logs.shape))
    values = rng.poisson(values) if seed % 2 else values
    site, time = np.indices(shape).reshape(2, -1)
    table = pd.DataFrame(values.reshape(-1, groups), columns=truth.index)
    table = table.assign(site=[f"site {k}" for k in site], time=time)
    return bf.read(table, time="time", community="site", absolute=True), truth, logs


def true_measures(process: str, truth: pd.DataFrame, logs, horizon: int) -> pd.Series:
    """By group and measure."""
    long = fluctuations(process, truth, (1, _LONG * max(1, horizon // 6)), seed=1)[0]
    once, twice = (
        np.mean((long[lag:] - long[:-lag]) ** 2, axis=0) + truth["drift"] ** 2 * lag
        for lag in (horizon, 2 * horizon)
    )
    slopes = np.polyfit(np.arange(logs.shape[1]), logs.mean(axis=0), 1)[0]
    found = {"swing": np.exp(np.sqrt(once)), "rebound": 2 - twice / once, "trend": np.exp(slopes)}
    return pd.DataFrame(found).stack()


def held(fit: bf.Fit, truth: pd.Series, horizon: int) -> pd.Series:
    rows = bf.stability(fit, horizon).set_index(["group", "measure"]).loc[truth.index]
    return truth.between(rows["lower"], rows["upper"]).groupby(level=1).mean()


def _table(part: str, design: str, options: argparse.Namespace, seed: int) -> pd.Series | None:
    simulated, _, fitted = part.partition(":")
    data, truth, logs = simulate(simulated, design, options.groups, seed)
    name = f"{simulated}-{fitted}-{design[0]}-{options.groups}-{options.draws}-{seed}.nc"
    path = options.keep and options.keep / name
    if path and path.exists():
        fit = bf.load(path)
    else:
        model = {"likelihood": "state-space", "process": fitted or simulated, "seed": seed}
        fit = bf.fit(data, draws=options.draws, tune=options.draws, progress=False, **model)
        if path:
            fit.save(path)
    return held(fit, true_measures(simulated, truth, logs, HORIZONS[design]), HORIZONS[design])


def main() -> None:
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description="Coverage of swing, rebound and trend.")
    parser.add_argument("parts", nargs="*", default=[*DYNAMICS, *_MISMATCHES])
    parser.add_argument("--tables", type=int, default=8, help="for each figure")
    parser.add_argument("--groups", type=int, default=25, help="in each table")
    parser.add_argument("--draws", type=int, default=200, help="after as many of warm-up")
    parser.add_argument("--keep", type=Path, help="save the fits here, and use any that are there")
    options, targets = parser.parse_args(), Targets()
    for part in options.parts:
        for design in DESIGNS:
            print(f"{part}, {design}:", flush=True)
            work = partial(_table, part, design, options)
            tables = pd.DataFrame(in_processes(work, range(101, 101 + options.tables)))
            for name in MEASURES[: 1 if ":" in part else None]:
                label = f"{name} (standard error {tables[name].sem():.3f})"
                targets.check(label, tables[name].mean(), *([0.8] if ":" in part else [0.86, 0.94]))
    sys.exit(bool(targets.missed))


if __name__ == "__main__":
    main()
