"""Diffusion in an uneven medium: ``(S C + t L) u = S C x``, with coefficients that may be learned.

C holds the capacities c of the nodes, and L is the Laplacian of the weights ``w_ij √(k_i k_j)
e_ij`` for the conductances k of the nodes and e of the edges. Dividing by t leaves two arrays, the
*mass* m = s c / t of each node and the weight of each edge, and the system ``(diag(m) + L) u =
diag(m) x``. Both arrays have a column for each *head*, which serves one of equal, consecutive
groups of channels.

Let a solve the same system for the gradient g of a loss in u, with g itself on the right. The
loss's gradients are then m a for x, Σ a (x - u) for a mass, and -Σ (a_i - a_j)(u_i - u_j) for an
edge's weight, with sums over the head's channels. So one factor serves both passes of training, and
nothing is kept of a solver's iterations.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._core.graph import WeightedGraph, breadth_first, graph_from_edges
from ..._core.input import Labels, node_names
from ..._core.runtime import Array, as_kernel_input, lane_count, thread_map, vector_kernel
from ..choice import Solves, solver_for
from ..cost import Laplacian
from ..factor import SparseFactor
from ..iterative import IterativeSolver

# Times are held within this factor of 1. That is the limit of 0 or of infinity to every digit, and
# keeps all masses within float64.
_TIME_RANGE = 1e120
# The solution a is about g / m, so it fits float32 while the masses are within this factor of 1.
_SINGLE_MASS_RANGE = 1e20
# Vertex weights within this share of the degrees are the degrees, after rounding to float32.
_SAME_WEIGHT = 1e-5
# On a graph whose only length is its edge, a layer's unit of time is this many steps of a random
# walk, which reach about twenty hops and so span a molecule.
_STEPS_A_UNIT = 500.0


def _medians(values: Array, component: Array) -> Array:
    """By node, the median over its component."""
    sizes = np.bincount(component)
    ranked = values[np.lexsort((values, component))]
    return ranked[np.cumsum(sizes) - (sizes + 1) // 2][component]


class MediumGraph:
    """What does not depend on the coefficients: the edges, the units and the factor's pattern.

    In each component, the edge and vertex weights are divided by the median degree.
    """

    def __init__(self, graph: WeightedGraph, vertex_weight: Array, component: Array) -> None:
        degree = graph.degrees(isolated=1.0)
        typical = _medians(degree, component)
        self.sources, self.targets, weights = graph.edges()
        self.weights, self.vertex_weight = weights / typical[self.sources], vertex_weight / typical
        has_sizes = np.abs(vertex_weight / degree - 1) > _SAME_WEIGHT
        volume = np.bincount(component, self.vertex_weight)
        self.time_unit = np.where(np.bincount(component, has_sizes), volume, _STEPS_A_UNIT)[
            component
        ]
        numbers = np.arange(1.0, len(weights) + 1)
        numbered = graph_from_edges(graph.n_nodes, self.sources, self.targets, numbers)
        self.edge_of_entry = numbered.weights.astype(np.intp) - 1
        self.laplacian = Laplacian(numbered)


@vector_kernel
def _gradients(
    a: Array, x: Array, u: Array, mass: Array, ends: Array, of_mass: Array, of_weights: Array
) -> None:
    """Fill in the gradients of the masses and the weights, and turn a into that of x."""
    width = a.shape[1] // mass.shape[1]
    for head in range(mass.shape[1]):
        low, high = np.uint64(head * width), np.uint64((head + 1) * width)
        for edge in range(ends.shape[1]):
            i, j, total = np.uint32(ends[0, edge]), np.uint32(ends[1, edge]), a.dtype.type(0)
            for c in range(low, high):
                total -= (a[i, c] - a[j, c]) * (u[i, c] - u[j, c])
            of_weights[edge, head] = total
        for node in range(len(a)):
            node_mass, total = a.dtype.type(mass[node, head]), a.dtype.type(0)
            for c in range(low, high):
                total += a[node, c] * (x[node, c] - u[node, c])
                a[node, c] *= node_mass
            of_mass[node, head] = total


class Medium:
    """Several graphs side by side. `ends` lists each edge once, sorted, with its lower end first.

    `time_unit` is a time for each node that suits its component. Where the vertex weights are
    sizes, as on a mesh, it is the component's total size over its median degree. On a surface that
    is about 0.3 of the area, for any unit of length and any number of vertices. Where the vertex
    weights are the degrees, it is `_STEPS_A_UNIT`.
    """

    def __init__(self, graphs: Sequence[MediumGraph]) -> None:
        self.graphs = graphs
        self.node_starts = np.cumsum([0, *(len(graph.time_unit) for graph in graphs)])
        self.edge_starts = np.cumsum([0, *(len(graph.weights) for graph in graphs)])
        self.ends = np.hstack([(graph.sources, graph.targets) for graph in graphs], dtype=np.int64)
        self.ends += self.node_starts[:-1].repeat(np.diff(self.edge_starts))
        self.weights = np.concatenate([graph.weights for graph in graphs])[:, None]
        self.vertex_weight = np.concatenate([graph.vertex_weight for graph in graphs])[:, None]
        self.time_unit = np.concatenate([graph.time_unit for graph in graphs])[:, None]

    def edges_of(self, pairs: Array) -> Array:
        """The number of the edge between each pair of nodes in an array (2, P), or -1."""
        n, (low, high) = self.node_starts[-1], np.sort(pairs, axis=0)
        keys, wanted = np.append(self.ends[0] * n + self.ends[1], n * n), low * n + high
        found = np.searchsorted(keys[:-1], wanted)
        return np.where((keys[found] == wanted) & (low >= 0) & (high < n), found, -1)

    def mass_and_weights(
        self,
        time: Any,
        conductance: Any,
        capacity: Any,
        edge_conductance: Any = 1.0,
        convert: Callable[[Array], Any] = np.asarray,
    ) -> tuple[Any, Any]:
        """The two arrays of the system, from coefficients in columns that broadcast to the heads.

        The coefficients may be tensors, if `convert` makes tensors of arrays. The gradient of a
        conductance of 0, which would be infinite, is then 0.
        """
        root = (conductance + (conductance == 0)) ** 0.5 * (conductance != 0)
        i, j = map(convert, self.ends)
        mass = convert(self.vertex_weight) * capacity / time.clip(1 / _TIME_RANGE, _TIME_RANGE)
        return mass, convert(self.weights) * root[i] * root[j] * edge_conductance

    def check_capacity(self, mass: Array, weights: Array, labels: Labels = None) -> None:
        """Refuse nodes that no conducting path joins to a node with a capacity."""
        for head in np.flatnonzero((mass == 0).any(axis=0)):
            graph = graph_from_edges(len(mass), self.ends[0], self.ends[1], weights[:, head] > 0)
            order, starts, _ = breadth_first(graph.indptr, graph.indices)
            empty = np.add.reduceat(mass[order, head], starts[:-1]) == 0
            if empty.any():
                nodes = node_names(labels, np.sort(order[empty.repeat(np.diff(starts))]))
                raise ValueError(
                    f"the component of {nodes} has no capacity, so none of its values is known; "
                    "give one of its nodes a capacity, or a conductance that joins it to one"
                )

    def solver(self, mass: Array, weights: Array, channels: int, tol: float) -> "MediumSolver":
        """Factor the system, or prepare its iteration, for solves on so many channels in all."""
        return MediumSolver(self, mass, weights, channels, tol)


class MediumSolver:
    """The system of each graph and head. Columns are float32 or float64, and are not checked."""

    def __init__(
        self, medium: Medium, mass: Array, weights: Array, channels: int, tol: float
    ) -> None:
        self._ends, self._mass = medium.ends, as_kernel_input(mass)
        if not np.isfinite(mass.sum() + weights.sum()):
            # NaN passes through to the whole component, by the masses on the right-hand side.
            self._mass = np.where(np.isfinite(mass), mass, np.nan)
            edges, heads = np.nonzero(~np.isfinite(weights))
            self._mass[medium.ends[0, edges], heads] = np.nan
            mass, weights = (np.where(np.isfinite(part), part, 1) for part in (mass, weights))
        heaviest = mass.max(axis=0, initial=0)
        self._fits_single = (np.abs(np.log(heaviest + 1e-300)) < math.log(_SINGLE_MASS_RANGE)).all()
        blocks = math.ceil(channels / mass.shape[1] / lane_count(np.float64))
        self._parts = list(itertools.product(range(len(medium.graphs)), range(mass.shape[1])))
        self._rows = list(itertools.starmap(slice, itertools.pairwise(medium.node_starts)))

        def prepare(part: tuple[int, int]) -> SparseFactor | IterativeSolver:
            g, head = part
            graph, by_edge = medium.graphs[g], weights[slice(*medium.edge_starts[g : g + 2]), head]
            shift = np.ascontiguousarray(mass[self._rows[g], head])
            return solver_for(
                graph.laplacian, Solves(blocks, tol, shift, by_edge[graph.edge_of_entry])
            )

        self._solvers = thread_map(prepare, self._parts, len(mass) * channels)

    def solve(self, x: Array, times_mass: bool = True) -> Array:
        """u for the right-hand side m x, or without `times_mass` for x itself."""
        width = x.shape[1] // self._mass.shape[1]

        def run(number: int) -> Array:
            g, head = self._parts[number]
            rows, columns = self._rows[g], slice(head * width, (head + 1) * width)
            mass = self._mass[rows, head] if times_mass else None
            return self._solvers[number].solve(x[rows, columns], mass)

        if len(self._parts) == 1:
            return run(0)
        out, found = np.empty_like(x), thread_map(run, range(len(self._parts)), x.size)
        for (g, head), solution in zip(self._parts, found, strict=True):
            out[self._rows[g], head * width : (head + 1) * width] = solution
        return out

    def gradients(self, gradient: Array, x: Array, u: Array) -> tuple[Array, Array, Array]:
        """Those for x, the masses and the weights, given the one for u."""
        kind = x.dtype if self._fits_single else np.float64
        gradient, x, u = (
            as_kernel_input(array.astype(kind, copy=False)) for array in (gradient, x, u)
        )
        a = self.solve(gradient, times_mass=False)
        of_mass = np.empty(self._mass.shape)
        of_weights = np.empty((self._ends.shape[1], self._mass.shape[1]))
        _gradients(a, x, u, self._mass, self._ends, of_mass, of_weights)
        return a, of_mass, of_weights
