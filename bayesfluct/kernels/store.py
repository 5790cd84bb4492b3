"""Keep numba's compiled code under ``BAYESFLUCT_CACHE``.

numba's own cache lies beside the source or where the user's settings say, misses a change in a
function's callees, and has an index that a full disk damages and that processes race for. Here each
compiled function is one file, with a checksum, named by all that it depends on.

This is the one place that uses the private parts of numba's dispatcher. If they change, functions
are compiled afresh in each process.
"""

import hashlib
import inspect
import logging
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from .._errors import InputError, log
from .._files import atomic, cache_folder

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM = 32  # bytes


@cache
def _folder_hash(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(folder.glob("*.*[py]")):
        digest.update(path.read_bytes())
    return digest.digest()


def source_hash(*things: Any) -> str:
    """A digest of the folders that define `things`, and of those that any kernel may call into."""
    homes = (Path(inspect.getfile(thing)).parent for thing in things)
    folders = dict.fromkeys([_PACKAGE / "kernels", _PACKAGE / "processes", *homes])
    return hashlib.sha256(b"".join(map(_folder_hash, folders))).hexdigest()[:12]


def package_hash() -> str:
    """For compiled code that draws on several of the package's folders."""
    folders = sorted(path.parent for path in _PACKAGE.glob("*/__init__.py"))
    return hashlib.sha256(b"".join(map(_folder_hash, folders))).hexdigest()[:12]


@cache
def _say_once(text: str, level: int) -> None:
    log.log(level, text)


class _Store:
    """Stands in for a dispatcher's cache."""

    def __init__(self, function: Any) -> None:
        self.function = function

    @property
    def cache_path(self) -> str:
        return os.fspath(cache_folder("compiled"))

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self.function
        # Numbers that the module imports are compiled in too.
        numbers = {k: x for k, x in function.__globals__.items() if type(x) in (int, float)}
        arguments = getattr(signature, "args", signature)
        imported = (x for x in function.__globals__.values() if inspect.isfunction(x))
        callees = [x for x in imported if x.__module__.startswith(_PACKAGE.name)]
        about = function.__qualname__, function.__module__, source_hash(function, *callees), numbers
        software = sys.version, numba.__version__, codegen.magic_tuple(), numba.config.BOUNDSCHECK
        key = hashlib.sha256(repr((about, software, [*map(str, arguments)])).encode()).hexdigest()
        return Path(self.cache_path, f"{function.__name__.lstrip('_')}-{key[:32]}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):  # missing or damaged: the cure is the same
            from numba.core.compiler import CompileResult

            content = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
                return CompileResult._rebuild(context, *pickle.loads(content[_CHECKSUM:]))
        _say_once("Compiling. Each part is compiled once, when it is first needed.", logging.INFO)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
                return
            content = dumps(compiled._reduce())
            with atomic(self._path(signature, compiled.codegen)) as scratch:
                scratch.write_bytes(hashlib.sha256(content).digest() + content)
        except (InputError, AttributeError, ImportError) as error:
            why = f"{self.cache_path} cannot be written" if isinstance(error, InputError) else error
            _say_once(
                f"Compiled code is not being kept ({why}), so every run compiles again. Set "
                "BAYESFLUCT_CACHE to a folder of your own.",
                logging.WARNING,
            )

    def flush(self) -> None:
        """Nothing is stale, since a change of source changes the name."""


def stored(dispatcher: Any) -> Any:
    if hasattr(dispatcher, "py_func"):  # unless NUMBA_DISABLE_JIT is set
        dispatcher._cache = _Store(dispatcher.py_func)
    return dispatcher
