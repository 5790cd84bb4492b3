"""MATLAB's .mat files. Strings, tables and datetimes are stored in an undocumented form, and are
named but not read.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..limits import require_within
from . import hdf5
from .faults import Damaged, Unreadable
from .objects import Objects

_HEADER, _COMPRESSED, _OPAQUE = 128, 15, 17
_DEEPEST = 4  # structs and cells within one another


def _variables(content: bytes, source: str) -> Iterator[bytes]:
    """Each as its own bytes, inflated. Up to version 7, a file is a row of them."""
    order, start, size = "<" if content[126:128] == b"IM" else ">", _HEADER, 0
    while start < len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        stored, start = content[start : start + 8 + length], start + 8 + length
        if len(stored) < 8 + length:
            raise Damaged("it ends within a variable")
        inflater, packed, pieces = zlib.decompressobj(), stored[8:], []
        while kind == _COMPRESSED and (piece := inflater.decompress(packed, 1 << 22)):
            packed, size = inflater.unconsumed_tail, size + len(piece)
            require_within("bytes", size, source)
            pieces.append(piece)
        yield b"".join(pieces) if kind == _COMPRESSED else stored


def _object_names(variable: bytes, order: str) -> list[str]:
    """An object's name, its system of types and its class, which follow its flags."""
    names, start = [], 24
    for _ in range(3):
        kind, length = struct.unpack_from(f"{order}II", variable, start)
        if short := kind >> 16:  # up to four bytes lie within the tag
            names.append(variable[start + 4 : start + 4 + short])
        else:
            names.append(variable[start + 8 : start + 8 + length])
        start += 8 if short else 8 + -(-length // 8) * 8
    return [name.decode("latin-1") for name in names]


def _up_to_7(content: bytes, objects: Objects) -> Iterator[tuple[str, Any]]:
    """SciPy reads one variable at a time, so that one which it cannot read stops no other."""
    from scipy.io import loadmat, whosmat

    order = "<" if content[126:128] == b"IM" else ">"
    for variable in _variables(content, objects.source):
        if struct.unpack_from(f"{order}I", variable, 16)[0] & 255 == _OPAQUE:
            name, _, kind = _object_names(variable, order)
            yield name, Unreadable(f"a MATLAB {kind}")
            continue
        file = io.BytesIO(content[:_HEADER] + variable)
        name, shape, kind = whosmat(file)[0]
        if name.startswith("__"):  # where objects keep their content
            continue
        size = max(shape) if kind == "sparse" else int(np.prod(shape, dtype=float))
        with objects.trying(name), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about objects that it cannot read
            require_within("ids" if kind == "sparse" else "cells", size, "it")
            found = loadmat(file, simplify_cells=True)[name]
        if name not in objects.unread:
            yield name, found


def _stored(item: Any, source: str, depth: int) -> Any:
    """A variable of version 7.3, as SciPy gives those of the others. HDF5 turns it over."""
    kind = np.bytes_(item.attrs.get("MATLAB_class", b"object")).decode()
    if "MATLAB_object_decode" in item.attrs or depth > _DEEPEST:
        return Unreadable(f"a MATLAB {kind}")
    if "MATLAB_sparse" in item.attrs:
        ends = hdf5.values(hdf5.member(item, "jc"), source, "ids")
        shape = int(item.attrs["MATLAB_sparse"]), len(ends) - 1
        require_within("ids", shape[0], source)
        cells, rows = (
            hdf5.values(hdf5.member(item, name), source) if name in item else np.empty(0, int)
            for name in ("data", "ir")
        )
        return sparse.csc_array((cells, rows.astype(np.int64), ends.astype(np.int64)), shape)
    if hasattr(item, "keys"):
        return {name: _stored(hdf5.member(item, name), source, depth + 1) for name in item}
    if item.attrs.get("MATLAB_empty"):
        return np.empty(0)
    cells = hdf5.values(item, source).T
    if kind == "char":
        texts = [row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(cells)]
        return texts[0] if len(texts) == 1 else np.array(texts)
    if cells.dtype.kind == "O":  # references
        require_within("cells", 100 * cells.size, source)  # each is a data set of its own
        cells = np.frompyfunc(lambda x: _stored(item.file[x], source, depth + 1), 1, 1)(cells)
    return cells.item() if cells.size == 1 else cells.squeeze()


def _version_7_3(content: bytes, objects: Objects) -> Iterator[tuple[str, Any]]:
    import h5py

    try:
        file = h5py.File(io.BytesIO(content))
    except OSError:
        raise Damaged("version 7.3 is HDF5, and this is not; MATLAB's '-v7' is simpler") from None
    with file:
        for name in (name for name in file if not name.startswith("#")):
            with objects.trying(name):
                found = _stored(hdf5.member(file, name), objects.source, 0)
            if name not in objects.unread:
                yield name, found


def _gather(name: str, found: Any, objects: Objects) -> None:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if isinstance(found, MatlabOpaque):  # within a struct
        kind = found.ravel()[0][-2]
        found = Unreadable(f"a MATLAB {kind.decode() if isinstance(kind, bytes) else kind}")
    if isinstance(found, Unreadable | MatlabFunction):
        objects.unread[name] = str(found) if isinstance(found, Unreadable) else "a function"
    elif isinstance(found, dict):
        fields = Objects(objects.source)
        for field, part in found.items():
            _gather(f"{name}.{field}", part, fields)
        shapes = {np.shape(x) for x in fields.found.values()}
        if len(fields.found) > 1 and len(shapes) == 1 and len(shapes.pop()) == 1:
            columns = {key.removeprefix(f"{name}."): x for key, x in fields.found.items()}
            fields.found = {name: pd.DataFrame(columns)}  # a struct of columns
        objects.take(fields)
    elif sparse.issparse(found):
        found = sparse.csc_array(found)
        found.check_format(full_check=True)
        objects.found[name] = sparse.csr_array(found)
    elif isinstance(found, np.ndarray) and found.dtype.kind in "iufbUO" and found.ndim <= 2:
        if found.dtype.kind == "O":  # a cell array, in which an empty cell is an empty array
            found = np.frompyfunc(_cell, 1, 1)(found)
        headed = np.ndim(found) == 2 and all(isinstance(x, str) for x in found[:1].flat)
        headed = headed and found.dtype.kind == "O" and len(found) > 0
        objects.found[name] = pd.DataFrame(found[1:], columns=found[0]) if headed else found
    elif not np.isscalar(found):
        raise Unreadable("an array of structs, of complex numbers, or of over two dimensions")


def _cell(content: Any) -> Any:
    if np.isscalar(content):
        return content
    return "" if np.size(content) == 0 else "(neither a number nor a text)"


def matlab_objects(content: bytes, source: str) -> Objects:
    """The fields of a struct are called `struct.field`."""
    objects = Objects(source)
    # The header's text may name any version, and its last four bytes the true one.
    newer = content[124:_HEADER] in (b"\0\2IM", b"\2\0MI") or content.startswith(b"MATLAB 7.3")
    read = _version_7_3 if newer else _up_to_7
    for name, found in read(content, objects):
        with objects.trying(name):
            _gather(name, found, objects)
    return objects
