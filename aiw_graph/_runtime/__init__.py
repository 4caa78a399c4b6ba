"""How the engine runs: compiled kernels, threads, progress and random draws.

It knows nothing of graphs.
"""

from .cache import cache_folder
from .draws import mix, uniform
from .first_call import compiler_process
from .jit import CACHE_LINE, Array, kernel, prefetch, vector_kernel
from .progress import Report, progress_bar, silent
from .threads import serial_blas, spans, thread_count, thread_map

__all__ = [
    "CACHE_LINE",
    "Array",
    "Report",
    "cache_folder",
    "compiler_process",
    "kernel",
    "mix",
    "prefetch",
    "progress_bar",
    "serial_blas",
    "silent",
    "spans",
    "thread_count",
    "thread_map",
    "uniform",
    "vector_kernel",
]
