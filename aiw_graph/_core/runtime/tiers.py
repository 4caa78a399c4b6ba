"""Interpreting a kernel on small input, for as long as that is quicker than compiling it.

Half of a first call went to kernels that walk a graph once: a second each to compile, for work that
Python does in milliseconds on a thousand nodes. Their arithmetic is in integers or strict IEEE, so
both ways give the same bits, and no result depends on which was taken.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .cache import is_kept

# With no array longer than this, a call takes under a second, and no int32 can overflow.
_MOST_ENTRIES = 30_000
# A kernel is compiled once it has been interpreted for this long, a fraction of what that takes.
_PATIENCE_SECONDS = 0.2
_spent: dict[Callable[..., Any], float] = {}


def _longest(value: Any) -> int:
    if isinstance(value, tuple):
        return max(map(_longest, value), default=0)
    if not isinstance(value, np.ndarray):
        return 0
    return value.size // 8 if value.itemsize == 1 else value.size  # Bytes are only copied.


def interpret_at_first(compiled: Any, function: Callable[..., Any]) -> None:
    """Put `function` in the way of its Numba dispatcher's compilations.

    This uses a private method of the dispatcher. Without that, the kernel is compiled at once.
    """
    if (compile_for := getattr(compiled, "_compile_for_args", None)) is None:
        return

    def interpreted(*arguments: Any) -> Any:
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            result = function(*arguments)
        _spent[function] += time.perf_counter() - start
        return result

    def resolve(*arguments: Any) -> Any:
        quick = _spent[function] < _PATIENCE_SECONDS and _longest(arguments) <= _MOST_ENTRIES
        return interpreted if quick and not is_kept(function) else compile_for(*arguments)

    _spent[function], compiled._compile_for_args = 0.0, resolve


def stop_interpreting() -> None:
    """Compile every kernel at its next call."""
    _spent.update(dict.fromkeys(_spent, _PATIENCE_SECONDS))
