"""What an exact factor of a graph's Laplacian costs, against iteration.

The unit of cost is one *matvec*: a product of the Laplacian with a block of channels, together with
the vector updates of an iteration. With Z = 2 E + 4 N the entries that a matvec visits, and with W
operations and F entries in the exact factor, the costs in matvecs are

    finding the factor's pattern    20
    one factorisation               15 + W / (80 Z)
    one solve on a block             1 + 0.7 F / Z

The constants are rounded from timings on surfaces, road networks and solids. What is already cached
is counted again, so that a choice does not depend on the calls before it.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._core.graph import WeightedGraph, renumber
from .._core.input import memory_limit
from .._core.runtime import Array
from .factor import Pattern, SparseFactor, analyse

_ORDERING_MATVECS = 20
_FACTOR_MATVECS = 15
# The operations of a factorisation that take as long as a matvec spends on one entry.
_PANEL_OPERATIONS = 80
# A solve spends this much time on an entry of the factor, relative to a matvec on one of its own.
_SOLVE_ENTRY_TIME = 0.7
# The vector updates at a node take as long as this many entries of the matrix.
_NODE_ENTRIES = 4
# The factors of one job may take this share of the memory limit, at so many bytes for an entry.
_MEMORY_SHARE, _BYTES_AN_ENTRY = 0.25, 16


class Laplacian:
    """A graph's Laplacian systems. The pattern of their factor is found once, for all weights.

    The nodes `grounds` are held at 0, which a system without a shift needs in each component.
    `least_work` may give a cheap lower estimate of W, which saves ordering a graph in vain.
    """

    def __init__(
        self,
        graph: WeightedGraph,
        grounds: Array | None = None,
        least_work: Callable[[], float] = float,
    ) -> None:
        self.graph, self.grounds = graph, np.zeros(0, int) if grounds is None else grounds
        self.matvec_entries = max(len(graph.indices) + _NODE_ENTRIES * graph.n_nodes, 1)
        self._least_work = least_work
        self._pattern: Pattern | None = None
        self._refused_work = 0.0  # W is known to exceed this.

    @property
    def pattern(self) -> Pattern:
        """The factor's pattern, once a direct method has been chosen."""
        assert self._pattern
        return self._pattern

    @cached_property
    def component(self) -> Array:
        """The number of each node's component."""
        return connected_components(self.graph.adjacency(), directed=False)[1]

    def with_weights(self, weights: Array | None) -> WeightedGraph:
        """The graph, with these weights in place of its own if they are given."""
        return self.graph if weights is None else self.graph._replace(weights=weights)

    def factor_fits(self, kept: float = 1, most_work: float = math.inf) -> bool:
        """Whether a factor takes at most `most_work` operations, and `kept` of them fit memory."""
        most_entries = _MEMORY_SHARE * memory_limit() / _BYTES_AN_ENTRY / kept if kept else math.inf
        most_work = min(most_work, most_entries**1.5)  # F entries take at most F^1.5 operations.
        if self._pattern is None and most_work > self._refused_work:
            if self._least_work() <= most_work:
                self._pattern = analyse(self.graph, most_work, self.grounds)
            self._refused_work = most_work
        pattern = self._pattern
        return pattern is not None and pattern.work <= most_work and pattern.entries <= most_entries

    def factor_pays(
        self,
        matvecs: float,
        solves: float,
        factors: float = 1,
        kept: float = 1,
        most_work: float = math.inf,
    ) -> bool:
        """Whether so many factors and solves fit, and cost less than an iteration of `matvecs`.

        The cost is linear in W, so the ordering can give up as soon as W is too large.
        """
        overhead = _ORDERING_MATVECS + _FACTOR_MATVECS * factors + solves
        room = (matvecs - overhead) * self.matvec_entries
        if room <= 0 or not self.factor_fits(
            kept, min(most_work, room * _PANEL_OPERATIONS / factors)
        ):
            return False
        arithmetic = self.pattern.work * factors / _PANEL_OPERATIONS
        return arithmetic + self.pattern.entries * _SOLVE_ENTRY_TIME * solves < room

    @cached_property
    def _entry_places(self) -> Array:
        """For each entry of the graph in elimination order, its place in the graph's own order."""
        numbered = self.graph._replace(weights=np.arange(len(self.graph.weights), dtype=float))
        return renumber(numbered, self.pattern.order).weights.astype(np.intp)

    def factor(self, shift: Array, weights: Array | None = None) -> SparseFactor:
        """The exact factor, once a direct method has been chosen."""
        ordered = self.pattern.graph.weights if weights is None else weights[self._entry_places]
        return SparseFactor(self.pattern, shift, len(self.grounds), ordered)
