"""Solving ``(diag(m) + L) u = diag(m) x``, by the rules of plain diffusion, and its gradients.

Whatever the solver, it never sees a component's mean, which diffusion keeps. At a *heavy* node,
whose mass exceeds its degree, u stays near x, so the unknown there is the change u - x. Elsewhere
it is the variation of u about the mean. Each is thus found to its own relative accuracy, from the
time 0 to infinity. A component with a value that is not finite gets that as its mean, and no more.

Let a solve the same system for the gradient g of a loss in u, with g itself on the right. The
loss's gradients are then m a for x, Σ a (x - u) for a mass, and -Σ (a_i - a_j)(u_i - u_j) for an
edge's weight, with sums over the head's channels. So one factor serves both passes of training, and
nothing is kept of a solver's iterations.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.graph import Csr
from ..._core.runtime import Array, as_kernel_input, kernel, lane_count, thread_map, vector_kernel
from ..choice import Solves, solver_for
from ..refinement import Refinement

# The unknowns are about g / m and m x, so they fit float32 while masses are within this factor of
# 1.
_SINGLE_MASS_RANGE = 1e15


class _Nodes(NamedTuple):
    mass: Array
    is_heavy: Array
    component: Array


@kernel
def _split_off_means(
    nodes: _Nodes, x: Array, times_mass: bool, means: Array, start: Array, b: Array
) -> None:
    """Find the solution's mean in each component, and the rest of the right-hand side.

    `start` gets the variation of x at the heavy nodes, which b then leaves out.
    """
    mass, is_heavy, component = nodes
    totals = np.zeros(len(means))
    for i in range(len(x)):
        totals[component[i]] += mass[i]
    for i in range(len(x)):
        mean, share = means[component[i]], (mass[i] if times_mass else 1.0) / totals[component[i]]
        for c in range(x.shape[1]):
            mean[c] += share * x[i, c]
    for i in range(len(x)):
        mean, pinned = means[component[i]], times_mass and is_heavy[i]
        for c in range(x.shape[1]):
            rest = x[i, c] - (mean[c] if times_mass else mass[i] * mean[c])
            start[i, c] = b[i, c] = 0.0
            if math.isfinite(mean[c]) and pinned:
                start[i, c] = rest
            elif math.isfinite(mean[c]):
                b[i, c] = mass[i] * rest if times_mass else rest


@vector_kernel
def _subtract_flows(graph: Csr, is_heavy: Array, start: Array, b: Array) -> None:
    """b -= L start."""
    for i in range(len(b)):
        for entry in range(graph.indptr[i], graph.indptr[i + 1]):
            j, weight = np.uint32(graph.indices[entry]), b.dtype.type(graph.weights[entry])
            if is_heavy[i] or is_heavy[j]:
                for c in range(b.shape[1]):
                    b[i, c] -= weight * (start[i, c] - start[j, c])


@kernel
def _assemble(
    nodes: _Nodes, x: Array, means: Array, unknown: Array, start: Array, u: Array
) -> None:
    """Fill in u, and turn `start` into its variation and `unknown` into x - u."""
    for i in range(len(x)):
        mean, is_heavy = means[nodes.component[i]], nodes.is_heavy[i]
        for c in range(x.shape[1]):
            found = unknown[i, c]
            start[i, c] += found
            u[i, c] = x[i, c] + found + 0 * mean[c] if is_heavy else mean[c] + found
            unknown[i, c] = 0 * mean[c] - found if is_heavy else x[i, c] - mean[c] - found


@kernel
def _node_gradients(nodes: _Nodes, means: Array, a: Array, change: Array, of_mass: Array) -> None:
    """Fill in the gradient of the masses, and turn the variation of a into that of x."""
    for i in range(len(a)):
        mean, total = means[nodes.component[i]], 0.0
        for c in range(a.shape[1]):
            total += (mean[c] + a[i, c]) * change[i, c]
            a[i, c] = nodes.mass[i] * (mean[c] + a[i, c])
        of_mass[i] = total


@vector_kernel
def _edge_gradients(sources: Array, targets: Array, a: Array, u: Array, of_weights: Array) -> None:
    for edge in range(len(sources)):
        i, j, total = np.uint32(sources[edge]), np.uint32(targets[edge]), a.dtype.type(0)
        for c in range(a.shape[1]):
            total -= (a[i, c] - a[j, c]) * (u[i, c] - u[j, c])
        of_weights[edge] = total


class _Part:
    """One head of one `MediumGraph`."""

    def __init__(self, graph: Any, mass: Array, by_edge: Array, blocks: int, tol: float):
        self._graph, true_mass = graph, np.where(np.isfinite(mass), mass, np.nan)
        if not np.isfinite(mass.sum() + by_edge.sum()):  # NaN reaches the component by its mean.
            true_mass[graph.sources[~np.isfinite(by_edge)]] = np.nan
            mass, by_edge = (np.where(np.isfinite(part), part, 1) for part in (mass, by_edge))
        weighted = graph.laplacian.with_weights(by_edge[graph.edge_of_entry])
        self._csr, mass = weighted.csr, np.ascontiguousarray(mass)
        self._nodes = _Nodes(true_mass, mass > weighted.degrees(), graph.component)
        heaviest = mass.max(initial=1e-300)
        self._fits_single = 1 / _SINGLE_MASS_RANGE < heaviest < _SINGLE_MASS_RANGE
        self._solver = solver_for(graph.laplacian, Solves(blocks, tol, mass, weighted.weights))

    def _solve(self, b: Array, *size: Callable[[Array], tuple[Array, ...]]) -> Array:
        return self._solver.solve(b, *size if isinstance(self._solver, Refinement) else ())

    def _split(self, x: Array, times_mass: bool) -> tuple[Array, Array, Array, Array]:
        """x as the kernels take it, the means, the start, and the right-hand side."""
        x = as_kernel_input(x if self._fits_single else x.astype(np.float64))
        means = np.zeros((self._nodes.component.max(initial=-1) + 1, x.shape[1]))
        start, b = np.empty_like(x), np.empty_like(x)
        _split_off_means(self._nodes, x, times_mass, means, start, b)
        return x, means, start, b

    def diffuse(self, x: Array) -> Array:
        """u. Its variation and x - u are kept for the gradients, which u has too few digits for."""
        x, means, start, b = self._split(x, True)
        if self._nodes.is_heavy.any():
            _subtract_flows(self._csr, self._nodes.is_heavy, start, b)

        def size(unknown: Array) -> tuple[Array, Array]:
            variation = start + unknown
            change = x - means[self._nodes.component] - variation
            return variation, np.where(self._nodes.is_heavy[:, None], unknown, change)

        self._variation, self._change = start, self._solve(b, size)
        _assemble(self._nodes, x, means, self._change, start, b)
        return b

    def solve(self, x: Array) -> Array:
        """The solution for x itself on the right."""
        _, means, _, b = self._split(x, False)
        return self._solve(b) + means[self._nodes.component]

    def gradients(self, gradient: Array) -> tuple[Array, Array, Array]:
        """Those for x, the masses and the weights, after `diffuse`."""
        _, means, _, b = self._split(gradient, False)
        graph, a = self._graph, self._solve(b)
        of_mass, of_weights = np.empty(len(a)), np.empty(len(graph.sources))
        _edge_gradients(graph.sources, graph.targets, a, self._variation, of_weights)
        _node_gradients(self._nodes, means, a, self._change, of_mass)
        return a, of_mass, of_weights


class MediumSolver:
    """The system of each graph and head of a `Medium`. Columns are floats, and are not checked."""

    def __init__(self, medium: Any, mass: Array, weights: Array, channels: int, tol: float) -> None:
        self._heads, self._n_edges = mass.shape[1], len(weights)
        blocks = math.ceil(channels / self._heads / lane_count(np.float64))
        rows, edges = (
            list(itertools.starmap(slice, itertools.pairwise(starts)))
            for starts in (medium.node_starts, medium.edge_starts)
        )
        pairs = list(itertools.product(range(len(medium.graphs)), range(self._heads)))
        self._places = [(rows[g], edges[g], head) for g, head in pairs]

        def prepare(pair: tuple[int, int]) -> _Part:
            g, head = pair
            return _Part(
                medium.graphs[g], mass[rows[g], head], weights[edges[g], head], blocks, tol
            )

        self._parts = thread_map(prepare, pairs, len(mass) * channels)

    def _each(self, x: Array, run: Callable[[_Part, Array, slice, slice, int], Array]) -> Array:
        out, width = np.empty_like(x), x.shape[1] // self._heads

        def on_part(number: int) -> None:
            rows, edges, head = self._places[number]
            block = rows, slice(head * width, (head + 1) * width)
            with np.errstate(all="ignore"):  # What is not finite passes through.
                out[block] = run(self._parts[number], x[block], rows, edges, head)

        thread_map(on_part, range(len(self._parts)), x.size)
        return out

    def solve(self, x: Array, times_mass: bool = True) -> Array:
        """u for the right-hand side m x, or without `times_mass` for x itself."""
        return self._each(x, lambda part, x, *_: part.diffuse(x) if times_mass else part.solve(x))

    def gradients(self, gradient: Array) -> tuple[Array, Array, Array]:
        """Those for x, the masses and the weights of the last diffusion, given the one for u."""
        of_mass, of_weights = (np.empty((n, self._heads)) for n in (len(gradient), self._n_edges))

        def run(part: _Part, gradient: Array, rows: slice, edges: slice, head: int) -> Array:
            of_x, of_mass[rows, head], of_weights[edges, head] = part.gradients(gradient)
            return of_x

        return self._each(gradient, run), of_mass, of_weights
