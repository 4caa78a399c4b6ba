"""Laplacian solves for many right-hand sides: CG with an approximate Cholesky factor.

The factor is the randomised elimination of Gao, Kyng and Spielman: the clique that an eliminated
node leaves is replaced by a sampled tree. It stays about as sparse as the graph, whatever the
graph's kind, and is exact on trees.
"""

import numpy as np

from .._graph import WeightedGraph
from .._runtime import Array, Report, kernel, prefetch, silent, thread_map, uniform, vector_kernel
from .blocks import BLOCK, blocks_of, column_dots, laplacian_product, new_block

_MAX_STEPS = 200
_MOST_EDGES = 2**30 - 1  # their halves are numbered in int32
# Against the mean degree. Above 1, a fixed share of nodes qualifies in every sweep; at 1, a path
# or a grid would lose only its rim each time.
_DEGREE_SLACK = 1.1
_LOOKAHEAD = 48  # entries


@kernel
def _link_edges(indptr: Array, indices: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Each edge e as the halves 2e and 2e + 1, in one linked list a node."""
    head = np.full(len(indptr) - 1, -1, np.int32)
    links = np.empty((len(indices), 2), np.int32)  # the next half in the list, and the far end
    edge_weight = np.empty(len(indices) // 2)
    half = 0
    for u in range(len(head)):
        for entry in range(indptr[u], indptr[u + 1]):
            v = indices[entry]
            if u < v:
                links[half, 0], links[half, 1], head[u] = head[u], v, half
                links[half + 1, 0], links[half + 1, 1], head[v] = head[v], u, half + 1
                edge_weight[half // 2] = weights[entry]
                half += 2
    return head, links, edge_weight


@kernel
def _sort_by_weight(halves: Array, count: int, edge_weight: Array) -> None:
    gap = count
    while gap > 1:  # Shell sort: the lists are nearly always short
        gap = max(gap * 3 // 8, 1)
        for i in range(gap, count):
            half, j = halves[i], i
            while j >= gap and edge_weight[halves[j - gap] >> 1] > edge_weight[half >> 1]:
                halves[j] = halves[j - gap]
                j -= gap
            halves[j] = half


@kernel
def _eliminate(
    head: Array, links: Array, edge_weight: Array, degree: Array, capacity: int, seed: int
) -> tuple[Array, Array, Array, Array, Array]:
    """Factor a connected graph. An empty order means that `capacity` was too small.

    Sweeps in memory order take nodes of low degree, no two adjacent: nearly the fill of a
    minimum-degree order, with far better locality.
    """
    n = len(head)
    order, pivot = np.empty(n, np.int32), np.zeros(n)
    starts = np.zeros(n + 1, np.int64)
    targets, shares = np.empty(capacity, np.int32), np.empty(capacity)
    waiting = np.empty(n, np.int32)
    for node in range(n):
        waiting[node] = node
    touched, half_to = np.full(n, -1, np.int32), np.full(n, -1, np.int32)
    halves, running = np.empty(n, np.int32), np.empty(n)
    done = filled = sweep = 0
    while done < n:
        left, kept, total_degree = n - done, 0, 0
        for i in range(left):
            total_degree += degree[waiting[i]]
        for i in range(left):
            node = waiting[i]
            if touched[node] == sweep or degree[node] * left > _DEGREE_SLACK * total_degree:
                waiting[kept] = node
                kept += 1
                continue
            count, half = 0, head[node]
            while half >= 0:
                other = links[half, 1]
                if edge_weight[half >> 1] > 0:
                    if half_to[other] < 0:
                        half_to[other] = halves[count] = half
                        count += 1
                    else:
                        edge_weight[half_to[other] >> 1] += edge_weight[half >> 1]
                        edge_weight[half >> 1] = 0.0
                        degree[other] -= 1
                half = links[half, 0]
            if filled + count > capacity:
                return order[:0], pivot, starts, targets, shares
            _sort_by_weight(halves, count, edge_weight)
            total = 0.0
            for a in range(count):
                total += edge_weight[halves[a] >> 1]
                running[a] = total
            for a in range(count):
                other = links[halves[a], 1]
                targets[filled + a], shares[filled + a] = other, edge_weight[halves[a] >> 1] / total
                half_to[other], touched[other] = -1, sweep
            for a in range(count):
                half = halves[a]
                edge_weight[half >> 1] *= (total - running[a]) / total
                if a == count - 1:
                    degree[targets[filled + a]] -= 1
                    break
                # Rewire the edge from `node` to a heavier neighbour, drawn by weight.
                draw = running[a] + uniform(seed, filled + a) * (total - running[a])
                low, high = a + 1, count - 1
                while low < high:
                    middle = (low + high) >> 1
                    if running[middle] < draw:
                        low = middle + 1
                    else:
                        high = middle
                other = targets[filled + low]
                links[half ^ 1, 1] = other
                links[half, 0], head[other] = head[other], half
                degree[other] += 1
            filled += count
            order[done], pivot[done], starts[done + 1] = node, total, filled
            done += 1
        sweep += 1
    return order, pivot, starts, targets[:filled], shares[:filled]


@vector_kernel
def _substitute(
    order: Array, pivot: Array, starts: Array, targets: Array, shares: Array, x: Array
) -> None:
    """Solve with the factor, in place. The last node eliminated is held at zero."""
    row, n = np.empty(BLOCK), len(x)
    for step in range(n):
        prefetch(x, order[min(step + _LOOKAHEAD // 8, n - 1)], BLOCK)
        node = np.uint32(order[step])
        for c in range(BLOCK):
            row[c] = x[node, c]
        for entry in range(starts[step], starts[step + 1]):
            prefetch(x, targets[min(entry + _LOOKAHEAD, len(targets) - 1)], BLOCK)
            other, share = np.uint32(targets[entry]), shares[entry]
            for c in range(BLOCK):
                x[other, c] += share * row[c]
    for step in range(n - 1, -1, -1):
        prefetch(x, order[max(step - _LOOKAHEAD // 8, 0)], BLOCK)
        node = np.uint32(order[step])
        inverse = 1 / pivot[step] if pivot[step] > 0 else 0.0
        for c in range(BLOCK):
            row[c] = inverse * x[node, c]
        for entry in range(starts[step + 1] - 1, starts[step] - 1, -1):
            prefetch(x, targets[max(entry - _LOOKAHEAD, 0)], BLOCK)
            other, share = np.uint32(targets[entry]), shares[entry]
            for c in range(BLOCK):
                row[c] += share * x[other, c]
        for c in range(BLOCK):
            x[node, c] = row[c]


@vector_kernel
def _advance(step: Array, direction: Array, work: Array, x: Array, residual: Array) -> None:
    """Step along `direction`, whose product is in `work`, and leave the new residual there too."""
    for node in range(len(x)):
        for c in range(BLOCK):
            x[node, c] += step[c] * direction[node, c]
        for c in range(BLOCK):
            residual[node, c] = work[node, c] = residual[node, c] - step[c] * work[node, c]


@vector_kernel
def _turn(keep: Array, direction: Array, work: Array) -> None:
    for node in range(len(work)):
        for c in range(BLOCK):
            direction[node, c] = work[node, c] + keep[c] * direction[node, c]


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(BLOCK), where=bottom > 0)


class LaplacianSolver:
    """Solves (D - W) x = b on a connected graph, for b that sums to zero, up to a constant."""

    def __init__(self, graph: WeightedGraph, seed: int = 0) -> None:
        if len(graph.indices) > 2 * _MOST_EDGES:
            raise ValueError(
                f"a component has {len(graph.indices) // 2} edges, above the solver's limit of "
                f"{_MOST_EDGES}; drop the weakest, or pass your own embedding"
            )
        self._graph = graph[:3]
        capacity = 3 * len(graph.indices)
        while True:
            degree = np.diff(graph.indptr)
            self._factor = _eliminate(*_link_edges(*self._graph), degree, capacity, seed)
            if len(self._factor[0]):
                break
            capacity *= 2

    def solve(self, block: Array, tolerance: float, report: Report = silent) -> None:
        """Solve in place, until a step is that small against the solution in the energy norm."""
        work, direction, residual = (new_block(len(block)) for _ in range(3))
        work[:] = residual[:] = block
        block[:] = 0
        previous, energy = np.zeros(BLOCK), np.zeros(BLOCK)
        for _ in range(_MAX_STEPS):
            report("embedding")
            _substitute(*self._factor, work)
            remaining = column_dots(residual, work)
            _turn(_ratio(remaining, previous), direction, work)
            laplacian_product(*self._graph, direction, work)
            step = _ratio(remaining, column_dots(direction, work))
            _advance(step, direction, work, block, residual)
            energy += step * remaining
            if (step * remaining).sum() <= tolerance**2 * energy.sum():
                return
            previous = remaining
        raise ValueError(
            f"a Laplacian solve did not converge in {_MAX_STEPS} steps; narrow the range of the "
            "weights, or use embedding='spectral'"
        )

    def precondition(self, columns: Array) -> Array:
        """A rough solution for any number of columns."""
        blocks = blocks_of(columns)
        thread_map(lambda block: _substitute(*self._factor, block), blocks, columns.size)
        return np.hstack(blocks)[:, : columns.shape[1]]
