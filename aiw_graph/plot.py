"""Pictures of signals, partitions and wavelets (extra `plot`).

Every function draws on `ax`, or on a new figure, and returns the axes. `pos` is an (N, 2) or
(N, 3) array in the basis's node order. Without it, the basis's own embedding places the nodes.
Other keywords go to `Axes.scatter`.
"""

from typing import Any

import numpy as np

from ._basis import Basis, check_basis, interior_of
from ._input import as_columns
from ._runtime import Array

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from mpl_toolkits.mplot3d.art3d import Line3DCollection
except ImportError as error:
    raise ImportError(
        'pictures need matplotlib: install the "plot" extra, aiw-graph[plot]'
    ) from error

__all__ = ["energy", "partition", "scaling_function", "signal", "tree", "wavelet"]

_MOST_EDGES = 20_000  # more would only grey the picture
_PAPER_COLOURS = {"cmap": "jet", "vmin": -1, "vmax": 1}


def _layout(basis: Basis) -> Array:
    """Each component by the two principal axes of its embedding, in a cell of a grid."""
    points, labels = interior_of(basis).points(), basis.tree.labels(0)
    sizes, places = np.bincount(labels), np.zeros((basis.n_nodes, 2))
    members = np.split(basis.tree.order, np.cumsum(sizes)[:-1])
    shelf, x, y, height = 1.5 * np.sqrt(basis.n_nodes), 0.0, 0.0, 0.0
    for component in np.argsort(-sizes, kind="stable"):
        nodes, side = members[component], np.sqrt(sizes[component])
        centred = points[nodes] - points[nodes].mean(axis=0)
        axes = np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
        flat = np.zeros((len(nodes), 2))
        flat[:, : axes.shape[1]] = centred @ axes
        # Whiskers lie far out in a spectral embedding; pull them in.
        flat = np.arcsinh(flat / (np.median(np.abs(flat)) + 1e-3 * np.abs(flat).max() + 1e-300))
        flat -= flat.min(axis=0)
        if x + side > shelf:
            x, y, height = 0.0, y + height, 0.0
        places[nodes] = flat / (flat.max() + 1e-300) * 0.85 * side + (x, y)
        x, height = x + side, max(height, side)
    return places


def _columns(basis: Basis, values: Any, **rules: Any) -> Array:
    return as_columns(interior_of(basis).read(values, **rules))


def _positions(basis: Basis, pos: Any) -> Array:
    if pos is None:
        return _layout(basis)
    points = _columns(basis, pos, what="pos")
    if points.shape[1] not in (2, 3):
        raise ValueError(f"pos must have 2 or 3 columns, got shape {points.shape}")
    return points


def _draw(basis: Basis, values: Array, pos: Any, ax: Any, style: dict[str, Any]) -> Axes:
    inside, points = interior_of(basis), _positions(basis, pos)
    solid = points.shape[1] == 3
    if ax is None:
        ax = plt.figure().add_subplot(projection="3d" if solid else None)
    if ax.name != "3d":
        points, solid = points[:, :2], False
    elif not solid:
        points, solid = np.column_stack([points, np.zeros(len(points))]), True
    graph = inside.graph if inside.recipe else None
    if graph is not None and 0 < len(graph.indices) <= 2 * _MOST_EDGES:
        ends = np.column_stack([graph.sources(), graph.indices])
        lines = (Line3DCollection if solid else LineCollection)(
            points[ends[ends[:, 0] < ends[:, 1]]], colors="0.75", linewidths=0.4, zorder=0
        )
        ax.add_collection(lines)
    defaults: dict[str, Any] = {"s": np.clip(25_000 / max(len(points), 1), 2, 60), "linewidths": 0}
    if solid:
        defaults["depthshade"] = False
    ax.scatter(*points.T, c=values, **(defaults | style))
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def signal(
    basis: Basis, values: Any, pos: Any = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """Colour the nodes by a signal. Nodes where it is NaN are left out."""
    columns = _columns(basis, values, allow_missing=True)
    if columns.shape[1] != 1:
        raise ValueError(f"the signal has {columns.shape[1]} channels; draw one at a time")
    return _draw(basis, columns[:, 0], pos, ax, style)


def partition(
    basis: Basis, level: int, pos: Any = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """Colour the regions of one level."""
    labels = check_basis(basis).tree.labels(level)
    colours = labels * 7 % 20  # regions next to each other in the tree get unlike colours
    return _draw(basis, colours, pos, ax, {"cmap": "tab20", "vmin": -0.5, "vmax": 19.5} | style)


def scaling_function(
    basis: Basis, level: int, node: int, pos: Any = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """A scaling function in the paper's colours: red is positive, green zero, blue negative."""
    values = check_basis(basis).scaling_function(level, node)
    return _draw(basis, values / np.abs(values).max(), pos, ax, _PAPER_COLOURS | style)


def wavelet(basis: Basis, node: int, pos: Any = None, ax: Axes | None = None, **style: Any) -> Axes:
    """The wavelet of a node's coefficient, in the paper's colours."""
    values = check_basis(basis).wavelet(node)
    return _draw(basis, values / np.abs(values).max(), pos, ax, _PAPER_COLOURS | style)


def tree(basis: Basis, max_level: int = 6, ax: Axes | None = None) -> Axes:
    """The partition tree down to `max_level`; a region spans its nodes along the x axis."""
    regions = check_basis(basis).tree.regions()
    ax = ax or plt.figure().add_subplot()
    places = np.column_stack([regions.start + regions.size / 2, regions.level])
    shown = regions.level <= max_level
    children = np.flatnonzero(shown & (regions.parent >= 0))
    lines = np.stack([places[regions.parent[children]], places[children]], axis=1)
    ax.add_collection(LineCollection(list(lines), colors="0.5", linewidths=0.8, zorder=0))
    ax.scatter(
        places[shown, 0], places[shown, 1], s=5 + 150 * regions.size[shown] / max(basis.n_nodes, 1)
    )
    ax.set(xlabel="nodes in tree order", ylabel="level")
    ax.yaxis.set_inverted(True)
    ax.locator_params(axis="y", integer=True)
    return ax


def energy(basis: Basis, values: Any, ax: Axes | None = None) -> Axes:
    """The sum of squared details at each level, in units where white noise keeps its size."""
    columns, inside = _columns(basis, values).astype(float), interior_of(basis)
    squares = (inside.apply(columns) ** 2).sum(axis=1) / inside.noise_norms**2
    totals = np.bincount(basis.level + 1, squares, basis.tree.depth + 1)[1:]
    ax = ax or plt.figure().add_subplot()
    ax.bar(np.arange(len(totals)), totals, log=bool(totals.any()))
    ax.set(xlabel="level", ylabel="energy")
    ax.locator_params(axis="x", integer=True)
    return ax
