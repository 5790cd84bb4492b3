"""Rows that hold other rows: clades and their members, pathways and their strata, and totals."""

import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, listing, plural
from ..matrix import Matrix, without_missing
from ..options import Options
from ..table import fold
from .lineages import RANKS, ranks_of

_SUM = re.compile(r"(grand |all )?totals?\b.*|all( species| taxa| industries)?|sum|margin")


def without_sums(matrix: Matrix, options: Options) -> Matrix:
    """Drop 'species' that are the others' total, and subtotals that would enter a sample's sum."""
    known = without_missing(matrix.values)
    subtotals = np.array([bool(re.match(r"(sub)?total\b", fold(name))) for name in matrix.species])
    if subtotals.any() and not (subtotals.all() or options.absolute or options.total):
        options.notice(f"Set aside as totals of others: {listing(matrix.species[subtotals])}.")
        return without_sums(matrix.take_species(np.flatnonzero(~subtotals)), options)
    for k in np.flatnonzero([bool(_SUM.fullmatch(fold(name))) for name in matrix.species]):
        own = known[:, [k]].sum(axis=1)
        rest = known.sum(axis=1) - own
        # One that is called a total may cover species that the table omits.
        enough = (
            np.abs(own - rest) <= 0.01 * own
            if "total" not in fold(matrix.species[k])
            else own >= 0.99 * rest
        )
        if own.any() and rest.any() and enough[own > 0].mean() > 0.9:
            options.notice(f"Set aside {listing(matrix.species[[k]])}: it is the others' total.")
            return matrix.take_species(np.delete(np.arange(len(matrix.species)), k))
    return matrix


def _parents(names: Array) -> Array:
    """For each name, the nearest other that it continues after a | or a semicolon; or −1."""
    names = np.array([name.replace("\xa0", " ") for name in names], object)
    index = {name.rstrip(";"): k for k, name in enumerate(names)}

    def parent(name: str) -> int:
        cuts = [match.start() for match in re.finditer("[|;]", name.rstrip(";"))]
        return next((index[name[:cut]] for cut in reversed(cuts) if name[:cut] in index), -1)

    return np.array([parent(name) for name in names])


def _contain(matrix: Matrix, parents: Array) -> bool:
    """Whether parents hold their children, and not just what could be classified no further."""
    children, size = np.flatnonzero(parents >= 0), len(parents)
    if "|" in matrix.species[children[0]]:  # as the programs that write a bar mean it
        return True
    holders, known = np.unique(parents[children]), without_missing(matrix.values)
    adder = sparse.csr_array((np.ones(len(children)), (children, parents[children])), (size, size))
    own, held = known[:, holders], (known @ adder)[:, holders]
    enough = (held - 1.01 * own).max(axis=0).toarray().ravel() <= 1e-4 * known.max()
    equal = held.sum(axis=0) >= 0.99 * own.sum(axis=0)
    return bool(enough.mean() > 0.9 and (len(holders) > 2 or equal.mean() >= 0.5))


def unstack(matrix: Matrix, options: Options) -> tuple[Matrix, bool]:
    """Keep rows that do not overlap. Also says whether those are of the rank that was asked for."""
    parents = _parents(matrix.species)
    if not (nested := parents >= 0).any():
        return matrix, False
    ranked = np.array([bool(re.match("[a-zD_0-9]{1,3}__", name)) for name in matrix.species])
    stacked = (nested & ranked).mean() > 0.5 or (options.rank == "strain" and ranked.any())
    if not _contain(matrix, parents):
        options.notice(
            f"{plural(len(np.unique(parents[nested])), 'row')} whose lineage others continue were "
            "taken as what could be classified no further, not as sums. --exclude drops any."
        )
        return matrix, False
    totals = without_missing(matrix.values[:, ~nested]).sum(axis=1)
    if not stacked:
        options.notice(
            f"Set aside {plural(int(nested.sum()), 'row')} that are parts of other rows, such as "
            f"{listing(matrix.species[nested][:1])}. To fit the parts, --exclude their wholes."
        )
        percent = ranked.any() and totals.max() <= 100.01
        layout = "MetaPhlAn (ranks stacked)" if percent else matrix.layout
        return replace(matrix.take_species(np.flatnonzero(~nested)), layout=layout), False

    rank = options.rank or "species"
    depths = np.array(
        [max(k for k, n in enumerate([".", *ranks_of(s)]) if n) for s in matrix.species]
    )
    keep = (depths - 1 == RANKS.index(rank)) & ranked
    if not keep.any():
        present = [RANKS[depth - 1] for depth in np.unique(depths) if depth]
        raise InputError(f"The table has no {rank} rows. Choose --rank from {listing(present, 8)}.")
    options.notice(
        f"The table stacks several ranks. Kept the {plural(int(keep.sum()), 'row')} at {rank} "
        f"rank out of {len(keep):,}; --rank chooses another."
    )
    kept = matrix.take_species(np.flatnonzero(keep))
    totals = totals if matrix.totals is None else matrix.totals
    return replace(kept, totals=totals, layout="MetaPhlAn (ranks stacked)"), True
