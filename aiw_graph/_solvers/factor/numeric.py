"""The factorisation ``L + diag(shift) = (I - P) D (I - P)ᵀ``, and solves with it.

P is strictly lower triangular and D diagonal. Eliminating node k from a Laplacian plus a diagonal
leaves another such matrix, with

    d_k = shift_k + Σ_i w_ik,    p_ik = w_ik / d_k,
    w_ij += p_ik d_k p_jk,       shift_i += p_ik shift_k.

The pivot is thus summed from the weights instead of being updated by subtraction. No step
subtracts, so every entry is accurate to a few roundings, however widely the weights vary. The
order of work is left-looking and by supernodes, so that most of it is dense matrix products.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._core.graph import Csr
from ..._core.input import as_columns
from ..._core.runtime import (
    Array,
    aligned_empty,
    as_kernel_input,
    checkpoint,
    empty,
    empty_blocks,
    gather,
    inline_kernel,
    load,
    scatter,
    serial_blas,
    share_blocks,
    store,
    vector_kernel,
    vector_lane_kernel,
)
from .pattern import MOST_WIDTH, Pattern, Supernodes

# A product with fewer multiplications than this is faster in plain loops than through BLAS.
LEAST_BLAS_WORK = 512
# Solves may be in float32, which reaches 1e±38, while the pivots are within this factor of 1.
_SINGLE_RANGE = 1e15


@vector_kernel
def panel_of(nodes: Supernodes, values: Array, s: int) -> Array:
    """The entries of a supernode, as a matrix."""
    shape = nodes.row_start[s + 1] - nodes.row_start[s], nodes.first[s + 1] - nodes.first[s]
    return values[nodes.offset[s] : nodes.offset[s + 1]].reshape(shape)


@inline_kernel
def locate_rows(nodes: Supernodes, s: int, place: Array) -> None:
    """Set `place[row]` to where that row of supernode s is among the values, less `first[s]`."""
    width, at = nodes.first[s + 1] - nodes.first[s], nodes.offset[s] - nodes.first[s]
    for entry in range(nodes.row_start[s], nodes.row_start[s + 1]):
        store(place, load(nodes.rows, entry), at)
        at += width


@vector_kernel
def _add_updates(nodes: Supernodes, values: Array, pivots: Array, t: int, place: Array) -> None:
    """Add to the weights of supernode t the terms p_ik d_k p_jk of all earlier columns k."""
    firsts, _, row_start, all_rows, offset, update_start, updates = nodes
    for update in range(update_start[t], update_start[t + 1]):
        d, i, j = updates[update, 0], updates[update, 1], updates[update, 2]
        first, width, rows = firsts[d], firsts[d + 1] - firsts[d], row_start[d]
        height, at = row_start[d + 1] - rows, offset[d]
        if (height - i) * (j - i) * width < LEAST_BLAS_WORK:
            for b in range(i, j):
                column = load(all_rows, rows + b)
                for k in range(width):
                    weight = load(values, at + b * width + k) * load(pivots, first + k)
                    for a in range(b + 1, height):
                        target = load(place, load(all_rows, rows + a)) + column
                        term = weight * load(values, at + a * width + k)
                        store(values, target, load(values, target) + term)
            continue
        panel, weights = panel_of(nodes, values, d), empty((width, j - i), values.dtype)
        for b in range(j - i):
            for k in range(width):
                weights[k, b] = panel[i + b, k] * pivots[first + k]
        product = np.dot(panel[i:], weights)
        for a in range(height - i):
            row = load(place, load(all_rows, rows + i + a))
            for b in range(j - i):
                target = row + load(all_rows, rows + i + b)
                store(values, target, load(values, target) + product[a, b])


@vector_kernel
def _eliminate(
    graph: Csr,
    nodes: Supernodes,
    values: Array,
    pivots: Array,
    shifts: Array,
    place: Array,
    start: int,
    stop: int,
) -> None:
    """Factor a range of supernodes.

    `pivots` holds the shift of a node until its turn comes, and `shifts` holds it from then on.
    """
    firsts, _, row_start, all_rows, offset, _, _ = nodes
    indptr, indices, weights = graph
    below, inverse = empty(MOST_WIDTH, values.dtype), empty(MOST_WIDTH, values.dtype)
    for t in range(start, stop):
        first, width, at = firsts[t], firsts[t + 1] - firsts[t], offset[t]
        height = row_start[t + 1] - row_start[t]
        shift = shifts[first:]
        locate_rows(nodes, t, place)
        for k in range(first, first + width):
            below[k - first] = 0
            for entry in range(indptr[k], indptr[k + 1]):
                if indices[entry] > k:
                    values[place[indices[entry]] + k] = weights[entry]
        _add_updates(nodes, values, pivots, t, place)
        for a in range(width, height):
            for k in range(width):
                store(below, k, load(below, k) + load(values, at + a * width + k))
        # The diagonal block needs only the column sums of the rows below it.
        for k in range(width):
            shift[k] = pivots[first + k]
            pivot = shift[k] + below[k]
            for a in range(k + 1, width):
                pivot += values[at + a * width + k]
            pivots[first + k] = pivot
            inverse[k] = 1 / pivot if pivot != 0 else 0
            for a in range(k + 1, width):
                row = at + a * width
                weight, share = values[row + k], values[row + k] * inverse[k]
                values[row + k] = share
                for b in range(k + 1, a):
                    term = weight * load(values, at + b * width + k)
                    store(values, row + b, load(values, row + b) + term)
                below[a] += share * below[k]
                pivots[first + a] += share * shift[k]
        for a in range(width, height):
            row = at + a * width
            for k in range(1, width):
                weight = load(values, row + k)
                for b in range(k):
                    weight += load(values, row + b) * load(values, at + k * width + b)
                store(values, row + k, weight)
            node = all_rows[row_start[t] + a]
            gained = pivots[node]
            for k in range(width):
                store(values, row + k, load(values, row + k) * load(inverse, k))
                gained += load(values, row + k) * load(shift, k)
            pivots[node] = gained


@vector_lane_kernel
def solve_in_place(nodes: Supernodes, values: Array, inverse_pivots: Array, x: Array) -> None:
    """Overwrite a block, in elimination order, with ``(I - P)⁻ᵀ D⁻¹ (I - P)⁻¹ x``."""
    for s in range(len(nodes.first) - 1):
        first, at, rows = load(nodes.first, s), load(nodes.offset, s), load(nodes.row_start, s)
        width, height = load(nodes.first, s + 1) - first, load(nodes.row_start, s + 1) - rows
        for a in range(1, height):
            node = load(nodes.rows, rows + a)
            total = load(x, node)
            for k in range(min(a, width)):
                total += load(values, at + a * width + k) * load(x, first + k)
            store(x, node, total)
        for k in range(first, first + width):
            store(x, k, load(inverse_pivots, k) * load(x, k))
    for s in range(len(nodes.first) - 2, -1, -1):
        first, at, rows = load(nodes.first, s), load(nodes.offset, s), load(nodes.row_start, s)
        width, height = load(nodes.first, s + 1) - first, load(nodes.row_start, s + 1) - rows
        for k in range(width - 1, -1, -1):
            total = load(x, first + k)
            for a in range(height - 1, k, -1):
                total += load(values, at + a * width + k) * load(x, load(nodes.rows, rows + a))
            store(x, first + k, total)


class SparseFactor:
    """The factor of ``L + diag(shift)``, with `shift` by node, real or complex.

    `weights` replaces those of ``pattern.graph``. The last `n_grounded` nodes in the order are held
    at 0. With one of them in each component, this inverts a Laplacian without a shift.
    """

    def __init__(
        self, pattern: Pattern, shift: Array, n_grounded: int = 0, weights: Array | None = None
    ) -> None:
        self.pattern, self.n_free = pattern, len(shift) - n_grounded
        self.values = np.zeros(pattern.entries, shift.dtype)
        self.pivots = shift[pattern.order]
        self.shifts = np.empty_like(self.pivots)
        graph = (
            pattern.graph.csr if weights is None else pattern.graph.csr._replace(weights=weights)
        )
        arrays = self.values, self.pivots, self.shifts, np.empty(len(shift), np.int64)
        with serial_blas():
            for stage in pattern.stages:
                checkpoint()
                _eliminate(graph, pattern.supernodes, *arrays, *stage)
        self.inverse_pivots = np.zeros_like(self.pivots)
        self.inverse_pivots[: self.n_free] = 1 / self.pivots[: self.n_free]

    def keep_real_part(self) -> None:
        """Drop the imaginary part of a complex step, which solves have no use for."""
        self.values = np.ascontiguousarray(self.values.real)
        self.inverse_pivots = np.ascontiguousarray(self.inverse_pivots.real)

    @cached_property
    def _single_values(self) -> Array:
        return self.values.astype(np.float32)

    def substitute(self, block: Array) -> None:
        """Overwrite a block of right-hand sides, in elimination order, with the solutions."""
        values = self._single_values if block.dtype == np.float32 else self.values
        solve_in_place(self.pattern.supernodes, values, self.inverse_pivots, block)

    def solve(self, b: Array, row_factors: Array | None = None) -> Array:
        """The solutions for the columns of ``diag(row_factors) b``, by node, in b's type."""
        columns, order = as_kernel_input(as_columns(b)), self.pattern.order
        out, ones, precision = aligned_empty(columns.shape, b.dtype), np.ones(len(b)), np.float64
        factors = ones if row_factors is None else row_factors[order]
        if b.dtype == np.float32 and np.abs(np.log(self.pivots)).max() < np.log(_SINGLE_RANGE):
            precision = np.float32  # type: ignore[assignment]

        def run(firsts: Sequence[int]) -> None:
            block = empty_blocks(1, len(b), columns.shape[1], precision)[0]
            for first in firsts:
                gather(columns, first, order, factors, block)
                self.substitute(block)
                scatter(block, ones, order, out, first, False)

        share_blocks(run, columns.shape[1], precision, b.size)
        return out.reshape(b.shape)
