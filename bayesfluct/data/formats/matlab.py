"""MATLAB's .mat files, up to version 7."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import InputError
from ..limits import require_within

_HEADER, _COMPRESSED = 128, 15


def _require_small(content: bytes, source: str) -> None:
    """Each variable is compressed on its own, and SciPy inflates it whole."""
    order, start, size = "<" if content[126:128] == b"IM" else ">", _HEADER, 0
    while start < len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        packed, start = content[start + 8 : start + 8 + length], start + 8 + length
        if len(packed) < length:
            raise ValueError("it ends within a variable")
        inflater = zlib.decompressobj()
        while kind == _COMPRESSED and (piece := inflater.decompress(packed, 1 << 22)):
            packed, size = inflater.unconsumed_tail, size + len(piece)
            require_within("bytes", size, source)


def _flattened(name: str, found: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(found, dict):
        parts = {key: x for field, part in found.items() for key, x in _flattened(field, part)}
        if (
            len(parts) > 1
            and len({np.shape(x) for x in parts.values()}) == 1
            and all(np.ndim(x) == 1 for x in parts.values())
        ):
            yield name, pd.DataFrame(parts)  # a struct of columns
        else:
            yield from ((f"{name}.{key}", x) for key, x in parts.items())
    elif sparse.issparse(found):
        found.check_format(full_check=True)
        yield name, sparse.csr_array(found)
    elif isinstance(found, np.ndarray) and found.dtype.kind in "iufbUO":
        if found.dtype.kind == "O":  # a cell array, in which an empty cell is an empty array
            found = np.frompyfunc(lambda x: x if np.isscalar(x) else "", 1, 1)(found)
        headed = (
            np.ndim(found) == 2
            and found.dtype.kind == "O"
            and all(isinstance(x, str) for x in found[0])
        )
        yield name, pd.DataFrame(found[1:], columns=found[0]) if headed else found


def matlab_objects(content: bytes, source: str) -> dict[str, Any]:
    """By name. The fields of a struct are called `struct.field`."""
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(
            f"{source} is a MATLAB 7.3 file, which bayesfluct does not read. Save it again with "
            "save(..., '-v7'), or as CSV."
        )
    _require_small(content, source)
    for _, shape, kind in whosmat(io.BytesIO(content)):
        require_within(
            "ids" if kind == "sparse" else "cells",
            max(shape) if kind == "sparse" else int(np.prod(shape, dtype=float)),
            source,
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects that it cannot read
        found = loadmat(io.BytesIO(content), simplify_cells=True)
    return {
        key: x
        for name, own in found.items()
        if name[:2] != "__"
        for key, x in _flattened(name, own)
    }
