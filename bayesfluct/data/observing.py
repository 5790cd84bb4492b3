"""From a `Layout` to `Observations`: keep the rows that are asked for, and read their times."""

from dataclasses import replace

import numpy as np

from .._errors import InputError, plural
from .cells.ids import community_names
from .cells.times import read_times
from .conventions import Conventions
from .layouts.long import observe_listing
from .matrix import Matrix
from .options import Options
from .steps import Layout, Listing, Observations


def _select_samples(matrix: Matrix, options: Options) -> Matrix:
    """Conditions on other columns may be about species, and wait until their traits are known."""
    keep = np.ones(len(matrix.samples), bool)
    for name, values in options.where.items():
        if matrix.samples.find(name) is not None:
            keep &= matrix.samples.matching(name, values)
    if not keep.any():
        raise InputError("No sample meets every --where condition.")
    if keep.all():
        return matrix
    options.notice(f"Kept {keep.sum():,} of {plural(len(keep), 'sample')}, as --where asks.")
    return matrix.take_samples(np.flatnonzero(keep))


def observe(layout: Layout, options: Options) -> Observations:
    roles = layout.roles
    if isinstance(layout.content, Listing):
        matrix, times, homes = observe_listing(layout.content, roles, options)
    else:
        if not len(layout.content.species) or not len(layout.table):
            raise InputError(f"{layout.table.source} holds no species, or no samples.")
        matrix = _select_samples(layout.content, options)
        like = Conventions(delimiter=matrix.delimiter, decimal=matrix.decimal)
        guessed = "time" not in roles.stated
        times = read_times(matrix.samples, roles.time, guessed, replace(options, like=like))
        homes = community_names(matrix.samples, roles.community, options)
    conventions = Conventions(
        times.clock, matrix.delimiter, matrix.decimal, options.na, options.encoding
    )
    matrix = replace(matrix, layout=layout.name or matrix.layout)
    return Observations(matrix, times.values, times.unit, homes, conventions)
