"""Lineages: readable labels, sums to a rank, and tables that stack every rank."""

import re
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._errors import InputError, listing, require_choice
from ..cells.ids import respelt
from ..matrix import Matrix, indicator
from ..options import Options
from ..table import Table, as_text, encode, fold
from .lineages import RANKS, ranks_of
from .nesting import unstack

_BINOMIAL = re.compile(r"[A-Z][a-z]+[ _][a-z]{2,}")
_LINEAGE_NAMES = ("taxonomy", "taxon", "consensus lineage", "consensuslineage", "lineage")


def _lineages(matrix: Matrix) -> list[list[str]] | None:
    traits = {fold(name): texts for name, texts in matrix.traits.items()}
    if sum(rank in traits for rank in RANKS[:6]):
        blank = np.full(len(matrix.species), "", dtype=object)
        columns = [traits.get(rank, blank) for rank in RANKS]
        return [
            ["" if name == "NA" else name for name in row] for row in zip(*columns, strict=True)
        ]
    for texts in [*(traits[name] for name in _LINEAGE_NAMES if name in traits), matrix.species]:
        if sum(bool(re.search(r"[;|]|^[a-z]__", text)) for text in texts) > len(texts) / 2:
            return [ranks_of(text) for text in texts]
    return None


def _label(names: list[str]) -> str:
    genus, epithet = names[5:7]
    if genus and epithet and not epithet.startswith(genus):
        return f"{genus} {epithet}"
    return next((name for name in reversed(names) if name), "")


def attach(matrix: Matrix, table: Table, options: Options) -> Matrix:
    """Add the columns of a taxonomy file whose first column holds the species' ids."""
    rows = {name: row for row, name in enumerate(table.text(0))}
    found = np.array([rows.get(name, -1) for name in respelt(matrix.species, rows)])
    if (found < 0).all():
        raise InputError(
            f"The first column of {table.source} holds none of the table's species, such as "
            f"{listing(matrix.species[:3])}."
        )
    if (found < 0).any():
        options.notice(f"Not in {table.source}: {listing(matrix.species[found < 0], 3)}.")
    traits = {
        table.names[j]: np.where(found < 0, "", table.text(j)[found])
        for j in range(1, len(table.names))
    }
    return replace(matrix, traits=matrix.traits | traits)


def apply_taxonomy(matrix: Matrix, options: Options) -> tuple[Matrix, Array]:
    """Sum to --rank, add the ranks as traits, and give each species a readable label."""
    if options.rank is not None:
        require_choice("rank", options.rank, RANKS)
    matrix, at_rank = unstack(matrix, options)
    lineages = _lineages(matrix)
    if lineages is None:
        if options.rank:
            raise InputError(
                "--rank needs a taxonomy, and the table has none. Give --taxonomy FILE."
            )
        if all(re.fullmatch("[ACGTN]{40,}", name) for name in matrix.species):
            return matrix, as_text([f"{name[:8]}...{name[-8:]}" for name in matrix.species])
        return matrix, matrix.species

    if options.rank and not at_rank:
        depth = RANKS.index(options.rank) + 1
        paths = [";".join(names[:depth]) for names in lineages]
        codes, distinct = encode(as_text(paths))
        lineages = [ranks_of(path) for path in distinct]
        short = [
            _label(names) if names[depth - 1] else f"unclassified {_label(names)}".strip()
            for names in lineages
        ]
        clashes = {name for name in short if short.count(name) > 1}
        species = [p if name in clashes else name for name, p in zip(short, distinct, strict=True)]
        options.notice(
            f"Summed {len(codes):,} species to {len(distinct):,} at {options.rank} rank."
        )
        adder = indicator(codes, len(distinct)).T
        matrix = replace(
            matrix,
            values=(matrix.values @ adder).tocsr(),
            species=as_text(species),
            traits={},
            listed=None if matrix.listed is None else (matrix.listed @ adder).tocsr(),
            wanted=None if matrix.wanted is None else matrix.wanted @ adder > 0,
        )
        labels = list(matrix.species)
    else:
        labels = []
        for name, names in zip(matrix.species, lineages, strict=True):
            own, label = not re.search(r"[;|]|__", name), _label(names)
            short_id = name if len(name) <= 20 else name[:8]
            if own and (label in name or _BINOMIAL.match(name)):
                labels.append(name)
            else:
                labels.append(f"{short_id} {label}" if own else label or name)
    columns = zip(RANKS[:6], zip(*lineages, strict=True), strict=False)
    ranks = {rank: as_text(names) for rank, names in columns if any(names)}
    return replace(matrix, traits=ranks | matrix.traits), as_text(labels)
