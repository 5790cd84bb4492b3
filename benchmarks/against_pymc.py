"""The state-space sampler against `sampler="pymc"`: python -m benchmarks.against_pymc

The table is the gut's 20 commonest OTUs. NUTS seldom crosses between a group's peaks, so where the
two differ on a group, quadrature decides. The exit status is 1 if a target is missed.
"""

import sys

import numpy as np
from scipy import stats

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.model.problem import prepare
from bayesfluct.model.specification import Specification
from bayesfluct.sampling.diagnostics import convergence

from .fits import logs_of
from .measure import Targets, run_parts
from .real_tables import RECOMMENDED, read

NAMES = ("enr", "tau", "noise", "drift")
_BOX = (-22, -4, -4, -8), (12, 5, 2, 1)  # of the log parameters, with time in days
_NUTS = {"sampler": "pymc", "chains": 2, "draws": 1000, "target_accept": 0.85}


def _errors(draws: Array) -> Array:
    return draws.std(axis=(0, 1)) / np.sqrt(convergence(draws).ess)


def by_quadrature(fit: bf.Fit, group: int) -> Array:
    """A group's mean log parameters, from its likelihood at two million quasi-random points.

    The hyperparameters are the fit's, less what they learnt from the peak that its chains were on.
    """
    problem = prepare(fit.data, Specification(process="gompertz", likelihood="state-space"), 1)
    theta = stats.qmc.scale(stats.qmc.Sobol(4, seed=1).random_base2(21), *_BOX)
    logs = sum(term.values(theta[:, term.columns(NAMES)], group) for term in problem.terms)
    theta, logs = theta[logs > logs.max() - 15], logs[logs > logs.max() - 15]
    posterior, weights = fit.idata["posterior"], np.zeros(len(theta))
    seen = logs_of(posterior.isel(group=[group]), NAMES).reshape(-1, 4)
    visited = ((theta > seen.min(axis=0)) & (theta < seen.max(axis=0))).all(axis=1)
    typical, spread = (
        logs_of(posterior, tuple(f"{name}_{part}" for name in NAMES)).reshape(-1, 4)[::4]
        for part in ("typical", "spread")
    )
    for centre, scale in zip(typical, np.exp(spread), strict=True):
        joint = (
            np.exp(logs - logs.max()) / (1 + ((theta - centre) / scale) ** 2 / 3).prod(axis=1) ** 2
        )
        weights += joint / joint[visited].sum()
    return weights @ theta / weights.sum()


def compare(ours: bf.Fit, nuts: bf.Fit, targets: Targets) -> None:
    differing, count = set(), 0
    for name, variable in ours.idata["posterior"].data_vars.items():
        a, b = (logs_of(fit.idata["posterior"], (name,)) for fit in (ours, nuts))
        gaps = np.abs(a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) / np.hypot(_errors(a), _errors(b))
        count += len(gaps)
        if "group" not in variable.dims:
            targets.check(f"{name}, gap in Monte Carlo errors", gaps.item(), most=4)
        differing |= {(name, group) for group in np.flatnonzero(gaps > 4)}
    print(f"  {len(differing)} of {count} means differ by over 4 Monte Carlo errors")
    for group in {group for _, group in differing}:
        exact = by_quadrature(nuts, group)
        a, b = (logs_of(fit.idata["posterior"].isel(group=[group]), NAMES) for fit in (ours, nuts))
        theirs = (np.abs(b.mean(axis=(0, 1)) - exact) / _errors(b)).max()
        print(f"  {ours.groups[group]}: NUTS is {theirs:.0f} of its errors from the quadrature")
        targets.check(
            "ours, likewise", (np.abs(a.mean(axis=(0, 1)) - exact) / _errors(a)).max(), most=4
        )


def gut(targets: Targets) -> None:
    data = read("gut").filter(top=20)
    compare(*(bf.fit(data, progress=False, **RECOMMENDED | x) for x in ({}, _NUTS)), targets)


if __name__ == "__main__":
    sys.exit(bool(run_parts({"gut": gut})))
