"""A vector type for Numba, so that one kernel processes several channels with SIMD instructions.

A sparse kernel spends its time fetching rows of x at scattered indices, and each fetch brings a
whole cache line. So the engine stores channels side by side in a *block*: an array of shape (N,
lanes) whose row is one cache line, with 8 lanes in float64 and 16 in float32. Each lane is an
independent channel. A single channel is a block of shape (N,).

Inside a kernel, `load` gives a row as one value in vector registers, + - * / work on it lane by
lane, a plain number stands for all lanes, and `store` writes it back. For a block of shape (N,) the
same code handles plain numbers. This computes ``out = W x`` for either kind of block::

    @lane_kernel
    def product(graph, x, out):
        for i in range(len(x)):
            total = like(x, 0.0)  # a row of zeros, of the type of x's rows
            for entry in range(graph.indptr[i], graph.indptr[i + 1]):
                total += graph.weights[entry] * load(x, graph.indices[entry])
            store(out, i, total)

Lanes cannot branch on their own, so `if_above` takes the place of ``if``. Kernels also `load` from
ordinary 1-D arrays, which skips Numba's test for a negative index. Plain loops over the lanes would
keep each running sum in memory, and take several times as long to compile.

Each function below has a NumPy body, which says what it does and runs under `NUMBA_DISABLE_JIT`,
and an `_emit` function, which generates its LLVM code.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from .jit import CACHE_LINE, Array, native

Row = Any
# For arrays of fewer entries, finding an aligned address takes longer than it saves.
_LEAST_ALIGNED = 4096
_INDEX = ir.IntType(32)


def lane_count(dtype: Any) -> int:
    """The number of lanes in a block of this type."""
    return CACHE_LINE // np.dtype(dtype).itemsize


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """An array that starts on a cache line, so that threads on other columns do not share one."""
    size = math.prod(shape)
    if size < _LEAST_ALIGNED:
        return np.empty(shape, dtype)
    padded = np.empty(size + lane_count(dtype), dtype)
    skip = -padded.ctypes.data % CACHE_LINE // padded.itemsize
    return padded[skip : skip + size].reshape(shape)


def empty_blocks(count: int, n_rows: int, channels: int, dtype: Any = np.float64) -> Array:
    """`count` uninitialised blocks, of shape (n_rows,) for one channel and else of full width."""
    if channels == 1:
        return np.empty((count, n_rows))
    return aligned_empty((count, n_rows, lane_count(dtype)), dtype)


class _PlainRow(np.ndarray):
    """A row without the compiler. As in compiled code, ``+=`` does not change it in place."""

    def _not_in_place(self, other: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = _not_in_place


def _plain(row: Any) -> Row:
    return np.array(row).view(_PlainRow) if np.ndim(row) else np.asarray(row)[()]


class _Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype} x {count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        entry = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(entry, kind.count))


def _row_type(block: Any) -> Any:
    if block.layout != "C":
        raise TypeError("a block must be C-contiguous")
    lanes = CACHE_LINE * 8 // block.dtype.bitwidth
    return block.dtype if block.ndim == 1 else _Lanes(block.dtype, lanes)


def _common_type(*kinds: Any) -> Any:
    """A number takes on the precision of the rows that it meets."""
    rows = [kind for kind in kinds if isinstance(kind, _Lanes)]
    return max(rows, key=lambda kind: kind.dtype.bitwidth, default=types.float64)


def _convert(context: Any, builder: Any, value: Any, old: Any, new: Any) -> Any:
    if old == new or not isinstance(new, _Lanes):
        return context.cast(builder, value, old, new)
    vector = context.get_value_type(new)
    if isinstance(old, _Lanes):
        return (builder.fpext if new.dtype == types.float64 else builder.fptrunc)(value, vector)
    entry = context.cast(builder, value, old, new.dtype)
    first = builder.insert_element(vector(ir.Undefined), entry, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, new.count)(None))


def _converted(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(values, signature.args, strict=True)
    return [_convert(context, builder, *pair, signature.return_type) for pair in pairs]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    block, index = signature.args[:2]
    data = context.make_array(block)(context, builder, values[0]).data
    rows = builder.bitcast(data, context.get_value_type(_row_type(block)).as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], index, types.intp)])


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


@native(lambda block, index: _row_type(block), _emit_load)
def load(block: Array, index: Any) -> Row:
    """A row. The index is not checked, and cannot count from the end."""
    return _plain(block[index])


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row = _convert(context, builder, values[2], signature.args[2], _row_type(signature.args[0]))
    builder.store(row, _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()


@native(lambda block, index, row: types.void, _emit_store)
def store(block: Array, index: Any, row: Row) -> None:
    """Overwrite a row."""
    block[index] = row


def _entries(context: Any, builder: Any, x: Any, array: Any, index: Any, kind: Any) -> Any:
    data = context.make_array(x)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(kind).as_pointer())


def _emit_read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    x, row = signature.args[0], signature.return_type
    stored = _Lanes(x.dtype, row.count)
    entries = builder.load(_entries(context, builder, x, values[0], values[1], stored), align=4)
    return _convert(context, builder, entries, stored, row)


@native(lambda x, index, block: _row_type(block), _emit_read)
def read_entries(x: Array, index: int, block: Array) -> Row:
    """Consecutive entries of any contiguous array, as a row of a wide block."""
    return x.reshape(-1)[index : index + block.shape[1]].astype(block.dtype)


def _emit_write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    x, _, row = signature.args
    stored = _Lanes(x.dtype, row.count)
    entries = _convert(context, builder, values[2], row, stored)
    builder.store(entries, _entries(context, builder, x, values[0], values[1], stored), align=4)
    return context.get_dummy_value()


@native(lambda x, index, row: types.void, _emit_write)
def write_entries(x: Array, index: int, row: Row) -> None:
    """The reverse of `read_entries`."""
    x.reshape(-1)[index : index + len(row)] = row


def _emit_conversion(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _convert(context, builder, values[-1], signature.args[-1], signature.return_type)


@native(lambda block, value: _row_type(block), _emit_conversion)
def like(block: Array, value: Row) -> Row:
    """A number, or a row of any precision, as a row of this block's type."""
    return _plain((np.zeros(block.shape[1:]) + value).astype(block.dtype))


def _double_type(row: Any) -> Any:
    return _Lanes(types.float64, row.count) if isinstance(row, _Lanes) else types.float64


@native(_double_type, _emit_conversion)
def double(row: Row) -> Row:
    """A row in float64, for long sums."""
    return _plain(np.asarray(row, np.float64))


def _emit_choice(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    a, b, above, otherwise = _converted(context, builder, signature, values)
    return builder.select(builder.fcmp_ordered(">", a, b), above, otherwise)


@native(lambda a, b, above, otherwise: _common_type(a, b, above, otherwise), _emit_choice)
def if_above(a: Row, b: Row, above: Row, otherwise: Row) -> Row:
    """Lane by lane, `above` where a > b."""
    return _plain(np.where(a > b, above, otherwise))


def _emit_any(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind,), (row,) = signature.args, values
    marks = builder.fcmp_unordered("!=", row, row.type(None))
    bits = builder.bitcast(marks, ir.IntType(getattr(kind, "count", 1)))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@native(lambda row: types.boolean, _emit_any)
def any_lane(row: Row) -> bool:
    """Whether a lane is not zero."""
    return bool(np.any(row))


def _emit_sum(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind,), (row,) = signature.args, values
    total = builder.extract_element(row, _INDEX(0))
    for lane in range(1, kind.count):
        total = builder.fadd(total, builder.extract_element(row, _INDEX(lane)))
    return total


@native(lambda row: row.dtype, _emit_sum)
def lane_sum(row: Row) -> float:
    """The sum over the lanes of a wide row."""
    return float(np.sum(row))


def _emit_zeros(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.ctlz(values[0], ir.IntType(1)(0))


@native(lambda value: types.int64 if value == types.int64 else None, _emit_zeros)
def leading_zeros(value: int) -> int:
    """The zero bits above the highest 1 of a non-negative int64."""
    return 64 - int(value).bit_length()


def _define(operation: Any, instruction: str) -> None:
    def typer(a: Any, b: Any) -> Any:
        return _common_type(a, b) if _Lanes in (type(a), type(b)) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _converted(context, builder, signature, values)
        # Numba adds a kernel's own flags only to an instruction that has none, and lanes may be
        # fused but never reordered.
        return getattr(builder, instruction)(
            *operands, flags=("contract",) * bool(context.fastmath)
        )

    type_callable(operation)(lambda context: typer)
    for pair in [(_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)]:
        lower_builtin(operation, *pair)(emit)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
