"""The inverse Z of a factored matrix on the factor's pattern, as distances.

Takahashi's recurrence gives the entries of Z, but a distance ``R_uv = Z_uu + Z_vv - 2 Z_uv`` that
is formed from them loses all its digits far from the ground, as behind a barrier. So the recurrence
is run on the distances themselves. Count the ground as a node g, with ``R_ug = Z_uu`` and with the
share ``p_gk = shift_k / d_k``, so that the shares of a column sum to 1. Then for i > k,

    R_ik = y_i + 1 / d_k - Σ_j p_jk y_j / 2,    where y_i = Σ_j p_jk R_ij.

The term that is subtracted is at most the column's length over d_k, and the result is at least
1 / d_k, so no range of weights loses digits. The rows j of a column form a clique of the pattern,
so the sums need no entry outside it. The columns are taken from last to first, for about twice the
work of the factorisation.
"""

from typing import NamedTuple

import numpy as np

from ..._core.runtime import (
    Array,
    checkpoint,
    empty,
    kernel,
    load,
    serial_blas,
    store,
    vector_kernel,
)
from .numeric import LEAST_BLAS_WORK, SparseFactor, locate_rows, panel_of
from .pattern import Supernodes


class _Columns(NamedTuple):
    """For each column k: 1 / d_k, the ground's share p_gk, and the result Z_kk."""

    inverse_pivots: Array
    ground_shares: Array
    diagonal: Array


@vector_kernel
def _finish(nodes: Supernodes, values: Array, columns: _Columns, z: Array, t: int) -> None:
    """Complete supernode t, in which z holds the terms of y whose i and j are both below it."""
    p, distances = panel_of(nodes, values, t), panel_of(nodes, z, t)
    height, width = p.shape
    rows, y, shares = nodes.rows[nodes.row_start[t] :], np.empty_like(p[:, 0]), np.empty_like(p[0])
    for k in range(width - 1, -1, -1):
        ground_share = columns.ground_shares[rows[k]]
        y_ground = 0 * ground_share
        for a in range(k + 1, height):
            y[a] = distances[a, k] + ground_share * columns.diagonal[rows[a]]
            y_ground += p[a, k] * columns.diagonal[rows[a]]
        for j in range(k + 1, width):
            shares[j] = p[j, k]
        for a in range(k + 1, height):
            row, total = distances[a], y[a]
            for j in range(k + 1, width):
                total += load(row, j) * load(shares, j)
            y[a] = total
            if a >= width:
                share = p[a, k]
                for j in range(k + 1, width):
                    store(y, j, load(y, j) + share * load(row, j))
        mean = ground_share * y_ground
        for a in range(k + 1, height):
            mean += p[a, k] * y[a]
        rest = columns.inverse_pivots[rows[k]] - 0.5 * mean
        columns.diagonal[rows[k]] = y_ground + rest
        for a in range(k + 1, height):
            distances[a, k] = y[a] + rest
        for j in range(k + 1, width):
            distances[k, j] = distances[j, k]


@vector_kernel
def _pass_on(nodes: Supernodes, values: Array, z: Array, t: int, place: Array) -> None:
    """Add the terms that hold an entry of supernode t to the sums of all earlier columns."""
    for update in range(nodes.update_start[t], nodes.update_start[t + 1]):
        d, i, j = nodes.updates[update, 0], nodes.updates[update, 1], nodes.updates[update, 2]
        width, rows, at = nodes.first[d + 1] - nodes.first[d], nodes.row_start[d], nodes.offset[d]
        height = nodes.row_start[d + 1] - rows
        if (height - i) * (j - i) * width < LEAST_BLAS_WORK:
            for b in range(i, j):
                column = load(nodes.rows, rows + b)
                for k in range(at, at + width):
                    share = load(values, k + b * width)
                    total = share * load(z, load(place, column) + column)
                    for a in range(b + 1, height):
                        entry = load(z, load(place, load(nodes.rows, rows + a)) + column)
                        store(z, k + a * width, load(z, k + a * width) + entry * share)
                        total += entry * load(values, k + a * width)
                    z[k + b * width] += total
            continue
        p, known = panel_of(nodes, values, d), empty((height - i, j - i), z.dtype)
        for a in range(height - i):
            row = load(place, load(nodes.rows, rows + i + a))
            for b in range(j - i):
                known[a, b] = load(z, row + load(nodes.rows, rows + i + b))
        for product in (np.dot(known, p[i:j]), np.dot(known[j - i :].T, p[j:])):
            terms = product.ravel()
            for k in range(len(terms)):
                store(z, at + i * width + k, load(z, at + i * width + k) + load(terms, k))


@vector_kernel
def _invert(
    nodes: Supernodes,
    values: Array,
    columns: _Columns,
    z: Array,
    place: Array,
    start: int,
    stop: int,
) -> None:
    for t in range(stop - 1, start - 1, -1):
        _finish(nodes, values, columns, z, t)
        locate_rows(nodes, t, place)
        _pass_on(nodes, values, z, t, place)


@kernel
def _find(nodes: Supernodes, u: Array, v: Array) -> Array:
    """Where each entry (u, v) is among the values, by bisection; -1 outside the pattern."""
    found = empty(len(u), np.int64)
    for pair in range(len(u)):
        column, row = min(u[pair], v[pair]), max(u[pair], v[pair])
        s = nodes.owner[column]
        low, high = nodes.row_start[s], nodes.row_start[s + 1] - 1
        while low < high:
            middle = (low + high) // 2
            if nodes.rows[middle] < row:
                low = middle + 1
            else:
                high = middle
        width = nodes.first[s + 1] - nodes.first[s]
        at = nodes.offset[s] + (low - nodes.row_start[s]) * width + column - nodes.first[s]
        found[pair] = at if nodes.rows[low] == row else -1
    return found


class SelectedInverse:
    """The inverse of a factored matrix on the factor's pattern, which includes every edge."""

    def __init__(self, factor: SparseFactor) -> None:
        self._pattern, self._z = factor.pattern, np.zeros_like(factor.values)
        nodes, place = self._pattern.supernodes, np.empty(len(factor.pivots), np.int64)
        shares = factor.shifts * factor.inverse_pivots
        shares[factor.n_free :] = 1
        self._columns = _Columns(factor.inverse_pivots, shares, np.empty_like(shares))
        with serial_blas():
            for stage in reversed(self._pattern.stages):
                checkpoint()
                _invert(nodes, factor.values, self._columns, self._z, place, *stage)

    def distances(self, u: Array, v: Array) -> Array:
        """R_uv for pairs of nodes; NaN outside the pattern."""
        position = self._pattern.position
        at = _find(self._pattern.supernodes, position[u], position[v])
        return np.where(at < 0, np.nan, self._z[at])

    def diagonal(self) -> Array:
        """The diagonal, by node."""
        return self._columns.diagonal[self._pattern.position]
