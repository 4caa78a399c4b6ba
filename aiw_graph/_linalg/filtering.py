"""Chebyshev low-pass filters, and the approximate eigenvectors that they find on flat spectra."""

import numpy as np

from .._graph import WeightedGraph
from .._runtime import Array, Report, silent, thread_map, vector_kernel
from .blocks import BLOCK, blocks_of, laplacian_product, new_block
from .eigen import ritz_pairs

_PASSES = 4
_DEGREE = 16
_LEAST_RESOLVED = 0.012  # a lower edge of the wanted spectrum needs too long a filter


@vector_kernel
def _chebyshev_step(
    indptr: Array,
    indices: Array,
    weights: Array,
    x: Array,
    older: Array,
    of_walk: float,
    of_x: float,
    of_older: float,
) -> None:
    """older = of_walk D^-1 W x + of_x x + of_older older."""
    row = np.empty(BLOCK)
    for node in range(len(x)):
        degree = 0.0
        for c in range(BLOCK):
            row[c] = 0.0
        for entry in range(indptr[node], indptr[node + 1]):
            other, weight = np.uint32(indices[entry]), weights[entry]
            degree += weight
            for c in range(BLOCK):
                row[c] += weight * x[other, c]
        for c in range(BLOCK):
            row[c] = of_walk / degree * row[c] + of_x * x[node, c]
        for c in range(BLOCK):
            older[node, c] = row[c] + of_older * older[node, c]


def low_pass(graph: WeightedGraph, block: Array, edge: float, degree: int) -> Array:
    """Damp the eigenvalues of I - D^-1 W above `edge`, keeping constants. Overwrites `block`."""
    centre, radius = (2 + edge) / 2, (2 - edge) / 2
    older, ratio = new_block(len(block)), radius / centre
    _chebyshev_step(*graph[:3], block, older, 1 / centre, (centre - 1) / centre, 0.0)
    for _ in range(degree - 1):
        block, older = older, block
        previous, ratio = ratio, 1 / (2 * centre / radius - ratio)
        gain = 2 * ratio / radius
        _chebyshev_step(*graph[:3], block, older, gain, gain * (centre - 1), -ratio * previous)
    return older


def rayleigh_ritz(graph: WeightedGraph, mass: Array, blocks: list[Array]) -> tuple[Array, Array]:
    """The best eigenpairs in the span of the blocks, away from the constant."""

    def product(block: Array) -> Array:
        block -= mass @ block / mass.sum()
        out = new_block(len(block))
        laplacian_product(*graph[:3], block, out)
        return out

    products = np.hstack(thread_map(product, blocks, len(blocks) * blocks[0].size))
    return ritz_pairs(np.hstack(blocks), products, mass)


def filtered_eigenpairs(
    graph: WeightedGraph, mass: Array, count: int, seed: int, report: Report = silent
) -> tuple[Array, Array] | None:
    """Rough low eigenpairs by subspace iteration, or None if the spectrum is too steep for it.

    The filter uses the degree-normalised Laplacian whatever `mass` is, since hubs would stretch
    any other's spectrum out of a short filter's reach.
    """
    degrees, edge = graph.degrees(), 0.3
    vectors = np.random.default_rng(seed).standard_normal((graph.n_nodes, count))
    vectors /= np.sqrt(degrees)[:, None]

    def filtered(block: Array) -> Array:
        report("embedding")
        # Keep the filter's growth, from the edge down to 0, within what float64 can separate.
        degree = int(np.clip(12 / np.arccosh((2 + edge) / (2 - edge)), 2, _DEGREE))
        return low_pass(graph, block, edge, degree)

    for done in range(1, _PASSES + 1):
        blocks = thread_map(filtered, blocks_of(vectors), count * len(graph.indices))
        values, vectors = rayleigh_ritz(graph, mass if done == _PASSES else degrees, blocks)
        if done < _PASSES:
            if values[-1] < _LEAST_RESOLVED:
                return None
            edge = min(values[-1] + 0.02, 1.6)
    return values, vectors
