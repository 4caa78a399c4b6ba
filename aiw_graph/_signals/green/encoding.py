"""The harmonic encoding of nodes and pairs, and the choice of method for each component."""

import itertools
import math
from typing import Any

import numpy as np

from ..._core.graph import (
    WeightedGraph,
    breadth_first,
    component,
    invert_order,
    read_graph,
    renumber,
)
from ..._core.input import AccuracyWarning, check_memory, node_name, warn
from ..._core.runtime import Array, Track, thread_map, tracker
from ..._solvers import ALWAYS_EXACT_NODES, InverseEntries, Laplacian, Method, choose, has_barrier
from ..._solvers.iterative import IterativeSolver
from .dense import dense_entries
from .exact import harmonic_and_biharmonic, shifted
from .kernels import COLUMNS, TIMES, Components, Entries
from .probing import probed, probed_biharmonic

# Up to here, one dense call is faster than the many calls of the sparse way.
_DENSE_NODES = 128
# Larger factors are made one at a time, to save memory.
_MOST_PARALLEL_ENTRIES = 2e7
# Under even weights an edge's features are at most 1, and a network is started for that size.
_LARGE_FEATURE = 1e3
_SOLVE_TOLERANCE = 3e-3  # a tenth of the sampling error


def _read_pairs(pairs: Any, graph: WeightedGraph) -> Array:
    if pairs is None:
        return np.stack(graph.edges()[:2], axis=1, dtype=np.int64)
    ends = np.asarray(pairs) if len(pairs) else np.zeros((0, 2), int)
    if ends.ndim != 2 or ends.shape[1] != 2:
        raise ValueError(
            f"pairs must have shape (P, 2), got {ends.shape}; transpose an edge_index first"
        )
    if ends.dtype.kind not in "iu":
        raise TypeError(f"pairs must hold node numbers, which are integers; got {ends.dtype}")
    if ends.size and not 0 <= ends.min() <= ends.max() < graph.n_nodes:
        outside = ends[(ends < 0) | (ends >= graph.n_nodes)][0]
        raise ValueError(f"pairs name the node {outside}, but the graph has {graph.n_nodes} nodes")
    return np.array(ends, np.int64, order="C")


def _entries(
    graph: WeightedGraph, starts: Array, u: Array, v: Array, track: Track
) -> list[Entries]:
    """The seven kernels, on one large component or on any number of small ones."""
    parts, sigmas = Components(graph, starts), [1 / time for time in TIMES]
    laplacian = Laplacian(parts.graph, parts.heaviest())
    exact = choose(laplacian, InverseEntries(np.diff(starts).max())) is Method.FACTOR
    pattern = laplacian.pattern if exact else None
    # The mode across a barrier would hold nearly all of a solve's energy, and hide the others.
    tolerance = _SOLVE_TOLERANCE
    if not exact and has_barrier(parts.graph):
        tolerance *= math.sqrt(parts.graph.weights.min())

    def entries(sigma: float) -> list[Entries]:
        if pattern and sigma:
            return [shifted(parts, pattern, sigma, u, v, track)]
        if pattern:
            return harmonic_and_biharmonic(parts, pattern, len(starts) - 1, u, v, track)
        shift = sigma * parts.degree if sigma else None
        solve = IterativeSolver(parts.graph, shift, tolerance).solve
        found = [probed(parts, solve, sigma, u, v, track)]
        return found if sigma else [*found, probed_biharmonic(parts, solve, u, v, track)]

    work = pattern.entries if pattern and pattern.entries <= _MOST_PARALLEL_ENTRIES else 0
    last, *resolvents = thread_map(entries, [0.0, *sigmas], work, track)  # the slowest first
    scaled = zip(sigmas, resolvents, strict=True)
    return [Entries(s * kernel.diagonal, s * kernel.distances) for s, (kernel,) in scaled] + last


def _sparse_entries(
    graph: WeightedGraph, order: Array, starts: Array, pairs: Array, track: Track
) -> tuple[Array, Array]:
    """Sort the components by size, and evaluate the small ones together and the others alone."""
    sizes = np.diff(starts)
    order = order[np.argsort(sizes.repeat(sizes), kind="stable")]
    sizes, n = np.sort(sizes), len(order)
    graph, starts, position = renumber(graph, order), np.r_[0, sizes.cumsum()], invert_order(order)
    ends = np.sort(position[pairs], axis=1).astype(np.int64)
    keys, which = np.unique(ends[:, 0] * n + ends[:, 1], return_inverse=True)
    u, v = np.divmod(keys, n)
    owner = np.arange(len(sizes)).repeat(sizes)
    within, apart = np.flatnonzero((owner[u] == owner[v]) & (u != v)), owner[u] != owner[v]
    diagonal, distances = np.zeros((n, COLUMNS)), np.zeros((len(keys), COLUMNS))

    first_small, first_large = np.searchsorted(sizes, [2, ALWAYS_EXACT_NODES + 1]).tolist()
    bounds = sorted({first_small, *range(first_large, len(sizes) + 1)})
    for first, last in itertools.pairwise(bounds):
        start, stop = starts[first], starts[last]
        its_pairs = within[slice(*np.searchsorted(u[within], [start, stop]))]
        group, its_starts = component(graph, start, stop), starts[first : last + 1] - start
        found = _entries(group, its_starts, u[its_pairs] - start, v[its_pairs] - start, track)
        for column, entries in enumerate(found):
            diagonal[start:stop, column], distances[its_pairs, column] = entries
    distances[apart] = diagonal[u[apart]] + diagonal[v[apart]]
    return diagonal[position], distances[which]


def _warn_of_large_features(graph: WeightedGraph, pairs: Array, resistances: Array) -> None:
    """An edge's resistance is at most the mean weight over its own, and the other columns less."""
    if resistances.max(initial=0) > _LARGE_FEATURE:
        u, v = (node_name(graph.labels, node) for node in pairs[resistances.argmax()])
        if graph.weights.min() * _LARGE_FEATURE < graph.weights.mean():
            warn(
                f"the weights are so uneven that the pair ({u}, {v}) has a resistance of "
                f"{resistances.max():.1e}, which is too large to train on; raise the least "
                "weights, leave them out, or take the logarithm of the pairs' first six columns",
                AccuracyWarning,
            )


def harmonic_encoding(
    adjacency: Any, pairs: Any = None, *, progress: bool | None = None
) -> tuple[Array, Array]:
    """Describe each node and each edge by Green's kernels at seven scales.

    On each component the weights are divided by their mean, and S holds the degrees. With (λ, φ)
    the eigenpairs of ``L φ = λ S φ`` past the constant, a kernel is ``K = Σ g(λ) φ φᵀ``. The
    columns have ``g = 1 / (1 + t λ)`` for t = 1, 4, 16, 64 and 256, then ``1 / λ``, and last the
    biharmonic ``1 / λ²``. Nothing depends on a sign or on the numbering of the nodes.

    Parameters
    ----------
    adjacency : sparse matrix or array of shape (N, N)
        The graph, as `build_basis` takes it.
    pairs : array of shape (P, 2), optional
        Pairs of nodes, which need not be edges. The default is each edge once, sorted, with its
        lower end first: the order of ``scipy.sparse.triu(adjacency, 1, "csr").nonzero()``.
    progress : bool, optional
        Show a progress bar; by default only for long work on a terminal.

    Returns
    -------
    nodes : ndarray of shape (N, 7)
        ``log K(i, i)``, and 0 for an isolated node.
    pairs : ndarray of shape (P, 7)
        ``K(u, u) + K(v, v) - 2 K(u, v)``, and its logarithm in the last column. The sixth column
        is the effective resistance. A node paired with itself gets 0 throughout.

    See Also
    --------
    diffusion_features : Features of a signal on the graph.

    Notes
    -----
    The values are exact on components of up to 1,500 nodes, and on larger ones whose sparse factor
    is cheap, such as surfaces and road networks. On others, such as large social networks, they
    are estimated from random probes with a fixed seed, to a median error of under 5%.
    K is 0 between components. Weights below 1e-12 of the mean count as that much. Weights so uneven
    that a resistance passes 1,000 give an `AccuracyWarning`.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> nodes, edges = aiw.harmonic_encoding(1 - np.eye(3))
    >>> nodes.shape, edges[:, 5].round(3)
    ((3, 7), array([0.667, 0.667, 0.667]))
    """
    graph = read_graph(adjacency)
    ends, n = _read_pairs(pairs, graph), graph.n_nodes
    check_memory(COLUMNS * (n + len(ends)), "the encoding", "pass fewer pairs")
    order, starts, _ = breadth_first(graph.indptr, graph.indices)
    diagonal, distances = np.zeros((n, COLUMNS)), np.zeros((len(ends), COLUMNS))
    if n > _DENSE_NODES or not dense_entries(graph.csr, order, starts, ends, diagonal, distances):
        track = tracker(progress, "harmonic encoding")
        diagonal, distances = _sparse_entries(graph, order, starts, ends, track)
    _warn_of_large_features(graph, ends, distances[:, -2])
    for values in (diagonal, distances[:, -1]):
        np.log(values, out=values, where=values != 0)
    return diagonal, distances
