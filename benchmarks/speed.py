"""The gut table, side by side: bayesfluct, ordinary PyMC, NumPyro and the paper's SciPy route."""

import time
from pathlib import Path

import numpy as np

import bayesfluct as bf
from bayesfluct.results.fit import posterior_of
from bayesfluct.sampling.diagnostics import convergence

from .fits import assert_agreement, logs_of, timed_fit, write_gut
from .measure import Targets, run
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


def measure(folder: Path, targets: Targets) -> None:
    gut, problem = write_gut(folder), folder / "problem.npz"
    _, ours = (timed_fit(folder / "out", *gut, caches=folder / "cache") for _ in range(2))
    _write_problem(fit := bf.load(ours.out), problem)
    extras = [run("-c", _EXTRAS, ours.out, caches=folder / "cache") for _ in range(2)]
    print(f"  bayesfluct: {ours.seconds:.1f} s, {ours.megabytes:.0f} MB, ESS {ours.ess:.0f}")
    for name, least in (("pymc", 20), ("numpyro", 10)):
        arguments = "-m", "benchmarks.peers", name, problem, folder / "peer.npz"
        run(*arguments, "--compile", caches=folder / "cache")
        cost = run(*arguments, caches=folder / "cache")
        theirs = logs_of(np.load(folder / "peer.npz"), NAMES)
        ess = convergence(theirs).ess.min()
        print(f"  {name}: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB, ESS {ess:.0f}")
        assert_agreement(logs_of(fit.idata["posterior"], NAMES), theirs, name)
        targets.check(f"ESS/s over {name}'s", ours.ess / ours.seconds * cost.seconds / ess, least)
    targets.check("peak MB", ours.megabytes, most=1000)
    targets.check(
        "checks and report over the fit",
        float(extras[1].output.split()[-1]) / ours.seconds,
        most=1,
    )
    targets.check(
        "--help, seconds",
        min(run("-m", "bayesfluct", "--help").seconds for _ in range(3)),
        most=0.5,
    )

    run("-m", "benchmarks.peers", "scipy", problem, folder / "peer.npz")
    theirs, kept = np.load(folder / "peer.npz"), bf.datasets.gut().filter(0.5, 1e-3)
    bf.mle(kept.filter(top=2))
    start = time.perf_counter()
    found = bf.mle(kept)
    each = (time.perf_counter() - start) / len(found)
    assert np.allclose(
        [theirs["enr"], theirs["tau"]], found.loc[3, ["enr", "tau"]].tolist(), rtol=1e-3
    )
    print(f"  one OTU: SciPy's fit and test {theirs['seconds']:.1f} s, bf.mle {each:.3f} s")
    targets.check("bf.mle over the SciPy route", theirs["seconds"] / each, 100)
