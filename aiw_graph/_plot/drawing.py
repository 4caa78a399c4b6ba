"""Points and surfaces on Matplotlib's axes, in two or three dimensions."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from .._core.graph import WeightedGraph
from .._core.runtime import Array

_MOST_EDGES = 20_000  # more would only grey the picture
# A depth buffer hides a cloud's far side. Its cells are this many point spacings wide, so that each
# nearly always holds a point of the near side.
_CELL = 4.5
# Points up to this many cells behind the nearest stay visible, since a surface may slope away.
_DEPTH_SLACK = 2.0
# The most cells across the picture; smaller points cannot be told apart.
_FINEST_CELLS = 420
# Of a larger cloud only the nearest point in each finest cell is drawn, which saves seconds.
_MOST_POINTS = 50_000
# The brightness of a triangle that the light grazes, high enough for its colour to be read.
_AMBIENT = 0.55


def _camera(ax: Any) -> Array:
    """Unit vectors to the right, upwards, and towards the viewer, as rows."""
    up, around = np.radians([ax.elev, ax.azim])
    towards = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    right = np.array([-np.sin(around), np.cos(around), 0])
    return np.array([right, np.cross(towards, right), towards])


def _nearest_in_cell(seen: Array, size: float) -> Array:
    """For each point, the depth of the nearest one in its cell of the picture."""
    rows, columns = ((seen[:, :2] - seen[:, :2].min(axis=0)) / size).astype(int).T
    nearest = np.full((rows.max() + 1, columns.max() + 1), -np.inf)
    np.maximum.at(nearest, (rows, columns), seen[:, 2])
    return nearest[rows, columns]


def _near_side(points: Array, camera: Array) -> Array:
    """Marks the points that no others stand in front of."""
    seen = points @ camera.T
    extent = np.ptp(seen, axis=0).max() if len(seen) else 0
    if not extent:
        return np.ones(len(seen), bool)
    cell = extent * max(_CELL / np.sqrt(len(seen)), 2 / _FINEST_CELLS)
    shown = seen[:, 2] >= _nearest_in_cell(seen, cell) - _DEPTH_SLACK * cell
    if len(seen) > _MOST_POINTS:
        shown &= seen[:, 2] == _nearest_in_cell(seen, extent / _FINEST_CELLS)
    return shown


def _project_near_side(
    dots: Any, points: Array, by_node: dict[str, Array], lines: Any, ends: Array
) -> Any:
    """Runs at each draw, so the picture stays right when the view turns."""
    shown = _near_side(points, _camera(dots.axes))
    if lines is not None:
        lines.set_segments(points[ends[shown[ends].all(axis=1)]])
        lines.do_3d_projection()
    shown &= ~np.isnan(by_node["array"])
    dots.set(offsets=points[shown, :2], **{name: own[shown] for name, own in by_node.items()})
    dots.set_3d_properties(points[shown, 2], "z")
    return type(dots).do_3d_projection(dots)


def draw_points(
    ax: Any, points: Array, values: Array, graph: WeightedGraph | None, style: dict[str, Any]
) -> Any:
    """The nodes over the edges, if these are few enough. Gives what a colour bar needs."""
    solid, lines, ends = points.shape[1] == 3, None, np.zeros((0, 2), int)
    if graph is not None and 0 < len(graph.indices) <= 2 * _MOST_EDGES:
        ends = np.column_stack(graph.edges()[:2])
        kind: Any = Line3DCollection if solid else LineCollection
        ax.add_collection(lines := kind(points[ends], colors="0.55", linewidths=0.5, zorder=0))
    size = np.clip((90_000 if solid else 25_000) / max(len(points), 1), 2, 60)
    style = {"s": size, "linewidths": 0} | ({"depthshade": False} if solid else {}) | style
    dots = ax.scatter(*points.T, c=values, **style)
    if solid:
        ax.computed_zorder = False  # or the edges may be drawn over the nodes
        by_node = {"array": values * 1.0} | (
            {"sizes": np.array(style["s"])} if np.ndim(style["s"]) else {}
        )
        dots.do_3d_projection = partial(_project_near_side, dots, points, by_node, lines, ends)
    return dots


def _project_lit(surface: Any, normals: Array, values: Array) -> Any:
    """Lit from beside the viewer, on whichever side of a triangle shows."""
    light = np.array([-0.3, 0.4, 0.87]) @ _camera(surface.axes)
    colours = surface.to_rgba(np.ma.masked_invalid(values))
    colours[:, :3] *= (_AMBIENT + (1 - _AMBIENT) * np.abs(normals @ light).clip(max=1))[:, None]
    surface.set_facecolor(colours)
    return type(surface).do_3d_projection(surface)


def draw_surface(
    ax: Any, points: Array, values: Array, triangles: Array, style: dict[str, Any]
) -> Any:
    """Each triangle in the colour of its corners' mean. Gives what a colour bar needs.

    Integers name regions, which have no mean, so a triangle takes the middle one of its three.
    """
    style = {"antialiased": False, "linewidths": 0} | style
    limits = style.pop("vmin", None), style.pop("vmax", None)
    blend: Any = np.median if values.dtype.kind == "i" else np.mean
    corners, means = points[triangles], blend(values[triangles], axis=1)
    kind: Any = Poly3DCollection if points.shape[1] == 3 else PolyCollection
    surface = kind(corners, **style)
    surface.set_clim(*limits)
    surface.norm.autoscale_None(np.ma.masked_invalid(values))
    if points.shape[1] == 2:
        surface.set_array(means)
        ax.add_collection(surface)
        ax.autoscale_view()
        return surface
    ax.add_collection3d(surface)
    ax.auto_scale_xyz(*points.T)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    surface.do_3d_projection = partial(_project_lit, surface, normals, means)
    return surface
