"""The graph of a mesh's vertices: the linear finite elements' Laplacian, made non-negative."""

import math

import numpy as np
import scipy.sparse

from ..graph import CLAMPED_WEIGHT, graph_from_edges
from ..runtime import Array, as_kernel_input, empty, kernel
from .edges import TETRAHEDRON_SIDES, Edges, side_ends
from .flips import intrinsic_delaunay
from .moments import match_moments
from .space import Periods

# Stands in for the infinite cotangents of flat elements.
_MOST_COTANGENT = 1e4
# A vertex's weight is at least this share of the mean, so that averages stay defined.
_LEAST_SIZE = 1e-6
# A negative weight below this share of a typical one is the rounding of a right angle in float32.
_ROUNDING = 1e-5


@kernel
def _triangle_weights(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """Half the cotangent of each corner, which weighs the opposite edge, and each area."""
    weights, areas = empty((len(faces), 3)), empty(len(faces))
    for f in range(len(faces)):
        longest = base = height = 0.0
        for c in range(2, -1, -1):
            apex, a, b = faces[f, c], faces[f, (c + 1) % 3], faces[f, (c + 2) % 3]
            dot = base = 0.0
            for d in range(vertices.shape[1]):
                u, v = vertices[a, d] - vertices[apex, d], vertices[b, d] - vertices[apex, d]
                dot += u * v
                base += u * u
            weights[f, c] = dot
            longest = max(longest, base)
        along = weights[f, 0] / base if base > 0 else 0.0
        for d in range(vertices.shape[1]):
            u, v = vertices[a, d] - vertices[apex, d], vertices[b, d] - vertices[apex, d]
            height += (v - along * u) ** 2
        twice_area = math.sqrt(base) * math.sqrt(height)
        areas[f] = twice_area / 2
        for c in range(3):
            weights[f, c] /= 2 * max(twice_area, longest / _MOST_COTANGENT, 1e-300)
    return weights, areas


def _tetrahedron_weights(vertices: Array, cells: Array) -> tuple[Array, Array]:
    """The weight ``-V ∇φ_i · ∇φ_j`` of each edge, for the hat functions φ, and each volume V."""
    edges = vertices[cells[:, 1:]] - vertices[cells[:, :1]]
    if edges.shape[2] > 3:
        edges = np.linalg.qr(edges.transpose(0, 2, 1)).R.transpose(0, 2, 1)
    normals = np.cross(np.roll(edges, -1, axis=1), np.roll(edges, 1, axis=1))
    volume = np.abs(np.einsum("fd,fd->f", edges[:, 0], normals[:, 0])) / 6
    normals = np.concatenate([-normals.sum(axis=1, keepdims=True), normals], axis=1)
    floor = np.maximum((edges**2).sum(axis=2).max(axis=1) ** 1.5 / (6 * _MOST_COTANGENT), 1e-300)
    dots = np.einsum("fed,fed->fe", *(normals[:, end] for end in TETRAHEDRON_SIDES))
    return -dots / (36 * np.maximum(volume, floor))[:, None], volume


@kernel
def _weights_from_lengths(lengths: Array) -> tuple[Array, Array]:
    """`_triangle_weights`, by the law of cosines and Heron's formula."""
    weights, areas = np.empty_like(lengths), empty(len(lengths))
    for f in range(len(lengths)):
        a, b, c = lengths[f, 0], lengths[f, 1], lengths[f, 2]
        half = (a + b + c) / 2
        areas[f] = math.sqrt(half * (max(half - a, 0.0) * max(half - b, 0.0) * max(half - c, 0.0)))
        divisor = 2 * max(2 * areas[f], max(a, b, c) ** 2 / _MOST_COTANGENT, 1e-300)
        for side in range(3):
            weights[f, side] = ((a * a + b * b + c * c) / 2 - lengths[f, side] ** 2) / divisor
    return weights, areas


def _on_negative_edges(edges: Edges, weights: Array, typical: float) -> Array:
    """The elements that have an edge whose summed weight is negative beyond rounding."""
    negative = edges.sums(weights) < -_ROUNDING * typical
    return np.unique(np.flatnonzero(negative[edges.of_side]) // weights.shape[1])


def _summed(edges: Edges, weights: Array) -> tuple[Array, Array, Array]:
    """The lower end, the higher end and the weight of each edge."""
    proper = np.flatnonzero(edges.uses)
    return edges.low[proper], edges.high[proper], edges.sums(weights)[proper]


def _clamped(weights: Array, squares: Array, energy: Array) -> Array:
    """Drop each element's negative weights, and scale the rest so that Σ w |edge|² is `energy`.

    For the exact weights that sum is the dimension times the element's size. Without the scaling a
    sliver would keep its huge positive weights, and short-circuit the mesh.
    """
    weights = np.maximum(weights, 0)
    return weights * (energy / ((weights * squares).sum(axis=1) + 1e-300))[:, None]


def _mended_surface(steps: Array, faces: Array, edges: Edges) -> tuple[Array, Array, Array]:
    """Flip what can be flipped, and clamp the triangles at the negative edges that remain."""
    faces, lengths = intrinsic_delaunay(steps, faces, edges, _ROUNDING)
    weights, area = _weights_from_lengths(lengths)
    edges, done = Edges(faces, faces.max() + 1), np.zeros(len(faces), bool)
    while True:
        bad = _on_negative_edges(edges, weights, 1.0)
        if not len(bad := bad[~done[bad]]):
            return _summed(edges, weights)
        weights[bad] = _clamped(weights[bad], lengths[bad] ** 2, 2 * area[bad])
        done[bad] = True


def _mended_solid(
    vertices: Array,
    cells: Array,
    edges: Edges,
    weights: Array,
    sizes: Array,
    vertex_weight: Array,
    periods: Periods,
) -> tuple[Array, Array, Array]:
    """Clamp every cell, which keeps the mean conductivity, and then restore each direction's."""
    start, end = vertices[side_ends(cells)]
    low, high, weights = _summed(
        edges, _clamped(weights, (periods.shortest(end - start) ** 2).sum(axis=2), 3 * sizes)
    )
    if vertices.shape[1] != 3:
        return low, high, weights
    upper = scipy.sparse.csr_array((weights, (low, high)), shape=(len(vertices),) * 2)
    upper = match_moments(vertices, cells, vertex_weight, upper, periods).tocoo()
    return upper.row, upper.col, upper.data


def measure(vertices: Array, elements: Array) -> tuple[Array, Array]:
    """The weight of each side of each triangle or tetrahedron, and the element's size."""
    weigh = _triangle_weights if elements.shape[1] == 3 else _tetrahedron_weights
    return weigh(as_kernel_input(vertices), as_kernel_input(elements.astype(np.int64)))


def as_vertex_weights(size: Array, in_use: Array) -> Array:
    """The sizes of the nodes, with the mean for those not in use, and none near 0."""
    mean = size[size > 0].mean() if size.any() else 1.0
    return np.maximum(np.where(in_use, size, mean), _LEAST_SIZE * mean)


def cotangent_graph(
    vertices: Array, elements: Array, edges: Edges, measured: tuple[Array, Array], periods: Periods
) -> tuple[scipy.sparse.csr_array, Array, bool]:
    """The adjacency, the vertex weights, and whether the edges may not be the mesh's own."""
    n, corners, (weights, sizes) = len(vertices), elements.shape[1], measured
    size = np.bincount(elements.ravel(), np.repeat(sizes / corners, corners), n)
    size = as_vertex_weights(size, np.bincount(elements.ravel(), minlength=n) > 0)
    typical = 1.0 if corners == 3 else np.cbrt(sizes.mean())  # a solid's weights are lengths
    if not (mended := len(_on_negative_edges(edges, weights, typical)) > 0):
        low, high, summed = _summed(edges, weights)
    elif corners == 3:
        steps = periods.shortest(vertices[edges.low] - vertices[edges.high])
        low, high, summed = _mended_surface(steps, elements, edges)
    else:
        low, high, summed = _mended_solid(vertices, elements, edges, weights, sizes, size, periods)
    graph = graph_from_edges(n, low, high, np.maximum(summed, CLAMPED_WEIGHT * typical))
    return graph.adjacency(), size, mended
