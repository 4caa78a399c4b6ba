"""A connected graph as a network of resistors, whose conductances are the weights.

Let G invert the Laplacian with one node, the ground, held at 0. The effective resistance between
two nodes is R_uv = G_uu + G_vv - 2 G_uv, and every quantity here is a sum of these, or of the
currents that G gives. All are exact: G is applied by a sparse factor, or else by conjugate
gradients run to rounding error.

Far from the ground, as behind a barrier of tiny weights, G is so large that such differences lose
their digits. Whatever that affects is computed again with the ground moved next to it.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._core.graph import WeightedGraph
from ..._core.input import check_memory, check_total_memory
from ..._core.runtime import Array, lane_count, tracker
from ..._solvers import Determinant, Laplacian, Method, Solves, choose, solver_for
from ..._solvers.factor import SelectedInverse, SparseFactor
from .solving import Solve, dipole_potentials, map_blocks

_SOLVE_TOLERANCE = 1e-13
# A difference below this share of its terms has fewer than nine digits left.
_LEAST_RESOLVED = 1e-7


class _Grounded:
    """G, by whichever method is cheaper for so many columns."""

    def __init__(
        self, graph: WeightedGraph, ground: int, columns: int, flows: bool = False
    ) -> None:
        self._n, self._ground = graph.n_nodes, ground
        blocks = math.ceil(columns / lane_count(np.float64))
        job = Solves(blocks, _SOLVE_TOLERANCE, flows=flows)
        solver = solver_for(Laplacian(graph, np.array([ground])), job)
        self.solve, self.factor = solver.solve, solver if isinstance(solver, SparseFactor) else None

    def by_blocks(self, function: Callable[[slice], Array], count: int) -> list[Array]:
        return list(map_blocks(function, count, self._n, tracker(None, "electrical network")))

    def _columns(self, nodes: Array) -> Array:
        return dipole_potentials(self.solve, self._n, nodes, np.full_like(nodes, self._ground))

    def resistances(self, nodes: Array) -> Array:
        """R between all of these distinct nodes, with NaN where it is lost to rounding."""
        inverse = np.hstack(
            self.by_blocks(lambda some: self._columns(nodes[some])[nodes], len(nodes))
        )
        half = inverse.diagonal() - inverse
        found = half + half.T
        lost = found < _LEAST_RESOLVED * inverse.diagonal()
        found[lost | lost.T] = np.nan
        np.fill_diagonal(found, 0)
        return found

    def diagonal(self) -> Array:
        if self.factor:
            return SelectedInverse(self.factor).diagonal()

        def some(nodes: slice) -> Array:
            return self._columns(np.arange(nodes.start, nodes.stop))[nodes].diagonal().copy()

        return np.concatenate(self.by_blocks(some, self._n))


class Network:
    """Resistances, currents and spanning trees of a connected graph.

    Parameters
    ----------
    graph : WeightedGraph
        The conductances.
    """

    def __init__(self, graph: WeightedGraph) -> None:
        self._unit = float(graph.weights.max(initial=0)) or 1.0
        self._graph = WeightedGraph(graph.indptr, graph.indices, graph.weights / self._unit)
        self._n, self._heaviest = graph.n_nodes, int(self._graph.degrees().argmax())

    @cached_property
    def _for_pairs(self) -> _Grounded:
        """It is kept, since many pairs on one network is the common job."""
        return _Grounded(self._graph, self._heaviest, 2)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_for_pairs"}

    def resistance(self, u: int, v: int) -> float:
        """Compute the effective resistance between two nodes.

        Parameters
        ----------
        u, v : int
            The nodes.

        Returns
        -------
        float
            R_uv.
        """
        if u == v:
            return 0.0
        found = self._for_pairs.resistances(np.array([u, v]))[0, 1]
        if np.isnan(found):
            found = _Grounded(self._graph, v, 2).resistances(np.array([u, v]))[0, 1]
        return float(found) / self._unit

    def resistances_from(self, u: int) -> Array:
        """Compute the resistance from one node to all, as the diagonal of G grounded there.

        Parameters
        ----------
        u : int
            The node.

        Returns
        -------
        ndarray of shape (N,)
            Row u of R.
        """
        return _Grounded(self._graph, u, self._n).diagonal() / self._unit

    def all_resistances(self) -> Array:
        """Compute the resistance between all pairs.

        Returns
        -------
        ndarray of shape (N, N)
            R.
        """
        n = self._n
        # The caller's dicts take about twelve times the room of the numbers in them.
        check_memory(12 * n * n, f"the resistances of all pairs of {n} nodes", "name one node")
        found = _Grounded(self._graph, self._heaviest, n).resistances(np.arange(n))
        for u in range(n):
            if len(near := np.flatnonzero(np.isnan(found[u]))):
                near = np.append(near, u)
                again = _Grounded(self._graph, u, len(near)).resistances(near)
                pairs = np.ix_(near, near)
                found[pairs] = np.where(np.isnan(found[pairs]), again, found[pairs])
        return found / self._unit

    def summed_resistances(self, weights: Array) -> Array:
        """Compute ``Σ_v weights_v R_uv`` for each node u.

        Parameters
        ----------
        weights : ndarray of shape (N,)
            A weight for each node.

        Returns
        -------
        ndarray of shape (N,)
            The sums.
        """
        grounded = _Grounded(self._graph, int(weights.argmax()), self._n)
        diagonal = grounded.diagonal()
        sums = weights.sum() * diagonal + (weights * diagonal).sum()
        return (sums - 2 * grounded.solve(weights.astype(float))) / self._unit

    def kemeny_constant(self, loops: Array) -> float:
        """Compute ``Σ_uv d_u d_v R_uv / (2 Σ d)`` for the degrees d.

        Parameters
        ----------
        loops : ndarray of shape (N,)
            The weight of each node's self-loop, which adds to its degree.

        Returns
        -------
        float
            The expected steps of a random walk to a node drawn from its stationary distribution.
        """
        degree = self._graph.degrees() * self._unit + loops
        shares = degree / (degree.sum() or 1.0)
        return float((degree * self.summed_resistances(shares)).sum() / 2)

    def spanning_trees(self) -> float:
        """Compute the determinant of the grounded Laplacian, as the product of its pivots.

        Returns
        -------
        float
            By Kirchhoff's theorem, the total weight of the spanning trees; inf if it overflows.
        """
        laplacian = Laplacian(self._graph, np.array([self._heaviest]))
        if choose(laplacian, Determinant()) is Method.NONE:
            check_total_memory(
                math.inf, "the factor that counts spanning trees", "use a smaller graph"
            )
        pivots = laplacian.factor(np.zeros(self._n)).pivots[:-1] * self._unit
        product, exponent = 1.0, 0
        for pivot in pivots.tolist():  # partial products may overflow where the whole does not
            product, more = math.frexp(product * pivot)
            exponent += more
        return math.ldexp(product, exponent) if exponent <= 1024 else math.inf

    def edge_currents(self) -> Array:
        """Sum each edge's absolute current over the unit flows between all pairs of nodes.

        With ``F = w_uv G (e_u - e_v)``, the flow from s to t sends ``F_s - F_t`` through the edge.
        Once F is sorted, ``Σ_{s<t} |F_s - F_t| = Σ_k (2 k - N + 1) F_k``.

        Returns
        -------
        ndarray of shape (E,)
            In the order of `WeightedGraph.edges`.
        """
        n, (u, v, weights) = self._n, self._graph.edges()
        ranks, currents = np.arange(1.0 - n, n, 2), np.empty(len(u))

        def summed(solve: Solve, edges: Array, some: slice) -> Array:
            potentials = dipole_potentials(solve, n, u[edges[some]], v[edges[some]]).T.copy()
            potentials.sort(axis=1)
            return np.einsum("ij,j->i", potentials - potentials[:, n // 2, None], ranks)

        left, ground = np.arange(len(u)), self._heaviest
        while len(left):
            grounded = _Grounded(self._graph, ground, len(left), flows=True)
            near = np.ones(len(left), bool)
            if grounded.factor:  # Iteration is never chosen for flows behind a barrier.
                # Rounding leaks some current to the ground, which raises F by w_uv G_uu times it.
                near = _LEAST_RESOLVED * weights[left] * grounded.diagonal()[u[left]] <= 1
            edges, left = left[near], left[~near]
            found = grounded.by_blocks(partial(summed, grounded.solve, edges), len(edges))
            currents[edges] = weights[edges] * np.concatenate(found)
            ground = u[left[weights[left].argmax()]] if len(left) else ground
        return currents

    def node_currents(self) -> Array:
        """Sum the current through each node over the unit flows between all pairs of other nodes.

        Returns
        -------
        ndarray of shape (N,)
            Half the currents of the node's edges, less the N - 1 flows that end at it.
        """
        (u, v, _), currents, n = self._graph.edges(), self.edge_currents(), self._n
        total = np.bincount(u, currents, n) + np.bincount(v, currents, n)
        return np.maximum(total - (n - 1), 0) / 2
