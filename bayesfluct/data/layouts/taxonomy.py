"""Lineages: readable labels, sums to a rank, and tables that stack every rank."""

import re
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._errors import InputError, listing, plural, require_choice
from ..matrix import Matrix, indicator, without_missing
from ..options import Options
from ..table import Table, as_text, encode, fold

RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_LETTERS = dict(zip("kpcofgst", range(8), strict=True)) | {"d": 0}
_PREFIXED = re.compile(r"(?:([dkpcofgst])|D_([0-7]))?__(.*)")
_LINEAGE_NAMES = ("taxonomy", "taxon", "consensus lineage", "consensuslineage", "lineage")


def _ranks(lineage: str) -> list[str]:
    """The name at each rank, '' where there is none. Ranks go by prefix, or else by position."""
    names = [""] * len(RANKS)
    parts = [part.strip() for part in re.split(r"[;|]", lineage)]
    for position, part in enumerate(parts[parts[0] == "Root" :]):
        if match := _PREFIXED.fullmatch(part):
            position = _LETTERS[match[1]] if match[1] else int(match[2] or position)
            part = match[3]
        if position < len(RANKS):
            names[position] = re.sub(r"\(\d+\)$", "", part)
    return names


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
            return [_ranks(text) for text in texts]
    return None


def _label(names: list[str]) -> str:
    genus, epithet = names[5:7]
    if genus and epithet and not epithet.startswith(genus):
        return f"{genus} {epithet}"
    return next((name for name in reversed(names) if name), "")


def attach(matrix: Matrix, table: Table, options: Options) -> Matrix:
    """Add the columns of a taxonomy file whose first column holds the species' ids."""
    rows = {name: row for row, name in enumerate(table.text(0))}
    found = np.array([rows.get(name, -1) for name in matrix.species])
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


def unstack(matrix: Matrix, options: Options) -> Matrix:
    """From a table that lists clades and their members alike, keep one rank."""
    names = set(matrix.species)
    parents = [max(name.rpartition("|")[0], name.rpartition(";")[0]) for name in matrix.species]
    nested = np.array([parent in names and "__" in parent for parent in parents])
    if nested.mean() <= 0.5:
        return matrix
    rank = options.rank or "species"
    depths = np.array(
        [max(k for k, n in enumerate([".", *_ranks(s)]) if n) for s in matrix.species]
    )
    keep = (depths - 1 == RANKS.index(rank)) & np.array(["__" in name for name in matrix.species])
    if not keep.any():
        present = [RANKS[depth - 1] for depth in np.unique(depths) if depth]
        raise InputError(f"The table has no {rank} rows. Choose --rank from {listing(present, 8)}.")
    options.notice(
        f"The table stacks several ranks. Kept the {plural(int(keep.sum()), 'row')} at {rank} "
        f"rank out of {len(keep):,}; --rank chooses another."
    )
    totals = without_missing(matrix.values[:, ~nested]).sum(axis=1)
    layout = "MetaPhlAn (ranks stacked)"
    return replace(matrix.take_species(np.flatnonzero(keep)), totals=totals, layout=layout)


def apply_taxonomy(matrix: Matrix, options: Options) -> tuple[Matrix, Array]:
    """Sum to --rank, add the ranks as traits, and give each species a readable label."""
    if options.rank is not None:
        options.rank = options.rank.casefold().replace("domain", "kingdom")
        require_choice("rank", options.rank, RANKS)
    whole, matrix = matrix, unstack(matrix, options)
    lineages = _lineages(matrix)
    if lineages is None:
        if options.rank:
            raise InputError(
                "--rank needs a taxonomy, and the table has none. Give --taxonomy FILE."
            )
        if all(re.fullmatch("[ACGTN]{40,}", name) for name in matrix.species):
            return matrix, as_text([f"{name[:8]}...{name[-8:]}" for name in matrix.species])
        return matrix, matrix.species

    if options.rank and matrix is whole:
        depth = RANKS.index(options.rank) + 1
        paths = [";".join(names[:depth]) for names in lineages]
        codes, distinct = encode(as_text(paths))
        lineages = [_ranks(path) for path in distinct]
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
            labels.append(f"{short_id} {label}" if own and label not in name else label or name)
    columns = zip(RANKS[:6], zip(*lineages, strict=True), strict=False)
    ranks = {rank: as_text(names) for rank, names in columns if any(names)}
    return replace(matrix, traits=ranks | matrix.traits), as_text(labels)
