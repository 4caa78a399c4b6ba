"""Moving nodes across a split to lower its cut, by the method of Fiduccia and Mattheyses.

A node's gain is the weight of its edges to the other side, less that of those to its own. A pass
moves the node of the highest gain, each node once and even at a loss, and then returns to the best
split that it saw. Accepting losses lets it straighten a boundary where no single move helps.
"""

import heapq
import math

import numpy as np

from ..._core.graph import Csr
from ..._core.runtime import Array, empty, kernel, load

# Later passes shorten the cut by about a per cent.
_PASSES = 4
# A pass gives up after this many times √n moves without a better split. That is about the length
# of a boundary on a surface.
_PATIENCE = 2.0


@kernel.inner
def _move(graph: Csr, label: Array, gain: Array, u: int) -> None:
    label[u], gain[u] = label[u] ^ 1, -gain[u]
    for entry in range(graph.indptr[u], graph.indptr[u + 1]):
        v = graph.indices[entry]
        if label[v] >> 1 == label[u] >> 1:
            gain[v] += (-2 if label[v] == label[u] else 2) * graph.weights[entry]


@kernel
def refine(graph: Csr, nodes: Array, least: int, label: Array, gain: Array, locked: Array) -> None:
    """Refine a region whose two sides differ in the last bit of `label`.

    Each side keeps at least `least` nodes. `gain` and `locked` are scratch space by node.
    """
    n, odd, boundary, scale = len(nodes), 0, [nodes[0]], 0.0
    for u in nodes:
        side, across, within = load(label, u), 0.0, 0.0
        for entry in range(load(graph.indptr, u), load(graph.indptr, u + 1)):
            other, weight = load(label, load(graph.indices, entry)), load(graph.weights, entry)
            across += weight * (other == side ^ 1)
            within += weight * (other == side)
        gain[u] = across - within
        odd = odd + (side & 1)
        scale = scale + across
        if across > 0:
            boundary.append(u)
    moves = empty(n, np.int32)
    for _ in range(_PASSES):
        heap = [(-gain[u], u) for u in boundary]
        heapq.heapify(heap)
        count, best_count, saved, best = 0, 0, 0.0, 0.0
        while heap and count - best_count < _PATIENCE * math.sqrt(n):
            loss, u = heapq.heappop(heap)
            after = odd + 1 - 2 * (label[u] & 1)
            if locked[u] or loss != -gain[u] or not least <= after <= n - least:
                continue
            _move(graph, label, gain, u)
            moves[count] = u
            count = count + 1
            locked[u] = True
            odd = after
            saved = saved - loss
            if saved > best + 1e-9 * scale:  # more than rounding
                best, best_count = saved, count
            for v in graph.indices[graph.indptr[u] : graph.indptr[u + 1]]:
                if label[v] == label[u] ^ 1 and not locked[v]:
                    heapq.heappush(heap, (-gain[v], v))
        for k in range(count - 1, -1, -1):
            u = moves[k]
            locked[u] = False
            if k >= best_count:
                odd += 1 - 2 * (label[u] & 1)
                _move(graph, label, gain, u)
                continue
            for v in graph.indices[graph.indptr[u] : graph.indptr[u + 1]]:
                if label[v] == label[u] ^ 1:
                    boundary.append(v)
        if best_count == 0:
            break
