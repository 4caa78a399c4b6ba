"""The graph of a mesh's faces or cells, on which finite-volume models keep their values.

Two faces are joined where they share a side. With the side's length or area A, the distance d
between their centroids, and its part h across the side, the weight is ``A h / d²``. Where the
centroids face each other squarely, that is the two-point flux A / d. On any mesh, Σ w d² is the
dimension times the size, so linear functions have their true energy on average over directions.
"""

import itertools

import numpy as np
import scipy.sparse

from ..graph import CLAMPED_WEIGHT, graph_from_edges
from ..runtime import Array, spans
from .edges import Edges

# Sides are measured in runs of this many, which stay in the cache.
_SIDES_AT_ONCE = 1 << 15


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("sd,sd->s", a, b)


def _shared_sides(joined: Array, owner: Array, n_vertices: int) -> Array:
    """Pairs of sides, each numbered ``element * corners + the corner opposite it``.

    The elements come face by face. Where more than two faces meet, each is joined to the next.
    """
    if joined.shape[1] == 3:
        edges = Edges(joined, n_vertices)
        keys = np.where(edges.uses[edges.of_side] > 0, edges.of_side, -1).ravel()
    else:
        others = list(itertools.combinations(range(4), 3))[::-1]
        a, b, c = np.sort(joined[:, others].reshape(-1, 3), axis=1).T
        pairs = np.unique(a * n_vertices + b, return_inverse=True)[1]
        keys = np.where((a < b) & (b < c), pairs * n_vertices + c, -1)
    order = np.argsort(keys, kind="stable")
    keys, faces = keys[order], owner[order // joined.shape[1]]
    at = np.flatnonzero((keys[1:] == keys[:-1]) & (keys[1:] >= 0) & (faces[1:] != faces[:-1]))
    return np.array([order[at], order[at + 1]])


def _seen_from_side(
    vertices: Array, elements: Array, centres: Array, sides: Array
) -> tuple[Array, Array, Array]:
    """Each side's size, and the height above it and the offset along it of its face's centroid."""
    k = elements.shape[1]
    element, opposite = np.divmod(sides, k)
    corners = [vertices[elements[element, (opposite + j) % k]] for j in range(1, k)]
    offset = centres - sum(corners) / (k - 1)
    axes: list[Array] = []
    size, along = np.ones(len(sides)), np.zeros_like(offset)
    for corner in corners[1:]:  # Gram-Schmidt
        edge = corner - corners[0]
        edge -= sum(_dots(edge, axis)[:, None] * axis for axis in axes)
        length = np.sqrt(_dots(edge, edge))
        axes.append(edge / np.maximum(length, 1e-300)[:, None])
        size *= length / len(axes)
        along += _dots(offset, axes[-1])[:, None] * axes[-1]
    return size, np.linalg.norm(offset - along, axis=1), along


def face_graph(
    vertices: Array, elements: Array, joined: Array, owner: Array, sizes: Array, n_faces: int
) -> tuple[scipy.sparse.csr_array, Array, Array]:
    """The adjacency, size and centroid of faces that are cut into triangles or tetrahedra.

    These have the corners `elements`, which are the vertices `joined` once copies are welded.
    """
    order, k = np.argsort(owner, kind="stable"), elements.shape[1]
    elements, joined, owner, sizes = (array[order] for array in (elements, joined, owner, sizes))
    size = np.bincount(owner, sizes, n_faces)
    shares = np.where(size[owner] > 0, sizes, 1.0)
    shares /= np.bincount(owner, shares)[owner] * k
    centres = np.column_stack(
        [np.bincount(owner, shares * sum(x[elements.T]), n_faces) for x in vertices.T]
    )
    pairs = _shared_sides(joined, owner, len(vertices))
    ends, weights = owner[pairs // k], np.empty(pairs.shape[1])
    for run in itertools.starmap(slice, spans(len(weights), _SIDES_AT_ONCE)):
        (side, h_a, t_a), (_, h_b, t_b) = (
            _seen_from_side(vertices, elements, centres[faces[run]], sides[run])
            for faces, sides in zip(ends, pairs, strict=True)
        )
        # Flat faces have their centroids on the side, and would conduct without limit.
        across = np.maximum(h_a + h_b, 1e-4 * side ** (1 / (k - 2)) + 1e-150)
        weights[run] = side * across / (across**2 + _dots(t_a - t_b, t_a - t_b))
    floor = CLAMPED_WEIGHT * (np.median(weights) if len(weights) else 1)
    graph = graph_from_edges(
        n_faces, ends.min(axis=0), ends.max(axis=0), np.maximum(weights, floor)
    )
    return graph.adjacency(), size, centres
