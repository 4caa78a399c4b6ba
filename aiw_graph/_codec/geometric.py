"""The wavelets of each format on a geometry.

Format 1 puts all points on one grid of 2^24 steps. Format 2 works on a mesh in the `metric` of its
edges, and gives *strays* a tree of their own: vertices in no element, and points far outside a
cloud. Their coordinates are often fill values, which would otherwise distort every region above.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np

from .._core.input import check_total_memory
from .._core.runtime import Array, thread_count
from .edges import Edges, in_order, positions_in, relabelled
from .geometry import Geometry, on_grid, scaled_to_unit
from .merges import Tree, merges_of
from .metric import is_surface, node_tensors
from .neighbors import stencils_of
from .prediction import quadric_weights
from .scheme import Scheme
from .splitting import split_grid, split_whitened

# A point is far outside a cloud if it is this many extents from the box that leaves out this share
# of the points on each side.
_STRAY_EXTENTS, _STRAY_SHARE = 16, 0.01
# Building takes up to this many bytes for each node.
_BYTES_A_NODE = 1000


def _scheme(tree: Tree, graph: Edges, points: Array, tensors: Array | None) -> Scheme:
    ordered, merges = in_order(graph, tree.order), merges_of(tree.level, np.ones(len(points)))
    stencils = stencils_of(ordered, tree.level, merges)
    weights = quadric_weights(tree, merges, stencils, points, tensors)
    return Scheme(tree, merges, (stencils.indptr, stencils.starts, weights), ordered)


def _tree_and_graph(geometry: Geometry, grid: Array) -> tuple[Tree, Edges]:
    with ThreadPoolExecutor(1, "aiw-graph") as pool:
        # The splitting is serial, so it runs beside the search for the edges. `thread_map` would
        # confine that search to one thread.
        ahead = pool.submit(split_grid, grid) if thread_count(grid.size) > 1 else None
        graph = geometry.graph(grid)
        return ahead.result() if ahead else split_grid(grid), graph


def first_format(geometry: Geometry) -> tuple[Scheme, Edges]:
    """The wavelets of format 1, and the edges on which they were built."""
    check_total_memory(_BYTES_A_NODE * len(geometry.points), "the codec", "use a smaller mesh")
    grid = on_grid(geometry.points)
    tree, graph = _tree_and_graph(geometry, grid)
    return _scheme(tree, graph, grid, None), graph


def _within_cloud(points: Array) -> Array:
    margin = int(_STRAY_SHARE * len(points))
    ranks = [margin, len(points) - 1 - margin]
    low, high = np.partition(points / 64, ranks, axis=0)[ranks] if len(points) else np.zeros((2, 1))
    reach = _STRAY_EXTENTS * (high - low).max() or np.inf
    return ((points / 64 >= low - reach) & (points / 64 <= high + reach)).all(axis=1)


def _with_strays(tree: Tree, points: Array, kept: Array) -> Tree:
    """The tree of the nodes `kept`, and after it one of the others."""
    if kept.all():
        return tree
    strays = split_grid(on_grid(points[~kept]))
    order = np.append(np.flatnonzero(kept)[tree.order], np.flatnonzero(~kept)[strays.order])
    return Tree(order.astype(np.int32), np.append(tree.level, strays.level))


def _spread(rows: Array, kept: Array) -> Array:
    whole = np.zeros((len(kept), rows.shape[1]), rows.dtype)
    whole[kept] = rows
    return whole


def _induced(graph: Edges, kept: Array) -> Edges:
    if kept.all():
        return graph
    return relabelled(graph, np.where(kept, np.cumsum(kept) - 1, -1), int(kept.sum()))


def _on_mesh(points: Array, graph: Edges, surface: bool) -> Scheme:
    kept = np.diff(graph.indptr) > 0
    scaled = scaled_to_unit(points[kept])
    tensors = node_tensors(_induced(graph, kept), scaled, surface)
    tree = _with_strays(split_whitened(scaled, tensors), points, kept)
    return _scheme(tree, graph, _spread(scaled, kept), _spread(tensors, kept))


def _on_cloud(points: Array) -> tuple[Scheme, Edges]:
    kept = _within_cloud(points)
    grid = on_grid(points[kept])
    tree, graph = _tree_and_graph(Geometry(points[kept], None), grid)
    if not kept.all():
        graph = relabelled(graph, np.flatnonzero(kept), len(kept))
    return _scheme(_with_strays(tree, points, kept), graph, _spread(grid, kept), None), graph


def second_format(geometry: Geometry) -> tuple[Scheme, Edges]:
    """The wavelets of format 2, which can be built anew on some nodes, and their edges."""
    points = geometry.points
    check_total_memory(_BYTES_A_NODE * len(points), "the codec", "use a smaller mesh")
    if geometry.elements is None:
        scheme, graph = _on_cloud(points)
    else:
        graph = geometry.graph(points)
        scheme = _on_mesh(points, graph, is_surface(graph))
    order = scheme.order

    def on_positions(marks: bytes) -> tuple[Array, Scheme]:
        kept = np.zeros(len(points), bool)
        kept[order] = np.frombuffer(marks, bool)
        if geometry.elements is None:
            part = _on_cloud(points[kept])[0]
        else:
            part = _on_mesh(points[kept], _induced(graph, kept), is_surface(graph))
        return positions_in(order)[np.flatnonzero(kept)[part.order]], part

    scheme.on_positions = lru_cache(maxsize=2)(on_positions)
    return scheme, graph
