"""Read the data sets of an HDF5 file, within limits and without following it to other files."""

from typing import Any

import numpy as np

from ..._arrays import Array
from ..limits import require_within


def member(group: Any, name: str) -> Any:
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"it lacks {name}")
    return group[name]


def values(stored: Any, source: str, kind: str = "cells") -> Array:
    """`kind` names the limit on its size."""
    if stored.is_virtual or stored.external:
        raise ValueError("it points to other files")
    require_within(kind, stored.size, source)
    require_within("bytes", stored.nbytes, source)
    if stored.dtype.kind == "S" or (stored.dtype.metadata or {}).get("vlen") in (str, bytes):
        return np.array(stored.asstr(encoding="utf-8")[()], dtype=object)
    return stored[()]
