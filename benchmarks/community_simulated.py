"""False links in simulated communities: python -m benchmarks.community_simulated [PART ...]

A part is a number of species. Each table has 300 samples of counts, with noise, drift and shared
shocks, and three links for each species or none. The part `pulses` is of effects that are fitted
with factors. Exits with 1 on a missed target.
"""

import sys
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct._arrays import Array

from .measure import Targets, in_processes, run_parts
from .studies import pulse

TABLES = {10: 10, 30: 5, 85: 2}
"""For each kind of table, by the number of species."""
SHORT: dict[str, Any] = {"draws": 250, "tune": 150, "chains": 2, "progress": False}
DRUG = 40, 55
"""Its start and its end."""
_TYPICAL_COUNT = 200


class Case(NamedTuple):
    species: int
    process: str
    linked: bool
    shares: bool
    seed: int


def _links(count: int, rng: np.random.Generator, kept: Array) -> Array:
    """Of sizes from 0.1 to 0.25, drawn again until the community is well within stability."""
    while True:
        present = (rng.random((count, count)) < 3 / (count - 1)) & ~np.eye(count, dtype=bool)
        matrix = (
            present * rng.uniform(0.1, 0.25, present.shape) * rng.choice([-1, 1], present.shape)
        )
        if np.abs(np.linalg.eigvals(np.diag(kept) + matrix)).max() < 0.95:
            return matrix


def simulated(case: Case) -> tuple[pd.DataFrame, Array]:
    """Counts (time, species), and the links (target, source)."""
    count, rng = case.species, np.random.default_rng([case.seed, case.species])
    tau, means = rng.lognormal(np.log(2), 0.3, count), rng.lognormal(0, 1, count)
    matrix = _links(count, rng, np.exp(-1 / tau)) * case.linked
    model: dict[str, Any] = {"tau": tau, "enr": rng.lognormal(np.log(4), 0.3, count), "mean": 1}
    if case.process == "glv":
        model = {
            "self_interaction": -1 / tau,
            "linear_noise": np.sqrt(2 / tau / (1 + model["enr"])),
        }
        model |= {"burn_in": 30, "scheme": "arato", "immigration": 0.01}
    model |= {"factors": 2 if count < 30 else 3, "noise": 0.15, "drift": 0.02, "seed": case.seed}
    values = bf.simulate(case.process, species=count, interactions=matrix, **model).matrix.toarray()
    values *= means
    if case.shares:
        values *= means.sum() / values.sum(axis=1, keepdims=True)
    names = [f"species_{k + 1}" for k in range(count)]
    return pd.DataFrame(rng.poisson(_TYPICAL_COUNT * values), columns=names), matrix


def least_squares(counts: pd.DataFrame, shares: bool) -> Array:
    """The t statistics (target, source) of a MAR(1) model for the log values."""
    logs = np.log(counts + 0.5).to_numpy() - shares * np.log(counts.sum(axis=1).to_numpy())[:, None]
    before, after = (x - x.mean(axis=0) for x in (logs[:-1], logs[1:]))
    inverse = np.linalg.inv(before.T @ before)
    slopes = inverse @ before.T @ after
    variances = ((after - before @ slopes) ** 2).sum(axis=0) / (len(before) - len(slopes) - 1)
    return (slopes / np.sqrt(np.outer(inverse.diagonal(), variances))).T


def trial(case: Case, **options: Any) -> dict[str, Any]:
    """A selected link is true only if it has the right sign."""
    counts, truth = simulated(case)
    data = bf.read(counts.rename_axis("time").reset_index(), absolute=not case.shares)
    links = bf.interactions(bf.fit(data, interactions=True, seed=case.seed, **SHORT | options))
    chosen = links[links["selected"]]
    places = tuple(counts.columns.get_indexer(chosen[end]) for end in ("target", "source"))
    true, pairs = int((truth[places] * chosen["median"] > 0).sum()), ~np.eye(len(truth), dtype=bool)
    scores = least_squares(counts, case.shares)[pairs]
    found = {"links": np.count_nonzero(truth), "true": true, "false": len(chosen) - true}
    return case._asdict() | found | {"scores": np.abs(scores), "right": scores * truth[pairs] > 0}


def _rival(trials: pd.DataFrame) -> int:
    """The most true links that least squares finds with no more than our share of false ones.

    Its threshold is chosen for each kind of table with the truth in hand.
    """
    right = np.concatenate([*trials["right"]])[np.argsort(-np.concatenate([*trials["scores"]]))]
    false, true = trials["false"].sum(), trials["true"].sum()
    allowed = (~right).cumsum() * max(false + true, 1) <= false * np.arange(1, len(right) + 1)
    return int(right.cumsum()[allowed].max(initial=0))


def measure(species: int, targets: Targets) -> None:
    kinds = ("gompertz-interacting", "glv"), (True, False), (False, True)
    cases = [Case(species, *x) for x in product(*kinds, range(1, TABLES[species] + 1))]
    trials = pd.DataFrame(in_processes(trial, cases))
    for (shares, process), own in trials.groupby(["shares", "process"]):
        linked, null = own[own["linked"]], own[~own["linked"]]
        rate = (linked["false"] / np.maximum(linked["false"] + linked["true"], 1)).mean()
        true, rival, quiet = linked["true"].sum(), _rival(linked), (null["false"] == 0).mean()
        print(
            f"  {process}, {'shares' if shares else 'amounts'}: {true} true of "
            f"{linked['links'].sum()} and {linked['false'].sum()} false ({rate:.1%}); least "
            f"squares {rival} true. With no links, the tables select {null['false'].tolist()}"
        )
        if not shares:
            targets.check("share of false links", rate, most=0.15)
            targets.check("true links beyond least squares'", true - rival, least=1)
            targets.check("share of tables with no links that select none", quiet, least=0.85)


def _pulse_held(seed: int) -> dict[str, float]:
    """The share of true values in their 90% intervals, for 8 species that share half of their
    shocks. Their effects differ little, so that pooling matters."""
    count = 8
    logs = np.random.default_rng(seed).normal([-2, -0.5, 0.7, 1.6], 0.2, (count, 4))
    model = {"factors": 1, "shared": 0.5, "enr": 4, "tau": 2, "noise": 0.15, "drift": 0.02}
    data = bf.simulate("gompertz-interacting", species=count, times=100, seed=seed, **model)
    moved = pulse(data.sample_time[:, None], DRUG, *logs[:, :2].T, *np.exp(logs[:, 2:].T))
    table = pd.DataFrame(data.matrix.toarray() * np.exp(moved), columns=data.species)
    data = bf.read(table.assign(time=data.sample_time), absolute=True, events=[("x", *DRUG)])
    rows = bf.recovery(bf.fit(data, formula="level ~ pulse(x)", factors=1, seed=seed, **SHORT))
    truth = dict(zip(("fold", "lasting", "onset", "recovery"), np.exp(logs.T), strict=True))
    return {
        name: np.mean((rows[f"{name}_lower"] < x) & (x < rows[f"{name}_upper"]))
        for name, x in truth.items()
    }


def pulses(targets: Targets) -> None:
    for name, shares in pd.DataFrame(in_processes(_pulse_held, range(1, 25))).items():
        targets.check(f"coverage of {name}", shares.mean(), least=0.85)


if __name__ == "__main__":
    parts: dict[str, Any] = {str(count): partial(measure, count) for count in TABLES}
    sys.exit(bool(run_parts(parts | {"pulses": pulses})))
