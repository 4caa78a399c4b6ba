"""The metric of a mesh's own edges, in which format 2 splits regions and predicts.

A modeller stretches cells along the directions in which the field varies slowly, so lengths should
be measured in cells. Each node has a tensor T, the sum of e eᵀ over its edges e, scaled to the
trace 1 and averaged with those of its neighbours. A region's tensor is the sum over its nodes, and
with ``T = C Cᵀ`` its points are *whitened* by C⁻¹. The edges then point evenly in all directions,
as on a mesh of regular cells. Under a stretch of the whole mesh, the tree and the weights barely
change.
"""

import math

import numpy as np

from .._core.runtime import Array, inline_kernel, kernel, zeros
from .edges import Edges

# Two rounds of averaging reach about fifty edges, so an irregular mesh is not taken for stretched.
_ROUNDS = 2
# This share of the trace is added to the diagonal, which resolves cells of an aspect up to 100,000.
_RIDGE = 1e-10
# Cells count as regular, and are left as they are, while the determinant of T is above this share
# of that of equal eigenvalues. A square grid that is cut into triangles has 0.75.
_EVEN = 0.72
# A surface has fewer neighbours for each node than this, even counting the diagonals of its quads.
_SOLID_DEGREE = 10


@kernel
def _node_tensors(graph: Edges, points: Array) -> Array:
    n, dimensions = points.shape
    tensors = zeros((n, dimensions, dimensions))
    for i in range(n):
        trace = 0.0
        for entry in range(graph.indptr[i], graph.indptr[i + 1]):
            other = points[graph.indices[entry]]
            for a in range(dimensions):
                trace += (other[a] - points[i, a]) * (other[a] - points[i, a])
                for b in range(dimensions):
                    tensors[i, a, b] += (other[a] - points[i, a]) * (other[b] - points[i, b])
        for a in range(dimensions):
            for b in range(dimensions):
                tensors[i, a, b] = tensors[i, a, b] / trace if trace > 1e-290 else 1.0 * (a == b)
    flat = tensors.reshape(n, dimensions * dimensions)
    for _ in range(_ROUNDS):
        before = flat.copy()
        for i in range(n):
            for entry in range(graph.indptr[i], graph.indptr[i + 1]):
                for k in range(flat.shape[1]):
                    flat[i, k] += before[graph.indices[entry], k]
            for k in range(flat.shape[1]):
                flat[i, k] /= graph.indptr[i + 1] - graph.indptr[i] + 1
    return flat


def is_surface(graph: Edges) -> bool:
    """Whether the nodes that have edges have as few as those of a surface."""
    return len(graph.indices) < _SOLID_DEGREE * int(np.count_nonzero(np.diff(graph.indptr)))


def node_tensors(graph: Edges, points: Array, surface: bool) -> Array:
    """Each node's tensor, as a row. Above three dimensions the rows are empty.

    A surface in space has no edges along its normal n, and whitening would make its slightest
    roughness look like a third dimension. The adjugate of T is λ₁ λ₂ n nᵀ, so adding it makes the
    normal count about as the shorter direction in the surface does.
    """
    if not 1 < points.shape[1] <= 3:
        return np.zeros((len(points), 0))
    tensors = _node_tensors(graph, points)
    if surface and points.shape[1] == 3:
        t, after, last = tensors.reshape(-1, 3, 3), [1, 2, 0], [2, 0, 1]
        adjugate = t[:, after][:, :, after] * t[:, last][:, :, last]
        adjugate -= t[:, after][:, :, last] * t[:, last][:, :, after]
        tensors = tensors + adjugate.reshape(-1, 9)
    return np.ascontiguousarray(tensors)


@inline_kernel
def whitening(tensor: Array, out: Array) -> None:
    """Write the lower triangular C⁻¹ for a flat tensor into `out`, or I for regular cells."""
    size, trace, evenness = len(out), 0.0, 1.0
    for a in range(size):
        trace += tensor[a * size + a]
    for a in range(size):
        pivot = tensor[a * size + a] / trace + _RIDGE
        for b in range(size):
            out[a, b] = a == b
        for k in range(a):
            entry = 0.0  # of C, in row a and column k
            for b in range(k + 1):
                entry += out[k, b] * tensor[a * size + b] / trace
            pivot -= entry * entry
            for b in range(k + 1):
                out[a, b] -= entry * out[k, b]
        for b in range(a + 1):
            out[a, b] /= math.sqrt(max(pivot, _RIDGE))
        evenness *= size * max(pivot, _RIDGE)
    if evenness > _EVEN:
        for a in range(size):
            for b in range(size):
                out[a, b] = a == b
