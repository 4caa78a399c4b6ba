"""Graphs of surface and volume meshes, on their vertices or on their faces."""

from typing import Any

import numpy as np
import scipy.sparse

from ..graph import CLAMPED_WEIGHT, MESH_EDGES, TIE_WEIGHT
from ..input import read_choice
from ..runtime import Array
from .coincident import original_vertices
from .cotangents import as_vertex_weights, cotangent_graph, measure
from .edges import Edges
from .elements import simplices
from .faces import face_graph
from .layouts import Table, elements_by_size
from .point_cloud import read_coordinates
from .space import Periods, in_degrees, on_sphere, warn_of_wrapping


def _tied(adjacency: Any, size: Array, original: Array) -> tuple[scipy.sparse.csr_array, Array]:
    """Hang each copy of a vertex on its original, and share that one's size among them."""
    if not len(copies := np.flatnonzero(original != np.arange(len(original)))):
        return adjacency, size
    weights = TIE_WEIGHT * np.maximum(adjacency.sum(axis=1)[original[copies]], CLAMPED_WEIGHT)
    ties = scipy.sparse.csr_array((weights, (copies, original[copies])), shape=adjacency.shape)
    return (adjacency + ties + ties.T).tocsr(), size[original] / np.bincount(original)[original]


def mesh_nodes(
    vertices: Any,
    faces: Any = None,
    *,
    cells: Any = None,
    weld: bool = True,
    sphere: float | None = None,
    period: Any = None,
    location: str = "vertex",
) -> tuple[scipy.sparse.csr_array, Array, Array]:
    """Make `aiw_graph.mesh_graph`, and also say where its nodes are.

    Parameters
    ----------
    vertices, faces, cells, weld, sphere, period, location : object
        As for `aiw_graph.mesh_graph`.

    Returns
    -------
    adjacency : scipy.sparse.csr_array
        The edge weights.
    vertex_weight : array
        The size of each node.
    places : array
        The vertices, or the centroids of the faces in the same coordinates.
    """
    given = read_coordinates(vertices, "vertices")
    on_faces = read_choice("location", location, ("vertex", "face")) == "face"
    if (faces is None) == (cells is None):
        raise TypeError("pass the mesh's faces, or its tetrahedra as cells=, and not both")
    if sphere is not None and (period is not None or cells is not None):
        raise TypeError(
            "sphere= takes faces on a surface, and goes with neither period= nor cells="
        )
    points = given if sphere is None else on_sphere(given, sphere, "vertices")
    periods, n = Periods(period, points), len(points)
    what, listed = ("faces", faces) if cells is None else ("cells", cells)
    tables, count, padded = elements_by_size(listed, n, what)

    # Shapes are measured on the mesh cut open, and connections are made on the welded one.
    opened, corners, source = periods.cut_open(points, [table.corners for table in tables])
    tables = [Table(rows, table.owner) for rows, table in zip(corners, tables, strict=True)]
    solid = True if cells is not None else None if sphere is None else False
    elements, owner = simplices(opened, tables, padded, solid)
    if sphere is None:
        warn_of_wrapping(opened, elements)
    joined, original = source[elements], np.arange(n)
    edges = Edges(joined, n)
    if weld:
        original = original_vertices(periods.rolled_up(points), joined, edges)
    if (original != np.arange(n)).any():
        edges = Edges(joined := original[joined], n)
    shapes = elements if periods.axes else joined
    measured = measure(opened, shapes)

    if on_faces:
        adjacency, size, centres = face_graph(opened, shapes, joined, owner, measured[1], count)
        places = periods.inside(centres) if sphere is None else in_degrees(centres, given[:, 0])
        return adjacency, as_vertex_weights(size, np.bincount(owner, minlength=count) > 0), places
    adjacency, size, mended = cotangent_graph(points, joined, edges, measured, periods)
    adjacency, size = _tied(adjacency, size, original)
    if mended:
        setattr(adjacency, MESH_EDGES, np.array([edges.low, edges.high], np.int32))
    return adjacency, size, given


def mesh_graph(
    vertices: Any,
    faces: Any = None,
    *,
    cells: Any = None,
    weld: bool = True,
    sphere: float | None = None,
    period: Any = None,
    location: str = "vertex",
) -> tuple[scipy.sparse.csr_array, Array]:
    """Make the graph of a surface or volume mesh, whose Laplacian conducts as the shape does.

    Parameters
    ----------
    vertices : (N, d) array
        The coordinates.
    faces : (F, k) array of int, or a list of polygons of any sizes
        Rows may be padded with a negative number, NaN or a repeated corner, and those of under
        three corners are left out. PyVista's and PyG's layouts work.
        Polygons and quadratic elements are cut into triangles. Rows of four that share triangles,
        or are far from flat, are taken for tetrahedra.
    cells : (T, 4) or (T, 10) array of int
        Linear or quadratic tetrahedra, in place of faces.
    weld : bool
        Tie vertices that coincide, as along texture seams and in STL files. The surface is then
        one piece, and copies of a vertex get equal results.
    sphere : float, optional
        The vertices are longitudes and latitudes in degrees, on a sphere of this radius. Areas and
        wavelengths are then in the radius's unit.
    period : sequence of float or None, optional
        The length after which each axis wraps round, as in ``(width, None)`` for a channel. Faces
        may cross the seam, or its vertices may be repeated on both sides.
    location : "vertex" or "face"
        Where the values are. With "face", each face or cell is a node, in the order given.

    Returns
    -------
    adjacency : scipy.sparse.csr_array
        The edge weights, for `build_basis`. None is negative.
    vertex_weight : (N,) or (F,) array
        Each node's share of the area or volume. A vertex in no element is isolated, and has the
        mean weight, as has a face of under three corners.

    See Also
    --------
    point_cloud_graph : The graph of points without elements.
    laplacian_graph : The graph behind another library's Laplacian.

    Notes
    -----
    The weights are those of linear finite elements: on a surface, ``(cot a + cot b) / 2`` for the
    angles opposite an edge. If some of these are negative, a surface gets the weights of its
    intrinsic Delaunay triangulation [1]_, and a solid gets the non-negative weights that best
    conduct linear functions as it does. The graph then has some edges that the mesh does not.
    The matrix remembers the mesh's own edges, so that ``connected=True`` follows those. A copy of
    the matrix does not.

    Faces that share a side of size A get the weight ``A h / d²``, where d is the distance between
    their centroids and h its part across the side. On an orthogonal mesh that is the flux A / d of
    finite volumes. Stretched triangles are far from orthogonal, and conduct too well along their
    length.

    References
    ----------
    .. [1] A. I. Bobenko and B. A. Springborn, "A Discrete Laplace-Beltrami Operator for Simplicial
       Surfaces", Discrete & Computational Geometry 38, 2007.

    Examples
    --------
    >>> import aiw_graph as aiw
    >>> adjacency, area = aiw.mesh_graph([[0, 0], [3, 0], [0, 2]], [[0, 1, 2]])
    >>> area
    array([1., 1., 1.])
    """
    return mesh_nodes(
        vertices, faces, cells=cells, weld=weld, sphere=sphere, period=period, location=location
    )[:2]
