"""Matching a stored basis to the edges of a graph, for the plugins."""

import numpy as np

from .._core.graph import WeightedGraph
from .._core.input import Options
from .basis import Basis, basis_from_state, state_of
from .builder import Builder
from .state import BasisState
from .storage import fits


def has_edges(basis: Basis) -> bool:
    """Tell whether a basis holds the edges that it was built on.

    Parameters
    ----------
    basis : Basis
        The basis.

    Returns
    -------
    bool
        False if it was stored without its graph.
    """
    return state_of(basis).has_graph


def with_edges(basis: Basis, graph: WeightedGraph) -> Basis:
    """Give a basis that was stored without its edges those of its graph, and keep its wavelets.

    Parameters
    ----------
    basis : Basis
        The basis.
    graph : WeightedGraph
        A graph on the same nodes, in the basis's order.

    Returns
    -------
    Basis
        It has the default options. If the components differ, it is `basis` itself.
    """
    state = state_of(basis)
    if state.builder is not None or not fits(graph, state.tree):
        return basis
    weight = state.wavelets.vertex_weight.copy()
    found = BasisState(state.wavelets, Builder(graph, weight, Options(vertex_weight=weight)))
    found.labels = state.labels
    return basis_from_state(found)


def compare_edges(basis: Basis, graph: WeightedGraph) -> tuple[bool, bool]:
    """Compare a graph with the one that a basis was built on.

    Parameters
    ----------
    basis : Basis
        The basis. One that was stored without its graph matches any.
    graph : WeightedGraph
        A graph on the same nodes, in the basis's order.

    Returns
    -------
    same_edges : bool
        Whether the same pairs are joined.
    same_weights : bool
        Whether their weights are also proportional.
    """
    if not has_edges(basis):
        return True, True
    stored, other = (g.adjacency().sorted_indices() for g in (state_of(basis).graph, graph))
    if not (
        np.array_equal(stored.indptr, other.indptr)
        and np.array_equal(stored.indices, other.indices)
    ):
        return False, False
    ratios = np.log(stored.data) - np.log(other.data)
    return True, bool(not len(ratios) or np.ptp(ratios) < 1e-5)
