"""BIOM tables, in JSON (version 1) and HDF5 (version 2).

They are read here and not by the biom-format package, which sizes its arrays by what a file
claims before we could refuse the claim.
"""

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError
from ..limits import require_within
from ..matrix import Matrix
from ..table import as_text
from . import hdf5
from .annotated import annotated


def _check_shape(shape: Sequence[int], source: str) -> None:
    claim = f"{source}, which claims {int(shape[0]):,} species × {int(shape[1]):,} samples,"
    require_within("ids", int(max(shape)), claim)


def _lineage(entry: Any) -> str:
    return "; ".join(map(str, entry)) if isinstance(entry, list) else str(entry or "")


def from_entries(
    source: str, values: Any, species: Any, samples: Any, lineages: Any, notes: Any
) -> Matrix:
    """`values` has species in rows. The last two hold a dict of metadata, or None, for each id."""
    taxa = [{k.casefold(): v for k, v in (entry or {}).items()} for entry in lineages or ()]
    texts = as_text([_lineage(entry.get("taxonomy")) for entry in taxa])
    about = pd.DataFrame(
        [dict(entry or {}) for entry in notes or [None] * len(samples)], dtype=object
    )
    about = about.map(lambda cell: _lineage(cell) if isinstance(cell, list) else cell).sort_index(
        axis=1
    )
    traits = {"taxonomy": texts} if any(texts) else {}
    return annotated("BIOM", source, sparse.coo_array(values).T, species, samples, about, traits)


def read_json(content: bytes, source: str) -> Matrix:
    require_within("cells", 2 * content.count(b","), source)  # parsed JSON is bulky
    document = json.loads(content)
    if not {"shape", "rows", "columns", "data"} <= set(document):
        raise InputError(f"{source} is JSON, but not a BIOM table. Save the table as CSV.")
    shape, rows, columns = document["shape"], document["rows"], document["columns"]
    _check_shape(shape, source)
    values: Any = np.array(document["data"], dtype=float)
    if document.get("matrix_type") != "dense":
        row, column, data = values.reshape(-1, 3).T
        values = sparse.coo_array((data, (row.astype(int), column.astype(int))), shape=shape)
    ids, about = (
        [[entry.get(key) for entry in axis] for axis in (rows, columns)]
        for key in ("id", "metadata")
    )
    return from_entries(source, values, ids[0], ids[1], about[0], about[1])


def read_hdf5(content: bytes, source: str) -> Matrix:
    import h5py

    def dataset(group: Any, name: str, kind: str = "cells") -> Array:
        return hdf5.values(hdf5.member(group, name), source, kind)

    with h5py.File(io.BytesIO(content)) as file:
        if "shape" in file.attrs:
            _check_shape(file.attrs["shape"], source)
        if "observation" not in file:
            raise InputError(
                f"{source} is an HDF5 file but not a BIOM table. If it is a saved fit, it goes to "
                "check, report, forecast or risk."
            )
        observations, about = file["observation"], file["sample"].get("metadata", {})
        species = as_text(dataset(observations, "ids", "ids"))
        samples = as_text(dataset(file["sample"], "ids", "ids"))
        parts = tuple(dataset(observations["matrix"], n) for n in ("data", "indices", "indptr"))
        values = sparse.csr_array(parts, shape=(len(species), len(samples)))
        values.check_format(full_check=True)
        if any(
            isinstance(axis.get("metadata"), h5py.Dataset)
            for axis in (observations, file["sample"])
        ):
            # Version 2.0 holds each axis's metadata as one JSON text.
            entries = [
                json.loads(dataset(axis, "metadata").ravel()[0])
                if isinstance(axis.get("metadata"), h5py.Dataset)
                else None
                for axis in (observations, file["sample"])
            ]
            return from_entries(source, values, species, samples, *entries)
        traits = {}
        for name in observations.get("metadata", {}):
            if name.casefold() == "taxonomy":
                ranks = dataset(observations["metadata"], name).reshape(len(species), -1)
                traits["taxonomy"] = as_text([_lineage(list(filter(None, row))) for row in ranks])
        extra = {name: dataset(about, name) for name in about if about[name].ndim == 1}
    return annotated("BIOM", source, values.T, species, samples, pd.DataFrame(extra), traits)
