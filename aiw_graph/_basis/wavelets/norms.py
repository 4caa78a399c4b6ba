"""The norms of all wavelets, in O(N).

With Ψ the inverse transform, the squared norms under a matrix B Bᵀ are the diagonal of Ψᵀ B Bᵀ Ψ.
For random signs z, the vector Ψᵀ B z has that diagonal as its mean square (Hutchinson's estimator),
at the cost of one adjoint pass. Signs that are close in tree order go to different probes, so a
narrow wavelet meets one sign of each probe and gets its exact norm. Exact norms of the wide ones
would cost O(N log N).

`probe_wavelets` and `probe_lengths` both do this. The first only feeds a preconditioner, so it uses
few probes and runs inside compiled loops over components. The second decides which coefficients
`compress` keeps, so it uses more, and its released probes must stay as they are.
`residual_variances` gives the squared norms of the *dual* wavelets, the rows of the transform,
which have an exact recurrence.
"""

import numpy as np

from ..._core import Lifting, RowMap, lifting_pass, synthesize_adjoint
from ..._core.graph import Csr
from ..._core.runtime import Array, kernel, lane_kernel, lane_sum, load, mix, store
from ..tree import TreeArrays

# These leave an error of about 20% in the widest wavelets, which a preconditioner tolerates.
_PROBES = 64
# These leave about 5% in the lengths, and none in a component of up to so many nodes.
_LENGTH_PROBES = 256
_PROBES_AT_ONCE = 32


@lane_kernel
def probe_wavelets(
    graph: Csr,
    edges: tuple[Array, Array, Array],
    vertex_weight: Array,
    lifting: Lifting,
    starts: Array,
    first_levels: Array,
    chosen: Array,
    on_edges: bool,
    block: Array,
    out: Array,
) -> None:
    """Add the diagonal of Ψᵀ S Ψ, or if `on_edges` of Ψᵀ L Ψ, to `out` on `chosen` components.

    B is S^1/2, or the weighted incidence matrix of `edges`, which lists each edge once by its lower
    end. Component c has the positions from `starts[c]` and the levels from `first_levels[c]`.
    """
    (sources, targets, weights), indptr, lanes = edges, graph[0], block.shape[1]
    for c in range(len(starts) - 1):
        start, stop = starts[c], starts[c + 1]
        low, high = (indptr[start] // 2, indptr[stop] // 2) if on_edges else (start, stop)
        for first in range(0, min(high - low, _PROBES) * chosen[c], lanes):
            for i in range(start, stop):
                store(block, i, 0.0)
            for run in range(low + first, high, _PROBES):
                for k in range(run, min(run + lanes, high)):
                    sign = 1 - (mix(k - low + 1, k - low + 1) & 2)
                    if on_edges:
                        block[sources[k], k - run] += sign * weights[k] ** 0.5
                        block[targets[k], k - run] -= sign * weights[k] ** 0.5
                    else:
                        block[k, k - run] = sign * vertex_weight[k] ** 0.5
            synthesize_adjoint(lifting, first_levels[c], first_levels[c + 1], block)
            for i in range(start, stop):
                out[i] += lane_sum(load(block, i) * load(block, i))


def probe_lengths(lifting: Lifting, tree: TreeArrays) -> Array:
    """By node, the Euclidean length of the signal that a prediction residual of 1 gives: B = I."""
    n = len(tree.order)
    roots = tree.region_starts(0)
    offset = tree.by_node(np.arange(n) - np.repeat(roots, np.diff(roots, append=n)))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], n)[offset]
    squares, plain = np.zeros(n), RowMap(tree.order, np.ones(n))
    for first in range(0, min(_LENGTH_PROBES, offset.max(initial=0) + 1), _PROBES_AT_ONCE):
        column = offset % _LENGTH_PROBES - first
        nodes = np.flatnonzero((column >= 0) & (column < _PROBES_AT_ONCE))
        probes = np.zeros((n, _PROBES_AT_ONCE))
        probes[nodes, column[nodes]] = signs[nodes]
        lifting_pass(lifting, probes, plain, probes, plain, inverse=True, adjoint=True)
        squares += np.einsum("ij,ij->i", probes, probes)
    return np.sqrt(squares)


@kernel
def residual_variances(lifting: Lifting, vertex_weight: Array, variance: Array) -> Array:
    """The variance of each prediction residual of independent noise.

    `variance` is the noise's at each position. A residual is ``x_c - a x_p - Σ_r w_r x_r`` for a =
    1 - Σ_r w_r. These are averages over disjoint regions, except that c lies in p, so its variance
    is ``(1 - 2 a Vol(c) / Vol(p)) v_c + a² v_p + Σ_r w_r² v_r``. Both arrays are overwritten.
    """
    level_starts, child, parent, share, indptr, neighbors, weights = lifting
    for level in range(len(level_starts) - 2, -1, -1):
        for row in range(level_starts[level], level_starts[level + 1]):
            c, p = child[row], parent[row]
            variance[p] = (1 - share[row]) ** 2 * variance[p] + share[row] ** 2 * variance[c]
            vertex_weight[p] += vertex_weight[c]
        for row in range(level_starts[level], level_starts[level + 1]):
            c, p = child[row], parent[row]
            a, around = 1.0, 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                a -= weights[entry]
                around += weights[entry] ** 2 * variance[neighbors[entry]]
            inside = 1 - 2 * a * vertex_weight[c] / vertex_weight[p]
            variance[c] = inside * variance[c] + a**2 * variance[p] + around
    return variance
