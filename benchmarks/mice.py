"""MDSINE2's forecast test: ``python -m benchmarks.mice [--quick] [NAME=VALUE ...]``.

Three mice are fitted, and the fourth is forecast from its first sample alone, with the treatments'
times known. The published score is the median over mice and taxa of the RMSE of log10(x + 1000),
where the truth is above zero. It ignores half of the cells, so the CRPS of the same logarithm is
taken over all of them. For that, every forecast is seen through the reads that the sample had.
"""

import logging
import sys
import tomllib

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.data.abundances import take_samples
from bayesfluct.evaluation.backtests import covered, crps

from .measure import Targets

PUBLISHED = {"MDSINE2": 1.05, "gLV, elastic net": 1.45, "gLV, ridge": 1.93}
DRAWS = 300


def logs(abundance):
    return np.log10(abundance + 1000)


def held_out(data, mouse, **options):
    """For each method, a row for each taxon."""
    own = data.sample_community == mouse
    first, *later = np.flatnonzero(own)
    values = data.matrix.toarray() / data.sample_total[:, None]
    times, truth = data.sample_time[later], values[later]
    fit = bf.fit(take_samples(data, ~own), model="mice", seed=1, progress=False, **options)
    start = take_samples(data, np.arange(len(own)) == first)
    ahead = bf.forecast(fit, times[-1] - data.sample_time[first], step=0.5, data=start, draws=DRAWS)
    paths = ahead.paths.transpose("draw", "step", "series").to_numpy()
    model = np.zeros((DRAWS, *truth.shape))  # a taxon that the three never showed stays at zero
    columns = pd.Index(data.species).get_indexer(ahead.paths["species"].to_numpy())
    model[..., columns] = paths[:, np.searchsorted(ahead.paths["time"][0], times)]

    rng = np.random.default_rng(mouse)
    others = [np.flatnonzero(data.sample_community == k) for k in range(4) if k != mouse]
    nearest = [
        rows[np.abs(data.sample_time[rows] - times[:, None]).argmin(axis=1)] for rows in others
    ]
    same_day = values[np.array(nearest)]
    seen = np.maximum((same_day > 0).sum(axis=0), 1)
    without_zeros = np.where(
        same_day.any(axis=0), (logs(same_day) * (same_day > 0)).sum(axis=0) / seen, 3
    )
    usual = pd.DataFrame(logs(values[~own])).where(values[~own] > 0).mean().fillna(3).to_numpy()
    forecasts = {
        "bayesfluct": model,
        "first sample": np.broadcast_to(values[first], (2, *truth.shape)),
        "other mice, same day": same_day,
        "the same, without zeros": [10**without_zeros - 1000] * 2,
        "other mice's mean, without zeros": np.broadcast_to(10**usual - 1000, (2, *truth.shape)),
    }
    depth = data.sample_total[later, None]
    for method, draws in forecasts.items():
        draws = np.maximum(draws, 0)
        centre = (
            np.median(logs(draws), axis=0)
            if draws is model or len(draws) != 3
            else logs(draws).mean(axis=0)
        )
        squares = pd.DataFrame((centre - logs(truth)) ** 2).where(truth > 0)
        chosen = draws[np.arange(DRAWS) % len(draws)]
        counted = logs(rng.poisson(np.minimum(chosen * depth, 1e15)) / depth).reshape(DRAWS, -1)
        scores = {
            "crps": crps(counted, logs(truth).ravel()),
            "coverage": covered(counted, logs(truth).ravel(), 0.9),
        }
        means = {name: x.reshape(truth.shape).mean(axis=0) for name, x in scores.items()}
        yield pd.DataFrame({"method": method, "rmse": np.sqrt(squares.mean()), **means})


def main(arguments):
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    options = tomllib.loads("\n".join(word for word in arguments if "=" in word))
    options |= {"draws": 100, "chains": 2} if "--quick" in arguments else {}
    data, targets = bf.datasets.mice(), Targets()
    table = pd.concat(frame for mouse in range(4) for frame in held_out(data, mouse, **options))
    scores = table.groupby("method", sort=False).agg(
        {"rmse": "median", "crps": "mean", "coverage": "mean"}
    )
    print(pd.concat([scores, pd.DataFrame({"rmse": PUBLISHED})]).round(3).to_string(na_rep=""))
    targets.check("median RMSE", scores.loc["bayesfluct", "rmse"], most=0.8)
    return bool(targets.missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
