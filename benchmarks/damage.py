"""Simulated tables, damaged as real ones are, under every process and likelihood.

    python -m benchmarks.damage --tables 300

Each must end in plausible estimates, in groups that are set aside by name, or in one clear message;
and its checks, forecast and risk must be finite. The exit status is 1 if any does not.
"""

import argparse
import logging
import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.model.specification import likelihoods_of
from bayesfluct.processes import PROCESSES

Rng = np.random.Generator
MODELS = [(process, likelihood) for process in PROCESSES for likelihood in likelihoods_of(process)]


def _rounded(x: Array, rng: Rng) -> Array:
    step = (x.std() or 1) * 10 ** rng.uniform(-1, 0.7)
    return np.round(x / step) * rng.choice([step, 1])


def _floored(x: Array, rng: Rng) -> Array:
    limit = np.quantile(x, rng.uniform(0.1, 0.95))
    return np.where(x < limit, limit * rng.choice([1, 0.5, 1e-6, 0]), x)


def _filled(x: Array, rng: Rng) -> Array:
    known = pd.Series(x).where(rng.random(len(x)) < rng.uniform(0.1, 0.9))
    fills = known.ffill(), known.bfill(), known.interpolate(), known.fillna(x.mean())
    return fills[rng.integers(len(fills))].to_numpy()


def _absent(x: Array, rng: Rng) -> Array:
    first, end = np.sort(rng.uniform(-0.3, 1.3, 2) * len(x))
    return x * ((np.arange(len(x)) < first) | (np.arange(len(x)) >= end))


def _spiked(x: Array, rng: Rng) -> Array:
    return x * 10 ** (rng.uniform(-7, 7, len(x)) * (rng.random(len(x)) < 0.02 + 1 / len(x)))


def _scarce(x: Array, rng: Rng) -> Array:
    return rng.poisson(x / (np.nanmean(x) + 1e-300) * 10 ** rng.uniform(-1, 1)).astype(float)


def _stuck(x: Array, rng: Rng) -> Array:
    """All but constant."""
    return (
        x.mean()
        * (1 + 10 ** rng.uniform(-11, -3) * rng.random(len(x)))
        * np.where(x == x.max(), 2, 1)
    )


def _gappy(x: Array, rng: Rng) -> Array:
    return np.where(rng.random(len(x)) < rng.uniform(0.3, 0.95), np.nan, x)


DAMAGES: tuple[Callable[[Array, Rng], Array], ...] = (
    *(_rounded, _floored, _filled, _absent, _spiked, _scarce, _stuck, _gappy),
)


def damaged(seed: int, counts: bool) -> tuple[pd.DataFrame, list[str]]:
    """A table of four species, of which the last is sound; and what was done to it."""
    rng = np.random.default_rng(seed)
    length, uneven = (
        rng.choice([4, 6, 12, 40, 120], p=[0.1, 0.1, 0.15, 0.3, 0.35]),
        rng.random() < 0.3,
    )
    times = np.cumsum(np.exp(rng.normal(0, 3, length) * uneven))
    truth = {"enr": 10 ** rng.uniform(-0.3, 1.5), "tau": 10 ** rng.uniform(-0.5, 2), "mean": 200}
    sites, done = int(rng.choice([1, 1, 3])), [f"{length} samples{', uneven' * uneven}"]
    table = bf.simulate(species=4, times=times, communities=sites, seed=seed, **truth).to_frame()
    for name in table["species"].unique()[: rng.integers(1, 4)]:
        own = table["species"] == name
        for damage in rng.choice(np.array(DAMAGES), rng.integers(1, 3), replace=False):
            x = table.loc[own, "value"]
            table.loc[own, "value"] = np.where(
                x.isna(), np.nan, damage(x.fillna(200).to_numpy(), rng)
            )
            done.append(f"{name} {damage.__name__[1:]}")
    return table.round({"value": 0}) if counts else table, done


def require_plausible(fit: bf.Fit) -> None:
    """An estimate that is far from anything simulated must carry a flag."""
    rows = fit.summary()
    assert np.isfinite(rows[["mean", "sd", "median", "lower", "upper"]]).all(axis=None), rows
    assert len(fit.groups) + len(fit.set_aside) == len(fit.data.species)
    span, medians = np.ptp(fit.data.sample_time), rows.set_index(["parameter", "group"])["median"]
    flags = rows.set_index(["parameter", "group"])["flags"]
    for name, (low, high), (least, most) in (
        ("enr", (0.02, 1e4), (1e-30, 1e30)),
        ("tau", (1e-6 * span, 30 * span), (1e-15 * span, 1e6 * span)),
    ):
        if name in fit.parameters:
            assert medians[name].between(least, most).all(), medians[name]
            assert (medians[name].between(low, high) | (flags[name] != "")).all(), medians[name]


def outcome(seed: int, process: str, likelihood: str, **options: Any) -> str:
    """Raises if the result is not acceptable."""
    rng = np.random.default_rng([seed, 1])
    table, _ = damaged(seed, counts=likelihood == "counts" or rng.random() < 0.3)
    settings = {"draws": 100, "tune": 100, "chains": 1, "seed": seed, "progress": False}
    settings |= {"pooling": rng.choice(["partial"] * 4 + ["none", "complete"]).item()} | options
    try:
        data = bf.read(table, absolute=bool(rng.random() < 0.7), absent="missing")
        fit = bf.fit(data, process=process, likelihood=likelihood, **settings)
    except bf.InputError as error:
        assert "\n" not in str(error) and len(str(error)) < 1000, error
        return f"refused: {str(error)[:40]}"
    require_plausible(fit)
    if "tau" in fit.parameters:
        ahead = bf.forecast(fit, 2, step=1, draws=50).summary()
        assert np.isfinite(ahead[["median", "lower", "upper"]]).all(axis=None), ahead
        assert np.isfinite(bf.risk(fit, draws=5)["median"]).all()
    if "enr" in fit.parameters:
        assert bf.check(fit, replicates=10)["p_value"].between(0, 1).all()
    return "fitted, with groups set aside" if fit.set_aside else "fitted"


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit damaged tables.")
    parser.add_argument("--tables", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first table's seed")
    options, found = parser.parse_args(), Counter[str]()
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    warnings.simplefilter("error", RuntimeWarning)
    for seed in range(options.first, options.first + options.tables):
        model = MODELS[seed % len(MODELS)]
        try:
            found[outcome(seed, *model)] += 1
        except Exception:
            found["FAILED"] += 1
            print(seed, model, damaged(seed, False)[1], traceback.format_exc(limit=-2), flush=True)
    print(*(f"{count:4} {name}" for name, count in found.most_common()), sep="\n")
    sys.exit(found["FAILED"] > 0)


if __name__ == "__main__":
    main()
