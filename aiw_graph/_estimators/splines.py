"""Splines on a graph: the smoothest signals that pass through, or near, given values.

A spline minimises ``xᵀ Q x + Σ_i P_i (x_i - y_i)²`` for a roughness Q and penalties P. It is also
the posterior mean of a Gaussian process with the precision Q, observed with the noise variances 1 /
P_i. The posterior's covariance is (Q + P)⁻¹, so solving with a random right-hand side of the
covariance Q + P gives a draw from it.
"""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._basis import BasisState
from .._basis.wavelets import WaveletTransform
from .._core.graph import WeightedGraph, conditioned, invert_order, renumber
from .._core.runtime import (
    CACHE_LINE,
    Array,
    checkpoint,
    empty_blocks,
    lane_count,
    log,
    spans,
    thread_count,
    thread_map,
)
from .._solvers import (
    PROBES,
    Laplacian,
    SplineBlocks,
    SplineSolves,
    SplineSpace,
    fill_probes,
    solver_for,
)

# The relative decrease of the objective at which to stop. The error is then near 0.1% of the
# signal, far below that of any estimate.
_TOLERANCE = 6e-6
# Gaps hundreds of nodes wide take some hundreds of iterations.
_MAX_ITERATIONS = 2000
# An edge counts as at least this share of the heaviest edge at its lighter end. A cluster that hung
# on weaker edges would add nothing to the objective, and so the iteration would leave it anywhere.
_WEAKEST_EDGE = 2e-4


class Roughness(NamedTuple):
    """The matrix Q, as a sum of these terms with the given factors."""

    bending: float = 0.0  # L S⁻¹ L, the paper's p = 2
    harmonic: float = 0.0  # L
    biharmonic: float = 0.0  # L D⁻¹ L
    triharmonic: float = 0.0  # L D⁻¹ L D⁻¹ L
    by_degree: float = 0.0  # D
    by_weight: float = 0.0  # S


class Spline(NamedTuple):
    """One problem. Unless Q is definite, every component needs one of the nodes `at`."""

    roughness: Roughness
    at: Array
    penalty: Array  # infinite to pass through the value
    values: Array | int  # or the number of a draw from the posterior, less its mean


class Splines:
    """The solver for one graph.

    In each component the edge weights are scaled to at most 1, and the vertex weights S to the
    geometric mean of the degrees. `graph`, `degree` and `component` are by node.
    """

    def __init__(self, wavelets: WaveletTransform, graph: WeightedGraph) -> None:
        tree = wavelets.tree
        starts = np.append(tree.region_starts(0), len(tree.order))
        ordered, weight, _ = conditioned(
            renumber(graph, tree.order), tree.vertex_weight, starts, False
        )
        heaviest, sources = np.zeros(len(weight)), ordered.sources()
        np.maximum.at(heaviest, sources, ordered.weights)
        least = _WEAKEST_EDGE * np.minimum(heaviest[sources], heaviest[ordered.indices])
        np.maximum(ordered.weights, least, out=ordered.weights)
        degree, self._position = ordered.degrees(isolated=1.0), invert_order(tree.order)
        self.graph = renumber(ordered, self._position)
        self.degree, self.component = tree.by_node(degree), tree.labels(0)
        weight *= self.typical(tree.by_node(degree / weight))[tree.order]
        self.weight_is_degree = bool(np.allclose(weight, degree, 1e-3, 0))
        probes = np.empty((4, PROBES, len(weight)), np.float32)
        self._space = SplineSpace(ordered.csr, degree, weight, wavelets.lifting, probes)
        fill_probes(self._space, tree.order)
        self._minimize = solver_for(Laplacian(ordered), SplineSolves())

    def typical(self, values: Array) -> Array:
        """By node, the geometric mean of positive values over its component."""
        means = np.bincount(self.component, np.log(values)) / np.bincount(self.component)
        return np.exp(means)[self.component]

    def _blocks(self) -> SplineBlocks:
        blocks = empty_blocks(len(SplineBlocks._fields), len(self.degree), 2)
        blocks[:5] = 0  # up to the direction
        return SplineBlocks(*blocks)

    def _solve_block(self, splines: Sequence[Spline], tolerance: float) -> tuple[Array, bool]:
        """Solve for one spline in each lane; the result is in tree order."""
        checkpoint()
        blocks, space = self._blocks(), self._space
        terms, energy = np.zeros((4, blocks.x.shape[1])), np.zeros((1, blocks.x.shape[1]))
        terms[1, len(splines) :] = 1
        roots = np.sqrt(terms)
        x, b, penalty, root_penalty = (block.T for block in blocks[:4])
        for lane, (roughness, nodes, pulls, values) in enumerate(splines):
            bending, harmonic, biharmonic, triharmonic, by_degree, by_weight = roughness
            terms[:, lane] = bending, harmonic, biharmonic, triharmonic
            # The probes know only D, which therefore stands in for S.
            roots[1:, lane] = np.sqrt([harmonic, biharmonic + bending, triharmonic])
            at, finite = self._position[nodes], np.where(pulls < np.inf, pulls, 0)
            diagonal = by_degree * space.degree + by_weight * space.vertex_weight
            pinned = at[pulls == np.inf]
            diagonal[at] += finite
            root_penalty[lane] = root = np.sqrt(diagonal)
            diagonal[pinned] = np.inf
            penalty[lane] = diagonal
            if isinstance(values, int):
                draws = space.probes[:, values]
                b[lane] = roots[1:, lane] @ draws[1:] + root * np.sign(draws[0])
            else:
                x[lane, pinned] = values[pulls == np.inf]
                b[lane, at], energy[0, lane] = finite * values, finite @ values**2
        iterations = self._minimize(space, terms, roots, energy, tolerance, _MAX_ITERATIONS, blocks)
        log.debug("%d splines took %d iterations", len(splines), iterations)
        return x[: len(splines)], iterations < _MAX_ITERATIONS

    def solve(
        self,
        splines: Sequence[Spline],
        wanted: Sequence[Array | slice],
        tolerance_factor: float = 1.0,
    ) -> tuple[list[Array], bool]:
        """Each spline at its `wanted` nodes, and whether all converged."""

        def cost(i: int) -> tuple[float, ...]:
            """A block takes as long as its slowest lane, so similar splines share one."""
            q = splines[i].roughness
            return q.triharmonic, q.bending, q.biharmonic, -q.harmonic, -q.by_degree

        order = sorted(range(len(splines)), key=cost)
        found: list[Array] = [np.zeros(0)] * len(splines)

        def run(span: tuple[int, int]) -> bool:
            some, tolerance = order[span[0] : span[1]], _TOLERANCE * tolerance_factor
            rows, converged = self._solve_block([splines[i] for i in some], tolerance)
            for i, row in zip(some, rows, strict=True):
                found[i] = row[self._position[wanted[i]]]
            return converged

        blocks = spans(len(splines), lane_count(np.float64))[::-1]
        return found, all(thread_map(run, blocks, 200 * len(self.degree)))

    def hitting_times(self, targets: Sequence[Array]) -> Array:
        """For each set of nodes, the expected steps of a random walk from each node to the set.

        They solve ``L x = D 1`` with x = 0 on the set, to a few percent. A component that has none
        of the set gets 0.
        """
        blocks = self._blocks()
        x, b, penalty = (block.T for block in blocks[:3])
        for lane, nodes in enumerate(targets):
            ends = ~np.isin(self.component, self.component[nodes])
            ends[nodes] = True
            b[lane], penalty[lane, self._position[ends]] = self._space.degree, np.inf
        terms, energy = np.zeros((4, len(x))), np.zeros((1, len(x)))
        terms[1] = 1
        self._minimize(self._space, terms, terms, energy, _TOLERANCE, _MAX_ITERATIONS, blocks)
        return x[: len(targets), self._position]


def spline_memory(n_nodes: int) -> int:
    """The bytes that a solver holds while all its threads work."""
    blocks = len(SplineBlocks._fields) * CACHE_LINE * thread_count(200 * n_nodes)
    return n_nodes * (blocks + 16 * PROBES)


_SOLVERS: WeakKeyDictionary[BasisState, Splines] = WeakKeyDictionary()


def splines_of(basis: BasisState) -> Splines:
    """The solver of a basis's graph, which is kept for as long as the basis lives."""
    if basis not in _SOLVERS:
        _SOLVERS[basis] = Splines(basis.wavelets, basis.graph)
    return _SOLVERS[basis]
