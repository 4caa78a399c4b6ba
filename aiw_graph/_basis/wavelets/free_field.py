"""The wavelength of each coefficient, from its variance under two fields of known spectra.

Noise of variance 1/s at a node of weight s is white: its spectral density is 1. The Gaussian free
field has the covariance L⁺, and so the density 1/k². A coefficient's variance under the second,
over that under the first, is thus 1/k² for its wavenumber k, in any dimension.

With B the weighted incidence matrix, so that L = Bᵀ B, a draw of the free field is L⁺ Bᵀ ξ for
random signs ξ on the edges. Each edge goes to one probe, and edges that are close in tree order go
to different ones. The sum of a coefficient's squares over the probes is then an unbiased estimate
of its variance, and nearly exact for a narrow wavelet.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..._core import RowMap, lifting_pass
from ..._core.graph import (
    WeightedGraph,
    component,
    conditioned,
    contract,
    find_copies,
    graph_from_edges,
    invert_order,
)
from ..._core.runtime import Array, lane_count, lane_kernel, mix, spans, thread_map
from ..._solvers import Laplacian, Sketch, solver_for
from ..._solvers.iterative import new_block
from .transform import WaveletTransform

# These leave 12% in the wavelength of the widest wavelets, against a factor of 2 between bands.
_SORTING_PROBES = 32
# A band's wavelength is a mean over its coefficients, and so needs fewer.
_MEASURING_PROBES = 16
# Every mode of the free field has the same energy, so this bounds the error at all scales alike.
_TOLERANCE = 0.03


class FreeField(NamedTuple):
    """Two independent estimates of each coefficient's 1/k, by position in tree order.

    A band is sorted by one and measured by the other, or the outermost bands would be biased. A
    component's mean has infinity, and a difference between copies of one mesh vertex has 0.
    """

    sorting: Array
    measuring: Array


@lane_kernel
def _fill_currents(
    edges: tuple[Array, Array, Array], first: int, probes: int, key: int, block: Array
) -> None:
    """Add Bᵀ ξ for the probes from `first` on, of `probes` in all, to the lanes of a block."""
    sources, targets, weights = edges
    for run in range(first, len(weights), probes):
        for edge in range(run, min(run + block.shape[1], len(weights))):
            current = (1 - (mix(key, edge) & 2)) * weights[edge] ** 0.5
            block[sources[edge], edge - run] += current
            block[targets[edge], edge - run] -= current


class _Draws:
    """Draws on one graph. Bridges that carry no current join its components for the solver."""

    def __init__(self, graph: WeightedGraph, roots: Array) -> None:
        self._edges = graph.edges()
        if len(roots) > 1:
            bridges = roots[:-1], roots[1:], np.ones(len(roots) - 1)
            sources, targets, weights = map(np.append, self._edges, bridges)
            graph = graph_from_edges(graph.n_nodes, sources, targets, weights)
        self._solver = solver_for(Laplacian(graph), Sketch(_TOLERANCE, 0))

    def fill(self, first: int, probes: int, block: Array) -> None:
        if first < len(self._edges[0]):
            _fill_currents(self._edges, first, probes, probes, block)
            self._solver.solve(block, _TOLERANCE)


def free_field(wavelets: WaveletTransform, graph: WeightedGraph, bounds: Array) -> FreeField:
    """For a union of graphs that start at the positions `bounds`, each as it would be alone."""
    tree, n = wavelets.tree, wavelets.n_nodes
    if not len(graph.indices):
        return FreeField(np.full(n, np.inf), np.full(n, np.inf))
    roots, ordered = tree.region_starts(0), contract(graph, invert_order(tree.order), n)
    scaled = conditioned(ordered, tree.vertex_weight, np.append(roots, n), False)[0]
    # Solvers see each component's weights scaled, and raised to a floor. Changing the vertex
    # weights alike keeps every node's own rate L_ii / S_ii, and so the unit of length.
    weight = tree.vertex_weight / ordered.degrees(isolated=1.0) * scaled.degrees(isolated=1.0)
    white = wavelets.residual_std(weight**-0.5)
    draws = {
        (start, stop): _Draws(
            component(scaled, start, stop), roots[slice(*roots.searchsorted([start, stop]))] - start
        )
        for start, stop in itertools.pairwise(bounds.tolist())
        if scaled.indptr[start] < scaled.indptr[stop]
    }
    in_place = RowMap(np.arange(n, dtype=np.int32), np.ones(n))

    def squares(job: tuple[int, int]) -> Array:
        block = new_block(n)
        for rows, of_graph in draws.items():
            of_graph.fill(*job, block[slice(*rows)])
        lifting_pass(wavelets.lifting, block, in_place, block, in_place)
        return np.einsum("ij,ij->i", block, block)

    estimates = []
    for probes in (_SORTING_PROBES, _MEASURING_PROBES):
        jobs = [(first, probes) for first, _ in spans(probes, lane_count(np.float64))]
        estimates.append(np.sqrt(sum(thread_map(squares, jobs, 64 * n))) / white)
        estimates[-1][roots] = np.inf
    if (original := find_copies(graph)) is not None:
        child, parent, original = tree.merges.child, tree.merges.parent, original[tree.order]
        for estimate in estimates:
            estimate[child[original[child] == original[parent]]] = 0
    return FreeField(*estimates)
