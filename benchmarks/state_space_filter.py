"""The state-space filter against a particle filter, which shares only the data's rows with it.

    python -m benchmarks.state_space_filter

The exit status is 1 if a mean error is above 0.02 an observation.
"""

import itertools
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct._threads import in_threads
from bayesfluct.data.design import group_series
from bayesfluct.likelihoods.state_space import rows as column
from bayesfluct.likelihoods.state_space.filtering import Filter
from bayesfluct.processes import DYNAMICS, PROCESSES


class Case(NamedTuple):
    process: str
    enr: float
    delta: float
    """Δt/τ"""
    noise: float
    reads: float
    """On average; infinite for measured values."""
    drift: float = 0.03


def simulate(case: Case, length: int, seed: int) -> Array:
    """Rows for one series. Counts come at uneven depth."""
    rng = np.random.default_rng(seed)
    own = {"enr": case.enr, "tau": 1 / case.delta, "mean": 1.0}
    data = bf.simulate(case.process, species=1, times=length, seed=seed, **own)
    logs = rng.normal(0, case.drift, length).cumsum() + rng.normal(0, case.noise, length)
    values, counted = data.to_frame()["value"].to_numpy() * np.exp(logs), case.reads < np.inf
    depth = case.reads * rng.uniform(0.5, 1.5, length) if counted else np.ones(length)
    table = pd.DataFrame({"time": np.arange(length), "depth": depth})
    table["x"] = rng.poisson(depth * values) if counted else values
    table.loc[0, "x"] += counted and not table["x"].any()
    design = group_series(bf.read(table, total="depth"), "species")
    return column.make_rows(design, counted, design.series.lags)


def _weigh(rng: np.random.Generator, row: Array, mean: Array, variance: Array) -> tuple[Array, ...]:
    """Values of log abundance plus noise, and their weights."""
    count, target = row[column.COUNT], row[column.TARGET]
    if row[column.KIND] == column.MEASURED:
        drawn, factor = np.full(len(mean), target), np.exp(-target)
    elif count * np.median(variance) > 1:  # the count is the sharper, so draw from its likelihood
        drawn, factor = target + np.log(rng.standard_gamma(count, len(mean)) / count), 1 / count
    else:
        drawn = rng.normal(mean, np.sqrt(variance))
        log_rate = np.log(max(count, 1)) + drawn - target
        return drawn, np.exp(count * log_rate - np.exp(log_rate) - special.gammaln(count + 1))
    return drawn, factor * np.exp(-0.5 * (drawn - mean) ** 2 / variance) / np.sqrt(
        2 * np.pi * variance
    )


def particle_filter(case: Case, rows: Array, particles: int, seed: int) -> Array:
    """Each row's log probability given those before it.

    A particle is a fluctuation from the process's simulator, with a normal belief about the level.
    Where few particles reach an observation, more are drawn from the same parents.
    """
    rng, simulator = np.random.default_rng(seed), PROCESSES[case.process].require_simulator()
    parameters = np.tile([case.enr, 1 / case.delta, 1.0], (particles, 1, 1))
    gamma = special.digamma(case.enr) - np.log(case.enr)
    mean_log = -np.log1p(1 / case.enr) / 2 if case.process == "gompertz" else gamma
    start = 1.0, rows[0, column.START] - mean_log, rows[0, column.START_VARIANCE]
    state, terms = np.tile(start, (particles, 1)).T, []
    for row in rows:
        lag, share = row[column.LAG], row[column.WILD_SHARE]
        wild = share * np.exp(row[column.LOG_WILD] + row[column.CONSTANT])
        level, prior = state[1], state[2] + case.drift**2 * np.nan_to_num(lag, posinf=0)
        variance, children, weights = prior + case.noise**2, [], []
        total = squares = 0.0
        while len(weights) < 100 and not total**2 > 100 * squares:
            x = simulator(parameters, [0, 1], np.array([lag]), rng, state[0][:, None])[:, 0]
            mean = np.log(np.maximum(x, 1e-300)) + level
            drawn, sound = _weigh(rng, row, mean, variance)
            weights.append((1 - share) * sound + wild)
            gain = np.where(rng.random(particles) * weights[-1] < wild, 0, prior / variance)
            children.append([x, level + gain * (drawn - mean), prior * (1 - gain)])
            total, squares = total + sound.sum(), squares + sound @ sound
        weight = np.concatenate(weights)
        terms.append(np.log(weight.mean()))
        marks = (np.arange(particles) + rng.random()) / particles * weight.sum()
        state = np.hstack(children)[:, np.searchsorted(weight.cumsum()[:-1], marks)]
    return np.array(terms)


def errors(case: Case, length: int = 300, particles: int = 10_000, seed: int = 1) -> Array:
    """The filter's log probability of each observation, minus the particle filter's."""
    rows = simulate(case, length, seed)
    theta = np.log([case.enr, 1 / case.delta, max(case.noise, 1e-30), max(case.drift, 1e-30)])
    predict = PROCESSES[case.process].predict
    assert predict
    return Filter(predict).pointwise(theta, rows)[0] - particle_filter(case, rows, particles, seed)


def main() -> None:
    grid = (0.005, 0.1, 5), (0, 0.2, 0.7), (0.5, 20, 1e5, np.inf)
    cases = [
        Case(name, *values)
        for name in sys.argv[1:] or DYNAMICS
        for values in itertools.product(sorted({PROCESSES[name].least_enr, 0.3, 2, 50}), *grid)
    ]

    def of_case(k: int) -> Array:
        """One series is off by up to 0.02 by chance, so a doubtful case gets ten."""
        series = (errors(cases[k], particles=3000, seed=10 * k + j) for j in range(10))
        first = next(series)
        return np.concatenate([first, *(series if abs(first.mean()) > 0.01 else ())])

    found = list(in_threads(of_case, range(len(cases))))
    table = pd.DataFrame(cases).assign(mean=[*map(np.mean, found)], sd=[*map(np.std, found)])
    table["error"] = table["mean"].abs()
    print("The mean error in log probability an observation; the worst over Δt/τ and noise.")
    print(table.pivot_table("error", ["process", "enr"], "reads", "max").round(3).to_string())
    print(table.nlargest(8, "error").round(3).to_string())
    sys.exit(bool(table["error"].max() > 0.02))


if __name__ == "__main__":
    main()
