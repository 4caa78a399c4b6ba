"""The edges of a mesh's elements, each numbered once."""

import itertools

import numpy as np

from ..runtime import Array, empty, full, kernel

_TRIANGLE_SIDES = np.array([[1, 2, 0], [2, 0, 1]])  # Side c is opposite corner c.
TETRAHEDRON_SIDES = np.array(list(itertools.combinations(range(4), 2))).T


def side_ends(elements: Array) -> Array:
    """An array (2, F, sides) of the two vertices of each side of each element."""
    sides = _TRIANGLE_SIDES if elements.shape[1] == 3 else TETRAHEDRON_SIDES
    return np.array([elements.take(end, axis=1) for end in sides], np.int64)


@kernel
def _number(ends: Array, n: int, of_side: Array, distinct: Array) -> int:
    """Number the distinct pairs, by a linked list of the sides at each lower end."""
    head, after, count = full(n, -1, np.int64), empty(len(of_side), np.int64), 0
    latest = full(n, -1, np.int64)  # the last edge whose higher end a vertex is
    for side in range(len(of_side)):
        low = min(ends[0, side], ends[1, side])
        after[side] = head[low]
        head[low] = side
    for low in range(n):
        side, first = head[low], count
        while side >= 0:
            high = max(ends[0, side], ends[1, side])
            if latest[high] < first:
                latest[high] = count
                distinct[0, count], distinct[1, count] = low, high
                count += 1
            of_side[side] = latest[high]
            side = after[side]
    return count


class Edges:
    """Edge e joins `low[e]` and `high[e]`, which are equal where an element repeats a corner.

    `of_side` has the edge of each side of each element, and `uses` counts the sides of each edge.
    """

    def __init__(self, elements: Array, n_vertices: int) -> None:
        ends = side_ends(elements)
        self.of_side, distinct = (
            np.empty(ends.shape[1:], np.int64),
            np.empty((2, ends[0].size), np.int64),
        )
        count = _number(ends.reshape(2, -1), n_vertices, self.of_side.reshape(-1), distinct)
        self.low, self.high = distinct[:, :count]
        self.uses = np.bincount(self.of_side.ravel(), minlength=count) * (self.low != self.high)

    def sums(self, by_side: Array) -> Array:
        """For each edge between two vertices, the sum over its sides."""
        return np.bincount(self.of_side.ravel(), by_side.ravel(), len(self.uses)) * (self.uses > 0)
