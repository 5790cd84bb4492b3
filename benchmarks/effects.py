"""Are the effects' intervals honest? ``python -m benchmarks.effects [PART ...]``

Exits with 1 on a missed target.
"""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

import bayesfluct as bf
from bayesfluct._arrays import Array

from .measure import Targets, run_parts

QUICK: dict[str, Any] = {"draws": 250, "chains": 2, "tune": 100, "progress": False}
NOISY: dict[str, Any] = QUICK | {"likelihood": "state-space", "process": "gompertz"}
SPECIES, TIMES = 20, 150
DESIGNS: dict[str, dict[str, Any]] = {"measured": {}, "counts": {"depth": 600}}
ARMS = "tau ~ arm + (1|species)"


def wandering(rng: np.random.Generator, memory: float) -> Array:
    """An autoregression of sd 1."""
    kept = np.exp(-1 / memory)
    shocks = np.sqrt(1 - kept**2) * rng.standard_normal(TIMES + 1000)
    return signal.lfilter([1], [1, -kept], shocks)[1000:]


def community(seed: int, process: str = "gompertz", **options: Any) -> bf.Abundances:
    tau = 3 * np.exp(0.5 * np.random.default_rng([seed, 1]).standard_normal(SPECIES))
    return bf.simulate(process, times=TIMES, tau=tau, noise=0.25, drift=0.06, seed=seed, **options)


def misses(rows: pd.DataFrame, truth: Any = 1.0) -> Array:
    return ((rows["lower"] > truth) | (rows["upper"] < truth)).to_numpy()


def level_coverage(seeds: Iterable[int], process: str = "gompertz", **design: Any) -> pd.Series:
    """The share of groups whose interval holds their effect, by term."""
    frames = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        sizes = {
            "drug": (-1, 1),
            "temp": (0.2, 0.3),
            "season(30)[sin]": (0, 0.4),
            "season(30)[cos]": (0.3, 0.4),
        }
        folds = {term: np.exp(rng.normal(*size, SPECIES)) for term, size in sizes.items()}
        events = [("drug", 40.5, 52), ("drug", 100, 107.3)]
        given = {"covariates": {"temp": wandering(rng, 3)}, "events": events, "effects": folds}
        data = community(seed, process, **given, **design)
        fit = bf.fit(
            data,
            formula="level ~ drug + temp + season(30)",
            seed=seed,
            **NOISY | {"process": process},
        )
        rows = bf.effects(fit).query("group != '(all)'")
        index = pd.Index(data.species).get_indexer(rows["group"])
        truth = [folds[term][g] for term, g in zip(rows["term"], index, strict=True)]
        frames.append(rows.assign(held=~misses(rows, np.array(truth))))
    return pd.concat(frames).groupby("term", sort=False)["held"].mean()


def regression_finds(values: Array, covariate: Array) -> Array:
    """Whether an ordinary regression of each column's logarithm excludes no effect, at 90%."""
    return np.array([stats.linregress(covariate, np.log(x)).pvalue < 0.1 for x in values.T])


def false_effects(seeds: Iterable[int], pooling: str = "partial") -> pd.Series:
    """How often a slow covariate that does nothing seems to."""
    found = []
    for seed in seeds:
        slow = wandering(np.random.default_rng(seed), 50)
        data = community(seed, covariates={"slow": slow})
        wrong = misses(
            bf.effects(bf.fit(data, formula="level ~ slow", pooling=pooling, seed=seed, **NOISY))
        )
        plain = regression_finds(data.matrix.toarray(), slow)
        found.append({"groups": wrong[1:].mean(), "typical": wrong[0], "regression": plain.mean()})
    return pd.DataFrame(found).mean()


def cohort(seed: int, fold: float, noisy: bool) -> bf.Abundances:
    """Two arms of four subjects, whose τ differ with an sd of 0.4 on the log scale."""
    return bf.simulate(
        "gompertz" if noisy else "slrm",
        tau=np.geomspace(1.5, 4, 4 if noisy else 6),
        times=60,
        communities=8,
        covariates={"arm": ["a", "b"] * 4},
        effects={"tau": {"arm[b]": fold, "(1|community)": 0.4}},
        seed=seed,
        **({"noise": 0.15, "drift": 0.02} if noisy else {}),
    )


def arm_misses(seeds: Iterable[int], formula: str, fold: float = 1.0, noisy: bool = False) -> float:
    """The share of cohorts whose interval misses the arm's effect."""
    options = NOISY | {"draws": 100} if noisy else QUICK
    fits = (
        bf.fit(cohort(seed, fold, noisy), formula=formula, seed=seed, **options) for seed in seeds
    )
    return float(np.mean([misses(bf.effects(fit), fold)[0] for fit in fits]))


def level(targets: Targets) -> None:
    for name, design in DESIGNS.items():
        for term, share in level_coverage(range(101, 116), **design).items():
            targets.check(f"{name}, {term}: coverage", share, 0.85, 0.95)
    for process in ("slrm", "slm"):
        targets.check(
            f"{process}, all terms", level_coverage(range(101, 104), process).mean(), 0.85, 0.95
        )


def slow(targets: Targets) -> None:
    for pooling in ("partial", "none"):
        found = false_effects(range(101, 131), pooling)
        targets.check(f"pooling {pooling}: groups with a false effect", found["groups"], most=0.13)
        print(f"  tables with a false typical effect: {found['typical']:.2f}")
    targets.check("ordinary regression, a negative control", found["regression"], 0.13)


def arms(targets: Targets) -> None:
    whole = f"{ARMS} + (1|community)"
    targets.check("false effects of an arm", arm_misses(range(101, 201), whole), most=0.13)
    targets.check("coverage of a doubling", 1 - arm_misses(range(201, 261), whole, 2.0), 0.85, 0.95)
    targets.check(
        "without (1|community), a negative control", arm_misses(range(101, 161), ARMS), 0.13
    )


def noisy_arms(targets: Targets) -> None:
    share = arm_misses(range(101, 161), f"{ARMS} + (1|community)", noisy=True)
    targets.check("state-space: false effects of an arm", share, most=0.13)


if __name__ == "__main__":
    sys.exit(bool(run_parts({part.__name__: part for part in (level, slow, arms, noisy_arms)})))
