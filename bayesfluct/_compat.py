"""All that differs between PyMC 5 with ArviZ 0.23 (Python 3.11) and PyMC 6 with ArviZ 1."""

import warnings
from importlib import import_module
from typing import Any


def quiet_import(name: str) -> Any:
    """Import a module that imports ArviZ, whose last 0.x releases announce 1.0 on import."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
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
