"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, register_jitable, type_callable
from numpy.typing import NDArray

from .cache import keep_on_disk
from .tiers import interpret_at_first

Array = NDArray[Any]
CACHE_LINE = 64
# Pass this for a literal 0, for which Numba would compile the called kernel once more.
ZERO = cast(int, np.int64(0))
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _unknown_flags() -> set[str]:
    """Those of two private flags that this Numba lacks. Without them kernels are only slower."""
    private = {"no_cfunc_wrapper", "_nrt"}
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return private - set(dir(CPUTargetOptions))
    return private


_UNKNOWN_FLAGS = _unknown_flags()


class _Kind:
    """A decorator that compiles a function on its first call, and caches it on disk.

    The GIL is released, so threads can share work.
    """

    def __init__(self, **flags: Any) -> None:
        self._flags = {"error_model": "numpy", "no_cfunc_wrapper": True, **flags}

    def _known(self, **more: Any) -> dict[str, Any]:
        return {k: v for k, v in (self._flags | more).items() if k not in _UNKNOWN_FLAGS}

    def __call__(self, function: _Function) -> _Function:
        compiled = numba.njit(nogil=True, **self._known())(function)
        keep_on_disk(compiled, function, bool(self._flags["fastmath"]))
        return cast(_Function, compiled)

    def inner(self, function: _Function) -> _Function:
        """For a function that only kernels call, and that neither makes nor returns an array.

        It gets no entry from Python and counts no references, which halves its compilation.
        """
        return cast(_Function, register_jitable(**self._known(_nrt=False))(function))


# Arithmetic is IEEE's, operation by operation, and so the same on every processor. That has to be
# said explicitly, since a kernel would otherwise inherit the flags of its first caller.
kernel = _Kind(fastmath=False)
# Sums may be reordered into vector instructions. NaN keeps its meaning.
vector_kernel = _Kind(fastmath={"reassoc", "contract", "nsz"})
# A kernel on blocks (see `lanes`). It may not allocate, which saves counting references.
lane_kernel = _Kind(fastmath={"contract"}, _nrt=False)
# A `lane_kernel` whose loops over a single channel may be reordered as in a `vector_kernel`.
vector_lane_kernel = _Kind(fastmath={"reassoc", "contract", "nsz"}, _nrt=False)
# A `kernel` that may not allocate.
plain_kernel = _Kind(fastmath=False, _nrt=False)
# An inner `kernel` that is always compiled into its caller's loop.
inline_kernel = _Kind(fastmath=False, forceinline=True).inner


def tiered_kernel(function: _Function) -> _Function:
    """A `kernel` that is interpreted at first; see `tiers`. It may call no vector kernel."""
    compiled = kernel(function)
    interpret_at_first(compiled, function)
    return compiled


def native(typer: Callable[..., Any], emit: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Register a function with Numba: `typer` gives its result's type, and `emit` its code.

    The function's own body says what it does, and runs under `NUMBA_DISABLE_JIT`.
    """

    def register(function: _Function) -> _Function:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    address = builder.bitcast(builder.gep(view.data, [index]), ir.IntType(8).as_pointer())
    flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # to read, into every cache, as data
    kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
    function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
    builder.call(function, [address, *flags])
    return context.get_dummy_value()


@native(lambda array, entry: types.void, _emit_prefetch)
def prefetch(array: Array, entry: int) -> None:
    """Ask the cache for the line that holds an entry of a contiguous array, counted as if flat.

    Sparse kernels wait on memory far longer than they compute, since the processor cannot guess
    which row comes next.
    """
