"""The codec's prediction weights: a quadric fitted to the averages of a region's neighbours.

Let m_r be the mean over region r of the monomials of degree 1 and 2 in the coordinates, taken from
the parent's centroid in units of the neighbours' RMS distance, and let d_r = m_r - m_parent. The
weights minimise ``|Σ_r w_r d_r - d_child|² + Σ_r ρ_r w_r²``, so they predict quadrics almost
exactly. The ridge ρ_r grows with the neighbour's distance, which favours the near ones. With
D = [d_r] and R = diag(ρ), they are ``w = R⁻¹ Dᵀ (I + D R⁻¹ Dᵀ)⁻¹ d_child``: one small positive
definite solve, which is continuous in the geometry. Above three dimensions the fit is linear.

On a mesh in format 2, the coordinates are first whitened by the `metric` of the parent.
"""

import math
from functools import partial

import numpy as np

from .._core.runtime import Array, empty, inline_kernel, kernel, spans, thread_map
from .merges import Merges, Tree
from .metric import whitening
from .neighbors import MOST_NEIGHBORS, Stencils

# ρ is `_RIDGE` (`_NEAR` + distance²)^3. A smaller ridge suits smooth simulations, and a larger one
# noisy scans; sizes change by a few percent over a factor of 3 either way.
_RIDGE, _NEAR = 0.05, 0.1
_TASK_ROWS = 8192


@kernel
def _merge_moments(moments: Array, pairs: Array, merges: Merges) -> None:
    """Fill in the centroid and the covariances of each region that a merge completes."""
    dimensions, n = moments.shape[1] - len(pairs), len(moments) - len(merges.child)
    for level in range(len(merges.level_starts) - 2, -1, -1):
        for row in range(merges.level_starts[level], merges.level_starts[level + 1]):
            a, b, out = moments[merges.ids[row, 0]], moments[merges.ids[row, 1]], moments[n + row]
            share = merges.share[row]
            for k in range(len(out)):
                out[k] = a[k] + share * (b[k] - a[k])
            for k in range(len(pairs)):
                i, j = pairs[k, 0], pairs[k, 1]
                out[dimensions + k] += share * (1 - share) * (b[i] - a[i]) * (b[j] - a[j])


@inline_kernel
def _solve_in_place(matrix: Array, x: Array) -> None:
    """Gaussian elimination on the upper triangle of a positive definite matrix."""
    for i in range(len(x)):
        for j in range(i + 1, len(x)):
            factor = matrix[i, j] / matrix[i, i]
            x[j] -= factor * x[i]
            # Unsigned indices spare Numba's check for negative ones, here and in `_fit_rows`.
            for k in range(np.uint64(j), np.uint64(len(x))):
                matrix[j, k] -= factor * matrix[i, k]
    for i in range(len(x) - 1, -1, -1):
        for j in range(i + 1, len(x)):
            x[i] -= matrix[i, j] * x[j]
        x[i] /= matrix[i, i]


@inline_kernel
def _whiten_moments(matrix: Array, pairs: Array, row: Array, work: Array) -> None:
    """Turn the moments m and Q of a row into W m and W Q Wᵀ, for a lower triangular W."""
    size = len(matrix)
    for k in range(len(pairs)):
        work[pairs[k, 0], pairs[k, 1]] = work[pairs[k, 1], pairs[k, 0]] = row[size + k]
    for a in range(size - 1, -1, -1):
        row[a] *= matrix[a, a]
        for j in range(size):
            work[a, j] *= matrix[a, a]
        for b in range(a):
            row[a] += matrix[a, b] * row[b]
            for j in range(size):
                work[a, j] += matrix[a, b] * work[b, j]
    for k in range(len(pairs)):
        i, j, total = pairs[k, 0], pairs[k, 1], 0.0
        for b in range(j + 1):
            total += work[i, b] * matrix[j, b]
        row[size + k] = total


@kernel
def _fit_rows(
    moments: Array,
    tensors: Array,
    pairs: Array,
    ids: Array,
    stencils: Stencils,
    ridge: Array,
    low: int,
    high: int,
    weights: Array,
) -> None:
    width = moments.shape[1]
    dimensions, d = width - len(pairs), empty((MOST_NEIGHBORS + 1, width))
    squares, matrix = empty(MOST_NEIGHBORS + 1), empty((width, width))
    metric, work = empty((dimensions, dimensions)), empty((dimensions, dimensions))
    for row in range(low, high):
        if tensors.shape[1]:
            whitening(tensors[ids[row, 2]], metric)
        base, parent = stencils.indptr[row], moments[ids[row, 2]]
        count, total = stencils.indptr[row + 1] - base, ridge[2]
        for r in range(count + 1):  # The child comes last.
            region = moments[stencils.ids[base + r] if r < count else ids[row, 1]]
            squares[r] = 0.0
            for k in range(width):
                d[r, k] = region[k] - parent[k]
            if tensors.shape[1]:
                _whiten_moments(metric, pairs, d[r], work)
            for k in range(dimensions):
                squares[r] += d[r, k] * d[r, k]
            for k in range(len(pairs)):
                d[r, dimensions + k] += d[r, pairs[k, 0]] * d[r, pairs[k, 1]]
            total += squares[r]
        inverse = (count + 1) / total
        root = math.sqrt(inverse)
        for i in range(width):
            for j in range(width):
                matrix[i, j] = i == j
        for r in range(count + 1):
            for k in range(width):
                d[r, k] *= root if k < dimensions else inverse
        for r in range(count):
            distance = ridge[1] + squares[r] * inverse
            squares[r] = 1 / (ridge[0] * distance * distance * distance)
            for i in range(width):
                factor = squares[r] * d[r, i]
                for j in range(np.uint64(i), np.uint64(width)):
                    matrix[i, j] += factor * d[r, j]
        _solve_in_place(matrix, d[count])
        for r in range(count):
            total = 0.0
            for k in range(width):
                total += d[r, k] * d[count, k]
            weights[base + r] = squares[r] * total


def quadric_weights(
    tree: Tree, merges: Merges, stencils: Stencils, grid: Array, tensors: Array | None
) -> Array:
    """The weight of each entry of the stencils, given the points of the nodes.

    Without `tensors` the points are on a grid, and with them they are at most 1 in size.
    """
    n, dimensions = grid.shape
    pairs = np.column_stack(np.triu_indices(dimensions if dimensions <= 3 else 0))
    moments = np.zeros((n + len(merges.child), dimensions + len(pairs)))
    moments[:n, :dimensions] = grid[tree.order]
    _merge_moments(moments, pairs, merges)
    weights = np.empty(len(stencils.ids))
    by_region = np.zeros((len(moments), 0 if tensors is None else tensors.shape[1]))
    if tensors is not None:
        by_region[:n] = tensors[tree.order]
        _merge_moments(by_region, pairs[:0], merges)
    # The last constant is the least squared distance, which keeps divisors from 0.
    constants = np.array([_RIDGE, _NEAR, 1.0 if tensors is None else 1e-200])
    fit = partial(_fit_rows, moments, by_region, pairs, merges.ids, stencils, constants)
    thread_map(lambda span: fit(*span, weights), spans(len(merges.child), _TASK_ROWS), len(weights))
    return np.nan_to_num(weights, copy=False, posinf=0, neginf=0)
