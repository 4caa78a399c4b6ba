"""Random numbers without state, so that a draw does not depend on who made the draws before it.

`select` is here for its random pivots.
"""

import numpy as np

from .jit import Array, kernel


@kernel
def mix(key: int, value: int) -> int:
    """Hash two integers to 63 bits, with the SplitMix64 finaliser."""
    z = (np.uint64(key) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(value)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@kernel
def uniform(key: int, counter: int) -> float:
    """Draw number `counter` of the stream `key`, between 0 and 1."""
    return mix(key, counter) / 2.0**63


@kernel.inner
def select(values: Array, n: int, rank: int) -> float:
    """The value of that rank among the first n, by Hoare's quickselect, which reorders them."""
    low, high = 0, n - 1
    while low < high:
        pivot = values[low + mix(low, high) % (high - low + 1)]
        i, j = low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if rank <= j:
            high = j
        elif rank >= i:
            low = i
        else:
            break
    return values[rank]
