"""`suspects`: whole samples that are unlike both the samples before them and those after."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Array, offsets_of
from .._errors import plural, printable
from ..data.abundances import Abundances, timestamps
from ..data.reading import as_abundances

_SIDE = 3  # samples
_FEWEST_SAMPLES, _FEWEST_SPECIES, _MOST_SPECIES = 10, 5, 200
_MOST_GAP = 8.0  # usual gaps; so that no one species makes a sample suspect
_LEAST_SCORE = 2.0
_SURPRISE = 3.5  # robust standard deviations of the log score


class Suspects(NamedTuple):
    samples: Array
    scores: Array


def _median(values: Array) -> Array:
    """Of the finite values along the last axis; NaN where there are none."""
    ordered, count = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    return np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)


def _sides(values: Array) -> Array:
    """The medians of the few values before and after each along the last axis, on a new first."""
    padding = [(0, 0)] * (values.ndim - 1) + [(_SIDE, _SIDE)]
    medians = _median(
        sliding_window_view(np.pad(values, padding, constant_values=np.nan), _SIDE, -1)
    )
    return np.stack([medians[..., : -_SIDE - 1], medians[..., _SIDE + 1 :]])


def _scores(raw: Array, total: Array, time: Array, counts: bool) -> Array:
    """For one community, whose values as read are (species, sample). NaN where nothing is known."""
    floor = 0.5 if counts else np.where(raw > 0, raw, np.inf).min(axis=1, keepdims=True) / 2
    expected = _sides(raw / total) * total
    gaps = np.abs(np.log((raw + floor) / (expected + floor)))
    # A species' usual gap, widened where a shallow sample or a long wait would explain more.
    usual = np.maximum(_median(np.hstack(list(gaps))), 1e-9)[:, None]
    counting = 1 / (np.maximum(raw, expected) + floor) if counts else np.zeros_like(gaps)
    extra = np.maximum(counting - _median(np.hstack(list(counting)))[:, None], 0)
    waits = np.abs(_sides(time) - time)
    longer = np.maximum(waits / _median(waits.ravel()), 1)[:, None]
    sizes = np.minimum(gaps / np.sqrt(usual**2 * longer + extra), _MOST_GAP)
    known = np.isfinite(sizes).sum(axis=1)
    means = np.nansum(sizes, axis=1) / np.where(known >= _FEWEST_SPECIES, known, np.nan)
    distances = np.fmin(*means)
    return distances / max(_median(distances), 1e-9)


def _limit(scores: Array, species: int) -> float:
    """Few species scatter the scores by chance, and so do species that move together."""
    logs = np.log(np.maximum(scores, 1e-9))
    scatter = max(1.48 * _median(np.abs(logs)), 0.9 / np.sqrt(species))
    return max(_LEAST_SCORE, float(np.exp(_SURPRISE * scatter)))


def find_suspects(data: Abundances) -> Suspects:
    rows, ends = data.matrix.tocsr(), offsets_of(np.bincount(data.sample_community))
    scores = np.zeros(len(data.sample_time))
    for community in np.flatnonzero(np.diff(ends) >= _FEWEST_SAMPLES):
        own = slice(*ends[community : community + 2])
        cells = rows[own]
        seen = cells.data > 0
        present, times = np.unique(cells.indices[seen], return_counts=True)
        sums = np.bincount(cells.indices[seen], cells.data[seen])[present]
        usual = np.flatnonzero(times > (own.stop - own.start) / 2)
        species = present[usual[np.argsort(-sums[usual], kind="stable")[:_MOST_SPECIES]]]
        if len(species) >= _FEWEST_SPECIES:
            raw = cells[:, species].toarray().T
            found = _scores(raw, data.sample_total[own], data.sample_time[own], data.counts)
            scores[own] = np.where(found > _limit(found, len(species)), found, 0)
    samples = np.flatnonzero(scores)
    return Suspects(samples, scores[samples])


def name_samples(data: Abundances, samples: Array, most: int = 16) -> str:
    """Such as "2 samples (at 51, 168)"."""
    shown = samples[:most]
    times = [
        str(time).removesuffix("T00:00:00.000") if data.origin else f"{time:g}"
        for time in timestamps(data, data.sample_time[shown])
    ]
    if len(data.communities) > 1:
        homes = data.communities[data.sample_community[shown]]
        times = [f"{time} in {printable(home)}" for time, home in zip(times, homes, strict=True)]
    rest = f" and {len(samples) - most:,} more" if len(samples) > most else ""
    return f"{plural(len(samples), 'sample')} (at {', '.join(times)}{rest})"


def suspects(data: Any) -> pd.DataFrame:
    """Find whole samples that are unlike their neighbours, as a mislabelled or failed one is.

    Each of a community's commonest species is held against its median in the three samples before,
    and in the three after. A sample is suspect only if it is far from both sides, so a lasting
    change is not. A real event that is over by the next sample looks the same as a wrong sample.
    Communities with fewer than 10 samples, or 5 species that are usually present, are not judged.

    Parameters
    ----------
    data : Abundances, or anything that `read` takes without options

    Returns
    -------
    DataFrame
        `community, time, score`, with a row for each suspect. The score is the sample's distance
        from its neighbours, over that of the community's median sample.
    """
    data = as_abundances(data)
    return suspect_table(data, find_suspects(data))


def suspect_table(data: Abundances, found: Suspects) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "community": data.communities[data.sample_community[found.samples]],
            "time": timestamps(data, data.sample_time[found.samples]),
            "score": found.scores,
        }
    )
