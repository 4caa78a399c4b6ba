"""The geometry of a codec as integers: points on a grid, and the edges between them."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from .._core.geometry import MOST_USUAL_CORNERS, read_coordinates
from .._core.graph import check_size
from .._core.input import check_memory, read_numbers, warn
from .._core.runtime import Array, spans, thread_count
from .edges import Edges, edges_between

# Squared distances between grid points in so many dimensions are exact in float64.
GRID_BITS, MOST_DIMENSIONS = 24, 16
# A point of a cloud is joined to those that are nearer than the one of this rank. Eight neighbours
# surround a point of a surface, and the rule does not depend on how ties are ordered.
_FIRST_LEFT_OUT = 9
# An element of at most so many corners joins them all, and a larger polygon only along its outline.
_MOST_JOINED = 8


class Geometry(NamedTuple):
    """Checked float64 points, and elements in int32 rows that are padded with -1, or None."""

    points: Array
    elements: Array | None

    @classmethod
    def read(cls, points: Any, elements: Any) -> "Geometry":
        points = np.ascontiguousarray(read_coordinates(points, "points")) + 0.0  # -0.0 becomes 0.0
        check_size(len(points))
        if points.shape[1] > MOST_DIMENSIONS:
            raise ValueError(
                f"points has {points.shape[1]} columns, above the limit of {MOST_DIMENSIONS}; pass "
                "one point in each row, or use Codec.from_basis"
            )
        return cls(points, None if elements is None else _read_elements(elements, len(points)))

    def graph(self, grid: Array) -> Edges:
        """The edges. A cloud's are found from its points `on_grid`."""
        pairs = _nearest_pairs(grid) if self.elements is None else _element_pairs(self.elements)
        return edges_between(len(grid), *pairs)


def scaled_to_unit(points: Array) -> Array:
    """The points times a power of two, such that no coordinate exceeds 1."""
    return np.ldexp(points, -np.frexp(np.abs(points).max(initial=0))[1])


def on_grid(points: Array) -> Array:
    """The points on a grid of 2^24 steps along the longest side of their bounding box."""
    if not len(points):
        return np.zeros((0, points.shape[1] or 1), np.int64)
    scaled = scaled_to_unit(points)
    scaled -= scaled.min(axis=0)
    return np.ldexp(scaled, GRID_BITS - np.frexp(scaled.max())[1]).astype(np.int64)


def _read_elements(elements: Any, n_points: int) -> Array:
    """Rows are taken as they stand, since a guess at their layout could change between releases."""
    if isinstance(elements, list | tuple) and all(hasattr(row, "__len__") for row in elements):
        width = max(map(len, elements), default=2)
        check_memory(4 * width * len(elements), "the padded elements", "cut the large polygons")
        elements = [[*row, *[-1] * (width - len(row))] for row in elements] or np.zeros((0, 2))
    rows = np.nan_to_num(read_numbers(elements, lambda i: f"row {i} of elements"), nan=-1)
    if rows.ndim != 2 or rows.shape[1] < 2:
        raise ValueError(f"elements must have shape (F, k) with k of 2 or more, got {rows.shape}")
    valid = ((rows >= -1) & (rows < n_points) & (rows == np.floor(rows))).all(axis=1)
    if not valid.all():
        raise ValueError(
            f"element {valid.argmin()} is not made of vertex numbers from 0 to {n_points - 1}, "
            "padded with -1"
        )
    if 2 <= len(rows) <= 4 and rows.shape[1] > MOST_USUAL_CORNERS:
        warn(
            f"the elements are read as {len(rows)} polygons of {rows.shape[1]} corners; if each "
            "column is an element, transpose them"
        )
    return np.ascontiguousarray(rows, np.int32)


def _element_pairs(elements: Array) -> Array:
    present = elements >= 0
    counts, pairs = present.sum(axis=1), [np.zeros((0, 2), np.int32)]
    for count in np.unique(counts[counts > 1]).tolist():
        rows = elements[counts == count][present[counts == count]].reshape(-1, count)
        outline = [(corner - 1, corner) for corner in range(count)]
        joined = outline if count > _MOST_JOINED else list(itertools.combinations(range(count), 2))
        pairs.append(rows[:, joined].reshape(-1, 2))
    return np.vstack(pairs).T


def _nearest_pairs(grid: Array) -> Array:
    from scipy.spatial import KDTree

    n, pairs = len(grid), [np.zeros((2, 0), np.int32)]
    if n < 2:
        return pairs[0]
    # A k-d tree cannot split coincident points. Each set of them counts once, and forms a chain.
    order = np.lexsort(grid.T[::-1]).astype(np.int32)
    repeated = (grid[order[1:]] == grid[order[:-1]]).all(axis=1)
    pairs.append(np.array([order[:-1][repeated], order[1:][repeated]]))
    distinct = order[np.append(True, ~repeated)]
    tree, ranks = KDTree(grid[distinct], balanced_tree=False), range(2, _FIRST_LEFT_OUT + 2)
    for start, stop in spans(len(distinct), 1 << 16):
        asked = tree.indices[start:stop]
        distances, found = tree.query(tree.data[asked], ranks, workers=thread_count(8 * n))
        rows, columns = np.nonzero(distances < distances[:, -1:])
        pairs.append(distinct[np.array([asked[rows], found[rows, columns]])])
    return np.hstack(pairs)
