"""`design`'s predictions against fits: python -m benchmarks.design [PART ...]

BAYESFLUCT_TEST_DATA names the folder whose data/tables holds the gut table.
The exit status is 1 if a target is missed.
"""

import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.planning.population import from_profile

from .measure import Targets, run_parts
from .real_tables import RECOMMENDED, path_of, read

QUIET: dict[str, Any] = {"progress": False}
HORIZON = 28
STUDIES, TAXA = 200, 4  # in each study, so that the studies' own error is under 2 points
WEEKS = np.arange(13) * 7.0


def gut_halves() -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    table = pd.read_csv(path_of("gut"))
    species, half = list(read("gut").species), len(table) // 2
    table = table[["day", *species]].copy().assign(total=table.drop(columns="day").sum(axis=1))
    return table[:half], table[half:], species


def fitted(table: pd.DataFrame) -> bf.Fit:
    return bf.fit(bf.read(table, time="day", total="total"), **RECOMMENDED, **QUIET)


def real_widths(fit: bf.Fit) -> dict[str, float]:
    rows = {
        "tau": fit.summary().query("parameter == 'tau'"),
        "swing": bf.stability(fit, HORIZON).query("measure == 'swing'")[1:],
    }
    return {aim: np.log(x["upper"] / x["lower"]).median() for aim, x in rows.items()}


def width_ratios(pilot: bf.Fit, table: pd.DataFrame) -> dict[str, float]:
    """The predicted over the real width, for a study that gave this table."""
    study = {"times": table["day"], "depth": table["total"].median()} | QUIET
    return {
        aim: bf.design(pilot, aim=aim, horizon=HORIZON if aim == "swing" else None, **study).width[
            0
        ]
        / real
        for aim, real in real_widths(fitted(table)).items()
    }


def widths(targets: Targets) -> None:
    first, second, species = gut_halves()
    pilot, rng = fitted(first), np.random.default_rng(1)
    days = second["day"] - second["day"].iloc[0]
    tables = {f"every {k} days": second[days % k == 0] for k in (1, 2, 4, 7)}
    reads = rng.binomial(second[species].to_numpy(int), 0.1)
    rest = rng.binomial((second["total"] - second[species].sum(axis=1)).to_numpy(int), 0.1)
    thinned = pd.DataFrame(reads, second.index, species)
    tables["a tenth of the reads"] = thinned.assign(day=second["day"], total=reads.sum(1) + rest)
    for name, table in tables.items():
        for aim, ratio in width_ratios(pilot, table).items():
            targets.check(f"{name}: predicted over real width of {aim}", ratio, 0.75, 1.25)


def simulated_power(subjects: int, effect: float, count: int, seed: int) -> float:
    """Of `count` taxa, each from its own draw of the profile, and made by `bf.simulate`.

    They are fitted in one call, but with no pooling, so each is a study of its own.
    """
    profile, rng = from_profile("human-gut"), np.random.default_rng(seed)
    chosen = rng.integers(len(profile.enr), size=count), np.arange(count) % profile.species
    values = {k: getattr(profile, k)[chosen] for k in ("enr", "tau", "noise", "drift", "mean")}
    events = pd.DataFrame({"name": ["treatment"], "start": [WEEKS[6]], "end": [WEEKS[-1] + 1]})
    data = bf.simulate(
        "gompertz",
        times=WEEKS,
        communities=subjects,
        depth=profile.depth,
        events=events,
        effects={"treatment": effect},
        seed=seed,
        **values,
    )
    model = {"formula": "level ~ treatment", "pooling": "none", "priors": profile.priors}
    rows = bf.effects(bf.fit(data, draws=400, **RECOMMENDED | model, **QUIET))[1:]
    return ((rows["lower"] > 1) | (rows["upper"] < 1)).sum() / count


def predicted_power(subjects: int, effect: float) -> float:
    study = {"every": 7, "span": WEEKS[-1], "subjects": subjects, "effect": effect, "confirm": 0}
    return bf.design("human-gut", **study, **QUIET)["power"][0]


def power(targets: Targets) -> None:
    for subjects, effect in ((2, 2), (5, 2), (10, 2), (10, 1)):
        predicted = predicted_power(subjects, effect)
        found = simulated_power(subjects, effect, STUDIES * TAXA, subjects)
        print(f"  {subjects} subjects, {effect}-fold: predicted {predicted:.3f}, found {found:.3f}")
        targets.check("their difference, in points", 100 * (predicted - found), -7, 7)


def speed(targets: Targets) -> None:
    """All 50 designs differ in their times or depth, so none can share another's work."""
    data, seconds = read("gut"), {}
    grid = {"every": [1, 2, 3, 4, 7], "span": [60, 120, 180, 270, 360], "depth": [5e3, 5e4]}
    for _ in range(2):  # the first round compiles and loads
        start = time.perf_counter()
        pilot = bf.fit(data, **RECOMMENDED, **QUIET)
        of_fit = time.perf_counter() - start
        for aim in ("tau", "arms"):
            start = time.perf_counter()
            assert len(bf.design(pilot, aim=aim, **grid, **QUIET)) == 50
            seconds[aim] = time.perf_counter() - start
    for aim, own in seconds.items():
        print(f"  {aim}: {own:.1f} s, and {of_fit:.1f} s for the fit")
        targets.check("50 designs over one gut fit", own / of_fit, most=1)


if __name__ == "__main__":
    sys.exit(bool(run_parts({"widths": widths, "power": power, "speed": speed})))
