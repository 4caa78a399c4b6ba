"""The biharmonic embedding of small components, whole and without an eigensolve.

The rows of the Laplacian's pseudo-inverse are Eq. 3.3 for p = 2 in rotated axes, and neither the
tree nor the weights can see a rotation. Inverting takes a tenth of the time of diagonalising.
"""

import math

import numpy as np

from ._eigen import lifted_laplacian
from ._jit import Array, vector_kernel


@vector_kernel
def green_points(
    indptr: Array, indices: Array, weights: Array, mass: Array, starts: Array, width: int
) -> Array:
    """An (N, width) embedding of components that have at most `width` nodes each."""
    points, pivot_row = np.zeros((len(mass), width)), np.empty(width)
    for c in range(len(starts) - 1):
        start, n = starts[c], starts[c + 1] - starts[c]
        if n == 1:
            continue
        matrix, largest = lifted_laplacian(indptr, indices, weights, mass, start, n)
        for k in range(n):  # Gauss-Jordan in place; a positive definite matrix needs no pivoting
            inverse = 1 / max(matrix[k, k], 1e-16 * largest)
            matrix[k, k] = 1.0
            for j in range(n):
                pivot_row[j] = matrix[k, j] * inverse
            for i in range(n):
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(n):
                    matrix[i, j] -= factor * pivot_row[j]
            for j in range(n):
                matrix[k, j] = pivot_row[j]
        for i in range(n):
            scale = 1 / math.sqrt(mass[start + i])
            for j in range(n):
                points[start + i, j] = matrix[i, j] * scale
    return points
