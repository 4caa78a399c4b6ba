"""From what users pass to a basis."""

from dataclasses import replace
from typing import Any

from .._core.graph import WeightedGraph, read_graph, read_vertex_weight
from .._core.input import Options, check_total_memory, read_groups, read_options
from .._core.runtime import Array
from .basis import Basis, basis_from_state
from .builder import Builder, read_points
from .earlier import read_tree
from .state import build_state

# Lower bounds on a build's peak memory, so that only hopeless ones are refused.
_BYTES_A_NODE, _BYTES_AN_ENTRY = 400, 50


def read_inputs(adjacency: Any, given: dict[str, Any]) -> tuple[WeightedGraph, Array, Options]:
    """The checked graph, vertex weights and options, sharing no memory with the user's.

    The options `tree` and `groups` become arrays by node.
    """
    graph = read_graph(adjacency)
    options = read_options(given, graph.n_nodes)
    check_total_memory(
        _BYTES_A_NODE * graph.n_nodes + _BYTES_AN_ENTRY * len(graph.indices),
        f"a basis on {graph.n_nodes} nodes",
        "use a smaller graph",
    )
    vertex_weight = read_vertex_weight(graph, options.vertex_weight)
    if not isinstance(options.vertex_weight, str):
        options = replace(options, vertex_weight=vertex_weight)
    if not isinstance(options.embedding, str):
        options = replace(options, embedding=read_points(graph, options.embedding))
    if options.tree is not None:
        options = replace(options, tree=read_tree(options.tree, graph))
    if options.groups is not None:
        options = replace(options, groups=read_groups(options.groups, graph.n_nodes, graph.labels))
    return graph, vertex_weight, options


def build_basis(adjacency: Any, **options: Any) -> Basis:
    """Build the wavelet basis of a graph.

    Parameters
    ----------
    adjacency : sparse or dense (N, N) matrix
        The edge weights, which are affinities: a larger weight means a closer pair. A pair gets the
        larger of its two directions, and self-loops are ignored. A DataFrame's columns are matched
        to its rows by label, and the basis keeps the labels.
    **options : dict
        See `Options`.

    Returns
    -------
    Basis
        The basis.

    See Also
    --------
    mesh_graph, point_cloud_graph, laplacian_graph : Make the adjacency from other inputs.
    load_basis : Read a saved basis.

    Notes
    -----
    The method is that of [1]_. The graph is embedded so that inner products give the Green's kernel
    of a power of its Laplacian, and 2-means splits the embedding into a tree of regions. A child
    region's coefficient is ``Vol(child) / sqrt(VolAv) * (average - predicted average)``, where Vol
    is the sum of the vertex weights and VolAv is its mean over the regions of the child's level.

    References
    ----------
    .. [1] R. M. Rustamov, "Average Interpolating Wavelets on Point Clouds and Graphs", 2011.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> basis = aiw.build_basis(np.eye(8, k=1))  # a path
    >>> signal = np.arange(8.0)
    >>> np.allclose(basis.inverse(basis.transform(signal)), signal)
    True
    """
    return basis_from_state(build_state(Builder(*read_inputs(adjacency, options))))
