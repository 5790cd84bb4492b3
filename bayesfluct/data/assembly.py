"""From `Observations` to `Abundances`: find totals, choose samples, pool repeats, put in order."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, plural, quote
from .abundances import Abundances
from .cells.numbers import parse_numbers
from .cells.records import read_records
from .composition import explain_totals
from .covariates import Covariates
from .layouts.nesting import without_sums
from .layouts.replicates import pool_samples
from .layouts.roles import question_communities
from .layouts.taxonomy import apply_taxonomy, attach
from .limits import require_within
from .matrix import Matrix, indicator, whole_numbers, without_missing
from .options import Options
from .replication import measure_replication
from .scale import is_effort
from .sides.loads import read_load
from .sides.moments import from_origin
from .sides.unsampled import with_unsampled
from .steps import Layout, Observations
from .table import Table, alternatives, encode, fold, lookalikes, natural_order


def _set_aside(table: Table, keep: Array, drop: Array, reason: str, options: Options) -> Array:
    drop = drop & keep
    if drop.any():
        places = listing(table.places[drop], 3) if table.row_word != "line" else None
        where = places or ", ".join(map(str, table.places[drop][:3]))
        where = f"{table.row_word} {where}{', ...' * bool(not places and drop.sum() > 3)}"
        options.notice(f"Set aside {plural(int(drop.sum()), 'sample')} {reason} ({where}).")
        if not (keep & ~drop).any():
            raise InputError(f"{table.source}: nothing is left, as every sample is one {reason}.")
    return keep & ~drop


def _select_species(matrix: Matrix, options: Options) -> Matrix:
    """Apply --where to a wide table's species. They go only once the totals are known."""
    for name, values in options.where.items():
        if matrix.samples.find(name) is not None:
            continue
        if name not in matrix.traits:
            matrix.samples.require(name)
        wanted = alternatives(values, matrix.traits[name])
        hits = np.isin(matrix.traits[name], wanted)
        if strange := [value for value in wanted if value not in matrix.traits[name]]:
            complaint = f"No species has {listing(strange)} as its {quote(name)}."
            if not hits.any():
                raise InputError(complaint)
            options.notice(complaint)
        matrix = replace(matrix, wanted=hits if matrix.wanted is None else hits & matrix.wanted)
    return matrix


def _species(
    matrix: Matrix, source: str, taxonomy: Table | None, options: Options
) -> tuple[Matrix, Array]:
    """With each individual counted once, at the rank that was asked for; and the labels."""
    repeated = [name for name, count in Counter(matrix.species).items() if count > 1]
    if repeated:
        raise InputError(
            f"{source} names the species {listing(repeated)} more than once. Give each a name of "
            "its own. If the table is long, name its columns with --time, --species and --value."
        )
    if not len(matrix.species):
        raise InputError(f"{source} holds no species, or no samples.")
    matrix = matrix if taxonomy is None else attach(matrix, taxonomy, options)
    matrix, labels = apply_taxonomy(without_sums(matrix, options), options)
    return (_select_species(matrix, options) if matrix.listed is None else matrix), labels


def _totals(matrix: Matrix, options: Options) -> Array:
    table = matrix.samples
    if options.total and matrix.listed is None:
        return parse_numbers(table, [table.require(options.total)], options).abundances(options)[
            :, 0
        ]
    if matrix.totals is not None:
        return matrix.totals
    if not options.absolute and np.isnan(matrix.values.data).any():
        options.notice(
            "Samples with missing cells were divided by the sum of the rest, which inflates the "
            "other species there. --total or --absolute avoids that."
        )
    return without_missing(matrix.values).sum(axis=1)


def _usable(observed: Observations, totals: Array, load: Array | None, options: Options) -> Array:
    """The samples that have all that they need."""
    table, homes = observed.matrix.samples, observed.homes
    lacks = {"with no time": np.isnan(observed.times), "with no community": homes == ""}
    if not options.absolute:
        lacks["whose total is zero or missing"] = ~(totals > 0)
    if options.min_depth:
        lacks[f"with a total below --min-depth {options.min_depth:g}"] = totals < options.min_depth
    if load is not None:
        lacks["whose load is zero or missing"] = np.isnan(load)
    keep = np.ones(len(table), bool)
    for reason, drop in lacks.items():
        keep = _set_aside(table, keep, drop, reason, options)
    if lost := sorted(set(homes) - set(homes[keep]) - {""}):
        options.notice(f"That leaves no sample of the community {listing(lost)}.")
    return np.flatnonzero(keep)


def _time_unit(observed: Observations, source: str, options: Options) -> str:
    own, stated = observed.time_unit, options.time_unit
    if stated and own and fold(stated) not in (own, own[:-1]):
        raise InputError(
            f"The times of {source} are in {own}. --time-unit names a unit that the table leaves "
            "unsaid, and converts nothing, so drop it."
        )
    return own or stated or ""


def _covariates(
    observed: Observations, layout: Layout, communities: Array, origin: str | None, options: Options
) -> Covariates:
    """Of every row, whether or not it has abundances."""
    table, roles = observed.matrix.samples, layout.roles
    clock = table.require(roles.time[0]) if len(roles.time) == 1 else None
    owners = pd.Index(communities).get_indexer(observed.homes)
    records = read_records(table, clock, owners, from_origin(observed.times, origin), options)
    if layout.unsampled is None:
        return records
    return with_unsampled(records, layout.unsampled, roles, communities, origin, options)


def assemble(
    observed: Observations,
    layout: Layout,
    source: str,
    taxonomy: Table | None,
    loads: Table | None,
    options: Options,
) -> Abundances:
    """`loads` is a table of them, where they are not among the samples' columns."""
    options, roles = replace(options, like=observed.conventions), layout.roles
    matrix, labels = _species(observed.matrix, source, taxonomy, options)
    totals, time_unit = _totals(matrix, options), _time_unit(observed, source, options)
    load = read_load(matrix.samples, loads, roles, options) if options.load or loads else None
    rows = _usable(observed, totals, load, options)
    home, communities = encode(observed.homes[rows])
    moments, codes = np.unique(np.c_[home, observed.times[rows]], axis=0, return_inverse=True)
    unpooled = replace(matrix, totals=totals).take_samples(rows)
    matrix, visits = pool_samples(unpooled, codes.ravel(), home, roles, options)
    if not roles.community:
        question_communities(unpooled.samples, observed.times[rows], options)
    home, time = moments[:, 0].astype(np.int64), moments[:, 1]

    for kind, names in (("communities", communities), ("species", matrix.species)):
        if similar := lookalikes(names):
            options.notice(f"These {kind} look alike but were kept apart: {listing(similar)}.")
    order = natural_order(matrix.species)
    if matrix.wanted is not None and not matrix.wanted.all():
        order = order[matrix.wanted[order]]
        options.notice(f"Kept {len(order):,} of {len(labels):,} species, as --where asks.")
    counts = whole_numbers(matrix.values.data) and not matrix.layout.startswith("MetaPhlAn")
    sums = without_missing(matrix.values).sum(axis=1)
    effort = (
        options.total
        if options.total and is_effort(options.total, sums, np.asarray(matrix.totals))
        else ""
    )
    require_within("dense", len(communities) * len(labels) // 8, f"{source}, by community,")
    member = np.ones((len(communities), len(labels)), bool)
    if matrix.listed is not None:
        member = (indicator(home, len(communities)) @ matrix.listed > 0).toarray()

    if load is None:
        explain_totals(member, np.asarray(matrix.totals), counts, options)
    options.explain("totals", "Shares are multiplied by the load, as --load says.", guessed=False)
    matrix, member = matrix.take_species(order), member[:, order]
    first = np.unique(home, return_index=True)[1]
    columns = {name: matrix.samples.text(j) for j, name in enumerate(matrix.samples.names) if name}
    dated = observed.conventions.clock.dated
    origin = str(np.datetime64(int(np.floor(time.min())), "D")) if dated else None
    divisors = visits if options.absolute else np.asarray(matrix.totals, float)
    replication = None
    if options.replicates != "sum":  # those are the parts of one count
        sizes = np.ones(len(rows)) if options.absolute else totals[rows]
        replication = measure_replication(
            unpooled.values[:, order],
            sizes if load is None else sizes / load[rows],
            codes.ravel(),
            counts,
            pooled=options.replicates != "first",
        )
    if load is not None:
        each = pd.Series(load[rows]).groupby(codes.ravel())
        load = (each.first() if options.replicates == "first" else each.mean()).to_numpy()
    values = matrix.values.tocsc()
    values.eliminate_zeros()
    values.sort_indices()
    return Abundances(
        matrix=values,
        species=matrix.species,
        communities=communities,
        sample_community=home,
        sample_time=from_origin(time, origin),
        sample_total=divisors if load is None else divisors / load,
        member=member,
        labels=labels[order],
        species_traits={name: texts for name, texts in matrix.traits.items() if name},
        community_traits={
            name: texts[first]
            for name, texts in columns.items()
            if (pd.Series(texts).groupby(home).nunique() == 1).all()
        },
        relative=not options.absolute,
        counts=counts,
        time_unit=time_unit,
        origin=origin,
        source=source,
        layout=matrix.layout,
        account=options.notes.account,
        effort=effort,
        covariates=_covariates(observed, layout, communities, origin, options),
        load=loads.source if loads else ", ".join(options.load),
        sample_load=load,
        replication=replication,
        conventions=observed.conventions,
    )
