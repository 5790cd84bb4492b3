"""Figures of what moves together, and of who affects whom."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..._arrays import Array
from ..._errors import printable
from ...likelihoods.flags import flag_names
from ..results import Results
from ..steadiness import estimate
from .grammar import Axis, Chart, Lookup, Mark, Ramp, named_rows, texts, tip

MOST_SPECIES, MOST_LINKS = 60, 80


def _species(results: Results, names: Array) -> tuple[Array, Array]:
    """Each one's label, and its first group."""
    data, design = results.fit.data, results.posterior.design
    places = pd.Index(data.species).get_indexer(names)
    groups = pd.Series(design.group_of_series).groupby(design.series.species).min()
    return texts([*map(printable, data.labels[places])]), groups[places].to_numpy()


def correlations(results: Results) -> Chart | None:
    """Of the commonest species' shocks, in the order of the two leading eigenvectors' angle."""
    if results.synchrony is None:
        return None
    rows = results.synchrony.query("measure == 'shock_correlation'")
    if rows.empty:
        return None
    rows = rows[rows["community"] == rows["community"].mode()[0]]
    names = pd.unique(rows[["species", "other"]].to_numpy().ravel())
    means = results.posterior.design.observed_means[_species(results, names)[1]]
    names = names[np.argsort(-means, kind="stable")[:MOST_SPECIES]]
    rows = rows[rows["species"].isin(names) & rows["other"].isin(names)]
    first, second = (pd.Index(names).get_indexer(rows[end]) for end in ("species", "other"))
    x, y, median = np.r_[first, second], np.r_[second, first], np.tile(rows["median"].to_numpy(), 2)
    vectors = np.linalg.eigh(sparse.coo_array((median, (x, y))).toarray())[1]
    labels, groups = _species(results, names)
    axis = named_rows(labels, np.argsort(np.arctan2(vectors[:, -2], vectors[:, -1])), MOST_SPECIES)
    words = texts(
        [estimate(row) for row in rows[["median", "lower", "upper"]].to_dict("records")] * 2
    )
    tips = tip(Lookup(labels, y)), tip(Lookup(labels, x), "with"), tip(words, "correlation")
    ramp = Ramp(
        median,
        float(np.ceil(10 * np.abs(median).max() + 1e-9) / 10),
        False,
        "correlation of shocks",
    )
    keys = {"source": groups[y], "target": groups[x]}
    return Chart(
        "the correlation map", axis, axis, (Mark("cell", x, y, colour=ramp, keys=keys, tips=tips),)
    )


def network(results: Results) -> Chart | None:
    """The surest of the selected links. Species lie on a circle, near those they are linked to."""
    if results.links is None or not results.links["selected"].any():
        return None
    links = results.links[results.links["selected"]].head(MOST_LINKS)
    codes, names = pd.factorize(links[["source", "target"]].to_numpy().ravel())
    (source, target), (labels, groups) = codes.reshape(-1, 2).T, _species(results, names)
    joined = sparse.csr_matrix((np.ones(len(links)), (source, target)), (len(names),) * 2)
    turn = np.argsort(csgraph.reverse_cuthill_mckee(joined + joined.T, True))
    nodes = np.exp(2j * np.pi * (turn + 0.5) / len(names) + 0.5j * np.pi * (len(names) > 2))
    nodes = nodes * 1j if len(names) == 2 else nodes
    way = (nodes[target] - nodes[source]) / np.abs(nodes[target] - nodes[source])
    # Each arrow keeps to one side, so that the two between a pair do not cover each other.
    start, end = nodes[source] + way * (0.06 + 0.035j), nodes[target] + way * (-0.06 + 0.035j)
    raises, flags = links["median"].to_numpy() > 0, texts([*map(flag_names, links["flags"])])
    words = (
        labels[source] + np.where(raises, " raises ", " lowers ").astype(object) + labels[target]
    )
    effects = texts(
        [estimate(row) for row in links[["median", "lower", "upper"]].to_dict("records")]
    )
    arrow = Mark("arrow", start.real, start.imag, end.real, end.imag, size=2)
    arrow = replace(arrow, keys={"source": groups[source], "target": groups[target]})
    arrow = replace(arrow, tips=(tip(words), tip(effects, "effect"), tip(flags, "flags")))
    marks = (
        replace(arrow, where=raises, colour="red", label="raises"),
        replace(arrow, where=~raises, colour="blue", label="lowers", dashed=True),
        Mark("dot", nodes.real, nodes.imag, size=8),
        Mark("text", 1.05 * nodes.real, 1.08 * nodes.imag, name=labels),
    )
    across, up = Axis("none", limits=(-2, 2)), Axis("none", limits=(-1.2, 1.2))
    return Chart(
        "the network of selected links", across, up, marks, int(np.clip(28 * len(names), 200, 480))
    )
