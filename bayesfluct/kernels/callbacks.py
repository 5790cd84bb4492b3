"""Call compiled kernels and densities by address, with no Python between.

Such a call carries one pointer. The data are therefore *pinned*: kept alive in Python, and listed
in a directory from which compiled code builds its arrays again.
"""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from .._arrays import Array
from .compiling import Kernel
from .store import package_hash

_ENTRY = 4  # words of the directory for each part: an address or a number, then a shape


def _entries(data: Any) -> Iterator[list[int]]:
    if isinstance(data, tuple):
        for part in data:
            yield from _entries(part)
    elif isinstance(data, np.ndarray):
        assert data.flags.c_contiguous
        yield [data.ctypes.data, *data.shape, *[0] * (_ENTRY - 1 - data.ndim)]
    else:
        yield [data, *[0] * (_ENTRY - 1)]


class Pinned:
    """Nested tuples of contiguous arrays and whole numbers, which `address` leads to."""

    def __init__(self, data: tuple[Any, ...]) -> None:
        self.data, self.directory = data, np.array([*_entries(data)], np.int64)
        self.address = self.directory.ctypes.data


def unpinner(kind: Any) -> Any:
    """``unpin(address)``, in compiled code: the pinned data, which must be of this numba type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, places = cgutils.intp_t, count(0, _ENTRY)
        directory = builder.inttoptr(args[0], word.as_pointer())

        def build(own: Any) -> Any:
            if isinstance(own, types.BaseTuple):
                return context.make_tuple(builder, own, [build(part) for part in own])
            at = next(places)
            first, *shape = (
                builder.load(builder.gep(directory, [word(at + k)])) for k in range(_ENTRY)
            )
            if not isinstance(own, types.Array):
                return context.cast(builder, first, types.int64, own)
            array, strides = (
                context.make_array(own)(context, builder),
                [word(own.dtype.bitwidth // 8)],
            )
            for size in shape[1 : own.ndim][::-1]:
                strides.insert(0, builder.mul(strides[0], size))
            start = builder.inttoptr(first, array.data.type)
            populate_array(array, start, shape[: own.ndim], strides, strides[-1], None)
            return array._getvalue()

        return build(kind)

    return intrinsic(lambda _, address: (kind(types.int64), emit))


def caller(signature: Any) -> Any:
    """``call(address, arguments)``, in compiled code: run the kernel with that `address_of`.

    One caller then serves every kernel of that signature, and none is compiled a second time.
    """
    result, arguments = signature.return_type, signature.args

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        convention, given = context.call_conv, cgutils.unpack_tuple(builder, args[1])
        pointer = convention.get_function_type(result, arguments).as_pointer()
        function = builder.inttoptr(args[0], pointer)
        status, found = convention.call_function(builder, function, result, arguments, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return found

    return intrinsic(lambda _, address, given: (result(types.int64, types.Tuple(arguments)), emit))


def address_of(kernel: Kernel) -> int:
    [compiled] = kernel.compiled.overloads.values()
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@dataclass(frozen=True)
class _Entry(Kernel):
    """``function(z, data)``, a log density and its gradient, compiled for pinned data."""

    kind: Any

    @property
    def label(self) -> str:
        return f"{super().label}_{hashlib.sha256(str(self.kind).encode()).hexdigest()[:6]}"

    @property
    def source_hash(self) -> str:
        return package_hash()  # a density has the priors' constants compiled into it

    def loop(self) -> tuple[Any, tuple[Any, ...]]:
        function, unpin = self.function, unpinner(self.kind)

        def entry(address: int, z: Array, gradient: Array) -> float:
            total, slopes = function(z, unpin(address))
            check = total
            for k in range(len(gradient)):
                gradient[k] = slopes[k]
                check += slopes[k]
            return total if math.isfinite(check) else math.nan

        return entry, (types.int64, types.float64[::1], types.float64[::1])


class Density:
    """A `jitable` ``function(z, data)`` of `size` numbers, bound to its data.

    `holding` is whatever else the data point to.
    """

    def __init__(
        self, function: Callable[..., Any], data: tuple[Any, ...], size: int, holding: Any = None
    ) -> None:
        self.size, self.holding, self.pinned = size, holding, Pinned(data)
        self.entry = _Entry(function, numba.typeof(data)).compiled

    def for_one_chain(self) -> Callable[[Array], tuple[float, Array]]:
        """The call without its checks, which writes each gradient over the one before.

        The GIL is held for one line. numba would run more Python than that to return a new array.
        """
        entry, gradient = self.entry, np.empty(self.size)
        return lambda z: (entry(self.pinned.address, z, gradient), gradient)

    def __call__(self, z: Array) -> tuple[float, Array]:
        """The log density at z, (size,), and its gradient, (size,). NaN unless both are finite."""
        z = np.ascontiguousarray(z, float)
        assert z.shape == (self.size,)
        return self.for_one_chain()(z)
