"""The biharmonic embedding of small components, whole and without an eigensolve.

The rows of the Laplacian's pseudo-inverse are Eq. 3.3 for p = 2 in rotated axes, and neither the
tree nor the weights can see a rotation. Inverting takes a tenth of the time of diagonalising.
"""

import math

from ..._core.runtime import Array, vector_kernel, zeros
from ..._solvers import invert_in_place, padded_width
from ..._solvers.eigen import deflated_laplacian

# Up to this size the whole kernel is no wider than a sketch would be.
WHOLE_KERNEL_NODES = 128


@vector_kernel
def green_points(
    indptr: Array, indices: Array, weights: Array, vertex_weight: Array, starts: Array, largest: int
) -> Array:
    """Embed components of at most `largest` nodes as the rows of S^-1/2 A⁻¹.

    A is the `deflated_laplacian`. The products of these rows are Σ φ φᵀ / λ², plus a constant that
    differences of points cancel.
    """
    points = zeros((len(vertex_weight), padded_width(largest)))
    for c in range(len(starts) - 1):
        start, n = starts[c], starts[c + 1] - starts[c]
        if n == 1:
            continue
        matrix, top = deflated_laplacian(indptr, indices, weights, vertex_weight, start, n)
        rows, used = points[start : start + n], padded_width(n)
        for i in range(n):
            for j in range(n):
                rows[i, j] = matrix[i, j]
        invert_in_place(rows, n, 1e-16 * top)
        for i in range(n):
            scale = 1 / math.sqrt(vertex_weight[start + i])
            for j in range(used):
                rows[i, j] *= scale
    return points
