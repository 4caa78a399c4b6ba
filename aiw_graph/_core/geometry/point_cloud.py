"""Graphs of point clouds, whose Laplacians approach the Laplace-Beltrami operator."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from ..graph import graph_from_edges
from ..input import (
    as_columns,
    check_finite,
    check_memory,
    node_name,
    read_integer,
    read_numbers,
    read_real,
    warn,
)
from ..runtime import Array, thread_count
from .coincident import distinct_rows
from .space import on_sphere

# Enough neighbours to keep a randomly sampled surface in one piece, at a modest cost.
_DEFAULT_K = 16
# The search for a k that joins scan lines tries up to this k, on a sample of so many points.
_MOST_JOINING_K, _SAMPLE = 512, 3000
_MOST_DIMENSIONS = 4  # above this, volumes from neighbour distances are mostly noise
_MOST_SCALE_RATIO = 10.0  # against the median, so that an outlier does not own the volume


def read_coordinates(points: Any, what: str) -> Array:
    """Finite float64 coordinates of shape (N, d), as a new array."""
    labels = points.index.tolist() if hasattr(points, "iloc") else None
    points = read_numbers(points, lambda i: f"row {node_name(labels, i)} of {what}")
    if points.ndim not in (1, 2) or (len(points) and not points.size):
        raise ValueError(f"{what} must have shape (N, d), got {points.shape}")
    check_finite(points, labels, what, "drop those points or give their coordinates")
    return as_columns(points).astype(np.float64)


def _nearest(tree: Any, k: int) -> tuple[Array, Array, Array, Array, float]:
    """The pairs of nearest neighbours, their distances, each point's bandwidth, and the dimension.

    The dimension is Levina and Bickel's maximum-likelihood estimate, 1 / mean log(r_k / r_j), where
    r_j is the distance to a point's j-th neighbour.
    """
    n, k = tree.n, min(k, tree.n - 1)
    check_memory(4 * n * k, f"{k} neighbours of {n} points", "lower k")
    distances, found = np.empty((n, k)), np.empty((n, k), np.int64)
    order = tree.indices  # queries in the tree's own order stay in the cache
    distances[order], found[order] = tree.query(
        tree.data[order], range(2, k + 2), workers=thread_count(n * k)
    )
    distances = np.maximum(distances, 1e-100)
    growth = np.log(distances[:, -1:] / distances[:, :-1]).mean() if k > 1 else 1.0
    dimension = np.clip(np.round(1 / max(growth, 1e-3)), 1, min(tree.m, _MOST_DIMENSIONS))
    bandwidths = np.sqrt((distances**2).mean(axis=1))
    return np.repeat(np.arange(n), k), found.ravel(), distances.ravel(), bandwidths, dimension


def _within(tree: Any, radius: float) -> tuple[Array, Array, Array, Array, float]:
    probes = tree.data[:: tree.n // 1000 + 1]
    expected = tree.n * tree.query_ball_point(probes, radius, return_length=True).mean()
    check_memory(4 * expected, f"about {expected:.2g} pairs", "lower radius, or pass k instead")
    sources, targets = tree.query_pairs(radius, output_type="ndarray").T
    distances = np.linalg.norm(tree.data[sources] - tree.data[targets], axis=1)
    return sources, targets, distances, np.full(tree.n, radius / 2), 2


def _distinct_graph(
    points: Array, k: int, radius: float | None, bandwidth: float | None, alpha: float
) -> tuple[scipy.sparse.csr_array, Array]:
    """The variable-bandwidth diffusion-map graph of points that all differ.

    With the bandwidths h and the dimension d, the kernel is
    ``K_ij = exp(-|x_i - x_j|² / (h_i h_j))`` and the sampling density is
    ``q_i = (1 + Σ_j K_ij) / h_i^d``. The weights are ``W_ij = c_i K_ij c_j`` for
    ``c = q^-alpha h^(-1 - d/2)``, and the vertex weights are ``S_i = h_i² (c_i² + Σ_j W_ij)``. For
    alpha = 1, S⁻¹ (D - W) then approaches a multiple of the Laplace-Beltrami operator, whatever the
    density and the bandwidths are.
    """
    from scipy.spatial import KDTree

    n = len(points)
    if n <= 1:
        return scipy.sparse.csr_array((n, n)), np.ones(n)
    tree = KDTree(points)
    sources, targets, distances, scales, dimension = (
        _nearest(tree, k) if radius is None else _within(tree, radius)
    )
    if bandwidth is not None:
        scales = np.full(n, bandwidth)
    exponents = np.minimum(distances / scales[sources] * distances / scales[targets], 50)
    kernel = graph_from_edges(n, sources, targets, np.exp(-exponents))
    scales = np.clip(scales / np.median(scales), 1 / _MOST_SCALE_RATIO, _MOST_SCALE_RATIO)
    density = (1 + kernel.degrees()) / scales**dimension
    factor = density**-alpha * scales ** (-1 - dimension / 2)
    kernel.weights[:] *= factor[kernel.sources()] * factor[kernel.indices]
    return kernel.adjacency(), (factor**2 + kernel.degrees()) * scales**2


def _warn_of_thin_pieces(points: Array, adjacency: scipy.sparse.csr_array) -> None:
    """Warn if the graph is in pieces that lie side by side, as scan lines or polar rings do.

    The *stray* points are those outside a piece that holds most of the cloud. A larger k must join
    nine tenths of them, and most of the way along each piece. Clusters that lie far apart, or only
    touch, get no warning.
    """
    from scipy.spatial import KDTree

    count, piece = csgraph.connected_components(adjacency, connection="strong")
    sizes = np.bincount(piece)
    strays = np.flatnonzero(2 * sizes[piece] <= len(points))
    most = min(int(np.median(sizes[piece[strays]])) // 2, _MOST_JOINING_K) if count > 2 else 0
    if most <= _DEFAULT_K:
        return
    sample = np.random.default_rng(0).permutation(strays)[:_SAMPLE]
    around = piece[KDTree(points).query(points[sample], most)[1]]
    home, found = np.broadcast_to(around[:, :1], around.shape), []
    for k in (_DEFAULT_K * 3 // 2, *range(2 * _DEFAULT_K, most + 1, _DEFAULT_K)):
        pairs = home[:, :k].ravel(), around[:, :k].ravel()
        links = scipy.sparse.csr_array((np.ones(len(pairs[0])), pairs), shape=(count, count))
        left = len(points) - np.bincount(csgraph.connected_components(links)[1], sizes).max()
        # Side by side, and not just touching: most points then see another piece.
        if left < 0.1 * len(strays) and (home != around)[:, :k].any(axis=1).mean() > 0.3:
            found.append((left // most, k))  # Specks do not count.
    if found:
        warn(
            f"with the default k={_DEFAULT_K} the cloud falls into {count} pieces, as scan lines "
            f"and polar grids do; k={min(found)[1] + _DEFAULT_K // 2} joins them, and "
            f"k={_DEFAULT_K} keeps them apart"
        )


def point_cloud_graph(
    points: Any,
    k: int | None = None,
    *,
    radius: float | None = None,
    bandwidth: float | str = "auto",
    alpha: float = 1.0,
    sphere: float | None = None,
) -> tuple[scipy.sparse.csr_array, Array]:
    """Join nearby points, with Gaussian weights that undo uneven sampling.

    Parameters
    ----------
    points : (N, d) array
        The coordinates.
    k : int, optional
        Join each point to its k nearest; 16 by default, and clamped to N - 1.
    radius : float, optional
        Instead of `k`, join all pairs within this distance.
    bandwidth : float or "auto"
        The h of ``exp(-(distance / h)**2)``. "auto" is half the radius or, for each point, the
        root mean square distance to its k nearest.
    alpha : float from 0 to 1
        Coifman and Lafon's density normalisation. 1 removes the sampling density, 0 keeps it.
    sphere : float, optional
        The points are longitudes and latitudes in degrees, on a sphere of this radius. `radius` and
        `bandwidth` are then straight distances in the same unit.

    Returns
    -------
    adjacency : scipy.sparse.csr_array
        The edge weights, for `build_basis`. Coincident points are joined to the first of them.
    vertex_weight : (N,) array
        The share of the surface or solid that each point stands for, up to a common factor.

    See Also
    --------
    mesh_graph : The graph of points that elements join.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> adjacency, weight = aiw.point_cloud_graph(np.random.default_rng(0).random((100, 2)))
    >>> aiw.build_basis(adjacency, vertex_weight=weight).n_nodes
    100
    """
    points = read_coordinates(points, "points")
    points = points if sphere is None else on_sphere(points, sphere, "points")
    if k is not None and radius is not None:
        raise ValueError("pass k or radius, not both")
    by_default = k is None and radius is None
    k = _DEFAULT_K if k is None else read_integer("k", k, 1)
    alpha = read_real("alpha", alpha, 0, 1)
    # A power of two changes no digit, and keeps squared distances in range.
    size = 2.0 ** np.frexp(np.abs(points).max(initial=0))[1]
    points /= size
    if radius is not None:
        radius = read_real("radius", radius, positive=True) / size
    automatic = isinstance(bandwidth, str) and bandwidth == "auto"
    width = None if automatic else read_real("bandwidth", bandwidth, positive=True) / size

    coincident = distinct_rows(points)
    distinct = points if coincident is None else points[coincident[0]]
    adjacency, weight = _distinct_graph(distinct, k, radius, width, alpha)
    if by_default and len(distinct) > 6 * _DEFAULT_K:
        _warn_of_thin_pieces(distinct, adjacency)
    if coincident is None:
        return adjacency, weight
    first, group = coincident
    edges, copies = adjacency.tocoo(), np.flatnonzero(first[group] != np.arange(len(points)))
    ties = np.maximum(adjacency.max(axis=1).toarray().ravel(), weight / k)[group[copies]]
    graph = graph_from_edges(
        len(points),
        np.r_[first[edges.row], copies],
        np.r_[first[edges.col], first[group[copies]]],
        np.r_[edges.data, ties],
    )
    return graph.adjacency(), (weight / np.bincount(group))[group]
