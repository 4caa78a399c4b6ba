"""What white noise does to the coefficients."""

import numpy as np

from .._runtime import Array, kernel
from .lifting import Lifting


@kernel
def noise_norms(lifting: Lifting, volume: Array, variance: Array) -> Array:
    """The standard deviation of each miss of independent noise. Overwrites both arrays.

    A detail combines averages of disjoint regions, so its variance follows from theirs.
    """
    level_starts, child, parent, share, indptr, neighbors, weights = lifting
    for level in range(len(level_starts) - 2, -1, -1):
        for row in range(level_starts[level], level_starts[level + 1]):
            c, p = child[row], parent[row]
            variance[p] = (1 - share[row]) ** 2 * variance[p] + share[row] ** 2 * variance[c]
            volume[p] += volume[c]
        for row in range(level_starts[level], level_starts[level + 1]):
            c, p = child[row], parent[row]
            own, around = 1.0, 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                own -= weights[entry]
                around += weights[entry] ** 2 * variance[neighbors[entry]]
            inside = 1 - 2 * own * volume[c] / volume[p]
            variance[c] = inside * variance[c] + own**2 * variance[p] + around
    for node in range(len(volume)):
        variance[node] = np.sqrt(max(variance[node], 1e-30))
    return variance
