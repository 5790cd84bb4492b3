"""Compile with numba, and cache on disk. Nothing is compiled or loaded until it is called."""

import hashlib
import inspect
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types

jit = numba.njit(cache=True, nogil=True, error_model="numpy")

VECTOR = types.Array(types.float64, 1, "C", readonly=True)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
CUBE = types.Array(types.float64, 3, "C", readonly=True)
INDICES = types.Array(types.int64, 1, "C", readonly=True)
INDEX_ROWS = types.Array(types.int64, 2, "C", readonly=True)
GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_COMPILING = threading.Lock()


@cache
def source_hash(*things: Any) -> str:
    """A digest of this folder and of those that define `things`.

    numba alone would miss a change in a function's callees.
    """
    digest = hashlib.sha256()
    homes = [__file__, *map(inspect.getfile, things)]
    for folder in dict.fromkeys(Path(home).parent for home in homes):
        for path in sorted(folder.glob("*.*[py]")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _compile(kernel: "Kernel") -> Any:
    loop, signature = kernel.loop()
    loop.__qualname__ = f"{kernel.label.replace('.', '_')}_{loop.__name__}_{kernel.source_hash}"
    return numba.njit(signature, cache=True, nogil=True, error_model="numpy")(loop)


@dataclass(frozen=True)
class Kernel:
    """A `jitable` module-level function, and the loop that applies it to arrays."""

    function: Callable[..., Any]

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        """The loop as plain Python, and the types of its arguments."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        return f"{self.function.__module__.rpartition('.')[2]}.{self.function.__name__.lstrip('_')}"

    @property
    def source_hash(self) -> str:
        return source_hash(type(self).loop, self.function)

    @property
    def compiled(self) -> Any:
        with _COMPILING:
            return _compile(self)
