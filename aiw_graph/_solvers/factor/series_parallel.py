"""Exact solves on series-parallel graphs, such as trees, rings and nearly all molecules.

A graph of treewidth at most 2 can be taken apart by removing nodes that have at most two neighbours
left. Gaussian elimination in that order adds no fill, and costs about as much as one iteration of
conjugate gradients.

The system (a S + b L) x = a S f is a resistor network, in which node i has the conductance g_i = a
S_i to the ground. Eliminating a node with the pivot d = g + w_u + w_v gives its neighbour u the
share w_u / d of its g and of its right-hand side, and joins u and v by w_u w_v / d. Nothing is
subtracted, so no range of weights loses digits.
"""

from typing import NamedTuple

import numpy as np

from ..._core.runtime import (
    Array,
    Row,
    empty,
    full,
    if_above,
    kernel,
    lane_kernel,
    load,
    store,
    zeros,
)

# A node's neighbours are searched one by one, which is quadratic in the degree of a hub.
_MOST_DEGREE = 64


class Plan(NamedTuple):
    """The order of removal, and each node's last two neighbours (or -1) with their weights."""

    series_parallel: Array  # by component
    order: Array
    neighbors: Array
    weights: Array


@kernel.inner
def _replace(rows: Array, first: int, count: int, old: int, new: int) -> int:
    """Put `new` for `old` in a row, unless it is -1 or there already; give the row's length."""
    place = first
    for entry in range(first, first + count):
        place = entry if rows[entry] == old else place
        new = -1 if rows[entry] == new else new
    rows[place] = new if new >= 0 else rows[first + count - 1]
    return count - (new < 0)


@kernel
def plan_elimination(indptr: Array, indices: Array, weights: Array, starts: Array) -> Plan:
    """Find an elimination order for each component that is series-parallel, and mark those."""
    n = len(indptr) - 1
    plan = Plan(
        zeros(len(starts) - 1, np.bool_), empty(n, np.int32),
        full((n, 2), -1, np.int32), zeros((n, 2)),
    )  # fmt: skip
    rows, left = empty(len(indices), np.int32), empty(n, np.int64)
    for c in range(len(starts) - 1):
        start, stop = starts[c], starts[c + 1]
        if indptr[stop] - indptr[start] > 4 * (stop - start):
            continue
        done, queued, largest = start, start, 0
        for node in range(start, stop):
            left[node] = indptr[node + 1] - indptr[node]
            largest = max(largest, left[node])
            for entry in range(indptr[node], indptr[node + 1]):
                rows[entry] = indices[entry]
            if left[node] <= 2:
                plan.order[queued] = node
                queued = queued + 1
        while done < queued and largest <= _MOST_DEGREE:
            node, done = plan.order[done], done + 1
            for side in range(left[node]):
                plan.neighbors[node, side] = rows[indptr[node] + side]
            for side in range(left[node]):
                near, far = plan.neighbors[node, side], plan.neighbors[node, 1 - side]
                before = left[near]
                left[near] = _replace(rows, indptr[near], before, node, far)
                if before == 3 and left[near] == 2:
                    plan.order[queued] = near
                    queued = queued + 1
                for entry in range(indptr[node], indptr[node + 1]):
                    plan.weights[node, side] += weights[entry] * (indices[entry] == near)
        plan.series_parallel[c] = done == stop
    return plan


@lane_kernel.inner
def eliminate(
    plan: Plan, vertex_weight: Array, start: int, stop: int, a: Row, b: Row, blocks: Array
) -> None:
    """Turn a component's f in `blocks[0]` into (a S + b L)^-1 a S f."""
    x, ground, first, second = blocks[0], blocks[1], blocks[2], blocks[3]
    for i in range(start, stop):
        store(ground, i, a * load(vertex_weight, i))
        store(x, i, load(ground, i) * load(x, i))
        store(first, i, b * plan.weights[i, 0])
        store(second, i, b * plan.weights[i, 1])
    for step in range(start, stop):
        i = load(plan.order, step)
        u, v = plan.neighbors[i, 0], plan.neighbors[i, 1]
        pivot = load(ground, i) + load(first, i) + load(second, i)
        pivot = if_above(pivot, 0.0, pivot, 1.0)
        to_u, to_v = load(first, i) / pivot, load(second, i) / pivot
        if u >= 0:
            store(ground, u, load(ground, u) + to_u * load(ground, i))
            store(x, u, load(x, u) + to_u * load(x, i))
        if v >= 0:
            store(ground, v, load(ground, v) + to_v * load(ground, i))
            store(x, v, load(x, v) + to_v * load(x, i))
            if plan.neighbors[u, 0] != v and plan.neighbors[u, 1] != v:
                u, v = v, u  # the one that goes first holds their edge
            edges = first if plan.neighbors[u, 0] == v else second
            store(edges, u, load(edges, u) + to_u * load(second, i))
        store(x, i, load(x, i) / pivot)
        store(first, i, to_u)
        store(second, i, to_v)
    for step in range(stop - 1, start - 1, -1):
        i = load(plan.order, step)
        u, v = plan.neighbors[i, 0], plan.neighbors[i, 1]
        if u >= 0:
            store(x, i, load(x, i) + load(first, i) * load(x, u))
        if v >= 0:
            store(x, i, load(x, i) + load(second, i) * load(x, v))
