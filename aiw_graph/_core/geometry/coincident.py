"""Points that are in the same place."""

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from ..runtime import Array
from .edges import Edges

# Boundary vertices are one if they are closer than this share of their shortest edge. Rounding to
# float32 parts the two sides of a seam by less, and no real gap is so narrow.
_NEAR = 1e-4


def distinct_rows(points: Array) -> tuple[Array, Array] | None:
    """The first of each set of coincident points, and each point's set; None if all differ.

    Coordinates must be at most 1 in size. Sorting one projection rules out coincidence in most
    clouds, far faster than sorting the rows would.
    """
    keys = np.sort(points @ np.sqrt(np.arange(2, points.shape[1] + 2)))
    if not (np.diff(keys) <= 1e-14).any():
        return None
    _, first, group = np.unique(points, axis=0, return_index=True, return_inverse=True)
    return None if len(first) == len(points) else (first, group.ravel())


def original_vertices(vertices: Array, elements: Array, edges: Edges) -> Array:
    """For each vertex, the first that coincides with it. One in no element stays alone.

    Vertices on the boundary, whose edges belong to one element only, also count as coincident if
    only rounding parts them.
    """
    from scipy.spatial import KDTree

    n, points = len(vertices), vertices / np.abs(vertices).max(initial=1e-300)
    original, used = np.arange(n), np.flatnonzero(np.bincount(elements.ravel(), minlength=n))
    if (same := distinct_rows(points[used])) is not None:
        original[used] = used[same[0][same[1]]]
        edges = Edges(original[elements], n)
    low, high = edges.low[edges.uses == 1], edges.high[edges.uses == 1]
    shortest, lengths = np.full(n, np.inf), np.linalg.norm(points[low] - points[high], axis=1)
    np.minimum.at(shortest, np.r_[low, high], np.tile(lengths, 2))
    rim = np.flatnonzero(shortest < np.inf)
    if not len(rim):
        return original
    reach = min(_NEAR * float(np.median(shortest[rim])), 1e-6)
    a, b = rim[KDTree(points[rim]).query_pairs(reach, output_type="ndarray").T]
    gaps = np.linalg.norm(points[a] - points[b], axis=1)
    near = gaps <= _NEAR * np.minimum(shortest[a], shortest[b])
    if not near.any():
        return original
    links = scipy.sparse.csr_array((np.ones(near.sum()), (a[near], b[near])), shape=(n, n))
    group = csgraph.connected_components(links, directed=False)[1]
    return np.unique(group, return_index=True)[1][group][original]
