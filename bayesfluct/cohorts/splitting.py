"""A table for each community, in a time that is linear in their number."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..data.abundances import Abundances, take_species
from ..data.covariates import COMMUNITY


def _rows(codes: Array, count: int) -> list[Array]:
    """For each code, where it stands."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes[order], np.arange(1, count)))


def each_community(data: Abundances) -> Iterator[tuple[str, Abundances]]:
    """Species that a community never holds are left out of its table."""
    matrix, own, count = data.matrix.tocsr(), data.covariates, len(data.communities)
    samples, records = _rows(data.sample_community, count), _rows(own.community, count)
    windows = {name: _rows(x[:, COMMUNITY], count) for name, x in own.events.items()}
    every = np.ones(len(data.species), bool)
    for k, name in enumerate(data.communities):
        cells, at = matrix[samples[k][0] : samples[k][-1] + 1], samples[k]
        covariates = replace(
            own,
            community=np.zeros(len(records[k]), np.int64),
            time=own.time[records[k]],
            columns={column: x[records[k]] for column, x in own.columns.items()},
            events={
                event: x[windows[event][k]] * (np.arange(3) != COMMUNITY)
                for event, x in own.events.items()
            },
        )
        part = replace(
            data,
            matrix=cells.tocsc(),
            communities=data.communities[[k]],
            sample_community=np.zeros(len(at), np.int64),
            sample_time=data.sample_time[at],
            sample_total=data.sample_total[at],
            sample_load=None if data.sample_load is None else data.sample_load[at],
            member=data.member[[k]],
            community_traits={trait: x[[k]] for trait, x in data.community_traits.items()},
            covariates=covariates,
            replication=data.replication
            and data.replication.take(data.sample_community == k, every),
        )
        seen = np.bincount(cells.indices[cells.data > 0], minlength=len(data.species)) > 0
        yield name, take_species(part, seen) if seen.any() else part
