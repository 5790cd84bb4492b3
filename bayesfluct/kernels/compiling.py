"""Compile with numba, and cache on disk. Nothing is compiled or loaded until it is called."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
from numba import types

from .store import source_hash, stored

VECTOR = types.Array(types.float64, 1, "C", readonly=True)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
CUBE = types.Array(types.float64, 3, "C", readonly=True)
INDICES = types.Array(types.int64, 1, "C", readonly=True)
INDEX_ROWS = types.Array(types.int64, 2, "C", readonly=True)
GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_COMPILING = threading.Lock()


def jit(function: Callable[..., Any], **options: Any) -> Any:
    return stored(numba.njit(nogil=True, error_model="numpy", **options)(function))


@cache
def _compile(kernel: "Kernel") -> Any:
    loop, signature = kernel.loop()
    # The name is the key on disk and the symbol in memory, so it has all that the loop closes over.
    cells = [cell.cell_contents for cell in loop.__closure__ or ()]
    closure = hashlib.sha256(repr([x for x in cells if not callable(x)]).encode()).hexdigest()[:6]
    parts = kernel.label.replace(".", "_"), type(kernel).__name__, closure, kernel.source_hash
    loop.__qualname__ = "_".join(parts)
    dispatcher = jit(loop)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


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
