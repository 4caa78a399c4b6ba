"""NetworkX graphs of point clouds, meshes and Laplacians."""

from typing import Any

import networkx as nx
import numpy as np

import aiw_graph as aiw
from aiw_graph import interop


def _to_networkx(adjacency: Any, volume: Any, points: Any = None) -> nx.Graph:
    G = nx.from_scipy_sparse_array(adjacency)
    nx.set_node_attributes(G, dict(enumerate(volume.tolist())), "volume")
    if points is not None:
        rows = interop.read_signal(points.to_numpy() if hasattr(points, "iloc") else points, len(G))
        nx.set_node_attributes(G, dict(enumerate(np.array(rows, float))), "pos")
    return G


def point_cloud_graph(points: Any, k: int | None = None, **settings: Any) -> nx.Graph:
    """The graph of a point cloud. Pass ``vertex_weight="volume"`` along with it.

    Parameters
    ----------
    points, k, **settings
        See `aiw_graph.point_cloud_graph`.

    Returns
    -------
    networkx.Graph
        Nodes 0 to N - 1 with ``pos`` and ``volume``, and edges with ``weight``.

    Examples
    --------
    >>> import nx_aiw
    >>> list(nx_aiw.point_cloud_graph([[0], [1], [3]], k=1).edges)
    [(0, 1), (1, 2)]
    """
    return _to_networkx(*aiw.point_cloud_graph(points, k, **settings), points)


def mesh_graph(vertices: Any, faces: Any = None, **settings: Any) -> nx.Graph:
    """The graph of a mesh, with the attributes of `point_cloud_graph`.

    Parameters
    ----------
    vertices, faces, **settings
        See `aiw_graph.mesh_graph`.

    Examples
    --------
    >>> import nx_aiw
    >>> nx_aiw.mesh_graph([[0, 0], [3, 0], [0, 2]], [[0, 1, 2]]).nodes[0]["volume"]
    1.0
    """
    return _to_networkx(*aiw.mesh_graph(vertices, faces, **settings), vertices)


def laplacian_graph(laplacian: Any, mass: Any = None) -> nx.Graph:
    """The graph behind a Laplacian matrix, with ``volume`` on nodes and ``weight`` on edges.

    Parameters
    ----------
    laplacian, mass
        See `aiw_graph.laplacian_graph`.

    Examples
    --------
    >>> import nx_aiw
    >>> nx_aiw.laplacian_graph([[2, -2], [-2, 2]]).edges[0, 1]
    {'weight': 2.0}
    """
    return _to_networkx(*aiw.laplacian_graph(laplacian, mass))
