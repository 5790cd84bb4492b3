"""The state-space fit against a sampler of the latent path, and its filter against Kalman's."""

import math
import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np
from scipy import special

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.likelihoods.state_space import rows as column
from bayesfluct.likelihoods.state_space.filtering import _Pass
from bayesfluct.likelihoods.state_space.parameters import reach
from bayesfluct.model.problem import prepare
from bayesfluct.model.specification import Specification
from bayesfluct.processes import DYNAMICS, PROCESSES
from bayesfluct.sampling.diagnostics import convergence

from .fits import STATE_SPACE, assert_agreement, logs_of, timed_fit, write_gut
from .latent_path import NAMES
from .measure import Cost, Targets, run

_DAYS, _DEPTH = 336, 100_000
_SPECIES = 30  # with 50, NumPyro 0.22 runs out of 24 GB
_BUDGET = 600  # seconds that the peer may take


def _run_peer(folder: Path, species: int) -> Cost:
    """Both get a simulated table as long as the gut's. The peer gets its rows ready-made."""
    rng = np.random.default_rng(1)
    medians = dict(zip(NAMES, (3, 4, 0.3, 0.06), strict=True))
    own = {name: x * rng.lognormal(0, 0.2, species) for name, x in medians.items()}
    made = bf.simulate(
        "gompertz", species=species, times=_DAYS, mean=0.005, depth=_DEPTH, seed=1, **own
    )
    made.to_frame().assign(depth=_DEPTH).to_csv(folder / "table.csv", index=False)
    data = bf.read(folder / "table.csv", total="depth")
    problem = prepare(data, Specification(process="gompertz", likelihood="state-space"), 1)
    rows = problem.terms[0].rows.T.reshape(-1, species, _DAYS)
    counts = rows[column.COUNT]
    assert counts.min() > 0
    np.savez(
        folder / "problem.npz",
        seen=rows[column.TARGET] + special.digamma(counts) - np.log(counts),
        counting=special.polygamma(1, counts),
        wild_share=np.maximum(rows[column.WILD_SHARE], 1e-30),
        log_wild=rows[column.LOG_WILD] + rows[column.CONSTANT] + np.log(counts),
        start=rows[column.START, :, :1],
        start_sd=np.sqrt(rows[column.START_VARIANCE, :, :1]),
        reach=reach(problem.design)[:, None],
        priors=problem.priors.table,
        guess=problem.start,
    )
    return run("-m", "benchmarks.latent_path", folder / "problem.npz", folder / "peer.npz")


def against_peer(folder: Path, targets: Targets) -> None:
    cost, theirs = _run_peer(folder, _SPECIES), logs_of(np.load(folder / "peer.npz"), NAMES)
    arguments = folder / "out", folder / "table.csv", "--total=depth", *STATE_SPACE
    _, ours = (timed_fit(*arguments) for _ in range(2))
    ess = convergence(theirs).ess
    print(f"  {_SPECIES} species. bayesfluct: {ours.seconds:.1f} s, least ESS {ours.ess:.0f}")
    print(
        f"  NumPyro: {cost.seconds:.0f} s, {cost.megabytes:.0f} MB, "
        f"least ESS {ess.min():.0f}, median {np.median(ess):.0f}"
    )
    targets.check("the peer's seconds", cost.seconds, most=_BUDGET)
    targets.check("our ESS", ours.ess, 400)
    for name, size in (("least", ess.min()), ("median", np.median(ess))):
        ratio = ours.ess / ours.seconds * cost.seconds / size
        targets.check(f"our least ESS/s over the peer's {name}", ratio, 30)
    draws = logs_of(bf.load(ours.out).idata["posterior"], NAMES)
    assert_agreement(draws, theirs, "NumPyro")


def two_cores(folder: Path, targets: Targets) -> None:
    """The gut table, on one core and on two in turn. Single runs vary, so the medians count."""
    gut = write_gut(folder)
    for process in ("gompertz", "slrm"):
        flags = "--likelihood=state-space", f"--process={process}"
        fit = partial(timed_fit, folder / "out", *gut, *flags)
        fit("--top=3")
        seconds = np.array([[fit(threads=n).seconds for n in (1, 2)] for _ in range(3)])
        one, two = np.median(seconds, axis=0)
        print(f"  {process}: seconds on one core and on two: {seconds.round(1).tolist()}")
        targets.check(f"{process}, two cores over one", one / two, 1.6)


@numba.njit
def _kalman(theta: Array, logs: Array) -> Array:
    """The Gompertz on measured values a day apart, none wild, one parameter value at a time."""
    totals = np.zeros(len(theta))
    for k, (enr, tau, noise, drift) in enumerate(np.exp(theta)):
        steady, kept = math.log1p(1 / enr), math.exp(-1 / tau)
        y, level, yy, yl, ll = 0.0, logs[0], steady, 0.0, 900.0
        for value in logs:
            variance, gap = yy + 2 * yl + ll + noise**2, value - y - level
            totals[k] -= (math.log(2 * math.pi * variance) + gap * gap / variance) / 2
            a, b = (yy + yl) / variance, (ll + yl) / variance
            y, level = kept * (y + a * gap), level + b * gap
            yy = kept**2 * (yy - a * a * variance - steady) + steady
            yl, ll = kept * (yl - a * b * variance), ll - b * b * variance + drift**2
    return totals


def _nanoseconds(work: Callable[[], object], observations: int) -> float:
    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds) / observations * 1e9


def filter_cost(_: Path, targets: Targets) -> None:
    """For one parameter value and one of the gut's observations, on one core."""
    gut = bf.datasets.gut().filter(0.5, 1e-3)
    theta = np.log([3, 3, 0.3, 0.08]) + np.random.default_rng(1).normal(0, 0.3, (64, 4))
    for process in DYNAMICS:
        term = prepare(gut, Specification(process=process, likelihood="state-space"), 1).terms[0]
        measured, size = term.rows.copy(), len(term.rows) * len(theta)
        measured[:, column.KIND] = column.MEASURED
        costs = [
            _nanoseconds(partial(term.kernel.values, theta, x), size) for x in (measured, term.rows)
        ]
        loop, signature = _Pass(PROCESSES[process].predict).loop()
        assembly = numba.njit(signature, error_model="numpy")(loop).inspect_asm(signature)
        kinds = re.findall(
            r"\tv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])d\t.*%(.mm)", assembly
        )
        registers = sorted({name for kind, name in kinds if kind == "p"})
        print(f"  {process}: {costs[0]:.1f} ns measured, {costs[1]:.1f} ns counted; in {registers}")
        if kinds:  # on x86
            share = np.mean([kind == "p" for kind, _ in kinds])
            targets.check("share of its arithmetic that is vector instructions", share, 0.95)
            targets.check(
                "its calls of the library's exp", len(re.findall(r"\bexp\b", assembly)), most=0
            )
    plain = _nanoseconds(partial(_kalman, theta, measured[:, column.TARGET].copy()), size)
    print(f"  a plain Kalman step: {plain:.1f} ns")
