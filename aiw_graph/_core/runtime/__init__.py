"""How the engine runs: compiled kernels, threads, progress and random draws.

It knows nothing of graphs.
"""

from .allocation import empty, full, zeros
from .cache import PACKAGE, QUIET, cache_folder
from .columns import as_kernel_input, gather, scatter, share_blocks
from .draws import mix, select, uniform
from .jit import (
    CACHE_LINE,
    ZERO,
    Array,
    inline_kernel,
    kernel,
    lane_kernel,
    plain_kernel,
    prefetch,
    tiered_kernel,
    vector_kernel,
    vector_lane_kernel,
)
from .lanes import (
    Row,
    aligned_empty,
    any_lane,
    double,
    empty_blocks,
    if_above,
    lane_count,
    lane_sum,
    leading_zeros,
    like,
    load,
    store,
)
from .log import log
from .progress import Report, Track, progress_bar, silent, tracker
from .threads import checkpoint, serial_blas, spans, thread_count, thread_limit, thread_map
from .tiers import stop_interpreting
