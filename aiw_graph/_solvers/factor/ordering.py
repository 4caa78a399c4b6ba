"""A fill-reducing order, by approximate minimum degree.

The method is that of Amestoy, Davis and Duff, "An approximate minimum degree ordering algorithm",
SIAM J. Matrix Anal. Appl. 17(4), 1996. Eliminating a node joins its neighbours into a clique,
which is stored as one list, an *element*. A node that is still there, a *variable*, lists first its
elements and then its remaining neighbours. Variables with equal lists merge into a supervariable,
and are eliminated together. After the pivot p has made the element L_p, the degree of each variable
i in it is bounded by

    |L_p - i| + |neighbours of i| + Σ |L_e - L_p|, over the other elements e of i.
"""

from typing import NamedTuple

import numpy as np

from ..._core.runtime import Array, empty, full, inline_kernel, tiered_kernel, zeros


class _Quotient(NamedTuple):
    """The graph during elimination. The list of i is ``pool[start[i]:][:length[i]]``."""

    start: Array
    length: Array
    n_elements: Array  # at the front of a variable's list
    size: Array  # the nodes of a supervariable; 0 once it is merged or eliminated
    degree: Array  # of a variable; for an element the nodes in it, and -1 once it is absorbed
    parent: Array  # what a variable was merged into, or an element absorbed by
    mark: Array
    outside: Array  # |L_e - L_p| for an element; the hash of its list for a variable
    head: Array  # these three link the variables of each degree
    after: Array
    before: Array


@inline_kernel
def _link(q: _Quotient, i: int) -> None:
    degree, head, after, before = q.degree, q.head, q.after, q.before
    first = head[degree[i]]
    after[i], before[i], head[degree[i]] = first, -1, i
    if first >= 0:
        before[first] = i


@inline_kernel
def _unlink(q: _Quotient, i: int) -> None:
    degree, head, after, before = q.degree, q.head, q.after, q.before
    if after[i] >= 0:
        before[after[i]] = before[i]
    if before[i] >= 0:
        after[before[i]] = after[i]
    else:
        head[degree[i]] = after[i]


@inline_kernel
def _form_element(q: _Quotient, pool: Array, p: int, top: int) -> int:
    """Write L_p from `top` on, and return its end. Its variables get negative sizes as a mark."""
    start, length, n_elements, size = q.start, q.length, q.n_elements, q.size
    degree, parent = q.degree, q.parent
    end = top
    for k in range(n_elements[p] + 1):
        if k < n_elements[p]:
            e = pool[start[p] + k]
            first, stop = start[e], start[e] + length[e]
            degree[e], parent[e] = -1, p
        else:
            first, stop = start[p] + k, start[p] + length[p]
        for entry in range(first, stop):
            i = pool[entry]
            if size[i] > 0:
                _unlink(q, i)
                size[i], pool[end] = -size[i], i
                end += 1
    start[p], length[p] = top, end - top
    return end


@inline_kernel
def _update_lists(q: _Quotient, pool: Array, p: int, stamp: int) -> int:
    """Prune the lists of the variables in L_p, and bound their degrees outside it.

    Returns how many nodes have no neighbour outside L_p, and so are eliminated along with p.
    """
    start, length, n_elements, size = q.start, q.length, q.n_elements, q.size
    degree, parent, mark, outside = q.degree, q.parent, q.mark, q.outside
    along = 0
    for entry in range(start[p], start[p] + length[p]):
        i = pool[entry]
        for k in range(start[i], start[i] + n_elements[i]):
            e = pool[k]
            outside[e] = (outside[e] if mark[e] == stamp else degree[e]) + size[i]
            mark[e] = stamp
    for entry in range(start[p], start[p] + length[p]):
        i = pool[entry]
        first = end = start[i]
        reach = key = 0
        for k in range(first, first + n_elements[i]):
            e = pool[k]
            if degree[e] >= 0 and outside[e] > 0:
                pool[end] = e
                end = end + 1
                reach = reach + outside[e]
                key = key + e
            elif degree[e] >= 0:
                degree[e], parent[e] = -1, p
        middle = end
        for k in range(first + n_elements[i], first + length[i]):
            j = pool[k]
            if size[j] > 0:
                pool[end] = j
                end = end + 1
                reach = reach + size[j]
                key = key + j
        if reach == 0:
            along = along - size[i]
            size[i] = 0
            parent[i] = p
            continue
        # There is room for p, since the list has lost either p itself or one of p's elements.
        pool[end] = pool[middle]
        pool[middle] = p
        n_elements[i], length[i] = middle - first + 1, end - first + 1
        degree[i], outside[i] = min(degree[i], reach), key
    return along


@inline_kernel
def _merge_twins(q: _Quotient, pool: Array, p: int, stamp: int, buckets: Array) -> int:
    """Merge the variables of L_p that have equal lists; returns the last stamp used."""
    start, length, size, parent = q.start, q.length, q.size, q.parent
    mark, outside, after = q.mark, q.outside, q.after
    mask = 1
    while mask < length[p]:
        mask = 2 * mask + 1
    for k in range(mask + 1):
        buckets[k] = -1
    for entry in range(start[p], start[p] + length[p]):
        i = pool[entry]
        if size[i] == 0:
            continue
        j = buckets[outside[i] & mask]
        while j >= 0:
            if outside[j] == outside[i] and length[j] == length[i]:
                stamp, shared = stamp + 1, 0
                for k in range(length[i]):
                    mark[pool[start[i] + k]] = stamp
                for k in range(length[i]):
                    shared += mark[pool[start[j] + k]] == stamp
                if shared == length[i]:
                    size[j], size[i], parent[i] = size[j] + size[i], 0, j
                    break
            j = after[j]
        if j < 0:
            after[i], buckets[outside[i] & mask] = buckets[outside[i] & mask], i
    return stamp


@tiered_kernel
def _postorder(parent: Array, pivots: Array, width: Array) -> Array:
    """The first position of each node's pivot, such that every subtree of elements is a run.

    This changes no fill, and keeps the columns that update one another close in memory.
    """
    n = len(parent)
    below, first = zeros(n, np.int64), full(n, n, np.int64)
    for p in pivots:
        below[p] += width[p]
        if parent[p] >= 0:
            below[parent[p]] += below[p]
    free, end = empty(n, np.int64), 0
    for p in pivots:
        end += width[p]
    for k in range(len(pivots) - 1, -1, -1):
        p = pivots[k]
        if parent[p] < 0:
            first[p] = end - width[p]
            end = end - below[p]
        else:
            first[p] = free[parent[p]] - width[p]
            free[parent[p]] -= below[p]
        free[p] = first[p]
    for i in range(n):
        p = i
        while first[p] == n and parent[p] >= 0:
            p = parent[p]
        j = i
        while j != p:
            first[j] = first[p]
            j = parent[j]
    return first


@tiered_kernel
def minimum_degree(indptr: Array, indices: Array, deferred: Array, most_work: float) -> Array:
    """The position at which each node's supervariable starts; N for the `deferred` nodes.

    Returns an empty array as soon as the factor is known to need over `most_work` operations.
    """
    n, top = len(deferred), len(indices)
    start, rest = empty(n, np.int64), full((8, n + 1), -1, np.int32)
    mark, outside = zeros(n, np.int64), zeros(n, np.int64)
    length, n_elements, size, degree, parent = rest[0], rest[1], rest[2], rest[3], rest[4]
    q = _Quotient(
        start, length, n_elements, size, degree, parent, mark, outside, rest[5], rest[6], rest[7]
    )
    pool, buckets = empty(2 * top + n + 1, np.int32), empty(2 * n + 2, np.int32)
    pivots, width = empty(n, np.int32), zeros(n, np.int32)
    left = count = least = stamp = 0
    for i in range(n):
        start[i], length[i], n_elements[i] = indptr[i], indptr[i + 1] - indptr[i], 0
        size[i], degree[i] = not deferred[i], 0
        for k in range(indptr[i], indptr[i + 1]):
            pool[k] = indices[k]
            degree[i] += not deferred[indices[k]]
        if size[i]:
            _link(q, i)
            left += 1
    work = 0.0
    while left:
        while q.head[least] < 0:
            least += 1
        p = q.head[least]
        _unlink(q, p)
        if top + n > len(pool):
            filled, pool = pool, empty(2 * len(pool), np.int32)
            for k in range(top):
                pool[k] = filled[k]
        pivots[count] = p
        count = count + 1
        width[p] = size[p]
        size[p] = 0
        first, top = top, _form_element(q, pool, p, top)
        width[p] += _update_lists(q, pool, p, stamp + 1)
        stamp = _merge_twins(q, pool, p, stamp + 1, buckets)
        left = left - width[p]
        degree[p] = 0
        end = first
        for entry in range(first, top):
            degree[p] -= size[pool[entry]]
        for entry in range(first, top):
            i = pool[entry]
            if size[i]:
                size[i] = -size[i]
                pool[end] = i
                end = end + 1
                degree[i] = min(degree[i] + degree[p], left) - size[i]
                _link(q, i)
                least = min(least, degree[i])
        length[p] = end - first
        top = end
        work += width[p] * (degree[p] + width[p] / 2) ** 2
        if work + float(degree[p]) ** 3 / 3 > most_work:  # the clique has yet to be eliminated
            return empty(0, np.int64)
    return _postorder(parent[:n], pivots[:count], width)
