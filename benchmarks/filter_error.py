"""The count filter against a particle filter that shares no code with it.

python -m benchmarks.filter_error
"""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from scipy import special

from bayesfluct._arrays import Array
from bayesfluct.processes import slrm_counts


def advance(rng: np.random.Generator, x: Array, enr: float, delta: float) -> Array:
    scale = -np.expm1(-delta) / enr
    return rng.gamma(enr + rng.poisson(np.exp(-delta) * x / scale), scale)


def simulate(
    rng: np.random.Generator, enr: float, tau: float, reads: float, noise: float, length: int
) -> Array:
    """Rows (lag, count, depth) for an abundance of mean 1, at uneven depth."""
    x, rows = rng.gamma(enr, 1 / enr, 1), []
    for lag in [np.inf, *[1.0] * (length - 1)]:
        x, depth = advance(rng, x, enr, lag / tau), reads * rng.uniform(0.5, 1.5)
        technical = rng.gamma(1 / noise, noise) if noise else 1.0
        rows.append((lag, rng.poisson(depth * x[0] * technical), depth))
    return np.array(rows)


def particle_filter(
    rng: np.random.Generator, rows: Array, enr: float, tau: float, noise: float, particles: int
) -> Array:
    """Each count's log probability given those before it."""
    x, terms = np.ones(particles), []
    for lag, count, depth in rows:
        x = advance(rng, x, enr, lag / tau)
        weights = special.xlogy(count, depth * x) - special.gammaln(count + 1)
        if noise:
            weights -= (count + 1 / noise) * np.log1p(noise * depth * x) - count * np.log(noise)
            weights += special.gammaln(count + 1 / noise) - special.gammaln(1 / noise)
        else:
            weights -= depth * x
        terms.append(special.logsumexp(weights) - np.log(particles))
        steps = (np.arange(particles) + rng.random()) / particles
        x = x[np.minimum(np.searchsorted(special.softmax(weights).cumsum(), steps), particles - 1)]
    return np.array(terms)


def errors(
    enr: float,
    tau: float,
    reads: float,
    noise: float = 0.0,
    length: int = 200,
    particles: int = 60_000,
) -> Array:
    """The filter's log probability of each count, minus the particle filter's."""
    rng = np.random.default_rng(1)
    rows = simulate(rng, enr, tau, reads, noise, length)
    own = slrm_counts.LOGLIK.pointwise(np.log([enr, tau, 1.0, noise][: 4 if noise else 3]), rows)[0]
    return own - particle_filter(rng, rows, enr, tau, noise, particles)


def main() -> None:
    cases = list(
        itertools.product((0.03, 0.1, 0.3, 1, 3, 10), (2, 20), (0.5, 5, 50, 2000), (0.0, 0.2))
    )
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda case: errors(*case), cases))
    table = pd.DataFrame(cases, columns=["enr", "tau", "reads", "overdispersion"])
    table["mean"], table["rms"] = (
        np.abs(np.mean(found, axis=1)),
        np.sqrt(np.mean(np.square(found), axis=1)),
    )
    print("Error in log probability per count; the worse of τ = 2 and τ = 20 sampling intervals.")
    print(
        table.pivot_table(["mean", "rms"], ["overdispersion", "enr"], "reads", "max")
        .round(3)
        .to_string()
    )


if __name__ == "__main__":
    main()
