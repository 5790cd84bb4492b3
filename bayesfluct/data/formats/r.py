"""The tables among the objects of an .rds, .RData or .rda file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..matrix import Matrix
from ..table import as_text
from . import r_values
from .annotated import annotated, traits_of
from .faults import Unreadable
from .objects import Objects
from .r_stream import Node, parse

_DEEPEST = 3  # lists within lists
_PACKAGE_MATRIX = re.compile(r"[dln][gst][CTR]Matrix|[dln]geMatrix")


def _value(node: Node, source: str) -> Any:
    """A frame, or an array of one or two dimensions."""
    classes, shape = node.classes, node.about("dim")
    if "data.frame" in classes or "sample_data" in classes:
        return r_values.data_frame(node)
    if {"ts", "zoo"} & set(classes):
        return r_values.time_series(node)
    if classes and _PACKAGE_MATRIX.fullmatch(classes[0]):
        return r_values.package_matrix(node, source)
    if shape is None or len(shape) == 1:
        return r_values.column(node)
    cells = r_values.matrix(node)
    if "otu_table" in classes:
        return pd.DataFrame(cells.T if node.about("taxa_are_rows")[0] else cells)
    return cells


def _parts(node: Node) -> dict[str, Node]:
    """Of a list that is no table, or of an S4 object; none for anything else."""
    if node.kind == "S4" and not _PACKAGE_MATRIX.fullmatch((*node.classes, "")[0]):
        return {name: x for name, x in node.attributes.items() if name != "class"}
    if node.kind != "list" or {"data.frame", "sample_data", "POSIXlt"} & set(node.classes):
        return {}
    names = [None] * len(node.value) if node.about("names") is None else node.about("names")
    named = enumerate(zip(names, node.value, strict=False), 1)
    return {name or str(k): part for k, (name, part) in named}


def _phyloseq(own: Mapping[str, pd.DataFrame], source: str) -> Matrix:
    """From the parts of the S4 object, or of a list like it."""
    counts, taxa = own["otu_table"], own.get("tax_table", pd.DataFrame())
    about = own.get("sam_data", own.get("sample_data", pd.DataFrame()))
    keys = [
        as_text(about.index),
        *(as_text(column.to_numpy(dtype=object)) for _, column in about.items()),
    ]

    def overlap(ids: pd.Index) -> tuple[int, int]:
        return max((len(set(as_text(ids)) & set(key)), -k) for k, key in enumerate(keys))

    if (
        overlap(counts.columns)[0] + counts.index.isin(taxa.index).sum()
        > overlap(counts.index)[0] + counts.columns.isin(taxa.index).sum()
    ):
        counts = counts.T
    if len(about.columns):
        matched, k = overlap(counts.index)
        if not matched or len(set(keys[-k])) < len(about):
            raise InputError(
                f"{source}: its sample data do not list each sample's id once. Name the rows by id."
            )
        about = about.set_axis(keys[-k]).reindex(as_text(counts.index))
    values, traits = (
        counts.to_numpy(float, na_value=np.nan),
        traits_of(taxa.reindex(counts.columns)),
    )
    return annotated("phyloseq object", source, values, counts.columns, counts.index, about, traits)


def _gather(name: str, node: Node, objects: Objects, depth: int, incidental: bool) -> None:
    """What a model or a summary holds is `incidental`, as are tables of frequencies."""
    source, parts = objects.source, _parts(node)
    if node.kind in ("null", "symbol"):
        return
    whole = "otu_table" in parts
    if not parts or depth == _DEEPEST:
        with objects.trying(name):
            objects.found[name] = _value(node, source)
            objects.incidental |= {name} if incidental or "table" in node.classes else set()
        return
    inner = Objects(source)
    for key, part in parts.items():
        classed = bool(node.classes) and node.classes != ["list"] and not whole
        _gather(f"{name}${key}", part, inner, depth + 1, incidental or classed)
    if whole:
        frames = {
            key: x
            for key in parts
            if isinstance(x := inner.found.get(f"{name}${key}"), pd.DataFrame)
        }
        with objects.trying(name):
            if "otu_table" not in frames:
                raise Unreadable("a phyloseq object whose counts have no names")
            objects.found[name] = _phyloseq(frames, source)
    if node.classes and inner.unread:  # the parts of such an object mean nothing to its user
        inner.unread = {} if whole else {name: r_values.describe(node)}
    objects.take(inner)


def r_objects(content: bytes, source: str) -> Objects:
    """The parts of a list are called `list$part`, and an .rds file's object `x`."""
    objects = Objects(source)
    for name, node in parse(content, source).items():
        _gather(name, node, objects, 0, False)
    return objects
