"""The PyTensor op that runs a kernel, with the kernel's own analytic gradient."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._compat import quiet_import, register_numba_op, with_gradient_alias
from ..kernels.compiling import Kernel
from ..kernels.dual import SLOTS
from ..kernels.loops import Elementwise
from ..kernels.store import source_hash

pt, _gradient, _graph = map(
    quiet_import, ("pytensor.tensor", "pytensor.gradient", "pytensor.graph")
)
Apply: Any = _graph.Apply
Op: Any = _graph.Op


@with_gradient_alias
class KernelOp(Op):
    """Map a matrix of parameters, and constant data, to a value and a gradient for each row."""

    __props__ = ("kernel",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def __str__(self) -> str:
        return self.kernel.label

    def make_node(self, parameters: Any, *data: Any) -> Apply:
        inputs = [pt.cast(parameters, "float64"), *map(pt.as_tensor_variable, data)]
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        arrays = [np.ascontiguousarray(array) for array in inputs]
        no_points = [np.empty((0, 0))] if len(arrays) > 1 else []
        result = self.kernel.compiled(*arrays, *no_points)
        outputs[0][0], outputs[1][0] = result[:, 0].copy(), result[:, 1:].copy()

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        for_data = [_gradient.grad_undefined(self, i, inputs[i]) for i in range(1, len(inputs))]
        if not isinstance(cotangents[1].type, _gradient.DisconnectedType):
            return [
                _gradient.grad_not_implemented(self, 0, inputs[0], "No second derivatives."),
                *for_data,
            ]
        weight = cotangents[0][:, None]
        return [pt.switch(pt.eq(weight, 0), 0, weight * outputs[1]), *for_data]


def _numba_form(op: KernelOp) -> tuple[Any, str]:
    compiled, packed = op.kernel.compiled, np.ascontiguousarray

    def elementwise(arguments: Array) -> tuple[Array, Array]:
        result = compiled(packed(arguments))
        return result[:, 0].copy(), result[:, 1:].copy()

    def grouped(
        theta: Array,
        spans: Array,
        rows: Array,
        weights: Array,
        blends: Array,
        regions: Array,
        terms: Array,
        basis: Array,
    ) -> tuple[Array, Array]:
        result = compiled(
            packed(theta),
            packed(spans),
            packed(rows),
            packed(weights),
            packed(blends),
            packed(regions),
            packed(terms),
            packed(basis),
            np.empty((0, 0)),
        )
        return result[:, 0].copy(), result[:, 1:].copy()

    form = elementwise if isinstance(op.kernel, Elementwise) else grouped
    return form, op.kernel.source_hash + source_hash(KernelOp)


register_numba_op(KernelOp, _numba_form)


def apply_elementwise(kernel: Elementwise, *arguments: Any) -> Any:
    """Apply a kernel to tensors, with broadcasting."""
    tensors = [pt.cast(pt.as_tensor_variable(argument), "float64") for argument in arguments]
    columns = pt.broadcast_arrays(*tensors, *[pt.zeros(())] * (SLOTS - len(tensors)))
    values, _ = KernelOp(kernel)(pt.stack([column.ravel() for column in columns], axis=1))
    shaped = values.reshape(columns[0].shape, ndim=columns[0].ndim)
    return pt.specify_shape(shaped, columns[0].type.shape) if shaped.ndim else shaped
