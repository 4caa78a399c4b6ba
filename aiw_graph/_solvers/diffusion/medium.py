"""Diffusion in an uneven medium: ``(S C + t L) u = S C x``, with coefficients that may be learned.

C holds the capacities c of the nodes, and L is the Laplacian of the weights ``w_ij √(k_i k_j)
e_ij`` for the conductances k of the nodes and e of the edges. Dividing by t leaves two arrays, the
*mass* m = s c / t of each node and the weight of each edge, and the system ``(diag(m) + L) u =
diag(m) x``. Both arrays have a column for each *head*, which serves one of equal, consecutive
groups of channels.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._core.graph import WeightedGraph, breadth_first, find_copies, graph_from_edges, weld
from ..._core.input import Labels, node_names
from ..._core.runtime import Array
from ..cost import Laplacian
from .medium_solver import MediumSolver

# Times are held within this factor of 1. That is the limit of 0 or of infinity to every digit, and
# keeps all masses within float64. The least time is added, so that the time 0 has a gradient.
_TIME_RANGE = 1e120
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
        if (original := find_copies(graph)) is None:
            typical = _medians(degree, component)
        else:  # The ties between copies of a vertex say nothing of the mesh.
            welded, nodes, group = weld(graph, original)
            typical = _medians(welded.degrees(isolated=1.0), component[nodes])[group]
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
        self.laplacian, self.component = Laplacian(numbered), component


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
        mass = (
            convert(self.vertex_weight) * capacity / (time.clip(0, _TIME_RANGE) + 1 / _TIME_RANGE)
        )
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

    def solver(self, mass: Array, weights: Array, channels: int, tol: float) -> MediumSolver:
        """Factor the system, or prepare its iteration, for solves on so many channels in all."""
        return MediumSolver(self, mass, weights, channels, tol)
