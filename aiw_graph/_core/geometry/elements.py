"""Telling what a mesh's elements are, and cutting them into triangles or tetrahedra."""

import itertools
from typing import Any

import numpy as np

from ..input import warn
from ..runtime import Array
from .layouts import MOST_USUAL_CORNERS, Table, elements_by_size, stacked, without_repeats
from .polygons import triangulate
from .quadratic import TETRAHEDRON_NODES, linear_parts

# Limits on the volume of four corners, where a regular tetrahedron of the same edges has 1. The
# quads of scanned surfaces stay below the first, and random tetrahedra above the last.
_SURELY_FLAT, _FLAT, _SURELY_SOLID = 0.1, 0.2, 0.3
# A polygon is far thinner than this share of its width, and a solid cell is thicker.
_THICK = 0.4


def _solidity(vertices: Array, corners: Array) -> float:
    """The median volume of the tetrahedra on these corners, relative to regular ones."""
    edges = vertices[corners[:, 1:]] - vertices[corners[:, :1]]
    edges /= np.abs(edges).max(initial=1e-300)
    squares = np.maximum(np.linalg.det(edges @ edges.transpose(0, 2, 1)), 0)
    sides = np.concatenate([edges, edges - np.roll(edges, 1, axis=1)], axis=1)
    return float(np.median(np.sqrt(2 * squares / ((sides**2).sum(2).mean(1) ** 3 + 1e-300))))


def _parts(corners: Array, size: int) -> Array:
    return np.vstack([corners[:, some] for some in itertools.combinations(range(4), size)])


def _are_tetrahedra(vertices: Array, corners: Array) -> bool:
    """Whether rows of four are tetrahedra, which share triangles, or quads, which share only edges.

    Rows that share neither are told by their volume. A row with a repeated corner is evidence for
    quads, among which some formats write triangles that way.
    """
    proper = (np.diff(np.sort(corners, axis=1), axis=1) > 0).all(axis=1)
    if not proper.any() or (solidity := _solidity(vertices, corners[proper])) < 1e-6:
        return False
    ordered = np.unique(np.sort(corners[proper], axis=1), axis=0)

    def shared(size: int) -> bool:
        parts = _parts(ordered, size)
        return len(np.unique(parts, axis=0)) < 0.9 * len(parts)

    if shared(3):
        return True
    if shared(2) or not proper.all():
        return False
    if _SURELY_FLAT < solidity < _SURELY_SOLID:
        warn(
            f"the faces could be bent quads or thin tetrahedra, and are read as the "
            f"{'latter' if solidity > _FLAT else 'former'}; pass tetrahedra as cells=, and quads "
            "with a fifth column of -1"
        )
    return solidity > _FLAT


def _are_thick(vertices: Array, corners: Array) -> bool:
    """Pyramids, wedges and hexahedra come in the same layouts as polygons do."""
    if not 4 < corners.shape[1] <= MOST_USUAL_CORNERS or vertices.shape[1] != 3:
        return False
    points = vertices[corners[:: len(corners) // 1000 + 1]]
    extents = np.linalg.svd(points - points.mean(axis=1, keepdims=True), compute_uv=False)
    return bool(np.mean(extents[:, 2] > _THICK * extents[:, 1]) > 0.5)


def _are_stacked(vertices: Array, corners: Array) -> bool:
    """Whether the second half of each row lies above its first, as in wedges and hexahedra."""
    if corners.shape[1] not in (6, 8) or vertices.shape[1] != 3:
        return False
    low, high = np.split(vertices[corners[:: len(corners) // 1000 + 1]], 2, axis=1)
    normal, rises = np.cross(low[:, 1] - low[:, 0], low[:, 2] - low[:, 0])[:, None], high - low
    lengths = np.linalg.norm(normal, axis=2) * np.linalg.norm(rises, axis=2)
    slopes = (normal * rises).sum(axis=2) / (lengths + 1e-300)
    return bool(np.mean((slopes.min(axis=1) > 0.5) | (slopes.max(axis=1) < -0.5)) > 0.5)


def _linear(vertices: Array, table: Table) -> Table | None:
    parts = linear_parts(vertices, table.corners)
    return (
        None if parts is None else Table(parts, table.owner.repeat(len(parts) // len(table.owner)))
    )


def _as_triangles(vertices: Array, table: Table, may_be_solid: bool) -> Table:
    is_stacked, size = (
        may_be_solid and _are_stacked(vertices, table.corners),
        table.corners.shape[1],
    )
    faces, owner = _linear(vertices, table) or table
    triangles, crossed = triangulate(vertices, faces)
    if is_stacked or (may_be_solid and _are_thick(vertices, faces)):
        warn(
            f"the faces of {size} corners are far from flat, but are read as polygons; "
            "if they are solid cells, cut them into tetrahedra and pass those as cells="
        )
    elif 2 * crossed > len(faces):
        warn(
            f"most faces of {faces.shape[1]} corners cross themselves, so they cover the wrong "
            "area; list each polygon's corners in order around it, or cut solids into tetrahedra"
        )
    return Table(triangles, np.tile(owner, faces.shape[1] - 2))


def simplices(vertices: Array, tables: list[Table], padded: bool, solid: bool | None) -> Table:
    """Triangles (F, 3) or tetrahedra (F, 4). With `solid` as None, the elements tell which."""
    size = tables[0].corners.shape[1] if len(tables) == 1 and solid is not False else 0
    if size == TETRAHEDRON_NODES and (parts := _linear(vertices, tables[0])):
        return parts
    if solid and tables:
        if size != 4 or _solidity(vertices, tables[0].corners) < 1e-12:
            raise ValueError(
                "cells must be tetrahedra with a volume; cut other solids into such, and "
                "pass polygons as faces="
            )
        return tables[0]
    if size == 4 and not padded and _are_tetrahedra(vertices, tables[0].corners):
        return tables[0]
    triangles = [_as_triangles(vertices, table, solid is None) for table in without_repeats(tables)]
    return stacked([Table(np.zeros((0, 3), np.int64), np.zeros(0, np.int64)), *triangles])


def surface_triangles(vertices: Array, faces: Any) -> Array:
    """What can be seen of a mesh: its triangles, or the outer ones of its tetrahedra."""
    tables, _, padded = elements_by_size(faces, len(vertices), "faces")
    elements = simplices(vertices.astype(np.float64), tables, padded, None).corners
    if elements.shape[1] == 3:
        return elements
    triangles, counts = np.unique(_parts(np.sort(elements, axis=1), 3), axis=0, return_counts=True)
    return triangles[counts == 1]
