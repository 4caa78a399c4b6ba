"""The embedding of section 3.3: which kind each component gets, and how eigenvectors are scaled."""

import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from ._components import component
from ._eigen import DENSE_NODES, dense_eigenpairs, lowest_eigenpairs
from ._filtering import filtered_eigenpairs
from ._graph import WeightedGraph
from ._green import green_points
from ._inputs import check_memory
from ._jit import Array
from ._laplacian import conditioned
from ._options import Options
from ._progress import Report, silent
from ._sketch import GENEROUS_NODES, sketch
from ._threads import serial_blas, spans, thread_map

_SPECTRAL_WIDTH = 200
_AUTO_WIDTH = 64
_WEYL_EIGENVALUES = 32
_SPARE = 12  # eigenpairs beyond those asked for, to see where a cluster of equal ones ends
_CLUSTER_GAP = 1e-6
_BLAS_THREADS_FROM = 64  # nodes; LAPACK runs smaller problems on one thread by itself
_EXACT_NODES = 1500
_WIDE_HOPS = 5.0  # spread of hop counts above which a graph is geometric and its spectrum steep


class Embedding(NamedTuple):
    """Points for the nodes, in the order of the graph that was embedded."""

    points: Array  # what the tree splits
    kernel: Array  # what interpolates; `points` itself, without higher moments
    n_moments: int = 0  # the last columns of `kernel` that are eigenvectors to reproduce


def _whole_clusters(values: Array, count: int) -> Array:
    """By component, the number nearest above `count` (or else below) that splits no cluster."""
    if values.shape[1] <= count:
        return np.full(len(values), values.shape[1])
    ends = (values[:, 1:] > values[:, :-1] * (1 + _CLUSTER_GAP)) | np.isinf(values[:, :-1])
    later, earlier = ends[:, count - 1 :], ends[:, count - 1 :: -1]
    below = count - earlier.argmax(axis=1)
    below[below < count // 2] = count  # a cluster this large has to be cut
    return np.where(later.any(axis=1), count + later.argmax(axis=1), below)


def _moment_counts(values: Array, extra: int) -> Array:
    """By component, the eigenvectors to reproduce: a repeated eigenvalue brings all its own."""
    return np.maximum(_whole_clusters(values, extra), min(extra, values.shape[1]))


def _automatic_p(values: Array) -> Array:
    """The dimension d of Weyl's law λ_n ~ n^(2/d), by component, held between 2 and 6."""
    known = np.isfinite(values)
    x, y = np.log(np.arange(1, values.shape[1] + 1)), np.log(np.where(known, values, 1))
    known &= np.arange(values.shape[1]) >= known.sum(axis=1, keepdims=True) // 8  # it is asymptotic
    count = np.maximum(known.sum(axis=1, keepdims=True), 1)
    x = known * (x - (known * x).sum(axis=1, keepdims=True) / count)
    spread, trend = (x * x).sum(axis=1), (x * y).sum(axis=1)
    return np.clip(2 * spread / np.maximum(trend, 1e-30), 2, 6)[:, None]


def _gains(values: Array, p: Array | float, units: Array, options: Options) -> Array:
    """The factor of each eigenvector, against the first one's. Missing eigenvalues are infinite."""
    first = np.minimum(values[:, :1], 1e300)
    if not (isinstance(options.embedding, str) and options.embedding == "diffusion"):
        return (first / values) ** (p / 2)
    if options.diffusion_time is None:
        last = np.where(np.isfinite(values), values, 1e-300).max(axis=1, keepdims=True)
        return np.exp(math.log(100) * np.clip(first - values, -1e3 * last, 0) / last)
    time = options.diffusion_time * np.where(np.isfinite(units), units, 1)[:, None]
    return np.exp(time * (first - values))


def _moment_gains(values: Array, n_moments: Array, p: Array | float) -> Array:
    """How section 2.3 changes the gains: λ^p becomes the geometric mean of (λ - λ_j)^p."""
    beyond = np.isfinite(values) & (np.arange(values.shape[1]) >= n_moments[:, None])
    log_change = np.zeros(values.shape)
    for j in range(n_moments.max()):
        ratio = np.divide(
            values[:, j, None],
            values,
            np.zeros(values.shape),
            where=beyond & (j < n_moments[:, None]),
        )
        log_change -= np.log(np.maximum(1 - ratio, _CLUSTER_GAP))
    return np.exp(log_change * p / (2 * (n_moments[:, None] + 1)))


class _Embedder:
    """Embeds a graph whose components are runs of nodes."""

    def __init__(
        self, graph: WeightedGraph, volume: Array, starts: Array, options: Options, report: Report
    ) -> None:
        by_degree = isinstance(options.vertex_weight, str) and options.vertex_weight == "degree"
        self.graph, self.mass, self.units = conditioned(graph, volume, starts, by_degree)
        self.starts, self.sizes = starts, starts[1:] - starts[:-1]
        self.largest = int(self.sizes[self.sizes.argmax()])
        self.options, self.report = options, report
        self.ample_width = _AUTO_WIDTH * (2 if len(volume) <= GENEROUS_NODES else 1)

    def piece(self, c: int) -> tuple[slice, WeightedGraph, Array]:
        rows = slice(self.starts[c], self.starts[c + 1])
        return rows, component(self.graph, rows.start, rows.stop), self.mass[rows]

    def spectrum(self, count: int, chosen: Array, spare: int = _SPARE) -> tuple[Array, Array]:
        """Eigenvalues by component and eigenvectors by node, of the chosen components.

        About `count` are kept, in whole clusters. The other eigenvalues are infinite.
        """
        n, seed = len(self.mass), self.options.seed
        width = max(min(count + spare, self.largest - 1), 1)
        remedy = "lower n_components, or use embedding='sketch'"
        check_memory(n * width, f"{width} eigenvectors of {n} nodes", remedy)
        values, vectors = np.full((len(self.sizes), width), np.inf), np.zeros((n, width))
        small = self.sizes[chosen] <= DENSE_NODES
        dense = chosen[small]

        def solve_dense(span: tuple[int, int]) -> None:
            self.report("embedding")
            some = dense[span[0] : span[1]]
            dense_eigenpairs(*self.graph[:3], self.mass, self.starts, some, values, vectors)

        def solve_large(c: int) -> None:
            rows, graph, mass = self.piece(c)
            k = min(width, graph.n_nodes - 1)
            pairs = lowest_eigenpairs(graph, mass, k, seed, report=self.report)
            values[c, :k], vectors[rows, :k] = pairs

        batch = max(len(dense) // 64, 16)
        thread_map(solve_dense, spans(len(dense), batch), vectors.size)
        thread_map(solve_large, chosen[~small].tolist(), vectors.size)
        if width > count:
            kept = _whole_clusters(values, count)
            values[np.arange(width) >= kept[:, None]] = np.inf
            width = int(kept[chosen].max(initial=count))
        return values[:, :width], vectors[:, :width]

    def by_node(self, table: Array) -> Array:
        return table if len(table) == 1 else np.repeat(table, self.sizes, axis=0)

    def p(self, values: Array) -> Array | float:
        return _automatic_p(values) if isinstance(self.options.p, str) else self.options.p

    def spectral(self, count: int) -> Embedding:
        extra = self.options.vanishing_moments - 1
        values, vectors = self.spectrum(max(count, 2 * extra), np.arange(len(self.sizes)))
        p = self.p(values)
        points = vectors * self.by_node(_gains(values, p, self.units, self.options))
        if not extra:
            return Embedding(points, points)
        n_moments = _moment_counts(values, extra)
        kernel = points * self.by_node(_moment_gains(values, n_moments, p))
        return self.with_moments(points, kernel, vectors, n_moments)

    def with_moments(
        self, points: Array, kernel: Array, vectors: Array, n_moments: Array
    ) -> Embedding:
        width = int(n_moments.max())
        moments = vectors[:, :width] * self.by_node(np.arange(width) < n_moments[:, None])
        largest = np.maximum.reduceat(np.abs(moments), self.starts[:-1])
        moments /= self.by_node(np.maximum(largest, 1e-300))
        return Embedding(points, np.hstack([kernel, moments]), width)

    def given(self, points: Array) -> Embedding:
        """Points that are not eigenvectors, with those of the higher moments computed apart."""
        extra = self.options.vanishing_moments - 1
        if not extra:
            return Embedding(points, points)
        values, vectors = self.spectrum(extra + _SPARE, np.arange(len(self.sizes)), 1)
        n_moments = _moment_counts(values, extra)
        return self.with_moments(points, points, vectors, n_moments)

    def estimate(self, c: int, hops: Array, automatic: bool, points: Array) -> int:
        """Fill in a large component's points without an exact eigensolve; give their width."""
        rows, graph, mass = self.piece(c)
        out, seed = points[rows], self.options.seed
        if automatic and hops[rows].std() < _WIDE_HOPS:
            count = self.options.n_components or _AUTO_WIDTH
            pairs = filtered_eigenpairs(graph, mass, count, seed, self.report)
            if pairs is not None:
                values, width = pairs[0][None], len(pairs[0])
                out[:, :width] = pairs[1] * _gains(values, self.p(values), self.units, self.options)
                return count
        p = self.options.p
        if isinstance(p, str):
            values = lowest_eigenpairs(graph, mass, _WEYL_EIGENVALUES, seed, 1e-4, self.report)[0]
            p = _automatic_p(values[None]).item()
        sketch(graph, mass, p, out, seed, self.report)
        return out.shape[1]

    def inverts(self) -> bool:
        """Whether the whole biharmonic kernel is wanted, and small enough to invert for."""
        options = self.options
        plain = options.p == 2 and options.vanishing_moments == 1 and options.n_components is None
        return plain and self.largest <= self.ample_width

    def named(self, kind: str, hops: Array) -> Embedding:
        options = self.options
        if kind in ("spectral", "diffusion"):
            return self.spectral(options.n_components or _SPECTRAL_WIDTH)
        automatic, count = kind == "auto", options.n_components or _AUTO_WIDTH
        if automatic and self.inverts():
            points = green_points(*self.graph[:3], self.mass, self.starts, self.largest)
            return Embedding(points, points)
        most_exact = max(_EXACT_NODES if automatic else DENSE_NODES, 5 * count)
        if self.largest <= most_exact or (automatic and options.vanishing_moments > 1):
            return self.spectral(count)
        width = options.n_components or self.ample_width
        check_memory(len(hops) * width, f"an embedding of width {width}", "lower n_components")
        points, exact = np.zeros((len(hops), width)), self.sizes <= most_exact
        large = np.flatnonzero(~exact).tolist()
        shared = points.size if len(large) >= 4 else 0  # a few components each use all threads
        used = max(thread_map(lambda c: self.estimate(c, hops, automatic, points), large, shared))
        points = np.ascontiguousarray(points[:, :used])
        if exact.any():
            k = min(count, max(int(self.sizes[exact].max()) - 1, 1))
            values, vectors = self.spectrum(k, np.flatnonzero(exact), 0)
            small = np.flatnonzero(np.repeat(exact, self.sizes))
            gains = _gains(values, self.p(values), self.units, options)[exact]
            points[small, :k] = vectors[small] * np.repeat(gains, self.sizes[exact], axis=0)
        return self.given(points)


def embed(
    graph: WeightedGraph,
    volume: Array,
    starts: Array,
    hops: Array,
    points: Array | None,
    options: Options,
    report: Report = silent,
) -> Embedding:
    """Embed a graph in breadth-first order, whose components begin at `starts`.

    `points` is the user's own embedding, if there is one.
    """
    if graph.n_nodes == 0:
        return Embedding(np.zeros((0, 1)), np.zeros((0, 1)))
    embedder = _Embedder(graph, volume, starts, options, report)
    with serial_blas() if embedder.largest > _BLAS_THREADS_FROM else nullcontext():
        return embedder.named(options.embedding, hops) if points is None else embedder.given(points)
