"""Whole-process fits of a table, and whether two sets of draws agree."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.sampling.diagnostics import convergence

from .measure import run

STATE_SPACE = "--likelihood=state-space", "--process=gompertz"


class Timed(NamedTuple):
    seconds: float
    megabytes: float
    ess: float
    """The least of any group's parameter, as the summary gives it."""
    out: Path


def write_gut(folder: Path) -> tuple[object, ...]:
    """Returns the arguments that fit it."""
    data, table = bf.datasets.gut(), folder / "gut.csv.gz"
    counts = pd.DataFrame(data.matrix.toarray().astype(int), data.sample_time, data.species)
    counts.to_csv(table, index_label="day")
    return table, "--model=per_species"


def timed_fit(out: Path, *arguments: object, **options: Any) -> Timed:
    command = "-m", "bayesfluct", "fit", *arguments, "--seed=1", "--no-report", "--out", out
    cost = run(*command, **options)
    ess = pd.read_csv(out / "summary.csv")["ess_bulk"].min()
    return Timed(cost.seconds, cost.megabytes, ess, out)


def logs_of(draws: Any, names: tuple[str, ...]) -> Array:
    """(chain, draw, variable)"""
    return np.log(
        np.concatenate([np.atleast_3d(np.asarray(draws[name], float)) for name in names], axis=-1)
    )


def assert_agreement(ours: Array, theirs: Array, name: str) -> None:
    """Every mean within 5 Monte Carlo errors, and every sd within 25% or 3 of its errors."""
    sizes = convergence(ours).ess, convergence(theirs).ess
    sds = ours.std(axis=(0, 1)), theirs.std(axis=(0, 1))
    error = np.sqrt(sum(sd**2 / size for sd, size in zip(sds, sizes, strict=True)))
    gap = np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / error
    ratio = np.abs(np.log(sds[0] / sds[1]))
    print(f"  {name}: within {gap.max():.1f} Monte Carlo errors in means, {ratio.max():.0%} in sds")
    tails = (stats.kurtosis(x, axis=(0, 1), fisher=False) for x in (ours, theirs))
    variance = sum((own - 1) / (4 * size) for own, size in zip(tails, sizes, strict=True))
    allowed = np.maximum(0.25, 3 * np.sqrt(variance))
    assert gap.max() < 5 and (ratio < allowed).all(), f"{name} sampled another posterior"
