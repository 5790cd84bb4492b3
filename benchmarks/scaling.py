"""How time and memory grow: in fitting, in comparing and in reading."""

import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy import sparse

import bayesfluct as bf
from bayesfluct.cohorts.jobs import Job
from bayesfluct.cohorts.splitting import each_community
from bayesfluct.model.specification import Sampling, Specification

from .measure import Cost, Targets, run

_FIT = """
import sys, bayesfluct as bf
from bayesfluct.results.fit import posterior_of
species, times, communities, tau = map(int, sys.argv[1:5])
noisy, model = {}, {}
if sys.argv[6] == "state-space":
    noisy = {"model": "gompertz", "noise": 0.3, "drift": 0.05, "depth": 200 * species}
    model = {"likelihood": "state-space", "process": "gompertz"}
sizes = {"species": species, "times": times, "communities": communities}
data = bf.simulate(noisy.pop("model", "slrm"), **sizes, tau=tau or None, seed=1, **noisy)
fit = bf.fit(data, seed=1, **model); fit.save(sys.argv[5]); summary = fit.summary()
print(f"R-hat {summary.r_hat.max():.3f}, least ESS {summary.ess_bulk.min():.0f}, "
      f"{fit.idata['sample_stats'].attrs['iterations']} iterations; converged:",
      ((summary.ess_bulk >= 400) & (summary.r_hat <= 1.01)).groupby(summary.group).all().mean(),
      int(not posterior_of(fit).hyperparameter_notice))
"""
_COMPARE = """
import sys, bayesfluct as bf
data, options = getattr(bf.datasets, sys.argv[1])(), {"model": sys.argv[2], "seed": 1}
fits = {p: bf.fit(data, process=p, **options) for p in ("slrm", "slm")}
fits |= {p: bf.fit(data, process=p, likelihood="lfd", **options) for p in ("normal", "laplace")}
print(bf.compare(fits).iloc[0][["model", "verdict"]].tolist())
"""
_READ = """
import sys, time, bayesfluct as bf
read, start = bf.read, time.perf_counter()
print(read(sys.argv[1]).filter(min_prevalence=0.01), time.perf_counter() - start)
"""


def _show(name: str, cost: Cost) -> Cost:
    print(
        f"  {name}: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB; {cost.output.splitlines()[-1]}"
    )
    return cost


def _ratios(name: str, large: Cost, small: Cost, targets: Targets) -> None:
    targets.check(f"{name}, time", large.seconds / small.seconds, most=11)
    targets.check(f"{name}, memory", large.megabytes / small.megabytes, most=11)


def _fit(
    likelihood: str, folder: Path, species: int, times: int, communities: int = 1, tau: int = 0
) -> Cost:
    cost = run("-c", _FIT, species, times, communities, tau, folder / "fit.nc", likelihood)
    return _show(f"{species} species × {times} times × {communities}", cost)


def fitting(folder: Path, targets: Targets) -> None:
    fit = partial(_fit, "default", folder)
    fit(3, 30)
    base = fit(85, 336)
    _ratios("ten times the species", fit(850, 336), base, targets)
    _ratios("ten times the time points", fit(85, 3360), base, targets)
    targets.check("5,000 × 365, MB", fit(5000, 365).megabytes, most=4000)
    large = fit(18, 74, 384, 500)
    targets.check("500,000 fold changes in 18 groups, MB", large.megabytes, most=4000)


def state_space(folder: Path, targets: Targets) -> None:
    _, small, large = (_fit("state-space", folder, species, 365) for species in (3, 500, 5000))
    for cost in (small, large):
        groups, hyperparameters = map(float, cost.output.split()[-2:])
        targets.check("share of groups that converged", groups, 0.99)
        targets.check("the hyperparameters converged", hyperparameters, 1)
    targets.check("ten times the species, time", large.seconds / small.seconds, most=10)
    targets.check("5,000 species, MB", large.megabytes, most=2000)


def comparing(folder: Path, targets: Targets) -> None:
    for name, model in (
        ("gut", "per_species"),
        ("employment", "per_sector"),
        ("forest", "per_height_cluster"),
    ):
        targets.check(
            f"compare {name}, MB",
            _show(name, run("-c", _COMPARE, name, model)).megabytes,
            most=2000,
        )


def splitting(folder: Path, targets: Targets) -> None:
    """All that `batch` does for each subject before it submits a job."""
    seconds = {}
    for count in (1000, 10_000):
        data, start = (
            bf.simulate(species=50, times=30, communities=count, seed=1),
            time.perf_counter(),
        )
        for name, part in each_community(data):
            Job(name, "slrm", part, {}, Specification(), Sampling(seed=0), 0.9).fingerprint()
        seconds[count] = time.perf_counter() - start
        print(f"  {count:,} subjects: {seconds[count]:.1f} s")
    targets.check("ten times the subjects, time", seconds[10_000] / seconds[1000], most=12)


def reading(folder: Path, targets: Targets) -> None:
    rng = np.random.default_rng(1)
    counts = sparse.random_array((50_000, 2000), density=0.01, format="csr", rng=rng)
    with h5py.File(folder / "large.biom", "w") as file:
        file["observation/ids"] = [f"ASV_{k}" for k in range(50_000)]
        file["sample/ids"] = [str(k) for k in range(2000)]
        file["observation/matrix/data"] = np.ceil(counts.data * 100)
        file["observation/matrix/indices"], file["observation/matrix/indptr"] = (
            counts.indices,
            counts.indptr,
        )
    targets.check(
        "50,000 × 2,000 BIOM, MB",
        _show("BIOM", run("-c", _READ, folder / "large.biom")).megabytes,
        most=1000,
    )
    costs = []
    for communities in (100, 10):
        table = bf.simulate(
            species=100, times=200, communities=communities, depth=1e4, seed=1
        ).to_frame()
        table.to_csv(folder / "long.csv", index=False)
        costs.append(_show(f"{len(table):,} rows", run("-c", _READ, folder / "long.csv")))
    _ratios("ten times the rows", *costs, targets)
    inner = [float(cost.output.split()[-1]) for cost in costs]
    print(f"  the same without start-up: {inner[0] / inner[1]:.1f}")
