"""Widening a mesh's edges, so that non-negative weights can conduct in every direction."""

from typing import Any

import numpy as np

from ..runtime import Array, empty, full, kernel
from .graph import Csr, graph_from_edges


@kernel
def _nearest_in_two_rings(graph: Csr, points: Array, found: Array) -> None:
    """Fill each row of `found`, which starts as the vertex itself, by insertion in order."""
    indptr, indices, _ = graph
    seen, squares = full(len(points), -1, np.int64), empty(found.shape[1])
    for i in range(len(points)):
        seen[i] = i
        count = 0
        for entry in range(indptr[i], indptr[i + 1]):
            for further in range(indptr[indices[entry]], indptr[indices[entry] + 1]):
                j, square = indices[further], 0.0
                if seen[j] == i:
                    continue
                for d in range(points.shape[1]):
                    square += (points[j, d] - points[i, d]) ** 2
                seen[j] = i
                place = count
                count = min(count + 1, len(squares))
                while place and squares[place - 1] > square:
                    if place < len(squares):
                        squares[place], found[i, place] = squares[place - 1], found[i, place - 1]
                    place -= 1
                if place < len(squares):
                    squares[place], found[i, place] = square, j


def with_near_pairs(upper: Any, points: Array, count: int) -> tuple[Array, Array, Array]:
    """The ends and weights of the edges `upper`, and then new pairs with the weight 0.

    Each node is paired with the `count` nearest of its neighbours' neighbours.
    """
    n, upper = len(points), upper.tocoo()
    found = np.arange(n)[:, None].repeat(count, axis=1)
    _nearest_in_two_rings(
        graph_from_edges(n, *upper.coords).csr, np.ascontiguousarray(points), found
    )
    low, high = np.sort([np.arange(n).repeat(count), found.ravel()], axis=0)
    keys = upper.row * np.int64(n) + upper.col
    u, v = np.divmod(np.append(keys, np.setdiff1d((low * n + high)[low < high], keys)), n)
    return u, v, np.pad(upper.data, (0, len(u) - len(keys)))
