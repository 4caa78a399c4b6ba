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
    """Make the graph of a point cloud.

    Pass ``vertex_weight="volume"`` along with it, so that averages count area and not points.

    Parameters
    ----------
    points : (N, d) array
        The coordinates.
    k : int, optional
        The number of neighbours of each point of a point cloud.
    **settings : dict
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
    """Make the graph of a mesh.

    Parameters
    ----------
    vertices : (N, d) array
        The coordinates.
    faces : array or list
        The polygons or tetrahedra.
    **settings : dict
        See `aiw_graph.mesh_graph`. With ``location="face"`` the nodes are the faces, and their
        ``pos`` is their centroid.

    Returns
    -------
    networkx.Graph
        Nodes 0 to N - 1 with ``pos`` and ``volume``, and edges with ``weight``.

    Examples
    --------
    >>> import nx_aiw
    >>> nx_aiw.mesh_graph([[0, 0], [3, 0], [0, 2]], [[0, 1, 2]]).nodes[0]["volume"]
    1.0
    """
    return _to_networkx(*interop.mesh_nodes(vertices, faces, **settings))


def laplacian_graph(laplacian: Any, mass: Any = None) -> nx.Graph:
    """Infer the graph behind a Laplacian matrix.

    Parameters
    ----------
    laplacian : sparse or dense (N, N) matrix
        The Laplacian; see `aiw_graph.laplacian_graph`.
    mass : (N,) array or (N, N) matrix, optional
        Its mass matrix.

    Returns
    -------
    networkx.Graph
        Nodes 0 to N - 1 with ``volume``, and edges with ``weight``.

    Examples
    --------
    >>> import nx_aiw
    >>> nx_aiw.laplacian_graph([[2, -2], [-2, 2]]).edges[0, 1]
    {'weight': 2.0}
    """
    return _to_networkx(*aiw.laplacian_graph(laplacian, mass))
