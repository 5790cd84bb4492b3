"""What is measured about each group before sampling, to be stored with the fit and flagged."""

import numpy as np

from .._arrays import Array, run_sums
from .design import Design
from .pilot import Pilot, maximise
from .priors import Priors
from .specification import Specification
from .terms import make_terms


def sample_sizes(design: Design, specification: Specification, weights: Array) -> dict[str, Array]:
    """Each block's observations, weight and effective sample size."""
    if not specification.composite:
        return {"n_points": np.diff(design.series_rows(specification.likelihood)[1])}
    pairs, points = np.diff(design.pairs.offsets), design.moments[:, 0].astype(np.int64)
    found = {"n_points": points, "n_pairs": pairs, "n_pairs_with_zero": design.pairs.touching_zero}
    blocks = (("lfd", "lfd", pairs), ("shape", "ssd", points), ("mean", "ssd", points))
    for k, (block, part, size) in enumerate(blocks):
        if part in specification.likelihood:
            found |= {f"weight_{block}": weights[:, k], f"n_eff_{block}": weights[:, k] * size}
    return found | ({"enr_bias": weights[:, 3]} if "ssd" in specification.likelihood else {})


def separate_estimates(
    design: Design, specification: Specification, priors: Priors, pilot: Pilot, weights: Array
) -> dict[str, Array]:
    """ENR from each marginal alone, and the likelihood-ratio statistic for their being equal."""
    fold, steady = make_terms(design, specification, weights)
    names, start, centre = specification.parameters, pilot.groups.mode, priors.centre
    joint = maximise([fold, steady], names, start, centre, 6.0)
    by_fold = maximise([fold], names[:2], joint.mode[:, :2], centre[:2], 6.0)
    by_steady = maximise([steady], names[::2], joint.mode[:, ::2], centre[::2], 6.0)
    return {
        "enr_lfd": np.exp(by_fold.mode[:, 0]),
        "enr_ssd": np.exp(by_steady.mode[:, 0]),
        "disagreement": 2 * (by_fold.loglik + by_steady.loglik - joint.loglik),
    }


def counting_noise(design: Design) -> dict[str, Array]:
    """The median count, and the share of the fold changes' variance that counting would explain."""
    pairs, counts = design.pairs, design.positive.raw
    noise = run_sums(1 / counts[pairs.earlier] + 1 / counts[pairs.later], pairs.offsets)
    variance = run_sums(pairs.rows[:, 1] ** 2, pairs.offsets)
    by_group = np.split(design.series.raw, design.point_offsets(design.series)[1:-1])
    return {
        "median_count": np.array([np.median(part) for part in by_group]),
        "counting_share": np.divide(noise, variance, out=np.ones(len(noise)), where=variance > 0),
    }
