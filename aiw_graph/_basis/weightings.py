"""The vertex weights S under which a graph can diffuse, and a solver for each."""

from functools import cached_property

import numpy as np

from .._core.graph import WeightedGraph, welded_degrees
from .._core.runtime import Array
from .._solvers.diffusion import Diffuser
from .preconditioner import WaveletPreconditioner
from .wavelets import WaveletTransform


class Diffusers:
    """Each solver is set up on first use, and kept."""

    def __init__(self, wavelets: WaveletTransform, graph: WeightedGraph) -> None:
        self._wavelets, self._graph = wavelets, graph

    def _under(self, vertex_weight: Array) -> Diffuser:
        tree, preconditioner = self._wavelets.tree, WaveletPreconditioner(self._wavelets)
        starts = np.append(tree.region_starts(0), len(tree.order))
        return Diffuser(self._graph, tree.order, starts, vertex_weight, preconditioner)

    @cached_property
    def by_weight(self) -> Diffuser:
        """S is the basis's vertex weights, so a time has their units, such as a squared length."""
        return self._under(self._wavelets.tree.vertex_weight)

    @cached_property
    def by_degree(self) -> Diffuser:
        """S is the degrees, so a time counts the steps of a random walk."""
        return self._under(welded_degrees(self._graph)[self._wavelets.tree.order])

    @cached_property
    def rescaled(self) -> Diffuser:
        """S is the basis's vertex weights, scaled in each component to sum to its degrees.

        The weights keep their proportions, and a time counts the random-walk steps of the average
        node, whatever the units of the mesh.
        """
        tree = self._wavelets.tree
        degrees, component = welded_degrees(self._graph)[tree.order], tree.region_at(0)
        factors = np.bincount(component, degrees) / np.bincount(component, tree.vertex_weight)
        return self._under(tree.vertex_weight * factors[component])
