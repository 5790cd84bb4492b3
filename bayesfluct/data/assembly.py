"""From a `Matrix` to `Abundances`: choose samples, find totals, pool repeats, put in order."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, listing, plural, quote
from .abundances import Abundances
from .composition import explain_totals
from .layouts.nesting import without_sums
from .layouts.numbers import parse_numbers
from .layouts.records import read_load, read_records, since
from .layouts.replicates import pool_samples
from .layouts.roles import community_names, question_communities
from .layouts.taxonomy import apply_taxonomy
from .layouts.times import parse_times, question_outliers, resolve_time
from .layouts.unsampled import with_unsampled
from .limits import require_within
from .matrix import Matrix, indicator, whole_numbers, without_missing
from .options import Options
from .replication import measure_replication
from .scale import is_effort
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


def _select(matrix: Matrix, options: Options) -> Matrix:
    """Apply --where to a wide table: to its samples or, once totals are known, to its species."""
    keep = np.ones(len(matrix.samples), bool)
    for name, values in options.where.items():
        if matrix.samples.find(name) is None and name in matrix.traits:
            wanted = alternatives(values, matrix.traits[name])
            hits = np.isin(matrix.traits[name], wanted)
            if strange := [value for value in wanted if value not in matrix.traits[name]]:
                complaint = f"No species has {listing(strange)} as its {quote(name)}."
                if not hits.any():
                    raise InputError(complaint)
                options.notice(complaint)
            matrix = replace(matrix, wanted=hits if matrix.wanted is None else hits & matrix.wanted)
        else:
            keep &= matrix.samples.matching(name, values)
    if not keep.any():
        raise InputError("No sample meets every --where condition.")
    if not keep.all():
        options.notice(f"Kept {keep.sum():,} of {plural(len(keep), 'sample')}, as --where asks.")
    return matrix.take_samples(np.flatnonzero(keep))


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


def assemble(matrix: Matrix, source: str, options: Options, loads: Table | None) -> Abundances:
    """`loads` is a table of them, where they are not among the samples' columns."""
    repeated = [name for name, count in Counter(matrix.species).items() if count > 1]
    if repeated:
        raise InputError(
            f"{source} names the species {listing(repeated)} more than once. Give each a name of "
            "its own. If the table is long, name its columns with --time, --species and --value."
        )
    if not len(matrix.species) or not len(matrix.samples):
        raise InputError(f"{source} holds no species, or no samples.")
    matrix, labels = apply_taxonomy(without_sums(matrix, options), options)
    if matrix.listed is None:
        matrix = _select(matrix, options)
    table, totals = matrix.samples, _totals(matrix, options)
    timing = resolve_time(table, options)
    times, homes = parse_times(table, timing, options), community_names(table, options)
    question_outliers(table, timing[0], times, options)
    if (
        options.time_unit
        and times.unit
        and fold(options.time_unit) not in (times.unit, times.unit[:-1])
    ):
        raise InputError(
            f"The times of {source} are in {times.unit}. --time-unit names a unit that the table "
            "leaves unsaid, and converts nothing, so drop it."
        )

    keep = _set_aside(
        table, np.ones(len(table), bool), np.isnan(times.values), "with no time", options
    )
    keep = _set_aside(table, keep, homes == "", "with no community", options)
    if not options.absolute:
        keep = _set_aside(table, keep, ~(totals > 0), "whose total is zero or missing", options)
    if options.min_depth:
        reason = f"with a total below --min-depth {options.min_depth:g}"
        keep = _set_aside(table, keep, totals < options.min_depth, reason, options)
    load = read_load(table, loads, options) if options.load or loads else None
    if load is not None:
        keep = _set_aside(table, keep, np.isnan(load), "whose load is zero or missing", options)
    if lost := sorted(set(homes) - set(homes[keep]) - {""}):
        options.notice(f"That leaves no sample of the community {listing(lost)}.")
    rows = np.flatnonzero(keep)
    home, communities = encode(homes[rows])
    moments, codes = np.unique(np.c_[home, times.values[rows]], axis=0, return_inverse=True)
    matrix = replace(matrix, totals=totals).take_samples(rows)
    samples, unpooled = matrix.samples, matrix
    matrix, visits = pool_samples(matrix, codes.ravel(), home, options)
    question_communities(samples, times.values[rows], options)
    home, time = moments[:, 0].astype(np.int64), moments[:, 1]

    for kind, names in (("communities", communities), ("species", matrix.species)):
        if similar := lookalikes(names):
            options.notice(f"These {kind} look alike but were kept apart: {listing(similar)}.")
    order = natural_order(matrix.species)
    if matrix.wanted is not None:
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
    origin, clock = None, times.values
    if times.dated:
        start = np.floor(time.min())
        origin, time, clock = (
            str(np.datetime64(int(start), "D")),
            since(time, start),
            since(clock, start),
        )
    owners = pd.Index(communities).get_indexer(homes)
    records = read_records(table, timing[0] if len(timing) == 1 else None, owners, clock, options)
    if options.unsampled is not None:
        clocks = [table.names[j] for j in timing]
        records = with_unsampled(records, options.unsampled, clocks, communities, origin, options)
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
        sample_time=time,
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
        time_unit=times.unit or options.time_unit or "",
        origin=origin,
        source=source,
        layout=matrix.layout,
        account=options.account,
        effort=effort,
        covariates=records,
        load=loads.source if loads else ", ".join(options.load),
        sample_load=load,
        replication=replication,
    )
