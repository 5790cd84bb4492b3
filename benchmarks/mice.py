"""MDSINE2's forecast test: ``python -m benchmarks.mice [NAME=VALUE ...]``, with options of `fit`.

Three mice are fitted with pulses and a course, and the fourth is forecast from its first sample,
with the treatments' times known. The published score is the median over mice and taxa of the RMSE
of log10(x + 1000), where the truth is above zero. That leaves out half of the cells, so the CRPS of
the same logarithm is taken over all of them, with each forecast seen through the sample's reads.
"""

import logging
import sys
import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.data.abundances import take_samples
from bayesfluct.evaluation.scores import covered, crps

from .measure import Targets

PUBLISHED = {"MDSINE2": 1.05, "gLV, elastic net": 1.45, "gLV, ridge": 1.93}
DETECTED, UNSAMPLED = "the same, given detection", "bayesfluct, without the first sample"
DRAWS = 300
EVENTS = "'High Fat Diet'", "Vancomycin", "Gentamicin"
PULSES = f"level ~ {' + '.join(f'pulse({name})' for name in EVENTS)} + course()"


def logs(abundance: Any) -> Array:
    return np.log10(abundance + 1000)


def forecast(fit: bf.Fit, data: bf.Abundances, own: Array, start: dict[str, Any]) -> Array:
    """(draw, later sample, taxon). A taxon that could not be fitted stays at zero."""
    times = data.sample_time[own]
    paths = bf.forecast(fit, np.ptp(times), step=0.5, draws=DRAWS, **start).paths
    steps = np.searchsorted(paths["time"][0], times[1:])
    found = np.zeros((DRAWS, len(steps), len(data.species)))
    columns = pd.Index(data.species).get_indexer(paths["species"].to_numpy())
    found[..., columns] = paths.transpose("draw", "step", "series").to_numpy()[:, steps]
    return found


def over_positive(values: Array, how: str) -> Array:
    """The mean or median of `logs` along the first axis, without zeros; NaN if all are zero."""
    flat = pd.DataFrame(np.where(values > 0, logs(values), np.nan).reshape(len(values), -1))
    return flat.agg(how).to_numpy().reshape(values.shape[1:])


def held_out(data: bf.Abundances, mouse: int, options: dict[str, Any]) -> Iterator[pd.DataFrame]:
    """For each method, a row for each taxon."""
    own, rng = data.sample_community == mouse, np.random.default_rng(mouse)
    first, *later = np.flatnonzero(own)
    counts = data.matrix.toarray()
    values = counts / data.sample_total[:, None]
    times, truth = data.sample_time[later, None], values[later]
    others = (np.flatnonzero(data.sample_community == k) for k in range(4) if k != mouse)
    same_day = np.array([x[np.abs(data.sample_time[x] - times).argmin(axis=1)] for x in others])
    usual_depth = np.median(data.sample_total[same_day], axis=0)[:, None]

    def seen(draws: Array, depth: Array) -> Array:
        return rng.poisson(np.minimum(draws * depth, 1e15)) / depth

    fit = bf.fit(take_samples(data, ~own), progress=False, **options)
    model = forecast(fit, data, own, {"data": take_samples(data, np.arange(len(own)) == first)})
    blind = forecast(fit, data, own, {"new_subject": data.sample_time[first]})
    detected = np.fmax(over_positive(seen(model, usual_depth), "median"), logs(1 / usual_depth))
    mean = np.nan_to_num(over_positive(values[~own], "mean"), nan=logs(0))
    daily = over_positive(values[same_day], "mean")
    floored = np.maximum(values[same_day], 0.5 / data.sample_total[same_day, None])
    methods = {  # a point forecast of the logarithm, and draws
        "bayesfluct": (np.median(logs(model), axis=0), model),
        DETECTED: (detected, None),
        UNSAMPLED: (np.median(logs(blind), axis=0), blind),
        "first sample": (logs(values[first]), values[first, None]),
        "other mice that day, zeros floored": (logs(floored).mean(axis=0), values[same_day]),
        "other mice that day, without zeros": (np.where(np.isnan(daily), mean, daily), None),
        "other mice's mean, without zeros": (mean, 10 ** mean[None] - 1000),
    }
    for method, (centre, draws) in methods.items():
        scores = {"rmse": pd.DataFrame((centre - logs(truth)) ** 2).where(truth > 0).mean() ** 0.5}
        if draws is not None:
            chosen = np.maximum(draws[np.arange(DRAWS) % len(draws)], 0).reshape(
                DRAWS, -1, len(mean)
            )
            counted = logs(seen(chosen, data.sample_total[later, None])).reshape(DRAWS, -1)
            each = crps(counted, logs(truth).ravel()), covered(counted, logs(truth).ravel(), 0.9)
            scores["crps"], scores["coverage"] = (x.reshape(truth.shape).mean(axis=0) for x in each)
        yield pd.DataFrame({"method": method, **scores})


def main() -> None:
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    options = {"formula": PULSES, "seed": 1, "draws": 100, "tune": 100}
    options |= tomllib.loads("\n".join(sys.argv[1:]))
    data, targets = bf.datasets.mice(), Targets()
    table = pd.concat(frame for mouse in range(4) for frame in held_out(data, mouse, options))
    scores = table.groupby("method", sort=False).agg(
        {"rmse": "median", "crps": "mean", "coverage": "mean"}
    )
    print(pd.concat([scores, pd.DataFrame({"rmse": PUBLISHED})]).round(2).to_string(na_rep=""))
    others = scores.loc["other mice that day, zeros floored", "crps"]
    targets.check("CRPS", scores.loc["bayesfluct", "crps"], most=round(others, 2))
    targets.check("coverage", scores.loc["bayesfluct", "coverage"], 0.85, 0.95)
    sys.exit(bool(targets.missed))


if __name__ == "__main__":
    main()
