"""Laplacian solves for many right-hand sides: CG with an approximate Cholesky factor."""

import numpy as np

from ..._core.graph import Csr, WeightedGraph, graph_from_edges
from ..._core.input import as_columns
from ..._core.runtime import (
    Array,
    Report,
    double,
    empty_blocks,
    if_above,
    lane_count,
    lane_kernel,
    lane_sum,
    like,
    load,
    log,
    silent,
    spans,
    store,
    thread_map,
)
from .blocks import blocks_of, laplacian_row, new_block
from .cholesky import approximate_factor, substitute
from .conjugate_gradients import next_direction, ratio

# Solves take about ten iterations, so one that takes this many has broken down.
_MAX_ITERATIONS = 200
# float32 has seven digits. A solution may be this much larger than its differences between
# neighbours, and these still keep two or three.
_MOST_SINGLE_RANGE = 3e4
# An update below this share of the solution, in the energy norm, is rounding.
_ROUNDING = 1e-15


@lane_kernel
def _iterate(graph: Csr, x: Array, blocks: Array, previous_rho: Array) -> float:
    """One iteration of `conjugate_gradients`, from z = M r; returns alpha rho, summed over lanes.

    The first of the `blocks` holds z on entry, then q, and on return a copy of the new r.
    """
    work, p, r = blocks[0], blocks[1], blocks[2]
    rho = p_dot_q = double(like(x, 0.0))
    for node in range(len(x)):
        rho += double(load(r, node)) * load(work, node)
    next_direction(p, work, like(x, ratio(rho, load(previous_rho, 0))))
    store(previous_rho, 0, rho)
    for node in range(len(x)):
        store(work, node, laplacian_row(graph, p, node))
        p_dot_q += double(load(work, node)) * load(p, node)
    alpha = like(x, ratio(rho, p_dot_q))
    for node in range(len(x)):
        store(x, node, load(x, node) + alpha * load(p, node))
        store(r, node, load(r, node) - alpha * load(work, node))
        store(work, node, load(r, node))
    return lane_sum(alpha * rho)


@lane_kernel
def _range_of(x: Array, out: Array) -> None:
    """In each lane, the largest entry less the smallest."""
    least = most = load(x, 0)
    for node in range(len(x)):
        least = if_above(least, load(x, node), load(x, node), least)
        most = if_above(load(x, node), most, load(x, node), most)
    store(out, 0, most - least)


class LaplacianSolver:
    """Solves (D - W) x = b on a connected graph, for b that sums to zero, up to a constant."""

    def __init__(self, graph: WeightedGraph, seed: int = 0) -> None:
        self._graph, self._factor = graph.csr, approximate_factor(graph, seed)

    def resolves_in_single(self, right_hand_sides: Array, degrees: Array) -> bool:
        """Whether float32 keeps the differences between neighbours in these systems' solutions.

        Those differences are about b / degree, and one application of the preconditioner shows how
        large the solutions are. The right-hand sides are overwritten.
        """
        some = slice(None, None, len(right_hand_sides) // 1000 + 1)
        detail = np.median(np.abs(right_hand_sides[some]) / degrees[some, None])
        substitute(self._factor, right_hand_sides)
        return bool(np.abs(right_hand_sides[:, 0]).max() <= _MOST_SINGLE_RANGE * detail)

    def solve(
        self, block: Array, tolerance: float, report: Report = silent, pointwise: bool = False
    ) -> None:
        """Overwrite a block of right-hand sides b with the solutions x.

        The iteration stops when its last update u has ``uᵀ L u <= tolerance² xᵀ L x``, with both
        sides summed over the lanes. That neglects nodes on light edges. With `pointwise` it stops
        when, in every lane, the range of M r is at most `tolerance` times that of x.
        """
        work, p, r = blocks = empty_blocks(3, len(block), 2, block.dtype)
        work[:] = r[:] = block
        block[:] = p[:] = 0
        previous_rho, energy = np.zeros_like(block[:1]), 0.0
        error, size = np.empty_like(blocks[:2, :1])
        for iteration in range(1, _MAX_ITERATIONS + 1):
            report("embedding")
            substitute(self._factor, work)
            if pointwise:
                _range_of(work, error)
                _range_of(block, size)
            gain = _iterate(self._graph, block, blocks, previous_rho)
            energy += gain
            settled = gain <= (_ROUNDING if pointwise else tolerance) ** 2 * energy
            if settled or (pointwise and (error <= tolerance * size).all()):
                log.debug("conjugate gradients took %d iterations", iteration)
                return
        raise ValueError(
            f"a Laplacian solve did not converge in {_MAX_ITERATIONS} iterations; narrow the "
            "range of the weights, or use embedding='spectral'"
        )

    def precondition(self, columns: Array) -> Array:
        """Apply the approximate factor's inverse to any number of columns."""
        blocks = blocks_of(columns)
        thread_map(lambda block: substitute(self._factor, block), blocks, columns.size)
        return np.hstack(blocks)[:, : columns.shape[1]]


def with_ground(graph: WeightedGraph, shift: Array) -> WeightedGraph:
    """The graph with one more node, which is joined to node i with the weight `shift[i]`."""
    n = graph.n_nodes
    sources, targets, weights = map(np.append, graph.edges(), (np.arange(n), np.full(n, n), shift))
    return graph_from_edges(n + 1, sources, targets, weights)


class IterativeSolver:
    """Solves ``(L + diag(shift)) x = b`` for any columns, as `SparseFactor` does.

    That matrix is the Laplacian of the graph `with_ground`, whose last node is held at 0. Without a
    shift, the node `ground` is held at 0. A column that is not finite comes back as NaN.
    """

    def __init__(
        self,
        graph: WeightedGraph,
        shift: Array | None,
        tolerance: float,
        *,
        ground: int = -1,
        seed: int = 0,
        pointwise: bool = False,
    ) -> None:
        if shift is not None:
            graph = with_ground(graph, shift)
        self._n_nodes, self._ground, self._pointwise = graph.n_nodes, ground, pointwise
        self._solver, self._tolerance = LaplacianSolver(graph, seed), tolerance

    def solve(self, b: Array) -> Array:
        """The solutions for the columns of b, in its type."""
        columns = as_columns(b)
        out = np.empty(columns.shape, b.dtype)

        def run(span: tuple[int, int]) -> None:
            x, some = new_block(self._n_nodes), columns[:, slice(*span)]
            own = x[: len(b), : some.shape[1]]
            own[:] = some
            sums = x.sum(axis=0)
            x[self._ground] -= sums
            x[:, ~np.isfinite(sums)] = 0
            # The pointwise rule is for each lane, so no lane's size may hide another's.
            sizes = np.abs(x).max(axis=0) + 1e-300 if self._pointwise else np.ones(x.shape[1])
            x /= sizes
            self._solver.solve(x, self._tolerance, pointwise=self._pointwise)
            x -= x[self._ground]
            x *= np.where(np.isfinite(sums), sizes, np.nan)
            out[:, slice(*span)] = own

        thread_map(run, spans(columns.shape[1], lane_count(np.float64)), b.size)
        return out.reshape(b.shape)
