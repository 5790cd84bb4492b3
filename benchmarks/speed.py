"""The gut table, side by side: bayesfluct, ordinary PyMC, NumPyro and the paper's SciPy route."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.results.diagnostics import convergence
from bayesfluct.results.fit import posterior_of

from .measure import Cost, Targets, run
from .peers import NAMES

_EXTRAS = """
import sys, time, bayesfluct as bf
fit = bf.load(sys.argv[1]); fit.summary(); start = time.perf_counter()
bf.report(fit, sys.argv[1] + "/report.html", checks=bf.check(fit, replicates=500))
print(time.perf_counter() - start)
"""


def _write_problem(fit: bf.Fit, path: Path) -> None:
    from bayesfluct.model.priors import make_priors

    posterior = posterior_of(fit)
    design, found, specification = posterior.design, posterior.findings, posterior.specification
    np.savez(
        path,
        lag=design.pairs.lag,
        change=design.pairs.change,
        pair_group=np.repeat(np.arange(len(design)), np.diff(design.pairs.offsets)),
        value=design.positive.value,
        point_group=design.group_of_series[design.positive.owner],
        points=design.moments.size,
        average=design.moments.mean,
        weights=np.column_stack(
            [found[n] for n in ("weight_lfd", "weight_shape", "weight_mean", "enr_bias")]
        ),
        overlap=found["enr_overlap"],
        anchor=found["enr_anchor"],
        priors=make_priors(design, specification.parameters, specification.priors).table,
    )


def _logs(draws: object) -> Array:
    return np.log(np.concatenate([np.asarray(draws[name], float) for name in NAMES], axis=-1))


def _assert_agreement(ours: Array, theirs: Array, name: str) -> None:
    """Every mean within 5 Monte Carlo errors, and every sd within 25%."""
    error = np.sqrt(sum(x.var(axis=(0, 1)) / convergence(x)[0] for x in (ours, theirs)))
    gap = np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / error
    ratio = np.abs(np.log(ours.std(axis=(0, 1)) / theirs.std(axis=(0, 1))))
    print(
        f"  {name} agrees to {gap.max():.1f} Monte Carlo errors in means, {ratio.max():.0%} in sds"
    )
    assert gap.max() < 5 and ratio.max() < 0.25, f"{name} sampled another posterior"


def measure(folder: Path, targets: Targets) -> None:
    data = bf.datasets.gut()
    table, problem = folder / "gut.csv.gz", folder / "problem.npz"
    pd.DataFrame(data.matrix.toarray().astype(int), data.sample_time, data.species).to_csv(
        table, index_label="day"
    )
    costs: dict[tuple[str, str], Cost] = {}
    draws: dict[str, Array] = {}

    def fit(name: str, *flags: str) -> bf.Fit:
        arguments = (
            "-m",
            "bayesfluct",
            "fit",
            table,
            "--model=per_species",
            "--seed=1",
            "--no-report",
        )
        for start in ("cold", "warm"):
            costs[name, start] = run(
                *arguments, "--out", folder / name, *flags, caches=folder / f"{name}-cache"
            )
        draws[name] = _logs((result := bf.load(folder / name)).idata["posterior"])
        return result

    _write_problem(fit("bayesfluct"), problem)
    extras = [
        run("-c", _EXTRAS, folder / "bayesfluct", caches=folder / "bayesfluct-cache")
        for _ in range(2)
    ]
    for name, flag in (("slm", "--process"), ("path", "--likelihood"), ("counts", "--likelihood")):
        fit(name, flag, name)
    for name in ("pymc", "numpyro"):
        for start in ("cold", "warm"):
            arguments = "-m", "benchmarks.peers", name, problem, folder / "peer.npz"
            costs[name, start] = run(*arguments, caches=folder / f"{name}-cache")
        draws[name] = _logs(np.load(folder / "peer.npz"))
        _assert_agreement(draws["bayesfluct"], draws[name], name)

    found = pd.DataFrame(
        {key: {"seconds": c.seconds, "MB": c.megabytes} for key, c in costs.items()}
    ).T
    found["least ESS"] = [convergence(draws[name])[0].min() for name, _ in found.index]
    found["ESS/s"] = found["least ESS"] / found["seconds"]
    print(found.round(1).to_string())
    rate, seconds = found["ESS/s"], found["seconds"].xs("warm", level=1)
    for peer, start, least in (
        ("pymc", "warm", 20),
        ("numpyro", "warm", 10),
        ("numpyro", "cold", 2),
    ):
        targets.check(
            f"ESS/s over {peer}'s, {start}", rate["bayesfluct", start] / rate[peer, start], least
        )
    targets.check("peak MB, warm", found["MB"]["bayesfluct", "warm"], most=1000)
    targets.check("SLM time over SLRM time", seconds["slm"] / seconds["bayesfluct"], most=3)
    for name in ("path", "counts"):
        targets.check(f"{name} time over ordinary PyMC's", seconds[name] / seconds["pymc"], most=1)
    targets.check(
        "checks and report over the fit",
        float(extras[1].output.split()[-1]) / seconds["bayesfluct"],
        most=1,
    )
    targets.check(
        "--help, seconds",
        min(run("-m", "bayesfluct", "--help").seconds for _ in range(3)),
        most=0.5,
    )

    run("-m", "benchmarks.peers", "scipy", problem, folder / "peer.npz")
    theirs, kept = np.load(folder / "peer.npz"), data.filter(0.5, 1e-3)
    bf.mle(kept.filter(top=2))
    start = time.perf_counter()
    ours = bf.mle(kept)
    each = (time.perf_counter() - start) / len(ours)
    assert np.allclose(
        [theirs["enr"], theirs["tau"]], ours.loc[3, ["enr", "tau"]].tolist(), rtol=1e-3
    )
    print(f"  one OTU: SciPy's fit and test {theirs['seconds']:.1f} s, bf.mle {each:.3f} s")
    targets.check("bf.mle over the SciPy route", theirs["seconds"] / each, 100)
