"""A table for each community, in a time that is linear in their number."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._errors import InputError, listing, log
from ..data.abundances import Abundances, take_species
from ..data.covariates import COMMUNITY
from ..formulas.level import idle_terms
from ..formulas.parsing import LEVEL, name_term
from ..model.specification import Specification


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


def one_by_one(specification: Specification, data: Abundances) -> list[Specification]:
    """For each community: without the level's terms that never change there, as in a control."""
    formulas, models = specification.formulas, [specification] * len(data.communities)
    if LEVEL not in formulas:
        return models
    if formulas[LEVEL].course or formulas[LEVEL].varying:
        raise InputError(
            "course() and terms such as (drug|community) join the communities, which a batch fits "
            "apart. Drop them, or use fit."
        )
    try:
        idle = idle_terms(formulas[LEVEL], data)
    except InputError:  # each fit reports its own fault, and the others go on
        return models
    for k in (k for k, terms in enumerate(idle) if terms):
        level = replace(
            formulas[LEVEL], terms=tuple(x for x in formulas[LEVEL].terms if x not in idle[k])
        )
        models[k] = replace(
            specification, formula=[x.without() for x in (formulas | {LEVEL: level}).values()]
        )
    if controls := [home for home, terms in zip(data.communities, idle, strict=True) if terms]:
        names = dict.fromkeys(name_term(term) for terms in idle for term in terms)
        log.warning(
            f"Not exposed to all of {listing(names)}, so fitted without some terms: "
            f"{listing(controls)}."
        )
    return models
