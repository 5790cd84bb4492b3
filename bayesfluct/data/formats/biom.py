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
from ..._errors import InputError, quote
from ..limits import require_within
from ..matrix import Matrix
from ..table import Table, as_text


def _check_shape(shape: Sequence[int], source: str) -> None:
    claim = f"{source}, which claims {int(shape[0]):,} species × {int(shape[1]):,} samples,"
    require_within("ids", int(max(shape)), claim)


def _lineage(entry: Any) -> str:
    return "; ".join(map(str, entry)) if isinstance(entry, list) else str(entry or "")


def _matrix(
    source: str, values: Any, species: Array, samples: Array, lineages: Array, extra: dict[str, Any]
) -> Matrix:
    values = sparse.coo_array(values, dtype=float)
    if values.shape != (len(species), len(samples)):
        raise ValueError("its shape does not match its ids")
    wrong = np.flatnonzero((values.data < 0) | np.isinf(values.data))
    if len(wrong):
        k = wrong[0]
        raise InputError(
            f"{source}, species {quote(species[values.row[k]])}, sample "
            f"{quote(samples[values.col[k]])}: {values.data[k]:g} is negative or infinite, which "
            "an abundance cannot be. Give untransformed values."
        )
    frame = pd.DataFrame(dict(enumerate([samples, *extra.values()])), dtype=object)
    table = Table(source, ["sample", *extra], frame, samples, "sample")
    traits = {"taxonomy": lineages} if any(lineages) else {}
    return Matrix("BIOM", values.T.tocsr(), species, table, traits)


def read_json(content: bytes, source: str) -> Matrix:
    require_within("cells", 2 * content.count(b","), source)  # parsed JSON is bulky
    document = json.loads(content)
    shape, rows, columns = document["shape"], document["rows"], document["columns"]
    _check_shape(shape, source)
    values: Any = np.array(document["data"], dtype=float)
    if document.get("matrix_type") != "dense":
        row, column, data = values.reshape(-1, 3).T
        values = sparse.coo_array((data, (row.astype(int), column.astype(int))), shape=shape)
    about = [{k.casefold(): v for k, v in (row.get("metadata") or {}).items()} for row in rows]
    lineages = as_text([_lineage(entry.get("taxonomy")) for entry in about])
    notes = [column.get("metadata") or {} for column in columns]
    extra = {
        key: [_lineage(str(note.get(key, ""))) for note in notes] for key in set().union(*notes)
    }
    species, samples = (as_text([entry["id"] for entry in axis]) for axis in (rows, columns))
    return _matrix(source, values, species, samples, lineages, dict(sorted(extra.items())))


def read_hdf5(content: bytes, source: str) -> Matrix:
    import h5py

    def dataset(group: Any, name: str, kind: str = "cells") -> Array:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"it lacks {name}")
        stored = group[name]
        if stored.is_virtual or stored.external:
            raise ValueError("it points to other files")
        require_within(kind, stored.size, source)
        require_within("bytes", stored.nbytes, source)
        if stored.dtype.kind in "OS":
            return np.array(stored.asstr(encoding="utf-8")[()], dtype=object)
        return stored[()]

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
        lineages = np.full(len(species), "", dtype=object)
        for name in observations.get("metadata", {}):
            if name.casefold() == "taxonomy":
                ranks = dataset(observations["metadata"], name).reshape(len(species), -1)
                lineages = as_text([_lineage(list(filter(None, row))) for row in ranks])
        extra = {name: dataset(about, name) for name in about if about[name].ndim == 1}
    return _matrix(source, values, species, samples, lineages, extra)
