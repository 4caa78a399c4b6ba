"""Graphs of triangle meshes: the cotangent Laplacian."""

from typing import Any

import numpy as np
import scipy.sparse

from .._input import read_numbers
from .._runtime import Array
from .point_cloud import read_coordinates

_MOST_COTANGENT = 1e4  # stands in for the infinite ones of flat triangles
_LEAST_WEIGHT = 1e-9  # keeps every edge of the mesh, and so its connectivity
_LEAST_AREA = 1e-6  # against the mean


def _read_faces(faces: Any, n_vertices: int) -> Array:
    faces = read_numbers(faces, lambda i: f"face {i}")
    if faces.size == 0:
        return np.zeros((0, 3), np.int64)
    if faces.ndim != 2 or faces.shape[1] != 3:
        raise ValueError(f"faces must be triangles of shape (F, 3), got {faces.shape}")
    valid = ((faces >= 0) & (faces < n_vertices) & (faces == np.floor(faces))).all(axis=1)
    if not valid.all():
        raise ValueError(
            f"face {valid.argmin()} is {faces[valid.argmin()].tolist()}, but the vertices are "
            f"numbered from 0 to {n_vertices - 1}"
        )
    return faces.astype(np.int64)


def mesh_graph(vertices: Any, faces: Any) -> tuple[scipy.sparse.csr_array, Array]:
    """Cotangent edge weights and barycentric vertex areas.

    Parameters
    ----------
    vertices : (N, d) array
    faces : (F, 3) integer array

    Returns
    -------
    adjacency, vertex_weight
        For `build_basis`. A vertex in no face is isolated, and has the mean area.

    Notes
    -----
    An edge weighs ``(cot a + cot b) / 2`` for the angles opposite it. Where that is not positive
    it is raised to 1e-9. For meshes with many such edges, an intrinsic Delaunay Laplacian is more
    accurate: pass that of the robust-laplacian package to `laplacian_graph`.

    Examples
    --------
    >>> import aiw_graph as aiw
    >>> adjacency, area = aiw.mesh_graph([[0, 0], [3, 0], [0, 2]], [[0, 1, 2]])
    >>> area
    array([1., 1., 1.])
    """
    vertices = read_coordinates(vertices, "vertices")
    n = len(vertices)
    faces = _read_faces(faces, n)
    ahead, behind = np.roll(faces, -1, axis=1), np.roll(faces, 1, axis=1)
    u, v = vertices[ahead] - vertices[faces], vertices[behind] - vertices[faces]
    dots, lengths = np.einsum("fcd,fcd->fc", u, v), np.einsum("fcd,fcd->fc", u, u)
    along = np.divide(dots[:, 0], lengths[:, 0], np.zeros(len(faces)), where=lengths[:, 0] > 0)
    heights = np.linalg.norm(v[:, 0] - along[:, None] * u[:, 0], axis=1)
    twice_area = np.sqrt(lengths[:, 0]) * heights
    floor = np.maximum(lengths.max(axis=1, initial=0) / _MOST_COTANGENT, 1e-300)
    halves = dots / np.maximum(twice_area, floor)[:, None] / 2

    proper = ahead != behind
    low, high = np.minimum(ahead, behind)[proper], np.maximum(ahead, behind)[proper]
    upper = scipy.sparse.csr_array((halves[proper], (low, high)), shape=(n, n))
    upper.data = np.maximum(upper.data, _LEAST_WEIGHT)

    area = np.bincount(faces.ravel(), np.repeat(twice_area / 6, 3), n).astype(np.float64)
    mean = area[area > 0].mean() if area.any() else 1.0
    area[np.bincount(faces.ravel(), minlength=n) == 0] = mean
    return (upper + upper.T).tocsr(), np.maximum(area, _LEAST_AREA * mean)
