"""All seven kernels of a small graph in one compiled call, by dense inversion."""

import numpy as np

from ..._core.graph import Csr
from ..._core.runtime import Array, empty, vector_kernel, zeros
from ..._solvers import invert_in_place, padded_width
from .kernels import COLUMNS, TIMES

# Dense inversion subtracts, and so loses about the square of the weights' range in accuracy.
_MOST_RANGE = 1e3


@vector_kernel
def dense_entries(
    graph: Csr, order: Array, starts: Array, pairs: Array, diagonal: Array, distances: Array
) -> bool:
    """Fill the last two arrays and return True, unless the weights vary too widely.

    For the degrees s and the volume V of a component, the kernels are ``(S + t L)⁻¹ - 1 / V`` and
    ``(L + s sᵀ / V)⁻¹ - 1 / V``. `order` lists the components, which begin at `starts`.
    """
    indptr, indices, weights = graph
    n = len(order)
    local, owner = empty(n, np.int64), empty(n, np.int64)
    for c in range(len(starts) - 1):
        for i in range(starts[c], starts[c + 1]):
            local[order[i]], owner[order[i]] = i - starts[c], c
    for c in range(len(starts) - 1):
        nodes = order[starts[c] : starts[c + 1]]
        size, volume, least, most, mean = len(nodes), 0, np.inf, 0.0, 0.0
        if size == 1:
            continue
        for u in nodes:
            volume += indptr[u + 1] - indptr[u]  # the weights will have the mean 1
            for entry in range(indptr[u], indptr[u + 1]):
                least, most = min(least, weights[entry]), max(most, weights[entry])
                mean += weights[entry]
        if most > _MOST_RANGE * least:
            return False
        width, mean = padded_width(size), mean / volume
        degree, matrices = zeros(size), zeros((3, size, width))
        laplacian, kernel, square = matrices[0], matrices[1], matrices[2]
        for i in range(size):
            for entry in range(indptr[nodes[i]], indptr[nodes[i] + 1]):
                laplacian[i, local[indices[entry]]] = -weights[entry] / mean
                degree[i] += weights[entry] / mean
            laplacian[i, i] = degree[i]
        for column in range(COLUMNS):
            if column < COLUMNS - 1:
                time, dense = (TIMES[column], 0.0) if column < len(TIMES) else (1.0, 1 / volume)
                for i in range(size):
                    for j in range(size):
                        kernel[i, j] = time * laplacian[i, j] + dense * degree[i] * degree[j]
                    kernel[i, i] += 0.0 if dense else degree[i]
                invert_in_place(kernel, size, 0.0)
                for i in range(size):
                    for j in range(size):
                        kernel[i, j] -= 1 / volume
            else:
                for i in range(size):
                    for k in range(size):
                        factor = kernel[i, k] * degree[k]
                        for j in range(width):
                            square[i, j] += factor * kernel[k, j]
                kernel = square
            for i in range(size):
                diagonal[nodes[i], column] = kernel[i, i]
            for pair in range(len(pairs)):
                u, v = pairs[pair, 0], pairs[pair, 1]
                distance = kernel[local[u], local[u]] if owner[u] == c else 0.0
                distance += kernel[local[v], local[v]] if owner[v] == c else 0.0
                distance -= 2 * kernel[local[u], local[v]] if owner[u] == owner[v] == c else 0.0
                distances[pair, column] += distance if u != v else 0.0
    return True
