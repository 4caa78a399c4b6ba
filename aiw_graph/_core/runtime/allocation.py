"""`empty`, `zeros` and `full` for kernels, in place of NumPy's.

Numba compiles those as functions of their own, once for each type, rank and set of flags, which
took a seventh of a first call. These are a few instructions in the kernel that calls them. Where
the parts of Numba that they use have moved, NumPy's take their place.
"""

from typing import Any

import numpy as np
from numba import types

from .jit import Array, native

try:
    from numba.core.base import BaseContext
    from numba.core.cgutils import for_range

    _AVAILABLE = all(hasattr(BaseContext, name) for name in ("populate_array", "pack_value", "nrt"))
except ImportError:
    _AVAILABLE = False

_ALIGNMENT = 32  # bytes, as Numba's own arrays have


def _array_type(shape: Any, dtype: Any = None) -> Any:
    rank = len(shape) if isinstance(shape, types.BaseTuple) else 1
    return types.Array(types.float64 if dtype is None else dtype.dtype, rank, "C")


def _allocate(context: Any, builder: Any, signature: Any, values: Any, fill: Any = None) -> Any:
    kind, shape = signature.return_type, signature.args[0]
    given = [(values[0], shape)]
    if isinstance(shape, types.BaseTuple):
        given = [(builder.extract_value(values[0], k), side) for k, side in enumerate(shape)]
    sides = [context.cast(builder, *side, types.intp) for side in given]
    entry = context.get_data_type(kind.dtype)
    steps = [context.get_constant(types.intp, context.get_abi_sizeof(entry))]
    for side in reversed(sides):  # the strides, and before them the whole size
        steps.insert(0, builder.mul(steps[0], side))
    owner = context.nrt.meminfo_alloc_aligned(builder, steps[0], _ALIGNMENT)
    data = builder.bitcast(context.nrt.meminfo_data(builder, owner), entry.as_pointer())
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=data, shape=sides, strides=steps[1:], itemsize=steps[-1], meminfo=owner
    )
    if fill is not None:
        value = context.cast(builder, *fill, kind.dtype)
        with for_range(builder, array.nitems) as loop:
            context.pack_value(builder, kind.dtype, value, builder.gep(data, [loop.index]))
    return array._getvalue()


def _emit_zeros(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    zero = context.get_constant(types.intp, 0), types.intp
    return _allocate(context, builder, signature, values, zero)


def _emit_full(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _allocate(context, builder, signature, values, (values[1], signature.args[1]))


@native(_array_type, _allocate)
def empty(shape: Any, dtype: Any = np.float64) -> Array:
    """An uninitialised array."""
    return np.empty(shape, dtype)


@native(_array_type, _emit_zeros)
def zeros(shape: Any, dtype: Any = np.float64) -> Array:
    """An array of zeros."""
    return np.zeros(shape, dtype)


@native(lambda shape, value, dtype: _array_type(shape, dtype), _emit_full)
def full(shape: Any, value: float, dtype: Any) -> Array:
    """An array of one value."""
    return np.full(shape, value, dtype)


if not _AVAILABLE:
    empty, zeros, full = np.empty, np.zeros, np.full  # type: ignore[assignment]
