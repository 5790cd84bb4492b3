"""All that differs between PyMC 5 with ArviZ 0.23 (Python 3.11) and PyMC 6 with ArviZ 1."""

import sys
import threading
import warnings
from importlib import import_module
from importlib.metadata import version
from typing import Any

_IMPORTING = threading.RLock()


def _import_old_arviz() -> None:
    """On import, ArviZ 0.23 announces 1.0, and compiles a numba ufunc that it does not cache.

    Without its signature, that ufunc is compiled when it is first called instead.
    """
    numba: Any = import_module("numba")
    vectorize = numba.vectorize

    def deferring(*signatures: Any, **options: Any) -> Any:
        theirs = sys._getframe(1).f_globals["__name__"].startswith("arviz.")
        return vectorize(**options) if theirs else vectorize(*signatures, **options)

    numba.vectorize = deferring
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            import_module("arviz")
    finally:
        numba.vectorize = vectorize


def quiet_import(name: str) -> Any:
    """Import a module that imports ArviZ."""
    with _IMPORTING:
        if "arviz" not in sys.modules and version("arviz").startswith("0."):
            _import_old_arviz()
    return import_module(name)


def with_gradient_alias(op: Any) -> Any:
    """PyTensor 3 calls an op's gradient `pullback`; PyTensor 2 calls it `L_op`."""
    if not hasattr(import_module("pytensor.graph.op").Op, "pullback"):
        op.L_op = op.pullback
    return op


def group_of(trace: Any, name: str) -> Any:
    """A group of nutpie's result, which is a DataTree or an InferenceData, as a Dataset."""
    group = trace[name]
    return group.to_dataset() if hasattr(group, "to_dataset") else group


def for_arviz(tree: Any) -> Any:
    """A DataTree as the installed ArviZ takes it: 0.23 needs an InferenceData."""
    arviz = quiet_import("arviz")
    return arviz.InferenceData.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
