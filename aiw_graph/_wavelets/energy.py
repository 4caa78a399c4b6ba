"""The mass and the Dirichlet energy of every wavelet: the diagonals of ΨᵀSΨ and ΨᵀLΨ.

The adjoint of random signs on the nodes, or on the edges, has these as its mean squares. Signs that
are close in tree order go to different probes, so narrow wavelets get their exact values and wide
ones get them to about 20%. The exact values of the wide ones would cost O(N log N).
"""

from .._runtime import Array, lane_kernel, lane_sum, load, mix, store
from .lifting import Lifting, synthesize_adjoint

_PROBES = 64


@lane_kernel
def probe_wavelets(
    graph: tuple[Array, Array, Array],
    mass: Array,
    lifting: Lifting,
    starts: Array,
    tops: Array,
    chosen: Array,
    on_edges: bool,
    block: Array,
    out: Array,
) -> None:
    """Add the mass, or `on_edges` the energy, of the `chosen` components' wavelets to `out`.

    Component c has the positions from `starts[c]` in tree order, and the levels from `tops[c]`.
    """
    (indptr, indices, weights), lanes = graph, block.shape[1]
    for c in range(len(starts) - 1):
        start, stop = starts[c], starts[c + 1]
        count = (indptr[stop] - indptr[start]) // 2 if on_edges else stop - start
        for first in range(0, min(count, _PROBES) * chosen[c], lanes):
            for i in range(start, stop):
                store(block, i, 0.0)
            number = 0
            for i in range(start, stop):
                low, high = (indptr[i], indptr[i + 1]) if on_edges else (i, i + 1)
                for entry in range(low, high):
                    if on_edges and load(indices, entry) < i:
                        continue
                    lane, number = number % _PROBES - first, number + 1
                    if 0 <= lane < lanes:
                        size = (weights[entry] if on_edges else mass[i]) ** 0.5
                        size *= 1 - (mix(number, number) & 2)
                        block[i, lane] += size
                        if on_edges:
                            block[indices[entry], lane] -= size
            synthesize_adjoint(lifting, tops[c], tops[c + 1], block)
            for i in range(start, stop):
                out[i] += lane_sum(load(block, i) * load(block, i))
